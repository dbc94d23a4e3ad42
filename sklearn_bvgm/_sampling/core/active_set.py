"""The add-drop-swap step: which included term, if any, leaves when a term is visited.

The included terms are the *active set*, whose coefficients a ``Factor`` integrates out. A step
picks a term with probability proportional to its frozen ``rate``, and forms the set T of the
included terms and that one. It then draws among all the states that could have led to T:

    T itself, with weight posterior(T) * (the sum of the rates in T),
    T less j, with weight posterior(T less j) * rate[j], for each j in T.

That is a Gibbs step on the joint law of the state and T, so it needs no acceptance test. A newcomer
can replace any included term at once, which is how the chain crosses between correlated features.

Divided by posterior(T), the first weight is the *stay weight*, and the second is j's *removal
weight*: ``rate[j] / odds[j]``. The posterior odds of j are its prior odds times the Savage-Dickey
ratio: the prior density of its coefficients at 0 over their posterior density there.

Only terms of the visited term's kind, with no child in, may leave. Half of the visits to a child
move it *with parents*: its first, its second or both. Each child then enters or leaves only with
those of its own parents. That finds a U shape or a pair with no main effects, and lets a column
with its curve replace a near copy with its own.
"""

import math

import numpy as np

from .columns import dot
from .factor import (
    BLOCK,
    DIAGONAL,
    LOG_CONSTANT,
    MEAN,
    N_ACTIVE,
    N_COLUMNS,
    REMOVAL_WEIGHT,
    RIDGE,
    SAVED_DIAGONAL,
    SAVED_MEAN,
    STAY_WEIGHT,
    Factor,
    append_column,
    remove_column,
)
from .indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from .jit import helper, inlined, signed
from .one_term import whiten
from .structures import (
    EVALUATE,
    MAIN,
    MODE,
    PROPOSED,
    RANDOM_SCAN,
    SCORE,
    VARIANCE,
    WITH_PARENTS,
    ChainArrays,
    Data,
    Model,
    Prior,
)
from .variates import uniform

NONE = -1  # in place of a term, or of a place in the active set
_WITH_PARENTS_CHANCE = 0.5
_WIDE = 20  # columns. Wider terms are dear to weigh, so they swap only with each other.


@helper
def activate(data: Data, factor: Factor, term: int, position: int) -> int:
    """List a term last in the active set, with its columns from ``position`` on.

    Returns where its columns end. The factor's root does not cover them until ``extend_root``.
    """
    first = data.start[term]
    width = data.start[term + 1] - first
    place = factor.counts[N_ACTIVE]
    factor.terms[place] = term
    factor.lone_column[place] = first if width == 1 else BLOCK
    factor.counts[N_ACTIVE] += 1
    for i in range(width):
        factor.columns[position + i] = first + i
        factor.position[first + i] = position + i
    return position + width


@helper
def extend_root(data: Data, chain: ChainArrays, end: int) -> None:
    """Extend the root over the listed columns up to ``end``, whose products must be filled in."""
    state, factor = chain.state, chain.factor
    for k in range(factor.counts[N_COLUMNS], end):
        column = factor.columns[k]
        log_scale = state.log_scale[data.term[column], data.component[column]]
        factor.vectors[RIDGE, k] = state.values[VARIANCE] * math.exp(-2.0 * log_scale)
        append_column(factor)


@helper
def cache_constant(model: Model, chain: ChainArrays, place: int) -> None:
    """Cache the part of an active term's log removal weight that the other terms do not change."""
    data, state = model.data, chain.state
    term = signed(chain.factor.terms[place])
    width = data.start[term + 1] - data.start[term]
    total = model.tuning.log_rate[term] - log_scale_weight(model, state, term)
    for column in range(data.start[term], data.start[term + 1]):
        total += state.log_scale[term, data.component[column]]
    total -= 0.5 * width * math.log(state.values[VARIANCE])
    chain.factor.vectors[LOG_CONSTANT, place] = total


@helper
def _moving(prior: Prior, chain: ChainArrays, term: int, k: int) -> int:
    """Return the k-th of up to three terms that move together, or NONE.

    The first is the term itself. The others are its two parents, if they move with it.
    """
    if k == 0:
        return term
    return prior.parents[term, k - 1] if chain.cursor[WITH_PARENTS] & k else NONE


@helper
def _can_move(prior: Prior, chain: ChainArrays, child: int) -> bool:
    """Tell whether the parents that are to move with a child can, and any other parent is in."""
    state = chain.state
    is_in = state.included[child]
    for k in range(2):
        parent = prior.parents[child, k]
        if chain.cursor[WITH_PARENTS] >> k & 1:
            is_free = prior.log_odds[parent] < math.inf
            has_no_other_child = state.n_children[parent] == is_in
            if not (is_free and has_no_other_child and state.included[parent] == is_in):
                return False
        elif parent >= 0 and not state.included[parent]:
            return False
    return state.candidate_odds[child] > -math.inf


