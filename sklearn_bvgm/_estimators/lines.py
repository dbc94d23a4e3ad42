"""What the linear estimators share."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Tags

from .._input.target import Target
from .._output.posterior import Posterior
from .._output.problem import Problem
from .._terms.lines import Lines
from .._terms.matrix import design_bytes
from .._terms.term import Term
from .base import BaseBVGM


class LinearModel(BaseBVGM):
    """Gives each feature a slope."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        design = 60 * X.nnz if sparse.issparse(X) else design_bytes(X.shape[0], X.shape[1], by_rows)
        blocks = 40.0 * float(np.sum(np.bincount(groups) ** 2))
        return X.shape[1], {"Use fewer rows or columns of X": design, "Use smaller groups": blocks}

    def _terms(self, X: Any, target: Target) -> list[Term]:
        return [Lines(np.arange(X.shape[1]))]

    def _describe_effects(self, posterior: Posterior, problem: Problem) -> dict[str, Any]:
        intercept = float(posterior.mean_level - posterior.offset @ posterior.mean)
        return {"coef_": posterior.mean, "intercept_": intercept}

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        lower, upper = posterior.coef_quantiles(np.array([1 - coverage, 1 + coverage]) / 2)
        columns = {
            "coef": np.ravel(self.coef_),
            "coef_lower": lower,
            "coef_upper": upper,
            "coef_if_included": posterior.mean_given_inclusion(),
        }
        if name := posterior.outcome.ratio_name:
            with np.errstate(over="ignore"):
                columns |= {key.replace("coef", name): np.exp(v) for key, v in columns.items()}
        return columns
