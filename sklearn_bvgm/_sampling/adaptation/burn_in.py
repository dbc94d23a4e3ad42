"""Burn-in: find the posterior's main mode, settle b, and tune the moves. Then all is frozen.

The chains run in short stages and meet after each, so that they end with one b and one plan.
"""

import math
from typing import NamedTuple

import numpy as np

from ..chain import Chain, History, advance, copy_state, join
from ..core.columns import columns_of
from ..core.structures import Data, Prior, Settings, State
from ..cost import BLOCK_COST, step_cost, sweep_cost
from ..moves.hand_over import find_pairs
from ..sweeps import Plan, reset_pull, run_sweeps
from ..workers import Progress, Workers
from .modes import log_posterior
from .shrinkage import at_b, automatic_b, searching_b
from .tuning import (
    first_tuning,
    fit_scale_proposal,
    for_survey,
    is_crowded,
    with_busy_pool,
    with_joint_draws,
    with_lasting_anchors,
    with_rates,
    with_screen,
)

_SEARCH_BUDGET = 5e7  # per chain, in the units of ``sweep_cost``
_PATIENCE = 6  # how many times longer a search goes on if it shows signs of signal
_DECISIVE = 5.0  # the log posterior ratio at which one mode is given up for another
_POOR_FIT = 0.55  # sigma, as a share of the sd of y
_DISTINCT = 0.2  # fits whose log sigmas differ by this much are different modes


class Rival(NamedTuple):
    """A fuller fit that the search came across, to hold against the final one."""

    b: float
    log_sigma_limit: float  # A final fit above this has lost signal that the search saw.


def start_chain(data: Data, prior: Prior, rng: np.random.Generator) -> Chain:
    """Start from a random model, of random size, with a random noise level."""
    n_nodes, n_columns = data.start.size - 1, data.xty.size
    share = rng.uniform(0.0, 0.5) * min(1.0, min(data.dof, 200) / n_columns)
    state = State(
        included=(rng.random(n_nodes) < share) | np.isinf(prior.log_odds),
        coef=np.zeros(n_columns),
        log_scale=np.full((n_nodes, 2), prior.log_b),
        variance=rng.uniform(0.3, 1.0, size=1),
        pull=np.zeros(n_nodes),
    )
    reset_pull(prior, state)
    return Chain(state, rng, History.empty(data, 1, 1))


