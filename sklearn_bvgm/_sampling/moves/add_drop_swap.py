"""One Gibbs step that adds, drops or swaps a node, with every coefficient integrated out.

A step picks a node with probability proportional to its frozen ``rate`` and forms the set T of
the included nodes and that one. It then draws among all the states that could have led to T:

    T itself, with weight posterior(T) * (the sum of the rates in T),
    T less j, with weight posterior(T less j) * rate[j], for each j in T.

So a newcomer can replace any member at once, which is how the chain crosses between correlated
features. Divided by posterior(T), the second weight is j's *urge* to leave: rate[j] / odds[j].
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot, dot_columns
from ..core.factor import (
    BLOCK,
    DIAGONAL,
    LOG_BIAS,
    MEAN,
    N_COLUMNS,
    N_MEMBERS,
    SAVED_DIAGONAL,
    SAVED_MEAN,
    STEP,
    SWEEP,
    TARGET,
    URGE,
    WORK,
    Factor,
    append_column,
    dot_rows,
    remove_column,
)
from ..core.jit import helper, inlined, kernel, signed
from ..core.node import add_own_share, refresh_node, whiten
from ..core.priors import flip, prior_log_odds, propose_scales, scale_weight
from ..core.structures import JITTER, PROPOSED, SCORE, Data, Prior, Record, State, Tuning
from ..core.sweep_end import end_sweep


@helper
def _log_bias(data: Data, prior: Prior, tuning: Tuning, state: State, node: int) -> float:
    """Return the terms of a node's log urge that do not depend on the other nodes."""
    total = math.log(tuning.rate[node]) - scale_weight(data, prior, tuning, state, node)
    log_sigma = 0.5 * math.log(state.variance[0])
    for column in range(data.start[node], data.start[node + 1]):
        total += state.log_scale[node, data.component[column]] - log_sigma
    return total


@helper
def _enlist(data: Data, factor: Factor, node: int, position: int) -> None:
    """Make a node the last member, and fill in its Gram entries from ``position`` on."""
    first, offset = data.start[node], data.block_start[node]
    width = data.start[node + 1] - first
    factor.members[factor.counts[N_MEMBERS]] = node
    factor.leads[factor.counts[N_MEMBERS]] = first if width == 1 else BLOCK
    factor.counts[N_MEMBERS] += 1
    for i in range(width):
        row = position + i
        factor.columns[row] = first + i
        factor.position[first + i] = row
        if data.pool_gram.shape[0] == data.xty.size:  # The pool holds all columns, in order.
            for k in range(position):
                factor.gram[row, k] = data.pool_gram[factor.columns[k], factor.columns[row]]
        else:
            for k in range(position):
                factor.gram[row, k] = dot_columns(data, signed(factor.columns[k]), first + i)
        for k in range(i + 1):
            factor.gram[row, position + k] = data.block_gram[offset + i * width + k]
        for k in range(row):
            factor.gram[k, row] = factor.gram[row, k]


@helper
def _absorb(data: Data, state: State, factor: Factor, node_of: np.ndarray, end: int) -> None:
    """Extend the root over the enlisted columns up to position ``end``."""
    for k in range(factor.counts[N_COLUMNS], end):
        column = factor.columns[k]
        log_scale = state.log_scale[node_of[column], data.component[column]]
        append_column(factor, state.variance[0] * math.exp(-2.0 * log_scale), data.xty[column])


@helper
def _block_log_density(
    data: Data, state: State, factor: Factor, node: int, scratch: np.ndarray
) -> float:
    """Return the log posterior density of a block's coefficients at 0, less powers of sigma."""
    first = data.start[node]
    width = data.start[node + 1] - first
    for i in range(width):
        row = factor.position[first + i]
        scratch[SCORE, i] = factor.vectors[MEAN, row]
        for j in range(i + 1):
            other = factor.position[first + j]
            scratch[i, j] = dot(factor.root[row], factor.root[other], factor.counts[N_COLUMNS])
    squares, log_det = whiten(scratch, width)
    return -0.5 * squares / state.variance[0] - log_det


