import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
)
from sklearn_bvgm._output.checks.residuals import _is_heavy

from .fits import fitted, found, plain, sure, sure_in_silence


@pytest.mark.parametrize(
    ("kind", "form", "params"),
    [
        (BVGMRegressor, np.asarray, {}),
        (BVGMRegressor, sparse.csr_array, {}),
        (BVGMRegressor, np.float32, {"fit_intercept": False}),
        (BVGMRegressor, np.asarray, {"background": True}),
        (BayesianSparseAdditiveRegressor, np.asarray, {}),
    ],
)
def test_a_typo_is_named_with_its_remedy(kind, form, params):
    X, y, _ = plain()
    y[7] = 1000
    finding = found(form(X), y, kind, **params)["outliers"]
    assert finding["rows"][0] == 7
    assert "row 7" in finding["message"]
    assert "noise='student'" in finding["message"]


@pytest.mark.slow
def test_the_remedy_ends_the_warning():
    X, _, rng = plain()
    y = X[:, 0] + rng.standard_t(2, 200)
    y[7] = 200
    assert found(X, y)["outliers"]["warned"]
    assert sure_in_silence(X, y, noise="student") == [0]


def test_tails_that_change_nothing_leave_a_note():
    X, _, rng = plain(1000)
    note = found(X, X[:, 0] + rng.standard_t(3, 1000).clip(-9, 9))["outliers"]
    assert (note["warned"], note["features"].size) == (False, 0)


@pytest.mark.slow
def test_tails_that_hide_a_column_warn_and_name_it():
    X, _, rng = plain(400)
    y = X[:, 0] + 0.22 * X[:, 4] + rng.normal(size=400)
    rows = np.argsort(X[:, 4])[[30, 40, 50, 60]]
    y[rows] += 8
    finding = found(X, y)["outliers"]
    assert finding["warned"]
    assert finding["features"].tolist() == [4]
    assert sure_in_silence(X, y, noise="student") == [0, 4]


def test_outliers_do_not_mask_each_other():
    X, y, _ = plain()
    y[::20] += 15
    assert set(found(X, y)["outliers"]["rows"]) == set(range(0, 200, 20))


def test_rows_are_numbered_as_the_user_gave_them():
    X, y, _ = plain()
    y[[3, 50]] = 1000
    weights = np.where(np.arange(200) < 10, 0.0, 1.0)
    assert found(X, y, rows={"sample_weight": weights})["outliers"]["rows"].tolist() == [50]


@pytest.mark.parametrize("weight", [0.0, 1e-8])
def test_an_outlier_that_is_weighted_away_is_none(weight):
    X, y, _ = plain()
    y[7] = 1000
    assert not found(X, y, rows={"sample_weight": np.where(y == 1000, weight, 1.0)})


@pytest.mark.parametrize("as_precision", [False, True])
def test_uneven_weights_feign_no_tails(as_precision):
    X, _, rng = plain(400)
    weights = rng.lognormal(size=400)
    weights /= weights.mean()
    y = X[:, 0] + rng.normal(size=400) / weights ** (as_precision / 2)
    assert list(found(X, y, rows={"sample_weight": weights})) == ["overcounting"][as_precision:]


def test_tails_that_are_sure_but_harmless_are_let_be():
    X, _, rng = plain(50_000, 3)
    noise = rng.standard_t(12, 50_000)
    assert _is_heavy(noise)
    assert not found(X, X[:, 0] + noise)


def test_normal_samples_pass_at_the_stated_rate():
    samples = np.random.default_rng(0).normal(size=(500, 25))
    assert sum(map(_is_heavy, samples)) <= stats.binom.ppf(0.999, 500, 0.002)


@pytest.mark.slow
def test_a_wild_count():
    X, _, rng = plain(300, 30)
    y = rng.poisson(np.exp(1 + 0.4 * X[:, 0]))
    finding = found(X, np.where(np.arange(300) == 7, 9999, y), BVGMCountRegressor)["outliers"]
    assert (finding["warned"], finding["rows"][0]) == (True, 7)
    assert "student" not in finding["message"]
    assert sure_in_silence(np.delete(X, 7, 0), np.delete(y, 7), BVGMCountRegressor) == [0]


@pytest.mark.slow
def test_extra_zeros_and_two_models():
    X, _, rng = plain(500)
    y = rng.poisson(np.exp(4 + 0.15 * X[:, 0])) * (rng.random(500) < 0.7)
    finding = found(X, y, BVGMCountRegressor)["extra_zeros"]
    assert (finding["warned"], finding["features"].tolist()) == (True, [0])
    assert finding["message"].startswith(f"y is 0 in {np.mean(y == 0):.0%} of the rows")
    assert sure_in_silence(X[y > 0], y[y > 0], BVGMCountRegressor) == [0]
    assert sure_in_silence(X, y > 0, BVGMClassifier) == []


def test_steady_counts_and_both_remedies():
    X, _, rng = plain(500)
    y = rng.binomial(10, expit(1.5 + 0.2 * X[:, 0]))
    finding = found(X, y, BVGMCountRegressor)["underdispersion"]
    assert (finding["warned"], finding["features"].tolist()) == (True, [0])
    assert sure_in_silence(X, y) == [0]
    trials = {"sample_weight": np.r_[y, 10 - y]}
    assert sure_in_silence(np.r_[X, X], np.repeat([1, 0], 500), BVGMClassifier, trials) == [0]


@pytest.mark.parametrize(("mean", "dispersion"), [(0.2, 1e9), (3, 0.5), (50, 1e9)])
def test_counts_that_follow_the_model_are_fine(mean, dispersion):
    X, _, rng = plain(600)
    exposure = rng.uniform(0.2, 2, 600)
    y = rng.poisson(
        mean * exposure * np.exp(0.7 * X[:, 0]) * rng.gamma(dispersion, size=600) / dispersion
    )
    model = fitted(X, y, BVGMCountRegressor, {"exposure": exposure})
    assert (sure(model), model.findings_) == ([0], [])


def test_a_typo_among_few_rows():
    X, y, _ = plain(16, 3)
    y[3] = 100
    assert found(X, y)["outliers"]["rows"].tolist() == [3]
