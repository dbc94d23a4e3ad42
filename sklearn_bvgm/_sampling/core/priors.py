"""The slab's scales, their proposal, and the Ising prior's pull on a node.

An excluded node's scales do not touch the likelihood, so they may be given any law that helps
the node to enter (a pseudo-prior, after Carlin and Chib 1995). ``scale_weight`` corrects for it.
"""

import math

import numpy as np

from .jit import helper, inlined
from .structures import Data, Prior, State, Tuning

# The share of proposals taken from the prior itself, which bounds the weights.
_PRIOR_SHARE = 0.2


@helper
def log_scale_density(family: int, x: float) -> float:
    """Return the log prior density of ``x = -log(tau) / 2``, the log scale less ``log b``."""
    if family == 0:
        return math.log(2 / math.pi / (1.0 + math.exp(-2.0 * abs(x)))) - abs(x)
    if family == 1:
        return 0.5 * math.log(2 / math.pi) - x - 0.5 * math.exp(-2.0 * x)
    return 2.0 * x - 0.5 * math.exp(2.0 * x)


@helper
def draw_log_scale(family: int, rng: np.random.Generator) -> float:
    """Draw ``-log(tau) / 2`` from its prior."""
    if family == 0:
        return math.log(abs(rng.standard_normal() / rng.standard_normal()))
    if family == 1:
        return -math.log(abs(rng.standard_normal()))
    return 0.5 * math.log(2.0 * rng.standard_exponential())


@inlined
def count_components(data: Data, node: int) -> int:
    """Return 1 or 2. A second component, where there is one, owns the node's second column."""
    first = data.start[node]
    return 1 + data.component[first + 1] if data.start[node + 1] - first > 1 else 1


@helper
def propose_scales(
    data: Data, prior: Prior, tuning: Tuning, state: State, node: int, rng: np.random.Generator
) -> None:
    """Draw an excluded node's log scales from the pseudo-prior."""
    for c in range(count_components(data, node)):
        if rng.random() < _PRIOR_SHARE:
            state.log_scale[node, c] = prior.log_b + draw_log_scale(prior.family, rng)
        else:
            logistic = math.log(rng.standard_exponential() / rng.standard_exponential())
            state.log_scale[node, c] = tuning.centre[c] + tuning.spread[c] * logistic


@helper
def scale_weight(data: Data, prior: Prior, tuning: Tuning, state: State, node: int) -> float:
    """Return log(prior / pseudo-prior) at a node's log scales."""
    total = 0.0
    for c in range(count_components(data, node)):
        value = state.log_scale[node, c]
        log_density = log_scale_density(prior.family, value - prior.log_b)
        tail = math.exp(-abs(value - tuning.centre[c]) / tuning.spread[c])
        logistic = tail / (tuning.spread[c] * (1.0 + tail) * (1.0 + tail))
        mixture = _PRIOR_SHARE * math.exp(log_density) + (1.0 - _PRIOR_SHARE) * logistic
        total += log_density - math.log(mixture + 1e-300)
    return total


@inlined
def prior_log_odds(prior: Prior, state: State, node: int) -> float:
    """Return the prior log odds of including a node, given all the others."""
    return prior.log_odds[node] + prior.damping * state.pull[node]


@inlined
def flip(prior: Prior, state: State, node: int) -> None:
    """Flip a node's indicator and tell its neighbours."""
    change = -2.0 if state.included[node] else 2.0
    state.included[node] = not state.included[node]
    for k in range(prior.edge_start[node], prior.edge_start[node + 1]):
        state.pull[prior.neighbours[k]] += change * prior.weights[k]