@inlined
def _urge(
    data: Data, prior: Prior, state: State, factor: Factor, member: int, scratch: np.ndarray
) -> float:
    """Return a member's urge to leave. Its odds are its prior over its posterior density at 0."""
    node = signed(factor.members[member])
    exponent = factor.vectors[LOG_BIAS, member] - prior_log_odds(prior, state, node)
    if factor.leads[member] == BLOCK:
        exponent += _block_log_density(data, state, factor, node, scratch)
        return math.exp(min(exponent, 600.0))
    at = factor.position[factor.leads[member]]
    diagonal = factor.vectors[DIAGONAL, at]
    square, spread = factor.vectors[MEAN, at] ** 2, 2.0 * diagonal * state.variance[0]
    if square > (exponent + 40.0) * spread and diagonal > 0.1:
        return 0.0  # It would be lost in the rounding of the sum of the weights.
    return math.exp(min(exponent - square / spread, 600.0)) / math.sqrt(diagonal)


@helper
def _draw_parameters(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    factor: Factor,
    scratch: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Draw the coefficients jointly, refresh each member, and return the residual squares."""
    k, vectors = factor.counts[N_COLUMNS], factor.vectors
    sigma = math.sqrt(state.variance[0])
    for i in range(k):
        vectors[WORK, i] = vectors[TARGET, i] + sigma * rng.standard_normal()
        record.coef_sum[factor.columns[i]] += vectors[MEAN, i]
    # From here on MEAN holds the coefficients, and WORK the products X'r.
    dot_rows(factor.root, vectors[WORK], vectors[MEAN], k)
    dot_rows(factor.gram, vectors[MEAN], vectors[WORK], k)
    for row in range(k):
        state.coef[factor.columns[row]] = vectors[MEAN, row]
        vectors[WORK, row] = data.xty[factor.columns[row]] - vectors[WORK, row]
    for member in range(factor.counts[N_MEMBERS]):
        node = signed(factor.members[member])
        first = data.start[node]
        width = data.start[node + 1] - first
        for i in range(width):
            scratch[SCORE, i] = vectors[WORK, factor.position[first + i]]
        add_own_share(data, state, node, scratch)
        refresh_node(data, prior, state, node, scratch, rng)
        for i in range(width):
            change = scratch[PROPOSED, i] - state.coef[first + i]
            state.coef[first + i] = scratch[PROPOSED, i]
            add_multiple(vectors[WORK], -change, factor.gram[factor.position[first + i]], k)
    rss = data.yty
    for i in range(k):
        column = factor.columns[i]
        coef = state.coef[column]
        rss -= coef * (data.xty[column] + vectors[WORK, i] - JITTER * coef)
    return rss


@helper
def _pick(cumulative_rate: np.ndarray, rng: np.random.Generator) -> int:
    """Draw a node in proportion to its rate, by bisection."""
    level = rng.random() * cumulative_rate[-1]
    low, size = 0, cumulative_rate.size
    while size > 1:
        half = size // 2
        low += half * (cumulative_rate[low + half - 1] <= level)
        size -= half
    return low


@helper
def _settle(
    data: Data, prior: Prior, state: State, factor: Factor, leaver: int, newcomer: int
) -> None:
    """Remove the member at ``leaver``. Removing the newcomer only undoes its arrival."""
    node = signed(factor.members[leaver])
    last = factor.counts[N_MEMBERS] - 1
    if node == newcomer:
        factor.counts[N_COLUMNS] -= data.start[node + 1] - data.start[node]
        for i in range(factor.counts[N_COLUMNS]):
            factor.vectors[MEAN, i] = factor.vectors[SAVED_MEAN, i]
            factor.vectors[DIAGONAL, i] = factor.vectors[SAVED_DIAGONAL, i]
    else:
        for column in range(data.start[node], data.start[node + 1]):
            remove_column(factor, column)
    factor.members[leaver] = factor.members[last]
    factor.leads[leaver] = factor.leads[last]
    factor.vectors[LOG_BIAS, leaver] = factor.vectors[LOG_BIAS, last]
    factor.counts[N_MEMBERS] = last
    flip(prior, state, node)


@kernel
def add_drop_swap_sweeps(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    record: Record,
    survey: int,
    factor: Factor,
    node_of: np.ndarray,
    scratch: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Fill the record from the sweep and step that ``factor.counts`` names.

    Returns False, at a point from which a larger factor can resume, when room runs out.

    A ``survey`` above 0 weighs the nodes before that one and moves none. It records how likely
    each is to be in, counting its chance to replace a lasting member, for burn-in to set rates by.
    The rates must then be the probabilities known so far.
    """
    counts, vectors = factor.counts, factor.vectors
    n_steps = survey if survey else math.ceil(tuning.cumulative_rate[-1])
    n_columns = counts[N_COLUMNS]
    for node in range(state.included.size):
        if state.included[node]:
            _enlist(data, factor, node, n_columns)
            n_columns += data.start[node + 1] - data.start[node]

    while counts[SWEEP] < record.slot.size:
        # Scales and sigma have changed. Starting afresh also clears the rounding error.
        counts[N_COLUMNS] = 0
        _absorb(data, state, factor, node_of, n_columns)
        for member in range(counts[N_MEMBERS]):
            vectors[LOG_BIAS, member] = _log_bias(
                data, prior, tuning, state, signed(factor.members[member])
            )

        while counts[STEP] < n_steps:
            k = counts[N_COLUMNS]
            if k + scratch.shape[1] > factor.columns.size:
                return False
            node = counts[STEP] if survey else _pick(tuning.cumulative_rate, rng)
            counts[STEP] += 1
            newcomer = -1 if state.included[node] else node
            if newcomer >= 0:
                for i in range(k):
                    vectors[SAVED_MEAN, i] = vectors[MEAN, i]
                    vectors[SAVED_DIAGONAL, i] = vectors[DIAGONAL, i]
                propose_scales(data, prior, tuning, state, node, rng)
                vectors[LOG_BIAS, counts[N_MEMBERS]] = _log_bias(data, prior, tuning, state, node)
                _enlist(data, factor, node, k)
                _absorb(data, state, factor, node_of, k + data.start[node + 1] - data.start[node])
                flip(prior, state, node)

            stay, own_urge, other_urges, weakest = 0.0, 0.0, 0.0, 1.0
            for member in range(counts[N_MEMBERS]):
                urge = _urge(data, prior, state, factor, member, scratch)
                vectors[URGE, member] = urge
                rate = tuning.rate[factor.members[member]]
                stay += rate
                if factor.members[member] == node:
                    own_urge = urge
                else:
                    other_urges += urge
                    if survey and rate > 0.5:
                        weakest = max(weakest, urge)
            support = tuning.rate[node] * weakest
            record.proba_sum[node] += 1.0 if own_urge == 0.0 else support / (support + own_urge)
            record.visits[node] += 1.0

            leaver = counts[N_MEMBERS] - 1
            if survey:
                leaves = newcomer >= 0
            else:
                level = rng.random() * (stay + own_urge + other_urges) - stay
                leaves = level > 0.0
                while leaver > 0 and level > vectors[URGE, leaver]:
                    level -= vectors[URGE, leaver]
                    leaver -= 1
                leaves = leaves and vectors[URGE, leaver] > 0.0
            if leaves:
                _settle(data, prior, state, factor, leaver, newcomer)

        n_columns = counts[N_COLUMNS]
        rss = _draw_parameters(data, prior, state, record, factor, scratch, rng)
        end_sweep(data, state, record, counts[SWEEP], rss, rng)
        counts[SWEEP] += 1
        counts[STEP] = 0
    return True
