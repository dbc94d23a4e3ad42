"""Levels, gaps and many levels, for every kind of model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..kinds import (
    KINDS,
    ONE_PREDICTOR,
    assert_finite_predictions,
    assert_same_probabilities,
    for_kinds,
    interval_of,
    mean_of,
    predictor_of,
    selected,
)
from .test_awkward_columns import assert_same_predictions

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"
)
# Where most columns matter, a background explains them as well as selecting them does.
SPARSE = [name for name in KINDS if name != "background"]
OUTCOMES = ["linear", "student", "classifier", "counts"]


@for_kinds(SPARSE)
def test_each_column_has_one_probability_and_levels_go_by_value(kind):
    X, y = kind.table()
    model = kind.model().fit(X, y)
    assert selected(model) == [0, 1, 2]
    assert list(model.categories_) == ["town", "roof"]
    recoded = X.astype({"town": pd.CategoricalDtype(["west", "unused", "north", "east"])})
    recoded["roof"] = X.roof.astype(str)
    expected, north = mean_of(model, X), X.town == "north"
    assert_allclose(mean_of(model, recoded[north]), expected[north])
    assert_allclose(mean_of(kind.model().fit(recoded, y), X), expected)


@for_kinds()
def test_categorical_features_turns_codes_into_levels(kind):
    X, y = kind.table()
    X = X[["area", "town"]]
    codes = X.assign(town=X.town.map({"east": 10, "north": 20, "west": 30}))
    model = kind.model(n_draws=10, n_burnin=10)
    expected = mean_of(model.fit(X, y), X)
    for given, named in [(codes, ["town"]), (codes, [False, True]), (codes.to_numpy(), [1])]:
        model.set_params(categorical_features=named).fit(given, y)
        assert_allclose(mean_of(model, given), expected)


@for_kinds(ONE_PREDICTOR)
def test_a_new_level_gets_no_effect_and_a_wider_interval(kind):
    X, y = kind.table()
    model = kind.model(n_draws=512).fit(X, y)
    rows = X.iloc[[0] * 4].assign(area=5.0, town=["east", "north", "west", "new"], roof="flat")
    predictor, shares = predictor_of(model, rows), X.town.value_counts(normalize=True).sort_index()
    assert predictor[3] == pytest.approx(predictor[:3] @ shares)
    widths = np.diff(interval_of(model, rows)).ravel()
    assert widths[3] > 1.2 * widths[:3] @ shares


@for_kinds(["linear", "additive", "student", "background"])
def test_a_gap_has_an_effect_of_its_own_and_drops_no_row(kind):
    X, y = kind.table()
    effects = kind.model().fit(X, y).effects(0.999).query("feature == 'area'")
    assert effects.kind.tolist() == ["slope", "gap"]
    assert effects.n_rows.tolist() == [X.area.notna().sum(), X.area.isna().sum()]
    truth = [2, 4 - 2 * (X.area.mean() - 5)]
    assert ((effects.lower < truth) & (effects.upper > truth) & (effects.lower > 1)).all()


@for_kinds(SPARSE)
def test_a_column_may_matter_only_by_its_gaps(kind):
    X = kind.data(200)[0]
    X[::3, 1], X[::4, 2] = np.nan, np.where(np.arange(50) % 2, np.nan, 1.0)
    X[~np.isnan(X[:, 2]), 2] = 1.0
    model = kind.model().fit(X, kind.target(4 * np.isnan(X[:, 1]) - 5 * np.isnan(X[:, 2])))
    assert selected(model) == [1, 2]


@for_kinds(SPARSE)
def test_a_group_takes_a_category_whole(kind):
    X, y = kind.table()
    model = kind.model(groups=["a", "b", "c", "b", "d"]).fit(X, y)
    assert selected(model) == [0, 1, 2, 3]
    assert model.selection_proba_[1] == model.selection_proba_[3]


@for_kinds()
def test_weights_are_repeats(kind):
    X, y = kind.table(120)
    repeats = np.arange(120) % 4
    rows = np.repeat(np.arange(120), repeats)
    weighted, repeated = kind.model().fit(X, y, repeats), kind.model().fit(X.iloc[rows], y[rows])
    assert_same_probabilities(weighted, repeated)
    assert_same_predictions(weighted, X, repeated, X)


def awkward_table(n_rows):
    rng, row = np.random.default_rng(0), np.arange(n_rows)
    x, town = rng.normal(size=n_rows), np.array(list("abc"))[row % 3]
    columns = {
        "x": x,
        "town": town,
        "copy": town,
        "one level": "only",
        "rare level": np.where(row == 0, "rare", "common"),
        "level or gap": np.where(row % 2, "some", None),
        "all gaps": np.nan,
        "one value": np.where(row == 0, 3.0, np.nan),
        "one gap": np.where(row == 0, np.nan, x**2),
        "huge": np.where(row % 4, 1e150 * rng.normal(size=n_rows), np.nan),
        "tiny": np.where(row % 5, 1e-150 * rng.normal(size=n_rows), np.nan),
        "far": np.where(row % 5, 1e9 + rng.normal(size=n_rows), np.nan),
        "constant": 7.0,
    }
    return pd.DataFrame(columns), 3 * x + 4 * (town == "a")


@for_kinds()
@pytest.mark.parametrize("case", ["plain", "no intercept", "numeric b", "weights of 0", "3 rows"])
def test_awkward_columns(kind, case):
    X, signal = awkward_table(3 if case == "3 rows" else 60)
    params = {"no intercept": {"fit_intercept": False}, "numeric b": {"b": 3.0}}.get(case, {})
    model = kind.model(n_draws=20, n_burnin=30, **params)
    if getattr(model, "ordered", False):  # Its cutpoints are intercepts.
        model.set_params(fit_intercept=True)
    if "interactions" in model.get_params():
        model.set_params(interactions=True)
    # These weights leave out a level of "town", and the first row.
    model.fit(X, kind.target(signal), X.town != "a" if case == "weights of 0" else None)
    new = X.assign(**{"town": "new", "one level": "other", "rare level": None})
    assert_finite_predictions(model, pd.concat([X, new]))
    assert model.selection_proba_[X.columns == "all gaps"] == 0
    effects = getattr(model, "estimators_", [model])[0].effects()
    assert np.isfinite(effects[["mean", "lower", "upper"]]).all(axis=None)
    assert set(model.summary().index.get_level_values("feature")) == set(X)


def sites(kind, n_sites=120, size=6):
    """Return a number and a site that matter, the sites' effects, and the target."""
    rng = np.random.default_rng(0)
    site, effects = np.arange(n_sites * size) % n_sites, rng.normal(0, 2, n_sites)
    X = pd.DataFrame(rng.normal(size=(site.size, 2)), columns=["x", "idle"])
    return X.assign(site=pd.Categorical(site)), effects, kind.target(2 * X.x + effects[site])


