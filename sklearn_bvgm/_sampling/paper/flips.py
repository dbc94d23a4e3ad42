"""The paper's single-site updates (section 4.1), which flip a term at fixed coefficients."""

import math

import numpy as np

from ..core.indicators import flip, prior_log_odds
from ..core.jit import by_reference, helper, inlined, kernel
from ..core.one_term import refresh_term
from ..core.residual import adopt_coef, end_residual_sweep, load_score, shift_residual
from ..core.slabs import draw_from_slab, slab_shift
from ..core.structures import SCORE, VARIANCE, Data, Prior, Record, State
from ..core.variates import normal, uniform


@helper
def draw_excluded(data: Data, prior: Prior, state: State, stream: np.ndarray) -> None:
    """Draw the scales and coefficients of all excluded terms from their prior (e4)."""
    for term in range(state.included.size):
        if not state.included[term]:
            log_b = prior.log_b + slab_shift(prior, state, term)
            for c in range(data.n_components[term]):
                state.log_scale[term, c] = log_b + draw_from_slab(prior.families[term], stream)
            for column in range(data.start[term], data.start[term + 1]):
                scale = math.exp(state.log_scale[term, data.component[column]])
                state.coef[column] = scale * normal(stream)


@inlined
def conditional_log_odds(
    data: Data, prior: Prior, state: State, term: int, residual: np.ndarray, scratch: np.ndarray
) -> float:
    """Return the log odds of including a term, given all coefficients (e15)."""
    load_score(data, state, term, residual, scratch)
    first, offset = data.start[term], data.block_start[term]
    width = data.start[term + 1] - first
    gain = 0.0
    for i in range(width):
        own = 0.0
        for k in range(width):
            own += data.block_gram[offset + i * width + k] * state.coef[first + k]
        gain += state.coef[first + i] * (scratch[SCORE, i] - 0.5 * own)
    return gain / state.values[VARIANCE] + prior_log_odds(prior, state, term)


@helper
def toggle(data: Data, prior: Prior, state: State, term: int, residual: np.ndarray) -> None:
    """Flip a term and keep the residual current."""
    shift_residual(data, state, term, 1.0 if state.included[term] else -1.0, residual)
    flip(prior, state, term)


@helper
def flip_each_term(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    gibbs: bool,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Update each indicator by e15 or e16, and then the parameters of the included terms."""
    for term in range(state.included.size):
        log_odds = conditional_log_odds(data, prior, state, term, residual, scratch)
        gain = -log_odds if state.included[term] else log_odds
        # Flip with probability 1 / (1 + exp(-gain)), or min(1, exp(gain)).
        if uniform(stream) * (gibbs + math.exp(-gain)) < 1.0:
            toggle(data, prior, state, term, residual)
        if state.included[term]:
            record.proba_sum[term] += 1.0
            refresh_term(data, prior, state, term, scratch, stream)
            adopt_coef(data, state, term, residual, scratch)
        record.visits[term] += 1.0


@kernel
def paper_sweeps(
    data: Data,
    prior: Prior,
    gibbs: bool,
    state: State,
    record: Record,
    first: int,
    last: int,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Run sweeps ``first`` to ``last`` of the Gibbs or the Metropolis sampler."""
    data, prior = by_reference(data), by_reference(prior)
    state, record = by_reference(state), by_reference(record)
    for sweep in range(first, last):
        draw_excluded(data, prior, state, stream)
        flip_each_term(data, prior, state, record, gibbs, residual, scratch, stream)
        end_residual_sweep(data, prior, state, record, sweep, residual, stream)
