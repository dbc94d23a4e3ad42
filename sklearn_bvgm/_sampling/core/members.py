"""The included terms as members of a factor, each with its urge to leave.

A step picks a term with probability proportional to its frozen ``rate`` and forms the set T of
the included terms and that one. It then draws among all the states that could have led to T:

    T itself, with weight posterior(T) * (the sum of the rates in T),
    T less j, with weight posterior(T less j) * rate[j], for each j in T.

So a newcomer can replace any member at once, which is how the chain crosses between correlated
features. Divided by posterior(T), the second weight is j's *urge* to leave: rate[j] / odds[j].

Only members of the visited term's kind, with no child in, may leave. Half of the visits to a child
give it *company*: its first parent, its second or both. Each child then enters or leaves only with
those of its own parents. That finds a U shape or a pair with no main effects, and lets a column
with its curve replace a near copy with its own.
"""

import math

import numpy as np

from .columns import dot
from .factor import (
    BLOCK,
    COMPANY,
    DIAGONAL,
    LEEWAY,
    LOG_BIAS,
    MEAN,
    N_COLUMNS,
    N_MEMBERS,
    RIDGE,
    SAVED_DIAGONAL,
    SAVED_MEAN,
    URGE,
    Factor,
    append_column,
    remove_column,
)
from .indicators import flip, prior_log_odds, propose_scales, scale_weight
from .jit import helper, inlined, signed
from .one_term import whiten
from .structures import MAIN, PROPOSED, SCORE, VARIANCE, Data, Prior, State, Tuning
from .variates import uniform

COMPANY_CHANCE = 0.5
_WIDE = 20  # columns. Wider terms are dear to weigh, so they swap only with each other.


@helper
def enlist(data: Data, factor: Factor, term: int, position: int) -> int:
    """Make a term the last member, with its columns from ``position`` on. Return where they end."""
    first = data.start[term]
    width = data.start[term + 1] - first
    factor.members[factor.counts[N_MEMBERS]] = term
    factor.leads[factor.counts[N_MEMBERS]] = first if width == 1 else BLOCK
    factor.counts[N_MEMBERS] += 1
    for i in range(width):
        factor.columns[position + i] = first + i
        factor.position[first + i] = position + i
    return position + width


@helper
def absorb(data: Data, state: State, factor: Factor, end: int) -> None:
    """Extend the root over the enlisted columns, whose products are filled in, up to ``end``."""
    for k in range(factor.counts[N_COLUMNS], end):
        column = factor.columns[k]
        log_scale = state.log_scale[data.term[column], data.component[column]]
        factor.vectors[RIDGE, k] = state.values[VARIANCE] * math.exp(-2.0 * log_scale)
        append_column(factor)


@helper
def set_bias(
    data: Data, prior: Prior, tuning: Tuning, state: State, factor: Factor, member: int
) -> None:
    """Note the terms of a member's log urge that do not depend on the other terms."""
    term = signed(factor.members[member])
    width = data.start[term + 1] - data.start[term]
    total = tuning.log_rate[term] - scale_weight(data, prior, tuning, state, term)
    for column in range(data.start[term], data.start[term + 1]):
        total += state.log_scale[term, data.component[column]]
    factor.vectors[LOG_BIAS, member] = total - 0.5 * width * math.log(state.values[VARIANCE])


@helper
def _mover(prior: Prior, factor: Factor, term: int, k: int) -> int:
    """Return the term for k = 0. For 1 and 2, return that parent if it is company, or else -1."""
    if k == 0:
        return term
    return prior.parents[term, k - 1] if factor.counts[COMPANY] & k else -1


@helper
def _can_move(prior: Prior, state: State, factor: Factor, child: int) -> bool:
    """Tell whether a child's company is free to flip with it, and any other parent is in."""
    is_in = state.included[child]
    for k in range(2):
        parent = prior.parents[child, k]
        if factor.counts[COMPANY] >> k & 1:
            is_free = prior.log_odds[parent] < math.inf
            if not is_free or state.included[parent] != is_in or state.n_children[parent] != is_in:
                return False
        elif parent >= 0 and not state.included[parent]:
            return False
    return state.offer[child] > -math.inf


