"""The terms of categories."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._sampling.core.coded import CodedBlock
from .coding import Coder, tabulated
from .kinds import PAIR
from .term import LevelColumn, Term

MOST_DENSE_LEVELS = 100  # With more, a term is held as each row's level.
# From a contrast, a mean and the effect of a gap to the effects of two levels and a gap. It is a
# multiple of a rotation, so the levels' effects stay independent under the prior.
_FROM_CONTRAST = np.array([[-0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 0.5**0.5]])


def dense_widths(n_levels: np.ndarray) -> np.ndarray:
    """Return how many columns each feature's main term has."""
    return np.where(n_levels > MOST_DENSE_LEVELS, 1, n_levels.clip(min=1))


def dummies(codes: np.ndarray, count: int) -> np.ndarray:
    """Return a column for each level, and a row of NaN for a code that is NaN."""
    return np.where(np.isnan(codes)[:, None], np.nan, codes[:, None] == np.arange(count))


def weights_of_new_level(feature: int, n_draws: int, n_levels: int) -> np.ndarray:
    """Return for each draw the weights of the known levels that make up a new one.

    They are normal, add up to 0 and have an expected sum of squares of 1, so the new level is drawn
    from the normal law with the known ones' covariance. All terms of a feature get the same
    weights, which keeps the correlation between a subject's level and its slopes.
    """
    weights = np.random.default_rng(feature).standard_normal((n_draws, n_levels))
    return (weights - weights.mean(axis=1, keepdims=True)) / np.sqrt(max(n_levels - 1, 1))


@dataclass
class Levels(Term):
    """An effect for each level. They share one scale, so they are random effects."""

    name = "levels"

    counts: np.ndarray  # the training rows of each level
    n_skipped: int = 0  # Two levels are a contrast and a mean, and centring leaves only the first.
    # Stored models of formats 1 to 3 have neither of these.
    has_gap: bool = field(default=False, kw_only=True)  # whether the last level stands for one
    draws_jointly: bool = field(default=False, kw_only=True)  # by ``weights_of_new_level``

    @property
    def n_levels(self) -> int:
        """The number of its levels."""
        return self.counts.size

    @property
    def is_contrast(self) -> bool:
        """Whether it has two levels, apart from a gap. Its first effect is then their contrast."""
        return self.n_levels == 2 or (self.n_levels == 3 and self.has_gap)

    @property
    def width(self) -> int:
        return self.n_levels - self.n_skipped

    @property
    def factor_feature(self) -> int:
        """The feature that has the levels."""
        return int(self.features[0])

    def levels(self, X: Any) -> np.ndarray:
        """Return each row's level, or NaN for one that is new."""
        return X[:, self.factor_feature]

    def level_column(self, X: Any) -> LevelColumn | None:
        if self.width <= MOST_DENSE_LEVELS:
            return None
        return LevelColumn(self.levels(X).astype(np.uint32))

    def coded(self, coder: Coder) -> CodedBlock | None:
        return tabulated(self, coder.of_features(self.features))

    def expand(self, X: Any) -> np.ndarray:
        columns = dummies(self.levels(X), self.n_levels)
        return columns @ self._from_contrast if self.is_contrast else columns

    @property
    def _from_contrast(self) -> np.ndarray:
        return _FROM_CONTRAST[: self.n_levels, : self.width]

    def by_level(self, coefs: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return each level's effect, (n_draws, n_levels), for coefs of (n_draws, width)."""
        effects = coefs @ self._from_contrast.T if self.is_contrast else coefs
        return effects - (coefs @ offset)[:, None]

    def origin(self) -> np.ndarray:
        return np.zeros(self.width)

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        """Give a new level no effect on average, and as much doubt as the known ones differ."""
        effects = self.by_level(coefs if isinstance(coefs, np.ndarray) else coefs.toarray(), offset)
        codes = np.nan_to_num(self.levels(X), nan=-1).astype(np.intp)
        if codes.min(initial=0) >= 0:
            return effects.T[codes]
        return np.vstack([effects.T, self._new_level(effects)])[codes]

    def _new_level(self, effects: np.ndarray) -> np.ndarray:
        """Return draws of a new level's effect, given those of the known levels' effects."""
        if self.draws_jointly:
            weights = weights_of_new_level(self.factor_feature, *effects.shape)
            new = np.sum(effects * weights, axis=1)
            return new - new.mean()
        # Even steps of the golden ratio spread the normal scores over any subset of the draws.
        steps = (np.arange(len(effects)) + 1 + 97 * self.features.sum()) * 0.6180339887498949
        scores = ndtri(steps % 1.0)
        return effects.std(axis=1, ddof=int(self.n_levels > 1)) * (scores - scores.mean())


@dataclass
class Cells(Levels):
    """The pair of two categorical features that meet in too many ways to expand."""

    name = "cells"
    kind = PAIR

    cells: Any = None  # (n_levels,) rising: the first's code times ``stride``, plus the second's
    stride: int = 0

    def levels(self, X: Any) -> np.ndarray:
        cell = X[:, self.features] @ [self.stride, 1.0]
        place = np.searchsorted(self.cells, cell).clip(max=self.n_levels - 1)
        return np.where(self.cells[place] == cell, place, np.nan)


@dataclass
class RandomSlopes(Levels):
    """The pair of a category and a number, in which each level has a slope of its own.

    The slopes share one scale, and are not made to average 0. So the number's line is the mean
    slope in the population that the levels come from, and its interval allows for their being few.
    """

    name = "random_slopes"
    kind = PAIR
    is_scaled = True

    category: int = 0  # which of the two features has the levels
    centre: float = 0.0  # the value of the number at which the slopes add nothing
    number_sd: float = 1.0
    size: float = 1.0  # the root mean square of what a coefficient of 1 adds to its level's rows

    @property
    def factor(self) -> float:
        """The slope that a coefficient of 1 stands for."""
        return self.size / self.number_sd

    @property
    def factor_feature(self) -> int:
        return int(self.features[self.category])

    def _multipliers(self, X: Any) -> np.ndarray:
        return np.nan_to_num((X[:, self.features[1 - self.category]] - self.centre) * self.factor)

    def level_column(self, X: Any) -> LevelColumn:
        return LevelColumn(self.levels(X).astype(np.uint32), self._multipliers(X))

    def coded(self, coder: Coder) -> None:
        return None

    def expand(self, X: Any) -> np.ndarray:
        return super().expand(X) * self._multipliers(X)[:, None]

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        slopes = super().values(X, coefs, np.zeros(self.width))
        return slopes * self._multipliers(X)[:, None] - coefs @ offset


def level_terms(X: Any, levels: dict[int, np.ndarray], centred: bool) -> list[Term]:
    """Return the term of each categorical column, given its levels with None last for a gap."""
    terms: list[Term] = []
    for j, names in levels.items():
        counts = np.bincount(X[:, j].astype(np.intp), minlength=names.size)
        term = Levels(np.array([j]), counts, int(centred and counts.size == 2))
        term.has_gap, term.draws_jointly = names[-1] is None, True
        terms.append(term)
    return terms
