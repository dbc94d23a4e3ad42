"""Awkward shapes, columns and containers, for every kind of model."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_bvgm import ModelWarning, SelectFromPosterior, largest_gap, largest_gap_scorer
from sklearn_bvgm._sampling.core import jit

from ..kinds import (
    CONTINUOUS,
    CURVES,
    KINDS,
    LINES,
    PAPER,
    assert_finite_predictions,
    assert_same_probabilities,
    counts,
    for_kinds,
    interval_of,
    mean_of,
)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"
)


def assert_same_predictions(one, X, other, moved):
    """They differ by Monte Carlo error, which is a small part of the doubt in any of them."""
    width = np.diff(interval_of(one, X)).mean()
    assert np.abs(mean_of(one, X) - mean_of(other, moved)).mean() < 0.1 * width


def follows(model, X, signal):
    """Return the rank correlation of a model's predictions with the truth."""
    values = model.predict_proba(X)[:, 0] if is_classifier(model) else model.predict(X)
    return abs(np.corrcoef(values.argsort().argsort(), signal.argsort().argsort())[0, 1])


@for_kinds()
def test_constant_columns_are_as_if_absent(kind):
    X, y = kind.data()
    constants = np.array([0.0, 7.0, 1.0]) + [0, 0, np.finfo(float).eps] * (X[:, :1] > 0)
    wider = np.hstack([X[:, :2], constants, X[:, 2:]])
    without, model = kind.model().fit(X, y), kind.model().fit(wider, y)
    assert not (model.selection_proba_[2:5].any() or model.free_mask_[2:5].any())
    assert_same_probabilities(model, without, model.free_mask_)
    gap = largest_gap(model.selection_proba_[[0, 1, 5, 6, 7]]).gap
    assert largest_gap_scorer(model, wider) == gap
    before, wider[:, 2:5] = mean_of(model, wider), 100
    np.testing.assert_allclose(mean_of(model, wider), before)
    assert_same_predictions(without, X, model, wider)


def fit_shape(kind, shape, **params):
    X = np.random.default_rng(0).standard_normal(shape)
    assert_finite_predictions(kind.model(n_draws=40, **params).fit(X, kind.target(X[:, 0])), X)


SHAPES = pytest.mark.parametrize("shape", [(30, 1), (2, 1), (2, 4), (3, 3), (10, 60)], ids=str)


@for_kinds()
@SHAPES
def test_small_and_wide_shapes(kind, shape):
    fit_shape(kind, shape)


@for_kinds(PAPER)
@SHAPES
@pytest.mark.parametrize("sampler", ["metropolis", "cluster"])
def test_small_and_wide_shapes_with_the_papers_samplers(kind, shape, sampler):
    fit_shape(kind, shape, sampler=sampler)


@for_kinds(CONTINUOUS)
@pytest.mark.parametrize("weighted", [False, True])
def test_wide_data_with_repeated_rows(kind, weighted):
    rng = np.random.default_rng(0)
    X, repeats = rng.random((12, 24)), rng.integers(2, 6, 12)
    y = kind.target(X[:, 0])
    data = (X, y, repeats) if weighted else (X.repeat(repeats, 0), y.repeat(repeats))
    with pytest.warns(ModelWarning, match="only 12 distinct rows"):
        model = kind.model(n_draws=20, n_burnin=200, n_chains=1).fit(*data)
    assert_finite_predictions(model, X)
    assert np.median(np.abs(model.predict(X) - y)) < 0.05


@for_kinds()
def test_identical_columns_share_their_probability(kind):
    X, y = kind.data()
    idle = np.random.default_rng(2).standard_normal((120, 10))  # or a background would do as well
    model = kind.model(n_draws=400).fit(np.column_stack([X, X[:, 0], idle]), y)
    proba, error = model.selection_proba_, model.selection_proba_se_
    assert abs(proba[0] - proba[5]) < 5 * (error[0] + error[5])
    assert [0, 5] in [sorted(found.features) for found in model.credible_sets()]


@for_kinds()
def test_collinear_columns(kind):
    X, level = kind.data()[0], np.arange(120) % 3
    signal = 3 * X[:, 0] - 2 * X[:, 1] + 4 * level
    X = np.column_stack([X, X[:, 0] + X[:, 1], np.eye(3)[level]])
    model = kind.model().fit(X, kind.target(signal))
    assert_finite_predictions(model, X)
    assert follows(model, X, signal) > 0.9


@for_kinds(LINES)
def test_a_block_of_near_copies_explains_no_noise(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 1)) + 0.01 * rng.standard_normal((200, 60))
    model = kind.model().fit(X, kind.target(np.zeros(200)))
    assert model.selection_proba_.max() < 0.5


@for_kinds(LINES)
def test_forced_powers_of_a_year(kind):
    year = np.random.default_rng(0).uniform(1990, 2020, 200)
    X, signal = np.c_[year, year**2, year**3], 3 * ((year - 2005) / 7) ** 3 - (year - 2005) * 1.2
    model = kind.model(prior_inclusion=1.0).fit(X, kind.target(signal))
    assert follows(model, X, signal) > 0.85


