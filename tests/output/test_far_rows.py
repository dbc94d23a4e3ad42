"""Predictions for later rows, and for rows unlike those of the fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_bvgm import ExtrapolationWarning
from sklearn_bvgm._output.support.compare import _extremes
from sklearn_bvgm._output.support.learn import _sample_and_extremes

from ..kinds import KINDS, PAPER, SURVIVAL

LINEAR, ADDITIVE = (KINDS[name] for name in PAPER)


def said_by(model, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(X)
    return [str(each.message) for each in caught if each.category is ExtrapolationWarning]


@pytest.mark.parametrize("name", [*KINDS, *SURVIVAL])
def test_a_typo_is_named_once_if_its_column_matters(name):
    kind = (KINDS | SURVIVAL)[name]
    X, y = kind.data(300)
    model, new = kind.model().fit(X[:200], y[:200]), X[200:]
    assert said_by(model, new) == []
    new[[4, 9], 0] = 50.0
    (message,) = said_by(model, new)
    assert "'x0'" in message and "rows 4" in message and "9" in message


def test_a_far_value_of_an_idle_column_is_harmless():
    X, y = LINEAR.data(300)
    assert said_by(LINEAR.model().fit(X, y), [[0, 0, 0, 8.0, 0]]) == []


@pytest.mark.parametrize("decimals", [-1, 0, 8])
def test_the_tails_of_a_long_column_are_read_from_all_of_its_rows(decimals):
    x = np.random.default_rng(0).standard_t(3, 100_000).round(decimals)
    x[::7] = np.nan
    sample, extremes = _sample_and_extremes(x)
    known, ends = np.sort(x[~np.isnan(x)]), np.r_[:14, -14:0]
    assert sample.size < known.size / 2
    assert extremes[ends].tolist() == known[ends].tolist()


def test_a_typo_in_a_sparse_table():
    X, y = LINEAR.data()
    model = LINEAR.model().fit(sparse.csr_array(X), y)
    assert "'x1'" in said_by(model, sparse.csr_array([[0, -40.0, 0, 0, 0]]))[0]


def test_columns_that_went_together_and_now_do_not():
    X, _ = LINEAR.data(400)
    X[:, 1] = X[:, 0] + 0.15 * X[:, 1]
    model = LINEAR.model().fit(X, LINEAR.target(5 * X[:, 0] + 5 * X[:, 1]))
    assert said_by(model, [[1.5, 1.5, 0, 0, 0]]) == []
    assert "went together" in said_by(model, [[1.5, -1.5, 0, 0, 0]])[0]


@pytest.mark.parametrize("change", [{"town": "new"}, {"town": None}, {"area": np.nan}])
def test_a_column_that_is_lost(change):
    X, y = LINEAR.table()
    (message,) = said_by(LINEAR.model().fit(X, y), X.assign(**change))
    assert repr(*change) in message and "in every row" in message


def test_a_time_zone_that_has_gone():
    X, y = LINEAR.table()
    model = LINEAR.model().fit(X.assign(sold=X.sold.dt.tz_localize("Asia/Tokyo")), y)
    with pytest.warns(UserWarning, match="had the time zone Asia/Tokyo"):
        model.predict(X)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("n_rows", [1, 40, 30_011])
def test_the_extremes_of_columns(n_rows, order):
    X = np.random.default_rng(0).normal(size=(n_rows, 7)).copy(order)
    X[1::5, 2] = np.nan
    wanted = [np.nanmin(X, axis=0), np.nanmax(X, axis=0)]
    assert_allclose(_extremes(X, np.array([2, 0])), np.array(wanted)[:, [2, 0]])


def test_a_passing_bend_is_not_carried_on_to_later_dates():
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 360, 1500))
    X = pd.DataFrame({"day": pd.Timestamp("2021") + pd.to_timedelta(days.round(), "D")})
    y, is_later = ADDITIVE.target(2 * np.sin(days / 15)), days > 282
    model = ADDITIVE.model().fit(X[~is_later], y[~is_later])
    assert np.abs(model.predict(X[is_later])).max() < 2  # The last slope would lead to 10.
    lower, upper = model.predict_interval(X[is_later]).T
    assert np.mean((lower < y[is_later]) & (y[is_later] < upper)) > 0.88


def test_a_curve_goes_on_through_a_sparse_tail_and_is_then_held():
    x = np.sort(np.random.default_rng(0).exponential(size=(400, 1)), axis=0)
    model = ADDITIVE.model().fit(x, ADDITIVE.target(10 * np.maximum(x[:, 0] - 2, 0)))
    edge, tail = x[-1, 0], x[-1, 0] - x[-10, 0]
    slopes = np.diff(model.predict(edge + tail * np.array([[0], [0.9], [1.8], [2.7]]))) / 0.9 / tail
    assert slopes[0] == pytest.approx(10, rel=0.15) and slopes[2] < 6


def test_a_numeric_b_goes_on_in_a_straight_line():
    x = np.linspace(-2, 2, 200)[:, None]
    model = ADDITIVE.model(b=100.0).fit(x, ADDITIVE.target(3 * x[:, 0] ** 2))
    steps = np.diff(model.predict([[2.0], [3.0], [4.0]]))
    assert steps[0] > 5 and steps[1] == pytest.approx(steps[0])
