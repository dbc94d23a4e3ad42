"""Each move leaves the exact posterior invariant, and a wrong move does not get through."""

from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import logit
from sklearn.base import clone

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, LSSplineTransformer
from sklearn_bvgm._outcomes.likelihoods.normal import NormalRows
from sklearn_bvgm._sampling import sweeps
from sklearn_bvgm._sampling.core.columns import with_cached_gram, with_cross_gram
from sklearn_bvgm._sampling.core.factor import make_factor
from sklearn_bvgm._terms.kinds import KINDS

from ...exact import (
    HIGHEST_SHARE,
    by_quadrature,
    is_exact,
    log_share_prior,
    plan_for,
    under_auto,
    with_blocks,
    with_toll,
)

pytestmark = pytest.mark.slow

EDGE = np.array([[0.0, 0.8], [0.8, 0.0]])


def scaled(values):
    centred = values - values.mean(axis=0)
    return centred / np.linalg.norm(centred)


def two_features(n_rows):
    rng = np.random.default_rng(1)
    x = rng.uniform(size=n_rows)
    X = np.column_stack([x, x + 0.12 * rng.standard_normal(n_rows)])
    return X, np.sin(4.5 * x) + 0.9 * rng.standard_normal(n_rows)


@cache
def case(kind, prior="horseshoe"):
    """Return an estimator, its data and its exact posterior."""
    X, y = two_features(5 if kind == "wide" else 24)
    settings = {"b": 3.0, "prior": prior, "graph": EDGE, "coupling": 1.0}
    if kind == "additive":
        model = BayesianSparseAdditiveRegressor(n_knots=4, **settings)
        blocks = [scaled(LSSplineTransformer(4).fit_transform(x[:, None])) for x in X.T]
        components = [[0, 1, 0]] * 2
    elif kind == "wide":  # two groups of three, so that more columns can be in than there are rows
        X = np.column_stack([x**power for x in X.T for power in (1, 2, 3)])
        settings |= {"b": 0.3, "graph": [(0, 3, 0.8)]}
        model = BVGMRegressor(groups=[0, 0, 0, 1, 1, 1], **settings)
        Z = np.column_stack([scaled(x) for x in X.T])
        blocks, components = [Z[:, :3], Z[:, 3:]], [[0, 0, 0]] * 2
    else:
        X = X * [1, -1] * (X > 0.55)
        model = BVGMRegressor(**settings)
        blocks, components = [scaled(x[:, None]) for x in X.T], [[0], [0]]
    target = scaled(y) * np.sqrt(len(y))
    exact = by_quadrature(blocks, components, target, model.b, prior, weights=EDGE)
    return model, sparse.csr_array(X) if kind == "sparse" else X, y, exact


MOVES = ["add_drop_swap", "single_site", "metropolis", "gibbs", "cluster"]


@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
@pytest.mark.parametrize("kind", ["linear", "additive"])
def test_moves_match_quadrature(kind, prior):
    model, X, y, exact = case(kind, prior)
    assert 0.1 < exact.proba.min() < exact.proba.max() < 0.97
    for move in MOVES:
        plan = plan_for(model, X, y, move)
        assert is_exact(plan, exact), move


def test_blocked_sweeps_on_whole_splines():
    model, X, y, exact = case("additive")
    assert is_exact(with_blocks(plan_for(model, X, y, "add_drop_swap")), exact)


