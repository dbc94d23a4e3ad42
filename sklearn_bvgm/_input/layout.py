"""Signs that a frame came from a file that is not just a header with rows under it."""

import re
from typing import Any

import numpy as np

from .cells import Column
from .tables import column_label, show, warn

_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.I)
_LEAST_SUMMED = 5


def refuse_misread_file(labels: list[Any], columns: dict[int, Column]) -> None:
    """Refuse a frame whose every column is text because of its separator or its header."""
    if len(columns) < len(labels):
        return
    texts = [column for column in columns.values() if column.kind == "text"]
    if len(texts) == len(labels) == 1:
        for separator in ";\t|,":
            cells = [value for value in texts[0].values[:20] if value is not None]
            if all(separator in str(text) for text in (labels[0], *cells)) and (
                separator != "," or all(str(c).count(",") == labels[0].count(",") for c in cells)
            ):
                raise ValueError(
                    f"X has one column, {show(labels[0]):.60}, whose name and values all hold "
                    f"{separator!r}. Read the file with sep={separator!r}."
                )
    if len(texts) < max(2, len(labels)):
        return
    if all(_NO_NAME.fullmatch(str(label)) for label in labels[1:]):
        raise ValueError(
            f"Only the first column of X has a name, {show(labels[0]):.60}, and all hold text. If "
            "that is a title above the header, read the file with skiprows."
        )
    if all(label in column.values for label, column in zip(labels, texts, strict=True)):
        same = [c.rows == c.values.index(label) for label, c in zip(labels, texts, strict=True)]
        if (rows := np.flatnonzero(np.all(same, axis=0))).size:
            raise ValueError(
                f"Row {rows[0]} of X repeats the header, {show(labels[0])} and so on. Drop such "
                "rows, and convert the columns of numbers, which they have turned into text."
            )


def warn_of_totals(X: Any, data: np.ndarray, kinds: dict[int, str], levels: dict[int, Any]) -> None:
    """Warn if the last row is called a total, or is the sum of the others in most columns."""
    if len(data) <= _LEAST_SUMMED:
        return
    last, found = data[-1], None
    for j, names in levels.items():
        name = names[int(last[j])]
        if _TOTAL.fullmatch(str(name)) and (data[:, j] == last[j]).sum() == 1:
            found = f"holds {name!r} in column {column_label(X, j)}"
    numbers = np.isfinite(last)
    numbers[list(kinds)] = False
    large = np.flatnonzero(numbers & ~(np.abs(last) <= np.abs(data[:_LEAST_SUMMED])).any(axis=0))
    if found is None and 2 * large.size > numbers.sum():
        above = data[:-1, large]
        is_sum = np.isclose(np.nansum(above, axis=0), last[large], rtol=1e-4, atol=0)
        sums = large[is_sum & (np.count_nonzero(above, axis=0) >= _LEAST_SUMMED)]
        if 2 * sums.size > numbers.sum():
            found = f"is the sum of the others in column {column_label(X, sums[0])}"
    if found:
        warn(f"The last row of X {found}. If it is a row of totals, drop it from X and y.")
