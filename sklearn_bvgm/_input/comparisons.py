"""What a contrast compares: the values of a column, and the groups of rows."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .features import given_labels
from .messages import column_name, show, show_some
from .table import decode_column, encode_column, levels_of

LOW, HIGH, IS_FLAG = range(3)  # the columns of what ``find_quartiles`` returns
# These bound the cost of the quartiles.
_MOST_FEATURES = 1000
_MOST_ENTRIES = 2_000_000
_MOST_GROUPS = 10  # A number with more distinct values is split at its quartiles.


def dense_columns(X: Any, columns: Any) -> np.ndarray:
    """Return some columns of a table that has been read, as an array."""
    return X[:, columns].toarray() if sparse.issparse(X) else X[:, columns]


def find_quartiles(X: Any, weights: np.ndarray | None, proba: np.ndarray) -> np.ndarray:
    """Return a low and a high value to compare for each column, and whether it has only those two.

    The result has the shape (n_features, 3). The values are the column's quartiles, or its extremes
    if it has two values or its quartiles are equal. Only the columns with the highest selection
    probabilities ``proba`` get them, and the others get NaN.
    """
    features = np.sort(np.argsort(-proba, kind="stable")[:_MOST_FEATURES])

    # A systematic sample of the rows applies the weights, and bounds the cost for a large table.
    n_rows = X.shape[0]
    cumulative = np.cumsum(np.ones(n_rows) if weights is None else weights)
    total = cumulative[-1]
    n_sampled = int(min(max(round(total), n_rows), _MOST_ENTRIES // features.size))
    rows = np.searchsorted(cumulative, (np.arange(n_sampled) + 0.5) * total / n_sampled)
    if sparse.issparse(X):
        sample = dense_columns(X[:, features][rows], slice(None))
    else:
        sample = X[np.ix_(rows, features)]

    quartiles = np.full((proba.size, 3), np.nan)
    quartiles[features] = _quartiles(sample)
    if n_sampled < n_rows:  # If a column looks constant, the sample may have missed a rare value.
        has_two_values = quartiles[features, LOW] < quartiles[features, HIGH]
        for j in features[~has_two_values]:
            quartiles[j] = _quartiles(dense_columns(X, [j]))
    return quartiles


def _quartiles(values: np.ndarray) -> np.ndarray:
    """Return the row of ``find_quartiles`` for each column of ``values``, ignoring NaN."""
    ordered = np.sort(values.T.astype(np.float64, order="C"))  # NaN goes last.
    last_known = np.maximum(np.sum(~np.isnan(ordered), axis=1, keepdims=True) - 1, 0)
    positions = last_known * [0.0, 0.25, 0.75, 1.0]
    below = np.take_along_axis(ordered, np.floor(positions).astype(int), axis=1)
    above = np.take_along_axis(ordered, np.ceil(positions).astype(int), axis=1)
    minimum, lower, upper, maximum = (below + (above - below) * (positions % 1.0)).T
    is_flag = ~np.any((ordered > minimum[:, None]) & (ordered < maximum[:, None]), axis=1)
    uses_extremes = is_flag | (lower == upper)
    low = np.where(uses_extremes, minimum, lower)
    high = np.where(uses_extremes, maximum, upper)
    return np.column_stack([low, high, is_flag])


def read_values(estimator: Any, j: int, values: Any) -> np.ndarray:
    """Return values of column j that the user has named, as ``read_table`` would give them."""
    name = column_name(given_labels(estimator), j)
    levels = levels_of(estimator, j)
    given = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if len(given) < (2 if levels is None else 1):
        wanted = "two numbers, the reference first" if levels is None else "a reference level"
        raise ValueError(f"values must hold at least {wanted}; got {values!r}.")
    floats = encode_column(estimator, j, np.array(given, dtype=object))
    is_invalid = ~np.isfinite(floats)
    if is_invalid.any():
        value = given[is_invalid.argmax()]
        fault = "is not a finite value" if levels is None else f"is none of {show_some(levels)}"
        raise ValueError(f"{name} cannot be set to {show(value)}, which {fault}.")
    return floats


def split_rows(estimator: Any, X: Any, j: int) -> tuple[np.ndarray, list[Any]]:
    """Group the rows by column j, and return each row's group number and the groups' labels.

    Gaps and new levels form a last group, whose label is None.
    """
    values = dense_columns(X, [j])[:, 0].astype(np.float64)
    is_known = ~np.isnan(values)
    distinct = np.unique(values[is_known])
    if levels_of(estimator, j) is not None or distinct.size <= _MOST_GROUPS:
        groups = np.searchsorted(distinct, values)
        labels = list(decode_column(estimator, j, distinct))
    else:
        edges = np.unique(np.quantile(values[is_known], np.linspace(0, 1, 5)))
        groups = np.searchsorted(edges[1:-1], values)
        shown = [
            f"{x:.4g}" if isinstance(x, float) else str(x)
            for x in decode_column(estimator, j, edges)
        ]
        labels = [f"{low} to {high}" for low, high in pairwise(shown)]
    groups[~is_known] = len(labels)
    labels.append(None)
    present, groups = np.unique(groups, return_inverse=True)
    return groups, [labels[k] for k in present]
