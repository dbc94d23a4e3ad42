"""What the prior says of one term's indicator, given all the others.

The prior log odds of including a term are

    log_odds + share - toll + coupling * field                       for a main term
      - sum over kinds of (children that it allows) * log(1 + exp(share of the kind))
    log_odds + share - toll                                          for a child

The sum is there because a main term that enters allows some children, each of which is then out
with probability 1 less its kind's share. A child whose parents are out cannot enter, and a parent
with a child in cannot leave.

An excluded term's scales do not touch the likelihood, so they may be given any law that helps the
term to enter: a pseudo-prior (Carlin and Chib 1995). ``log_scale_weight`` corrects for it.
"""

import math

import numpy as np

from .jit import helper, inlined
from .slabs import FLAT, draw_from_slab, log_taper, slab_log_density
from .structures import COUPLING, MAIN, Model, Prior, State
from .variates import uniform

# The pseudo-prior is a mixture of a logistic law and the prior itself, which bounds the weights.
_PRIOR_SHARE = 0.2


@helper
def propose_scales(model: Model, state: State, term: int, stream: np.ndarray) -> None:
    """Draw an excluded term's log scales from the pseudo-prior."""
    prior, tuning = model.prior, model.tuning
    kind = prior.kind[term]
    log_b = prior.log_b + state.slab[kind]
    for c in range(model.data.n_components[term]):
        if uniform(stream) < _PRIOR_SHARE:
            state.log_scale[term, c] = log_b + draw_from_slab(prior.families[term], stream)
        else:
            level = uniform(stream)
            logistic = math.log(level / (1.0 - level))
            state.log_scale[term, c] = tuning.centre[kind, c] + tuning.spread[kind, c] * logistic


@helper
def log_scale_weight(model: Model, state: State, term: int) -> float:
    """Return log(prior / pseudo-prior) at a term's log scales."""
    prior, tuning = model.prior, model.tuning
    family, kind = prior.families[term], prior.kind[term]
    total = 0.0
    if family == FLAT:  # Such a term is always in, and has no pseudo-prior.
        return total
    for c in range(model.data.n_components[term]):
        log_scale, spread = state.log_scale[term, c], tuning.spread[kind, c]
        log_density = slab_log_density(family, log_scale - state.slab[kind] - prior.log_b)
        tail = math.exp(-abs(log_scale - tuning.centre[kind, c]) / spread)
        logistic = tail / (spread * (1.0 + tail) * (1.0 + tail))
        mixture = _PRIOR_SHARE * math.exp(log_density) + (1.0 - _PRIOR_SHARE) * logistic
        total += log_density + log_taper(prior, family, log_scale - state.slab[kind])
        total -= math.log(mixture + 1e-300)
    return total


@helper
def softplus(x: float) -> float:
    """Return log(1 + exp(x))."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def count_children(prior: Prior, state: State, term: int, kind: int, within: float) -> float:
    """Count the children of a kind that a main term allows, given the other included terms.

    Those that need no other term count ``within`` times. A sum over all included terms meets every
    other child twice, so with ``within=2`` half of that sum is the number of allowed children.
    """
    own = prior.n_pairable[term, kind]
    others = state.n_pairable[kind] - own * state.included[term]
    count = own * (others + 0.5 * within * (own - 1)) + within * prior.n_own_children[term, kind]
    for k in range(prior.partner_start[term], prior.partner_start[term + 1]):
        if prior.partner_kind[k] == kind:
            partner = prior.partners[k]
            count += 0.5 * within if partner == term else state.included[partner]
    return count


@helper
def hierarchy_log_odds(prior: Prior, state: State, term: int) -> float:
    """Return what parents and children add to a term's log odds. Infinity forbids it to flip."""
    if prior.kind[term] != MAIN:
        for k in range(2):
            parent = prior.parents[term, k]
            if parent >= 0 and not state.included[parent]:
                return -math.inf
        return state.candidate_odds[term]
    if state.n_children[term]:
        return math.inf
    total = 0.0
    for kind in range(MAIN + 1, state.share.size):
        count = count_children(prior, state, term, kind, 1.0)
        if count > 0.0:
            total -= count * softplus(state.share[kind])
    return total


@inlined
def graph_factor(prior: Prior, state: State) -> float:
    """Return what multiplies the graph's weights."""
    return prior.damping * state.values[COUPLING]


@inlined
def prior_log_odds(prior: Prior, state: State, term: int) -> float:
    """Return the prior log odds of including a term, given all the others and the shares."""
    kind = prior.kind[term]
    odds = prior.log_odds[term] + state.share[kind]
    odds += graph_factor(prior, state) * state.field[term] - prior.toll[kind]
    return odds + hierarchy_log_odds(prior, state, term) if prior.has_children else odds


@helper
def flip(prior: Prior, state: State, term: int) -> None:
    """Flip a term's indicator, and update the counts that its neighbours and parents keep."""
    change = -1 if state.included[term] else 1
    state.included[term] = not state.included[term]
    for k in range(prior.edge_start[term], prior.edge_start[term + 1]):
        state.field[prior.neighbours[k]] += 2.0 * change * prior.weights[k]
    if prior.has_children:
        for kind in range(state.n_pairable.size):
            state.n_pairable[kind] += change * prior.n_pairable[term, kind]
        for k in range(2):
            if prior.parents[term, k] >= 0:
                state.n_children[prior.parents[term, k]] += change
