"""Bookkeeping for the moves that keep coefficients and a residual."""

import numpy as np

from .columns import add_column, dot, dot_residual, fitted_values
from .jit import helper, inlined
from .one_term import add_own_share
from .structures import JITTER, PROPOSED, SCORE, Data, Prior, Record, State
from .sweep_end import end_conjugate_sweep


def make_residual(data: Data, state: State, columns: np.ndarray) -> np.ndarray:
    """Return y less the fit of the included ``columns``."""
    coefs = state.coef[columns]
    if not data.by_gram:
        return np.append(data.y - fitted_values(data, columns, coefs), 0.0)
    products = data.xty - coefs @ data.pool_gram[columns]
    return np.append(products, data.yty - coefs @ (data.xty + products)[columns])


@inlined
def load_score(
    data: Data, state: State, term: int, residual: np.ndarray, scratch: np.ndarray
) -> None:
    """Put a term's score into ``scratch[SCORE]``."""
    first = data.start[term]
    for i in range(data.start[term + 1] - first):
        scratch[SCORE, i] = dot_residual(data, first + i, residual)
    if state.included[term]:
        add_own_share(data, state, term, scratch)


@helper
def shift_residual(data: Data, state: State, term: int, sign: float, residual: np.ndarray) -> None:
    """Add a term's fitted values, times a sign, to the residual."""
    for column in range(data.start[term], data.start[term + 1]):
        add_column(data, column, sign * state.coef[column], residual)


@inlined
def adopt_coef(
    data: Data, state: State, term: int, residual: np.ndarray, scratch: np.ndarray
) -> None:
    """Make ``scratch[PROPOSED]`` a term's coefficients, before it is marked as included."""
    first = data.start[term]
    for i in range(data.start[term + 1] - first):
        old = state.coef[first + i] if state.included[term] else 0.0
        add_column(data, first + i, old - scratch[PROPOSED, i], residual)
        state.coef[first + i] = scratch[PROPOSED, i]


@helper
def sum_of_squares(data: Data, residual: np.ndarray) -> float:
    """Return the centred sum of squares of a residual."""
    n_rows = residual.size - 1
    if data.by_gram:
        return residual[n_rows]
    return dot(residual, residual, n_rows) - residual[n_rows] * residual[n_rows] / data.total


@helper
def end_residual_sweep(
    data: Data,
    prior: Prior,
    state: State,
    record: Record,
    sweep: int,
    residual: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Add the coefficients to their running sum and end the sweep."""
    rss = sum_of_squares(data, residual)
    for term in range(state.included.size):
        if state.included[term]:
            for column in range(data.start[term], data.start[term + 1]):
                record.coef_sum[column] += state.coef[column]
                rss += JITTER * state.coef[column] ** 2
    end_conjugate_sweep(data, prior, state, record, sweep, rss, stream)
