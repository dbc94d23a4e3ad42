import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._input import linear_design
from sklearn_bvgm._outcomes.normal import Normal
from sklearn_bvgm._sampling import run
from sklearn_bvgm._sampling.moves.add_drop_swap import add_drop_swap_sweeps
from sklearn_bvgm.datasets import make_linear

from .exact import by_quadrature, mismatches
from .input.test_validation import assert_same_probabilities, selected


@pytest.fixture(scope="module")
def data():
    return make_linear("case1-large", n_samples=100, n_test=4000, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    frame = pd.DataFrame(data.X).add_prefix("g")
    return BVGMRegressor(random_state=0).fit(frame, data.y)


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


def test_intervals_are_quantiles_of_the_predictive_mixture(data):
    model = BVGMRegressor(n_draws=200, random_state=0).fit(data.X[:20], data.y[:20])
    rows, draws = data.X_test[:5], model.to_arviz().posterior
    fits = draws["coef"].values.reshape(800, -1) @ (rows - data.X[:20].mean(axis=0)).T
    mean, std = model.predict(rows, return_std=True)
    noise = draws["sigma"].values.reshape(800, 1) * np.sqrt(1 + 1 / 20)
    mixture = stats.norm(fits - fits.mean(axis=0) + mean, noise)
    lower, upper = model.predict_interval(rows, 0.8).T
    np.testing.assert_allclose(mixture.cdf(lower).mean(axis=0), 0.1, atol=1e-5)
    np.testing.assert_allclose(mixture.cdf(upper).mean(axis=0), 0.9, atol=1e-5)
    np.testing.assert_allclose(std**2, fits.var(axis=0) + np.mean(noise**2))


def test_summary(model, data):
    table = model.summary()
    assert table.selection_proba.is_monotonic_decreasing
    true = table.loc[["g1", "g2", "g4", "g9"]]
    assert set(table.index[:4]) == set(true.index)
    np.testing.assert_allclose(true.coef, data.coef[data.support], atol=0.4)
    np.testing.assert_allclose(true.coef_if_included, true.coef, atol=0.03)
    assert ((true.coef_lower < true.coef) & (true.coef < true.coef_upper)).all()
    assert sorted(true.credible_set) == [0, 1, 2, 3]
    assert table.iloc[-1][["coef_lower", "coef_upper", "credible_set"]].tolist() == [0, 0, -1]


def test_top_models(model):
    models = model.top_models(3)
    assert models[0].features.tolist() == [1, 2, 4, 9]
    assert models[0].probability > models[1].probability >= models[2].probability
    assert sum(top.probability for top in model.top_models(10**6)) == pytest.approx(1)


def test_arviz_gets_the_draws(model):
    import arviz

    exported = model.to_arviz()
    assert exported.posterior["coef"].shape == (4, model.n_draws_, 100)
    for name in ("sigma", "model_size", "fit"):
        found = float(arviz.rhat(exported, var_names=[name])[name])
        assert model.r_hat_[name] == pytest.approx(found, abs=1e-3)
    gamma = model.to_arviz(["g1", 0]).posterior["gamma"]
    assert gamma["feature"].values.tolist() == ["g1", "g0"]
    assert float(gamma.sel(feature="g1").mean()) == 1


def test_credible_sets_gather_stand_ins():
    rng = np.random.default_rng(0)
    causes = rng.standard_normal((200, 2))
    X = np.repeat(causes, 3, axis=1) + 0.01 * rng.standard_normal((200, 6))
    X = np.hstack([X, rng.standard_normal((200, 200))])
    model = BVGMRegressor(random_state=0).fit(X, causes.sum(axis=1) + rng.standard_normal(200))
    sets = sorted(model.credible_sets(0.99), key=lambda found: found.features.min())
    assert [sorted(found.features) for found in sets] == [[0, 1, 2], [3, 4, 5]]
    assert model.selection_proba_[:6].max() < 0.9
    assert min(found.probability for found in sets) >= 0.99
    assert sets[0].purity == pytest.approx(np.corrcoef(X[:, :3].T).min(), abs=1e-6)
    assert model.credible_sets(0.99, min_purity=1.0) == []


def test_a_stuck_sampler_warns_and_names_the_features():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 1))
    X = pd.DataFrame(x + 0.01 * rng.standard_normal((300, 6))).add_prefix("twin")
    model = BVGMRegressor(1e5, prior="cauchy", sampler="metropolis", n_draws=200, random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"twin\d.*in doubt.*n_draws.*'collapsed'"):
        model.fit(X, 5 * x[:, 0] + rng.standard_normal(300))
    assert not model.converged_
    assert model.selection_proba_range_.max() > 0.2


