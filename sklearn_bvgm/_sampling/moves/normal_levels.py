"""The terms of many levels under normal noise, updated from cross-tabulations alone.

Target. One term's indicator, scale and coefficients, given all other coefficients and sigma. With
the score z, the ridge ``r = sigma^2 / scale^2`` and ``A = diag(mass + r) - c c'``, where c is what
centring takes away, the coefficients integrate out to the log evidence

    z' inv(A) z / (2 sigma^2) - log det(A / r) / 2.

Both parts follow from the diagonal by the Sherman-Morrison formula, so no matrix is needed.

Proposal and acceptance. The indicator takes Gibbs steps, with scales from the pseudo-prior while it
is out. The log scale takes Metropolis steps of a normal random walk. The coefficients are then
drawn from ``Normal(inv(A) z, sigma^2 inv(A))``.

This module also tells the moves of the columns what the levels leave of y. ``core.crosstabs``
explains the shear under which they do that. Each public function takes the ``Crosstabs`` apart from
the data, so that it is compiled to nothing where there are none.
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot, dot_columns
from ..core.factor import N_COLUMNS
from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import helper, inlined, signed
from ..core.slabs import log_scale_density
from ..core.structures import (
    EVALUATE,
    JITTER,
    MODE,
    VARIANCE,
    ChainArrays,
    Crosstabs,
    Data,
    LevelWork,
    Model,
    State,
)
from ..core.sweep_end import copy, store_levels
from ..core.variates import accepts, normal, uniform

_SCORES, _SHEARED, _COMPACT = range(3)  # the rows of ``LevelWork.vectors``
_TRIES = 4  # of the indicator in an update, each followed by one of the scale
# Beyond this multiple of the ridge that it was made for, a shear hinders more than it helps.
_MOST_RIDGE_RATIO = 10.0


def with_level_work(data: Data, chain: ChainArrays) -> ChainArrays:
    """Give a chain the work space that any levels need. Excluded ones get coefficients of 0."""
    levels, tabs, n_columns, state = data.levels, data.crosstabs, data.xty.size, chain.state
    if tabs is None:
        return chain
    state.coef[n_columns:] *= state.included[data.term[n_columns:]]
    coefs, taken = state.coef[n_columns:], np.zeros((levels.terms.size, n_columns))
    for k in np.flatnonzero(state.included[levels.terms]):
        own = slice(levels.start[k], levels.start[k + 1])
        taken[k] = tabs.with_columns[:, own] @ coefs[own]
    work = LevelWork(
        vectors=np.zeros((3, coefs.size)),
        taken=taken,
        is_sheared=np.zeros(1, dtype=bool),
        ridge_changes=np.zeros(tabs.shear.held.size),
    )
    xty = data.xty - taken.sum(axis=0)
    return chain._replace(xty=xty, block_gram=np.array(data.block_gram), levels=work)


@helper
def _ridge(state: State, term: int) -> float:
    return state.values[VARIANCE] * math.exp(-2.0 * state.log_scale[term, 0]) + JITTER


@helper
def _add_columns(
    data: Data, state: State, by_column: np.ndarray, first: int, sign: float, out: np.ndarray
) -> None:
    """Add to ``out`` each included coefficient times its row of a matrix, from ``first`` on."""
    for term in range(state.included.size):
        if state.included[term]:
            for column in range(data.start[term], data.start[term + 1]):
                add_multiple(out, sign * state.coef[column], by_column[column, first:], out.size)


@helper
def _fill_scores(data: Data, chain: ChainArrays, k: int, coefs: np.ndarray) -> None:
    """Find the products of the k-th term's levels with y less the other terms of many levels."""
    levels, tabs, scores = data.levels, data.crosstabs, chain.levels.vectors[_SCORES]
    first, last, n_terms = levels.start[k], levels.start[k + 1], levels.terms.size
    centring = dot(tabs.centring, coefs, coefs.size)
    centring -= dot(tabs.centring[first:], coefs[first:], last - first)
    for level in range(first, last):
        scores[level] = tabs.with_y[level] + tabs.centring[level] * centring
    for other in range(n_terms):
        if other != k and chain.state.included[levels.terms[other]]:
            for level in range(first, last):
                run, total = level * n_terms + other, 0.0
                for at in range(tabs.run_start[run], tabs.run_start[run + 1]):
                    total += tabs.products[np.uint64(at)] * coefs[tabs.other_levels[np.uint64(at)]]
                scores[level] -= total


@helper
def _note_taken(data: Data, chain: ChainArrays, k: int, coefs: np.ndarray) -> None:
    """Note the products of all columns with the k-th term's fit."""
    first, count = data.levels.start[k], data.levels.start[k + 1] - data.levels.start[k]
    length = count * chain.state.included[data.levels.terms[k]]
    for column in range(data.xty.size):
        products = data.crosstabs.with_columns[column, first:]
        chain.levels.taken[k, column] = dot(products, coefs[first:], length)


@helper
def _subtract_taken(data: Data, chain: ChainArrays) -> None:
    copy(data.xty, chain.xty, data.xty.size)
    for k in range(data.levels.terms.size):
        add_multiple(chain.xty, -1.0, chain.levels.taken[k], data.xty.size)


