"""The moments of a dask array or frame.

Each block of rows is read once and reduced to its moments, which are then pooled in a tree.
"""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._input import frames
from .._input.lazy import is_dask, is_dask_frame, warn_if_shuffled_apart
from .._input.messages import column_name, warn
from .moments import Moments, pool, sum_rows

_FAN_IN = 4  # parts pooled by one task: few, since each holds a matrix of all the products

# The moments of some blocks, and the sum over them of what ``_compare_indexes`` returns.
_Sums = tuple[Moments, np.ndarray]


def sum_blocks(X: Any, y: Any, weights: Any) -> Moments:
    """Return the moments of a dask X, on whichever scheduler is current."""
    import dask

    if X.ndim != 2 or X.shape[1] == 0:
        raise ValueError(f"X must have rows and at least one column; got shape {X.shape}.")
    labels = frames.labels_of(X)
    non_numeric = frames.non_numeric_columns(X) if labels else []
    if non_numeric:
        j = non_numeric[0]
        raise ValueError(
            f"{column_name(labels, j)} has the type {X.dtypes.iloc[j]}. Encode it as numbers."
        )
    given = {"X": X, "y": y}
    if weights is not None:
        given["sample_weight"] = weights
    warn_if_shuffled_apart(given)
    parts = _sum_each_block(labels, given)
    while len(parts) > 1:
        parts = [
            dask.delayed(_pool)(*parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)
        ]
    moments, (hashes, n_unequal) = parts[0].compute()
    if moments.total == 0:
        raise ValueError("X is empty or every sample_weight is zero, so no row is left to fit.")
    for k, name in enumerate(given):
        has_the_labels_of_X = hashes[k] == hashes[0]
        if has_the_labels_of_X and n_unequal[k] > 0:
            warn(
                f"The index of {name} holds the labels of X's index in another order, but rows are "
                "paired by position. Join them in one frame and take both from it; if the "
                f"positions are right, pass {name}.reset_index(drop=True)."
            )
    return moments


def _sum_each_block(labels: Any, given: dict[str, Any]) -> list[Any]:
    """Return the delayed sums of each block of rows. ``given`` has X, y and perhaps the weights."""
    import dask

    columns = {name: _without_xarray(values) for name, values in given.items()}
    X = columns.pop("X")
    if not is_dask_frame(X):
        X = X.rechunk({1: -1})  # Each block must hold whole rows.
    blocks = [_matching_blocks(name, values, X) for name, values in columns.items()]
    sum_block = partial(_sum_block, labels)
    if is_dask_frame(X) and all(is_dask_frame(v) or isinstance(v, Real) for v in columns.values()):
        # As one expression they share their steps, and dask reads only the columns in use.
        sums = X.map_partitions(
            sum_block,
            *columns.values(),
            meta=(None, object),
            align_dataframes=False,
            enforce_metadata=False,
            transform_divisions=False,
        )
        with dask.config.set({"optimization.tune.active": False}):  # It would merge partitions.
            return sums.to_delayed()
    task = dask.delayed(sum_block)
    return [task(*parts) for parts in zip(_row_blocks(X), *blocks, strict=True)]


def _without_xarray(values: Any) -> Any:
    """Return the dask array inside a lazy xarray, and anything else as it is."""
    return values.data if is_dask(values) and hasattr(values, "coords") else values


def _block_lengths(values: Any) -> Any:
    """Return the number of rows in each block of a dask array, or None if they are not known."""
    if not hasattr(values, "chunks") or np.isnan(sum(values.chunks[0])):
        return None
    return values.chunks[0]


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
    lengths = _block_lengths(X)
    can_be_split = not is_dask(values) or _block_lengths(values) is not None
    if lengths is not None and can_be_split:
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
    """Return a block as floats, and keep float32 so that its larger rounding error is known."""
    is_single = np.all((block.dtypes if frames.is_pandas(block) else block.dtype) == np.float32)
    return frames.real_numbers(name, block, np.float32 if is_single else np.float64)


def _sum_block(labels: Any, X: Any, y: Any, weights: Any = None) -> _Sums:
    """Check one block of rows, and return its moments and the comparison of its indexes."""
    indexes = _compare_indexes([X, y] if weights is None else [X, y, weights])
    if labels and frames.labels_of(X) != labels:  # dask takes the first file's columns for all.
        X = X[labels]
    X = _as_floats("X", X)
    y = _as_floats("y", y).ravel()
    if isinstance(weights, Real):
        weights = np.full(y.size, float(weights))
    elif weights is not None:
        weights = frames.real_numbers("sample_weight", weights).ravel()
    for name, column in (("y", y), ("sample_weight", weights)):
        if column is not None and column.size != X.shape[0]:
            raise ValueError(f"A block of X has {X.shape[0]} rows, but {name}'s has {column.size}.")
    if weights is not None and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("sample_weight must be finite and not negative.")
    return sum_rows(X, y, weights, labels), indexes


def _compare_indexes(blocks: list[Any]) -> np.ndarray:
    """Compare the pandas indexes of one block of X, of y and perhaps of the weights.

    The result has the shape (2, len(blocks)). Row 0 has the sum of the hashes of each index's
    labels, which ignores their order. Row 1 has a 1 where the index is not X's. Both rows can be
    added up over blocks: equal hashes with unequal indexes then mean the same labels, reordered.
    """
    comparison = np.zeros((2, len(blocks)), np.uint64)
    index_of_X = frames.row_labels(blocks[0])
    if index_of_X is not None:
        from pandas.util import hash_pandas_object

        for k, index in enumerate(map(frames.row_labels, blocks)):
            if index is not None:
                comparison[0, k] = hash_pandas_object(index).to_numpy().sum()
                comparison[1, k] = not index.equals(index_of_X)
    return comparison


def _pool(*parts: _Sums) -> _Sums:
    moments, indexes = zip(*parts, strict=True)
    return pool(*moments), np.sum(indexes, axis=0)
