"""A rough comparison of posterior modes, for burn-in to choose where its chains go on from."""

import math

import numpy as np

from ..core.columns import columns_of, gram
from ..core.structures import COUPLING, JITTER, SHIFT, VARIANCE, Data, State
from ..sweeps import Plan, graph_of

_MAX_COLUMNS = 1000


def _precision(data: Data, state: State, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior's part of the coefficients' precision, and all of it, times sigma^2."""
    log_scales = state.log_scale[data.term[columns], data.component[columns]]
    ridge = state.values[VARIANCE] * np.exp(-2.0 * log_scales)
    return ridge, gram(data, columns) + np.diag(ridge + 10 * JITTER)


def log_posterior(plan: Plan, state: State, terms: np.ndarray) -> float:
    """Return the log posterior of a mask of terms, at the state's ratios of scales to sigma.

    Any likelihood is scored as a normal one of its working response. A model too large to score
    gets infinity, so that it is never given up.
    """
    data, prior = plan.data, plan.prior
    columns = columns_of(data, terms)
    if columns.size > _MAX_COLUMNS:
        return math.inf
    ridge, precision = _precision(data, state, columns)
    explained = data.xty[columns] @ np.linalg.solve(precision, data.xty[columns])
    rss = max(data.yty - explained, JITTER * data.yty)
    score = np.log(ridge).sum() - np.linalg.slogdet(precision)[1] - data.dof * math.log(rss)
    spins = 2.0 * terms - 1.0
    graph = 0.5 * spins @ (prior.outside + 0.5 * (graph_of(prior) @ spins))
    odds = prior.log_odds + state.values[SHIFT + prior.kind] - prior.toll
    odds = odds[terms & np.isfinite(odds)]
    # A scale far beyond b is paid for about once more, by the slab's tail.
    beyond = np.maximum(state.log_scale[terms, 0] - prior.log_b, 0.0).sum()
    return float(0.5 * score + odds.sum() - beyond + prior.damping * state.values[COUPLING] * graph)


def with_best_coefs(data: Data, state: State) -> State:
    """Give a state the coefficients that suit its terms and scales, and return it."""
    columns = columns_of(data, state.included)
    if columns.size <= _MAX_COLUMNS:
        precision = _precision(data, state, columns)[1]
        state.coef[columns] = np.linalg.solve(precision, data.xty[columns])
    return state