@helper
def _add_shear(
    data: Data, chain: ChainArrays, sign: float, start: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out = start + sign * C beta`` for the sheared levels."""
    shear = data.crosstabs.shear
    compact = chain.levels.vectors[_COMPACT, : shear.levels.size]
    for i in range(compact.size):
        compact[i] = start[shear.levels[i]]
    _add_columns(data, chain.state, shear.slopes, signed(0), sign, compact)
    for i in range(compact.size):
        out[shear.levels[i]] = compact[i]


@helper
def begin_shear(tabs: Crosstabs | None, data: Data, chain: ChainArrays) -> None:
    """Let the columns move at fixed v, if the sheared terms are in and strong enough.

    That depends only on what the moves of the columns leave unchanged. Their X'y becomes

        X'(y - Zv) - C'(Z'(y - Zv) - ridge * v).
    """
    if tabs is not None:
        state, work, shear, levels = chain.state, chain.levels, tabs.shear, data.levels
        work.is_sheared[0] = shear.held.size > 0
        for h in range(shear.held.size):
            term = levels.terms[shear.held[h]]
            ridge = _ridge(state, term)
            work.ridge_changes[h] = ridge - shear.ridges[h]
            if not state.included[term] or ridge > _MOST_RIDGE_RATIO * shear.ridges[h]:
                work.is_sheared[0] = False
        if not work.is_sheared[0]:
            return

        v, scores, compact = work.vectors[_SHEARED], work.vectors[_SCORES], work.vectors[_COMPACT]
        copy(state.coef[data.xty.size :], v, v.size)
        _add_shear(data, chain, 1.0, v, v)
        count = 0
        for h in range(shear.held.size):
            k = shear.held[h]
            first, last = levels.start[k], levels.start[k + 1]
            _note_taken(data, chain, k, v)
            _fill_scores(data, chain, k, v)
            ridge = _ridge(state, levels.terms[k])
            centring = dot(tabs.centring[first:], v[first:], last - first)
            for level in range(first, last):
                own = (tabs.mass[level] + ridge) * v[level] - tabs.centring[level] * centring
                compact[count] = scores[level] - own
                count += 1
        _subtract_taken(data, chain)
        for column in range(data.xty.size):
            chain.xty[column] -= dot(shear.slopes[column], compact, count)


@inlined
def column_product(
    tabs: Crosstabs | None, data: Data, chain: ChainArrays, first: int, second: int
) -> float:
    """Return an entry of the complete Gram matrix, under the shear if that is in use."""
    if tabs is not None and chain.levels.is_sheared[0]:
        product = tabs.shear.gram[first, second]
        for h in range(tabs.shear.held.size):
            product += chain.levels.ridge_changes[h] * tabs.shear.ridge_grams[h, first, second]
        return product
    return data.cached_gram[np.uint64(first), np.uint64(second)]


@helper
def shear_products(tabs: Crosstabs | None, data: Data, chain: ChainArrays, row: int) -> None:
    """Give a position of the factor its products under the shear, if that is in use."""
    if tabs is not None:
        factor = chain.factor
        column = signed(factor.columns[row])
        for k in range(row + 1 if chain.levels.is_sheared[0] else 0):
            factor.gram[row, k] = column_product(
                tabs, data, chain, column, signed(factor.columns[k])
            )
        term = data.term[column]
        i, width = column - data.start[term], data.start[term + 1] - data.start[term]
        own = chain.block_gram[data.block_start[term] :]
        for k in range(i + 1):
            own[i * width + k] = own[k * width + i] = factor.gram[row, row - i + k]


@helper
def end_shear(tabs: Crosstabs | None, data: Data, chain: ChainArrays, rss: float) -> float:
    """Go back from v to u, and return the sum of squares of y less the fit of the columns.

    Where there are no levels, that is ``rss``.
    """
    if tabs is not None:
        coef, factor = chain.state.coef, chain.factor
        if chain.levels.is_sheared[0]:
            _add_shear(data, chain, -1.0, chain.levels.vectors[_SHEARED], coef[data.xty.size :])
        rss = data.yty
        for i in range(factor.counts[N_COLUMNS]):
            column = signed(factor.columns[i])
            slope = (dot_columns(data, column, column) + JITTER) * coef[column]
            for other in factor.columns[:i]:
                slope += 2.0 * dot_columns(data, column, signed(other)) * coef[other]
            rss += coef[column] * (slope - 2.0 * data.xty[column])
    return rss


@helper
def _evidence(data: Data, chain: ChainArrays, k: int) -> tuple[float, float, float]:
    """Return the log evidence, and the mean and the precision of ``c'u``, for a variance of 1."""
    levels, tabs, scores = data.levels, data.crosstabs, chain.levels.vectors[_SCORES]
    ridge = _ridge(chain.state, levels.terms[k])
    squares, along, precision, log_det, product = 0.0, 0.0, 1.0, 0.0, 1.0
    for level in range(np.uint32(levels.start[k]), np.uint32(levels.start[k + 1])):
        inverse = 1.0 / (tabs.mass[level] + ridge)
        squares += scores[level] * scores[level] * inverse
        along += tabs.centring[level] * scores[level] * inverse
        precision -= tabs.centring[level] * tabs.centring[level] * inverse
        product *= ridge * inverse
        if product < 1e-200:
            log_det, product = log_det - math.log(product), 1.0
    precision = max(precision, 1e-16)
    squares += along * along / precision
    log_det += math.log(precision / product)
    return 0.5 * (squares / chain.state.values[VARIANCE] - log_det), along / precision, precision


@helper
def _update_indicator_and_scale(model: Model, chain: ChainArrays, k: int) -> None:
    data, prior, state, stream = model.data, model.prior, chain.state, chain.stream
    term, n_levels = data.levels.terms[k], data.levels.start[k + 1] - data.levels.start[k]
    prior_odds = prior_log_odds(prior, state, term)
    evidence = _evidence(data, chain, k)[0] if state.included[term] else 0.0
    for _ in range(_TRIES):
        if not state.included[term]:
            propose_scales(model, state, term, stream)
            evidence = _evidence(data, chain, k)[0]
        proba = 1.0 / (
            1.0 + math.exp(-evidence - prior_odds - log_scale_weight(model, state, term))
        )
        if chain.cursor[MODE] != EVALUATE:
            chain.record.proba_sum[term] += proba
            chain.record.visits[term] += 1.0
        if (uniform(stream) < proba) != state.included[term]:
            flip(prior, state, term)
        if state.included[term]:
            # Many levels can tell their scale closely or hardly at all, so steps are of all sizes.
            old = state.log_scale[term, 0]
            step = 2.0 * normal(stream) * n_levels ** (-0.5 * math.sqrt(uniform(stream)))
            state.log_scale[term, 0] = old + step
            proposed = _evidence(data, chain, k)[0]
            log_ratio = proposed - evidence + log_scale_density(prior, state, term, old + step)
            if accepts(log_ratio - log_scale_density(prior, state, term, old), stream):
                evidence = proposed
            else:
                state.log_scale[term, 0] = old


@helper
def _update_term(model: Model, chain: ChainArrays, k: int) -> None:
    data, state, stream = model.data, chain.state, chain.stream
    tabs, term = data.crosstabs, data.levels.terms[k]
    first, last = data.levels.start[k], data.levels.start[k + 1]
    coefs, scores = state.coef[data.xty.size :], chain.levels.vectors[_SCORES]
    _fill_scores(data, chain, k, coefs)
    _add_columns(data, state, tabs.with_columns, first, -1.0, scores[first:last])
    _update_indicator_and_scale(model, chain, k)
    for level in range(first, last):
        coefs[level] = 0.0
    if state.included[term]:
        # Given c'u, which stands for the intercept, the levels are independent.
        _, mean, precision = _evidence(data, chain, k)
        sigma, ridge = math.sqrt(state.values[VARIANCE]), _ridge(state, term)
        centring = mean + sigma * normal(stream) / math.sqrt(precision)
        for level in range(first, last):
            diagonal = tabs.mass[level] + ridge
            noise = sigma * math.sqrt(diagonal) * normal(stream)
            coefs[level] = (scores[level] + tabs.centring[level] * centring + noise) / diagonal
    _note_taken(data, chain, k, coefs)


@helper
def _change_in_squares(data: Data, chain: ChainArrays, k: int) -> float:
    """Return the k-th term's part of ``u'Z'Zu - 2 u'Z'(y - X beta)``."""
    state, tabs = chain.state, data.crosstabs
    first, last = data.levels.start[k], data.levels.start[k + 1]
    coefs, scores = state.coef[data.xty.size :], chain.levels.vectors[_SCORES]
    _fill_scores(data, chain, k, coefs)
    total = -(dot(tabs.centring[first:], coefs[first:], last - first) ** 2)
    for level in range(first, last):
        own = (tabs.mass[level] + JITTER) * coefs[level]
        total += coefs[level] * (own - tabs.with_y[level] - scores[level])
    for term in range(state.included.size):
        if state.included[term]:
            for column in range(data.start[term], data.start[term + 1]):
                total += 2.0 * state.coef[column] * chain.levels.taken[k, column]
    return total


@helper
def update_normal_levels(
    tabs: Crosstabs | None, model: Model, chain: ChainArrays, rss: float
) -> float:
    """Update and record the terms, and return the residual sum of squares.

    ``rss`` is that of the columns alone.
    """
    if tabs is not None:
        data, state, levels = model.data, chain.state, model.data.levels
        for k in range(levels.terms.size):
            term, is_due = levels.terms[k], False
            for h in range(tabs.shear.held.size):  # Its products may be those of v.
                is_due |= tabs.shear.held[h] == k
            is_due |= uniform(chain.stream) < model.tuning.chance[term]
            if is_due and prior_log_odds(model.prior, state, term) > -math.inf:
                _update_term(model, chain, k)
        for k in range(levels.terms.size):
            if state.included[levels.terms[k]]:
                rss += _change_in_squares(data, chain, k)
                store_levels(data, chain, k)
        _subtract_taken(data, chain)
    return rss
