"""The move that the likelihood cannot see: one change to a term's coefficients in all classes.

Class by class, a chain would creep along these directions.

Target. The coefficients of a term that at most one class lacks, along that direction, given their
scales. Only their normal priors vary along it.

Proposal and acceptance. It is a Gibbs step, so it needs no test. Its choices are the shift that
takes one class's coefficients to zero, and that class out, or any other shift with all classes in.
"""

import math

import numpy as np

from ...._sampling.core.coded import DENSE
from ...._sampling.core.columns import add_column
from ...._sampling.core.indicators import (
    flip,
    hierarchy_log_odds,
    log_scale_weight,
    prior_log_odds,
    propose_scales,
)
from ...._sampling.core.jit import by_reference, helper, kernel
from ...._sampling.core.structures import MAIN, Data, Model, Prior, State
from ...._sampling.core.variates import normal, uniform
from .union import count_holders, layer


@helper
def _gumbel(stream: np.ndarray) -> float:
    return -math.log(-math.log(uniform(stream)))


@helper
def _log_odds(prior: Prior, state: State, term: int, n_classes: int) -> float:
    """Return the prior log odds that a class holds a term, given that all the others do."""
    if prior.kind[term] != MAIN or prior.log_odds[term] == math.inf:
        return prior_log_odds(prior, state, term)
    of_children = hierarchy_log_odds(prior, state, term) if prior.has_children else 0.0
    return math.log(n_classes - 1.0) + of_children


@helper
def _pooled(data: Data, stack: State, places: np.ndarray, at: int) -> tuple[float, float]:
    """Return the classes' mean coefficient, weighted by their prior precisions, and their sum."""
    total, precision = 0.0, 0.0
    for k in range(len(places)):
        own = math.exp(-2.0 * stack.log_scale[k, data.term[at], data.component[at]])
        total += own * stack.coef[k, places[k, at]]
        precision += own
    return total / precision, precision


@helper
def _choose_leaver(
    model: Model, stack: State, places: np.ndarray, first: int, end: int, stream: np.ndarray
) -> int:
    """Draw the class that is to lack the term with these coefficients, or -1 for none."""
    data, prior = model.data, model.prior
    term, leaver, best = data.term[first], -1, _gumbel(stream)
    for k in range(len(places)):  # Each log weight is against having all classes in.
        state = layer(stack, k)
        weight = -_log_odds(prior, state, term, len(places)) + _gumbel(stream)
        weight -= log_scale_weight(model, state, term)
        for at in range(first, end):
            centre, precision = _pooled(data, stack, places, at)
            weight += state.log_scale[term, data.component[at]] + 0.5 * math.log(precision)
            weight -= 0.5 * precision * (state.coef[places[k, at]] - centre) ** 2
        if weight > best:
            leaver, best = k, weight
    return leaver


@kernel
def shift_terms(
    model: Model,
    stack: State,
    places: np.ndarray,
    change: np.ndarray,
    of_blocks: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Shift each term that all classes have. The model has the union's data and a class's prior.

    ``places`` says where each class keeps each coefficient. ``change`` gets what is to be added
    to every class's fit, in the form of ``Predictor.rows``, and ``of_blocks`` the same for the
    coefficients of coded columns.
    """
    model, stack = by_reference(model), by_reference(stack)
    data, prior, n_classes, end = model.data, model.prior, len(places), 0
    while end < data.term.size:
        first, term = end, data.term[end]
        while end < data.term.size and data.term[end] == term:
            end += 1
        if not stack.included[-1, term] or count_holders(stack, term) < n_classes - 1:
            continue
        for k in range(n_classes):
            if not stack.included[k, term]:
                propose_scales(model, layer(stack, k), term, stream)
                for at in range(first, end):
                    stack.coef[k, places[k, at]] = 0.0
        leaver = _choose_leaver(model, stack, places, first, end, stream)
        for at in range(first, end):
            centre, precision = _pooled(data, stack, places, at)
            origin = centre + normal(stream) / math.sqrt(precision)
            origin = origin if leaver < 0 else stack.coef[leaver, places[leaver, at]]
            for k in range(n_classes):
                stack.coef[k, places[k, at]] -= origin
            if at >= data.xty.size:
                change[at - data.term.size] -= origin
            elif data.coded.block.size and data.coded.block[at] != DENSE:
                of_blocks[at] = -origin
            else:
                add_column(data, at, -origin, change)
        for k in range(n_classes):
            if stack.included[k, term] == (k == leaver):
                flip(prior, layer(stack, k), term)
