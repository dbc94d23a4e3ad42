"""The nonlinear terms of one feature: its whole spline, or what the spline adds to its line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from .._input.tails import range_of_counted
from .._sampling.core.coded import CodedBlock
from .coding import Coder, tabulated
from .kinds import CURVE
from .spline_basis import Spline
from .term import Term

_LEAST_SD = 0.01  # the least prior sd of any of a curve's functions, relative to the largest
_GRID_POINTS = 128
_MOST_SDS = 3.0  # The prior's polynomials see a feature clipped at this many sds from its mean.


@dataclass
class WholeSpline(Term):
    """The paper's term: a feature's spline, with its linear part included.

    The first and last coefficients, which are the end slopes, have one prior scale. The others,
    which are changes of slope, have a second. The fields are those of ``Spline``.
    """

    name = "spline"

    knots: np.ndarray
    n_below: int
    n_above: int

    @property
    def width(self) -> int:
        return self.knots.size - 1

    @property
    def components(self) -> np.ndarray:
        inner = np.arange(self.width)
        return ((inner > 0) & (inner < self.width - 1)).astype(np.int64)

    def coded(self, coder: Coder) -> CodedBlock | None:
        """Its line is part of it, and lines are never rounded."""
        coding = coder.of_features(self.features)
        return None if coding is None or coding.is_rounded else tabulated(self, coding)

    def expand(self, X: Any) -> np.ndarray:
        return Spline(self.knots, self.n_below, self.n_above).basis(X[:, self.features[0]])


@dataclass
class Curve(Term):
    """The nonlinear part of a feature's spline: what it adds to the feature's line.

    Its prior is that of a sum of Legendre polynomials, the k-th with an sd of 1 / k^2, as closely
    as the spline can follow them. Their argument is halfway between the feature's value and its
    rank, so that a skewed feature can bend both where its rows lie and in its tail. A *rough* curve
    has sds that fall as 1 / k, like those of a random walk.

    The basis is the spline's basis times ``mix``, which is chosen so that independent coefficients
    of equal variance give that prior. The knots are those of ``Spline``.

    Far beyond the outer knots only the line goes on. The slope at an edge rests on few rows, and
    carrying it on would take a passing bend for a trend. So it goes on only for the length of the
    column's tail, where new values fall by chance, and the curve is held from there.
    The bends of a date pass, as a busy season does, so its curve *fades*: a month after the last
    date, it has its mean over the last month.
    """

    name = "curve"
    kind = CURVE

    knots: np.ndarray
    n_below: int
    n_above: int
    mix: np.ndarray  # (n_knots - 1, width) from the spline's basis to the effects
    # The two values from which it is held. Formats 1 to 3 have none, and go straight on.
    reach: np.ndarray | None = None
    fades: bool = False

    @classmethod
    def of(
        cls,
        feature: int,
        spline: Spline,
        x: np.ndarray,
        weights: np.ndarray,
        is_date: bool = False,
        is_rough: bool = False,
    ) -> "Curve":
        """Return the curve that is orthogonal to the line over the values x, which have no NaN."""
        x, value_of_row = np.unique(x, return_inverse=True)
        counts = np.bincount(value_of_row, weights)
        shares = counts / weights.sum()
        span = spline.knots[-1] - spline.knots[0]
        line = (x - shares @ x) / span
        basis = spline.basis(x) / span
        basis -= shares @ basis

        # basis @ v is orthogonal to the line if v is in the null space of line' W basis, where W
        # holds the shares. That is one row, so all right singular vectors but the first span it.
        _, _, right_vectors = np.linalg.svd((line * shares) @ basis[None])
        null_space = right_vectors[1:].T
        basis = basis @ null_space

        # basis @ whiten is orthonormal under W.
        spectrum, axes = np.linalg.eigh((basis.T * shares) @ basis)
        whiten = axes / np.sqrt(np.maximum(spectrum, 1e-14 * spectrum[-1]))

        # Project the polynomials on that basis, and take the principal axes of their covariance.
        polynomials = _prior_polynomials(x, line, shares, spline.knots.size - 1, is_rough)
        projections = whiten.T @ (basis.T * shares) @ polynomials
        variances, prior_axes = np.linalg.eigh(projections @ projections.T)
        sds = np.sqrt(variances.clip(0.0) + _LEAST_SD**2 * max(variances[-1], 1e-6))
        mix = null_space @ whiten @ prior_axes * (sds / span)
        reach = spline.knots[[0, -1]]
        if not is_date:
            reach = reach + [-1, 1] * range_of_counted(x, counts).tail_lengths
        return cls(np.array([feature]), *spline, mix, reach, fades=is_date)

    @property
    def width(self) -> int:
        return self.mix.shape[1]

    def coded(self, coder: Coder) -> CodedBlock | None:
        return tabulated(self, coder.of_features(self.features))

    def expand(self, X: Any) -> np.ndarray:
        x = X[:, self.features[0]]
        basis = self._at(x)
        if self.fades:
            for edge, other_end in (self.knots[[0, -1]], self.knots[[-1, 0]]):
                distances = (edge - x) / (other_end - edge)  # in ranges, and positive beyond it
                if (is_beyond := distances > 0).any():
                    basis[is_beyond] = self._mean_near(edge, other_end, distances[is_beyond])
        return basis

    def _mean_near(self, edge: float, other_end: float, shares: np.ndarray) -> np.ndarray:
        """Return the mean of the basis over these shares of the range, next to one edge."""
        grid = np.linspace(0.0, 1.0, _GRID_POINTS)
        sums = np.cumsum(self._at(edge + grid * (other_end - edge)), axis=0)
        means = sums.T / np.arange(1, grid.size + 1)
        return np.column_stack([np.interp(shares, grid, own) for own in means])

    def _at(self, x: np.ndarray) -> np.ndarray:
        spline = Spline(self.knots, self.n_below, self.n_above)
        return spline.basis(x if self.reach is None else np.clip(x, *self.reach)) @ self.mix

    def drift(self, X: Any, coef: np.ndarray) -> np.ndarray | float:
        """Return the root mean square change of the curve over the distance that a row lies out."""
        x = X[:, self.features[0]]
        distances = np.fmax(np.fmax(self.knots[0] - x, x - self.knots[-1]), 0.0)
        if self.reach is None or not (distances.any() and coef.any()):
            return 0.0
        grid = np.linspace(self.knots[self.n_below], self.knots[-1 - self.n_above], _GRID_POINTS)
        curve, lags = self._at(grid) @ coef, np.arange(_GRID_POINTS // 2 + 1)
        size = np.abs(curve).max() or 1.0  # Squares in y's own units could overflow.
        changes = [(curve[lag:] - curve[: curve.size - lag]) / size for lag in lags]
        variogram = np.maximum.accumulate([np.mean(change**2) for change in changes])
        return size * np.interp(distances, grid[lags] - grid[0], np.sqrt(variogram))


def _prior_polynomials(
    x: np.ndarray, line: np.ndarray, shares: np.ndarray, max_degree: int, is_rough: bool
) -> np.ndarray:
    """Return the Legendre polynomials times their prior sds, of shape (n_rows, max_degree).

    ``line`` is x centred, in any unit. Degree k has the sd 1 / k^2, or 1 / (2 k) if the curve is
    rough. Degree 1 has the sd of degree 2.
    """
    degrees = np.arange(1, max_degree + 1)
    clipped = np.clip(line / np.sqrt(shares @ line**2), -_MOST_SDS, _MOST_SDS)
    # The scaled value and the rank each lie in [0, 1], so the position lies in [-1, 1].
    position = (clipped - clipped.min()) / np.ptp(clipped) + ranks(x, shares) - 1.0
    normalised = legvander(position, degrees[-1])[:, 1:] * np.sqrt(2 * degrees + 1)
    return normalised / degrees.clip(2) / (2 if is_rough else degrees.clip(2))


def ranks(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return weighted mid-ranks: the share of the rows below each value, plus half of the ties."""
    _, value_of_row = np.unique(x, return_inverse=True)
    share_of_value = np.bincount(value_of_row, shares)
    return (np.cumsum(share_of_value) - share_of_value / 2)[value_of_row]
