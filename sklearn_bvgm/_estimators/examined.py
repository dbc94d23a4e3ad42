"""The checks that follow a fit, and the residuals by which a user can check it."""

from typing import Any

import numpy as np
from scipy.special import expit

from .._input.features import feature_names
from .._input.problem import Problem
from .._input.rows import check_target
from .._output.checks.dispatch import examine
from .._output.checks.evidence import Evidence
from .._output.findings import Finding
from .._output.quantile_residuals import quantile_residuals
from .base import BaseBVGM


class Examined(BaseBVGM):
    """Looks for ways in which the data break the model's assumptions."""

    def _examine(self, problem: Problem) -> list[Finding]:
        return examine(self._evidence(problem))

    def _evidence(self, problem: Problem) -> Evidence:
        return Evidence(
            problem,
            self._posterior(),
            self.selection_proba_,
            feature_names(self).tolist(),
            is_linear=hasattr(self, "coef_"),
            predict=self._predictor,
            expand=self._expand,
        )


def residuals_of(
    model: Any, X: Any, y: Any, exposure: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of y and the quantile residual in each of the user's rows."""
    posterior = model._posterior()
    if exposure is not None and posterior.outcome != "counts":
        raise ValueError(f"exposure is only for BVGMCountRegressor, not {type(model).__name__}.")
    predictor = model._predictor(model._check_features(X))
    if posterior.outcome == "binary":
        labels = check_target(model, y, X, labels=True)
        if unknown := set(labels.tolist()) - set(model.classes_.tolist()):
            raise ValueError(
                f"y holds {unknown.pop()!r}, but the classes are {model.classes_.tolist()}. For "
                "estimators_[k] of several classes, pass y == classes_[k]."
            )
        y, mean = (labels == model.classes_[1]).astype(np.float64), expit(predictor)
    elif posterior.outcome == "counts":
        (y,), _, offsets = model._read_rows(X, y, exposure=exposure)
        predictor = predictor + (0.0 if offsets is None else offsets)
        mean = np.exp(predictor)
    else:
        y, mean = check_target(model, y, X), predictor
    scale, shape = float(posterior.trace[..., 0].mean()), float(np.median(posterior.shape))
    uniforms = rng.random(y.size)
    return mean, quantile_residuals(posterior.outcome, y, predictor, scale, shape, uniforms)
