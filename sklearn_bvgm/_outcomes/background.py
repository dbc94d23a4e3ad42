"""Normal noise plus a small effect of every column (Zhou, Carbonetto and Stephens 2013).

The small effects u ~ N(0, h sigma^2 I) are integrated out. In the eigenbasis of XX' the rows are
then independent, with variances sigma^2 (1 + h d) for the eigenvalues d.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.design import Design
from .._input.rotation import rotate
from .._sampling.core.columns import dot
from .._sampling.core.jit import helper, implements
from .._sampling.core.likelihood import LEAST_SIGMA, row_terms, shift_noise, working_variance
from .._sampling.core.structures import NORMALISER, SCALE, SHAPE, State
from .normal import Normal


class RotatedNoise(NamedTuple):
    """The likelihood. ``SCALE`` is sigma, and ``SHAPE`` a variable x that sets h.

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

    @property
    def conjugate(self) -> bool:
        return False

    @property
    def has_sigma(self) -> bool:
        return False  # Sigma alone does not tell how much the included features explain.

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[SHAPE] = rng.uniform(-0.5, 1.0)
        total = 1.0 if self.fixed else rng.uniform(0.6, 1.0)
        values[SCALE] = total * math.exp(-0.5 * max(values[SHAPE], 0.0))

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 1.0 / (1.0 + self.ratios(values[SHAPE]) * self.spectrum)

    def ratios(self, shape: np.ndarray) -> np.ndarray:
        """Return h for draws of x."""
        return self.unit * np.expm1(np.maximum(shape, 0.0))


@helper
def _ratio(noise: RotatedNoise, state: State) -> float:
    return noise.unit * math.expm1(max(state.values[SHAPE], 0.0))


@implements(row_terms, RotatedNoise)
def _row_terms(noise: RotatedNoise, state: State, terms: np.ndarray, slopes: np.ndarray) -> float:
    y, spectrum, h = noise.y, noise.spectrum, _ratio(noise, state)
    precision = 1.0 / (state.values[SCALE] * state.values[SCALE])
    for i in range(y.size):
        terms[i] = y[i] - terms[i]
        slopes[i] = precision * terms[i] / (1.0 + h * spectrum[i])
    return state.values[NORMALISER] - 0.5 * dot(terms, slopes, y.size)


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
    old, log_det, log_factor = state.values[SHAPE], _log_determinant(noise, state), step
    x = state.values[SHAPE] = old + step * (parameter or noise.fixed)
    if x != old:
        # A step in x holds the geometric mean of the rows' variances, which the data know best.
        before, log_det = log_det, _log_determinant(noise, state)
        log_factor = 0.5 * (before - log_det) / noise.dof
        if noise.fixed:
            log_factor = 0.5 * (max(old, 0.0) - max(x, 0.0))
    sigma = state.values[SCALE] = state.values[SCALE] * math.exp(log_factor)
    state.values[NORMALISER] = -noise.dof * math.log(sigma) - 0.5 * log_det
    if sigma < LEAST_SIGMA:
        return -math.inf
    return -abs(x) + (0.0 if noise.fixed else math.log(sigma / (1.0 + sigma * sigma)))


@implements(working_variance, RotatedNoise)
def _working_variance(noise: RotatedNoise, state: State, weights: np.ndarray) -> float:
    h = _ratio(noise, state)
    for i in range(noise.y.size):
        weights[i] = 1.0 / (1.0 + h * noise.spectrum[i])
    return state.values[SCALE] * state.values[SCALE]


class NormalWithBackground(Normal):
    """The normal outcome, sampled in the eigenbasis."""

    name = "background"

    def adapt(self, design: Design) -> Design:
        """Rotate the rows."""
        data = design.data
        if data.xty.size == 0:
            return design
        data, spectrum = rotate(data)
        noise = RotatedNoise(
            data.y, spectrum, data.total / data.xty.size, data.dof, data.likelihood.fixed
        )
        return replace(design, data=data._replace(likelihood=noise))
