"""Products with the design's columns, dense or sparse.

A residual has one entry more than there are rows. Sparse columns are added to it without being
centred, and the last entry keeps the sum that centring would have removed. With ``by_gram``, a
residual is instead its products with all columns, followed by its sum of squares.
"""

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .jit import helper, inlined, summing
from .structures import Data

MAX_CROSS_ENTRIES = 5 * 10**6
_CHUNK_ROWS = 2048


@summing
def dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    """Return the inner product of the first ``length`` entries of two vectors."""
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@helper
def add_multiple(out: np.ndarray, multiple: float, vector: np.ndarray, length: int) -> None:
    """Add a multiple of the first ``length`` entries of a vector to ``out``."""
    for i in range(length):
        out[i] += multiple * vector[i]


@inlined
def dot_residual(data: Data, column: int, residual: np.ndarray) -> float:
    """Return the inner product of a column with a residual."""
    total = 0.0
    if data.by_gram:
        return residual[column]
    if data.is_sparse:
        for k in range(data.pointers[column], data.pointers[column + 1]):
            total += data.values[k] * residual[data.rows[k]]
        return total - data.means[column] * residual[data.y.size]
    return dot(data.dense[column], residual, data.y.size)


@helper
def add_column(data: Data, column: int, multiple: float, residual: np.ndarray) -> None:
    """Add a multiple of a column to a residual."""
    if data.by_gram:
        own = multiple * data.cached_gram[column, column]
        residual[data.xty.size] += multiple * (2.0 * residual[column] + own)
        add_multiple(residual, multiple, data.cached_gram[column], data.xty.size)
    elif data.is_sparse:
        for k in range(data.pointers[column], data.pointers[column + 1]):
            residual[data.rows[k]] += multiple * data.values[k]
        residual[data.y.size] += multiple * data.means[column] * data.total
    else:
        add_multiple(residual, multiple, data.dense[column], data.y.size)


@inlined
def dot_columns(data: Data, first: int, second: int) -> float:
    """Return the inner product of two centred columns. Put first the one that has stayed in."""
    if data.cross_index[first] >= 0:
        return data.cross_gram[second, data.cross_index[first]]
    a, b = data.cached_index[first], data.cached_index[second]
    if a >= 0 and b >= 0:
        return data.cached_gram[a, b]
    total = 0.0
    if data.is_sparse:
        a, b = data.pointers[first], data.pointers[second]
        while a < data.pointers[first + 1] and b < data.pointers[second + 1]:
            row_a, row_b = data.rows[a], data.rows[b]
            if row_a == row_b:
                total += data.values[a] * data.values[b]
            a += row_a <= row_b
            b += row_b <= row_a
        return total - data.total * data.means[first] * data.means[second]
    return dot(data.dense[first], data.dense[second], data.y.size)


def sparse_columns(data: Data) -> sparse.csr_array:
    """Return the uncentred sparse design, transposed: shape (n_columns, n_rows)."""
    shape = (data.xty.size, data.y.size)
    return sparse.csr_array((data.values, data.rows, data.pointers), shape=shape)


def take_columns(data: Data, columns: np.ndarray) -> np.ndarray:
    """Return a dense copy of some centred columns, of shape (len(columns), n_rows)."""
    if data.is_sparse:
        return sparse_columns(data)[columns].toarray() - data.means[columns, None] * data.roots
    return data.dense[columns]


def gram(data: Data, columns: np.ndarray, *, against_all: bool = False) -> np.ndarray:
    """Return the inner products of some columns with each other, or with every column."""
    others = slice(None) if against_all else columns
    if is_all_cached(data):
        return (
            data.cached_gram[columns] if against_all else data.cached_gram[np.ix_(columns, columns)]
        )
    if data.is_sparse:
        raw = sparse_columns(data)
        centring = data.total * np.outer(data.means[columns], data.means[others])
        return (raw[columns] @ raw[others].T).toarray() - centring
    taken = data.dense[columns]
    return taken @ (data.dense if against_all else taken).T


def weighted_gram(data: Data, weights: np.ndarray) -> np.ndarray:
    """Return the inner products of all centred columns, with a further weight on each row."""
    if data.is_sparse:
        raw, roots = sparse_columns(data), data.roots
        sums = raw @ (weights * roots) - 0.5 * (weights @ roots**2) * data.means
        centring = np.outer(sums, data.means)
        return (raw.multiply(weights) @ raw.T).toarray() - centring - centring.T
    products = np.zeros((data.xty.size, data.xty.size))
    for rows in gen_batches(weights.size, _CHUNK_ROWS):
        chunk = data.dense[:, rows] * np.sqrt(weights[rows])
        products += chunk @ chunk.T
    return products


def _positions(data: Data, columns: np.ndarray) -> np.ndarray:
    index = np.full(data.xty.size, -1, dtype=np.int64)
    index[columns] = np.arange(columns.size)
    return index


def with_cached_gram(data: Data, columns: np.ndarray) -> Data:
    """Return the data with the Gram matrix of these columns cached."""
    products = np.ascontiguousarray(gram(data, columns))
    return data._replace(cached_index=_positions(data, columns), cached_gram=products)


def is_all_cached(data: Data) -> bool:
    """Tell whether the whole Gram matrix is cached."""
    return data.cached_gram.shape[0] == data.xty.size


def with_cross_gram(data: Data, columns: np.ndarray) -> Data:
    """Return the data with the inner products of these columns and every column cached."""
    products = np.ascontiguousarray(gram(data, columns, against_all=True).T)
    return data._replace(cross_index=_positions(data, columns), cross_gram=products)


def columns_of(data: Data, mask: np.ndarray) -> np.ndarray:
    """Return the columns of the terms in a mask of shape (n_terms,)."""
    return mask[data.term[: data.xty.size]].nonzero()[0]


def fitted_values(data: Data, columns: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the fit of some centred columns, of shape (n_rows,)."""
    if data.is_sparse:
        return coefs @ sparse_columns(data)[columns] - (data.means[columns] @ coefs) * data.roots
    if 4 * columns.size <= data.xty.size:
        return coefs @ data.dense[columns]
    return np.bincount(columns, coefs, minlength=data.xty.size) @ data.dense


def predictor_of(data: Data, listed: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the predictor less the intercept, given some coefficients, of levels or columns."""
    is_column = listed < data.xty.size
    predictor = fitted_values(data, listed[is_column], coefs[is_column]) / data.roots
    if (levels := data.levels) is not None:
        whole = np.bincount(listed[~is_column] - data.xty.size, coefs[~is_column], levels.start[-1])
        predictor += levels.unit * whole[levels.codes].sum(axis=0)
    return predictor


def products_with(data: Data, vector: np.ndarray) -> np.ndarray:
    """Return the inner products of all centred columns with a vector of shape (n_rows,)."""
    if data.is_sparse:
        return sparse_columns(data) @ vector - data.means * (data.roots @ vector)
    return data.dense @ vector if data.dense.size else np.zeros(data.xty.size)
