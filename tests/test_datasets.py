import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm.datasets import (
    additive_components,
    make_additive,
    make_linear,
    make_pathway,
    make_sales,
)

# Features are counted from 1, as in the paper.
MODEL_I = dict.fromkeys(range(31, 932, 60), 0.8) | dict.fromkeys(range(60, 961, 60), 1.0)
MODEL_II = dict.fromkeys(range(31, 452, 60), -0.8) | dict.fromkeys(range(60, 481, 60), 0.8)
DESIGNS = {
    "case1-large": ((50, 100), {2: -4, 3: 2, 5: -1, 10: 2.5}),
    "case1-small": ((50, 100), {2: -0.9, 3: 0.7, 5: -0.6, 10: 0.8}),
    "IA": ((200, 1000), MODEL_I),
    "IB": ((500, 1000), MODEL_I),
    "IIA": ((100, 500), MODEL_II),
    "IIB": ((500, 500), MODEL_II),
    "chain": ((100, 100), {j: 0.4 if j % 2 else 0.8 for j in range(1, 16)}),
    "ar09": ((200, 1000), dict.fromkeys(range(50, 951, 100), 1.0)),
    "null": ((100, 200), {}),
    "scale": ((1000, 20000), dict.fromkeys(range(500, 19501, 1000), 0.5)),
}
MAKERS = [lambda **options: make_linear("chain", **options), make_additive, make_pathway]
N = 20_000
# Five standard errors of a sample covariance of unit-variance normals.
COVARIANCE_TOLERANCE = 5 * np.sqrt(2 / N)


@pytest.mark.parametrize("design", DESIGNS)
def test_linear_designs(design):
    shape, effects = DESIGNS[design]
    data = make_linear(design, n_test=3, random_state=0)
    assert data.X.shape == shape
    assert {j + 1: data.coef[j] for j in np.flatnonzero(data.support)} == effects
    assert_allclose(data.mean, data.X @ data.coef)
    assert_allclose(data.mean_test, data.X_test @ data.coef)


@pytest.mark.parametrize("n_features", [50, 1500])
def test_resizing_keeps_the_true_features(n_features):
    data = make_linear("case1-large", n_samples=200, n_features=n_features, random_state=0)
    assert data.X.shape == (200, n_features)
    assert_array_equal(np.flatnonzero(data.support), [1, 2, 4, 9])


@pytest.mark.parametrize("n_features", [20, 21, 39, 1234])
def test_scale_spreads_twenty_features(n_features):
    true = np.flatnonzero(make_linear("scale", n_samples=2, n_features=n_features).support)
    assert len(true) == 20
    assert np.abs(np.diff(true) - n_features / 20).max() < 1


