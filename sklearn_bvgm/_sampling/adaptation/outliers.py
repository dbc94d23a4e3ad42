"""A way out for a chain that has given up on good rows.

Under heavy tails, a row that is fitted badly loses its pull. If the noise is small, its scale can
shrink before a curve has reached the rows at its ends, which then stay outliers for good.
"""

import numpy as np

from ..core.columns import columns_of, take_columns
from ..core.structures import JITTER, LEVEL, PARAMETERS, Data, State
from .schedule import DECISIVE, MAX_REFIT_WORK, REFIT_ROUNDS


def reclaim_rows(data: Data, state: State) -> None:
    """Refit by reweighted least squares from equal weights, and keep that if it is far likelier."""
    noise, columns = data.likelihood, columns_of(data, state.included)
    is_heavy = noise.n_parameters > 1 and data.levels is None
    if not is_heavy or columns.size**2 * data.y.size > MAX_REFIT_WORK:
        return
    Z = np.vstack([take_columns(data, columns) / data.roots, np.full(data.y.size, noise.intercept)])
    log_scales = state.log_scale[data.term[columns], data.component[columns]]
    precision, repeats = np.append(np.exp(-2.0 * log_scales), 0.0), data.roots**2
    weights, values = np.ones(data.y.size), state.values.copy()
    for _ in range(REFIT_ROUNDS):
        weighted = Z * (repeats * weights)
        products = weighted @ Z.T + np.diag(values[PARAMETERS] ** 2 * precision + JITTER)
        coefs = np.linalg.lstsq(products, weighted @ noise.y, rcond=None)[0]
        values[PARAMETERS] = max(state.values[PARAMETERS], np.median(np.abs(noise.y - coefs @ Z)))
        weights = noise.curvature(coefs @ Z, values)

    def log_density(coefs: np.ndarray) -> float:
        log_weights = np.log(noise.curvature(coefs @ Z, state.values))
        return 0.5 * (
            (state.values[PARAMETERS + 1] + 1.0) * repeats @ log_weights - precision @ coefs**2
        )

    gain = log_density(coefs) - log_density(np.append(state.coef[columns], state.values[LEVEL]))
    if gain > columns.size + DECISIVE:  # Any mode beats a draw, by about half the columns.
        state.coef[columns], state.values[LEVEL] = coefs[:-1], coefs[-1] * noise.intercept
