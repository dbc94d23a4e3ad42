"""The few functions of a feature from which its pairs are made: its *side*.

A category's side is its dummies. A number's is its value, a flag if it has many gaps, and a few
smooth functions of its rank. Beyond the training range the value goes on for at least half of that
range, so that a straight slope in each group stays straight. The other functions are held.
"""

from typing import Any

import numpy as np

from .._input.tails import range_of_counted
from .._sampling.core.coded import N_SECOND
from .curves import ranks
from .levels import dummies

NEGLIGIBLE = 0.08  # A function is dropped if its relative sd is below this.
_N_NONLINEAR = N_SECOND - 2  # the most functions in a number's side besides its value
_N_RANKS = 32  # the most values between which a number's rank is interpolated
_FREQUENCIES = np.arange(1, _N_NONLINEAR + 3)  # of the cosines that those functions are made of
_LEAST_REACH = 0.5  # how far the value goes on, as a share of the range
_LEAST_GAPS, _LEAST_GAP_SHARE = 20, 0.02  # for a flag

# A side is stored with the model, so it is a dict of plain values. A category's has only
# "n_levels". A number's has:
#   "ends": the ends of its usual range, beyond which the functions are held;
#   "reach": the values up to which the first function goes on, but not in formats 1 to 3;
#   "gap_share": the share of the rows with a gap, if it has a flag, which is its second function;
#   "marks", "ranks": some increasing values and their ranks, to interpolate between;
#   "mean": the means of the columns of ``_raw_functions``;
#   "mix": the matrix from those columns, centred, to the side's functions.
Side = dict[str, Any]


def make_side(x: np.ndarray, weights: np.ndarray, n_levels: int) -> Side:
    """Return the side of a feature with the values x. ``n_levels`` is 0 for a number."""
    if n_levels:
        return {"n_levels": n_levels}
    is_known = ~np.isnan(x)
    x, value_of_row = np.unique(x[is_known].astype(np.float64), return_inverse=True)
    counts: np.ndarray = np.bincount(value_of_row, weights[is_known])
    if x.size == 0:  # The only rows with a value had no weight.
        x, counts = np.zeros(1), np.ones(1)
    shares, usual = counts / counts.sum(), range_of_counted(x, counts)

    rank = ranks(x, shares)
    marked = np.unique(np.searchsorted(rank, np.linspace(0, rank.max(), _N_RANKS)))
    side: Side = {"ends": usual.ends, "reach": usual.widened(_LEAST_REACH)}
    side |= {"marks": x[marked], "ranks": rank[marked]}
    raw = _raw_functions(side, x)
    side["mean"] = shares @ raw
    covariance = ((raw - side["mean"]).T * shares) @ (raw - side["mean"])
    side["mix"] = _side_mix(covariance)
    if (n_gaps := weights @ ~is_known) >= max(_LEAST_GAPS, _LEAST_GAP_SHARE * weights.sum()):
        side |= {"gap_share": float(n_gaps / weights.sum()), "mix": side["mix"][:, :_N_NONLINEAR]}
    return side


def _side_mix(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix from a number's raw functions to its side, given their covariance.

    The first function is the clipped value with unit variance. The others are the leading principal
    components of the cosines, once the value has been regressed out of them.
    """
    value_variance = covariance[0, 0] or 1.0
    slopes = covariance[0, 1:] / value_variance
    variances, axes = np.linalg.eigh(covariance[1:, 1:] - np.outer(slopes, covariance[0, 1:]))
    largest_first = axes[:, variances > NEGLIGIBLE**2][:, ::-1]
    leading = largest_first[:, :_N_NONLINEAR]
    linear = np.eye(len(covariance), 1) / np.sqrt(value_variance)
    nonlinear = np.vstack([-slopes @ leading, leading])
    return np.hstack([linear, nonlinear])


def _raw_functions(side: Side, x: np.ndarray) -> np.ndarray:
    """Return the clipped value scaled to [0, 1], and sqrt(2) cos(pi k rank) / k for each k."""
    low, high = side["ends"]
    value = (np.clip(x, low, high) - low) / (high - low or 1.0)
    rank = np.interp(x, side["marks"], side["ranks"])
    cosines = np.sqrt(2.0) * np.cos(np.pi * rank[:, None] * _FREQUENCIES) / _FREQUENCIES
    return np.column_stack([value, cosines])


def expand_side(side: Side, x: np.ndarray) -> np.ndarray:
    """Return a side's functions at x, of shape (n_rows, n_functions). A number's are centred."""
    if "n_levels" in side:
        return dummies(x, side["n_levels"])
    functions = (_raw_functions(side, x) - side["mean"]) @ side["mix"]
    if "reach" in side:
        functions[:, 0] += (np.clip(x, *side["reach"]) - np.clip(x, *side["ends"])) / value_sd(side)
    if "gap_share" in side:  # The flag has an sd of at most 1.
        return np.insert(np.nan_to_num(functions), 1, 2.0 * (np.isnan(x) - side["gap_share"]), 1)
    return functions


def value_sd(side: Side) -> float:
    """Return the change in a number that raises its side's first function by 1."""
    return float((np.ptp(side["ends"]) or 1.0) / side["mix"][0, 0])


def count_functions(side: Side) -> int:
    return side["n_levels"] if "n_levels" in side else side["mix"].shape[1] + ("gap_share" in side)


def n_functions_at_most(n_levels: int) -> int:
    """Return the most functions in the side of a feature with so many levels, or 0 for a number."""
    return n_levels or 1 + _N_NONLINEAR
