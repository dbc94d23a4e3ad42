import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMRegressor,
    ShrinkageSearchCV,
    largest_gap_refit,
    largest_gap_scorer,
    selection_path,
)

from .frames import needs_polars_names
from .small_problem import NAMES, SUPPORT, easy_data, quick, short_chains

pytestmark = short_chains
X, y = easy_data()


def search_of(model=None, **params):
    model = quick() if model is None else model
    return ShrinkageSearchCV(model, **{"bs": [1e-6, 100], "cv": 3} | params)


def assert_same_numbers(first, second):
    for key in first.cv_results_.keys() - {"mean_fit_time"}:
        assert_array_equal(first.cv_results_[key], second.cv_results_[key], err_msg=key)
    assert_array_equal(first.selection_proba_, second.selection_proba_)


CHECKED = search_of(quick(n_draws=10, n_burnin=10, n_chains=1), bs=[10], cv=2)


@pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
@parametrize_with_checks([CHECKED])
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_name_check():
    check_dataframe_column_names_consistency("ShrinkageSearchCV", CHECKED)


@pytest.mark.parametrize("criterion", ["gap", "prediction"])
@pytest.mark.parametrize("model", [quick(), quick(BayesianSparseAdditiveRegressor, n_knots=3)])
def test_the_search_is_its_refit_at_the_chosen_b(model, criterion):
    search = search_of(model, criterion=criterion).fit(X, y)
    assert (search.b_, search.best_index_, search.best_params_) == (100, 1, {"b": 100})
    assert search.best_score_ == search.cv_results_["mean_test_score"][1]
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)
    assert model.b == "auto"
    assert not hasattr(model, "b_")

    alone = type(model)(**model.get_params() | {"b": 100}).fit(X, y)
    search = pickle.loads(pickle.dumps(search))
    assert_array_equal(search.feature_importances_, alone.selection_proba_)
    assert_array_equal(search.free_mask_, alone.free_mask_)
    assert_array_equal(search.predict(X, return_std=True), alone.predict(X, return_std=True))
    assert_array_equal(search.predict_interval(X, 0.8), alone.predict_interval(X, 0.8))
    assert search.cv_results_["gap"][1] == largest_gap_scorer(alone, X)
    assert search.cv_results_["n_selected"][1] == 2


def test_the_results_are_those_of_grid_search():
    search = search_of().fit(X, y)
    scoring = {"gap": largest_gap_scorer, "score": "neg_mean_squared_error"}
    grid = GridSearchCV(quick(), {"b": search.bs}, scoring=scoring, refit=False, cv=3).fit(X, y)
    table = pd.DataFrame(search.cv_results_)
    for key in grid.cv_results_.keys() - {"rank_test_gap"}:
        if "_test_" in key:
            assert_allclose(table[key], grid.cv_results_[key], atol=1e-12, err_msg=key)
    assert search.cv_results_["params"] == grid.cv_results_["params"]
    assert largest_gap_refit(search.cv_results_) == search.best_index_


def test_a_perfect_gap_does_not_make_up_for_worse_predictions():
    rows, target = easy_data(300)
    search = search_of(quick(prior="laplace"), bs=[1e30, 30]).fit(rows, target + 1.75 * rows[:, 2])
    assert search.cv_results_["gap"].argmax() == 0
    assert search.cv_results_["as_good_as_best"].tolist() == [False, True]
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)


def test_the_default_grid_is_that_of_the_path():
    search = search_of(bs=None, cv=2).fit(X, y)
    assert_array_equal(search.cv_results_["param_b"], selection_path(quick(), X, y).bs)
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)


def one_z_score(z, n_features):
    """Return 500 rows in which the first feature has about this z-score and the others 0."""
    rng = np.random.default_rng(0)
    rows, noise = rng.standard_normal((500, n_features)), rng.standard_normal(500)
    noise -= rows @ np.linalg.lstsq(rows, noise, rcond=None)[0]
    return rows, noise + z * rows[:, 0] / np.sqrt(500)


@pytest.mark.parametrize("n_features", [1, 5])
def test_a_weak_but_sure_feature_is_not_taken_for_noise(n_features):
    search = search_of(bs=[30, 1e8], cv=5).fit(*one_z_score(4.5, n_features))
    assert search.cv_results_["n_selected"].tolist() == [1, 0]
    assert search.b_ == 30


def test_a_small_gap_in_noise_selects_nothing():
    # A z-score of 1.8, as the largest of five often is, passes 0.5 at b near 1.
    rows, target = one_z_score(1.8, 5)
    search = search_of(quick(n_draws=200), bs=[1, 1e4], cv=5).fit(rows, target)
    assert search.cv_results_["gap"].argmax() == 0
    assert search.cv_results_["n_selected"].tolist() == [1, 0]
    assert search.b_ == 1e4


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_jobs_do_not_change_the_numbers(backend, seed):
    alone = search_of(quick(random_state=seed(1))).fit(X, y)
    with parallel_config(backend=backend):
        assert_same_numbers(alone, search_of(quick(random_state=seed(1)), n_jobs=2).fit(X, y))


def test_an_unseeded_search_leaves_the_global_state_alone_and_can_be_repeated():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (search_of(quick(random_state=None)).fit(X, y) for _ in range(2))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert not np.array_equal(first.selection_proba_, second.selection_proba_)
    assert_same_numbers(first, search_of(first.best_estimator_).fit(X, y))


