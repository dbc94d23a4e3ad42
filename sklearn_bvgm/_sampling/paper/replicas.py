"""Replica exchange between chains at neighbouring b (paper, section 10, item 2)."""

import numpy as np

from ..chain import Chain, advance
from ..core.structures import Data, Prior, Settings, read_only
from ..run import FIRST_DRAWS, Run, Verdict, judge, prepare
from ..sweeps import Plan
from ..workers import Progress, Workers, map_tasks, one_blas_thread
from .exchange import log_prior_in_b

_SWEEPS_BETWEEN_SWAPS = 8
_EXCHANGE_DRAWS = 4 * FIRST_DRAWS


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


def _burn_in(data: Data, prior: Prior, settings: Settings, seeds: np.ndarray) -> Run:
    with one_blas_thread(), Workers() as workers:
        return prepare(data, prior, settings, seeds, workers)


def _climb(ladder: list, plans: list, n_draws: int) -> tuple[list, np.ndarray]:
    with one_blas_thread(), Workers() as workers:
        return run_ladder(ladder, plans, n_draws, workers.progress)


def sample_with_exchange(
    data: Data,
    prior: Prior,
    settings: Settings,
    seeds: np.ndarray,
    grid: np.ndarray,
    n_jobs: int | None,
    verbose: int,
) -> tuple[list[Verdict], np.ndarray]:
    """Burn in each b alone, then run one ladder over all b for each chain."""
    order = np.argsort(grid, kind="stable")
    # Chains that swap states need streams of their own.
    tasks = [
        (data, prior, settings._replace(b=b), seeds ^ rung) for rung, b in enumerate(grid[order])
    ]
    runs = map_tasks(_burn_in, tasks, n_jobs, "burn-in" if verbose else None)
    n_draws = settings.n_draws or _EXCHANGE_DRAWS
    n_overflowed = 1
    while n_overflowed:
        for run in runs:
            run.open_histories(n_draws, keep_draws=False)
        plans = [run.plan for run in runs]
        ladders = zip(*(run.chains for run in runs), strict=True)
        climbs = [(list(ladder), plans, n_draws) for ladder in ladders]
        results = map_tasks(_climb, climbs, n_jobs, "chains" if verbose else None)
        for rung, run in enumerate(runs):
            run.chains = [ladder[rung] for ladder, _ in results]
        n_overflowed = sum(run.fall_back_if_overflowed() for run in runs)
    verdicts = [judge(runs[rung]) for rung in np.argsort(order)]
    return verdicts, np.mean([rates for _, rates in results], axis=0)
