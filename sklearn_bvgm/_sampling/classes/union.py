"""The prior that ties the classes together.

A main term is in if any class holds it, and that *union* has the prior of a model of two classes.
So more classes give a term no more chances. Each term has its own share of classes, with a density
proportional to 1 / share, which is integrated out: a term that is in is held by m classes with
probability proportional to 1 / m. One share for all terms would, once it is large, bar the way in
and out, which leads through a single class. Curves and pairs are each class's own affair.

A *stack* is a ``State`` whose arrays have one more axis in front: the classes, and last the union.
The union has the terms that all classes share. A class's own pairs follow those.
"""

import math

import numpy as np

from ..core.indicators import flip, prior_log_odds
from ..core.jit import by_reference, helper, kernel, signed
from ..core.structures import COUPLING, MAIN, Data, Prior, Record, State
from ..core.sweep_end import end_sweep, store


@helper
def layer(stack: State, k: int) -> State:
    """Return a view of one state."""
    return State(
        stack.included[k],
        stack.coef[k],
        stack.log_scale[k],
        stack.values[k],
        stack.pull[k],
        stack.n_children[k],
        stack.offer[k],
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

    A term that another class holds is in whatever this one does, so the graph passes it by.
    """
    n_classes, harmonic = len(stack.included) - 1, 0.0
    for size in range(1, n_classes + 1):
        harmonic += 1.0 / size
    as_first = -math.log(n_classes * harmonic)
    stack.values[k, COUPLING] = union.values[COUPLING]
    for term in range(union.included.size):
        if prior.kind[term] == MAIN and prior.log_odds[term] < math.inf:
            stack.pull[k, term] = 0.0
            others = _count_others(stack, k, term)
            if others:
                log_odds[term] = math.log(others / (n_classes - others))
            else:
                log_odds[term] = prior_log_odds(prior, union, term) + as_first
            for edge in range(prior.edge_start[term], prior.edge_start[term + 1]):
                passed = others + _count_others(stack, k, signed(prior.neighbours[edge]))
                weights[edge] = 0.0 if passed else prior.weights[edge]


@kernel
def pass_turn(
    prior: Prior,
    stack: State,
    union: State,
    k: int,
    log_odds: np.ndarray,
    weights: np.ndarray,
    proba_sum: np.ndarray,
) -> None:
    """Bring the union up to date, and write the prior of class k, whose turn it is.

    Each turn counts as a part of a sweep towards the union's probabilities.
    """
    prior, stack, union = by_reference(prior), by_reference(stack), by_reference(union)
    _follow(prior, stack, union)
    for term in range(union.included.size):
        proba_sum[term] += union.included[term] / (len(stack.included) - 1)
    _write_prior(prior, stack, union, k, log_odds, weights)


@helper
def _follow(prior: Prior, stack: State, union: State) -> None:
    for term in range(union.included.size):
        if union.included[term] != (count_holders(stack, term) > 0):
            flip(prior, union, term)


@kernel
def record_union(
    data: Data,
    prior: Prior,
    stack: State,
    union: State,
    record: Record,
    sweep: int,
    stream: np.ndarray,
) -> None:
    """End the union's sweep: update its share and coupling, and write down which terms are in."""
    data, prior, record = by_reference(data), by_reference(prior), by_reference(record)
    stack, union = by_reference(stack), by_reference(union)
    _follow(prior, stack, union)
    for at in range(data.xty.size, data.term.size):  # One of many levels stands for its term.
        if union.included[data.term[at]] and (at == 0 or data.term[at] != data.term[at - 1]):
            store(data, union, record, sweep, at, at + 1)
    end_sweep(data, prior, union, record, sweep, stream)
