"""Gaps in X: a few, which are left out, and many, which are modelled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..kinds import KINDS, PAPER, for_kinds

SOME = [*PAPER, "classifier", "three-classes", "counts"]


@for_kinds(SOME)
def test_a_few_gaps_give_what_dropping_their_rows_gives(kind):
    X, y = kind.data()
    X[[3, 50], 2] = np.nan
    complete = ~np.isnan(X[:, 2])
    model, dropped = kind.model().fit(X, y), kind.model().fit(X[complete], y[complete])
    assert_allclose(model.selection_proba_, dropped.selection_proba_)
    (note,) = (each for each in model.findings_ if each["kind"] == "few_gaps")
    assert note["rows"].tolist() == [3, 50] and not note["warned"]
    assert len(model.predict(X)) == len(X)


def test_rows_that_hold_much_of_a_rare_class_are_kept():
    X, _ = KINDS["classifier"].data()
    X[:3, 2] = np.nan
    model = KINDS["classifier"].model().fit(X, np.arange(120) < 5)
    assert "few_gaps" not in [each["kind"] for each in model.findings_]


@for_kinds(SOME)
def test_values_and_gaps_have_a_probability_each(kind):
    rng = np.random.default_rng(0)
    X, is_gap = rng.normal(size=(600, 4)), rng.random((600, 4)) < [0.3, 0.3, 0.3, 0]
    y = kind.target(2 * np.where(is_gap, 0, X)[:, 0] + 3 * is_gap[:, 1] + 2 * X[:, 3])
    model = kind.model().fit(np.where(is_gap, np.nan, X), y)
    assert_array_equal(model.value_proba_ > 0.8, [True, False, False, True])
    assert_array_equal(model.gap_proba_ > 0.8, [False, True, False, False])
    either = model.selection_proba_ + 1e-12
    assert (model.value_proba_ <= either).all() and (model.gap_proba_ <= either).all()


@for_kinds(PAPER)
def test_a_row_with_a_gap_gets_the_interval_that_it_needs(kind):
    rng = np.random.default_rng(0)
    X, is_gap = rng.normal(size=(4000, 2)), rng.random(4000) < 0.15
    y = kind.target(3 * X[:, 0] + X[:, 1])
    X[is_gap, 0] = np.nan
    lower, upper = kind.model().fit(X[:1000], y[:1000]).predict_interval(X[1000:]).T
    is_held = (lower < y[1000:]) & (y[1000:] < upper)
    # 450 new rows and 150 fitted ones give the coverage with a gap an sd of about 0.016.
    assert is_held[is_gap[1000:]].mean() == pytest.approx(0.95, abs=0.05)
    assert is_held[~is_gap[1000:]].mean() == pytest.approx(0.95, abs=0.03)
