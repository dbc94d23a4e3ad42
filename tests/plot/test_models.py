"""Displays of every kind of estimator, and inside every wrapper."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_bvgm import BayesianSparseAdditiveRegressor, SelectFromPosterior, ShrinkageSearchCV
from sklearn_bvgm.plot import (
    ClusterDisplay,
    CoefficientDisplay,
    ComponentDisplay,
    MagnetizationDisplay,
    SelectionPathDisplay,
    SelectionProbaDisplay,
)

from ..small_problem import NAMES, quick, short_chains
from ..tools.kinds import KINDS, WEIGHTS, X, y

matplotlib.use("agg")
pytestmark = [short_chains, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]
FRAME = pd.DataFrame(X, columns=NAMES)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "wrapper",
    [
        ShrinkageSearchCV(quick(), bs=[300], cv=2),
        GridSearchCV(make_pipeline(StandardScaler(), quick()), {}, cv=2),
        TransformedTargetRegressor(quick()),
        make_pipeline("passthrough", StandardScaler(), SelectFromPosterior(quick()), Ridge()),
        make_pipeline(SelectKBest(f_regression, k=3), quick()),
        RFE(quick(), n_features_to_select=3, step=3),
    ],
    ids=["search", "grid", "target", "selector", "fewer", "rfe"],
)
def test_wrappers_are_looked_through_and_lend_their_names(wrapper):
    display = CoefficientDisplay.from_estimator(FrozenEstimator(wrapper.fit(FRAME, y)))
    found = dict(zip(display.feature_names, display.coef, strict=True))
    assert_allclose([found["a"], found["c"]], [3, -2], atol=0.4)


def test_a_step_that_cannot_name_its_columns_leaves_positions():
    pipeline = make_pipeline(FunctionTransformer(np.fliplr), quick()).fit(FRAME, y)
    assert set(CoefficientDisplay.from_estimator(pipeline).feature_names[:2]) == {"x3", "x5"}


def test_the_rug_passes_through_the_steps_before_the_model():
    model = quick(BayesianSparseAdditiveRegressor, n_knots=3)
    pipeline = make_pipeline(StandardScaler(), model).fit(FRAME + 100, y)
    display = ComponentDisplay.from_estimator(pipeline, FRAME + 100, features=["c"])
    assert_allclose(display.rugs[0][[0, -1]], display.curves[0].grid[[0, -1]])


@pytest.mark.parametrize("kind", list(KINDS)[1:])
def test_every_kind_is_drawn(kind):
    model, target, rows = KINDS[kind]
    part = model = clone(model).fit(FRAME, target, **rows)
    assert_array_equal(
        SelectionProbaDisplay.from_estimator(model).selection_proba, model.selection_proba_
    )
    effects = ComponentDisplay if "spline" in kind else CoefficientDisplay
    chosen, expected = {}, {"a", "c"}
    if "classes" in kind:
        for display in (effects, MagnetizationDisplay):
            with pytest.raises(ValueError, match="one of 'high', 'left', 'right'; got None"):
                display.from_estimator(model)
        chosen, expected, part = {"target": "high"}, {"a"}, model.estimators_[0]
    display = effects.from_estimator(model, **chosen)
    assert set(display.feature_names[display.selection_proba > 0.9]) == expected
    if effects is CoefficientDisplay:
        assert display.interval[0, 0] < display.coef[0] < display.interval[0, 1]
    else:
        assert display.ax_[0].get_ylabel() == "Effect on the log odds"
    trace = MagnetizationDisplay.from_estimator(model, **chosen).magnetization
    assert_array_equal(trace, part.magnetization_)
    with pytest.raises(ValueError, match="sampler='cluster'"):
        ClusterDisplay.from_estimator(model)


@pytest.mark.slow
def test_weights_and_exposure_reach_the_path():
    model, target, rows = KINDS["counts"]
    rows = rows | {"sample_weight": WEIGHTS}
    path = SelectionPathDisplay.from_estimator(model, X, target, bs=[30], **rows).path
    alone = clone(model).set_params(b=30).fit(X, target, **rows)
    assert_array_equal(path.selection_proba[0], alone.selection_proba_)


def test_a_feature_is_drawn_in_one_set_though_classes_share_it():
    model, target, _ = KINDS["classes"]
    model = clone(model).fit(FRAME, target)
    sets = [model.credible_sets()[0]._replace(features=np.array(f)) for f in ([0, 1], [0], [2, 3])]
    model.credible_sets = lambda coverage: sets
    shown = SelectionProbaDisplay.from_estimator(model).credible_sets
    assert [found.features.tolist() for found in shown] == [[0], [2, 3]]
