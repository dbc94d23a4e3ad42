"""The cluster move's exact transition matrix, at fixed coefficients, on four terms."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._sampling.adaptation.starts import start_chain
from sklearn_bvgm._sampling.core import structures
from sklearn_bvgm._sampling.core.jit import by_reference, kernel
from sklearn_bvgm._sampling.core.residual import make_residual
from sklearn_bvgm._sampling.core.variates import make_stream
from sklearn_bvgm._sampling.paper.cluster import cluster_move, make_cluster
from sklearn_bvgm._sampling.states import recount
from sklearn_bvgm._sampling.sweeps import make_chain_arrays, open_record
from sklearn_bvgm.graphs import chain

from ...exact import LEVEL, plan_for

STATES = np.array(list(product([0, 1], repeat=4)))
COEF, VARIANCE = np.array([1.5, -1.2, 1.0, 1.8]), 0.7


def ising_model(with_graph):
    """Return the plan, J + W, h* and the adjacency (paper, e11, e12 and e42)."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6, 4)) + rng.standard_normal((6, 1))
    y = X @ [0.5, -0.5, 0.0, 0.3] + rng.standard_normal(6)
    model = BVGMRegressor(5.0, graph=chain(4) if with_graph else None, coupling=0.7)
    plan = plan_for(model, X, y, "cluster")
    R = plan.data.dense.T * COEF
    J = -R.T @ R / (2 * VARIANCE)
    field = R.T @ (plan.data.y - R.sum(axis=1) / 2) / VARIANCE
    adjacency = chain(4).toarray() if with_graph else 1 - np.eye(4)
    J = J * (1 - np.eye(4)) + with_graph * plan.prior.damping * 0.7 * adjacency
    return plan, J, field, adjacency


def log_target(J, field):
    return np.array([np.triu(J * (g == g[:, None])).sum() + field @ g for g in STATES])


def transition_matrix(J, field, adjacency, strength, printed=False):
    """Sum over every way in which a cluster can grow."""
    target, matrix = log_target(J, field), np.zeros((16, 16))
    for origin, gamma in enumerate(STATES):
        spin = 2 * gamma - 1

        def exponents(members, spin=spin):
            return -strength * spin * ((adjacency * J)[:, members] @ spin[members])

        def grow(members, term, grew, refused, chance, ends):
            if term == 4 and grew:
                grow(members, 0, False, refused, chance, ends)
            elif term == 4:
                ends.append((members, refused, chance))
            elif term in members:
                grow(members, term + 1, grew, refused, chance, ends)
            else:
                x = exponents(members)[term]
                if x < 0:
                    grow([*members, term], term + 1, True, refused, -chance * np.expm1(x), ends)
                refused = refused + x * np.eye(4)[term]
                grow(members, term + 1, grew, refused, chance * min(1, np.exp(x)), ends)
            return ends

        for seed in range(4):
            for members, refused, chance in grow([seed], 0, False, np.zeros(4), 0.25, []):
                inside = np.isin(range(4), members)
                goal = int((gamma ^ inside) @ [8, 4, 2, 1])
                correction = (exponents(members) if printed else refused)[~inside].sum()
                accept = min(1, np.exp(target[goal] - target[origin] - correction))
                matrix[origin, goal] += chance * accept
                matrix[origin, origin] += chance * (1 - accept)
    return matrix


@pytest.mark.parametrize("with_graph", [False, True])
@pytest.mark.parametrize("strength", [0.0, 0.3, 0.7, 1.0])
def test_detailed_balance(strength, with_graph):
    _, J, field, adjacency = ising_model(with_graph)
    matrix = transition_matrix(J, field, adjacency, strength)
    flow = softmax(log_target(J, field))[:, None] * matrix
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-14)
    np.testing.assert_allclose(flow, flow.T, atol=1e-15)


@pytest.mark.parametrize("with_graph", [False, True])
def test_the_printed_ratio_has_another_stationary_law(with_graph):
    _, J, field, adjacency = ising_model(with_graph)
    matrix = transition_matrix(J, field, adjacency, 1.0, printed=True)
    law = np.linalg.matrix_power(matrix, 2**14)[0]
    assert np.abs(law - softmax(log_target(J, field))).sum() / 2 > 0.005


@kernel
def one_move(model, chain, cluster):
    cluster_move(by_reference(model), by_reference(chain), by_reference(cluster))


@pytest.mark.parametrize("with_graph", [False, True])
@pytest.mark.parametrize("strength", [0.5, 1.0])
def test_the_compiled_move_follows_that_matrix(strength, with_graph):
    plan, J, field, adjacency = ising_model(with_graph)
    data, prior, rng, n_trials = plan.data, plan.prior, np.random.default_rng(0), 1000
    state, stream = start_chain(data, prior, rng).state, make_stream(rng)
    state.coef[:], state.values[structures.VARIANCE] = COEF, VARIANCE
    model = plan._replace(tuning=plan.tuning._replace(cluster_strength=strength)).model
    arrays = make_chain_arrays(plan, state, open_record(state, np.zeros(1, dtype=bool)), stream)
    work, counts = make_cluster(data), defaultdict(int)
    for origin, gamma in enumerate(STATES):
        state.included[:] = gamma
        recount(prior, state)
        of_graph, residual = state.field.copy(), make_residual(data, state, np.flatnonzero(gamma))
        for _ in range(n_trials):
            state.included[:], state.field[:] = gamma, of_graph
            one_move(model, arrays._replace(residual=residual.copy()), work)
            counts[origin, int(state.included @ [8, 4, 2, 1])] += 1
    observed = np.array([[counts[i, k] for k in range(16)] for i in range(16)])

    def smallest_tail(matrix):
        law = stats.binom(n_trials, np.clip(matrix, 0, 1))
        return np.minimum(law.cdf(observed), law.sf(observed - 1)).min()

    assert smallest_tail(transition_matrix(J, field, adjacency, strength)) > LEVEL / 256
    if strength == 1.0 and not with_graph:
        assert smallest_tail(transition_matrix(J, field, adjacency, 1.0, True)) < LEVEL / 256
