import faraway.datasets.ozone
import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm.datasets import make_additive

from .kinds import assert_finite_predictions, assert_same_probabilities, selected


@pytest.fixture(scope="module")
def data():
    return make_additive(300, 8, random_state=0)


@pytest.fixture(scope="module")
def model(data):
    return BayesianSparseAdditiveRegressor(random_state=0).fit(data.X, data.y)


def test_curves_are_recovered(model, data):
    truth = data.components - data.components.mean(axis=0)
    assert selected(model) == [0, 1, 2, 3]
    assert np.mean((model.predict_components(data.X)[:, :4] - truth) ** 2, axis=0).max() < 0.2
    lower, upper = model.component_interval(data.X)[:, :4].T
    assert np.mean((lower <= truth.T) & (upper >= truth.T)) > 0.8


def test_components_add_up(model, data):
    components = model.predict_components(data.X)
    np.testing.assert_allclose(components.sum(axis=1) + model.intercept_, model.predict(data.X))
    np.testing.assert_allclose(components.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(model.summary().sort_index().effect_sd, components.std(axis=0))


def test_conditional_curves_are_not_shrunk_by_the_probability():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 1))
    noise = rng.standard_normal(100)
    y = noise + (0.27 - np.polyfit(x[:, 0], noise, 1)[0]) * x[:, 0]
    model = BayesianSparseAdditiveRegressor(30.0, n_knots=4, n_draws=4000, random_state=0)
    proba = model.fit(x, y).selection_proba_[0]
    assert 0.05 < proba < 0.9
    given_in = model.predict_components(x, conditional=True)
    np.testing.assert_allclose(proba * given_in, model.predict_components(x), atol=0.04)
    curve = model.component_curve(0, [2.0], coverage=0.5, conditional=True)
    assert 0 < curve.lower[0] < curve.mean[0] < curve.upper[0]


@pytest.mark.parametrize("conditional", [False, True])
def test_one_curve_needs_no_other_feature(model, data, conditional):
    curve = model.component_curve(2, data.X[:, 2], coverage=0.8, conditional=conditional)
    np.testing.assert_allclose(curve.mean, model.predict_components(data.X, conditional)[:, 2])
    band = model.component_interval(data.X, 0.8, conditional=conditional)[:, 2]
    np.testing.assert_allclose(np.column_stack([curve.lower, curve.upper]), band)
    with pytest.raises(ValueError, match="unknown column, 8"):
        model.component_curve(8)


def test_curves_continue_as_straight_lines(model):
    for grid in ([1.5, 2.5, 3.5], [-3.0, -2.0, -1.0]):
        assert np.diff(model.component_curve(3, grid).mean, 2) == pytest.approx(0, abs=1e-9)


def test_two_knots_give_the_linear_model(data):
    settings = {"b": 20.0, "n_draws": 1000, "random_state": 0}
    straight = BayesianSparseAdditiveRegressor(n_knots=2, **settings).fit(data.X, data.y)
    linear = BVGMRegressor(**settings).fit(data.X, data.y)
    assert_same_probabilities(straight, linear)
    np.testing.assert_allclose(straight.predict(data.X), linear.predict(data.X), atol=0.1)


def test_awkward_columns_get_smaller_bases():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(150, 6))
    X[:, 0], X[:, 1] = X[:, 0].round(), (2 * X[:, 1]).round()
    X[:, 2], X[0, 3], X[:, 4] = np.minimum(X[:, 2], 0.4), 1e7, 1.0
    y = 3 * X[:, 0] + 3 * (X[:, 1] == 1) + 12 * X[:, 2] + 0.5 * rng.standard_normal(150)
    model = BayesianSparseAdditiveRegressor(n_knots=[7] * 5 + [5], random_state=0).fit(X, y)
    sizes = [knots.size for knots in model.knots_]
    assert sizes[:2] + sizes[3:] == [2, 3, 7, 1, 5]
    assert selected(model) == [0, 1, 2]
    assert_finite_predictions(model, X)
    assert not model.component_curve(4).mean.any()
    taus = model.variance_components().index
    assert taus[:3].tolist() == [("x0", "tau_e"), ("x1", "tau_e"), ("x1", "tau_d")]


def test_ozone_as_in_the_paper():
    ozone = faraway.datasets.ozone.load()
    model = BayesianSparseAdditiveRegressor(1.0, n_knots=7, prior="cauchy", random_state=0)
    model.fit(ozone.drop(columns=["O3", "doy"]), np.log(ozone.O3))
    proba = pd.Series(model.selection_proba_, model.feature_names_in_)
    assert proba[["temp", "dpg", "ibh", "vis"]].min() >= 0.88
    assert proba[["wind", "humidity"]].max() < 0.5
    table = model.variance_components()
    assert table.loc[("dpg", "tau_d"), "median"] < 0.1
    assert table.loc[("wind", "tau_d"), "mean"] == pytest.approx(1, abs=0.25)  # near its prior
    assert ((table.lower < table["median"]) & (table["median"] < table.upper)).all()
