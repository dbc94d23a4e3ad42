"""One column of any library, as NumPy and Python values that have not lost what they were.

Plain conversion to floats would turn a date into a count, NaT into -9e18, and a masked cell into
whatever lay under the mask.
"""

import datetime as dt
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_pyarrow

from .frames import as_array, is_missing
from .messages import show

TIMES = ("dates", "durations", "times of day")
UNREADABLE = {
    "complex numbers": "Complex data not supported: give each part a column of its own.",
    "nested values": "Give each part a column of its own.",
    "objects": "Each argument must be a string, a time or a number.",
}
_EPOCH = dt.datetime(1970, 1, 1)
_PLAIN = {float, int, bool, np.float64, np.float32, np.int64, np.bool_, type(None)}


class Interval(str):
    """The text of a pandas interval."""


_KINDS: dict[Any, str] = {
    Interval: "categories",
    str: "text",
    Real: "numbers",
    dt.datetime: "dates",
    dt.timedelta: "durations",
    dt.time: "times of day",
    complex: "complex numbers",
    (list, tuple, set, np.ndarray): "nested values",
}


class Column(NamedTuple):
    """A typed array, or else a list of distinct values and each row's position in that list."""

    name: str  # as a message starts, such as "Column 'age' of X"
    kind: str  # one of _KINDS, or "objects"; "text" also for any mixture
    values: Any  # in a list, None stands for a gap
    rows: np.ndarray | None = None

    def distinct(self) -> tuple[list[Any], np.ndarray]:
        """Return the list of values and the rows' positions in it, also for a typed array."""
        if self.rows is not None:
            return self.values, self.rows
        values, rows = np.unique(self.values, return_inverse=True)
        return [_python(value) for value in values], rows

    def gaps(self) -> np.ndarray:
        """Tell which rows have no value."""
        if self.rows is None:
            return self.values != self.values
        return np.array([value is None for value in self.values], dtype=bool)[self.rows]

    def cite(self, position: int) -> str:
        """Return one of the distinct values and its first row, for a message."""
        values, rows = self.distinct()
        value = values[position]
        shown = str(value) if kind_of(value) in TIMES else show(value)
        return f"{shown:.60} in row {np.argmax(rows == position)}"


def read_column(native: Any, name: str, *, exact: bool = False) -> Column:
    """Read a series, a 1-d array or a list. With ``exact``, no integer becomes a float."""
    series, is_category = _series(native), False
    if series is None:
        array = as_array(native)
        if np.ma.is_masked(array):
            gap = np.array("NaT", array.dtype) if array.dtype.kind in "mM" else None
            array = np.where(np.ma.getmaskarray(array), gap, np.asarray(array))  # type: ignore[arg-type]
    else:
        dtype = series.dtype
        is_category = dtype in (nw.Categorical, nw.Enum)
        is_typed = dtype.is_temporal() or (dtype.is_numeric() and not exact)
        array = series.to_numpy() if is_typed else np.fromiter(series.to_list(), object)
    array = np.asarray(array)
    if array.dtype.kind in "mM":
        return Column(name, "dates" if array.dtype.kind == "M" else "durations", array)
    if array.dtype.kind in "fiub":
        return Column(name, "numbers", array)
    cells = array.tolist()
    if not (exact or is_category) and set(map(type, cells)) <= _PLAIN:
        try:
            return Column(name, "numbers", np.array(cells, dtype=np.float64))
        except OverflowError:
            raise ValueError(f"{name} holds an integer that is too large for float64.") from None
    values, rows = _factorize(cells)
    kinds = {kind_of(value) for value in {type(v): v for v in values if v is not None}.values()}
    if odd := kinds & UNREADABLE.keys():
        return Column(name, min(odd), values, rows)
    kind = "text" if len(kinds) > 1 else next(iter(kinds), "numbers")
    return Column(name, "categories" if is_category else kind, values, rows)


