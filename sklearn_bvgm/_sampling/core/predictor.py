"""The linear predictor of a likelihood that needs each row, and trial changes to it.

Columns are multiplied by the roots of the weights, and so are the fit and the gradient here.
Both have the form of a residual (see ``columns``). Whenever a coefficient moves, the intercept
moves against it by the column's centre under the metric, which keeps the two uncorrelated.

So do the coefficients of ``ManyLevels``. They follow the fit in its row, and their derivatives
follow the gradient. Their normal prior counts as part of the likelihood. A function that takes
``levels`` apart from the data is compiled to nothing where there are none.
"""

import math
from typing import NamedTuple

import numpy as np

from .columns import add_column, add_multiple, columns_of, dot, dot_residual, fitted_values
from .factor import N_COLUMNS, Factor
from .jit import helper, inlined, signed
from .likelihood import log_likelihood
from .structures import LEVEL, Data, ManyLevels, Metric, State


class Predictor(NamedTuple):
    """A chain's work space, indexed by the constants below."""

    rows: np.ndarray  # (8, n_rows + 1 + n_levels)
    columns: np.ndarray  # (4, the side of the factor), by position in the factor
    totals: np.ndarray  # (4,)
    levels: np.ndarray  # (3, n_levels)


FITTED, GRADIENT, TRIAL_FITTED, TRIAL_GRADIENT, ETA, WEIGHTS, INVERSE_ROOTS, SPARE = range(8)
TRIAL_COEF, CHANGE, MOMENTUM, SAVED_XTY = range(4)
LOG_LIKELIHOOD, TRIAL_LOG_LIKELIHOOD, TRIAL_LEVEL, LEVEL_MASS = range(4)


def make_predictor(data: Data, metric: Metric, state: State, factor: Factor) -> Predictor:
    """Return the work space of a chain."""
    columns, n_rows, n_columns = columns_of(data, state.included), data.y.size, data.xty.size
    of_levels = state.coef[n_columns:] * state.included[data.term[n_columns:]]
    rows, totals = np.zeros((8, n_rows + 1 + of_levels.size)), np.zeros(4)
    rows[FITTED, :n_rows] = fitted_values(data, columns, state.coef[columns])
    rows[FITTED, n_rows + 1 :] = of_levels
    rows[WEIGHTS, :n_rows], rows[INVERSE_ROOTS, :n_rows] = metric.weights, 1.0 / data.roots
    totals[LEVEL_MASS] = metric.weights @ data.roots**2
    by_position = np.zeros((4, factor.root.shape[0]))
    return Predictor(rows, by_position, totals, np.zeros((3, of_levels.size)))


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


@inlined
def _shift_levels(
    levels: ManyLevels | None, metric: Metric, state: State, column: int, by: float, out: np.ndarray
) -> None:
    if levels is not None and metric.level_centres.size:
        for k in range(levels.terms.size):
            if state.included[levels.terms[k]]:
                first, count = levels.start[k], levels.start[k + 1] - levels.start[k]
                own = out[out.size - levels.start[-1] + first :]
                add_multiple(own, -by, metric.level_centres[column, first:], count)


@inlined
def _add_levels(levels: ManyLevels | None, state: State, work: Predictor) -> None:
    if levels is not None:
        eta, n_rows = work.rows[ETA], levels.codes.shape[1]
        for k in range(levels.terms.size):
            if state.included[levels.terms[k]]:
                coefs, codes = work.rows[TRIAL_FITTED, n_rows + 1 :], levels.codes[k]
                for i in range(n_rows):
                    eta[i] += levels.unit * coefs[codes[i]]


@helper
def sum_by_level(
    levels: ManyLevels, k: int, values: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Put the weighted sums of the rows' values, for the levels of the k-th term, into ``out``."""
    for level in range(levels.start[k], levels.start[k + 1]):
        out[level] = 0.0
    codes = levels.codes[k]
    for i in range(codes.size):
        out[codes[i]] += values[i] * weights[i]


@inlined
def _levels_prior(levels: ManyLevels | None, data: Data, state: State, work: Predictor) -> float:
    """Return the exponent of the prior of the trial's levels, and fill in their derivatives."""
    total = 0.0
    if levels is not None:
        coefs = work.rows[TRIAL_FITTED, data.y.size + 1 :]
        slopes = work.rows[TRIAL_GRADIENT, data.y.size + 1 :]
        for k in range(levels.terms.size):
            is_in = state.included[levels.terms[k]]
            precision = is_in * math.exp(-2.0 * state.log_scale[levels.terms[k], 0])
            if is_in:
                sum_by_level(levels, k, work.rows[TRIAL_GRADIENT], data.roots, slopes)
            for level in range(levels.start[k], levels.start[k + 1]):
                slopes[level] = is_in * levels.unit * slopes[level] - precision * coefs[level]
                total -= 0.5 * precision * coefs[level] * coefs[level]
    return total


@helper
def shift_trial(data: Data, metric: Metric, state: State, factor: Factor, work: Predictor) -> None:
    """Add ``CHANGE`` to the trial's coefficients."""
    for i in range(factor.counts[N_COLUMNS]):
        column, change = signed(factor.columns[i]), work.columns[CHANGE, i]
        if change != 0.0:
            work.columns[TRIAL_COEF, i] += change
            work.totals[TRIAL_LEVEL] -= change * metric.centres[column]
            add_column(data, column, change, work.rows[TRIAL_FITTED])
            _shift_levels(data.levels, metric, state, column, change, work.rows[TRIAL_FITTED])


@helper
def evaluate_trial(data: Data, state: State, work: Predictor) -> float:
    """Compute the trial's gradient, and return its gain in log likelihood."""
    fitted, inverse, eta = work.rows[TRIAL_FITTED], work.rows[INVERSE_ROOTS], work.rows[ETA]
    level = work.totals[TRIAL_LEVEL] - fitted[data.y.size] / data.total
    for i in range(data.y.size):
        eta[i] = level + fitted[i] * inverse[i]
    _add_levels(data.levels, state, work)
    gradient, roots = work.rows[TRIAL_GRADIENT], data.roots
    value = log_likelihood(data.likelihood, state, eta, gradient)
    for i in range(roots.size):
        gradient[i] *= roots[i]
    gradient[roots.size] = dot(gradient, roots, roots.size)
    value += _levels_prior(data.levels, data, state, work)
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
    for i in range(1, work.levels.shape[1] + 1):
        state.coef[-i] = work.rows[FITTED, -i]


@helper
def score(data: Data, metric: Metric, column: int, gradient: np.ndarray) -> float:
    """Return the log likelihood's derivative along a coefficient."""
    total = dot_residual(data, column, gradient) - metric.centres[column] * gradient[data.y.size]
    if metric.level_centres.size:
        centres = metric.level_centres[column]
        total -= dot(centres, gradient[data.y.size + 1 :], centres.size)
    return total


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
