"""What ends every sweep: a new noise variance, and an entry in the record."""

import math

import numpy as np

from .jit import helper
from .structures import JITTER, Data, Record, State


@helper
def end_sweep(
    data: Data, state: State, record: Record, sweep: int, rss: float, rng: np.random.Generator
) -> None:
    """Draw sigma given the residual sum of squares, and write the state down."""
    rss = max(rss, JITTER * data.yty)
    # A half-Cauchy sigma is an inverse gamma variance whose own scale is gamma distributed.
    scale = rng.standard_exponential() / (1.0 + 1.0 / state.variance[0])
    state.variance[0] = (0.5 * rss + scale) / rng.standard_gamma(0.5 * (data.dof + 1.0))

    size = 0
    slot = record.slot[sweep]
    end = record.ends[max(slot, 0)]
    for node in range(state.included.size):
        if state.included[node]:
            size += 1
            if slot >= 0:
                for column in range(data.start[node], data.start[node + 1]):
                    record.columns[end] = column
                    record.coefs[end] = state.coef[column]
                    record.log_scales[end] = state.log_scale[node, data.component[column]]
                    end += 1
    if slot >= 0:
        record.ends[slot + 1] = end
    record.trace[sweep, 0] = math.sqrt(state.variance[0])
    record.trace[sweep, 1] = size
    record.trace[sweep, 2] = rss
