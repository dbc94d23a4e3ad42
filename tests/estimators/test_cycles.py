"""Cycles of times, and of numbers with a given period."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ..kinds import CURVES, KINDS, for_kinds, selected

ADDITIVE = KINDS["additive"]


def timed(n_days, n_rows=500, seed=0):
    """Return a table of a time and an idle number, and the days since a Monday's midnight."""
    rng = np.random.default_rng(seed)
    days = n_days * rng.random(n_rows)
    time = pd.Timestamp("2021-01-04") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"time": time, "idle": rng.normal(size=n_rows)}), days


def cycles_in(model):
    return model.cycle_summary().query("proba > 0.5")["name"].tolist()


@for_kinds(CURVES)
def test_a_daily_cycle_is_found_and_its_stand_in_is_not(kind):
    X, days = timed(60)
    X["idle"] += np.sin(2 * np.pi * days)
    model = kind.model().fit(X, kind.target(3 * np.sin(2 * np.pi * days)))
    assert selected(model) == [0] and cycles_in(model) == ["day"]
    assert sorted(model.cycle_summary()["name"]) == ["day", "week"]


def test_the_curve_of_a_week_and_later_rows():
    X, days = timed(120, 1000)
    weekend = 2.0 * (days % 7 >= 5)
    model = ADDITIVE.model().fit(X[days < 90], ADDITIVE.target(weekend)[days < 90])
    model = pickle.loads(pickle.dumps(model))
    curve = model.cycle_curve("time", "week", n_points=15)
    assert_allclose(curve.mean[1::2], 2.0 * (np.arange(7) >= 5) - 4 / 7, atol=0.4)  # 4 errors
    assert np.std(model.predict(X[days >= 90]) - weekend[days >= 90]) < 0.25


def test_a_cycle_follows_the_local_clock():
    X, _ = timed(360)
    hour = X.time.dt.tz_localize("UTC").dt.tz_convert("America/New_York")
    X["time"], y = hour, ADDITIVE.target(10 * np.cos(2 * np.pi * hour.dt.hour / 24))
    curve = ADDITIVE.model().fit(X, y).cycle_curve("time", "day")
    assert np.abs(curve.mean - 10 * np.cos(2 * np.pi * (curve.grid - 1 / 48))).max() < 1.5


@pytest.mark.parametrize("shape", [np.zeros_like, np.square, lambda t: 1.0 * (t > 0.6)])
def test_a_time_without_a_cycle_gets_none(shape):
    X, days = timed(1096)
    assert cycles_in(ADDITIVE.model().fit(X, ADDITIVE.target(2 * shape(days / 1096)))) == []


def test_a_number_with_a_period():
    x = np.random.default_rng(0).uniform(0, 2000, (400, 2))
    y = ADDITIVE.target(2 * np.sin(2 * np.pi * x[:, 0] / 24))
    assert cycles_in(ADDITIVE.model(periods={0: [24, 100]}).fit(x, y)) == ["24"]


@pytest.mark.parametrize("params", [{"periods": None}, {"b": 10.0}])
def test_no_cycles_are_offered(params):
    X, days = timed(60, 100)
    model = ADDITIVE.model(**params).fit(X, ADDITIVE.target(days / 9))
    assert model.cycle_summary().empty
    with pytest.raises(ValueError, match="was offered no cycle"):
        model.cycle_curve("time")


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (24, "periods must be"),
        ({"idle": "week"}, "a positive number in the column's own units"),
        ({"time": "fortnight"}, "'day', 'week', 'year'"),
        ({"time": -1}, "positive number of days"),
        ({"time": 0.5}, "at least two steps"),
        ({"town": 4}, "holds levels"),
    ],
)
def test_bad_periods(periods, message):
    X, days = timed(60, 100)
    X = X.assign(time=X.time.dt.floor("D"), town=["a", "b"] * 50)
    with pytest.raises(ValueError, match=message):
        ADDITIVE.model(periods=periods).fit(X, days)
