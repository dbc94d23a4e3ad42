"""The levels of a categorical column, which go by value and never by a library's codes."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from .cells import Column, as_float, kind_of
from .messages import show, warn
from .text import AS_LEVELS, HANDFUL, judge_text, parse

MOST_LEVELS = 50_000  # Their stored draws then take up about 300 MB.
_ID_SHARE = 0.9  # Half of the rows of subjects with two rows each are 75% distinct.
_INTERVAL = re.compile(r"[(\[](.+), (.+)[)\]]")


def _clean(value: Any) -> Any:
    """Drop what cannot be seen: spaces around text, and how its accents are composed."""
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFC", str(value)).strip() or None


def _identity(level: Any) -> Any:
    """Return what makes a level the same as another. "3.0" is 3, but "03" and "3.10" are text."""
    number = parse(level)
    if isinstance(level, str) and isinstance(number, int | float):
        is_shortest = level in (str(number), f"{number:.0f}")
        return number if is_shortest else level
    return number


def _spelling(level: Any) -> Any:
    """Return text without its case, its accents, a full stop and the kind of its spaces."""
    if not isinstance(level, str):
        return level
    letters = (c for c in unicodedata.normalize("NFKD", level) if not "\u0300" <= c <= "\u036f")
    text = (level if level.isascii() else "".join(letters)).casefold().rstrip(".,;")
    return re.sub(r"(?<=[^\W\d])[-_](?=[^\W\d])|\s+", " ", text)


def _order(level: Any) -> tuple[Any, ...]:
    """Sort numbers, times and intervals by size, then text, and put the gap last."""
    value = parse(level)
    if isinstance(value, str) and (ends := _INTERVAL.fullmatch(value)):
        value = parse(ends[1])
    if value is None or isinstance(value, str):
        return (2, 0.0, "") if value is None else (1, 0.0, level)
    return 0, value if isinstance(value, int) else as_float(value), str(level)


def judge_column(column: Column, is_named: bool) -> tuple[str, Any, str | None]:
    """Return the kind to read a column as, its levels if it has any, and a warning if one is due.

    A column that ``categorical_features`` names is levels, with no warning.
    """
    note = None
    if not is_named:
        kind, note = judge_text(column) if column.kind == "text" else (column.kind, None)
        if kind not in ("levels", "categories"):
            return kind, None, note
        if warning := _as_id(column):
            return "constant", None, warning
    if (levels := _find_levels(column)).tolist() == [None]:
        return "constant", None, note
    return "levels", levels, None if is_named else note or _several_spellings(column, levels)


def _as_id(column: Column) -> str | None:
    """Return a warning if text is different in nearly every row."""
    values, rows = column.distinct()
    is_text = np.array([isinstance(value, str) and bool(value.strip()) for value in values])
    n_rows = is_text[rows].sum()
    if 2 * n_rows <= rows.size or is_text.sum() <= max(HANDFUL, _ID_SHARE * n_rows):
        return None
    first = int(is_text.argmax())
    return (
        f"{column.name} looks like an id, as its text, such as {column.cite(first)}, is different "
        f"in nearly every row. It is ignored. Drop it, or convert it. {AS_LEVELS}"
    )


def _find_levels(column: Column) -> np.ndarray:
    """Return the levels that occur, in order, as plain Python objects."""
    distinct, rows = column.distinct()
    values = set(map(_clean, distinct))
    if len(values) > MOST_LEVELS:
        raise ValueError(
            f"{column.name} has {len(values):,} levels, and at most {MOST_LEVELS:,} can be fitted. "
            "Merge the rare ones, or drop the column."
        )
    if infinite := values & {np.inf, -np.inf}:
        row = np.argmax(rows == distinct.index(infinite.pop()))
        raise ValueError(f"{column.name} contains infinity, first in row {row}.")
    levels: dict[Any, Any] = {}
    for level in sorted(values, key=lambda level: (_order(level), isinstance(level, str))):
        levels.setdefault(_identity(level), level)
    return np.fromiter(levels.values(), dtype=object)


def _several_spellings(column: Column, levels: np.ndarray) -> str | None:
    """Return a warning if two levels seem to be one."""
    seen: dict[Any, Any] = {}
    for level in levels:
        if (first := seen.setdefault(_spelling(parse(level)), level)) is not level:
            return (
                f"{column.name} holds both {show(first)} and {show(level)}, which are read as two "
                "levels. Spell them alike if they are one, for instance with str.lower(). If they "
                "differ, name the column in categorical_features."
            )
    return None


def encode_levels(column: Column, levels: np.ndarray) -> np.ndarray:
    """Return each row's position among the levels, or NaN for a value that is not one."""
    values, rows = column.distinct()
    values = [_clean(value) for value in values]
    positions = {_identity(level): code for code, level in enumerate(levels)}
    codes = np.array([positions.get(_identity(value), np.nan) for value in values], dtype=float)
    if new := [k for k in np.flatnonzero(np.isnan(codes)).tolist() if values[k] is not None]:
        _refuse_other_kind(column, values, levels, new[0])
        keys = [_spelling(parse(level)) for level in levels]
        counts, near, misspelt = Counter(keys), dict(zip(keys, range(len(keys)), strict=True)), []
        for k in new:
            if (key := _spelling(parse(values[k]))) not in near:
                continue
            level = levels[near[key]]
            if counts[key] == 1 and isinstance(level, str) != isinstance(values[k], str):
                codes[k] = near[key]  # as 2134 is "02134", read once as a number and once as text
            else:
                misspelt.append((k, level))
        if misspelt:
            warn(
                f"{column.name} holds {column.cite(misspelt[0][0])}, which is read as a new level, "
                f"though fit saw {show(misspelt[0][1])}. Spell it as in fit if they are one."
            )
    return codes[rows]


def _refuse_other_kind(column: Column, values: list[Any], levels: np.ndarray, new: int) -> None:
    """Refuse codes in place of names and the like, where every row would pass for a new level."""

    def kinds(found: Any) -> set[str]:
        return {kind_of(form) for v in found if v is not None for form in (v, parse(v))}

    if kinds(values).isdisjoint(kinds(levels)):
        raise ValueError(
            f"{column.name} held levels such as {show(levels[0])} in fit, but now holds another "
            f"kind of value, such as {column.cite(new)}. Convert it as it was in fit."
        )
