"""A score test of whether a column has the same odds ratio at every cutpoint (after Brant 1990).

The model says ``logit P(grade > k) = eta - c[k]``. The alternative adds ``u * s[k]``, where u is a
standardised column, or the part of a selected category, and its slope ``s[k]`` follows a line and a
parabola in k. So there are one or two degrees of freedom, however many grades there are.

The test is a least-squares regression with a row for each observation and grade. Its response is
the Pearson residual, and its regressors are the derivatives of the probabilities over their roots.
The cutpoints and the selected terms are adjusted for.

A significant departure is noted. It warns if the log odds ratios for one sd span more than 0.2 and
more than half of their mean, since the one that is reported then misleads at some cutpoints.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc, expit

from ..._findings import Finding
from ..._outcomes.likelihoods.cumulative_logit import grade_probabilities
from .advice import advise
from .arrays import evenly_spaced
from .candidates import candidate_columns
from .evidence import FALSE_ALARM_RATE, Evidence

_LEAST_SPAN, _LEAST_RELATIVE_SPAN = 0.2, 0.5
_MOST_CELLS = 60_000  # the rows times the grades, to bound the cost


def find_uneven_odds(fit: Evidence) -> Finding | None:
    """Find the columns whose odds ratio differs between the cutpoints."""
    y, predictor, parameters = fit.fitted
    cutpoints = parameters["cutpoints"]
    rows = evenly_spaced(y.size, _MOST_CELLS // (cutpoints.size + 1))
    weights = fit.weights[rows]
    tested, adjusted_for, features = candidate_columns(fit, rows)

    proba = grade_probabilities(predictor[rows], cutpoints).clip(1e-12)
    is_observed = np.arange(len(proba))[:, None] == y[rows]
    scales = np.sqrt(weights / proba)
    residuals = (scales * (is_observed - proba)).ravel()
    above = expit(predictor[rows] - cutpoints[:, None])

    def regressor(change: np.ndarray) -> np.ndarray:
        """Return that of a change to the cumulative logits, of shape (n_cutpoints, n_rows)."""
        rise = np.pad(above * (1.0 - above) * change, ((1, 1), (0, 0)))
        return (scales * -np.diff(rise, axis=0)).ravel()

    known = [regressor(own[:, None]) for own in np.eye(cutpoints.size)]
    left, sizes, _ = np.linalg.svd(np.array(known + [regressor(u) for u in adjusted_for]).T, False)
    basis = left[:, sizes > 1e-6 * sizes[0]]
    shapes = legvander(np.linspace(-1, 1, cutpoints.size), min(cutpoints.size - 1, 2))

    uneven, misleading = [], []
    for u, own in zip(tested, features, strict=True):
        block = np.array([regressor(np.outer(shape, u)) for shape in shapes.T]).T
        block -= basis @ (basis.T @ block)
        common = block[:, :1] / np.linalg.norm(block[:, 0]).clip(1e-300)
        if np.linalg.norm(block[:, 0]) > 1e-4:  # Its common slope is not yet adjusted for.
            block = block - common @ (common.T @ block)
        coefs, _, rank, _ = np.linalg.lstsq(block[:, 1:], residuals, rcond=1e-6)
        statistic = np.sum((block[:, 1:] @ coefs) ** 2)
        if rank and chdtrc(rank, statistic) * len(tested) < FALSE_ALARM_RATE:
            uneven += own
            mean_slope = np.average(u * predictor[rows], weights=weights)
            if np.ptp(shapes[:, 1:] @ coefs) > max(
                _LEAST_SPAN, _LEAST_RELATIVE_SPAN * abs(mean_slope)
            ):
                misleading += own
    if not uneven:
        return None
    cause = (
        f"The odds are not proportional for {fit.names(np.array(misleading or uneven))}: the "
        "effect on reaching a higher grade differs from one grade to the next, so one odds ratio "
        "does not describe it."
    )
    in_doubt = np.array(misleading, dtype=np.intp)
    return advise(fit, "proportional_odds", cause, features=in_doubt, warned=bool(misleading))