@helper
def begin_visit(model: Model, chain: ChainArrays, term: int) -> bool:
    """Choose the parents that move with a visited child. Tell whether anything can move.

    A random scan chooses them at random. An evaluation takes along whichever parents are out.
    """
    prior, cursor = model.prior, chain.cursor
    cursor[WITH_PARENTS] = 0
    has_columns = model.data.start[term] < model.data.start[term + 1]
    if prior.kind[term] == MAIN:
        return has_columns
    n_parents = 2 if prior.parents[term, 1] >= 0 else 1
    if uniform(chain.stream) < _WITH_PARENTS_CHANCE and cursor[MODE] == RANDOM_SCAN:
        cursor[WITH_PARENTS] = 1 + int(uniform(chain.stream) * (2 * n_parents - 1))
    if cursor[MODE] == EVALUATE:
        for k in range(n_parents):
            if not chain.state.included[prior.parents[term, k]]:
                cursor[WITH_PARENTS] += 1 << k
    return has_columns and _can_move(prior, chain, term)


@helper
def add_newcomer(model: Model, chain: ChainArrays, term: int) -> int:
    """Activate an excluded term, after any parents that move with it, and give them new scales.

    Returns where their columns end.
    """
    factor = chain.factor
    end = factor.counts[N_COLUMNS]
    for i in range(end):  # If the newcomer leaves at once, these are restored.
        factor.vectors[SAVED_MEAN, i] = factor.vectors[MEAN, i]
        factor.vectors[SAVED_DIAGONAL, i] = factor.vectors[DIAGONAL, i]
    for k in range(2, -1, -1):
        entering = _moving(model.prior, chain, term, k)
        if entering != NONE:
            propose_scales(model, chain.state, entering, chain.stream)
            end = activate(model.data, factor, entering, end)
            flip(model.prior, chain.state, entering)
    return end


@helper
def _place_of(factor: Factor, term: int) -> int:
    place = factor.counts[N_ACTIVE] - 1
    while factor.terms[place] != term:
        place -= 1
    return place


@helper
def list_positions(model: Model, chain: ChainArrays, place: int, count: int) -> int:
    """Append the positions of an active term's columns, and its moving parents', to ``listed``.

    ``count`` positions are there already, and the new count is returned. ``place`` may be NONE.
    """
    data, factor = model.data, chain.factor
    if place == NONE:
        return count
    for k in range(3):
        term = _moving(model.prior, chain, signed(factor.terms[place]), k)
        if term != NONE:
            for column in range(data.start[term], data.start[term + 1]):
                factor.listed[count] = factor.position[column]
                count += 1
    return count


@helper
def whiten_listed(chain: ChainArrays, count: int) -> tuple[float, float]:
    """Whiten how far ``scratch[PROPOSED]`` lies from the mean of the listed coefficients.

    Returns the squared Mahalanobis distance and half the log determinant of their covariance, both
    for a noise variance of 1.
    """
    factor, scratch = chain.factor, chain.scratch
    for i in range(count):
        at = factor.listed[i]
        scratch[SCORE, i] = scratch[PROPOSED, i] - factor.vectors[MEAN, at]
        for j in range(i + 1):
            other = factor.root[factor.listed[j]]
            scratch[i, j] = dot(factor.root[at], other, factor.counts[N_COLUMNS])
    return whiten(scratch, count)


@helper
def log_removal_weight(model: Model, chain: ChainArrays, place: int) -> float:
    """Return the log of the weight with which an active term, and its moving parents, leave."""
    prior, state, factor = model.prior, chain.state, chain.factor
    term = signed(factor.terms[place])
    count = list_positions(model, chain, place, signed(0))
    for i in range(count):
        chain.scratch[PROPOSED, i] = 0.0
    squares, log_det = whiten_listed(chain, count)

    total = factor.vectors[LOG_CONSTANT, place] - prior_log_odds(prior, state, term)
    if chain.cursor[WITH_PARENTS]:
        # A parent's prior odds are given that the terms before it have left. So the first three
        # turns flip the terms out, one after another, and the other three flip them back.
        for turn in range(6):
            moving = _moving(prior, chain, term, turn % 3)
            if moving != NONE:
                if 0 < turn < 3:
                    total += factor.vectors[LOG_CONSTANT, _place_of(factor, moving)]
                    total -= model.tuning.log_rate[moving] + prior_log_odds(prior, state, moving)
                flip(prior, state, moving)
    return total - 0.5 * squares / state.values[VARIANCE] - log_det


@inlined
def _lone_removal_weight(prior: Prior, chain: ChainArrays, place: int, term: int) -> float:
    """Return the removal weight of a term of one column, which needs no matrix."""
    factor, vectors = chain.factor, chain.factor.vectors
    exponent = vectors[LOG_CONSTANT, place] - prior_log_odds(prior, chain.state, term)
    at = factor.position[factor.lone_column[place]]
    square, diagonal = vectors[MEAN, at] * vectors[MEAN, at], vectors[DIAGONAL, at]
    twice_variance = diagonal * (2.0 * chain.state.values[VARIANCE])
    if square > (exponent + 40.0) * twice_variance and diagonal > 0.1:
        return 0.0  # The weight would be lost in the rounding of the sum.
    return math.exp(min(exponent - square / twice_variance, 600.0)) / math.sqrt(diagonal)


