"""The scaled blocks of columns that the sampler sees, and the way back to the user's units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from sklearn.utils import gen_batches

from .._sampling.core.columns import MAX_ANCHORED_ENTRIES, gram, products_with, with_pool
from .._sampling.core.structures import Data
from .spline_basis import ls_basis
from .validation import varies

_CHUNK_ENTRIES = 2**20
_MAX_COMPRESSED_COLUMNS = 3000
_MAX_FULL_POOL = 2000


@dataclass
class Design:
    """A prepared problem.

    The *effects* are the columns in the user's terms: the features of a linear model, or the
    spline columns of an additive one. The sampler sees only those that can enter the model.
    """

    data: Data
    node_of_feature: np.ndarray  # (n_features,) -1 for a feature that the sampler does not see
    effect_of_column: np.ndarray  # (n_columns,)
    feature_of_effect: np.ndarray  # (n_effects,)
    offset: np.ndarray  # (n_effects,) what centring removed
    scale: np.ndarray  # (n_columns,) what each centred column was divided by
    target: "Target"


@dataclass
class Target:
    """The centred and scaled y."""

    values: np.ndarray
    offset: float
    scale: float  # 0 for a constant y
    centred: bool


def scale_target(y: np.ndarray, centre: bool) -> Target:
    """Centre y if asked, and divide it by its root mean square."""
    if not varies(y.min(), y.max(), y.dtype, centre):
        return Target(np.zeros(y.size), float(y[0]) if centre else 0.0, 0.0, centre)
    y = y.astype(np.float64)
    offset = float(y.mean()) if centre else 0.0
    y -= offset
    if centre:
        y -= y.mean()  # what rounding left of a large offset
    size = np.abs(y).max()
    scale = float(size * np.sqrt(np.mean((y / size) ** 2)))
    return Target(y / scale, offset, scale, centre)


def _is_compressed(n_rows: int, n_columns: int) -> bool:
    """Tell whether a dense design is replaced by a square root of its Gram matrix."""
    return n_rows > 2 * n_columns and n_columns <= _MAX_COMPRESSED_COLUMNS


def design_bytes(n_rows: int, n_columns: int) -> float:
    """Return the memory that a dense linear design needs, with its cached inner products."""
    if _is_compressed(n_rows, n_columns):
        return 8.0 * (6 * n_columns**2 + 3 * n_rows)
    cached = min(n_columns, _MAX_FULL_POOL) ** 2 + min(n_rows * n_columns, MAX_ANCHORED_ENTRIES)
    return 8.0 * (n_rows * n_columns + cached)


def linear_design(X: Any, target: Target, labels: np.ndarray, allowed: np.ndarray) -> Design:
    """Scale each column to unit norm, and put the columns of one label side by side.

    ``labels`` numbers each feature's group, and ``allowed`` masks the features that may enter.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    if sparse.issparse(X):
        low, high = low.toarray().ravel(), high.toarray().ravel()
    live = np.flatnonzero(allowed & varies(low, high, X.dtype, target.centred))
    order = live[np.argsort(labels[live], kind="stable")]
    _, nodes, widths = np.unique(labels[order], return_inverse=True, return_counts=True)
    node_of_feature = np.full(X.shape[1], -1)
    node_of_feature[order] = nodes

    # Dividing by a rough size first keeps squares from overflowing or vanishing.
    size = np.maximum(np.abs(low), np.abs(high))[order].astype(np.float64)
    build = _sparse_columns if sparse.issparse(X) else _dense_columns
    fields, means, norms = build(X, order, size, target)
    offset = np.zeros(X.shape[1])
    offset[order] = means
    data = _finish(fields, target, widths, np.zeros(order.size, dtype=np.int64))
    return Design(data, node_of_feature, order, np.arange(X.shape[1]), offset, norms * size, target)


