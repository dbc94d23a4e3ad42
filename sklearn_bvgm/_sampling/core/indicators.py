"""What the prior says of a term's indicator: its odds, and the price of its scales.

An excluded term's scales do not touch the likelihood, so they may be given any law that helps
the term to enter (a pseudo-prior, after Carlin and Chib 1995). ``scale_weight`` corrects for it.
"""

import math

import numpy as np

from .jit import helper, inlined
from .slabs import FLAT, draw_from_slab, log_taper, slab_log_density, slab_shift
from .structures import COUPLING, CURVE, MAIN, MINGLING, PAIR, SHIFT, Data, Prior, State, Tuning
from .variates import uniform

# The share of proposals taken from the prior itself, which bounds the weights.
_PRIOR_SHARE = 0.2


@helper
def propose_scales(
    data: Data, prior: Prior, tuning: Tuning, state: State, term: int, stream: np.ndarray
) -> None:
    """Draw an excluded term's log scales from the pseudo-prior."""
    kind, log_b = prior.kind[term], prior.log_b + slab_shift(prior, state, term)
    for c in range(data.n_components[term]):
        if uniform(stream) < _PRIOR_SHARE:
            state.log_scale[term, c] = log_b + draw_from_slab(prior.families[term], stream)
        else:
            level = uniform(stream)
            logistic = math.log(level / (1.0 - level))
            state.log_scale[term, c] = tuning.centre[kind, c] + tuning.spread[kind, c] * logistic


@helper
def scale_weight(data: Data, prior: Prior, tuning: Tuning, state: State, term: int) -> float:
    """Return log(prior / pseudo-prior) at a term's log scales."""
    if prior.families[term] == FLAT:  # It is always in, and has no pseudo-prior.
        return 0.0
    total, kind, shift = 0.0, prior.kind[term], slab_shift(prior, state, term)
    for c in range(data.n_components[term]):
        value, spread = state.log_scale[term, c], tuning.spread[kind, c]
        log_density = slab_log_density(prior.families[term], value - shift - prior.log_b)
        tail = math.exp(-abs(value - tuning.centre[kind, c]) / spread)
        logistic = tail / (spread * (1.0 + tail) * (1.0 + tail))
        mixture = _PRIOR_SHARE * math.exp(log_density) + (1.0 - _PRIOR_SHARE) * logistic
        total += log_density + log_taper(prior, prior.families[term], value - shift)
        total -= math.log(mixture + 1e-300)
    return total


@helper
def softplus(x: float) -> float:
    """Return log(1 + exp(x))."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@helper
def pairs_opened(prior: Prior, state: State, term: int, itself: float) -> float:
    """Count the pairs that a main term allows. Those within it count ``itself`` times."""
    own = prior.n_mingling[term]
    others = state.values[MINGLING] - own * state.included[term]
    count = own * (others + 0.5 * itself * (own - 1))
    for k in range(prior.partner_start[term], prior.partner_start[term + 1]):
        count += 0.5 * itself if prior.partners[k] == term else state.included[prior.partners[k]]
    return count


@helper
def family_log_odds(prior: Prior, state: State, term: int) -> float:
    """Return what parents and children add to a term's log odds. They may forbid it to flip."""
    if prior.kind[term] != MAIN:
        for k in range(2):
            if prior.parents[term, k] >= 0 and not state.included[prior.parents[term, k]]:
                return -math.inf
        return state.offer[term]
    if state.n_children[term]:
        return math.inf
    # All the children that it allows are out, each with probability 1 less their share.
    price = prior.n_curves[term] * softplus(state.values[SHIFT + CURVE])
    return -price - pairs_opened(prior, state, term, 1.0) * softplus(state.values[SHIFT + PAIR])


@inlined
def graph_factor(prior: Prior, state: State) -> float:
    """Return what multiplies the graph's weights."""
    return prior.damping * state.values[COUPLING]


@inlined
def prior_log_odds(prior: Prior, state: State, term: int) -> float:
    """Return the prior log odds of including a term, given all the others and the shares."""
    odds = prior.log_odds[term] + state.values[SHIFT + prior.kind[term]]
    if prior.kind[term] == MAIN:
        odds += graph_factor(prior, state) * state.pull[term] - prior.toll
    return odds + family_log_odds(prior, state, term) if prior.has_children else odds


@helper
def flip(prior: Prior, state: State, term: int) -> None:
    """Flip a term's indicator and tell its neighbours and parents."""
    change = -1 if state.included[term] else 1
    state.included[term] = not state.included[term]
    for k in range(prior.edge_start[term], prior.edge_start[term + 1]):
        state.pull[prior.neighbours[k]] += 2.0 * change * prior.weights[k]
    if prior.has_children:
        state.values[MINGLING] += change * prior.n_mingling[term]
        for k in range(2):
            if prior.parents[term, k] >= 0:
                state.n_children[prior.parents[term, k]] += change
