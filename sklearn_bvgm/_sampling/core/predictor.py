"""The linear predictor of a likelihood that needs each row, and trial changes to it.

A move calls ``begin_trial``, changes the trial, calls ``evaluate_trial`` and, if it accepts the
change, ``adopt_trial``.

Columns are multiplied by the roots of the weights, and so are the fit and the gradient here.
Both have the form of a residual (see ``columns``). Whenever a coefficient moves, the intercept
moves against it by the column's centre under the metric, which keeps the two uncorrelated.

So do those of ``ManyLevels``, by the metric's shear. They follow the fit in its row, and their
derivatives follow the gradient. Their normal prior counts as part of the likelihood. A function
that takes ``levels`` apart from the data is compiled to nothing where there are none.
"""

import math
from typing import NamedTuple

import numpy as np

from .coded import make_work_space
from .columns import add_active, add_multiple, columns_of, dot, dot_active, fitted_values
from .factor import N_COLUMNS, RIDGE, Factor
from .jit import helper, inlined, signed
from .likelihood import dispersion, log_likelihood, step_parameters
from .structures import INTERCEPT, VARIANCE, ChainArrays, Data, ManyLevels, Metric, Model, State
from .sweep_end import copy


class Predictor(NamedTuple):
    """A chain's work space for the Newton moves, indexed by the constants below."""

    rows: np.ndarray  # (8, n_rows + 1 + n_levels)
    columns: np.ndarray  # (5, the side of the factor), by position in the factor
    totals: np.ndarray  # (4,)
    levels: np.ndarray  # (4, n_levels)
    coded: np.ndarray  # the work space of coded columns
    saved_parameters: np.ndarray  # like ``State.parameters``


FITTED, GRADIENT, TRIAL_FITTED, TRIAL_GRADIENT, ETA, WEIGHTS, INVERSE_ROOTS, SPARE = range(8)
TRIAL_COEF, CHANGE, MOMENTUM, SAVED_XTY, SLOPE = range(5)
SHEARED = 3  # the row of ``levels`` for those of the shear. ``moves.many_levels`` has the others.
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
        columns=np.zeros((5, factor.root.shape[0])),
        totals=totals,
        levels=np.zeros((4, level_coefs.size)),
        coded=make_work_space(data.coded),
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
def shift_levels(
    levels: ManyLevels | None, metric: Metric, chain: ChainArrays, column: int, change: float
) -> None:
    """Move the trial's levels against a column whose coefficient has changed."""
    if levels is not None:
        shear, fitted = metric.shear, chain.predictor.rows[TRIAL_FITTED]
        coefs, done = fitted[fitted.size - levels.start[-1] :], 0
        for k in shear.held:
            first, count = levels.start[k], levels.start[k + 1] - levels.start[k]
            if chain.state.included[levels.terms[k]]:
                add_multiple(coefs[first:], -change, shear.slopes[column, done:], count)
            done += count


@inlined
def _add_levels(
    levels: ManyLevels | None, state: State, fitted: np.ndarray, eta: np.ndarray
) -> None:
    if levels is not None:
        n_rows = levels.codes.shape[1]
        for k in range(levels.terms.size):
            if state.included[levels.terms[k]]:
                coefs, codes, values = fitted[n_rows + 1 :], levels.codes[k], levels.values[k]
                for i in range(n_rows):
                    eta[i] += values[i] * coefs[codes[i]]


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
def level_scores(data: Data, k: int, gradient: np.ndarray, out: np.ndarray) -> None:
    """Put the log likelihood's derivatives along the levels of the k-th term into ``out``."""
    levels = data.levels
    for level in range(levels.start[k], levels.start[k + 1]):
        out[level] = 0.0
    codes, values, roots = levels.codes[k], levels.values[k], data.roots
    for i in range(codes.size):
        out[codes[i]] += gradient[i] * roots[i] * values[i]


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
                level_scores(data, k, rows[TRIAL_GRADIENT], slopes)
            for level in range(levels.start[k], levels.start[k + 1]):
                slopes[level] = is_in * slopes[level] - precision * coefs[level]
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
            shift_levels(model.data.levels, model.metric, chain, column, change)
    n_columns = factor.counts[N_COLUMNS]
    add_active(model.data, chain, work.columns[CHANGE], n_columns, work.rows[TRIAL_FITTED])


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
def fill_slopes(
    model: Model, chain: ChainArrays, gradient: np.ndarray, first: int, end: int
) -> None:
    """Fill in ``SLOPE`` for the factor's positions from ``first`` to ``end``.

    It is the log likelihood's derivative along a coefficient, and what moves against it.
    """
    data, metric, work = model.data, model.metric, chain.predictor
    slopes, n_sheared = work.columns[SLOPE], metric.shear.levels.size
    dot_active(data, chain, gradient, first, end, slopes)
    for i in range(n_sheared):
        work.levels[SHEARED, i] = gradient[data.y.size + 1 + metric.shear.levels[i]]
    for i in range(first, end):
        column = chain.factor.columns[i]
        slopes[i] -= metric.centres[column] * gradient[data.y.size]
        if n_sheared:
            slopes[i] -= dot(metric.shear.slopes[column], work.levels[SHEARED], n_sheared)
