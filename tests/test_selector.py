import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_bvgm import BayesianSparseAdditiveRegressor, SelectFromPosterior, ShrinkageSearchCV

from .frames import needs_polars_names
from .small_problem import NAMES, SUPPORT, easy_data, quick, short_chains

pytestmark = [short_chains, pytest.mark.filterwarnings("ignore:No features were selected")]
X, y = easy_data()
FRAME = pd.DataFrame(X, columns=NAMES)
CHECKED = SelectFromPosterior(quick(b=10, n_draws=10, n_burnin=10, n_chains=1))


@pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
@estimator_checks.parametrize_with_checks([CHECKED])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_name_and_output_checks(check):
    check("SelectFromPosterior", CHECKED)


def kept(proba, groups=None, fixed=(), **rule):
    """Return the columns that a rule keeps, given the probabilities."""
    model = quick(groups=groups).fit(X[:, : len(proba)], np.ones(len(X)))
    model.selection_proba_ = np.array(proba, dtype=float)
    model.free_mask_ = ~np.isin(np.arange(len(proba)), fixed)
    rule = {"threshold": 0.5} | rule
    return SelectFromPosterior(model, prefit=True, **rule).get_support(indices=True).tolist()


@pytest.mark.parametrize(
    ("proba", "rule", "expected"),
    [
        ([0.2, 0.9, 0.5], {}, [1, 2]),
        ([0.2, 0.9, 0.5], {"threshold": 0.8}, [1]),
        ([1, 0, 0, 0.9], {"threshold": 0, "fixed": [0, 1]}, [0, 2, 3]),
        ([1, 0, 0, 0.9], {"threshold": 1, "fixed": [0, 1]}, [0]),
        ([0.55, 0.99, 0.45], {"threshold": "gap"}, [1]),
        ([0.45, 0.6, 0.01], {"threshold": "gap"}, [0, 1]),
        ([1, 0.55, 0.45, 0.2], {"threshold": "gap", "fixed": [0]}, [0, 1, 2]),
        ([0.3, 0.02, 0.01], {"threshold": "gap"}, []),
        ([1, 1, 0.99], {"threshold": "gap"}, [0, 1, 2]),
        ([0.9], {"threshold": "gap"}, [0]),
        ([0.1], {"threshold": "gap"}, []),
        ([1, 0], {"threshold": "gap", "fixed": [0, 1]}, [0]),
        ([0.8, 1, 0.95, 0.1], {"fdr": 0.1}, [0, 1, 2]),
        ([0.8, 1, 0.95, 0.1], {"fdr": 0.05}, [1, 2]),
        ([0.8, 1, 0.95, 0.1], {"fdr": 0}, [1]),
        ([1, 0.82, 0.82], {"fdr": 0.1}, [0]),
        ([1, 0.85], {"fdr": 0.1, "fixed": [0]}, [0]),
        ([0.5, 0.4], {"fdr": 0.1}, []),
        ([0.7, 0.9, 0.8, 0.1], {"max_features": 2}, [1, 2]),
        ([0.7, 0.9, 0.8, 0.1], {"max_features": 9}, [0, 1, 2]),
        ([0.7, 0.9], {"max_features": 0}, []),
        ([1, 1, 1], {"max_features": 2}, [0, 1]),
        ([0.9, 0.8, 1], {"max_features": 2, "fixed": [2]}, [0, 2]),
        ([0.9, 1, 1], {"max_features": 1, "fixed": [1, 2]}, [1, 2]),
        ([0.9, 1, 0.9, 0.8], {"max_features": 2, "groups": list("abac")}, [1]),
        ([1, 1, 1, 1], {"max_features": 3, "groups": list("abab")}, [0, 2]),
    ],
)
def test_rules(proba, rule, expected):
    assert kept(proba, **rule) == expected


@pytest.mark.parametrize(
    "model",
    [
        quick(b=100),
        quick(BayesianSparseAdditiveRegressor, b=100, n_knots=3),
        ShrinkageSearchCV(quick(), bs=[100], cv=2),
        GridSearchCV(quick(), {"b": [100]}, cv=2),
        TransformedTargetRegressor(quick(b=100)),
    ],
)
def test_every_kind_of_estimator(model):
    selector = SelectFromPosterior(model).set_output(transform="pandas").fit(FRAME, y)
    pd.testing.assert_frame_equal(selector.transform(FRAME), FRAME[["a", "c"]])


@pytest.mark.parametrize("rule", [{}, {"threshold": "gap"}, {"fdr": 0.05}])
def test_small_effects_are_kept_and_noise_is_not(rule):
    selector = SelectFromPosterior(quick(b=1000), **rule)
    assert_array_equal(selector.fit(X, y + 97 * X[:, 0] + X[:, 2]).get_support(), SUPPORT)
    assert not selector.fit(X, y - 3 * X[:, 0] + 2 * X[:, 2]).get_support().any()
    assert not selector.fit(X, np.ones(len(X))).get_support().any()


