"""Replica exchange between chains at neighbouring b (paper, section 10, item 2).

States hold the slab's scales, not tau, so a swap changes neither likelihood. Only the prior of
the included nodes' scales and the damping of the graph enter its ratio.
"""

import numpy as np

from .chain import Chain, advance
from .core.jit import kernel
from .core.priors import count_components, log_scale_density
from .core.structures import Data, Prior, State, read_only
from .sweeps import Plan
from .workers import Progress

_SWEEPS_BETWEEN_SWAPS = 8


@kernel
def log_prior_in_b(data: Data, prior: Prior, state: State) -> float:
    """Return the terms of a state's log prior that depend on b, less their normaliser."""
    total = 0.0
    for node in range(state.included.size):
        if state.included[node]:
            for c in range(count_components(data, node)):
                total += log_scale_density(prior.family, state.log_scale[node, c] - prior.log_b)
        # Each edge between nodes is in two pulls, and each edge to a fixed neighbour in one.
        spin = 1.0 if state.included[node] else -1.0
        total += 0.25 * prior.damping * spin * (state.pull[node] + prior.outside[node])
    return total


def run_ladder(
    ladder: list[Chain], plans: list[Plan], n_sweeps: int, progress: Progress
) -> tuple[list[Chain], np.ndarray]:
    """Advance one chain for each b, and return them with the neighbours' swap rates."""
    targets = [(read_only(plan.data), read_only(plan.prior)) for plan in plans]
    accepted, n_rounds = np.zeros(len(ladder) - 1), 0
    for done in range(0, n_sweeps, _SWEEPS_BETWEEN_SWAPS):
        for chain, plan in zip(ladder, plans, strict=True):
            advance(chain, plan, min(_SWEEPS_BETWEEN_SWAPS, n_sweeps - done), progress)
        n_rounds += 1
        for k in (*range(0, accepted.size, 2), *range(1, accepted.size, 2)):
            low, high = ladder[k], ladder[k + 1]
            gain = 0.0
            for (data, prior), leaving, coming in (
                (targets[k], low, high),
                (targets[k + 1], high, low),
            ):
                gain += log_prior_in_b(data, prior, coming.state)
                gain -= log_prior_in_b(data, prior, leaving.state)
            if gain > -low.rng.standard_exponential():
                low.state, high.state = high.state, low.state
                accepted[k] += 1
    return ladder, accepted / n_rounds
