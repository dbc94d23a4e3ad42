"""A joint draw of all included coefficients, for the moves that update one term at a time.

Under normal noise it is a Gibbs step: the coefficients are drawn from their conditional law,
``Normal(inv(A) X'y, sigma^2 inv(A))``, so there is no acceptance test. With more columns than rows,
Metropolis steps of a random walk on log sigma come first, with the coefficients integrated out.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..core.columns import gram, take_columns
from ..core.structures import JITTER, VARIANCE, Data, State

# Beyond this the matrices cost too much. Single-site updates alone have the same posterior.
_MAX_ORDER = 2000
_MAX_ENTRIES = 2 * 10**7
# The row-sized system squares the scales. Past this ratio it would lose the noise to rounding.
_MAX_CONDITION = 1e11
_SIGMA_STEPS = 10


def draw_jointly(
    data: Data, state: State, columns: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> None:
    """Redraw the coefficients of the included ``columns``, whose prior sds are ``scales``.

    ``data.xty`` must be net of any terms of many levels. Whether the draw is skipped depends only
    on what it leaves unchanged.
    """
    n_rows = data.y.size or columns.size  # Summary statistics have none.
    if not 0 < min(columns.size, n_rows) <= _MAX_ORDER:
        return
    if columns.size <= n_rows:
        _draw_narrow(data, state, columns, scales, rng)
    elif columns.size * n_rows <= _MAX_ENTRIES and data.levels is None:
        _draw_wide(data, state, columns, scales, rng)


def _draw_narrow(
    data: Data, state: State, columns: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw from the Cholesky factor of the precision matrix (paper, e5)."""
    variance = state.values[VARIANCE]
    precision = gram(data, columns)
    precision.flat[:: columns.size + 1] += JITTER + variance / scales**2
    try:
        lower = np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        return
    noise = np.sqrt(variance) * rng.standard_normal(columns.size)
    mean = cho_solve((lower, True), data.xty[columns], check_finite=False)
    state.coef[columns] = mean + solve_triangular(lower.T, noise, check_finite=False)


def _draw_wide(
    data: Data, state: State, columns: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw through a system as large as the rows (Bhattacharya, Chakraborty and Mallick 2016).

    Such a model can interpolate, so sigma given the coefficients barely moves. It is updated
    first, with the coefficients integrated out.
    """
    scaled = take_columns(data, columns)
    scaled *= scales[:, None]
    spectrum, basis = np.linalg.eigh(scaled.T @ scaled)
    spectrum = np.maximum(spectrum, 0.0)
    floor = spectrum[-1] / _MAX_CONDITION
    variance = state.values[VARIANCE]
    if variance <= floor:
        return
    squares = (data.y @ basis) ** 2

    def log_density(variance: float) -> float:  # of log sigma
        total = spectrum + variance
        fit = np.log(total).sum() + (squares / total).sum()
        power = 1.0 + data.y.size - data.dof  # the Jacobian, and the rows that carry no noise
        return 0.5 * (power * np.log(variance) - fit) - np.log1p(variance)

    current = log_density(variance)
    steps = rng.standard_normal(_SIGMA_STEPS) * np.geomspace(3.0, 0.2, _SIGMA_STEPS)
    for step, threshold in zip(steps, rng.standard_exponential(_SIGMA_STEPS), strict=True):
        candidate = variance * np.exp(step)
        if candidate > floor and (proposed := log_density(candidate)) > current - threshold:
            variance, current = candidate, proposed
    state.values[VARIANCE] = variance

    from_prior = rng.standard_normal(columns.size)
    misfit = data.y - from_prior @ scaled - np.sqrt(variance) * rng.standard_normal(data.y.size)
    solved = basis @ (misfit @ basis / (spectrum + variance))
    state.coef[columns] = scales * (from_prior + scaled @ solved)
