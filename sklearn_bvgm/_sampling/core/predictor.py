"""The linear predictor of a likelihood that needs each row, and trial changes to it.

A move calls ``begin_trial``, changes the trial, calls ``evaluate_trial`` and, if it accepts the
change, ``adopt_trial``.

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
from .factor import N_COLUMNS, RIDGE, Factor
from .jit import helper, inlined, signed
from .likelihood import dispersion, log_likelihood, step_parameters
from .structures import INTERCEPT, VARIANCE, ChainArrays, Data, ManyLevels, Metric, Model, State
from .sweep_end import copy


class Predictor(NamedTuple):
    """A chain's work space for the Newton moves, indexed by the constants below."""

    rows: np.ndarray  # (8, n_rows + 1 + n_levels)
    columns: np.ndarray  # (4, the side of the factor), by position in the factor
    totals: np.ndarray  # (4,)
    levels: np.ndarray  # (3, n_levels)
    saved_parameters: np.ndarray  # like ``State.parameters``


FITTED, GRADIENT, TRIAL_FITTED, TRIAL_GRADIENT, ETA, WEIGHTS, INVERSE_ROOTS, SPARE = range(8)
TRIAL_COEF, CHANGE, MOMENTUM, SAVED_XTY = range(4)
LOG_LIKELIHOOD, TRIAL_LOG_LIKELIHOOD, TRIAL_INTERCEPT, INTERCEPT_MASS = range(4)


def make_predictor(data: Data, metric: Metric, state: State, factor: Factor) -> Predictor:
    """Return the work space of a chain, with the fit of its state filled in."""
    n_rows, n_columns = data.y.size, data.xty.size
    columns = columns_of(data, state.included)
    level_coefs = state.coef[n_columns:] * state.included[data.term[n_columns:]]
    rows = np.zeros((8, n_rows + 1 + level_coefs.size))
    rows[FITTED, :n_rows] = fitted_values(data, columns, state.coef[columns])
    rows[FITTED, n_rows + 1 :] = level_coefs
    rows[WEIGHTS, :n_rows] = metric.weights
    rows[INVERSE_ROOTS, :n_rows] = 1.0 / data.roots
    totals = np.zeros(4)
    totals[INTERCEPT_MASS] = metric.weights @ data.roots**2
    return Predictor(
        rows=rows,
        columns=np.zeros((4, factor.root.shape[0])),
        totals=totals,
        levels=np.zeros((3, level_coefs.size)),
        saved_parameters=np.zeros(state.parameters.size),
    )


@helper
def begin_trial(chain: ChainArrays) -> None:
    """Start a trial from the present state."""
    work, factor = chain.predictor, chain.factor
    copy(work.rows[FITTED], work.rows[TRIAL_FITTED], work.rows.shape[1])
    work.totals[TRIAL_INTERCEPT] = chain.state.values[INTERCEPT]
    for i in range(factor.counts[N_COLUMNS]):
        work.columns[TRIAL_COEF, i] = chain.state.coef[factor.columns[i]]


@inlined
def _shift_levels(
    levels: ManyLevels | None, metric: Metric, chain: ChainArrays, column: int, change: float
) -> None:
    """Move the trial's levels against a column whose coefficient has changed."""
    if levels is not None and metric.level_centres.size:
        fitted = chain.predictor.rows[TRIAL_FITTED]
        for k in range(levels.terms.size):
            if chain.state.included[levels.terms[k]]:
                first, count = levels.start[k], levels.start[k + 1] - levels.start[k]
                coefs = fitted[fitted.size - levels.start[-1] + first :]
                add_multiple(coefs, -change, metric.level_centres[column, first:], count)


@inlined
def _add_levels(
    levels: ManyLevels | None, state: State, fitted: np.ndarray, eta: np.ndarray
) -> None:
    if levels is not None:
        n_rows = levels.codes.shape[1]
        for k in range(levels.terms.size):
            if state.included[levels.terms[k]]:
                coefs, codes = fitted[n_rows + 1 :], levels.codes[k]
                for i in range(n_rows):
                    eta[i] += levels.unit * coefs[codes[i]]


