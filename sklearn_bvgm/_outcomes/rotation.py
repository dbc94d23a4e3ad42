"""The design in the eigenbasis of XX', from one decomposition on the smaller side of X."""

import numpy as np

from .._sampling.core.coded import NOT_CODED
from .._sampling.core.columns import gram, sparse_columns
from .._sampling.core.structures import JITTER, Data


def _decompose(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues that stand out from rounding, and their vectors."""
    spectrum, basis = np.linalg.eigh(products)
    first = np.searchsorted(spectrum, JITTER * spectrum[-1])
    return spectrum[first:], basis[:, first:]


def _row_products(data: Data) -> np.ndarray:
    if not data.is_sparse:
        return data.dense.T @ data.dense
    raw = sparse_columns(data)
    centring = np.outer(data.means @ raw - 0.5 * (data.means @ data.means) * data.roots, data.roots)
    return (raw.T @ raw).toarray() - centring - centring.T


def rotate(data: Data) -> tuple[Data, np.ndarray]:
    """Return dense data with the same inner products and orthogonal rows, and the rows' squares.

    The last row holds all of y that lies outside the span of the columns.
    """
    n_columns = data.xty.size
    if 0 < data.y.size < n_columns:
        spectrum, basis = _decompose(_row_products(data))
        basis = np.column_stack([basis, np.zeros(data.y.size)])
        if data.is_sparse:
            dense = sparse_columns(data) @ basis
            dense -= np.outer(data.means, data.roots @ basis)
        else:
            dense = data.dense @ basis
        y = data.y @ basis
    else:
        spectrum, basis = _decompose(gram(data, np.arange(n_columns)))
        dense, y = np.zeros((n_columns, spectrum.size + 1)), np.zeros(spectrum.size + 1)
        np.multiply(basis, np.sqrt(spectrum), out=dense[:, :-1])
        y[:-1] = data.xty @ basis / np.sqrt(spectrum)
    y[-1] = np.sqrt(max(data.yty - y @ y, JITTER * data.yty))
    rotated = data._replace(
        coded=NOT_CODED,
        is_sparse=False,
        by_gram=False,
        dense=dense,
        values=data.values[:0],
        rows=data.rows[:0],
        pointers=data.pointers[:0],
        means=data.means[:0],
        y=y,
        roots=np.ones(y.size),
    )
    return rotated, np.append(spectrum, 0.0)
