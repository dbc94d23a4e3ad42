"""A sweep under normal noise for large models of curves, pairs and levels.

Target. The indicators and scales of one or two terms, a *leaf*, given sigma and the other terms'
indicators and scales, with every coefficient integrated out. The two terms of a leaf are partners
that can stand in for each other, or a parent and its child.

Proposal and acceptance. The indicators take a joint Gibbs step, in which an excluded term has
scales from the pseudo-prior. Each included scale then takes a Metropolis step of a normal random
walk. Both are repeated, so an entrant gets several tries at a scale that suits its evidence. Last,
all coefficients are drawn from their normal law.

What makes this cheap is the order of the algebra. A leaf needs only its own Schur complement (see
``core.schur``). The leaves of a sweep are split into two halves. Integrating out the included terms
of the second half leaves a smaller system, within which the first half is split again. The first
half is then integrated out as it has become, for the sake of the second. With k included columns
and N in all leaves, the sweep costs about 0.4 k N^2, however many terms it updates.

Which terms form the leaves is drawn without a look at the state. Before them, some main terms try
to enter or leave with all their children (``families``).
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.factor import N_COLUMNS
from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import by_reference, helper, kernel, signed
from ..core.schur import Systems, gather, integrate_out, make_systems
from ..core.slabs import log_scale_density
from ..core.structures import (
    END_SWEEP,
    JITTER,
    SWEEP,
    VARIANCE,
    ChainArrays,
    Data,
    Model,
    State,
)
from ..core.sweep_end import end_normal_sweep
from ..core.variates import accepts, normal, uniform
from .families import flip_family
from .normal_levels import begin_shear, end_shear, update_normal_levels
from .systems import NO_TERM, first_system, list_included, list_term, log_evidence_of, width_of

_TRIES, _WIDE = 3, 48  # A leaf of more columns gets one try, as each costs the cube of its width.
_PARTNER_CHANCE = 0.8
# The columns of ``Tree.nodes``: its leaves, where its system lies, and how many halves are done.
_FIRST, _END, _AT, _STRIDE, _N_DONE = range(5)


class Tree(NamedTuple):
    """The work space of a sweep."""

    systems: Systems
    shuffled: np.ndarray  # (n_terms,)
    is_listed: np.ndarray  # (n_terms,) whether a term is in a leaf
    leaves: np.ndarray  # (n_terms, 2) their terms. The second may be NO_TERM.
    leaf_start: np.ndarray  # (n_terms + 1,) each one's first row in the system of all leaves
    nodes: np.ndarray  # (depth, 5) the path from the root to the present leaf
    weights: np.ndarray  # (2, 4) the log evidence and the weight of each state of a leaf


def make_tree(data: Data) -> Tree:
    """Return the work space for a design."""
    n_terms, n_columns = data.start.size - 1, data.xty.size
    depth, width = math.ceil(math.log2(n_terms + 1)) + 2, 2 * int(np.diff(data.start).max())
    # Each node's system is made from a copy of its parent's, and halves have half of the terms.
    widest = np.cumsum(np.sort(np.diff(data.start))[::-1])
    sides = [widest[min(2 * math.ceil(n_terms / 2**d), n_terms) - 1] + 1 for d in range(depth)]
    return Tree(
        systems=make_systems(int(sides[0] ** 2 + np.sum(np.square(sides))), n_columns, width),
        shuffled=np.arange(n_terms),
        is_listed=np.zeros(n_terms, dtype=bool),
        leaves=np.zeros((n_terms, 2), dtype=np.int64),
        leaf_start=np.zeros(n_terms + 1, dtype=np.int64),
        nodes=np.zeros((depth, 5), dtype=np.int64),
        weights=np.zeros((2, 4)),
    )


@helper
def _draw_leaves(model: Model, chain: ChainArrays, tree: Tree) -> int:
    """Take each term by its chance, in a random order and mostly with a partner. Count leaves."""
    data, tuning, stream, shuffled = model.data, model.tuning, chain.stream, tree.shuffled
    for i in range(shuffled.size):
        j = int(uniform(stream) * (i + 1))
        shuffled[i], tree.is_listed[i] = shuffled[j], False
        shuffled[j] = i
    count = 0
    for term in shuffled:
        if (
            tree.is_listed[term]
            or width_of(data, term) == 0
            or uniform(stream) >= tuning.chance[term]
        ):
            continue
        partner = NO_TERM
        if uniform(stream) < _PARTNER_CHANCE:
            partner = tuning.partners[term, int(uniform(stream) * tuning.partners.shape[1])]
        if partner == NO_TERM or tree.is_listed[partner]:
            tree.leaves[count, 0], tree.leaves[count, 1] = term, NO_TERM
        else:  # A parent comes before its child.
            tree.leaves[count, 0], tree.leaves[count, 1] = min(term, partner), max(term, partner)
            tree.is_listed[partner] = True
        tree.is_listed[term] = True
        width = width_of(data, tree.leaves[count, 0]) + width_of(data, tree.leaves[count, 1])
        tree.leaf_start[count + 1] = tree.leaf_start[count] + width
        count += 1
    return count


@helper
def _log_evidence(data: Data, state: State, tree: Tree, node: np.ndarray, held: int) -> float:
    """Return the log evidence for the terms of a leaf that have their bit set in ``held``."""
    leaf, count, row = tree.leaves[node[_FIRST]], signed(0), signed(0)
    for k in range(2):
        if held >> k & 1:
            count = list_term(data, state, tree.systems, leaf[k], row, count)
        row += width_of(data, leaf[k])
    return log_evidence_of(state, tree.systems, node[_AT], node[_STRIDE], row, count)


@helper
def _draw_indicators(model: Model, chain: ChainArrays, tree: Tree, node: np.ndarray) -> int:
    """Draw a leaf's indicators. Return them as bits, or -1 if rounding has spoilt the system."""
    prior, state, leaf = model.prior, chain.state, tree.leaves[node[_FIRST]]
    evidence, weights = tree.weights[0], tree.weights[1]
    before, pinned = 0, 0
    for k in range(1, -1, -1):  # Take out the terms that can leave, the child first.
        term = leaf[k]
        if term != NO_TERM and state.included[term]:
            before += 1 << k
            if prior_log_odds(prior, state, term) == math.inf:
                pinned += 1 << k
            else:
                flip(prior, state, term)
        elif term != NO_TERM:
            propose_scales(model, state, term, chain.stream)

    best = -math.inf
    for held in range(4):
        is_possible = held & pinned == pinned and (held < 2 or leaf[1] != NO_TERM)
        weight, entering = 0.0 if is_possible else -math.inf, held & ~pinned if is_possible else 0
        if entering & 1:
            weight += prior_log_odds(prior, state, leaf[0]) + log_scale_weight(
                model, state, leaf[0]
            )
        if entering & 2 and weight > -math.inf:
            if entering & 1:
                flip(prior, state, leaf[0])
            weight += prior_log_odds(prior, state, leaf[1]) + log_scale_weight(
                model, state, leaf[1]
            )
            if entering & 1:
                flip(prior, state, leaf[0])
        if weight > -math.inf:
            evidence[held] = _log_evidence(model.data, state, tree, node, held)
            weight += evidence[held]
        weights[held], best = weight, max(best, weight)

    total = 0.0
    for held in range(4):
        weights[held] = math.exp(weights[held] - best)
        total += weights[held]
    after, is_sound = before, total > 0.0
    if is_sound:
        after, rest = 0, uniform(chain.stream) * total
        while after < 3 and rest >= weights[after]:
            rest -= weights[after]
            after += 1
    for k in range(2):
        if leaf[k] != NO_TERM:
            if is_sound:
                chain.record.proba_sum[leaf[k]] += (weights[1 + k] + weights[3]) / total
                chain.record.visits[leaf[k]] += 1.0
            if (after & ~pinned) >> k & 1:
                flip(prior, state, leaf[k])
    return after if is_sound else -1


