"""A flip that asks nothing of the metric, for a term of one column.

A few far rows can make the likelihood a wall on one side of 0 and flat on the other. The metric
then knows only the wall, and the Newton steps neither reach the flat nor leave it.

Target. The term's indicator, scale and coefficient, given the other coefficients.

Proposal. An included term leaves. An excluded one enters, with a scale from the pseudo-prior and a
coefficient from its prior given that scale.

Acceptance. The coefficient's prior cancels with its proposal. So the ratio for an entry is the
likelihood ratio, times the prior odds, times the weight of the pseudo-prior. An exit has the
inverse ratio.
"""

import math

from ..core.columns import add_column
from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import helper
from ..core.predictor import TRIAL_FITTED, TRIAL_INTERCEPT, adopt_trial, begin_trial, evaluate_trial
from ..core.structures import ChainArrays, Model
from ..core.variates import accepts, normal


@helper
def flip_from_prior(model: Model, chain: ChainArrays, term: int) -> bool:
    """Try to flip a term. If it flips, the active set must be made anew."""
    data, state, work = model.data, chain.state, chain.predictor
    column, log_odds = data.start[term], prior_log_odds(model.prior, state, term)
    if data.start[term + 1] != column + 1 or abs(log_odds) == math.inf:
        return False
    sign = -1.0 if state.included[term] else 1.0
    if not state.included[term]:
        propose_scales(model, state, term, chain.stream)
        state.coef[column] = math.exp(state.log_scale[term, 0]) * normal(chain.stream)
    begin_trial(chain)
    work.totals[TRIAL_INTERCEPT] -= sign * state.coef[column] * model.metric.centres[column]
    add_column(data, column, sign * state.coef[column], work.rows[TRIAL_FITTED])
    log_odds += log_scale_weight(model, state, term)
    if not accepts(evaluate_trial(data, chain) + sign * log_odds, chain.stream):
        return False
    adopt_trial(chain)
    flip(model.prior, state, term)
    return True
