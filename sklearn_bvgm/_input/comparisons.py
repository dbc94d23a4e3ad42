"""What a contrast compares: the values of a column, and the groups of rows."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .features import given_labels
from .messages import column_name, show, show_some
from .table import decode_column, encode_column, levels_of

LOW, HIGH, IS_FLAG = range(3)  # the columns of what ``find_quartiles`` returns
_MOST_FEATURES, _MOST_ENTRIES = 1000, 2_000_000  # to bound the cost
_MOST_GROUPS = 10  # A number with more distinct values is split at its quartiles.


def dense_columns(X: Any, columns: Any) -> np.ndarray:
    """Return some columns of a table that has been read, as an array."""
    return X[:, columns].toarray() if sparse.issparse(X) else X[:, columns]


def find_quartiles(X: Any, weights: np.ndarray | None, proba: np.ndarray) -> np.ndarray:
    """Return two values to compare for each column, and whether it has only those two.

    They are its quartiles, or its extremes if it has two values or its quartiles are equal. Only
    the most probable columns get them, and the others NaN. A large table gives an even sample.
    """
    features = np.sort(np.argsort(-proba, kind="stable")[:_MOST_FEATURES])
    ends = np.cumsum(np.ones(X.shape[0]) if weights is None else weights)
    count = int(min(max(round(ends[-1]), ends.size), _MOST_ENTRIES // features.size))
    rows = np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)
    values = (
        dense_columns(X[:, features][rows], slice(None))
        if sparse.issparse(X)
        else X[np.ix_(rows, features)]
    )
    found = np.full((proba.size, 3), np.nan)
    found[features] = _quartiles(values)
    for j in features[~(found[features, LOW] < found[features, HIGH])] if count < ends.size else ():
        found[j] = _quartiles(dense_columns(X, [j]))  # The sample has missed a rare value.
    return found


def _quartiles(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values.T.astype(np.float64, order="C"))  # Gaps go last.
    last = np.maximum(np.sum(~np.isnan(ordered), axis=1, keepdims=True) - 1, 0)
    places = last * [0.0, 0.25, 0.75, 1.0]
    below, above = (
        np.take_along_axis(ordered, f(places).astype(int), 1) for f in (np.floor, np.ceil)
    )
    least, low, high, most = (below + (above - below) * (places % 1.0)).T
    is_flag = ~np.any((ordered > least[:, None]) & (ordered < most[:, None]), axis=1)
    uses_extremes = is_flag | (low == high)
    return np.column_stack([np.where(uses_extremes, [least, most], [low, high]).T, is_flag])


def read_values(estimator: Any, j: int, values: Any) -> np.ndarray:
    """Return values of column j that the user has named, as ``read_table`` would give them."""
    name, levels = column_name(given_labels(estimator), j), levels_of(estimator, j)
    given = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if len(given) < (2 if levels is None else 1):
        wanted = "two numbers, the reference first" if levels is None else "a reference level"
        raise ValueError(f"values must hold at least {wanted}; got {values!r}.")
    floats = encode_column(estimator, j, np.array(given, dtype=object))
    if (is_odd := ~np.isfinite(floats)).any():
        known = "is not a finite value" if levels is None else f"is none of {show_some(levels)}"
        raise ValueError(f"{name} cannot be set to {show(given[is_odd.argmax()])}, which {known}.")
    return floats


def split_rows(estimator: Any, X: Any, j: int) -> tuple[np.ndarray, list[Any]]:
    """Return each row's group by column j, and the groups' labels. Gaps and new levels are None."""
    values = dense_columns(X, [j])[:, 0].astype(np.float64)
    is_known = ~np.isnan(values)
    distinct = np.unique(values[is_known])
    if levels_of(estimator, j) is not None or distinct.size <= _MOST_GROUPS:
        groups, labels = (
            np.searchsorted(distinct, values),
            list(decode_column(estimator, j, distinct)),
        )
    else:
        edges = np.unique(np.quantile(values[is_known], np.linspace(0, 1, 5)))
        groups = np.searchsorted(edges[1:-1], values)
        shown = [
            f"{x:.4g}" if isinstance(x, float) else str(x)
            for x in decode_column(estimator, j, edges)
        ]
        labels = [f"{low} to {high}" for low, high in pairwise(shown)]
    groups[~is_known] = len(labels)
    present, groups = np.unique(groups, return_inverse=True)
    return groups, [[*labels, None][k] for k in present]
