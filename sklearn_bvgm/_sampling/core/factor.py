"""The posterior of all included coefficients, kept current as columns come and go.

With A = X'X + sigma^2 diag(tau) / b^2 over the included columns, the coefficients are normal
with mean inv(A) X'y and covariance sigma^2 inv(A). ``root`` is a square matrix with
``root @ root.T == inv(A)``. Adding or removing a column costs O(k^2), and rounding error grows
with the square root of A's condition number, not with the number itself.
"""

import math
from typing import NamedTuple

import numpy as np

from .columns import add_multiple, dot
from .jit import helper, signed, summing
from .structures import JITTER


class Factor(NamedTuple):
    """The included columns and terms, in no particular order.

    The indices are unsigned, which spares each use the check for wrap-around.
    """

    counts: np.ndarray  # (2,) N_COLUMNS and N_ACTIVE
    root: np.ndarray  # (capacity, capacity)
    gram: np.ndarray  # (capacity, capacity) X'X
    vectors: np.ndarray  # (N_VECTORS, capacity) indexed by the constants below
    columns: np.ndarray  # (capacity,) the column at each *position*
    position: np.ndarray  # (n_columns,) the inverse of ``columns``
    terms: np.ndarray  # (capacity,) the active term at each *place*
    lone_column: np.ndarray  # (capacity,) that term's only column, or BLOCK if it has several
    listed: np.ndarray  # (capacity,) work space for a list of positions


BLOCK = 2**32 - 1
N_COLUMNS, N_ACTIVE = range(2)

# The rows of ``vectors`` that go by position.
XTY = 0
RIDGE = 1  # the prior's part of the diagonal of A
TARGET = 2  # root.T @ X'y
MEAN = 3  # the posterior mean
DIAGONAL = 4  # that of inv(A)
SAVED_MEAN, SAVED_DIAGONAL = 5, 6  # the last two, as they were before a newcomer arrived
WORK, PRODUCT = 7, 8
# Those that go by place. ``active_set`` explains them.
LOG_CONSTANT, REMOVAL_WEIGHT, STAY_WEIGHT = 9, 10, 11
N_VECTORS = 12


def make_factor(capacity: int, n_columns: int) -> Factor:
    """Return an empty factor with room for ``capacity`` included columns."""
    side = capacity + -capacity % 16 + 8  # Rows that are a power of two apart thrash the cache.
    return Factor(
        counts=np.zeros(2, dtype=np.int64),
        root=np.zeros((side, side)),
        gram=np.zeros((side, side)),
        vectors=np.zeros((N_VECTORS, side)),
        columns=np.zeros(capacity, dtype=np.uint32),
        position=np.zeros(n_columns, dtype=np.uint32),
        lone_column=np.zeros(capacity, dtype=np.uint32),
        terms=np.zeros(capacity, dtype=np.uint32),
        listed=np.zeros(capacity, dtype=np.int64),
    )


# The rows are short, so the two products below take four at a time to spread the cost of starting
# a loop. They may touch up to three rows past the k-th, for which ``make_factor`` leaves room.


