import numpy as np
import pytest
from scipy import sparse

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMRegressor,
    ModelWarning,
    SufficientStatistics,
)

from .fits import fitted, found, plain


def block(n_copies=30):
    rng = np.random.default_rng(0)
    return rng.normal(size=(200, 1)) + 0.01 * rng.normal(size=(200, n_copies)), rng.normal(size=200)


@pytest.mark.parametrize(
    ("form", "params"),
    [
        (np.asarray, {}),
        (sparse.csr_array, {}),
        (lambda X: X * np.resize([1e4, -1.0], 30), {}),
        (np.asarray, {"groups": np.arange(30) // 2}),
        (np.asarray, {"noise": "student"}),
        (np.asarray, {"kind": BayesianSparseAdditiveRegressor, "n_knots": 3}),
    ],
)
def test_a_block_of_copies_under_a_numeric_b(form, params):
    X, y = block()
    message = found(form(X), y, b=100, **params)["cancelling_copies"]["message"]
    assert "b='auto'" in message
    assert "prior_inclusion='auto'" in message


@pytest.mark.parametrize("params", [{}, {"b": 1000, "prior_inclusion": "auto"}])
def test_both_remedies_work(params):
    model = fitted(*block(), **params)
    assert not model.findings_
    assert model.selection_proba_.max() < 0.5


@pytest.mark.parametrize("b", [30, 1000])
def test_a_real_spread_is_fine(b):
    X, _, rng = plain(300)
    X[:, 1] = X[:, 0] + 0.001 * rng.normal(size=300)
    model = fitted(X, 2000 * (X[:, 1] - X[:, 0]) + rng.normal(size=300), b=b)
    assert model.selection_proba_[:2].min() > 0.9
    assert not model.findings_


def test_copies_that_share_an_effect_are_fine():
    X, y, rng = plain()
    X[:, 5] = X[:, 0] + 0.1 * rng.normal(size=200)
    assert not found(X, y, b=300)


def test_forced_copies_are_the_users_choice():
    assert not found(*block(5), b=100, prior_inclusion=1)


def test_statistics_suffice():
    model = BVGMRegressor(b=100, n_draws=200, n_chains=2, random_state=0)
    with pytest.warns(ModelWarning, match="near copies"):
        model.fit_statistics(SufficientStatistics.from_data(*block()))


@pytest.mark.parametrize(("effect", "b"), [(2, 10), (0, 0.3)])
def test_a_block_of_copies_is_fine_under_a_narrow_slab(effect, b):
    X, y = block(12)
    assert "cancelling_copies" not in found(X, y + effect * X[:, 0], b=b)
