"""Burn-in: find the posterior's main mode and tune the moves. Then all is frozen.

The chains run in short stages and meet after each, so that they end with one plan.
"""

import math
from typing import NamedTuple

import numpy as np

from ..chain import Chain, History, advance, join
from ..core.columns import columns_of
from ..core.slabs import PRIORS
from ..core.structures import (
    FIT,
    KEPT,
    MAIN,
    PARAMETERS,
    SHIFT,
    VARIANCE,
    Data,
    Prior,
    Settings,
    State,
)
from ..cost import BLOCK_COST, step_cost, sweep_cost
from ..sweeps import Plan, copy_state, free_mains, has_surrogate, recount, run_sweeps
from ..workers import Progress, Workers
from . import schedule
from .curvature import fit_rows, metric_at, ridges_of
from .guests import Guests, PairSource
from .modes import log_posterior, with_best_coefs
from .outliers import reclaim_rows
from .penalty import at_b, equivalent_b, least_searched_b, search_shift, shift_for_size
from .starts import JointEffects, admit, find_joint_effects, start_chain
from .tuning import (
    first_tuning,
    fit_scale_proposal,
    for_survey,
    is_crowded,
    with_busy_pool,
    with_first_move,
    with_joint_draws,
    with_lasting_anchors,
    with_rates,
)

HORSESHOE = PRIORS.index("horseshoe")


class Rival(NamedTuple):
    """A fuller fit that the search came across, to hold against the final one."""

    b: float  # the paper's b that is about as lenient as the search was
    log_sigma_limit: float  # A final fit above this has lost signal that the search saw.


