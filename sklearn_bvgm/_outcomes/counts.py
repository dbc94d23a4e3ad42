"""Negative binomial counts, through the log link: the variance is mean + mean^2 / dispersion."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from .._input.rows import LEAST_EVENTS
from .._input.target import Target
from .._sampling.core.columns import dot
from .._sampling.core.jit import helper, implements
from .._sampling.core.likelihood import LEAST_SIGMA, row_terms, shift_noise, working_variance
from .._sampling.core.structures import LEVEL, NORMALISER, SCALE, SHAPE, State
from .elementary import exp, log1p
from .interface import Law, Outcome
from .normal import constant_target

_LARGEST_LOG_MEAN = 300.0  # whose square is still finite
_MOST_DRAWS = 128  # for intervals, since the cdf is slow


class NegativeBinomial(NamedTuple):
    """The likelihood. ``SHAPE`` is the dispersion, and ``SCALE`` its inverse root.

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

    @property
    def conjugate(self) -> bool:
        return False

    @property
    def has_sigma(self) -> bool:
        return False

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[LEVEL], values[SCALE] = self.level, rng.uniform(0.5, 1.0)
        values[SHAPE] = values[SCALE] ** -2

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        inverse_mean = np.exp(-np.clip(predictor + self.offsets, -30.0, _LARGEST_LOG_MEAN))
        return (1.0 + self.mean / values[SHAPE]) / (inverse_mean + 1.0 / values[SHAPE])


@implements(row_terms, NegativeBinomial)
def _row_terms(
    counts: NegativeBinomial, state: State, terms: np.ndarray, slopes: np.ndarray
) -> float:
    y, offsets, dispersion = counts.y, counts.offsets, state.values[SHAPE]
    log_dispersion = math.log(dispersion)
    for i in range(y.size):
        log_mean = terms[i] + offsets[i]
        excess = log_mean - log_dispersion
        tail, above = exp(-abs(excess)), excess > 0.0
        slopes[i] = y[i] - (y[i] + dispersion) * (1.0 if above else tail) / (1.0 + tail)
        softplus = (excess if above else 0.0) + log1p(tail)
        terms[i] = y[i] * log_mean - (y[i] + dispersion) * softplus
    return state.values[NORMALISER] + dot(terms, counts.weights, y.size)


@helper
def _stirling_remainder(x: float) -> float:
    square = 1.0 / (x * x)
    return (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / x


@implements(shift_noise, NegativeBinomial)
def _shift_noise(counts: NegativeBinomial, state: State, parameter: int, step: float) -> float:
    root = state.values[SCALE] * math.exp(step)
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
    state.values[SCALE], state.values[SHAPE], state.values[NORMALISER] = root, r, total
    return math.log(root) - root if root >= LEAST_SIGMA else -math.inf


@implements(working_variance, NegativeBinomial)
def _working_variance(counts: NegativeBinomial, state: State, weights: np.ndarray) -> float:
    return 1.0 + counts.mean / state.values[SHAPE]


class Counts(Outcome):
    """Counts. The slab is on the scale of the log mean."""

    name = "counts"
    by_rows = True
    slab_unit = 1.0
    toll = 0.4  # As for classes: many idle features can pass for dispersion.
    tapered = True
    ratio_name = "rate_ratio"
    traces = ("extra_variation", "model_size", "fit")

    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Take counts of at least 0. ``offsets`` are the log exposures."""
        y, repeats = y.astype(np.float64), np.ones(y.size) if weights is None else weights
        offsets = np.zeros(y.size) if offsets is None else offsets
        if centre and not y.any():
            return constant_target(y.size, -_LARGEST_LOG_MEAN, centre, weights)
        if centre and np.ptp(y) == 0 and np.ptp(offsets) == 0:
            return constant_target(y.size, math.log(y[0]) - offsets[0], centre, weights)
        mean = float(np.average(y, weights=repeats))
        exposure = np.average(np.exp(offsets - offsets.max()), weights=repeats)
        level = math.log(mean / exposure) - offsets.max() if centre else 0.0
        if centre and repeats @ y < LEAST_EVENTS:
            return constant_target(y.size, level, centre, weights)
        working = np.log(y + 0.5) - offsets
        working -= np.average(working, weights=repeats) if centre else 0.0
        distinct, index = np.unique(y[y > 0], return_inverse=True)
        sums = np.bincount(index, repeats[y > 0]).astype(np.float64)
        log_factorials = float(sums @ [math.lgamma(value + 1.0) for value in distinct])
        counts = NegativeBinomial(
            y, repeats, offsets, distinct, sums, log_factorials, mean, float(level), centre
        )
        return Target(working, 0.0, 1.0, centre, weights, counts)

    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        return {"dispersion_": float(np.median(shape)) or math.inf}

    def mean(self, law: Law) -> np.ndarray:
        return _means(law).mean(axis=1)

    def std(self, law: Law) -> np.ndarray:
        means = _means(law)
        return np.sqrt(means.var(axis=1) + np.mean(means + (means * law.scale) ** 2, axis=1))

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return the least whole numbers whose cdf reaches each tail's level, by bisection."""
        law = law.thinned(_MOST_DRAWS)
        means, dispersion = _means(law), np.maximum(law.scale, LEAST_SIGMA) ** -2
        shares, mean, std = means / (means + dispersion), means.mean(axis=1), self.std(law)
        ends = []
        for level in ((1 - coverage) / 2, (1 + coverage) / 2):
            # Cantelli's inequality brackets the quantile.
            low = np.maximum(np.floor(mean - std * math.sqrt((1 - level) / level)) - 1.0, -1.0)
            high = np.minimum(np.ceil(mean + std * math.sqrt(level / (1 - level))), 2.0**52)
            while (rows := np.flatnonzero(high - low > 1.0)).size:
                middle = np.floor((low[rows] + high[rows]) / 2)
                beyond = betainc(middle[:, None] + 1.0, dispersion, shares[rows]).mean(axis=1)
                enough = beyond <= 1.0 - level
                high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
            ends.append(high)
        return np.column_stack(ends)


def _means(law: Law) -> np.ndarray:
    return np.exp(np.minimum(law.predictors, _LARGEST_LOG_MEAN))
