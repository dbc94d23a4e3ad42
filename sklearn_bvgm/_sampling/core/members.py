"""The included terms as members of a factor, each with its urge to leave.

A step picks a term with probability proportional to its frozen ``rate`` and forms the set T of
the included terms and that one. It then draws among all the states that could have led to T:

    T itself, with weight posterior(T) * (the sum of the rates in T),
    T less j, with weight posterior(T less j) * rate[j], for each j in T.

So a newcomer can replace any member at once, which is how the chain crosses between correlated
features. Divided by posterior(T), the second weight is j's *urge* to leave: rate[j] / odds[j].
"""

import math

import numpy as np

from .columns import dot
from .factor import (
    BLOCK,
    DIAGONAL,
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
from .indicators import flip, prior_log_odds, scale_weight
from .jit import helper, inlined, signed
from .one_term import whiten
from .structures import SCORE, VARIANCE, Data, Prior, State, Tuning
from .variates import uniform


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
def save_posterior(factor: Factor) -> None:
    """Remember what a newcomer's arrival is about to change."""
    for i in range(factor.counts[N_COLUMNS]):
        factor.vectors[SAVED_MEAN, i] = factor.vectors[MEAN, i]
        factor.vectors[SAVED_DIAGONAL, i] = factor.vectors[DIAGONAL, i]


@helper
def log_urge(
    data: Data, prior: Prior, state: State, factor: Factor, member: int, scratch: np.ndarray
) -> float:
    """Return the log of a member's urge. Its odds are its prior over its posterior density at 0."""
    term = signed(factor.members[member])
    first = data.start[term]
    width = data.start[term + 1] - first
    for i in range(width):
        row = factor.position[first + i]
        scratch[SCORE, i] = factor.vectors[MEAN, row]
        for j in range(i + 1):
            other = factor.position[first + j]
            scratch[i, j] = dot(factor.root[row], factor.root[other], factor.counts[N_COLUMNS])
    squares, log_det = whiten(scratch, width)
    bias = factor.vectors[LOG_BIAS, member] - prior_log_odds(prior, state, term)
    return bias - 0.5 * squares / state.values[VARIANCE] - log_det


@helper
def weigh_members(
    data: Data, prior: Prior, tuning: Tuning, state: State, factor: Factor, scratch: np.ndarray
) -> tuple[float, float]:
    """Note each member's urge. Return the weight of T itself, and the sum of the urges."""
    stay, urges = 0.0, 0.0
    vectors, twice_variance = factor.vectors, 2.0 * state.values[VARIANCE]
    for member in range(factor.counts[N_MEMBERS]):
        term = signed(factor.members[member])
        if factor.leads[member] == BLOCK:
            urge = math.exp(min(log_urge(data, prior, state, factor, member, scratch), 600.0))
        else:  # the same, for one column
            exponent = vectors[LOG_BIAS, member] - prior_log_odds(prior, state, term)
            at = factor.position[factor.leads[member]]
            square, diagonal = vectors[MEAN, at] * vectors[MEAN, at], vectors[DIAGONAL, at]
            spread = diagonal * twice_variance
            if square > (exponent + 40.0) * spread and diagonal > 0.1:
                urge = 0.0  # It would be lost in the rounding of the sum of the weights.
            else:
                urge = math.exp(min(exponent - square / spread, 600.0)) / math.sqrt(diagonal)
        vectors[URGE, member] = urge
        stay += tuning.rate[term]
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
    """Remove the member at ``leaver``. Removing the newcomer only undoes its arrival."""
    term = signed(factor.members[leaver])
    last = factor.counts[N_MEMBERS] - 1
    if term == newcomer:
        factor.counts[N_COLUMNS] -= data.start[term + 1] - data.start[term]
        for i in range(factor.counts[N_COLUMNS]):
            factor.vectors[MEAN, i] = factor.vectors[SAVED_MEAN, i]
            factor.vectors[DIAGONAL, i] = factor.vectors[SAVED_DIAGONAL, i]
    else:
        for column in range(data.start[term], data.start[term + 1]):
            remove_column(factor, column)
    factor.members[leaver] = factor.members[last]
    factor.leads[leaver] = factor.leads[last]
    factor.vectors[LOG_BIAS, leaver] = factor.vectors[LOG_BIAS, last]
    factor.counts[N_MEMBERS] = last
    flip(prior, state, term)
