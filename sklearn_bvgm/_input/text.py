"""What a column of text stands for: levels, or numbers or dates that were read as text."""

import re
from typing import Any

import numpy as np

from .cells import Column, as_float, kind_of
from .dates import read_date

HANDFUL = 10  # Up to this many values lose little as levels, even if they were meant as numbers.
AS_LEVELS = "If they are categories, name the column in categorical_features."

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.I)
# What people write for a missing value: a blank, "-", "?", "#DIV/0!", "n/a", "NULL", "\N".
_GAP_MARK = re.compile(
    r"[-\u2013\u2014?.*_/]*|#.*[!?]|[#<(]?(n[./]?[ad]\.?|nan|nat|null|none|nil|missing|unknown)[>)]?"
    r"|\\n",
    re.I,
)
_MONEY = (
    r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|kr\.?|Rs\.?)"
)
# A number with what people and spreadsheets put in and around one: "$1,200", "(3.5)", "<5", "12%",
# "70 kg". The lines match the prefix, the digits, a currency or percent sign, and a unit.
_AMOUNT = re.compile(
    rf"""['="(<>~\u2264\u2265\s]*[-+\u2212\u2013]?\s*{_MONEY}?\s*[-+\u2212(]?
    (?:\d+(?:[.,'\u2019_\s]\d{{2,3}}(?=\D|$))*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?
    (?:\s*(?:{_MONEY}|[%\u2030])
      |(?!(?i:st|nd|rd|th)$)(?P<unit>\s*(?:[^\W\d]|\u00b0)(?:[^\W\d]|[/^]){{0,11}}[23.]?))?[-)"*]?""",
    re.X,
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d:?\d\d)?"
# A date or time in any common style: "3/4/21", "4 Mar 2021 10:30", "2021-Q1", "2 days 01:00".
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
    return read_date(text) or value


def _is_gap(value: Any) -> bool:
    if not isinstance(value, str):
        return value is None
    # No mark starts with a digit, so numbers and dates are spared the pattern.
    return not value[:1].isdigit() and bool(_GAP_MARK.fullmatch(value.strip()))


def read_as(column: Column, kind: str) -> np.ndarray:
    """Return a later table's column as floats, given the kind of number or time that fit saw."""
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
    """Return the kind to read a column of text as, and a warning if one is due.

    Text is levels unless most of its values look like numbers or times. It is read as those if
    every value can be parsed beyond doubt. ``_judge_ambiguous`` deals with the cases between.
    """
    values, rows = column.distinct()
    present = [k for k, value in enumerate(values) if not _is_gap(value)]
    step = 1 + len(present) // 1000
    sample = [values[k] for k in present[::step]]
    n_like_numbers_or_times = sum(_looks_like(value) is not None for value in sample)
    if 2 * n_like_numbers_or_times <= len(sample):
        return "levels", None

    parsed = {k: parse(values[k]) for k in present}
    kinds = {kind_of(value) for value in parsed.values()}
    are_few = len(present) <= min(HANDFUL, max(HANDFUL // 2, rows.size // 2))
    if len(kinds) > 1 or kinds == {"text"}:
        return "levels", _judge_ambiguous(column, parsed, are_few)

    kind = kinds.pop()
    gap_marks = [k for k, value in enumerate(values) if k not in parsed and (value or "").strip()]
    if gap_marks:
        return kind, (
            f"{column.name} holds {kind} and text, such as {column.cite(gap_marks[0])}, which is "
            f"read as a gap. Put NaN in its place, as read_csv does with na_values. {AS_LEVELS}"
        )
    if kind != "numbers":
        return kind, None
    if are_few and all(value % 1 == 0 for value in parsed.values()):
        return "levels", None
    return kind, (
        f"{column.name} holds text, such as {column.cite(present[0])}, read here as plain "
        f"numbers. Convert it to numbers if that is meant. {AS_LEVELS}"
    )


def _looks_like(value: Any) -> str | None:
    """Return "numbers" or "times" for a value that may be one, however it is written."""
    value = parse(value)
    if not isinstance(value, str):
        return "numbers" if kind_of(value) == "numbers" else "times"
    text = value.strip()
    if len(text) > 60:
        return None
    if _TIME.fullmatch(text):
        return "times"
    if _AMOUNT.fullmatch(text):
        return "numbers"
    return None


def _judge_ambiguous(column: Column, parsed: dict[int, Any], are_few: bool) -> str | None:
    """Judge text that looks like numbers or times, but that only a guess could read as those.

    Return None if it is plausibly levels. Otherwise return a warning if the distinct values are
    few, and refuse the column if they are many. ``parsed`` maps the position of each distinct value
    that is not a gap to what ``parse`` made of it.
    """
    looks = {k: _looks_like(value) for k, value in parsed.items()}
    kind = max(("numbers", "times"), key=list(looks.values()).count)
    # These look like that kind but could not be parsed, such as "$1,200".
    formatted = {
        k: value.strip()
        for k, value in parsed.items()
        if isinstance(value, str) and looks[k] == kind
    }
    if kind == "numbers" and _are_labels(list(formatted.values()), len(parsed), are_few):
        return None
    if are_few and len(parsed) < 3:  # Two levels are one contrast, just as two numbers are.
        return None
    if are_few and not formatted and all(map(_is_code, parsed.values())):  # such as 1, 2 and "3+"
        return None

    of_other_kinds = [k for k in parsed if looks[k] != kind]
    example = column.cite(next(iter(formatted or of_other_kinds or parsed)))
    if kind == "numbers":
        problem = f"{column.name} holds text that looks like numbers"
        remedy = (
            "Convert it to numbers: strip any unit, currency or note, or give read_csv its "
            "decimal, thousands or na_values."
        )
    else:
        problem = f"{column.name} holds text that looks like dates or times"
        remedy = "Convert it, for instance with pandas.to_datetime and a format, or to_timedelta."
    if of_other_kinds and not formatted:
        problem = f"{column.name} holds {kind} mixed with other values"
    if are_few:
        return f"{problem}, such as {example}, read here as levels. {remedy} {AS_LEVELS}"
    raise ValueError(f"{problem}, such as {example}. {remedy} {AS_LEVELS}")


def _is_code(value: Any) -> bool:
    """Tell whether a parsed value is text or a whole number, as the code of a category is."""
    return isinstance(value, str) or (kind_of(value) == "numbers" and value % 1 == 0)


def _are_labels(texts: list[str], n_values: int, are_few: bool) -> bool:
    """Tell whether the letters after these numbers make names of them, as in "2B", and not units.

    ``texts`` are those of the column's ``n_values`` distinct values that look like amounts.
    """
    matches = [_AMOUNT.fullmatch(text) for text in texts]
    suffixes = {match["unit"] for match in matches if match and match["unit"] is not None}
    if are_few and suffixes:
        # A measurement has a decimal, a space or a lower-case unit. "4G" and "2WD" have none.
        has_measurement = any(re.search(r"\d[.,]\d|\d\s|\d[a-z]{2}", text) for text in texts)
        if not has_measurement:
            return True
    if 2 * len(texts) <= n_values:
        return False
    # Measurements share a few units. Names have a run of letters, or many different suffixes.
    suffixes = {suffix.strip().lower().removesuffix("s") for suffix in suffixes}
    return {"a", "b"} <= suffixes or len(suffixes) > max(1, n_values // 4)
