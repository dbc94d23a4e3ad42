"""The table of slopes, levels and gap flags."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._chunks import chunks
from .._terms.gaps import Gap
from .._terms.levels import Levels
from .._terms.lines import Lines
from .posterior import Posterior

_COLUMNS = ("feature", "kind", "level", "n_rows", "mean", "lower", "upper")


@dataclass
class EffectTable:
    """Lists the effects of a posterior, with the features by position and in order."""

    posterior: Posterior
    levels: dict[int, np.ndarray]  # those of each categorical feature
    coverage: float
    references: dict[int, int]  # the level that a feature's others are set against, if any
    given_in: bool  # whether to use only the draws that hold the feature

    def columns(self) -> dict[str, np.ndarray]:
        """Return the table."""
        blocks = [*self._blocks(), (np.arange(0), "", None, 0, 0.0, 0.0, 0.0)]
        table = {
            name: np.concatenate([np.broadcast_to(block[k], block[0].shape) for block in blocks])
            for k, name in enumerate(_COLUMNS)
        }
        if ratio := self.posterior.outcome.ratio_name:
            with np.errstate(over="ignore"):
                for suffix, name in (("", "mean"), ("_lower", "lower"), ("_upper", "upper")):
                    table[ratio + suffix] = np.exp(table[name])
        order = np.argsort(table["feature"], kind="stable")
        return {name: values[order] for name, values in table.items()}

    @cached_property
    def _tails(self) -> np.ndarray:
        return np.array([1 - self.coverage, 1 + self.coverage]) / 2

    @cached_property
    def _means(self) -> np.ndarray:
        return self.posterior.mean_given_inclusion() if self.given_in else self.posterior.mean

    @cached_property
    def _held(self) -> Any:
        return self.posterior.inclusion()[self.posterior.reported].tocsc()

    def _ends(self, draws: np.ndarray, j: int) -> np.ndarray:
        """Return the intervals, (2, n_effects), from draws of some effects of feature j."""
        if self.given_in:
            draws = draws[self._held.indices[self._held.indptr[j] : self._held.indptr[j + 1]]]
        if len(draws) == 0:
            return np.full((2, draws.shape[1]), np.nan)
        return np.quantile(draws, self._tails, axis=0)

    def _ends_of_slopes(self, effects: np.ndarray) -> np.ndarray:
        posterior = self.posterior
        if not self.given_in:
            return posterior.coef_quantiles(self._tails, effects)
        ends, features = np.full((2, effects.size), np.nan), posterior.feature_of_effect[effects]
        used = np.flatnonzero(np.diff(self._held.indptr)[features])
        for some in chunks(used.size, self._held.shape[0]):
            for k, draws in zip(used[some], posterior.draws_of(effects[used[some]]).T, strict=True):
                ends[:, [k]] = self._ends(draws[:, None], features[k])
        return ends

    def _blocks(self) -> Iterator[tuple[Any, ...]]:
        posterior = self.posterior
        n_known = np.full(posterior.term_of_feature.size, posterior.n_rows)
        for term in posterior.terms:
            if isinstance(term, Gap):
                n_known[term.features] -= term.count
        for term, start in zip(posterior.terms, posterior.starts, strict=False):
            own, j = start + np.arange(term.width), int(term.features[0])
            if isinstance(term, Lines | Gap):
                own = own[~np.isin(term.features, list(self.levels))]
                features, is_gap = posterior.feature_of_effect[own], isinstance(term, Gap)
                counts = posterior.n_rows - n_known[features] if is_gap else n_known[features]
                values = self._means[own], *self._ends_of_slopes(own)
                yield features, "gap" if is_gap else "slope", None, counts, *values
            elif type(term) is Levels:
                coefs = np.vstack([self._means[own], posterior.draws_of(own)])
                effects = term.by_level(coefs, posterior.offset[own])
                if j in self.references:
                    effects = effects - effects[:, [self.references[j]]]
                values = effects[0], *self._ends(effects[1:], j)
                names = self.levels[j].astype(object)
                yield np.full(term.n_levels, j), "level", names, term.counts, *values


def training_counts(posterior: Posterior) -> dict[int, np.ndarray]:
    """Return the training rows of each level, for each categorical feature."""
    return {int(t.features[0]): t.counts for t in posterior.terms if type(t) is Levels}
