"""Replica exchange between chains at neighbouring b (paper, section 10, item 2).

Target. The product of the posteriors at all values of b.

Proposal. Every few sweeps, two neighbours on the ladder offer to swap their states.

Acceptance. The likelihood does not depend on b, so it cancels. That leaves the ratio of the priors
of the scales and of the graph, with the two states swapped and as they are (Geyer 1991).
"""

import numpy as np

from ..chain import Chain, advance
from ..predictors.joint import Joint
from ..predictors.rounds import advance_jointly
from ..predictors.run import JointRun
from ..run import FIRST_DRAWS, BaseRun
from ..sweeps import Plan, read_only_plan
from ..verdict import Verdict
from ..workers import Progress, map_tasks, one_blas_thread
from .exchange import log_prior_of_graph, log_prior_of_scales

_SWEEPS_BETWEEN_SWAPS = 8
_EXCHANGE_DRAWS = 4 * FIRST_DRAWS

# A rung of a ladder holds one chain and its plan, or one of each for all of a run's ``layers``.
Ladder = list[list[Chain]]


def _log_prior(plans: list[Plan], chains: list[Chain], joint: Joint | None) -> float:
    """Return the terms of a log prior that depend on b. A shared layer holds the only graph."""
    layers = [(plan, chain.state) for plan, chain in zip(plans, chains, strict=True)]
    is_shared = joint is not None and joint.has_shared_layer
    with_scales, with_graph = (layers[:-1], layers[-1:]) if is_shared else (layers, layers)
    total = sum(log_prior_of_scales(plan.data, plan.prior, state) for plan, state in with_scales)
    return total + sum(log_prior_of_graph(plan.prior, state) for plan, state in with_graph)


def run_ladder(
    ladder: Ladder, plans: list[list[Plan]], n_sweeps: int, joint: Joint | None = None
) -> tuple[Ladder, np.ndarray]:
    """Advance one chain for each b, and return them with the neighbours' swap rates."""
    plans, progress = [[read_only_plan(plan) for plan in own] for own in plans], Progress()
    accepted, n_rounds = np.zeros(len(ladder) - 1), 0
    for done in range(0, n_sweeps, _SWEEPS_BETWEEN_SWAPS):
        length = min(_SWEEPS_BETWEEN_SWAPS, n_sweeps - done)
        for chains, own in zip(ladder, plans, strict=True):
            if joint is None:
                advance(chains[0], own[0], length, progress)
            else:
                advance_jointly(chains, own, joint, length, progress)
        n_rounds += 1
        for k in (*range(0, accepted.size, 2), *range(1, accepted.size, 2)):
            low, high = ladder[k], ladder[k + 1]
            gain = _log_prior(plans[k], high, joint) - _log_prior(plans[k], low, joint)
            gain += _log_prior(plans[k + 1], low, joint) - _log_prior(plans[k + 1], high, joint)
            if gain > -low[0].rng.standard_exponential():
                for one, other in zip(low, high, strict=True):
                    one.state, other.state = other.state, one.state
                accepted[k] += 1
    return ladder, accepted / n_rounds


def _run_in_worker(
    ladder: Ladder, plans: list[list[Plan]], n_draws: int, joint: Joint | None
) -> tuple[Ladder, np.ndarray]:
    with one_blas_thread():
        return run_ladder(ladder, plans, n_draws, joint)


def sample_with_exchange(
    runs: list[BaseRun], n_draws: int | None, n_jobs: int | None, verbose: int
) -> tuple[list[Verdict], np.ndarray]:
    """Run one ladder for each chain, over runs that have burned in at rising b."""
    n_draws, n_overflowed = n_draws or _EXCHANGE_DRAWS, 1
    joint = runs[0].joint if isinstance(runs[0], JointRun) else None
    while n_overflowed:
        for run in runs:
            run.open_histories(n_draws, keep_draws=False)
        plans = [[layer.plan for layer in run.layers] for run in runs]
        ladders = zip(*(run.by_chain() for run in runs), strict=True)
        tasks = [(list(ladder), plans, n_draws, joint) for ladder in ladders]
        results = map_tasks(_run_in_worker, tasks, n_jobs, "chains" if verbose else None)
        for rung, run in enumerate(runs):
            run.adopt([ladder[rung] for ladder, _ in results])
        n_overflowed = sum(run.fall_back_if_overflowed() for run in runs)
    return [run.verdict() for run in runs], np.mean([rates for _, rates in results], axis=0)
