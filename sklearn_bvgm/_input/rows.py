"""Checks of what comes with each row of X: the target, a weight, an exposure."""

from collections.abc import Iterator, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from . import frames
from .cells import Column, misreading, plain_numbers, read_column
from .frames import FLOATS
from .messages import warn

# The least total weight w of a class, or weighted sum of counts. Under a flat prior, the posterior
# of the intercept has a spread of about 1 / w on the link's scale. With less, the data say nothing
# about the features, and the likelihood has too little curvature to guide the sampler's moves.
LEAST_EVENTS = 0.1


def check_target(estimator: Any, y: Any, X: Any, *, labels: bool = False) -> np.ndarray:
    """Return y as one finite float, or one class label, for each row of X as the user gave it."""
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    _refuse_censored_times(estimator, y)
    values = _read_labels(y) if labels else _read_numbers("y", y, FLOATS)
    if values.ndim == 2 and values.shape[1] > 1:
        remedy = "MultiOutputRegressor"
        if labels:
            remedy = "MultiOutputClassifier. If these are dummies, pass the labels themselves"
        raise ValueError(
            f"y should be a 1d array, but has {values.shape[1]} columns. Several targets are not "
            f"supported: fit one model to each, for instance with {remedy}."
        )
    _refuse_other_length(len(values), X)
    values = column_or_1d(values, warn=True)
    if labels:
        check_classification_targets(values)
    _warn_of_order("y", y, X)
    _warn_if_in_features(y, X)
    return values


def named_columns(y: Any) -> list[tuple[Any, Any]]:
    """Return the label and the values of each column of a record array or a frame, or nothing."""
    if isinstance(y, np.ndarray) and y.dtype.names:
        return [(name, y[name]) for name in y.dtype.names]
    return [(label, frames.column_of(y, k)) for k, label in enumerate(frames.labels_of(y) or ())]


def check_part_of_target(label: Any, values: Any, X: Any) -> Column:
    """Check one of the ``named_columns`` of y: it must have a value for each row of X."""
    name = f"Column {label!r} of y"
    column = _without_gaps(name, values) if np.ndim(values) == 1 else None
    if column is None:
        raise ValueError(f"{name} must hold one value for each row; got shape {np.shape(values)}.")
    _refuse_other_length(len(values), X)
    _warn_of_order("y", values, X)
    _warn_if_in_features(values, X, label)
    return column


def _refuse_censored_times(estimator: Any, y: Any) -> None:
    """Refuse a y of two columns that is a record array, or of which just one is boolean."""
    columns = named_columns(y) if len(frames.labels_of(y) or ()) in (0, 2) else []
    n_boolean = sum(np.asarray(values).dtype == bool for _, values in columns)
    if len(columns) == 2 and (n_boolean == 1 or isinstance(y, np.ndarray)):
        raise ValueError(
            f"y has two columns that look like events and their times, but "
            f"{type(estimator).__name__} takes one target and knows nothing of censoring. For "
            "survival times, use BVGMSurvival or BayesianSparseAdditiveSurvival."
        )


def _refuse_other_length(length: int, X: Any) -> None:
    n_rows = _count_rows(X)
    if length != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_rows} rows and y has {length}. "
            "X needs a row for each sample, and rows that are dropped must be dropped from both."
        )


def _count_rows(X: Any) -> int:
    if hasattr(X, "shape") and isinstance(X.shape[0], int):  # A lazy table may not know it.
        return X.shape[0]
    return len(X) if hasattr(X, "__len__") else len(np.asarray(X))


def _only_column(values: Any) -> Any:
    """Return the column of a table that has just one, and anything else as it is."""
    return frames.column_of(values, 0) if len(frames.labels_of(values) or ()) == 1 else values


def _without_gaps(name: str, values: Any) -> Column | None:
    """Read values as one column, and refuse a missing value.

    Return None if they do not have the shape of one column, which later checks refuse.
    """
    if isinstance(values, str):
        raise ValueError(f"{name} must be the column itself, not its name; got {values!r}.")
    if isinstance(values, Mapping | Set | Iterator):
        raise ValueError(
            f"{name} must be an array-like with one entry for each row; got a "
            f"{type(values).__name__}."
        )
    values = _only_column(values)
    if sparse.issparse(values) or not hasattr(values, "__len__") or frames.labels_of(values):
        return None
    if isinstance(values, list | tuple) or len(getattr(values, "shape", (0,))) != 1:
        values = frames.as_array(values)
        if values.shape[1:] not in ((), (1,)):
            return None
        values = values.ravel()
    column = read_column(values, name)
    rows = np.flatnonzero(column.gaps())
    if rows.size:
        raise ValueError(
            f"{name} contains NaN or another missing value in {rows.size} of its {len(values)} "
            f"rows, first in row {rows[0]}. Drop those rows, or fill them in."
        )
    return column


