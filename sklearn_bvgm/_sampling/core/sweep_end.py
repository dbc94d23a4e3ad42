"""What ends every sweep: an entry in the record, and new values of the prior's hyperparameters."""

import math

import numpy as np

from .hyperparameters import update_share, update_slab
from .indicators import count_children
from .jit import helper
from .likelihood import draw_variance
from .structures import (
    FIT,
    JITTER,
    MAIN,
    N_ALLOWED,
    N_FORCED,
    N_IN,
    SIZE,
    SWEEP,
    ChainArrays,
    Data,
    Model,
    Prior,
)


@helper
def copy(source: np.ndarray, out: np.ndarray, length: int) -> None:
    """Copy the first ``length`` entries of a vector."""
    for i in range(length):
        out[i] = source[i]


@helper
def store(data: Data, chain: ChainArrays, first: int, last: int) -> None:
    """Add a run of coefficients to the draw that the present sweep stores, if it stores one."""
    state, record = chain.state, chain.record
    slot = record.slot[chain.cursor[SWEEP]]
    if slot >= 0:
        end = max(record.ends[slot], record.ends[slot + 1])
        for k in range(first, last):
            record.columns[end] = k
            record.coefs[end] = state.coef[k]
            record.log_scales[end] = state.log_scale[data.term[k], data.component[k]]
            end += 1
        record.ends[slot + 1] = end


@helper
def store_levels(data: Data, chain: ChainArrays, k: int) -> None:
    """Record the k-th term of many levels, which is in: store it, and add it to the running sum."""
    first, last = data.xty.size + data.levels.start[k], data.xty.size + data.levels.start[k + 1]
    store(data, chain, first, last)
    for at in range(first, last):
        chain.record.coef_sum[at] += chain.state.coef[at]


@helper
def _tally(prior: Prior, chain: ChainArrays, term: int) -> None:
    """Count an included term, and the children that it allows.

    Main terms are always allowed, so their entry holds the weight of the included edges instead.
    """
    tally, kind = chain.tally, prior.kind[term]
    tally[N_IN, kind] += 1.0
    if kind != MAIN:
        return
    tally[N_FORCED, MAIN] += prior.log_odds[term] == math.inf
    tally[N_ALLOWED, MAIN] += 0.25 * chain.state.field[term]
    if prior.has_children:
        for other in range(MAIN + 1, tally.shape[1]):
            tally[N_ALLOWED, other] += 0.5 * count_children(prior, chain.state, term, other, 2.0)


@helper
def end_sweep(model: Model, chain: ChainArrays) -> None:
    """Store the included terms, update what the prior learns, and move on to the next sweep."""
    data, prior = model.data, model.prior
    state, record = chain.state, chain.record
    n_kinds = state.share.size
    for kind in range(n_kinds):
        for row in range(3):
            chain.tally[row, kind] = 0.0
    store(data, chain, data.start[0], data.start[0])  # This opens the draw, even if it is empty.
    for term in range(state.included.size):
        if state.included[term]:
            record.time_in[term] += 1.0
            store(data, chain, data.start[term], data.start[term + 1])
            _tally(prior, chain, term)

    for kind in range(n_kinds):
        if prior.learns_share if kind == MAIN else prior.has_children:
            update_share(prior, chain, kind)
    for kind in range(n_kinds):
        if prior.slab_sd[kind] > 0.0:
            update_slab(model, chain, kind)

    state.values[SIZE] = chain.tally[N_IN, MAIN]
    trace, sweep = record.trace, chain.cursor[SWEEP]
    copy(state.values, trace.values[sweep], state.values.size)
    copy(state.share, trace.share[sweep], n_kinds)
    copy(state.slab, trace.slab[sweep], n_kinds)
    copy(state.parameters, trace.parameters[sweep], state.parameters.size)
    chain.cursor[SWEEP] += 1


@helper
def end_normal_sweep(model: Model, chain: ChainArrays, rss: float) -> None:
    """Draw the noise variance given the residual sum of squares, and end the sweep."""
    data, state = model.data, chain.state
    state.values[FIT] = max(rss, JITTER * data.yty)
    draw_variance(data.likelihood, state, state.values[FIT], data.dof, chain.stream)
    end_sweep(model, chain)
