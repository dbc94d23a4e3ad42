"""Finding the fitted regressor that a Display reads."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._additive import BayesianSparseAdditiveRegressor
from .._input.features import feature_names
from .._linear import BVGMRegressor


def fitted_model(
    estimator: Any, kinds: tuple[type, ...] = (BVGMRegressor, BayesianSparseAdditiveRegressor)
) -> tuple[Any, np.ndarray]:
    """Return the regressor, from inside any fitted searches and selectors, and its names."""
    model, names = estimator, None
    while True:
        names = getattr(model, "feature_names_in_", names)
        inner = getattr(model, "best_estimator_", getattr(model, "estimator_", None))
        # RFE keeps a model of fewer columns, to which the outer names would not apply.
        widths = {getattr(part, "n_features_in_", None) for part in (model, inner)}
        if inner is None or len(widths) > 1:
            break
        model = inner
    if not isinstance(model, kinds):
        hint = " Pass its step, such as pipeline[-1]." if hasattr(model, "steps") else ""
        raise ValueError(
            f"estimator must be a fitted {' or '.join(kind.__name__ for kind in kinds)}, or a "
            f"fitted search or selector that holds one; got {type(model).__name__}.{hint}"
        )
    regressor: Any = model
    check_is_fitted(regressor)
    if names is None:
        names = feature_names(regressor)
    return regressor, np.array(names, dtype=object)


def most_probable(proba: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the highest probabilities, highest first and ties in order."""
    return np.argsort(-proba, kind="stable")[:count]
