"""A variance-component test for signal that is spread thinly over many features.

The columns that stand out are projected out of y and of the other columns, Z. This leaves residuals
r with ``dof`` degrees of freedom, for which two hypotheses are compared:

- noise alone: ``r ~ N(0, sigma^2 I)``;
- noise and a small normal effect of every column of Z: ``r ~ N(0, sigma^2 (I + K))``, where K is
  ``ZZ'``, scaled so that the signal has as much variance as the noise.

With sigma integrated out, the log of their restricted likelihood ratio is::

    -(log det(I + K) + dof * log(r'(I + K)^-1 r / r'r)) / 2

The check warns if the ratio reaches 1000. Under noise alone, a likelihood ratio exceeds c with a
probability of at most 1 / c, by Markov's inequality. That holds however the columns are correlated,
so no null distribution has to be approximated.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ..._chunks import chunks
from ..._findings import Finding
from ..._sampling.core.columns import columns_of, gram, sparse_columns
from ..._sampling.core.structures import Data
from .advice import advise
from .arrays import evenly_spaced
from .evidence import Evidence

_LEAST_LOG_RATIO = math.log(1000.0)
_SIGNAL_TO_NOISE = 1.0  # in the residuals, under the alternative
_LEAST_COLUMNS = 30  # Among fewer, the remedy, a background, would absorb real effects.
# A term above this probability is projected out whole. Otherwise the many levels of a sure factor
# would pass for diffuse signal.
_SURE = 0.9
# These bound the cost: the columns tried in forward selection, the side of any matrix, and the
# multiplications spent on ZZ'.
_MOST_CANDIDATES = 200
_LARGEST_MATRIX = 1000
_MOST_PRODUCTS = 3 * 10**9


def find_diffuse_signal(fit: Evidence, rows_depend: bool) -> Finding | None:
    """Find signal that is left in the columns once those that stand out are accounted for."""
    if _log_ratio(fit) < _LEAST_LOG_RATIO:
        return None
    cause = (
        "Beyond the features that stand out, many others seem to matter a little each. A sparse "
        "model then selects stand-ins for them, and predicts less well than it could."
    )
    # Diffuse signal makes related rows alike, as in a pedigree, but so does a time series.
    if rows_depend:
        cause += " Time or batches, which make neighbouring rows alike, can feign that."
    return advise(fit, "diffuse_signal", cause)


def _log_ratio(fit: Evidence) -> float:
    """Return the log likelihood ratio for diffuse signal, or 0 if the data allow no test."""
    data = fit.problem.design.data
    weights = fit.problem.design.target.weights
    n_columns = data.xty.size
    if n_columns < _LEAST_COLUMNS:
        return 0.0
    n_rows = math.inf if fit.problem.X is None else fit.problem.rows.size
    dof = min(data.dof, n_rows - 1)
    strong = _strong_columns(fit, dof)
    rest = np.setdiff1d(np.arange(n_columns), strong)
    if rest.size < _LEAST_COLUMNS or 2 * strong.size > min(dof, _LARGEST_MATRIX):
        return 0.0
    try:
        if n_rows < rest.size:
            return _by_rows(data, strong, fit.problem.design.target.centred)
        if weights is not None:
            # Uneven weights make X'y vary more, so count Kish's effective number of rows.
            dof = min(dof, weights.sum() ** 2 / (weights @ weights) - 1)
        rest = rest[evenly_spaced(rest.size, _LARGEST_MATRIX)]
        return _by_columns(data, strong, rest, dof - strong.size)
    except LinAlgError:  # Rounded summary statistics need not be positive definite.
        return 0.0


def _strong_columns(fit: Evidence, dof: float) -> np.ndarray:
    """Return linearly independent columns that stand out.

    The columns of the sure terms come first. Forward selection then adds any that clearly reduce
    the residual sum of squares, which finds effects whose probability is shared among copies.
    """
    data = fit.problem.design.data
    proba = fit.term_proba
    sure = columns_of(data, proba > _SURE)
    if sure.size > _LARGEST_MATRIX:
        return sure
    others = columns_of(data, proba <= _SURE)
    likeliest = np.argsort(-proba[data.term[others]], kind="stable")[:_MOST_CANDIDATES]
    columns = np.append(sure, others[likeliest])
    # Among p columns of noise, the best has a squared t statistic of about 2 log p.
    least_t2 = 2 * math.log(data.xty.size)

    # The chosen columns are projected out by a pivoted Cholesky factorisation of X'X. ``scores``,
    # ``squared_norms`` and ``rss`` are x'y, x'x and y'y after that projection.
    products = gram(data, columns)
    factor = np.empty_like(products)
    scores = data.xty[columns]
    squared_norms = np.diag(products).copy()
    rss = data.yty
    chosen: list[int] = []
    for step in range(columns.size):
        k = len(chosen)
        # A column's gain is the fall in the rss, or -1 if the chosen columns span it.
        gains = np.full(columns.size, -1.0)
        np.divide(scores**2, squared_norms, out=gains, where=squared_norms > 1e-8)
        if step < sure.size:
            best = step
        else:
            best = int(gains.argmax())
            is_clear = gains[best] * (dof - k) > least_t2 * (rss - gains[best])
            if not is_clear:
                break
        if gains[best] >= 0:
            norm = math.sqrt(squared_norms[best])
            factor[k] = (products[best] - factor[:k, best] @ factor[:k]) / norm
            scores = scores - factor[k] * scores[best] / norm
            squared_norms -= factor[k] ** 2
            rss = rss - gains[best]
            chosen.append(best)
    return columns[chosen]


def _by_columns(data: Data, strong: np.ndarray, rest: np.ndarray, dof: float) -> float:
    """Return the log ratio from X'X and X'y alone, which suits tall data and summary statistics.

    For ``K = v ZZ'``, Woodbury's identity gives ``r'(I + K)^-1 r = r'r - v r'Z (I + v Z'Z)^-1 Z'r``
    and ``det(I + K) = det(I + v Z'Z)``.
    """
    k = strong.size
    products = gram(data, np.append(strong, rest))
    # Find the coordinates of y and of the other columns in an orthonormal basis of the strong ones.
    coordinates = np.column_stack([data.xty[strong], products[:k, k:]])
    if k > 0:
        factor = cholesky(products[:k, :k], lower=True)
        coordinates = solve_triangular(factor, coordinates, lower=True)
    of_y, of_rest = coordinates[:, 0], coordinates[:, 1:]
    rss = data.yty - of_y @ of_y  # r'r
    scores = data.xty[rest] - of_y @ of_rest  # Z'r
    kernel = products[k:, k:] - of_rest.T @ of_rest  # Z'Z
    if min(rss / data.yty, np.trace(kernel)) < 1e-8 or dof < 1:
        return 0.0
    effect_variance = _SIGNAL_TO_NOISE * dof / np.trace(kernel)
    log_determinant, explained = _log_det_and_quadratic(effect_variance * kernel, scores)
    unexplained = 1.0 - effect_variance * explained / rss
    return -0.5 * (log_determinant + dof * math.log(unexplained)) if unexplained > 0 else 0.0


def _by_rows(data: Data, strong: np.ndarray, centred: bool) -> float:
    """Return the log ratio from XX', which is the smaller matrix in wide data."""
    n_affordable = max(math.isqrt(_MOST_PRODUCTS // data.xty.size), 4 * strong.size, 200)
    rows = evenly_spaced(data.y.size, min(n_affordable, _LARGEST_MATRIX))
    products, fixed = _row_products(data, rows, strong)
    roots = data.roots[rows]
    if centred:
        intercept = roots / np.linalg.norm(roots)
        fixed = np.vstack([fixed, intercept])
    dof = rows.size - len(fixed)

    # Weights may be precisions or may count repeats, and there must be signal either way. So if
    # they are uneven, the test is also made on the unweighted rows, and the smaller ratio counts.
    row_scales = [np.ones(rows.size)]
    if np.ptp(roots) > 0:
        row_scales.append(1.0 / roots)
    log_ratios = []
    for scale in row_scales:
        basis = np.linalg.qr((scale * fixed).T)[0]
        y = scale * data.y[rows]
        residuals = y - basis @ (y @ basis)
        rss = residuals @ residuals
        kernel = products * np.outer(scale, scale)
        trace_before = np.trace(kernel)
        for _ in range(2):  # Project the fixed columns out of one side, and then the other.
            kernel = (kernel - basis @ (basis.T @ kernel)).T
        if rss <= 1e-8 * (y @ y) or np.trace(kernel) <= 1e-5 * trace_before:
            return 0.0
        kernel *= _SIGNAL_TO_NOISE * dof / np.trace(kernel)
        log_determinant, quadratic = _log_det_and_quadratic(kernel, residuals)
        log_ratios.append(-0.5 * (log_determinant + dof * math.log(quadratic / rss)))
    return min(log_ratios)


def _row_products(
    data: Data, rows: np.ndarray, strong: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return XX' for some rows, and the strong columns at those rows, as (n_strong, n_rows)."""
    if data.is_sparse:  # Sparse columns are not centred. The caller projects out the intercept.
        columns = sparse_columns(data)[:, rows]
        return (columns.T @ columns).toarray(), columns[strong].toarray()
    products = np.zeros((rows.size, rows.size))
    for at in chunks(data.xty.size, rows.size):
        chunk = data.dense[at] if rows.size == data.y.size else data.dense[at][:, rows]
        chunk = chunk.astype(np.float32)  # This product is the main cost, and needs few digits.
        products += chunk.T @ chunk
    return products, data.dense[np.ix_(strong, rows)]


def _log_det_and_quadratic(kernel: np.ndarray, vector: np.ndarray) -> tuple[float, float]:
    """Return ``log det(I + K)`` and ``v'(I + K)^-1 v``. The kernel K is overwritten."""
    kernel[np.diag_indices_from(kernel)] += 1.0
    factor = cholesky(kernel, lower=True, overwrite_a=True, check_finite=False)
    solved = solve_triangular(factor, vector, lower=True, check_finite=False)
    return 2.0 * float(np.log(np.diag(factor)).sum()), float(solved @ solved)
