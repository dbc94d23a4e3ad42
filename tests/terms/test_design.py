"""Sparse, tall and wide columns."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_bvgm import BVGMRegressor, _chunks
from sklearn_bvgm._sampling.moves.add_drop_swap import add_drop_swap_sweeps

from ..kinds import assert_same_probabilities


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_agrees_with_dense(container, fit_intercept):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 40)) * (rng.random((60, 40)) < 0.2)
    X[:, 5], X[:, 6] = 0, rng.standard_normal(60) + 1e9 * fit_intercept
    y = 3 * X[:, 0] + X[:, 1] + X[:, 6] + rng.standard_normal(60)
    model = BVGMRegressor(100.0, fit_intercept=fit_intercept, n_draws=1000, random_state=0)
    dense = BVGMRegressor(**model.get_params()).fit(X, y)
    given = container(X)
    assert_same_probabilities(dense, model.fit(given, y))
    np.testing.assert_array_equal(given.toarray(), X)
    np.testing.assert_allclose(model.coef_, dense.coef_, atol=0.05)
    np.testing.assert_allclose(model.predict_interval(given), model.predict_interval(X), atol=1e-5)


def test_nan_in_a_sparse_matrix_names_its_column():
    with pytest.raises(ValueError, match="Column 1 of X contains NaN"):
        BVGMRegressor().fit(sparse.csr_array([[0, np.nan], [1, 0]]), [1, 2])


def test_compressing_tall_data_keeps_its_inner_products(monkeypatch):
    X = np.random.default_rng(0).normal(1e6, [1, 1e-3, 50], size=(500, 3))
    monkeypatch.setattr(_chunks, "CHUNK_ENTRIES", 100)
    design = BVGMRegressor()._problems(X, X @ [1, 0, 0.1])[0].design
    data, target = design.data, design.target
    assert data.dense.shape == (3, 4)
    correlation = np.corrcoef(X.T, target.values)
    np.testing.assert_allclose(data.cached_gram, correlation[:3, :3], atol=1e-9)
    np.testing.assert_allclose(data.xty / np.sqrt(500), correlation[3, :3], atol=1e-9)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("n_true", [0, 1, 3])
def test_more_columns_than_the_gram_cache_holds(container, n_true):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 2500)) * (rng.random((300, 2500)) < 0.2)
    y = 3 * X[:, :n_true].sum(axis=1) + rng.standard_normal(300)
    model = BVGMRegressor(n_draws=100, random_state=0).fit(container(X), y)
    assert np.flatnonzero(model.selection_proba_ > 0.9).tolist() == list(range(n_true))
    np.testing.assert_allclose(model.coef_[:n_true], 3, atol=4 * np.sqrt(1 / 60))
    # Only terms of many levels need a kernel of their own.
    assert sum("Crosstabs" not in str(own) for own in add_drop_swap_sweeps.compiled.signatures) == 1
