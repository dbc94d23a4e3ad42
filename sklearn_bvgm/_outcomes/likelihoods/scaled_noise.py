"""The likelihood of the mean, where row i has noise of the scale ``s_i = sigma * exp(g_i)``.

Here g is the predictor of the spread, which is given, and 0 if the model has none. With eta for the
predictor of the mean, the three laws are::

    NORMAL     y ~ Normal(eta, s^2)
    STUDENT    y ~ eta + s * t(df)
    GAMMA      y ~ Gamma with the mean exp(eta) and the shape 1 / s^2

Under the gamma law, s is the coefficient of variation. sigma has a half-Cauchy prior. The laws
share one class because each class of likelihood has the whole sampler compiled for it.
"""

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
from .elementary import exp, log1p
from .student import DF, DF_RATE, NORMALISER, SIGMA, row_weights, step_sigma_or_df, student_height
from .student_escape import reclaim_rows

NORMAL, STUDENT, GAMMA = range(3)
_LARGE_SHAPE = 8.0  # From here on, Stirling's series is correct to 1e-11.


class ScaledNoise(NamedTuple):
    """The likelihood. Its parameters are those of Student noise, and only that law reads df."""

    law: int
    y: np.ndarray  # Under the gamma law it is the log of y.
    weights: np.ndarray
    total: float
    log_scales: np.ndarray  # g
    precisions: np.ndarray  # exp(-2 g)

    @classmethod
    def even(cls, law: int, y: np.ndarray, weights: np.ndarray | None) -> "ScaledNoise":
        """Return the likelihood in which all rows have the same scale."""
        repeats = np.ones(y.size) if weights is None else weights
        return cls(law, y, repeats, float(repeats.sum()), np.zeros(y.size), np.ones(y.size))

    @property
    def traits(self) -> Traits:
        # Burn-in reads a noise scale as a share of the sd of y, which that of the gamma law is not.
        if self.law == GAMMA:
            return Traits()
        return Traits(noise_scale=SIGMA, escape=self._escape if self.law == STUDENT else None)

    def _escape(self, data: Data, state: State) -> None:
        """Burn-in takes this way out while the mean is alone, so all scales are still even."""
        reclaim_rows(data, state, state.parameters[SIGMA], state.parameters[DF])

    def start(self, rng: np.random.Generator) -> Start:
        return Start([rng.uniform(0.5, 1.0), rng.uniform(3.0, 10.0), 0.0])

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        if self.law != STUDENT:
            return self.precisions
        standardised = (self.y - predictor) * np.sqrt(self.precisions) / parameters[SIGMA]
        return self.precisions * row_weights(standardised, parameters[DF])


@helper
def gamma_height(shape: float) -> float:
    """Return ``k log k - k - log Gamma(k)``, the log density of log y at the mean, for shape k."""
    if shape < _LARGE_SHAPE:
        return shape * math.log(shape) - shape - math.lgamma(shape)
    square = 1.0 / (shape * shape)
    series = 1.0 / 12.0 - square * (1.0 / 360.0 - square * (1.0 / 1260.0 - square / 1680.0))
    return 0.5 * math.log(shape / (2.0 * math.pi)) - series / shape


@helper
def gamma_height_slope(shape: float) -> float:
    """Return the derivative of ``gamma_height``, which is ``log k - digamma(k)``."""
    shifted, total = shape, 0.0
    while shifted < _LARGE_SHAPE:  # digamma(k) = digamma(k + 1) - 1 / k
        total += 1.0 / shifted
        shifted += 1.0
    square = 1.0 / (shifted * shifted)
    series = 1.0 / 12.0 - square * (1.0 / 120.0 - square * (1.0 / 252.0 - square / 240.0))
    return total + math.log(shape / shifted) + 0.5 / shifted + square * series


@helper
def half_gamma_deviance(log_ratio: float) -> float:
    """Return ``r - 1 - log r``, where r is y over its mean, without loss of digits near r = 1."""
    near_one = log_ratio * log_ratio * (0.5 + log_ratio * (1.0 / 6.0 + log_ratio / 24.0))
    return near_one if abs(log_ratio) < 1e-3 else exp(log_ratio) - 1.0 - log_ratio


@implements(log_likelihood, ScaledNoise)
def _log_likelihood(
    noise: ScaledNoise, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    y, precisions, df = noise.y, noise.precisions, parameters[DF]
    common = 1.0 / (parameters[SIGMA] * parameters[SIGMA])
    if noise.law == NORMAL:
        for i in range(y.size):
            residual = y[i] - eta[i]
            scores[i] = common * precisions[i] * residual
            eta[i] = -0.5 * scores[i] * residual
    elif noise.law == STUDENT:
        for i in range(y.size):
            residual, inverse = y[i] - eta[i], common * precisions[i] / df
            square = residual * residual * inverse
            scores[i] = (df + 1.0) * inverse * residual / (1.0 + square)
            eta[i] = -0.5 * (df + 1.0) * log1p(square)
    else:
        for i in range(y.size):
            log_ratio, shape = y[i] - eta[i], common * precisions[i]
            half_deviance = half_gamma_deviance(log_ratio)
            scores[i] = shape * (half_deviance + log_ratio)
            eta[i] = -shape * half_deviance
    return parameters[NORMALISER] + dot(eta, noise.weights, y.size)


@helper
def _gamma_normaliser(noise: ScaledNoise, sigma: float) -> float:
    """Sum the rows' ``gamma_height``, which is computed once for a run of rows of one scale."""
    total, height, last_precision = 0.0, 0.0, -1.0
    for i in range(noise.y.size):
        if noise.precisions[i] != last_precision:
            last_precision = noise.precisions[i]
            height = gamma_height(last_precision / (sigma * sigma))
        total += noise.weights[i] * height
    return total


@implements(step_parameters, ScaledNoise)
def _step_parameters(
    noise: ScaledNoise, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    step_sigma_or_df(parameters, coordinate, step)
    sigma, df = parameters[SIGMA], parameters[DF]
    log_prior = math.log(sigma / (1.0 + sigma * sigma))
    if noise.law == GAMMA:
        parameters[NORMALISER] = _gamma_normaliser(noise, sigma)
    else:
        height = -math.log(sigma)
        if noise.law == STUDENT:
            height += student_height(df)
            log_prior += 2.0 * math.log(df) - DF_RATE * df
        of_scales = dot(noise.log_scales, noise.weights, noise.y.size)
        parameters[NORMALISER] = noise.total * height - of_scales
    return log_prior if df >= 1.0 and sigma >= LEAST_SIGMA else -math.inf


@implements(dispersion, ScaledNoise)
def _dispersion(noise: ScaledNoise, parameters: np.ndarray, weights: np.ndarray) -> float:
    df, variance = parameters[DF], parameters[SIGMA] * parameters[SIGMA]
    return variance * (df + 3.0) / (df + 1.0) if noise.law == STUDENT else variance


@implements(update_parameters, ScaledNoise)
def _update_parameters(noise: ScaledNoise, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(2 if noise.law == STUDENT else 1))
