"""The collapsed single-site sweep: each flip integrates out that term's coefficients.

Its cost does not grow with the size of the model, so it carries the chain through the crowded
models of early burn-in and serves wherever too many terms are in for ``add_drop_swap``.
"""

import math

import numpy as np

from ..core.indicators import flip, prior_log_odds, propose_scales, scale_weight
from ..core.jit import by_reference, inlined, kernel
from ..core.one_term import log_evidence, refresh_term
from ..core.residual import adopt_coef, end_residual_sweep, load_score, shift_residual
from ..core.structures import SCORE, VARIANCE, Data, Prior, Record, State, Tuning
from ..core.variates import accepts, uniform


@inlined
def _log_proposal_rate(
    data: Data, prior: Prior, tuning: Tuning, state: State, term: int, scratch: np.ndarray
) -> float:
    """Return the log chance of offering an excluded term entry: a cheap guess at its odds.

    Most noise columns then cost little more than one inner product.
    """
    if data.start[term + 1] - data.start[term] > 1:
        return 0.0
    half_z_squared = 0.5 * scratch[SCORE, 0] ** 2 / state.values[VARIANCE]
    return min(0.0, tuning.screen + half_z_squared + prior_log_odds(prior, state, term))


@kernel
def single_site_sweeps(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    record: Record,
    first: int,
    last: int,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Run sweeps ``first`` to ``last``. Probabilities are recorded only with no screen."""
    data, prior, tuning = by_reference(data), by_reference(prior), by_reference(tuning)
    state, record = by_reference(state), by_reference(record)
    for sweep in range(first, last):
        for term in range(state.included.size):
            if prior.has_children and prior_log_odds(prior, state, term) == -math.inf:
                continue
            load_score(data, state, term, residual, scratch)
            log_rate = _log_proposal_rate(data, prior, tuning, state, term, scratch)
            was_in = state.included[term]
            if not was_in:
                if not accepts(log_rate, stream):
                    continue
                propose_scales(data, prior, tuning, state, term, stream)
            log_odds = log_evidence(data, state, term, scratch)
            log_odds += scale_weight(data, prior, tuning, state, term)
            log_odds += prior_log_odds(prior, state, term)
            if tuning.screen == math.inf:
                record.proba_sum[term] += 1.0 / (1.0 + math.exp(-log_odds))
                record.visits[term] += 1.0

            # A fifth of the flips at even odds are declined, or the chain would oscillate.
            gain = log_rate - log_odds if was_in else log_odds - log_rate
            flips = uniform(stream) * (1.0 + 0.25 * math.exp(-abs(gain))) < math.exp(min(gain, 0.0))
            if was_in != flips:
                refresh_term(data, prior, state, term, scratch, stream)
                adopt_coef(data, state, term, residual, scratch)
            elif was_in:
                shift_residual(data, state, term, 1.0, residual)
            if flips:
                flip(prior, state, term)
        end_residual_sweep(data, prior, state, record, sweep, residual, stream)
