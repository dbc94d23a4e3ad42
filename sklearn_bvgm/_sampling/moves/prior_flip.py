"""A flip that asks nothing of the metric: a newcomer's coefficient comes from its prior.

A few far rows can make the likelihood a wall on one side of 0 and flat on the other. The metric
then knows only the wall, and the Newton steps neither reach the flat nor leave it.
"""

import math

import numpy as np

from ..core.columns import add_column
from ..core.factor import Factor
from ..core.indicators import flip, prior_log_odds, propose_scales, scale_weight
from ..core.jit import helper
from ..core.predictor import (
    TRIAL_FITTED,
    TRIAL_LEVEL,
    Predictor,
    adopt_trial,
    begin_trial,
    evaluate_trial,
)
from ..core.structures import Data, Metric, Prior, State, Tuning
from ..core.variates import accepts, normal


@helper
def flip_from_prior(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    term: int,
    stream: np.ndarray,
) -> bool:
    """Try to flip a term of one column. If it flips, the factor must be made anew."""
    column, odds = data.start[term], prior_log_odds(prior, state, term)
    if data.start[term + 1] != column + 1 or abs(odds) == math.inf:
        return False
    sign = -1.0 if state.included[term] else 1.0
    if sign > 0.0:
        propose_scales(data, prior, tuning, state, term, stream)
        state.coef[column] = math.exp(state.log_scale[term, 0]) * normal(stream)
    begin_trial(state, factor, work)
    work.totals[TRIAL_LEVEL] -= sign * state.coef[column] * metric.centres[column]
    add_column(data, column, sign * state.coef[column], work.rows[TRIAL_FITTED])
    odds += scale_weight(data, prior, tuning, state, term)
    if not accepts(evaluate_trial(data, state, work) + sign * odds, stream):
        return False
    adopt_trial(state, factor, work)
    flip(prior, state, term)
    return True
