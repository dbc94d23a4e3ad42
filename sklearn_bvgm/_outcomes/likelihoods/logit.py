"""A yes or a no, through the logit link."""

from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import implements, signed
from ..._sampling.core.likelihood import (
    THE_INTERCEPT,
    Start,
    Traits,
    log_likelihood,
    update_parameters,
)
from ..._sampling.core.structures import APPROXIMATE, ChainArrays, Model
from ..._sampling.moves.parameters import rescale_predictor
from .elementary import exp, log1p
from .normal import NormalNoise

SUREST = 36.0  # the largest log odds whose probability is still short of 1
# Fuller models would separate the classes, and the search would take three times as long on colon.
SEARCH_DENSITY = 0.03


class Bernoulli(NamedTuple):
    """The likelihood."""

    signs: np.ndarray  # 1 for a yes, -1 for a no
    weights: np.ndarray
    offsets: np.ndarray  # added to the predictor; of several classes, they stand for the others
    null_intercept: float  # the log odds with no feature in

    @property
    def traits(self) -> Traits:
        return Traits(
            watched=(THE_INTERCEPT,),
            search_density=SEARCH_DENSITY,
            stand_in=NormalNoise(fixed=True),
        )

    def start(self, rng: np.random.Generator) -> Start:
        return Start([], self.null_intercept)

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.minimum(np.abs(predictor + self.offsets), SUREST))
        return tail / (1.0 + tail) ** 2


@implements(log_likelihood, Bernoulli)
def _log_likelihood(
    labels: Bernoulli, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    signs, offsets = labels.signs, labels.offsets
    for i in range(signs.size):
        margin = signs[i] * (eta[i] + offsets[i])
        tail = exp(-abs(margin))
        scores[i] = signs[i] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)
        eta[i] = (0.0 if margin > 0.0 else margin) - log1p(tail)
    return dot(eta, labels.weights, signs.size)


@implements(update_parameters, Bernoulli)
def _update_parameters(labels: Bernoulli, model: Model, chain: ChainArrays) -> None:
    """There are none, so nothing fixes the predictor's scale where the classes nearly separate."""
    if model.metric.use == APPROXIMATE:  # Where a surrogate serves, they are far from that.
        rescale_predictor(model, chain, 0.4, signed(0))
