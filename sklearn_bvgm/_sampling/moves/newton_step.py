"""The add-drop-swap step for a likelihood that is not normal: a reversible jump (Green 1995).

Target. The joint posterior of the indicators, the scales and all coefficients.

Proposal. Around the present state, the log likelihood is replaced by a quadratic (see
``core.quadratic``). Under it, the step of ``core.active_set`` chooses the leaver. The leaver's
coefficients become 0, and the newcomer's are drawn from the quadratic's normal law given that. All
others follow by their regression on these two, which is a shear, so no Jacobian arises.

Acceptance. The way back is judged under the quadratic around the new state. Let W be the sum of
the weights that a step chooses among, and z^2 the squared Mahalanobis distance of the entering and
leaving coefficients from the quadratic's mean. The determinants and prior odds are the same both
ways and cancel, so the Metropolis-Hastings log ratio is

    change in the log likelihood and in the exponent of the coefficients' prior
      + z^2(new values, old quadratic) / 2 - z^2(old values, new quadratic) / 2
      + log W(old) - log W(new) + log F(newcomer, new) - log F(leaver, old),

where F is the factor by which the floor below raises a removal weight. For a normal likelihood the
two quadratics agree, and but for that floor every step is accepted.
"""

import math

from ..core.active_set import (
    NONE,
    add_newcomer,
    begin_visit,
    choose_leaver,
    conditional_proba,
    list_positions,
    log_removal_weight,
    remove_leaver,
    weigh_active_set,
    whiten_listed,
)
from ..core.columns import add_multiple, dot
from ..core.factor import (
    MEAN,
    N_ACTIVE,
    N_COLUMNS,
    REMOVAL_WEIGHT,
    STAY_WEIGHT,
    TARGET,
    WORK,
    XTY,
    Factor,
    combine_rows,
    dot_rows,
)
from ..core.indicators import softplus
from ..core.jit import helper, signed
from ..core.predictor import (
    CHANGE,
    SAVED_XTY,
    SLOPE,
    TRIAL_COEF,
    TRIAL_GRADIENT,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    fill_slopes,
    shift_trial,
    trial_penalty,
)
from ..core.quadratic import extend_quadratic, fill_products
from ..core.structures import (
    EVALUATE,
    MODE,
    PROPOSED,
    SOLVED,
    SURROGATE,
    VARIANCE,
    ChainArrays,
    Model,
)
from ..core.sweep_end import copy
from ..core.variates import accepts, normal

# This multiple of its rate is added to every removal weight. A quadratic can overstate a strong
# effect by many orders of magnitude, and its entry would then be refused for want of a way back.
_FLOOR = 1e-4


@helper
def _solve(factor: Factor) -> None:
    """Bring the quadratic's mean into line with ``XTY``."""
    k, vectors = factor.counts[N_COLUMNS], factor.vectors
    copy(vectors[XTY], vectors[WORK], k)
    combine_rows(factor.root, vectors[WORK], vectors[TARGET], k)
    dot_rows(factor.root, vectors[TARGET], vectors[MEAN], k)


@helper
def _log_floor_factor(model: Model, chain: ChainArrays, place: int) -> float:
    """Return log F for the active term at a place, or 0 for NONE."""
    if place == NONE:
        return 0.0
    log_floor = math.log(_FLOOR) + model.tuning.log_rate[chain.factor.terms[place]]
    return softplus(log_floor - log_removal_weight(model, chain, place))


@helper
def _propose(chain: ChainArrays, n_leaving: int, count: int) -> float:
    """Fill in ``CHANGE``, and return z^2 of the new values of the ``count`` listed coefficients.

    The first ``n_leaving`` of those become 0, and the others are drawn given that.
    """
    factor, work, scratch = chain.factor, chain.predictor, chain.scratch
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, chain.state.values[VARIANCE]
    for i in range(count):
        scratch[PROPOSED, i] = 0.0
    whiten_listed(chain, count)  # The scratch array now has L, with LL' their covariance.
    squares = 0.0
    for i in range(count):  # Find their changes, and solve for them with L.
        if i >= n_leaving:
            scratch[SOLVED, i] = math.sqrt(variance) * normal(chain.stream)
        squares += scratch[SOLVED, i] * scratch[SOLVED, i]
        at = factor.listed[i]
        change = vectors[MEAN, at] + dot(scratch[i], scratch[SOLVED], i + 1)
        change -= work.columns[TRIAL_COEF, at]
        scratch[PROPOSED, i] = (change - dot(scratch[i], scratch[PROPOSED], i)) / scratch[i, i]
    for i in range(k):
        vectors[WORK, i] = 0.0
    for i in range(count - 1, -1, -1):  # Solve with L', and regress all coefficients on them.
        for j in range(i + 1, count):
            scratch[PROPOSED, i] -= scratch[j, i] * scratch[PROPOSED, j]
        scratch[PROPOSED, i] /= scratch[i, i]
        add_multiple(vectors[WORK], scratch[PROPOSED, i], factor.root[factor.listed[i]], k)
    dot_rows(factor.root, vectors[WORK], work.columns[CHANGE], k)
    for i in range(n_leaving):  # exactly 0, whatever the rounding
        work.columns[CHANGE, factor.listed[i]] = -work.columns[TRIAL_COEF, factor.listed[i]]
    return squares / variance


