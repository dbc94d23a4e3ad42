"""The terms that bend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from .._sampling.core.structures import CURVE
from .spline_basis import Spline
from .term import Term

_ROUGH_SD = 0.01  # the least prior sd of any bend, over that of the smoothest
_MOST_SDS = 3.0


@dataclass
class WholeSpline(Term):
    """The paper's term: a feature's spline, line included, with a second scale for its bends."""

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

    def expand(self, X: Any) -> np.ndarray:
        return Spline(self.knots, self.n_below, self.n_above).basis(X[:, self.features[0]])


@dataclass
class Curve(Term):
    """What a feature's spline adds to its line.

    Its prior is that of a sum of Legendre polynomials, the k-th with an sd of 1 / k^2, as closely
    as the spline can follow them. They are taken halfway between the feature's value and its rank,
    so that a skewed feature can bend both where its rows lie and in its tail.
    """

    name = "curve"
    kind = CURVE

    knots: np.ndarray
    n_below: int
    n_above: int
    mix: np.ndarray  # (n_knots - 1, width) from the spline's basis to the effects

    @classmethod
    def of(cls, feature: int, spline: Spline, x: np.ndarray, weights: np.ndarray) -> "Curve":
        """Return the curve that is orthogonal to the line over these values, which have no gaps."""
        shares, span = weights / weights.sum(), spline.knots[-1] - spline.knots[0]
        line = (x - shares @ x) / span
        basis = spline.basis(x) / span
        basis -= shares @ basis
        # A mix of the basis is orthogonal to the line if it is orthogonal to their products.
        bends = np.linalg.svd((line * shares) @ basis[None])[2][1:].T
        basis = basis @ bends
        spectrum, axes = np.linalg.eigh((basis.T * shares) @ basis)
        whiten = axes / np.sqrt(np.maximum(spectrum, 1e-14 * spectrum[-1]))
        order = np.arange(1, spline.knots.size)
        place = np.clip(line / np.sqrt(shares @ line**2), -_MOST_SDS, _MOST_SDS)
        place = (place - place.min()) / np.ptp(place) + ranks(x, shares) - 1.0
        waves = legvander(place, order[-1])[:, 1:] * np.sqrt(2 * order + 1) / order.clip(2) ** 2
        overlap = whiten.T @ (basis.T * shares) @ waves
        variances, axes = np.linalg.eigh(overlap @ overlap.T)
        sds = np.sqrt(variances.clip(0.0) + _ROUGH_SD**2 * max(variances[-1], 1e-6))
        return cls(np.array([feature]), *spline, bends @ whiten @ axes * (sds / span))

    @property
    def width(self) -> int:
        return self.mix.shape[1]

    def expand(self, X: Any) -> np.ndarray:
        spline = Spline(self.knots, self.n_below, self.n_above)
        return spline.basis(X[:, self.features[0]]) @ self.mix


def ranks(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the share of the rows that lie below each value, with half of those that tie."""
    position = np.unique(x, return_inverse=True)[1]
    own = np.bincount(position, shares)
    return (np.cumsum(own) - own / 2)[position]
