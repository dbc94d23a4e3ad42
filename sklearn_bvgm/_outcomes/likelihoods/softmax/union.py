"""The prior that ties the classes together.

A main term is in if any class holds it, and that *union* has the prior of a model of two classes.
So more classes give a term no more chances. Each term has its own share of classes, with a density
proportional to 1 / share, which is integrated out: a term that is in is held by m classes with
probability proportional to 1 / m. One share for all terms would, once it is large, bar the way in
and out, which leads through a single class. Each class has its own curves and pairs.

A *stack* is a ``State`` whose arrays have one more axis in front: the classes, and last the union.
The union has the terms that all classes share. A class's own pairs follow those.
"""

import math

import numpy as np

from ...._sampling.chain import Chain
from ...._sampling.core.indicators import flip, prior_log_odds
from ...._sampling.core.jit import by_reference, helper, kernel, signed
from ...._sampling.core.structures import COUPLING, MAIN, ChainArrays, Model, Prior, State
from ...._sampling.core.sweep_end import end_sweep, store


def stack_states(chains: list[Chain]) -> State:
    """Return the states in one stack, padded to the longest, and give the chains views of it."""
    stack = []
    for own in zip(*(chain.state for chain in chains), strict=True):
        stack.append(np.zeros((len(own), max(map(len, own)), *own[0].shape[1:]), own[0].dtype))
        for row, values in zip(stack[-1], own, strict=True):
            row[: len(values)] = values
    for k, chain in enumerate(chains):
        chain.state = State(*(s[k, : len(own)] for s, own in zip(stack, chain.state, strict=True)))
    return State(*stack)


@helper
def layer(stack: State, k: int) -> State:
    """Return a view of one state, padding included."""
    return State(
        stack.included[k],
        stack.coef[k],
        stack.log_scale[k],
        stack.values[k],
        stack.share[k],
        stack.slab[k],
        stack.parameters[k],
        stack.candidate_odds[k],
        stack.field[k],
        stack.n_children[k],
        stack.n_pairable[k],
    )


@helper
def count_holders(stack: State, term: int) -> int:
    """Count the classes that hold a term."""
    count = 0
    for k in range(len(stack.included) - 1):
        count += stack.included[k, term]
    return count


@helper
def _count_others(stack: State, k: int, term: int) -> int:
    if not stack.included[-1, term]:
        return 0
    return count_holders(stack, term) - signed(stack.included[k, term])


@helper
def _write_prior(
    prior: Prior, stack: State, union: State, k: int, log_odds: np.ndarray, weights: np.ndarray
) -> None:
    """Write class k's prior given the other classes.

    A term that another class holds is in whatever this one does, so its edges do not count.
    """
    n_classes, harmonic = len(stack.included) - 1, 0.0
    for size in range(1, n_classes + 1):
        harmonic += 1.0 / size
    as_first = -math.log(n_classes * harmonic)
    stack.values[k, COUPLING] = union.values[COUPLING]
    for term in range(prior.kind.size):
        if prior.kind[term] == MAIN and prior.log_odds[term] < math.inf:
            stack.field[k, term] = 0.0
            others = _count_others(stack, k, term)
            if others:
                log_odds[term] = math.log(others / (n_classes - others))
            else:
                log_odds[term] = prior_log_odds(prior, union, term) + as_first
            for edge in range(prior.edge_start[term], prior.edge_start[term + 1]):
                n_holders = others + _count_others(stack, k, signed(prior.neighbours[edge]))
                weights[edge] = 0.0 if n_holders else prior.weights[edge]


@helper
def _update_union(prior: Prior, stack: State, union: State) -> None:
    """Let the union hold the terms that any class holds."""
    for term in range(prior.kind.size):
        if union.included[term] != (count_holders(stack, term) > 0):
            flip(prior, union, term)


@kernel
def begin_turn(
    prior: Prior,
    stack: State,
    k: int,
    log_odds: np.ndarray,
    weights: np.ndarray,
    proba_sum: np.ndarray,
) -> None:
    """Bring the union up to date, and write the prior of class k, whose turn it is.

    Each turn counts as a part of a sweep towards the union's probabilities.
    """
    prior, stack = by_reference(prior), by_reference(stack)
    n_classes = len(stack.included) - 1
    union = layer(stack, n_classes)
    _update_union(prior, stack, union)
    for term in range(proba_sum.size):
        proba_sum[term] += union.included[term] / n_classes
    _write_prior(prior, stack, union, k, log_odds, weights)


@kernel
def end_union_sweep(model: Model, union: ChainArrays, stack: State) -> None:
    """Update the union's share and coupling, and write down which terms are in."""
    model, union, stack = by_reference(model), by_reference(union), by_reference(stack)
    data = model.data
    _update_union(model.prior, stack, union.state)
    for at in range(data.xty.size, data.term.size):  # One of many levels stands for its term.
        is_first = at == 0 or data.term[at] != data.term[at - 1]
        if is_first and union.state.included[data.term[at]]:
            store(data, union, at, at + 1)
    end_sweep(model, union)
