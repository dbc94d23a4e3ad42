"""A yes or a no, through the logit link."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._input.rows import LEAST_EVENTS
from .._input.target import Target
from .._sampling.core.columns import dot
from .._sampling.core.jit import implements
from .._sampling.core.likelihood import row_terms, shift_noise, working_variance
from .._sampling.core.structures import LEVEL, State
from .elementary import exp, log1p
from .interface import Law, Outcome
from .normal import constant_target

SUREST = 36.0  # the largest log odds whose probability is still short of 1


class Bernoulli(NamedTuple):
    """The likelihood."""

    signs: np.ndarray  # 1 for a yes, -1 for a no
    weights: np.ndarray
    level: float  # the log odds with no feature in
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 0

    @property
    def conjugate(self) -> bool:
        return False

    @property
    def has_sigma(self) -> bool:
        return False

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[LEVEL] = self.level

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.minimum(np.abs(predictor), SUREST))
        return tail / (1.0 + tail) ** 2


@implements(row_terms, Bernoulli)
def _row_terms(labels: Bernoulli, state: State, terms: np.ndarray, slopes: np.ndarray) -> float:
    signs = labels.signs
    for i in range(signs.size):
        margin = signs[i] * terms[i]
        tail = exp(-abs(margin))
        slopes[i] = signs[i] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)
        terms[i] = (0.0 if margin > 0.0 else margin) - log1p(tail)
    return dot(terms, labels.weights, signs.size)


@implements(shift_noise, Bernoulli)
def _shift_noise(labels: Bernoulli, state: State, parameter: int, step: float) -> float:
    return 0.0


@implements(working_variance, Bernoulli)
def _working_variance(labels: Bernoulli, state: State, weights: np.ndarray) -> float:
    return 1.0


class Binary(Outcome):
    """Two classes. The slab is on the scale of the log odds."""

    name = "binary"
    by_rows = True
    slab_unit = 2.0
    # Classes have no scale, so many idle features can pass for the link's own noise while all true
    # effects grow to match. Only the prior stands against that.
    toll = 0.4
    tapered = True
    ratio_name = "odds_ratio"
    traces = ("level", "model_size", "fit")

    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Take a mask of the rows that are a yes."""
        if not y.any():  # one of several classes, whose rows all have a weight of 0
            return constant_target(y.size, -SUREST, centre, weights)
        repeats = np.ones(y.size) if weights is None else weights
        level = math.log(repeats[y].sum()) - math.log(repeats[~y].sum()) if centre else 0.0
        if centre and min(repeats[y].sum(), repeats[~y].sum()) < LEAST_EVENTS:
            return constant_target(y.size, level, centre, weights)
        working = np.where(y, 1.0 / expit(level), -1.0 / expit(-level))
        labels = Bernoulli(np.where(y, 1.0, -1.0), repeats, level, centre)
        return Target(working, 0.0, 1.0, centre, weights, labels)

    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        return {}

    def mean(self, law: Law) -> np.ndarray:
        return expit(self.log_odds(law))

    def log_odds(self, law: Law) -> np.ndarray:
        """Return the logit of the mean probability, precise at both ends."""
        odds = np.exp(np.clip(law.predictors, -SUREST, SUREST))
        no = 1.0 / (1.0 + odds)
        return np.log(np.einsum("ij,ij->i", odds, no) / no.sum(axis=1))

    def std(self, law: Law) -> np.ndarray:
        log_odds = self.log_odds(law)
        return np.sqrt(expit(log_odds) * expit(-log_odds))

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return intervals for the probability of a yes."""
        ends = np.quantile(law.predictors, [(1 - coverage) / 2, (1 + coverage) / 2], axis=1)
        return expit(np.clip(ends.T, -SUREST, SUREST))
