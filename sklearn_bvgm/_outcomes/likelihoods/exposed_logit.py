"""Whether a count is above zero, where the rows differ in their exposure t.

    odds = t^power * exp(eta),     power ~ Normal(1, 1)

The power is near 1 if zeros come from too short a look at a rare event, and near 0 if they come
from rows that never have the event. Which of these holds is seldom known, so it is learned.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements, signed
from ..._sampling.core.likelihood import (
    THE_INTERCEPT,
    Start,
    Traits,
    log_likelihood,
    step_parameters,
    update_parameters,
)
from ..._sampling.core.structures import ChainArrays, Model
from ..._sampling.moves.parameters import slice_noise
from .elementary import exp, log1p
from .logit import SEARCH_DENSITY, SUREST

POWER = 0


class ExposedBernoulli(NamedTuple):
    """The likelihood."""

    signs: np.ndarray  # 1 above zero, -1 at zero
    weights: np.ndarray
    log_exposures: np.ndarray  # centred, so that the power and the intercept hardly correlate
    centre: float  # what was taken from them
    null_intercept: float  # the log odds with no feature in

    @property
    def traits(self) -> Traits:
        return Traits(watched=(THE_INTERCEPT, POWER), search_density=SEARCH_DENSITY)

    def start(self, rng: np.random.Generator) -> Start:
        return Start([rng.uniform(0.0, 1.0)], self.null_intercept)

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        log_odds = predictor + parameters[POWER] * self.log_exposures
        tail = np.exp(-np.minimum(np.abs(log_odds), SUREST))
        return tail / (1.0 + tail) ** 2


@implements(log_likelihood, ExposedBernoulli)
def _log_likelihood(
    labels: ExposedBernoulli, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    signs, log_exposures, power = labels.signs, labels.log_exposures, parameters[POWER]
    for i in range(signs.size):
        margin = signs[i] * (eta[i] + power * log_exposures[i])
        tail = exp(-abs(margin))
        scores[i] = signs[i] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)
        eta[i] = (0.0 if margin > 0.0 else margin) - log1p(tail)
    return dot(eta, labels.weights, signs.size)


@implements(step_parameters, ExposedBernoulli)
def _step_parameters(
    labels: ExposedBernoulli, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    parameters[POWER] += step
    return -0.5 * math.pow(parameters[POWER] - 1.0, 2.0)


@implements(update_parameters, ExposedBernoulli)
def _update_parameters(labels: ExposedBernoulli, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(1))
