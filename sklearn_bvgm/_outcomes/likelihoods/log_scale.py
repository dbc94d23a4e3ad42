"""The likelihood of the spread g, given the mean and the parameters of ``scaled_noise``.

Row i has the scale ``sigma * exp(g_i)``. The columns of g are centred and it has no intercept, so
sigma is the scale of a typical row. Every row tells about as much of its log scale as any other, so
sigma and g are nearly independent in the posterior, and can be updated in turn.

Rows that the mean fits exactly, such as a level whose y is constant, would send their scale to 0.
So the prior of g has the further factor ``exp(-floor^2 exp(-2 g_i) / 2)`` for each row, which is
counted here. Under normal noise, that adds ``(floor * sigma)^2`` to each squared residual.
"""

from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements
from ..._sampling.core.likelihood import THE_INTERCEPT, Start, Traits, log_likelihood
from .elementary import exp, log1p
from .scaled_noise import GAMMA, NORMAL, STUDENT, gamma_height, gamma_height_slope
from .student import DF, SIGMA

# Fuller models of the spread would let single rows have scales of their own.
_SEARCH_DENSITY = 0.03


class LogScale(NamedTuple):
    """The likelihood."""

    law: int
    # Each row's squared residual over sigma^2. Under the gamma law, its deviance takes that place.
    squares: np.ndarray
    weights: np.ndarray
    given: np.ndarray  # the parameters of ``ScaledNoise``
    floor: float  # about the least scale of a row, over sigma

    @property
    def traits(self) -> Traits:
        return Traits(watched=(THE_INTERCEPT,), search_density=_SEARCH_DENSITY)

    def start(self, rng: np.random.Generator) -> Start:
        return Start([])

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        df = self.given[DF]
        if self.law == GAMMA:  # It rises from 2 to 4 as the shape falls. This is within 6% of it.
            variation = self.given[SIGMA] ** 2 * np.exp(2.0 * predictor.clip(-30.0, 30.0))
            return 2.0 + 2.0 * variation / (variation + 2.5)
        return np.full(predictor.size, 2.0 if self.law == NORMAL else 2.0 * df / (df + 3.0))


@implements(log_likelihood, LogScale)
def _log_likelihood(
    spread: LogScale, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    squares, least = spread.squares, spread.floor * spread.floor
    if spread.law == NORMAL:
        for i in range(squares.size):
            square = (squares[i] + least) * exp(-2.0 * eta[i])
            scores[i] = square - 1.0
            eta[i] = -eta[i] - 0.5 * square
    elif spread.law == STUDENT:
        df = spread.given[DF]
        for i in range(squares.size):
            precision = exp(-2.0 * eta[i])
            square = min(squares[i] * precision / df, 1e300)
            scores[i] = (df + 1.0) * square / (1.0 + square) - 1.0 + least * precision
            eta[i] = -eta[i] - 0.5 * ((df + 1.0) * log1p(square) + least * precision)
    else:
        common = 1.0 / (spread.given[SIGMA] * spread.given[SIGMA])
        for i in range(squares.size):
            precision = exp(-2.0 * eta[i])
            shape, square = common * precision, (squares[i] + least) * precision
            scores[i] = square - 2.0 * shape * gamma_height_slope(shape)
            eta[i] = gamma_height(shape) - 0.5 * square
    return dot(eta, spread.weights, squares.size)
