"""Detecting a file that was misread: a wrong separator, a title, a repeated header or totals."""

import re
from typing import Any

import numpy as np

from .cells import Column
from .messages import show, warn

_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+")  # how pandas and polars fill a blank header
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.I)
_LEAST_SUMMED = 5  # Fewer values, as in a sparse column, can add up to the last by chance.


def refuse_misread_file(labels: list[Any], columns: dict[int, Column]) -> None:
    """Refuse a frame that was read with the wrong separator or header.

    ``columns`` holds the columns that are not plain numbers, by position.
    """
    first = str(labels[0])
    if first.startswith(("sep=", "```")):
        raise ValueError(
            f"The first column of X is named {first!r}, which is a line above the header. Read the "
            "file with skiprows=1."
        )
    texts = [column for column in columns.values() if column.kind == "text"]
    if len(labels) == 1:
        _refuse_wrong_separator(first, texts)
    elif len(texts) == len(labels):  # A misplaced header turns every column into text.
        _refuse_misplaced_header(labels, texts)


def _refuse_wrong_separator(header: str, texts: list[Column]) -> None:
    """Refuse a lone column whose name and cells seem to be whole lines of a file."""
    cells = [str(value) for column in texts for value in column.values[:20] if value is not None]
    for separator in ";\t|,":
        count = header.count(separator)
        if count == 0:
            continue
        # Decimal commas split the rows elsewhere, so that only the header shows the separator.
        header_is_enough = separator in ";\t" and count > 1
        cells_agree = {cell.count(separator) for cell in cells} == {count}
        if header_is_enough or cells_agree:
            raise ValueError(
                f"X has one column, whose name holds {separator!r}: {header:.60}. Read the file "
                f"with sep={separator!r}."
            )


def _refuse_misplaced_header(labels: list[Any], texts: list[Column]) -> None:
    """Refuse a frame of text whose header is a title, or is repeated in a row."""
    first = str(labels[0])
    if all(_NO_NAME.fullmatch(str(label)) for label in labels[1:]):
        raise ValueError(
            f"Only the first column of X has a name, {first!r:.60}, and all hold text. If "
            "that is a title above the header, read the file with skiprows."
        )
    labelled = list(zip(labels, texts, strict=True))
    if not all(label in column.values for label, column in labelled):
        return
    holds_own_label = [column.rows == column.values.index(label) for label, column in labelled]
    rows = np.flatnonzero(np.all(holds_own_label, axis=0))
    if rows.size:
        raise ValueError(
            f"Row {rows[0]} of X repeats the header, {first!r} and so on. Drop such "
            "rows, and convert the columns of numbers, which they have turned into text."
        )


def warn_of_totals(labels: Any, data: np.ndarray, kinds: Any, levels: dict[int, Any]) -> None:
    """Warn if the last row is called a total, or is the sum of the others in most columns.

    ``data`` is the encoded table, and ``kinds`` and ``levels`` are as ``table.py`` describes them.
    """
    if len(data) <= _LEAST_SUMMED:
        return
    evidence = _called_a_total(labels, data, levels) or _equal_to_the_sum(labels, data, kinds)
    if evidence:
        warn(f"The last row of X {evidence}. If it is a row of totals, drop it from X and y.")


def _called_a_total(labels: Any, data: np.ndarray, levels: dict[int, Any]) -> str | None:
    """Return a phrase for the warning if only the last row has a level such as "Total"."""
    last_row = data[-1]
    for j, names in reversed(levels.items()):
        name = names[int(last_row[j])]
        if _TOTAL.fullmatch(str(name)) and (data[:, j] == last_row[j]).sum() == 1:
            return f"holds {name!r} in column {show(labels[j])}"
    return None


def _equal_to_the_sum(labels: Any, data: np.ndarray, kinds: Any) -> str | None:
    """Return a phrase for the warning if most numbers of the last row are their columns' sums."""
    last_row = data[-1]
    is_number = np.isfinite(last_row)
    is_number[list(kinds)] = False
    # A cheap test comes first: a total should be larger than each of the first few values.
    is_small = (np.abs(last_row) <= np.abs(data[:_LEAST_SUMMED])).any(axis=0)
    large = np.flatnonzero(is_number & ~is_small)
    if 2 * large.size <= is_number.sum():
        return None
    above = data[:-1, large]
    is_sum = np.isclose(np.nansum(above, axis=0), last_row[large], rtol=1e-4, atol=0)
    summed = large[is_sum & (np.count_nonzero(above, axis=0) >= _LEAST_SUMMED)]
    if 2 * summed.size <= is_number.sum():
        return None
    return f"is the sum of the others in column {show(labels[summed[0]])}"
