"""Finding the levels of a categorical column, and encoding its rows by them.

Levels are matched by value, and never by a library's integer codes, which can differ between the
table of fit and a later one.
"""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from .cells import Column, as_float, kind_of
from .messages import show, warn
from .text import AS_LEVELS, HANDFUL, judge_text, parse

MOST_LEVELS = 50_000  # Their stored draws then take up about 300 MB.
# Text is an id if more than this share of it is distinct. The bar is high so that subjects with
# two rows each stay levels in a fold: a random half of their rows is 75% distinct.
_ID_SHARE = 0.9
_INTERVAL = re.compile(r"[(\[](.+), (.+)[)\]]")


def _clean(value: Any) -> Any:
    """Strip text of surrounding spaces and normalise its accents. Blank text becomes None."""
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFC", str(value)).strip() or None


def _identity(level: Any) -> Any:
    """Return the key by which levels are the same. "3.0" is 3, but "03" and "3.10" stay text."""
    number = parse(level)
    if isinstance(level, str) and isinstance(number, int | float):
        is_shortest = level in (str(number), f"{number:.0f}")
        return number if is_shortest else level
    return number


def _spelling(level: Any) -> Any:
    """Return a looser key than ``_identity``, under which variant spellings are the same.

    It ignores case, accents and final punctuation. Any run of spaces, and a hyphen or underscore
    between letters, counts as one space.
    """
    if not isinstance(level, str):
        return level
    text = level
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in decomposed if not "\u0300" <= c <= "\u036f")  # combining accents
    text = text.casefold().rstrip(".,;")
    return re.sub(r"(?<=[^\W\d])[-_](?=[^\W\d])|\s+", " ", text)


def _order(level: Any) -> tuple[Any, ...]:
    """Return a sort key: numbers, times and intervals go by size, then text, and the gap last."""
    value = parse(level)
    interval = _INTERVAL.fullmatch(value) if isinstance(value, str) else None
    if interval:
        value = parse(interval[1])  # its lower end
    if value is None:
        return 2, 0.0, ""
    if isinstance(value, str):
        return 1, 0.0, level
    size = value if isinstance(value, int) else as_float(value)
    return 0, size, str(level)


def judge_column(column: Column, is_named: bool) -> tuple[str, Any, str | None]:
    """Return the kind to read a column as, its levels if it has any, and a warning if one is due.

    ``is_named`` says that ``categorical_features`` names the column, so it is read as levels with
    no warning. An id, or a column of nothing but gaps, is ignored: its kind is "constant".
    """
    warning = None
    if not is_named:
        kind = column.kind
        if kind == "text":
            kind, warning = judge_text(column)
        if kind not in ("levels", "categories"):
            return kind, None, warning
        id_warning = _warning_if_id(column)
        if id_warning:
            return "constant", None, id_warning
    levels = _find_levels(column)
    if levels.tolist() == [None]:
        return "constant", None, warning
    if not is_named and not warning:
        warning = _several_spellings(column, levels)
    return "levels", levels, warning


def _warning_if_id(column: Column) -> str | None:
    """Return a warning if text is different in nearly every row."""
    values, rows = column.distinct()
    is_text = np.array([isinstance(value, str) and bool(value.strip()) for value in values])
    n_text_rows = is_text[rows].sum()
    is_mostly_text = 2 * n_text_rows > rows.size
    is_mostly_distinct = is_text.sum() > max(HANDFUL, _ID_SHARE * n_text_rows)
    if not (is_mostly_text and is_mostly_distinct):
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
    infinite = values & {np.inf, -np.inf}
    if infinite:
        row = np.argmax(rows == distinct.index(infinite.pop()))
        raise ValueError(f"{column.name} contains infinity, first in row {row}.")
    # Of values that are one level, such as 3 and "3", the one that is not text is kept.
    levels: dict[Any, Any] = {}
    for level in sorted(values, key=lambda level: (_order(level), isinstance(level, str))):
        levels.setdefault(_identity(level), level)
    return np.fromiter(levels.values(), dtype=object)


def _several_spellings(column: Column, levels: np.ndarray) -> str | None:
    """Return a warning if two levels seem to be one."""
    seen: dict[Any, Any] = {}
    for level in levels:
        first = seen.setdefault(_spelling(parse(level)), level)
        if first is not level:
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
    code_of_level = {_identity(level): code for code, level in enumerate(levels)}
    codes = np.array([code_of_level.get(_identity(value), np.nan) for value in values], dtype=float)
    unmatched = [k for k in np.flatnonzero(np.isnan(codes)).tolist() if values[k] is not None]
    if unmatched:
        _refuse_other_kind(column, values, levels, unmatched[0])
        codes[unmatched] = _match_loosely(column, values, levels, unmatched)
    return codes[rows]


def _match_loosely(
    column: Column, values: list[Any], levels: np.ndarray, unmatched: list[int]
) -> np.ndarray:
    """Return codes, or NaN, for the distinct values at the positions ``unmatched``.

    A value gets a level's code if one is text and the other is not, as when "02134" was read once
    as the number 2134. Any other likeness of spelling gives only a warning.
    """
    spellings = [_spelling(parse(level)) for level in levels]
    n_levels_spelt = Counter(spellings)
    code_of_spelling = {spelling: code for code, spelling in enumerate(spellings)}
    codes = np.full(len(unmatched), np.nan)
    misspelt = []
    for i, position in enumerate(unmatched):
        value = values[position]
        spelling = _spelling(parse(value))
        if spelling not in code_of_spelling:
            continue
        level = levels[code_of_spelling[spelling]]
        if n_levels_spelt[spelling] == 1 and isinstance(level, str) != isinstance(value, str):
            codes[i] = code_of_spelling[spelling]
        else:
            misspelt.append((position, level))
    if misspelt:
        position, level = misspelt[0]
        warn(
            f"{column.name} holds {column.cite(position)}, which is read as a new level, "
            f"though fit saw {show(level)}. Spell it as in fit if they are one."
        )
    return codes


def _refuse_other_kind(column: Column, values: list[Any], levels: np.ndarray, new: int) -> None:
    """Refuse values of no kind that the levels have, such as codes in place of names.

    Every row would otherwise pass for a new level. ``new`` is the position of a value to quote.
    """

    def kinds(cells: Any) -> set[str]:
        return {kind_of(form) for v in cells if v is not None for form in (v, parse(v))}

    if kinds(values).isdisjoint(kinds(levels)):
        raise ValueError(
            f"{column.name} held levels such as {show(levels[0])} in fit, but now holds another "
            f"kind of value, such as {column.cite(new)}. Convert it as it was in fit."
        )
