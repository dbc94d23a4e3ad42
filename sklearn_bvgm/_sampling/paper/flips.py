"""The paper's single-site updates (section 4.1), which flip a term at fixed coefficients.

Target. One indicator given the coefficients of all terms. Excluded terms have coefficients too,
which each sweep first draws from their prior.

Proposal and acceptance. The flip is always proposed. With r the posterior odds of the new value
against the old, the mode GIBBS accepts it with probability ``r / (1 + r)``, and the mode METROPOLIS
with ``min(1, r)``.
"""

import math

from ..core.indicators import flip, prior_log_odds
from ..core.jit import by_reference, helper, inlined, kernel
from ..core.one_term import update_term
from ..core.residual import add_fit, adopt_coefs, load_score, record_coefs
from ..core.slabs import draw_from_slab
from ..core.structures import END_SWEEP, GIBBS, MODE, SCORE, SWEEP, VARIANCE, ChainArrays, Model
from ..core.sweep_end import end_normal_sweep
from ..core.variates import normal, uniform


@helper
def draw_excluded(model: Model, chain: ChainArrays) -> None:
    """Draw the scales and coefficients of all excluded terms from their prior (e4)."""
    data, prior, state, stream = model.data, model.prior, chain.state, chain.stream
    for term in range(state.included.size):
        if not state.included[term]:
            log_b = prior.log_b + state.slab[prior.kind[term]]
            for c in range(data.n_components[term]):
                state.log_scale[term, c] = log_b + draw_from_slab(prior.families[term], stream)
            for column in range(data.start[term], data.start[term + 1]):
                scale = math.exp(state.log_scale[term, data.component[column]])
                state.coef[column] = scale * normal(stream)


@inlined
def conditional_log_odds(model: Model, chain: ChainArrays, term: int) -> float:
    """Return the log odds of including a term, given all coefficients (e15)."""
    data, state = model.data, chain.state
    load_score(data, chain, term)
    first, offset = data.start[term], data.block_start[term]
    width = data.start[term + 1] - first
    gain = 0.0
    for i in range(width):
        with_own_fit = 0.0
        for k in range(width):
            with_own_fit += data.block_gram[offset + i * width + k] * state.coef[first + k]
        gain += state.coef[first + i] * (chain.scratch[SCORE, i] - 0.5 * with_own_fit)
    return gain / state.values[VARIANCE] + prior_log_odds(model.prior, state, term)


@helper
def toggle(model: Model, chain: ChainArrays, term: int) -> None:
    """Flip a term and keep the residual current."""
    sign = 1.0 if chain.state.included[term] else -1.0
    add_fit(model.data, chain.state, term, sign, chain.residual)
    flip(model.prior, chain.state, term)


@helper
def flip_each_term(model: Model, chain: ChainArrays) -> None:
    """Update each indicator by e15 or e16, and then the parameters of the included terms."""
    state = chain.state
    for term in range(state.included.size):
        log_odds = conditional_log_odds(model, chain, term)
        inverse_ratio = math.exp(log_odds if state.included[term] else -log_odds)
        divisor = 1.0 + inverse_ratio if chain.cursor[MODE] == GIBBS else inverse_ratio
        if uniform(chain.stream) * divisor < 1.0:
            toggle(model, chain, term)
        if state.included[term]:
            chain.record.proba_sum[term] += 1.0
            update_term(model, chain, term)
            adopt_coefs(model.data, chain, term)
        chain.record.visits[term] += 1.0


@kernel
def paper_sweeps(model: Model, chain: ChainArrays) -> None:
    """Run the sweeps that the cursor names, in the mode GIBBS or METROPOLIS."""
    model, chain = by_reference(model), by_reference(chain)
    while chain.cursor[SWEEP] < chain.cursor[END_SWEEP]:
        draw_excluded(model, chain)
        flip_each_term(model, chain)
        end_normal_sweep(model, chain, record_coefs(model.data, chain))