@helper
def choose_company(
    data: Data,
    prior: Prior,
    state: State,
    factor: Factor,
    term: int,
    chance: float,
    stream: np.ndarray,
) -> bool:
    """Give a visited child company with this chance, and tell whether the step can move anything.

    A negative chance, for a survey, takes along whichever parents are out.
    """
    factor.counts[COMPANY], has_columns = 0, data.start[term] < data.start[term + 1]
    if prior.kind[term] == MAIN:
        return has_columns
    n_parents = 1 + (prior.parents[term, 1] >= 0)
    if uniform(stream) < chance:
        factor.counts[COMPANY] = 1 + int(uniform(stream) * (2 * n_parents - 1))
    for k in range(n_parents if chance < 0.0 else 0):
        factor.counts[COMPANY] += 0 if state.included[prior.parents[term, k]] else k + 1
    return has_columns and _can_move(prior, state, factor, term)


@helper
def admit(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    factor: Factor,
    term: int,
    stream: np.ndarray,
) -> int:
    """Enlist the company and then the term, with new scales. Return where their columns end."""
    end = factor.counts[N_COLUMNS]
    for i in range(end):  # what their arrival is about to change
        factor.vectors[SAVED_MEAN, i] = factor.vectors[MEAN, i]
        factor.vectors[SAVED_DIAGONAL, i] = factor.vectors[DIAGONAL, i]
    for k in range(3):
        each = _mover(prior, factor, term, 2 - k)
        if each >= 0:
            propose_scales(data, prior, tuning, state, each, stream)
            end = enlist(data, factor, each, end)
            flip(prior, state, each)
    return end


@helper
def _member_of(factor: Factor, term: int) -> int:
    member = factor.counts[N_MEMBERS] - 1
    while factor.members[member] != term:
        member -= 1
    return member


@helper
def list_slots(data: Data, prior: Prior, factor: Factor, member: int, count: int) -> int:
    """Append the positions of a member, if there is one, and its company. Return the new count."""
    for k in range(3 if member >= 0 else 0):
        term = _mover(prior, factor, signed(factor.members[member]), k)
        if term >= 0:
            for column in range(data.start[term], data.start[term + 1]):
                factor.slots[count] = factor.position[column]
                count += 1
    return count


@helper
def whiten_slots(factor: Factor, count: int, scratch: np.ndarray) -> tuple[float, float]:
    """Whiten how far ``scratch[PROPOSED]`` lies from the listed coefficients' mean."""
    for i in range(count):
        at = factor.slots[i]
        scratch[SCORE, i] = scratch[PROPOSED, i] - factor.vectors[MEAN, at]
        for j in range(i + 1):
            other = factor.root[factor.slots[j]]
            scratch[i, j] = dot(factor.root[at], other, factor.counts[N_COLUMNS])
    return whiten(scratch, count)


@helper
def log_urge(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    factor: Factor,
    member: int,
    scratch: np.ndarray,
) -> float:
    """Return the log of a member's urge. Its odds are its prior over its posterior density at 0."""
    term, count = signed(factor.members[member]), list_slots(data, prior, factor, member, signed(0))
    for i in range(count):
        scratch[PROPOSED, i] = 0.0
    squares, log_det = whiten_slots(factor, count, scratch)
    bias = factor.vectors[LOG_BIAS, member] - prior_log_odds(prior, state, term)
    if factor.counts[COMPANY]:  # Each parent's odds are given that those before it have left.
        for k in range(6):
            each = _mover(prior, factor, term, k % 3)
            if each >= 0:
                if 0 < k < 3:
                    bias += factor.vectors[LOG_BIAS, _member_of(factor, each)]
                    bias -= tuning.log_rate[each] + prior_log_odds(prior, state, each)
                flip(prior, state, each)  # The second round brings them back.
    return bias - 0.5 * squares / state.values[VARIANCE] - log_det


