"""A block of sweeps of any sampler: the one place where Python calls the moves."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .core.columns import columns_of
from .core.factor import N_COLUMNS, STEP, SWEEP, Factor, make_factor
from .core.residual import make_residual
from .core.structures import Data, Prior, Record, State, Tuning, make_scratch, read_only
from .moves.add_drop_swap import add_drop_swap_sweeps
from .moves.cluster import Cluster, cluster_sweeps, make_cluster
from .moves.hand_over import hand_over
from .moves.joint import draw_jointly
from .moves.paper import paper_sweeps
from .moves.single_site import single_site_sweeps


class Plan(NamedTuple):
    """The posterior, and how to move through it."""

    data: Data
    prior: Prior
    tuning: Tuning
    move: str  # "add_drop_swap", "single_site", "metropolis", "gibbs" or "cluster"
    joint_every: int = 0  # sweeps between joint draws and hand-overs; 0 for none
    max_columns: float = math.inf  # the most that add-drop-swap is given room for


class Block(NamedTuple):
    """The record of some sweeps, with the stored draws cut to size."""

    record: Record
    clusters: np.ndarray  # (n_stored, n_nodes) for the cluster sampler, else (n_stored, 0)
    overflowed: bool  # The model outgrew ``max_columns``, and single-site sweeps took over.


def fallback(plan: Plan) -> Plan:
    """Return the plan for a model that has outgrown add-drop-swap, whose cost is cubic."""
    return plan._replace(move="single_site", joint_every=16)


def reset_pull(prior: Prior, state: State) -> None:
    """Compute each node's pull from the indicators."""
    state.pull[:] = prior.outside
    if prior.weights.size:
        state.pull[:] += graph_of(prior) @ (2.0 * state.included - 1.0)


def graph_of(prior: Prior) -> sparse.csr_array:
    """Return the undamped weights between the nodes."""
    shape = (prior.log_odds.size,) * 2
    return sparse.csr_array((prior.weights, prior.neighbours, prior.edge_start), shape=shape)


def node_of_column(data: Data) -> np.ndarray:
    """Return each column's node."""
    return np.repeat(np.arange(data.start.size - 1), np.diff(data.start))


def run_sweeps(
    plan: Plan,
    state: State,
    rng: np.random.Generator,
    stored: np.ndarray,
    *,
    survey: range = range(0),
) -> Block:
    """Run one sweep for each entry of the mask ``stored``, which says whose draw to store.

    Given nodes to ``survey``, the add-drop-swap move weighs these instead of stepping.
    """
    plan = plan._replace(
        data=read_only(plan.data), prior=read_only(plan.prior), tuning=read_only(plan.tuning)
    )
    n_nodes, n_columns, n_stored = state.included.size, state.coef.size, int(stored.sum())
    record = Record(
        trace=np.empty((stored.size, 3)),
        proba_sum=np.zeros(n_nodes),
        visits=np.zeros(n_nodes),
        coef_sum=np.zeros(n_columns),
        slot=np.where(stored, np.cumsum(stored) - 1, -1),
        ends=np.zeros(n_stored + 1, dtype=np.int64),
        columns=np.empty(n_stored * n_columns, dtype=np.int32),
        coefs=np.empty(n_stored * n_columns),
        log_scales=np.empty(n_stored * n_columns, dtype=np.float32),
    )
    cluster = make_cluster(plan.data, n_stored) if plan.move == "cluster" else None
    done, overflowed = 0, False
    if plan.move == "add_drop_swap":
        done = _run_collapsed(plan, state, rng, record, survey)
        if overflowed := done < stored.size:
            plan = fallback(plan)
    if done < stored.size:
        _run_with_residual(plan, state, rng, record, cluster, done)
    used = record.ends[-1]
    record = record._replace(
        columns=record.columns[:used].copy(),
        coefs=record.coefs[:used].copy(),
        log_scales=record.log_scales[:used].copy(),
    )
    clusters = cluster.history if cluster else np.empty((n_stored, 0), dtype=np.int8)
    return Block(record, clusters, overflowed)


def _roomy_factor(n_included: int, width: int, n_columns: int) -> Factor:
    return make_factor(n_included + n_included // 2 + 2 * width + 8, n_columns)


def _run_collapsed(
    plan: Plan, state: State, rng: np.random.Generator, record: Record, survey: range
) -> int:
    """Return the number of sweeps done, which falls short if the model grows too large."""
    data = plan.data
    scratch, node_of = make_scratch(data), node_of_column(data)
    needed, progress = columns_of(data, state.included).size, np.array([0, survey.start])
    while needed <= plan.max_columns:
        factor = _roomy_factor(needed, scratch.shape[1], node_of.size)
        factor.counts[[SWEEP, STEP]] = progress
        if add_drop_swap_sweeps(
            data, plan.prior, plan.tuning, state, record, survey.stop, factor, node_of, scratch, rng
        ):
            return record.slot.size
        needed, progress = factor.counts[N_COLUMNS], factor.counts[[SWEEP, STEP]]
    return int(progress[0])


def _run_with_residual(
    plan: Plan,
    state: State,
    rng: np.random.Generator,
    record: Record,
    cluster: Cluster | None,
    done: int,
) -> None:
    data, prior, tuning = plan.data, plan.prior, plan.tuning
    scratch, node_of = make_scratch(data), node_of_column(data)
    n_sweeps = record.slot.size
    stride = plan.joint_every or n_sweeps
    for first in range(done, n_sweeps, stride):
        columns = columns_of(data, state.included)
        if plan.joint_every:
            scales = np.exp(state.log_scale[node_of[columns], data.component[columns]])
            draw_jointly(data, state, columns, scales, rng)
        residual = make_residual(data, state, columns)
        common = (state, record, first, min(first + stride, n_sweeps), residual, scratch, rng)
        if cluster is not None:
            cluster_sweeps(data, prior, tuning, *common, cluster)
        elif plan.move == "single_site":
            if tuning.pairs.size:
                hand_over(data, prior, tuning, state, residual, rng)
            single_site_sweeps(data, prior, tuning, *common)
        else:
            paper_sweeps(data, prior, plan.move == "gibbs", *common)
