"""A block of sweeps of any sampler: the one place where Python calls the moves."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .core.columns import columns_of, is_all_pooled
from .core.factor import STEP, SWEEP, Factor, make_factor
from .core.predictor import make_predictor
from .core.residual import make_residual
from .core.structures import (
    MAIN,
    MINGLING,
    N_VALUES,
    Data,
    Metric,
    Prior,
    Record,
    State,
    Tuning,
    make_scratch,
    read_only,
)
from .core.variates import make_stream
from .moves.add_drop_swap import add_drop_swap_sweeps
from .moves.all_coefs import draw_jointly
from .moves.newton import newton_sweeps
from .moves.single_site import single_site_sweeps
from .paper.cluster import cluster_sweeps, make_cluster
from .paper.flips import paper_sweeps


class Plan(NamedTuple):
    """The posterior, and how to move through it."""

    data: Data
    prior: Prior
    tuning: Tuning
    move: str  # "add_drop_swap", "single_site", "metropolis", "gibbs" or "cluster"
    joint_every: int = 0  # sweeps between joint draws; 0 for none
    max_columns: float = math.inf  # the most that add-drop-swap is given room for
    metric: Metric | None = None  # Given one, the first two moves take their Newton form.
    rows: Any = None  # what the metric was made from
    is_sealed: bool = False


class Block(NamedTuple):
    """The record of some sweeps, with the stored draws cut to size."""

    record: Record
    overflowed: bool  # The model outgrew ``max_columns``, and single-site sweeps took over.


def sealed(plan: Plan) -> Plan:
    """Return the plan with all its arrays read-only, to be used here and not changed further."""
    return plan if plan.is_sealed else read_only(plan)._replace(is_sealed=True)


def fallback(plan: Plan) -> Plan:
    """Return the plan for a model that has outgrown add-drop-swap, whose cost is cubic."""
    return without_surrogate(plan)._replace(move="single_site", joint_every=16)


def has_surrogate(plan: Plan) -> bool:
    """Tell whether the Newton steps follow a frozen normal likelihood."""
    return plan.metric is not None and plan.metric.xty.size > 0


def without_surrogate(plan: Plan) -> Plan:
    """Return the plan in which each Newton step reads the rows."""
    metric = plan.metric
    return plan if metric is None else plan._replace(metric=metric._replace(xty=metric.xty[:0]))


def copy_state(state: State) -> State:
    """Return a state with arrays of its own."""
    return State(*(np.array(values) for values in state))


def recount(prior: Prior, state: State) -> None:
    """Bring in the parents of the included terms, and compute what ``flip`` keeps current."""
    parents = prior.parents[state.included].ravel()
    state.n_children[:] = np.bincount(parents[parents >= 0], minlength=state.included.size)
    state.included[state.n_children > 0] = True
    state.values[MINGLING] = prior.n_mingling @ state.included
    state.pull[:] = prior.outside
    if prior.weights.size:
        state.pull[:] += graph_of(prior) @ (2.0 * state.included - 1.0)


def free_mains(prior: Prior) -> np.ndarray:
    """Return a mask of the main terms that are not forced in."""
    return np.isfinite(prior.log_odds) & (prior.kind == MAIN)


def graph_of(prior: Prior) -> sparse.csr_array:
    """Return the undamped weights between the terms."""
    shape = (prior.log_odds.size,) * 2
    return sparse.csr_array((prior.weights, prior.neighbours, prior.edge_start), shape=shape)


def run_sweeps(
    plan: Plan,
    state: State,
    rng: np.random.Generator,
    stored: np.ndarray,
    *,
    survey: range = range(0),
) -> Block:
    """Run one sweep for each entry of the mask ``stored``, which says whose draw to store.

    Given terms to ``survey``, the add-drop-swap move weighs these instead of stepping. A caller
    with many short blocks saves time by passing a plan that is ``sealed``.
    """
    plan = sealed(plan)
    plan = plan._replace(data=_in_cheaper_form(plan, state))
    if survey or plan.move != "add_drop_swap":
        plan = without_surrogate(plan)
    record = open_record(state, stored, with_clusters=plan.move == "cluster")
    done, overflowed, stream = 0, False, make_stream(rng)
    if plan.move == "add_drop_swap":
        done = _run_with_factor(plan, state, stream, record, survey, 0)
        if overflowed := done < stored.size:
            plan = fallback(plan)
    if done < stored.size and plan.metric is not None:
        _run_with_factor(plan, state, stream, record, survey, done)
    elif done < stored.size:
        _run_with_residual(plan, state, rng, stream, record, done)
    if not survey:
        count_time_in(plan, record)
    return Block(close_record(record), overflowed)


def open_record(state: State, stored: np.ndarray, with_clusters: bool = False) -> Record:
    """Return room for one sweep for each entry of the mask ``stored``."""
    n_terms, n_columns, n_stored = state.included.size, state.coef.size, int(stored.sum())
    return Record(
        trace=np.empty((stored.size, N_VALUES)),
        proba_sum=np.zeros(n_terms),
        visits=np.zeros(n_terms),
        time_in=np.zeros(n_terms),
        coef_sum=np.zeros(n_columns),
        slot=np.where(stored, np.cumsum(stored) - 1, -1),
        ends=np.zeros(n_stored + 1, dtype=np.int64),
        columns=np.empty(n_stored * n_columns, dtype=np.int32),
        coefs=np.empty(n_stored * n_columns),
        log_scales=np.empty(n_stored * n_columns, dtype=np.float32),
        clusters=np.zeros((n_stored, n_terms * with_clusters), dtype=np.int8),
    )


def count_time_in(plan: Plan, record: Record) -> None:
    """Let their time in count for the terms that the moves do not weigh at every visit."""
    counted = (plan.prior.kind != MAIN) | (np.diff(plan.data.start) == 0) | has_surrogate(plan)
    record.proba_sum[counted], record.visits[counted] = record.time_in[counted], record.slot.size


def close_record(record: Record) -> Record:
    """Cut the stored draws to size."""
    used = record.ends[-1]
    return record._replace(
        columns=record.columns[:used].copy(),
        coefs=record.coefs[:used].copy(),
        log_scales=record.log_scales[:used].copy(),
    )


def _in_cheaper_form(plan: Plan, state: State) -> Data:
    """Keep the residual as products with the columns while few of them change it."""
    data = plan.data
    if plan.metric is not None or not is_all_pooled(data) or data.by_gram:
        return data
    return data._replace(by_gram=3 * int(state.included.sum()) < data.y.size)


def roomy_factor(n_included: int, width: int, n_columns: int) -> Factor:
    """Return a factor with room for the model to grow."""
    return make_factor(n_included + n_included // 2 + 2 * width + 8, n_columns)


def _run_with_factor(
    plan: Plan, state: State, stream: np.ndarray, record: Record, survey: range, done: int
) -> int:
    """Return the number of sweeps done, which falls short if the model grows too large."""
    data, metric, alone = plan.data, plan.metric, plan.move == "single_site"
    scratch = make_scratch(data, plan.prior, 1 if metric is None else 2)
    common, progress = (data, plan.prior, plan.tuning), (done, survey.start)
    origin = copy_state(state) if has_surrogate(plan) else state
    while (columns := columns_of(data, state.included)).size <= plan.max_columns or alone:
        factor = roomy_factor(0 if alone else columns.size, scratch.shape[1], data.xty.size)
        factor.counts[SWEEP], factor.counts[STEP] = progress
        if metric is None:
            finished = add_drop_swap_sweeps(
                *common, state, record, survey.stop, factor, scratch, stream
            )
        else:
            work = make_predictor(data, metric, state, factor)
            own = (*common, metric, state, origin, record, survey.stop, alone)
            finished = newton_sweeps(*own, factor, work, scratch, stream)
        if finished:
            return record.slot.size
        progress = factor.counts[SWEEP], factor.counts[STEP]
    return int(progress[0])


def _run_with_residual(
    plan: Plan,
    state: State,
    rng: np.random.Generator,
    stream: np.ndarray,
    record: Record,
    done: int,
) -> None:
    data, prior, tuning = plan.data, plan.prior, plan.tuning
    scratch = make_scratch(data, prior)
    n_sweeps = record.slot.size
    stride = plan.joint_every or n_sweeps
    for first in range(done, n_sweeps, stride):
        columns = columns_of(data, state.included)
        if plan.joint_every:
            scales = np.exp(state.log_scale[data.term[columns], data.component[columns]])
            draw_jointly(data, state, columns, scales, rng)
        residual = make_residual(data, state, columns)
        common = (state, record, first, min(first + stride, n_sweeps), residual, scratch, stream)
        if plan.move == "cluster":
            cluster_sweeps(data, prior, tuning, *common, make_cluster(data))
        elif plan.move == "single_site":
            single_site_sweeps(data, prior, tuning, *common)
        else:
            paper_sweeps(data, prior, plan.move == "gibbs", *common)
