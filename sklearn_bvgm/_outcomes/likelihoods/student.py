"""Student's t noise, with a half-Cauchy scale and learned degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    log_likelihood,
    shift_noise,
    working_variance,
)
from ..._sampling.core.structures import PARAMETERS, State
from .elementary import log1p

SIGMA, DF, NORMALISER = range(PARAMETERS, PARAMETERS + 3)
# The degrees of freedom are Gamma(2, rate 0.1), after Juarez and Steel (2010), and at least 1.
_DF_RATE = 0.1


class StudentNoise(NamedTuple):
    """The likelihood."""

    y: np.ndarray
    weights: np.ndarray
    total: float
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 2
    conjugate: bool = False
    has_sigma: bool = True

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[SIGMA], values[DF] = rng.uniform(0.5, 1.0), rng.uniform(3.0, 10.0)

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return row_weights((self.y - predictor) / values[SIGMA], values[DF])


def row_weights(standardised: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """Return the mean of the gamma variable by which a row's normal precision is multiplied."""
    return (df + 1.0) / (df + standardised**2)


@implements(log_likelihood, StudentNoise)
def _log_likelihood(
    noise: StudentNoise, state: State, eta: np.ndarray, slopes: np.ndarray
) -> float:
    df, y = state.values[DF], noise.y
    inverse = 1.0 / (df * state.values[SIGMA] * state.values[SIGMA])
    for i in range(y.size):
        residual = y[i] - eta[i]
        square = residual * residual * inverse
        slopes[i] = (df + 1.0) * inverse * residual / (1.0 + square)
        eta[i] = -0.5 * (df + 1.0) * log1p(square)
    return state.values[NORMALISER] + dot(eta, noise.weights, y.size)


@implements(shift_noise, StudentNoise)
def _shift_noise(noise: StudentNoise, state: State, parameter: int, step: float) -> float:
    old = state.values[DF]
    df = old * math.exp(step * parameter)
    # sigma (1 + 1 / df) is orthogonal to df, so it is what a step in df holds fixed.
    factor = (1.0 + 1.0 / old) / (1.0 + 1.0 / df) if parameter else math.exp(step)
    sigma = state.values[SIGMA] * factor
    state.values[SIGMA], state.values[DF] = sigma, df
    height = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) - 0.5 * math.log(math.pi * df)
    state.values[NORMALISER] = noise.total * (height - math.log(sigma))
    if df < 1.0 or sigma < LEAST_SIGMA:
        return -math.inf
    return math.log(df * df * sigma / (1.0 + sigma * sigma)) - _DF_RATE * df


@implements(working_variance, StudentNoise)
def _working_variance(noise: StudentNoise, state: State, weights: np.ndarray) -> float:
    df = state.values[DF]
    return state.values[SIGMA] * state.values[SIGMA] * (df + 3.0) / (df + 1.0)
