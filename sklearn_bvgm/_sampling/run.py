"""A whole run: burn-in, the kept sweeps, and the decision whether they were enough."""

import math
from dataclasses import dataclass

import numpy as np

from .._diagnostics import effective_size, r_hat
from .adaptation.burn_in import BurnIn, Rival
from .adaptation.guests import ROUND, Guests, PairSource
from .adaptation.schedule import RETUNINGS
from .adaptation.tuning import with_busy_pool, with_rates
from .chain import N_BATCHES, Chain, History, advance
from .core.columns import columns_of
from .core.structures import FIT, LEVEL, MAIN, PARAMETERS, SIZE, Data, Prior, Settings, State
from .cost import sweep_cost
from .sweeps import Plan, fallback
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
_POLISHING_BUDGET, _DOUBT_BUDGET = 1e9, 8e9

# Beyond these, a run is in doubt.
MAX_R_HAT, MIN_EFFECTIVE_SIZE, MAX_ERROR, MAX_DISAGREEMENT = 1.05, 100, 0.03, 0.2
_CHILD_ALLOWANCE = 3.0  # multiplies the last two for curves and pairs, which are many and dear


@dataclass
class Run:
    """Chains that have burned in, and the frozen plan that they follow."""

    plan: Plan
    chains: list[Chain]
    n_included: float = 0.0  # columns, at the end of burn-in
    rival: Rival | None = None
    guests: Guests | None = None
    has_swapped: bool = False

    def advance(self, n_sweeps: int, workers: Workers) -> None:
        """Add sweeps to each chain's history."""
        hosts = [(run, run.guests) for run in self.layers if run.guests]
        length = ROUND if any(guests.has_more for _, guests in hosts) else n_sweeps
        for done in range(0, n_sweeps, length):
            for run, guests in hosts:
                run.plan = guests.invite(run.plan, run.chains)
            self._move(min(length, n_sweeps - done), workers)

    def _move(self, n_sweeps: int, workers: Workers) -> None:
        self.chains = workers.map(advance, self.chains, self.plan, n_sweeps)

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

    def verdict(self) -> "Verdict":
        """Judge the kept sweeps."""
        return judge(self)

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

    def retune(self, verdict: "Verdict") -> bool:
        """Set the rates anew if a doubtful term's is far too low. All so far is then burn-in."""
        plan = with_rates(self.plan, verdict.proba)
        is_starved = plan.tuning.rate > 3.0 * self.plan.tuning.rate
        if self.plan.move != "add_drop_swap" or not is_starved[verdict.doubtful_terms].any():
            return False
        self.plan = with_busy_pool(plan)
        return True

    def take_up_swaps(self, proba: np.ndarray) -> bool:
        """Change once from single-site sweeps to add-drop-swap, if the budget can bear that.

        It is dearer in a crowded model, but crosses between columns that add up to another.
        """
        if self.has_swapped or self.plan.move != "single_site" or not self.plan.prior.learns_share:
            return False
        self.has_swapped, plan = True, with_rates(self.plan, proba)
        if FIRST_DRAWS * len(self.chains) * sweep_cost(plan, self.n_included) > _DOUBT_BUDGET:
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


@dataclass
class Verdict:
    """The inclusion probabilities of the terms, and how far the run can be trusted."""

    proba: np.ndarray  # (n_terms,)
    error: np.ndarray  # (n_terms,) Monte Carlo standard errors
    roughness: float  # the largest of them by batches alone, which is far less noisy
    disagreement: np.ndarray  # (n_terms,) range over the chains
    r_hat: np.ndarray  # (3,) for the traces
    effective_size: np.ndarray  # (3,)
    rival_b: float | None  # where the search saw a much closer fit than the chains ended with
    allowance: np.ndarray | float = 1.0  # (n_terms,) multiplies the limits of the errors

    @property
    def excess(self) -> np.ndarray:
        """Each term's error over its limit."""
        return self.error / (MAX_ERROR * self.allowance)

    @property
    def doubtful_terms(self) -> np.ndarray:
        """A mask of the terms whose probability is in doubt."""
        return (self.excess > 1.0) | (self.disagreement > MAX_DISAGREEMENT * self.allowance)

    @property
    def doubtful_traces(self) -> np.ndarray:
        """A mask over the traces. A trace too short to judge is in doubt."""
        return ~((self.r_hat <= MAX_R_HAT) & (self.effective_size >= MIN_EFFECTIVE_SIZE))

    @property
    def unmixed(self) -> bool:
        """Whether there is a doubt that more sweeps could remove."""
        return bool(self.doubtful_terms.any() or self.doubtful_traces.any())

    @property
    def in_doubt(self) -> bool:
        """Whether the user should be warned."""
        return self.unmixed or self.rival_b is not None


