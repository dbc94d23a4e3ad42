"""The Lancaster-Salkauskas natural cubic spline basis (appendix A.6)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from .._input.validation import check_option

EXTRAPOLATIONS = ("linear", "constant", "error")


class Spline(NamedTuple):
    """The knots of one feature's spline.

    A cubic that had to reach a far value, such as a -9999 for "missing", could not follow the other
    values. So the outermost knots may be *far knots*, which straight lines join to the cubic part.
    Each has a column of its own: a ramp that rises by the width of the cubic part.
    """

    knots: np.ndarray  # (n_knots,) increasing
    n_below: int = 0  # how many of the first knots are far
    n_above: int = 0  # how many of the last knots are far

    def basis(self, x: ArrayLike, extrapolation: str = "linear") -> NDArray[np.float64]:
        """Evaluate the n_knots - 1 columns at `x`, shape (n,)."""
        knots, n_below, n_above = self
        if not (n_below or n_above):
            return ls_basis(x, knots, extrapolation)
        x = _within(x, knots, extrapolation)
        cubic_knots = knots[n_below : knots.size - n_above]
        # The cubic part stays level on a side where ramps take over.
        low = cubic_knots[0] if n_below else -np.inf
        high = cubic_knots[-1] if n_above else np.inf
        cubic = ls_basis(np.clip(x, low, high), cubic_knots)
        # Every ramp is 0 over the cubic part, so those below it rise from -height.
        height = cubic_knots[-1] - cubic_knots[0]
        n_intervals = knots.size - 1
        below = [(self._ramp(x, k) - 1.0) * height for k in range(n_below)]
        above = [self._ramp(x, k) * height for k in range(n_intervals - n_above, n_intervals)]
        return np.column_stack([*below, cubic, *above])

    def _ramp(self, x: np.ndarray, k: int) -> np.ndarray:
        """Rise from 0 at knot k to 1 at knot k + 1. Only past an outermost knot does it go on."""
        knots = self.knots
        low = -np.inf if k == 0 else 0.0
        high = np.inf if k == knots.size - 2 else 1.0
        return np.clip((x - knots[k]) / (knots[k + 1] - knots[k]), low, high)


def keep_splines(estimator: Any, splines: list[Spline]) -> None:
    """Store each feature's spline on an estimator, as plain arrays."""
    estimator.knots_ = [spline.knots for spline in splines]
    n_far_knots = [(spline.n_below, spline.n_above) for spline in splines]
    estimator._n_far_knots_ = np.array(n_far_knots, dtype=np.int64)


def spline_of(estimator: Any, feature: int) -> Spline:
    """Return a spline that ``keep_splines`` stored. Older models have no far knots."""
    knots = estimator.knots_[feature]
    n_far_knots = getattr(estimator, "_n_far_knots_", None)
    if n_far_knots is None:
        return Spline(knots)
    n_below, n_above = n_far_knots[feature].tolist()
    return Spline(knots, n_below, n_above)


def ls_basis(x: ArrayLike, knots: ArrayLike, extrapolation: str = "linear") -> NDArray[np.float64]:
    """Evaluate the basis Z = Z* inv(Delta) at `x`, shape (n,), giving shape (n, K - 1).

    `Z @ beta` is the natural cubic spline whose values at the K increasing knots sum to zero and
    whose chord slopes d_2, ..., d_K between neighbouring knots satisfy

        beta = (d_2, d_4 - d_3, ..., d_K - d_(K-1), d_K).

    The columns are in the units of x, and are not centred over the rows.
    """
    knots = np.asarray(knots, dtype=np.float64)
    x = _within(x, knots, extrapolation)
    if len(knots) == 1:
        return np.empty((len(x), 0))
    low, high = knots[0], knots[-1]
    # On the unit interval, powers of x neither overflow nor vanish whatever the units.
    span = high - low
    basis = unit_spline((knots - low) / span)((x - low) / span)
    basis *= span
    return basis


def _within(x: ArrayLike, knots: np.ndarray, extrapolation: str) -> NDArray[np.float64]:
    """Return x as floats, held within the knots or refused if the extrapolation says so."""
    check_option("extrapolation", extrapolation, EXTRAPOLATIONS)
    x = np.asarray(x, dtype=np.float64)
    low, high = knots[0], knots[-1]
    if extrapolation == "error" and low < high and ((x < low) | (x > high)).any():
        raise ValueError(
            f"Values from {x.min()} to {x.max()} go outside the range of the knots, {low} to "
            f"{high}. Use extrapolation='linear' or 'constant' to allow that."
        )
    return np.clip(x, low, high) if extrapolation == "constant" else x


def unit_spline(knots: NDArray[np.float64]) -> PPoly:
    """Return the K - 1 basis functions for K knots that span [0, 1], continued linearly outside.

    Each function is found from its chord slopes, which give its values at the knots. Those give
    its slopes at the knots, and values and slopes together fix each cubic piece (Hermite form).
    """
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

    # The slopes s at the knots follow from the values g by the paper's A s = C g, which makes the
    # second derivative continuous at inner knots and zero at the ends. The paper prints C without
    # its factor 3, and with the two weights swapped.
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
    coef[2, 1:] = slope
    coef[3, 1:] = value
    coef[2, 0] = slope[0]
    coef[3, 0] = value[0] - slope[0]  # The first piece starts at -1.
    return PPoly.construct_fast(coef, np.concatenate(([-1.0], knots, [2.0])))
