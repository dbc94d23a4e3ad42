import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
    graphs,
)
from sklearn_bvgm._sampling.states import graph_of
from sklearn_bvgm.datasets import make_linear


def noise(n_features):
    values = np.random.default_rng(0).standard_normal((40, n_features + 1))
    return values[:, 1:], values[:, 0]


def prior_of(n_features, **params):
    return BVGMRegressor(**params)._problems(*noise(n_features))[0].prior


def test_automatic_coupling_of_a_ring_a_clique_and_a_hub():
    assert (prior_of(9, graph=graphs.ring(9)).weights == 1).all()
    np.testing.assert_allclose(prior_of(173, graph=np.ones((173, 173))).weights, 2 / 172)
    np.testing.assert_allclose(prior_of(51, graph=nx.star_graph(50)).weights, 2 / 50)


def test_a_group_is_one_node_joined_by_its_heaviest_edge():
    edges = [(0, 1, 9.0), (0, 2, 0.2), (1, 2, 0.7), (3, 4, 0.3)]
    prior = prior_of(5, groups=list("aabcb"), graph=edges, coupling=2.0)
    np.testing.assert_allclose(graph_of(prior).toarray(), [[0, 1.4, 0], [1.4, 0, 0.6], [0, 0.6, 0]])


def test_a_feature_forced_out_pulls_but_a_constant_one_does_not():
    X, y = noise(4)
    X[:, 3] = 1
    model = BVGMRegressor(graph=graphs.chain(4), coupling=0.5, prior_inclusion={0: 0})
    assert model._problems(X, y)[0].prior.outside.tolist() == [-0.5, 0]


@pytest.mark.parametrize("kind", [BVGMRegressor, BayesianSparseAdditiveRegressor])
def test_every_form_of_a_graph_gives_the_same_fit(kind):
    X, y = noise(4)
    frame, edges = pd.DataFrame(X, columns=list("abcd")), [("a", "b"), ("b", "c"), ("c", "d")]
    forms = [None, graphs.chain(4), graphs.chain(4).toarray(), edges, nx.Graph(edges)]
    plain, *others = (
        kind(5.0, graph=form, n_draws=50, random_state=0).fit(frame, y).selection_proba_
        for form in forms
    )
    assert (np.ptp(others, axis=0) == 0).all()
    assert (others[0] < plain).all()


@pytest.mark.parametrize(
    ("graph", "weak", "strong"),
    [(np.ones((30, 30)), 0.05, 0.1), (graphs.grid((5, 6)), 0.6, 1.3), (graphs.ring(30), 2.0, 8.0)],
)
def test_warning_past_the_phase_transition(graph, weak, strong):
    model = BVGMRegressor(100.0, graph=graph, n_draws=10, random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The coupling")
        model.fit(*noise(30)).set_params(coupling=weak).fit(*noise(30))
    with pytest.warns(UserWarning, match="phase transition"):
        model.set_params(coupling=strong).fit(*noise(30))


def test_a_ring_lifts_weak_neighbours_and_a_shuffled_one_is_rejected():
    data, order = make_linear("chain", random_state=0), np.random.default_rng(0).permutation(100)
    plain, ring, shuffled = (
        BVGMRegressor(graph=graph, random_state=0).fit(data.X, data.y)
        for graph in (None, graphs.ring(100), graphs.ring(100)[order][:, order])
    )
    assert shuffled.graph_proba_ < 0.5 < 0.9 < ring.graph_proba_
    assert shuffled.coupling_ < 0.5 < ring.coupling_
    assert not hasattr(plain, "coupling_")
    assert ring.selection_proba_[data.support].sum() > plain.selection_proba_[data.support].sum()


def test_cluster_frequencies_stay_small():
    data = make_linear("case1-large", n_features=400, random_state=0)
    model = BVGMRegressor(100.0, sampler="cluster", n_draws=100, random_state=0)
    model.fit(data.X, data.y)
    aligned, anti = model.cluster_aligned_, model.cluster_anti_aligned_
    assert aligned.shape == anti.shape == (200, 200)
    assert (np.diag(aligned) == 1).all()
    assert (np.diag(anti) == 0).all()
    assert (aligned + anti <= 1 + 1e-12).all()
    signal = data.support[model.cluster_features_]
    assert signal.sum() == 4
    assert anti[signal].mean() > anti[~signal].mean()
    model.set_params(cluster_strength=0.0).fit(data.X, data.y)
    np.testing.assert_array_equal(model.cluster_aligned_, np.eye(200))
    assert not hasattr(model.set_params(sampler="gibbs").fit(data.X, data.y), "cluster_aligned_")


@pytest.mark.parametrize(("n_rows", "n_columns"), [(2000, 8), (400, 30), (20, 2000)])
def test_the_slab_of_classes_follows_the_shape_of_the_table(n_rows, n_columns):
    X, y = np.random.default_rng(0).standard_normal((n_rows, n_columns)), np.arange(n_rows) % 2
    scale = min(2.0, 2.5 * np.sqrt(np.log(n_columns) * (1 + n_columns / n_rows) * 4 / n_rows))
    prior = BVGMClassifier()._problems(X, y)[0].prior
    assert np.exp(prior.log_b) == pytest.approx(scale * np.sqrt(n_rows))


@pytest.mark.parametrize("kind", [BVGMClassifier, BVGMCountRegressor])
def test_a_modest_effect_at_three_and_a_half_standard_errors_is_found(kind):
    rng = np.random.default_rng(0)
    y = rng.integers(0, 2, 2000) if kind is BVGMClassifier else rng.poisson(2.0, 2000)
    X = np.linalg.qr(np.column_stack([np.ones(2000), y, rng.standard_normal((2000, 6))]))[0]
    X[:, 2] += 3.5 / np.sqrt(2000) * X[:, 1]
    proba = kind(random_state=0).fit(X[:, 2:], y).selection_proba_
    assert proba[0] > 0.8 > 0.1 > proba[1:].max()
