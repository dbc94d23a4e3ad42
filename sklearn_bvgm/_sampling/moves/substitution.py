"""A move that lets two near copies trade places, in their curves and all their pairs at once.

Term by term, a column with several children could hardly hand over to its copy: each child needs
its own parent, and the models in between pay for both columns.

Proposal. Each term that reads one of the two columns trades its indicator and its scales with the
term that reads the other instead. Doing so twice changes nothing, so the proposal is symmetric.

Target and acceptance. Under normal noise the coefficients are integrated out, the ratio is that of
the evidence times the prior, and the coefficients are then drawn anew. Under any other likelihood
they move along, by the rotation that best takes the one term's columns to the other's (orthogonal
Procrustes). It mixes only coefficients that share a prior scale, so it has no Jacobian and leaves
their prior as it is. The ratio is then that of the likelihood times the prior of the indicators.
Terms with different numbers of scales never trade.
"""

import math
from functools import partial

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..core.columns import columns_of, gram, predictor_of
from ..core.likelihood import fill_scores
from ..core.structures import INTERCEPT, JITTER, MAIN, VARIANCE, Data, Model, Prior, State


def images(prior: Prior, first: int, second: int) -> np.ndarray:
    """Return the term that takes each one's place if two main terms trade, or -1 for none."""
    image = np.arange(prior.kind.size)
    image[[first, second]] = second, first
    moved = np.flatnonzero(np.isin(prior.parents, [first, second]).any(axis=1))
    parents = prior.parents[moved]
    new_parents = np.where(parents < 0, -1, image[parents])

    def keys(parents: np.ndarray) -> list[tuple[int, int, int]]:
        return list(zip(prior.kind[moved], parents.min(axis=1), parents.max(axis=1), strict=True))

    term_of_key = dict(zip(keys(parents), moved.tolist(), strict=True))
    if len(term_of_key) < moved.size:  # The features of a group have several children alike.
        image[moved] = -1
    else:
        image[moved] = [term_of_key.get(key, -1) for key in keys(new_parents)]
    return image


def substitute(model: Model, state: State, image: np.ndarray, rng: np.random.Generator) -> bool:
    """Try one trade, and tell whether it was made. The caller must then ``recount``."""
    data, prior = model.data, model.prior
    old = np.flatnonzero(state.included & (image != np.arange(image.size)))
    new, widths = image[old], np.diff(data.start)
    if old.size == 0 or (new < 0).any() or not (widths[old].all() and widths[new].all()):
        return False
    if any(_n_scales(data, j) != _n_scales(data, k) for j, k in np.c_[old, new].tolist()):
        return False
    traded = State(*map(np.array, state))
    traded.included[old] = False
    traded.included[new], traded.log_scale[new] = True, state.log_scale[old]

    mains = old[prior.kind[old] == MAIN]
    n_allowed = (prior.n_own_children[image[mains]] - prior.n_own_children[mains]).sum(axis=0)
    log_ratio = state.candidate_odds[new].sum() - state.candidate_odds[old].sum()
    log_ratio -= n_allowed @ np.logaddexp(0.0, state.share)
    if log_ratio == -math.inf:
        return False
    if model.metric is None:
        log_ratio += _log_evidence(data, traded, rng) - _log_evidence(data, state)
    elif all(map(partial(_have_same_shape, data), old, new)):
        _rotate_coefs(model, state, traded, old, new)
        log_ratio += _log_likelihood(data, traded) - _log_likelihood(data, state)
    else:
        return False
    if not log_ratio > -rng.standard_exponential():
        return False
    for values, new_values in zip(state, traded, strict=True):
        values[:] = new_values
    return True


def _components(data: Data, term: int) -> np.ndarray:
    """Return which of the term's prior scales each of its coefficients has."""
    return data.component[data.start[term] : data.start[term + 1]]


def _n_scales(data: Data, term: int) -> int:
    return int(_components(data, term).max()) + 1


def _have_same_shape(data: Data, first: int, second: int) -> bool:
    return np.array_equal(_components(data, first), _components(data, second))


def _log_evidence(data: Data, state: State, rng: np.random.Generator | None = None) -> float:
    """Return the log evidence given sigma and any levels. With ``rng``, draw coefficients too."""
    columns, variance = columns_of(data, state.included), state.values[VARIANCE]
    ridge = variance * np.exp(-2.0 * state.log_scale[data.term[columns], data.component[columns]])
    precision, xty = gram(data, columns), data.xty[columns]
    precision.flat[:: columns.size + 1] += ridge + JITTER
    if data.crosstabs is not None:
        is_in = state.included[data.term[data.xty.size :]]
        xty = xty - data.crosstabs.with_columns[columns] @ (state.coef[data.xty.size :] * is_in)
    try:
        lower = np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        return math.nan
    mean = cho_solve((lower, True), xty, check_finite=False)
    if rng is not None:
        noise = math.sqrt(variance) * rng.standard_normal(columns.size)
        state.coef[columns] = mean + solve_triangular(lower.T, noise, check_finite=False)
    return 0.5 * (xty @ mean / variance + np.log(ridge).sum()) - np.log(np.diag(lower)).sum()


def _rotate_coefs(
    model: Model, state: State, traded: State, old: np.ndarray, new: np.ndarray
) -> None:
    start = model.data.start
    for source, goal in zip(old.tolist(), new.tolist(), strict=True):
        components = _components(model.data, source)
        for own in (np.flatnonzero(components == each) for each in np.unique(components)):
            # The way back must use the very same rotation, so the terms go in a fixed order.
            low, high = (start[term] + own for term in sorted([source, goal]))
            left, _, right = np.linalg.svd(model.metric.gram[np.ix_(high, low)])
            rotation = left @ right if source < goal else (left @ right).T
            traded.coef[start[goal] + own] = rotation @ state.coef[start[source] + own]


def _log_likelihood(data: Data, state: State) -> float:
    listed = np.flatnonzero(state.included[data.term])
    eta = state.values[INTERCEPT] + predictor_of(data, listed, state.coef[listed])
    return fill_scores(data.likelihood, state.parameters, eta, np.empty(eta.size))