@pytest.mark.slow
@for_kinds([*OUTCOMES, "additive"])
def test_many_levels_are_random_effects(kind):
    X, truth, y = sites(kind)
    model = kind.model().fit(X, y)
    assert model.selection_proba_[[0, 2]].min() > 0.99 > 0.7 > model.selection_proba_[1]
    levels = model.effects().query("feature == 'site'")
    assert_array_equal(levels.level, np.arange(120))
    truth = (truth - truth.mean()) / (5 if kind is KINDS["counts"] else 1)
    assert np.corrcoef(levels["mean"], truth)[0, 1] > 0.7
    assert np.mean((levels.lower < truth) & (truth < levels.upper)) > 0.87  # 4 errors below 0.95
    known = X[:120].assign(x=0.0, idle=0.0)
    new = known[:1].assign(site=-1)
    assert predictor_of(model, new)[0] == pytest.approx(predictor_of(model, known).mean())
    assert np.diff(interval_of(model, new)) > 1.2 * np.diff(interval_of(model, known)).mean()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"background": True}, "background=True takes no column of more than 100 levels"),
        ({"sampler": "gibbs"}, "Use sampler='collapsed'"),
    ],
)
def test_what_cannot_go_with_many_levels(params, message):
    X, _, y = sites(KINDS["linear"])
    with pytest.raises(ValueError, match=message):
        KINDS["linear"].model(**params).fit(X, y)


def test_many_levels_can_share_a_group_up_to_a_thousand():
    X, _, y = sites(KINDS["linear"])
    model = KINDS["linear"].model(groups=[0, 1, 1]).fit(X, y)
    assert model.selection_proba_[1] == model.selection_proba_[2] > 0.99
    X, _, y = sites(KINDS["linear"], n_sites=1001, size=3)
    with pytest.raises(ValueError, match="more than 1000 levels, so it cannot share a group"):
        model.fit(X, y)


@for_kinds(["linear", "classifier"])
@pytest.mark.parametrize("case", ["alone", "out", "no intercept", "numeric b", "weights of 0"])
@pytest.mark.slow
def test_many_levels_with_other_options(kind, case):
    X, truth, y = sites(kind)
    params = {
        "out": {"prior_inclusion": {"site": 0}},
        "no intercept": {"fit_intercept": False},
        "numeric b": {"b": 10.0},
    }.get(case, {})
    X, weights = X[["site"]] if case == "alone" else X, None
    if case == "weights of 0":
        weights = np.arange(len(X)) % 120 % 3
    model = kind.model(**params).fit(X, y, weights)
    assert_finite_predictions(model, X)
    found = model.effects().query("feature == 'site'")["mean"]
    assert not found.any() if case == "out" else np.corrcoef(found, truth)[0, 1] > 0.5
