"""Looking into pandas, polars and pyarrow tables, and masked arrays, without importing them.

Conversion to floats loses what a column was: a date becomes a count, NaT becomes -9e18, and a
masked cell becomes whatever lay under the mask.
"""

import datetime
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_MOST_NAMED = 5
_quiet = ContextVar("quiet", default=False)

# Kinds of column that are not numbers, by the three libraries' names for their types.
_KINDS = {
    "categories": r"categor|enum|dictionary",
    "periods": r"period|extension.*pandas\.period",
    "intervals": r"interval|extension.*pandas\.interval",
    "durations": r"timedelta|duration",
    "dates": r"date|timestamp",
    "times of day": r"time",
    "text": r"(large_)?(str(?!uct)|binary)|bytes|[<>|][us]\d",
    "complex numbers": r"complex",
    "nested values": r"(large_|fixed_size_)?list|array|struct|map",
}
_TYPES: dict[str, Any] = {
    "text": (str, bytes),
    "dates": (datetime.date, np.datetime64),
    "durations": (datetime.timedelta, np.timedelta64),
    "times of day": datetime.time,
    "complex numbers": (complex, np.complexfloating),
    "nested values": (list, tuple, set, np.ndarray),
}
TIMES = ("dates", "durations", "periods", "times of day")
_ENCODE = "Encode such columns with OneHotEncoder, and join the dummies with `groups`"
_EXTRACT = "Turn them into numbers in a unit of your choice, such as days since a start"
REMEDIES = {
    "categories": _ENCODE,
    "intervals": _ENCODE,
    "text": f"{_ENCODE}, or convert them if they are numbers",
    "periods": _EXTRACT,
    "dates": _EXTRACT,
    "durations": "Turn them into numbers in a unit of your choice, such as seconds",
    "times of day": "Turn them into numbers in a unit of your choice, such as hours",
    "complex numbers": "Complex data not supported: give each part a column of its own",
    "nested values": "Give each part a column of its own",
}


@contextmanager
def quietly() -> Iterator[None]:
    """Silence ``warn`` for input that is read again and again. Other threads still warn."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn of the user's input, at the line that called into this package."""
    if _quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("sklearn_bvgm.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Return a label as it was typed, without NumPy's wrapping."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def show_some(values: Sequence[Any] | np.ndarray) -> str:
    """Return the first few labels, and how many more there are."""
    more = f" and {len(values) - _MOST_NAMED} more" if len(values) > _MOST_NAMED else ""
    return ", ".join(map(show, values[:_MOST_NAMED])) + more


def labels_of(table: Any) -> list[Any] | None:
    """Return a table's column labels, or None for an array."""
    if hasattr(type(table), "column_names"):
        return list(table.column_names)
    if not hasattr(type(table), "columns") or getattr(table, "ndim", 2) == 1:
        return None
    return table.columns.tolist() if hasattr(table.columns, "tolist") else list(table.columns)


def column_label(table: Any, column: int) -> str:
    """Return how to refer to a column in a message."""
    labels = labels_of(table)
    return show(column if labels is None else labels[column])


def row_labels(values: Any) -> Any:
    """Return the index of a pandas object, or None."""
    is_pandas = hasattr(type(values), "iloc") and hasattr(values.index, "nlevels")
    return values.index if is_pandas else None


def column_of(table: Any, position: int) -> Any:
    """Return one column of a frame or an array."""
    if hasattr(type(table), "iloc"):
        return table.iloc[:, position]
    return table.column(position) if hasattr(type(table), "column_names") else table[:, position]


def cells(column: Any) -> Iterable[Any]:
    """Return a column's entries as Python objects."""
    for method in ("to_pylist", "to_list"):
        if hasattr(column, method):
            return getattr(column, method)()
    return column


def is_missing(value: Any) -> bool:
    """Tell whether one entry is None, NaN, NaT, pandas' NA or masked."""
    if isinstance(value, str):
        return False
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def missing_rows(column: Any) -> np.ndarray:
    """Return the positions of a column's missing entries, in whatever way it marks them."""
    if hasattr(type(column), "isna"):
        return np.flatnonzero(np.asarray(column.isna()))
    if getattr(column, "null_count", 0) and (nulls := np.asarray(column.is_null())).any():
        return np.flatnonzero(nulls)
    if np.ma.is_masked(column):
        return np.flatnonzero(column.mask)
    # NumPy would spell a NaN in a list of strings as "nan".
    values = np.asarray(column, dtype=object if isinstance(column, list | tuple) else None)
    if values.dtype == object:
        return np.flatnonzero([is_missing(value) for value in values.flat])
    return np.flatnonzero(values != values)


def _kind_of_type(dtype: Any) -> str | None:
    """Return a key of REMEDIES, "objects" if only the entries can tell, or None for numbers."""
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return None
    name = str(dtype).lower()
    if name == "object":
        return "objects"
    return next((kind for kind, pattern in _KINDS.items() if re.match(pattern, name)), None)


def kind_of_value(value: Any) -> str | None:
    """Return the key of REMEDIES for one entry, or None."""
    by_name = {"Period": "periods", "Interval": "intervals"}.get(type(value).__name__)
    return next((kind for kind, types in _TYPES.items() if isinstance(value, types)), by_name)


def kind_of_column(column: Any) -> str | None:
    """Return a key of REMEDIES if a column does not hold plain numbers."""
    kind = _kind_of_type(getattr(column, "dtype", getattr(column, "type", None)))
    if kind != "objects":
        return kind
    one_of_each = {type(value): value for value in np.asarray(column).flat}
    return next(filter(None, map(kind_of_value, one_of_each.values())), None)


def suspect_columns(table: Any) -> list[int]:
    """Return the positions of the columns whose type is not that of plain numbers."""
    if isinstance(table, np.ndarray):
        is_suspect = table.ndim == 2 and (_kind_of_type(table.dtype) or np.ma.is_masked(table))
        return list(range(table.shape[1])) if is_suspect else []
    if hasattr(type(table), "column_names"):
        dtypes = table.schema.types
    else:
        dtypes = table.dtypes if hasattr(type(table), "columns") else ()
    return [position for position, dtype in enumerate(dtypes) if _kind_of_type(dtype)]


def first_non_number(column: Any) -> tuple[Any, str | None] | None:
    """Return the first entry that is neither missing nor a number in some form, and its kind."""
    for value in cells(column):
        kind = kind_of_value(value)
        if is_missing(value):
            continue
        if kind not in (None, "text"):
            return value, kind
        try:
            float(value)
        except (TypeError, ValueError):
            return value, kind
    return None
