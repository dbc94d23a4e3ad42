"""The draws of a fit in the user's units, and what follows from them.

A fitted estimator keeps ``Posterior``'s fields in a dict of plain arrays and numbers. That dict
is part of every pickle, so a change to it needs a new ``FORMAT`` and a migration in ``formats``.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._outcomes.interface import Law, Outcome, Parameters
from .._outcomes.small_effects import Given, SmallEffects
from .._terms.levels import Levels
from .._terms.propensity import Propensity
from .._terms.term import Term

FORMAT = 4

_MAX_INTERVAL_DRAWS = 1024


class Part(NamedTuple):
    """A term with some draws of its coefficients."""

    term: Term
    coefs: Any  # (n_draws, width)
    offset: np.ndarray  # (width,)

    def at(self, X: Any) -> np.ndarray:
        """Return its part of the predictor, of shape (n_rows, n_draws)."""
        return self.term.values(X, self.coefs, self.offset)


@dataclass
class Posterior:
    """Stored draws, chain after chain. The effects are those of ``terms``, in their order."""

    # The coefficients of the draws, as compressed sparse rows.
    ends: np.ndarray  # (n_stored + 1,)
    effects: np.ndarray  # (n_entries,)
    coefs: np.ndarray  # (n_entries,)
    log_tau: np.ndarray  # (n_entries,)
    intercept: np.ndarray  # (n_stored,) the mean of y where every effect is at its offset
    trace: np.ndarray  # (n_chains, n_draws, 3) the outcome's ``traces``
    thin: int
    mean: np.ndarray  # (n_effects,) over all sweeps, stored or not
    offset: np.ndarray  # (n_effects,)
    unit: np.ndarray  # (n_effects,) a scaled coefficient of 1, or 0 for an unused effect
    component: np.ndarray  # (n_effects,)
    term_of_feature: np.ndarray  # (n_features,)
    intercept_variance: float  # that of an intercept that was integrated out, over sigma^2
    prior: str
    candidates: np.ndarray  # the terms that can join a credible set
    correlation: np.ndarray  # (n_candidates, n_candidates) absolute values
    outcome_name: str
    mean_intercept: float  # over all sweeps, stored or not
    parameters: Parameters  # the outcome's, with a last axis of length n_stored
    stored_terms: list[dict[str, Any]]
    background: dict[str, Any] | None = None  # the fields of ``SmallEffects``
    background_share: float = 0.0
    child_proba: Any = None  # (len(terms),) that of each curve and pair
    block_prior: str = ""  # that of levels and curves, if they are not whole splines
    n_rows: float = math.nan  # in training
    log_b: Any = None  # (n_stored, n_kinds) that of each kind of term; None in formats 1 to 3
    # See ``row_variance``. Formats 1 to 3 gave every row the same noise.
    gap_sd: Any = None  # (n_features,) what a gap leaves unknown of the predictor
    complete_noise: float = 1.0  # the sd of the noise in rows without gaps, over that in all rows

    def dump(self) -> dict[str, Any]:
        """Return the state to keep on an estimator."""
        return {"format": FORMAT} | {f.name: getattr(self, f.name) for f in fields(self)}

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Posterior":
        """Wrap the state that ``dump`` gave."""
        if state["format"] > FORMAT:
            raise ValueError("This model was fitted by a newer sklearn-bvgm. Upgrade to use it.")
        return cls(**{name: value for name, value in state.items() if name != "format"})

    @property
    def outcome(self) -> Outcome:
        """The law of y."""
        return Outcome.by_name[self.outcome_name]()

    @property
    def typical_parameters(self) -> Parameters:
        """The posterior mean of the outcome's first parameter, and the median of any other."""
        medians = {name: np.median(draws, axis=-1) for name, draws in self.parameters.items()}
        return medians | {self.outcome.traces[0]: float(self.trace[..., 0].mean())}

    @cached_property
    def terms(self) -> list[Term]:
        """The terms."""
        return [Term.load(state) for state in self.stored_terms]

    @cached_property
    def starts(self) -> np.ndarray:
        """Each term's first effect, and then the number of effects."""
        return np.cumsum([0] + [term.width for term in self.terms])

    @cached_property
    def feature_of_effect(self) -> np.ndarray:
        """The feature that each effect is listed under."""
        return np.concatenate([term.owners for term in self.terms])

    def by_effect(self, by_term: Any) -> np.ndarray:
        """Repeat a value of each term for its effects."""
        return np.repeat(by_term, np.diff(self.starts))

    @cached_property
    def effect_of_coef(self) -> np.ndarray:
        """Each feature's slope or contrast in a linear model, or -1 if it has more levels."""
        effects = np.arange(self.term_of_feature.size)
        for term, start in zip(self.terms, self.starts, strict=False):
            if type(term) is Levels:
                effects[term.features] = start if term.n_levels == 1 or term.is_contrast else -1
        return effects

    @property
    def intercept_shift(self) -> np.ndarray:
        """What each effect takes from ``intercept`` to give a linear model's intercept."""
        return self.offset * self.by_effect([not isinstance(t, Levels) for t in self.terms])

    def matrix(self, values: np.ndarray | None = None) -> sparse.csr_array:
        """Return the coefficients, or other values of the entries, as (n_stored, n_effects)."""
        values = self.coefs if values is None else values
        shape = (self.ends.size - 1, self.mean.size)
        # Copies, since scipy sorts indices in place and a loaded model may be read-only.
        return sparse.csr_array((values, self.effects, self.ends), shape=shape, copy=True)

    @property
    def stored_trace(self) -> np.ndarray:
        """The trace at the stored draws, of shape (n_stored, 3)."""
        return self.trace[:, :: self.thin].reshape(-1, 3)

    def inclusion(self, *, by_term: bool = False) -> sparse.csr_array:
        """Return the indicators, of shape (n_stored, n_features) or (n_stored, n_terms)."""
        owners = self.feature_of_effect[self.effects]
        width = self.term_of_feature.size
        if by_term:
            owners, width = self.term_of_feature[owners], self.term_of_feature.max() + 1
        held = sparse.csr_array(
            (np.ones(owners.size, dtype=bool), owners, self.ends.copy()),
            shape=(self.ends.size - 1, width),
        )
        held.sum_duplicates()
        return held

    def held_terms(self) -> np.ndarray:
        """Tell which stored draws hold each term but the lines, as (len(terms), n_stored)."""
        draws = self.matrix().tocsc()
        held = np.zeros((len(self.terms), draws.shape[0]), dtype=bool)
        for k, start in enumerate(self.starts[:-1]):
            if self.terms[k].width:
                held[k, draws.indices[draws.indptr[start] : draws.indptr[start + 1]]] = True
        return held

    def even_subset(self, most: int) -> slice:
        """Return at most so many of the stored draws, evenly spaced."""
        return slice(None, None, math.ceil(self.intercept.size / most))

    @property
    def subset(self) -> slice:
        """An even subset of the stored draws, for what costs rows times draws."""
        return self.even_subset(_MAX_INTERVAL_DRAWS)

    def _small_effects(self, kept: slice) -> tuple[SmallEffects, Given]:
        small = SmallEffects(**(self.background or {}))
        return small, small.given(self.matrix(), self.parameters["sigma"], kept)

    def add_background(self, small: SmallEffects, yty: float) -> None:
        """Let ``mean`` and all predictions include these effects."""
        self.background = vars(small)
        given = self._small_effects(self.subset)[1]
        # The two parts offset each other, so their means must come from the same draws.
        self.mean = self.matrix()[self.subset].mean(axis=0) + small.mean(given)
        self.background_share = min(small.squares(given) / yty, 1.0)

    @cached_property
    def has_propensity(self) -> bool:
        """Whether the model adjusts a treatment for the other columns."""
        return any(isinstance(term, Propensity) for term in self.terms)

    @property
    def is_dense(self) -> bool:
        """Whether a background or a propensity gives a feature an effect even while it is out."""
        return self.background is not None or self.has_propensity

    def folded(self, coefs: np.ndarray) -> np.ndarray:
        """Hand each propensity's coefficients on to the effects that it mixes, in place."""
        for term, start in zip(self.terms, self.starts, strict=False):
            if isinstance(term, Propensity):
                own = coefs[:, start : start + term.width]
                coefs[:, : term.mix.shape[1]] += own @ term.mix
                own[:] = 0.0
        return coefs

    def whole_coefs(self, draws: range) -> Iterator[np.ndarray]:
        """Yield chunks of some draws as dense rows, with any background and propensity.

        The background is drawn afresh, but the same draws always get the same values.
        """
        rng, stored = np.random.default_rng(0), self.matrix()
        for chunk in chunks(len(draws), self.mean.size // 4):
            part = draws[chunk]
            kept = slice(part.start, part.stop, part.step)
            coefs = stored[kept].toarray()
            if self.background is not None:
                small, given = self._small_effects(kept)
                coefs += small.draw(given, rng)
            yield self.folded(coefs)

    def coefs_of_draws(self, kept: slice) -> Any:
        """Return all coefficients of some draws, sparse by columns unless the model is dense."""
        if not self.is_dense:
            return self.matrix()[kept].tocsc()
        return np.vstack(list(self.whole_coefs(range(self.intercept.size)[kept])))

    @property
    def reported(self) -> slice:
        """The stored draws that tables of effects use: all, unless they have to be made dense."""
        return self.subset if self.is_dense else slice(None)

    def mean_given_inclusion(self) -> np.ndarray:
        """Return each effect's mean over the draws that hold its feature, or NaN if none does."""
        held, owners = self.inclusion()[self.reported], self.feature_of_effect
        counts, sums = held.sum(axis=0)[owners], self.matrix().sum(axis=0)
        if self.is_dense:
            sums, done = np.zeros(self.mean.size), 0
            for coefs in self.whole_coefs(range(self.intercept.size)[self.reported]):
                sums += (coefs * held[done : done + len(coefs)].toarray()[:, owners]).sum(axis=0)
                done += len(coefs)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        return np.where(counts == held.shape[0], self.mean, means)  # Always in, it has one mean.

    def draws_of(self, effects: np.ndarray) -> np.ndarray:
        """Return the ``reported`` draws of some coefficients, as a dense array."""
        if not self.is_dense:
            return self.matrix()[:, effects].toarray()
        chunked = self.whole_coefs(range(self.intercept.size)[self.reported])
        return np.vstack([coefs[:, effects] for coefs in chunked])

    def coef_quantiles(self, levels: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return quantiles of some coefficients, zeros included: (len(levels), len(effects))."""
        if self.is_dense:
            return np.quantile(self.draws_of(effects), levels, axis=0, overwrite_input=True)
        draws = self.matrix().tocsc()[:, effects]
        # Both ends lie among the zeros if fewer draws hold the effect than fall in either tail.
        tail = np.minimum(levels, 1.0 - levels).min() * (draws.shape[0] - 1)
        used = np.flatnonzero(np.diff(draws.indptr) > max(tail - 1.0, 0.0))
        quantiles = np.zeros((len(levels), effects.size))
        for chunk in chunks(used.size, draws.shape[0]):
            quantiles[:, used[chunk]] = np.quantile(draws[:, used[chunk]].toarray(), levels, axis=0)
        return quantiles

    def parts(self, coefs: Any, effects: np.ndarray) -> list[Part]:
        """Split draws of all coefficients by term, keeping what these rising effects need."""
        parts, index = [], np.searchsorted(self.starts, effects, side="right") - 1
        for k, first in zip(*np.unique(index, return_index=True), strict=True):
            own = effects[first : np.searchsorted(index, k, side="right")] - self.starts[k]
            term, own = self.terms[k].only(own)
            block = coefs[:, self.starts[k] + own]
            if sparse.issparse(block) and (block.nnz > 0.05 * np.prod(block.shape) or k):
                block = block.toarray()
            parts.append(Part(term, block, self.offset[self.starts[k] + own]))
        return parts

    def fit_of(self, X: Any, coef: np.ndarray) -> np.ndarray:
        """Return the centred predictor of some rows at one vector of coefficients."""
        parts, fit = self.parts(coef[None], np.flatnonzero(coef)), np.zeros(X.shape[0])
        # In chunks, so that float32 rows are not all widened at once.
        for rows in [slice(None)] if sparse.issparse(X) else chunks(*X.shape):
            for term, coefs, offset in parts:
                fit[rows] += term.mean_values(X[rows], coefs[0], offset)
        return fit

    def predictor(self, X: Any) -> np.ndarray:
        """Return the posterior mean of the linear predictor."""
        return self.mean_intercept + self.fit_of(X, self.mean)

    def parameters_at(self, X: Any, parameters: Parameters, by_draw: bool = True) -> Parameters:
        """Return the outcome's parameters, with the noise raised by what the rows leave unknown.

        Unless ``by_draw``, they are typical values, with no axis for the draws.
        """
        if self.gap_sd is None or sparse.issparse(X):
            return parameters
        if self.outcome.has_identity_link:
            parameters = parameters | {"sigma": parameters["sigma"] * self.complete_noise}
        unknown = np.zeros(len(X))
        if (is_gap := np.isnan(X)).any():
            largest = self.gap_sd.max() or 1.0  # Squares in y's own units could overflow.
            unknown = largest * np.sqrt(is_gap @ (self.gap_sd / largest) ** 2)
        for term, start in zip(self.terms, self.starts, strict=False):
            if np.ndim(drift := term.drift(X, self.mean[start : start + term.width])):
                unknown = np.hypot(unknown, drift)
        if not unknown.any():
            return parameters
        return self.outcome.widened(parameters, unknown[:, None] if by_draw else unknown)

    def laws(self, X: Any, offsets: Any = 0.0, width: int = 0) -> Iterator[tuple[slice, Law]]:
        """Yield chunks of rows with their predictive law. ``offsets`` are added to the predictor.

        Chunks leave room for ``width`` numbers in each row, if that is more than they need.
        """
        centre, X = self.predictor(X) + offsets, X.tocsr() if sparse.issparse(X) else X
        kept = self.subset
        draws, parameters = (
            self.matrix()[kept],
            {k: v[..., kept] for k, v in self.parameters.items()},
        )
        parts = self.parts(draws.tocsc(), np.unique(draws.indices))
        # If the intercept was integrated out, its doubt is like noise.
        if self.intercept_variance and self.outcome.has_identity_link:
            parameters["sigma"] = parameters["sigma"] * np.sqrt(1.0 + self.intercept_variance)
        if self.background is not None:
            (small, given), width = self._small_effects(kept), max(width, self.mean.size)
        for rows in chunks(
            centre.size,
            max(width, len(self.intercept[kept]), *(min(p.term.width, 1000) for p in parts)),
        ):
            fits, own = np.zeros((rows.stop - rows.start, draws.shape[0])), parameters
            for part in parts:
                fits += part.at(X[rows])
            if self.background is not None:
                columns = np.hstack([term.expand(X[rows]) for term in self.terms]) - self.offset
                means, sds = small.fits(np.nan_to_num(columns), given)
                fits, own = fits + means, {"sigma": np.hypot(parameters["sigma"], sds)}
            if not self.intercept_variance:
                fits += self.intercept[kept] - self.mean_intercept
            fits -= fits.mean(axis=1, keepdims=True)
            yield rows, Law(centre[rows], fits, self.parameters_at(X[rows], own))

    def summarise(
        self, X: Any, summary: Callable[[Law], np.ndarray], offsets: Any = 0.0, width: int = 0
    ) -> Any:
        """Return a summary of each row's predictive law, which may take ``width`` numbers a row."""
        return np.concatenate([summary(law) for _, law in self.laws(X, offsets, width)])