class BurnIn:
    """The chains and the plan while they still adapt to each other.

    ``prior`` has the automatic slab. ``starts`` are states to go on from, in place of a search.
    """

    def __init__(
        self,
        data: Data,
        prior: Prior,
        settings: Settings,
        seeds: np.ndarray,
        workers: Workers,
        starts: list[State] | None = None,
        pairs: PairSource | None = None,
    ) -> None:
        self.settings, self.workers = settings, workers
        self.target = at_b(prior, settings.b) if settings.b else prior
        self.target = self.target._replace(learns_share=settings.learn_share or not settings.b)
        self.chains = [start_chain(data, prior, np.random.default_rng(seed)) for seed in seeds]
        self.frequency = np.zeros((len(seeds), data.start.size - 1))
        self.rival: Rival | None = None
        self.is_far_from_normal = False

        shift, self.searches = search_shift(data, prior), starts is None and prior.n_free > 0
        if self.searches and not self.target.learns_share:
            self.searches = (settings.b or 0.0) > least_searched_b(data, prior)
        lenient = prior._replace(slab_sd=0.0)
        if data.likelihood.has_sigma:
            # Signals hide by passing for noise. They find each other among the weak terms that the
            # horseshoe lets through.
            families = np.full_like(prior.families, HORSESHOE)
            lenient = lenient._replace(family=HORSESHOE, families=families)
        prior = lenient if self.searches else self.target
        self.plan = Plan(
            data, prior, first_tuning(data, prior, settings.cluster_strength), "single_site"
        )
        for k, chain in enumerate(self.chains):
            if starts is not None:
                chain.state = copy_state(starts[k])
                chain.state.values[SHIFT] *= self.target.learns_share
            elif self.searches:
                chain.state.values[SHIFT] = shift
            else:
                np.minimum(chain.state.log_scale, prior.log_b, out=chain.state.log_scale)
        if not data.likelihood.conjugate:
            points = [self._point(chain.state) for chain in self.chains]
            rows = fit_rows(data, points, with_response=False)
            self.plan = self.plan._replace(metric=metric_at(data, rows, cache=False), rows=rows)
        self.guests = Guests(pairs, self.plan) if pairs else None

    def run(self) -> None:
        """Spend about ``n_burnin`` sweeps on each chain, and more if the search needs them."""
        unit = max(1, self.settings.n_burnin // schedule.UNITS)
        if self.frequency.size == 0:
            self.plan = self.plan._replace(tuning=self.plan.tuning._replace(screen=math.inf))
            self._stage(self.settings.n_burnin + 2 * schedule.UNITS)
            return
        self.plan = with_first_move(self.plan)
        scan = sweep_cost(self.plan, 0.0)
        brief = min(unit, max(unit // 8, round(unit * schedule.DEAR_SCAN / scan)))
        if self.searches:
            rival = self._search(unit, brief)
            self.rival = rival if self.settings.b is None else None
        else:
            self._stage(2 * unit)
        self._adopt_target()
        self.searches = False

        proba = self.frequency.mean(axis=0)
        for step, length in enumerate(schedule.SETTLING_STAGES):
            for chain in self.chains:
                reclaim_rows(self.plan.data, chain.state)
            if step == 1:
                proba = np.maximum(proba, self._offer(find_joint_effects(*self.plan[:2])))
            if step:  # The paper's samplers are slow to settle, so they take over after this.
                proba, are_new = self._choose_pairs(proba)
                self._choose_move("collapsed", proba, survey=step == 1 or are_new)
            self._stage(int(length * (unit if step else brief)))
            proba = self._proba().mean(axis=0)
        self._hear_the_empty_model()
        self._choose_move(self.settings.sampler, proba, survey=True)
        self._stage(int(schedule.LAST_STAGE * unit))

    def run_briefly(self) -> None:
        """Only choose a move and settle, for a rough fit that starts from a similar one."""
        self.plan = with_first_move(self.plan)
        self._stage(first := self.settings.n_burnin // 3)
        proba = self._choose_pairs(self.frequency.mean(axis=0))[0]
        self._choose_move("collapsed", proba, survey=False)
        self._stage(self.settings.n_burnin - first)

    @property
    def n_included(self) -> float:
        """The mean number of included columns in the last stage."""
        return float(self.frequency.mean(axis=0) @ np.diff(self.plan.data.start))

    def _point(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        listed = np.flatnonzero(state.included[self.plan.data.term])
        return listed, state.coef[listed], state.values

    def _choose_pairs(self, proba: np.ndarray) -> tuple[np.ndarray, bool]:
        """Build the pairs that promise most. Return the new probabilities, and whether it did."""
        if not (self.guests and self.guests.has_more):
            return proba, False
        self.plan, terms = self.guests.choose_core(self.plan, self.chains, proba)
        held = np.array([chain.state.included for chain in self.chains])
        self.frequency = np.where(terms < 0, held, self.frequency[:, terms])
        return np.maximum(np.where(terms < 0, 0.0, proba[terms]), held.all(axis=0)), True

    def _stage(self, n_sweeps: int) -> None:
        """Run all chains, note how often each held each term, and fit the proposals to that."""
        data, n_sweeps = self.plan.data, max(n_sweeps, 2)
        for chain in self.chains:
            chain.history = History.empty(data, n_sweeps, max(1, n_sweeps // 16), n_batches=1)
        self.chains = self.workers.map(advance, self.chains, self.plan, n_sweeps)
        self.frequency = np.array([chain.history.time_in for chain in self.chains]) / n_sweeps
        self.plan = fit_scale_proposal(self.plan, join([c.history.draws() for c in self.chains]))
        if self.plan.metric is not None:
            self._fit_metric()

    def _fit_metric(self) -> None:
        """Fit the metric to the last stage, with a surrogate unless one has served poorly."""
        plan, histories = self.plan, [chain.history for chain in self.chains]
        if has_surrogate(plan) and plan.move == "add_drop_swap":
            kept = min(history.trace[:, KEPT].mean() for history in histories)
            self.is_far_from_normal |= kept < schedule.LEAST_KEPT
        is_tall = plan.data.y.size > schedule.SURROGATE_ROWS * (self.n_included + 10.0)
        points = [point for history in histories for point in history.last_points(6)]
        is_tuned = not self.searches
        rows = fit_rows(plan.data, points, is_tall and is_tuned and not self.is_far_from_normal)
        ridges = ridges_of([chain.state for chain in self.chains])
        cache = plan.move == "add_drop_swap" or rows.response.size > 0
        self.plan = plan._replace(metric=metric_at(plan.data, rows, cache, ridges), rows=rows)

    def _proba(self) -> np.ndarray:
        """Return each chain's estimate of the inclusion probabilities in the last stage."""
        sums = np.array([chain.history.proba_sum[0] for chain in self.chains])
        visits = np.array([chain.history.visits[0] for chain in self.chains])
        return np.where(visits > 0, sums / np.maximum(visits, 1.0), self.frequency)

    def _log_sigmas(self) -> np.ndarray:
        """Return each chain's mean log sigma in the last stage or, with no sigma, its like."""
        data, traces = self.plan.data, np.array([chain.history.trace for chain in self.chains])
        if data.likelihood.has_sigma:
            return np.log(traces[..., PARAMETERS]).mean(axis=1)
        return traces[..., FIT].mean(axis=1) / (2.0 * data.dof)

    def _adopt_target(self) -> None:
        """Move to the user's prior, and the proposal for the scales about half as far."""
        tuning, free = self.plan.tuning, free_mains(self.target)
        centre = tuning.centre + 0.5 * (self.target.log_b - self.plan.prior.log_b)
        self.plan = self.plan._replace(prior=self.target, tuning=tuning._replace(centre=centre))
        # Only the terms that last count, or the noise that the search let in would keep itself in.
        lasting = np.sum(self.frequency.mean(axis=0)[free] ** 2)
        shift = shift_for_size(self.target, (lasting + 1.0) * free.sum() / (free.sum() + 2.0))
        shift = min(shift, self.target.most_shift[MAIN])
        for chain in self.chains:
            chain.state.values[SHIFT] = shift if self.target.learns_share else 0.0

    def _search(self, unit: int, n_sweeps: int) -> Rival | None:
        """Run until the chains have settled on one fit, or the budget is spent.

        A chain that has not yet found a set of signals that hide each other keeps many terms
        passing through, and shares few lasting ones with the other chains.
        """
        data, prior = self.plan.data, self.plan.prior
        dof, free = data.dof, free_mains(prior)
        least, most = unit * np.array(schedule.SEARCH_UNITS)
        self._stage(done := n_sweeps)
        while True:
            before = self._log_sigmas()
            self._stage(length := max(n_sweeps, done // 2))
            done += length
            shared = self.frequency.mean(axis=0)[free]
            lasting, passing = shared @ shared, shared @ (1.0 - shared)
            after, few = self._log_sigmas(), schedule.PASSING_PER_ROW * dof
            steady = np.ptp([before, after]) < schedule.STEADY / math.sqrt(dof)
            bare = data.likelihood.has_sigma and after.min() > math.log(schedule.NOTHING_HIDDEN)
            settled = steady and (passing <= few or (bare and done >= 3 * unit))
            promising = lasting > schedule.PROMISING * passing
            affordable = schedule.SEARCH_BUDGET / sweep_cost(self.plan, self.n_included)
            if settled or done >= np.clip(affordable, least, most) * schedule.PATIENCE**promising:
                break
            if done >= 3 * unit:
                self._rescue_stragglers()
        if not (promising and data.likelihood.has_sigma):
            return None
        log_sigma = self._log_sigmas().mean()
        limit = log_sigma + schedule.RIVAL_MARGINS[bool(settled)] * schedule.DISTINCT
        b = equivalent_b(data, prior, search_shift(data, prior), math.exp(2.0 * log_sigma))
        return Rival(b, max(limit, math.log(schedule.POOR_FIT)))

    def _rescue_stragglers(self) -> None:
        """Move any chain that is decisively worse than the best, in fit and posterior, to it.

        With 16 signals in 100 x 500, often only some chains find them.
        """
        log_sigmas = self._log_sigmas()
        if np.ptp(log_sigmas) < schedule.DISTINCT:
            return
        scores = self._scores()
        best = int(np.argmax(scores))
        for k in np.flatnonzero(scores < scores[best] - schedule.DECISIVE):
            if log_sigmas[k] > log_sigmas[best] + schedule.DISTINCT:
                self.chains[k].state = copy_state(self.chains[best].state)

    def _offer(self, effects: JointEffects | None) -> np.ndarray:
        """Give joint effects to each chain that gains decisively, and to the first if any may.

        If they are in doubt, the chains then either mix or disagree. Returns the terms given.
        """
        plan, given = self.plan, np.zeros(self.frequency.shape[1])
        if effects is None:
            return given
        for k, chain in enumerate(self.chains):
            admit(plan.data, plan.prior, state := copy_state(chain.state), effects)
            gain = log_posterior(plan, state, state.included)
            gain -= log_posterior(plan, chain.state, chain.state.included)
            if gain > (schedule.DECISIVE if k else -schedule.DECISIVE):
                chain.state = with_best_coefs(plan.data, state)
                given[plan.data.term[effects.columns]] = 1.0
        return given

    def _hear_the_empty_model(self) -> None:
        """Restart one chain with no free term in, if that beats what the chains hold.

        Chains come down from a fuller model, and at a large b could otherwise all stay in it.
        """
        plan, chain = self.plan, self.chains[-1]
        if len(self.chains) == 1 or plan.prior.learns_share or not plan.data.likelihood.conjugate:
            return
        forced = np.isinf(plan.prior.log_odds)
        if log_posterior(plan, chain.state, forced) > self._scores().max() + schedule.DECISIVE:
            chain.state = state = copy_state(chain.state)
            state.included[:], state.values[VARIANCE] = forced, 1.0
            recount(plan.prior, state)

    def _scores(self) -> np.ndarray:
        """Score the terms that each chain held for most of the last stage."""
        return np.array(
            [
                log_posterior(self.plan, chain.state, chain.state.included & (frequency > 0.5))
                for chain, frequency in zip(self.chains, self.frequency, strict=True)
            ]
        )

    def _choose_move(self, sampler: str, proba: np.ndarray, survey: bool) -> None:
        """Choose and tune the moves. A survey also finds the stand-ins of the included terms."""
        if sampler != "collapsed":
            self.plan = with_joint_draws(self.plan, sampler, self.n_included)
        elif is_crowded(self.plan, proba):
            self.plan = with_joint_draws(self.plan, "single_site", self.n_included)
        elif survey or self.plan.move != "add_drop_swap":
            self.plan = with_lasting_anchors(self.plan, proba)
            dear = proba.size * step_cost(self.plan, self.n_included) > schedule.DEAR_SURVEY
            some = 1 if dear and np.ptp(self._log_sigmas()) < schedule.DISTINCT else None
            results = self.workers.map(_survey, self.chains[:some], for_survey(self.plan, proba))
            self.chains[:some] = [chain for chain, _ in results]
            surveyed = np.mean([values for _, values in results], axis=0)
            doubt = np.clip(0.5, np.minimum(surveyed, proba), np.maximum(surveyed, proba))
            self.plan = with_busy_pool(with_rates(self.plan, doubt))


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