def _refuse_non_finite(name: str, array: np.ndarray) -> None:
    """Refuse NaN and infinity, on which the sampler might never return.

    scikit-learn's own check will not do, because its ``assume_finite`` setting turns it off.
    """
    if array.dtype.kind != "f":
        return
    bad = np.argwhere(~np.isfinite(array))
    if bad.size:
        what = "NaN" if np.isnan(array[tuple(bad[0])]) else "infinity"
        raise ValueError(f"{name} contains {what}, first in row {bad[0, 0]}. Drop such rows.")


def _read_numbers(name: str, values: Any, dtype: Any) -> np.ndarray:
    """Return finite floats, with a warning if they were something else before."""
    column = _without_gaps(name, values)
    if column is not None and column.kind != "numbers" and len(values):
        need = "It must be numbers."
        if name == "y":
            need += " For class labels, use a classifier."
        numbers = plain_numbers(column, need)
        warn(f"{misreading(column, numbers)} {need}")
        values = numbers[:, None] if len(getattr(values, "shape", ())) == 2 else numbers
    array = check_array(
        values, ensure_2d=False, dtype=dtype, ensure_all_finite=False, input_name=name
    )
    _refuse_non_finite(name, array)
    return array


def _read_labels(y: Any) -> np.ndarray:
    """Return class labels in their own type, which a nullable or object column would lose."""
    _without_gaps("y", y)
    if sparse.issparse(y):
        return check_array(y, input_name="y")  # scikit-learn's own refusal
    values = np.asarray(y)
    _refuse_non_finite("y", values)
    if values.dtype.kind == "T":  # NumPy's strings of any length, which scikit-learn cannot read
        values = values.astype(object)
    if values.dtype == object and values.size:
        types = set(map(type, values.flat))
        names = ", ".join(sorted(kind.__name__ for kind in types))
        if all(issubclass(kind, Real | np.bool_) for kind in types):
            values = np.array(values.tolist())
        elif not all(issubclass(kind, str) for kind in types):
            raise ValueError(
                f"Unknown label type: y holds {names}, but class labels must be all strings or all "
                "whole numbers. Convert them, for instance with y.astype(str)."
            )
    return check_array(values, ensure_2d=False, dtype=None, input_name="y")


def _warn_of_order(name: str, values: Any, X: Any) -> None:
    """Warn if pandas would pair these values with other rows of X than their positions do."""
    index = frames.row_labels(values)
    index_of_X = frames.row_labels(X)
    if index is None or index_of_X is None:
        return
    if index.nlevels != index_of_X.nlevels or index.equals(index_of_X):
        return
    if index.isin(index_of_X).all() and index_of_X.isin(index).all():
        warn(
            f"The index of {name} holds the labels of X's index in another order, but rows are "
            f"paired by position. To pair them by label, pass {name}.loc[X.index]; if the "
            f"positions are right, pass {name}.to_numpy()."
        )


def _warn_if_in_features(y: Any, X: Any, name: Any = None) -> None:
    """Warn if X still holds the column that y was taken from. A series knows its own name."""
    name = getattr(_only_column(y), "name", name)
    labels = frames.labels_of(X) or []
    if isinstance(name, str | int) and name in labels:
        column = frames.column_of(X, labels.index(name))
        has_no_gaps = not read_column(column, "X").gaps().any()  # pandas' NA cannot be compared
        if has_no_gaps and np.array_equal(np.asarray(column), np.asarray(y).ravel()):
            warn(
                f"Column {name!r} of X is y itself, so it will explain everything and hide the "
                "other features. Drop it from X."
            )


def check_row_values(name: str, values: Any, X: Any) -> np.ndarray:
    """Return a new array of one finite float for each row of X. A number serves all rows."""
    n_rows = _count_rows(X)
    if isinstance(values, bool):  # an option that was passed in this one's position
        raise ValueError(f"{name} must hold one number for each row; got {values}.")
    if isinstance(values, Real) or getattr(values, "ndim", None) == 0:
        values = np.full(n_rows, values)
    array = _read_numbers(name, values, np.float64).copy()
    if array.shape != (n_rows,):
        raise ValueError(
            f"{name} must hold one number for each of the {n_rows} rows; got shape {array.shape}."
        )
    _warn_of_order(name, values, X)
    return array