@helper
def _try_jump(
    model: Model, chain: ChainArrays, leaver: int, newcomer: int, total_weight: float
) -> bool:
    """Try to take the term at the place ``leaver`` out, and that at ``newcomer`` in.

    Either may be NONE. ``total_weight`` is W of the present state. If the jump is accepted, the
    coefficients are moved, and the caller is to remove the leaver.
    """
    state, factor, work = chain.state, chain.factor, chain.predictor
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, state.values[VARIANCE]
    n_leaving = list_positions(model, chain, leaver, signed(0))
    count = list_positions(model, chain, newcomer, n_leaving)
    for i in range(k):
        work.columns[TRIAL_COEF, i] = state.coef[factor.columns[i]]
    squares = _propose(chain, n_leaving, count)
    if model.metric.use == SURROGATE:  # The quadratic is the likelihood until the sweep's end.
        for i in range(k):
            state.coef[factor.columns[i]] += work.columns[CHANGE, i]
        return True

    # The way there, and the target.
    begin_trial(chain)
    log_ratio = math.log(total_weight) - _log_floor_factor(model, chain, leaver)
    log_ratio += 0.5 * squares
    shift_trial(model, chain)
    log_ratio += evaluate_trial(model.data, chain)
    log_ratio -= 0.5 * trial_penalty(chain) / variance

    # The way back, under the quadratic around the trial.
    copy(vectors[XTY], work.columns[SAVED_XTY], k)
    fill_slopes(model, chain, work.rows[TRIAL_GRADIENT], signed(0), k)
    for i in range(k):
        slope = work.columns[SLOPE, i]
        vectors[XTY, i] = variance * slope + dot(factor.gram[i], work.columns[TRIAL_COEF], k)
    _solve(factor)
    for i in range(count):
        chain.scratch[PROPOSED, i] = state.coef[factor.columns[factor.listed[i]]]
    log_ratio -= 0.5 * whiten_listed(chain, count)[0] / variance
    log_ratio += _log_floor_factor(model, chain, newcomer)
    stay, removal = weigh_active_set(model, chain, signed(factor.terms[max(leaver, newcomer)]))
    log_ratio -= math.log(stay * (1.0 + _FLOOR) + removal)

    if accepts(log_ratio, chain.stream):
        adopt_trial(chain)
        return True
    copy(work.columns[SAVED_XTY], vectors[XTY], k)
    _solve(factor)
    return False


@helper
def visit(model: Model, chain: ChainArrays, term: int) -> float:
    """Take one step, and return the term's probability under the quadratic before it."""
    state, factor = chain.state, chain.factor
    if not begin_visit(model, chain, term):
        return 1.0 if state.included[term] else 0.0
    newcomer = NONE  # its place in the active set
    if not state.included[term]:
        first_place, first = factor.counts[N_ACTIVE], factor.counts[N_COLUMNS]
        end = add_newcomer(model, chain, term)
        for row in range(first, end):
            state.coef[factor.columns[row]] = 0.0
        fill_products(model, chain, first, end)
        extend_quadratic(model, chain, first_place, end)
        newcomer = factor.counts[N_ACTIVE] - 1

    stay, removal = weigh_active_set(model, chain, term)
    proba = conditional_proba(model, chain, term)
    leaver = newcomer  # which changes nothing
    if chain.cursor[MODE] != EVALUATE:
        floor = 0.0 if model.metric.use == SURROGATE else _FLOOR
        for place in range(factor.counts[N_ACTIVE]):
            factor.vectors[REMOVAL_WEIGHT, place] += floor * factor.vectors[STAY_WEIGHT, place]
        removal += floor * stay
        chosen = choose_leaver(chain, stay, removal)
        if chosen != newcomer and _try_jump(model, chain, chosen, newcomer, stay + removal):
            leaver = chosen
    if leaver != NONE:
        remove_leaver(model, chain, leaver, NONE if newcomer == NONE else term)
    return proba