@summing
def combine_rows(root: np.ndarray, weights: np.ndarray, out: np.ndarray, k: int) -> None:
    """Set ``out[:k] = weights[:k] @ root[:k, :k]``."""
    for i in range(3):
        weights[k + i] = 0.0
    for i in range(k):
        out[i] = 0.0
    for quarter in range((k + 3) // 4):
        at = np.uint32(4 * quarter)
        a, b, c, d = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for i in range(k):
            out[i] += (
                a * root[at, i] + b * root[at + 1, i] + c * root[at + 2, i] + d * root[at + 3, i]
            )


@summing
def dot_rows(root: np.ndarray, vector: np.ndarray, out: np.ndarray, k: int) -> None:
    """Set ``out[:k] = root[:k, :k] @ vector[:k]``."""
    for quarter in range((k + 3) // 4):
        at = np.uint32(4 * quarter)
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        for i in range(k):
            a += root[at, i] * vector[i]
            b += root[at + 1, i] * vector[i]
            c += root[at + 2, i] * vector[i]
            d += root[at + 3, i] * vector[i]
        out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d


@helper
def append_column(factor: Factor) -> None:
    """Take in the next column, whose ``XTY``, ``RIDGE`` and row of ``gram`` are filled in.

    The root gets one more column, from the regression of the new column on the others.
    """
    k = factor.counts[N_COLUMNS]
    root, vectors = factor.root, factor.vectors
    for i in range(k):
        vectors[PRODUCT, i] = factor.gram[k, i]
    combine_rows(root, vectors[PRODUCT], vectors[WORK], k)
    unexplained = factor.gram[k, k] - dot(vectors[WORK], vectors[WORK], k)
    score = vectors[XTY, k] - dot(vectors[WORK], vectors[TARGET], k)
    dot_rows(root, vectors[WORK], vectors[PRODUCT], k)
    # The jitter alone leaves this much. If rounding left less, the root could grow without bound.
    least = JITTER * dot(vectors[PRODUCT], vectors[PRODUCT], k)
    inverse = 1.0 / math.sqrt(max(unexplained, least) + JITTER + vectors[RIDGE, k])
    target = score * inverse
    for row in range(k):
        entry = -inverse * vectors[PRODUCT, row]
        root[row, k] = entry
        root[k, row] = 0.0
        vectors[MEAN, row] += entry * target
        vectors[DIAGONAL, row] += entry * entry
    root[k, k] = inverse
    vectors[TARGET, k] = target
    vectors[MEAN, k] = inverse * target
    vectors[DIAGONAL, k] = inverse * inverse
    factor.counts[N_COLUMNS] = k + 1


@helper
def remove_column(factor: Factor, column: int) -> None:
    """Take a column out.

    A Householder reflection turns its row of ``root`` into a multiple of the last unit vector.
    What is left without that row and the last column is a root for the other columns.
    """
    k = factor.counts[N_COLUMNS]
    last, hole = k - 1, signed(factor.position[column])
    root, vectors = factor.root, factor.vectors
    for i in range(k):
        vectors[WORK, i] = root[hole, i]
    norm = math.copysign(math.sqrt(dot(root[hole], root[hole], k)), vectors[WORK, last])
    vectors[WORK, last] += norm
    scale = 1.0 / (norm * vectors[WORK, last])

    for i in range(k):
        root[hole, i] = root[last, i]
        factor.gram[hole, i] = factor.gram[last, i]
    for i in range(k):
        factor.gram[i, hole] = factor.gram[i, last]
    vectors[XTY, hole], vectors[RIDGE, hole] = vectors[XTY, last], vectors[RIDGE, last]
    factor.columns[hole] = factor.columns[last]
    factor.position[factor.columns[hole]] = hole

    along = scale * dot(vectors[TARGET], vectors[WORK], k)
    add_multiple(vectors[TARGET], -along, vectors[WORK], last)
    dot_rows(root, vectors[WORK], vectors[PRODUCT], k)
    for row in range(last):
        add_multiple(root[row], -scale * vectors[PRODUCT, row], vectors[WORK], last)
    for row in range(last):
        vectors[DIAGONAL, row] = dot(root[row], root[row], last)
    dot_rows(root, vectors[TARGET], vectors[MEAN], last)
    factor.counts[N_COLUMNS] = last


@helper
def add_to_ridge(factor: Factor, at: int, change: float) -> None:
    """Add to the diagonal of A at a position, by a rank-one update. ``DIAGONAL`` is left stale."""
    k, root, vectors = factor.counts[N_COLUMNS], factor.root, factor.vectors
    for i in range(k):
        vectors[WORK, i] = root[at, i]
    dot_rows(root, vectors[WORK], vectors[PRODUCT], k)
    growth = 1.0 + change * min(vectors[PRODUCT, at], 1.0 / vectors[RIDGE, at])
    scale = change / (growth + math.sqrt(growth))
    along = scale * dot(vectors[TARGET], vectors[WORK], k)
    add_multiple(vectors[TARGET], -along, vectors[WORK], k)
    add_multiple(vectors[MEAN], -change * vectors[MEAN, at] / growth, vectors[PRODUCT], k)
    for row in range(k):
        add_multiple(root[row], -scale * vectors[PRODUCT, row], vectors[WORK], k)
    vectors[RIDGE, at] += change
