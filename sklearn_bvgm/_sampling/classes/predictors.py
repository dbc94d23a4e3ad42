"""The linear predictors of all classes, and what the softmax makes of them.

Given the others, class k is a logit against the rest with the offset
``-log sum_{l != k} exp(eta_l)`` (Holmes and Held 2006).
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import logsumexp

from ..adaptation.curvature import Point
from ..core.columns import predictor_of
from ..core.structures import LEVEL, Data, State

_SAFE = 600.0  # While the log of a sum of exponentials is within this of 0, nothing is lost.


def point_of(data: Data, state: State) -> Point:
    """Return a state in the form of a stored draw."""
    listed = np.flatnonzero(state.included[data.term])
    return listed, state.coef[listed], state.values


def with_offsets(data: Data, offsets: np.ndarray) -> Data:
    """Return a class's data with these offsets."""
    return data._replace(likelihood=data.likelihood._replace(offsets=offsets))


class Predictors:
    """Holds ``eta``, of shape (n_classes, n_rows), with its exponentials."""

    def __init__(self, datas: Sequence[Data]) -> None:
        labels = np.array([data.likelihood.signs > 0.0 for data in datas])
        # The rows of a class that is too light to take part are a sure no for all the others.
        self._base = np.where(labels.any(axis=0), 0.0, -_SAFE)
        self._weights = datas[0].likelihood.weights * labels.any(axis=0)
        self._own = np.ravel_multi_index(
            (labels.argmax(axis=0), range(labels.shape[1])), labels.shape
        )
        self._datas, self._others = datas, 1.0 - np.eye(len(datas) + 1, len(datas))
        self.eta, self._exp = np.zeros(labels.shape), np.ones(labels.shape)

    def at(self, points: Sequence[Point]) -> Self:
        """Move to one point for each class."""
        for k, (data, (listed, coefs, values)) in enumerate(zip(self._datas, points, strict=True)):
            self.set(k, values[LEVEL] + predictor_of(data, listed, coefs))
        return self

    def set(self, classes: int | slice, eta: np.ndarray) -> None:
        """Replace those of some classes."""
        self.eta[classes] = eta
        np.exp(np.minimum(eta, 1.1 * _SAFE), out=self._exp[classes])

    def _log_sum(self, without: int) -> np.ndarray:
        total = np.log(self._others[without].dot(self._exp) + 1e-300)
        if np.maximum.reduce(np.abs(total)) < _SAFE:
            return total
        return logsumexp(self.eta[self._others[without] > 0.0], axis=0)

    def offsets(self, k: int) -> np.ndarray:
        """Return what turns class k's predictor into its log odds against the rest."""
        return self._base - self._log_sum(k)

    def deviance(self) -> float:
        """Return minus twice the log likelihood."""
        return 2.0 * self._weights.dot(self._log_sum(len(self.eta)) - self.eta.take(self._own))
