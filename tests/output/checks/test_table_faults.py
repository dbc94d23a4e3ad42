"""Rows that are copies, and a column that holds y."""

import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import BVGMClassifier

from .fits import fitted, found, plain, sure, sure_in_silence


@pytest.mark.parametrize("is_shuffled", [True, False])
@pytest.mark.parametrize("n_rows", [150, 1500])
def test_tripled_rows_are_named_and_dropping_them_is_the_remedy(n_rows, is_shuffled):
    X, y, rng = plain(n_rows)
    rows = np.repeat(np.arange(n_rows), 3)
    rows = rng.permutation(rows) if is_shuffled else rows
    findings = found(X[rows], y[rows])
    assert "dependence" not in findings
    finding = findings["overcounting"]
    assert finding["warned"] and "1.7 times as wide" in finding["message"]
    kept = np.delete(rows, finding["rows"])
    assert sorted(kept) == list(range(n_rows))
    assert sure_in_silence(X[kept], y[kept]) == [0, 1, 2]


def test_copies_among_classes():
    X, y, _ = plain(200)
    rows = np.tile(np.arange(200), 2)
    assert "exact copies" in found(X[rows], y[rows] > 0, BVGMClassifier)["overcounting"]["message"]


@pytest.mark.parametrize("level", [0.0, -4.5])
def test_rows_that_are_equal_by_chance_are_no_copies(level):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (2000, 5)) - 1.0
    y = level + X[:, 0] + rng.logistic(size=2000) > 0
    assert sure_in_silence(X, y, BVGMClassifier) == [0]


@pytest.mark.parametrize("disguise", [np.positive, np.exp, lambda y: 32 - 1.8 * y])
def test_y_under_another_name(disguise):
    X, y, _ = plain()
    table = pd.DataFrame(X).add_prefix("x")
    findings = found(table.assign(total=disguise(y)), y)
    assert list(findings) == ["leak"] and "'total'" in findings["leak"]["message"]
    assert sure_in_silence(table, y) == [0, 1, 2]


def test_a_category_that_gives_the_class():
    X, y, _ = plain()
    status = np.array(["paid", "late", "lost"])[np.digitize(y, [0, 1])]
    table = pd.DataFrame(X).add_prefix("x").assign(status=status)
    assert found(table, y > 0, BVGMClassifier)["leak"]["features"].tolist() == [10]


def test_a_strong_column_is_no_leak():
    X, _, rng = plain()
    assert sure_in_silence(X, X[:, 0] + 0.01 * rng.normal(size=200)) == [0]
    model = fitted(X, X[:, 0] > 0, BVGMClassifier)
    assert sure(model) == [0] and "leak" not in [each["kind"] for each in model.findings_]
