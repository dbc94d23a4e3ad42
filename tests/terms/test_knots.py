"""Where knots go, and what the additive model makes of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm import BayesianSparseAdditiveRegressor, LSSplineTransformer
from sklearn_bvgm._terms.knots import place_knots

from ..small_problem import quick

NORMAL = np.random.default_rng(0).standard_normal(600)
AWKWARD = {
    "two values": np.arange(600) % 2,
    "three values": np.arange(600) % 3,
    "tied quantiles": np.maximum(NORMAL, 0),
    "almost all zero": np.r_[np.zeros(598), 1, 2],
    "far outlier": np.r_[NORMAL, 1e6],
    "far low outlier": np.r_[NORMAL, -1e9],
    "near ties": np.arange(600) % 3 + 1e-9 * NORMAL,
    "several codes": np.r_[NORMAL, [-9999] * 900, -99, 998, 999, 1e30],
    "dummy with a code": np.r_[np.arange(600) % 2, -9999],
    "long tail": np.exp(4 * NORMAL),
    "two rows": NORMAL[:2],
    "three rows": NORMAL[:3],
}


def centred_condition(x, spline):
    block = spline.basis(x)
    return np.linalg.cond(block - block.mean(axis=0))


def additive(**params):
    return quick(BayesianSparseAdditiveRegressor, n_draws=100, n_burnin=100, **params)


@pytest.mark.parametrize("n_knots", [2, 3, 7, 12, 30])
@pytest.mark.parametrize("x", [NORMAL, np.exp(NORMAL), -np.exp(NORMAL)])
def test_ordinary_and_skewed_columns_keep_every_quantile(x, n_knots):
    knots, *far = place_knots(x, n_knots)
    assert_allclose(knots, np.quantile(x, np.linspace(0, 1, n_knots)))
    assert far == [0, 0]


def test_uniform_knots():
    expected = np.linspace(NORMAL.min(), NORMAL.max(), 6)
    assert_allclose(place_knots(NORMAL, 6, "uniform").knots, expected)


@pytest.mark.parametrize("method", ["quantile", "uniform"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_columns_get_a_well_conditioned_basis(name, method):
    x = AWKWARD[name]
    spline = place_knots(x, 7, method)
    assert (spline.knots[0], spline.knots[-1]) == (x.min(), x.max())
    assert len(spline.knots) <= min(7, len(np.unique(x)))
    assert centred_condition(x, spline) < 1e3


def test_three_values_can_still_bend():
    assert len(place_knots(AWKWARD["three values"], 7).knots) == 3


@pytest.mark.parametrize("method", ["quantile", "uniform"])
@pytest.mark.parametrize("codes", [[-9999], [99], [-9999] * 2000, [-1e30, -99, 999, 1e9]])
def test_codes_leave_the_other_values_their_own_knots(codes, method):
    knots, n_below, n_above = place_knots(np.r_[NORMAL, codes], 12, method)
    n_far = len(set(codes))
    assert_array_equal(np.r_[knots[:n_below], knots[12 - n_above :]], np.unique(codes))
    assert_allclose(knots[n_below : 12 - n_above], place_knots(NORMAL, 12 - n_far, method).knots)


@pytest.mark.parametrize("common", [-4.0, 0.0, 4.0])
@pytest.mark.parametrize("n_common", [2000, 200_000])
def test_a_common_value_does_not_swallow_the_knots(common, n_common):
    knots = place_knots(np.r_[NORMAL, np.full(n_common, common)], 12).knots
    assert knots.size >= 11
    assert np.histogram(NORMAL, knots)[0].max() < 2 * NORMAL.size / 11


@pytest.mark.parametrize("x", [np.zeros(5), np.full(5, -3.0), 1 + 1e-16 * NORMAL, [0.1 + 0.2, 0.3]])
def test_constant_column_gets_one_knot(x):
    assert len(place_knots(x, 7).knots) == 1


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9), (1e-200, 0)])
@pytest.mark.parametrize("name", ["normal", *AWKWARD])
def test_units_do_not_matter(name, scale, shift):
    x = AWKWARD.get(name, NORMAL)
    moved = x * scale + shift
    spline, moved_spline = place_knots(x, 7), place_knots(moved, 7)
    # Adding 1e9 rounds x to about 1e-7.
    assert_allclose((moved_spline.knots - shift) / scale, spline.knots, atol=1e-6)
    assert_allclose(moved_spline.basis(moved) / scale, spline.basis(x), atol=1e-5)


COLUMNS = st.lists(st.floats(-1e12, 1e12) | st.integers(0, 3), min_size=2, max_size=60)
METHODS = st.sampled_from(["quantile", "uniform"])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(COLUMNS, st.integers(2, 12), METHODS, st.sampled_from([None, 1e-9, 0.7, 1e12]))
def test_any_column_gives_a_usable_basis(x, n_knots, method, unit):
    weights = unit and unit * np.exp(NORMAL[: len(x)])
    spline = place_knots(x, n_knots, method, weights)
    assert 1 <= len(spline.knots) <= n_knots
    assert (np.diff(spline.knots) > 0).all()
    assert np.isfinite(spline.basis(x)).all()
    if len(spline.knots) > 2:
        assert centred_condition(x, spline) < 2e4


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(COLUMNS, st.integers(2, 12), METHODS, st.integers(0, 99))
def test_whole_weights_give_the_knots_of_repeated_rows(x, n_knots, method, seed):
    X, repeats = np.array(x)[:, None], np.random.default_rng(seed).poisson(2, len(x))
    repeats[:2] += 1
    weighted = LSSplineTransformer(n_knots, knots=method).fit(X, sample_weight=repeats)
    repeated = LSSplineTransformer(n_knots, knots=method).fit(X.repeat(repeats, axis=0))
    assert_array_equal(weighted.knots_[0], repeated.knots_[0])
    assert_array_equal(weighted.transform(X), repeated.transform(X))


@pytest.mark.parametrize("total", [1, 250.5, 1e12])
def test_fractional_weights_give_weighted_quantiles(total):
    x = np.linspace(0, 1, 200)[1:]
    knots = place_knots(x, 5, weights=total * x / x.sum()).knots  # the density 2x
    assert_allclose(knots, np.sqrt(np.linspace(0, 1, 5)), atol=0.01)


@pytest.fixture
def uniform():
    rng = np.random.default_rng(0)
    return rng.uniform(0, 6, (200, 2)), 0.3 * rng.standard_normal(200)


def error(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2))


# Twelve coefficients from n rows with noise 0.3 have an error of about 0.3 * sqrt(12 / n).


@pytest.mark.parametrize("is_real", [False, True])
def test_a_far_value_costs_the_others_nothing_whether_code_or_real(uniform, is_real):
    X, noise = uniform
    X[0, 0] = -9999
    truth = 2 * np.sin(2 * X[:, 0]) + is_real * 0.01 * X[:, 0]
    model = additive().fit(X, truth + noise)
    assert error(model, X, truth) < 0.2
    assert_array_equal(model.component_curve(0).grid[[0, -1]], np.sort(X[:, 0])[[1, -1]])


def test_a_mostly_zero_column_has_a_curve_over_its_other_values(uniform):
    X, noise = uniform
    X[:160, 0] = 0
    truth = 3 * np.sin(X[:, 0])
    assert error(additive().fit(X, truth + noise), X[160:], truth[160:]) < 0.35


def test_without_an_intercept_curves_pass_through_the_origin(uniform):
    X, noise = uniform
    X += 5
    model = additive(fit_intercept=False).fit(X, 2 * X[:, 0] + noise)
    assert error(model, X, 2 * X[:, 0]) < 0.2
    assert model.intercept_ == 0
    assert not model.predict_components([[0, 0]]).any()
    assert not model.component_interval([[0, 0]]).any()


def test_without_an_intercept_a_column_of_ones_stands_in(uniform):
    X, noise = uniform
    X[:, 0], X[:, 1] = X[:, 0] - 3, 1
    truth = 10 + X[:, 0]
    assert error(additive(fit_intercept=False).fit(X, truth + noise), X, truth) < 0.2


def test_the_additive_model_reads_weights_as_repeats(uniform):
    X, noise = uniform
    repeats = np.where(np.abs(X[:, 0] - X[:, 1]) < 1, 9, np.arange(200) % 2)
    model = additive().fit(X, np.sin(X).sum(axis=1) + noise, sample_weight=repeats)
    repeated = X.repeat(repeats, axis=0)
    assert_array_equal(model.knots_, LSSplineTransformer(12).fit(repeated).knots_)
    spread = model.predict_components(repeated).std(axis=0)
    assert_allclose(model.summary().sort_index().effect_sd, spread)
    assert_allclose(model._posterior().correlation, np.abs(np.corrcoef(repeated.T)), rtol=1e-6)


@pytest.mark.parametrize(
    ("n_knots", "expected"),
    [
        (np.int32(4), [4, 4]),
        ([2, 5], [2, 5]),
        (pd.Series({"b": 5, "a": 2}), [2, 5]),
        ({"b": 3}, [None, 3]),
        ({1: 3}, [None, 3]),
    ],
)
def test_forms_of_n_knots(uniform, n_knots, expected):
    frame = pd.DataFrame(uniform[0], columns=["a", "b"])
    for model in (LSSplineTransformer(n_knots), additive(n_knots=n_knots)):
        sizes = [knots.size for knots in model.fit(frame, uniform[1]).knots_]
        assert sizes == [count or type(model)().n_knots for count in expected]


def test_a_frame_of_knots_goes_by_its_labels(uniform):
    frame = pd.DataFrame(uniform[0] * [1, 100], columns=["a", "b"])
    knots = frame.quantile([0, 0.5, 1])
    assert_array_equal(LSSplineTransformer(knots=knots[["b", "a"]]).fit(frame).knots_, knots.T)


@pytest.mark.parametrize(
    "bad", [1, 2.5, True, None, "7", [3, 1], [[3, 3]], [3, [3]], np.nan, {0: 1}]
)
def test_bad_n_knots(uniform, bad):
    with pytest.raises(ValueError, match="n_knots must be an integer of at least 2"):
        LSSplineTransformer(bad).fit(uniform[0])
