"""What a column of text stands for: levels, or numbers or dates that were read as text."""

import datetime as dt
import re
from typing import Any

import numpy as np

from .cells import Column, as_float, in_utc, kind_of

HANDFUL = 10  # Up to this many values lose little as levels, even if they were meant as numbers.
AS_LEVELS = "If they are categories, name the column in categorical_features."

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.I)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")
_GAP_MARK = re.compile(
    r"[-\u2013\u2014?.*_/]*|#.*[!?]|[#<(]?(n[./]?[ad]\.?|nan|nat|null|none|nil|missing|unknown)[>)]?"
    r"|\\n",
    re.I,
)
_MONEY = (
    r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|kr\.?|Rs\.?)"
)
# A number with what people and spreadsheets put in and around one.
_AMOUNT = re.compile(
    rf"""['="(<>~\u2264\u2265\s]*[-+\u2212\u2013]?\s*{_MONEY}?\s*[-+\u2212(]?
    (?:\d+(?:[.,'\u2019_\s]\d{{2,3}}(?=\D|$))*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?
    (?:\s*(?:{_MONEY}|[%\u2030])
      |(?!(?i:st|nd|rd|th)$)(?P<unit>\s*(?:[^\W\d]|\u00b0)(?:[^\W\d]|[/^]){{0,11}}[23.]?))?[-)"*]?""",
    re.X,
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d:?\d\d)?"
_TIME = re.compile(
    rf"""([a-z]+,?\s)?(\d\d?[-/.]\s?\d\d?[-/.]\s?(\d\d|\d{{4}})|\d{{4}}[-/.]\d\d?[-/.]\d\d?
      |(\d\d?(st|nd|rd|th|\.)?[-\s/]?)?{_MONTH}[-\s/]?(\d\d?(st|nd|rd|th)?,?[-\s/])?\d{{2,4}}
    )([t,\s]+{_CLOCK})?
    |(\d\d?|\d{{4}})[-\s]{_MONTH}|(19|20)\d\d([-/](0[1-9]|1[0-2])|[-/\s]?q[1-4])
    |(0?[1-9]|1[0-2])/(19|20)\d\d
    |(-?\d+\sdays?,?\s\+?)?{_CLOCK}""",
    re.X | re.I,
)


def parse(value: Any) -> Any:
    """Return the number or date that text spells beyond doubt, and anything else as it is."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if _NUMBER.fullmatch(text):
        return int(text) if text.isdecimal() and len(text) < 100 else float(text)
    if _ISO_DATE.fullmatch(text):
        try:
            return in_utc(dt.datetime.fromisoformat(text))
        except ValueError:
            pass
    return value


def _is_gap(value: Any) -> bool:
    return value is None or (isinstance(value, str) and bool(_GAP_MARK.fullmatch(value.strip())))


def read_as(column: Column, kind: str) -> np.ndarray:
    """Return the floats of a column that must hold numbers or times of one kind."""
    values, rows = column.distinct()
    parsed = [None if _is_gap(value) else parse(value) for value in values]
    for position, value in enumerate(parsed):
        if value is not None and kind_of(value) != kind:
            raise ValueError(
                f"{column.name} held {kind} in fit, but now holds {column.kind}, such as "
                f"{column.cite(position)}. Convert it as it was in fit."
            )
    return np.array([as_float(value) for value in parsed])[rows]


def judge_text(column: Column) -> tuple[str, str | None]:
    """Return the kind to read text as, and a warning if one is due. Refuse what is ambiguous."""
    values, rows = column.distinct()
    present = [k for k, value in enumerate(values) if not _is_gap(value)]
    sample = [values[k] for k in present[:: 1 + len(present) // 1000]]
    if 2 * sum(_looks_like(value) is not None for value in sample) <= len(sample):
        return "levels", None
    parsed = {k: parse(values[k]) for k in present}
    kinds = {kind_of(value) for value in parsed.values()}
    few = len(present) <= min(HANDFUL, max(HANDFUL // 2, rows.size // 2))
    if len(kinds) > 1 or kinds == {"text"}:
        return "levels", _doubt(column, parsed, few)
    kind = kinds.pop()
    marks = [k for k, value in enumerate(values) if k not in parsed and (value or "").strip()]
    if marks:
        return kind, (
            f"{column.name} holds {kind} and text, such as {column.cite(marks[0])}, which is read "
            f"as a gap. Put NaN in its place, as read_csv does with na_values. {AS_LEVELS}"
        )
    if kind != "numbers":
        return kind, None
    if few and all(value % 1 == 0 for value in parsed.values()):
        return "levels", None
    return kind, (
        f"{column.name} holds text, such as {column.cite(present[0])}, read here as plain "
        f"numbers. Convert it to numbers if that is meant. {AS_LEVELS}"
    )


def _looks_like(value: Any) -> str | None:
    """Return "numbers" or "times" for a value that may be one, however it is written."""
    if not isinstance(value := parse(value), str):
        return "numbers" if kind_of(value) == "numbers" else "times"
    if len(text := value.strip()) > 60:
        return None
    return "times" if _TIME.fullmatch(text) else "numbers" if _AMOUNT.fullmatch(text) else None


def _doubt(column: Column, parsed: dict[int, Any], few: bool) -> str | None:
    """Refuse numbers or times that only a guess could read, or warn if they are a handful."""
    looks = {k: _looks_like(value) for k, value in parsed.items()}
    kind = max(("numbers", "times"), key=list(looks.values()).count)
    written = {k: v.strip() for k, v in parsed.items() if isinstance(v, str) and looks[k] == kind}
    if kind == "numbers" and _are_labels(list(written.values()), len(parsed), few):
        return None
    # Two levels are one contrast, and a few digits beside a word, such as "3+", are categories.
    if few and (len(parsed) < 3 or (not written and all(map(_is_code, parsed.values())))):
        return None
    strays = [k for k in parsed if looks[k] != kind]
    example = column.cite(next(iter(written or strays or parsed)))
    remedy = "Convert it, for instance with pandas.to_datetime and a format, or to_timedelta."
    if kind == "numbers":
        remedy = (
            "Convert it to numbers: strip any unit, currency or note, or give read_csv its "
            "decimal, thousands or na_values."
        )
    found = f"{column.name} holds text that looks like {kind.replace('times', 'dates or times')}"
    if strays and not written:
        found = f"{column.name} holds {kind} mixed with other values"
    if few:
        return f"{found}, such as {example}, read here as levels. {remedy} {AS_LEVELS}"
    raise ValueError(f"{found}, such as {example}. {remedy} {AS_LEVELS}")


def _is_code(value: Any) -> bool:
    return isinstance(value, str) or (kind_of(value) == "numbers" and value % 1 == 0)


def _are_labels(texts: list[str], n_values: int, few: bool) -> bool:
    """Tell whether the letters after these numbers make names of them, as in 2B or 1 Low."""
    units = {match["unit"] for text in texts if (match := _AMOUNT.fullmatch(text))} - {None}
    if few and units and not any(re.search(r"\d[.,]\d|\d\s|\d[a-z]{2}", text) for text in texts):
        return True  # 4G, 2WD
    units = {unit.strip().lower().removesuffix("s") for unit in units}
    return 2 * len(texts) > n_values and ({"a", "b"} <= units or len(units) > max(1, n_values // 4))
