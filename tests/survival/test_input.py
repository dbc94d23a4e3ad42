"""The forms that censored times may take, and those that are refused."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sksurv.util import Surv

import sklearn_bvgm as bv

from ..kinds import assert_finite_predictions, for_kinds
from .cases import cohort, quick, records

X, y = cohort(60)
FRAME = pd.DataFrame({"dead": y.event, "days": y.time})
ROW_3 = np.arange(60) == 3

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fit(target, table=X, **rows):
    return quick(n_draws=20, n_burnin=20, n_chains=1).fit(table, target, **rows)


@pytest.mark.slow
def test_every_form_of_y_gives_the_same_fit():
    frozen = Surv.from_arrays(y.event, y.time, "status", "months")
    frozen.flags.writeable = False
    expected = fit(y).coef_
    for target in (
        frozen,
        FRAME,
        FRAME[["days", "dead"]],
        FRAME.astype({"dead": "boolean", "days": "Float64"}),
        FRAME.astype({"dead": object, "days": np.float32}),
        FRAME.assign(days=pd.to_timedelta(y.time, unit="D")),
        pl.from_pandas(FRAME),
        pa.Table.from_pandas(FRAME),
    ):
        assert_array_equal(fit(target).coef_, expected)
    assert_array_equal(fit(y, entry=0).coef_, expected)


def test_durations_count_in_days():
    model = fit(FRAME.assign(days=pd.to_timedelta(y.time, unit="D")), entry=dt.timedelta(0))
    expected = model.predict_survival_function(X, 1.5)
    for time in (pd.Timedelta(hours=36), [dt.timedelta(hours=36)], np.timedelta64(36, "h")):
        assert_array_equal(model.predict_survival_function(X, time), expected)
    with pytest.raises(ValueError, match="unknown unit"):
        fit(y).predict_survival_function(X, pd.Timedelta(hours=36))


@pytest.mark.parametrize(
    ("target", "rows", "message"),
    [
        (FRAME.assign(dead=False), {}, "no events"),
        (FRAME, {"sample_weight": 1.0 - y.event}, "no events with a weight above 0"),
        (FRAME.assign(days=np.where(ROW_3, -1, y.time)), {}, "'days' of y must not .* row 3"),
        (FRAME.assign(days=np.where(ROW_3, np.nan, y.time)), {}, "'days' of y .*NaN.* row 3"),
        (FRAME.assign(days=np.where(ROW_3, np.inf, y.time)), {}, "infinity, first in row 3"),
        (FRAME.assign(dead=FRAME.dead.astype("boolean").mask(ROW_3)), {}, "'dead' of y .* row 3"),
        (FRAME.assign(dead=1 + y.event), {}, "Pass booleans"),
        (FRAME.assign(dead=1 * y.event), {}, "Pass booleans"),
        (FRAME.assign(days=True), {}, "both"),
        (FRAME.assign(days=pd.Timestamp("2020")), {}, "holds dates.*Subtract"),
        (FRAME.assign(days="soon"), {}, "must be numbers"),
        (FRAME.assign(start=0.0), {}, "got 3 named columns"),
        (FRAME[:50], {}, "X has 60 rows and y has 50"),
        (y.time, {}, "record array.*got a plain"),
        (FRAME.to_numpy(float), {}, "record array.*got a plain"),
        (None, {}, "requires y"),
        (y, {"entry": np.where(ROW_3, 99, 0)}, "after the exit; row 3 enters at 99"),
        (y, {"entry": y.time}, "has its event at its entry"),
        (y, {"entry": -1.0 * ROW_3}, "entry must not be negative; row 3"),
        (y, {"entry": np.where(ROW_3, np.nan, 0)}, "entry .* row 3"),
        (y, {"entry": [0, 0]}, "each of the 60 rows"),
        (y, {"entry": "start"}, "not its name"),
        (y, {"sample_weight": -1.0 * ROW_3}, "must not be negative"),
    ],
)
def test_bad_input_is_refused(target, rows, message):
    with pytest.raises(ValueError, match=message):
        fit(target, **rows)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="fit_intercept=True"):
        quick(fit_intercept=False).fit(X, y)
    with pytest.raises(NotFittedError):
        quick().predict_survival_function(X)
    model = fit(y)
    for times in (-1, [], [[1.0]], [np.nan], "soon"):
        with pytest.raises(ValueError, match="times must be"):
            model.predict_survival_function(X, times)
    with pytest.raises(ValueError, match="single time"):
        model.contrast("arm", X, time=[1, 2])
    with pytest.raises(ValueError, match="Only kind='mean'"):
        model.predict_draws(X, "link", time=1)
    with pytest.raises(ValueError, match="only the survival models"):
        bv.SelectFromPosterior(bv.BVGMRegressor()).fit(X, y.time, entry=y.time)


@pytest.mark.parametrize("estimator", [bv.BVGMSurvival, bv.BayesianSparseAdditiveSurvival])
@pytest.mark.parametrize(
    "target",
    [
        records(ROW_3, y.time),
        records(y.event, np.ones(60)),
        records(y.event, np.zeros(60)),
        records(y.event, np.where(y.time < 0.3, 0, y.time)),
        records(np.ones(60), 1 + (y.time > 1)),
        records(np.ones(60), X.age),
    ],
    ids=["one event", "all tied", "all at 0", "some at 0", "all fail at last", "ordered by age"],
)
@pytest.mark.slow
def test_awkward_times_fit(estimator, target):
    model = quick(estimator).fit(X, target)
    assert_finite_predictions(model, X)
    first = model.event_times_[0]
    pooled = 1 - np.sum(target.event & (target.time == first)) / np.sum(target.time >= first)
    assert model.predict_survival_function(X, first).mean() == pytest.approx(pooled, abs=0.06)


def test_rows_that_all_fail_together_select_nothing():
    with pytest.warns(UserWarning, match="no rows can be compared"):
        model = fit(records(np.ones(60), np.ones(60)))
    assert not model.selection_proba_.any()
    assert_allclose(model.predict_survival_function(X[:1], [0.5, 1]), [[1, 0]], atol=0.01)
    assert model.summary().hazard_ratio["age"] == 1


def test_rows_without_weight_are_as_if_absent():
    kept = np.arange(60) % 3 > 0
    table = X[["age"]]
    assert_array_equal(fit(y, table, sample_weight=kept).coef_, fit(y[kept], table[kept]).coef_)


def test_weights_that_sum_to_one_or_span_many_powers_of_ten():
    with pytest.warns(UserWarning, match="weighting='sampling'"):
        assert_finite_predictions(fit(y, sample_weight=np.full(60, 1 / 60)), X)
    assert_finite_predictions(fit(y, sample_weight=np.geomspace(1e-30, 10, 60)), X)


def test_a_time_that_is_left_in_the_table_warns():
    for target in (FRAME, FRAME.to_records(index=False)):
        with pytest.warns(UserWarning, match="'days' of X is y itself"):
            fit(target, X.assign(days=y.time))


@for_kinds()
def test_the_other_estimators_point_to_the_survival_models(kind):
    for target in (y, FRAME, pl.from_pandas(FRAME)):
        with pytest.raises(ValueError, match="For survival times, use BVGMSurvival"):
            kind.model().fit(X, target)
