"""Negative binomial counts, through the log link: the variance is mean + mean^2 / dispersion."""

import math
from typing import Any, NamedTuple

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
from ..._sampling.core.structures import ChainArrays, Model
from ..._sampling.moves.parameters import slice_noise
from .elementary import exp, log1p

EXTRA, DISPERSION, NORMALISER = range(3)  # The last two follow from the first.
LARGEST_LOG_MEAN = 300.0  # whose square is still finite


class NegativeBinomial(NamedTuple):
    """The likelihood. ``EXTRA``, the extra variation, is the inverse root of the dispersion.

    That root has a standard exponential prior, which reaches the Poisson law at 0. If the law
    ``is_truncated``, y is given to be above zero, so each probability is divided by 1 - P(0).
    """

    y: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray  # the log exposures
    distinct: np.ndarray  # the positive values of y
    repeats: np.ndarray  # the weight of each
    log_factorials: float
    mean: float
    null_intercept: float  # the log rate with no feature in
    is_truncated: bool = False

    @property
    def traits(self) -> Traits:
        return Traits()

    def start(self, rng: np.random.Generator) -> Start:
        extra = rng.uniform(0.5, 1.0)
        return Start([extra, extra**-2, 0.0], self.null_intercept)

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        inverse_mean = np.exp(-np.clip(predictor + self.offsets, -30.0, LARGEST_LOG_MEAN))
        r = parameters[DISPERSION]
        if self.is_truncated:
            return (1.0 + self.mean / r) * truncated_information(1.0 / inverse_mean, r)
        return (1.0 + self.mean / r) / (inverse_mean + 1.0 / r)


def truncated_moments(mean: Any, r: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance above zero of counts with this mean and dispersion r."""
    mean_above = mean / -np.expm1(-r * np.log1p(mean / r))
    # At a tiny mean, nearly every count is 1. The difference is then lost to rounding.
    excess = np.where(mean < 1e-6, 0.5 * mean * (1.0 + 1.0 / r), 1.0 + mean + mean / r - mean_above)
    return mean_above, mean_above * np.maximum(excess, 1e-300)


def truncated_information(mean: Any, r: Any) -> np.ndarray:
    """Return the Fisher information about the log mean in a count that is above zero."""
    return truncated_moments(mean, r)[1] / (1.0 + mean / r) ** 2


@helper
def _fill_truncated(
    counts: NegativeBinomial, r: float, eta: np.ndarray, scores: np.ndarray
) -> None:
    """Write each row's log likelihood and score, given that its count is above zero."""
    y, log_r = counts.y, math.log(r)
    for i in range(y.size):
        log_mean = max(eta[i] + counts.offsets[i], -LARGEST_LOG_MEAN)
        excess = log_mean - log_r
        tail, above = exp(-abs(excess)), excess > 0.0
        share = (1.0 if above else tail) / (1.0 + tail)  # mean / (mean + r)
        softplus = (excess if above else 0.0) + log1p(tail)  # -log P(0), over r
        above_zero = -math.expm1(-r * softplus)
        scores[i] = y[i] - share * (y[i] + r / above_zero)
        eta[i] = y[i] * log_mean - (y[i] + r) * softplus - math.log(above_zero)


@implements(log_likelihood, NegativeBinomial)
def _log_likelihood(
    counts: NegativeBinomial, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    y, offsets, r = counts.y, counts.offsets, parameters[DISPERSION]
    log_r = math.log(r)
    if counts.is_truncated:
        _fill_truncated(counts, r, eta, scores)
        return parameters[NORMALISER] + dot(eta, counts.weights, y.size)
    for i in range(y.size):
        log_mean = eta[i] + offsets[i]
        excess = log_mean - log_r
        tail, above = exp(-abs(excess)), excess > 0.0
        scores[i] = y[i] - (y[i] + r) * (1.0 if above else tail) / (1.0 + tail)
        softplus = (excess if above else 0.0) + log1p(tail)
        eta[i] = y[i] * log_mean - (y[i] + r) * softplus
    return parameters[NORMALISER] + dot(eta, counts.weights, y.size)


@helper
def _stirling_remainder(x: float) -> float:
    square = 1.0 / (x * x)
    return (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / x


@implements(step_parameters, NegativeBinomial)
def _step_parameters(
    counts: NegativeBinomial, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    root = parameters[EXTRA] * math.exp(step)
    r, total = 1.0 / (root * root), -counts.log_factorials
    log_r, log_gamma = math.log(r), math.lgamma(r)
    for k in range(counts.distinct.size):
        y = counts.distinct[k]
        if r < 100.0:
            term = math.lgamma(y + r) - log_gamma - y * log_r
        else:  # the same, without the difference of two huge numbers
            term = (r + y - 0.5) * log1p(y / r) - y
            term += _stirling_remainder(r + y) - _stirling_remainder(r)
        total += counts.repeats[k] * term
    parameters[EXTRA], parameters[DISPERSION], parameters[NORMALISER] = root, r, total
    return math.log(root) - root if root >= LEAST_SIGMA else -math.inf


@implements(dispersion, NegativeBinomial)
def _dispersion(counts: NegativeBinomial, parameters: np.ndarray, weights: np.ndarray) -> float:
    return 1.0 + counts.mean / parameters[DISPERSION]


@implements(update_parameters, NegativeBinomial)
def _update_parameters(counts: NegativeBinomial, model: Model, chain: ChainArrays) -> None:
    slice_noise(model, chain, signed(1))
