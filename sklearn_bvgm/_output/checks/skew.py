"""Whether y is skewed, which calls for another law than stray rows do.

Values count as skewed if, between 1.5 and 5 robust sds from their median, one side holds three
times as many as the other, and a binomial test rejects symmetry. Stray rows lie further out or are
too few to do that, while a long tail fills that stretch too.

- A *skewed amount* is a y of 0 or more that is skewed to the right, and whose noise is too, or
  grows with the mean. The gamma law suits it.
- Far rows are a *long tail* if the noise is skewed, or if y is and they lie mostly on that side.
  If they are too many to be strays, it is enough that they reach further on that side.
- Student noise is symmetric. It follows the bulk of the rows and not a long tail, so its
  predictions are then not the mean of y.
"""

import numpy as np
from scipy.special import bdtrc, ndtri

from ..._findings import Finding
from .advice import advise
from .evidence import FALSE_ALARM_RATE, Evidence

_SHOULDER = (1.5, 5.0)  # in robust sds from the median
_LEAST_IMBALANCE = 3.0  # that of a gamma law with a skewness of about 0.7
# The gamma law's skewness is twice its sd over its mean. It cannot explain skew in smaller noise.
_LEAST_RELATIVE_NOISE = 0.2
_LEAST_GROWTH = 2.0  # of the noise, from the third of the rows with the lowest mean to the highest
_FAR = 3.5  # robust sds
_MOST_STRAYS = 0.05  # as a share of the rows
_LEAST_SHIFT = 0.1  # of the mean of y from the predictions, over the typical size of a residual


def direction_of_skew(values: np.ndarray) -> int:
    """Return 1 if the values are skewed to the right, -1 if to the left, and else 0."""
    return _fuller_side(values, *_SHOULDER, _LEAST_IMBALANCE)


def direction_of_long_tail(y: np.ndarray, residuals: np.ndarray) -> int:
    """Return the side on which the residuals have a long tail, or 0."""
    side, distances = _fuller_side(residuals, _FAR, np.inf, 1.0), _in_robust_sds(residuals)
    if side == 0 and np.mean(is_far := np.abs(distances) > _FAR) > _MOST_STRAYS:
        side = int(np.sign(distances[is_far].sum()))
    return direction_of_skew(residuals) or (side if side == direction_of_skew(y) else 0)


def _in_robust_sds(values: np.ndarray) -> np.ndarray:
    """Return the deviations from the median, over the sd that the median deviation implies."""
    deviations = values - np.median(values)
    distances = np.abs(deviations)
    return deviations / (np.median(distances) / ndtri(0.75) or distances.mean() or 1.0)


def _fuller_side(values: np.ndarray, near: float, far: float, imbalance: float) -> int:
    """Return the side with over ``imbalance`` times the other's values in a stretch, or 0."""
    deviations = _in_robust_sds(values)
    counted = deviations[(np.abs(deviations) > near) & (np.abs(deviations) < far)]
    n_above = int(np.count_nonzero(counted > 0))
    fewer, more = sorted([n_above, counted.size - n_above])
    if more <= imbalance * fewer or not _is_unfair(more, counted.size):
        return 0
    return 1 if n_above == more else -1


def _is_unfair(n_heads: int, n_tosses: int) -> bool:
    """Tell whether a fair coin is unlikely to come up so often on one side."""
    return bool(2.0 * bdtrc(n_heads - 1, n_tosses, 0.5) < FALSE_ALARM_RATE)


def _grows_with_the_mean(residuals: np.ndarray, predictor: np.ndarray) -> bool:
    """Compare the sizes of the residuals in the lowest and the highest third, by a median test."""
    low, _, high = np.array_split(np.abs(residuals[np.argsort(predictor, kind="stable")]), 3)
    n_large = np.count_nonzero(high > np.median(np.append(low, high)))
    # With the pooled median fixed, the count has half the variance of a binomial one.
    z = (n_large - high.size / 2) / np.sqrt(high.size / 8)
    return bool(np.median(high) > _LEAST_GROWTH * np.median(low) and z > -ndtri(FALSE_ALARM_RATE))


def find_skew(fit: Evidence) -> Finding | None:
    """Find a skewed amount, or skewed noise under a law that then misses the mean."""
    y, predictor, parameters = fit.fitted
    residuals = y - predictor
    standardised = residuals / parameters["sigma"]
    direction, typical = direction_of_long_tail(y, standardised), np.mean(np.abs(residuals))

    bias = ""
    shift = np.average(residuals, weights=fit.weights)
    if "biased_mean" in fit.problem.outcome.remedies and direction * shift > _LEAST_SHIFT * typical:
        mean = np.average(y, weights=fit.weights)
        bias = (
            " Student noise takes the long tail for outliers, so predict does not give the mean of "
            f"y: it averages {mean - shift:.3g}, where y averages {mean:.3g}."
        )

    has_skewed_noise = direction > 0 and typical > _LEAST_RELATIVE_NOISE * y.mean()
    is_amount = y.min() >= 0 and direction_of_skew(y) > 0
    # Weights may count repeats or be precisions, and the noise must grow under either reading.
    readings = standardised, standardised * np.sqrt(fit.weights)
    grows = (_grows_with_the_mean(own, predictor) for own in readings)
    if is_amount and (has_skewed_noise or all(grows)):
        symptom = "is skewed too" if has_skewed_noise else "grows with its mean"
        cause = f"y is a skewed amount, whose noise {symptom}, so the intervals do not hold.{bias}"
        return advise(fit, "skewed_target", cause)
    return advise(fit, "biased_mean", f"The noise is skewed.{bias}") if bias else None