def test_only_the_refit_warns():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search = search_of(quick(n_draws=4)).fit(X, y)
    assert [warning.category for warning in caught] == [ConvergenceWarning]
    assert not search.cv_results_["converged"].any()
    assert not search.cv_results_["split0_converged"].any()


def test_only_the_refit_chooses_its_own_length():
    auto, fixed = (search_of(quick(n_draws=n), cv=2).fit(X, y) for n in ("auto", 256))
    assert_array_equal(auto.cv_results_["mean_test_score"], fixed.cv_results_["mean_test_score"])
    assert auto.best_estimator_.n_draws == "auto"


def test_verbose_counts_the_fits(capsys):
    search_of().fit(X, y)
    assert capsys.readouterr() == ("", "")
    search_of(verbose=1).fit(X, y)
    assert "8/8" in capsys.readouterr().err


def test_groups_reach_the_splitter():
    groups = np.arange(len(X)) % 3
    splits = GroupKFold(3).split(X, y, groups)
    search = search_of(cv=GroupKFold(3)).fit(X, y, groups=groups)
    assert_same_numbers(search, search_of(cv=splits).fit(X, y))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(X, columns=NAMES, index=np.arange(len(X))[::-1]),
        pd.DataFrame(X, columns=NAMES).astype("Float64"),
        pytest.param(pl.DataFrame(X, schema=NAMES, orient="row"), marks=needs_polars_names),
    ],
    ids=["pandas", "nullable", "polars"],
)
def test_names_reach_the_graph_and_the_prior(frame):
    named = search_of(quick(graph=[("a", "b")], prior_inclusion={"f": 1})).fit(frame, y)
    numbered = search_of(quick(graph=[(0, 1)], prior_inclusion={5: 1})).fit(X, y)
    assert named.feature_names_in_.tolist() == NAMES
    assert named.free_mask_.tolist() == [True] * 5 + [False]
    assert_allclose(named.cv_results_["mean_test_score"], numbered.cv_results_["mean_test_score"])
    with pytest.raises(ValueError, match="same order"):
        named.predict(frame[NAMES[::-1]])


@pytest.mark.parametrize(
    ("rows", "target"),
    [
        (sparse.csr_array(X), y),
        (sparse.coo_matrix(X), y),
        (X.tolist(), y.tolist()),
        (np.asfortranarray(X, dtype=np.float32), pd.Series(y, index=np.arange(y.size)[::-1])),
        (X * 1e8, y * 1e-8),
        (X + 1e9, y + 1e9),
        (X, 3 * X[:, 0] - 2 * X[:, 2]),
    ],
    ids=["csr", "coo", "lists", "float32", "scaled", "shifted", "noise-free"],
)
def test_kinds_of_input_give_the_same_selection(rows, target):
    assert_array_equal(search_of().fit(rows, target).selection_proba_ > 0.5, SUPPORT)


def test_a_dummy_may_be_constant_in_a_fold():
    search = search_of().fit(np.column_stack([X, np.arange(len(X)) < 5]), y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.free_mask_.all()


@pytest.mark.parametrize("shape", [(2, 6), (3, 6), (60, 1)])
def test_tiny_data(shape):
    rows = X[: shape[0], : shape[1]]
    search = search_of(cv=5).fit(rows, y[: shape[0]])
    assert search.n_splits_ == min(5, shape[0])
    assert np.isfinite(search.predict_interval(rows)).all()


def test_constant_y():
    search = search_of(bs=None).fit(X, np.full(len(X), 7.0))
    assert_allclose(search.predict(X), 7.0)
    assert not search.selection_proba_.any()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": Ridge()}, "must be a BVGMRegressor"),
        ({"criterion": "gaps"}, "'gap', 'prediction'"),
        ({"bs": []}, "non-empty"),
        ({"bs": [1, -1]}, "positive"),
        ({"cv": 1}, "at least 2"),
        ({"cv": "five"}, "cv"),
        ({"cv": []}, "at least one split"),
        ({"cv": [([0, 1], [99])]}, "index the 60 rows"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"verbose": -1}, "verbose"),
        ({"estimator__prior": "normal"}, "horseshoe"),
        ({"estimator__graph": [(0, 9)]}, "graph"),
        ({"estimator__random_state": "one"}, "seed"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(params, message, monkeypatch):
    search = search_of().fit(X, y).set_params(**params)
    monkeypatch.setattr(BVGMRegressor, "_fit", lambda *_: pytest.fail("A fit began."))
    with pytest.raises(ValueError, match=message):
        search.fit(X, y)
    with pytest.raises(NotFittedError):
        search.predict(X)
    assert not [name for name in vars(search) if name.endswith("_")]


@pytest.mark.parametrize(
    ("rows", "target", "message"),
    [
        (pd.DataFrame(X, columns=NAMES).assign(c=np.inf), y, "'c' of X contains infinity"),
        (pd.DataFrame(X, columns=NAMES).assign(c=1j), y, "'c' of X holds complex"),
        (X[:1], y[:1], "1 sample"),
        (X, np.column_stack([y, y]), "Several targets"),
    ],
)
def test_bad_data_are_refused(rows, target, message):
    with pytest.raises(ValueError, match=message):
        search_of().fit(rows, target)