@helper
def _update_leaf(model: Model, chain: ChainArrays, tree: Tree, node: np.ndarray) -> bool:
    """Update the terms of a leaf. Return False if rounding has spoilt its system."""
    data, prior, state, stream = model.data, model.prior, chain.state, chain.stream
    width = tree.leaf_start[node[_END]] - tree.leaf_start[node[_FIRST]]
    for _ in range(_TRIES if width <= _WIDE else 1):
        held = _draw_indicators(model, chain, tree, node)
        if held < 0:
            return False
        current = tree.weights[0, held]
        for k in range(2):
            term = tree.leaves[node[_FIRST], k]
            for c in range(data.n_components[term] if held >> k & 1 else 0):
                old = state.log_scale[term, c]
                new = old + (0.3 + 1.5 * uniform(stream)) * normal(stream)
                state.log_scale[term, c] = new
                proposed = _log_evidence(data, state, tree, node, held)
                log_ratio = proposed - current + log_scale_density(prior, state, term, new)
                if accepts(log_ratio - log_scale_density(prior, state, term, old), stream):
                    current = proposed
                else:
                    state.log_scale[term, c] = old
    return True


@helper
def _descend(data: Data, state: State, tree: Tree, depth: int) -> bool:
    """Make the system of a node's next half, by integrating out what the other half holds."""
    node, child, systems = tree.nodes[depth], tree.nodes[depth + 1], tree.systems
    first, end = node[_FIRST], node[_END]
    middle, origin = (first + end) // 2, tree.leaf_start[first]
    child[_FIRST], child[_END] = (middle, end) if node[_N_DONE] else (first, middle)
    n_pivots = signed(0)
    for leaf in range(first if node[_N_DONE] else middle, middle if node[_N_DONE] else end):
        row = tree.leaf_start[leaf] - origin
        for term in tree.leaves[leaf]:
            if state.included[term]:
                n_pivots = list_term(data, state, systems, term, row, n_pivots)
            row += width_of(data, term)
    side = n_pivots
    for row in range(tree.leaf_start[child[_FIRST]], tree.leaf_start[child[_END]]):
        systems.listed[side] = row - origin
        side += 1
    last = tree.leaf_start[end] - origin
    systems.listed[side] = last
    side += 1
    at = node[_AT] + last * (node[_STRIDE] + 1) + 1  # just past the parent's system
    gather(systems, node[_AT], node[_STRIDE], at, side)
    child[_AT], child[_STRIDE], child[_N_DONE] = at + n_pivots * (side + 1), side, 0
    node[_N_DONE] += 1
    return integrate_out(systems, at, side, side, n_pivots)


