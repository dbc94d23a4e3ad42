"""A rough comparison of posterior modes, for burn-in to choose where its chains go on from."""

import math

import numpy as np

from ..core.columns import columns_of, gram
from ..core.structures import JITTER, State
from ..sweeps import Plan, graph_of, node_of_column

_MAX_COLUMNS = 1000


def log_posterior(plan: Plan, state: State, nodes: np.ndarray) -> float:
    """Return the log posterior of a mask of nodes, at the state's ratios of scales to sigma.

    A model too large to score gets infinity, so that it is never given up.
    """
    data, prior = plan.data, plan.prior
    columns = columns_of(data, nodes)
    if columns.size > _MAX_COLUMNS:
        return math.inf
    log_scales = state.log_scale[node_of_column(data)[columns], data.component[columns]]
    ridge = state.variance[0] * np.exp(-2.0 * log_scales)
    precision = gram(data, columns) + np.diag(ridge + 100 * JITTER)
    explained = data.xty[columns] @ np.linalg.solve(precision, data.xty[columns])
    rss = max(data.yty - explained, JITTER * data.yty)
    score = np.log(ridge).sum() - np.linalg.slogdet(precision)[1] - data.dof * math.log(rss)
    spins = 2.0 * nodes - 1.0
    graph = 0.5 * spins @ (prior.outside + 0.5 * (graph_of(prior) @ spins))
    free = nodes & np.isfinite(prior.log_odds)
    return float(0.5 * score + prior.log_odds[free].sum() + prior.damping * graph)
