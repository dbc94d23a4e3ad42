"""The nonlinear terms of one feature: its whole spline, or what the spline adds to its line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from .._sampling.core.coded import CodedBlock
from .coding import Coder, tabulated
from .kinds import CURVE
from .spline_basis import Spline
from .term import Term

_ROUGH_SD = 0.01  # the least prior sd of any of a curve's functions, relative to the largest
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
    rank, so that a skewed feature can bend both where its rows lie and in its tail.

    The basis is the spline's basis times ``mix``, which is chosen so that independent coefficients
    of equal variance give that prior. The other fields are those of ``Spline``.
    """

    name = "curve"
    kind = CURVE

    knots: np.ndarray
    n_below: int
    n_above: int
    mix: np.ndarray  # (n_knots - 1, width) from the spline's basis to the effects

    @classmethod
    def of(cls, feature: int, spline: Spline, x: np.ndarray, weights: np.ndarray) -> "Curve":
        """Return the curve that is orthogonal to the line over the values x, which have no NaN."""
        x, value_of_row = np.unique(x, return_inverse=True)
        shares = np.bincount(value_of_row, weights) / weights.sum()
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
        polynomials = _prior_polynomials(x, line, shares, spline.knots.size - 1)
        projections = whiten.T @ (basis.T * shares) @ polynomials
        variances, prior_axes = np.linalg.eigh(projections @ projections.T)
        sds = np.sqrt(variances.clip(0.0) + _ROUGH_SD**2 * max(variances[-1], 1e-6))
        mix = null_space @ whiten @ prior_axes * (sds / span)
        return cls(np.array([feature]), spline.knots, spline.n_below, spline.n_above, mix)

    @property
    def width(self) -> int:
        return self.mix.shape[1]

    def coded(self, coder: Coder) -> CodedBlock | None:
        return tabulated(self, coder.of_features(self.features))

    def expand(self, X: Any) -> np.ndarray:
        spline = Spline(self.knots, self.n_below, self.n_above)
        return spline.basis(X[:, self.features[0]]) @ self.mix


def _prior_polynomials(
    x: np.ndarray, line: np.ndarray, shares: np.ndarray, max_degree: int
) -> np.ndarray:
    """Return the Legendre polynomials times their prior sds, of shape (n_rows, max_degree).

    ``line`` is x centred, in any unit. Degree k has the sd 1 / k^2, but degree 1 has that of 2.
    """
    degrees = np.arange(1, max_degree + 1)
    clipped = np.clip(line / np.sqrt(shares @ line**2), -_MOST_SDS, _MOST_SDS)
    # The scaled value and the rank each lie in [0, 1], so the position lies in [-1, 1].
    position = (clipped - clipped.min()) / np.ptp(clipped) + ranks(x, shares) - 1.0
    normalised = legvander(position, degrees[-1])[:, 1:] * np.sqrt(2 * degrees + 1)
    return normalised / degrees.clip(2) ** 2


def ranks(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return weighted mid-ranks: the share of the rows below each value, plus half of the ties."""
    _, value_of_row = np.unique(x, return_inverse=True)
    share_of_value = np.bincount(value_of_row, shares)
    return (np.cumsum(share_of_value) - share_of_value / 2)[value_of_row]
