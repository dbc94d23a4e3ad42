"""One chain of all classes. Its sweep is a *round*, in which each class has a sweep of its own.

Lists of chains and of plans have an entry for each class, and last one for the union.
"""

from collections.abc import Callable

import numpy as np

from ..chain import Chain, next_block, thaw
from ..core.columns import columns_of, products_with
from ..core.factor import STEP, SWEEP
from ..core.jit import bound
from ..core.predictor import FITTED, make_predictor
from ..core.structures import FIT, LEVEL, SHIFT, Record, State, make_scratch
from ..core.variates import make_stream
from ..cost import sweep_cost
from ..moves.newton import newton_sweeps
from ..sweeps import (
    Block,
    Plan,
    close_record,
    copy_state,
    count_time_in,
    fallback,
    open_record,
    recount,
    roomy_factor,
    sealed,
)
from ..workers import Progress
from .predictors import Predictors, make_predictors, read_fit, with_offsets, write_offsets
from .shifts import shift_terms
from .union import pass_turn, record_union


class _Class:
    """A class's chain, with a plan of its own whose prior and offsets each turn rewrites.

    Its work space lasts from turn to turn, since making it takes longer than a small sweep.
    """

    def __init__(
        self, k: int, chain: Chain, plan: Plan, predictors: Predictors, stream: np.ndarray
    ) -> None:
        data, self.k, self.chain, self.stream = plan.data, k, chain, stream
        self.log_odds, self.weights = np.array(plan.prior.log_odds), np.array(plan.prior.weights)
        self.offsets, self.predictors = np.zeros(data.y.size), predictors
        prior = plan.prior._replace(
            log_odds=self.log_odds, weights=self.weights, learns_share=False, toll=0.0
        )
        assert plan.metric is not None
        self._bare_xty = plan.metric.xty if plan.move == "add_drop_swap" else np.empty(0)
        self._xty, self._origin = np.array(self._bare_xty), copy_state(chain.state)
        metric = plan.metric._replace(xty=self._xty)
        data, self._weights = with_offsets(data, self.offsets), metric.weights * data.roots
        self._pivot = self._weights * data.roots * data.likelihood.intercept / data.total
        self.plan = sealed(plan._replace(data=data, prior=prior, metric=metric))
        self._write = bound(write_offsets, self.plan.data.likelihood, predictors, k, self.offsets)

    def open(self, record: Record) -> None:
        """Make the work space for a block of sweeps, or anew for a model that has outgrown it."""
        data, state, history = self.plan.data, self.chain.state, self.chain.history
        size = columns_of(data, state.included).size
        history.overflowed |= self.plan.move == "add_drop_swap" and size > self.plan.max_columns
        self.plan = plan = fallback(self.plan) if history.overflowed else self.plan
        alone, scratch = plan.move == "single_site", make_scratch(data, plan.prior, 2)
        factor = roomy_factor(0 if alone else size, scratch.shape[1], data.xty.size)
        assert plan.metric is not None
        work = make_predictor(data, plan.metric, state, factor)
        self.record, self.counts, self.fitted = record, factor.counts, work.rows[FITTED]
        self._before = (data, plan.prior, plan.tuning, plan.metric, state, self._origin)
        self._after = (0, alone, factor, work, scratch, self.stream)
        self._sweep: Callable[..., bool] = bound(newton_sweeps, *self._before, record, *self._after)
        own = (state.values, work.rows, self.predictors, self.k)
        self._fit = (data.likelihood, data.levels, data.total, *own)
        self._read = bound(read_fit, *self._fit)
        self.publish()

    def publish(self) -> None:
        """Let the other classes see its predictor."""
        self._read(*self._fit)

    def deviance(self) -> float:
        """Return that of all classes."""
        return self._write(self.plan.data.likelihood, self.predictors, -1, self.offsets)

    def sweep(self, sweep: int) -> None:
        """Run one sweep given the other classes, and write it into the record."""
        self._write(self.plan.data.likelihood, self.predictors, self.k, self.offsets)
        # A move may stretch the intercept, so its origin must not depend on where it stands. The
        # best one centres the offsets of the rows that are in doubt.
        values, origin = self.chain.state.values, self._pivot.dot(self.offsets)
        self.offsets -= origin
        values[LEVEL] += origin
        if self._xty.size:  # A surrogate's response is that of the log odds, less the offsets.
            taken = products_with(self.plan.data, self._weights * self.offsets)
            np.subtract(self._bare_xty, taken, out=self._xty)
        until = self.record._replace(slot=self.record.slot[: sweep + 1])
        while not self._sweep(*self._before, until, *self._after):
            step = self.counts[STEP]
            self.open(self.record)
            self.counts[SWEEP] = sweep
            self.counts[STEP] = 0 if self.chain.history.overflowed else step
        values[LEVEL] -= origin
        self.publish()


