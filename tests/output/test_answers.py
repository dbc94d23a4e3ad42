"""What a fit makes of its draws: intervals, tables, sets, models and exports."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._sampling import run
from sklearn_bvgm.datasets import make_linear


@pytest.fixture(scope="module")
def data():
    return make_linear("case1-large", n_samples=100, n_test=4000, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    frame = pd.DataFrame(data.X).add_prefix("g")
    return BVGMRegressor(random_state=0).fit(frame, data.y)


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


def test_stored_draws_stay_bounded(monkeypatch):
    monkeypatch.setattr(run, "MAX_STORED_ENTRIES", 20_000)
    data = make_linear("chain", random_state=0)
    for n_draws in ("auto", 3000):
        model = BVGMRegressor(0.1, n_draws=n_draws, random_state=0).fit(data.X, data.y)
        assert model._posterior().coefs.size < 30_000
        assert model.magnetization_.shape == (4, model.n_draws_)
        draws = model.to_arviz().posterior
        np.testing.assert_array_equal(draws["gamma"].sum("feature"), draws["model_size"])


def test_credible_sets_pass_over_a_candidate_that_no_stored_draw_holds():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) + 0.01 * rng.normal(size=(100, 3))
    model = BVGMRegressor(prior_inclusion=[0.5, 0.5, 1e-12], random_state=0)
    model.fit(X, X[:, 0] + rng.normal(size=100))
    model._posterior_ |= {"candidates": np.arange(3), "correlation": np.ones((3, 3))}
    assert not model._posterior().inclusion()[:, [2]].sum()
    with np.errstate(all="raise"):
        assert [sorted(found.features) for found in model.credible_sets()] == [[0, 1]]