def _dense_columns(
    X: np.ndarray, order: np.ndarray, size: np.ndarray, target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    n_rows = X.shape[0]
    means = X.mean(axis=0, dtype=np.float64)[order] if target.centred else np.zeros(order.size)
    wanted = slice(None) if np.array_equal(order, np.arange(X.shape[1])) else order
    left_over = np.zeros(order.size)

    def chunks() -> Iterator[tuple[slice, np.ndarray]]:
        for rows in gen_batches(n_rows, max(16, _CHUNK_ENTRIES // max(order.size, 1))):
            chunk = X[rows][:, wanted] - means
            chunk /= size
            left_over[:] += chunk.sum(axis=0) / n_rows
            yield rows, chunk

    if _is_compressed(n_rows, order.size):
        columns, y = _compress(chunks(), target, order.size)
    else:
        columns, y = np.empty((order.size, n_rows)), target.values
        for rows, chunk in chunks():
            columns[:, rows] = chunk.T
        if target.centred:
            columns -= left_over[:, None]
    if target.centred:
        means = means + left_over * size
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    columns /= norms[:, None]
    return {"dense": columns, "y": y}, means, norms


def _compress(
    chunks: Iterable[tuple[slice, np.ndarray]], target: Target, n_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return n_columns + 1 rows with the same inner products as all the rows of X and y."""
    products = np.zeros((n_columns + 1, n_columns + 1))
    sums = np.zeros(n_columns)
    for rows, chunk in chunks:
        products[:-1, :-1] += chunk.T @ chunk
        products[-1, :-1] += target.values[rows] @ chunk
        sums += chunk.sum(axis=0)
    if target.centred:
        products[:-1, :-1] -= np.outer(sums, sums) / target.values.size
    products[-1, -1] = target.values @ target.values
    products[:-1, -1] = products[-1, :-1]
    norms = np.sqrt(np.diag(products))
    norms[norms == 0] = 1.0
    # Cholesky with pivoting, since collinear columns or a noise-free y make the matrix singular.
    lower, pivots, rank, _ = dpstrf(products / np.outer(norms, norms), tol=1e-15, lower=True)
    root = np.zeros_like(products)
    root[pivots - 1, :rank] = np.tril(lower)[:, :rank]
    root *= norms[:, None]
    return root[:-1], root[-1]


def _sparse_columns(
    X: Any, order: np.ndarray, size: np.ndarray, target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    n_rows = X.shape[0]
    raw = sparse.csr_array(sparse.csc_array(X)[:, order].T, dtype=np.float64)
    raw.sum_duplicates()
    means = raw.sum(axis=1) / n_rows if target.centred else np.zeros(order.size)
    pending = means.copy()
    # A mostly filled column can have a mean far above its spread, so it is centred outright.
    filled = np.flatnonzero((np.diff(raw.indptr) > n_rows // 2) & target.centred)
    if filled.size:
        where = np.repeat(filled, n_rows), np.tile(np.arange(n_rows), filled.size)
        raw = raw - sparse.csr_array((means[where[0]], where), shape=raw.shape)
        pending[filled] = raw[filled].sum(axis=1) / n_rows
    counts = np.diff(raw.indptr)
    raw.data /= np.repeat(size, counts)
    pending /= size
    norms = np.sqrt(raw.power(2).sum(axis=1) - n_rows * pending**2)
    fields = {
        "values": raw.data / np.repeat(norms, counts),
        "rows": raw.indices.astype(np.uint32),
        "pointers": raw.indptr.astype(np.int64),
        "means": pending / norms,
        "y": target.values,
    }
    return fields, means, norms


def additive_design(
    X: np.ndarray, target: Target, knots: list[np.ndarray], allowed: np.ndarray
) -> Design:
    """Expand each feature in its LS basis, centred and divided by its Frobenius norm."""
    n_rows = X.shape[0]
    all_widths = np.array([k.size - 1 for k in knots])
    feature_of_effect = np.repeat(np.arange(X.shape[1]), all_widths)
    live = allowed & (all_widths > 0)
    effects, widths = np.flatnonzero(live[feature_of_effect]), all_widths[live]
    columns, scale = np.empty((effects.size, n_rows)), np.empty(effects.size)
    offset, component = np.zeros(feature_of_effect.size), np.zeros(effects.size, dtype=np.int64)
    for feature, end, width in zip(np.flatnonzero(live), np.cumsum(widths), widths, strict=True):
        own = slice(end - width, end)
        block = columns[own]
        block[:] = ls_basis(X[:, feature], knots[feature]).T
        if target.centred:
            offset[effects[own]] = block.mean(axis=1)
            block -= offset[effects[own], None]
        size = np.abs(block).max()
        scale[own] = size * np.linalg.norm(block / size)
        block /= scale[own, None]
        component[own][1:-1] = 1  # The slope changes lie between the two end slopes.
    y = target.values
    if _is_compressed(n_rows, effects.size):
        columns, y = _compress([(slice(None), columns.T)], target, effects.size)
    data = _finish({"dense": columns, "y": y}, target, widths, component)
    node_of_feature = np.where(live, np.cumsum(live) - 1, -1)
    return Design(data, node_of_feature, effects, feature_of_effect, offset, scale, target)


def _finish(
    fields: dict[str, np.ndarray], target: Target, widths: np.ndarray, component: np.ndarray
) -> Data:
    """Add the inner products that every sampler needs to the columns in ``fields``."""
    n_columns = component.size
    empty: dict[str, Any] = {
        "dense": np.empty((0, 0)),
        "values": np.empty(0),
        "rows": np.empty(0, dtype=np.uint32),
        "pointers": np.empty(0, dtype=np.int64),
        "means": np.empty(0),
    }
    data = Data(
        **(empty | fields),
        xty=np.zeros(n_columns),
        yty=float(target.values @ target.values),
        dof=float(target.values.size - target.centred),
        start=np.append(0, np.cumsum(widths)).astype(np.int64),
        component=component,
        block_gram=np.ones(int(np.sum(widths**2))),
        block_start=np.append(0, np.cumsum(widths**2)).astype(np.int64),
        pool_index=np.full(n_columns, -1, dtype=np.int64),
        pool_gram=np.empty((0, 0)),
        anchor_index=np.full(n_columns, -1, dtype=np.int64),
        anchor_gram=np.empty((0, 0)),
    )
    data.xty[:] = products_with(data, data.y)
    for node in np.flatnonzero(widths > 1):
        own = np.arange(data.start[node], data.start[node + 1])
        data.block_gram[data.block_start[node] : data.block_start[node + 1]] = gram(data, own).flat
    return with_pool(data, np.arange(n_columns)) if 0 < n_columns <= _MAX_FULL_POOL else data
