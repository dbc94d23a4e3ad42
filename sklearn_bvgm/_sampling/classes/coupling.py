"""The prior that ties the classes together, and the moves that the likelihood cannot see.

A column is in if any class holds it, and that *union* has the prior of a model of two classes.
So more classes give a column no more chances. Each column has its own share of classes, with a
density proportional to 1 / share, which is integrated out: a column that is in is held by m classes
with probability proportional to 1 / m, and all sets of that size are alike. One share for all
columns would, once it is large, bar the way in and out, which leads through a single class.

A *stack* is a ``State`` whose arrays have one more axis in front: the classes, and last the union.
"""

import math

import numpy as np

from ..core.indicators import flip, prior_log_odds, propose_scales, scale_weight
from ..core.jit import by_reference, helper, kernel
from ..core.structures import Data, Prior, Record, State, Tuning
from ..core.sweep_end import end_sweep
from ..core.variates import normal, uniform


@helper
def _layer(stack: State, k: int) -> State:
    return State(
        stack.included[k], stack.coef[k], stack.log_scale[k], stack.values[k], stack.pull[k]
    )


@helper
def _count_holders(stack: State, term: int) -> int:
    count = 0
    for k in range(len(stack.included) - 1):
        count += stack.included[k, term]
    return count


@kernel
def begin_turn(
    prior: Prior,
    stack: State,
    k: int,
    log_odds: np.ndarray,
    weights: np.ndarray,
    proba_sum: np.ndarray,
) -> None:
    """Write class k's prior given the other classes into ``log_odds`` and ``weights``.

    A column that another class holds is in whatever this one does, so the graph passes it by.
    Each turn also counts its part of a sweep towards the union's probabilities.
    """
    n_classes = len(stack.included) - 1
    union, own = _layer(stack, n_classes), stack.included[k]
    harmonic = 0.0
    for size in range(1, n_classes + 1):
        harmonic += 1.0 / size
    as_first = -math.log(n_classes * harmonic)
    _update_union(prior, stack, union)
    for term in range(own.size):
        proba_sum[term] += union.included[term] / n_classes
        stack.pull[k, term] = 0.0
        if prior.log_odds[term] == math.inf:
            log_odds[term] = math.inf
        elif _is_held_elsewhere(stack, k, term):
            others = _count_holders(stack, term) - own[term]
            log_odds[term] = math.log(others / (n_classes - others))
        else:
            log_odds[term] = prior_log_odds(prior, union, term) + as_first
    for term in range(own.size if weights.size else 0):
        for edge in range(prior.edge_start[term], prior.edge_start[term + 1]):
            other = np.int64(prior.neighbours[edge])
            idle = _is_held_elsewhere(stack, k, term) or _is_held_elsewhere(stack, k, other)
            weights[edge] = 0.0 if idle else prior.weights[edge]


@helper
def _is_held_elsewhere(stack: State, k: int, term: int) -> bool:
    return stack.included[-1, term] and _count_holders(stack, term) > stack.included[k, term]


@helper
def _update_union(prior: Prior, stack: State, union: State) -> None:
    for term in range(union.included.size):
        if union.included[term] != (_count_holders(stack, term) > 0):
            flip(prior, union, term)


@helper
def _shift(
    data: Data, prior: Prior, tuning: Tuning, stack: State, term: int, stream: np.ndarray
) -> None:
    """Draw what is added to a term's coefficients in all classes, of which at most one lacks it.

    Given the scales this is a Gibbs step. The choices are the shift that takes a class's
    coefficients to zero, and that class out, or any other shift with all classes in.
    """
    n_classes, first, end = len(stack.included) - 1, data.start[term], data.start[term + 1]
    for k in range(n_classes):
        if not stack.included[k, term]:
            propose_scales(data, prior, tuning, _layer(stack, k), term, stream)
            for column in range(first, end):
                stack.coef[k, column] = 0.0
    # Each class's log weight against having all in. The largest, with Gumbel noise, is a draw.
    leaver, best = -1, -math.log(-math.log(uniform(stream)))
    for k in range(n_classes if prior.log_odds[term] < math.inf else 0):
        state = _layer(stack, k)
        weight = -math.log(n_classes - 1.0) - scale_weight(data, prior, tuning, state, term)
        for column in range(first, end):
            centre, precision = _pooled(data, stack, column)
            weight += state.log_scale[term, data.component[column]] + 0.5 * math.log(precision)
            weight -= 0.5 * precision * (state.coef[column] - centre) ** 2
        weight -= math.log(-math.log(uniform(stream)))
        if weight > best:
            leaver, best = k, weight
    for column in range(first, end):
        centre, precision = _pooled(data, stack, column)
        origin = centre + normal(stream) / math.sqrt(precision)
        origin = origin if leaver < 0 else stack.coef[leaver, column]
        for k in range(n_classes):
            stack.coef[k, column] -= origin
    for k in range(n_classes):
        stack.included[k, term] = k != leaver


@helper
def _pooled(data: Data, stack: State, column: int) -> tuple[float, float]:
    """Return the classes' mean coefficient, weighted by their prior precisions, and their sum."""
    total, precision = 0.0, 0.0
    for k in range(len(stack.included) - 1):
        own = math.exp(-2.0 * stack.log_scale[k, data.term[column], data.component[column]])
        total += own * stack.coef[k, column]
        precision += own
    return total / precision, precision


@kernel
def end_round(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    stack: State,
    record: Record,
    sweep: int,
    stream: np.ndarray,
) -> None:
    """Write down the union, update its share, and shift the terms that nearly all hold."""
    data, prior, tuning = by_reference(data), by_reference(prior), by_reference(tuning)
    n_classes = len(stack.included) - 1
    union = _layer(stack, n_classes)
    _update_union(prior, stack, union)
    end_sweep(data, prior, union, record, sweep, stream)
    for term in range(union.included.size):
        if union.included[term] and _count_holders(stack, term) >= n_classes - 1:
            _shift(data, prior, tuning, stack, term, stream)
