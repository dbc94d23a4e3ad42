"""Means and centred products of some columns, summed and pooled without losing digits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._input.messages import column_name

_BATCH_ENTRIES = 2**17  # A centred batch is still in the cache when it is multiplied.
_MIN_BATCH_ROWS = 512  # With fewer, adding up the products of wide data costs more than they do.


class Moments(NamedTuple):
    """Of the columns of X, and of y as the last one.

    A mean is kept in two parts, because one float near 1e9 would round it to 1e-7.
    """

    total: float  # the sum of the weights
    origin: np.ndarray  # (n_columns,) near the mean
    shift: np.ndarray  # (n_columns,) the mean less the origin
    std: np.ndarray  # (n_columns,) with ddof 0
    correlation: np.ndarray  # (n_columns, n_columns) 0 for a column whose std is 0
    single: np.ndarray  # (n_columns,) whether values came as float32, which rounds more
    effective: float = 1.0  # Kish's number of rows: total^2 over the sum of the squared weights

    def take(self, columns: np.ndarray) -> "Moments":
        """Return the moments of some columns, in that order."""
        vectors = (self.origin[columns], self.shift[columns], self.std[columns])
        correlation = self.correlation[np.ix_(columns, columns)]
        return Moments(self.total, *vectors, correlation, self.single[columns], self.effective)


def _standardise(covariance: np.ndarray) -> np.ndarray:
    """Turn a covariance matrix into correlations in place, and return the sds."""
    std = np.sqrt(np.diag(covariance).clip(0.0))
    inverse = np.divide(1.0, std, out=np.zeros_like(std), where=std > 0)
    covariance *= inverse
    covariance *= inverse[:, None]
    np.fill_diagonal(covariance, std > 0)
    return std


def sum_rows(X: Any, y: np.ndarray, weights: np.ndarray | None, labels: Any) -> Moments:
    """Return the moments of a dense or sparse X and its y. ``labels`` name columns in errors."""
    width = X.shape[1] + 1
    single = np.append(np.full(width - 1, X.dtype == np.float32), y.dtype == np.float32)
    weights = np.ones(y.size) if weights is None else weights
    if (total := float(weights.sum())) == 0:
        origin, shift, std = np.zeros((3, width))
        return Moments(0.0, origin, shift, std, np.zeros((width, width)), single)
    multiply = _sparse_products if sparse.issparse(X) else _dense_products
    with np.errstate(invalid="ignore", over="ignore"):
        origin, size, products = multiply(X, y.astype(np.float64), weights / total)
    if not (finite := np.isfinite(np.diag(products)[:-1])).all():
        column = int(finite.argmin())
        name = "y" if column == width - 1 else column_name(labels, column)
        raise ValueError(f"{name} contains NaN, infinity or values too large to add up.")
    shift = products[-1, :-1]
    covariance = products[:-1, :-1] - np.outer(shift, shift)
    std, effective = _standardise(covariance) * size, 1.0 / float(np.sum((weights / total) ** 2))
    return Moments(total, origin, shift * size, std, covariance, single, effective)


def _sizes(values: Any) -> np.ndarray:
    """Return a rough size for each column. Dividing by it keeps squares within range."""
    size = abs(values).max(axis=0)
    size = np.ravel(size.toarray() if sparse.issparse(size) else size).astype(np.float64)
    return np.where(size > 0, size, 1.0)


def _dense_products(
    X: np.ndarray, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return origins, sizes, and the mean products of the columns less those and of a 1."""
    n_rows, n_features = X.shape
    length = min(n_rows, max(_MIN_BATCH_ROWS, _BATCH_ENTRIES // n_features))
    batches = list(gen_batches(n_rows, length))
    origin = np.append(sum(shares[rows] @ X[rows] for rows in batches), shares @ y)
    size = np.append(_sizes(X[:: n_rows // length]), _sizes(y))
    size = np.ldexp(0.5, np.frexp(size)[1])  # Dividing by a power of two rounds nothing.
    is_even = shares.min() == shares.max()
    products, room = np.zeros((n_features + 2, n_features + 2)), np.empty((length, n_features + 2))
    for rows in batches:
        batch = room[: rows.stop - rows.start]
        np.subtract(X[rows], origin[:-1], out=batch[:, :-2])
        batch[:, -2], batch[:, -1] = y[rows] - origin[-1], 1.0
        batch[:, :-1] /= size
        if not is_even:
            batch *= np.sqrt(shares[rows, None])
        products += batch.T @ batch
    products /= products[-1, -1]
    return origin, size, products


def _sparse_products(
    X: Any, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do the same for a sparse X. Only a mostly filled column can have a mean far above its sd."""
    blocks = [X, sparse.csc_array(y[:, None])]
    table = sparse.csc_array(sparse.hstack(blocks, format="csc", dtype=np.float64))
    size, ones = _sizes(table), sparse.csc_array(np.ones((y.size, 1)))
    origin = np.where(shares @ (table != 0) > 0.5, shares @ table, 0.0)
    centred = (table - ones @ sparse.csr_array(origin[None, :])) @ sparse.diags_array(1.0 / size)
    weighted = sparse.diags_array(np.sqrt(shares)) @ sparse.hstack([centred, ones], format="csr")
    return origin, size, (weighted.T @ weighted).toarray()


def pool(*parts: Moments) -> Moments:
    """Return the moments of all the parts' rows (Chan, Golub and LeVeque's update)."""
    totals = np.array([part.total for part in parts])
    if not totals.any():
        return parts[0]
    single = np.any([part.single for part in parts], axis=0)
    parts, shares = tuple(part for part in parts if part.total), totals[totals > 0] / totals.sum()
    origin = parts[int(shares.argmax())].origin
    gaps = np.array([(part.origin - origin) + part.shift for part in parts])
    shift = shares @ gaps
    gaps -= shift
    size = _sizes(np.vstack([gaps, *(part.std for part in parts)]))
    between = np.sqrt(shares)[:, None] * gaps / size
    covariance = between.T @ between
    for share, part in zip(shares, parts, strict=True):
        within = np.sqrt(share) * part.std / size
        covariance += within[:, None] * part.correlation * within
    std = _standardise(covariance) * size
    effective = 1.0 / float(np.sum(shares**2 / [part.effective for part in parts]))
    return Moments(float(totals.sum()), origin, shift, std, covariance, single, effective)


def about_zero(moments: Moments) -> Moments:
    """Return the moments with the columns left uncentred, for a model with no intercept."""
    mean = moments.origin + moments.shift
    std = np.hypot(mean, moments.std)
    level, spread = np.array([mean, moments.std]) / np.where(std > 0, std, 1.0)
    products = spread[:, None] * moments.correlation * spread + np.outer(level, level)
    origin, shift = np.zeros((2, std.size))
    return Moments(moments.total, origin, shift, std, products, moments.single)
