"""Burn-in: find the posterior's main mode and tune the moves. Then all is frozen.

The chains run in short stages and meet after each, so that they end with one plan.
"""

from functools import partial

import numpy as np

from .adaptation import schedule
from .adaptation.curvature import fit_rows, metric_at, point_of
from .adaptation.guests import Guests, PairSource
from .adaptation.modes import hear_the_empty_model, offer_joint_effects
from .adaptation.penalty import target_of
from .adaptation.starts import start_chain
from .adaptation.tuning import (
    first_tuning,
    for_survey,
    is_crowded,
    with_busy_pool,
    with_first_move,
    with_joint_draws,
    with_lasting_anchors,
    with_rates,
)
from .chain import Chain
from .core.columns import columns_of
from .core.slabs import FLAT
from .core.structures import SHIFT, Data, Prior, Settings, State
from .cost import BLOCK_COST, step_cost, sweep_cost
from .run import Run
from .search import adopt_target, lenient, log_sigmas, needs_search, search
from .sweeps import Plan, copy_state, run_sweeps
from .workers import Progress, Workers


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
    prior = lenient(data, automatic) if searches else target
    run = _begin(data, automatic, prior, settings, seeds, starts, pairs)
    stage, unit = partial(_stage, run, workers), max(1, settings.n_burnin // schedule.UNITS)
    if prior.kind.size == 0:
        stage(settings.n_burnin + 2 * schedule.UNITS)
        return run
    brief = round(unit * schedule.DEAR_SCAN / sweep_cost(run.plan, 0.0))
    brief = min(unit, max(unit // 8, brief))
    if searches:
        rival = search(run, partial(stage, with_response=False), unit, brief)
        run.rival = rival if settings.b is None else None
    else:
        stage(2 * unit)
    adopt_target(run, target)

    proba = run.time_in().mean(axis=0)
    for step, length in enumerate(schedule.SETTLING_STAGES):
        for chain in run.chains:
            settings.mend(run.plan.data, chain.state)
        if step == 1:
            proba = np.maximum(proba, offer_joint_effects(run.plan, run.chains))
        if step:  # The paper's samplers are slow to settle, so they take over after this.
            proba, are_new = _choose_pairs(run, proba)
            _choose_move(run, workers, "collapsed", proba, survey=step == 1 or are_new)
        stage(length * (unit if step else brief))
        proba = run.proba()
    hear_the_empty_model(run.plan, run.chains)
    _choose_move(run, workers, settings.sampler, proba, survey=True)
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
    _stage(run, workers, first := settings.n_burnin // 3)
    proba = _choose_pairs(run, run.time_in().mean(axis=0))[0]
    _choose_move(run, workers, "collapsed", proba, survey=False)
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
    chains = [start_chain(data, automatic, np.random.default_rng(seed)) for seed in seeds]
    for k, chain in enumerate(chains):
        np.minimum(chain.state.log_scale, prior.log_b, out=chain.state.log_scale)
        chain.state.log_scale[prior.families == FLAT] = prior.log_flat
        if starts is not None:
            chain.state = copy_state(starts[k])
            chain.state.values[SHIFT] *= prior.learns_share
    plan = Plan(data, prior, first_tuning(data, prior, settings.cluster_strength), "single_site")
    if not data.likelihood.conjugate:
        rows = fit_rows([(data, point_of(data, chain.state)) for chain in chains], False)
        plan = plan._replace(metric=metric_at(data, rows, cache=False), rows=rows)
    guests = Guests(pairs, plan) if pairs else None
    return Run(with_first_move(plan), chains, guests=guests)


def _stage(run: Run, workers: Workers, n_sweeps: int, with_response: bool = True) -> None:
    """Run all chains, and fit the plan to what they did."""
    run.open_stage(n_sweeps := max(n_sweeps, 2))
    run.move(n_sweeps, workers)
    rows = None
    if run.plan.metric is not None:
        rows = fit_rows([(run.plan.data, point) for point in run.last_points()], with_response)
    run.learn(rows)


def _choose_pairs(run: Run, proba: np.ndarray) -> tuple[np.ndarray, bool]:
    """Build the pairs that promise most. Return the new probabilities, and whether it did."""
    if not (run.guests and run.guests.has_more):
        return proba, False
    run.plan, terms = run.guests.choose_core(run.plan, run.chains, proba)
    held = np.all([chain.state.included for chain in run.chains], axis=0)
    return np.maximum(np.where(terms < 0, 0.0, proba[terms]), held), True


def _choose_move(run: Run, workers: Workers, sampler: str, proba: np.ndarray, survey: bool) -> None:
    """Choose and tune the moves. A survey also finds the stand-ins of the included terms."""
    if sampler != "collapsed":
        run.plan = with_joint_draws(run.plan, sampler, run.n_included)
    elif is_crowded(run.plan, proba):
        run.plan = with_joint_draws(run.plan, "single_site", run.n_included)
    elif survey or run.plan.move != "add_drop_swap":
        plan = with_lasting_anchors(run.plan, proba)
        dear = proba.size * step_cost(plan, run.n_included) > schedule.DEAR_SURVEY
        some = 1 if dear and np.ptp(log_sigmas(run)) < schedule.DISTINCT else None
        results = workers.map(_survey, run.chains[:some], for_survey(plan, proba))
        run.chains[:some] = [chain for chain, _ in results]
        surveyed = np.mean([values for _, values in results], axis=0)
        doubt = np.clip(0.5, np.minimum(surveyed, proba), np.maximum(surveyed, proba))
        run.plan = with_busy_pool(with_rates(plan, doubt))


def _survey(chain: Chain, plan: Plan, progress: Progress) -> tuple[Chain, np.ndarray]:
    """Weigh every term against the chain's model, in blocks so that Ctrl-C is heard."""
    chain.state = state = copy_state(chain.state)
    proba, one_sweep = np.zeros(state.included.size), np.zeros(1, dtype=bool)
    size = 1 + int(BLOCK_COST / step_cost(plan, columns_of(plan.data, state.included).size))
    for first in range(0, proba.size, size):
        terms = range(first, min(first + size, proba.size))
        proba += run_sweeps(plan, state, chain.rng, one_sweep, survey=terms).record.proba_sum
        progress.advance(0)
    return chain, proba
