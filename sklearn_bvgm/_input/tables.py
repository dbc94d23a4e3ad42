"""The shape and labels of any table, and how to speak of them in a message."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

_MOST_NAMED = 5
_quiet = ContextVar("quiet", default=False)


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


def name_others(table: Any, columns: Sequence[int] | np.ndarray, heading: str) -> str:
    """Return a sentence that lists further columns with the same fault, if there are any."""
    labels = labels_of(table)
    others = columns if labels is None else [labels[column] for column in columns]
    return f" {heading}: {show_some(others)}." if len(others) else ""


def row_labels(values: Any) -> Any:
    """Return the index of a pandas object, or None."""
    is_pandas = hasattr(type(values), "iloc") and hasattr(values.index, "nlevels")
    return values.index if is_pandas else None


def is_missing(value: Any) -> bool:
    """Tell whether one entry is None, NaN, NaT, pandas' NA or masked."""
    if isinstance(value, str):
        return False
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def as_array(values: Any) -> np.ndarray:
    """Return an array that keeps a mask, and the numbers that a list holds beside text."""
    if not isinstance(values, list | tuple):
        return values if isinstance(values, np.ndarray) else np.asarray(values)
    if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))):
        return np.ma.array(values)
    array = np.asarray(values)
    return array if array.dtype.kind in "fiub" else np.asarray(values, dtype=object)


def _frame(table: Any) -> Any:
    """Return a narwhals frame, or None for an array.

    pandas never comes here: narwhals refuses labels that repeat, and is slow on its wide frames.
    """
    if type(table).__name__ == "RecordBatch":
        return nw.from_arrow(table, backend="pyarrow")
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def column_of(table: Any, at: int | np.ndarray) -> Any:
    """Return the column at a position, or a table of those at several, in its own library."""
    if hasattr(type(table), "iloc"):
        return table.iloc[:, at]
    frame = _frame(table)
    return table[:, at] if frame is None else frame[:, at].to_native()


def suspect_columns(table: Any) -> list[int]:
    """Return the positions of the columns whose type is not that of plain numbers."""
    if hasattr(type(table), "iloc"):  # also a dask frame, which stays uncomputed
        plain = [dtype.kind in "fiub" for dtype in table.dtypes]
    elif (frame := _frame(table)) is not None:
        dtypes = frame.schema.dtypes()
        plain = [dtype.is_float() or dtype.is_integer() or dtype == nw.Boolean for dtype in dtypes]
    elif table.dtype.kind in "fiub" and not np.ma.is_masked(table):
        return []
    else:
        return list(range(table.shape[1]))
    return [position for position, is_plain in enumerate(plain) if not is_plain]
