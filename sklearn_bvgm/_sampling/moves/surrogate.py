"""A sweep's steps under a frozen normal likelihood, accepted or refused together (Liu 2001, 9.4).

The steps are reversible for that surrogate's posterior and read no row. One pass over the rows
then weighs where they ended against where they began. With many more rows than included columns,
the surrogate is close and most sweeps are accepted.
"""

import numpy as np

from ..core.columns import add_column
from ..core.factor import N_COLUMNS, Factor
from ..core.indicators import flip
from ..core.jit import helper, signed
from ..core.predictor import (
    LOG_LIKELIHOOD,
    TRIAL_FITTED,
    TRIAL_LEVEL,
    TRIAL_LOG_LIKELIHOOD,
    Predictor,
    adopt_trial,
    begin_trial,
    copy,
    evaluate_trial,
)
from ..core.structures import FIT, KEPT, LEVEL, VARIANCE, Data, Metric, Prior, State
from ..core.variates import accepts


@helper
def _surrogate(metric: Metric, state: State, factor: Factor) -> tuple[float, float]:
    """Return its log likelihood, and how far the coefficients have pushed the intercept down."""
    total, pushed = 0.0, 0.0
    for i in range(factor.counts[N_COLUMNS]):
        column = factor.columns[i]
        slope = metric.xty[column] - 0.5 * factor.gram[i, i] * state.coef[column]
        for k in range(i):
            slope -= factor.gram[i, k] * state.coef[factor.columns[k]]
        total += state.coef[column] * slope
        pushed += state.coef[column] * metric.centres[column]
    return total / state.values[VARIANCE], pushed


@helper
def set_out(metric: Metric, state: State, origin: State, factor: Factor, work: Predictor) -> None:
    """Note the state in ``origin``, with the surrogate's error there as its ``FIT``."""
    copy(state.coef, origin.coef, state.coef.size)
    for term in range(state.included.size):
        origin.included[term] = state.included[term]
        for c in range(2):
            origin.log_scale[term, c] = state.log_scale[term, c]
    value, pushed = _surrogate(metric, state, factor)
    origin.values[FIT] = work.totals[LOG_LIKELIHOOD] - value
    origin.values[LEVEL] = state.values[LEVEL] + pushed


@helper
def settle(
    data: Data,
    prior: Prior,
    metric: Metric,
    state: State,
    origin: State,
    factor: Factor,
    work: Predictor,
    is_back: bool,
    stream: np.ndarray,
) -> bool:
    """Bring the rows up to the state if it is accepted, or else go back to the origin.

    The caller must then make the factor anew, and call again with ``is_back``.
    """
    value, pushed = _surrogate(metric, state, factor)
    begin_trial(state, factor, work)
    work.totals[TRIAL_LEVEL] = origin.values[LEVEL] - pushed
    for i in range(work.rows.shape[1]):
        work.rows[TRIAL_FITTED, i] = 0.0
    for i in range(factor.counts[N_COLUMNS]):
        column = signed(factor.columns[i])
        add_column(data, column, state.coef[column], work.rows[TRIAL_FITTED])
    evaluate_trial(data, state, work)
    if is_back or accepts(work.totals[TRIAL_LOG_LIKELIHOOD] - value - origin.values[FIT], stream):
        adopt_trial(state, factor, work)
        state.values[KEPT] = not is_back
        return True
    copy(origin.coef, state.coef, state.coef.size)
    for term in range(state.included.size):
        if state.included[term] != origin.included[term]:
            flip(prior, state, term)
        for c in range(2):
            state.log_scale[term, c] = origin.log_scale[term, c]
    return False
