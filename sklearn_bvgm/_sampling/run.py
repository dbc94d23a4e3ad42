"""Chains with one plan: their stages of burn-in, their kept sweeps, and how many are enough."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from .adaptation import schedule
from .adaptation.candidates import CandidatePairs
from .adaptation.curvature import WorkingModel, metric_at, ridges_of, with_products
from .adaptation.tuning import (
    fit_scale_proposal,
    with_cache_of_busy_columns,
    with_likeness,
    with_rates,
)
from .chain import N_BATCHES, ROUND, Chain, History, Point, advance, join
from .companion import Exchange, advance_with_companion, make_exchange
from .core.columns import columns_of
from .core.crosstabs import with_shear
from .core.structures import ACCEPTED, Settings, State, read_only
from .cost import sweep_cost
from .sweeps import Plan, fallback, has_surrogate
from .verdict import MAX_ERROR, MIN_EFFECTIVE_SIZE, BurnInNotes, Verdict, judge
from .workers import Workers

# What stored draws may take up over all chains, beyond a least number per chain.
MAX_STORED_ENTRIES = 10**6
MIN_STORED_DRAWS = 50
_MAX_STORED_DRAWS = 20_000
_MAX_CLUSTER_BYTES = 5 * 10**7

# n_draws="auto" starts with FIRST_DRAWS and doubles them. It aims at a smaller error while it has
# spent little, and goes on longer to remove a doubt. Costs are in the units of ``sweep_cost``.
FIRST_DRAWS = 256
MOST_DRAWS = 64 * FIRST_DRAWS
_COSTS, _WANTED_ERRORS = (1.5e7, 3e7, 7e7), (0.005, 0.01, 0.02)
_WANTED_EFFECTIVE_SIZE = 200
_POLISHING_BUDGET, _DOUBT_BUDGET = 1e9, 2e10
# With nothing to select, the intervals of the effects are the whole answer. Their ends need more
# draws than a mean does.
_DRAWS_FOR_EFFECTS, _EFFECTS_BUDGET = 4 * FIRST_DRAWS, 1e10


class BaseRun(ABC):
    """What ``sample`` asks of a run, whether it has one predictor or several."""

    @property
    @abstractmethod
    def layers(self) -> list["Run"]:
        """The runs whose chains move together: one for each predictor, then any that they share."""

    @property
    @abstractmethod
    def lead(self) -> "Run":
        """The layer whose terms the verdict is about."""

    @abstractmethod
    def move(self, n_sweeps: int, workers: Workers) -> None:
        """Run sweeps without redrawing the candidate pairs."""

    @abstractmethod
    def cost(self) -> float:
        """Return the cost of one sweep of one chain."""

    @abstractmethod
    def thinning(self, n_draws: int) -> int:
        """Return the smallest power of two that keeps the stored draws within bounds."""

    @abstractmethod
    def verdict(self) -> Verdict:
        """Judge the kept sweeps."""

    @abstractmethod
    def retune(self, verdict: Verdict) -> bool:
        """Set the rates anew if a doubtful term's is far too low. All so far is then burn-in."""

    @abstractmethod
    def fall_back_if_overflowed(self) -> bool:
        """Change the plan if a chain has outgrown it, and tell whether sampling must start over.

        Such a chain has left for a far fuller model, so what all did until now was still burn-in.
        """

    def open_stage(self, n_sweeps: int) -> None:
        """Forget the past, and expect a stage of burn-in."""
        thin = max(1, n_sweeps // 16)
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_sweeps, thin, n_batches=1)

    def open_histories(self, n_draws: int, keep_draws: bool = True) -> None:
        """Forget burn-in, and expect this many kept sweeps of each chain."""
        thin = self.thinning(n_draws) if keep_draws else n_draws
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_draws, thin)

    def advance(self, n_sweeps: int, workers: Workers) -> None:
        """Add sweeps to each chain's history, in rounds if the candidate pairs are redrawn."""
        with_pairs = [(run, run.pairs) for run in self.layers if run.pairs]
        length = ROUND if any(pairs.has_more for _, pairs in with_pairs) else n_sweeps
        for done in range(0, n_sweeps, length):
            for run, pairs in with_pairs:
                run.plan = pairs.redraw(run.plan, run.chains)
            self.move(min(length, n_sweeps - done), workers)

    def by_chain(self) -> list[list[Chain]]:
        """Return the layers of each chain."""
        return [list(own) for own in zip(*(run.chains for run in self.layers), strict=True)]

    def adopt(self, by_chain: list[list[Chain]]) -> None:
        """Take back the chains, which may have been to another process."""
        for run, own in zip(self.layers, zip(*by_chain, strict=True), strict=True):
            run.chains = list(own)


