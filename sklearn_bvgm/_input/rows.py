"""Checks of what comes with each row of X: the target, a weight, an exposure."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from .validation import FLOATS


def check_target(estimator: Any, y: Any, X: Any, *, labels: bool = False) -> np.ndarray:
    """Return y as one finite float, or one class label, for each row of X as the user gave it."""
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    try:
        values = check_array(y, ensure_2d=False, dtype=None if labels else FLOATS, input_name="y")
    except ValueError as error:
        if "could not convert string" in str(error):
            raise ValueError("y holds text; the target must be numbers.") from error
        raise
    if values.ndim == 2 and values.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has {values.shape[1]} columns. Several targets are not "
            "supported: fit one model to each, for instance with MultiOutputRegressor."
        )
    check_consistent_length(X, values)
    values = column_or_1d(values, warn=True)
    if labels:
        check_classification_targets(values)
    return values


def check_row_values(name: str, values: Any, X: Any) -> np.ndarray:
    """Return a new array of one finite float for each row of X. A number serves all rows."""
    n_rows = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
    if isinstance(values, int | float | np.number):
        values = np.full(n_rows, values)
    array = check_array(values, ensure_2d=False, dtype=np.float64, copy=True, input_name=name)
    if array.shape != (n_rows,):
        raise ValueError(
            f"{name} must hold one number for each of the {n_rows} rows; got shape {array.shape}."
        )
    return array


def check_weights(sample_weight: Any, X: Any) -> np.ndarray | None:
    """Return how often each row counts, or None if no weights were given."""
    if sample_weight is None:
        return None
    weights = check_row_values("sample_weight", sample_weight, X)
    if (weights < 0).any():
        row = int(weights.argmin())
        raise ValueError(f"sample_weight must not be negative; row {row} has {weights[row]:g}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so no row is left to fit.")
    if weights.sum() < 2:
        warnings.warn(
            f"sample_weight counts repeats of a row, so these weights amount to {weights.sum():.3g}"
            " rows in all and nothing can be learned. Divide them by their mean.",
            UserWarning,
            stacklevel=2,
        )
    return weights
