"""Normal noise, whose sd has a half-Cauchy prior."""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    draw_sigma,
    log_likelihood,
    shift_noise,
    working_variance,
)
from ..._sampling.core.structures import PARAMETERS, VARIANCE, State
from ..._sampling.core.variates import gamma, uniform

SIGMA = PARAMETERS


class NormalNoise(NamedTuple):
    """The likelihood. With ``fixed``, sigma is held at the sd of y."""

    fixed: bool = False
    n_parameters: int = 1

    @property
    def conjugate(self) -> bool:
        return True

    @property
    def has_sigma(self) -> bool:
        return not self.fixed

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[VARIANCE] = 1.0 if self.fixed else rng.uniform(0.3, 1.0)
        values[SIGMA] = math.sqrt(values[VARIANCE])


@implements(draw_sigma, NormalNoise)
def _draw_sigma(
    likelihood: NormalNoise, state: State, rss: float, dof: float, stream: np.ndarray
) -> None:
    if not likelihood.fixed:
        # A half-Cauchy sigma is an inverse gamma variance whose own scale is gamma distributed.
        scale = -math.log(uniform(stream)) / (1.0 + 1.0 / state.values[VARIANCE])
        state.values[VARIANCE] = (0.5 * rss + scale) / gamma(0.5 * (dof + 1.0), stream)
        state.values[SIGMA] = math.sqrt(state.values[VARIANCE])


class NormalRows(NamedTuple):
    """The same likelihood row by row, as terms of many levels need it."""

    y: np.ndarray
    weights: np.ndarray
    total: float
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 1
    conjugate: bool = False
    has_sigma: bool = True

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[SIGMA] = rng.uniform(0.5, 1.0)

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.ones(predictor.size)


@implements(log_likelihood, NormalRows)
def _log_likelihood(noise: NormalRows, state: State, eta: np.ndarray, slopes: np.ndarray) -> float:
    y, precision = noise.y, state.values[SIGMA] ** -2
    for i in range(y.size):
        residual = y[i] - eta[i]
        slopes[i] = precision * residual
        eta[i] = -0.5 * precision * residual * residual
    return dot(eta, noise.weights, y.size) - noise.total * math.log(state.values[SIGMA])


@implements(shift_noise, NormalRows)
def _shift_noise(noise: NormalRows, state: State, parameter: int, step: float) -> float:
    sigma = state.values[SIGMA] = state.values[SIGMA] * math.exp(step)
    return math.log(sigma / (1.0 + sigma * sigma)) if sigma >= LEAST_SIGMA else -math.inf


@implements(working_variance, NormalRows)
def _working_variance(noise: NormalRows, state: State, weights: np.ndarray) -> float:
    return state.values[SIGMA] * state.values[SIGMA]
