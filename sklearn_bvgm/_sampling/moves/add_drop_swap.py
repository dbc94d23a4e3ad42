"""One Gibbs step that adds, drops or swaps a term, with every coefficient integrated out.

``core.members`` explains the step.
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot, dot_columns
from ..core.factor import (
    BLOCK,
    MEAN,
    N_COLUMNS,
    N_MEMBERS,
    STEP,
    SWEEP,
    TARGET,
    WORK,
    XTY,
    Factor,
    add_to_ridge,
    dot_rows,
)
from ..core.jit import by_reference, helper, kernel, signed
from ..core.members import (
    COMPANY_CHANCE,
    absorb,
    admit,
    choose_company,
    choose_leaver,
    conditional_proba,
    dismiss,
    enlist,
    pick_term,
    set_bias,
    weigh_members,
)
from ..core.one_term import add_own_share, refresh_term, whiten
from ..core.slabs import log_scale_density
from ..core.structures import JITTER, PROPOSED, SCORE, VARIANCE, Data, Prior, Record, State, Tuning
from ..core.sweep_end import end_conjugate_sweep
from ..core.variates import accepts, normal


@helper
def _fill_products(data: Data, factor: Factor, member: int) -> None:
    """Fill in a member's products with y, itself and the columns before it."""
    term = signed(factor.members[member])
    position, offset = signed(factor.position[data.start[term]]), data.block_start[term]
    end = position + data.start[term + 1] - data.start[term]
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


@helper
def _rescale(
    data: Data,
    prior: Prior,
    state: State,
    factor: Factor,
    term: int,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Move a block's one scale, with all coefficients integrated out.

    Given the others' coefficients, it could hardly take over from a block that is much like it.
    """
    if data.n_components[term] > 1:
        return
    step = 0.8 * normal(stream)
    first, k, root = data.start[term], factor.counts[N_COLUMNS], factor.root
    width, old = data.start[term + 1] - first, state.log_scale[term, 0]
    change = state.values[VARIANCE] * math.exp(-2.0 * old) * (math.exp(-2.0 * step) - 1.0)
    for i in range(width):
        at = factor.position[first + i]
        scratch[SCORE, i] = factor.vectors[MEAN, at]
        for j in range(i + 1):
            scratch[i, j] = (i == j) + change * dot(root[at], root[factor.position[first + j]], k)
    squares, log_det = whiten(scratch, width)
    # No variance exceeds the prior's, unless rounding has spoilt the root, as with no noise at all.
    if log_det < -width * max(step, 0.0) - 1e-6:
        return
    gain = log_scale_density(prior, state, term, old + step) - width * step - log_det
    gain -= log_scale_density(prior, state, term, old)
    if accepts(gain - 0.5 * change * squares / state.values[VARIANCE], stream):
        state.log_scale[term, 0] = old + step
        for i in range(width):
            add_to_ridge(factor, signed(factor.position[first + i]), change)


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
    n_columns, chance = counts[N_COLUMNS], -1.0 if survey else COMPANY_CHANCE
    for term in range(state.included.size):
        if state.included[term]:
            n_columns = enlist(data, factor, term, n_columns)
            _fill_products(data, factor, counts[N_MEMBERS] - 1)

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
            record.visits[term] += 1.0
            if not choose_company(data, prior, state, factor, term, chance, stream):
                record.proba_sum[term] += state.included[term]
                continue
            newcomer, first = -1 if state.included[term] else term, counts[N_MEMBERS]
            if newcomer >= 0:
                end = admit(data, prior, tuning, state, factor, term, stream)
                for member in range(first, counts[N_MEMBERS]):
                    _fill_products(data, factor, member)
                    set_bias(data, prior, tuning, state, factor, member)
                absorb(data, state, factor, end)

            stay, urges = weigh_members(data, prior, tuning, state, factor, term, scratch)
            record.proba_sum[term] += conditional_proba(tuning, factor, term, survey > 0)
            if survey:
                leaver = counts[N_MEMBERS] - 1 if newcomer >= 0 else -1
            else:
                leaver = choose_leaver(factor, stay, urges, stream)
            if leaver >= 0:
                dismiss(data, prior, state, factor, leaver, newcomer)

        for member in range(counts[N_MEMBERS]):
            if factor.leads[member] == BLOCK:
                _rescale(
                    data, prior, state, factor, signed(factor.members[member]), scratch, stream
                )
        n_columns = counts[N_COLUMNS]
        rss = _draw_parameters(data, prior, state, record, factor, scratch, stream)
        end_conjugate_sweep(data, prior, state, record, counts[SWEEP], rss, stream)
        counts[SWEEP] += 1
        counts[STEP] = 0
    return True
