"""Replica exchange between chains at neighbouring b (paper, section 10, item 2)."""

from typing import Any

import numpy as np

from ..chain import Chain, advance
from ..classes.rounds import advance_classes
from ..run import FIRST_DRAWS, Run
from ..sweeps import Plan, sealed
from ..verdict import Verdict
from ..workers import Progress, map_tasks, one_blas_thread
from .exchange import log_prior_in_b

_SWEEPS_BETWEEN_SWAPS = 8
_EXCHANGE_DRAWS = 4 * FIRST_DRAWS

# A rung of a ladder holds one chain and its plan, or one of each for all of a run's ``layers``.
Ladder = list[list[Chain]]


def _log_prior(plans: list[Plan], chains: list[Chain]) -> float:
    """Of several classes, each has its slabs, and only their union has the graph."""

    def part(k: int, **fields: Any) -> float:
        return log_prior_in_b(plans[k].data, plans[k].prior._replace(**fields), chains[k].state)

    if len(plans) == 1:
        return part(0)
    slabs = sum(part(k, damping=0.0) for k in range(len(plans) - 1))
    return slabs + part(-1) - part(-1, damping=0.0)


def run_ladder(ladder: Ladder, plans: list[list[Plan]], n_sweeps: int) -> tuple[Ladder, np.ndarray]:
    """Advance one chain for each b, and return them with the neighbours' swap rates."""
    plans, progress = [[sealed(plan) for plan in own] for own in plans], Progress()
    accepted, n_rounds = np.zeros(len(ladder) - 1), 0
    for done in range(0, n_sweeps, _SWEEPS_BETWEEN_SWAPS):
        length = min(_SWEEPS_BETWEEN_SWAPS, n_sweeps - done)
        for chains, own in zip(ladder, plans, strict=True):
            if len(chains) == 1:
                advance(chains[0], own[0], length, progress)
            else:
                advance_classes(chains, own, length, progress)
        n_rounds += 1
        for k in (*range(0, accepted.size, 2), *range(1, accepted.size, 2)):
            low, high = ladder[k], ladder[k + 1]
            gain = _log_prior(plans[k], high) - _log_prior(plans[k], low)
            gain += _log_prior(plans[k + 1], low) - _log_prior(plans[k + 1], high)
            if gain > -low[0].rng.standard_exponential():
                for one, other in zip(low, high, strict=True):
                    one.state, other.state = other.state, one.state
                accepted[k] += 1
    return ladder, accepted / n_rounds


def _climb(ladder: Ladder, plans: list[list[Plan]], n_draws: int) -> tuple[Ladder, np.ndarray]:
    with one_blas_thread():
        return run_ladder(ladder, plans, n_draws)


def sample_with_exchange(
    runs: list[Run], n_draws: int | None, n_jobs: int | None, verbose: int
) -> tuple[list[Verdict], np.ndarray]:
    """Run one ladder for each chain, over runs that have burned in at rising b."""
    n_draws, n_overflowed = n_draws or _EXCHANGE_DRAWS, 1
    while n_overflowed:
        for run in runs:
            run.open_histories(n_draws, keep_draws=False)
        plans = [[layer.plan for layer in run.layers] for run in runs]
        ladders = zip(*(run.by_chain() for run in runs), strict=True)
        climbs = [(list(ladder), plans, n_draws) for ladder in ladders]
        results = map_tasks(_climb, climbs, n_jobs, "chains" if verbose else None)
        for rung, run in enumerate(runs):
            run.adopt([ladder[rung] for ladder, _ in results])
        n_overflowed = sum(run.fall_back_if_overflowed() for run in runs)
    return [run.verdict() for run in runs], np.mean([rates for _, rates in results], axis=0)
