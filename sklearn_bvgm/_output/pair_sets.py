"""Pairs that stand in for each other: their credible sets, and what they cancel.

If x and y are near copies, so are the pairs "depth with x" and "depth with y". For independent
partners, the products a * b and c * d have the correlation corr(a, c) corr(b, d). So two pairs are
called *alike* if that product is at least one half in size, for either order of c and d. The bar is
the default purity of a credible set of features.

Throughout, ``ends`` holds the two features of each pair, as (n_pairs, 2), the most probable first.
"""

from dataclasses import dataclass

import numpy as np

from .._diagnostics import effective_size
from .._problem import Problem
from .._terms.kinds import PAIR
from .effect_sizes import WeightedRows, covariance_of_terms
from .posterior import Posterior
from .sets import grow_sets
from .softmax import held_by_any

_MIN_PURITY = 0.5
_MOST_PAIRS = 200  # Only the most probable are compared with each other, which bounds the cost.


@dataclass
class PairedFeatures:
    """The correlations among the features of the likeliest pairs. A fit stores these fields."""

    features: np.ndarray  # rising
    correlation: np.ndarray  # (len(features), len(features)) absolute values

    @classmethod
    def of(cls, problem: Problem, ends: np.ndarray) -> "PairedFeatures":
        """Correlate the features over the training rows."""
        features = np.unique(ends[:_MOST_PAIRS])
        if len(ends) < 2:
            return cls(features, np.eye(features.size, dtype=np.float32))
        correlation = np.abs(problem.design.correlate(problem.X, features))
        return cls(features, correlation.astype(np.float32))

    @classmethod
    def of_older_model(cls, posteriors: list[Posterior]) -> "PairedFeatures":
        """Take the correlations that were stored for the credible sets of features.

        Those leave out forced features, and have one value for a whole group. Such features are
        taken to be like no other.
        """
        found = []
        for posterior in posteriors:
            terms = posterior.term_of_feature
            is_alone = np.bincount(terms + 1)[terms + 1] == 1
            features = np.flatnonzero(is_alone & np.isin(terms, posterior.candidates))
            at = np.searchsorted(posterior.candidates, terms[features])
            found.append((features, posterior.correlation[np.ix_(at, at)]))
        union = np.unique(np.concatenate([features for features, _ in found]))
        correlation = np.eye(union.size, dtype=np.float32)
        for features, own in found:
            at = np.searchsorted(union, features)
            correlation[np.ix_(at, at)] = own
        return cls(union, correlation)

    def alike(self, ends: np.ndarray) -> np.ndarray:
        """Tell which two of the likeliest pairs are alike, as a square mask."""
        first, second = ends[:_MOST_PAIRS].T
        straight = self._between(first, first) * self._between(second, second)
        crossed = self._between(first, second) * self._between(second, first)
        return np.maximum(straight, crossed) >= _MIN_PURITY

    def _between(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the correlation of each of some features with each other, or 0 if not kept."""
        correlation = np.zeros((some.size, others.size))
        is_kept = [np.isin(side, self.features) for side in (some, others)]
        rows = np.searchsorted(self.features, some[is_kept[0]])
        columns = np.searchsorted(self.features, others[is_kept[1]])
        correlation[np.ix_(*is_kept)] = self.correlation[np.ix_(rows, columns)]
        return np.where(some[:, None] == others, 1.0, correlation)


def pairs_held(posteriors: list[Posterior], ends: np.ndarray) -> np.ndarray:
    """Tell which stored draws hold each pair, as (n_chains, n_draws, n_pairs).

    ``posteriors`` has one entry for each predictor, and a pair is in if any of them holds it.
    """
    held, n_chains = held_by_any(posteriors, PAIR), len(posteriors[0].trace)
    n_stored = len(next(iter(held.values()), posteriors[0].intercept))
    table = np.zeros((n_stored, len(ends)), dtype=bool)
    for k, pair in enumerate(map(tuple, ends.tolist())):
        table[:, k] = held.get(pair, False)  # A pair may be in only between stored draws.
    return table.reshape(n_chains, n_stored // n_chains, len(ends))


def errors_of_pairs(held: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo error of each probability p, ``sqrt(p (1 - p) / effective size)``.

    It is at least the share of one draw, by which a pair could have been missed.
    """
    proba = held.mean(axis=(0, 1))
    sizes = np.array([effective_size(1.0 * own) for own in np.moveaxis(held, 2, 0)])
    return np.maximum(np.sqrt(proba * (1.0 - proba) / sizes), 1.0 / np.prod(held.shape[:2]))


def find_pair_sets(
    held: np.ndarray, ends: np.ndarray, paired: PairedFeatures, coverage: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each pair's credible set, or -1, and that set's probability, or NaN."""
    numbers, set_proba = np.full(len(ends), -1), np.full(len(ends), np.nan)
    if not held.any():
        return numbers, set_proba
    table = held.reshape(-1, len(ends))
    alike, compared = np.eye(len(ends), dtype=bool), slice(_MOST_PAIRS)
    alike[compared, compared] = paired.alike(ends)
    for number, (members, probability) in enumerate(grow_sets(table, alike, coverage)):
        numbers[members], set_proba[members] = number, probability
    return numbers, set_proba


def uncancelled_shares(
    posterior: Posterior, rows: WeightedRows, terms: np.ndarray, alike: np.ndarray
) -> np.ndarray:
    """Return for each pair the share of its sd that is left once its stand-ins are added to it.

    ``terms`` holds the pairs' positions in ``posterior.terms``, and ``alike`` compares the first of
    them. Let C be the covariance of the mean effects of a pair and all that are like it. Their sum
    has the variance sum(C), and would have sum(max(C, 0)) if none worked against another. The share
    is the root of the ratio of the two.
    """
    shares = np.ones(terms.size)
    shared = np.flatnonzero(alike.sum(axis=1) > 1)  # Every pair is like itself.
    if shared.size == 0:
        return shares
    covariance = covariance_of_terms(posterior, rows, terms[shared])
    for pair, is_alike in zip(shared, alike[np.ix_(shared, shared)], strict=True):
        among = covariance[np.ix_(is_alike, is_alike)]
        if gross := among[among > 0].sum():
            shares[pair] = np.sqrt(max(among.sum(), 0.0) / gross)
    return shares
