"""Estimates of the memory that a design needs, made from shapes before anything is built."""

import numpy as np

from .._sampling.core.columns import MAX_CROSS_ENTRIES
from .allowed_pairs import ALL_COLUMNS, MOST_SCREENED_ROWS, PERMANENT_COLUMNS
from .coding import ALWAYS_CODED_ROWS
from .levels import MOST_DENSE_LEVELS, dense_widths
from .matrix import MOST_COLUMNS_ALL_CACHED, is_compressed, may_be_coded
from .pairs import most_columns
from .sides import n_functions_at_most

_GRAM_COPIES = 4  # as it is built, kept, and weighted or factored
_PAIRS_OF_MANY_LEVELS = 2


def design_bytes(shape: tuple[int, int], n_columns: int, keeps_rows: bool) -> float:
    """Return the memory of the columns that a table of this shape gets, and of their products."""
    n_rows, n_lines = shape[0], min(shape[1], n_columns)
    is_coded = n_rows >= ALWAYS_CODED_ROWS and may_be_coded(n_rows, n_columns)
    # A dense block is held once more while the design is put together. Codes take about a column.
    blocks = n_rows * (min(n_columns - n_lines, n_lines) if is_coded else n_columns - n_lines)
    if is_compressed(n_rows, n_columns, keeps_rows):
        return 8.0 * (6 * n_columns**2 + 3 * n_rows + blocks)
    if may_be_coded(n_rows, n_columns):
        products = _GRAM_COPIES * n_columns**2
    else:
        products = min(n_columns, MOST_COLUMNS_ALL_CACHED) ** 2
        products += min(n_rows * n_columns, MAX_CROSS_ENTRIES)
    return 8.0 * (n_rows * n_lines + 2 * blocks + products)


def many_levels_bytes(
    n_rows: int, n_columns: int, n_levels: np.ndarray, asked: np.ndarray
) -> float:
    """Return the memory of the terms of many levels, and of their cross-tabulations.

    ``asked`` holds the features that may form pairs. Each of many levels is expected to have some.
    """
    in_pairs = np.repeat(n_levels[np.unique(asked)], _PAIRS_OF_MANY_LEVELS)
    many = np.append(n_levels, in_pairs)
    many = many[many > MOST_DENSE_LEVELS]
    n_cells = min(n_rows * many.size**2, float(many.sum()) ** 2)
    return 60.0 * n_rows * many.size + 30.0 * n_cells + 24.0 * n_columns * many.sum()


def pair_columns(n_levels: np.ndarray, asked: np.ndarray) -> int:
    """Return the most columns of the pairs that are built at one time.

    ``asked`` holds the features that may form pairs, or has a row for each pair.
    """
    if asked.ndim == 1:
        if asked.size**2 > 2 * ALL_COLUMNS:
            return PERMANENT_COLUMNS
        asked = asked[np.transpose(np.triu_indices(asked.size, 1))]
    levels = [two for two in n_levels[asked].tolist() if max(two) <= MOST_DENSE_LEVELS]
    total = sum(most_columns(*map(n_functions_at_most, two), *two) for two in levels)
    return min(total, ALL_COLUMNS)


def screen_bytes(n_rows: int, n_levels: np.ndarray, asked: np.ndarray) -> float:
    """Return the memory in which the residuals are screened for pairs."""
    widths = np.maximum(dense_widths(n_levels[np.unique(asked)]), n_functions_at_most(0))
    return 12.0 * min(n_rows, MOST_SCREENED_ROWS) * min(widths.sum(), 20_000)