@dataclass
class Run(BaseRun):
    """The chains of one predictor, and the plan that they follow. Kept sweeps never change it."""

    plan: Plan
    chains: list[Chain]
    n_included: float = 0.0  # columns, in the last stage of burn-in
    notes: BurnInNotes = field(default_factory=BurnInNotes)
    pairs: CandidatePairs | None = None
    is_near_normal: bool = True  # until a surrogate has served poorly
    may_exchange: bool = True  # until a companion has served poorly
    exchange: Exchange | None = None  # with the chains' companions, in the last sweeps

    @property
    def layers(self) -> list["Run"]:
        return [self]

    @property
    def lead(self) -> "Run":
        return self

    def time_in(self) -> np.ndarray:
        """Return the share of its sweeps for which each chain held each term."""
        return np.array([chain.history.time_in / chain.history.done for chain in self.chains])

    def proba(self) -> np.ndarray:
        """Return the mean of the chains' inclusion probabilities in the last stage."""
        sums = np.array([chain.history.proba_sum[0] for chain in self.chains])
        visits = np.array([chain.history.visits[0] for chain in self.chains])
        return np.where(visits > 0, sums / np.maximum(visits, 1.0), self.time_in()).mean(axis=0)

    def last_points(self) -> list[Point]:
        """Return some recent draws of each chain."""
        return [point for chain in self.chains for point in chain.history.last_points(5)]

    def last_states(self) -> list[State]:
        """Return where the chains stand, as starts for another run of the same problem."""
        states = [chain.state for chain in self.chains]
        return [self.pairs.without_pairs(state) for state in states] if self.pairs else states

    def learn(self, working: WorkingModel | None) -> None:
        """Fit the proposals to the last stage, and the Newton moves' metric to a working model.

        If that has a response and many rows, it becomes a surrogate, for as long as one serves.
        """
        plan, histories = self.plan, [chain.history for chain in self.chains]
        self.n_included = float(self.time_in().mean(axis=0) @ np.diff(plan.data.start))
        self.plan = fit_scale_proposal(plan, join([history.draws() for history in histories]))
        ridges = ridges_of([chain.state for chain in self.chains])
        if working is None:
            self.plan = self.plan._replace(data=with_shear(plan.data, ridges))
            return
        if has_surrogate(plan) and plan.move == "add_drop_swap":
            accepted = min(history.trace.values[:, ACCEPTED].mean() for history in histories)
            if self.exchange is None:
                self.is_near_normal &= accepted >= schedule.LEAST_ACCEPTED
            else:
                self.may_exchange = accepted >= schedule.LEAST_SWAPPED
        is_tall = plan.data.y.size > schedule.SURROGATE_ROWS * (self.n_included + 10.0)
        if not (is_tall and self.is_near_normal):
            working = working.without_response()
        cache = plan.move == "add_drop_swap" or working.response.size > 0
        if working.response.size and not working.products.size and self._suits_companions():
            working = with_products(plan.data, working, np.full(plan.data.xty.size, -1))
        metric = metric_at(plan.data, working, cache, ridges)
        self.plan = self.plan._replace(metric=metric, working=working)

    def move(self, n_sweeps: int, workers: Workers) -> None:
        if self.exchange is None or self.exchange.plan is not self.plan:
            self._renew_exchange()
        if self.exchange is None:
            self.chains = workers.map(advance, self.chains, read_only(self.plan), n_sweeps)
        else:
            self.chains = workers.map(advance_with_companion, self.chains, self.exchange, n_sweeps)

    def _suits_companions(self) -> bool:
        """Tell whether the rows are dear to read, and the design stays as it is."""
        plan = self.plan
        if not self.may_exchange or plan.data.likelihood.traits.stand_in is None:
            return False
        if plan.move != "add_drop_swap" or (self.pairs and self.pairs.has_more):
            return False
        return sweep_cost(plan, self.n_included) > schedule.DEAR_NEWTON_SWEEP

    def _renew_exchange(self) -> None:
        """Give the chains new companions for the present plan, or none."""
        self.exchange = None
        for chain in self.chains:
            chain.companion = None
        has_products = has_surrogate(self.plan) and self.plan.working.products.size > 0
        if has_products and self._suits_companions():
            self.exchange = make_exchange(self.plan, [chain.state for chain in self.chains])

    def cost(self) -> float:
        return self.exchange.cost if self.exchange else sweep_cost(self.plan, self.n_included)

    def thinning(self, n_draws: int) -> int:
        n_levels = self.plan.data.term.size - self.plan.data.xty.size
        room = min(_MAX_STORED_DRAWS, MAX_STORED_ENTRIES / (self.n_included + n_levels + 1.0))
        if self.plan.move == "cluster":
            room = min(room, _MAX_CLUSTER_BYTES / self.plan.prior.log_odds.size)
        per_chain = max(room / len(self.chains), 2 * MIN_STORED_DRAWS)
        return 2 ** max(0, math.ceil(math.log2(n_draws / per_chain)))

    def verdict(self) -> Verdict:
        return judge(self.plan, self.chains, self.notes)

    def retune(self, verdict: Verdict) -> bool:
        plan = with_rates(self.plan, verdict.proba)
        is_too_rare = plan.tuning.rate > 3.0 * self.plan.tuning.rate
        if self.plan.move != "add_drop_swap" or not is_too_rare[verdict.doubtful_terms].any():
            return False
        self.plan = with_cache_of_busy_columns(plan)
        self.learn_likeness(verdict.proba)
        return True

    def learn_likeness(self, proba: np.ndarray) -> None:
        """Add the moves among terms that are alike, given each term's probability."""
        is_settled = self.pairs.is_settled if self.pairs else np.ones(proba.size, dtype=bool)
        self.plan = with_likeness(self.plan, proba, is_settled)

    def fall_back_if_overflowed(self) -> bool:
        if not any(chain.history.overflowed for chain in self.chains):
            return False
        self.plan = fallback(self.plan)
        self.n_included = max(
            columns_of(self.plan.data, chain.state.included).size for chain in self.chains
        )
        return True


