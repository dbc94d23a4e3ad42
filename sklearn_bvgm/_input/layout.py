"""Signs that a frame came from a file that is not just a header with rows under it."""

import re
from typing import Any

import numpy as np

from .cells import Column
from .messages import show, warn

_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.I)
_LEAST_SUMMED = 5  # Fewer values, as in a sparse column, can add up to the last by chance.


def refuse_misread_file(labels: list[Any], columns: dict[int, Column]) -> None:
    """Refuse a frame that was read with the wrong separator or header."""
    first = str(labels[0])
    if first.startswith(("sep=", "```")):
        raise ValueError(
            f"The first column of X is named {first!r}, which is a line above the header. Read the "
            "file with skiprows=1."
        )
    texts = [column for column in columns.values() if column.kind == "text"]
    if len(labels) == 1:
        cells = [str(v) for column in texts for v in column.values[:20] if v is not None]
        for separator in filter(first.__contains__, ";\t|,"):
            # Decimal commas split the rows elsewhere, so that only the header shows the separator.
            is_header = separator in ";\t" and first.count(separator) > 1
            if is_header or {cell.count(separator) for cell in cells} == {first.count(separator)}:
                raise ValueError(
                    f"X has one column, whose name holds {separator!r}: {first:.60}. Read the file "
                    f"with sep={separator!r}."
                )
    if len(texts) < max(2, len(labels)):
        return
    if all(_NO_NAME.fullmatch(str(label)) for label in labels[1:]):
        raise ValueError(
            f"Only the first column of X has a name, {first!r:.60}, and all hold text. If "
            "that is a title above the header, read the file with skiprows."
        )
    if all(label in column.values for label, column in zip(labels, texts, strict=True)):
        same = [c.rows == c.values.index(label) for label, c in zip(labels, texts, strict=True)]
        if (rows := np.flatnonzero(np.all(same, axis=0))).size:
            raise ValueError(
                f"Row {rows[0]} of X repeats the header, {first!r} and so on. Drop such "
                "rows, and convert the columns of numbers, which they have turned into text."
            )


def warn_of_totals(labels: Any, data: np.ndarray, kinds: Any, levels: dict[int, Any]) -> None:
    """Warn if the last row is called a total, or is the sum of the others in most columns."""
    if len(data) <= _LEAST_SUMMED:
        return
    last, found = data[-1], None
    for j, names in levels.items():
        name = names[int(last[j])]
        if _TOTAL.fullmatch(str(name)) and (data[:, j] == last[j]).sum() == 1:
            found = f"holds {name!r} in column {show(labels[j])}"
    numbers = np.isfinite(last)
    numbers[list(kinds)] = False
    large = np.flatnonzero(numbers & ~(np.abs(last) <= np.abs(data[:_LEAST_SUMMED])).any(axis=0))
    if found is None and 2 * large.size > numbers.sum():
        above = data[:-1, large]
        is_sum = np.isclose(np.nansum(above, axis=0), last[large], rtol=1e-4, atol=0)
        sums = large[is_sum & (np.count_nonzero(above, axis=0) >= _LEAST_SUMMED)]
        if 2 * sums.size > numbers.sum():
            found = f"is the sum of the others in column {show(labels[sums[0]])}"
    if found:
        warn(f"The last row of X {found}. If it is a row of totals, drop it from X and y.")
