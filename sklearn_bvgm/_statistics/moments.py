"""Means and centred products of some columns, summed and pooled without losing digits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._input.messages import column_name

_BATCH_ENTRIES = 2**17  # A centred batch is still in the cache when it is multiplied.
_MIN_BATCH_ROWS = 512  # With fewer, adding up the products of wide data costs more than they do.


class Moments(NamedTuple):
    """The weighted means, sds and correlations of the columns of X, with y as the last column.

    A mean is kept as ``origin + shift``, because one float near 1e9 would round it to 1e-7.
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
        return self._replace(
            origin=self.origin[columns],
            shift=self.shift[columns],
            std=self.std[columns],
            correlation=self.correlation[np.ix_(columns, columns)],
            single=self.single[columns],
        )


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
    n_columns = X.shape[1] + 1
    single = np.append(np.full(n_columns - 1, X.dtype == np.float32), y.dtype == np.float32)
    weights = np.ones(y.size) if weights is None else weights
    total = float(weights.sum())
    if total == 0:
        origin, shift, std = np.zeros((3, n_columns))
        return Moments(0.0, origin, shift, std, np.zeros((n_columns, n_columns)), single)

    mean_products = _sparse_products if sparse.issparse(X) else _dense_products
    with np.errstate(invalid="ignore", over="ignore"):
        origin, size, products = mean_products(X, y.astype(np.float64), weights / total)
    is_finite = np.isfinite(np.diag(products)[:-1])
    if not is_finite.all():
        column = int(is_finite.argmin())
        name = "y" if column == n_columns - 1 else column_name(labels, column)
        raise ValueError(f"{name} contains NaN, infinity or values too large to add up.")

    scaled_shift = products[-1, :-1]  # The products with the column of ones are the means.
    matrix = products[:-1, :-1] - np.outer(scaled_shift, scaled_shift)
    std = _standardise(matrix) * size  # The covariances in the matrix become correlations.
    effective = 1.0 / float(np.sum((weights / total) ** 2))
    return Moments(total, origin, scaled_shift * size, std, matrix, single, effective)


def _sizes(values: Any) -> np.ndarray:
    """Return a rough size for each column. Dividing by it keeps squares within range."""
    size = abs(values).max(axis=0)
    size = np.ravel(size.toarray() if sparse.issparse(size) else size).astype(np.float64)
    return np.where(size > 0, size, 1.0)


def _dense_products(
    X: np.ndarray, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an origin and a size for each column of [X, y], and the mean products A' W A.

    Here A = [([X, y] - origin) / size, 1], and W is diagonal with ``shares``, which add up to 1.
    The products have the shape (n_features + 2, n_features + 2).
    """
    n_rows, n_features = X.shape
    batch_rows = min(n_rows, max(_MIN_BATCH_ROWS, _BATCH_ENTRIES // n_features))
    batches = list(gen_batches(n_rows, batch_rows))
    origin = np.append(sum(shares[rows] @ X[rows] for rows in batches), shares @ y)
    size = np.append(_sizes(X[:: n_rows // batch_rows]), _sizes(y))
    _, exponents = np.frexp(size)
    size = np.ldexp(0.5, exponents)  # Dividing by a power of two rounds nothing.
    has_equal_weights = shares.min() == shares.max()
    products = np.zeros((n_features + 2, n_features + 2))
    buffer = np.empty((batch_rows, n_features + 2))
    for rows in batches:
        batch = buffer[: rows.stop - rows.start]
        np.subtract(X[rows], origin[:-1], out=batch[:, :-2])
        batch[:, -2] = y[rows] - origin[-1]
        batch[:, -1] = 1.0
        batch[:, :-1] /= size
        if not has_equal_weights:
            batch *= np.sqrt(shares[rows, None])
        products += batch.T @ batch
    products /= products[-1, -1]
    return origin, size, products


def _sparse_products(
    X: Any, y: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what ``_dense_products`` does, for a sparse X.

    Only a column that is mostly nonzero can have a mean far above its sd, and so lose digits. The
    others get the origin 0, which keeps them sparse.
    """
    blocks = [X, sparse.csc_array(y[:, None])]
    table = sparse.csc_array(sparse.hstack(blocks, format="csc", dtype=np.float64))
    size = _sizes(table)
    ones = sparse.csc_array(np.ones((y.size, 1)))
    origin = np.where(shares @ (table != 0) > 0.5, shares @ table, 0.0)
    centred = (table - ones @ sparse.csr_array(origin[None, :])) @ sparse.diags_array(1.0 / size)
    weighted = sparse.diags_array(np.sqrt(shares)) @ sparse.hstack([centred, ones], format="csr")
    return origin, size, (weighted.T @ weighted).toarray()


def pool(*parts: Moments) -> Moments:
    """Return the moments of all the parts' rows (Chan, Golub and LeVeque's update).

    The pooled covariance is the covariance of the parts' means plus the mean of their covariances,
    with each part weighted by its share of the total.
    """
    totals = np.array([part.total for part in parts])
    if not totals.any():
        return parts[0]
    single = np.any([part.single for part in parts], axis=0)
    parts = tuple(part for part in parts if part.total)
    shares = totals[totals > 0] / totals.sum()

    origin = parts[int(shares.argmax())].origin
    deviations = np.array([(part.origin - origin) + part.shift for part in parts])
    shift = shares @ deviations
    deviations -= shift  # of each part's mean from the pooled mean

    size = _sizes(np.vstack([deviations, *(part.std for part in parts)]))
    between = np.sqrt(shares)[:, None] * deviations / size
    matrix = between.T @ between
    for share, part in zip(shares, parts, strict=True):
        within = np.sqrt(share) * part.std / size
        matrix += within[:, None] * part.correlation * within
    std = _standardise(matrix) * size  # The covariances in the matrix become correlations.
    effective = 1.0 / float(np.sum(shares**2 / [part.effective for part in parts]))
    return Moments(float(totals.sum()), origin, shift, std, matrix, single, effective)


def about_zero(moments: Moments) -> Moments:
    """Return the moments with the columns left uncentred, for a model with no intercept.

    The means become 0, the sds become root mean squares, and the correlations become cosines.
    """
    mean = moments.origin + moments.shift
    root_mean_square = np.hypot(mean, moments.std)
    divisor = np.where(root_mean_square > 0, root_mean_square, 1.0)
    scaled_mean = mean / divisor
    scaled_std = moments.std / divisor
    scaled_covariance = scaled_std[:, None] * moments.correlation * scaled_std
    cosines = scaled_covariance + np.outer(scaled_mean, scaled_mean)
    origin, shift = np.zeros((2, mean.size))
    return Moments(moments.total, origin, shift, root_mean_square, cosines, moments.single)