@for_kinds(LINES)
def test_the_small_spread_between_two_prices(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(100, 20, (300, 10))
    X[:, 1] = X[:, 0] + 0.02 * rng.standard_normal(300)
    model = kind.model(n_burnin=200).fit(X, kind.target(150 * (X[:, 1] - X[:, 0])))
    assert model.selection_proba_[:2].min() > 0.9


@for_kinds()
def test_the_units_of_columns_do_not_matter(kind):
    X, y = kind.data()
    plain = kind.model().fit(X, y)
    for moved in (X * [1e-8, 1e8, 1e150, 1e-150, 1], X + np.array([1e9, 0, 1e9, 0, 0])):
        model = kind.model().fit(moved, y)
        assert_same_probabilities(plain, model)
        assert_same_predictions(plain, X, model, moved)


@for_kinds(LINES)
def test_doubt_is_least_in_the_middle_of_the_data(kind):
    x = np.random.default_rng(0).uniform(80, 100, size=(60, 1))
    model, rows = kind.model().fit(x, kind.target(x[:, 0] / 2)), [[0], [90], [180]]
    if hasattr(model, "sigma_"):
        std = model.predict(rows, return_std=True)[1]
    else:
        ((_, law),) = getattr(model, "estimators_", [model])[0]._posterior().laws(np.array(rows))
        std = law.deviations.std(axis=1)
    assert 1.5 * std[1] < min(std[0], std[2])


@for_kinds()
def test_column_order(kind):
    X, y = kind.data()
    frame, order = pd.DataFrame(X, columns=list("abcde")), [3, 0, 4, 2, 1]
    model = kind.model().fit(frame.iloc[:, order], y)
    assert_same_probabilities(kind.model().fit(frame, y), model, order)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame)


def read_only(X):
    X = X.copy()
    for part in (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,):
        part.flags.writeable = False
    return X


CONTAINERS = [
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
]


@for_kinds()
@pytest.mark.filterwarnings("ignore:A column-vector y")
def test_containers_change_nothing_and_compile_nothing(kind, monkeypatch):
    X, y = kind.data()
    X, y = (X > 0).astype(float), y.round().astype(int) if y.dtype == float else y
    model, signatures, call = kind.model(n_draws=8, n_burnin=8), {}, jit.Kernel.__call__

    def watched(kernel, *args):
        result = call(kernel, *args)
        count = len(kernel.compiled.signatures)
        assert signatures.setdefault(kernel, count) == count
        return result

    monkeypatch.setattr(jit.Kernel, "__call__", watched)
    expected = mean_of(model.fit(X, y), X)
    # Rounding may turn the background's eigenvectors, and so change the draws.
    tolerance = expected.std() / 2 if model.get_params().get("background") else 1e-4
    for convert in CONTAINERS:
        model.fit(given := convert(X), read_only(y[:, None]), read_only(np.ones(120, np.float32)))
        np.testing.assert_allclose(mean_of(model, given), expected, atol=tolerance)
        np.testing.assert_array_equal(np.asarray(given, dtype=float), X)


@for_kinds(LINES)
def test_sparse_columns_with_unsorted_rows(kind):
    X = np.maximum(kind.data()[0], 0)
    y, unsorted = kind.target(5 * X[:, 0] - 4 * X[:, 1]), sparse.csc_array(X[::-1])[::-1]
    dense, model = kind.model().fit(X, y), kind.model().fit(read_only(unsorted), y)
    assert_same_probabilities(dense, model)
    assert_same_predictions(dense, X, model, read_only(unsorted))


@for_kinds()
def test_forced_features(kind):
    X, y = kind.data()
    frame = pd.DataFrame(X, columns=list("abcde"))
    model = kind.model(prior_inclusion={"a": 0, 4: 1}).fit(frame, y)
    assert model.selection_proba_[[0, 4]].tolist() == [0, 1]
    assert model.selection_proba_se_[[0, 4]].tolist() == [0, 0]
    assert model.free_mask_.tolist() == [False, True, True, True, False]
    for value in (0, 1):
        model = kind.model(prior_inclusion=value, n_draws=20).fit(X, y)
        assert model.selection_proba_.tolist() == [value] * 5
        assert largest_gap_scorer(model, X) == 0
        assert_finite_predictions(model, X)


@for_kinds()
def test_forced_features_take_no_part_in_the_automatic_b(kind):
    X, y = kind.data()
    wider = np.hstack([X, np.random.default_rng(2).standard_normal((120, 40))])
    model = kind.model(prior_inclusion=[0.5] * 5 + [1] + [0] * 39).fit(wider, y)
    # Counted as free, the 39 would make it several times as large.
    assert 0.5 < model.b_ / kind.model().fit(X, y).b_ < 2


