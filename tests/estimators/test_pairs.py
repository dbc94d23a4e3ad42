"""Curves and pairs as children of their columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    SelectFromPosterior,
    ShrinkageSearchCV,
    selection_path,
)

from ..kinds import (
    CURVES,
    KINDS,
    assert_finite_predictions,
    assert_same_probabilities,
    for_kinds,
    selected,
)
from .test_awkward_columns import assert_same_predictions

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"
)
ADDITIVE = KINDS["additive"]

_rng = np.random.default_rng(0)
X = pd.DataFrame(_rng.uniform(-2, 2, (200, 5)), columns=list("abcde"))
SIGNAL = 3 * X.a * X.b + 2 * X.c
y = ADDITIVE.target(SIGNAL)


def pairs_of(model):
    table = model.interaction_summary().query("proba > 0.5")
    return sorted(zip(table["first"], table["second"], strict=True))


@pytest.fixture(scope="module")
def model():
    return ADDITIVE.model(interactions=True).fit(X, y)


@for_kinds(CURVES)
def test_a_u_shape_and_a_pure_pair_are_found_in_wide_data(kind):
    wide = np.random.default_rng(0).uniform(-2, 2, (200, 250))
    signal = 3 * wide[:, 7] ** 2 + 3 * wide[:, 30] * wide[:, 200] + 3 * wide[:, 90]
    model = kind.model(interactions=True, n_knots=6, n_burnin=200, n_chains=4, n_draws=256)
    model.fit(wide, kind.target(signal))
    assert selected(model) == [7, 30, 90, 200]
    assert np.flatnonzero(model.curve_proba_ > 0.9).tolist() == [7]
    assert np.argwhere(model.interaction_proba_ > 0.9).tolist() == [[30, 200], [200, 30]]


@pytest.mark.parametrize(
    ("interactions", "allowed"),
    [
        (False, set()),
        ([], set()),
        ([("b", "a"), ["c", 4], (0, 1)], {"ab", "ce"}),
        (np.array([[0, 1]]), {"ab"}),
        (["d", "a", 1], {"ab", "ad", "bd"}),
        (X.columns[:2], {"ab"}),
        ({"c", "d"}, {"cd"}),
    ],
)
def test_only_the_pairs_that_are_asked_for_enter(interactions, allowed):
    model = ADDITIVE.model(interactions=interactions).fit(X, y)
    table = model.interaction_summary()
    assert {first + second for first, second in table.to_numpy()[:, :2]} <= allowed
    assert pairs_of(model) == [("a", "b")] * ("ab" in allowed)


@pytest.mark.parametrize(
    "interactions",
    [
        *("all", None, 3, {"a": "b"}, ["a"], [("a", "a")], [("a", "b", "c")], [("a", "b"), "c"]),
        *([("a", "z")], [0, 5], [0.5, 1], [True, False, True, True, True], np.array(1)),
    ],
    ids=str,
)
def test_bad_interactions(interactions):
    with pytest.raises(ValueError, match="interactions"):
        ADDITIVE.model(interactions=interactions).fit(X, y)


def test_a_pair_is_shared_by_its_columns_and_is_its_surface(model):
    terms, components = model.predict_terms(X), model.predict_components(X)
    for j, name in enumerate(X):
        own = terms.filter(regex=rf"^{name}$|\({name}\)").sum(axis=1)
        halves = terms.filter(regex=f"{name}:|:{name}").sum(axis=1) / 2
        assert_allclose(components[:, j], own + halves, atol=1e-9)
    assert model.interaction_summary()["size"][0] == pytest.approx(terms["a:b"].std(ddof=0))
    surface = model.interaction_surface("b", "a", n_points=4, coverage=0.999, main_effects=True)
    truth = 3 * np.outer(surface.first, surface.second) - (3 * X.a * X.b).mean()
    assert ((surface.lower < truth) & (truth < surface.upper)).all()
    assert_allclose(
        model.interaction_surface(0, 1, n_points=4, main_effects=True).mean.T, surface.mean
    )
    assert np.ptp(model.component_curve("a").mean) < 1  # It leaves out the pair, which spans 24.
    with pytest.raises(ValueError, match="different columns"):
        model.interaction_surface("a", 0)


def test_intervals_cover_and_a_pickle_answers_the_same(model):
    new = pd.DataFrame(np.random.default_rng(5).uniform(-2, 2, (1000, 5)), columns=X.columns)
    outcome, (lower, upper) = (
        ADDITIVE.target(3 * new.a * new.b + 2 * new.c),
        model.predict_interval(new).T,
    )
    assert np.mean((lower < outcome) & (outcome < upper)) == pytest.approx(0.95, abs=0.045)
    twin = pickle.loads(pickle.dumps(model))
    assert_array_equal(twin.predict_interval(new).T, [lower, upper])
    assert twin.interaction_summary().equals(model.interaction_summary())


@pytest.mark.parametrize(
    ("name", "params"),
    [
        *((name, {}) for name in CURVES),
        *((name, {"b": 20.0}) for name in CURVES),
        *((name, {"fit_intercept": False}) for name in CURVES if "counts" not in name),
        ("additive", {"graph": [("a", "b"), ("b", "c")]}),
        ("additive", {"graph": [("a", "b"), ("b", "c")], "coupling": 0.5}),
        ("additive", {"groups": [0, 0, 1, 2, 2]}),
        ("additive", {"groups": [0, 1, 0, 2, 3], "interactions": [("a", "b"), ("a", "c")]}),
        ("additive", {"prior_inclusion": {"a": 1, "b": 1, "e": 0}}),
        ("additive", {"prior_inclusion": "auto", "b": 20.0}),
        ("additive", {"prior": "laplace", "n_knots": 2}),
        ("additive", {"sampler": "gibbs"}),
        ("additive", {"sampler": "cluster", "b": 20.0}),
    ],
    ids=str,
)
def test_pairs_go_with_other_options(name, params):
    model = KINDS[name].model(**{"interactions": True, "n_burnin": 200} | params)
    model.fit(X, KINDS[name].target(SIGNAL))
    assert selected(model) == [0, 1, 2]
    assert pairs_of(model) == [("a", "b")]
    assert_finite_predictions(model, X)


def test_a_column_that_is_forced_out_is_in_no_pair():
    model = ADDITIVE.model(interactions=True, prior_inclusion={"a": 0}).fit(X, y)
    assert not model.interaction_proba_[0].any()
    assert_array_equal(model.predict(X.assign(a=0.0)), model.predict(X))


def test_workers_change_nothing():
    wide = np.hstack([X, np.random.default_rng(1).normal(size=(200, 40))])
    one, two = (ADDITIVE.model(interactions=True, n_jobs=n, n_knots=4).fit(wide, y) for n in (1, 2))
    assert_array_equal(one.interaction_proba_, two.interaction_proba_)


@for_kinds(CURVES)
def test_weights_are_repeats(kind):
    repeats, target = np.arange(200) % 3, kind.target(SIGNAL)
    rows = np.repeat(np.arange(200), repeats)
    settings = {"interactions": True, "n_draws": 512}  # Copies make the posterior rugged.
    weighted = kind.model(**settings).fit(X, target, repeats)
    repeated = kind.model(**settings).fit(X.iloc[rows], target[rows])
    assert_same_probabilities(weighted, repeated)
    assert_same_predictions(weighted, X, repeated, X)


def test_the_units_of_columns_do_not_matter(model):
    moved = X * [1e150, 1e-150, 1, 1, 1] + [0, 0, 1e9, 0, 0]
    other = ADDITIVE.model(interactions=True).fit(moved, y)
    assert pairs_of(other) == [("a", "b")]
    assert_same_predictions(model, X, other, moved)


def test_the_tools_see_columns_that_matter_only_in_a_pair():
    model = ADDITIVE.model(interactions=True, n_draws=40)
    assert list(SelectFromPosterior(model).fit(X, y).get_feature_names_out()) == ["a", "b", "c"]
    search = ShrinkageSearchCV(model, bs=[20.0, 60.0], cv=2).fit(X, y)
    assert pairs_of(search.best_estimator_) == [("a", "b")]
    assert search.best_score_ > -2  # The pair's variance is 16, and the noise's 1.
    assert (selection_path(model, X, y, bs=[20.0, 60.0]).selection_proba[:, :3] > 0.9).all()
    with pytest.raises(ValueError, match="Use exchange=False"):
        selection_path(model, X, y, bs=[20.0, 60.0], exchange=True)


@pytest.mark.parametrize("n_levels", [3, pytest.param(12, marks=pytest.mark.slow)])
def test_pairs_with_categories(n_levels):
    """Two columns of 12 levels meet in too many ways to be expanded."""
    rng = np.random.default_rng(0)
    one, other = rng.integers(n_levels, size=(2, 600))
    x, cells = rng.normal(size=600), rng.normal(0, 2, (n_levels, n_levels))
    table = pd.DataFrame({"x": x, "one": pd.Categorical(one), "other": pd.Categorical(other)})
    signal = 2 * x * (one % 3 - 1) + cells[one, other]
    model = ADDITIVE.model(interactions=True).fit(table, ADDITIVE.target(signal))
    assert pairs_of(model) == [("one", "other"), ("x", "one")]
    assert np.mean((model.predict(table) - signal) ** 2) < 0.4
    assert_allclose(model.predict_terms(table).mean(), 0, atol=1e-9)
    assert model.interaction_surface("one", "other").upper.shape == (n_levels, n_levels)
    new = table.assign(one=-1)
    assert_allclose(model.predict_terms(new)[["one", "x:one", "one:other"]], 0, atol=1e-9)
    # The pairs would have added a variance of about 5 to that of the noise.
    assert model.predict(new, return_std=True)[1].mean() > 1.8


@pytest.mark.parametrize("hole", ["a corner", "all but the diagonal"])
def test_predictions_stay_sane_where_a_pair_has_no_data(hole):
    seen, new = X[["a", "b"]], pd.DataFrame({"a": [2.0, 2.0], "b": [2.0, -2.0]})
    if hole == "a corner":
        seen = seen[(seen < 0).any(axis=1)]
    else:
        seen = seen.assign(b=seen.a + 0.01 * seen.b)
    model = ADDITIVE.model(interactions=True).fit(seen, ADDITIVE.target(3 * seen.a * seen.b))
    assert (model.predict_terms(new).filter(like=":").abs() < 18).all(axis=None)  # The truth is 12.
    assert np.abs(model.predict(new)).max() < 18


def test_a_product_goes_on_beyond_the_data_but_not_for_ever():
    model = ADDITIVE.model(interactions=True).fit(X[["a", "b"]], ADDITIVE.target(3 * X.a * X.b))
    pair = model.predict_terms(pd.DataFrame({"a": [4.5, 1e3, 1e6], "b": 1.0}))["a:b"]
    assert pair[0] == pytest.approx(13.5, rel=0.15)
    assert pair[1] == pair[2] < 50


def test_straight_slopes_on_a_skewed_column_need_no_curve():
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"pay": rng.lognormal(size=800), "site": rng.choice(list("abc"), 800)})
    signal = table.pay * table.site.map({"a": 0, "b": 1, "c": 2})
    model = ADDITIVE.model(interactions=True).fit(table, ADDITIVE.target(signal))
    assert model.curve_proba_[0] < 0.5
    assert np.abs(model.predict(table) - signal).max() < 2


@pytest.mark.slow
def test_no_improbable_pair_is_inflated_by_having_been_drawn_as_a_candidate():
    """With one chance for all 4950 pairs, two of these seeds put a pair of noise at over 0.25."""
    rng = np.random.default_rng(2)
    X = rng.standard_normal((500, 100))
    y = 0.4 * X[:, :20].sum(axis=1) + rng.standard_normal(500) + 0.3 * X[:, 0] * X[:, 1]
    model = BayesianSparseAdditiveRegressor(interactions=True, n_draws=256)
    found = [model.set_params(random_state=k).fit(X, y).interaction_proba_ for k in range(4)]
    assert np.ptp(found, axis=0).max() < 0.18  # twice the largest error of a converged pair


def test_the_pairs_of_copies_are_built_together(monkeypatch):
    monkeypatch.setattr("sklearn_bvgm._terms.allowed_pairs.ALL_COLUMNS", 0)
    monkeypatch.setattr("sklearn_bvgm._terms.allowed_pairs.PERMANENT_COLUMNS", 1)
    X = np.random.default_rng(0).standard_normal((200, 3))
    X, y = np.column_stack([X, 2 * X[:, 0]]), X[:, 0] * X[:, 1]
    (problem,) = BayesianSparseAdditiveRegressor(interactions=True)._problems(X, y)
    ranking = problem.pairs.rank([y], np.full(problem.prior.kind.size, 0.5), np.arange(0))
    assert sorted(problem.pairs.features_of(ranking.permanent).tolist()) == [[0, 1], [1, 3]]
