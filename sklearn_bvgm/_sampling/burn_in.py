"""Burn-in: find the posterior's main mode and tune the moves. Then all is frozen.

The chains run in short stages and meet after each, so that they end with one plan.
"""

from functools import partial

import numpy as np

from .adaptation import schedule
from .adaptation.candidates import CandidatePairs, PairSource
from .adaptation.curvature import fit_working_model, metric_at
from .adaptation.modes import offer_joint_effects, try_the_empty_model
from .adaptation.penalty import target_of
from .adaptation.starts import start_chain
from .adaptation.tuning import (
    first_tuning,
    for_evaluation,
    is_crowded,
    with_cache_of_busy_columns,
    with_cache_of_lasting_columns,
    with_first_move,
    with_joint_draws,
    with_rates,
)
from .chain import Chain, Point
from .core.columns import columns_of
from .core.likelihood import is_normal
from .core.slabs import FLAT
from .core.structures import MAIN, Data, Prior, Settings, State
from .cost import BLOCK_COST, step_cost, sweep_cost
from .run import Run
from .search import (
    adopt_target,
    log_sigmas,
    look_for_lost_modes,
    needs_search,
    search,
    search_prior,
)
from .states import copy_state
from .sweeps import Plan, run_sweeps
from .workers import Progress, Workers

_SETTLING_UNITS = sum(schedule.SETTLING_STAGES) + 1  # all that follow the search


