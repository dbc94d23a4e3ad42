"""Which cycles each column is offered: reading the argument ``periods``."""

import datetime as dt
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .features import by_column, given_labels
from .messages import column_name
from .table import is_plain_number, levels_of, time_columns
from .validation import is_auto

CALENDAR = {"day": 1.0, "week": 7.0, "year": 365.2425}  # in days
# A shape that is seen less than about twice cannot be told from a trend.
_LEAST_REPEATS = 1.9
_TIED = 1e-7  # Days that are closer than this, a hundredth of a second, are one time.
_USAGE = (
    "periods must be 'auto', None, or a mapping from a column to its period or a list of them, "
    "such as {'hour': 24} or {'sold': ['week', 'year']}"
)


def grain_of(x: np.ndarray) -> float:
    """Return the least step between two of a column's values, or infinity if all are the same."""
    steps = np.diff(np.unique(x[~np.isnan(x)]))
    return float(steps[steps > min(_TIED, 1e-9 * steps.sum())].min(initial=np.inf))


def span_of(x: np.ndarray) -> float:
    """Return the distance between a column's least and largest values."""
    return float(np.fmax.reduce(x) - np.fmin.reduce(x))


def calendar_periods(days: np.ndarray) -> list[float]:
    """Return those of the day, the week and the year that some times can show.

    The times must cover a period about twice, and be fine enough to tell its two halves apart.
    """
    grain, span = grain_of(days), span_of(days)
    return [p for p in CALENDAR.values() if 2 * grain <= p + _TIED and span >= _LEAST_REPEATS * p]


def read_periods(estimator: Any, X: np.ndarray) -> dict[int, list[float]]:
    """Return the periods of each column that has some, in its own units or, for a time, in days."""
    given = estimator.periods
    if given is None or given is False:
        return {}
    if is_auto(given):  # A numeric b is the paper's model, which has no cycles.
        asked = dict.fromkeys(time_columns(estimator) if is_auto(estimator.b) else (), "auto")
    elif isinstance(given, Mapping):
        asked = by_column(estimator, "periods", given) or {}
    else:
        raise ValueError(f"{_USAGE}; got {given!r}.")
    found = {}
    for j, entry in sorted(asked.items()):
        name = column_name(given_labels(estimator), j)
        if levels_of(estimator, j) is not None:
            raise ValueError(f"{name} holds levels, so it cannot have a period.")
        if span_of(X[:, j]) == 0:  # A column with no values is read as a constant too.
            continue
        is_time = not is_plain_number(estimator, j)
        if is_time and is_auto(entry):
            found[j] = calendar_periods(X[:, j])
            continue
        entries = entry if isinstance(entry, list | tuple | np.ndarray) else [entry]
        found[j] = sorted({_as_number(each, name, is_time) for each in entries})
        grain = grain_of(X[:, j])
        if found[j] and found[j][0] + _TIED < 2 * grain:
            raise ValueError(
                f"{name} moves in steps of {grain:g}{' days' * is_time} or more, so it cannot show "
                f"a period of {found[j][0]:g}. A period needs at least two steps."
            )
    return found


def _as_number(period: Any, name: str, is_time: bool) -> float:
    """Return one period of the column that ``name`` describes."""
    number = period
    if is_time and isinstance(period, str):
        number = CALENDAR.get(period)
    elif is_time and isinstance(period, dt.timedelta | np.timedelta64):
        number = np.timedelta64(period).astype("m8[us]") / np.timedelta64(1, "D")
    is_number = isinstance(number, Real) and not isinstance(number, bool | np.timedelta64)
    if is_number and 0 < number < np.inf:
        return float(number)
    allowed = "a positive number in the column's own units"
    if is_time:
        allowed = "'day', 'week', 'year', a timedelta or a positive number of days"
    raise ValueError(f"{name} is given the period {period!r} in periods, but needs {allowed}.")


def name_of_period(period: float, is_time: bool) -> str:
    """Return what to call a period, such as "week" or "24"."""
    if not is_time:
        return f"{period:g}"
    return next((name for name, days in CALENDAR.items() if days == period), f"{period:g} days")
