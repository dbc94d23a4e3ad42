"""A rough comparison of posterior modes, for burn-in to choose where its chains go on from."""

import math

import numpy as np
from scipy.special import betaln

from ..chain import Chain
from ..core.columns import columns_of, gram, is_all_cached, with_cached_gram
from ..core.likelihood import is_normal
from ..core.structures import COUPLING, JITTER, MAIN, VARIANCE, Data, State
from ..states import copy_state, free_mains, graph_of, recount
from ..sweeps import Plan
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
    twice_log_evidence = np.log(ridge).sum() - np.linalg.slogdet(precision)[1]
    twice_log_evidence -= data.dof * math.log(rss)

    odds = prior.log_odds + (state.share - prior.toll)[prior.kind]
    log_prior = odds[terms & np.isfinite(odds)].sum()
    spins = 2.0 * terms - 1.0
    agreement = 0.5 * spins @ (prior.outside + 0.5 * (graph_of(prior) @ spins))
    log_prior += prior.damping * state.values[COUPLING] * agreement
    # The log density of a log scale falls about linearly, on either side of log b.
    log_prior -= np.abs(state.log_scale[terms, 0] - prior.log_b).sum()
    return float(0.5 * twice_log_evidence + log_prior)


def _lasting_terms(chain: Chain) -> np.ndarray:
    return chain.state.included & (2 * chain.history.time_in > chain.history.done)


def scores_of(plan: Plan, chains: list[Chain]) -> np.ndarray:
    """Score the terms that each chain held for most of the last stage."""
    return np.array([log_posterior(plan, chain.state, _lasting_terms(chain)) for chain in chains])


def marginal_scores_of(plan: Plan, chains: list[Chain]) -> np.ndarray:
    """Return ``scores_of`` chains whose learned shares differ, with the share integrated out."""
    scores, prior = scores_of(plan, chains), plan.prior
    if prior.learns_share:
        sizes = np.array([np.sum(_lasting_terms(chain) & free_mains(prior)) for chain in chains])
        scores -= sizes * np.array([chain.state.share[MAIN] for chain in chains])
        scores += betaln(sizes + 1, prior.n_free - sizes + 1)
    return scores


def offer_joint_effects(plan: Plan, chains: list[Chain]) -> np.ndarray:
    """Give any joint effects to each chain that gains decisively, and to the first if it may.

    If they are in doubt, the chains then either mix or disagree. Returns the terms given.
    """
    data, given = plan.data, np.zeros(plan.prior.kind.size)
    effects = find_joint_effects(data, plan.prior)
    if effects is None:
        return given
    if not is_all_cached(data) and data.xty.size <= min(_MAX_COLUMNS, data.y.size):
        data = with_cached_gram(data, np.arange(data.xty.size))  # Each chain is scored twice.
        plan = plan._replace(data=data)
    for k, chain in enumerate(chains):
        state = copy_state(chain.state)
        admit(data, plan.prior, state, effects)
        gain = log_posterior(plan, state, state.included)
        gain -= log_posterior(plan, chain.state, chain.state.included)
        if gain > (-DECISIVE if k == 0 else DECISIVE):
            columns = columns_of(data, state.included)
            if columns.size <= _MAX_COLUMNS:
                precision = _precision(data, state, columns)[1]
                state.coef[columns] = np.linalg.solve(precision, data.xty[columns])
            chain.state = state
            given[data.term[effects.columns]] = 1.0
    return given


def try_the_empty_model(plan: Plan, chains: list[Chain]) -> None:
    """Restart one chain with no free term in, if that beats what the chains hold.

    Chains come down from a fuller model, and at a large b could otherwise all stay in it: each
    of IA's signals is worth its price while the others are in.
    """
    if len(chains) == 1 or plan.prior.learns_share or not is_normal(plan.data.likelihood):
        return
    forced, state = np.isinf(plan.prior.log_odds), copy_state(chains[-1].state)
    if log_posterior(plan, state, forced) > scores_of(plan, chains).max() + DECISIVE:
        state.included[:], state.values[VARIANCE] = forced, 1.0
        recount(plan.prior, state)
        chains[-1].state = state
