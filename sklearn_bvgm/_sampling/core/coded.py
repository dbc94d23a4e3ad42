"""Columns that are stored as codes and small bases (Wood, Li, Shaddick and Augustin 2017).

A function of one feature depends on a row only through that feature's value. So a *margin* stores
each row's *code*, which stands for its value, and a basis with a row for each code. The sizes
[4, 9, 4, 1] with their roots and squares are

    codes = [1, 2, 1, 0]        basis = [[1, 1], [2, 16], [3, 81]].

A *block* is a run of adjacent columns that are mixes of the products of two margins, F and G:

    column j in row i = sum over a and b of  mix[j, a, b] F[first code of i, a] G[second code, b].

A block of one feature has no second margin, and G is 1. The coefficients are applied to the bases
first, so a pass over the rows costs the same whatever the block's width.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel

# A second margin always has this many functions, some of which may be 0. The loops then unroll.
N_SECOND = 5
NO_MARGIN = DENSE = -1


class Margin(NamedTuple):
    """Some functions of one feature, or of the cells of two."""

    codes: np.ndarray  # (n_rows,)
    basis: np.ndarray  # (n_codes, n_functions)


class CodedBlock(NamedTuple):
    """A block, as Python sees it."""

    first: Margin
    second: Margin | None
    mix: np.ndarray  # (width, n_first, N_SECOND or 1)

    def expand(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return its columns at some rows, of shape (width, len(rows))."""
        codes, mix = self.first.codes[rows], self.mix.reshape(len(self.mix), -1)
        if self.second is None:
            return np.take(mix @ self.first.basis.T, codes, axis=1)
        first = np.take(self.first.basis.T, codes, axis=1)
        second = np.take(self.second.basis.T, self.second.codes[rows], axis=1)
        return mix @ (first[:, None] * second).reshape(mix.shape[1], -1)


class Coded(NamedTuple):
    """All the blocks of a design in flat arrays, as compiled code takes them."""

    block: np.ndarray  # (n_columns,) the block of each column, or DENSE; empty with no blocks
    dense_row: np.ndarray  # (n_columns,) where ``Data.dense`` has a column that is in no block
    first_column: np.ndarray  # (n_blocks,)
    width: np.ndarray  # (n_blocks,)
    margins: np.ndarray  # (n_blocks, 2)
    mix_start: np.ndarray  # (n_blocks + 1,)
    mixes: np.ndarray
    codes: np.ndarray  # (n_margins, n_rows)
    shapes: np.ndarray  # (n_margins, 2) of the bases
    basis_start: np.ndarray  # (n_margins + 1,)
    bases: np.ndarray


def pack(blocks: dict[int, CodedBlock], dense_row: np.ndarray) -> Coded:
    """Pack blocks, which are keyed by their first columns. A shared margin is kept once."""
    margins = {id(m): m for block in blocks.values() for m in block[:2] if m is not None}
    number = {key: k for k, key in enumerate(margins)}
    block_of_column = np.full(dense_row.size, DENSE, dtype=np.int64)
    for k, (first, block) in enumerate(blocks.items()):
        block_of_column[first : first + len(block.mix)] = k
    used = [[number.get(id(m), NO_MARGIN) for m in block[:2]] for block in blocks.values()]
    mixes = [block.mix.ravel() for block in blocks.values()]
    bases = [margin.basis.ravel() for margin in margins.values()]
    return Coded(
        block=block_of_column,
        dense_row=dense_row.astype(np.int64),
        first_column=np.array(list(blocks), dtype=np.int64),
        width=np.array([len(block.mix) for block in blocks.values()], dtype=np.int64),
        margins=np.array(used, dtype=np.int64).reshape(-1, 2),
        mix_start=np.cumsum([0, *map(len, mixes)], dtype=np.int64),
        mixes=np.concatenate([[], *mixes]),
        codes=np.array([m.codes for m in margins.values()], dtype=np.uint16, ndmin=2),
        shapes=np.array([m.basis.shape for m in margins.values()], dtype=np.int64).reshape(-1, 2),
        basis_start=np.cumsum([0, *map(len, bases)], dtype=np.int64),
        bases=np.concatenate([[], *bases]),
    )


NOT_CODED = pack({}, np.empty(0))


def unpack(coded: Coded, block: int) -> CodedBlock:
    """Return a view of one block."""

    def margin(m: int) -> Margin:
        basis = coded.bases[coded.basis_start[m] : coded.basis_start[m + 1]]
        return Margin(coded.codes[m], basis.reshape(coded.shapes[m]))

    first, second = coded.margins[block]
    mix = coded.mixes[coded.mix_start[block] : coded.mix_start[block + 1]]
    mix = mix.reshape(coded.width[block], coded.shapes[first, 1], -1)
    return CodedBlock(margin(first), None if second == NO_MARGIN else margin(second), mix)