@pytest.mark.parametrize("design", ["scale", "ar09"])
def test_features_are_not_copied(design):
    tracemalloc.start()
    data = make_linear(design, n_samples=500, n_features=1000, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * data.X.nbytes


@pytest.mark.parametrize(("make", "variance"), list(zip(MAKERS, [1, 1.74, 1], strict=True)))
def test_noise_variance(make, variance):
    data = make(n_samples=N, n_test=N, random_state=0)
    for noise in (data.y - data.mean, data.y_test - data.mean_test):
        assert_allclose(np.mean(noise**2), variance, rtol=COVARIANCE_TOLERANCE)


@pytest.mark.parametrize("make", MAKERS)
def test_seeds(make):
    data = make(random_state=3)
    assert data.X_test.shape == (0, data.X.shape[1])
    assert_array_equal(make(n_test=5, random_state=3).y, data.y)
    assert_array_equal(make(random_state=np.random.default_rng(3)).y, data.y)
    assert not np.array_equal(make(random_state=4).y, data.y)
    first, second = (make(random_state=np.random.RandomState(3)) for _ in range(2))
    assert_array_equal(first.y, second.y)


def test_order_of_draws_is_fixed():
    data = make_linear("null", n_test=2, random_state=5)
    drawn = np.concatenate([data.X.ravel(), data.y, data.X_test.ravel(), data.y_test])
    assert_array_equal(drawn, np.random.default_rng(5).standard_normal(len(drawn)))


def test_autoregressive_correlation():
    X = make_linear("ar09", n_samples=N // 4, random_state=0).X[:, :5]
    lag = np.abs(np.subtract.outer(range(5), range(5)))
    assert_allclose(np.cov(X.T), 0.9**lag, atol=2 * COVARIANCE_TOLERANCE)


@pytest.mark.parametrize("t", [0, 1])
def test_additive_design(t):
    data = make_additive(N, 6, t=t, random_state=0)
    assert 0 <= data.X.min() < data.X.max() <= 1
    correlations = np.corrcoef(data.X.T)[np.triu_indices(6, 1)]
    assert_allclose(correlations, t**2 / (1 + t**2), atol=COVARIANCE_TOLERANCE)
    assert_array_equal(data.support, [True] * 4 + [False] * 2)
    assert_allclose(data.components.sum(axis=1), data.mean)


def test_additive_curves_at_known_points():
    X = np.repeat([[0.0], [0.25], [0.5], [0.75]], 4, axis=1)
    expected = [[0, 3, 0, 3.6], [1.25, 0.75, 4, 5.4], [2.5, 0, 0, -3.6], [3.75, 0.75, -4 / 3, -1.8]]
    assert_allclose(additive_components(X), expected, atol=1e-12)


def test_pathway_signals_and_correlation_lie_inside_the_sets():
    data = make_pathway(N, 24, random_state=0)
    assert [data.support[members].sum() for members in data.feature_sets] == [6, 4, 0]
    assert data.support.sum() == 10
    expected = np.zeros((24, 24))
    for members in data.feature_sets:
        expected[np.ix_(members, members)] = 0.3
    np.fill_diagonal(expected, 1)
    assert_allclose(np.cov(data.X.T), expected, atol=COVARIANCE_TOLERANCE)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (make_linear, {"design": "IC"}, "one of 'case1-large'"),
        (make_linear, {"n_features": 959}, "n_features .* at least 960"),
        (make_linear, {"design": "scale", "n_features": 19}, "at least 20"),
        (make_linear, {"n_samples": 0}, "n_samples"),
        (make_linear, {"n_test": 0.2}, "n_test"),
        (make_linear, {"random_state": "seed"}, "random_state"),
        (make_additive, {"n_features": 3}, "at least 4"),
        (make_additive, {"t": -1}, "t must"),
        (make_pathway, {"n_features": 19}, "at least 20"),
        (make_pathway, {"effect": np.nan}, "effect"),
        (make_pathway, {"correlation": 1.5}, "correlation"),
        (additive_components, {"X": np.ones((2, 3))}, "minimum of 4"),
    ],
)
def test_bad_arguments(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)


def test_sales_follow_their_description():
    data = make_sales(5000, n_test=3, random_state=0)
    X = data.X
    assert X.equals(make_sales(5000, random_state=0).X)
    assert (data.X_test.dtypes == X.dtypes).all()
    assert X.columns[X.isna().any()].tolist() == ["garden", "frontage", "roof"]
    centre, village = X.district == "centre", X.district == "village"
    terms = {
        1.5: X.area,
        0.6: (X.area - 120) * centre,
        -0.4: (X.area - 120) * village,
        80: centre,
        30: X.district == "harbour",
        -60: village,
        50: (X.age / 50 - 1) ** 2,
        -25: X.condition == "poor",
        15: X.condition == "good",
        8: (X.sold - X.sold.min()).dt.days / 365,
        0.05: X.garden.fillna(0),
        -15: X.garden.isna(),
    }
    assert np.ptp(data.mean - sum(size * column for size, column in terms.items())) < 1e-9
    assert np.std(data.y - data.mean) == pytest.approx(20, abs=0.8)
