"""Small operations on dense or sparse matrices that several checks need."""

import math
from typing import Any

import numpy as np
from scipy import sparse

_ROWS_FOR_SCALE = 16  # about this many rows are read to gauge the size of each column


def dense(X: Any) -> np.ndarray:
    """Return a dense or sparse matrix as a dense array."""
    return X.toarray() if sparse.issparse(X) else X


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Return at most ``most`` evenly spaced positions from 0 to ``count - 1``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def centred_columns(columns: Any, weights: np.ndarray) -> np.ndarray:
    """Scale each column to a largest absolute value of 1, and subtract its weighted mean.

    ``columns`` has shape (n_rows, n_columns), and the result is transposed: (n_columns, n_rows).
    Missing values do not count in the mean, and become 0.
    """
    values = np.array(dense(columns).T, dtype=np.float64, order="C")
    is_known = ~np.isnan(values)
    values[~is_known] = 0.0
    values /= np.abs(values).max(axis=1, keepdims=True) + 1e-300
    means = values @ weights / (is_known @ weights + 1e-300)
    return is_known * (values - means[:, None])


def covariate_patterns(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Group the rows of X that are equal. Each such group is a *covariate pattern*.

    Return the first row of each pattern, of shape (n_patterns,), and the pattern of each row, of
    shape (n_rows,). Rows are compared by one random linear combination of their entries, which
    costs far less than sorting whole rows.
    """
    step = math.ceil(X.shape[0] / _ROWS_FOR_SCALE)
    sizes = np.abs(np.nan_to_num(dense(X[::step]))).max(axis=0)
    # Dividing by the sizes keeps a column in small units from being lost to rounding.
    multipliers = np.random.default_rng(0).uniform(1, 2, sizes.size)
    multipliers /= np.where(sizes > 0, sizes, 1.0)
    # BLAS is avoided, because it may round two equal rows differently.
    keys = X @ multipliers if sparse.issparse(X) else np.einsum("ij,j->i", X, multipliers)
    has_missing = np.isnan(keys)
    if has_missing.any():
        # A missing value counts as an arbitrary constant, which no real entry is likely to give.
        filled = np.nan_to_num(dense(X[has_missing]) * multipliers, nan=np.pi)
        keys[has_missing] = np.einsum("ij,j->i", filled, multipliers != 0)
    _, first_rows, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows, pattern_of_row