@pytest.mark.parametrize(
    ("model", "convert"),
    [
        (quick(b=100), np.asarray),
        (quick(b=100), sparse.csr_array),
        (quick(BayesianSparseAdditiveRegressor, b=100, n_knots=3), np.asarray),
    ],
)
def test_of_two_sure_features_the_stronger_is_kept(model, convert):
    rows, target = easy_data(200)
    rows = convert(rows[:, ::-1] * [1, 1, 1, 1, 1, 1000])
    selector = SelectFromPosterior(model, max_features=1).fit(rows, target)
    assert selector.selection_proba_[[3, 5]].tolist() == [1, 1]
    assert selector.get_support(indices=True).tolist() == [5]
    assert selector.transform(rows).shape == (200, 1)


@needs_polars_names
def test_forced_and_constant_features_by_name():
    frame = pl.DataFrame(X, schema=NAMES, orient="row").with_columns(g=1.0)
    model = quick(b=100, prior_inclusion={"b": 1, "d": 0})
    selector = SelectFromPosterior(model).set_output(transform="polars").fit(frame, y)
    assert selector.transform(frame).columns == list("abc")
    assert selector.set_params(threshold=0).transform(frame).columns == list("abcef")


def test_weights_decide_which_of_two_sure_features_is_stronger():
    rows, target = easy_data(200)
    weights = np.where(np.abs(rows[:, 0]) < 0.5, 3, 0)
    for table in (rows, sparse.csr_array(rows)):
        selector = SelectFromPosterior(quick(b=100), max_features=1).fit(table, target, weights)
        assert selector.selection_proba_[[0, 2]].tolist() == [1, 1]
        assert selector.get_support(indices=True).tolist() == [2]


def test_duplicate_sparse_entries_are_summed_and_left_as_they_were():
    rows, target = easy_data(200)
    # The weaker feature is stored as two large entries that nearly cancel.
    values = np.column_stack([rows + 50 * np.eye(6)[2], np.full(200, -50.0)]).ravel()
    table = sparse.csr_array((values.copy(), np.tile([*range(6), 2], 200), 7 * np.arange(201)))
    selector = SelectFromPosterior(quick(b=100), max_features=1).fit(table, target)
    assert selector.get_support(indices=True).tolist() == [0]
    kept = selector.set_params(max_features=2).transform(table)
    np.testing.assert_allclose(kept.toarray(), rows[:, SUPPORT])
    assert_array_equal(table.data, values)


def test_prefit():
    model = quick(b=100).fit(FRAME, y)
    selector = SelectFromPosterior(model, prefit=True)
    assert_array_equal(selector.transform(FRAME), X[:, SUPPORT])
    with pytest.raises(ValueError, match="same order"):
        selector.fit(FRAME[NAMES[::-1]])
    with pytest.raises(NotFittedError, match="FrozenEstimator"):
        clone(selector).fit(FRAME)
    frozen = clone(SelectFromPosterior(FrozenEstimator(model))).fit(FRAME, X[:, 1])
    assert frozen.get_feature_names_out().tolist() == ["a", "c"]
    selector.fit(FRAME)
    model.fit(FRAME, X[:, 1])
    assert selector.get_feature_names_out().tolist() == ["a", "c"]


def test_fit_params_reach_the_estimator():
    selector = SelectFromPosterior(ShrinkageSearchCV(quick(), bs=[100], cv=GroupKFold(2)))
    assert_array_equal(selector.fit(X, y, groups=np.arange(len(X)) % 2).get_support(), SUPPORT)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"threshold": "median"}, "'gap' or a number"),
        ({"threshold": 1.5}, "'gap' or a number"),
        ({"tolerance": -0.1}, "tolerance must be"),
        ({"fdr": np.nan}, "fdr must be"),
        ({"fdr": 0.1, "threshold": "gap"}, "not both"),
        ({"max_features": -1}, "max_features"),
        ({"max_features": 0.5}, "max_features"),
        ({"prefit": "yes"}, "prefit"),
        ({"estimator": Ridge()}, "got Ridge"),
        ({"estimator": make_pipeline(quick())}, "preprocessing before"),
    ],
)
def test_bad_settings_are_refused(params, message):
    selector = SelectFromPosterior(quick(b=100)).fit(X, y).set_params(**params)
    with pytest.raises(ValueError, match=message):
        selector.fit(X, y)
    with pytest.raises(NotFittedError):
        selector.transform(X)


@pytest.mark.parametrize(
    "model",
    [
        quick(b=100),
        quick(BayesianSparseAdditiveRegressor, b=100, n_knots=3),
        ShrinkageSearchCV(quick(), bs=[100], cv=2),
    ],
)
def test_the_selectors_of_scikit_learn(model):
    getter = {"importance_getter": "selection_proba_"}
    by_threshold = SelectFromModel(model, threshold=0.5, **getter)
    by_elimination = RFE(model, n_features_to_select=2, step=2, **getter)
    assert_array_equal(by_threshold.fit(X, y).get_support(), SUPPORT)
    assert_array_equal(by_elimination.fit(X, y).get_support(), SUPPORT)
