"""A rough comparison of posterior modes, for burn-in to choose where its chains go on from."""

import math

import numpy as np

from ..chain import Chain
from ..core.columns import columns_of, gram
from ..core.structures import COUPLING, JITTER, SHIFT, VARIANCE, Data, State
from ..sweeps import Plan, copy_state, graph_of, recount
from .schedule import DECISIVE
from .starts import admit, find_joint_effects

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
    # The slab's density of a log scale falls about so, on either side of b.
    far = np.abs(state.log_scale[terms, 0] - prior.log_b).sum()
    return float(0.5 * score + odds.sum() - far + prior.damping * state.values[COUPLING] * graph)


def scores_of(plan: Plan, chains: list[Chain]) -> np.ndarray:
    """Score the terms that each chain held for most of the last stage."""
    lasting = [c.state.included & (2 * c.history.time_in > c.history.done) for c in chains]
    return np.array([log_posterior(plan, c.state, t) for c, t in zip(chains, lasting, strict=True)])


def offer_joint_effects(plan: Plan, chains: list[Chain]) -> np.ndarray:
    """Give any joint effects to each chain that gains decisively, and to the first if it may.

    If they are in doubt, the chains then either mix or disagree. Returns the terms given.
    """
    data, given = plan.data, np.zeros(plan.prior.kind.size)
    if (effects := find_joint_effects(data, plan.prior)) is None:
        return given
    for k, chain in enumerate(chains):
        admit(data, plan.prior, state := copy_state(chain.state), effects)
        gain = log_posterior(plan, state, state.included)
        gain -= log_posterior(plan, chain.state, chain.state.included)
        if gain > (DECISIVE if k else -DECISIVE):
            if (columns := columns_of(data, state.included)).size <= _MAX_COLUMNS:
                precision = _precision(data, state, columns)[1]
                state.coef[columns] = np.linalg.solve(precision, data.xty[columns])
            chain.state, given[data.term[effects.columns]] = state, 1.0
    return given


def hear_the_empty_model(plan: Plan, chains: list[Chain]) -> None:
    """Restart one chain with no free term in, if that beats what the chains hold.

    Chains come down from a fuller model, and at a large b could otherwise all stay in it: each
    of IA's signals is worth its price while the others are in.
    """
    if len(chains) == 1 or plan.prior.learns_share or not plan.data.likelihood.conjugate:
        return
    forced, state = np.isinf(plan.prior.log_odds), copy_state(chains[-1].state)
    if log_posterior(plan, state, forced) > scores_of(plan, chains).max() + DECISIVE:
        state.included[:], state.values[VARIANCE] = forced, 1.0
        recount(plan.prior, state)
        chains[-1].state = state
