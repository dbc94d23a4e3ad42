"""The path, the search, the selector and the scorer around every kind of estimator."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.model_selection import check_cv
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_bvgm import (
    BVGMClassifier,
    BVGMCountRegressor,
    ModelWarning,
    SelectFromPosterior,
    ShrinkageSearchCV,
    largest_gap,
    largest_gap_scorer,
    selection_path,
)

from ..small_problem import NAMES, SUPPORT, quick, short_chains
from .kinds import COUNTS, EXPOSURE, KINDS, THREE, TWO, WEIGHTS, X, y

pytestmark = [short_chains, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]
every_kind = pytest.mark.parametrize("kind", KINDS)
LOSSES = {
    "normal": metrics.mean_squared_error,
    "background": metrics.mean_squared_error,
    "student": metrics.mean_absolute_error,
    "counts": metrics.mean_poisson_deviance,
}
BRIEF = {"b": 10, "n_draws": 10, "n_burnin": 0, "n_chains": 1}


CHECKED = [
    ShrinkageSearchCV(quick(BVGMClassifier, **BRIEF), bs=[10], cv=2),
    ShrinkageSearchCV(quick(BVGMCountRegressor, **BRIEF), bs=[10], cv=2),
]


def excused(estimator):
    reason = "Weights and repeats have the same posterior, but lead to different draws."
    return {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(CHECKED, expected_failed_checks=excused)
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    if "check_estimator_sparse_" in repr(check):
        pytest.skip("The search around a regressor already meets every sparse format.")
    check(estimator)


@every_kind
def test_the_search_scores_weighted_folds_by_the_loss_that_suits(kind):
    model, target, rows = KINDS[kind]
    search = ShrinkageSearchCV(model, bs=[100], cv=2).fit(X, target, sample_weight=WEIGHTS, **rows)
    train, test = next(check_cv(2, target, classifier=is_classifier(model)).split(X, target))
    on_train, on_test = ({k: v[at] for k, v in rows.items()} for at in (train, test))
    alone = clone(model).set_params(b=100).fit(X[train], target[train], WEIGHTS[train], **on_train)
    predict = alone.predict if kind in LOSSES else alone.predict_proba
    loss = LOSSES.get(kind, metrics.log_loss)
    expected = loss(target[test], predict(X[test], **on_test), sample_weight=WEIGHTS[test])
    assert_allclose(search.cv_results_["split0_test_score"], -expected)

    alone.fit(X, target, WEIGHTS, **rows)
    search = pickle.loads(pickle.dumps(search))
    assert_array_equal(search.selection_proba_, alone.selection_proba_)
    assert_array_equal(search.predict(X, **rows), alone.predict(X, **rows))
    assert search.score(X, target, WEIGHTS, **rows) == alone.score(X, target, WEIGHTS, **rows)
    assert search.cv_results_["gap"][0] == largest_gap_scorer(search, X)
    assert is_regressor(search) == (kind in LOSSES) != is_classifier(search)
    for name in ("predict_proba", "predict_log_proba", "decision_function", "predict_interval"):
        assert hasattr(search, name) == hasattr(alone, name)
        if hasattr(alone, name):
            assert_array_equal(getattr(search, name)(X, **rows), getattr(alone, name)(X, **rows))


@pytest.mark.parametrize("kind", ["student", "background", "classes", "counts"])
def test_a_race_finds_the_features(kind):
    model, target, rows = KINDS[kind]
    model = clone(model).set_params(n_draws="auto")
    search = ShrinkageSearchCV(model, bs=[1e-6, 1e-5, 0.1, 300], cv=2).fit(X, target, **rows)
    assert search.cv_results_["finished"][search.best_index_]
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)


@every_kind
def test_the_path_is_the_weighted_fit_at_each_b(kind):
    model, target, rows = KINDS[kind]
    rows = rows | {"sample_weight": WEIGHTS}
    path = selection_path(model, X, target, bs=[300], **rows)
    alone = clone(model).set_params(b=300).fit(X, target, **rows)
    assert_array_equal(path.selection_proba[0], alone.selection_proba_)
    assert path.gaps[0] == largest_gap(alone.selection_proba_).gap
    swapped = selection_path(model, X, target, bs=[300, 400], exchange=True, **rows)
    # Of so few columns, a background can explain the true ones nearly as well.
    assert swapped.selection_proba[:, SUPPORT].min() > (0.5 if kind == "background" else 0.9)
    assert np.median(swapped.selection_proba[:, ~SUPPORT]) < 0.5
    assert swapped.swap_rates[0] > 0


@every_kind
def test_the_selector_and_the_automatic_b(kind):
    model, target, rows = KINDS[kind]
    selector = SelectFromPosterior(model, max_features=2).fit(X, target, WEIGHTS, **rows)
    alone = clone(model).fit(X, target, WEIGHTS, **rows)
    assert_array_equal(selector.selection_proba_, alone.selection_proba_)
    assert_array_equal(selector.get_support(), SUPPORT)
    selector.set_params(estimator=clone(model).set_params(b=alone.b_))
    assert_array_equal(selector.fit(X, target, WEIGHTS, **rows).get_support(), SUPPORT)


def test_a_learned_share_goes_with_every_b():
    model = quick(prior_inclusion="auto", n_draws="auto")
    search = ShrinkageSearchCV(model, cv=2).fit(X, y)
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)
    assert search.best_estimator_.inclusion_rate_ != 0.5
    path = selection_path(model.set_params(n_draws=40), X, y, bs=[30, 40], exchange=True)
    assert_array_equal(path.selection_proba > 0.5, [SUPPORT] * 2)


def test_class_weights_count_in_the_held_out_loss():
    by_class = ShrinkageSearchCV(quick(BVGMClassifier, class_weight={"no": 3}), bs=[30], cv=2)
    by_row = ShrinkageSearchCV(quick(BVGMClassifier), bs=[30], cv=2)
    by_row.fit(X, TWO, sample_weight=np.where(TWO == "no", 3, 1))
    assert by_class.fit(X, TWO).best_score_ == by_row.best_score_
    assert by_class.best_estimator_.class_weight == {"no": 3}


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize(("labels", "n_splits"), [(np.full(y.size, "same"), 2), (THREE, 3)])
def test_a_class_with_one_row(labels, n_splits):
    labels = np.where(np.arange(y.size) == 0, "alone", labels)
    search = ShrinkageSearchCV(quick(BVGMClassifier), bs=[30], cv=3).fit(X, labels)
    assert search.n_splits_ == n_splits
    assert -0.5 < search.best_score_ < 0
    assert search.classes_.tolist() == sorted(set(labels))


def test_folds_of_no_weight_are_left_out():
    search = ShrinkageSearchCV(quick(), bs=[30], cv=3)
    assert search.fit(X, y, sample_weight=np.arange(y.size) >= 50).n_splits_ == 2
    with pytest.raises(ValueError, match="No split of cv has a row to train on"):
        search.fit(X, y, sample_weight=np.arange(y.size) < 50)


@pytest.mark.parametrize(
    "tool",
    [ShrinkageSearchCV(quick(), bs=[10, 100], cv=3), SelectFromPosterior(quick())],
    ids=["search", "selector"],
)
def test_each_warning_comes_once(tool):
    frame = pd.DataFrame(X, columns=NAMES).assign(f=np.array(["inn", "Inn", "pub"])[WEIGHTS])
    target = np.where(np.arange(y.size) == 7, 1000, y)
    with warnings.catch_warnings(record=True) as by_model:
        warnings.simplefilter("always")
        quick().fit(frame, target)
    with warnings.catch_warnings(record=True) as by_tool:
        warnings.simplefilter("always")
        tool.fit(frame, target)
    for category in (ModelWarning, UserWarning):
        counts = [sum(w.category is category for w in said) for said in (by_model, by_tool)]
        assert counts[0] == counts[1] > 0


@pytest.mark.slow
def test_refusals():
    search = ShrinkageSearchCV(quick(), bs=[30], cv=2)
    classes = clone(search).set_params(estimator=quick(BVGMClassifier))
    counts = clone(search).set_params(estimator=quick(BVGMCountRegressor))
    calls = [
        ("takes no exposure", lambda: search.fit(X, y, exposure=EXPOSURE)),
        ("takes no exposure", lambda: search.fit(X, y).predict(X, exposure=EXPOSURE)),
        ("takes no exposure", lambda: selection_path(quick(), X, y, exposure=EXPOSURE)),
        ("takes no exposure", lambda: SelectFromPosterior(search).fit(X, y, exposure=1)),
        ("must not be negative", lambda: search.fit(X, y, sample_weight=-WEIGHTS)),
        ("each of the 150 rows", lambda: search.fit(X, y, sample_weight=WEIGHTS[1:])),
        ("above 0; row 149", lambda: counts.fit(X, COUNTS, exposure=np.arange(150)[::-1])),
        ("exposure by keyword", lambda: counts.fit(X, COUNTS).predict(X, EXPOSURE)),
        ("only one class", lambda: classes.fit(X, np.zeros(y.size))),
        ("predict_proba_interval", lambda: classes.fit(X, TWO).predict(X, return_std=True)),
    ]
    for message, call in calls:
        with pytest.raises(ValueError, match=message):
            call()
