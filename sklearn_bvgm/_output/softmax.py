"""What follows from the joint draws of several classes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from .._outcomes.interface import Law
from .._sampling.core.structures import MAIN
from .draws import Draws
from .posterior import Posterior


def held_by_any(posteriors: list[Posterior]) -> dict[tuple[int, ...], float]:
    """Return the share of draws in which any class holds each curve or pair, by its features."""
    held: dict[tuple[int, ...], np.ndarray] = {}
    for posterior in posteriors:
        draws = posterior.matrix().tocsc()
        for term, start in zip(posterior.terms, posterior.starts, strict=False):
            if term.kind != MAIN and term.width:
                mask = held.setdefault(tuple(term.features.tolist()), np.zeros(draws.shape[0]))
                mask[draws.indices[draws.indptr[start] : draws.indptr[start + 1]]] = 1.0
    return {features: float(mask.mean()) for features, mask in held.items()}


def against_the_rest(predictors: np.ndarray) -> np.ndarray:
    """Turn the predictors of all classes, along the first axis, into their log odds."""
    predictors = predictors - predictors.max(axis=0)
    rest = np.tensordot(1.0 - np.eye(len(predictors)), np.exp(predictors), axes=1)
    return predictors - np.log(rest + np.finfo(np.float64).tiny)


def summarise_classes(
    posteriors: list[Posterior], X: Any, summary: Callable[[Law], np.ndarray]
) -> np.ndarray:
    """Return a summary of the law of each class's log odds, of shape (n_classes, n_rows, ...)."""
    # The chunks of rows are the same in all classes, if each is asked for more than it needs.
    n_draws = posteriors[0].intercept[posteriors[0].subset].size
    width = len(posteriors) * max(n_draws, 1000)
    found = []
    for chunk in zip(*(posterior.laws(X, width=width) for posterior in posteriors), strict=True):
        log_odds = against_the_rest(np.array([law.predictors for _, law in chunk]))
        found.append([summary(Law(np.zeros(len(own)), own, {})) for own in log_odds])
    return np.concatenate(found, axis=1)


class ClassDraws(Draws):
    """The draws of a softmax.

    ``places`` gives the predictor of each class to be shown, or -1 for a class without weight. A
    lone place stands for that class against the rest.
    """

    def __init__(self, posteriors: list[Posterior], most: int, places: list[int]) -> None:
        super().__init__(posteriors, most)
        self.places = places

    def link(self, predictors: np.ndarray) -> np.ndarray:
        if len(self.places) == 1:
            return against_the_rest(predictors)[self.places[0]]
        centred = [*(predictors - predictors.mean(axis=0)), np.full(predictors.shape[1:], -np.inf)]
        return np.stack([centred[place] for place in self.places], axis=-1)

    def mean(self, predictors: np.ndarray) -> np.ndarray:
        if len(self.places) == 1:
            return super().mean(predictors)
        return softmax(self.link(predictors), axis=-1)

    def new(self, predictors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if len(self.places) == 1:
            return super().new(predictors, rng)
        links = self.link(predictors)
        return np.argmax(links + rng.gumbel(size=links.shape), axis=-1)
