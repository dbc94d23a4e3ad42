"""The size of an additive model's effects: the sd of their posterior mean over the training rows.

A curve or a pair is costly to evaluate, so on a tall table the sds come from a sample of the rows.
"""

from typing import Any, NamedTuple

import numpy as np

from .._terms.kinds import MAIN, PAIR
from .components import split_fit
from .posterior import Posterior

_MOST_ROWS = 20_000  # Up to this many rows are all used.
_N_SAMPLED = 10_000  # An sd then errs by about 1%.
_GOLDEN_RATIO = (1.0 + 5.0**0.5) / 2


class WeightedRows(NamedTuple):
    """Rows that stand for the training rows."""

    X: Any
    weights: np.ndarray | None

    def sd(self, values: np.ndarray) -> Any:
        """Return the sd over these rows, which are the first axis."""
        deviations = values - np.average(values, axis=0, weights=self.weights)
        return np.sqrt(np.average(deviations**2, axis=0, weights=self.weights))


def representative_rows(posterior: Posterior, X: Any, weights: np.ndarray | None) -> WeightedRows:
    """Return all the rows or, if they are many, an importance sample of them.

    An even sample could miss the few rows that hold all of a rare feature's effect. So row i is
    taken with a probability p_i that is proportional to w_i (1 + max_t f_ti^2 / mean(f_t^2)), and
    at most 1, where w is the weight and f_t is the effect of the main term t. The row then has the
    weight w_i / p_i, which makes weighted sums unbiased (Horvitz and Thompson 1952).
    """
    n_rows = X.shape[0]
    if n_rows <= _MOST_ROWS:
        return WeightedRows(X, weights)
    weights = np.ones(n_rows) if weights is None else weights
    is_main = posterior.by_effect([term.kind == MAIN for term in posterior.terms])
    largest = np.zeros(n_rows)
    for _, _, values in split_fit(posterior, X, posterior.mean * is_main):
        squares = values**2
        if mean_square := np.average(squares, weights=weights):
            np.maximum(largest, squares / mean_square, out=largest)
    importance = weights * (1.0 + largest)
    proba = np.minimum(_N_SAMPLED * importance / importance.sum(), 1.0)
    # Multiples of the golden ratio fill [0, 1) evenly, also along any cycle in the rows' order.
    taken = np.flatnonzero(np.arange(1, n_rows + 1) * _GOLDEN_RATIO % 1.0 < proba)
    return WeightedRows(X[taken], weights[taken] / proba[taken])


def effect_sizes(posterior: Posterior, rows: WeightedRows) -> tuple[np.ndarray, np.ndarray]:
    """Return the sd of each feature's effect, with half of each of its pairs, and of each pair.

    The pairs' sds go by the position in ``posterior.terms``, and other terms have 0.
    """
    components = np.zeros(rows.X.shape, order="F")
    pair_sds = np.zeros(len(posterior.terms))
    for k, features, values in split_fit(posterior, rows.X, posterior.mean):
        components[:, features] += values[:, None] / features.size
        if posterior.terms[k].kind == PAIR:
            pair_sds[k] = rows.sd(values)
    return rows.sd(components), pair_sds


def covariance_of_terms(posterior: Posterior, rows: WeightedRows, terms: np.ndarray) -> np.ndarray:
    """Return the covariance over the rows of the mean effects of some pairs, given by position."""
    values = np.zeros((terms.size, rows.X.shape[0]))
    for own, k in zip(values, terms, strict=True):
        effects = slice(*posterior.starts[k : k + 2])
        coef, offset = posterior.mean[effects], posterior.offset[effects]
        own[:] = posterior.terms[k].mean_values(rows.X, coef, offset)
    return np.atleast_2d(np.cov(values, ddof=0, aweights=rows.weights))
