"""The covariance matrix of some of a design's columns, which may be too large to hold."""

from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._sampling.core.columns import (
    chunks_of_columns,
    gram,
    is_all_cached,
    sparse_columns,
    take_columns,
)
from .._sampling.core.crosstabs import level_columns
from .._sampling.core.structures import Data

_MOSTLY_ZERO = 0.05  # With a larger share of entries, a dense product is quicker.


class Covariance:
    """The matrix C with ``b' C b`` the variance, over the rows, of the fit with coefficients b.

    With no intercept nothing is centred, so a variance is a mean square.

    Parameters
    ----------
    data : Data
        The sampler's columns.
    listed : ndarray of int
        The positions of the coefficients that C is for, in increasing order.
    centred : bool
        Whether the model has an intercept.
    weights : ndarray of shape (n_rows,), optional
        A further weight on each row. These are not normalised, so doubling them doubles C.
    """

    def __init__(
        self, data: Data, listed: np.ndarray, centred: bool, weights: np.ndarray | None = None
    ) -> None:
        self.data, self.weights = data, weights
        self.columns = listed[listed < data.xty.size]
        self.levels = listed[self.columns.size :] - data.xty.size
        # The sampler's columns are centred already, but its levels are not.
        self.recentres = centred and (weights is not None or self.levels.size > 0)

    def times(self, coefs: Any) -> np.ndarray:
        """Return ``C @ coefs`` for a dense or sparse matrix with a row for each listed position."""
        data, n_columns = self.data, self.columns.size
        if sparse.issparse(coefs) and coefs.nnz > _MOSTLY_ZERO * np.prod(coefs.shape):
            coefs = coefs.toarray()
        row_weights = np.ones(data.y.size) if self.weights is None else self.weights
        products = np.zeros(coefs.shape)
        products[:n_columns] = self._among_columns(coefs[:n_columns], row_weights)
        if not (self.recentres or self.levels.size):
            return products / data.total
        roots = sparse.csr_array((row_weights * data.roots)[:, None])
        sums = self._columns_times(roots)[:, 0]
        if self.levels.size:
            dummies = level_columns(data).tocsc()[:, self.levels]
            weighted = dummies.multiply(row_weights[:, None]).tocsr()
            if self.weights is None and data.crosstabs is not None:
                cross = data.crosstabs.with_columns[np.ix_(self.columns, self.levels)]
            else:
                cross = self._columns_times(weighted)
            products[:n_columns] += cross @ coefs[n_columns:]
            products[n_columns:] += cross.T @ coefs[:n_columns]
            products[n_columns:] += _dense(dummies.T @ weighted @ coefs[n_columns:])
            sums = np.append(sums, data.roots @ weighted)
        if self.recentres:
            products -= np.outer(sums, sums @ coefs) / (row_weights @ data.roots**2)
        return products / data.total

    def _among_columns(self, coefs: Any, row_weights: np.ndarray) -> np.ndarray:
        """Return ``X' W X coefs``, by the cheapest way for these columns."""
        data, columns = self.data, self.columns
        if self.weights is None and is_all_cached(data):
            is_all = columns.size == data.xty.size
            products = data.cached_gram if is_all else data.cached_gram[np.ix_(columns, columns)]
            return (coefs.T @ products).T  # SciPy would copy a dense matrix that came first.
        if data.is_sparse:  # X is the stored sparse matrix less ``outer(roots, means)``.
            stored, means = sparse_columns(data)[columns], data.means[columns]
            sums = stored @ (row_weights * data.roots) - 0.5 * (row_weights @ data.roots**2) * means
            centring = np.outer(sums, means @ coefs) + np.outer(means, sums @ coefs)
            return _dense(stored.multiply(row_weights) @ (stored.T @ coefs)) - centring
        if columns.size > data.y.size:
            taken = take_columns(data, columns)
            return taken @ (row_weights[:, None] * (taken.T @ coefs))
        if columns.size > 4 * coefs.shape[1]:  # X' W X would cost more than two products.
            products = np.zeros(coefs.shape)
            for rows, chunk in chunks_of_columns(data, columns, most_rows=2**13):
                products += chunk @ (row_weights[rows, None] * (chunk.T @ coefs))
            return products
        return gram(data, columns, weights=row_weights) @ coefs

    def _columns_times(self, matrix: sparse.csr_array) -> np.ndarray:
        """Return ``X' matrix`` for a sparse matrix with a row for each row of X."""
        data, columns = self.data, self.columns
        if data.is_sparse:
            centring = np.outer(data.means[columns], data.roots @ matrix)
            return _dense(sparse_columns(data)[columns] @ matrix) - centring
        products = np.zeros((columns.size, matrix.shape[1]))
        for some in chunks(columns.size, data.y.size):
            products[some] = take_columns(data, columns[some]) @ matrix
        return products


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