@helper
def fill_predictor(
    data: Data, chain: ChainArrays, intercept: float, fitted: np.ndarray, eta: np.ndarray
) -> None:
    """Write the linear predictor of an intercept and a fit into ``eta``."""
    inverse_roots = chain.predictor.rows[INVERSE_ROOTS]
    intercept -= fitted[data.y.size] / data.total  # This centres sparse columns.
    for i in range(data.y.size):
        eta[i] = intercept + fitted[i] * inverse_roots[i]
    _add_levels(data.levels, chain.state, fitted, eta)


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
def _levels_prior(levels: ManyLevels | None, data: Data, chain: ChainArrays) -> float:
    """Return the exponent of the prior of the trial's levels, and fill in their derivatives."""
    total = 0.0
    if levels is not None:
        state, rows = chain.state, chain.predictor.rows
        coefs = rows[TRIAL_FITTED, data.y.size + 1 :]
        slopes = rows[TRIAL_GRADIENT, data.y.size + 1 :]
        for k in range(levels.terms.size):
            is_in = state.included[levels.terms[k]]
            precision = is_in * math.exp(-2.0 * state.log_scale[levels.terms[k], 0])
            if is_in:
                sum_by_level(levels, k, rows[TRIAL_GRADIENT], data.roots, slopes)
            for level in range(levels.start[k], levels.start[k + 1]):
                slopes[level] = is_in * levels.unit * slopes[level] - precision * coefs[level]
                total -= 0.5 * precision * coefs[level] * coefs[level]
    return total


@helper
def shift_trial(model: Model, chain: ChainArrays) -> None:
    """Add ``CHANGE`` to the trial's coefficients."""
    work, factor = chain.predictor, chain.factor
    for i in range(factor.counts[N_COLUMNS]):
        column, change = signed(factor.columns[i]), work.columns[CHANGE, i]
        if change != 0.0:
            work.columns[TRIAL_COEF, i] += change
            work.totals[TRIAL_INTERCEPT] -= change * model.metric.centres[column]
            add_column(model.data, column, change, work.rows[TRIAL_FITTED])
            _shift_levels(model.data.levels, model.metric, chain, column, change)


@helper
def evaluate_trial(data: Data, chain: ChainArrays) -> float:
    """Compute the trial's gradient, and return its gain in log likelihood."""
    work, roots = chain.predictor, data.roots
    eta, gradient = work.rows[ETA], work.rows[TRIAL_GRADIENT]
    fill_predictor(data, chain, work.totals[TRIAL_INTERCEPT], work.rows[TRIAL_FITTED], eta)
    value = log_likelihood(data.likelihood, chain.state.parameters, eta, gradient)
    for i in range(roots.size):
        gradient[i] *= roots[i]
    gradient[roots.size] = dot(gradient, roots, roots.size)
    value += _levels_prior(data.levels, data, chain)
    work.totals[TRIAL_LOG_LIKELIHOOD] = value
    return value - work.totals[LOG_LIKELIHOOD]


@helper
def trial_penalty(chain: ChainArrays) -> float:
    """Return by how much the trial raises the sum of ``RIDGE`` times the squared coefficients."""
    factor, total = chain.factor, 0.0
    for i in range(factor.counts[N_COLUMNS]):
        new, old = chain.predictor.columns[TRIAL_COEF, i], chain.state.coef[factor.columns[i]]
        total += factor.vectors[RIDGE, i] * (new - old) * (new + old)
    return total


@helper
def adopt_trial(chain: ChainArrays) -> None:
    """Make the evaluated trial the present state."""
    state, work, factor = chain.state, chain.predictor, chain.factor
    copy(work.rows[TRIAL_FITTED], work.rows[FITTED], work.rows.shape[1])
    copy(work.rows[TRIAL_GRADIENT], work.rows[GRADIENT], work.rows.shape[1])
    work.totals[LOG_LIKELIHOOD] = work.totals[TRIAL_LOG_LIKELIHOOD]
    state.values[INTERCEPT] = work.totals[TRIAL_INTERCEPT]
    for i in range(factor.counts[N_COLUMNS]):
        state.coef[factor.columns[i]] = work.columns[TRIAL_COEF, i]
    for i in range(1, work.levels.shape[1] + 1):
        state.coef[-i] = work.rows[FITTED, -i]


@helper
def refresh(model: Model, chain: ChainArrays) -> None:
    """Compute the likelihood, its gradient and the metric's variance at the present parameters."""
    likelihood, parameters = model.data.likelihood, chain.state.parameters
    step_parameters(likelihood, parameters, signed(0), 0.0)
    factor = dispersion(likelihood, parameters, chain.predictor.rows[WEIGHTS])
    chain.state.values[VARIANCE] = model.metric.variance * factor
    begin_trial(chain)
    evaluate_trial(model.data, chain)
    adopt_trial(chain)


@helper
def score(model: Model, column: int, gradient: np.ndarray) -> float:
    """Return the log likelihood's derivative along a coefficient, and what moves against it."""
    data, metric = model.data, model.metric
    total = dot_residual(data, column, gradient) - metric.centres[column] * gradient[data.y.size]
    if metric.level_centres.size:
        centres = metric.level_centres[column]
        total -= dot(centres, gradient[data.y.size + 1 :], centres.size)
    return total
