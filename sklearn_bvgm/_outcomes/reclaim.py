"""A way out for a chain under Student noise that has given up on good rows.

Under heavy tails, a row that is fitted badly loses its pull. If the noise is small, its scale can
shrink before a curve has reached the rows at its ends, which then stay outliers for good.
"""

import numpy as np

from .._sampling.adaptation.schedule import DECISIVE
from .._sampling.core.columns import columns_of, take_columns
from .._sampling.core.structures import JITTER, LEVEL, Data, State
from .likelihoods.student import DF, SIGMA

_ROUNDS = 6  # enough to weigh true outliers down again
_MOST_WORK = 10**8  # rows times squared columns. With more rows, no end of a curve is so thin.


def reclaim_rows(data: Data, state: State) -> None:
    """Refit by reweighted least squares from equal weights, and keep that if it is far likelier."""
    noise, columns = data.likelihood, columns_of(data, state.included)
    if noise.conjugate or data.levels is not None or columns.size**2 * data.y.size > _MOST_WORK:
        return
    Z = np.vstack([take_columns(data, columns) / data.roots, np.full(data.y.size, noise.intercept)])
    log_scales = state.log_scale[data.term[columns], data.component[columns]]
    precision, repeats = np.append(np.exp(-2.0 * log_scales), 0.0), data.roots**2
    weights, values = np.ones(data.y.size), state.values.copy()
    for _ in range(_ROUNDS):
        weighted = Z * (repeats * weights)
        products = weighted @ Z.T + np.diag(values[SIGMA] ** 2 * precision + JITTER)
        coefs = np.linalg.lstsq(products, weighted @ noise.y, rcond=None)[0]
        values[SIGMA] = max(state.values[SIGMA], np.median(np.abs(noise.y - coefs @ Z)))
        weights = noise.curvature(coefs @ Z, values)

    def log_density(coefs: np.ndarray) -> float:
        log_weights = np.log(noise.curvature(coefs @ Z, state.values))
        return 0.5 * ((state.values[DF] + 1.0) * repeats @ log_weights - precision @ coefs**2)

    gain = log_density(coefs) - log_density(np.append(state.coef[columns], state.values[LEVEL]))
    if gain > columns.size + DECISIVE:  # Any mode beats a draw, by about half the columns.
        state.coef[columns], state.values[LEVEL] = coefs[:-1], coefs[-1] * noise.intercept
