"""Chains with one plan: their stages of burn-in, their kept sweeps, and how many are enough."""

import math
from dataclasses import dataclass

import numpy as np

from .adaptation import schedule
from .adaptation.curvature import Point, Rows, metric_at, ridges_of
from .adaptation.guests import ROUND, Guests
from .adaptation.tuning import fit_scale_proposal, with_busy_pool, with_rates
from .chain import N_BATCHES, Chain, History, advance, join
from .core.columns import columns_of
from .core.structures import KEPT, Settings, State, read_only
from .cost import sweep_cost
from .sweeps import Plan, fallback, has_surrogate
from .verdict import MAX_ERROR, MIN_EFFECTIVE_SIZE, Rival, Verdict, judge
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


@dataclass
class Run:
    """Chains and the plan that they follow. It is frozen once sweeps are kept."""

    plan: Plan
    chains: list[Chain]
    n_included: float = 0.0  # columns, in the last stage of burn-in
    rival: Rival | None = None
    guests: Guests | None = None
    is_near_normal: bool = True  # until a surrogate has served poorly

    def open_stage(self, n_sweeps: int) -> None:
        """Forget the past, and expect a stage of burn-in."""
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_sweeps, max(1, n_sweeps // 16), 1)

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

    def learn(self, rows: Rows | None) -> None:
        """Fit the proposals to the last stage, and the Newton moves' metric to these rows.

        If they have a response and are many, it makes a surrogate, for as long as that serves.
        """
        plan, histories = self.plan, [chain.history for chain in self.chains]
        self.n_included = float(self.time_in().mean(axis=0) @ np.diff(plan.data.start))
        self.plan = fit_scale_proposal(plan, join([history.draws() for history in histories]))
        if rows is None:
            return
        if has_surrogate(plan) and plan.move == "add_drop_swap":
            kept = min(history.trace[:, KEPT].mean() for history in histories)
            self.is_near_normal &= kept >= schedule.LEAST_KEPT
        is_tall = plan.data.y.size > schedule.SURROGATE_ROWS * (self.n_included + 10.0)
        if not (is_tall and self.is_near_normal):
            rows = rows._replace(response=np.empty(0))
        cache = plan.move == "add_drop_swap" or rows.response.size > 0
        metric = metric_at(plan.data, rows, cache, ridges_of([c.state for c in self.chains]))
        self.plan = self.plan._replace(metric=metric, rows=rows)

    def advance(self, n_sweeps: int, workers: Workers) -> None:
        """Add sweeps to each chain's history."""
        hosts = [(run, run.guests) for run in self.layers if run.guests]
        length = ROUND if any(guests.has_more for _, guests in hosts) else n_sweeps
        for done in range(0, n_sweeps, length):
            for run, guests in hosts:
                run.plan = guests.invite(run.plan, run.chains)
            self.move(min(length, n_sweeps - done), workers)

    def move(self, n_sweeps: int, workers: Workers) -> None:
        """Do so with the pairs that are built now."""
        self.chains = workers.map(advance, self.chains, read_only(self.plan), n_sweeps)

    def last_states(self) -> list[State]:
        """Return where the chains stand, as starts for another run of the same problem."""
        states = [chain.state for chain in self.chains]
        return [self.guests.without_pairs(s) for s in states] if self.guests else states

    def cost(self) -> float:
        """Return the price of one sweep of one chain."""
        return sweep_cost(self.plan, self.n_included)

    @property
    def layers(self) -> list["Run"]:
        """The runs that move as one: itself, after those of its classes if it has any."""
        return [self]

    def by_chain(self) -> list[list[Chain]]:
        """Return the layers of each chain."""
        return [list(own) for own in zip(*(run.chains for run in self.layers), strict=True)]

    def adopt(self, by_chain: list[list[Chain]]) -> None:
        """Take back the chains, which may have been to another process."""
        for run, own in zip(self.layers, zip(*by_chain, strict=True), strict=True):
            run.chains = list(own)

    def verdict(self) -> Verdict:
        """Judge the kept sweeps."""
        return judge(self.plan, self.chains, self.rival)

    def thinning(self, n_draws: int) -> int:
        """Return the smallest power of two that keeps the stored draws within bounds."""
        n_levels = self.plan.data.term.size - self.plan.data.xty.size
        room = min(_MAX_STORED_DRAWS, MAX_STORED_ENTRIES / (self.n_included + n_levels + 1.0))
        if self.plan.move == "cluster":
            room = min(room, _MAX_CLUSTER_BYTES / self.plan.prior.log_odds.size)
        per_chain = max(room / len(self.chains), 2 * MIN_STORED_DRAWS)
        return 2 ** max(0, math.ceil(math.log2(n_draws / per_chain)))

    def open_histories(self, n_draws: int, keep_draws: bool = True) -> None:
        """Forget burn-in, and expect this many kept sweeps of each chain."""
        thin = self.thinning(n_draws) if keep_draws else n_draws
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_draws, thin)

    def retune(self, verdict: Verdict) -> bool:
        """Set the rates anew if a doubtful term's is far too low. All so far is then burn-in."""
        plan = with_rates(self.plan, verdict.proba)
        is_starved = plan.tuning.rate > 3.0 * self.plan.tuning.rate
        if self.plan.move != "add_drop_swap" or not is_starved[verdict.doubtful_terms].any():
            return False
        self.plan = with_busy_pool(plan)
        return True

    def fall_back_if_overflowed(self) -> bool:
        """Change the plan if a chain has outgrown it, and tell whether sampling must start over.

        Such a chain has left for a far fuller model, so what all did until now was still burn-in.
        """
        if not any(chain.history.overflowed for chain in self.chains):
            return False
        self.plan = fallback(self.plan)
        self.n_included = max(
            columns_of(self.plan.data, chain.state.included).size for chain in self.chains
        )
        return True


