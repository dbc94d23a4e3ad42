"""Reading one column of any library into NumPy or Python values that keep their meaning.

Plain conversion to floats would turn a date into a count, NaT into -9e18, and a masked cell into
whatever lay under the mask. Throughout this folder, a *gap* is a missing value.
"""

import datetime as dt
import math
from decimal import Decimal
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple
from uuid import UUID

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_pyarrow

from .distinct import factorize_cells, factorize_series
from .frames import as_array, is_missing
from .messages import show

TIMES = ("dates", "durations", "times of day")
UNREADABLE = {
    "complex numbers": "Complex data not supported: give each part a column of its own.",
    "nested values": "Give each part a column of its own.",
    "objects": "Each argument must be a string, a time or a number.",
}
_EPOCH = dt.datetime(1970, 1, 1)
# Cells of these types convert to floats directly, with None as NaN.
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
    """A column in one of two forms.

    Numbers or times that NumPy can hold are an array in ``values``, and ``rows`` is None. Anything
    else is factorised: ``values`` lists the distinct values, and ``rows`` has each row's position
    in that list. So ["a", "b", "a"] has the values ["a", "b"] and the rows [0, 1, 0].
    """

    name: str  # as a message starts, such as "Column 'age' of X"
    kind: str  # one of _KINDS, or "objects"; "text" also for any mixture
    values: Any  # in a list, None stands for a gap
    rows: np.ndarray | None = None

    def distinct(self) -> tuple[list[Any], np.ndarray]:
        """Return the list of values and the rows' positions in it, also for a typed array."""
        if self.rows is not None:
            return self.values, self.rows
        values, rows = np.unique(self.values, return_inverse=True)
        return [_to_python(value) for value in values], rows

    def gaps(self) -> np.ndarray:
        """Tell which rows have no value."""
        if self.rows is None:
            return self.values != self.values  # Only NaN and NaT differ from themselves.
        return np.array([value is None for value in self.values], dtype=bool)[self.rows]

    def cite(self, position: int) -> str:
        """Quote the distinct value at a position for a message, as in "'abc' in row 3"."""
        values, rows = self.distinct()
        value = values[position]
        shown = str(value) if kind_of(value) in TIMES else show(value)
        return f"{shown:.60} in row {np.argmax(rows == position)}"


def read_column(native: Any, name: str, *, exact: bool = False) -> Column:
    """Read a series, a 1-d array or a list.

    With ``exact``, no integer becomes a float, which could merge large codes of categories.
    """
    series = _series(native)
    is_category = series is not None and series.dtype in (nw.Categorical, nw.Enum)
    if series is not None and (factorized := factorize_series(series)):
        cells, rows = factorized
        column = _read_cells(cells, name, exact, is_category)
        if column.rows is None:
            return column._replace(values=column.values[rows])
        return column._replace(rows=column.rows[rows])
    array = _unmasked(native) if series is None else _series_to_array(series, exact)
    if array.dtype.kind in "mM":
        return Column(name, "dates" if array.dtype.kind == "M" else "durations", array)
    if array.dtype.kind in "fiub":
        return Column(name, "numbers", array)
    return _read_cells(array.tolist(), name, exact, is_category)


def _read_cells(cells: list[Any], name: str, exact: bool, is_category: bool) -> Column:
    """Read Python objects. ``is_category`` says that their library had typed them as categories."""
    if not (exact or is_category) and _PLAIN.issuperset(map(type, cells)):
        try:
            return Column(name, "numbers", np.array(cells, dtype=np.float64))
        except OverflowError:
            raise ValueError(f"{name} holds an integer that is too large for float64.") from None
    distinct, rows = factorize_cells(cells)
    values = [_to_python(cell) for cell in distinct]
    return Column(name, _common_kind(values, is_category), values, rows)


def _unmasked(native: Any) -> np.ndarray:
    """Return a list or an array as a plain array, with a gap for each masked cell."""
    array = as_array(native)
    if np.ma.is_masked(array):
        gap: Any = np.array("NaT", array.dtype) if array.dtype.kind in "mM" else None
        array = np.where(np.ma.getmaskarray(array), gap, np.asarray(array))
    return np.asarray(array)


def _series_to_array(series: nw.Series, exact: bool) -> np.ndarray:
    """Return a series as an array of numbers or times, or else of Python objects."""
    if getattr(series.to_native(), "dtype", None) is np.dtype(object):  # only in pandas
        return series.to_native().to_numpy()
    if series.dtype.is_temporal() or (series.dtype.is_numeric() and not exact):
        return np.asarray(series.to_numpy())
    return np.fromiter(series.to_list(), object)


