"""Coded columns, against the same columns written out."""

import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BayesianSparseAdditiveRegressor
from sklearn_bvgm._sampling.core import columns
from sklearn_bvgm._sampling.core.coded import NO_MARGIN
from sklearn_bvgm._sampling.core.crosstabs import level_columns
from sklearn_bvgm._terms import coding

from ..kinds import assert_same_probabilities


def mixed_table(n_rows=1600):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": np.where(rng.random(n_rows) < 0.1, np.nan, rng.integers(18, 90, n_rows)),
            "town": rng.choice(list("abcdefg"), n_rows),
            "area": rng.lognormal(size=n_rows).round(1),
            "roof": rng.choice(["flat", "hip", "gable"], n_rows),
            "exact": rng.standard_normal(n_rows),
            "agent": rng.integers(0, 120, n_rows).astype(str) + "th",
        }
    )
    signal = np.sin(X.age.fillna(0) / 10) + (X.town == "a") * np.log1p(X.area) + (X.roof == "hip")
    return X, signal + rng.standard_normal(n_rows), rng.integers(1, 4, n_rows)


def with_pairs(X, y, weights, **params):
    model = BayesianSparseAdditiveRegressor(interactions=True, **params)
    (problem,) = model._problems(X, y, sample_weight=weights)
    n_pairs = problem.pairs.n_pairs
    earlier = problem.pairs.build(np.arange(2, n_pairs), problem.prior)[0]
    return problem.pairs.build(np.arange(n_pairs - 1), problem.prior, like=earlier)[0]


@pytest.mark.parametrize("params", [{}, {"fit_intercept": False}, {"groups": [0, 1, 0, 2, 3, 4]}])
def test_every_operation_agrees_with_dense_columns(params, monkeypatch):
    X, y, weights = mixed_table()
    coded = with_pairs(X, y, weights, **params)
    monkeypatch.setattr(coding, "LEAST_ROWS", np.inf)
    dense = with_pairs(X, y, weights, **params)
    data, Z = coded.data, dense.data.dense
    assert not columns.is_coded(dense.data)
    assert len(data.dense) < len(Z) / 2
    assert {False, True} == set(data.coded.margins[:, 1] == NO_MARGIN)

    rng = np.random.default_rng(1)
    every, some = np.arange(len(Z)), rng.permutation(len(Z))[:40]
    coefs, vector = rng.standard_normal(40), rng.random(len(y))
    for found, wanted in [
        (coded.offset, dense.offset),
        (coded.unit, dense.unit),
        (columns.take_columns(data, every), Z),
        (columns.fitted_values(data, some, coefs), coefs @ Z[some]),
        (columns.products_with(data, vector), Z @ vector),
        (columns.gram(data, some, weights=vector), Z[some] * vector @ Z[some].T),
        (columns.gram(data, some, every, vector), Z[some] * vector @ Z.T),
        (data.cached_gram, Z @ Z.T),
        (data.block_gram, dense.data.block_gram),
        (data.crosstabs.with_columns, Z @ level_columns(data)),
    ]:
        np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.slow
def test_several_classes_agree_with_dense_columns(monkeypatch):
    X, y, _ = mixed_table(1000)
    X, classes = X[["age", "town", "roof"]], np.digitize(y, [0.0, 1.0])
    coded = BayesianSparseAdditiveClassifier(random_state=0).fit(X, classes)
    monkeypatch.setattr(coding, "LEAST_ROWS", np.inf)
    dense = BayesianSparseAdditiveClassifier(random_state=1).fit(X, classes)
    assert_same_probabilities(coded, dense)
    # A probability has a posterior sd of up to 0.1, and a hundred effective draws or more.
    np.testing.assert_allclose(coded.predict_proba(X), dense.predict_proba(X), atol=0.05)


@pytest.mark.parametrize("law", ["lognormal", "standard_cauchy", "standard_normal"])
def test_rounding_to_the_grid_keeps_the_shape_of_curves_and_their_tails(law, monkeypatch):
    rng = np.random.default_rng(0)
    X = getattr(rng, law)(size=(10_000, 1))
    X[::50] = np.nan
    model, y = BayesianSparseAdditiveRegressor(noise="student"), rng.standard_normal(10_000)
    rounded = model._problems(X, y)[0].design.data
    monkeypatch.setattr(coding, "LEAST_ROWS", np.inf)
    exact = model._problems(X, y)[0].design.data.dense
    found = columns.take_columns(rounded, np.arange(len(exact)))
    assert rounded.coded.shapes[0, 0] <= 1250
    np.testing.assert_array_equal(found[[0, -1]], exact[[0, -1]])  # the line and the gap's flag
    assert np.linalg.norm(found - exact) < 0.01  # The curve's own norm is 1.
    tails = np.abs(X[:, 0]) > np.nanquantile(np.abs(X), 0.995)
    assert np.linalg.norm((found - exact)[:, tails]) < 0.01 * np.linalg.norm(exact[1:, tails])
