"""The normaliser of the graph prior at each share and coupling, by belief propagation.

It is exact on a tree, and on a long ring.
"""

import math

import numpy as np

from .hyperparameters import COUPLINGS, TABLE_STEP
from .jit import kernel
from .structures import MAIN, Prior

_MOST_ROUNDS, _TOLERANCE = 30, 1e-3
_FORCED = 30.0  # log odds


@kernel
def _log_z_of_edges(
    start: np.ndarray,
    back: np.ndarray,
    factors: np.ndarray,
    odds: np.ndarray,
    messages: np.ndarray,
) -> float:
    """Update the messages to a fixed point, and return what the edges add to Bethe's log Z.

    ``messages[k]`` multiplies the odds of the term whose k-th edge it is. ``back`` gives the same
    edge from its other end, and ``factors`` the reward for having both ends in.
    """
    for _ in range(_MOST_ROUNDS):
        change = 0.0
        for term in range(odds.size):
            belief = odds[term]
            for k in range(start[term], start[term + 1]):
                belief *= messages[k]
            for k in range(start[term], start[term + 1]):
                new = (messages[k] + belief * factors[k]) / (messages[k] + belief)
                change = max(change, abs(new - messages[back[k]]) / (new - 1.0 + 1e-12))
                messages[back[k]] = new
        if change < _TOLERANCE:
            break
    total = 0.0
    for term in range(odds.size):
        belief, product = odds[term], 1.0
        for k in range(start[term], start[term + 1]):
            belief *= messages[k]
        for k in range(start[term], start[term + 1]):
            product *= (messages[k] + belief) / (messages[k] * (1.0 + belief))
        total += math.log((1.0 + belief) / (1.0 + odds[term]) * math.sqrt(product))
    return total


def tabulate(prior: Prior) -> np.ndarray:
    """Return ``Prior.graph_table``.

    Where the prior has a sparse and a full phase, both are followed, and the likelier counts.
    """
    n_edges, ends = prior.weights.size, prior.neighbours
    owners = np.repeat(np.arange(prior.kind.size), np.diff(prior.edge_start))
    back = np.arange(n_edges)
    back[np.lexsort((ends, owners))] = np.lexsort((owners, ends))
    lowest = -prior.mean_log_odds - math.log(prior.n_free) - 3.0
    shares = np.arange(prior.highest_share[MAIN], lowest, -TABLE_STEP)
    odds_by_share = np.exp(np.minimum(prior.log_odds + shares[:, None], _FORCED))
    table = np.zeros((len(COUPLINGS), shares.size))
    for row, coupling in zip(table[1:], COUPLINGS[1:], strict=True):
        factors = np.exp(coupling * prior.weights)
        graph = prior.edge_start, back, factors
        # The sparse phase, from the lowest share upwards. Each start is the last fixed point.
        messages = np.ones(n_edges)
        row[::-1] = [_log_z_of_edges(*graph, odds, messages) for odds in odds_by_share[::-1]]
        # The full phase, from the highest share downwards, for as long as it lasts.
        messages = factors.copy()
        for k, odds in enumerate(odds_by_share):
            full = _log_z_of_edges(*graph, odds, messages)
            if k > 0 and full < row[k]:
                break
            row[k] = max(row[k], full)
            if messages.mean() < 1.05:
                break
    return np.log(np.maximum(table, 1e-300))
