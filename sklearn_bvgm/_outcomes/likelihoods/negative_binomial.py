"""Negative binomial counts, through the log link: the variance is mean + mean^2 / dispersion."""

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
from ..._sampling.core.structures import LEVEL, PARAMETERS, State
from .elementary import exp, log1p

EXTRA, DISPERSION, NORMALISER = range(PARAMETERS, PARAMETERS + 3)
LARGEST_LOG_MEAN = 300.0  # whose square is still finite


class NegativeBinomial(NamedTuple):
    """The likelihood. ``EXTRA``, the extra variation, is the inverse root of the dispersion.

    That root has a standard exponential prior, which reaches the Poisson law at 0.
    """

    y: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray  # the log exposures
    distinct: np.ndarray  # the positive values of y
    repeats: np.ndarray  # the weight of each
    log_factorials: float
    mean: float
    level: float  # the log rate with no feature in
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 1
    conjugate: bool = False
    has_sigma: bool = False

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[LEVEL], values[EXTRA] = self.level, rng.uniform(0.5, 1.0)
        values[DISPERSION] = values[EXTRA] ** -2

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        inverse_mean = np.exp(-np.clip(predictor + self.offsets, -30.0, LARGEST_LOG_MEAN))
        return (1.0 + self.mean / values[DISPERSION]) / (inverse_mean + 1.0 / values[DISPERSION])


@implements(log_likelihood, NegativeBinomial)
def _log_likelihood(
    counts: NegativeBinomial, state: State, eta: np.ndarray, slopes: np.ndarray
) -> float:
    y, offsets, dispersion = counts.y, counts.offsets, state.values[DISPERSION]
    log_dispersion = math.log(dispersion)
    for i in range(y.size):
        log_mean = eta[i] + offsets[i]
        excess = log_mean - log_dispersion
        tail, above = exp(-abs(excess)), excess > 0.0
        slopes[i] = y[i] - (y[i] + dispersion) * (1.0 if above else tail) / (1.0 + tail)
        softplus = (excess if above else 0.0) + log1p(tail)
        eta[i] = y[i] * log_mean - (y[i] + dispersion) * softplus
    return state.values[NORMALISER] + dot(eta, counts.weights, y.size)


@helper
def _stirling_remainder(x: float) -> float:
    square = 1.0 / (x * x)
    return (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / x


@implements(shift_noise, NegativeBinomial)
def _shift_noise(counts: NegativeBinomial, state: State, parameter: int, step: float) -> float:
    root = state.values[EXTRA] * math.exp(step)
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
    state.values[EXTRA], state.values[DISPERSION], state.values[NORMALISER] = root, r, total
    return math.log(root) - root if root >= LEAST_SIGMA else -math.inf


@implements(working_variance, NegativeBinomial)
def _working_variance(counts: NegativeBinomial, state: State, weights: np.ndarray) -> float:
    return 1.0 + counts.mean / state.values[DISPERSION]
