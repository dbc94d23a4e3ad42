"""The generalised Wolff cluster move (paper, section 4.2 and e43), with an exact acceptance.

Target. The indicators given the coefficients of all terms, which form an Ising model.

Proposal. A cluster grows from a random seed, in passes over the terms until a pass adds none. A
term is refused with probability min(1, exp(x)), where x is lambda times its bond to the cluster.
All indicators in the cluster are then flipped.

Acceptance. A term that ends up outside may have been refused several times, by partial clusters.
Each refusal has probability min(1, exp(x)) on the way out and min(1, exp(-x)) on the way back. So
the log ratio is the change in the log posterior less the sum of all those exponents. The printed
ratio (e18, e44) counts one refusal by the final cluster instead, which breaks detailed balance.
"""

from typing import NamedTuple

import numpy as np

from ..core.columns import dot_columns, dot_residual
from ..core.indicators import flip, graph_factor
from ..core.jit import by_reference, helper, kernel
from ..core.residual import add_fit, record_coefs
from ..core.structures import (
    END_SWEEP,
    MAIN,
    SWEEP,
    VARIANCE,
    ChainArrays,
    Data,
    Model,
    Prior,
    State,
)
from ..core.sweep_end import copy, end_normal_sweep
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
        add_fit(data, state, term, side, cluster.signed_fit)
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
def _can_join(prior: Prior, term: int) -> bool:
    """Tell whether a term is a free main term."""
    return prior.log_odds[term] < np.inf and prior.kind[term] == MAIN


@helper
def _grow(model: Model, chain: ChainArrays, cluster: Cluster) -> None:
    """Offer each term outside the cluster a place in it, until a whole pass adds none."""
    data, prior, state = model.data, model.prior, chain.state
    is_growing = True
    while is_growing:
        is_growing = False
        for term in range(state.included.size):
            if cluster.side[term] == 0 and _can_join(prior, term):
                exponent = model.tuning.cluster_strength * _bond(data, prior, state, cluster, term)
                if state.included[term]:
                    exponent = -exponent
                if accepts(exponent, chain.stream):
                    cluster.refused[term] += exponent
                else:
                    _join(data, prior, state, cluster, term)
                    is_growing = True


@helper
def cluster_move(model: Model, chain: ChainArrays, cluster: Cluster) -> None:
    """Grow one cluster from a random seed and try to flip it."""
    state, residual = chain.state, chain.residual
    n_terms = state.included.size
    for term in range(n_terms):
        cluster.side[term] = 0
        cluster.bond[term] = 0.0
        cluster.refused[term] = 0.0
    for i in range(residual.size):
        cluster.signed_fit[i] = 0.0
    copy(residual, cluster.saved_residual, residual.size)
    seed = int(uniform(chain.stream) * n_terms)
    if not _can_join(model.prior, seed):
        return
    _join(model.data, model.prior, state, cluster, seed)
    _grow(model, chain, cluster)

    log_ratio = 0.0
    for term in range(n_terms):
        if cluster.side[term] == 0:
            log_ratio -= cluster.refused[term]
        else:
            log_ratio -= cluster.side[term] * conditional_log_odds(model, chain, term)
            toggle(model, chain, term)
    if not accepts(log_ratio, chain.stream):
        for term in range(n_terms):
            if cluster.side[term] != 0:
                flip(model.prior, state, term)
        # Copied back, since undoing the huge coefficients of excluded terms would lose digits.
        copy(cluster.saved_residual, residual, residual.size)


@kernel
def cluster_sweeps(model: Model, chain: ChainArrays, cluster: Cluster) -> None:
    """Run the sweeps that the cursor names: a cluster, single-site flips, the other parameters."""
    model, chain, cluster = by_reference(model), by_reference(chain), by_reference(cluster)
    while chain.cursor[SWEEP] < chain.cursor[END_SWEEP]:
        draw_excluded(model, chain)
        cluster_move(model, chain, cluster)
        slot = chain.record.slot[chain.cursor[SWEEP]]
        if slot >= 0:
            for term in range(cluster.side.size):
                chain.record.clusters[slot, term] = cluster.side[term]
        # The paper skips the cluster's members here, but that choice depends on the state.
        flip_each_term(model, chain)
        end_normal_sweep(model, chain, record_coefs(model.data, chain))