def sample(run: BaseRun, n_draws: int | None, workers: Workers) -> Verdict:
    """Run the kept sweeps. With ``n_draws=None``, as many as the diagnostics ask for."""
    n_more, retunings = n_draws or FIRST_DRAWS, set(schedule.RETUNINGS)
    run.open_histories(n_more)
    while True:
        workers.progress.expect(n_more * len(run.lead.chains))
        run.advance(n_more, workers)
        if run.fall_back_if_overflowed():
            return sample(run, n_draws, workers)
        verdict = run.verdict()
        n_more = run.lead.chains[0].history.length
        judged = verdict.with_others
        if n_draws or not any(_worth_doubling(run, own, n_more, len(judged)) for own in judged):
            return verdict
        batch_error = max(own.batch_error for own in judged)
        if n_more in retunings and batch_error > MAX_ERROR and run.retune(verdict):
            retunings.remove(n_more)
            run.open_histories(n_more)
            continue
        for layer in run.layers:
            for chain in layer.chains:
                chain.history.double(run.thinning(2 * n_more))


def _worth_doubling(run: BaseRun, verdict: Verdict, n_draws: int, n_judged: int) -> bool:
    """Tell whether as many sweeps again would remove a doubt, or are cheap and make it sharper.

    Each of the predictors that are judged brings a budget of its own for doubts.
    """
    if n_draws >= MOST_DRAWS:
        return False
    cost, prior = n_draws * len(run.lead.chains) * run.cost(), run.lead.plan.prior
    if verdict.unmixed:
        # A doubt that the whole budget is far from removing is better reported at once. A short
        # run overstates the growth that it needs, as its first sweeps are still settling.
        growth = max(
            verdict.excess.max(initial=0.0) ** 2,
            MIN_EFFECTIVE_SIZE / verdict.effective_size.min(),
        )
        budget = max(n_judged * _DOUBT_BUDGET, 4 * cost * FIRST_DRAWS / n_draws)
        return bool(cost * max(2.0, growth / 4) <= budget)
    if prior.n_free == 0 and prior.kind.size > 0 and n_draws < _DRAWS_FOR_EFFECTS:
        return 2 * cost <= _EFFECTS_BUDGET
    wanted_error = np.interp(cost, _COSTS, _WANTED_ERRORS)
    fewest = verdict.effective_size[[0, 2]].min()  # The terms' errors speak for the model's size.
    is_rough = verdict.batch_error > wanted_error or fewest < _WANTED_EFFECTIVE_SIZE
    return bool(is_rough) and 2 * cost <= _POLISHING_BUDGET


def memory_needs(
    settings: Settings, n_chains: int, n_terms: int, n_columns: int
) -> dict[str, float]:
    """Return the bytes that a run needs, keyed by the advice that lowers them."""
    # The diagnostics hold about a dozen copies of one trace, and judging copies the batches.
    per_sweep, per_term = 8 * 40, 8 * 6 * N_BATCHES
    return {
        "Lower n_draws or n_chains": n_chains * (settings.n_draws or MOST_DRAWS) * per_sweep,
        "Lower n_burnin": n_chains * settings.n_burnin * 8 * 6,
        "Lower n_chains": n_chains * (n_terms * per_term + n_columns * 8 * 8 + 10**4),
    }
