"""The Lancaster-Salkauskas natural cubic spline basis (appendix A.6) and its knots."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from .validation import check_option, varies

KNOT_METHODS = ("quantile", "uniform")
EXTRAPOLATIONS = ("linear", "constant", "error")

# Knots closer than this many standard deviations count as tied.
_TIE = 1e-3
# Even on evenly spread data the condition number grows as the square of the number of knots,
# so the limit is set per squared knot.
_CONDITION_PER_SQUARED_KNOT = 100.0


def check_n_knots(n_knots: Any, n_features: int) -> NDArray[np.intp]:
    """Validate `n_knots` and return one count per feature, shape (n_features,)."""
    message = (
        "n_knots must be an integer of at least 2 (a straight line), or one such integer per "
        f"feature; got {n_knots!r}."
    )
    try:
        counts = np.asarray(n_knots)
    except ValueError as error:
        raise ValueError(message) from error
    if counts.dtype.kind not in "iu" or counts.ndim > 1 or (counts < 2).any():
        raise ValueError(message)
    if counts.ndim == 1 and len(counts) != n_features:
        raise ValueError(f"n_knots has {len(counts)} entries, but X has {n_features} features.")
    return np.broadcast_to(counts, n_features).astype(np.intp)


def place_knots(x: ArrayLike, n_knots: int, method: str = "quantile") -> NDArray[np.float64]:
    """Return at most `n_knots` increasing knots that run from min(x) to max(x).

    Tied knots merge, and the count is lowered until the centred basis is well conditioned on
    the finite values `x`, shape (n,). Two knots, a straight line, always are. A constant column
    gets a single knot.
    """
    check_option("knots", method, KNOT_METHODS)
    ordered = np.sort(np.asarray(x, dtype=np.float64))
    low, high = ordered[0], ordered[-1]
    if not varies(low, high, np.asarray(x).dtype):
        return np.array([low])

    # Evenly spaced order statistics stand in for x, so a trial costs the same for any n.
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), max(200, 8 * n_knots)))
    sample = (ordered[ranks.round().astype(np.intp)] - low) / (high - low)
    n_distinct = 1 + np.count_nonzero(np.diff(sample))
    min_gap = _TIE * sample.std() * (high - low)

    for count in range(min(n_knots, len(ordered)), 2, -1):
        knots = (
            _quantiles(ordered, count) if method == "quantile" else np.linspace(low, high, count)
        )
        knots = _merge_ties(knots, min_gap)
        if 2 < len(knots) <= n_distinct and _well_conditioned(sample, (knots - low) / (high - low)):
            return knots
    return np.array([low, high])


def ls_basis(x: ArrayLike, knots: ArrayLike, extrapolation: str = "linear") -> NDArray[np.float64]:
    """Evaluate the basis Z = Z* inv(Delta) at `x`, shape (n,), giving shape (n, K - 1).

    `Z @ beta` is the natural cubic spline whose values at the K increasing knots sum to zero and
    whose chord slopes d_2, ..., d_K between neighbouring knots satisfy

        beta = (d_2, d_4 - d_3, ..., d_K - d_(K-1), d_K).

    The columns are in the units of x, and are not centred over the rows.
    """
    check_option("extrapolation", extrapolation, EXTRAPOLATIONS)
    x = np.asarray(x, dtype=np.float64)
    knots = np.asarray(knots, dtype=np.float64)
    if len(knots) == 1:
        return np.empty((len(x), 0))
    low, high = knots[0], knots[-1]
    if extrapolation == "constant":
        x = np.clip(x, low, high)
    elif extrapolation == "error" and ((x < low) | (x > high)).any():
        raise ValueError(
            f"Values from {x.min()} to {x.max()} go outside the range of the knots, {low} to "
            f"{high}. Use extrapolation='linear' or 'constant' to allow that."
        )
    # On the unit interval, powers of x neither overflow nor vanish whatever the units.
    span = high - low
    basis = _unit_spline((knots - low) / span)((x - low) / span)
    basis *= span
    return basis


def _quantiles(ordered: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Evenly spaced quantiles as `np.quantile` defines them, without sorting again."""
    below, remainder = np.divmod(np.arange(count) * (len(ordered) - 1), count - 1)
    above = below + (remainder > 0)
    return ordered[below] + (ordered[above] - ordered[below]) * (remainder / (count - 1))


def _merge_ties(knots: NDArray[np.float64], min_gap: float) -> NDArray[np.float64]:
    """Drop inner knots that are within `min_gap` of the previous kept knot or of the last."""
    first, *inner, last = knots.tolist()
    kept = [first]
    for knot in inner:
        if knot - kept[-1] > min_gap and last - knot > min_gap:
            kept.append(knot)
    return np.array([*kept, last])


def _well_conditioned(sample: NDArray[np.float64], knots: NDArray[np.float64]) -> bool:
    """Whether the centred basis is safely of full rank; both arguments span [0, 1]."""
    block = _unit_spline(knots)(sample)
    block -= block.mean(axis=0)
    singular = np.linalg.svd(block, compute_uv=False)
    return bool(singular[0] < _CONDITION_PER_SQUARED_KNOT * len(knots) ** 2 * singular[-1])


def _unit_spline(knots: NDArray[np.float64]) -> PPoly:
    """All K - 1 basis functions for knots that span [0, 1], continued linearly outside."""
    n_knots = len(knots)
    width = np.diff(knots)[:, None]

    # inv(Delta) in closed form: chord[k, m] is the slope of function m over interval k. The first
    # slope is free; each later one is the last slope less the changes that follow it.
    chord = -np.triu(np.ones((n_knots - 1, n_knots - 1)))
    chord[:, -1] = 1.0
    chord[0] = 0.0
    chord[0, 0] = 1.0
    value = np.zeros((n_knots, n_knots - 1))
    np.cumsum(width * chord, axis=0, out=value[1:])
    value -= value.mean(axis=0)

    # A s = C g: the second derivative is continuous at inner knots and zero at the ends. The
    # paper prints C without its factor 3, and with the two weights swapped.
    left = np.concatenate(([0.0], width[1:, 0] / (width[:-1, 0] + width[1:, 0]), [1.0]))
    right = 1.0 - left
    lhs = 2.0 * np.eye(n_knots) + np.diag(left[1:], -1) + np.diag(right[:-1], 1)
    rhs = np.zeros_like(value)
    rhs[1:] += left[1:, None] * chord
    rhs[:-1] += right[:-1, None] * chord
    slope = np.linalg.solve(lhs, 3.0 * rhs)

    # Highest power first. The two outer pieces are straight, and PPoly extends them for ever.
    coef = np.zeros((4, n_knots + 1, n_knots - 1))
    coef[0, 1:-1] = (slope[:-1] + slope[1:] - 2.0 * chord) / width**2
    coef[1, 1:-1] = (3.0 * chord - 2.0 * slope[:-1] - slope[1:]) / width
    coef[2, 0], coef[2, 1:] = slope[0], slope
    coef[3, 0], coef[3, 1:] = value[0] - slope[0], value
    return PPoly.construct_fast(coef, np.concatenate(([-1.0], knots, [2.0])))
