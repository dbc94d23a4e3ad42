"""Ordered grades, through cumulative logits with proportional odds (McCullagh 1980).

With the cutpoints c and the predictor eta, ``P(grade <= k) = expit(c[k] - eta)``. A row whose grade
lies between the cutpoints l and u has the probability

    expit(u - eta) * expit(eta - l) * (1 - exp(l - u)),

whose last factor is the same for all rows of that grade. One cutpoint is pinned at 0, and the
intercept takes its part. The width ``u - l`` of each inner grade has an exponential prior.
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
from ..._sampling.core.predictor import begin_trial, refresh
from ..._sampling.core.structures import ChainArrays, Model
from ..._sampling.core.variates import uniform
from ..._sampling.moves.parameters import rescale_predictor, slice_step
from .elementary import exp, log1p
from .logit import SEARCH_DENSITY

# The parameters are the sum of the logs of those last factors, and then the ends of all grades:
# a stand-in for minus infinity, the cutpoints, and one for infinity.
NORMALISER, ENDS, CUTPOINTS = 0, 1, slice(2, -1)
_FAR = 1e30
# The coordinate k is the log of the width of grade k. This one moves them all.
_ALL_WIDTHS = 0
MEAN_WIDTH = 4.0  # under the prior, in log odds
_LEAST_WIDTH = 1e-10  # A narrower one would be lost in the rounding of its cutpoints.


class CumulativeLogit(NamedTuple):
    """The likelihood."""

    grades: np.ndarray  # (n_rows,) from 0
    weights: np.ndarray  # (n_rows,)
    totals: np.ndarray  # (n_grades,) the weight of each
    pinned: int  # the cutpoint that is 0
    null_cutpoints: np.ndarray  # (n_grades - 1,) with no feature in
    null_intercept: float

    @property
    def traits(self) -> Traits:
        free = [ENDS + 1 + k for k in range(self.null_cutpoints.size) if k != self.pinned]
        return Traits(watched=(THE_INTERCEPT, *free), search_density=SEARCH_DENSITY)

    def start(self, rng: np.random.Generator) -> Start:
        cutpoints = rng.uniform(1.0, 1.3) * self.null_cutpoints
        return Start([0.0, -_FAR, *cutpoints, _FAR], self.null_intercept)

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return information(grade_probabilities(predictor, parameters[CUTPOINTS]))


def grade_probabilities(predictor: np.ndarray, cutpoints: np.ndarray) -> np.ndarray:
    """Return them along a new first axis. Each cutpoint broadcasts against the predictor."""
    with np.errstate(over="ignore"):
        odds_of_above = np.exp(np.clip(predictor, -300.0, 300.0))
        probabilities = np.ones((len(cutpoints) + 1, *predictor.shape))
        for k, cutpoint in enumerate(cutpoints):
            odds = odds_of_above * np.exp(-cutpoint)
            probabilities[k] /= 1.0 + odds
            probabilities[k + 1] /= 1.0 + 1.0 / np.maximum(odds, 1e-300)
            if k > 0:
                probabilities[k] *= -np.expm1(cutpoints[k - 1] - cutpoint)
    return probabilities


def information(probabilities: np.ndarray) -> np.ndarray:
    """Return the Fisher information about the predictor, given the probabilities of the grades."""
    return np.maximum(1.0 - np.sum(probabilities**3, axis=0), 1e-15) / 3.0


@implements(log_likelihood, CumulativeLogit)
def _log_likelihood(
    labels: CumulativeLogit, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    for i in range(labels.grades.size):  # This loop is kept apart, so that the next vectorises.
        scores[i] = parameters[ENDS + 1 + labels.grades[i]] - eta[i]
        eta[i] -= parameters[ENDS + labels.grades[i]]
    for i in range(labels.grades.size):
        below_upper, above_lower = scores[i], eta[i]
        a, b = exp(-abs(below_upper)), exp(-abs(above_lower))
        scores[i] = (b if above_lower > 0.0 else 1.0) / (1.0 + b)
        scores[i] -= (a if below_upper > 0.0 else 1.0) / (1.0 + a)
        eta[i] = 0.0 if below_upper > 0.0 else below_upper
        eta[i] += (0.0 if above_lower > 0.0 else above_lower) - log1p(a + b + a * b)
    return parameters[NORMALISER] + dot(eta, labels.weights, labels.grades.size)


@implements(step_parameters, CumulativeLogit)
def _step_parameters(
    labels: CumulativeLogit, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    ends, n_grades = parameters[ENDS:], labels.totals.size
    if coordinate == _ALL_WIDTHS:
        for k in range(1, n_grades):
            ends[k] *= math.exp(step)
    else:  # Push the cutpoints that lie beyond this grade away from the pinned one.
        change = (ends[coordinate + 1] - ends[coordinate]) * math.expm1(step)
        if coordinate > labels.pinned:
            for k in range(coordinate + 1, n_grades):
                ends[k] += change
        else:
            for k in range(1, coordinate + 1):
                ends[k] -= change

    log_prior, parameters[NORMALISER] = 0.0, 0.0
    for grade in range(1, n_grades - 1):
        width = ends[grade + 1] - ends[grade]
        if width < _LEAST_WIDTH:
            return -math.inf
        parameters[NORMALISER] += labels.totals[grade] * math.log(-math.expm1(-width))
        log_prior += math.log(width) - width / MEAN_WIDTH
    return log_prior


@implements(update_parameters, CumulativeLogit)
def _update_parameters(labels: CumulativeLogit, model: Model, chain: ChainArrays) -> None:
    """Update each width, then all at once, and then all together with the predictor.

    The log of a width is known about as well as the log of its grade's count.
    """
    begin_trial(chain)
    n_grades, inner_total = labels.totals.size, 0.0
    for grade in range(1, n_grades - 1):
        inner_total += labels.totals[grade]
        if n_grades > 3:
            window = 5.0 / math.sqrt(1.0 + labels.totals[grade])
            slice_step(model, chain, grade, window, window)
    slice_step(model, chain, signed(_ALL_WIDTHS), 5.0 / math.sqrt(1.0 + inner_total), 5.0)
    refresh(model, chain)
    step_sd = 0.4 * (1.0 + model.data.total) ** (-0.4 * uniform(chain.stream))
    rescale_predictor(model, chain, step_sd, signed(_ALL_WIDTHS))
