"""The design's columns, dense, sparse or coded, behind a few operations.

Python has three: ``fitted_values`` is X times a vector, ``products_with`` is X' times a vector, and
``gram`` is X'X under any weights. ``take_columns`` writes columns out.

Compiled code adds a column to a *residual*, and takes a column's product with one. A residual has
one entry more than there are rows. Sparse columns are added to it without being centred, and the
last entry keeps the sum that centring would have removed. With ``by_gram``, a residual is instead
its products with all columns, followed by its sum of squares.

Coded columns are read a whole block at a time: see ``add_active`` and ``dot_active``. So a design
that has them keeps its complete Gram matrix, or that of its metric.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .coded import (
    BY_COLUMN,
    DENSE,
    Coded,
    add_block,
    add_blocks,
    dot_block,
    dot_blocks,
    make_work_space,
    unpack,
)
from .jit import helper, inlined, signed, summing
from .structures import ChainArrays, Data, read_only

_TILE = 2048  # Dense columns take turns on so many rows, which meanwhile stay in the cache.
MAX_CROSS_ENTRIES = 5 * 10**6
_CHUNK_ROWS, _CHUNK_ENTRIES = 1024, 2**20  # the least rows of a chunk, and else its size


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
def _dense_row(coded: Coded | None, column: int) -> int:
    if coded is not None and coded.block.size:
        return coded.dense_row[column]
    return signed(column)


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
    return dot(data.dense[_dense_row(data.coded, column)], residual, data.y.size)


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
        add_multiple(residual, multiple, data.dense[_dense_row(data.coded, column)], data.y.size)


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


@helper
def add_active(
    data: Data, chain: ChainArrays, coefs: np.ndarray, count: int, out: np.ndarray
) -> None:
    """Add the factor's first ``count`` columns to a residual. ``coefs`` goes by their positions."""
    coded, factor, work = data.coded, chain.factor, chain.predictor.coded
    for i in range(count):
        column = signed(factor.columns[i])
        block = coded.block[column] if coded.block.size else DENSE
        if data.is_sparse and coefs[i] != 0.0:
            add_column(data, column, coefs[i], out)
        elif block != DENSE and column == coded.first_column[block]:
            is_used = False
            for j in range(coded.width[block]):
                work[BY_COLUMN, j] = coefs[factor.position[column + j]]
                is_used |= work[BY_COLUMN, j] != 0.0
            if is_used:
                add_block(coded, block, data.roots, work, out)
    for start in range(0, 0 if data.is_sparse else data.y.size, _TILE):
        length = min(_TILE, data.y.size - start)
        for i in range(count):
            row = _dense_row(coded, signed(factor.columns[i])) if coefs[i] != 0.0 else DENSE
            if row != DENSE:
                add_multiple(out[start:], coefs[i], data.dense[row, start:], length)


@helper
def dot_active(
    data: Data, chain: ChainArrays, residual: np.ndarray, first: int, end: int, out: np.ndarray
) -> None:
    """Find a residual's products with the whole terms at some positions of the factor."""
    coded, factor, work = data.coded, chain.factor, chain.predictor.coded
    for i in range(first, end):
        column = signed(factor.columns[i])
        block = coded.block[column] if coded.block.size else DENSE
        if block == DENSE:
            out[i] = dot_residual(data, column, residual) if data.is_sparse else 0.0
        elif column == coded.first_column[block]:
            dot_block(coded, block, data.roots, work, residual)
            for j in range(coded.width[block]):
                out[factor.position[column + j]] = work[BY_COLUMN, j]
    for start in range(0, 0 if data.is_sparse else data.y.size, _TILE):
        length = min(_TILE, data.y.size - start)
        for i in range(first, end):
            row = _dense_row(coded, signed(factor.columns[i]))
            if row != DENSE:
                out[i] += dot(data.dense[row, start:], residual[start:], length)


def is_coded(data: Data) -> bool:
    """Tell whether some columns are coded."""
    return data.coded.block.size > 0


def sparse_columns(data: Data) -> sparse.csr_array:
    """Return the uncentred sparse design, transposed: shape (n_columns, n_rows)."""
    shape = (data.xty.size, data.y.size)
    return sparse.csr_array((data.values, data.rows, data.pointers), shape=shape)


