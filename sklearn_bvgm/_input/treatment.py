"""Checks of the columns that ``treatment`` names."""

from typing import Any

import numpy as np

from .comparisons import dense_columns
from .features import given_labels
from .messages import column_name
from .table import levels_of
from .validation import varies

MOST_ARMS = 20  # Each level but one needs a regression of its own, and none is shrunk.


def treatment_targets(estimator: Any, X: Any, j: int, rows: np.ndarray) -> np.ndarray:
    """Check treatment column j, and return the targets of its regressions on the other columns.

    A number is its own target, and a category has a dummy for each level but the first. The result
    has the shape (n_targets, n_rows). ``rows`` has the positions of X's rows in the user's table,
    for messages.
    """
    values = dense_columns(X, [j])[:, 0]
    levels = levels_of(estimator, j)
    name = column_name(given_labels(estimator), j)
    gaps = np.isnan(values)
    if levels is not None and levels[-1] is None:  # A category's gaps are its last level.
        gaps = values == levels.size - 1
    if gaps.any():
        raise ValueError(
            f"{name} is a treatment, but has a gap in row {rows[gaps.argmax()]}. Drop the rows "
            "whose treatment is not known."
        )
    if not varies(values.min(), values.max(), values.dtype):
        raise ValueError(f"{name} is a treatment, but is constant, so no effect can be estimated.")
    if levels is None:
        return values[None].astype(np.float64)
    present = np.unique(values)
    if present.size > MOST_ARMS:
        raise ValueError(
            f"{name} is a treatment with {present.size} levels, and at most {MOST_ARMS} can be "
            "compared. Merge some, or force the column in with prior_inclusion, as a random effect."
        )
    return (values == present[1:, None]).astype(np.float64)