class BurnIn:
    """The chains and the plan while they still adapt to each other."""

    def __init__(
        self, data: Data, prior: Prior, settings: Settings, seeds: np.ndarray, workers: Workers
    ) -> None:
        self.settings, self.searching_b = settings, searching_b(data, prior)
        prior = at_b(prior, min(self.searching_b, settings.b or math.inf))
        tuning = first_tuning(data, prior, settings.cluster_strength)
        self.plan = Plan(data, prior, tuning, "single_site")
        self.chains = [start_chain(data, prior, np.random.default_rng(seed)) for seed in seeds]
        self.workers = workers
        self.frequency = np.zeros((len(seeds), data.start.size - 1))
        self.b_error = 0.0
        self.rival: Rival | None = None

    def run(self) -> None:
        """Spend about ``n_burnin`` sweeps on each chain, and more if the search needs them."""
        b, n_sweeps = self.settings.b, self.settings.n_burnin
        unit = max(1, n_sweeps // 12)
        rival = self._search(unit, extend=b is None or b > self.searching_b / 4)
        self.rival = rival if b is None else None

        proba = self.frequency.mean(axis=0)
        for step, length in enumerate((unit // 2, unit, unit, 4 * unit)):
            self._set_b(b or self._automatic_b(proba))
            if step:  # The paper's samplers are slow to settle b, so they take over after this.
                self._choose_move("collapsed", proba, survey=step == 1)
            self._stage(length)
            proba = self._proba().mean(axis=0)
        if b is None:
            each = np.log([self._automatic_b(p) for p in self._proba()])
            self.b_error = float(each.std() / math.sqrt(max(each.size - 1, 1)))
            self._set_b(self._automatic_b(proba))
        self._hear_the_empty_model()
        self._choose_move(self.settings.sampler, proba, survey=True)
        self._stage(n_sweeps - 9 * unit)

    @property
    def n_included(self) -> float:
        """The mean number of included columns in the last stage."""
        return float(self.frequency.mean(axis=0) @ np.diff(self.plan.data.start))

    def _stage(self, n_sweeps: int) -> None:
        """Run all chains, and note how often each held each node."""
        data, n_sweeps = self.plan.data, max(n_sweeps, 2)
        for chain in self.chains:
            chain.history = History.empty(data, n_sweeps, max(1, n_sweeps // 16), n_batches=1)
        self.chains = self.workers.map(advance, self.chains, self.plan, n_sweeps)
        draws = [chain.history.draws() for chain in self.chains]
        for row, stored in zip(self.frequency, draws, strict=True):
            counts = np.bincount(stored.columns, minlength=data.xty.size)
            row[:] = counts[data.start[:-1]] / stored.sweeps.size
        self.plan = fit_scale_proposal(self.plan, join(draws))

    def _proba(self) -> np.ndarray:
        """Return each chain's estimate of the inclusion probabilities in the last stage."""
        sums = np.array([chain.history.proba_sum[0] for chain in self.chains])
        visits = np.array([chain.history.visits[0] for chain in self.chains])
        return np.where(visits > 0, sums / np.maximum(visits, 1.0), self.frequency)

    def _log_sigmas(self) -> np.ndarray:
        """Return each chain's mean log sigma in the last stage."""
        return np.array([np.log(chain.history.trace[:, 0]).mean() for chain in self.chains])

    def _automatic_b(self, proba: np.ndarray) -> float:
        sigma = math.exp(self._log_sigmas().mean())
        return automatic_b(self.plan.data, self.plan.prior, proba, sigma)

    def _set_b(self, b: float) -> None:
        """Move to another b, and the proposal for the scales about half as far."""
        prior, tuning = at_b(self.plan.prior, b), self.plan.tuning
        centre = tuning.centre + 0.5 * (prior.log_b - self.plan.prior.log_b)
        self.plan = self.plan._replace(prior=prior, tuning=tuning._replace(centre=centre))

    def _search(self, n_sweeps: int, extend: bool) -> Rival | None:
        """Run until the chains have settled on one fit, or the budget is spent.

        A chain that has not yet found a set of signals that hide each other keeps many nodes
        passing through, and shares few lasting ones with the other chains.
        """
        self.plan = with_screen(self.plan)
        dof, free = self.plan.data.dof, np.isfinite(self.plan.prior.log_odds)
        self._stage(done := n_sweeps)
        while True:
            before = self._log_sigmas()
            self._stage(length := max(n_sweeps, done // 2))
            done += length
            shared = self.frequency.mean(axis=0)[free]
            lasting, passing = shared @ shared, shared @ (1.0 - shared)
            steady = np.ptp([before, self._log_sigmas()]) < 0.05 + 3.0 / math.sqrt(dof)
            settled = steady and passing <= max(0.7 * lasting, 0.085 * dof)
            promising = lasting > 0.33 * passing
            affordable = _SEARCH_BUDGET / sweep_cost(self.plan, self.n_included)
            budget = np.clip(affordable, 8 * n_sweeps, 60 * n_sweeps) * _PATIENCE**promising
            if settled or not extend or done >= budget:
                break
            if done >= 3 * n_sweeps:
                self._rescue_stragglers()
        limit = self._log_sigmas().mean() + (2.5 if settled else 1.25) * _DISTINCT
        # Noise also fits closely when features far outnumber rows, so a good fit has no rival.
        limit = max(limit, math.log(_POOR_FIT))
        return Rival(math.exp(self.plan.prior.log_b), limit) if promising else None

    def _rescue_stragglers(self) -> None:
        """Move any chain that is decisively worse than the best, in fit and posterior, to it."""
        log_sigmas = self._log_sigmas()
        if np.ptp(log_sigmas) < _DISTINCT:
            return
        scores = self._scores()
        best = int(np.argmax(scores))
        for k in np.flatnonzero(scores < scores[best] - _DECISIVE):
            if log_sigmas[k] > log_sigmas[best] + _DISTINCT:
                self.chains[k].state = copy_state(self.chains[best].state)

    def _hear_the_empty_model(self) -> None:
        """Restart one chain with no free node in, if that beats what the chains hold.

        Chains come down from a fuller model, and at a large b could otherwise all stay in it.
        """
        plan, state = self.plan, self.chains[-1].state
        forced = np.isinf(plan.prior.log_odds)
        empty = log_posterior(plan, state, forced)
        if len(self.chains) > 1 and empty > self._scores().max() + _DECISIVE:
            self.chains[-1].state = state = copy_state(state)
            state.included[:], state.variance[0] = forced, 1.0
            reset_pull(plan.prior, state)

    def _scores(self) -> np.ndarray:
        """Score the nodes that each chain held for most of the last stage."""
        return np.array(
            [
                log_posterior(self.plan, chain.state, chain.state.included & (frequency > 0.5))
                for chain, frequency in zip(self.chains, self.frequency, strict=True)
            ]
        )

    def _choose_move(self, sampler: str, proba: np.ndarray, survey: bool) -> None:
        """Choose and tune the moves. A survey also finds the stand-ins of the included nodes."""
        if sampler != "collapsed":
            self.plan = with_joint_draws(self.plan, sampler, self.n_included)
        elif is_crowded(self.plan, proba):
            self.plan = with_joint_draws(self.plan, "single_site", self.n_included)
            if survey:
                data = self.plan.data
                sizes = sum(np.abs(chain.history.coef_sum) for chain in self.chains)
                pairs = find_pairs(data, np.add.reduceat(sizes, data.start[:-1]))
                self.plan = self.plan._replace(tuning=self.plan.tuning._replace(pairs=pairs))
        elif survey or self.plan.move != "add_drop_swap":
            self.plan = with_lasting_anchors(self.plan, proba)
            results = self.workers.map(_survey, self.chains, for_survey(self.plan, proba))
            self.chains = [chain for chain, _ in results]
            surveyed = np.mean([values for _, values in results], axis=0)
            doubt = np.where(np.abs(surveyed - 0.5) < np.abs(proba - 0.5), surveyed, proba)
            self.plan = with_busy_pool(with_rates(self.plan, doubt))


def _survey(chain: Chain, plan: Plan, progress: Progress) -> tuple[Chain, np.ndarray]:
    """Weigh every node against the chain's model, in blocks so that Ctrl-C is heard."""
    chain.state = state = copy_state(chain.state)
    proba, one_sweep = np.zeros(state.included.size), np.zeros(1, dtype=bool)
    size = 1 + int(BLOCK_COST / step_cost(plan, columns_of(plan.data, state.included).size))
    for first in range(0, proba.size, size):
        nodes = range(first, min(first + size, proba.size))
        proba += run_sweeps(plan, state, chain.rng, one_sweep, survey=nodes).record.proba_sum
        progress.advance(0)
    return chain, proba
