"""Finding the fitted model that a Display reads."""

from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import BaseBVGM
from .._estimators.curves import AdditiveModel
from .._estimators.lines import LinearModel
from .._estimators.survival import SurvivalModel
from .._input.features import feature_names
from .._input.messages import show, show_some
from .._input.table import is_plain_number
from .._tools.wrappers import Step, steps_to_posterior

_KINDS: dict[type, str] = {
    BaseBVGM: "BVGMRegressor or another regressor or classifier of this package",
    LinearModel: "BVGMRegressor, BVGMClassifier, BVGMCountRegressor or BVGMSurvival",
    AdditiveModel: "BayesianSparseAdditiveRegressor or BayesianSparseAdditiveClassifier",
    SurvivalModel: "BVGMSurvival or BayesianSparseAdditiveSurvival",
}


def _checked_steps(estimator: Any, kind: type = BaseBVGM) -> list[Step]:
    """Return the steps through any wrappers to a fitted model, which must be of this kind."""
    steps = steps_to_posterior(estimator)
    if not steps and hasattr(estimator, "fit") and not isinstance(estimator, type):
        check_is_fitted(estimator)
    model = steps[-1].estimator if steps else estimator
    if not isinstance(model, kind):
        inner = model[-1] if isinstance(model, Pipeline) else model
        raise ValueError(
            f"estimator must be a fitted {_KINDS[kind]}, bare or inside fitted pipelines, searches "
            f"and selectors; got {type(inner).__name__}."
        )
    return steps


def fitted_model(estimator: Any, kind: type = BaseBVGM) -> tuple[Any, np.ndarray]:
    """Return the model from inside any wrappers, and the best names known for its columns."""
    steps = _checked_steps(estimator, kind)
    names = None
    for step, transforms in steps:
        names = getattr(step, "feature_names_in_", names)
        if transforms:
            try:
                names = step.get_feature_names_out(names)
            except (AttributeError, ValueError):  # Not every transformer can name its output.
                names = None
    model = steps[-1].estimator
    if names is None or len(names) != model.n_features_in_:
        names = feature_names(model)
    return model, np.array(names, dtype=object)


def as_the_model_sees(estimator: Any, X: Any, y: Any = None) -> tuple[Any, Any, Any]:
    """Return the model inside any wrappers, with X and y as they reach it."""
    steps = _checked_steps(estimator)
    for step, transforms in steps:
        if transforms:
            X = step.transform(X)
        elif isinstance(step, TransformedTargetRegressor) and y is not None:
            column = np.reshape(np.asarray(y), (-1, 1))
            y = np.ravel(step.transformer_.transform(column))
    return steps[-1].estimator, X, y


def of_class(model: Any, target: Any, *, required: bool = True) -> Any:
    """Return the model of the class ``target`` if there are more than two classes, else the model.

    Unless a class is ``required``, a ``target`` of None gives the model of all classes together.
    """
    if not hasattr(model, "estimators_"):
        if target is not None:
            raise ValueError("target is only for a classifier of more than two classes.")
        return model
    if target is None and not required:
        return model
    labels = model.classes_.tolist()
    if np.ndim(target) or target not in labels:
        raise ValueError(
            f"With {len(labels)} classes there is one model for each, so target must be one of "
            f"{show_some(labels)}; got {show(target)}."
        )
    return model.estimators_[labels.index(target)]


def of_part(model: Any, part: str | None) -> Any:
    """Return the model of a spread or a hurdle or, if no part is named, the model itself."""
    return model if part is None else model._part(part)


def two_values(model: Any, j: int) -> np.ndarray | None:
    """Return the two values of a numeric column j that took only two in training, or else None."""
    if hasattr(model, "_quartiles_"):
        low, high, is_flag = model._quartiles_[j]
        is_two_valued = is_flag == 1 and low < high
    else:
        # A model from an older release has no quartiles, but its knots reveal a 0/1 column.
        low, high = 0.0, 1.0
        is_two_valued = hasattr(model, "knots_") and model.knots_[j].tolist() == [0, 1]
    if is_two_valued and is_plain_number(model, j):
        return np.array([low, high])
    return None


def most_probable(proba: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the highest probabilities, highest first and ties in order."""
    return np.argsort(-proba, kind="stable")[:count]