def _common_kind(values: list[Any], is_category: bool) -> str:
    """Return the kind of a column with these distinct values. A mixture counts as text."""
    one_of_each_type = {type(value): value for value in values if value is not None}
    kinds = {kind_of(value) for value in one_of_each_type.values()}
    unreadable = kinds & UNREADABLE.keys()
    if unreadable:
        return min(unreadable)
    if is_category:
        return "categories"
    if len(kinds) > 1:
        return "text"
    return kinds.pop() if kinds else "numbers"


def _series(native: Any) -> Any:
    """Return a narwhals series, or None for a column that only NumPy can read."""
    pa = get_pyarrow()  # None unless the library has been imported
    if pa and isinstance(native, pa.Array | pa.ChunkedArray):
        if getattr(native.type, "extension_name", "").startswith("pandas."):
            native = native.to_pandas()  # periods and intervals
        elif isinstance(native, pa.Array):
            native = pa.chunked_array([native])
    pd = get_pandas()
    if pd and isinstance(native, pd.Index | pd.api.extensions.ExtensionArray):
        native = pd.Series(native)
    series = nw.from_native(native, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def _to_python(value: Any) -> Any:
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
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        number = float(value)
        if math.isnan(number):
            return None
        return int(value) if number.is_integer() else number  # type: ignore[arg-type]
    if type(value).__name__ == "Interval":  # pandas' types go by name, as it may not be installed.
        left = "[" if value.closed_left else "("
        right = "]" if value.closed_right else ")"
        return Interval(f"{left}{_to_python(value.left)}, {_to_python(value.right)}{right}")
    if type(value).__name__ == "Period":
        value = value.start_time
    if isinstance(value, dt.datetime):
        return in_utc(value)
    if isinstance(value, dt.date):
        return dt.datetime(value.year, value.month, value.day)
    if isinstance(value, dt.timedelta):
        return dt.timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, str):  # A subclass, such as an enum, gives its text and not its name.
        return str.__str__(value)
    return value


def in_utc(moment: dt.datetime) -> dt.datetime:
    """Return a moment in UTC, with no zone. One that has no zone is taken to be in UTC."""
    local_time = dt.datetime.combine(moment.date(), moment.time())
    offset = moment.utcoffset()
    return local_time - offset if offset else local_time


def kind_of(value: Any) -> str:
    """Return the kind of one of a column's distinct values."""
    return _kind_of_type(value.__class__)


@lru_cache
def _kind_of_type(own: type) -> str:
    return next((kind for types, kind in _KINDS.items() if issubclass(own, types)), "objects")


def as_float(value: Any) -> float:
    """Return a number as it is, a time in days, and a gap as NaN."""
    if isinstance(value, dt.time):
        value = in_utc(dt.datetime.combine(_EPOCH, value))
    if isinstance(value, dt.datetime):
        value -= _EPOCH
    if isinstance(value, dt.timedelta):
        return value.days + (value.seconds * 10**6 + value.microseconds) / (86_400 * 10**6)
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
    # Whole days are converted apart from the rest, so that every unit rounds to the same float.
    days = times.astype(f"{times.dtype.kind}8[D]")
    return days.astype(np.float64) + (times - days) / np.timedelta64(1, "D")


def refuse_unreadable(column: Column, error: type[Exception] = ValueError) -> None:
    """Refuse a column that holds neither numbers, times nor text.

    ``error`` is raised for arbitrary objects. Complex or nested values always give a ValueError.
    """
    if column.kind not in UNREADABLE:
        return
    kinds = [None if value is None else kind_of(value) for value in column.values]
    example = column.cite(kinds.index(column.kind))
    error_type = error if column.kind == "objects" else ValueError
    raise error_type(
        f"{column.name} holds {column.kind}, such as {example}. {UNREADABLE[column.kind]}"
    )


def plain_numbers(column: Column, need: str) -> np.ndarray:
    """Return a column as floats for a caller that takes only numbers, or refuse it.

    ``need`` is the sentence that ends the refusal. Text or categories that spell numbers count as
    those numbers, and NumPy's times as counts of their unit.
    """
    refuse_unreadable(column)
    if column.rows is None:
        return np.where(column.gaps(), np.nan, column.values.astype(np.float64))
    numbers = np.empty(len(column.values))
    for position, value in enumerate(column.values):
        try:
            numbers[position] = np.nan if value is None else float(value)
        except (TypeError, ValueError):
            problem = f"{column.name} holds {column.kind}, such as {column.cite(position)}."
            raise ValueError(f"{problem} {need}") from None
    return numbers[column.rows]


def misreading(column: Column, numbers: np.ndarray) -> str:
    """Return a warning that ``plain_numbers`` read a column of another kind as these numbers."""
    remedy = "Convert them to numbers if that is meant."
    if column.kind in TIMES:
        remedy = "Turn them into a unit of your choice, such as seconds or days since a start."
    largest = np.fmax.reduce(numbers)
    return (
        f"{column.name} holds {column.kind}, read here as plain numbers up to {largest:g}. {remedy}"
    )
