"""Signal that is spread thinly over many features.

The features that stand out are taken out by least squares. What is left is then compared, by its
likelihood, under noise alone and under noise plus a small normal effect of every other column. If
there is only noise, a likelihood ratio exceeds c with a probability of at most 1 / c, however the
columns are correlated, so no null distribution has to be approximated.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ..._chunks import chunks
from ..._findings import Finding
from ..._sampling.core.columns import columns_of, gram, sparse_columns
from ..._sampling.core.structures import Data
from .evidence import Evidence, evenly

_LEAST_COLUMNS = 30  # Among fewer, a background takes over real effects.
_MOST_CANDIDATES, _LARGEST_MATRIX = 200, 1000  # to bound the cost
_MOST_PRODUCTS = 3 * 10**9  # multiplications for the products of the rows
_SURE = 0.9  # A sure factor is taken out whole, or its many levels would pass for diffuse signal.
_SIGNAL_TO_NOISE = 1.0  # of what is left, under the alternative
_LEAST_LOG_RATIO = math.log(1000.0)


def find_diffuse_signal(fit: Evidence, rows_depend: bool) -> Finding | None:
    """Find signal left in the columns once those that stand out are accounted for."""
    if _log_ratio(fit) < _LEAST_LOG_RATIO:
        return None
    # Relatives are alike through their features, but a time series can look the same.
    unless = " Time or batches, which make neighbouring rows alike, can feign that." * rows_depend
    return fit.finding(
        "diffuse_signal",
        "Beyond the features that stand out, many others seem to matter a little each. A sparse "
        f"model then selects stand-ins for them, and predicts less well than it could.{unless}",
    )


def _log_ratio(fit: Evidence) -> float:
    """Return the evidence for diffuse signal, or 0 if it cannot be told from the rest."""
    data, weights = fit.problem.design.data, fit.problem.design.target.weights
    n_rows = math.inf if data.by_gram else fit.problem.rows.size
    dof = min(data.dof, n_rows - 1)
    if data.xty.size < _LEAST_COLUMNS:
        return 0.0
    strong = _standing_out(fit, dof)
    rest = np.setdiff1d(np.arange(data.xty.size), strong)
    if rest.size < _LEAST_COLUMNS or 2 * strong.size > min(dof, _LARGEST_MATRIX):
        return 0.0
    try:
        if n_rows < rest.size:
            return _by_rows(data, strong, fit.problem.design.target.centred)
        if weights is not None:  # Uneven weights make the products with the noise vary more.
            dof = min(dof, weights.sum() ** 2 / (weights @ weights) - 1)
        return _by_columns(
            data, strong, rest[evenly(rest.size, _LARGEST_MATRIX)], dof - strong.size
        )
    except LinAlgError:  # Statistics that were rounded need not be those of any rows.
        return 0.0


def _standing_out(fit: Evidence, dof: float) -> np.ndarray:
    """Return independent columns: the sure ones, then any that add clearly to those.

    The second step finds effects whose probability is shared among copies.
    """
    data, proba = fit.problem.design.data, fit.term_proba
    first, others = columns_of(data, proba > _SURE), columns_of(data, proba <= _SURE)
    if first.size > _LARGEST_MATRIX:
        return first
    likeliest = np.argsort(-proba[data.term[others]], kind="stable")[:_MOST_CANDIDATES]
    columns = np.append(first, others[likeliest])
    products, scores, rss = gram(data, columns), data.xty[columns], data.yty
    left, factor = np.diag(products).copy(), np.empty_like(products)
    chosen: list[int] = []
    for step in range(columns.size):
        gains = np.divide(scores**2, left, out=np.full(left.size, -1.0), where=left > 1e-8)
        best, size = step if step < first.size else int(gains.argmax()), len(chosen)
        # Among p columns of noise, the best has a squared t statistic of about 2 log p.
        clear = gains[best] * (dof - size) > 2 * math.log(data.xty.size) * (rss - gains[best])
        if step >= first.size and not clear:
            break
        if gains[best] >= 0:
            root = math.sqrt(left[best])
            factor[size] = (products[best] - factor[:size, best] @ factor[:size]) / root
            scores, rss = scores - factor[size] * scores[best] / root, rss - gains[best]
            left -= factor[size] ** 2
            chosen.append(best)
    return columns[chosen]


def _by_columns(data: Data, strong: np.ndarray, rest: np.ndarray, dof: float) -> float:
    """Return the log ratio from the products of the columns alone."""
    products, k = gram(data, np.append(strong, rest)), strong.size
    sides = np.column_stack([data.xty[strong], products[:k, k:]])
    if k:
        sides = solve_triangular(cholesky(products[:k, :k], lower=True), sides, lower=True)
    fitted, shared = sides[:, 0], sides[:, 1:]
    rss, scores = data.yty - fitted @ fitted, data.xty[rest] - fitted @ shared
    kernel = products[k:, k:] - shared.T @ shared
    if min(rss / data.yty, np.trace(kernel)) < 1e-8 or dof < 1:
        return 0.0
    variance = _SIGNAL_TO_NOISE * dof / np.trace(kernel)
    log_determinant, explained = _whiten(variance * kernel, scores)
    left = 1.0 - variance * explained / rss
    return -0.5 * (log_determinant + dof * math.log(left)) if left > 0 else 0.0


def _by_rows(data: Data, strong: np.ndarray, centred: bool) -> float:
    """Return the log ratio from the products of the rows, which are fewer."""
    affordable = max(math.isqrt(_MOST_PRODUCTS // data.xty.size), 4 * strong.size, 200)
    rows = evenly(data.y.size, min(affordable, _LARGEST_MATRIX))
    if data.means.size:  # Not centred, but the intercept is taken out below.
        columns = sparse_columns(data)[:, rows]
        products, fixed = (columns.T @ columns).toarray(), columns[strong].toarray()
    else:
        products, fixed = np.zeros((rows.size, rows.size)), data.dense[np.ix_(strong, rows)]
        for at in chunks(data.xty.size, rows.size):
            chunk = data.dense[at] if rows.size == data.y.size else data.dense[at][:, rows]
            chunk = chunk.astype(np.float32)  # This is the cost, and few digits are needed.
            products += chunk.T @ chunk
    roots = data.roots[rows]
    fixed = np.vstack([fixed, roots / np.linalg.norm(roots)]) if centred else fixed
    ratios = []
    # Weights may stand for precision or count repeats. There must be signal either way.
    for scale in [np.ones(rows.size)] + [1.0 / roots] * bool(np.ptp(roots)):
        basis = np.linalg.qr((scale * fixed).T)[0]
        y, kernel = scale * data.y[rows], products * np.outer(scale, scale)
        residuals, dof, size = y - basis @ (y @ basis), rows.size - len(fixed), np.trace(kernel)
        for _ in range(2):
            kernel = (kernel - basis @ (basis.T @ kernel)).T
        if residuals @ residuals <= 1e-8 * (y @ y) or np.trace(kernel) <= 1e-5 * size:
            return 0.0
        kernel *= _SIGNAL_TO_NOISE * dof / np.trace(kernel)
        log_determinant, left = _whiten(kernel, residuals)
        ratios.append(-0.5 * (log_determinant + dof * math.log(left / (residuals @ residuals))))
    return min(ratios)


def _whiten(kernel: np.ndarray, vector: np.ndarray) -> tuple[float, float]:
    """Return log det(I + K) and v'(I + K)^-1 v. The kernel K is overwritten."""
    kernel[np.diag_indices_from(kernel)] += 1.0
    factor = cholesky(kernel, lower=True, overwrite_a=True, check_finite=False)
    solved = solve_triangular(factor, vector, lower=True, check_finite=False)
    return 2.0 * float(np.log(np.diag(factor)).sum()), float(solved @ solved)