def sample(run: Run, n_draws: int | None, workers: Workers) -> Verdict:
    """Run the kept sweeps. With ``n_draws=None``, as many as the diagnostics ask for."""
    n_more, retunings = n_draws or FIRST_DRAWS, set(schedule.RETUNINGS)
    run.open_histories(n_more)
    while True:
        workers.progress.expect(n_more * len(run.chains))
        run.advance(n_more, workers)
        if run.fall_back_if_overflowed():
            return sample(run, n_draws, workers)
        verdict = run.verdict()
        n_more = run.chains[0].history.length
        if n_draws or not _worth_doubling(run, verdict, n_more):
            return verdict
        if n_more in retunings and verdict.roughness > MAX_ERROR and run.retune(verdict):
            retunings.remove(n_more)
            run.open_histories(n_more)
            continue
        for layer in run.layers:
            for chain in layer.chains:
                chain.history.double(run.thinning(2 * n_more))


def _worth_doubling(run: Run, verdict: Verdict, n_draws: int) -> bool:
    if n_draws >= MOST_DRAWS:
        return False
    cost = n_draws * len(run.chains) * run.cost()
    if verdict.unmixed:
        # A doubt that the whole budget is far from removing is better reported at once. A short
        # run overstates the growth that it needs, as its first sweeps are still settling.
        growth = max(
            verdict.excess.max(initial=0.0) ** 2,
            MIN_EFFECTIVE_SIZE / verdict.effective_size.min(),
        )
        budget = max(_DOUBT_BUDGET, 4 * cost * FIRST_DRAWS / n_draws)
        return bool(cost * max(2.0, growth / 4) <= budget)
    if run.plan.prior.n_free == 0 < run.plan.prior.kind.size and n_draws < _DRAWS_FOR_EFFECTS:
        return 2 * cost <= _EFFECTS_BUDGET
    wanted = np.interp(cost, _COSTS, _WANTED_ERRORS)
    fewest = verdict.effective_size[[0, 2]].min()  # The errors speak for the size.
    rough = verdict.roughness > wanted or fewest < _WANTED_EFFECTIVE_SIZE
    return bool(rough) and 2 * cost <= _POLISHING_BUDGET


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
