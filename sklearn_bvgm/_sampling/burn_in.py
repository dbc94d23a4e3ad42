"""Burn-in: find the posterior's main mode, settle b, and tune the moves. Then all is frozen.

The chains run in short stages and meet after each, so that they end with one b and one plan.
"""

import math

import numpy as np

from .chain import Chain, History, advance, copy_state
from .columns import columns_of, gram
from .cost import sweep_cost
from .hand_over import find_pairs
from .shrinkage import at_b, automatic_b, searching_b
from .structures import JITTER, Data, Prior, State
from .sweeps import Plan, graph_of, node_of_column, reset_pull, run_sweeps
from .tuning import (
    first_tuning,
    fit_scale_proposal,
    for_survey,
    is_crowded,
    with_busy_pool,
    with_joint_draws,
    with_rates,
    with_screen,
)
from .workers import Progress, Workers

_SEARCH_BUDGET = 1e8  # per chain, in the units of ``sweep_cost``
_DECISIVE = 5.0  # the log posterior ratio at which one mode is given up for another
_MAX_SCORED_COLUMNS = 1000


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

    def __init__(self, plan: Plan, chains: list[Chain], workers: Workers) -> None:
        self.plan, self.chains, self.workers = plan, chains, workers
        self.frequency = np.zeros((len(chains), plan.data.start.size - 1))
        self.b_error = 0.0

    def stage(self, n_sweeps: int) -> None:
        """Run all chains, and note how often each held each node."""
        data, n_sweeps = self.plan.data, max(n_sweeps, 2)
        for chain in self.chains:
            chain.history = History.empty(data, n_sweeps, max(1, n_sweeps // 16), n_batches=1)
        self.chains = self.workers.map(advance, self.chains, self.plan, n_sweeps)
        for row, chain in zip(self.frequency, self.chains, strict=True):
            coefs = chain.history.draws()[0]
            counts = np.bincount(coefs.indices, minlength=data.xty.size)
            row[:] = counts[data.start[:-1]] / coefs.shape[0]
        self.plan = fit_scale_proposal(self.plan, [chain.history for chain in self.chains])

    def proba(self) -> np.ndarray:
        """Return each chain's estimate of the inclusion probabilities in the last stage."""
        sums = np.array([chain.history.proba_sum[0] for chain in self.chains])
        visits = np.array([chain.history.visits[0] for chain in self.chains])
        return np.where(visits > 0, sums / np.maximum(visits, 1.0), self.frequency)

    def log_sigmas(self) -> np.ndarray:
        """Return each chain's mean log sigma in the last stage."""
        return np.array([np.log(chain.history.trace[:, 0]).mean() for chain in self.chains])

    def n_included(self) -> float:
        """Return the mean number of included columns in the last stage."""
        return float(self.frequency.mean(axis=0) @ np.diff(self.plan.data.start))

    def set_b(self, b: float) -> None:
        """Move to another b, and the proposal for the scales about half as far."""
        prior, tuning = at_b(self.plan.prior, b), self.plan.tuning
        centre = tuning.centre + 0.5 * (prior.log_b - self.plan.prior.log_b)
        self.plan = self.plan._replace(prior=prior, tuning=tuning._replace(centre=centre))

    def search(self, n_sweeps: int, extend: bool) -> None:
        """Run until the chains have settled on one fit, or the budget is spent.

        A chain that has not yet found a set of signals that hide each other keeps many nodes
        passing through, and shares few of them with the other chains.
        """
        self.plan = with_screen(self.plan)
        dof = self.plan.data.dof
        self.stage(n_sweeps)
        done = n_sweeps
        while True:
            before = self.log_sigmas()
            self.stage(length := max(n_sweeps, done // 2))
            done += length
            shared = self.frequency.mean(axis=0)
            lasting, passing = shared @ shared, shared @ (1.0 - shared)
            steady = np.ptp([before, self.log_sigmas()]) < 0.05 + 3.0 / math.sqrt(dof)
            if steady and passing <= max(0.7 * lasting, 0.085 * dof):
                return
            if done >= 3 * n_sweeps:
                self.rescue_stragglers()
            affordable = _SEARCH_BUDGET / sweep_cost(self.plan, self.n_included())
            if not extend or done >= np.clip(affordable, 8 * n_sweeps, 100 * n_sweeps):
                return

    def rescue_stragglers(self) -> None:
        """Move any chain that is decisively worse than the best, in fit and posterior, to it."""
        log_sigmas = self.log_sigmas()
        if np.ptp(log_sigmas) < 0.2:
            return
        scores = self._scores()
        best = int(np.argmax(scores))
        for k in np.flatnonzero(scores < scores[best] - _DECISIVE):
            if log_sigmas[k] > log_sigmas[best] + 0.2:
                self.chains[k].state = copy_state(self.chains[best].state)
                self.frequency[k] = self.frequency[best]

    def hear_the_empty_model(self) -> None:
        """Restart one chain with no free node in, if that beats what the chains hold.

        Chains come down from a fuller model, and at a large b could otherwise all stay in it.
        """
        plan, state = self.plan, self.chains[-1].state
        forced = np.isinf(plan.prior.log_odds)
        if len(self.chains) > 1 and _score(plan, state, forced) > self._scores().max() + _DECISIVE:
            state.included[:], state.variance[0] = forced, 1.0
            reset_pull(plan.prior, state)

    def _scores(self) -> np.ndarray:
        pairs = zip(self.chains, self.frequency, strict=True)
        return np.array(
            [_score(self.plan, c.state, c.state.included & (f > 0.5)) for c, f in pairs]
        )

    def choose_move(self, sampler: str, proba: np.ndarray, survey: bool) -> None:
        """Choose and tune the moves. A survey also finds the stand-ins of the included nodes."""
        if sampler != "collapsed":
            self.plan = with_joint_draws(self.plan, sampler, self.n_included())
        elif is_crowded(self.plan, proba):
            self.plan = with_joint_draws(self.plan, "single_site", self.n_included())
            if survey:
                data = self.plan.data
                sizes = sum(np.abs(chain.history.coef_sum) for chain in self.chains)
                pairs = find_pairs(data, np.add.reduceat(sizes, data.start[:-1]))
                self.plan = self.plan._replace(tuning=self.plan.tuning._replace(pairs=pairs))
        elif survey:
            results = self.workers.map(_survey, self.chains, for_survey(self.plan, proba))
            self.chains = [chain for chain, _ in results]
            surveyed = np.mean([values for _, values in results], axis=0)
            doubt = np.where(np.abs(surveyed - 0.5) < np.abs(proba - 0.5), surveyed, proba)
            self.plan = with_busy_pool(with_rates(self.plan, doubt))


def _survey(chain: Chain, plan: Plan, progress: Progress) -> tuple[Chain, np.ndarray]:
    chain.state = copy_state(chain.state)
    record = run_sweeps(plan, chain.state, chain.rng, np.zeros(1, dtype=bool), survey=True).record
    progress.advance(1)
    return chain, record.proba_sum


def _score(plan: Plan, state: State, nodes: np.ndarray) -> float:
    """Return the log posterior of a set of nodes, roughly: at the state's ratios of scales."""
    data, prior = plan.data, plan.prior
    columns = columns_of(data, nodes)
    if columns.size > _MAX_SCORED_COLUMNS:
        return math.inf
    log_scales = state.log_scale[node_of_column(data)[columns], data.component[columns]]
    ridge = state.variance[0] * np.exp(-2.0 * log_scales)
    precision = gram(data, columns) + np.diag(ridge + 100 * JITTER)
    explained = data.xty[columns] @ np.linalg.solve(precision, data.xty[columns])
    rss = max(data.yty - explained, JITTER * data.yty)
    score = np.log(ridge).sum() - np.linalg.slogdet(precision)[1] - data.dof * math.log(rss)
    spins = 2.0 * nodes - 1.0
    graph = 0.5 * spins @ (prior.outside + 0.5 * (graph_of(prior) @ spins))
    free = nodes & np.isfinite(prior.log_odds)
    return float(0.5 * score + prior.log_odds[free].sum() + prior.damping * graph)


def burn_in(
    data: Data,
    prior: Prior,
    b: float | None,
    sampler: str,
    cluster_strength: float,
    n_sweeps: int,
    rngs: list[np.random.Generator],
    workers: Workers,
) -> BurnIn:
    """Burn in one chain for each generator. ``b=None`` asks for the automatic b."""
    start_b = min(searching_b(data, prior), b or math.inf)
    prior = at_b(prior, start_b)
    plan = Plan(data, prior, first_tuning(data, prior, cluster_strength), "single_site")
    run = BurnIn(plan, [start_chain(data, prior, rng) for rng in rngs], workers)
    unit = max(1, n_sweeps // 12)

    run.search(unit, extend=b is None or b > start_b / 4)

    proba = run.frequency.mean(axis=0)
    for step in range(4):
        run.set_b(b or automatic_b(data, run.plan.prior, proba))
        # The paper's samplers take over only once b is frozen: they are slow to settle it.
        run.choose_move("collapsed", proba, survey=step in (1, 3)) if step else None
        run.stage(unit * (1, 1, 1, 4)[step] // (1 if step else 2))
        proba = run.proba().mean(axis=0)
    if b is None:
        each = np.log([automatic_b(data, run.plan.prior, values) for values in run.proba()])
        run.b_error = float(each.std(ddof=1) / math.sqrt(each.size)) if each.size > 1 else 0.0
        run.set_b(automatic_b(data, run.plan.prior, proba))
    run.hear_the_empty_model()
    run.choose_move(sampler, proba, survey=True)
    run.stage(n_sweeps - 9 * unit)
    return run
