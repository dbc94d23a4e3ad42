"""Terms and their systems (see ``core.schur``), for large models under normal noise."""

import math

import numpy as np

from ..core.jit import helper, signed
from ..core.one_term import whiten
from ..core.schur import Systems
from ..core.structures import JITTER, SCORE, VARIANCE, ChainArrays, Data, State
from .normal_levels import column_product

NO_TERM = -1


@helper
def width_of(data: Data, term: int) -> int:
    """Return the number of a term's columns, which is 0 for NO_TERM."""
    return 0 if term == NO_TERM else data.start[term + 1] - data.start[term]


@helper
def list_term(data: Data, state: State, systems: Systems, term: int, row: int, count: int) -> int:
    """Append the rows of a term, which begin at ``row``, to the ``count`` that are listed.

    Their ridges are noted too, and the new count is returned.
    """
    variance, ridge, component = state.values[VARIANCE], 0.0, -1
    for i in range(width_of(data, term)):
        if data.component[data.start[term] + i] != component:
            component = data.component[data.start[term] + i]
            ridge = variance * math.exp(-2.0 * state.log_scale[term, component]) + JITTER
        systems.listed[count], systems.ridge[count] = row + i, ridge
        count += 1
    return count


@helper
def list_included(data: Data, state: State, is_left_out: np.ndarray, systems: Systems) -> int:
    """List the columns of the included terms, but for those of a mask, and count them."""
    count = signed(0)
    for term in range(state.included.size):
        if state.included[term] and not is_left_out[term]:
            count = list_term(data, state, systems, term, data.start[term], count)
    return count


@helper
def first_system(data: Data, chain: ChainArrays, systems: Systems, n_columns: int) -> None:
    """Put the system of the listed columns at the start of the buffer."""
    side = n_columns + 1
    for i in range(n_columns):
        column, row = systems.listed[i], systems.buffer[i * side :]
        for j in range(i + 1):
            row[j] = column_product(data.crosstabs, data, chain, column, systems.listed[j])
        systems.buffer[n_columns * side + i] = chain.xty[column]
    systems.buffer[side * side - 1] = 0.0


@helper
def log_evidence_of(
    state: State, systems: Systems, at: int, stride: int, last_row: int, count: int
) -> float:
    """Return the log evidence for ``count`` listed rows of a system, or NaN if rounding spoils it.

    With the score s, the ridge R and ``A = X'X + R``, it is
    ``s' inv(A) s / (2 sigma^2) - log det(A inv(R)) / 2``.
    """
    listed, scratch, system = systems.listed, systems.scratch, systems.buffer[at:]
    ridge, log_ridge, log_ridges = 0.0, 0.0, 0.0
    for i in range(count):
        for j in range(i + 1):
            scratch[i, j] = system[np.uint64(listed[i] * stride + listed[j])]
        if systems.ridge[i] != ridge:
            ridge = systems.ridge[i]
            log_ridge = math.log(ridge)
        scratch[i, i] += ridge
        scratch[SCORE, i] = system[last_row * stride + listed[i]]
        log_ridges += log_ridge
    squares, log_det = whiten(scratch, count)
    if log_det < 0.5 * log_ridges - 1.0:  # No variance can exceed the prior's.
        return math.nan
    return 0.5 * (squares / state.values[VARIANCE] + log_ridges) - log_det
