"""The Lancaster-Salkauskas natural cubic spline basis (appendix A.6)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from .._input.validation import check_option

EXTRAPOLATIONS = ("linear", "constant", "error")


class Spline(NamedTuple):
    """One feature's knots. The curve is cubic but for its far knots, which straight lines join.

    A cubic that had to reach a far value, such as a -9999 for "missing", could not follow the
    others. So each far knot gets a column of its own, a ramp as high as the cubic part is wide.
    """

    knots: np.ndarray  # (n_knots,) increasing
    n_below: int = 0  # how many of the first knots are far
    n_above: int = 0  # and of the last

    def basis(self, x: ArrayLike, extrapolation: str = "linear") -> NDArray[np.float64]:
        """Evaluate the n_knots - 1 columns at `x`, shape (n,)."""
        knots, n_below, n_above = self
        if not (n_below or n_above):
            return ls_basis(x, knots, extrapolation)
        x = _within(x, knots, extrapolation)
        cubic = knots[n_below : knots.size - n_above]
        inner = np.clip(x, cubic[0] if n_below else -np.inf, cubic[-1] if n_above else np.inf)
        ramps = []
        for k in (*range(n_below), *range(knots.size - 1 - n_above, knots.size - 1)):
            # The outermost ramps go on for ever, and each is 0 over the cubic part.
            low, high = -np.inf if k == 0 else 0.0, np.inf if k == knots.size - 2 else 1.0
            rise = np.clip((x - knots[k]) / (knots[k + 1] - knots[k]), low, high)
            ramps.append((rise - (k < n_below)) * (cubic[-1] - cubic[0]))
        return np.column_stack([*ramps[:n_below], ls_basis(inner, cubic), *ramps[n_below:]])


def keep_splines(estimator: Any, splines: list[Spline]) -> None:
    """Store each feature's spline on an estimator, as plain arrays."""
    estimator.knots_ = [spline.knots for spline in splines]
    estimator._n_far_knots_ = np.array([spline[1:] for spline in splines], dtype=np.int64)


def spline_of(estimator: Any, feature: int) -> Spline:
    """Return a spline that ``keep_splines`` stored. Older models have no far knots."""
    far = getattr(estimator, "_n_far_knots_", None)
    return Spline(estimator.knots_[feature], *(() if far is None else far[feature].tolist()))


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
    x, low, high = np.asarray(x, dtype=np.float64), knots[0], knots[-1]
    if extrapolation == "error" and low < high and ((x < low) | (x > high)).any():
        raise ValueError(
            f"Values from {x.min()} to {x.max()} go outside the range of the knots, {low} to "
            f"{high}. Use extrapolation='linear' or 'constant' to allow that."
        )
    return np.clip(x, low, high) if extrapolation == "constant" else x


def unit_spline(knots: NDArray[np.float64]) -> PPoly:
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
