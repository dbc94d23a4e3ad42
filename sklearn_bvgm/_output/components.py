"""The predictor of an additive model, taken apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._sampling.core.slabs import tau_quantiles
from .._terms.cycles import Cycle
from .._terms.kinds import CURVE, PAIR
from .._terms.lines import Lines
from .posterior import Posterior


def split_fit(
    posterior: Posterior, X: Any, coef: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the position, features and values of each term that is not 0, line by line."""
    for k, (term, start) in enumerate(zip(posterior.terms, posterior.starts, strict=False)):
        own, offset = (values[start : start + term.width] for values in (coef, posterior.offset))
        if isinstance(term, Lines):
            for j in np.flatnonzero(own):
                yield k, term.features[[j]], own[j] * np.nan_to_num(X[:, j] - offset[j])
        elif own.any():
            yield k, term.features, term.mean_values(X, own, offset)


def terms_ever_in(posterior: Posterior, kind: int) -> np.ndarray:
    """Return the positions of the terms of a kind whose posterior mean is not 0."""
    ever_in = np.unique(posterior.by_effect(np.arange(len(posterior.terms)))[posterior.mean != 0])
    return np.array([k for k in ever_in if posterior.terms[k].kind == kind], dtype=np.intp)


def shares_of(posterior: Posterior, features: list[int], own: float, pairs: float) -> np.ndarray:
    """Return ``own`` for these features' own effects, and ``pairs`` for pairs with them all."""
    is_pair = [term.kind == PAIR for term in posterior.terms]
    holds = [term.kind == PAIR and set(features) <= set(term.features) for term in posterior.terms]
    is_own = np.isin(posterior.feature_of_effect, features) & ~posterior.by_effect(is_pair)
    return own * is_own + pairs * posterior.by_effect(holds)


def is_smooth(posterior: Posterior) -> np.ndarray:
    """Mask the effects that a coarse grid over a feature's range can show: all but its cycles'."""
    return posterior.by_effect([not (isinstance(t, Cycle) and t.repeats) for t in posterior.terms])


def band(
    posterior: Posterior,
    X: Any,
    draws: Any,
    shares: np.ndarray,
    coverage: float,
    held: np.ndarray | None = None,
) -> np.ndarray:
    """Return the band, (n_rows, 2), of these shares of the effects.

    ``draws`` are the posterior's ``reported`` ones, and ``held`` lists those to use, if not all.
    """
    ends, tail, effects = np.zeros((len(X), 2)), (1.0 - coverage) / 2, np.flatnonzero(shares)
    draws = sparse.csc_array(draws if held is None else draws[held])
    n_used = np.unique(draws[:, effects].indices).size
    # What is in less often than one tail holds has a band of zeros.
    if n_used == 0 or n_used + 1 < tail * draws.shape[0]:
        return ends
    parts = posterior.parts(draws.multiply(shares).tocsc(), effects)
    for rows in chunks(len(X), draws.shape[0]):
        curves: Any = sum(part.at(X[rows]) for part in parts)
        ends[rows] = np.quantile(curves, [tail, 1 - tail], axis=1).T
    return ends


def list_taus(posterior: Posterior, conditional: bool) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield each feature's position, and the name and the draws of each of its precisions."""
    log_taus, kind = posterior.matrix(posterior.log_tau).tocsc(), [t.kind for t in posterior.terms]
    components = np.concatenate([term.components for term in posterior.terms])
    labels = 2 * posterior.feature_of_effect + (components | (posterior.by_effect(kind) == CURVE))
    # An effect that can enter speaks for its component, if there is one.
    effects = np.flatnonzero(posterior.by_effect(kind) != PAIR)
    effects = effects[np.argsort(posterior.unit[effects] == 0, kind="stable")]
    for label, at in zip(*np.unique(labels[effects], return_index=True), strict=True):
        first, last = log_taus.indptr[effects[at] :][:2]
        tau = np.exp(log_taus.data[first:last], dtype=np.float64)
        if not conditional:  # Even quantiles of the prior stand in for the draws without it.
            levels = np.linspace(0, 1, 2 * (log_taus.shape[0] - tau.size) + 1)[1::2]
            term = posterior.terms[np.searchsorted(posterior.starts, effects[at], side="right") - 1]
            is_line = isinstance(term, Lines) or term.width == 1
            prior = posterior.prior if is_line else posterior.block_prior or posterior.prior
            tau = np.append(tau, tau_quantiles(prior, levels))
        yield label // 2, ("tau_e", "tau_d")[label % 2], tau if tau.size else np.full(1, np.nan)
