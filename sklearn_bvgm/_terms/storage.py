"""Putting the lines and the blocks into the fields of the sampler's ``Data``.

Sparse X stays sparse. Under normal noise, tall data that need no rows shrink to a square root of
their Gram matrix. Otherwise lines are dense, and blocks keep their codes if they have any.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .._sampling.core.coded import DENSE, CodedBlock, pack
from .._sampling.core.structures import ManyLevels
from .blocks import Block
from .lines import Scaled, compressed_fields
from .matrix import compress, is_compressed, may_be_coded
from .term import LevelColumn

Fields = dict[str, Any]


def store_columns(
    X: Any, lines: Scaled, blocks: list[Block], target: Target, keep_rows: bool
) -> tuple[Fields, np.ndarray]:
    """Return the fields for the lines and then the blocks, and the norms that the lines had.

    Any coded blocks are in the field "coded", by their first columns, until ``reordered``.
    """
    n_lines, roots = lines.features.size, target.roots
    if sparse.issparse(X):
        return lines.sparse_fields(X, target, [block.columns(roots) for block in blocks])
    firsts = np.cumsum([n_lines] + [block.offset.size for block in blocks]).tolist()
    n_rows, n_columns, coded = X.shape[0], firsts[-1], {}
    if is_compressed(n_rows, n_columns, target.by_rows or keep_rows):
        parts = (
            (
                rows,
                np.hstack([chunk, *(b.columns(roots, rows).T for b in blocks)])
                if blocks
                else chunk,
            )
            for rows, chunk in lines.dense_rows(X, target, n_columns)
        )
        columns, y = compress(parts, target, n_columns)
    else:
        if may_be_coded(n_rows, n_columns):
            by_first = zip(firsts, blocks, strict=False)
            coded = {first: b.values for first, b in by_first if isinstance(b.values, CodedBlock)}
        dense = [block for first, block in zip(firsts, blocks, strict=False) if first not in coded]
        columns, y = _dense_columns(X, lines, dense, target), roots * target.values
    norms = np.sqrt(np.einsum("ij,ij->i", columns[:n_lines], columns[:n_lines]))
    columns[:n_lines] /= norms[:, None]
    return {"dense": columns, "y": y} | ({"coded": coded} if coded else {}), norms


def _dense_columns(X: np.ndarray, lines: Scaled, blocks: list[Block], target: Target) -> np.ndarray:
    n_lines, roots = lines.features.size, target.roots
    ends = np.cumsum([n_lines] + [block.offset.size for block in blocks])
    columns = np.empty((ends[-1], X.shape[0]))
    for first, end, block in zip(ends, ends[1:], blocks, strict=False):
        columns[first:end] = block.columns(roots)
    batches = []
    for rows, chunk in lines.dense_rows(X, target):
        columns[:n_lines, rows] = chunk.T
        batches.append(rows)
    left_over = target.centred * (columns[:n_lines] @ roots) / target.total
    for rows in batches:
        columns[:n_lines, rows] -= left_over[:, None] * roots[rows]
    return columns


def reordered(fields: Fields, order: np.ndarray) -> Fields:
    """Return the fields with the columns in another order, in which each block stays together."""
    if "coded" in fields:
        is_dense, place = np.ones(order.size, dtype=bool), np.argsort(order)
        for first, block in fields["coded"].items():
            is_dense[first : first + len(block.mix)] = False
        dense_row = np.where(is_dense, np.cumsum(is_dense) - 1, DENSE)[order]
        blocks = {int(place[first]): block for first, block in fields["coded"].items()}
        return fields | {"coded": pack(blocks, dense_row)}
    if (np.diff(order) > 0).all():
        return fields
    if "dense" in fields:
        return fields | {"dense": fields["dense"][order]}
    stored = fields["values"], fields["rows"], fields["pointers"]
    columns = sparse.csr_array(stored, shape=(order.size, fields["y"].size))[order]
    return fields | compressed_fields(columns) | {"means": fields["means"][order]}


def many_levels(
    held: list[LevelColumn], widths: list[int], term_of_coef: np.ndarray, target: Target
) -> ManyLevels:
    """Return the terms of many levels, whose coefficients are the last."""
    start = np.cumsum([0, *widths])
    codes, values = np.empty((len(held), target.values.size), np.uint32), []
    for own, column, first in zip(codes, held, start, strict=False):
        own[:] = column.codes + first
        values.append(np.broadcast_to(column.values / np.sqrt(target.total), own.shape))
    is_flat = np.array([np.ndim(column.values) == 0 for column in held])
    terms = term_of_coef[start[:-1] - start[-1]]
    return ManyLevels(terms, start, codes, np.array(values), is_flat)
