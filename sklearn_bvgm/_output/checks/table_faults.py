"""Mistakes in how the table was put together: rows that are copies, and a column that holds y.

- Copied rows. Equal rows of X arise by chance where the columns take few values, but then their y
  differs about as often as it does between other rows with a like prediction. Rows are called
  copies if it differs less than a tenth as often, and if the copies make the intervals too narrow
  by a factor of 1.25. With m rows in each set of copies, that factor is sqrt(sum(m^2) / sum(m)).
- A leak. A number is a leak if it puts the rows in exactly the order of y, as y itself does in any
  unit or on a log scale. So is a column of a few values, each of which has only one value of y.
"""

import numpy as np

from ..._findings import NONE, Finding
from .advice import advise
from .arrays import covariate_patterns, dense
from .evidence import WIDTH_TOLERANCE, Evidence

_LEAST_PATTERNS = 40  # With fewer, equal rows are the cells of a design.
_LEAST_EXPECTED = 20.0  # the repeats whose y would differ by chance
_MOST_SUSPECTS = 5  # the most probable columns, which are tested for a leak
_FIRST_ROWS = 10_000  # So many rule out nearly every column, which saves sorting them all.
_FEW_VALUES, _LEAST_ROWS_OF_VALUE = 20, 10


def find_copied_rows(fit: Evidence) -> Finding | None:
    """Find rows that repeat others in both X and y, as after a join or oversampling."""
    first_rows, pattern_of_row = covariate_patterns(fit.problem.X)
    sizes, n_rows = np.bincount(pattern_of_row), pattern_of_row.size
    widening = np.sqrt(sizes @ sizes / n_rows)
    if widening < WIDTH_TOLERANCE or np.count_nonzero(sizes > 1) < _LEAST_PATTERNS:
        return None
    y = fit.fitted.y.reshape(n_rows, -1)
    originals = first_rows[pattern_of_row]
    repeats = np.flatnonzero(originals != np.arange(n_rows))
    is_copy = (y[repeats] == y[originals[repeats]]).all(axis=1)

    repeated = first_rows[sizes > 1]
    by_prediction = y[repeated[np.argsort(fit.fitted.predictor[repeated], kind="stable")]]
    n_expected = repeats.size * (by_prediction[1:] != by_prediction[:-1]).any(axis=1).mean()
    if n_expected < _LEAST_EXPECTED or np.count_nonzero(~is_copy) > 0.1 * n_expected:
        return None
    copies = repeats[is_copy]
    example = fit.name_rows(np.array([originals[copies[0]], copies[0]]))
    cause = (
        f"Of the {n_rows} rows, {copies.size} are exact copies of others, in y too: see {example}. "
        "Copies count for more than they are worth, so idle features can look sure, and the "
        f"intervals of effects should be about {widening:.1f} times as wide."
    )
    return advise(fit, "overcounting", cause, copies)


def find_leak(fit: Evidence) -> Finding | None:
    """Find a selected column that gives y exactly, and so leaves nothing for the others."""
    proba, y = fit.model.selection_proba_, fit.fitted.y
    if proba.size < 2 or y.ndim > 1:
        return None
    suspects = np.argsort(-proba, kind="stable")[: min(np.sum(proba > 0.2), _MOST_SUSPECTS)]
    for j in suspects.tolist():
        if _gives_exactly(dense(fit.problem.X[:, [j]])[:, 0], y, fit.is_categorical[j]):
            message = (
                f"Column {fit.names([j])} gives y exactly, so it hides what the other features do. "
                "If it is y under another name, or was computed from y, drop it from X."
            )
            return Finding("leak", message, NONE, np.array([j]))
    return None


def _gives_exactly(x: np.ndarray, y: np.ndarray, is_categorical: bool) -> bool:
    """Tell whether y is a function of x that chance or a strong effect could not have made."""
    step = x.size // _FIRST_ROWS
    if step > 1 and not _gives_exactly(x[::step], y[::step], is_categorical):
        return False
    n_of_x, sizes_of_y = np.unique(x).size, np.unique(y, return_counts=True)[1]
    if n_of_x <= min(_FEW_VALUES, x.size / _LEAST_ROWS_OF_VALUE):
        return x.size - sizes_of_y.max() >= _LEAST_ROWS_OF_VALUE and _is_function(x, y, True)
    has_as_many_values = n_of_x == sizes_of_y.size > _LEAST_ROWS_OF_VALUE
    return has_as_many_values and not is_categorical and _is_function(x, y, may_turn=False)


def _is_function(x: np.ndarray, y: np.ndarray, may_turn: bool) -> bool:
    """Tell whether equal x have equal y and, unless it ``may_turn``, y is monotone in x."""
    order = np.argsort(x, kind="stable")
    is_tied, steps = np.diff(x[order]) == 0, np.diff(y[order])
    return not steps[is_tied].any() and (may_turn or steps.min() >= 0 or steps.max() <= 0)