@pytest.mark.parametrize("graph", [None, EDGE])
@pytest.mark.parametrize("inclusion", [0.5, np.array([0.2, 0.6])])
def test_the_learned_share_and_its_toll(graph, inclusion):
    _, X, y, _ = case("linear")
    model = BVGMRegressor(prior_inclusion=inclusion, graph=graph, coupling=1.0)
    blocks, b = [scaled(x[:, None]) for x in X.T], 0.4 * np.sqrt(len(y))
    most = HIGHEST_SHARE - np.median(logit(inclusion))
    log_prior = partial(log_share_prior, inclusion=inclusion, toll=0.4, most=most)
    exact = under_auto(blocks, stats.zscore(y), b, log_prior, weights=graph)
    for move in MOVES:
        plan = plan_for(model, X, y, move)
        assert is_exact(with_toll(plan, 0.4), exact), move


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_weights_count_as_repeats(kind):
    model, X, y, _ = case("linear")
    counts = np.arange(len(y)) % 3
    blocks = [scaled(x[:, None]) for x in X.repeat(counts, axis=0).T]
    target = stats.zscore(y.repeat(counts))
    exact = by_quadrature(blocks, [[0], [0]], target, model.b, "horseshoe", weights=EDGE)
    X = sparse.csr_array(X) if kind == "sparse" else X
    for move in MOVES:
        assert is_exact(plan_for(model, X, y, move, {"sample_weight": counts}), exact), move


@pytest.mark.parametrize("move", MOVES[:2])
def test_newton_moves_on_blocks(move):
    model, X, y, exact = case("additive")
    plan = plan_for(clone(model).set_params(noise="student"), X, y, move)
    noise = NormalRows(stats.zscore(y), plan.data.roots**2, plan.data.total)
    assert is_exact(plan._replace(data=plan.data._replace(likelihood=noise)), exact)


@pytest.mark.parametrize("move", MOVES)
def test_moves_on_sparse_columns_outside_the_cache(move):
    model, X, y, exact = case("sparse")
    plan = plan_for(model, X, y, move)
    plan = plan._replace(data=with_cached_gram(plan.data, np.array([1])))
    assert is_exact(plan, exact)


@pytest.mark.parametrize("kind", ["linear", "additive"])
def test_uneven_rates_and_a_poor_scale_proposal_change_nothing(kind):
    model, X, y, exact = case(kind)
    tuning = {"rate": np.array([0.15, 1.6]), "centre": np.tile([-1.0, 3.0], (len(KINDS), 1))}
    plan = plan_for(model, X, y, "add_drop_swap", **tuning)
    plan = plan._replace(data=with_cached_gram(plan.data, np.array([0])))
    assert is_exact(plan, exact)


@pytest.mark.parametrize(("kind", "lasting"), [("sparse", [1]), ("additive", [0, 1, 2])])
def test_products_cached_against_some_columns(kind, lasting):
    model, X, y, exact = case(kind)
    plan = plan_for(model, X, y, "add_drop_swap")
    data = with_cross_gram(with_cached_gram(plan.data, np.arange(0)), np.array(lasting))
    assert is_exact(plan._replace(data=data), exact)


def test_screened_proposals():
    model, X, y, exact = case("linear")
    plan = plan_for(model, X, y, "single_site", screen=-3.0)
    assert is_exact(plan, exact)


@pytest.mark.parametrize("kind", ["linear", "additive", "wide"])
def test_joint_draws(kind):
    model, X, y, exact = case(kind)
    plan = plan_for(model, X, y, "single_site")
    plan = plan._replace(joint_every=1)
    assert is_exact(plan, exact, n_sweeps=600)


def test_a_sweep_resumes_when_the_factor_runs_out_of_room(monkeypatch):
    model, X, y, exact = case("linear")
    capacities = []

    def cramped(n_included, width, n_columns):
        capacities.append(n_included + width)
        return make_factor(capacities[-1], n_columns)

    monkeypatch.setattr(sweeps, "roomy_factor", cramped)
    plan = plan_for(model, X, y, "add_drop_swap")
    assert is_exact(plan, exact)
    assert len(capacities) > 3 * 24  # Each of 24 chains runs two blocks.


@pytest.mark.parametrize("fault", ["odds", "sigma", "graph"])
def test_a_wrong_move_fails_the_harness(fault):
    model, X, y, exact = case("linear")
    plan = plan_for(model, X, y, "add_drop_swap")
    wrong = {
        "odds": plan._replace(prior=plan.prior._replace(log_odds=plan.prior.log_odds + 0.15)),
        "sigma": plan._replace(data=plan.data._replace(dof=plan.data.dof + 1)),
        "graph": plan._replace(prior=plan.prior._replace(damping=0.4)),
    }[fault]
    assert not is_exact(wrong, exact)
