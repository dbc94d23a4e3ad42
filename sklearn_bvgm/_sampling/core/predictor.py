"""The linear predictor of a likelihood that needs each row, and trial changes to it.

Columns are multiplied by the roots of the weights, and so are the fit and the gradient here.
Both have the form of a residual (see ``columns``). Whenever a coefficient moves, the intercept
moves against it by the column's centre under the metric, which keeps the two uncorrelated.
"""

from typing import NamedTuple

import numpy as np

from .columns import add_column, add_multiple, dot, dot_residual
from .factor import N_COLUMNS, Factor
from .jit import helper, signed
from .likelihood import log_likelihood
from .structures import LEVEL, Data, Metric, State


class Predictor(NamedTuple):
    """A chain's work space, indexed by the constants below."""

    rows: np.ndarray  # (8, n_rows + 1)
    columns: np.ndarray  # (4, the side of the factor), by position in the factor
    totals: np.ndarray  # (4,)
    slots: np.ndarray  # (twice the widest term,) positions in the factor


FITTED, GRADIENT, TRIAL_FITTED, TRIAL_GRADIENT, ETA, WEIGHTS, INVERSE_ROOTS, SPARE = range(8)
TRIAL_COEF, CHANGE, MOMENTUM, SAVED_XTY = range(4)
LOG_LIKELIHOOD, TRIAL_LOG_LIKELIHOOD, TRIAL_LEVEL, LEVEL_MASS = range(4)


def make_predictor(data: Data, metric: Metric, factor: Factor, fitted: np.ndarray) -> Predictor:
    """Return the work space of a chain whose included columns give this centred fit."""
    rows, totals = np.zeros((8, fitted.size + 1)), np.zeros(4)
    rows[FITTED, :-1], rows[WEIGHTS, :-1] = fitted, metric.weights
    rows[INVERSE_ROOTS, :-1] = 1.0 / data.roots
    totals[LEVEL_MASS] = metric.weights @ data.roots**2
    slots = np.zeros(2 * np.diff(data.start).max(initial=1), dtype=np.int64)
    return Predictor(rows, np.zeros((4, factor.root.shape[0])), totals, slots)


@helper
def copy(source: np.ndarray, out: np.ndarray, length: int) -> None:
    """Copy the first ``length`` entries of a vector."""
    for i in range(length):
        out[i] = source[i]


@helper
def begin_trial(state: State, factor: Factor, work: Predictor) -> None:
    """Start a trial from the present state."""
    copy(work.rows[FITTED], work.rows[TRIAL_FITTED], work.rows.shape[1])
    work.totals[TRIAL_LEVEL] = state.values[LEVEL]
    for i in range(factor.counts[N_COLUMNS]):
        work.columns[TRIAL_COEF, i] = state.coef[factor.columns[i]]


@helper
def shift_trial(data: Data, metric: Metric, factor: Factor, work: Predictor) -> None:
    """Add ``CHANGE`` to the trial's coefficients."""
    for i in range(factor.counts[N_COLUMNS]):
        column, change = signed(factor.columns[i]), work.columns[CHANGE, i]
        if change != 0.0:
            work.columns[TRIAL_COEF, i] += change
            work.totals[TRIAL_LEVEL] -= change * metric.centres[column]
            add_column(data, column, change, work.rows[TRIAL_FITTED])


@helper
def evaluate_trial(data: Data, state: State, work: Predictor) -> float:
    """Compute the trial's gradient, and return its gain in log likelihood."""
    fitted, inverse, eta = work.rows[TRIAL_FITTED], work.rows[INVERSE_ROOTS], work.rows[ETA]
    level = work.totals[TRIAL_LEVEL] - fitted[data.y.size] / data.total
    for i in range(data.y.size):
        eta[i] = level + fitted[i] * inverse[i]
    gradient, roots = work.rows[TRIAL_GRADIENT], data.roots
    value = log_likelihood(data.likelihood, state, eta, gradient)
    for i in range(roots.size):
        gradient[i] *= roots[i]
    gradient[roots.size] = dot(gradient, roots, roots.size)
    work.totals[TRIAL_LOG_LIKELIHOOD] = value
    return value - work.totals[LOG_LIKELIHOOD]


@helper
def trial_penalty(state: State, factor: Factor, work: Predictor, ridges: np.ndarray) -> float:
    """Return the trial's gain in the sum of ``ridges`` times the squared coefficients."""
    total = 0.0
    for i in range(factor.counts[N_COLUMNS]):
        new, old = work.columns[TRIAL_COEF, i], state.coef[factor.columns[i]]
        total += ridges[i] * (new - old) * (new + old)
    return total


@helper
def adopt_trial(state: State, factor: Factor, work: Predictor) -> None:
    """Make the evaluated trial the present state."""
    copy(work.rows[TRIAL_FITTED], work.rows[FITTED], work.rows.shape[1])
    copy(work.rows[TRIAL_GRADIENT], work.rows[GRADIENT], work.rows.shape[1])
    work.totals[LOG_LIKELIHOOD] = work.totals[TRIAL_LOG_LIKELIHOOD]
    state.values[LEVEL] = work.totals[TRIAL_LEVEL]
    for i in range(factor.counts[N_COLUMNS]):
        state.coef[factor.columns[i]] = work.columns[TRIAL_COEF, i]


@helper
def score(data: Data, metric: Metric, column: int, gradient: np.ndarray) -> float:
    """Return the log likelihood's derivative along a coefficient."""
    return dot_residual(data, column, gradient) - metric.centres[column] * gradient[data.y.size]


@helper
def fill_products(
    data: Data, metric: Metric, factor: Factor, work: Predictor, first: int, end: int
) -> None:
    """Fill in the factor's Gram entries, under the metric, for positions ``first`` to ``end``."""
    spare, weights, n_rows = work.rows[SPARE], work.rows[WEIGHTS], data.y.size
    for row in range(first, end):
        column = signed(factor.columns[row])
        if metric.gram.size:
            for k in range(row + 1):
                factor.gram[row, k] = metric.gram[column, factor.columns[k]]
        else:
            if data.means.size:
                for i in range(n_rows + 1):
                    spare[i] = 0.0
                add_column(data, column, 1.0, spare)
                add_multiple(spare, -data.means[column], data.roots, n_rows)
            source = spare if data.means.size else data.dense[column]
            centre, roots = metric.centres[column], data.roots
            for i in range(n_rows):
                spare[i] = weights[i] * (source[i] - centre * roots[i])
            spare[n_rows] = 0.0  # It is centred, or else no column has a mean.
            for k in range(row + 1):
                factor.gram[row, k] = dot_residual(data, signed(factor.columns[k]), spare)
        for k in range(row):
            factor.gram[k, row] = factor.gram[row, k]
