"""A yes or a no, through the logit link."""

from typing import NamedTuple

import numpy as np

from ..._sampling.classes.predictors import Predictors, exponentiate, log_sum
from ..._sampling.core.columns import add_multiple, dot
from ..._sampling.core.jit import implements
from ..._sampling.core.likelihood import log_likelihood, shift_noise, working_variance
from ..._sampling.core.structures import LEVEL, State
from .elementary import exp, log1p

SUREST = 36.0  # the largest log odds whose probability is still short of 1


class Bernoulli(NamedTuple):
    """The likelihood."""

    signs: np.ndarray  # 1 for a yes, -1 for a no
    weights: np.ndarray
    offsets: np.ndarray  # added to the predictor; of several classes, they stand for the others
    level: float  # the log odds with no feature in
    intercept: bool
    quadratic: bool = False
    n_parameters: int = 0
    conjugate: bool = False
    has_sigma: bool = False

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[LEVEL] = self.level

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.minimum(np.abs(predictor + self.offsets), SUREST))
        return tail / (1.0 + tail) ** 2


@implements(log_likelihood, Bernoulli)
def _log_likelihood(labels: Bernoulli, state: State, eta: np.ndarray, slopes: np.ndarray) -> float:
    signs, offsets = labels.signs, labels.offsets
    for i in range(signs.size):
        margin = signs[i] * (eta[i] + offsets[i])
        tail = exp(-abs(margin))
        slopes[i] = signs[i] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)
        eta[i] = (0.0 if margin > 0.0 else margin) - log1p(tail)
    return dot(eta, labels.weights, signs.size)


@implements(shift_noise, Bernoulli)
def _shift_noise(labels: Bernoulli, state: State, parameter: int, step: float) -> float:
    return 0.0


@implements(working_variance, Bernoulli)
def _working_variance(labels: Bernoulli, state: State, weights: np.ndarray) -> float:
    return 1.0


@implements(exponentiate, Bernoulli)
def _exponentiate(labels: Bernoulli, eta: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = exp(eta[i])


@implements(log_sum, Bernoulli)
def _log_sum(labels: Bernoulli, predictors: Predictors, without: int, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for k in range(len(predictors.eta)):
        if k != without:
            add_multiple(out, 1.0, predictors.exps[k], out.size)
    for i in range(out.size):
        size = log1p((out[i] if out[i] > 1.0 else 1.0 / out[i]) - 1.0)
        out[i] = size if out[i] > 1.0 else -size
    for i in range(out.size):
        if abs(out[i]) > 600.0:  # ``exp`` may have held one back.
            out[i] = -np.inf
            for k in range(len(predictors.eta)):
                if k != without:
                    out[i] = np.logaddexp(out[i], predictors.eta[k, i])