@for_kinds()
def test_arguments_are_stored_untouched(kind):
    graph = sparse.csr_array(np.ones((5, 5)))
    params = {"graph": graph, "prior_inclusion": {0: 0.9}}
    before = copy.deepcopy(params)
    model = kind.model(n_draws=20, **params).fit(*kind.data())
    assert model.graph is graph
    assert (graph != before["graph"]).nnz == 0
    assert model.prior_inclusion == before["prior_inclusion"]
    for twin in (clone(model).fit(*kind.data()), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.selection_proba_, model.selection_proba_)


@for_kinds()
def test_labels_that_are_numbers_and_a_view_of_a_graph(kind):
    X, y = kind.data()
    frame, network = pd.DataFrame(X, columns=range(900, 905)), nx.MultiGraph([(900, 902)])
    one, other = (kind.model(n_draws=20, graph=g).fit(frame, y) for g in (network.edges, [(0, 2)]))
    np.testing.assert_array_equal(one.selection_proba_, other.selection_proba_)
    assert set(one.summary().index.get_level_values("feature")) == set(frame.columns)


@for_kinds(LINES)
def test_groups_by_label_and_by_rule(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": ["rare", *rng.choice(list("abc"), 119)], "day": [0, 1] * 60})
    y, encoder = kind.target(6 * (frame.site == "a")), OneHotEncoder(handle_unknown="ignore")
    pipe = make_pipeline(encoder.set_params(sparse_output=False), kind.model(groups=lambda c: c[0]))
    assert cross_val_score(pipe.set_output(transform="pandas"), frame, y, cv=2).min() > 0.4
    dummies = encoder.fit_transform(frame)
    groups = pd.Series({name: name[0] for name in dummies.columns[::-1]})
    model = kind.model(groups=groups).fit(dummies, y)
    assert model.groups_.tolist() == [0, 0, 0, 0, 1, 1]
    assert (model.selection_proba_[:4] > 0.5).all()


@for_kinds()
def test_a_large_effect_does_not_hide_a_small_one_from_the_selector(kind):
    X = kind.data(400)[0] * [0.01, 1, 1, 1, 1]
    selector = SelectFromPosterior(kind.model()).fit(X, kind.target(200 * X[:, 0] + 2 * X[:, 1]))
    assert selector.get_support()[:2].all()


@for_kinds(CURVES)
@pytest.mark.parametrize("fault", ["a code for missing", "mostly zero", "few values"])
def test_splines_follow_the_bulk_of_a_column(kind, fault):
    X = np.random.default_rng(0).uniform(0, 6, (600, 2))
    if fault == "few values":
        X[:, 0] = 2 * (X[:, 0] // 2)
    else:
        X[: 1 if fault == "a code for missing" else 540, 0] = -9999 * (fault != "mostly zero")
    signal = 5 * np.sin(X[:, 0])
    model = kind.model(n_draws=256).fit(X, kind.target(signal))
    assert_finite_predictions(model, X)
    assert np.corrcoef(model.predict_components(X)[540:, 0], signal[540:])[0, 1] > 0.9
    assert np.diff(model.component_curve(0, [7, 8, 9]).mean, 2) == pytest.approx(0, abs=1e-9)


@for_kinds(CURVES)
def test_curves_without_an_intercept_pass_through_the_origin(kind):
    X, y = kind.data()
    model = kind.model(fit_intercept=False, n_draws=40).fit(X, y)
    np.testing.assert_allclose(model.predict_components(np.zeros((1, 5))), 0, atol=1e-12)
    if kind.respond is not counts:  # Their log mean is far from 0 at the origin.
        assert follows(model, X, 3 * X[:, 0] - 2 * X[:, 1]) > 0.9


@for_kinds()
@pytest.mark.parametrize("params", [{"n_draws": 1}, {"n_draws": 3, "n_burnin": 0, "n_chains": 1}])
def test_the_shortest_chains(kind, params):
    model = kind.model(**params).fit(*kind.data())
    assert not model.converged_
    assert_finite_predictions(model, kind.data()[0])


@for_kinds()
def test_extreme_b(kind):
    X, y = kind.data(40)
    for prior in ("horseshoe", "cauchy", "laplace"):
        for b in (1e-12, 1e30):
            assert_finite_predictions(kind.model(b=b, prior=prior, n_draws=10).fit(X, y), X)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    table=st.tuples(st.integers(2, 12), st.integers(2, 7)).flatmap(
        lambda shape: arrays(float, shape, elements=st.sampled_from([0, 1, -1, 0.1, 1e6, 1e-9]))
    ),
    name=st.sampled_from(list(KINDS)),
    prior=st.sampled_from(["horseshoe", "cauchy", "laplace"]),
    fit_intercept=st.booleans(),
)
@pytest.mark.slow
def test_any_finite_table_fits(table, name, prior, fit_intercept):
    X, y, before = table[:, 1:], table[:, 0], table.copy()
    fit_intercept |= name == "ordered"  # Its cutpoints are intercepts.
    model = KINDS[name].model(prior=prior, fit_intercept=fit_intercept, n_draws=20)
    if is_classifier(model):
        y = KINDS[name].target(y)
    assert_finite_predictions(model.fit(X, np.abs(y) if "counts" in name else y), X)
    np.testing.assert_array_equal(table, before)