# The rows of the work space. They hold a number for each of a block's columns, for each product of
# two functions, and for each first code and second function.
BY_COLUMN, _BY_PRODUCT, _BY_CODE = range(3)


def make_work_space(coded: Coded) -> np.ndarray:
    """Return the work space that the two operations below need."""
    return np.zeros((3, max(N_SECOND * coded.shapes.max(initial=0), coded.width.max(initial=0))))


@helper
def _clear(values: np.ndarray, length: int) -> None:
    for i in range(length):
        values[i] = 0.0


@helper
def add_block(
    coded: Coded, block: int, roots: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Add the block times the coefficients in ``work[BY_COLUMN]`` to ``out``.

    Like all the sampler's columns, the block's are multiplied by the ``roots`` of the weights.
    """
    first, second = coded.margins[block, 0], coded.margins[block, 1]
    n_codes, n_first = coded.shapes[first, 0], coded.shapes[first, 1]
    n_second = 1 if second == NO_MARGIN else N_SECOND
    by_product, by_code = work[_BY_PRODUCT], work[_BY_CODE]
    _clear(by_product, n_first * n_second)
    for j in range(coded.width[block]):
        mix = coded.mixes[coded.mix_start[block] + j * n_first * n_second :]
        for product in range(n_first * n_second):
            by_product[product] += work[BY_COLUMN, j] * mix[product]
    for code in range(n_codes):
        functions = coded.bases[coded.basis_start[first] + code * n_first :]
        for b in range(n_second):
            total = 0.0
            for a in range(n_first):
                total += functions[a] * by_product[np.uint32(a * n_second + b)]
            by_code[code * n_second + b] = total

    codes = coded.codes[first]
    if second == NO_MARGIN:
        for i in range(roots.size):
            out[i] += roots[i] * by_code[codes[i]]
        return
    second_codes, basis = coded.codes[second], coded.bases[coded.basis_start[second] :]
    for i in range(roots.size):
        total = 0.0
        for b in range(N_SECOND):
            at, second_at = N_SECOND * codes[i] + b, N_SECOND * second_codes[i] + b
            total += by_code[np.uint32(at)] * basis[np.uint32(second_at)]
        out[i] += roots[i] * total


@helper
def dot_block(
    coded: Coded, block: int, roots: np.ndarray, work: np.ndarray, vector: np.ndarray
) -> None:
    """Put the inner products of the block's columns with a vector into ``work[BY_COLUMN]``."""
    first, second = coded.margins[block, 0], coded.margins[block, 1]
    n_codes, n_first = coded.shapes[first, 0], coded.shapes[first, 1]
    n_second = 1 if second == NO_MARGIN else N_SECOND
    by_product, by_code, codes = work[_BY_PRODUCT], work[_BY_CODE], coded.codes[first]
    _clear(by_code, n_codes * n_second)
    if second == NO_MARGIN:
        for i in range(roots.size):
            by_code[codes[i]] += roots[i] * vector[i]
    else:
        second_codes, basis = coded.codes[second], coded.bases[coded.basis_start[second] :]
        for i in range(roots.size):
            value = roots[i] * vector[i]
            for b in range(N_SECOND):
                at, second_at = N_SECOND * codes[i] + b, N_SECOND * second_codes[i] + b
                by_code[np.uint32(at)] += value * basis[np.uint32(second_at)]

    _clear(by_product, n_first * n_second)
    for code in range(n_codes):
        functions = coded.bases[coded.basis_start[first] + code * n_first :]
        for b in range(n_second):
            value = by_code[code * n_second + b]
            for a in range(n_first):
                by_product[np.uint32(a * n_second + b)] += functions[a] * value
    for j in range(coded.width[block]):
        mix, total = coded.mixes[coded.mix_start[block] + j * n_first * n_second :], 0.0
        for product in range(n_first * n_second):
            total += mix[product] * by_product[product]
        work[BY_COLUMN, j] = total


@kernel
def add_blocks(
    coded: Coded, roots: np.ndarray, work: np.ndarray, coefs: np.ndarray, out: np.ndarray
) -> None:
    """Add the fit of all blocks to ``out``. ``coefs`` has an entry for each column."""
    for block in range(coded.width.size):
        is_used = False
        for j in range(coded.width[block]):
            work[BY_COLUMN, j] = coefs[coded.first_column[block] + j]
            is_used |= work[BY_COLUMN, j] != 0.0
        if is_used:
            add_block(coded, block, roots, work, out)


@kernel
def dot_blocks(
    coded: Coded, roots: np.ndarray, work: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    """Put the inner products of all blocks with a vector into ``out``, which goes by column."""
    for block in range(coded.width.size):
        dot_block(coded, block, roots, work, vector)
        for j in range(coded.width[block]):
            out[coded.first_column[block] + j] = work[BY_COLUMN, j]
