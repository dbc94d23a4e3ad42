"""Reading censored times: the target of a survival model, and the times that go with it."""

from typing import Any, NamedTuple

import numpy as np

from .cells import read_column
from .rows import check_part_of_target, check_row_values, named_columns

_FORM = (
    "a record array, as from scikit-survival's Surv.from_arrays, or a frame of two columns: "
    "whether the event was seen, as booleans, and the time of the event or of censoring"
)
_DAY = np.timedelta64(1, "D")


class FollowUp(NamedTuple):
    """Each row is at risk in the interval (entry, time]. Durations have become days."""

    event: np.ndarray  # (n_rows,) False if the row is censored
    time: np.ndarray  # (n_rows,)
    entry: np.ndarray  # (n_rows,) minus infinity for a row that is at risk from the start
    in_days: bool  # whether the times were given as durations

    def records(self) -> np.ndarray:
        """Return the events and the times as a record array."""
        records = np.empty(self.time.size, dtype=[("event", bool), ("time", np.float64)])
        records["event"], records["time"] = self.event, self.time
        return records


def read_follow_up(X: Any, y: Any, entry: Any = None) -> FollowUp:
    """Check the events, the times and any times of entry that come with the rows of X."""
    if y is None:
        raise ValueError("A survival model requires y to be passed, but the target y is None.")
    named = named_columns(y)
    if len(named) != 2:
        found = f"{len(named)} named columns" if named else f"a plain {type(y).__name__}"
        raise ValueError(f"y must be {_FORM}; got {found}.")
    columns = [check_part_of_target(label, values, X) for label, values in named]
    is_boolean = [_holds_booleans(values) for _, values in named]
    if sum(is_boolean) != 1:
        raise ValueError(
            f"y must be {_FORM}; but {'both' if any(is_boolean) else 'neither'} of "
            f"{named[0][0]!r} and {named[1][0]!r} hold{'' if any(is_boolean) else 's'} booleans. "
            "Codes such as 0 and 1, or 1 and 2, do not say which one is the event. Pass booleans, "
            "such as status == 2."
        )
    of_events, of_times = is_boolean.index(True), is_boolean.index(False)
    name, in_days = columns[of_times].name, columns[of_times].kind == "durations"
    time = _check_not_negative(name, read_row_times(name, named[of_times][1], X, in_days))
    event = np.asarray(named[of_events][1], dtype=bool)
    return FollowUp(event, time, _read_entry(entry, X, event, time, in_days), in_days)


def _holds_booleans(values: Any) -> bool:
    """Tell whether a column without gaps holds booleans, whatever its library's type for them."""
    array = np.asarray(values)
    if array.dtype == object:
        return all(isinstance(value, bool | np.bool_) for value in array)
    return array.dtype == bool


def _read_entry(entry: Any, X: Any, event: np.ndarray, time: np.ndarray, in_days: bool) -> Any:
    """Return the times of entry. An entry of 0 is none, so that an event at 0 counts."""
    if entry is None:
        return np.full(time.size, -np.inf)
    entry = _check_not_negative("entry", read_row_times("entry", entry, X, in_days))
    if (rows := np.flatnonzero(entry > time)).size:
        row = rows[0]
        raise ValueError(
            f"entry must not come after the exit; row {row} enters at {entry[row]:g} and exits at "
            f"{time[row]:g}. Measure both from the same origin."
        )
    if (rows := np.flatnonzero(event & (entry == time) & (entry > 0))).size:
        raise ValueError(
            f"A row is at risk only after its entry, but row {rows[0]} has its event at its entry, "
            f"{entry[rows[0]]:g}. Drop such rows, or let them enter a little earlier."
        )
    return np.where(entry > 0, entry, -np.inf)


def _as_numbers(name: str, values: Any, in_days: bool) -> Any:
    """Return durations as days, and any other numbers as they are. Dates are refused."""
    is_scalar = np.ndim(values) == 0
    column = read_column([values] if is_scalar else values, name)
    if column.kind == "dates":
        raise ValueError(
            f"{name} holds dates, but must hold the time since each row's own origin. Subtract the "
            "date of that origin, such as the diagnosis."
        )
    if column.kind != "durations":
        return values
    if not in_days:
        raise ValueError(f"{name} holds durations, but the times of y are numbers of unknown unit.")
    if column.rows is None:
        days = column.values / _DAY
    else:
        days = (np.array(column.values, dtype="timedelta64[us]") / _DAY)[column.rows]
    return days[0] if is_scalar else days


def _check_not_negative(name: str, times: np.ndarray) -> np.ndarray:
    if times.min() < 0:
        raise ValueError(f"{name} must not be negative; row {times.argmin()} has {times.min():g}.")
    return times


def read_row_times(name: str, values: Any, X: Any, in_days: bool) -> np.ndarray:
    """Return one time for each row of X. ``in_days`` allows durations."""
    if np.ndim(values) <= 1 and not isinstance(values, str):
        values = _as_numbers(name, values, in_days)
    return check_row_values(name, values, X)


def read_times(name: str, values: Any, in_days: bool) -> np.ndarray:
    """Return the times at which a result is wanted, as a vector. ``in_days`` allows durations."""
    message = f"{name} must be one or more times of at least 0, with no gaps; got {values!r}."
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise ValueError(message)
    times = np.atleast_1d(_as_numbers(name, values, in_days))
    if times.dtype.kind not in "fiu" or not np.all(np.isfinite(times) & (times >= 0)):
        raise ValueError(message)
    return times.astype(np.float64)
