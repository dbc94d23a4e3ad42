"""Time zones. Dates are read in UTC, but a daily or weekly cycle follows the local clock."""

import datetime as dt
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import narwhals.stable.v2 as nw
import numpy as np

from .messages import warn

# The name of a zone whose offset changes, or a fixed offset from UTC in days. No zone counts as 0.
Zone = str | float
_DAY = dt.timedelta(days=1)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_CELLS_READ = 100  # in search of one that is no gap
_FIRST_DAY, _LAST_DAY = -719_000, 2_932_000  # since 1970: about what Python's dates can hold


def zone_of(native: Any) -> Zone | None:
    """Return the zone of a column of dates, which may be text, or None if it has none."""
    series = nw.from_native(native, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        cells = series.drop_nulls().head(_CELLS_READ).to_list()
    else:
        cells = [cell.as_py() if hasattr(cell, "as_py") else cell for cell in native[:_CELLS_READ]]
    for cell in cells:
        try:
            moment = dt.datetime.fromisoformat(cell.strip()) if isinstance(cell, str) else cell
        except ValueError:
            continue
        if getattr(moment, "tzinfo", None) is not None:
            name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
            return name if name and name != "UTC" else (moment.utcoffset() or 0 * _DAY) / _DAY
    return None


def warn_if_zone_changed(name: str, fitted: Zone | None, given: Zone | None) -> None:
    """Warn if a column has lost or gained a zone other than UTC, which shifts its times."""
    if fitted and given is None:
        warn(
            f"{name} had the time zone {_shown(fitted)} in fit, but now has none, so its times are "
            "read as UTC. If they are local times, give them their zone again, as with tz_localize."
        )
    elif given and fitted is None:
        warn(
            f"{name} had no time zone in fit, but now has {_shown(given)}, so its times are moved "
            "to UTC. If fit saw local times, drop the zone, as with tz_localize(None)."
        )


def _shown(zone: Zone) -> str:
    return zone if isinstance(zone, str) else f"UTC{24 * zone:+g}"


def local_days(days: np.ndarray, zone: Zone) -> np.ndarray:
    """Turn days since 1970 in UTC into those of a zone's own clock."""
    if not isinstance(zone, str):
        return days + zone
    try:
        rules = ZoneInfo(zone)
    except ZoneInfoNotFoundError as error:
        raise ValueError(f"The time zone {zone!r} is unknown here. Install tzdata.") from error

    def offsets_at(moments: np.ndarray) -> np.ndarray:
        times = (_EPOCH + _DAY * moment for moment in moments.tolist())
        return np.array([(time.astimezone(rules).utcoffset() or 0 * _DAY) / _DAY for time in times])

    known = np.nan_to_num(days).clip(_FIRST_DAY, _LAST_DAY)
    dates, date_of_row = np.unique(np.floor(known), return_inverse=True)
    offsets = offsets_at(dates)[date_of_row]
    changes = offsets != offsets_at(dates + 1.0)[date_of_row]  # The clock is put on or back then.
    offsets[changes] = offsets_at(known[changes])
    return days + offsets
