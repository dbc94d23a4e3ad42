"""The add-drop-swap step for a likelihood that is not normal, made exact by Metropolis-Hastings.

Around the present state, the log likelihood is replaced by the quadratic with its true gradient
and the metric's frozen curvature. That quadratic chooses the leaver (see ``core.members``) and
gives the newcomer its coefficients. All others follow by their regression on these two, which is
a shear, so no Jacobian arises. The way back is judged under the quadratic around the new state.
For a normal likelihood the two agree, and every step is accepted.
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot
from ..core.factor import (
    MEAN,
    N_COLUMNS,
    RIDGE,
    TARGET,
    WORK,
    XTY,
    Factor,
    combine_rows,
    dot_rows,
)
from ..core.indicators import softplus
from ..core.jit import helper, signed
from ..core.members import list_slots, log_urge, weigh_members, whiten_slots
from ..core.predictor import (
    CHANGE,
    SAVED_XTY,
    TRIAL_COEF,
    TRIAL_GRADIENT,
    Predictor,
    adopt_trial,
    begin_trial,
    copy,
    evaluate_trial,
    score,
    shift_trial,
    trial_penalty,
)
from ..core.structures import (
    PROPOSED,
    SOLVED,
    VARIANCE,
    Data,
    Metric,
    Prior,
    State,
    Tuning,
)
from ..core.variates import accepts, normal

# Every member is offered the way out at least this often, relative to its rate. A quadratic can
# overstate a strong effect by many orders of magnitude, and its entry would then be refused for
# want of a way back.
LEAST_URGE = 1e-4


@helper
def _solve(factor: Factor) -> None:
    """Bring the quadratic's mean into line with ``XTY``."""
    k, vectors = factor.counts[N_COLUMNS], factor.vectors
    copy(vectors[XTY], vectors[WORK], k)
    combine_rows(factor.root, vectors[WORK], vectors[TARGET], k)
    dot_rows(factor.root, vectors[TARGET], vectors[MEAN], k)


@helper
def _log_boost(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    factor: Factor,
    member: int,
    scratch: np.ndarray,
) -> float:
    """Return the log of the factor by which the least urge raises a member's own."""
    if member < 0:
        return 0.0
    least = math.log(LEAST_URGE) + tuning.log_rate[factor.members[member]]
    return softplus(least - log_urge(data, prior, tuning, state, factor, member, scratch))


@helper
def _propose(
    state: State,
    factor: Factor,
    work: Predictor,
    n_leaving: int,
    count: int,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> float:
    """Fill ``CHANGE``. Return the whitened squares of the listed coefficients' new values."""
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, state.values[VARIANCE]
    for i in range(count):
        scratch[PROPOSED, i] = 0.0
    whiten_slots(factor, count, scratch)
    squares = 0.0
    for i in range(count):  # The newcomer is drawn given the leaver's zeros.
        if i >= n_leaving:
            scratch[SOLVED, i] = math.sqrt(variance) * normal(stream)
        squares += scratch[SOLVED, i] * scratch[SOLVED, i]
        at = factor.slots[i]
        change = vectors[MEAN, at] + dot(scratch[i], scratch[SOLVED], i + 1)
        change -= work.columns[TRIAL_COEF, at]
        scratch[PROPOSED, i] = (change - dot(scratch[i], scratch[PROPOSED], i)) / scratch[i, i]
    for i in range(k):
        vectors[WORK, i] = 0.0
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            scratch[PROPOSED, i] -= scratch[j, i] * scratch[PROPOSED, j]
        scratch[PROPOSED, i] /= scratch[i, i]
        add_multiple(vectors[WORK], scratch[PROPOSED, i], factor.root[factor.slots[i]], k)
    dot_rows(factor.root, vectors[WORK], work.columns[CHANGE], k)
    for i in range(n_leaving):
        work.columns[CHANGE, factor.slots[i]] = -work.columns[TRIAL_COEF, factor.slots[i]]
    return squares / variance


@helper
def try_change(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    leaver: int,
    entrant: int,
    total_weight: float,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> bool:
    """Try to take the member ``leaver`` out and ``entrant`` in. Either may be -1 for none.

    ``total_weight`` is the sum over the choices that the step had. If the change is accepted, the
    coefficients are moved and the caller is to dismiss the leaver.
    """
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, state.values[VARIANCE]
    n_leaving = list_slots(data, prior, factor, leaver, signed(0))
    count = list_slots(data, prior, factor, entrant, n_leaving)
    for i in range(k):
        work.columns[TRIAL_COEF, i] = state.coef[factor.columns[i]]
    squares = _propose(state, factor, work, n_leaving, count, scratch, stream)
    if metric.xty.size:  # The quadratic stands in for the likelihood until the sweep's end.
        for i in range(k):
            state.coef[factor.columns[i]] += work.columns[CHANGE, i]
        return True
    begin_trial(state, factor, work)
    gain = math.log(total_weight) - _log_boost(data, prior, tuning, state, factor, leaver, scratch)
    gain += 0.5 * squares
    shift_trial(data, metric, state, factor, work)
    gain += evaluate_trial(data, state, work)
    gain -= 0.5 * trial_penalty(state, factor, work, vectors[RIDGE]) / variance

    copy(vectors[XTY], work.columns[SAVED_XTY], k)
    for i in range(k):
        slope = score(data, metric, signed(factor.columns[i]), work.rows[TRIAL_GRADIENT])
        vectors[XTY, i] = variance * slope + dot(factor.gram[i], work.columns[TRIAL_COEF], k)
    _solve(factor)
    for i in range(count):
        scratch[PROPOSED, i] = state.coef[factor.columns[factor.slots[i]]]
    gain -= 0.5 * whiten_slots(factor, count, scratch)[0] / variance
    gain += _log_boost(data, prior, tuning, state, factor, entrant, scratch)
    visited = signed(factor.members[max(leaver, entrant)])
    stay, urges = weigh_members(data, prior, tuning, state, factor, visited, scratch)
    if accepts(gain - math.log(stay * (1.0 + LEAST_URGE) + urges), stream):
        adopt_trial(state, factor, work)
        return True
    copy(work.columns[SAVED_XTY], vectors[XTY], k)
    _solve(factor)
    return False
