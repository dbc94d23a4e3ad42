"""The default sweep under normal noise, in which every coefficient is integrated out.

Target. The posterior of the indicators and scales given sigma, with the coefficients integrated out
(a collapsed Gibbs sampler, Liu 1994). A sweep has three parts:

1. Add-drop-swap steps, which ``core.active_set`` explains. They are Gibbs steps, always accepted.
2. For each included block, a Metropolis step of a normal random walk on its log scale, unless the
   sweeps of ``block_gibbs`` see to that.
3. A joint draw of the coefficients from their normal law. Given the others' coefficients, each
   term's scales and coefficients are then updated once more.

Any terms of many levels come next (``normal_levels``), and last comes sigma.

No step reads a row, unless it needs a product of two columns that is not cached.
"""

import math

from ..core.active_set import (
    NONE,
    activate,
    add_newcomer,
    begin_visit,
    cache_constant,
    choose_leaver,
    conditional_proba,
    extend_root,
    pick_term,
    remove_leaver,
    weigh_active_set,
)
from ..core.columns import add_multiple, dot, dot_columns
from ..core.factor import (
    BLOCK,
    MEAN,
    N_ACTIVE,
    N_COLUMNS,
    TARGET,
    WORK,
    XTY,
    add_to_ridge,
    dot_rows,
)
from ..core.jit import by_reference, helper, inlined, kernel, signed
from ..core.one_term import add_own_fit, update_term, whiten
from ..core.slabs import log_scale_density
from ..core.structures import (
    END_STEP,
    END_SWEEP,
    EVALUATE,
    JITTER,
    MODE,
    PROPOSED,
    SCORE,
    STEP,
    SWEEP,
    VARIANCE,
    ChainArrays,
    Data,
    Model,
)
from ..core.sweep_end import end_normal_sweep
from ..core.variates import accepts, normal
from .normal_levels import begin_shear, end_shear, shear_products, update_normal_levels


@helper
def _fill_products(data: Data, chain: ChainArrays, place: int) -> None:
    """Fill in an active term's products with y, with itself and with the columns before it."""
    factor = chain.factor
    term = signed(factor.terms[place])
    position, offset = signed(factor.position[data.start[term]]), data.block_start[term]
    end = position + data.start[term + 1] - data.start[term]
    for row in range(position, end):
        column = signed(factor.columns[row])
        factor.vectors[XTY, row] = chain.xty[column]
        if data.cached_gram.shape[0] == data.xty.size:  # All columns are cached, in order.
            for k in range(position):
                factor.gram[row, k] = data.cached_gram[factor.columns[k], column]
        else:
            for k in range(position):
                factor.gram[row, k] = dot_columns(data, signed(factor.columns[k]), column)
        for k in range(row - position + 1):
            factor.gram[row, position + k] = data.block_gram[offset + k]
        offset += end - position
        shear_products(data.crosstabs, data, chain, row)
        for k in range(row):
            factor.gram[k, row] = factor.gram[row, k]


@inlined
def _visit(model: Model, chain: ChainArrays, term: int) -> float:
    """Take one add-drop-swap step, and return the term's probability given the others."""
    factor = chain.factor
    if not begin_visit(model, chain, term):
        return 1.0 if chain.state.included[term] else 0.0
    newcomer = NONE if chain.state.included[term] else term
    if newcomer != NONE:
        first_place = factor.counts[N_ACTIVE]
        end = add_newcomer(model, chain, term)
        for place in range(first_place, factor.counts[N_ACTIVE]):
            _fill_products(model.data, chain, place)
            cache_constant(model, chain, place)
        extend_root(model.data, chain, end)

    stay, removal = weigh_active_set(model, chain, term)
    proba = conditional_proba(model, chain, term)
    if chain.cursor[MODE] == EVALUATE:
        leaver = NONE if newcomer == NONE else factor.counts[N_ACTIVE] - 1
    else:
        leaver = choose_leaver(chain, stay, removal)
    if leaver != NONE:
        remove_leaver(model, chain, leaver, newcomer)
    return proba


@helper
def _update_block_scale(model: Model, chain: ChainArrays, term: int) -> None:
    """Move a block's one scale, with the coefficients of all terms integrated out.

    Given the others' coefficients, it could hardly take over from a block that is much like it.
    If the step adds c to the block's diagonal of A, and the block has the posterior mean m and the
    covariance ``sigma^2 V``, the log evidence changes by

        - width * step - log det(I + c V) / 2 - c m' inv(I + c V) m / (2 sigma^2).
    """
    data, state, factor, scratch = model.data, chain.state, chain.factor, chain.scratch
    if data.n_components[term] > 1:
        return
    step = 0.8 * normal(chain.stream)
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
    log_ratio = log_scale_density(model.prior, state, term, old + step) - width * step - log_det
    log_ratio -= log_scale_density(model.prior, state, term, old)
    if accepts(log_ratio - 0.5 * change * squares / state.values[VARIANCE], chain.stream):
        state.log_scale[term, 0] = old + step
        for i in range(width):
            add_to_ridge(factor, signed(factor.position[first + i]), change)


