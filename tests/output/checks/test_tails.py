import numpy as np
import pytest
from scipy import sparse, stats

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm._output.checks.tails import _is_beyond_chance

from .fits import found, plain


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


def test_the_remedy_ends_the_warning():
    X, _, rng = plain()
    y = X[:, 0] + rng.standard_t(2, 200)
    assert "outliers" in found(X, y)
    assert not found(X, y, noise="student")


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
    assert not found(X, y, rows={"sample_weight": weights})


def test_tails_that_are_sure_but_harmless_are_let_be():
    X, _, rng = plain(50_000, 3)
    noise = rng.standard_t(12, 50_000)
    assert _is_beyond_chance(noise)
    assert not found(X, X[:, 0] + noise)


def test_normal_samples_pass_at_the_stated_rate():
    samples = np.random.default_rng(0).normal(size=(500, 25))
    assert sum(map(_is_beyond_chance, samples)) <= stats.binom.ppf(0.999, 500, 0.002)
