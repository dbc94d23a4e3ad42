"""The displays on a table with levels, times and gaps."""

import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from sklearn_bvgm import (
    BayesianSparseAdditiveClassifier,
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMRegressor,
    SelectFromPosterior,
    plot,
)
from sklearn_bvgm.datasets import make_sales
from sklearn_bvgm.plot import CoefficientDisplay, ComponentDisplay, CycleDisplay, InteractionDisplay

matplotlib.use("agg")
pytestmark = [
    pytest.mark.slow,  # Its pairs of categories have many levels, whose moves are compiled apart.
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning"),
]

QUICK = {"n_draws": 200, "n_burnin": 100, "n_chains": 2, "random_state": 0}
SALES = make_sales(500, random_state=0)
X = SALES.X.assign(wait=pd.to_timedelta(np.arange(500) % 7, unit="h"), site=np.arange(500) % 30)
X, y = X.astype({"site": "category"}), SALES.y + 30 * np.sin(X.site.to_numpy())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def linear():
    return BVGMRegressor(**QUICK).fit(X, y)


@pytest.fixture(scope="module")
def additive():
    return BayesianSparseAdditiveRegressor(interactions=True, **QUICK).fit(X, y)


def texts(artists):
    return [artist.get_text() for artist in artists]


def assert_points(ax, mean, lower, upper, atol=0.0):
    (points,) = [line for line in ax.lines if line.get_label() == "Mean"]
    assert_allclose(points.get_ydata(), mean, atol=atol)
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 1].T, [lower, upper], atol=atol)


def test_coefficients_of_levels_gaps_and_round_steps(linear):
    display = CoefficientDisplay.from_estimator(linear, max_features=13, coverage=0.8)
    labels = texts(display.ax_.get_yticklabels())
    rows = dict(zip(labels, np.c_[display.coef, display.interval], strict=True))
    effects = linear.effects(0.8, reference="commonest")
    effects = effects.set_index("feature")[["mean", "lower", "upper"]]
    assert_allclose(rows["district: village"], effects.loc["district"].iloc[-1])
    assert_allclose(rows["area, per 50"], 50 * effects.loc["area"])
    assert_allclose(rows["sold, per 500 d"], 500 * effects.loc["sold"])
    assert_allclose(rows["wait, per 2 h"], effects.loc["wait"] / 12)
    assert_allclose(rows["garden: (missing)"], effects.loc["garden"].iloc[1])
    assert_allclose(rows["site: sd of 30 levels"], linear.variances(0.8).loc["site"].iloc[:3])
    assert sum(label.endswith("(reference)") for label in labels) == 2
    assert {"corner: 1 vs 0", "agent: sd of 20 levels"} < set(labels)


def test_a_forest_plot_has_ratios_on_a_log_axis_and_one_row_for_a_yes_or_no():
    table = X[["area"]].assign(big=np.where(X.district == "centre", "yes", "no"))
    model = BVGMClassifier(**QUICK).fit(table, y > np.median(y))
    display = CoefficientDisplay.from_estimator(model)
    ax, ratio = display.ax_, model.summary()["odds_ratio"]["big"]
    row = texts(ax.get_yticklabels()).index("big: yes vs no")
    assert (ax.get_xscale(), len(display.coef)) == ("log", 2)
    assert ax.get_xlabel().startswith("Odds ratio")
    assert_allclose(ax.collections[1].get_offsets()[row], [ratio, row])


def test_a_flag_is_drawn_as_two_points(additive):
    (ax,) = ComponentDisplay.from_estimator(additive, features=["corner"]).ax_
    assert texts(ax.get_xticklabels()) == ["0", "1"]
    assert_points(ax, *additive.component_curve("corner", [0, 1])[1:])


def test_components_of_levels(additive):
    few, many = ComponentDisplay.from_estimator(additive, X, features=["district", "site"]).ax_
    effects = additive.effects().set_index("feature")
    assert texts(few.get_xticklabels()) == ["centre", "harbour", "suburb", "village"]
    assert_points(few, *effects.loc["district", ["mean", "lower", "upper"]].to_numpy().T)
    ranked = effects.loc["site"].sort_values("mean")
    assert_points(many, *ranked[["mean", "lower", "upper"]].to_numpy().T)
    assert many.get_xlabel() == "30 levels, in order of effect"