def _ratio_error(sums: np.ndarray, visits: np.ndarray, proba: np.ndarray) -> np.ndarray:
    """Return the standard error of a ratio of totals, from its independent parts on axis 0."""
    n_parts = len(sums)
    squares = ((sums - proba * visits) ** 2).sum(axis=0) * n_parts / max(n_parts - 1, 1)
    return np.sqrt(squares) / np.maximum(visits.sum(axis=0), 1.0)


def watched(data: Data) -> list[int]:
    """Return the values that the diagnostics watch: the noise or else the intercept, size, fit."""
    return [PARAMETERS if data.likelihood.n_parameters else LEVEL, SIZE, FIT]


def judge(run: Run) -> Verdict:
    """Pool the chains' histories."""
    histories, rival = [chain.history for chain in run.chains], run.rival
    chain_sums = np.array([history.proba_sum.sum(axis=0) for history in histories])
    chain_visits = np.array([history.visits.sum(axis=0) for history in histories])
    proba = chain_sums.sum(axis=0) / np.maximum(chain_visits.sum(axis=0), 1.0)
    np.minimum(proba, 1.0, out=proba)  # Fractions of a sweep can add up to a little more.
    # A very short run may never visit a term. Forced terms are never visited.
    unvisited = chain_visits.sum(axis=0) == 0
    proba[unvisited] = np.mean([chain.state.included[unvisited] for chain in run.chains], axis=0)

    # Batches are too short for a chain that is stuck, and whole chains are too few otherwise.
    by_batches = _ratio_error(
        np.concatenate([history.proba_sum for history in histories]),
        np.concatenate([history.visits for history in histories]),
        proba,
    )
    by_chain = np.where(chain_visits > 0, chain_sums / np.maximum(chain_visits, 1.0), proba)
    traces = np.array([history.trace[:, watched(run.plan.data)] for history in histories])
    traces = traces.transpose(2, 0, 1)
    allowance = np.where(run.plan.prior.kind == MAIN, 1.0, _CHILD_ALLOWANCE)
    return Verdict(
        proba,
        np.maximum(by_batches, _ratio_error(chain_sums, chain_visits, proba)),
        float((by_batches / allowance).max(initial=0.0)),
        np.ptp(by_chain, axis=0),
        np.array([r_hat(trace) for trace in traces]),
        np.array([effective_size(trace) for trace in traces]),
        rival.b if rival and np.log(traces[0]).mean() > rival.log_sigma_limit else None,
        allowance,
    )


def prepare(
    data: Data,
    prior: Prior,
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
    starts: list[State] | None = None,
    pairs: PairSource | None = None,
) -> Run:
    """Burn in one chain for each seed, from ``starts`` if there are any."""
    burn_in = BurnIn(data, prior, settings, seeds, workers, starts, pairs)
    burn_in.run()
    return Run(burn_in.plan, burn_in.chains, burn_in.n_included, burn_in.rival, burn_in.guests)


def sample(run: Run, n_draws: int | None, workers: Workers) -> Verdict:
    """Run the kept sweeps. With ``n_draws=None``, as many as the diagnostics ask for."""
    n_more, retunings = n_draws or FIRST_DRAWS, set(RETUNINGS)
    run.open_histories(n_more)
    while True:
        workers.progress.expect(n_more * len(run.chains))
        run.advance(n_more, workers)
        if run.fall_back_if_overflowed():
            return sample(run, n_draws, workers)
        verdict = run.verdict()
        n_more = run.chains[0].history.length
        if n_draws:
            return verdict
        if not _worth_doubling(run, verdict, n_more):
            if verdict.doubtful_terms.any() and run.take_up_swaps(verdict.proba):
                return sample(run, None, workers)  # All sweeps so far count as burn-in.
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
        # A doubt that the whole budget is far from removing is better reported at once.
        growth = max(
            verdict.excess.max(initial=0.0) ** 2,
            MIN_EFFECTIVE_SIZE / verdict.effective_size.min(),
        )
        budget = max(_DOUBT_BUDGET, 4 * cost * FIRST_DRAWS / n_draws)
        return bool(cost * max(2.0, growth / 2) <= budget)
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