@helper
def weigh_members(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    factor: Factor,
    visited: int,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Note each member's urge. Return the weight of T itself, and the sum of the urges."""
    stay, urges, has_company = 0.0, 0.0, factor.counts[COMPANY] > 0
    is_wide = data.start[visited + 1] - data.start[visited] > _WIDE
    vectors, twice_variance = factor.vectors, 2.0 * state.values[VARIANCE]
    for member in range(factor.counts[N_MEMBERS]):
        term = signed(factor.members[member])
        urge, leeway = 0.0, tuning.rate[term]
        is_lone = factor.leads[member] != BLOCK
        is_rival = is_wide == (not is_lone and data.start[term + 1] - data.start[term] > _WIDE)
        if prior.has_children:
            is_rival &= prior.kind[term] == prior.kind[visited]
        if has_company and is_rival:
            is_rival = (prior.parents[term, 1] < 0) == (prior.parents[visited, 1] < 0)
            is_rival = is_rival and _can_move(prior, state, factor, term)
        if not is_rival:
            leeway = 0.0
        elif state.n_children[term]:
            pass  # It cannot leave, but a visit to it still lets another go.
        elif has_company or not is_lone:
            exponent = log_urge(data, prior, tuning, state, factor, member, scratch)
            urge = math.exp(min(exponent, 600.0))
        else:  # the same, for one column
            exponent = vectors[LOG_BIAS, member] - prior_log_odds(prior, state, term)
            at = factor.position[factor.leads[member]]
            square, diagonal = vectors[MEAN, at] * vectors[MEAN, at], vectors[DIAGONAL, at]
            spread = diagonal * twice_variance
            # A smaller urge would be lost in the rounding of the sum of the weights.
            if square <= (exponent + 40.0) * spread or diagonal <= 0.1:
                urge = math.exp(min(exponent - square / spread, 600.0)) / math.sqrt(diagonal)
        vectors[URGE, member], vectors[LEEWAY, member] = urge, leeway
        stay += leeway
        urges += urge
    return stay, urges


@helper
def conditional_proba(tuning: Tuning, factor: Factor, term: int, survey: bool) -> float:
    """Return a weighed member's probability of being in, given the others.

    A survey also counts its chance to replace a lasting member. The rates must then be the
    probabilities known so far.
    """
    own, weakest = 0.0, 1.0
    for member in range(factor.counts[N_MEMBERS] - 1, -1, -1):
        if factor.members[member] == term:
            own = factor.vectors[URGE, member]
            if not survey:
                break
        elif survey and tuning.rate[factor.members[member]] > 0.5:
            weakest = max(weakest, factor.vectors[URGE, member])
    support = tuning.rate[term] * weakest
    return 1.0 if own == 0.0 else support / (support + own)


@inlined
def choose_leaver(factor: Factor, stay: float, urges: float, stream: np.ndarray) -> int:
    """Draw the member that leaves T, or -1 for none."""
    level = uniform(stream) * (stay + urges) - stay
    if level <= 0.0:
        return -1
    leaver = factor.counts[N_MEMBERS] - 1
    while leaver > 0 and level > factor.vectors[URGE, leaver]:
        level -= factor.vectors[URGE, leaver]
        leaver -= 1
    return leaver if factor.vectors[URGE, leaver] > 0.0 else -1


@inlined
def pick_term(cumulative_rate: np.ndarray, stream: np.ndarray) -> int:
    """Draw a term in proportion to its rate, by bisection."""
    level = uniform(stream) * cumulative_rate[-1]
    low, size = 0, cumulative_rate.size
    while size > 1:
        half = size // 2
        low += half * (cumulative_rate[low + half - 1] <= level)
        size -= half
    return low


@helper
def dismiss(
    data: Data, prior: Prior, state: State, factor: Factor, leaver: int, newcomer: int
) -> None:
    """Remove a member and its company. Removing the newcomer only undoes its arrival."""
    child = signed(factor.members[leaver])
    undoes = child == newcomer
    for k in range(3):
        term = _mover(prior, factor, child, k)
        if term < 0:
            continue
        leaver = _member_of(factor, term) if k else leaver
        if undoes:
            factor.counts[N_COLUMNS] -= data.start[term + 1] - data.start[term]
            for i in range(factor.counts[N_COLUMNS]):
                factor.vectors[MEAN, i] = factor.vectors[SAVED_MEAN, i]
                factor.vectors[DIAGONAL, i] = factor.vectors[SAVED_DIAGONAL, i]
        else:
            for column in range(data.start[term], data.start[term + 1]):
                remove_column(factor, column)
        last = factor.counts[N_MEMBERS] = factor.counts[N_MEMBERS] - 1
        factor.members[leaver] = factor.members[last]
        factor.leads[leaver] = factor.leads[last]
        factor.vectors[LOG_BIAS, leaver] = factor.vectors[LOG_BIAS, last]
        flip(prior, state, term)