@pytest.mark.parametrize("rows", [X, "polars", None])
def test_components_of_times_and_gaps(additive, rows):
    if isinstance(rows, str):  # The lowest scikit-learn cannot read its names, so it may be absent.
        rows = pytest.importorskip(rows).from_pandas(X.astype({"site": int}))
    display = ComponentDisplay.from_estimator(additive, rows, features=["sold", "wait", "garden"])
    display.figure_.draw_without_rendering()
    sold, wait, garden = display.ax_
    assert "2022" in texts(sold.get_xticklabels())
    assert_allclose(sold.collections[1].get_segments()[0][0, 0], date2num(X.sold.min()))
    assert any(label.endswith(" h") for label in texts(wait.get_xticklabels()))
    row = X[X.garden.isna()][:1]
    gap = additive.predict_components(row)[:, 5], *additive.component_interval(row)[:, 5].T
    assert_points(garden.child_axes[0], *gap, atol=1.0)  # The row has its share of weak pairs too.
    assert not sold.child_axes


def test_the_other_displays(linear, additive):
    for model in (linear, additive):
        residuals = plot.ResidualDisplay.from_estimator(model, X, y).residuals
        assert_allclose(residuals, (y - model.predict(X)) / model.sigma_, atol=1e-9)
        for kind in (plot.SelectionProbaDisplay, plot.RegionDisplay):
            assert list(kind.from_estimator(model).feature_names) == list(X)
    path = plot.SelectionPathDisplay.from_estimator(linear, X, y, bs=[100]).path
    assert list(path.feature_names) == list(X)


@pytest.mark.parametrize("pair", [None, [("district", "area")], [(0, 1)]])
@pytest.mark.parametrize("main_effects", [False, True])
def test_a_curve_for_each_level_as_far_as_it_has_rows(additive, pair, main_effects):
    rows = X[(X.district != "village") | (X.area < 120)]
    options = {"n_points": 20, "coverage": 0.8, "main_effects": main_effects}
    (ax,) = InteractionDisplay.from_estimator(additive, rows, pairs=pair, **options).ax_
    surface = additive.interaction_surface("area", "district", **options)
    assert texts(ax.get_legend().get_texts()) == list(surface.second)
    assert (ax.get_xlabel(), ax.get_title()[-4:]) == ("area", "1.00")
    drawn = np.array([line.get_ydata() for line in ax.lines[:4]]).T
    assert_allclose(drawn[2:7], surface.mean[2:7])
    assert np.isnan(drawn[surface.first > 130, 3]).all()


def by_hand(first, second, mean, points=None):
    surface = Bunch(first=first, second=second, mean=mean, lower=mean - 1, upper=mean + 1)
    named = {"interaction_proba": np.ones(1), "pairs": [("a", "b")]}
    display = InteractionDisplay(surfaces=[surface], points=points and [points], **named)
    return pickle.loads(pickle.dumps(display)).plot().ax_[0]


def test_a_surface_is_left_out_far_from_the_rows():
    first, second = np.linspace(0, 1, 11), np.linspace(0, 100, 6)
    mean = np.outer(first, second)
    assert_allclose(by_hand(first, second, mean).collections[0].get_array(), mean.T)
    ax = by_hand(first, second, mean, (np.array([0.0, 1.0]), np.array([0.0, 40.0])))
    shown = ax.collections[0].get_array()
    assert (shown[2, 10], shown[0, 0], shown.mask[5, 10]) == (40, 0, True)
    assert ax.collections[0].get_clim() == (-40, 40)
    assert_array_equal(ax.lines[0].get_xydata(), [[0, 0], [1, 40]])


def test_cells_are_numbered_and_those_without_rows_are_empty():
    first, second = np.array(["u", None]), np.array([1, 2, 3], dtype=object)
    mean = np.array([[0.5, 2, 3], [-4, 5, 6]])
    ax = by_hand(first, second, mean, (first[[0, 0, 1]], second[[0, 1, 0]]))
    assert texts(ax.get_xticklabels()) == ["u", "(missing)"]
    found = {(t.get_position(), t.get_text(), t.get_weight()) for t in ax.texts}
    assert found == {((0, 0), "0.5", 400), ((0, 1), "2.0", 700), ((1, 0), "-4.0", 700)}


