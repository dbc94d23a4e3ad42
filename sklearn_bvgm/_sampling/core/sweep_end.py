"""What ends every sweep: a new share, a new noise variance, and an entry in the record."""

import numpy as np

from .indicators import update_shift
from .jit import helper
from .likelihood import draw_sigma
from .structures import FIT, JITTER, N_VALUES, SIZE, Data, Prior, Record, State


@helper
def end_sweep(
    data: Data, prior: Prior, state: State, record: Record, sweep: int, stream: np.ndarray
) -> None:
    """Update the share if it is learned, and write the state down."""
    size = 0
    slot = record.slot[sweep]
    end = record.ends[max(slot, 0)]
    for term in range(state.included.size):
        if state.included[term]:
            size += 1
            if slot >= 0:
                for column in range(data.start[term], data.start[term + 1]):
                    record.columns[end] = column
                    record.coefs[end] = state.coef[column]
                    record.log_scales[end] = state.log_scale[term, data.component[column]]
                    end += 1
    if slot >= 0:
        record.ends[slot + 1] = end
    if prior.learns_share:
        update_shift(prior, state, size, stream)
    state.values[SIZE] = size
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