def least_sweeps(n_burnin: int) -> int:
    """Return about how many sweeps each chain burns in for, if its search soon ends."""
    return (1 + _SETTLING_UNITS) * max(1, n_burnin // schedule.UNITS)


def burn_in(
    data: Data,
    automatic: Prior,
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
    starts: list[State] | None = None,
    pairs: PairSource | None = None,
) -> Run:
    """Spend about ``n_burnin`` sweeps on a chain for each seed, and more if the search needs them.

    ``automatic`` is the prior of b="auto". ``starts`` are states that spare the search.
    """
    target = target_of(automatic, settings)
    searches = starts is None and needs_search(data, automatic, target)
    prior = search_prior(data, automatic) if searches else target
    run = _begin(data, automatic, prior, settings, seeds, starts, pairs)
    stage, unit = partial(_stage, run, workers), max(1, settings.n_burnin // schedule.UNITS)
    workers.progress.expect_burn_in(len(seeds) * least_sweeps(settings.n_burnin))
    if prior.kind.size == 0:
        stage(settings.n_burnin + 2 * schedule.UNITS)
        return run
    # The first stages scan all of X in each sweep, so they are shorter where that is dear.
    brief = round(unit * schedule.DEAR_SCAN / sweep_cost(run.plan, 0.0))
    brief = min(unit, max(unit // 8, brief))

    def search_stage(n_sweeps: int) -> None:
        workers.progress.expect_burn_in(len(seeds) * (n_sweeps + _SETTLING_UNITS * unit))
        stage(n_sweeps, with_response=False)

    if searches:
        fuller_fit = search(run, search_stage, unit, brief)
        run.notes.fuller_fit = fuller_fit if settings.b is None else None
    else:
        stage(2 * unit)
    adopt_target(run, target)

    proba, escape = run.time_in().mean(axis=0), data.likelihood.traits.escape
    for step, length in enumerate(schedule.SETTLING_STAGES):
        if escape is not None:
            for chain in run.chains:
                escape(run.plan.data, chain.state)
        if step == 1:
            proba = np.maximum(proba, offer_joint_effects(run.plan, run.chains))
        if step > 0:  # The paper's samplers are slow to settle, so they take over only after this.
            proba, has_new_pairs = _choose_pairs(run, proba)
            _choose_move(run, workers, "collapsed", proba, evaluate=step == 1 or has_new_pairs)
        stage(length * (unit if step > 0 else brief))
        proba = run.proba()
        if step == 0:  # The design still has no pairs, as when those states were abandoned.
            look_for_lost_modes(run, length * unit, workers)
    try_the_empty_model(run.plan, run.chains)
    _choose_move(run, workers, settings.sampler, proba, evaluate=True)
    stage(unit)
    return run


def burn_in_briefly(
    data: Data,
    automatic: Prior,
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
    starts: list[State] | None,
    pairs: PairSource | None,
) -> Run:
    """Only choose a move and settle, for a rough fit that starts from a similar one."""
    run = _begin(data, automatic, target_of(automatic, settings), settings, seeds, starts, pairs)
    first = settings.n_burnin // 3
    _stage(run, workers, first)
    proba = _choose_pairs(run, run.time_in().mean(axis=0))[0]
    _choose_move(run, workers, "collapsed", proba, evaluate=False)
    _stage(run, workers, settings.n_burnin - first)
    return run


def _begin(
    data: Data,
    automatic: Prior,
    prior: Prior,
    settings: Settings,
    seeds: np.ndarray,
    starts: list[State] | None,
    pairs: PairSource | None,
) -> Run:
    """Return a run whose chains stand at random states, or at the given ones."""
    chains = [start_chain(data, automatic, np.random.default_rng(seed)) for seed in seeds]
    for k, chain in enumerate(chains):
        np.minimum(chain.state.log_scale, prior.log_b, out=chain.state.log_scale)
        chain.state.log_scale[prior.families == FLAT] = prior.log_flat
        if starts is not None:
            chain.state = copy_state(starts[k])
            if not prior.learns_share:
                chain.state.share[MAIN] = 0.0
    plan = Plan(data, prior, first_tuning(data, prior, settings.cluster_strength), "single_site")
    if not is_normal(data.likelihood):
        points = [(data, Point.of(data, chain.state)) for chain in chains]
        working = fit_working_model(points, with_response=False)
        plan = plan._replace(metric=metric_at(data, working, cache=False), working=working)
    return Run(with_first_move(plan), chains, pairs=CandidatePairs(pairs, plan) if pairs else None)


def _stage(run: Run, workers: Workers, n_sweeps: int, with_response: bool = True) -> None:
    """Run all chains, and fit the plan to what they did."""
    n_sweeps = max(n_sweeps, 2)
    workers.progress.expect_burn_in(len(run.chains) * n_sweeps)
    run.open_stage(n_sweeps)
    run.move(n_sweeps, workers)
    working = None
    if run.plan.metric is not None:
        points = [(run.plan.data, point) for point in run.last_points()]
        working = fit_working_model(points, with_response, run.plan.working if run.pairs else None)
    run.learn(working)


def _choose_pairs(run: Run, proba: np.ndarray) -> tuple[np.ndarray, bool]:
    """Build the pairs that promise most. Return the new probabilities, and whether it did."""
    if not (run.pairs and run.pairs.has_more):
        return proba, False
    run.plan, old_terms = run.pairs.choose_permanent(run.plan, run.chains, proba)
    held_by_all = np.all([chain.state.included for chain in run.chains], axis=0)
    return np.maximum(np.where(old_terms < 0, 0.0, proba[old_terms]), held_by_all), True


def _choose_move(
    run: Run, workers: Workers, sampler: str, proba: np.ndarray, evaluate: bool
) -> None:
    """Choose and tune the moves.

    To ``evaluate`` all terms finds those that could stand in for an included one, which a short
    stage may never have visited.
    """
    if sampler != "collapsed":
        run.plan = with_joint_draws(run.plan, sampler, run.n_included)._replace(trades=None)
        return
    if is_crowded(run.plan, proba):
        run.plan = with_joint_draws(run.plan, "single_site", run.n_included)
    elif evaluate or run.plan.move != "add_drop_swap":
        plan = with_cache_of_lasting_columns(run.plan, proba)
        is_dear = proba.size * step_cost(plan, run.n_included) > schedule.DEAR_EVALUATION
        n_asked = 1 if is_dear and np.ptp(log_sigmas(run)) < schedule.DISTINCT else len(run.chains)
        results = workers.map(_evaluate, run.chains[:n_asked], for_evaluation(plan, proba))
        run.chains[:n_asked] = [chain for chain, _ in results]
        run.notes.proba = evaluated = np.mean([values for _, values in results], axis=0)
        # Of the values between the two estimates, take the one that leaves most doubt.
        doubtful = np.clip(0.5, np.minimum(evaluated, proba), np.maximum(evaluated, proba))
        run.plan, proba = with_cache_of_busy_columns(with_rates(plan, doubtful)), doubtful
    elif run.plan.block_share:
        run.plan = with_rates(run.plan, proba)
    run.learn_likeness(proba)


def _evaluate(chain: Chain, plan: Plan, progress: Progress) -> tuple[Chain, np.ndarray]:
    """Find each term's probability given the chain's model, in blocks so that Ctrl-C is heard."""
    chain.state = state = copy_state(chain.state)
    proba, one_sweep = np.zeros(state.included.size), np.zeros(1, dtype=bool)
    size = 1 + int(BLOCK_COST / step_cost(plan, columns_of(plan.data, state.included).size))
    for first in range(0, proba.size, size):
        terms = range(first, min(first + size, proba.size))
        proba += run_sweeps(plan, state, chain.rng, one_sweep, evaluate=terms).record.proba_sum
        progress.advance(0)
    return chain, proba
