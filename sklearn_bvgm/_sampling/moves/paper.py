"""The paper's single-site updates (section 4.1), which flip a node at fixed coefficients."""

import math

import numpy as np

from ..core.indicators import count_components, flip, prior_log_odds
from ..core.jit import helper, inlined, kernel
from ..core.lowering.reference import by_reference
from ..core.node import refresh_node
from ..core.residual import adopt_coef, end_residual_sweep, load_score, shift_residual
from ..core.slabs import draw_from_slab
from ..core.structures import SCORE, VARIANCE, Data, Prior, Record, State
from ..core.variates import normal, uniform


@helper
def draw_excluded(data: Data, prior: Prior, state: State, stream: np.ndarray) -> None:
    """Draw the scales and coefficients of all excluded nodes from their prior (e4)."""
    for node in range(state.included.size):
        if not state.included[node]:
            for c in range(count_components(data, node)):
                state.log_scale[node, c] = prior.log_b + draw_from_slab(prior.family, stream)
            for column in range(data.start[node], data.start[node + 1]):
                scale = math.exp(state.log_scale[node, data.component[column]])
                state.coef[column] = scale * normal(stream)


@inlined
def conditional_log_odds(
    data: Data, prior: Prior, state: State, node: int, residual: np.ndarray, scratch: np.ndarray
) -> float:
    """Return the log odds of including a node, given all coefficients (e15)."""
    load_score(data, state, node, residual, scratch)
    first, offset = data.start[node], data.block_start[node]
    width = data.start[node + 1] - first
    gain = 0.0
    for i in range(width):
        own = 0.0
        for k in range(width):
            own += data.block_gram[offset + i * width + k] * state.coef[first + k]
        gain += state.coef[first + i] * (scratch[SCORE, i] - 0.5 * own)
    return gain / state.values[VARIANCE] + prior_log_odds(prior, state, node)


@helper
def toggle(data: Data, prior: Prior, state: State, node: int, residual: np.ndarray) -> None:
    """Flip a node and keep the residual current."""
    shift_residual(data, state, node, 1.0 if state.included[node] else -1.0, residual)
    flip(prior, state, node)


@helper
def flip_each_node(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    gibbs: bool,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Update each indicator by e15 or e16, and then the parameters of the included nodes."""
    for node in range(state.included.size):
        log_odds = conditional_log_odds(data, prior, state, node, residual, scratch)
        gain = -log_odds if state.included[node] else log_odds
        # Flip with probability 1 / (1 + exp(-gain)), or min(1, exp(gain)).
        if uniform(stream) * (gibbs + math.exp(-gain)) < 1.0:
            toggle(data, prior, state, node, residual)
        if state.included[node]:
            record.proba_sum[node] += 1.0
            refresh_node(data, prior, state, node, scratch, stream)
            adopt_coef(data, state, node, residual, scratch)
        record.visits[node] += 1.0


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
        flip_each_node(data, prior, state, record, gibbs, residual, scratch, stream)
        end_residual_sweep(data, prior, state, record, sweep, residual, stream)
