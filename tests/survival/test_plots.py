"""SurvivalDisplay, and the other Displays on a survival model."""

import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sksurv.nonparametric import kaplan_meier_estimator

import sklearn_bvgm as bv
from sklearn_bvgm import plot

from .cases import cohort, quick, records

matplotlib.use("agg")
X, y = cohort()
draw = plot.SurvivalDisplay.from_estimator


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    return quick().fit(X, y)


def test_each_level_gets_its_mean_curve_over_its_kaplan_meier(model):
    entry = y.time * np.random.default_rng(1).uniform(-2, 0.5, len(y)).clip(0)
    display = draw(model, X, y, by="arm", entry=entry)
    assert display.labels == ["drug", "placebo"]
    for k, arm in enumerate(display.labels):
        own = (X.arm == arm).to_numpy()
        curves = model.predict_survival_function(X[own], display.times)
        assert_allclose(display.survival[k], curves.mean(axis=0))
        times, estimate = kaplan_meier_estimator(y.event[own], y.time[own], entry[own])
        steps, values = display.kaplan_meier[k]
        assert_allclose(values[np.searchsorted(steps, times, "right") - 1], estimate)
    legend = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert legend == ["drug", "placebo", "Kaplan-Meier"]


def test_chosen_rows_get_their_own_bands(model):
    display = draw(model, X, rows=[4, 7], coverage=0.8)
    bands = model.predict_survival_interval(X.iloc[[4, 7]], display.times, 0.8)
    assert_allclose(np.stack([display.lower, display.upper], axis=-1), bands)
    assert display.labels == ["Row 4", "Row 7"] and not display.kaplan_meier
    assert len(pickle.loads(pickle.dumps(display)).plot().ax_.lines) == 2


@pytest.mark.slow
def test_many_rows_inside_a_pipeline():
    table, times = cohort(3000)
    pipeline = make_pipeline(bv.SelectFromPosterior(quick()), quick()).fit(table, times)
    display = draw(pipeline, table, times)
    steps, values = display.kaplan_meier[0]
    pooled = values[np.searchsorted(steps, display.times, "right") - 1]
    assert_allclose(display.survival[0], pooled, atol=0.015)
    assert len(draw(pipeline, table[:200], times[:200], by="age").labels) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "arm", "rows": [0]}, "not both"),
        ({"by": "height"}, "height"),
        ({"rows": [400]}, "from 0 to 399"),
        ({"rows": range(10)}, "1 to 9"),
    ],
)
def test_bad_arguments_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        draw(model, X, y, **arguments)


def test_another_model_is_refused():
    with pytest.raises(ValueError, match="fitted BVGMSurvival"):
        draw(quick(bv.BVGMRegressor, n_draws=8).fit(X, y.time), X)


@pytest.mark.parametrize("times", [y, records(y.event, np.ceil(y.time))], ids=["untied", "tied"])
@pytest.mark.slow
def test_the_residuals_are_normal_under_censoring(times):
    display = plot.ResidualDisplay.from_estimator(quick().fit(X, times), X, times)
    assert stats.kstest(display.residuals, "norm").pvalue > 0.001
    assert display.axes_[0].get_xlabel() == "Risk score"


@pytest.mark.slow
def test_effects_are_drawn_as_hazards(model):
    assert "Hazard ratio" in plot.CoefficientDisplay.from_estimator(model).ax_.get_xlabel()
    additive = quick(bv.BayesianSparseAdditiveSurvival).fit(X, y)
    assert plot.ComponentDisplay.from_estimator(additive).effect_on == "the log hazard"
