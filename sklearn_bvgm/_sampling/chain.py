"""One chain: its state, its random stream, and the history of its kept sweeps."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .core.columns import columns_of
from .core.structures import INTERCEPT, VARIANCE, Data, State, Trace
from .cost import BLOCK_COST, sweep_cost
from .states import copy_state
from .sweeps import Block, Plan, fallback, read_only_plan, run_sweeps, trade_copies
from .workers import Progress

_COST_BETWEEN_TRADES, _SWEEPS_BETWEEN_TRADES = 5e6, (8, 16)  # the least and the most
N_BATCHES = 8  # per chain, for Monte Carlo errors
ROUND = 256  # the sweeps between two draws of the candidate pairs
_BLOCK_ENTRIES = 2**20  # the most coefficients that one block's buffers must have room for


class Draws(NamedTuple):
    """Stored draws, each a run of entries: one entry for each included column."""

    sweeps: np.ndarray  # (n_stored,)
    sizes: np.ndarray  # (n_stored,)
    columns: np.ndarray  # (n_entries,)
    coefs: np.ndarray  # (n_entries,)
    log_scales: np.ndarray  # (n_entries,)
    clusters: np.ndarray  # (n_stored, n_terms) for the cluster sampler, else (n_stored, 0)


def join(parts: list[Draws]) -> Draws:
    """Return the draws one after another."""
    return Draws(*map(np.concatenate, zip(*parts, strict=True)))


def join_traces(parts: list[Trace]) -> Trace:
    """Return the traces one after another."""
    return Trace(*map(np.concatenate, zip(*parts, strict=True)))


class Point(NamedTuple):
    """As much of one draw as the likelihood depends on."""

    listed: np.ndarray  # the positions of the included coefficients
    coefs: np.ndarray
    values: np.ndarray  # ``State.values``
    parameters: np.ndarray

    @classmethod
    def of(cls, data: Data, state: State) -> "Point":
        """Return where a chain stands."""
        listed = np.flatnonzero(state.included[data.term])
        return cls(listed, state.coef[listed], state.values, state.parameters)

    @property
    def intercept(self) -> float:
        """The intercept."""
        return self.values[INTERCEPT]

    @property
    def variance(self) -> float:
        """The variance of the normal likelihood that is, or approximates, the true one."""
        return self.values[VARIANCE]


@dataclass
class History:
    """What ``length`` sweeps leave behind. Only every ``thin``-th draw is stored."""

    length: int
    thin: int
    proba_sum: np.ndarray  # (n_batches, n_terms)
    visits: np.ndarray  # (n_batches, n_terms)
    time_in: np.ndarray  # (n_terms,)
    coef_sum: np.ndarray  # (n_coefs,)
    done: int = 0
    overflowed: bool = False
    traces: list[Trace] = field(default_factory=list)
    stored: list[Draws] = field(default_factory=list)

    @classmethod
    def empty(cls, data: Data, length: int, thin: int, n_batches: int = N_BATCHES) -> "History":
        """Return a history that expects ``length`` sweeps."""
        n_batches, n_terms = min(n_batches, length), data.start.size - 1
        return cls(
            length,
            thin,
            proba_sum=np.zeros((n_batches, n_terms)),
            visits=np.zeros((n_batches, n_terms)),
            time_in=np.zeros(n_terms),
            coef_sum=np.zeros(data.term.size),
        )

    @property
    def batch(self) -> int:
        """The batch that the next sweep belongs to."""
        return self.done * len(self.visits) // self.length

    @property
    def batch_ends(self) -> np.ndarray:
        """The number of sweeps at which each batch is full."""
        return -(-np.arange(1, len(self.visits) + 1) * self.length // len(self.visits))

    @property
    def trace(self) -> Trace:
        """What was recorded at the end of each sweep."""
        return join_traces(self.traces)

    def add(self, block: Block) -> None:
        """Append a block of sweeps that lies within one batch."""
        record = block.record
        self.proba_sum[self.batch] += record.proba_sum
        self.visits[self.batch] += record.visits
        self.time_in += record.time_in
        self.coef_sum += record.coef_sum
        self.traces.append(record.trace)
        sweeps = self.done + np.flatnonzero(record.slot >= 0)
        if sweeps.size:
            draws = (np.diff(record.ends), record.columns, record.coefs, record.log_scales)
            self.stored.append(Draws(sweeps, *draws, record.clusters))
        self.done += record.slot.size
        self.overflowed |= block.overflowed

    def double(self, thin: int) -> None:
        """Expect as many sweeps again: merge neighbouring batches, and thin the stored draws."""
        self.length *= 2
        for sums in (self.proba_sum, self.visits):
            half = len(sums) // 2
            sums[:half] = sums[0::2] + sums[1::2]
            sums[half:] = 0.0
        if thin != self.thin:
            self.thin = thin
            old = self.draws()
            kept = old.sweeps % thin == 0
            entries = np.repeat(kept, old.sizes)
            masks = (kept, kept, entries, entries, entries, kept)
            self.stored = [Draws(*(part[mask] for part, mask in zip(old, masks, strict=True)))]

    def last_points(self, count: int) -> list[Point]:
        """Return some stored draws, spread evenly over the later half."""
        draws, trace = self.draws(), self.trace
        ends, last = np.cumsum(draws.sizes), draws.sweeps.size - 1
        points = []
        for k in np.unique(np.linspace(last, (last + 1) // 2, count).astype(int)):
            entries, sweep = slice(ends[k] - draws.sizes[k], ends[k]), draws.sweeps[k]
            listed, coefs = draws.columns[entries], draws.coefs[entries]
            points.append(Point(listed, coefs, trace.values[sweep], trace.parameters[sweep]))
        return points

    def draws(self) -> Draws:
        """Return all the stored draws."""
        return join(self.stored)


@dataclass
class Chain:
    """A chain. It holds only arrays and a generator, so it can travel to another process."""

    state: State
    rng: np.random.Generator
    history: History
    companion: State | None = None  # see the module of that name


def make_writable(chain: Chain) -> None:
    """Copy what sweeps write to: joblib hands large arrays to other processes as read-only maps."""
    chain.state = copy_state(chain.state)
    for name in ("proba_sum", "visits", "time_in", "coef_sum"):
        setattr(chain.history, name, np.array(getattr(chain.history, name)))


def next_block(history: History, goal: int, cost: float) -> np.ndarray:
    """Return a mask of the sweeps of the next block that store a draw, given the cost of one.

    Block lengths come from a count of operations, never from a clock, so that they repeat.
    """
    longest = min(BLOCK_COST / cost, history.thin * _BLOCK_ENTRIES / (history.coef_sum.size + 1))
    end = min(goal, int(history.batch_ends[history.batch]), history.done + max(1, int(longest)))
    return np.arange(history.done, end) % history.thin == 0


def advance(chain: Chain, plan: Plan, n_sweeps: int, progress: Progress) -> Chain:
    """Run sweeps in blocks and add them to the chain's history."""
    make_writable(chain)
    history, plan = chain.history, read_only_plan(plan)
    goal = history.done + n_sweeps
    while history.done < goal:
        plan = fallback(plan) if history.overflowed else plan
        cost = sweep_cost(plan, columns_of(plan.data, chain.state.included).size)
        stored = next_block(history, goal, cost)
        if plan.trades:
            stored = stored[: int(np.clip(_COST_BETWEEN_TRADES / cost, *_SWEEPS_BETWEEN_TRADES))]
            trade_copies(plan, chain.state, chain.rng)
        history.add(run_sweeps(plan, chain.state, chain.rng, stored))
        progress.advance(stored.size)
    return chain
