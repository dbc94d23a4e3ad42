"""The design of a linear model, from dense or sparse columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .design import Design, compress, is_compressed, make_data
from .target import Target
from .validation import varies

_CHUNK_ENTRIES = 2**20


def into_nodes(live: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ``live`` features in order of label, each feature's node and each node's width."""
    order = live[np.argsort(labels[live], kind="stable")]
    _, nodes, widths = np.unique(labels[order], return_inverse=True, return_counts=True)
    node_of_feature = np.full(labels.size, -1)
    node_of_feature[order] = nodes
    return order, node_of_feature, widths


def linear_design(X: Any, target: Target, labels: np.ndarray, allowed: np.ndarray) -> Design:
    """Scale each column to unit norm, and put the columns of one label side by side.

    ``labels`` numbers each feature's group, and ``allowed`` masks the features that may enter.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    if sparse.issparse(X):
        low, high = low.toarray().ravel(), high.toarray().ravel()
    live = np.flatnonzero(allowed & varies(low, high, X.dtype, target.centred))
    order, node_of_feature, widths = into_nodes(live, labels)

    # Dividing by a rough size first keeps squares from overflowing or vanishing.
    size = np.maximum(np.abs(low), np.abs(high))[order].astype(np.float64)
    build = _sparse_columns if sparse.issparse(X) else _dense_columns
    fields, means, norms = build(X, order, size, target)
    offset = np.zeros(X.shape[1])
    offset[order] = means
    data = make_data(fields, target, widths, np.zeros(order.size, dtype=np.int64))
    return Design(data, node_of_feature, order, np.arange(X.shape[1]), offset, norms * size, target)


def _dense_columns(
    X: np.ndarray, order: np.ndarray, size: np.ndarray, target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    n_rows, roots, total = X.shape[0], target.roots, target.total
    means = X.mean(axis=0, dtype=np.float64)[order] if target.centred else np.zeros(order.size)
    wanted = slice(None) if np.array_equal(order, np.arange(X.shape[1])) else order
    batches = list(gen_batches(n_rows, max(16, _CHUNK_ENTRIES // max(order.size, 1))))
    if target.centred and target.weights is not None:
        means += sum(target.weights[at] / total @ (X[at][:, wanted] - means) for at in batches)
    left_over = np.zeros(order.size)

    def chunks() -> Iterator[tuple[slice, np.ndarray]]:
        for rows in batches:
            chunk = X[rows][:, wanted] - means
            chunk /= size
            if target.weights is not None:
                chunk *= roots[rows, None]
            left_over[:] += roots[rows] @ chunk / total
            yield rows, chunk

    if is_compressed(n_rows, order.size, target.by_rows):
        columns, y = compress(chunks(), target, order.size)
    else:
        columns, y = np.empty((order.size, n_rows)), roots * target.values
        for rows, chunk in chunks():
            columns[:, rows] = chunk.T
        for rows in batches if target.centred else ():
            columns[:, rows] -= left_over[:, None] * roots[rows]
    if target.centred:
        means = means + left_over * size
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    columns /= norms[:, None]
    return {"dense": columns, "y": y}, means, norms


def _sparse_columns(
    X: Any, order: np.ndarray, size: np.ndarray, target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    n_rows, roots, total = X.shape[0], target.roots, target.total
    shares = roots**2 / total
    raw = sparse.csr_array(sparse.csc_array(X)[:, order].T, dtype=np.float64)
    raw.sum_duplicates()
    means = raw @ shares if target.centred else np.zeros(order.size)
    pending = means.copy()
    # A mostly filled column can have a mean far above its spread, so it is centred outright.
    held = sparse.csr_array((shares[raw.indices], raw.indices, raw.indptr), shape=raw.shape)
    filled = np.flatnonzero((held.sum(axis=1) > 0.5) & target.centred)
    if filled.size:
        where = np.repeat(filled, n_rows), np.tile(np.arange(n_rows), filled.size)
        raw = raw - sparse.csr_array((means[where[0]], where), shape=raw.shape)
        pending[filled] = raw[filled] @ shares
    counts = np.diff(raw.indptr)
    raw.data *= roots[raw.indices] / np.repeat(size, counts)
    pending /= size
    norms = np.sqrt(raw.power(2).sum(axis=1) - total * pending**2)
    fields = {
        "values": raw.data / np.repeat(norms, counts),
        "rows": raw.indices.astype(np.uint32),
        "pointers": raw.indptr.astype(np.int64),
        "means": pending / norms,
        "y": roots * target.values,
    }
    return fields, means, norms
