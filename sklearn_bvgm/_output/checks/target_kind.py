"""A y that is not a predictor plus noise: two classes, small counts, or too few distinct values."""

import math

import numpy as np

from ..._findings import Finding
from .evidence import Evidence, cells_of

_LARGEST_MEDIAN = 10.0  # Larger whole numbers, such as prices, need be no counts.
_LEAST_SKEWNESS = 0.5  # that of Poisson counts with a mean of 4
_MOSTLY = 0.4  # From 1/2 the likelihood is unbounded, and the scale is drawn down well before.


def find_other_kind(fit: Evidence) -> Finding | None:
    """Find a y that has two values, holds small and skewed counts, or is mostly one value."""
    (y, predictor, _), shares = fit.fitted, fit.weights / fit.weights.sum()
    if np.abs(y - predictor).max() < 1e-3 * fit.problem.design.target.scale:
        return None  # The features give y exactly, so its noise is of no account.
    if np.all((y == y.min()) | (y == y.max())):
        return fit.finding(
            "binary_target",
            "y takes only two values, so its noise is not as the model assumes: intervals do not "
            "hold, and rare features can look sure by chance.",
        )
    if y.min() >= 0 and shares @ (y <= _LARGEST_MEDIAN) >= 0.5 and np.all(y == np.rint(y)):
        deviations = (y - shares @ y) / y.max()
        skewness = shares @ deviations**3 / (shares @ deviations**2) ** 1.5
        # The sample skewness of normal data has a variance of about 6 / n.
        if skewness >= max(_LEAST_SKEWNESS, 2.5 * math.sqrt(6.0 * (shares @ shares))):
            return fit.finding(
                "count_target",
                f"y holds small counts with a skewness of {skewness:.1f}. The noise of counts "
                "grows with their mean, so answers that assume even noise may mislead.",
            )
    if "tied_target" in fit.problem.outcome.remedies:
        values, codes = np.unique(y, return_inverse=True)
        if (shares := np.bincount(codes, shares)).max() >= _MOSTLY:
            cause = f"y is {values[shares.argmax()]:.6g} in {shares.max():.0%} of the rows."
            return fit.finding("tied_target", cause)
    return None


def find_interpolation(fit: Evidence) -> Finding | None:
    """Tell whether a fit without noise needs about as many columns as there are distinct rows.

    Repeats then pass for a proof that there is no noise, and sigma's posterior piles up at 0.
    """
    posterior, data = fit.posterior, fit.problem.design.data
    n_distinct = cells_of(fit.problem.X)[0].size
    # Heavy tails can take half of the rows off the columns, and a background all of them.
    n_within_reach = 2 * posterior.coefs.size / posterior.intercept.size + 2.5
    n_within_reach = n_distinct if posterior.background_share > 0.01 else n_within_reach
    if n_distinct > min(data.total - 1, data.xty.size, n_within_reach):
        return None
    return Finding(
        "repeated_rows",
        f"There are only {n_distinct} distinct rows, and with repeats and weights they count as "
        f"{data.total:g}. Repeats that agree exactly suggest that there is no noise, so the model "
        "passes through them with whichever features allow it, and its selection means "
        "nothing. Drop the repeats, and use weighting='sampling' for any sample_weight.",
    )
