"""Giving each row a code for its value of a feature, so that terms need no column for each effect.

``_sampling.core.coded`` explains the storage. A feature with few distinct values is coded exactly.
In a large table, one with more is rounded to a fine grid, for its curve and its pairs but never for
its line. Half of the grid's points are quantiles and half are evenly spaced, so both the bulk and
the tails keep their shape. Predictions use the values as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from .._sampling.core.coded import CodedBlock, Margin

LEAST_ROWS = 1000  # With fewer, dense columns are as quick.
_ROWS_PER_CODE = 8
# The fewest and the most points of a grid. The first leaves a curve an error of under 1% of its sd.
_LEAST_GRID, _MOST_CODES = 1024, 4096
ALWAYS_CODED_ROWS = _LEAST_GRID * _ROWS_PER_CODE


class Coding(NamedTuple):
    """The codes of one feature, or of the cells of two."""

    codes: np.ndarray  # (n_rows,)
    values: np.ndarray  # (n_codes, n_features) what each code stands for. NaN is a gap.
    is_rounded: bool


class Coder:
    """Codes the features of one table as they are asked for, and remembers them."""

    def __init__(self, X: Any) -> None:
        self.X, self.most_codes = X, min(X.shape[0] // _ROWS_PER_CODE, _MOST_CODES)
        self.margins: dict[Any, Margin] = {}  # for terms to keep those that they share
        self._codings: dict[int, Coding | None] = {}

    def of_feature(self, j: int) -> Coding | None:
        """Return a feature's coding, or None if it is better held in dense columns."""
        if j not in self._codings:
            is_tall = isinstance(self.X, np.ndarray) and len(self.X) >= LEAST_ROWS
            self._codings[j] = code_values(self.X[:, j], self.most_codes) if is_tall else None
        return self._codings[j]

    def of_features(self, features: np.ndarray, most_cells: float = np.inf) -> Coding | None:
        """Return the coding of one feature, or of the cells of two if they are at most so many."""
        first, *others = (self.of_feature(j) for j in features.tolist())
        if first is None or not others:
            return first
        if (second := others[0]) is None:
            return None
        n_second, most_cells = len(second.values), min(most_cells, self.most_codes)
        if max(len(first.values), n_second) > most_cells:
            return None
        cell = first.codes.astype(np.intp) * n_second + second.codes
        cells = np.flatnonzero(np.bincount(cell))
        if cells.size > most_cells:
            return None
        code_of_cell = np.zeros(cells[-1] + 1, dtype=np.uint16)
        code_of_cell[cells] = np.arange(cells.size)
        values = np.hstack([first.values[cells // n_second], second.values[cells % n_second]])
        return Coding(code_of_cell[cell], values, first.is_rounded or second.is_rounded)


def code_values(x: np.ndarray, most_codes: int) -> Coding | None:
    """Return at most so many codes for the values x, or None if that would be too coarse."""
    values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    values = values.astype(np.float64)
    if is_rounded := values.size > most_codes:
        if most_codes < _LEAST_GRID:
            return None
        bins = _bins(values, counts, most_codes)
        # The mean is taken from a bin's first value, so that a large offset costs no digits.
        firsts = values[np.flatnonzero(np.diff(bins, prepend=-1))]
        rises = np.bincount(bins, counts * (values - firsts[bins])) / np.bincount(bins, counts)
        values, codes = firsts + rises, bins[codes]
    return Coding(codes.astype(np.uint16), values[:, None], is_rounded)


def _bins(values: np.ndarray, counts: np.ndarray, most_bins: int) -> np.ndarray:
    """Number the bins of some rising values from 0. A last value of NaN gets a bin of its own."""
    n_known, half = np.count_nonzero(~np.isnan(values)), most_bins // 2 - 1
    known, below = values[:n_known], np.cumsum(counts[:n_known])
    by_value = np.floor((known - known[0]) / (known[-1] - known[0]) * half)
    by_rank = np.floor(below / below[-1] * half)
    is_first = np.ones(values.size, dtype=bool)
    is_first[1:n_known] = (np.diff(by_value) > 0) | (np.diff(by_rank) > 0)
    return np.cumsum(is_first) - 1


def tabulated(term: Any, coding: Coding | None) -> CodedBlock | None:
    """Return the block of a term that reads nothing but its features, whose coding this is.

    Its basis is not centred, and a last function says in which rows it is known.
    """
    if coding is None:
        return None
    rows = np.broadcast_to(coding.values[:, :1], (len(coding.values), term.features.max() + 1))
    if term.features.size > 1:
        rows = np.zeros(rows.shape)
        rows[:, term.features] = coding.values
    basis = with_known(term.expand(rows))
    return CodedBlock(
        Margin(coding.codes, basis), None, np.eye(term.width, term.width + 1)[..., None]
    )


def with_known(functions: np.ndarray, n_functions: int = 0) -> np.ndarray:
    """Return functions that are 0 at a gap, and last one that is 1 elsewhere.

    Any more that are needed for ``n_functions`` are 0, and come before the last.
    """
    is_known = ~np.isnan(functions[:, 0])
    padding = np.zeros((len(functions), max(n_functions - functions.shape[1] - 1, 0)))
    return np.column_stack([np.nan_to_num(functions), padding, is_known])