@helper
def _draw_coefficients(model: Model, chain: ChainArrays) -> float:
    """Draw the coefficients jointly, update each term, and return the residual sum of squares."""
    data, state, factor, scratch = model.data, chain.state, chain.factor, chain.scratch
    k, vectors = factor.counts[N_COLUMNS], factor.vectors
    sigma = math.sqrt(state.values[VARIANCE])
    for i in range(k):
        vectors[WORK, i] = vectors[TARGET, i] + sigma * normal(chain.stream)
        chain.record.coef_sum[factor.columns[i]] += vectors[MEAN, i]  # It varies less than a draw.

    # From here on MEAN holds the coefficients, and WORK their residual's products X'r.
    dot_rows(factor.root, vectors[WORK], vectors[MEAN], k)
    dot_rows(factor.gram, vectors[MEAN], vectors[WORK], k)
    for row in range(k):
        state.coef[factor.columns[row]] = vectors[MEAN, row]
        vectors[WORK, row] = chain.xty[factor.columns[row]] - vectors[WORK, row]

    for place in range(factor.counts[N_ACTIVE]):
        term = signed(factor.terms[place])
        first = data.start[term]
        width = data.start[term + 1] - first
        for i in range(width):
            scratch[SCORE, i] = vectors[WORK, factor.position[first + i]]
        add_own_fit(data, chain, term)
        update_term(model, chain, term)
        for i in range(width):
            change = scratch[PROPOSED, i] - state.coef[first + i]
            state.coef[first + i] = scratch[PROPOSED, i]
            add_multiple(vectors[WORK], -change, factor.gram[factor.position[first + i]], k)

    rss = data.yty
    for i in range(k):
        column = factor.columns[i]
        coef = state.coef[column]
        rss -= coef * (chain.xty[column] + vectors[WORK, i] - JITTER * coef)
    return rss


@kernel
def add_drop_swap_sweeps(model: Model, chain: ChainArrays) -> bool:
    """Run the sweeps that the cursor names, in the mode RANDOM_SCAN or EVALUATE.

    Returns False, at a point from which a larger factor can resume, when room runs out.
    """
    model, chain = by_reference(model), by_reference(chain)
    data, factor, cursor = model.data, chain.factor, chain.cursor
    rates = model.tuning.cumulative_rate
    evaluates = cursor[MODE] == EVALUATE
    n_steps = cursor[END_STEP] if evaluates else math.ceil(rates[-1])
    is_stale = True  # whether the factor lacks the included terms, or has outdated products

    while cursor[SWEEP] < cursor[END_SWEEP]:
        if cursor[STEP] == 0:
            begin_shear(data.crosstabs, data, chain)
        n_columns = factor.counts[N_COLUMNS]
        if is_stale:
            n_columns = factor.counts[N_ACTIVE] = signed(0)
            for term in range(chain.state.included.size):
                if chain.state.included[term] and data.start[term] < data.start[term + 1]:
                    n_columns = activate(data, factor, term, n_columns)
                    _fill_products(data, chain, factor.counts[N_ACTIVE] - 1)
        # The scales and sigma have changed. Starting afresh also clears the rounding error.
        factor.counts[N_COLUMNS] = 0
        extend_root(data, chain, n_columns)
        for place in range(factor.counts[N_ACTIVE]):
            cache_constant(model, chain, place)

        while cursor[STEP] < n_steps:
            if factor.counts[N_COLUMNS] + chain.scratch.shape[1] > factor.columns.size:
                return False
            term = cursor[STEP] if evaluates else pick_term(rates, chain.stream)
            cursor[STEP] += 1
            chain.record.visits[term] += 1.0
            chain.record.proba_sum[term] += _visit(model, chain, term)
        cursor[STEP] = 0

        for place in range(factor.counts[N_ACTIVE]):
            if factor.lone_column[place] == BLOCK and model.tuning.partners.size == 0:
                _update_block_scale(model, chain, signed(factor.terms[place]))
        rss = end_shear(data.crosstabs, data, chain, _draw_coefficients(model, chain))
        end_normal_sweep(model, chain, update_normal_levels(data.crosstabs, model, chain, rss))
        is_stale = data.term.size > data.xty.size  # Terms of many levels have changed X'y.
    return True
