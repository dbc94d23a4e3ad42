"""The search for signals that hide each other, so that no single one could enter.

They come in together under a lenient prior, in a model that holds many terms. A chain that has not
yet found them keeps many terms passing through, and shares few lasting ones with the other chains.
"""

import math
from collections.abc import Callable

import numpy as np

from .adaptation import schedule
from .adaptation.modes import marginal_scores_of, scores_of
from .adaptation.penalty import equivalent_b, least_searched_b, search_share, share_for_size
from .chain import Chain
from .core.slabs import FLAT, HORSESHOE
from .core.structures import FIT, MAIN, Data, Prior
from .run import Run
from .states import copy_state, free_mains
from .verdict import FullerFit
from .workers import Workers


def needs_search(data: Data, automatic: Prior, target: Prior) -> bool:
    """Tell whether the target could be strict enough to hide signals."""
    if automatic.n_free == 0:
        return False
    return target.learns_share or math.exp(target.log_b) > least_searched_b(data, automatic)


def search_prior(data: Data, automatic: Prior) -> Prior:
    """Return the prior of the search.

    Where signals can pass for noise, they find each other among the horseshoe's weak terms.
    """
    prior = automatic._replace(slab_sd=np.zeros(automatic.slab_sd.size))
    if data.likelihood.traits.noise_scale is None:
        return prior
    families = np.where(prior.families == FLAT, FLAT, HORSESHOE)
    return prior._replace(family=HORSESHOE, families=families)


def log_sigmas(run: Run) -> np.ndarray:
    """Return each chain's mean log noise scale in the last stage.

    With no such scale it is half the deviance per row, which would be log sigma plus a constant.
    """
    data, traces = run.plan.data, [chain.history.trace for chain in run.chains]
    sigma = data.likelihood.traits.noise_scale
    if sigma is None:
        return np.array([trace.values[:, FIT].mean() for trace in traces]) / (2.0 * data.dof)
    return np.array([np.log(trace.parameters[:, sigma]).mean() for trace in traces])


def search(run: Run, stage: Callable[[int], None], unit: int, first: int) -> FullerFit | None:
    """Run stages of ``first`` sweeps or more, until the chains settle or the budget is spent.

    Returns how closely the search fitted, if it held signal that the final fit should not lose.
    """
    data, prior = run.plan.data, run.plan.prior
    share, has_sigma = search_share(data, prior), data.likelihood.traits.noise_scale is not None
    least, most = unit * np.array(schedule.SEARCH_UNITS)
    _set_share(run, share)
    stage(first)
    done = first
    while True:
        length = max(first, done // 2)
        n_heated = length // 2 if done >= least else 0
        if n_heated:
            _set_share(run, share + schedule.HEATING)
            stage(n_heated)
            _set_share(run, share)
        stage(length - n_heated)
        done += length

        time_in, fits = run.time_in().mean(axis=0)[free_mains(prior)], log_sigmas(run)
        n_lasting, n_passing = time_in @ time_in, time_in @ (1.0 - time_in)
        is_warm = done >= 3 * unit
        hides_nothing = has_sigma and is_warm and fits.min() > math.log(schedule.NOTHING_HIDDEN)
        has_settled = hides_nothing or n_passing <= schedule.PASSING_PER_ROW * data.dof
        is_promising = n_lasting > schedule.PROMISING * n_passing
        budget = np.clip(schedule.SEARCH_BUDGET / run.cost(), least, most)
        if has_settled or done >= budget * (schedule.PATIENCE if is_promising else 1):
            break
        if is_warm:
            _restart_lagging_chains(run)

    if not (is_promising and has_sigma):
        return None
    margin = schedule.SETTLED_MARGIN if has_settled else schedule.UNSETTLED_MARGIN
    b = equivalent_b(data, prior, share, math.exp(2.0 * fits.mean()))
    return FullerFit(b, fits.mean() + margin * schedule.DISTINCT)


def _restart_lagging_chains(run: Run) -> None:
    """Restart from the best chain any that is decisively worse, in fit and in posterior.

    With 16 signals in 100 x 500, often only some chains find them. R-hat cannot see a mode that was
    given up here, so the states are kept for ``look_for_lost_modes``.
    """
    fits = log_sigmas(run)
    if np.ptp(fits) < schedule.DISTINCT:
        return
    scores = scores_of(run.plan, run.chains)
    best = int(np.argmax(scores))
    for k in np.flatnonzero(scores < scores[best] - schedule.DECISIVE).tolist():
        if fits[k] > fits[best] + schedule.DISTINCT:
            run.notes.abandoned[k] = run.chains[k].state
            run.chains[k].state = copy_state(run.chains[best].state)


def adopt_target(run: Run, target: Prior) -> None:
    """Move to the user's prior, and the proposal for the scales about half as far."""
    tuning, free = run.plan.tuning, free_mains(target)
    centre = tuning.centre + 0.5 * (target.log_b - run.plan.prior.log_b)
    run.plan = run.plan._replace(prior=target, tuning=tuning._replace(centre=centre))
    if not target.learns_share:
        _set_share(run, 0.0)
        return
    # Only the terms that last count, or the noise that the search let in would keep itself in.
    n_lasting = np.sum(run.time_in().mean(axis=0)[free] ** 2)
    share = share_for_size(target, (n_lasting + 1.0) * free.sum() / (free.sum() + 2.0))
    _set_share(run, min(share, target.highest_share[MAIN]))


def look_for_lost_modes(run: Run, n_sweeps: int, workers: Workers) -> None:
    """Note whether the search gave up a mode that, under the user's prior, rivals the chains' own.

    The abandoned states were worse under the search's lenient prior, but a stricter one may favour
    them. So they run on for a while. That is in order if they join the chains, as judged by their
    fit, or if they stay less probable.
    """
    if not run.notes.abandoned:
        return
    chains = []
    for k, state in run.notes.abandoned.items():
        state.share[:] = run.chains[k].state.share
        chains.append(Chain(state, run.chains[k].rng.spawn(1)[0], run.chains[k].history))
    others = Run(run.plan, chains)
    for _ in range(2):  # They settle in the first stage, and are judged by the second.
        others.open_stage(n_sweeps)
        others.move(n_sweeps, workers)
    is_elsewhere = np.abs(log_sigmas(others) - np.median(log_sigmas(run))) > schedule.DISTINCT
    scores = marginal_scores_of(run.plan, others.chains)
    shortfall = marginal_scores_of(run.plan, run.chains).max() - scores
    # The score undervalues a fuller model, by about 0.3 for each term, so a tie is decisive enough.
    run.notes.has_lost_mode = bool(np.any(is_elsewhere & (shortfall < 0.0)))


def _set_share(run: Run, share: float) -> None:
    for chain in run.chains:
        chain.state.share[MAIN] = share