@helper
def weigh_active_set(model: Model, chain: ChainArrays, visited: int) -> tuple[float, float]:
    """Note each active term's two weights, and return the sums of the stay and removal weights."""
    data, prior, factor = model.data, model.prior, chain.factor
    with_parents = chain.cursor[WITH_PARENTS] > 0
    visited_is_wide = data.start[visited + 1] - data.start[visited] > _WIDE
    stay, removal = 0.0, 0.0
    for place in range(factor.counts[N_ACTIVE]):
        term = signed(factor.terms[place])
        is_lone = factor.lone_column[place] != BLOCK
        is_wide = not is_lone and data.start[term + 1] - data.start[term] > _WIDE
        takes_part = is_wide == visited_is_wide
        if prior.has_children:
            takes_part &= prior.kind[term] == prior.kind[visited]
        if with_parents and takes_part:
            as_many_parents = (prior.parents[term, 1] < 0) == (prior.parents[visited, 1] < 0)
            takes_part = as_many_parents and _can_move(prior, chain, term)

        # A term with a child in cannot leave, but a visit to it still lets another go.
        stay_weight, removal_weight = model.tuning.rate[term] if takes_part else 0.0, 0.0
        if takes_part and not chain.state.n_children[term]:
            if is_lone and not with_parents:
                removal_weight = _lone_removal_weight(prior, chain, place, term)
            else:
                removal_weight = math.exp(min(log_removal_weight(model, chain, place), 600.0))
        factor.vectors[STAY_WEIGHT, place] = stay_weight
        factor.vectors[REMOVAL_WEIGHT, place] = removal_weight
        stay += stay_weight
        removal += removal_weight
    return stay, removal


@helper
def conditional_proba(model: Model, chain: ChainArrays, term: int) -> float:
    """Return the probability that a weighed term is in, given the others.

    An evaluation also counts its chance to replace a lasting term. The rates must then be the
    probabilities that are known so far.
    """
    factor, rate = chain.factor, model.tuning.rate
    evaluates = chain.cursor[MODE] == EVALUATE
    own_weight, weakest = 0.0, 1.0
    for place in range(factor.counts[N_ACTIVE] - 1, -1, -1):
        if factor.terms[place] == term:
            own_weight = factor.vectors[REMOVAL_WEIGHT, place]
            if not evaluates:
                break
        elif evaluates and rate[factor.terms[place]] > 0.5:
            weakest = max(weakest, factor.vectors[REMOVAL_WEIGHT, place])
    support = rate[term] * weakest
    return 1.0 if own_weight == 0.0 else support / (support + own_weight)


@inlined
def choose_leaver(chain: ChainArrays, stay: float, removal: float) -> int:
    """Draw the place of the term that leaves T, or NONE, given the sums of the weights."""
    weights = chain.factor.vectors[REMOVAL_WEIGHT]
    rest = uniform(chain.stream) * (stay + removal) - stay
    if rest <= 0.0:
        return NONE
    place = chain.factor.counts[N_ACTIVE] - 1
    while place > 0 and rest > weights[place]:
        rest -= weights[place]
        place -= 1
    return place if weights[place] > 0.0 else NONE


@inlined
def pick_term(cumulative_rate: np.ndarray, stream: np.ndarray) -> int:
    """Draw a term in proportion to its rate, by bisection."""
    height = uniform(stream) * cumulative_rate[-1]
    low, size = 0, cumulative_rate.size
    while size > 1:
        half = size // 2
        low += half * (cumulative_rate[low + half - 1] <= height)
        size -= half
    return low


@helper
def remove_leaver(model: Model, chain: ChainArrays, place: int, newcomer: int) -> None:
    """Take the term at a place out, with its moving parents.

    If it is the ``newcomer`` of this step, its arrival is only undone, which costs far less.
    """
    data, factor = model.data, chain.factor
    leaver = signed(factor.terms[place])
    for k in range(3):
        term = _moving(model.prior, chain, leaver, k)
        if term == NONE:
            continue
        if k > 0:
            place = _place_of(factor, term)
        if leaver == newcomer:
            factor.counts[N_COLUMNS] -= data.start[term + 1] - data.start[term]
            for i in range(factor.counts[N_COLUMNS]):
                factor.vectors[MEAN, i] = factor.vectors[SAVED_MEAN, i]
                factor.vectors[DIAGONAL, i] = factor.vectors[SAVED_DIAGONAL, i]
        else:
            for column in range(data.start[term], data.start[term + 1]):
                remove_column(factor, column)
        factor.counts[N_ACTIVE] -= 1
        last = factor.counts[N_ACTIVE]
        factor.terms[place] = factor.terms[last]
        factor.lone_column[place] = factor.lone_column[last]
        factor.vectors[LOG_CONSTANT, place] = factor.vectors[LOG_CONSTANT, last]
        flip(model.prior, chain.state, term)
