"""Normal noise plus a small effect of every column (Zhou, Carbonetto and Stephens 2013).

The small effects u ~ N(0, h sigma^2 I) are integrated out. In the eigenbasis of XX' the rows are
then independent, with variances sigma^2 (1 + h d) for the eigenvalues d.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import helper, implements
from ..._sampling.core.likelihood import (
    LEAST_SIGMA,
    log_likelihood,
    shift_noise,
    working_variance,
)
from ..._sampling.core.structures import PARAMETERS, State

SIGMA, LOG_RATIO, NORMALISER = range(PARAMETERS, PARAMETERS + 3)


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
    intercept: bool = False
    quadratic: bool = True
    n_parameters: int = 2
    conjugate: bool = False
    has_sigma: bool = False  # Sigma alone does not tell how much the included features explain.

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[LOG_RATIO] = rng.uniform(-0.5, 1.0)
        total = 1.0 if self.fixed else rng.uniform(0.6, 1.0)
        values[SIGMA] = total * math.exp(-0.5 * max(values[LOG_RATIO], 0.0))

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 1.0 / (1.0 + self.ratios(values[LOG_RATIO]) * self.spectrum)

    def ratios(self, log_ratio: np.ndarray) -> np.ndarray:
        """Return h for draws of x."""
        return self.unit * np.expm1(np.maximum(log_ratio, 0.0))


@helper
def _ratio(noise: RotatedNoise, state: State) -> float:
    return noise.unit * math.expm1(max(state.values[LOG_RATIO], 0.0))


@implements(log_likelihood, RotatedNoise)
def _log_likelihood(
    noise: RotatedNoise, state: State, eta: np.ndarray, slopes: np.ndarray
) -> float:
    y, spectrum, h = noise.y, noise.spectrum, _ratio(noise, state)
    precision = 1.0 / (state.values[SIGMA] * state.values[SIGMA])
    for i in range(y.size):
        eta[i] = y[i] - eta[i]
        slopes[i] = precision * eta[i] / (1.0 + h * spectrum[i])
    return state.values[NORMALISER] - 0.5 * dot(eta, slopes, y.size)


@helper
def _log_determinant(noise: RotatedNoise, state: State) -> float:
    h, log_det, product = _ratio(noise, state), 0.0, 1.0
    for i in range(noise.y.size if h > 0.0 else 0):
        product *= 1.0 + h * noise.spectrum[i]
        if product > 1e100:
            log_det, product = log_det + math.log(product), 1.0
    return log_det + math.log(product)


@implements(shift_noise, RotatedNoise)
def _shift_noise(noise: RotatedNoise, state: State, parameter: int, step: float) -> float:
    old, log_det, log_factor = state.values[LOG_RATIO], _log_determinant(noise, state), step
    x = state.values[LOG_RATIO] = old + step * (parameter or noise.fixed)
    if x != old:
        # A step in x holds the geometric mean of the rows' variances, which the data know best.
        before, log_det = log_det, _log_determinant(noise, state)
        log_factor = 0.5 * (before - log_det) / noise.dof
        if noise.fixed:
            log_factor = 0.5 * (max(old, 0.0) - max(x, 0.0))
    sigma = state.values[SIGMA] = state.values[SIGMA] * math.exp(log_factor)
    state.values[NORMALISER] = -noise.dof * math.log(sigma) - 0.5 * log_det
    if sigma < LEAST_SIGMA:
        return -math.inf
    return -abs(x) + (0.0 if noise.fixed else math.log(sigma / (1.0 + sigma * sigma)))


@implements(working_variance, RotatedNoise)
def _working_variance(noise: RotatedNoise, state: State, weights: np.ndarray) -> float:
    h = _ratio(noise, state)
    for i in range(noise.y.size):
        weights[i] = 1.0 / (1.0 + h * noise.spectrum[i])
    return state.values[SIGMA] * state.values[SIGMA]
