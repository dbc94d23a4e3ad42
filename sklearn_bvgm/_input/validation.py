"""Checks of the user's data and arguments, with messages that name the cause."""

import importlib
import math
import os
from collections import Counter
from collections.abc import Mapping
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from . import tables
from .tables import REMEDIES, column_label, column_of, show, show_some, warn

FLOATS = (np.float64, np.float32)


def check_option(name: str, value: Any, allowed: tuple[str, ...]) -> None:
    """Raise a ValueError that lists the allowed strings unless ``value`` is one of them."""
    if not (isinstance(value, str) and value in allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def is_auto(value: Any) -> bool:
    """Tell whether an argument, which may be an array, is the string "auto"."""
    return isinstance(value, str) and value == "auto"


def check_count(name: str, value: Any, least: int, *, or_auto: bool = False) -> int:
    """Return an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        allowed = "'auto' or " * or_auto + f"an integer of at least {least}"
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float, allowed: str) -> float:
    """Return a number from ``low`` to ``high``. ``allowed`` says so in the message."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def check_coverage(coverage: Any) -> float:
    """Return a probability that is neither 0 nor 1."""
    low, high = math.nextafter(0.0, 1.0), math.nextafter(1.0, 0.0)
    return check_number("coverage", coverage, low, high, "a number strictly between 0 and 1")


def check_b(b: Any, allowed: str = "a positive number") -> float:
    """Return a shrinkage whose square, and that of the slab's tails, stays in range."""
    return check_number("b", b, 1e-12, 1e30, f"{allowed} from 1e-12 to 1e30")


def varies(low: Any, high: Any, dtype: np.dtype, centre: bool = True) -> np.ndarray:
    """Tell whether values with this range leave more than rounding error, centred or not."""
    size = np.maximum(np.abs(low), np.abs(high)).astype(np.float64)
    if not centre:
        return size > 0
    rounding = 2 * np.finfo(np.float32).eps if dtype == np.float32 else 16 * np.finfo(float).eps
    return np.subtract(high, low, dtype=np.float64) > rounding * size


def check_features(
    estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False, least_rows: int = 2
) -> Any:
    """Return X as finite floats. Unlike scikit-learn's errors, these name the column.

    Column labels that are not strings, which scikit-learn drops, go to ``_column_labels_``.
    """
    X = _prepared(X, accept_sparse)
    labels = tables.labels_of(X)
    if labels and isinstance(labels[0], str) and len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"The names of X's columns must be unique; {show_some(repeated)} repeat.")
    try:
        data = validate_data(
            estimator,
            X,
            reset=reset,
            accept_sparse=("csc", "csr") if accept_sparse else False,
            dtype=FLOATS,
            ensure_all_finite=False,
            ensure_min_samples=least_rows if reset else 1,
        )
    except (ValueError, TypeError, NotImplementedError) as error:
        if "feature names" not in str(error).lower() and (fault := _describe_fault(X)):
            raise ValueError(fault) from error
        raise
    suspects = tables.suspect_columns(X)
    if fault := _describe_missing(X, suspects) or _describe_non_finite(X, data):
        raise ValueError(fault)
    _warn_of_kinds(X, data, suspects, only_times=not reset)
    if reset:
        vars(estimator).pop("_column_labels_", None)
        if labels and not hasattr(estimator, "feature_names_in_"):
            estimator._column_labels_ = labels
    elif labels:
        _compare_labels(labels, getattr(estimator, "_column_labels_", labels))
    return data


def _prepared(X: Any, accept_sparse: bool) -> Any:
    """Return X in a form that conversion neither changes nor strips of its mask."""
    if sparse.issparse(X):
        # scipy sorts and merges entries in place, even to take a minimum or to change the dtype.
        if X.format in ("csr", "csc", "bsr") and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    elif isinstance(X, str | os.PathLike):
        raise ValueError(f"X must be the table itself, not its name or path; got {X!r:.60}.")
    elif hasattr(type(X), "iloc") and hasattr(type(X), "compute"):
        return _prepared(X.compute(), accept_sparse)  # dask would do so for each look at a column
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
    elif isinstance(X, list | tuple) and any(map(np.ma.is_masked, X)):
        X = np.ma.array(X)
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


