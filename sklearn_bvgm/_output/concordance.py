"""Harrell's concordance, for weighted rows that may enter late."""

import numpy as np

from .._input.survival import FollowUp


def concordance(follow_up: FollowUp, risk: np.ndarray, weights: np.ndarray | None) -> float:
    """Return the share of the comparable pairs in which the row that failed had the higher risk.

    A row with an event is comparable with each row that was then at risk and did not fail at the
    same time. Equal risks count as a half, and a pair's weight is the product of its rows' weights.
    """
    event, time, entry, _ = follow_up
    weights = np.ones(time.size) if weights is None else weights
    event_times = np.unique(time[event])
    # A row outlives the event times from the number `entered` up to, but without, `outlived`.
    entered = np.searchsorted(event_times, entry, "right")
    outlived = np.searchsorted(event_times, time, "right") - event
    ranks = np.unique(risk, return_inverse=True)[1]
    # So it is added for the times before `outlived`, and taken off for those before `entered`.
    rows = np.append(outlived, entered), np.tile(ranks, 2), np.append(weights, -weights)

    def weight_of_pairs(below: np.ndarray) -> float:
        return float(weights[event] @ _dominance_sums(*rows, outlived[event], below))

    comparable = weight_of_pairs(np.full(event.sum(), ranks.max() + 1))
    if comparable <= 1e-12 * weights[event].sum() * weights.sum():
        raise ValueError(
            "The concordance needs a row that outlives the event of another, and there is none."
        )
    return (weight_of_pairs(ranks[event]) + weight_of_pairs(ranks[event] + 1)) / (2 * comparable)


def _dominance_sums(
    keys: np.ndarray, ranks: np.ndarray, weights: np.ndarray, after: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """For each query, sum the weights of the rows with ``key > after`` and ``rank < below``.

    As in a Fenwick tree, the ranks under a bound are one block of 2^b ranks for each bit b that is
    set in the bound. For each b the rows are sorted by block and key, so that a query's rows are
    consecutive. This takes O(n log^2 n) steps, where listing the pairs would take O(n^2).
    """
    sums, n_keys = np.zeros(after.size), int(keys.max()) + 2
    for bit in range(int(below.max(initial=0)).bit_length()):
        codes = (ranks >> bit) * n_keys + keys
        order = np.argsort(codes)
        codes, cumulative = codes[order], np.append(0.0, np.cumsum(weights[order]))
        block = (below >> bit) - 1
        first = np.searchsorted(codes, block * n_keys + after, "right")
        end = np.searchsorted(codes, (block + 1) * n_keys)
        sums += ((below >> bit) & 1) * (cumulative[end] - cumulative[first])
    return sums
