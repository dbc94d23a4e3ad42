import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMRegressor,
    CredibleSet,
    SelectFromPosterior,
    SelectionPath,
    largest_gap,
    selection_path,
)
from sklearn_bvgm.ising import autocorrelation, correlation_times
from sklearn_bvgm.plot import (
    ClusterDisplay,
    CoefficientDisplay,
    ComponentDisplay,
    MagnetizationDisplay,
    SelectionLossDisplay,
    SelectionPathDisplay,
    SelectionProbaDisplay,
)

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

QUICK = {"n_draws": 200, "n_burnin": 50, "n_chains": 2, "random_state": 0}
OF_FITS = [
    SelectionProbaDisplay,
    CoefficientDisplay,
    ComponentDisplay,
    ClusterDisplay,
    MagnetizationDisplay,
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    """Columns b and e matter, and g is a near copy of e."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((120, 8)), columns=list("abcdefgh"))
    X["g"] = X["e"] + 1e-3 * rng.standard_normal(120)
    return X, 2 * X["b"] - X["e"] + 0.5 * rng.standard_normal(120)


@pytest.fixture(scope="module")
def linear(data):
    return BVGMRegressor(**QUICK).fit(*data)


@pytest.fixture(scope="module")
def additive(data):
    return BayesianSparseAdditiveRegressor(n_knots=5, **QUICK).fit(*data)


@pytest.fixture(scope="module")
def clustered(data):
    return BVGMRegressor(b=2, sampler="cluster", prior_inclusion={"a": 0}, **QUICK).fit(*data)


def make_path(bs, proba, converged=None):
    proba = np.array(proba, dtype=float)
    gaps, thresholds = np.array([largest_gap(row) for row in proba]).T
    return SelectionPath(
        bs=np.array(bs, dtype=float),
        selection_proba=proba,
        selection_proba_se=np.zeros_like(proba),
        gaps=gaps,
        thresholds=thresholds,
        converged=np.array(converged or [True] * len(bs), dtype=bool),
        swap_rates=None,
        free_mask=np.ones(proba.shape[1], dtype=bool),
        feature_names=np.array([f"x{j}" for j in range(proba.shape[1])], dtype=object),
    )


def collapsing_path(converged=None):
    """Four real features among 40, of which only one is left where the gap is widest."""
    rows = [(0.5, 0.5), (0.95, 0.3), (0.95, 0.05), (0.9, 0.01), (0.0, 0.0)]
    proba = [[1.0] + [real] * 3 + [noise] * 36 for real, noise in rows]
    return make_path([1, 10, 100, 1e3, 1e7], proba, converged)


def drawn(artists, label):
    (artist,) = [artist for artist in artists if str(artist.get_label()).startswith(label)]
    return artist


def texts(artists):
    return [artist.get_text() for artist in artists]


def assert_labels_are_readable(display):
    display.figure_.draw_without_rendering()
    # An annotation's own extent would include its leading line.
    boxes = [Text.get_window_extent(text) for text in display.ax_.texts]
    assert boxes
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(display.figure_.bbox.contains(*box.max) for box in boxes)


def test_path_draws_every_free_curve_in_order_of_b(data):
    estimator, bs = BVGMRegressor(prior_inclusion={"a": 1}, **QUICK), [300, 3, 30]
    display = SelectionPathDisplay.from_estimator(estimator, *data, bs=bs, b=200)
    path, ax = selection_path(estimator, *data, bs=bs), display.ax_
    curves, above = path.selection_proba[[1, 2, 0]], path.selection_proba[0] > 0.5
    selected = np.flatnonzero(above & path.free_mask)

    assert display.b == 300
    assert ax.get_xscale() == "log"
    assert 1 in selected
    assert sorted(texts(ax.texts)) == list(data[0].columns[selected])
    for j in selected:
        line = drawn(ax.lines, data[0].columns[j])
        assert_array_equal(line.get_data(), [[3, 30, 300], curves[:, j]])
    faint = drawn(ax.lines, "Not selected").get_ydata().reshape(-1, 4)[:, :3]
    assert_array_equal(faint, curves[:, ~above].T)
    assert_array_equal(drawn(ax.lines, "Chosen b").get_xdata(), 300)
    ends = drawn(ax.lines, "Largest gap").get_ydata()
    assert_allclose([np.ptp(ends), np.mean(ends)], [path.gaps[0], path.thresholds[0]])


@pytest.mark.parametrize(
    ("converged", "expected"),
    [([1, 1, 1, 1, 1], 100), ([1, 1, 0, 1, 1], 1000), ([1, 1, 0, 0, 1], None), ([0] * 5, None)],
)
def test_default_b_is_neither_frozen_nor_unconverged(converged, expected):
    path = collapsing_path(converged)
    assert path.bs[path.gaps.argmax()] == 1e7
    display = SelectionPathDisplay.from_path(path)
    assert display.b == expected
    assert sorted(texts(display.ax_.texts)) == ["x0", "x1", "x2", "x3"]
    assert ("no b is chosen" in display.ax_.get_title()) == (expected is None)


def test_shading_covers_the_unconverged_b():
    path = collapsing_path([0, 0, 1, 0, 1])
    ax = SelectionPathDisplay.from_path(path, b=1000).ax_
    spans = [patch.get_window_extent() for patch in ax.patches]
    positions = [ax.transData.transform((b, 0.5))[0] for b in path.bs]
    assert_array_equal(
        [any(span.containsx(x) for span in spans) for x in positions], ~path.converged
    )
    assert "not converged" in ax.get_title()


@pytest.mark.parametrize(("n_selected", "size"), [(32, None), (300, None), (32, (5, 3))])
def test_path_labels_do_not_overlap_among_a_thousand_features(n_selected, size):
    proba = np.random.default_rng(0).uniform(0, 0.01, (3, 1000))
    proba[:, :n_selected] = 1
    names = np.array([f"a_long_prefix_that_all_share__$x^$_{j}" for j in range(1000)], dtype=object)
    path = replace(make_path([1, 100, 1e4], proba), feature_names=names)
    ax = size and plt.subplots(figsize=size, layout="constrained")[1]
    display = SelectionPathDisplay.from_path(path, ax=ax)
    assert_labels_are_readable(display)
    labels = texts(display.ax_.texts)
    if (n_selected, size) == (32, None):
        assert len(set(labels)) == 32
    else:
        assert f"and {n_selected - len(labels) + 1} more" in labels


def test_path_of_one_b_has_visible_points():
    line = drawn(SelectionPathDisplay.from_path(make_path([50], [[0.9]])).ax_.lines, "x0")
    assert (line.get_marker(), line.get_xydata().tolist()) == ("o", [[50, 0.9]])


def test_proba_draws_each_feature_once_with_its_error_and_set(linear):
    ax = SelectionProbaDisplay.from_estimator(linear).ax_
    proba, reach, seen = linear.selection_proba_, 2 * linear.selection_proba_se_, []
    for points, _, (bars,) in ax.containers:
        rows = points.get_ydata().astype(int)
        seen += rows.tolist()
        assert_array_equal(points.get_xdata(), proba[rows])
        expected = np.clip([proba - reach, proba + reach], 0, 1).T[rows]
        assert_allclose(np.array(bars.get_segments())[..., 0], expected, atol=1e-12)
    assert sorted(seen) == list(range(8))
    assert texts(ax.get_yticklabels()) == list("abcdefgh")
    number = linear.summary().loc["e", "credible_set"]
    assert sorted(drawn(ax.containers, f"Set {number}: 2 features")[0].get_ydata()) == [4, 6]
    assert list(drawn(ax.containers, "Sets of one")[0].get_ydata()) == [1]


def test_proba_names_the_top_features_and_the_first_of_each_set():
    proba = np.full(1000, 0.001)
    proba[500:520], proba[:240] = 1, 0.05
    sets = [CredibleSet(np.arange(first, first + 20), 0.96, 0.9) for first in range(0, 240, 20)]
    display = SelectionProbaDisplay(
        selection_proba=proba,
        selection_proba_se=np.zeros(1000),
        feature_names=np.arange(1000).astype(str),
        credible_sets=sets,
    ).plot()
    assert_labels_are_readable(display)
    named = {int(text.get_text()): text.xy for text in display.ax_.texts}
    assert named == {j: (proba[j], j) for j in [*range(0, 240, 20), *range(500, 520)]}
    assert len(drawn(display.ax_.containers, "Further sets (4)")[0].get_ydata()) == 80
    display.max_labels = 3
    assert sorted(texts(display.plot().ax_.texts)) == ["500", "501", "502"]


@pytest.mark.parametrize("inclusion", [0.5, {"h": 1, "c": 1, "a": 0, "f": 0}])
def test_coefficients_match_the_summary_even_among_ties(data, inclusion):
    model = BVGMRegressor(prior_inclusion=inclusion, **QUICK).fit(*data)
    ax = CoefficientDisplay.from_estimator(model, max_features=7, coverage=0.8).ax_
    table = model.summary(0.8).head(7)
    bars, points = ax.collections
    assert texts(ax.get_yticklabels()) == list(table.index)
    assert_allclose(points.get_offsets(), np.column_stack([table["coef"], range(7)]))
    assert_allclose(np.array(bars.get_segments())[..., 0], table[["coef_lower", "coef_upper"]])
    assert texts(ax.child_axes[0].get_yticklabels()) == [f"{p:.2f}" for p in table.selection_proba]
    assert "80%" in ax.get_xlabel()


def test_a_vast_improbable_interval_does_not_hide_the_others():
    display = CoefficientDisplay(
        coef=np.array([1.0, 0.0]),
        interval=np.array([[0.5, 1.5], [-2000, 2000]]),
        selection_proba=np.array([1.0, 0.3]),
        feature_names=np.array(["a", "b"]),
    ).plot()
    assert 1.5 < display.ax_.get_xlim()[1] < 10


@pytest.mark.parametrize("conditional", [False, True])
def test_components_match_the_model(additive, data, conditional):
    options = {"coverage": 0.8, "conditional": conditional}
    display = ComponentDisplay.from_estimator(additive, data[0], features=["e", 1], **options)
    for ax, name, j in zip(display.ax_, "eb", [4, 1], strict=True):
        curve, (band, rug) = additive.component_curve(j, **options), ax.collections
        assert_allclose(drawn(ax.lines, "Mean").get_data(), [curve.grid, curve.mean])
        assert set(band.get_paths()[0].vertices[:, 1]) == {*curve.lower, *curve.upper}
        assert_allclose(np.array(rug.get_segments())[:, 0, 0], np.sort(data[0][name]))
        assert ax.get_title() == f"{name}\nprobability {additive.selection_proba_[j]:.2f}"
        assert ax.get_ylim()[0] < curve.lower.min() < curve.upper.max() < ax.get_ylim()[1]


def test_default_components_are_the_probable_ones_with_knots_for_a_rug(additive):
    display, table = ComponentDisplay.from_estimator(additive), additive.summary()
    assert list(display.feature_names) == list(table.index[table.selection_proba > 0.5])
    at = list(display.feature_names).index("b")
    rug = display.ax_[at].collections[1]
    assert_allclose(np.array(rug.get_segments())[:, 0, 0], additive.knots_[1])


def test_a_long_rug_is_thinned_but_keeps_its_ends(additive, data):
    X = pd.concat([data[0]] * 10)
    (rug,) = ComponentDisplay.from_estimator(additive, X, features=["b"]).rugs
    assert (rug.size, rug[0], rug[-1]) == (500, X["b"].min(), X["b"].max())


def test_cluster_maps_leave_the_diagonal_out_of_the_colours(clustered, data):
    display = ClusterDisplay.from_estimator(clustered, max_features=5)
    names = texts(display.ax_[0].get_xticklabels())
    assert names == sorted(clustered.summary().index[:5])
    at = [list(data[0].columns[clustered.cluster_features_]).index(name) for name in names]
    full, off = (
        (clustered.cluster_aligned_, clustered.cluster_anti_aligned_),
        ~np.eye(5, dtype=bool),
    )
    expected = [shares[np.ix_(at, at)][off] for shares in full]
    for ax, shares in zip(display.ax_, expected, strict=True):
        (image,) = ax.images
        assert_array_equal(image.get_array().mask, ~off)
        assert_array_equal(image.get_array().compressed(), shares)
        assert image.get_clim() == (0, np.max(expected))


def test_magnetization_shows_the_trace_and_its_times(clustered):
    left, right = MagnetizationDisplay.from_estimator(clustered, max_lag=30).ax_
    trace = clustered.magnetization_
    assert_array_equal([line.get_ydata() for line in left.lines], trace)
    assert_allclose(drawn(right.lines, "Measured").get_ydata(), autocorrelation(trace, 30))
    summed, exponential = correlation_times(trace, 30)
    assert right.get_title() == f"Summed time {summed:.3g}, exponential time {exponential:.3g}"
    lags, decay = drawn(right.lines, "exp").get_data()
    assert_allclose(decay, np.exp(-lags / exponential))


@pytest.mark.parametrize("case", ["nothing selected", "one feature"])
@pytest.mark.filterwarnings("error:Attempting to set identical", "error::RuntimeWarning")
@pytest.mark.slow
def test_degenerate_models_are_drawn(data, case):
    X, y = (data[0], np.ones(120)) if case == "nothing selected" else (data[0][["b"]], data[1])
    model = BVGMRegressor(sampler="cluster", **QUICK).fit(X, y)
    displays = [
        SelectionPathDisplay.from_estimator(model, X, y, bs=[30, 300]),
        ComponentDisplay.from_estimator(BayesianSparseAdditiveRegressor(**QUICK).fit(X, y), X),
        *(kind.from_estimator(model) for kind in OF_FITS if kind is not ComponentDisplay),
    ]
    for display in displays:
        display.figure_.draw_without_rendering()
    path, component, proba, coefficient, cluster, magnetization = displays
    assert texts(path.ax_.texts) == ([] if case == "nothing selected" else ["b"])
    assert component.ax_.shape == (1,)
    assert texts(proba.ax_.get_yticklabels()) == list(X.columns)
    assert coefficient.coef.any() == (case == "one feature")
    assert texts(cluster.ax_[0].texts) == ["No two features were aligned"]
    assert "never changed" in magnetization.ax_[1].get_title()


def test_long_names_are_shortened_unless_they_would_read_alike():
    names = np.array(["p" * 40 + "end", "q" * 20 + "1" + "q" * 20, "q" * 20 + "2" + "q" * 20])
    display = SelectionProbaDisplay(
        selection_proba=np.ones(3), selection_proba_se=np.zeros(3), feature_names=names
    ).plot()
    first, *others = texts(display.ax_.get_yticklabels())
    assert len(first) < 30
    assert first.endswith("end")
    assert others == list(names[1:])


@pytest.mark.parametrize("kind", OF_FITS)
def test_plot_redraws_on_the_given_axes(kind, clustered, additive):
    display = kind.from_estimator(additive if kind is ComponentDisplay else clustered)
    figure, axes = plt.subplots(1, np.size(display.ax_))
    n_figures = len(plt.get_fignums())
    assert display.plot(axes) is display
    assert display.figure_ is figure
    assert len(plt.get_fignums()) == n_figures
    assert list(np.ravel(display.ax_)) == list(np.ravel(axes))
    assert all(ax.has_data() for ax in np.ravel(axes))
    with pytest.raises(ValueError, match="ax must be None or"):
        display.plot(plt.subplots(1, 5)[1])


@pytest.mark.parametrize("kind", OF_FITS)
def test_a_drawn_display_can_be_stored(kind, clustered, additive):
    display = kind.from_estimator(additive if kind is ComponentDisplay else clustered)
    assert np.shape(pickle.loads(pickle.dumps(display)).plot().ax_) == np.shape(display.ax_)


@pytest.mark.parametrize("kind", OF_FITS)
def test_other_and_unfitted_estimators_are_refused(kind, data):
    with pytest.raises(ValueError, match=r"must be a fitted .* got Ridge"):
        kind.from_estimator(Ridge().fit(*data))
    with pytest.raises(ValueError, match="got Ridge"):
        kind.from_estimator(make_pipeline(Ridge()).fit(*data))
    unfitted = BayesianSparseAdditiveRegressor() if kind is ComponentDisplay else BVGMRegressor()
    with pytest.raises(NotFittedError):
        kind.from_estimator(unfitted)
    assert not plt.get_fignums()


def test_bad_arguments_are_refused_before_a_figure_is_made(data, linear, additive):
    calls = {
        "target is only": lambda: CoefficientDisplay.from_estimator(linear, target=1),
        "got BVGMRegressor": lambda: ComponentDisplay.from_estimator(linear),
        "got BayesianSparse": lambda: CoefficientDisplay.from_estimator(additive),
        "sampler='cluster'": lambda: ClusterDisplay.from_estimator(linear),
        "got Ridge": lambda: SelectionPathDisplay.from_estimator(Ridge(), *data),
        "result of selection_path": lambda: SelectionPathDisplay.from_path(linear),
        "b must be": lambda: SelectionPathDisplay.from_estimator(linear, *data, b="gap"),
        "max_labels": lambda: SelectionProbaDisplay.from_estimator(linear, max_labels=-1),
        "max_features": lambda: CoefficientDisplay.from_estimator(linear, max_features=0),
        "coverage": lambda: CoefficientDisplay.from_estimator(linear, coverage=95),
        "max_lag": lambda: MagnetizationDisplay.from_estimator(linear, max_lag=0),
        "unknown column": lambda: ComponentDisplay.from_estimator(additive, features=["z"]),
        "non-empty list": lambda: ComponentDisplay.from_estimator(additive, features="b"),
        "feature names": lambda: ComponentDisplay.from_estimator(additive, data[0].iloc[:, ::-1]),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()


@pytest.mark.slow
def test_importing_needs_no_matplotlib():
    code = "import sys; sys.modules['matplotlib'] = None; import sklearn_bvgm.plot"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_drawing_without_matplotlib_says_what_to_install(monkeypatch, clustered, additive, data):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for kind in OF_FITS:
        with pytest.raises(ImportError, match="pip install matplotlib"):
            kind.from_estimator(additive if kind is ComponentDisplay else clustered)
    with pytest.raises(ImportError, match=r"sklearn-bvgm\[plot\]"):
        SelectionPathDisplay.from_estimator(clustered, *data)


def test_sure_columns_are_told_apart_by_their_shares(linear):
    display, share = SelectionProbaDisplay.from_estimator(linear), linear.importance()["share"]
    (bar,) = display.ax_.patches
    assert bar.get_width() == pytest.approx(share["b"])
    assert texts(display.ax_.texts) == [f"{share['b']:.0%}"]


def test_the_losses_of_a_selector_are_drawn_under_the_names_of_the_table(data):
    selector = SelectFromPosterior(BVGMRegressor(**QUICK))
    pipeline = make_pipeline(StandardScaler(), selector, Ridge()).fit(*data)
    display = pickle.loads(pickle.dumps(SelectionLossDisplay.from_estimator(pipeline)))
    assert texts(display.ax_.get_yticklabels()) == data[0].columns[selector.ranking_].tolist()
    lost = 100 * selector.lost_[: selector.get_support().sum()]
    assert_allclose(drawn(display.ax_.lines, "Kept").get_xdata(), lost)
    with pytest.raises(ValueError, match="Only threshold='auto'"):
        SelectionLossDisplay.from_estimator(selector.set_params(threshold=0.01))
    with pytest.raises(ValueError, match="must be a fitted SelectFromPosterior"):
        SelectionLossDisplay.from_estimator(selector.estimator_)


def test_a_selector_that_keeps_nothing_can_be_drawn(data):
    selector = SelectFromPosterior(BVGMRegressor(**QUICK)).fit(data[0], np.ones(120))
    assert SelectionLossDisplay.from_estimator(selector).lost.size == 0
