"""The race among values of b."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm import ShrinkageSearchCV, largest_gap_scorer
from sklearn_bvgm._estimators.batch import Batch

from ..small_problem import SUPPORT, easy_data, quick, short_chains

pytestmark = short_chains
X, y = easy_data()
BS = [1e4, 1e-8, 1, 1e-6, 100, 1e-7]


def raced(model=None, **params):
    model = quick(n_draws="auto") if model is None else model
    return ShrinkageSearchCV(model, **{"bs": BS, "cv": 3} | params)


@pytest.mark.parametrize("criterion", ["gap", "prediction"])
def test_the_leaders_are_finished_and_the_rest_is_marked(criterion):
    search = raced(criterion=criterion).fit(X, y)
    table, finished = search.cv_results_, search.cv_results_["finished"]
    assert finished[search.best_index_]
    assert finished[table["mean_test_score"].argmax()]
    assert not finished[table["param_b"] < 1e-5].any()
    assert not table["converged"][~finished].any()
    assert np.isfinite(table["mean_test_score"]).all()
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)


def test_the_race_chooses_as_full_fits_of_every_b_do():
    race, full = (raced(quick(n_draws=n)).fit(X, y) for n in ("auto", 256))
    assert full.cv_results_["finished"].all()
    assert race.b_ == full.b_
    # The mean of 512 draws misses a row by sigma / sqrt(512 * 13), with 13 rows for each term.
    # At worst that moves the squared error by twice its share, which is 2.5%.
    assert_allclose(race.best_score_, full.best_score_, rtol=0.03)
    assert race.cv_results_["gap"][race.best_index_] == largest_gap_scorer(full, X)


@pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
def test_a_dense_truth_wins_the_race_for_prediction():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((90, 40))
    target = rows.sum(axis=1) + 3 * rng.standard_normal(90)
    assert raced(criterion="prediction").fit(rows, target).b_ == 1


def test_jobs_do_not_change_the_race():
    alone = raced().fit(X, y).cv_results_
    with parallel_config(backend="threading"):
        shared = raced(n_jobs=4).fit(X, y).cv_results_
    np.testing.assert_equal(*({**table, "mean_fit_time": 0} for table in (alone, shared)))


def test_a_fold_is_prepared_once_for_all_values_of_b(monkeypatch):
    sizes, prepare = [], Batch.__init__

    def counted(self, model, rows, target):
        sizes.append(rows.shape[0])
        prepare(self, model, rows, target)

    monkeypatch.setattr(Batch, "__init__", counted)
    raced(quick()).fit(X, y)
    assert sizes == [60, 40, 40, 40, 60]  # The first checks the settings.


@pytest.mark.parametrize(
    "params",
    [
        {"sampler": "cluster"},
        {"prior_inclusion": SUPPORT.astype(float)},
        {"graph": [(0, 2)], "groups": [0, 1, 0, 2, 2, 3], "n_chains": 1, "n_burnin": 0},
    ],
)
def test_other_settings_race_too(params):
    search = raced(quick(n_draws="auto", **params), criterion="prediction", cv=2).fit(X, y)
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)
    assert search.score(X, y) > 0.95


def test_a_constant_y_and_a_single_split():
    search = raced(cv=[(np.arange(40), np.arange(40, 60))]).fit(X, np.full(60, 7.0))
    assert_allclose(search.predict(X), 7.0)
