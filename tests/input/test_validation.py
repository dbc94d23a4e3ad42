"""What users bring, for both regressors."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm._estimators import base
from sklearn_bvgm._sampling.moves.single_site import single_site_sweeps

REGRESSORS = [BVGMRegressor, BayesianSparseAdditiveRegressor]


@pytest.fixture(params=REGRESSORS)
def model(request):
    return request.param(n_draws=256, random_state=0)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 5))
    return X, 3 * X[:, 0] - 2 * X[:, 1] + rng.standard_normal(80)


def selected(model):
    return np.flatnonzero(model.selection_proba_ > 0.5).tolist()


def assert_same_probabilities(one, other, order=slice(None)):
    error = np.hypot(one.selection_proba_se_[order], other.selection_proba_se_)
    assert (np.abs(one.selection_proba_[order] - other.selection_proba_) <= 5 * error + 1e-6).all()


def assert_finite_predictions(model, X):
    mean, std = model.predict(X, return_std=True)
    lower, upper = model.predict_interval(X).T
    assert np.isfinite([mean, std, lower, upper]).all()
    assert (lower <= upper).all()
    assert ((model.selection_proba_ >= 0) & (model.selection_proba_ <= 1)).all()


@estimator_checks.parametrize_with_checks([kind(n_draws=30, n_burnin=24) for kind in REGRESSORS])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked(model):
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


@pytest.mark.parametrize("fill", [0.0, 7.0, 1 + np.finfo(float).eps * (np.arange(80) % 2)])
def test_a_constant_column_is_as_if_absent(model, data, fill):
    X, y = data
    wider = np.insert(X, 2, fill, axis=1)
    without = clone(model).fit(X, y)
    model.fit(wider, y)
    assert model.selection_proba_[2] == 0
    assert not model.free_mask_[2]
    np.testing.assert_allclose(np.delete(model.selection_proba_, 2), without.selection_proba_)
    wider[:, 2] = 100
    np.testing.assert_allclose(model.predict(wider), without.predict(X))


@pytest.mark.parametrize("sampler", ["collapsed", "metropolis", "cluster"])
@pytest.mark.parametrize("shape", [(30, 1), (2, 1), (2, 4), (3, 3), (10, 60)])
def test_small_and_wide_shapes(model, shape, sampler):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    model.set_params(sampler=sampler).fit(X, X[:, 0] + rng.standard_normal(shape[0]))
    assert_finite_predictions(model, X)


def spoilt(X, value):
    frame = pd.DataFrame(X, columns=list("abcde"))
    frame["c"] = frame["c"].astype(object if isinstance(value, str) else float)
    frame.loc[3, "c"] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (X[:1], y[:1]), "1 sample"),
        (lambda X, y: (spoilt(X, np.nan), y), "Column 'c' of X contains NaN"),
        (lambda X, y: (spoilt(X, np.nan).astype("Float64"), y), "Column 'c' of X contains NaN"),
        (lambda X, y: (spoilt(X, np.inf).to_numpy(), y), "Column 2 of X contains infinity"),
        (lambda X, y: (spoilt(X, "red"), y), "Column 'c' of X holds text"),
        (lambda X, y: (pl.DataFrame({"a": X[:, 0], "t": ["u"] * 80}), y), "'t' of X holds text"),
        (lambda X, y: (spoilt(X, 0).assign(c=pd.Timestamp(0)), y), "'c' of X holds dates"),
        (lambda X, y: (X, np.append(y[1:], np.nan)), "y contains NaN"),
        (lambda X, y: (X, np.append(y[1:], np.inf)), "y contains infinity"),
        (lambda X, y: (X, ["low", "high"] * 40), "y holds text"),
        (lambda X, y: (X, np.column_stack([y, y])), "Several targets"),
        (lambda X, y: (X, y[1:]), "inconsistent numbers of samples"),
    ],
)
def test_bad_data_is_refused_before_sampling(model, data, spoil, message, monkeypatch):
    model.fit(*data)
    monkeypatch.setattr(base, "prepare", None)
    with pytest.raises(ValueError, match=message):
        model.fit(*spoil(*data))
    with pytest.raises(NotFittedError):
        model.predict(data[0])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"prior": "horsehoe"}, "'horseshoe', 'cauchy', 'laplace'"),
        ({"sampler": "wolff"}, "'collapsed', 'metropolis', 'gibbs', 'cluster'"),
        *(({"b": b}, "'auto' or a positive") for b in (0, -1.0, np.nan, np.inf, "Auto", [1], True)),
        ({"n_draws": 0}, "'auto' or an integer of at least 1"),
        ({"n_draws": 2.5}, "n_draws"),
        ({"n_burnin": -1}, "n_burnin"),
        ({"n_chains": 0}, "n_chains"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"fit_intercept": "no"}, "True or False"),
        ({"coupling": -1}, "'auto' or a number"),
        ({"cluster_strength": 1.5}, "from 0 to 1"),
        ({"prior_inclusion": 1.5}, "probability from 0 to 1"),
        ({"prior_inclusion": np.nan}, "probability from 0 to 1"),
        ({"prior_inclusion": [0.5, 0.5]}, "each of the 5 features"),
        ({"prior_inclusion": {"age": 1}}, "prior_inclusion names an unknown column, 'age'"),
        ({"graph": np.ones((3, 3))}, "graph"),
        ({"random_state": "seed"}, "seed"),
    ],
)
def test_bad_arguments_say_what_is_allowed(model, data, params, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(**params).fit(*data)


@pytest.mark.parametrize("params", [{"n_draws": 10**12}, {"n_chains": 10**9}])
def test_settings_that_cannot_fit_in_memory(model, data, params):
    with pytest.raises(MemoryError, match=rf"needs about [\d,.]+ GB.*{next(iter(params))}"):
        model.set_params(**params).fit(*data)


@pytest.mark.parametrize("sampler", ["collapsed", "cluster"])
def test_constant_y(model, data, sampler):
    X, _ = data
    model.set_params(sampler=sampler).fit(X, np.full(80, 0.1))
    assert not model.selection_proba_.any()
    assert (model.predict(X) == 0.1).all()
    assert (model.predict_interval(X) == 0.1).all()
    assert model.credible_sets() == []
    assert model.summary()["selection_proba"].eq(0).all()


def test_no_feature_can_enter(model, data):
    X, y = data
    model.set_params(prior_inclusion=0).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, y.mean())
    np.testing.assert_allclose(std, y.std(), rtol=0.05)
    assert [top.features.size for top in model.top_models()] == [0]


@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
def test_y_without_noise(model, data, prior, sampler):
    X, _ = data
    y = 3 * X[:, 0] - 2 * X[:, 3] + 1
    model.set_params(prior=prior, sampler=sampler).fit(X, y)
    assert selected(model) == [0, 3]
    np.testing.assert_allclose(model.predict(X), y, atol=1e-4)
    assert_finite_predictions(model, X)


def test_pure_noise_is_seldom_selected(model):
    picks = 0
    for seed in range(20):
        values = np.random.default_rng(seed).standard_normal((500, 6))
        picks += len(selected(model.fit(values[:, :5], values[:, 5])))
    assert picks <= 3  # of 100 chances, each taken about once in 200 times


def test_identical_columns_share_their_probability(model, data):
    X, y = data
    X = np.column_stack([X, X[:, 0]])
    model.set_params(n_draws=1000).fit(X, y)
    proba, error = model.selection_proba_, model.selection_proba_se_
    assert abs(proba[0] - proba[5]) < 5 * (error[0] + error[5])
    assert sorted(sorted(found.features) for found in model.credible_sets()) == [[0, 5], [1]]


def test_collinear_columns(model, data):
    X, y = data
    level = np.arange(80) % 3
    X = np.column_stack([X, X[:, 0] + X[:, 1], np.eye(3)[level]])
    model.fit(X, y + 4 * level)
    assert_finite_predictions(model, X)
    assert 0.7 < model.sigma_ < 1.3
    assert np.std(model.predict(X) - y - 4 * level) < 1.3


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9), (1e150, 0)])
def test_units_do_not_matter(model, data, factor, shift):
    X, y = data
    plain = clone(model).fit(X, y)
    mean, std = plain.predict(X, return_std=True)
    moved = X * [factor, 1, factor, 1, 1] + [shift, 0, shift, 0, 0]
    assert_same_probabilities(plain, model.fit(moved, y))
    np.testing.assert_allclose(model.predict(moved), mean, atol=0.15)
    assert_same_probabilities(plain, model.fit(X, y * factor + shift))
    new_mean, new_std = model.predict(X, return_std=True)
    np.testing.assert_allclose((new_mean - shift) / factor, mean, atol=0.15)
    np.testing.assert_allclose(new_std / factor, std, rtol=0.1)


def test_std_is_smallest_in_the_middle_of_the_data(model):
    rng = np.random.default_rng(0)
    x = rng.uniform(80, 100, size=(60, 1))
    model.fit(x, x[:, 0] + rng.standard_normal(60))
    std = model.predict([[0], [70], [90], [110]], return_std=True)[1]
    assert std.argmin() == 2
    assert std[0] > 1.5 * std[2]


def test_column_order(model, data):
    X, y = data
    frame, order = pd.DataFrame(X, columns=list("abcde")), [3, 0, 4, 2, 1]
    assert_same_probabilities(clone(model).fit(frame, y), model.fit(frame.iloc[:, order], y), order)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        np.asfortranarray,
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X: X.astype(np.float32),
        lambda X: X.astype(np.int8),
        lambda X: X.astype(bool),
        np.ndarray.tolist,
        lambda X: pd.DataFrame(X).astype("Int64"),
        lambda X: pd.DataFrame(X).astype("boolean"),
        lambda X: pl.DataFrame(X, orient="row"),
    ],
)
def test_containers_and_dtypes(model, data, convert):
    X, y = (data[0] > 0).astype(float), data[1].round()
    expected = clone(model).fit(X, y)
    n_compiled = len(single_site_sweeps.compiled.signatures)
    given, target = convert(X), read_only(y.astype(int)[:, None])
    assert_same_probabilities(expected, model.fit(given, target))
    np.testing.assert_allclose(model.predict(given), expected.predict(X), atol=0.15)
    np.testing.assert_array_equal(np.asarray(given, dtype=float), X)
    assert len(single_site_sweeps.compiled.signatures) == n_compiled == 1


def test_forced_features(model, data):
    X, y = data
    frame = pd.DataFrame(X, columns=list("abcde"))
    model.set_params(prior_inclusion={"a": 0, 4: 1}).fit(frame, y)
    assert model.selection_proba_[[0, 4]].tolist() == [0, 1]
    assert model.selection_proba_se_[[0, 4]].tolist() == [0, 0]
    assert model.free_mask_.tolist() == [False, True, True, True, False]
    assert model.set_params(prior_inclusion=1).fit(X, y).selection_proba_.tolist() == [1] * 5


def test_forced_features_take_no_part_in_the_automatic_b(model, data):
    X, y = data
    extra = np.random.default_rng(1).standard_normal((80, 40))
    plain = clone(model).fit(X, y).b_
    model.set_params(prior_inclusion=[0.5] * 5 + [1] * 3 + [0] * 37)
    assert model.fit(np.hstack([X, extra]), y).b_ == pytest.approx(plain, rel=0.2)


def test_arguments_are_stored_untouched(model, data):
    graph = sparse.csr_array(np.ones((5, 5)))
    params = {"graph": graph, "prior_inclusion": {0: 0.9}}
    before = copy.deepcopy(params)
    model.set_params(**params).fit(*data)
    assert model.graph is graph
    assert (graph != before["graph"]).nnz == 0
    assert model.prior_inclusion == before["prior_inclusion"]
    for twin in (clone(model).fit(*data), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.selection_proba_, model.selection_proba_)


@pytest.mark.parametrize("params", [{"n_draws": 1}, {"n_draws": 3, "n_burnin": 0, "n_chains": 1}])
def test_the_shortest_chains(model, data, params):
    assert not model.set_params(**params).fit(*data).converged_
    assert_finite_predictions(model, data[0])


@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
@pytest.mark.parametrize("b", [1e-12, 1e-4, 1e8, 1e30])
def test_extreme_b(model, data, b, prior):
    model.set_params(b=b, prior=prior, n_draws=50).fit(*data)
    assert_finite_predictions(model, data[0])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    table=st.tuples(st.integers(2, 12), st.integers(2, 7)).flatmap(
        lambda shape: arrays(float, shape, elements=st.sampled_from([0, 1, -1, 0.1, 1e6, 1e-9]))
    ),
    kind=st.sampled_from(REGRESSORS),
    prior=st.sampled_from(["horseshoe", "cauchy", "laplace"]),
    fit_intercept=st.booleans(),
)
def test_any_finite_table_fits(table, kind, prior, fit_intercept):
    X, y, before = table[:, 1:], table[:, 0], table.copy()
    model = kind(prior=prior, fit_intercept=fit_intercept, n_draws=30, random_state=0).fit(X, y)
    assert_finite_predictions(model, X)
    np.testing.assert_array_equal(table, before)
