"""One Gibbs step that adds, drops or swaps a term, with every coefficient integrated out.

``core.members`` explains the step.
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot_columns
from ..core.factor import (
    MEAN,
    N_COLUMNS,
    N_MEMBERS,
    STEP,
    SWEEP,
    TARGET,
    WORK,
    XTY,
    Factor,
    dot_rows,
)
from ..core.indicators import flip, propose_scales
from ..core.jit import helper, kernel, signed
from ..core.lowering.reference import by_reference
from ..core.members import (
    absorb,
    choose_leaver,
    conditional_proba,
    dismiss,
    enlist,
    pick_term,
    save_posterior,
    set_bias,
    weigh_members,
)
from ..core.one_term import add_own_share, refresh_term
from ..core.structures import JITTER, PROPOSED, SCORE, VARIANCE, Data, Prior, Record, State, Tuning
from ..core.sweep_end import end_conjugate_sweep
from ..core.variates import normal


@helper
def _enlist(data: Data, factor: Factor, term: int, position: int) -> int:
    """Make a term the last member and fill in its products. Return where its columns end."""
    end, offset = enlist(data, factor, term, position), data.block_start[term]
    for row in range(position, end):
        column = signed(factor.columns[row])
        factor.vectors[XTY, row] = data.xty[column]
        if data.pool_gram.shape[0] == data.xty.size:  # The pool holds all columns, in order.
            for k in range(position):
                factor.gram[row, k] = data.pool_gram[factor.columns[k], column]
        else:
            for k in range(position):
                factor.gram[row, k] = dot_columns(data, signed(factor.columns[k]), column)
        for k in range(row - position + 1):
            factor.gram[row, position + k] = data.block_gram[offset + k]
        offset += end - position
        for k in range(row):
            factor.gram[k, row] = factor.gram[row, k]
    return end


@helper
def _draw_parameters(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    factor: Factor,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> float:
    """Draw the coefficients jointly, refresh each member, and return the residual squares."""
    k, vectors = factor.counts[N_COLUMNS], factor.vectors
    sigma = math.sqrt(state.values[VARIANCE])
    for i in range(k):
        vectors[WORK, i] = vectors[TARGET, i] + sigma * normal(stream)
        record.coef_sum[factor.columns[i]] += vectors[MEAN, i]
    # From here on MEAN holds the coefficients, and WORK the products X'r.
    dot_rows(factor.root, vectors[WORK], vectors[MEAN], k)
    dot_rows(factor.gram, vectors[MEAN], vectors[WORK], k)
    for row in range(k):
        state.coef[factor.columns[row]] = vectors[MEAN, row]
        vectors[WORK, row] = data.xty[factor.columns[row]] - vectors[WORK, row]
    for member in range(factor.counts[N_MEMBERS]):
        term = signed(factor.members[member])
        first = data.start[term]
        width = data.start[term + 1] - first
        for i in range(width):
            scratch[SCORE, i] = vectors[WORK, factor.position[first + i]]
        add_own_share(data, state, term, scratch)
        refresh_term(data, prior, state, term, scratch, stream)
        for i in range(width):
            change = scratch[PROPOSED, i] - state.coef[first + i]
            state.coef[first + i] = scratch[PROPOSED, i]
            add_multiple(vectors[WORK], -change, factor.gram[factor.position[first + i]], k)
    rss = data.yty
    for i in range(k):
        column = factor.columns[i]
        coef = state.coef[column]
        rss -= coef * (data.xty[column] + vectors[WORK, i] - JITTER * coef)
    return rss


@kernel
def add_drop_swap_sweeps(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    record: Record,
    survey: int,
    factor: Factor,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> bool:
    """Fill the record from the sweep and step that ``factor.counts`` names.

    Returns False, at a point from which a larger factor can resume, when room runs out.

    A ``survey`` above 0 weighs the terms before that one and moves none.
    """
    data, prior, tuning = by_reference(data), by_reference(prior), by_reference(tuning)
    state, record = by_reference(state), by_reference(record)
    factor = by_reference(factor)
    counts = factor.counts
    n_steps = survey if survey else math.ceil(tuning.cumulative_rate[-1])
    n_columns = counts[N_COLUMNS]
    for term in range(state.included.size):
        if state.included[term]:
            n_columns = _enlist(data, factor, term, n_columns)

    while counts[SWEEP] < record.slot.size:
        # Scales and sigma have changed. Starting afresh also clears the rounding error.
        counts[N_COLUMNS] = 0
        absorb(data, state, factor, n_columns)
        for member in range(counts[N_MEMBERS]):
            set_bias(data, prior, tuning, state, factor, member)

        while counts[STEP] < n_steps:
            if counts[N_COLUMNS] + scratch.shape[1] > factor.columns.size:
                return False
            term = counts[STEP] if survey else pick_term(tuning.cumulative_rate, stream)
            counts[STEP] += 1
            newcomer = -1 if state.included[term] else term
            if newcomer >= 0:
                save_posterior(factor)
                propose_scales(data, prior, tuning, state, term, stream)
                absorb(data, state, factor, _enlist(data, factor, term, counts[N_COLUMNS]))
                set_bias(data, prior, tuning, state, factor, counts[N_MEMBERS] - 1)
                flip(prior, state, term)

            stay, urges = weigh_members(data, prior, tuning, state, factor, scratch)
            record.proba_sum[term] += conditional_proba(tuning, factor, term, survey > 0)
            record.visits[term] += 1.0
            if survey:
                leaver = counts[N_MEMBERS] - 1 if newcomer >= 0 else -1
            else:
                leaver = choose_leaver(factor, stay, urges, stream)
            if leaver >= 0:
                dismiss(data, prior, state, factor, leaver, newcomer)

        n_columns = counts[N_COLUMNS]
        rss = _draw_parameters(data, prior, state, record, factor, scratch, stream)
        end_conjugate_sweep(data, prior, state, record, counts[SWEEP], rss, stream)
        counts[SWEEP] += 1
        counts[STEP] = 0
    return True
