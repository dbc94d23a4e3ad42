import numpy as np
import pytest
from scipy import stats

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear

from .exact import by_quadrature, mismatches
from .kinds import selected


@pytest.fixture(scope="module")
def data():
    return make_linear("case1-large", n_samples=100, n_test=4000, random_state=0)


@pytest.mark.parametrize("seed", range(3))
def test_signals_that_hide_each_other_are_found(seed):
    data = make_linear("IA", n_test=500, random_state=seed)
    model = BVGMRegressor(random_state=seed).fit(data.X, data.y)
    assert model.converged_
    assert model.selection_proba_[data.support].min() > 0.95
    assert np.mean((model.predict(data.X_test) - data.mean_test) ** 2) < 0.5


def test_with_much_data_the_results_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.normal(5, [1, 10, 0.1], size=(5000, 3))
    y = 7 + X @ [1, -0.2, 30] + 2 * rng.standard_normal(5000)
    model = BVGMRegressor(n_draws=2000, random_state=0).fit(X, y)
    design = np.column_stack([X, np.ones(5000)])
    estimate, (rss,), *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * rss / 4996)
    assert (np.abs([*model.coef_, model.intercept_] - estimate) < 0.1 * error).all()
    assert model.sigma_ == pytest.approx(np.sqrt(rss / 4996), rel=0.002)
    table = model.summary().sort_index()
    np.testing.assert_allclose(table.coef_upper - table.coef_lower, 3.92 * error[:3], rtol=0.06)
    intercepts = model.to_arviz().posterior["intercept"]
    assert float(intercepts.std()) == pytest.approx(error[3], rel=0.06)


def test_the_data_outweigh_the_centre_of_the_shares_prior(data):
    even, thin = (
        BVGMRegressor(prior_inclusion=value, random_state=0).fit(data.X, data.y)
        for value in (0.5, 0.1)
    )
    assert 1 < even.inclusion_rate_ / thin.inclusion_rate_ < 2  # The prior odds are 9 times lower.
    assert selected(thin) == selected(even)


def test_the_reported_b_selects_alike(data):
    model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    # It is learned, from a prior that is centred on 0.4 sqrt(n).
    louder = BVGMRegressor(random_state=0).fit(data.X[:, :1], data.X[:, 0] + 0.01 * data.y)
    assert 0.5 * 4 < model.slab_scale_ < louder.slab_scale_ < 2 * 4
    assert selected(BVGMRegressor(model.b_, random_state=0).fit(data.X, data.y)) == selected(model)


def test_groups_match_their_exact_posterior():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 3)) * [1, 10, 100]
    y = X @ [0.3, 0.03, 0.002] + rng.standard_normal(30)
    Z = (X - X.mean(axis=0)) / X.std(axis=0) / np.sqrt(30)
    exact = by_quadrature([Z[:, [0, 2]], Z[:, [1]]], [[0, 0], [0]], stats.zscore(y), 3.0, "cauchy")
    model = BVGMRegressor(3.0, prior="cauchy", groups=["a", 7, "a"], n_chains=1, n_draws=1000)
    found = [model.set_params(random_state=s).fit(X, y).selection_proba_ for s in range(16)]
    assert mismatches(found, exact.proba[[0, 1, 0]], 0.001) == 0
    assert found[0][0] == found[0][2]


def test_a_full_set_of_dummies_as_one_group():
    rng = np.random.default_rng(0)
    level = rng.integers(3, size=90)
    X = np.column_stack([np.eye(4)[level], rng.standard_normal(90)])
    y = 3.0 * (level == 1) + rng.standard_normal(90)
    model = BVGMRegressor(groups=[0, 0, 0, 0, 1], random_state=0).fit(X, y)
    assert selected(model) == [0, 1, 2]
    assert model.coef_[3] == 0
    assert model.coef_[1] - model.coef_[0] == pytest.approx(3, abs=0.8)
    assert [found.features.tolist() for found in model.credible_sets()] == [[0, 1, 2]]
    forced = model.set_params(prior_inclusion={0: 0}).fit(X, y)
    assert not forced.selection_proba_[:4].any()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"groups": [0, 1]}, "one label for each of the 3 columns"),
        ({"groups": [0, np.nan, 1]}, "missing label"),
        ({"groups": [0, 0, 1], "prior_inclusion": [1, 0.5, 0.5]}, "differs within the group"),
    ],
)
def test_bad_groups(params, message):
    with pytest.raises(ValueError, match=message):
        BVGMRegressor(**params).fit(np.eye(3), [1, 2, 3])