def take_columns(data: Data, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    """Return a dense copy of some centred columns, of shape (len(columns), n_rows)."""
    if data.is_sparse:
        stored = sparse_columns(data)[columns][:, rows].toarray()
        return stored - data.means[columns, None] * data.roots[rows]
    if not is_coded(data):
        return data.dense[columns, rows]
    coded, roots = data.coded, data.roots[rows]
    taken, blocks = np.empty((columns.size, roots.size)), coded.block[columns]
    taken[blocks == DENSE] = data.dense[coded.dense_row[columns[blocks == DENSE]], rows]
    for block in np.unique(blocks[blocks != DENSE]).tolist():
        places = np.flatnonzero(blocks == block)
        own = unpack(coded, block)
        own = own._replace(mix=own.mix[columns[places] - coded.first_column[block]])
        taken[places] = own.expand(rows) * roots
    return taken


def chunks_of_columns(
    data: Data, columns: np.ndarray, most_rows: int = _CHUNK_ROWS
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield ``take_columns`` for a few rows at a time."""
    length = min(most_rows, max(_CHUNK_ROWS, _CHUNK_ENTRIES // max(columns.size, 1)))
    for rows in gen_batches(data.y.size, length):
        yield rows, take_columns(data, columns, rows)


def gram(
    data: Data,
    columns: np.ndarray,
    others: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Return the inner products of some columns with others, or else with each other.

    ``weights`` are a further weight on each row.
    """
    second = columns if others is None else others
    if weights is None and is_all_cached(data):
        return data.cached_gram[np.ix_(columns, second)]
    if data.is_sparse:
        return _sparse_gram(data, columns, second, weights)
    if weights is None and not is_coded(data):
        taken = data.dense[columns]
        is_all = np.array_equal(second, np.arange(data.xty.size))
        return taken @ (taken if others is None else data.dense if is_all else data.dense[second]).T
    products = np.zeros((columns.size, second.size))
    for rows, chunk in chunks_of_columns(data, second, most_rows=2**13):
        if others is None:
            if weights is not None:
                chunk *= np.sqrt(weights[rows])
            products += chunk @ chunk.T
        else:
            taken = take_columns(data, columns, rows)
            products += (taken if weights is None else taken * weights[rows]) @ chunk.T
    return products


def _sparse_gram(
    data: Data, columns: np.ndarray, others: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    raw, means, roots = sparse_columns(data), data.means, data.roots
    if weights is None:
        centring = data.total * np.outer(means[columns], means[others])
        return (raw[columns] @ raw[others].T).toarray() - centring
    sums = raw @ (weights * roots) - 0.5 * (weights @ roots**2) * means
    centring = np.outer(sums[columns], means[others]) + np.outer(means[columns], sums[others])
    return (raw[columns].multiply(weights) @ raw[others].T).toarray() - centring


def extended_gram(
    data: Data, known: np.ndarray, old_columns: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the Gram matrix of all columns, given a ``known`` one of some of them.

    ``old_columns`` says where that has each column, or is -1 for a new one.
    """
    every, new = np.arange(old_columns.size), np.flatnonzero(old_columns < 0)
    if 2 * new.size > every.size:  # A symmetric product costs half as much.
        return gram(data, every, weights=weights)
    products = known[np.ix_(old_columns, old_columns)]
    if new.size:
        products[new] = gram(data, new, every, weights)
        products[:, new] = products[new].T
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
    products = np.ascontiguousarray(gram(data, columns, np.arange(data.xty.size)).T)
    return data._replace(cross_index=_positions(data, columns), cross_gram=products)


def columns_of(data: Data, mask: np.ndarray) -> np.ndarray:
    """Return the columns of the terms in a mask of shape (n_terms,)."""
    return mask[data.term[: data.xty.size]].nonzero()[0]


def fitted_values(data: Data, columns: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the fit of some centred columns, of shape (n_rows,)."""
    if data.is_sparse:
        return coefs @ sparse_columns(data)[columns] - (data.means[columns] @ coefs) * data.roots
    if is_coded(data):
        coded, whole = read_only(data.coded), np.bincount(columns, coefs, data.xty.size) + 0.0
        rows = coded.dense_row[coded.block == DENSE]
        fit = _combination(data.dense, rows, whole[coded.block == DENSE])
        add_blocks(coded, np.array(data.roots), make_work_space(coded), whole, fit)
        return fit
    return _combination(data.dense, columns, coefs)


def _combination(matrix: np.ndarray, rows: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return ``coefs @ matrix[rows]``. Copying the rows pays only if few of them count."""
    if 4 * np.count_nonzero(coefs) <= len(matrix):
        return coefs[coefs != 0] @ matrix[rows[coefs != 0]]
    return np.bincount(rows, coefs, len(matrix)) @ matrix


def predictor_of(data: Data, listed: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the predictor less the intercept, given some coefficients, of levels or columns."""
    is_column = listed < data.xty.size
    predictor = fitted_values(data, listed[is_column], coefs[is_column]) / data.roots
    if (levels := data.levels) is not None:
        whole = np.bincount(listed[~is_column] - data.xty.size, coefs[~is_column], levels.start[-1])
        for k in np.flatnonzero(np.isin(levels.terms, data.term[listed])):
            predictor += levels.values[k] * whole[levels.codes[k]]
        if data.crosstabs is not None:  # No intercept is drawn, and the levels count as centred.
            predictor -= data.crosstabs.centring @ whole / np.sqrt(data.total)
    return predictor


def products_with(data: Data, vector: np.ndarray) -> np.ndarray:
    """Return the inner products of all centred columns with a vector of shape (n_rows,)."""
    if data.is_sparse:
        return sparse_columns(data) @ vector - data.means * (data.roots @ vector)
    if is_coded(data):
        coded, products = read_only(data.coded), np.zeros(data.xty.size)
        is_dense = coded.block == DENSE
        products[is_dense] = (data.dense @ vector)[coded.dense_row[is_dense]]
        dot_blocks(coded, np.array(data.roots), make_work_space(coded), np.array(vector), products)
        return products
    return data.dense @ vector if data.dense.size else np.zeros(data.xty.size)
