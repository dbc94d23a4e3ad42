"""What only the additive model of counts does. It also passes the tests of all kinds."""

import numpy as np
import pytest

import sklearn_bvgm as bv


def visits(n_rows=600):
    rng = np.random.default_rng(0)
    X, years = rng.uniform(-2, 2, (n_rows, 5)), rng.uniform(1, 5, n_rows)
    rate = np.exp(np.cos(2 * X[:, 0]) + 0.4 * X[:, 1] * X[:, 2])
    return X, rng.poisson(years * rate * rng.gamma(5, 1 / 5, n_rows)), years, rate


def test_it_finds_a_curve_and_a_pair_under_an_exposure():
    X, y, years, rate = visits()
    model = bv.BayesianSparseAdditiveCountRegressor(interactions=True, random_state=0)
    model.fit(X, y, exposure=years)
    assert (model.selection_proba_ > 0.5).tolist() == [True, True, True, False, False]
    assert model.curve_proba_[0] > 0.95 and model.interaction_proba_[1, 2] > 0.95
    assert 3 < model.dispersion_ < 8
    assert np.std(np.log(model.predict(X) / rate)) < 0.15
    np.testing.assert_allclose(model.predict(X, exposure=years), years * model.predict(X))
    lower, upper = model.predict_interval(X, 0.9, exposure=years).T
    assert np.mean((lower <= y) & (y <= upper)) > 0.88
    assert not model.findings_


def test_the_linear_model_points_to_it():
    X, y, years, _ = visits()
    with pytest.warns(bv.ModelWarning, match="BayesianSparseAdditiveCountRegressor"):
        bv.BVGMCountRegressor(random_state=0).fit(X, y, exposure=years)