@helper
def _update_leaves(model: Model, chain: ChainArrays, tree: Tree) -> bool:
    data, state, systems = model.data, chain.state, tree.systems
    n_leaves = _draw_leaves(model, chain, tree)
    count = n_pivots = list_included(data, state, tree.is_listed, systems)
    for leaf in range(n_leaves):
        for term in tree.leaves[leaf]:
            for i in range(width_of(data, term)):
                systems.listed[count] = data.start[term] + i
                count += 1
    first_system(data, chain, systems, count)
    if not integrate_out(systems, signed(0), count + 1, count + 1, n_pivots):
        return False
    root = tree.nodes[0]
    root[_FIRST], root[_END], root[_N_DONE] = 0, n_leaves, 0
    root[_AT], root[_STRIDE] = n_pivots * (count + 2), count + 1
    depth = 0 if n_leaves else -1
    while depth >= 0:
        node = tree.nodes[depth]
        if node[_END] - node[_FIRST] == 1:
            if not _update_leaf(model, chain, tree, node):
                return False
            depth -= 1
        elif node[_N_DONE] == 2:
            depth -= 1
        elif _descend(data, state, tree, depth):
            depth += 1
        else:
            return False
    return True


@helper
def _draw_coefficients(data: Data, chain: ChainArrays, tree: Tree) -> float:
    """Draw the included coefficients, and return the residual sum of squares or, if spoilt, NaN."""
    state, systems = chain.state, tree.systems
    for term in range(tree.is_listed.size):
        tree.is_listed[term] = False
    k = list_included(data, state, tree.is_listed, systems)
    first_system(data, chain, systems, k)
    if not integrate_out(systems, signed(0), k + 1, k + 1, k):
        return math.nan
    # With A = LL' and z = inv(L) X'y, the mean solves L'm = z, and a draw L'beta = z + noise.
    mean, draw = systems.buffer[k * (k + 1) :], systems.buffer[(k + 1) * (k + 1) :]
    rss, sigma = data.yty, math.sqrt(state.values[VARIANCE])
    for i in range(k):
        noise = sigma * normal(chain.stream)
        draw[i] = mean[i] + noise
        rss += noise * noise - mean[i] * mean[i]
    for i in range(k - 1, -1, -1):
        row, column = systems.buffer[i * (k + 1) :], systems.listed[i]
        own_mean, coef = mean[i] / row[i], draw[i] / row[i]
        for j in range(i):
            mean[j] -= own_mean * row[j]
            draw[j] -= coef * row[j]
        state.coef[column], chain.factor.columns[i] = coef, column
        chain.record.coef_sum[column] += own_mean  # It varies less than a draw.
        rss -= (systems.ridge[i] - JITTER) * coef * coef
    chain.factor.counts[N_COLUMNS] = k
    return rss


@kernel
def block_gibbs_sweeps(model: Model, chain: ChainArrays, tree: Tree) -> bool:
    """Run the sweeps that the cursor names. The factor need only have room to list all columns.

    Returns False, without ending the sweep, if rounding spoils a system, as with no noise at all.
    """
    model, chain, tree = by_reference(model), by_reference(chain), by_reference(tree)
    data = model.data
    while chain.cursor[SWEEP] < chain.cursor[END_SWEEP]:
        begin_shear(data.crosstabs, data, chain)
        for term in range(model.tuning.family_chance.size):
            if uniform(chain.stream) < model.tuning.family_chance[term]:
                flip_family(model, chain, tree.systems, tree.is_listed, term)
        rss = (
            _draw_coefficients(data, chain, tree)
            if _update_leaves(model, chain, tree)
            else math.nan
        )
        if math.isnan(rss):
            return False
        rss = end_shear(data.crosstabs, data, chain, rss)
        end_normal_sweep(model, chain, update_normal_levels(data.crosstabs, model, chain, rss))
    return True
