"""A way out for a chain under Student noise that has given up on good rows.

Under heavy tails, a row that is fitted badly loses its pull. If the noise is small, its scale can
shrink before a curve has reached the rows at its ends, which then stay outliers for good.
"""

import numpy as np

from ..._sampling.adaptation.schedule import DECISIVE
from ..._sampling.core.columns import columns_of, take_columns
from ..._sampling.core.structures import INTERCEPT, JITTER, Data, State

_ROUNDS = 6  # enough to weigh true outliers down again
_MOST_WORK = 10**8  # rows times squared columns. With more rows, no end of a curve is so thin.


def reclaim_rows(data: Data, state: State, sigma: float, df: float) -> None:
    """Refit by reweighted least squares from equal weights, and keep that if it is far likelier."""
    y, columns = data.likelihood.y, columns_of(data, state.included)
    if data.levels is not None or columns.size**2 * y.size > _MOST_WORK:
        return
    Z = np.vstack([take_columns(data, columns) / data.roots, np.full(y.size, data.draws_intercept)])
    log_scales = state.log_scale[data.term[columns], data.component[columns]]
    precision, repeats = np.append(np.exp(-2.0 * log_scales), 0.0), data.roots**2

    weights, scale = np.ones(y.size), sigma
    for _ in range(_ROUNDS):
        weighted = Z * (repeats * weights)
        products = weighted @ Z.T + np.diag(scale**2 * precision + JITTER)
        coefs = np.linalg.lstsq(products, weighted @ y, rcond=None)[0]
        residuals = y - coefs @ Z
        scale = max(sigma, np.median(np.abs(residuals)))
        weights = (df + 1.0) / (df + (residuals / scale) ** 2)

    def log_posterior(coefs: np.ndarray) -> float:
        misfit = repeats @ np.log(df + ((y - coefs @ Z) / sigma) ** 2)
        return -0.5 * ((df + 1.0) * misfit + precision @ coefs**2)

    present = np.append(state.coef[columns], state.values[INTERCEPT])
    # Any mode beats a draw, by about half the number of columns.
    if log_posterior(coefs) - log_posterior(present) > columns.size + DECISIVE:
        state.coef[columns] = coefs[:-1]
        state.values[INTERCEPT] = coefs[-1] if data.draws_intercept else 0.0
