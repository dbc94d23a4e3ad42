"""How much noise the errors of a correlation matrix add to z, once the effects are strong.

A matrix R from m other rows is off by about 1 / sqrt(m) in each entry, and the model multiplies it
by the effects. If these have the chi-square Q, the residuals of z have about 1 + Q / m times the
variance that they should, and would be mistaken for further effects. Dividing the number of
observations by that factor, the *discount*, restores the scale and leaves the size of each effect
as it is.

K is the shrunk matrix (1 - s) R + s I of ``shrinkage.py``.
"""

import numpy as np

from .selection import ForwardSelection
from .shrinkage import ROUNDING, Scores, Shrunk, feasible_shrinkage, fit_shrinkage, shrink

_MEDIAN_CHI_SQUARE = 0.455  # with one degree of freedom
# One s cannot suit all directions, so the residual variance is estimated at up to this much even
# where the credible sets keep their coverage.
_HARMLESS_VARIANCE = 1.5
_MOST_BIAS = 2.5  # in sds, well below what it takes to be selected
_LEAST_FACTOR = 1.25  # A smaller discount would change a z by a tenth at most.
_N_STRONG = 100  # how many of the largest z-scores are examined


def discount(scores: Scores, shrunk: Shrunk) -> tuple[float, float]:
    """Return the s to fit with, and the factor by which to divide the number of observations.

    The factor has two parts: one for the noise that the errors of R add, and one for the bias that
    shrinking R adds.
    """
    strong = np.argsort(-np.abs(scores.z))[:_N_STRONG]
    strong_correlations = np.abs(shrunk.correlation[strong])
    strong_correlations[np.arange(strong.size), strong] = 0.0
    noise_factor = _variance_inflation(scores, shrunk, strong_correlations)

    z = scores.z / np.sqrt(noise_factor)
    s = min(fit_shrinkage(shrunk, z).shrinkage, shrunk.shrinkage)
    bias_factor = _discount_for_bias(strong_correlations.max(axis=1), s, z[strong])

    factor = noise_factor * bias_factor
    if factor < _LEAST_FACTOR:
        return shrunk.shrinkage, 1.0
    return feasible_shrinkage(shrunk.correlation, s / bias_factor), factor


def _variance_inflation(scores: Scores, shrunk: Shrunk, strong_correlations: np.ndarray) -> float:
    """Estimate the factor a in z ~ Normal(K beta, a K), as far as it exceeds what is harmless.

    ``strong_correlations``, of shape (n_strong, n_features), holds the absolute correlations of
    the strongest features with the others, and 0 for each with itself.
    """
    explained, c, d = _fit_residual_covariance(scores, shrunk)
    if c + d >= _HARMLESS_VARIANCE:
        # An s that is too high leaves part of each effect in the residuals. So fit once more, at
        # the s for which K is proportional to c K + d I.
        s = shrunk.shrinkage
        shrunk = shrink(shrunk.correlation, np.clip((c * s + d) / (c + d), s / 10, 0.99))
        explained, c, d = _fit_residual_covariance(scores, shrunk)

    # Many small effects raise the variance too, so the factor is capped at 1 + Q / m, which is
    # what the errors of R can cause. Most pairs of features are unrelated, so their median squared
    # correlation gives an estimate of 1 / m that errs upwards if at all.
    error_variance = 0.0
    if strong_correlations.any():
        squares = strong_correlations[strong_correlations > 0] ** 2
        error_variance = np.median(squares) / _MEDIAN_CHI_SQUARE
    return float(np.clip((c + d) / _HARMLESS_VARIANCE, 1.0, 1.0 + explained * error_variance))


def _fit_residual_covariance(scores: Scores, shrunk: Shrunk) -> tuple[float, float, float]:
    """Select effects, and fit the covariance c K + d I to the residuals of z.

    Return the chi-square Q that the effects explain, and c and d after one step of Fisher scoring
    from c = 1 and d = 0.
    """
    selection = ForwardSelection(scores, shrunk)
    empty = selection.empty_fit(scores.z)
    fit = selection.add_effects_with_restarts(empty)
    solved = fit.score[selection.n_features :]  # inv(K) times the residuals
    inverse = shrunk.inverse
    trace = float(inverse.trace())
    information = [[solved.size, trace], [trace, float(np.vdot(inverse, inverse))]]
    c, d = np.linalg.lstsq(information, [fit.chi_square, solved @ solved], rcond=1e-9)[0]
    return empty.chi_square - fit.chi_square, c, d


def _discount_for_bias(closest: np.ndarray, shrinkage: float, z: np.ndarray) -> float:
    """Return the least discount at which shrinking R gives no strong feature a false neighbour.

    ``closest`` is each strong feature's largest absolute correlation r with another. K predicts
    (1 - s) r z for that neighbour where R predicts r z. This leaves a bias of s r z, against a
    conditional sd of sqrt(1 - ((1 - s) r)^2).

    A discount divides z by its square root, and lets s fall by the same factor as the observations.
    If s fell further, a model of all features would gain from fitting the errors of R.
    """
    factors = np.geomspace(1.0, shrinkage / ROUNDING[0], 200)[:, None]
    s = shrinkage / factors
    bias = s * closest * np.abs(z) / np.sqrt(factors * (1.0 - ((1.0 - s) * closest) ** 2))
    # The bias falls as the factor grows. The last factor is taken if no other is enough.
    n_too_small = np.count_nonzero(bias[:-1].max(axis=1) > _MOST_BIAS)
    return float(factors[n_too_small, 0])
