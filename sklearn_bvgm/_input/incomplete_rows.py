"""Leaving out the rows whose gaps are too few to learn from.

A column with fewer than five gaps cannot show what being missing means. Any effect of its gaps
would only fit the noise of those rows, and would count as evidence for the column. Without one, a
row that lacks a strong column would be an outlier. So those rows are left out, as in an analysis of
complete cases, unless they are more than one row in twenty.
"""

from typing import Any

import numpy as np

from .._findings import Finding
from .features import feature_names
from .messages import show_some
from .table import gap_columns, level_counts, levels_of

LEAST_GAPS = 5
_MOST_LEFT_OUT = 0.05  # as a share of the rows


def find_rows_to_leave_out(
    estimator: Any, X: Any, y: np.ndarray, weights: np.ndarray | None, rows: np.ndarray
) -> Finding | None:
    """Return a note on the rows to leave out, if any. ``rows`` are the places of X's own."""
    gaps = {j: np.isnan(X[:, j]) for j in gap_columns(estimator)}
    for j in np.flatnonzero(level_counts(estimator)).tolist():
        if (levels := levels_of(estimator, j)) is not None and levels[-1] is None:
            gaps[j] = X[:, j] == levels.size - 1
    repeats = np.ones(rows.size) if weights is None else weights / min(weights.mean(), 1.0)
    columns = sorted(j for j, is_gap in gaps.items() if 0 < repeats @ is_gap < LEAST_GAPS)
    if not columns:
        return None
    is_left_out = np.any([gaps[j] for j in columns], axis=0)
    if repeats @ is_left_out > _MOST_LEFT_OUT * repeats.sum() or _hold_much_of(y, is_left_out):
        return None
    message = (
        f"These rows are left out of the fit: {show_some(rows[is_left_out])}. Each has a gap in a "
        f"column whose gaps are too few to learn from: "
        f"{show_some(feature_names(estimator)[columns])}. To keep the rows, fill those gaps."
    )
    return Finding("few_gaps", message, rows[is_left_out], warned=False)


def _hold_much_of(y: np.ndarray, chosen: np.ndarray) -> bool:
    """Tell whether some rows hold half of those in which y is not at its lowest, or its highest.

    They are then much of a rare class, of the events, or of the counts above zero.
    """
    y = y.reshape(chosen.size, -1)
    unusual = np.hstack([y > y.min(axis=0), y < y.max(axis=0)])
    return bool(np.any(2 * unusual[chosen].sum(axis=0) >= unusual.sum(axis=0).clip(min=1)))
