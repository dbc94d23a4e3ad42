"""One chain: its state, its random stream, and the history of its kept sweeps."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .columns import columns_of
from .cost import sweep_cost
from .structures import Data, State
from .sweeps import Block, Plan, run_sweeps
from .workers import Progress

N_BATCHES = 8  # per chain, for Monte Carlo errors
_BLOCK_COST = 1e8  # about 0.1 s, after which Python gets to look for Ctrl-C
_BLOCK_ENTRIES = 2**20  # the most coefficients that one block's buffers must have room for


@dataclass
class History:
    """What ``length`` sweeps leave behind. Only every ``thin``-th draw is stored."""

    length: int
    thin: int
    proba_sum: np.ndarray  # (n_batches, n_nodes)
    visits: np.ndarray  # (n_batches, n_nodes)
    coef_sum: np.ndarray  # (n_columns,)
    done: int = 0
    traces: list[np.ndarray] = field(default_factory=list)
    # Per block: the sweep of each stored draw, the draws' row ends, columns, coefficients and
    # log scales, and their clusters.
    stored: list[tuple] = field(default_factory=list)

    @classmethod
    def empty(cls, data: Data, length: int, thin: int, n_batches: int = N_BATCHES) -> "History":
        """Return a history that expects ``length`` sweeps."""
        shape = (min(n_batches, length), data.start.size - 1)
        return cls(length, thin, np.zeros(shape), np.zeros(shape), np.zeros(data.xty.size))

    @property
    def batch(self) -> int:
        """The batch that the next sweep belongs to."""
        return self.done * len(self.visits) // self.length

    @property
    def left_in_batch(self) -> int:
        """The number of sweeps until the batch is full."""
        return -(-(self.batch + 1) * self.length // len(self.visits)) - self.done

    @property
    def trace(self) -> np.ndarray:
        """Sigma, model size and residual sum of squares, of shape (done, 3)."""
        return np.concatenate(self.traces)

    def add(self, block: Block) -> None:
        """Append a block of sweeps that lies within one batch."""
        record = block.record
        self.proba_sum[self.batch] += record.proba_sum
        self.visits[self.batch] += record.visits
        self.coef_sum += record.coef_sum
        self.traces.append(record.trace)
        sweeps = self.done + np.flatnonzero(record.slot >= 0)
        if sweeps.size:
            draws = (np.diff(record.ends), record.columns, record.coefs, record.log_scales)
            self.stored.append((sweeps, *draws, block.clusters))
        self.done += record.slot.size

    def double(self, thin: int) -> None:
        """Expect as many sweeps again: merge neighbouring batches, and thin the stored draws."""
        self.length *= 2
        for sums in (self.proba_sum, self.visits):
            half = len(sums) // 2
            sums[:half] = sums[0::2] + sums[1::2]
            sums[half:] = 0.0
        if thin != self.thin:
            self.thin = thin
            sweeps, sizes, *entries, clusters = self._joined()
            kept = sweeps % thin == 0
            entries = [values[np.repeat(kept, sizes)] for values in entries]
            clusters = None if clusters is None else clusters[kept]
            self.stored = [(sweeps[kept], sizes[kept], *entries, clusters)]

    def _joined(self) -> list:
        parts = zip(*self.stored, strict=True)
        return [None if part[0] is None else np.concatenate(part) for part in parts]

    def draws(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray | None]:
        """Return the stored coefficients, the log scale of each entry, and the clusters."""
        sweeps, sizes, columns, coefs, log_scales, clusters = self._joined()
        ends = np.append(0, np.cumsum(sizes))
        shape = (sweeps.size, self.coef_sum.size)
        return sparse.csr_array((coefs, columns, ends), shape=shape), log_scales, clusters


@dataclass
class Chain:
    """A chain. It holds only arrays and a generator, so it can travel to another process."""

    state: State
    rng: np.random.Generator
    history: History


def copy_state(state: State) -> State:
    """Return a state with arrays of its own."""
    return State(*(np.array(values) for values in state))


def advance(chain: Chain, plan: Plan, n_sweeps: int, progress: Progress) -> Chain:
    """Run sweeps in blocks and add them to the chain's history.

    Block lengths come from a count of operations, never from a clock, so that they repeat.
    """
    history, data = chain.history, plan.data
    # joblib hands large arrays to other processes as read-only maps.
    chain.state = copy_state(chain.state)
    for name in ("proba_sum", "visits", "coef_sum"):
        setattr(history, name, np.array(getattr(history, name)))
    goal = history.done + n_sweeps
    while history.done < goal:
        cost = sweep_cost(plan, columns_of(data, chain.state.included).size)
        longest = min(_BLOCK_COST / cost, history.thin * _BLOCK_ENTRIES / data.xty.size)
        size = min(goal - history.done, history.left_in_batch, max(1, int(longest)))
        stored = np.arange(history.done, history.done + size) % history.thin == 0
        history.add(run_sweeps(plan, chain.state, chain.rng, stored))
        progress.advance(size)
    return chain
