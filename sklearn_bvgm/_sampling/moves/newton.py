"""The sweep for a likelihood that needs each row. It only puts the other moves in order:

1. add-drop-swap steps (``newton_step``), perhaps under a ``surrogate``;
2. the coefficients and the scales (``hamiltonian``);
3. the terms of ``many_levels``;
4. the likelihood's own ``parameters``;
5. flips with a coefficient from the prior (``prior_flip``).

In the mode ONE_AT_A_TIME, parts 1 and 2 are done for each term in turn, as the only active one,
while the other coefficients stay as they are. The cost then does not grow with the model's size.
"""

import math

from ..core.active_set import pick_term
from ..core.factor import N_ACTIVE, N_COLUMNS
from ..core.jit import by_reference, helper, inlined, kernel, signed
from ..core.likelihood import update_collapsed_parameters, update_parameters
from ..core.predictor import LOG_LIKELIHOOD, refresh
from ..core.quadratic import activate_included, refactor
from ..core.structures import (
    ACCEPTED,
    APPROXIMATE,
    END_STEP,
    END_SWEEP,
    EVALUATE,
    EXACT,
    FIT,
    MODE,
    ONE_AT_A_TIME,
    STEP,
    SURROGATE,
    SWEEP,
    ChainArrays,
    Model,
)
from ..core.sweep_end import end_sweep
from .hamiltonian import update_coefs, update_scales
from .many_levels import update_levels
from .newton_step import visit
from .prior_flip import flip_from_prior
from .surrogate import begin_surrogate_steps, end_surrogate_steps


@inlined
def _has_probabilities(model: Model, chain: ChainArrays) -> bool:
    """Tell whether a visit's probability is to be recorded. If not, the time in is counted."""
    return model.metric.use == EXACT or chain.cursor[MODE] == EVALUATE


@helper
def _visit_and_record(model: Model, chain: ChainArrays, term: int, n_steps: int) -> None:
    record, factor = chain.record, chain.factor
    proba = visit(model, chain, term)
    if _has_probabilities(model, chain):
        record.proba_sum[term] += proba
        record.visits[term] += 1.0
    elif model.metric.use == APPROXIMATE:  # Each step counts as a part of the sweep.
        for place in range(factor.counts[N_ACTIVE]):
            record.proba_sum[factor.terms[place]] += 1.0 / n_steps


@helper
def _update_active_terms(model: Model, chain: ChainArrays) -> None:
    """Move the active coefficients, their scales and the intercept, and add to their sums."""
    update_coefs(model, chain)
    update_scales(model, chain)
    for i in range(chain.factor.counts[N_COLUMNS]):
        column = chain.factor.columns[i]
        chain.record.coef_sum[column] += chain.state.coef[column]


@helper
def _update_each_term(model: Model, chain: ChainArrays) -> bool:
    """Do parts 1 and 2 for one term at a time. Returns False if the factor has no room."""
    n_terms = chain.state.included.size
    for term in range(n_terms + 1):  # The last turn has no term, and moves only the intercept.
        if not activate_included(model, chain, term, min(term + 1, n_terms)):
            return False
        refactor(model, chain)
        if term < n_terms:
            _visit_and_record(model, chain, term, signed(1))
        if chain.factor.counts[N_COLUMNS] or term == n_terms:
            _update_active_terms(model, chain)
    return True


@helper
def _update_all_terms(model: Model, chain: ChainArrays, n_steps: int, is_stale: bool) -> bool:
    """Do parts 1 and 2 with all included terms active. Returns False if the factor has no room.

    ``is_stale`` says that the active set or its products are no longer those of the state.
    """
    factor, cursor, use = chain.factor, chain.cursor, model.metric.use
    if is_stale and not activate_included(model, chain, signed(0), chain.state.included.size):
        return False
    refactor(model, chain)
    if factor.counts[N_COLUMNS]:
        update_collapsed_parameters(model.data.likelihood, model, chain)
    if use == SURROGATE and cursor[STEP] == 0:
        begin_surrogate_steps(model, chain)

    while cursor[STEP] < n_steps:
        if factor.counts[N_COLUMNS] + chain.scratch.shape[1] > factor.columns.size:
            return False
        term = cursor[STEP]
        if cursor[MODE] != EVALUATE:
            term = pick_term(model.tuning.cumulative_rate, chain.stream)
        cursor[STEP] += 1
        _visit_and_record(model, chain, term, n_steps)
    cursor[STEP] = 0

    if use == SURROGATE:
        chain.state.values[ACCEPTED] = end_surrogate_steps(model, chain)
    _update_active_terms(model, chain)
    return True


@kernel
def newton_sweeps(model: Model, chain: ChainArrays) -> bool:
    """Run the sweeps that the cursor names.

    Returns False, at a point from which a larger factor can resume, when room runs out.
    """
    model, chain = by_reference(model), by_reference(chain)
    cursor, rates = chain.cursor, model.tuning.cumulative_rate
    n_steps = cursor[END_STEP] if cursor[MODE] == EVALUATE else math.ceil(rates[-1])
    counts_time_in = not _has_probabilities(model, chain)
    makes_prior_flips = counts_time_in and model.metric.use == APPROXIMATE
    refresh(model, chain)
    is_stale = n_steps >= 0  # True. For a constant, numba would compile its callee twice.

    while cursor[SWEEP] < cursor[END_SWEEP]:
        if cursor[MODE] == ONE_AT_A_TIME:
            makes_prior_flips = False
            has_room = _update_each_term(model, chain)
        else:
            has_room = _update_all_terms(model, chain, n_steps, is_stale)
        if not has_room:
            return False
        is_stale = model.metric.use == EXACT  # Its products change with the parameters.

        prior_of_levels = update_levels(model.data.levels, model, chain)
        update_parameters(model.data.likelihood, model, chain)
        for _ in range(n_steps // 2 if makes_prior_flips else 0):
            is_stale |= flip_from_prior(model, chain, pick_term(rates, chain.stream))

        log_likelihood = chain.predictor.totals[LOG_LIKELIHOOD] - prior_of_levels
        chain.state.values[FIT] = -2.0 * log_likelihood
        if counts_time_in:
            for term in range(chain.state.included.size):
                chain.record.visits[term] += 1.0
        end_sweep(model, chain)
    return True
