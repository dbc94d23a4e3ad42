"""A main term enters or leaves together with all its children, under normal noise.

Alone, a main term with many possible pairs seldom moves. It enters only at the price of having all
of them out, and cannot leave until the last of them has left.

Target. The indicators and scales of the family, given sigma and those of the other terms, with
every coefficient integrated out.

Proposal. The main term enters with scales from the pseudo-prior. Each child in turn gets such
scales too, and enters with its posterior odds o given the terms before it. The reverse proposal
takes the whole family out.

Acceptance. This is configurational-bias Monte Carlo (Siepmann and Frenkel 1992). The ratio for an
entry is the Rosenbluth weight ``W = (the main term's odds) * product of (1 + o)``. For an exit it
is 1 / W, where W is found by letting the present family enter again, child by child.
"""

import math

import numpy as np

from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales, softplus
from ..core.jit import helper, signed
from ..core.schur import Systems, integrate_out
from ..core.structures import ChainArrays, Model
from ..core.variates import accepts, uniform
from .systems import first_system, list_included, list_term, log_evidence_of, width_of


@helper
def _can_join(model: Model, chain: ChainArrays, main: int, term: int) -> bool:
    """Tell whether a term is the main one, or a child that could be in if that were."""
    first, second = model.prior.parents[term, 0], model.prior.parents[term, 1]
    if term == main or (first != main and second != main):
        return term == main
    other = second if first == main else first
    is_allowed = other < 0 or chain.state.included[other]
    is_candidate = chain.state.candidate_odds[term] > -math.inf
    return is_allowed and is_candidate and width_of(model.data, term) > 0


@helper
def _set_family(model: Model, chain: ChainArrays, main: int, held: np.ndarray, value: bool) -> None:
    """Let the family hold the terms of a mask or, if ``value`` is False, none."""
    for term in range(held.size):
        is_wanted = held[term] and value
        if _can_join(model, chain, main, term) and chain.state.included[term] != is_wanted:
            flip(model.prior, chain.state, term)


@helper
def _enter(
    model: Model, chain: ChainArrays, systems: Systems, held: np.ndarray, main: int
) -> float:
    """Let an excluded family enter, and return log W, or NaN if rounding spoils its system.

    If the mask ``held`` has the main term, just its terms enter, with the scales that they have.
    """
    data, prior, state, is_replay = model.data, model.prior, chain.state, held[main]
    count = n_pivots = list_included(data, state, held, systems)
    for term in range(held.size):
        if _can_join(model, chain, main, term):
            for i in range(width_of(data, term)):
                systems.listed[count] = data.start[term] + i
                count += 1
    stride, log_weight = count + 1, 0.0
    first_system(data, chain, systems, count)
    is_sound, row = integrate_out(systems, signed(0), stride, stride, n_pivots), n_pivots
    for term in range(held.size):
        if not (is_sound and _can_join(model, chain, main, term)):
            continue
        if not held[term]:
            propose_scales(model, state, term, chain.stream)
        at, width = row * (stride + 1), list_term(data, state, systems, term, signed(0), signed(0))
        log_odds = prior_log_odds(prior, state, term) + log_scale_weight(model, state, term)
        log_odds += log_evidence_of(state, systems, at, stride, count - row, width)
        log_weight += log_odds if term == main else softplus(log_odds)
        is_drawn = term == main or uniform(chain.stream) * (1.0 + math.exp(-log_odds)) < 1.0
        if held[term] if is_replay else is_drawn:
            flip(prior, state, term)
            is_sound = integrate_out(systems, at, stride, stride - row, width)
        row += width
    return log_weight if is_sound else math.nan


@helper
def flip_family(
    model: Model, chain: ChainArrays, systems: Systems, held: np.ndarray, main: int
) -> None:
    """Try to take a free main term in or out with its children. ``held`` is work space."""
    state, n_held = chain.state, 0
    for term in range(held.size):
        held[term] = state.included[term] and _can_join(model, chain, main, term)
        n_held += held[term]
    if n_held - held[main] < state.n_children[main]:  # A child of many levels is in.
        return
    _set_family(model, chain, main, held, n_held < 0)  # False. A constant would compile it twice.
    log_weight = _enter(model, chain, systems, held, main)
    is_accepted = accepts(-log_weight if held[main] else log_weight, chain.stream)
    if held[main] or not is_accepted:
        _set_family(model, chain, main, held, not is_accepted)
