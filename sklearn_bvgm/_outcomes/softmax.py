"""Draws from the predictors of several classes."""

import numpy as np
from scipy.special import softmax

from .classes import Binary
from .interface import Parameters


def against_the_rest(predictors: np.ndarray) -> np.ndarray:
    """Turn the predictors of all classes, along the first axis, into their log odds."""
    predictors = predictors - predictors.max(axis=0)
    rest = np.tensordot(1.0 - np.eye(len(predictors)), np.exp(predictors), axes=1)
    return predictors - np.log(rest + np.finfo(np.float64).tiny)


class OneOfSeveral(Binary):
    """Whether y is the class whose predictor stands at ``place``."""

    def __init__(self, place: int) -> None:
        self.place = place

    def link_draws(self, predictors: np.ndarray) -> np.ndarray:
        return against_the_rest(predictors)[self.place]


class Softmax(Binary):
    """All classes. ``places`` gives each one's predictor, or -1 for a class without weight."""

    def __init__(self, places: list[int]) -> None:
        self.places = places

    def link_draws(self, predictors: np.ndarray) -> np.ndarray:
        centred = [*(predictors - predictors.mean(axis=0)), np.full(predictors.shape[1:], -np.inf)]
        return np.stack([centred[place] for place in self.places], axis=-1)

    def mean_draws(self, predictors: np.ndarray, parameters: Parameters) -> np.ndarray:
        return softmax(self.link_draws(predictors), axis=-1)

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        links = self.link_draws(predictors)
        return np.argmax(links + rng.gumbel(size=links.shape), axis=-1)
