"""The generalised Wolff cluster move (paper, section 4.2 and e43), with an exact acceptance.

The cluster grows in passes over the terms until a pass adds none. A term that ends up outside
may have been refused several times, by partial clusters. Each refusal with exponent x has
probability min(1, exp(x)) on the way out and min(1, exp(-x)) on the way back, so the sum of these
exponents enters the acceptance ratio. The printed ratio (e18, e44) counts one refusal by the
final cluster instead, which breaks detailed balance.
"""

from typing import NamedTuple

import numpy as np

from ..core.columns import dot_columns, dot_residual
from ..core.indicators import flip, graph_factor
from ..core.jit import by_reference, helper, kernel
from ..core.residual import end_residual_sweep, shift_residual
from ..core.structures import MAIN, VARIANCE, Data, Prior, Record, State, Tuning
from ..core.variates import accepts, uniform
from .flips import conditional_log_odds, draw_excluded, flip_each_term, toggle


class Cluster(NamedTuple):
    """Work space for one cluster."""

    side: np.ndarray  # (n_terms,) 1 or -1 for a member that was in or out, 0 for a non-member
    bond: np.ndarray  # (n_terms,) sum over adjacent members of side * (J + W)
    refused: np.ndarray  # (n_terms,) sum of the exponents of a term's refused trials
    signed_fit: np.ndarray  # like a residual: the sum over members of side * fitted values
    saved_residual: np.ndarray


def make_cluster(data: Data) -> Cluster:
    """Return the work space."""
    n_terms, length = data.start.size - 1, 1 + (data.xty.size if data.by_gram else data.y.size)
    return Cluster(
        side=np.zeros(n_terms, dtype=np.int8),
        bond=np.zeros(n_terms),
        refused=np.zeros(n_terms),
        signed_fit=np.zeros(length),
        saved_residual=np.zeros(length),
    )


@helper
def _join(data: Data, prior: Prior, state: State, cluster: Cluster, term: int) -> None:
    """Add a term to the cluster. With a graph, only its neighbours feel it."""
    side = 1.0 if state.included[term] else -1.0
    cluster.side[term] = side
    if prior.weights.size == 0:
        shift_residual(data, state, term, side, cluster.signed_fit)
    for edge in range(prior.edge_start[term], prior.edge_start[term + 1]):
        other = prior.neighbours[edge]
        if cluster.side[other] == 0:
            overlap = 0.0
            for i in range(data.start[term], data.start[term + 1]):
                for k in range(data.start[other], data.start[other + 1]):
                    overlap += state.coef[i] * state.coef[k] * dot_columns(data, i, k)
            coupling = graph_factor(prior, state) * prior.weights[edge]
            cluster.bond[other] += side * (coupling - 0.5 * overlap / state.values[VARIANCE])


@helper
def _bond(data: Data, prior: Prior, state: State, cluster: Cluster, term: int) -> float:
    """Return a term's coupling to the included members less that to the excluded members."""
    if prior.weights.size:
        return cluster.bond[term]
    overlap = 0.0
    for column in range(data.start[term], data.start[term + 1]):
        overlap += state.coef[column] * dot_residual(data, column, cluster.signed_fit)
    return -0.5 * overlap / state.values[VARIANCE]


@helper
def cluster_move(
    data: Data,
    prior: Prior,
    strength: float,
    state: State,
    cluster: Cluster,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Grow one cluster from a random seed and try to flip it. Only free main terms join."""
    n_terms = state.included.size
    for term in range(n_terms):
        cluster.side[term] = 0
        cluster.bond[term] = 0.0
        cluster.refused[term] = 0.0
    for i in range(residual.size):
        cluster.signed_fit[i] = 0.0
        cluster.saved_residual[i] = residual[i]
    seed = int(uniform(stream) * n_terms)
    if prior.log_odds[seed] == np.inf or prior.kind[seed] != MAIN:
        return
    _join(data, prior, state, cluster, seed)

    growing = True
    while growing:
        growing = False
        for term in range(n_terms):
            if (
                cluster.side[term] == 0
                and prior.log_odds[term] < np.inf
                and prior.kind[term] == MAIN
            ):
                exponent = strength * _bond(data, prior, state, cluster, term)
                if state.included[term]:
                    exponent = -exponent
                if not accepts(exponent, stream):
                    _join(data, prior, state, cluster, term)
                    growing = True
                else:
                    cluster.refused[term] += exponent

    gain = 0.0
    for term in range(n_terms):
        if cluster.side[term] == 0:
            gain -= cluster.refused[term]
        else:
            log_odds = conditional_log_odds(data, prior, state, term, residual, scratch)
            gain -= cluster.side[term] * log_odds
            toggle(data, prior, state, term, residual)
    if not accepts(gain, stream):
        for term in range(n_terms):
            if cluster.side[term] != 0:
                flip(prior, state, term)
        # Copied back, since undoing the huge coefficients of excluded terms would lose digits.
        for i in range(residual.size):
            residual[i] = cluster.saved_residual[i]


@kernel
def cluster_sweeps(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    record: Record,
    first: int,
    last: int,
    residual: np.ndarray,
    scratch: np.ndarray,
    stream: np.ndarray,
    cluster: Cluster,
) -> None:
    """Run sweeps ``first`` to ``last``: one cluster, single-site flips, the other parameters."""
    data, prior, tuning = by_reference(data), by_reference(prior), by_reference(tuning)
    state, record = by_reference(state), by_reference(record)
    cluster = by_reference(cluster)
    for sweep in range(first, last):
        draw_excluded(data, prior, state, stream)
        cluster_move(
            data, prior, tuning.cluster_strength, state, cluster, residual, scratch, stream
        )
        if record.slot[sweep] >= 0:
            for term in range(cluster.side.size):
                record.clusters[record.slot[sweep], term] = cluster.side[term]
        # The paper skips the cluster's members here, but that choice depends on the state.
        flip_each_term(data, prior, state, record, False, residual, scratch, stream)
        end_residual_sweep(data, prior, state, record, sweep, residual, stream)
