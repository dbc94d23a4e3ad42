"""Bookkeeping for the moves that keep all coefficients and their residual, under normal noise."""

import numpy as np

from .columns import add_column, dot, dot_residual, fitted_values
from .jit import helper, inlined
from .one_term import add_own_fit
from .structures import JITTER, PROPOSED, SCORE, ChainArrays, Data, State


def make_residual(data: Data, state: State, columns: np.ndarray) -> np.ndarray:
    """Return y less the fit of the included ``columns``, in the form that ``columns`` describes."""
    coefs = state.coef[columns]
    if not data.by_gram:
        return np.append(data.y - fitted_values(data, columns, coefs), 0.0)
    products = data.xty - coefs @ data.cached_gram[columns]
    return np.append(products, data.yty - coefs @ (data.xty + products)[columns])


@inlined
def load_score(data: Data, chain: ChainArrays, term: int) -> None:
    """Put a term's products with the residual of the other terms into ``scratch[SCORE]``."""
    first = data.start[term]
    for i in range(data.start[term + 1] - first):
        of_levels = data.xty[first + i] - chain.xty[first + i]  # The residual lacks their fit.
        chain.scratch[SCORE, i] = dot_residual(data, first + i, chain.residual) - of_levels
    if chain.state.included[term]:
        add_own_fit(data, chain, term)


@helper
def add_fit(data: Data, state: State, term: int, sign: float, residual: np.ndarray) -> None:
    """Add a term's fitted values, times a sign, to a residual."""
    for column in range(data.start[term], data.start[term + 1]):
        add_column(data, column, sign * state.coef[column], residual)


@inlined
def adopt_coefs(data: Data, chain: ChainArrays, term: int) -> None:
    """Make ``scratch[PROPOSED]`` a term's coefficients. Call it before the term is flipped in."""
    state, first = chain.state, data.start[term]
    for i in range(data.start[term + 1] - first):
        old = state.coef[first + i] if state.included[term] else 0.0
        add_column(data, first + i, old - chain.scratch[PROPOSED, i], chain.residual)
        state.coef[first + i] = chain.scratch[PROPOSED, i]


@helper
def sum_of_squares(data: Data, residual: np.ndarray) -> float:
    """Return the centred sum of squares of a residual."""
    n_rows = residual.size - 1
    if data.by_gram:
        return residual[n_rows]
    return dot(residual, residual, n_rows) - residual[n_rows] * residual[n_rows] / data.total


@helper
def record_coefs(data: Data, chain: ChainArrays) -> float:
    """Add the coefficients to their running sum, and return the residual sum of squares."""
    state = chain.state
    rss = sum_of_squares(data, chain.residual)
    for term in range(state.included.size):
        if state.included[term]:
            for column in range(data.start[term], data.start[term + 1]):
                chain.record.coef_sum[column] += state.coef[column]
                rss += JITTER * state.coef[column] ** 2
    return rss
