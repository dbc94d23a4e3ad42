"""Rules that tell when a y that was fitted as continuous is not a predictor plus noise.

- Binary: y takes only two values.
- Grades: y holds whole numbers from 1 to at most 7, or from 0 or 1 to at most 10 with many rows at
  the top, where counts would thin out. Its skewness is at least 0.5 in size, and at least 2.5
  standard errors from that of normal data.
- Counts: y holds other whole numbers from 0 up, with a median of at most 10, and is that skewed to
  the right.
- Tied: one value of y fills 40% of the rows or more. This matters only under Student noise.
- Repeated rows: the fit has no noise left, X repeats rows exactly, and the model is large enough to
  pass through all the distinct ones.
"""

import math

import numpy as np

from ..._findings import Finding
from .advice import advise
from .arrays import covariate_patterns
from .evidence import Evidence

_LARGEST_MEDIAN = 10.0  # Larger whole numbers, such as prices, need not be counts.
_TOP_OF_SHORT_SCALE, _TOP_OF_SCALE = 7, 10
_LEAST_TOP_SHARE = 0.02  # of the rows, in the highest grade
_LEAST_SKEWNESS = 0.5  # that of Poisson counts with a mean of 4
# Once half of the rows are tied, the Student likelihood is unbounded as its scale goes to 0. The
# scale is drawn down well before that.
_LEAST_TIED_SHARE = 0.4


def find_other_kind(fit: Evidence) -> Finding | None:
    """Find a y that has two values, holds skewed grades or counts, or is mostly one value."""
    y, predictor, _ = fit.fitted
    if np.abs(y - predictor).max() < 1e-3 * fit.problem.design.target.scale:
        return None  # The features give y exactly, so the law of its noise does not matter.
    shares = fit.weights / fit.weights.sum()
    return _binary_target(fit, y) or _count_target(fit, y, shares) or _tied_target(fit, y, shares)


def _binary_target(fit: Evidence, y: np.ndarray) -> Finding | None:
    """Find a y that takes only two values."""
    if not np.all((y == y.min()) | (y == y.max())):
        return None
    return advise(
        fit,
        "binary_target",
        "y takes only two values, so its noise is not as the model assumes: intervals do not "
        "hold, and rare features can look sure by chance.",
    )


def _count_target(fit: Evidence, y: np.ndarray, shares: np.ndarray) -> Finding | None:
    """Find skewed grades or small counts. ``shares`` are the rows' weights, which sum to 1."""
    is_small = y.min() >= 0 and shares @ (y <= _LARGEST_MEDIAN) >= 0.5
    if not (is_small and np.all(y == np.rint(y))):
        return None
    deviations = (y - shares @ y) / y.max()
    skewness = shares @ deviations**3 / (shares @ deviations**2) ** 1.5
    # The sample skewness of normal data has a variance of about 6 / n, with Kish's effective n.
    standard_error = math.sqrt(6.0 * (shares @ shares))
    least = max(_LEAST_SKEWNESS, 2.5 * standard_error)
    if abs(skewness) >= least and _are_grades(y, shares):
        return advise(
            fit,
            "graded_target",
            f"y looks like grades from {y.min():g} to {y.max():g}, most of them near one end. Its "
            "noise is then uneven and skewed, and predictions can fall off the scale.",
        )
    if skewness >= least:
        return advise(
            fit,
            "count_target",
            f"y holds small counts with a skewness of {skewness:.1f}. The noise of counts "
            "grows with their mean, so answers that assume even noise may mislead.",
        )
    return None


def _are_grades(y: np.ndarray, shares: np.ndarray) -> bool:
    """Tell whether some whole numbers lie on a scale with a top, as answers to a survey do."""
    top = y.max()
    at_top, below_top = shares @ (y == top), shares @ (y == top - 1)
    has_ceiling = top <= _TOP_OF_SCALE and at_top >= max(_LEAST_TOP_SHARE, below_top / 2)
    return bool(has_ceiling or (y.min() >= 1 and top <= _TOP_OF_SHORT_SCALE))


def _tied_target(fit: Evidence, y: np.ndarray, shares: np.ndarray) -> Finding | None:
    """Find a y that is mostly one value. ``shares`` are the rows' weights, which sum to 1."""
    if "tied_target" not in fit.problem.outcome.remedies:
        return None
    values, codes = np.unique(y, return_inverse=True)
    share_of_value = np.bincount(codes, shares)
    mode = share_of_value.argmax()
    if share_of_value[mode] < _LEAST_TIED_SHARE:
        return None
    cause = f"y is {values[mode]:.6g} in {share_of_value[mode]:.0%} of the rows."
    return advise(fit, "tied_target", cause)


def find_interpolation(fit: Evidence) -> Finding | None:
    """Find a fit without noise that uses about as many columns as there are distinct rows.

    Such a model can pass through every distinct row. Exact repeats then look like proof that there
    is no noise, and the posterior of sigma piles up at 0.
    """
    posterior = fit.posterior
    data = fit.problem.design.data
    first_rows, _ = covariate_patterns(fit.problem.X)
    n_distinct = first_rows.size
    if posterior.background_share > 0.01:
        n_within_reach = float(n_distinct)  # A background can fit any number of rows.
    else:
        # Heavy tails can treat half of the rows as outliers, so each coefficient serves two rows.
        mean_n_coefs = posterior.coefs.size / posterior.intercept.size
        n_within_reach = 2 * mean_n_coefs + 2.5
    if n_distinct > min(data.total - 1, data.xty.size, n_within_reach):
        return None
    return Finding(
        "repeated_rows",
        f"There are only {n_distinct} distinct rows, and with repeats and weights they count as "
        f"{data.total:g}. Repeats that agree exactly suggest that there is no noise, so the model "
        "passes through them with whichever features allow it, and its selection means "
        "nothing. Drop the repeats, and use weighting='sampling' for any sample_weight.",
    )
