"""The search for signals that hide each other, so that no single one could enter.

They come in together under a lenient prior, in a model that holds many terms. A chain that has not
yet found them keeps many terms passing through, and shares few lasting ones with the other chains.
"""

import math
from collections.abc import Callable

import numpy as np

from .adaptation import schedule
from .adaptation.modes import scores_of
from .adaptation.penalty import equivalent_b, least_searched_b, search_shift, shift_for_size
from .core.slabs import FLAT, PRIORS
from .core.structures import FIT, MAIN, PARAMETERS, SHIFT, Data, Prior
from .run import Run
from .sweeps import copy_state, free_mains
from .verdict import Rival

_HORSESHOE = PRIORS.index("horseshoe")


def needs_search(data: Data, automatic: Prior, target: Prior) -> bool:
    """Tell whether the target could be strict enough to hide signals."""
    if automatic.n_free == 0:
        return False
    return target.learns_share or math.exp(target.log_b) > least_searched_b(data, automatic)


def lenient(data: Data, automatic: Prior) -> Prior:
    """Return the prior of the search.

    Where signals can pass for noise, they find each other among the horseshoe's weak terms.
    """
    prior = automatic._replace(slab_sd=0.0)
    if not data.likelihood.has_sigma:
        return prior
    families = np.where(prior.families == FLAT, FLAT, _HORSESHOE)
    return prior._replace(family=_HORSESHOE, families=families)


def log_sigmas(run: Run) -> np.ndarray:
    """Return each chain's mean log sigma in the last stage or, with no sigma, its like."""
    data, traces = run.plan.data, np.array([chain.history.trace for chain in run.chains])
    if data.likelihood.has_sigma:
        return np.log(traces[..., PARAMETERS]).mean(axis=1)
    return traces[..., FIT].mean(axis=1) / (2.0 * data.dof)


def search(run: Run, stage: Callable[[int], None], unit: int, first: int) -> Rival | None:
    """Run stages of ``first`` sweeps or more, until the chains settle or the budget is spent."""
    data, prior = run.plan.data, run.plan.prior
    shift, has_sigma = search_shift(data, prior), data.likelihood.has_sigma
    _set_shift(run, shift)
    least, most = unit * np.array(schedule.SEARCH_UNITS)
    stage(done := first)
    while True:
        length = max(first, done // 2)
        if stirred := length // 2 * (done >= least):
            _set_shift(run, shift + schedule.STIRRING)
            stage(stirred)
            _set_shift(run, shift)
        stage(length - stirred)
        done += length
        shared, after = run.time_in().mean(axis=0)[free_mains(prior)], log_sigmas(run)
        lasting, passing = shared @ shared, shared @ (1.0 - shared)
        bare = has_sigma and done >= 3 * unit and after.min() > math.log(schedule.NOTHING_HIDDEN)
        settled = passing <= schedule.PASSING_PER_ROW * data.dof or bare
        promising = lasting > schedule.PROMISING * passing
        affordable = np.clip(schedule.SEARCH_BUDGET / run.cost(), least, most)
        if settled or done >= affordable * schedule.PATIENCE**promising:
            break
        if done >= 3 * unit:
            _rescue_stragglers(run)
    if not (promising and has_sigma):
        return None
    limit = after.mean() + schedule.RIVAL_MARGINS[bool(settled)] * schedule.DISTINCT
    b = equivalent_b(data, prior, shift, math.exp(2.0 * after.mean()))
    return Rival(b, limit)


def _rescue_stragglers(run: Run) -> None:
    """Move any chain that is decisively worse than the best, in fit and posterior, to it.

    With 16 signals in 100 x 500, often only some chains find them.
    """
    if np.ptp(fits := log_sigmas(run)) < schedule.DISTINCT:
        return
    scores = scores_of(run.plan, run.chains)
    best = int(np.argmax(scores))
    for k in np.flatnonzero(scores < scores[best] - schedule.DECISIVE):
        if fits[k] > fits[best] + schedule.DISTINCT:
            run.chains[k].state = copy_state(run.chains[best].state)


def adopt_target(run: Run, target: Prior) -> None:
    """Move to the user's prior, and the proposal for the scales about half as far."""
    tuning, free = run.plan.tuning, free_mains(target)
    centre = tuning.centre + 0.5 * (target.log_b - run.plan.prior.log_b)
    run.plan = run.plan._replace(prior=target, tuning=tuning._replace(centre=centre))
    # Only the terms that last count, or the noise that the search let in would keep itself in.
    lasting = np.sum(run.time_in().mean(axis=0)[free] ** 2)
    shift = shift_for_size(target, (lasting + 1.0) * free.sum() / (free.sum() + 2.0))
    _set_shift(run, min(shift, target.most_shift[MAIN]) * target.learns_share)


def _set_shift(run: Run, shift: float) -> None:
    for chain in run.chains:
        chain.state.values[SHIFT] = shift