def _describe_fault(X: Any) -> str | None:
    """Say which columns keep a table from being read as numbers."""
    if isinstance(X, list | tuple):
        X = np.asarray(X, dtype=object)
    is_array, faults = isinstance(X, np.ndarray), []
    for position in tables.suspect_columns(X):
        column = column_of(X, position)
        # scikit-learn asks for its own TypeError for an array of arbitrary objects.
        if (found := tables.first_non_number(column)) and (found[1] or not is_array):
            faults.append((position, found[0], found[1] or tables.kind_of_column(column)))
    if not faults:
        return _describe_missing(X, tables.suspect_columns(X))
    position, value, kind = faults[0]
    message = f"Column {column_label(X, position)} of X holds {kind or 'objects'}, such as "
    message += f"{show(value):.60}. {REMEDIES.get(kind or '', 'Encode them as numbers')}."
    return message + _name_others(X, [fault[0] for fault in faults[1:]], "Also not numbers")


def _name_others(X: Any, positions: list[int], heading: str) -> str:
    labels = tables.labels_of(X)
    others = positions if labels is None else [labels[position] for position in positions]
    return f" {heading}: {show_some(others)}." if others else ""


def _missing_message(X: Any, columns: list[int], row: int) -> str:
    return (
        f"Column {column_label(X, columns[0])} of X contains NaN or another missing value, first "
        f"in row {row}. Fill such gaps, for instance with SimpleImputer, or drop their rows."
    ) + _name_others(X, columns[1:], "Also with gaps")


def _describe_missing(X: Any, suspects: list[int]) -> str | None:
    """Say which columns have gaps that might not turn into NaN."""
    gaps = {j: rows[0] for j in suspects if (rows := tables.missing_rows(column_of(X, j))).size}
    return _missing_message(X, list(gaps), next(iter(gaps.values()))) if gaps else None


def _describe_non_finite(X: Any, data: Any) -> str | None:
    """Say which columns of the converted ``data`` hold NaN or infinity."""
    values = data.data if sparse.issparse(data) else data
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return None
        if np.isfinite(values).all():
            sums = np.ravel(data.astype(np.float64).sum(axis=0))
            if np.isfinite(sums).all():
                return None
            return (
                f"Column {column_label(X, int(np.isfinite(sums).argmin()))} of X has values too "
                "large to add up, such as those that np.nan_to_num puts in place of infinity."
            )
    entries = data.tocoo() if sparse.issparse(data) else None
    values = data if entries is None else entries.data
    has_nan = np.isnan(values).any()
    bad = np.isnan(values) if has_nan else np.isinf(values)
    if entries is None:
        columns = np.flatnonzero(bad.any(axis=0))
        row = int(bad[:, columns[0]].argmax())
    else:
        columns = np.unique(entries.col[bad])
        row = int(entries.row[bad & (entries.col == columns[0])].min())
    if has_nan:
        return _missing_message(X, columns.tolist(), row)
    message = f"Column {column_label(X, columns[0])} of X contains infinity, first in row {row}."
    return message + _name_others(X, columns[1:].tolist(), "Also infinite")


def _warn_of_kinds(X: Any, data: Any, suspects: list[int], only_times: bool) -> None:
    """Warn of columns that were read as numbers, though their type says that they are not.

    Times matter after the fit too, since the unit in which a table stores them can change.
    """
    by_kind: dict[str, list[int]] = {}
    for position in suspects:
        kind = tables.kind_of_column(column_of(X, position))
        if only_times and kind not in tables.TIMES:
            continue
        # Two categories are one dummy, whatever their codes.
        if kind and not (kind == "categories" and np.unique(data[:, position]).size <= 2):
            by_kind.setdefault(kind, []).append(position)
    for kind, positions in by_kind.items():
        warn(
            f"Column {column_label(X, positions[0])} of X holds {kind}, read here as plain "
            f"numbers up to {data[:, positions[0]].max():g}. {REMEDIES[kind]}."
            + _name_others(X, positions[1:], "Also read so")
        )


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


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, or install "
            f"this package with its extra: sklearn-bvgm[{extra}]."
        ) from error
