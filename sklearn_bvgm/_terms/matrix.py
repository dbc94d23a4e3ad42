"""The sampler's ``Data``: scaled columns, and the products of them that are worth keeping."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._input.target import Target
from .._sampling.core.coded import NOT_CODED
from .._sampling.core.columns import (
    extended_gram,
    gram,
    is_all_cached,
    is_coded,
    products_with,
)
from .._sampling.core.crosstabs import Known, cross_tabulate
from .._sampling.core.structures import Data

_MAX_COMPRESSED_COLUMNS = 3000
# All products are cached up to the first size, or the second if some columns are coded.
MOST_COLUMNS_ALL_CACHED, _MOST_TALL_COLUMNS = 2000, 6000


def may_be_coded(n_rows: int, n_columns: int) -> bool:
    """Tell whether a design is tall, and its complete Gram matrix, which codes need, is small."""
    return n_columns < n_rows and n_columns <= _MOST_TALL_COLUMNS


def is_compressed(n_rows: int, n_columns: int, by_rows: bool) -> bool:
    """Tell whether a dense design is replaced by a square root of its Gram matrix."""
    return not by_rows and n_rows > 2 * n_columns and n_columns <= _MAX_COMPRESSED_COLUMNS


def compress(
    chunks: Iterable[tuple[slice, np.ndarray]], target: Target, n_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return n_columns + 1 rows with the same inner products as all the rows of X and y.

    The chunks are already multiplied by the roots of the weights.
    """
    roots = target.roots
    y = roots * target.values
    products = np.zeros((n_columns + 1, n_columns + 1))
    sums = np.zeros(n_columns)
    for rows, chunk in chunks:
        products[:-1, :-1] += chunk.T @ chunk
        products[-1, :-1] += y[rows] @ chunk
        sums += roots[rows] @ chunk
    if target.centred:
        products[:-1, :-1] -= np.outer(sums, sums) / target.total
    products[-1, -1] = y @ y
    products[:-1, -1] = products[-1, :-1]
    norms = np.sqrt(np.diag(products))
    norms[norms == 0] = 1.0
    # Cholesky with pivoting, since collinear columns or a noise-free y make the matrix singular.
    lower, pivots, rank, _ = dpstrf(products / np.outer(norms, norms), tol=1e-15, lower=True)
    root = np.zeros_like(products)
    root[pivots - 1, :rank] = np.tril(lower)[:, :rank]
    root *= norms[:, None]
    return root[:-1], root[-1]


def _without_products(
    fields: dict[str, np.ndarray],
    target: Target,
    term: np.ndarray,
    component: np.ndarray,
    n_columns: int,
) -> Data:
    widths = np.bincount(term[:n_columns], minlength=term.max(initial=-1) + 1)
    empty: dict[str, Any] = {
        "dense": np.empty((0, 0)),
        "coded": NOT_CODED,
        "values": np.empty(0),
        "rows": np.empty(0, dtype=np.uint32),
        "pointers": np.empty(0, dtype=np.int64),
        "means": np.empty(0),
    }
    return Data(
        **(empty | fields),
        likelihood=target.likelihood,
        is_centred=target.centred,
        draws_intercept=target.centred and target.by_rows,
        is_sparse="pointers" in fields and n_columns > 0,
        by_gram=False,
        term=term.astype(np.int64),
        xty=np.zeros(n_columns),
        roots=target.roots if fields["y"].size == target.values.size else np.empty(0),
        total=target.total,
        yty=float(np.sum((target.roots * target.values) ** 2)),
        dof=max(target.total - target.centred, 1.0),
        start=np.append(0, np.cumsum(widths)).astype(np.int64),
        component=component,
        n_components=1 + np.bincount(term, component, widths.size).astype(bool),
        block_gram=np.ones(int(np.sum(widths**2))),
        block_start=np.append(0, np.cumsum(widths**2)).astype(np.int64),
        cached_index=np.full(n_columns, -1, dtype=np.int64),
        cached_gram=np.empty((0, 0)),
        cross_index=np.full(n_columns, -1, dtype=np.int64),
        cross_gram=np.empty((0, 0)),
    )


def _fill_blocks(data: Data, known: Known | None = None) -> None:
    lone = np.flatnonzero(np.diff(data.start) == 1)
    if is_all_cached(data):  # Only a pair can be a lone column of less than unit norm.
        data.block_gram[data.block_start[lone]] = np.diag(data.cached_gram)[data.start[lone]]
    elif data.dense.size:
        squares = np.einsum("ij,ij->i", data.dense, data.dense)
        squares = squares[data.coded.dense_row] if is_coded(data) else squares
        data.block_gram[data.block_start[lone]] = squares[data.start[lone]]
    for term in np.flatnonzero(np.diff(data.start) > 1):
        own = np.arange(data.start[term], data.start[term + 1])
        products = data.block_gram[data.block_start[term] : data.block_start[term + 1]]
        if known and (old := known.old_coefs[own[0]]) >= 0:
            products[:] = known.data.block_gram[known.data.block_start[known.data.term[old]] :][
                : products.size
            ]
        else:
            products[:] = gram(data, own).flat


def make_data(
    fields: dict[str, Any],
    target: Target,
    term: np.ndarray,
    component: np.ndarray,
    n_columns: int,
    known: Known | None = None,
) -> Data:
    """Add the inner products that every sampler needs to the columns in ``fields``.

    ``term`` and ``component`` go by coefficient: those of the columns, then any of many levels.
    """
    data = _without_products(fields, target, term, component, n_columns)
    data.xty[:] = products_with(data, data.y)
    is_tall = not data.is_sparse and data.roots.size and may_be_coded(data.y.size, n_columns)
    # The products of coded columns come from tables, so even many of them cost little.
    are_affordable = n_columns <= MOST_COLUMNS_ALL_CACHED or (is_tall and is_coded(data))
    # The Newton moves use the metric's products, and burn-in only those of near copies.
    needs_few = target.by_rows and n_columns > 2 * data.start.size
    if n_columns and not needs_few and are_affordable:
        every = np.arange(n_columns)
        if known and is_all_cached(known.data):
            products = extended_gram(data, known.data.cached_gram, known.old_coefs[:n_columns])
        else:
            products = gram(data, every)
        data = data._replace(cached_index=every, cached_gram=np.ascontiguousarray(products))
        data = data._replace(by_gram=bool(is_tall and not target.by_rows))
    _fill_blocks(data, known)
    if data.levels is None or target.by_rows:
        return data
    return data._replace(crosstabs=cross_tabulate(data, known=known))


def data_from_products(
    products: np.ndarray, xty: np.ndarray, total: float, target: Target, widths: np.ndarray
) -> Data:
    """Return data with no rows, from the products of columns of unit norm and a y of mean square 1.

    ``total`` is the number of observations. ``target`` needs no values.
    """
    n_columns, empty = xty.size, Target(np.empty(0), 0.0, 1.0, False, None, target.likelihood)
    term = np.repeat(np.arange(widths.size), widths)
    data = _without_products({"y": np.empty(0)}, empty, term, np.zeros_like(term), n_columns)
    data = data._replace(
        by_gram=True,
        total=float(total),
        xty=xty,
        yty=float(total),
        dof=max(float(total) - target.centred, 1.0),
        cached_index=np.arange(n_columns, dtype=np.int64),
        cached_gram=products,
    )
    _fill_blocks(data)
    return data
