"""A sweep's add-drop-swap steps under a frozen normal likelihood, accepted or refused together.

This is the surrogate transition method (Liu 2001, section 9.4). With many more rows than included
columns the surrogate is close, most sweeps are accepted, and a sweep reads the rows only once.

Target. The joint posterior of the indicators, the scales and all coefficients.

Proposal. The state after the steps, which are reversible for the posterior under the surrogate.

Acceptance. Let E be the true log likelihood less that of the surrogate. The log ratio is E at the
end of the steps less E at their start.
"""

from ..core.columns import add_active
from ..core.factor import N_COLUMNS
from ..core.indicators import flip
from ..core.jit import helper, signed
from ..core.predictor import (
    LOG_LIKELIHOOD,
    TRIAL_COEF,
    TRIAL_FITTED,
    TRIAL_INTERCEPT,
    TRIAL_LOG_LIKELIHOOD,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    shift_levels,
)
from ..core.quadratic import activate_included, refactor
from ..core.structures import (
    FIT,
    INTERCEPT,
    VARIANCE,
    ChainArrays,
    Data,
    Metric,
    Model,
    State,
)
from ..core.sweep_end import copy
from ..core.variates import accepts


@helper
def _surrogate(metric: Metric, chain: ChainArrays) -> tuple[float, float]:
    """Return its log likelihood, and how far the coefficients have pushed the intercept down."""
    factor, coef = chain.factor, chain.state.coef
    total, pushed = 0.0, 0.0
    for i in range(factor.counts[N_COLUMNS]):
        column = factor.columns[i]
        slope = metric.xty[column] - 0.5 * factor.gram[i, i] * coef[column]
        for k in range(i):
            slope -= factor.gram[i, k] * coef[factor.columns[k]]
        total += coef[column] * slope
        pushed += coef[column] * metric.centres[column]
    return total / chain.state.values[VARIANCE], pushed


@helper
def _copy_coefs_and_scales(source: State, out: State) -> None:
    copy(source.coef, out.coef, out.coef.size)
    for term in range(out.included.size):
        for c in range(2):
            out.log_scale[term, c] = source.log_scale[term, c]


@helper
def begin_surrogate_steps(model: Model, chain: ChainArrays) -> None:
    """Note the state in ``origin``, with E as its ``FIT``."""
    state, origin = chain.state, chain.origin
    _copy_coefs_and_scales(state, origin)
    for term in range(state.included.size):
        origin.included[term] = state.included[term]
    value, pushed = _surrogate(model.metric, chain)
    origin.values[FIT] = chain.predictor.totals[LOG_LIKELIHOOD] - value
    origin.values[INTERCEPT] = state.values[INTERCEPT] + pushed


@helper
def _evaluate_error(model: Model, chain: ChainArrays) -> float:
    """Make the present coefficients the trial, and return E there."""
    data, state, origin, work = model.data, chain.state, chain.origin, chain.predictor
    value, pushed = _surrogate(model.metric, chain)
    begin_trial(chain)
    work.totals[TRIAL_INTERCEPT] = chain.origin.values[INTERCEPT] - pushed
    for i in range(data.y.size + 1):
        work.rows[TRIAL_FITTED, i] = 0.0
    n_columns = chain.factor.counts[N_COLUMNS]
    add_active(data, chain, work.columns[TRIAL_COEF], n_columns, work.rows[TRIAL_FITTED])
    for column in range(data.xty.size if model.metric.shear.held.size else 0):
        term = data.term[column]
        change = state.coef[column] if state.included[term] else 0.0
        change -= origin.coef[column] if origin.included[term] else 0.0
        shift_levels(data.levels, model.metric, chain, column, change)
    evaluate_trial(data, chain)
    return work.totals[TRIAL_LOG_LIKELIHOOD] - value


@helper
def _has_moved(data: Data, state: State, origin: State) -> bool:
    """Tell whether the steps have changed the model or its coefficients."""
    for term in range(state.included.size):
        if state.included[term] != origin.included[term]:
            return True
        for column in range(data.start[term], data.start[term + 1] if state.included[term] else 0):
            if state.coef[column] != origin.coef[column]:
                return True
    return False


@helper
def end_surrogate_steps(model: Model, chain: ChainArrays) -> bool:
    """Accept the steps or go back to the origin, and tell which. The rows are then up to date."""
    state, origin = chain.state, chain.origin
    if not _has_moved(model.data, state, origin):
        return True
    if not accepts(_evaluate_error(model, chain) - origin.values[FIT], chain.stream):
        _copy_coefs_and_scales(origin, state)
        for term in range(state.included.size):
            if state.included[term] != origin.included[term]:
                flip(model.prior, state, term)
        activate_included(model, chain, signed(0), state.included.size)
        refactor(model, chain)
        return False
    adopt_trial(chain)
    return True
