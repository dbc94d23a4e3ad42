import pickle
import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_diabetes

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
    ModelWarning,
    ShrinkageSearchCV,
)
from sklearn_bvgm.datasets import make_linear

from .fits import fitted, found, plain, sure_in_silence


@pytest.mark.parametrize("design", ["case1-large", "case1-small", "IIA", "chain", "ar09", "null"])
def test_the_designs_are_fine(design):
    data = make_linear(design, random_state=0)
    assert not found(data.X, data.y)


@pytest.mark.parametrize("kind", [BVGMRegressor, BayesianSparseAdditiveRegressor])
def test_the_diabetes_data_are_fine(kind):
    assert {2, 3} <= set(sure_in_silence(*load_diabetes(return_X_y=True), kind))


@pytest.mark.parametrize("n", [2, 3, 12, 13, 21])
@pytest.mark.parametrize("p", [1, 40])
@pytest.mark.parametrize("b", ["auto", 10])
def test_tiny_data(n, p, b):
    X, y, _ = plain(n, p)
    assert not found(X, y, b=b, n_draws=20, n_burnin=20)


@pytest.mark.parametrize("params", [{}, {"noise": "student"}, {"background": True}])
def test_degenerate_data(params):
    X, y, _ = plain(60, 35)
    assert not found(X, np.ones(60), **params)
    assert not found(np.ones_like(X), y, **params)
    assert not found(X, X[:, 0] - X[:, 1], **params)
    assert not found(X[:, [0] * 35], y, **params)
    assert not found(sparse.csr_array(X), y, prior_inclusion=1, **params)
    assert not found(X, y, n_draws=1, n_chains=1, **params)


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e150, 0), (1, 1e9)])
def test_units_change_nothing(factor, shift):
    X, y, _ = plain()
    assert not found(factor * X + shift, factor * y + shift)
    y[7] = 100
    assert found(factor * X + shift, factor * y + shift)["outliers"]["rows"].tolist() == [7]


@pytest.mark.parametrize("seed", range(12))
def test_classes_that_a_line_separates_need_no_curve(seed):
    X = np.random.default_rng(seed).normal(size=(100, 4))
    assert not found(X, X[:, 0] > 0, BVGMClassifier)


def test_extreme_classes_and_counts():
    X, _, rng = plain(100, 4)
    assert not found(X, np.isin(np.arange(100), [20, 21, 70]), BVGMClassifier)
    assert not found(X, rng.poisson(1e7 * np.exp(X[:, 0] / 9)), BVGMCountRegressor)
    assert not found(X, np.zeros(100), BVGMCountRegressor)


def test_findings_are_plain_and_a_refit_forgets_them():
    X, y, _ = plain()
    model = fitted(X, np.where(np.arange(200) == 7, 1000, y))
    assert set(model.findings_[0]) == {"kind", "message", "rows", "features", "warned"}
    assert b"sklearn_bvgm" not in pickle.dumps(model.findings_)
    assert model.fit(X, y).findings_ == []


def test_a_search_warns_once():
    X, y, _ = plain()
    y[7] = 1000
    search = ShrinkageSearchCV(BVGMRegressor(n_draws=50, random_state=0), bs=[10, 100], cv=3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        search.fit(X, y)
    assert sum(each.category is ModelWarning for each in caught) == 1
