"""The moments of a dask array or frame: each block is read once, and the sums meet in a tree."""

from typing import Any

import numpy as np
from scipy import sparse

from .._input import tables
from .._input.validation import FLOATS, import_extra
from .moments import Moments, pool, sum_rows

_FAN_IN = 4  # Few, since each part holds a matrix of all the products.


def is_dask(values: Any) -> bool:
    """Tell whether something is a dask collection, without importing dask."""
    return hasattr(type(values), "__dask_graph__")


def sum_blocks(X: Any, y: Any, weights: Any) -> Moments:
    """Return the moments of a dask X, on whichever scheduler is current."""
    dask = import_extra("dask", "dask", "Reading a dask collection")
    if X.ndim != 2 or X.shape[1] == 0:
        raise ValueError(f"X must have rows and at least one column; got shape {X.shape}.")
    labels = tables.labels_of(X)
    for position in tables.suspect_columns(X) if labels else ():
        raise ValueError(
            f"Column {tables.column_label(X, position)} of X has the type "
            f"{X.dtypes.iloc[position]}. Encode it as numbers."
        )
    if labels is None and X.numblocks[1] > 1:
        X = X.rechunk({1: -1})
    columns = [_row_blocks(X), _matching_blocks("y", y, X)]
    if weights is not None:
        columns.append(_matching_blocks("sample_weight", weights, X))
    names = dask.delayed(labels or range(X.shape[1]), traverse=False)
    parts = [dask.delayed(_sum_block)(names, *blocks) for blocks in zip(*columns, strict=True)]
    while len(parts) > 1:
        parts = [dask.delayed(pool)(*parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)]
    if (moments := parts[0].compute()).total == 0:
        raise ValueError("X is empty or every sample_weight is zero, so no row is left to fit.")
    return moments


def _row_blocks(values: Any) -> list[Any]:
    # Optimising X and y apart would give each its own copy of the tasks that they share.
    return list(np.ravel(values.to_delayed(optimize_graph=False)))


def _matching_blocks(name: str, values: Any, X: Any) -> list[Any]:
    """Return a column in blocks that hold the same rows as those of X."""
    if values is None or isinstance(values, str):
        raise ValueError(f"{name} must be a column with an entry for each row; got {values!r}.")
    if not is_dask(values):
        values = np.ma.asarray(values) if np.ma.is_masked(values) else np.asarray(values)
        if values.ndim == 0 and name != "y":
            return [float(values)] * X.npartitions
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column, but has shape {values.shape}.")
    lengths, own = (getattr(part, "chunks", [[np.nan]])[0] for part in (X, values))
    if not np.isnan(sum(lengths)) and not (is_dask(values) and np.isnan(sum(own))):
        if values.shape[0] != sum(lengths):
            raise ValueError(f"{name} has {values.shape[0]} rows, but X has {sum(lengths)}.")
        if not is_dask(values):
            return np.split(values, np.cumsum(lengths)[:-1])
        values = values.rechunk({0: lengths})
    if not is_dask(values) or values.npartitions != X.npartitions:
        raise ValueError(
            f"The lengths of the blocks are unknown, so {name} must be a dask collection that is "
            "split as X is. Take both from one frame, or call compute_chunk_sizes()."
        )
    return _row_blocks(values)


def _as_floats(name: str, block: Any) -> Any:
    """Return a block as floats, with NaN for whatever is missing."""
    if np.ma.isMaskedArray(block):
        return np.ma.filled(block.astype(np.float64), np.nan)
    if hasattr(type(block), "iloc"):
        single = np.all(block.dtypes == np.float32)
        return block.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    block = block if sparse.issparse(block) else np.asarray(block)
    if block.dtype.kind not in "fiubO":
        raise ValueError(f"{name} must hold real numbers, but has the type {block.dtype}.")
    return block if block.dtype in FLOATS else block.astype(np.float64)


def _sum_block(labels: Any, X: Any, y: Any, weights: Any = None) -> Moments:
    X, y = _as_floats("X", X), _as_floats("y", y).ravel()
    if isinstance(weights, float):
        weights = np.full(y.size, weights)
    elif weights is not None:
        weights = _as_floats("sample_weight", weights).ravel().astype(np.float64)
    for name, column in (("y", y), ("sample_weight", weights)):
        if column is not None and column.size != X.shape[0]:
            raise ValueError(f"A block of X has {X.shape[0]} rows, but {name}'s has {column.size}.")
    if weights is not None and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("sample_weight must be finite and not negative.")
    return sum_rows(X, y, weights, labels)