def test_a_default_fit_of_easy_data_is_silent(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert BVGMRegressor(random_state=1).fit(data.X, data.y).converged_


def test_a_huge_b_does_not_keep_the_model_of_burn_in_unchallenged():
    data = make_linear("IA", random_state=0)
    model = BVGMRegressor(1e7, prior="cauchy", n_draws=100, random_state=0).fit(data.X, data.y)
    assert not model.converged_ or model.selection_proba_.sum() < 5


def test_a_sparser_prior_is_not_charged_twice(data):
    even, thin = (
        BVGMRegressor(prior_inclusion=value, random_state=0).fit(data.X, data.y)
        for value in (0.5, 0.1)
    )
    assert 4 < even.b_ / thin.b_ < 14  # The prior odds are 9 times lower.
    assert selected(thin) == selected(even)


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


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_agrees_with_dense(container, fit_intercept):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 40)) * (rng.random((60, 40)) < 0.2)
    X[:, 5], X[:, 6] = 0, rng.standard_normal(60) + 1e9 * fit_intercept
    y = 3 * X[:, 0] + X[:, 1] + X[:, 6] + rng.standard_normal(60)
    model = BVGMRegressor(100.0, fit_intercept=fit_intercept, n_draws=1000, random_state=0)
    dense = BVGMRegressor(**model.get_params()).fit(X, y)
    given = container(X)
    assert_same_probabilities(dense, model.fit(given, y))
    np.testing.assert_array_equal(given.toarray(), X)
    np.testing.assert_allclose(model.coef_, dense.coef_, atol=0.05)
    np.testing.assert_allclose(model.predict_interval(given), model.predict_interval(X), atol=1e-5)


def test_nan_in_a_sparse_matrix_names_its_column():
    with pytest.raises(ValueError, match="Column 1 of X contains NaN"):
        BVGMRegressor().fit(sparse.csr_array([[0, np.nan], [1, 0]]), [1, 2])


def test_compressing_tall_data_keeps_its_inner_products(monkeypatch):
    X = np.random.default_rng(0).normal(1e6, [1, 1e-3, 50], size=(500, 3))
    target = Normal().target(X @ [1, 0, 0.1], None, True, None)
    monkeypatch.setattr(linear_design, "_CHUNK_ENTRIES", 100)
    data = linear_design.linear_design(X, target, np.arange(3), np.ones(3, dtype=bool)).data
    assert data.dense.shape == (3, 4)
    correlation = np.corrcoef(X.T, target.values)
    np.testing.assert_allclose(data.pool_gram, correlation[:3, :3], atol=1e-9)
    np.testing.assert_allclose(data.xty / np.sqrt(500), correlation[3, :3], atol=1e-9)


def test_stored_draws_stay_bounded(monkeypatch):
    monkeypatch.setattr(run, "MAX_STORED_ENTRIES", 20_000)
    data = make_linear("chain", random_state=0)
    for n_draws in ("auto", 3000):
        model = BVGMRegressor(0.1, n_draws=n_draws, random_state=0).fit(data.X, data.y)
        assert model._posterior().coefs.size < 30_000
        assert model.magnetization_.shape == (4, model.n_draws_)
        draws = model.to_arviz().posterior
        np.testing.assert_array_equal(draws["gamma"].sum("feature"), draws["model_size"])


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("n_true", [0, 1, 3])
def test_more_columns_than_the_gram_cache_holds(container, n_true):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 2500)) * (rng.random((300, 2500)) < 0.2)
    y = 3 * X[:, :n_true].sum(axis=1) + rng.standard_normal(300)
    model = BVGMRegressor(n_draws=100, random_state=0).fit(container(X), y)
    assert np.flatnonzero(model.selection_proba_ > 0.9).tolist() == list(range(n_true))
    np.testing.assert_allclose(model.coef_[:n_true], 3, atol=4 * np.sqrt(1 / 60))
    assert len(add_drop_swap_sweeps.signatures) == 1
