"""Finding missing and infinite values in a table of floats, which may be dense or sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from .messages import column_name, name_others, warn


def find_gaps(labels: Any, data: Any, refusal: str | None = None) -> np.ndarray:
    """Return the positions of the columns that hold NaN, and refuse infinity.

    With ``refusal``, which gives the reason and the remedy, refuse NaN too.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        entries = data.data if sparse.issparse(data) else data
        if np.isfinite(entries.sum()):  # One pass shows that every entry is finite.
            return np.empty(0, dtype=np.intp)
        if sparse.issparse(data):
            sums = np.ravel(data.astype(np.float64).sum(axis=0))
        else:
            sums = data.sum(axis=0, dtype=np.float64, where=~np.isnan(data))
    gaps = _columns_with(data, np.isnan)
    if gaps.size and refusal:
        raise ValueError(
            f"{column_name(labels, gaps[0])} contains NaN or another missing value, first in row "
            f"{_first_row(data, gaps[0], np.isnan)}. {refusal}"
            + name_others(labels, gaps[1:], "Also with gaps")
        )
    infinite = _columns_with(data, np.isinf)
    if infinite.size:
        raise ValueError(
            f"{column_name(labels, infinite[0])} contains infinity, first in row "
            f"{_first_row(data, infinite[0], np.isinf)}."
            + name_others(labels, infinite[1:], "Also infinite")
        )
    if not np.isfinite(sums).all():
        raise ValueError(
            f"{column_name(labels, int(np.isfinite(sums).argmin()))} has values too large to add "
            "up, such as those that np.nan_to_num puts in place of infinity."
        )
    return gaps


def warn_of_new_gaps(labels: Any, data: np.ndarray, expected: list[int]) -> None:
    """Warn of NaN outside the columns in ``expected``, and refuse infinity."""
    gaps = np.setdiff1d(find_gaps(labels, data), expected)
    if gaps.size:
        warn(
            f"{column_name(labels, gaps[0])} has a gap, first in row "
            f"{_first_row(data, gaps[0], np.isnan)}, but had none in fit, so the model has not "
            "learned what one means. Fill it in, or fit on rows with such gaps."
            + name_others(labels, gaps[1:], "Also with new gaps")
        )


def _columns_with(data: Any, test: np.ufunc) -> np.ndarray:
    """Return the positions of the columns in which some entry passes the test."""
    if sparse.issparse(data):
        return np.unique(data.tocoo().col[test(data.data)])
    return np.flatnonzero(test(data).any(axis=0))


def _first_row(data: Any, j: int, test: np.ufunc) -> int:
    """Return the first row in which column j passes the test."""
    column = data[:, [j]].toarray() if sparse.issparse(data) else data[:, j]
    return test(column).argmax()
