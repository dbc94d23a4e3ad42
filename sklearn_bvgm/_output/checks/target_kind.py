"""A y that another model describes better: two classes, small counts, or mostly one value."""

import math

import numpy as np

from ..findings import Finding
from .evidence import Evidence

_FIRST_LOOK = 200  # rows, which settle nearly every continuous y
_LARGEST_MEDIAN = 10.0
_LEAST_SKEWNESS = 0.5  # that of Poisson counts with a mean of 4
_MOSTLY = 0.4  # From 1/2 the likelihood is unbounded, and the scale is drawn down well before.


def find_other_kind(fit: Evidence) -> Finding | None:
    """Find a y that has two values, holds small and skewed counts, or is mostly one value."""
    if _has_two_values(fit.y[:_FIRST_LOOK]) and _has_two_values(fit.y):
        name = "BVGMClassifier" if fit.is_linear else "BayesianSparseAdditiveClassifier"
        return Finding(
            "binary_target",
            "y takes only two values, so its noise is not as the model assumes: intervals do not "
            f"hold, and rare features can look sure by chance. Use {name}.",
        )
    return _find_small_counts(fit) or _find_ties(fit)


def _find_ties(fit: Evidence) -> Finding | None:
    """Find a value so common that Student noise shrinks to it, and calls all others outliers."""
    if fit.posterior.outcome_name != "student":
        return None
    values, codes = np.unique(fit.y, return_inverse=True)
    shares, target = np.bincount(codes, fit.weights) / fit.weights.sum(), fit.problem.design.target
    if shares.max() < _MOSTLY:
        return None
    value = target.offset + target.scale * values[shares.argmax()]
    return Finding(
        "tied_target",
        f"y is {value:.6g} in {shares.max():.0%} of the rows. Student noise then takes the other "
        "rows for outliers, and misses their effects. Fit a classifier to whether y has that "
        "value and a regressor to the other rows, or use noise='normal'.",
    )


def _find_small_counts(fit: Evidence) -> Finding | None:
    target = fit.problem.design.target
    if not all(_are_counts(target.offset + target.scale * y) for y in (fit.y[:_FIRST_LOOK], fit.y)):
        return None
    shares = fit.weights / target.total
    small = shares @ (target.offset + target.scale * fit.y < _LARGEST_MEDIAN + 0.5)
    deviations = fit.y - shares @ fit.y
    squares = shares * deviations**2
    skewness = squares @ deviations / squares.sum() ** 1.5
    # The sample skewness of normal data has a variance of about 6 / n.
    if small < 0.5 or skewness < max(_LEAST_SKEWNESS, 2.5 * math.sqrt(6.0 * (shares @ shares))):
        return None
    remedy = "Use BVGMCountRegressor" + ("." if fit.is_linear else ", or fit the square root of y.")
    return Finding(
        "count_target",
        f"y holds small counts with a skewness of {skewness:.1f}. The noise of counts grows with "
        f"their mean, so probabilities and intervals that assume even noise may mislead. {remedy}",
    )


def _has_two_values(y: np.ndarray) -> bool:
    return bool(np.all((y == y.min()) | (y == y.max())))


def _are_counts(y: np.ndarray) -> bool:
    """Tell whether these are whole numbers from 0 up, but for the rounding that scaling left."""
    whole = np.rint(y)
    return bool(whole.min() >= 0 and np.abs(y - whole).max() <= 1e-12 * whole.max())
