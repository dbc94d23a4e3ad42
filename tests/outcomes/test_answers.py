"""With much data, each outcome gives the answers of the truth or of its classical fit."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression, RidgeCV

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
)

from ..kinds import selected
from ..sampling.test_workers import python

pytestmark = pytest.mark.filterwarnings("error::sklearn_bvgm.ModelWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_student_noise_learns_its_law_and_covers(rng):
    X = rng.normal(3, 2, (1500, 6))
    y = 5 + X[:, 0] + 0.5 * rng.standard_t(2, 1500)
    y[11] = 1e6
    model = BVGMRegressor(noise="student", random_state=0).fit(X, y)
    assert selected(model) == [0]
    assert model.noise_df_ == pytest.approx(2, abs=0.5)  # Both are four standard errors.
    assert model.sigma_ == pytest.approx(0.5, abs=0.07)
    assert model.outlier_score_.argmax() == 11
    ends = model.predict_interval(X[:50]) - 5 - X[:50, :1]
    np.testing.assert_allclose(np.diff(stats.t(2, scale=0.5).cdf(ends)), 0.95, atol=0.02)


def test_the_classifier_is_logistic_regression(rng):
    X = rng.normal(1, [1, 10, 0.1], (4000, 3))
    y = rng.random(4000) < expit(X @ [1, -0.1, 8] - 9)
    model, plain = BVGMClassifier(random_state=0).fit(X, y), LogisticRegression(C=1e9, tol=1e-9)
    table = model.summary().sort_index()
    error = (table.coef_upper - table.coef_lower).to_numpy() / 3.92
    assert (np.abs(model.coef_ - plain.fit(X, y).coef_) < 0.25 * error).all()
    np.testing.assert_allclose(table.odds_ratio, np.exp(model.coef_[0]))
    proba, (lower, upper) = model.predict_proba(X)[:, 1], model.predict_proba_interval(X).T
    np.testing.assert_allclose(proba, plain.predict_proba(X)[:, 1], atol=0.01)
    np.testing.assert_allclose(model.decision_function(X), logit(proba), atol=1e-9)
    assert ((lower < proba) & (proba < upper)).all()


def test_each_of_several_classes_has_its_own_features(rng):
    X = rng.standard_normal((600, 8))
    y = np.array(["a", "b", "c"])[np.argmax(X[:, :3] * [3, 3, 0] + rng.gumbel(size=(600, 3)), 1)]
    model = BVGMClassifier(random_state=0).fit(X, y)
    assert selected(model) == [0, 1]
    assert (model.selection_proba_ >= model.class_selection_proba_).all()
    assert model.coef_.argmax(axis=1)[:2].tolist() == [0, 1]
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("dispersion", [2.0, 1e9])
def test_counts_learn_their_rates_and_dispersion(rng, dispersion):
    X, exposure = rng.standard_normal((2000, 5)), rng.uniform(1, 20, 2000)
    mean = exposure * np.exp(0.3 * X[:, 2] - 0.5)
    y = rng.poisson(mean * rng.gamma(dispersion, 1 / dispersion, 2000))
    model = BVGMCountRegressor(random_state=0).fit(X, y, exposure=exposure)
    # By chance, column 0 has a probability of one half in one of the data sets.
    assert np.flatnonzero(model.selection_proba_ > 0.7).tolist() == [2]
    assert 1 / model.dispersion_ == pytest.approx(1 / dispersion, abs=0.09)
    assert np.median(model.predict(X, exposure) / mean) == pytest.approx(1, abs=0.08)
    lower, upper = model.predict_interval(X, exposure=exposure).T
    assert (upper % 1 == 0).all()
    assert np.mean((lower <= y) & (y <= upper)) > 0.93


def test_a_background_predicts_as_ridge_and_keeps_what_stands_out(rng):
    X = rng.standard_normal((1400, 200))
    y = X @ rng.normal(0, 0.1, 200) + 1.5 * X[:, 0] + rng.standard_normal(1400)
    model = BVGMRegressor(background=True, random_state=0).fit(X[:400], y[:400])
    ridge = RidgeCV(np.geomspace(1, 1e4, 20)).fit(X[:400], y[:400])
    assert selected(model) == [0]
    assert model.background_share_ == pytest.approx(2 / 5.25, abs=0.15)
    assert model.score(X[400:], y[400:]) > ridge.score(X[400:], y[400:])
    np.testing.assert_allclose(model.predict(X), model.intercept_ + X @ model.coef_, atol=1e-9)
    mean, std = model.predict(X[400:], return_std=True)
    assert np.std((y[400:] - mean) / std) == pytest.approx(1, abs=0.15)


def test_a_background_respects_forced_and_excluded_features(rng):
    X = rng.standard_normal((100, 40))
    y = X[:, 0] + X @ rng.normal(0, 0.2, 40) + rng.standard_normal(100)
    params = {"prior_inclusion": {0: 0, 1: 1}, "groups": np.r_[0, 1, np.arange(4, 42) // 2]}
    model = BVGMRegressor(background=True, graph=[(2, 5)], random_state=0, **params).fit(X, y)
    assert model.selection_proba_[:2].tolist() == [0, 1]
    assert np.flatnonzero(model.coef_ == 0).tolist() == [0]


@pytest.mark.parametrize("params", [{"noise": "student"}, {"sampler": "gibbs"}])
def test_what_a_background_cannot_serve_is_refused(params):
    with pytest.raises(ValueError, match="background"):
        BVGMRegressor(background=True, **params).fit(np.eye(3), [1, 2, 3])


@pytest.mark.slow
def test_a_regressor_compiles_no_other_outcome():
    code = """
import numpy, sklearn_bvgm
from sklearn_bvgm._sampling import sweeps
sklearn_bvgm.BVGMRegressor().fit(numpy.eye(9), numpy.arange(9))
for kernel in (sweeps.add_drop_swap_sweeps, sweeps.newton_sweeps):
    print(len(kernel.compiled.signatures))
"""
    assert python(code).split() == ["1", "0"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_with_little_noise_the_ends_of_a_curve_are_no_outliers(rng, seed):
    X = rng.standard_normal((120, 5))
    mean = 3 * X[:, 0] - 2 * X[:, 3]
    y = mean + 0.01 * rng.standard_normal(120) + 50 * (np.arange(120) == 5)
    model = BayesianSparseAdditiveRegressor(noise="student", n_draws=100, random_state=seed)
    assert np.abs(model.fit(X, y).predict(X) - mean).max() < 0.05