def test_of_many_levels_the_strongest_are_shown():
    levels, mean = np.arange(20).astype(object), np.outer([1, -1], np.arange(20.0))
    legend = by_hand(np.arange(2.0), levels, mean).get_legend()
    assert texts(legend.get_texts()) == ["14 more", *map(str, range(14, 20))]
    ax = by_hand(levels[:2], levels, mean)
    assert texts(ax.get_yticklabels()) == list(map(str, range(5, 20)))
    assert ax.get_ylabel() == "b (15 of 20 levels)"


@pytest.mark.filterwarnings("error::matplotlib.MatplotlibDeprecationWarning")
@pytest.mark.parametrize("levels", [["_other", "a"], ["_a", "_b"]])
def test_a_level_that_starts_with_an_underscore_is_in_the_legend(levels):
    ax = by_hand(np.arange(3.0), np.array(levels, dtype=object), np.ones((3, 2)))
    legend = ax.get_legend()
    assert texts(legend.get_texts()) == levels
    colours = [line.get_color() for line in ax.lines[:2]]
    assert [line.get_color() for line in legend.get_lines()] == colours


@pytest.mark.parametrize("rows", [X, X[:1].assign(garden=np.nan), None])
def test_every_kind_of_pair_is_drawn(additive, rows):
    pairs = [("sold", "garden"), ("wait", "site"), ("roof", "site"), ("corner", "age")]
    display = InteractionDisplay.from_estimator(additive, rows, pairs=pairs, n_points=5)
    display.figure_.draw_without_rendering()
    assert [ax.get_xlabel() for ax in display.ax_] == ["sold", "wait", "roof", "age"]
    assert display.interaction_proba.max() < 0.5


def test_pairs_inside_a_pipeline_and_of_one_class():
    model = BayesianSparseAdditiveRegressor(interactions=True, **QUICK)
    pipeline = make_pipeline(SelectFromPosterior(BVGMRegressor(**QUICK)), model).fit(X, y)
    assert InteractionDisplay.from_estimator(pipeline, X).pairs == SALES.pairs
    labels = np.where((X.area > 120) == (X.district == "suburb"), "same", X.corner.astype(str))
    model = BayesianSparseAdditiveClassifier(interactions=SALES.pairs, **QUICK)
    model.fit(X.iloc[:, :2], labels)
    display = InteractionDisplay.from_estimator(model, X.iloc[:, :2], target="same")
    assert (display.pairs, display.ax_[0].get_ylabel()) == (SALES.pairs, "Effect on the log odds")


def test_one_period_of_each_likely_cycle():
    rng = np.random.default_rng(0)
    days = 60 * rng.random(300)
    X = pd.DataFrame({"time": pd.Timestamp("2021") + pd.to_timedelta(days, "D")})
    y = 2 * np.sin(2 * np.pi * days) + rng.normal(size=300)
    model = BayesianSparseAdditiveRegressor(n_draws=50, random_state=0).fit(X, y)
    (panel,) = np.ravel(CycleDisplay.from_estimator(model).ax_)
    assert_allclose(panel.lines[0].get_ydata(), model.cycle_curve("time", "day").mean)
    assert panel.get_xticklabels()[1].get_text() == "6:00"
    assert np.size(CycleDisplay.from_estimator(model, features=["time"]).ax_) == 2
    with pytest.raises(ValueError, match="no cycle to draw"):
        CycleDisplay.from_estimator(model.set_params(periods=None).fit(X, y))


def test_refusals(linear, additive):
    alone = BayesianSparseAdditiveRegressor(**QUICK).fit(X[["area", "age"]], y)
    for message, model, options in [
        ("got BVGMRegressor", linear, {}),
        ("interactions=True", alone, {}),
        ("list of pairs", additive, {"pairs": ("area", "age")}),
        ("list of pairs", additive, {"pairs": []}),
        ("unknown column, 'aria'", additive, {"pairs": [("aria", "age")]}),
        ("different columns", additive, {"pairs": [("age", "age")]}),
        ("n_points", additive, {"n_points": 1}),
    ]:
        with pytest.raises(ValueError, match=message):
            InteractionDisplay.from_estimator(model, **options)
    assert not plt.get_fignums()
