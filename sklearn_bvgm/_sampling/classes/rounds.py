"""One chain of all classes. A sweep of it is a round, in which each class has one of its own.

Given the others, class k is a logit against the rest with the offset ``-log sum_{l != k}
exp(eta_l)`` (Holmes and Held 2006). No class is a reference. Lists of chains and of plans have an
entry for each class, and last one for the union (see ``coupling``).
"""

import numpy as np
from scipy.special import logsumexp

from ..chain import Chain, block_length, thaw
from ..core.columns import columns_of, fitted_values
from ..core.structures import FIT, LEVEL, SHIFT, Data, Record, State
from ..core.variates import make_stream
from ..sweeps import Block, Plan, close_record, fallback, open_record, run_with_factor, sealed
from ..workers import Progress
from .coupling import begin_turn, end_round

_SAFE_EXPONENT = 600.0  # Within it, sums of exponentials lose nothing.


def predictor(data: Data, columns: np.ndarray, coefs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a class's linear predictor in each row, at one point."""
    return values[LEVEL] + fitted_values(data, columns, coefs) / data.roots


def with_offsets(data: Data, offsets: np.ndarray) -> Data:
    """Return a class's data with these offsets."""
    return data._replace(likelihood=data.likelihood._replace(offsets=offsets))


class Predictors:
    """The linear predictors of all classes, of shape (n_classes, n_rows)."""

    def __init__(self, datas: list[Data], eta: np.ndarray) -> None:
        self._labels = np.array([data.likelihood.signs > 0.0 for data in datas])
        # The rows of a class that is too light to take part are a sure no for all the others.
        self._weights = datas[0].likelihood.weights * self._labels.any(axis=0)
        self._base = np.where(self._labels.any(axis=0), 0.0, -1e100)
        self._own = self._labels.argmax(axis=0), np.arange(eta.shape[1])
        self._others = 1.0 - np.eye(len(eta))
        self.eta, self._exp = np.empty_like(eta), np.empty_like(eta)
        self.set(slice(None), eta)

    def set(self, classes: int | slice, eta: np.ndarray) -> None:
        """Replace some of them."""
        self.eta[classes] = eta
        np.exp(np.minimum(eta, 1.1 * _SAFE_EXPONENT), out=self._exp[classes])

    def _log_sum(self, mask: np.ndarray) -> np.ndarray:
        total = np.log(mask @ self._exp + 1e-300)
        if np.abs(total).max() < _SAFE_EXPONENT:
            return total
        return logsumexp(self.eta[mask > 0.0], axis=0)

    def offsets(self, k: int) -> np.ndarray:
        """Return what turns class k's predictor into its log odds against the rest."""
        return self._base - self._log_sum(self._others[k])

    def deviance(self) -> float:
        """Return minus twice the log likelihood."""
        return 2.0 * self._weights @ (self._log_sum(np.ones(len(self.eta))) - self.eta[self._own])


class _Rounds:
    """The states of one chain in a stack, and plans of its own that each turn rewrites."""

    def __init__(self, chains: list[Chain], plans: list[Plan]) -> None:
        self.stack = State(*map(np.array, zip(*(chain.state for chain in chains), strict=True)))
        for k, chain in enumerate(chains):
            chain.state = State(*(values[k] for values in self.stack))
        self.chains, self.union = chains[:-1], sealed(plans[-1])
        prior = plans[-1].prior
        self.log_odds, self.weights = np.array(prior.log_odds), np.array(prior.weights)
        self.offsets = np.zeros(self.union.data.y.size)
        prior = prior._replace(
            log_odds=self.log_odds, weights=self.weights, learns_share=False, toll=0.0
        )
        self.plans = [
            sealed(plan._replace(data=with_offsets(plan.data, self.offsets), prior=prior))
            for plan in plans[:-1]
        ]
        self.levels = self.stack.values[:-1, LEVEL]
        self.stack.values[:-1, SHIFT] = 0.0
        self.stream = make_stream(chains[-1].rng)
        self.predictors = Predictors(
            [plan.data for plan in self.plans],
            np.array([self._predictor(k) for k in range(len(self.plans))]),
        )

    def _predictor(self, k: int) -> np.ndarray:
        data, state = self.plans[k].data, self.chains[k].state
        columns = columns_of(data, state.included)
        return predictor(data, columns, state.coef[columns], state.values)

    def run(self, records: list[Record]) -> None:
        """Fill the records. The classes' entries of one round make a joint draw."""
        *own, union = records
        levels = np.empty((union.slot.size, len(own)))
        for sweep in range(union.slot.size):
            for k, record in enumerate(own):
                begin_turn(
                    self.union.prior, self.stack, k, self.log_odds, self.weights, union.proba_sum
                )
                self._turn(k, record._replace(slot=record.slot[: sweep + 1]), sweep)
            self.levels -= self.levels.sum() / self.levels.size
            levels[sweep] = self.levels
            self.stack.values[-1, FIT] = self.predictors.deviance()
            end_round(*self.union[:3], self.stack, union, sweep, self.stream)
            eta = self.predictors.eta  # All classes have moved alike.
            self.predictors.set(slice(None), eta + (self._predictor(0) - eta[0]))
        union.visits[:] = union.slot.size
        for record, level in zip(own, levels.T, strict=True):
            record.trace[:, LEVEL], record.trace[:, SHIFT] = level, union.trace[:, SHIFT]

    def _turn(self, k: int, record: Record, sweep: int) -> None:
        # A move may stretch the intercept, so its origin must not depend on where it stands.
        origin = (self.levels.sum() - self.levels[k]) / (self.levels.size - 1)
        np.add(self.predictors.offsets(k), origin, out=self.offsets)
        self.levels[k] -= origin
        chain = self.chains[k]
        while run_with_factor(self.plans[k], chain.state, self.stream, record, sweep) == sweep:
            self.plans[k], chain.history.overflowed = fallback(self.plans[k]), True
        self.levels[k] += origin
        self.predictors.set(k, self._predictor(k))


def advance_classes(
    chains: list[Chain], plans: list[Plan], n_sweeps: int, progress: Progress
) -> list[Chain]:
    """Run rounds in blocks and add them to the histories, which store the same sweeps."""
    for chain in chains:
        thaw(chain)
    rounds, history = _Rounds(chains, plans), chains[-1].history
    goal = history.done + n_sweeps
    while history.done < goal:
        longest = min(map(block_length, rounds.chains, rounds.plans)) // len(chains)
        size = min(goal - history.done, history.left_in_batch, max(1, longest))
        stored = np.arange(history.done, history.done + size) % history.thin == 0
        records = [open_record(chain.state, stored) for chain in chains]
        rounds.run(records)
        no_clusters = np.empty((stored.sum(), 0), dtype=np.int8)
        for chain, record in zip(chains, records, strict=True):
            chain.history.add(Block(close_record(record), no_clusters, False))
        progress.advance(size)
    return chains
