"""Normal noise, whose sd has a half-Cauchy prior."""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements, signed
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    Form,
    Start,
    Traits,
    dispersion,
    draw_variance,
    log_likelihood,
    step_parameters,
    update_parameters,
)
from ..._sampling.core.structures import VARIANCE, ChainArrays, Model, State
from ..._sampling.core.variates import gamma, uniform
from ..._sampling.moves.parameters import slice_noise

SIGMA = 0


class NormalNoise(NamedTuple):
    """The likelihood. With ``fixed``, sigma is held at the sd of y."""

    fixed: bool = False

    @property
    def traits(self) -> Traits:
        return Traits(Form.NORMAL, noise_scale=None if self.fixed else SIGMA)

    def start(self, rng: np.random.Generator) -> Start:
        variance = 1.0 if self.fixed else rng.uniform(0.3, 1.0)
        return Start([math.sqrt(variance)], variance=variance)


@implements(draw_variance, NormalNoise)
def _draw_variance(
    likelihood: NormalNoise, state: State, rss: float, dof: float, stream: np.ndarray
) -> None:
    if not likelihood.fixed:
        # A half-Cauchy sigma is an inverse gamma variance whose own scale is gamma distributed.
        scale = -math.log(uniform(stream)) / (1.0 + 1.0 / state.values[VARIANCE])
        state.values[VARIANCE] = (0.5 * rss + scale) / gamma(0.5 * (dof + 1.0), stream)
        state.parameters[SIGMA] = math.sqrt(state.values[VARIANCE])


class NormalRows(NamedTuple):
    """The same likelihood row by row. It lets the Newton moves be held against exact answers."""

    y: np.ndarray
    weights: np.ndarray
    total: float

    @property
    def traits(self) -> Traits:
        return Traits(noise_scale=SIGMA)

    def start(self, rng: np.random.Generator) -> Start:
        return Start([rng.uniform(0.5, 1.0)])

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.ones(predictor.size)


@implements(log_likelihood, NormalRows)
def _log_likelihood(
    noise: NormalRows, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    y, precision = noise.y, parameters[SIGMA] ** -2
    for i in range(y.size):
        residual = y[i] - eta[i]
        scores[i] = precision * residual
        eta[i] = -0.5 * precision * residual * residual
    return dot(eta, noise.weights, y.size) - noise.total * math.log(parameters[SIGMA])


@implements(step_parameters, NormalRows)
def _step_parameters(
    noise: NormalRows, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    sigma = parameters[SIGMA] = parameters[SIGMA] * math.exp(step)
    return math.log(sigma / (1.0 + sigma * sigma)) if sigma >= LEAST_SIGMA else -math.inf


@implements(dispersion, NormalRows)
def _dispersion(noise: NormalRows, parameters: np.ndarray, weights: np.ndarray) -> float:
    return parameters[SIGMA] * parameters[SIGMA]


@implements(update_parameters, NormalRows)
def _update_parameters(noise: NormalRows, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(1))
