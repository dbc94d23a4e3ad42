from functools import partial

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    SelectFromPosterior,
    ShrinkageSearchCV,
    largest_gap,
    largest_gap_refit,
    largest_gap_scorer,
)

from .small_problem import easy_data, quick, short_chains

pytestmark = short_chains
X, y = easy_data()

WRAPPERS = {
    "bare": lambda model: model,
    "pipeline": lambda model: make_pipeline("passthrough", model),
    "target": TransformedTargetRegressor,
    "grid": lambda model: GridSearchCV(model, {"b": [model.b]}, cv=2),
    "search": lambda model: ShrinkageSearchCV(model, bs=[model.b], cv=2),
    "selector": SelectFromPosterior,
    "their selector": partial(SelectFromModel, importance_getter="selection_proba_"),
    "prefit": lambda model: SelectFromPosterior(model.fit(X, y), prefit=True),
    "frozen": lambda model: FrozenEstimator(make_pipeline(model).fit(X, y)),
    "nested": lambda model: TransformedTargetRegressor(
        GridSearchCV(
            make_pipeline(SelectFromPosterior(ShrinkageSearchCV(model, bs=[10], cv=2)), Ridge()),
            {"ridge__alpha": [1]},
            cv=2,
        )
    ),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_the_scorer_finds_the_regressor(name):
    expected = largest_gap(quick(b=10).fit(X, y).selection_proba_).gap
    assert largest_gap_scorer(WRAPPERS[name](quick(b=10)).fit(X, y), X) == expected


def test_the_last_regressor_of_a_pipeline_is_scored():
    pipeline = make_pipeline(SelectFromPosterior(quick(b=100)), quick(b=100)).fit(X, y)
    assert largest_gap_scorer(pipeline, X) < 0.01
    assert largest_gap_scorer(pipeline[:1], X) > 0.8


def test_constant_and_forced_features_take_no_part():
    padded = np.column_stack([X, np.ones(len(X))])
    model = quick(b=1e-6, prior_inclusion={0: 1, 1: 0}).fit(padded, y)
    assert largest_gap(model.selection_proba_).gap > 0.4
    assert largest_gap_scorer(model, padded) < 0.1


def test_the_score_is_finite_when_nothing_is_selected():
    assert largest_gap_scorer(quick().fit(X, np.ones(len(X))), X) == 0
    assert largest_gap_scorer(quick().fit(X[:, :1], y), X[:, :1]) == 0


@pytest.mark.parametrize(
    "model", [Ridge().fit(X, y), make_pipeline(StandardScaler(), Ridge()).fit(X, y), quick()]
)
def test_a_model_without_probabilities_is_refused(model):
    with pytest.raises(ValueError, match="no selection_proba_"):
        largest_gap_scorer(model, X, y)


@pytest.mark.parametrize(
    ("model", "key"),
    [
        (quick(), "b"),
        (quick(BayesianSparseAdditiveRegressor, n_knots=3), "b"),
        (make_pipeline(StandardScaler(), quick()), "bvgmregressor__b"),
        (TransformedTargetRegressor(quick(), transformer=StandardScaler()), "regressor__b"),
    ],
)
def test_grid_search_by_the_gap(model, key):
    search = GridSearchCV(model, {key: [1e-6, 300]}, scoring=largest_gap_scorer, cv=2).fit(X, y)
    assert search.best_params_ == {key: 300}
    assert search.best_score_ > 0.7


def test_the_guard_refuses_a_b_that_drops_a_real_feature():
    # At b = 1e30 only the stronger feature is in, and the gap is perfect.
    search = GridSearchCV(
        quick(prior="laplace"),
        {"b": [1e30, 30]},
        scoring={"gap": largest_gap_scorer, "fit": "r2"},
        refit=largest_gap_refit,
        cv=3,
    )
    rows, target = easy_data(300)
    search.fit(rows, target + 1.75 * rows[:, 2])
    assert search.cv_results_["mean_test_gap"].argmax() == 0
    assert search.best_params_ == {"b": 30}


def results(gaps, errors, name="fit"):
    scores = -np.array(errors, dtype=float)
    splits = {f"split{k}_test_{name}": column for k, column in enumerate(scores.T)}
    return {"mean_test_gap": gaps, f"mean_test_{name}": scores.mean(axis=1), **splits}


@pytest.mark.parametrize(
    ("gaps", "errors", "expected"),
    [
        pytest.param([0.2, 0.9], [[1, 2, 3], [1.3, 1.8, 3.1]], 1, id="within the noise"),
        pytest.param([0.2, 0.9], [[1, 2, 3], [1.2, 2.2, 3.2]], 0, id="worse on every fold"),
        pytest.param([0.2, 0.9], [[1, 1.1, 1], [0.9, 1, 30]], 0, id="erratic"),
        pytest.param([0.5, 0.5], [[1.3, 1.8, 3.1], [1, 2, 3]], 1, id="equal gaps"),
        pytest.param([0.2, 0.9], [[0, 0], [0, 0]], 1, id="equal errors"),
        pytest.param([0.9, 0.2], [[1.1], [1]], 1, id="one fold"),
        pytest.param([0.9, np.nan, 0.1], [[np.nan, 1], [1, 1], [2, 2]], 2, id="failed fits"),
    ],
)
def test_the_guarded_rule(gaps, errors, expected):
    assert largest_gap_refit(results(gaps, errors)) == expected
    assert largest_gap_refit(results(gaps, errors, "r2")) == expected


def test_of_several_metrics_the_guard_reads_fit():
    table = results([0.2, 0.9], [[1, 1], [2, 2]]) | results([0.2, 0.9], [[2, 2], [1, 1]], "r2")
    assert largest_gap_refit(table) == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"mean_test_score": [1.0]}, "needs scoring"),
        ({"mean_test_gap": [1.0]}, "needs scoring"),
        (results([1.0], [[1]], "r2") | results([1.0], [[1]], "mae"), "needs scoring"),
        (results([np.nan], [[1, 2]]), "No candidate"),
    ],
)
def test_unusable_results_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        largest_gap_refit(table)
