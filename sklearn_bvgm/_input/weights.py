"""Reading ``sample_weight``, either as counts of repeated rows or as relative weights."""

from typing import Any

import numpy as np

from .messages import warn
from .rows import check_row_values
from .validation import check_option

_MOST_ROWS = 1e15  # Beyond this, one more row is lost in the rounding of the likelihood.
_MOST_FRACTIONAL_REPEATS = 10
_IF_RELATIVE = (
    "For survey or balancing weights, use weighting='sampling'. Divide precisions by their mean."
)


def check_weights(sample_weight: Any, X: Any) -> np.ndarray | None:
    """Return a weight of at least 0 for each row, or None if none were given."""
    if sample_weight is None:
        return None
    weights = check_row_values("sample_weight", sample_weight, X)
    if (weights < 0).any():
        row = int(weights.argmin())
        raise ValueError(f"sample_weight must not be negative; row {row} has {weights[row]:g}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so no row is left to fit.")
    return weights


def read_weights(sample_weight: Any, X: Any, weighting: str) -> np.ndarray | None:
    """Return how often each row counts, or None if each counts once."""
    check_option("weighting", weighting, ("repeats", "sampling"))
    weights = check_weights(sample_weight, X)
    if weights is None or (weights == 1).all():
        return None
    if weighting == "sampling":
        return effective_repeats(weights)
    if weights.max() > _MOST_ROWS:
        raise ValueError(
            f"sample_weight counts repeats of a row, and {weights.max():g} are too many to compute "
            f"with. {_IF_RELATIVE}"
        )
    if weights.sum() < 2:
        warn(
            f"sample_weight counts repeats of a row, so these weights amount to {weights.sum():.3g}"
            f" rows in all and nothing can be learned. {_IF_RELATIVE}"
        )
    if (weights != weights.round()).any():
        warn_if_relative(weights.size, weights.sum())
    return weights


def warn_if_relative(n_rows: float, total: float) -> None:
    """Warn of fractional repeats that are too many to make sense, as a survey's weights are."""
    if total > _MOST_FRACTIONAL_REPEATS * n_rows:
        warn(
            f"sample_weight counts repeats of a row, so {n_rows:.0f} rows count as "
            f"{total:.3g} and noise will look like signal. {_IF_RELATIVE}"
        )


def effective_repeats(weights: np.ndarray) -> np.ndarray:
    """Scale weights to add up to Kish's effective number of rows, sum(w)^2 / sum(w^2).

    The weighted score of a column with no effect then has the variance that the likelihood expects.
    """
    weights = weights / weights.max()
    return weights * (weights.sum() / (weights @ weights))
