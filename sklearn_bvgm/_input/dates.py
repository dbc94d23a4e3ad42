"""Dates in text that have only one reading: the year comes first, or the month is a word.

The year must have four digits. "03/04/2021" is not read, since it may be in March or in April.
"""

import datetime as dt
import re

from .cells import in_utc

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")
_YEAR = r"(?P<year>(1[5-9]|2[01])\d\d)"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th|\.)?"
_WORD = r"(?P<month>[a-z]{3,9})\.?"
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?"
_CLOCK = (
    r"([t,\s]+(?P<hour>\d\d?):(?P<rest>\d\d(:\d\d(\.\d+)?)?)\s*(?P<half>[ap]m)?"
    r"\s*(z|utc|gmt|(?P<offset>[-+]\d\d:?\d\d))?)?"
)
_STYLES = [
    re.compile(style, re.I)
    for style in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?){_CLOCK}",  # 2021/3/4
        rf"{_YEAR}[-/](?P<month>\d\d)",  # 2021-03
        rf"{_YEAR}[-/\s]{_WORD}([-/\s]{_DAY}{_CLOCK})?",  # 2021 Mar, 2021-Mar-04
        rf"{_WEEKDAY}({_DAY}[-/\s]?)?{_WORD},?[-/\s]?{_YEAR}{_CLOCK}",  # 4 Mar 2021, Mar 2021
        rf"{_WEEKDAY}{_WORD}[-/\s]{_DAY},?[-/\s]{_YEAR}{_CLOCK}",  # March 4th, 2021
    )
]


def read_date(text: str) -> dt.datetime | None:
    """Return the moment that the text spells, in UTC, or None. A month means its first day."""
    try:
        if _ISO.fullmatch(text):
            return in_utc(dt.datetime.fromisoformat(text))
        for style in _STYLES:
            if match := style.fullmatch(text):
                return in_utc(dt.datetime.fromisoformat(_as_iso(match.groupdict())))
    except ValueError:  # There is no such month, day or hour.
        pass
    return None


def _as_iso(found: dict[str, str | None]) -> str:
    """Write the groups of one of the styles in ISO 8601. A word that is no month gives month 0."""
    word = (found["month"] or "").lower()
    months = [k + 1 for k, name in enumerate(_MONTHS) if name.startswith(word)]
    month = int(word) if word.isdecimal() else min(months, default=0)
    date = f"{found['year']}-{month:02}-{int(found.get('day') or 1):02}"
    hour, half = found.get("hour"), found.get("half")
    if hour is None:
        return date
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return f"{date}T{hours:02}:{found['rest']}{found['offset'] or ''}"
