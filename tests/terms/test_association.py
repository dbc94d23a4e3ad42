"""The association of two features: correlation, correlation ratio or Cramer's V."""

import numpy as np
import pytest
from scipy.stats.contingency import association, crosstab

from sklearn_bvgm._input.target import Target
from sklearn_bvgm._terms.association import associate


def association_matrix(X, is_category):
    target = Target(np.zeros(len(X)), 0.0, 1.0, True, None, None)
    return associate(X.astype(float), np.arange(X.shape[1]), np.array(is_category), target)


def test_with_many_rows_it_is_cramers_v_and_the_correlation_ratio():
    rng = np.random.default_rng(0)
    first = rng.integers(4, size=20_000)
    second = np.where(rng.random(first.size) < 0.6, first % 3, rng.integers(3, size=first.size))
    number = first**2 + 4.0 * rng.normal(size=first.size)
    found = association_matrix(
        np.column_stack([first, number, second, -number]), [True, False, True, False]
    )
    means = (np.bincount(first, number) / np.bincount(first))[first]
    assert found[0, 2] == pytest.approx(association(crosstab(first, second).count), abs=1e-3)
    assert found[0, 1] == pytest.approx(np.corrcoef(number, means)[0, 1], abs=1e-3)
    assert found[1, 3] == pytest.approx(-1.0)
    np.testing.assert_allclose(found, found.T)


def test_nested_categories_are_alike_and_unrelated_ones_are_not_whatever_their_codes():
    rng = np.random.default_rng(0)
    town, other = rng.integers(60, size=(2, 300))
    X = np.column_stack([town, town // 10, other, rng.normal(size=300)])
    found = association_matrix(X, [True, True, True, False])
    assert found[0, 1] == pytest.approx(1.0)
    assert found[0, 2:].max() < 0.35  # Chance alone gives each 0.44.
    X[:, 0] = rng.permutation(60)[town]
    np.testing.assert_allclose(association_matrix(X, [True, True, True, False]), found, atol=1e-6)
