"""The pairs that may enter: how they are numbered, screened and built."""

import math
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse

from .._sampling.adaptation.candidates import Ranking
from .._sampling.core.structures import Prior
from .design import Design
from .kinds import PAIR
from .levels import MOST_DENSE_LEVELS
from .pairs import make_pair, most_columns
from .prior import with_children
from .sides import Side, count_functions, expand_side, make_side
from .term import Term

# All pairs are built if they have at most the first number of columns. Otherwise the most promising
# ones are, up to the second.
ALL_COLUMNS, PERMANENT_COLUMNS = 3000, 1000
_FEW_PAIRS = 150  # Among more, the hopeless ones are not built even if there is room.
_SCREEN_WORK = 3e9  # rows times squared functions. Beyond it, unlikely features bring only a line.
MOST_SCREENED_ROWS = 50_000  # A pair that needs more to show is left to the sampler.
_SIGNAL = 8.0  # the variance that the screen expects of the z of a product of lines, beyond 1
_HOPELESS, _SURE, _MOST_SURE = -10.0, 10.0, 3  # rough log odds; a number of pairs
_MOST_FAVOURED = 10_000  # pairs beyond the room, whose odds the sampler is told
_COPY, _MOST_COMPARED = 0.99, 50  # the correlation of copies; the features among which to seek them


def has_many_cells(X: Any, n_levels: np.ndarray, asked: np.ndarray) -> bool:
    """Tell whether two categories that may interact meet in too many ways to expand."""
    can_pair = (n_levels > 0) & (n_levels <= MOST_DENSE_LEVELS)
    pairs = combinations(asked[can_pair[asked]], 2) if asked.ndim == 1 else asked
    return any(
        np.unique(X[:, j] * n_levels[k] + X[:, k]).size > MOST_DENSE_LEVELS
        for j, k in pairs
        if can_pair[j] and can_pair[k] and n_levels[j] * n_levels[k] > MOST_DENSE_LEVELS
    )


def _log_bayes_factors(
    functions: Any, sides: np.ndarray, weights: np.ndarray, residuals: list[np.ndarray]
) -> np.ndarray:
    """Return the evidence in each residual for each product of two functions, as if it were alone.

    ``functions`` has them as rows, and is sparse if they are the dummies of many levels. ``sides``
    has them as columns. The result has the shape (n_residuals, n_functions, n_sides).
    """
    variances = (functions * functions * weights.astype(np.float32)) @ sides**2 + 1e-20
    signal = _SIGNAL / weights.sum() * variances
    if sparse.issparse(functions):  # It takes more to show among many levels, by the root of them.
        signal *= math.sqrt(functions.shape[0])
    scores = [(functions * (weights * own).astype(np.float32)) @ sides for own in residuals]
    return 0.5 * (np.square(scores) / variances * signal / (1.0 + signal) - np.log1p(signal))


