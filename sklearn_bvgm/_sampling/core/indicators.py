"""What the prior says of a term's indicator: the share, the graph and the price of its scales.

An excluded term's scales do not touch the likelihood, so they may be given any law that helps
the term to enter (a pseudo-prior, after Carlin and Chib 1995). ``scale_weight`` corrects for it.
"""

import math

import numpy as np

from .jit import helper, inlined
from .slabs import draw_from_slab, log_taper, slab_log_density
from .structures import SHIFT, Data, Prior, State, Tuning
from .variates import accepts, normal, uniform

# The share of proposals taken from the prior itself, which bounds the weights.
_PRIOR_SHARE = 0.2


@helper
def propose_scales(
    data: Data, prior: Prior, tuning: Tuning, state: State, term: int, stream: np.ndarray
) -> None:
    """Draw an excluded term's log scales from the pseudo-prior."""
    for c in range(data.n_components[term]):
        if uniform(stream) < _PRIOR_SHARE:
            state.log_scale[term, c] = prior.log_b + draw_from_slab(prior.family, stream)
        else:
            level = uniform(stream)
            logistic = math.log(level / (1.0 - level))
            state.log_scale[term, c] = tuning.centre[c] + tuning.spread[c] * logistic


@helper
def scale_weight(data: Data, prior: Prior, tuning: Tuning, state: State, term: int) -> float:
    """Return log(prior / pseudo-prior) at a term's log scales."""
    total = 0.0
    for c in range(data.n_components[term]):
        value = state.log_scale[term, c]
        log_density = slab_log_density(prior.family, value - prior.log_b)
        tail = math.exp(-abs(value - tuning.centre[c]) / tuning.spread[c])
        logistic = tail / (tuning.spread[c] * (1.0 + tail) * (1.0 + tail))
        mixture = _PRIOR_SHARE * math.exp(log_density) + (1.0 - _PRIOR_SHARE) * logistic
        total += log_density + log_taper(prior, value) - math.log(mixture + 1e-300)
    return total


@inlined
def prior_log_odds(prior: Prior, state: State, term: int) -> float:
    """Return the prior log odds of including a term, given all the others and the share."""
    shared = state.values[SHIFT] - prior.toll
    return prior.log_odds[term] + shared + prior.damping * state.pull[term]


@helper
def flip(prior: Prior, state: State, term: int) -> None:
    """Flip a term's indicator and tell its neighbours."""
    change = -2.0 if state.included[term] else 2.0
    state.included[term] = not state.included[term]
    for k in range(prior.edge_start[term], prior.edge_start[term + 1]):
        state.pull[prior.neighbours[k]] += change * prior.weights[k]


@helper
def softplus(x: float) -> float:
    """Return log(1 + exp(x))."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@helper
def _shift_log_density(prior: Prior, shift: float, n_in: float) -> float:
    total = (n_in + 1.0) * shift - 2.0 * softplus(shift)
    for k in range(prior.distinct_odds.size):
        total -= prior.odds_counts[k] * softplus(prior.distinct_odds[k] + shift)
    return total


@helper
def update_shift(prior: Prior, state: State, size: int, stream: np.ndarray) -> None:
    """Update delta, the logistic variable that is added to the log odds of all free terms.

    Delta and the model's size follow each other, so a fresh draw would leave both creeping. A
    reflection about the conditional mode carries on in the direction that the size has taken.
    """
    n_in, n_out = size - (state.included.size - prior.n_free), state.included.size - size
    centre = math.log((n_in + 1.0) / (n_out + 1.0)) - prior.mean_log_odds
    spread = math.sqrt(1.0 / (n_in + 1.0) + 1.0 / (n_out + 1.0))
    shift = state.values[SHIFT]
    current = _shift_log_density(prior, shift, 1.0 * n_in)
    for attempt in range(2):
        step = 0.3 * spread * normal(stream) / uniform(stream)
        candidate = shift + step if attempt else 2.0 * centre - shift
        proposed = _shift_log_density(prior, candidate, 1.0 * n_in)
        if accepts(proposed - current, stream):
            shift, current = candidate, proposed
    state.values[SHIFT] = shift
