"""What ends every sweep: new shares, a new noise variance, and an entry in the record."""

import numpy as np

from .indicators import pairs_opened
from .jit import helper
from .likelihood import draw_sigma
from .shares import update_share, update_slab
from .structures import (
    CURVE,
    FIT,
    JITTER,
    MAIN,
    N_KINDS,
    N_VALUES,
    SIZE,
    Data,
    Prior,
    Record,
    State,
)


@helper
def store(data: Data, state: State, record: Record, sweep: int, first: int, last: int) -> None:
    """Add a run of coefficients to the draw that the sweep stores, if it stores one."""
    slot = record.slot[sweep]
    if slot >= 0:
        end = max(record.ends[slot], record.ends[slot + 1])
        for k in range(first, last):
            record.columns[end] = k
            record.coefs[end] = state.coef[k]
            record.log_scales[end] = state.log_scale[data.term[k], data.component[k]]
            end += 1
        record.ends[slot + 1] = end


@helper
def end_sweep(
    data: Data, prior: Prior, state: State, record: Record, sweep: int, stream: np.ndarray
) -> None:
    """Update what the prior learns, and write the state down."""
    store(data, state, record, sweep, data.start[0], data.start[0])
    n_forced, edges, open_curves, open_pairs = 0.0, 0.0, 0.0, 0.0
    n_mains, n_curves, n_pairs = 0.0, 0.0, 0.0
    for term in range(state.included.size):
        if state.included[term]:
            record.time_in[term] += 1.0
            store(data, state, record, sweep, data.start[term], data.start[term + 1])
            if prior.kind[term] == MAIN:
                n_mains += 1.0
                n_forced += prior.log_odds[term] == np.inf
                edges += 0.25 * state.pull[term]
                open_curves += prior.n_curves[term]
                open_pairs += 0.5 * pairs_opened(prior, state, term, 2.0)
            elif prior.kind[term] == CURVE:
                n_curves += 1.0
            else:
                n_pairs += 1.0
    n_in, rest = (n_mains - n_forced, n_curves, n_pairs), (edges, open_curves, open_pairs)
    for kind in range(N_KINDS if prior.has_children else 1):
        if prior.learns_share or kind != MAIN:
            update_share(prior, state, kind, n_in[kind], rest[kind], stream)
    if prior.slab_sd > 0.0:
        update_slab(data, prior, state, n_mains, stream)
    state.values[SIZE] = n_mains
    for k in range(N_VALUES):
        record.trace[sweep, k] = state.values[k]


@helper
def end_conjugate_sweep(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    sweep: int,
    rss: float,
    stream: np.ndarray,
) -> None:
    """Draw sigma given the residual sum of squares, and end the sweep."""
    state.values[FIT] = max(rss, JITTER * data.yty)
    draw_sigma(data.likelihood, state, state.values[FIT], data.dof, stream)
    end_sweep(data, prior, state, record, sweep, stream)