class AllowedPairs:
    """Any two of some features, or a list of pairs. It is the sampler's ``PairSource``."""

    def __init__(
        self, design: Design, X: Any, n_levels: np.ndarray, asked: np.ndarray, family: int
    ) -> None:
        """``asked`` holds features, or has a row for each pair. ``family`` is that of the slab."""
        self.design, self.X, self.n_levels, self.family = design, X, n_levels, family
        can_pair = design.term_of_feature >= 0
        self.pairable, self.listed = np.empty(0, dtype=np.intp), np.empty((0, 2), dtype=np.intp)
        if asked.ndim == 1:
            self.pairable = asked[can_pair[asked]]
        else:
            self.listed = asked[can_pair[asked].all(axis=1)]
        self.n_pairs = len(self.listed) + self.pairable.size * (self.pairable.size - 1) // 2
        self._sides: dict[int, Side] = {}
        self._terms: dict[int, Term | None] = {}

    def counted_in(self, prior: Prior) -> Prior:
        """Return the prior that knows how many pairs each main term allows."""
        n_terms, terms = prior.kind.size, self.design.term_of_feature
        ends = terms[np.vstack([self.listed, self.listed[:, ::-1]])]
        n_pairable = prior.n_pairable.copy()
        n_pairable[:, PAIR] = np.bincount(terms[self.pairable], minlength=n_terms)
        return prior._replace(
            has_children=True,
            n_pairable=n_pairable,
            partner_kind=np.full(len(ends), PAIR),
            partner_start=np.append(0, np.bincount(ends[:, 0], minlength=n_terms).cumsum()),
            partners=ends[np.argsort(ends[:, 0], kind="stable"), 1].astype(np.int64),
        )

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.design.target.roots**2

    def features_of(self, pairs: np.ndarray) -> np.ndarray:
        """Return the two features of each pair, of shape (len(pairs), 2)."""
        if self.listed.size:
            return self.listed[pairs]
        second = ((1.0 + np.sqrt(1.0 + 8.0 * pairs)) / 2).astype(np.int64)
        return self.pairable[np.column_stack([pairs - second * (second - 1) // 2, second])]

    def _side(self, j: int) -> Side:
        if j not in self._sides:
            self._sides[j] = make_side(self.X[:, j], self._weights, int(self.n_levels[j]))
        return self._sides[j]

    @cached_property
    def are_few(self) -> bool:
        """Whether all pairs can be built, by an upper bound on their numbers of columns."""
        if self.n_pairs > ALL_COLUMNS:
            return False
        total = 0
        for two in self.features_of(np.arange(self.n_pairs)):
            n_functions = [count_functions(self._side(j)) for j in two.tolist()]
            total += most_columns(*n_functions, *self.n_levels[two])
        return total <= ALL_COLUMNS

    def _term(self, pair: int) -> Term | None:
        if pair not in self._terms:
            features = self.features_of(np.array([pair]))[0]
            sides = [self._side(j) for j in features.tolist()]
            self._terms[pair] = make_pair(self.X, features, sides, self._weights)
        return self._terms[pair]

    def build(
        self, pairs: np.ndarray, prior: Prior, like: Design | None = None
    ) -> tuple[Design, Prior, np.ndarray]:
        """Return a design that ends in those of the pairs that can vary, its prior, and those."""
        built = {k: term for k in pairs.tolist() if (term := self._term(k)) is not None}
        design = self.design.extended(self.X, list(built.values()), like)
        entered = {id(design.terms[k]) for k in design.children}
        if unfit := [k for k, term in built.items() if id(term) not in entered]:
            self._terms |= dict.fromkeys(unfit)  # Their columns turned out to be 0 in every row.
            return self.build(pairs, prior, like)
        return design, with_children(prior, design, self.family), np.array(list(built), np.int64)

    def rank(self, residuals: list[np.ndarray], proba: np.ndarray, held: np.ndarray) -> Ranking:
        """Screen the pairs, given those that the chains hold and the probabilities of the terms."""
        proba = proba[self.design.term_of_feature] + 0.5 / self.X.shape[1]
        pairs, scores = self._screen(residuals, proba)
        scores += np.log(proba[self.features_of(pairs)]).sum(axis=1)
        sure = np.argsort(-scores[-1], kind="stable")[:_MOST_SURE]
        sure = pairs[sure[scores[-1, sure] > _SURE]]
        if self.are_few:
            return Ranking(np.arange(self.n_pairs), sure, pairs[:0], np.empty(0))
        best = np.where(np.isin(pairs, held), np.inf, scores.max(axis=0))
        order = np.argsort(-best, kind="stable")
        if pairs.size > _FEW_PAIRS:
            order = order[best[order] >= _HOPELESS]
        # A pair of many levels is too dear to build only because there is room.
        has_many = self.n_levels[self.features_of(pairs[order])].max(axis=1) > MOST_DENSE_LEVELS
        order = order[~has_many | (best[order] > 0)]
        permanent = self._fill_room(held, pairs[order], self._copies(proba))
        others = order[~np.isin(pairs[order], permanent)][:_MOST_FAVOURED]
        return Ranking(permanent, sure, pairs[others], np.minimum(best[others], _SURE))

    def _fill_room(
        self, held: np.ndarray, ranked: np.ndarray, copies: dict[int, list[int]]
    ) -> np.ndarray:
        """Return the held pairs and as many others as there is room for, each with its images."""
        room, chosen = PERMANENT_COLUMNS, set[int]()
        pairs = np.append(held, ranked[:room])
        for k, (first, two) in enumerate(zip(pairs.tolist(), self.features_of(pairs), strict=True)):
            if room <= 0 and k >= held.size:
                break
            for pair in {first, *self._images(two, copies)} - chosen:
                chosen.add(pair)
                room -= min(term.width, MOST_DENSE_LEVELS) if (term := self._term(pair)) else 0
        return np.array(list(chosen), dtype=np.int64)

    def _copies(self, proba: np.ndarray) -> dict[int, list[int]]:
        """Return the copies of each of the likeliest numbers that may pair, itself among them."""
        numbers = self.pairable[self.n_levels[self.pairable] == 0]
        numbers = np.sort(numbers[np.argsort(-proba[numbers], kind="stable")[:_MOST_COMPARED]])
        if numbers.size < 2:
            return {}
        is_copy = np.abs(self.design.correlate(self.X, numbers)) > _COPY
        return {j: numbers[own].tolist() for j, own in zip(numbers.tolist(), is_copy, strict=True)}

    def _images(self, two: np.ndarray, copies: dict[int, list[int]]) -> list[int]:
        """Return the pairs of copies of two features. A trade of copies needs them all built."""
        if not copies:
            return []
        images = np.sort(list(product(*(copies.get(j) or [j] for j in two.tolist()))))
        return self._numbers(*images[images[:, 0] < images[:, 1]].T).tolist()

    def _numbers(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Undo ``features_of``, where any two features may pair."""
        first, second = np.searchsorted(self.pairable, [first, second])
        return second * (second - 1) // 2 + first

    def _screen(
        self, residuals: list[np.ndarray], proba: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some pairs, and a rough log Bayes factor of each against each residual."""
        rows = slice(None, None, math.ceil(len(self.X) / MOST_SCREENED_ROWS))
        X, weights = self.X[rows], self._weights[rows]
        features, most = np.union1d(self.pairable, self.listed), np.sqrt(_SCREEN_WORK / len(X))
        features = np.sort(features[np.argsort(-proba[features], kind="stable")[: int(most)]])
        has_many = self.n_levels[features] > MOST_DENSE_LEVELS
        few, many = np.flatnonzero(~has_many), np.flatnonzero(has_many)
        blocks, total = [], weights.sum()
        for j in features[few].tolist():
            block = np.nan_to_num(expand_side(self._side(j), X[:, j])).astype(np.float32)
            block -= weights @ block / total
            is_brief = 4 * features.size > most and proba[j] < 0.2 and not self.n_levels[j]
            blocks.append(block[:, :1] if is_brief else block)
        # Two features of many levels are not screened, and can only be temporary candidates.
        tables = np.full((len(residuals), features.size, features.size), 2.0 * _HOPELESS)
        if blocks:
            starts, sides = np.cumsum([0] + [b.shape[1] for b in blocks[:-1]]), np.hstack(blocks)
            own = [residual[rows] for residual in residuals]

            def against_sides(functions: Any) -> np.ndarray:
                scores = _log_bayes_factors(functions, sides, weights, own)
                return np.add.reduceat(scores, starts, axis=2)

            tables[:, few[:, None], few] = np.add.reduceat(against_sides(sides.T), starts, axis=1)
            for k in many.tolist():
                places = X[:, features[k]].astype(np.intp), np.arange(len(X))
                dummies = sparse.csr_array((np.ones(len(X), dtype=np.float32), places))
                tables[:, k, few] = tables[:, few, k] = against_sides(dummies).sum(axis=1)
        if self.listed.size:
            pairs = np.flatnonzero(np.isin(self.listed, features).all(axis=1))
        else:
            pairs = self._numbers(*features[np.array(np.triu_indices(features.size, 1))])
        first, second = np.searchsorted(features, self.features_of(pairs)).T
        return pairs, tables[:, first, second]
