"""Fits to statistics, against fits to the rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_bvgm import BVGMRegressor, SufficientStatistics, graphs

from ..small_problem import quick
from ..statistics.cases import study, z_scores

from_data, from_z_scores = SufficientStatistics.from_data, SufficientStatistics.from_z_scores
X, y, z = study(80, 8, {"v1": 0.6, "v5": 0.3}, rho=0.6)
X, y = X * np.arange(1, 9) + 2, 3 * y + 1
STATISTICS = from_data(X[:30], y[:30]) + from_data(X[30:], y[30:])


def assert_same_posterior(model, reference, X):
    error = np.hypot(model.selection_proba_se_, reference.selection_proba_se_)
    assert np.all(np.abs(model.selection_proba_ - reference.selection_proba_) <= 5 * error + 1e-3)
    # A mean's Monte Carlo error is its sd over the root of the effective size.
    size = min(*model.effective_size_.values(), *reference.effective_size_.values())
    (mean, std), (wanted, wanted_std) = (m.predict(X, return_std=True) for m in (model, reference))
    assert np.all(np.abs(mean - wanted) < 5 * wanted_std / np.sqrt(size))
    assert_allclose(std, wanted_std, rtol=3 / np.sqrt(size))


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"b": 5, "prior": "laplace", "fit_intercept": False},
        {"groups": {"v0": 0, "v6": 0, "v2": 1, "v3": 1}, "prior_inclusion": {"v4": 1, "v7": 0}},
        {"graph": graphs.chain(8), "prior_inclusion": "auto", "b": 10},
        {"b": 3, "sampler": "cluster"},
        {"b": 3, "sampler": "gibbs"},
        {"b": 3, "sampler": "metropolis"},
        {"background": True},
    ],
    ids=lambda params: "-".join(params),
)
def test_the_posterior_is_that_of_the_rows(params):
    model = BVGMRegressor(n_draws=1500, random_state=0, **params).fit_statistics(STATISTICS)
    reference = BVGMRegressor(n_draws=1500, random_state=1, **params).fit(X, y)
    assert_same_posterior(model, reference, X)
    assert set(vars(reference)) - {"_columns_", "_quartiles_", "_support_"} <= set(vars(model))


def test_wide_rows_and_their_z_scores():
    X, y, _ = study(30, 70, {"v10": 2.0, "v45": 1.0}, rho=0.5)
    reference = BVGMRegressor(n_draws=2000, random_state=1).fit(X, y)
    units = {"feature_mean": X.mean(), "feature_std": X.std(ddof=0), "y_mean": y.mean()}
    scores = from_z_scores(
        z_scores(X, y), X.corr(), 30, in_sample=True, y_variance=np.var(y), **units
    )
    for statistics in (from_data(X, y), scores):
        model = BVGMRegressor(n_draws=2000, random_state=0).fit_statistics(statistics)
        assert_same_posterior(model, reference, X)


def test_one_effect_with_sigma_held_has_the_exact_odds():
    n, score, b = 400, 2.5, 4.0
    model = BVGMRegressor(b, prior="laplace", n_draws=3000, random_state=0)
    model.fit_statistics(from_z_scores([score], [[1.0]], n))
    effects = np.linspace(-30, 30, 60_001)
    evidence = np.exp(effects * score * np.sqrt(n / (score**2 + n - 2)) - effects**2 / 2)
    odds = evidence @ stats.laplace.pdf(effects, scale=b) * 0.001
    error = 5 * model.selection_proba_se_[0] + 1e-3
    assert model.selection_proba_[0] == pytest.approx(odds / (1 + odds), abs=error)


def test_reports_need_no_rows():
    model = pickle.loads(pickle.dumps(quick().fit_statistics(from_z_scores(z, X.corr(), 80))))
    assert model.summary().index[0] == "v1"
    assert any(1 in each.features for each in model.top_models(3))
    assert model.to_arviz()["posterior"]["coef"].shape == (2, 40, 8)
    for predict in (model.predict, model.predict_interval):
        with pytest.raises(ValueError, match="feature_mean and feature_std"):
            predict(X)
    assert model.fit(X, y).predict(X).shape == (80,)


def test_purity_is_that_of_the_matrix_as_given():
    matrix = np.kron(np.eye(2), np.ones((2, 2)))
    model = quick(n_draws=300).fit_statistics(from_z_scores([8, 8.01, 0.5, -0.5], matrix, 1000))
    (found,) = model.credible_sets()
    assert (sorted(found.features), found.purity) == ([0, 1], 1.0)


def test_labels_reach_the_estimator():
    model = quick().fit_statistics(STATISTICS)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[X.columns[::-1]])
    model.fit_statistics(from_data(X.set_axis(range(900, 908), axis=1), y))
    assert model.summary().index[0] == 901
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_constant_columns_are_left_out(dtype):
    rounding = 1 + np.finfo(dtype).eps * (np.arange(80) % 2)
    padded = np.column_stack([X, np.zeros(80), rounding, np.full(80, 0.1)]).astype(dtype)
    model = quick().fit_statistics(from_data(padded[:33], y[:33]) + from_data(padded[33:], y[33:]))
    assert_array_equal(model.free_mask_, np.arange(11) < 8)
    assert not model.coef_[8:].any()


@pytest.mark.parametrize("background", [False, True])
def test_a_constant_y_is_predicted(background):
    model = quick(background=background).fit_statistics(from_data(X, np.full(80, 0.7)))
    assert not model.selection_proba_.any()
    assert_allclose(model.predict_interval(X), 0.7)


def test_a_y_without_noise():
    model = quick(n_burnin=200).fit_statistics(from_data(X, 2 * X.v1 - X.v4 + 1e3))
    assert_allclose(model.coef_, [0, 2, 0, 0, -1, 0, 0, 0], atol=1e-5)


@pytest.mark.parametrize("n_rows", [2, 3])
def test_very_few_rows(n_rows):
    model = quick().fit_statistics(from_data(X[:n_rows], y[:n_rows]))
    assert np.isfinite(model.predict_interval(X)).all()


def test_a_crowded_model():
    rng = np.random.default_rng(0)
    X, coef = rng.standard_normal((900, 220)), rng.choice([-1.0, 1.0], 220)
    model = quick().fit_statistics(from_data(X, X @ coef + rng.standard_normal(900)))
    assert_allclose(model.coef_, coef, atol=5 / np.sqrt(900 - 220))


@pytest.mark.parametrize(
    ("params", "statistics", "message"),
    [
        ({"noise": "student"}, STATISTICS, "needs the rows"),
        ({"background": True, "sampler": "gibbs"}, STATISTICS, "sampler='collapsed'"),
        ({"prior": "normal"}, STATISTICS, "prior must be one of"),
        ({"fit_intercept": False}, from_z_scores(z, X.corr(), 80), "fit_intercept=True"),
        ({}, from_data(X[:1], y[:1]), "1 sample"),
        ({}, pd.DataFrame(X), "from_data or from_z_scores"),
    ],
)
def test_refusals_leave_no_older_fit(params, statistics, message):
    model = quick().fit_statistics(STATISTICS).set_params(**params)
    with pytest.raises(ValueError, match=message):
        model.fit_statistics(statistics)
    assert not hasattr(model, "coef_")
