"""Normal noise plus a small effect of every column (Zhou, Carbonetto and Stephens 2013).

The small effects u ~ N(0, h sigma^2 I) are integrated out. In the eigenbasis of XX' the rows are
then independent, with variances sigma^2 (1 + h d) for the eigenvalues d.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import helper, implements, signed
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    Form,
    Start,
    Traits,
    dispersion,
    log_likelihood,
    step_parameters,
    update_collapsed_parameters,
    update_parameters,
)
from ..._sampling.core.structures import ChainArrays, Model
from ..._sampling.moves.parameters import collapsed_step, slice_noise

SIGMA, LOG_RATIO, NORMALISER = range(3)


class RotatedNoise(NamedTuple):
    """The likelihood. ``LOG_RATIO`` is a variable x that sets h.

    The background and the noise together are expected to have exp(max(x, 0)) times the variance
    of the noise. x has a Laplace prior, so h is 0 with probability 1/2, and otherwise the
    background's share of the two is uniform. With ``fixed``, their variance is that of y.
    """

    y: np.ndarray
    spectrum: np.ndarray  # d
    unit: float  # h / expm1(x)
    dof: float
    fixed: bool

    @property
    def traits(self) -> Traits:
        # It names no noise scale: sigma alone does not tell how much the included terms explain.
        return Traits(Form.QUADRATIC)

    def start(self, rng: np.random.Generator) -> Start:
        log_ratio = rng.uniform(-0.5, 1.0)
        total_sd = 1.0 if self.fixed else rng.uniform(0.6, 1.0)
        return Start([total_sd * math.exp(-0.5 * max(log_ratio, 0.0)), log_ratio, 0.0])

    def ratios(self, log_ratio: np.ndarray) -> np.ndarray:
        """Return h for draws of x."""
        return self.unit * np.expm1(np.maximum(log_ratio, 0.0))


@helper
def _ratio(noise: RotatedNoise, parameters: np.ndarray) -> float:
    return noise.unit * math.expm1(max(parameters[LOG_RATIO], 0.0))


@implements(log_likelihood, RotatedNoise)
def _log_likelihood(
    noise: RotatedNoise, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    y, spectrum, h = noise.y, noise.spectrum, _ratio(noise, parameters)
    precision = 1.0 / (parameters[SIGMA] * parameters[SIGMA])
    for i in range(y.size):
        eta[i] = y[i] - eta[i]
        scores[i] = precision * eta[i] / (1.0 + h * spectrum[i])
    return parameters[NORMALISER] - 0.5 * dot(eta, scores, y.size)


@helper
def _log_determinant(noise: RotatedNoise, parameters: np.ndarray) -> float:
    h, log_det, product = _ratio(noise, parameters), 0.0, 1.0
    for i in range(noise.y.size if h > 0.0 else 0):
        product *= 1.0 + h * noise.spectrum[i]
        if product > 1e100:
            log_det, product = log_det + math.log(product), 1.0
    return log_det + math.log(product)


@implements(step_parameters, RotatedNoise)
def _step_parameters(
    noise: RotatedNoise, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    old, log_det, log_factor = parameters[LOG_RATIO], _log_determinant(noise, parameters), step
    x = parameters[LOG_RATIO] = old + step if coordinate == LOG_RATIO or noise.fixed else old
    if x != old:
        # A step in x holds the geometric mean of the rows' variances, which the data know best.
        before, log_det = log_det, _log_determinant(noise, parameters)
        log_factor = 0.5 * (before - log_det) / noise.dof
        if noise.fixed:
            log_factor = 0.5 * (max(old, 0.0) - max(x, 0.0))
    sigma = parameters[SIGMA] = parameters[SIGMA] * math.exp(log_factor)
    parameters[NORMALISER] = -noise.dof * math.log(sigma) - 0.5 * log_det
    if sigma < LEAST_SIGMA:
        return -math.inf
    return -abs(x) + (0.0 if noise.fixed else math.log(sigma / (1.0 + sigma * sigma)))


@implements(dispersion, RotatedNoise)
def _dispersion(noise: RotatedNoise, parameters: np.ndarray, weights: np.ndarray) -> float:
    h = _ratio(noise, parameters)
    for i in range(noise.y.size):
        weights[i] = 1.0 / (1.0 + h * noise.spectrum[i])
    return parameters[SIGMA] * parameters[SIGMA]


@implements(update_parameters, RotatedNoise)
def _update_parameters(noise: RotatedNoise, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(2))


@implements(update_collapsed_parameters, RotatedNoise)
def _update_collapsed_parameters(noise: RotatedNoise, model: Model, chain: ChainArrays) -> None:
    """The background and the included terms can stand in for each other, so they move together."""
    collapsed_step(model, chain, signed(LOG_RATIO))
