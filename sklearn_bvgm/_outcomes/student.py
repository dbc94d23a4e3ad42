"""Student's t noise, with a half-Cauchy scale and learned degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, stdtr, stdtrit

from .._input.target import Target
from .._input.validation import varies
from .._sampling.core.columns import dot
from .._sampling.core.jit import implements
from .._sampling.core.likelihood import LEAST_SIGMA, row_terms, shift_noise, working_variance
from .._sampling.core.structures import NORMALISER, SCALE, SHAPE, State
from .elementary import log1p
from .interface import Law, Outcome
from .mixtures import central_interval
from .normal import Normal, constant_target

# The degrees of freedom are Gamma(2, rate 0.1), after Juarez and Steel (2010), and at least 1.
_DF_RATE = 0.1
_MAD_OF_NORMAL = 0.6744897501960817
_FARTHEST = 1e100  # Any value further out is as much an outlier, and its square could overflow.
_MOST_DRAWS = 256  # for intervals, since the t law's cdf is slow


class StudentNoise(NamedTuple):
    """The likelihood. ``SCALE`` is sigma and ``SHAPE`` the degrees of freedom."""

    y: np.ndarray
    weights: np.ndarray
    total: float
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 2

    @property
    def conjugate(self) -> bool:
        return False

    @property
    def has_sigma(self) -> bool:
        return True

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[SCALE], values[SHAPE] = rng.uniform(0.5, 1.0), rng.uniform(3.0, 10.0)

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return _row_weights((self.y - predictor) / values[SCALE], values[SHAPE])


def _row_weights(standardised: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """Return the mean of the gamma variable by which a row's normal precision is multiplied."""
    return (df + 1.0) / (df + standardised**2)


@implements(row_terms, StudentNoise)
def _row_terms(noise: StudentNoise, state: State, terms: np.ndarray, slopes: np.ndarray) -> float:
    df, y = state.values[SHAPE], noise.y
    inverse = 1.0 / (df * state.values[SCALE] * state.values[SCALE])
    for i in range(y.size):
        residual = y[i] - terms[i]
        square = residual * residual * inverse
        slopes[i] = (df + 1.0) * inverse * residual / (1.0 + square)
        terms[i] = log1p(square)
    return state.values[NORMALISER] - 0.5 * (df + 1.0) * dot(terms, noise.weights, y.size)


@implements(shift_noise, StudentNoise)
def _shift_noise(noise: StudentNoise, state: State, parameter: int, step: float) -> float:
    old = state.values[SHAPE]
    df = old * math.exp(step * parameter)
    # sigma (1 + 1 / df) is orthogonal to df, so it is what a step in df holds fixed.
    factor = (1.0 + 1.0 / old) / (1.0 + 1.0 / df) if parameter else math.exp(step)
    sigma = state.values[SCALE] * factor
    state.values[SCALE], state.values[SHAPE] = sigma, df
    height = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) - 0.5 * math.log(math.pi * df)
    state.values[NORMALISER] = noise.total * (height - math.log(sigma))
    if df < 1.0 or sigma < LEAST_SIGMA:
        return -math.inf
    return math.log(df * df * sigma / (1.0 + sigma * sigma)) - _DF_RATE * df


@implements(working_variance, StudentNoise)
def _working_variance(noise: StudentNoise, state: State, weights: np.ndarray) -> float:
    df = state.values[SHAPE]
    return state.values[SCALE] * state.values[SCALE] * (df + 3.0) / (df + 1.0)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the median of the values, each repeated by its weight."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    middle = np.searchsorted(below, 0.5 * below[-1] * (1.0 + np.array([-1e-12, 1e-12])))
    return float(np.sum(0.5 * values[order[middle]]))


class _UnitLaw(NamedTuple):
    df: np.ndarray

    def cdf(self, z: np.ndarray) -> np.ndarray:
        return stdtr(self.df, z)

    def ppf(self, level: float) -> np.ndarray:
        return stdtrit(self.df, level)

    def pdf(self, z: np.ndarray) -> np.ndarray:
        df = self.df
        height = gammaln((df + 1) / 2) - gammaln(df / 2) - 0.5 * np.log(np.pi * df)
        return np.exp(height - (df + 1) / 2 * np.log1p(z**2 / df))


class Student(Outcome):
    """Noise with outliers."""

    name = "student"
    by_rows = True
    slab_unit = Normal.slab_unit

    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Scale y by its median and its median deviation, so that no outlier widens the slab."""
        if not varies(y.min(), y.max(), y.dtype, centre):
            return constant_target(y.size, float(y[0]) if centre else 0.0, centre, weights)
        y, repeats = y.astype(np.float64), np.ones(y.size) if weights is None else weights
        offset = _median(y, repeats) if centre else 0.0
        y -= offset
        scale = _median(np.abs(y), repeats) or _median(np.abs(y[y != 0]), repeats[y != 0])
        scale /= _MAD_OF_NORMAL
        with np.errstate(over="ignore"):
            y = np.clip(y / scale, -_FARTHEST, _FARTHEST)
        working = np.clip(y, -3.0, 3.0)
        working -= np.average(working, weights=repeats) if centre else 0.0
        noise = StudentNoise(y, repeats, float(repeats.sum()), centre)
        return Target(working, offset, scale, centre, weights, noise)

    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        return {"sigma_": float(scale.mean()), "noise_df_": float(np.median(shape)) or math.inf}

    def std(self, law: Law) -> np.ndarray:
        """Return half the width of the 68% interval, since the sd itself may be infinite."""
        return np.diff(self.interval(law, 2.0 * ndtr(1.0) - 1.0)).ravel() / 2

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        law = law.thinned(_MOST_DRAWS)
        return central_interval(law, _UnitLaw(law.shape), coverage)


def outlier_scores(law: Law, y: np.ndarray) -> np.ndarray:
    """Return 1 over each row's posterior mean weight."""
    if not law.scale.any():
        return np.ones(y.size)
    return 1.0 / _row_weights((y[:, None] - law.predictors) / law.scale, law.shape).mean(axis=1)