def _series(native: Any) -> Any:
    """Return a narwhals series, or None for a column that only NumPy can read."""
    if (pa := get_pyarrow()) and isinstance(native, pa.Array | pa.ChunkedArray):
        if getattr(native.type, "extension_name", "").startswith("pandas."):
            native = native.to_pandas()  # periods and intervals
        elif isinstance(native, pa.Array):
            native = pa.chunked_array([native])
    if (pd := get_pandas()) and isinstance(native, pd.Index | pd.api.extensions.ExtensionArray):
        native = pd.Series(native)
    series = nw.from_native(native, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def _factorize(cells: list[Any]) -> tuple[list[Any], np.ndarray]:
    seen: dict[Any, int] = {}
    try:
        rows = [seen.setdefault(cell, len(seen)) for cell in cells]
    except (TypeError, ValueError):  # a cell that cannot be hashed
        return [_python(cell) for cell in cells], np.arange(len(cells))
    return [_python(cell) for cell in seen], np.array(rows, dtype=np.intp)


def _python(value: Any) -> Any:
    """Return a cell as a plain Python object: None for a gap, and a date in UTC with no zone."""
    if type(value) is str:
        return value
    if is_missing(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        number = float(value)
        return None if number != number else int(value) if number.is_integer() else number  # type: ignore[arg-type]
    if type(value).__name__ == "Interval":
        left, right = "(["[value.closed_left], ")]"[value.closed_right]
        return Interval(f"{left}{_python(value.left)}, {_python(value.right)}{right}")
    if type(value).__name__ == "Period":
        value = value.start_time
    if isinstance(value, dt.datetime):
        return in_utc(value)
    if isinstance(value, dt.date):
        return dt.datetime(value.year, value.month, value.day)
    if isinstance(value, dt.timedelta):
        return dt.timedelta(value.days, value.seconds, value.microseconds)
    return str.__str__(value) if isinstance(value, str) else value


def in_utc(moment: dt.datetime) -> dt.datetime:
    """Return a moment in UTC, with no zone. One that has no zone is taken to be in UTC."""
    return dt.datetime.combine(moment.date(), moment.time()) - (
        moment.utcoffset() or dt.timedelta()
    )


def kind_of(value: Any) -> str:
    """Return the kind of one of a column's distinct values."""
    return next((kind for types, kind in _KINDS.items() if isinstance(value, types)), "objects")


def as_float(value: Any) -> float:
    """Return a number as it is, a time in days, and a gap as NaN."""
    if isinstance(value, dt.time):
        value = in_utc(dt.datetime.combine(_EPOCH, value))
    if isinstance(value, dt.datetime):
        value -= _EPOCH
    if isinstance(value, dt.timedelta):
        return value.days + (value - dt.timedelta(value.days)) / dt.timedelta(1)
    return np.nan if value is None else float(value)


def floats_of(column: Column) -> np.ndarray:
    """Return a column of numbers as floats, or one of times as days."""
    if column.rows is not None:
        return np.array([as_float(value) for value in column.values])[column.rows]
    times = column.values
    if column.kind == "numbers":
        return times
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):
        times = times.astype(f"{times.dtype.kind}8[s]")
    # Whole days apart from the rest, so that every unit rounds to the same float.
    days = times.astype(f"{times.dtype.kind}8[D]")
    return days.astype(np.float64) + (times - days) / np.timedelta64(1, "D")


def refuse_unreadable(column: Column, error: type[Exception] = ValueError) -> None:
    """Refuse a column that holds neither numbers, times nor text."""
    if column.kind in UNREADABLE:
        first = [kind_of(v) if v is not None else "" for v in column.values].index(column.kind)
        raise (error if column.kind == "objects" else ValueError)(
            f"{column.name} holds {column.kind}, such as {column.cite(first)}. "
            f"{UNREADABLE[column.kind]}"
        )


def plain_numbers(column: Column, need: str) -> np.ndarray:
    """Return a column where only numbers will do, or refuse it with the sentence ``need``.

    Digits and codes count as the numbers that they show, and typed times as counts of their unit.
    """
    refuse_unreadable(column)
    if column.rows is None:
        return np.where(column.gaps(), np.nan, column.values.astype(np.float64))
    numbers = np.empty(len(column.values))
    for position, value in enumerate(column.values):
        try:
            numbers[position] = np.nan if value is None else float(value)
        except (TypeError, ValueError):
            found = f"{column.name} holds {column.kind}, such as {column.cite(position)}."
            raise ValueError(f"{found} {need}") from None
    return numbers[column.rows]


def misreading(column: Column, numbers: np.ndarray) -> str:
    """Say that ``plain_numbers`` was given something else, and what to do."""
    remedy = "Convert them to numbers if that is meant."
    if column.kind in TIMES:
        remedy = "Turn them into a unit of your choice, such as seconds or days since a start."
    top = np.fmax.reduce(numbers)
    return f"{column.name} holds {column.kind}, read here as plain numbers up to {top:g}. {remedy}"
