"""Student's t noise, with a half-Cauchy scale and learned degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import helper, implements, signed
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    Start,
    Traits,
    dispersion,
    log_likelihood,
    step_parameters,
    update_parameters,
)
from ..._sampling.core.structures import ChainArrays, Data, Model, State
from ..._sampling.moves.parameters import slice_noise
from .elementary import log1p
from .student_escape import reclaim_rows

SIGMA, DF, NORMALISER = range(3)
# The degrees of freedom are Gamma(2, rate 0.1), after Juarez and Steel (2010), and at least 1.
DF_RATE = 0.1


class StudentNoise(NamedTuple):
    """The likelihood."""

    y: np.ndarray
    weights: np.ndarray
    total: float

    @property
    def traits(self) -> Traits:
        return Traits(noise_scale=SIGMA, escape=self._escape)

    def _escape(self, data: Data, state: State) -> None:
        reclaim_rows(data, state, state.parameters[SIGMA], state.parameters[DF])

    def start(self, rng: np.random.Generator) -> Start:
        return Start([rng.uniform(0.5, 1.0), rng.uniform(3.0, 10.0), 0.0])

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return row_weights((self.y - predictor) / parameters[SIGMA], parameters[DF])


def row_weights(standardised: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """Return the mean of the gamma variable by which a row's normal precision is multiplied."""
    return (df + 1.0) / (df + standardised**2)


@implements(log_likelihood, StudentNoise)
def _log_likelihood(
    noise: StudentNoise, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    df, y = parameters[DF], noise.y
    inverse = 1.0 / (df * parameters[SIGMA] * parameters[SIGMA])
    for i in range(y.size):
        residual = y[i] - eta[i]
        square = residual * residual * inverse
        scores[i] = (df + 1.0) * inverse * residual / (1.0 + square)
        eta[i] = -0.5 * (df + 1.0) * log1p(square)
    return parameters[NORMALISER] + dot(eta, noise.weights, y.size)


@helper
def step_sigma_or_df(parameters: np.ndarray, coordinate: int, step: float) -> None:
    """Move log sigma, or log df at a fixed ``sigma (1 + 1 / df)``, which is orthogonal to it."""
    old = parameters[DF]
    if coordinate == DF:
        parameters[DF] = old * math.exp(step)
        parameters[SIGMA] *= (1.0 + 1.0 / old) / (1.0 + 1.0 / parameters[DF])
    else:
        parameters[SIGMA] *= math.exp(step)


@helper
def student_height(df: float) -> float:
    """Return the log density of the standard t law at 0."""
    return math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) - 0.5 * math.log(math.pi * df)


@implements(step_parameters, StudentNoise)
def _step_parameters(
    noise: StudentNoise, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    step_sigma_or_df(parameters, coordinate, step)
    sigma, df = parameters[SIGMA], parameters[DF]
    parameters[NORMALISER] = noise.total * (student_height(df) - math.log(sigma))
    if df < 1.0 or sigma < LEAST_SIGMA:
        return -math.inf
    return math.log(df * df * sigma / (1.0 + sigma * sigma)) - DF_RATE * df


@implements(dispersion, StudentNoise)
def _dispersion(noise: StudentNoise, parameters: np.ndarray, weights: np.ndarray) -> float:
    df = parameters[DF]
    return parameters[SIGMA] * parameters[SIGMA] * (df + 3.0) / (df + 1.0)


@implements(update_parameters, StudentNoise)
def _update_parameters(noise: StudentNoise, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(2))
