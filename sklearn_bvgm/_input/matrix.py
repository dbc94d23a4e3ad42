"""X as a whole: its form, its shape and names, and whether its numbers are finite."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .tables import as_array, column_label, labels_of, name_others, show_some, warn

FLOATS = (np.float64, np.float32)


def open_table(estimator: Any, X: Any, reset: bool, accept_sparse: bool, least_rows: int) -> Any:
    """Return X as a frame, a 2-d array or a sparse matrix, and store or compare its labels.

    Column labels that are not strings, which scikit-learn drops, go to ``_column_labels_``.
    """
    X = prepared(X, accept_sparse)
    labels = labels_of(X)
    if labels is None and not sparse.issparse(X):
        X = as_array(X)
    if labels and isinstance(labels[0], str) and len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"The names of X's columns must be unique; {show_some(repeated)} repeat.")
    least_rows = least_rows if reset else 1
    if len(X.shape) != 2 or X.shape[0] < least_rows or X.shape[1] == 0:  # scikit-learn's refusals
        blank = X if isinstance(X, np.ndarray) else np.zeros(X.shape)
        check_array(blank, dtype=None, ensure_all_finite=False, ensure_min_samples=least_rows)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if reset:
        for stale in ("_column_labels_", "_columns_", "categories_"):
            vars(estimator).pop(stale, None)
        if labels and not hasattr(estimator, "feature_names_in_"):
            estimator._column_labels_ = labels
    elif labels:
        _compare_labels(labels, getattr(estimator, "_column_labels_", labels))
    return X


def prepared(X: Any, accept_sparse: bool) -> Any:
    """Return X in a form that conversion does not change, or refuse what is no table."""
    if sparse.issparse(X):
        # scipy sorts and merges entries in place, even to take a minimum or to change the dtype.
        if X.format in ("csr", "csc", "bsr") and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    elif isinstance(X, str | os.PathLike):
        raise ValueError(f"X must be the table itself, not its name or path; got {X!r:.60}.")
    elif hasattr(type(X), "iloc") and hasattr(type(X), "compute"):
        return prepared(X.compute(), accept_sparse)  # dask would do so for each look at a column
    elif hasattr(type(X), "collect") and not hasattr(type(X), "__len__"):
        raise ValueError(f"X is a {type(X).__name__}, which holds no rows yet. Call collect().")
    elif hasattr(type(X), "iloc") and X.ndim == 2:
        if X.shape[1] == 0:
            raise ValueError(f"X has 0 feature(s) (shape={X.shape}); at least 1 is required.")
        # Only columns that are sparse in zeros make a sparse matrix.
        if hasattr(X, "sparse") and not (
            accept_sparse and all(dtype.fill_value == 0 for dtype in X.dtypes)
        ):
            X = X.sparse.to_dense()
    elif _is_records(X):
        raise ValueError(
            "X must be a table or a 2-d array, but is a mapping or holds records. Convert it, for "
            "instance with pandas.DataFrame(X)."
        )
    return X


def _is_records(X: Any) -> bool:
    if isinstance(X, np.ndarray):
        return X.dtype.names is not None
    return isinstance(X[0] if isinstance(X, list | tuple) and X else X, Mapping)


def _compare_labels(labels: list[Any], fitted: list[Any]) -> None:
    """Do for labels that are not strings what scikit-learn does for names."""
    if list(map(str, labels)) == list(map(str, fitted)) or labels == fitted:
        return
    if set(labels) == set(fitted):
        raise ValueError(
            f"The columns of X must be in the same order as they were in fit: {show_some(fitted)}; "
            f"got {show_some(labels)}."
        )
    if list(range(len(labels))) not in (labels, fitted):
        warn(
            f"The columns of X are labelled {show_some(labels)}, but in fit they were "
            f"{show_some(fitted)}. They are read by position."
        )


def as_floats(X: Any, accept_sparse: bool = False) -> Any:
    """Return a table of plain numbers as floats, without a copy if it holds them already."""
    formats = ("csc", "csr") if accept_sparse else False
    return check_array(
        X, accept_sparse=formats, dtype=FLOATS, ensure_all_finite=False, input_name="X"
    )


def find_gaps(X: Any, data: Any, refusal: str | None = None) -> np.ndarray:
    """Return the columns of ``data``, which was read from X, that hold NaN. Refuse infinity.

    With ``refusal``, which gives the reason and the remedy, refuse NaN too.
    """
    values = data.data if sparse.issparse(data) else data
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return np.empty(0, dtype=np.intp)
        gaps, row = _locate(data, np.isnan)
        if gaps.size and refusal:
            raise ValueError(
                f"Column {column_label(X, gaps[0])} of X contains NaN or another missing value, "
                f"first in row {row}. {refusal}" + name_others(X, gaps[1:], "Also with gaps")
            )
        infinite, row = _locate(data, np.isinf)
        if infinite.size:
            raise ValueError(
                f"Column {column_label(X, infinite[0])} of X contains infinity, first in row {row}."
                + name_others(X, infinite[1:], "Also infinite")
            )
        if sparse.issparse(data):
            sums = np.ravel(data.astype(np.float64).sum(axis=0))
        else:
            sums = data.sum(axis=0, dtype=np.float64, where=~np.isnan(data))
    if not np.isfinite(sums).all():
        raise ValueError(
            f"Column {column_label(X, int(np.isfinite(sums).argmin()))} of X has values too "
            "large to add up, such as those that np.nan_to_num puts in place of infinity."
        )
    return gaps


def _locate(data: Any, test: np.ufunc) -> tuple[np.ndarray, int]:
    """Return the columns with an entry that passes the test, and the first one's first such row."""
    if sparse.issparse(data):
        entries = data.tocoo()
        bad = test(entries.data)
        columns = np.unique(entries.col[bad])
        return columns, entries.row[bad & (entries.col == columns[0])].min() if bad.any() else 0
    columns = np.flatnonzero(test(data).any(axis=0))
    return columns, test(data[:, columns[0]]).argmax() if columns.size else 0