def _stack(chains: list[Chain]) -> State:
    """Return the states in one stack, padded to the longest, and give the chains views of it."""
    stack = []
    for own in zip(*(chain.state for chain in chains), strict=True):
        stack.append(np.zeros((len(own), max(map(len, own)), *own[0].shape[1:]), own[0].dtype))
        for row, values in zip(stack[-1], own, strict=True):
            row[: len(values)] = values
    for k, chain in enumerate(chains):
        chain.state = State(*(s[k, : len(own)] for s, own in zip(stack, chain.state, strict=True)))
    return State(*stack)


def _run_block(
    classes: list[_Class], plan: Plan, stack: State, union: State, record: Record
) -> None:
    """Fill the union's record and the classes' own. Their entries of one round are a joint draw."""
    data, prior, stream, first = plan.data, plan.prior, classes[0].stream, classes[0]
    levels, change = stack.values[:-1, LEVEL], np.zeros(first.fitted.size)
    at = np.arange(data.term.size)  # Each class's pairs lie between the columns and the levels.
    places = at + np.outer(
        [c.chain.state.coef.size - at.size for c in classes], at >= data.xty.size
    )
    turns = [
        (prior, stack, union, k, own.log_odds, own.weights, record.proba_sum)
        for k, own in enumerate(classes)
    ]
    ending = (data, prior, stack, union, record)
    shifting = (data, first.plan.prior, first.plan.tuning, stack, places, change, stream)
    begin, end = bound(pass_turn, *turns[0]), bound(record_union, *ending, 0, stream)
    shift = bound(shift_terms, *shifting)

    for sweep in range(record.slot.size):
        for k, own in enumerate(classes):
            begin(*turns[k])
            own.sweep(sweep)
        union.values[FIT] = first.deviance()
        end(*ending, sweep, stream)
        change.fill(0.0)
        shift(*shifting)
        levels -= sum(levels.tolist()) / levels.size
        for own, level in zip(classes, levels.tolist(), strict=True):
            own.fitted += change
            own.record.trace[sweep, LEVEL] = level
            own.publish()
    record.visits[:] = record.slot.size
    for own in classes:
        own.record.trace[:, SHIFT] = record.trace[:, SHIFT]
        count_time_in(own.plan, own.record)


def advance_classes(
    chains: list[Chain], plans: list[Plan], n_sweeps: int, progress: Progress
) -> list[Chain]:
    """Run rounds in blocks and add them to the histories, which store the same sweeps."""
    for chain in chains:
        thaw(chain)
    union, stack, stream = chains[-1], _stack(chains), make_stream(chains[-1].rng)
    predictors = make_predictors([plan.data for plan in plans[:-1]])
    classes = [_Class(k, chains[k], plans[k], predictors, stream) for k in range(len(chains) - 1)]
    stack.values[:-1, SHIFT] = 0.0  # The share is in the log odds that each turn writes.
    goal = union.history.done + n_sweeps
    while union.history.done < goal:
        sizes = (columns_of(own.plan.data, own.chain.state.included).size for own in classes)
        cost = sum(map(sweep_cost, (own.plan for own in classes), sizes))
        stored = next_block(union.history, goal, cost)
        records = [open_record(chain.state, stored) for chain in chains]
        for own, record in zip(classes, records, strict=False):
            own.open(record)
        _run_block(classes, sealed(plans[-1]), stack, union.state, records[-1])
        for chain, record in zip(chains, records, strict=True):
            chain.history.add(Block(close_record(record), False))
        progress.advance(stored.size)
    for chain, plan in zip(chains[:-1], plans, strict=False):  # so that it can start another run
        chain.state.values[SHIFT] = union.state.values[SHIFT]
        recount(plan.prior, chain.state)
    return chains
