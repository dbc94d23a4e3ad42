"""A sweep under normal noise that flips each term in turn, given the others' coefficients.

Its cost does not grow with the size of the model. So it carries the chain through the crowded
models of early burn-in, and serves wherever too many terms are in for ``add_drop_swap``.

Target. One term's indicator and scales, with its own coefficients integrated out. Their log odds
are the log evidence, plus the prior log odds, plus the correction for the pseudo-prior.

Proposal. An included term is always proposed to leave. An excluded one is proposed to enter with a
chance q, which is 1 unless the tuning has a screen, and gets scales from the pseudo-prior.

Acceptance. With the Hastings ratio r, which is ``odds / q`` for an entry and ``q / odds`` for an
exit, a flip is accepted with probability ``min(1, r) / (1 + min(r, 1 / r) / 4)``. The divisor is
the same both ways, so detailed balance holds. Without it, a term at even odds would oscillate.
"""

import math

from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import by_reference, inlined, kernel
from ..core.one_term import log_evidence, update_term
from ..core.residual import add_fit, adopt_coefs, load_score, record_coefs
from ..core.structures import END_SWEEP, SCORE, SWEEP, VARIANCE, ChainArrays, Model
from ..core.sweep_end import end_normal_sweep
from ..core.variates import accepts, uniform
from .normal_levels import update_normal_levels


@inlined
def _log_entry_chance(model: Model, chain: ChainArrays, term: int) -> float:
    """Return log q, a cheap guess at the odds of a term of one column.

    Most columns of noise then cost little more than one inner product.
    """
    if model.data.start[term + 1] - model.data.start[term] > 1:
        return 0.0
    half_z_squared = 0.5 * chain.scratch[SCORE, 0] ** 2 / chain.state.values[VARIANCE]
    guess = model.tuning.screen + half_z_squared + prior_log_odds(model.prior, chain.state, term)
    return min(0.0, guess)


@inlined
def _visit(model: Model, chain: ChainArrays, term: int) -> None:
    data, prior, state, stream = model.data, model.prior, chain.state, chain.stream
    if prior.has_children and prior_log_odds(prior, state, term) == -math.inf:
        return
    load_score(data, chain, term)
    log_chance = _log_entry_chance(model, chain, term)
    was_in = state.included[term]
    if not was_in:
        if not accepts(log_chance, stream):
            return
        propose_scales(model, state, term, stream)
    log_odds = log_evidence(data, chain, term)
    log_odds += log_scale_weight(model, state, term)
    log_odds += prior_log_odds(prior, state, term)
    if model.tuning.screen == math.inf:  # A screen would bias the mean of the probabilities.
        chain.record.proba_sum[term] += 1.0 / (1.0 + math.exp(-log_odds))
        chain.record.visits[term] += 1.0

    log_ratio = log_chance - log_odds if was_in else log_odds - log_chance
    divisor = 1.0 + 0.25 * math.exp(-abs(log_ratio))
    flips = uniform(stream) * divisor < math.exp(min(log_ratio, 0.0))
    if was_in != flips:  # It ends up in.
        update_term(model, chain, term)
        adopt_coefs(data, chain, term)
    elif was_in:
        add_fit(data, state, term, 1.0, chain.residual)
    if flips:
        flip(prior, state, term)


@kernel
def single_site_sweeps(model: Model, chain: ChainArrays) -> None:
    """Run the sweeps that the cursor names."""
    model, chain = by_reference(model), by_reference(chain)
    data = model.data
    while chain.cursor[SWEEP] < chain.cursor[END_SWEEP]:
        for term in range(chain.state.included.size):
            if data.start[term] < data.start[term + 1]:
                _visit(model, chain, term)
        rss = update_normal_levels(data.crosstabs, model, chain, record_coefs(data, chain))
        end_normal_sweep(model, chain, rss)
