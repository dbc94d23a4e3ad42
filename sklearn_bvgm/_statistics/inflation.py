"""How much noise the errors of a correlation matrix add to z, once the effects are strong.

A matrix from m other rows is off by about 1 / sqrt(m) in each entry, and the model multiplies it
by the effects. If these have the chi-square Q, what they leave of z has about 1 + Q / m times the
variance that it should, and would be taken for further effects. Counting that many times fewer
observations restores the scale, and leaves the size of each effect as it is.
"""

import numpy as np

from .selection import Selection
from .shrinkage import ROUNDING, Scores, Shrunk, likeliest, shrink, usable

_MEDIAN_CHI_SQUARE = 0.455
# One s cannot suit all directions, so the variance reads up to this where the sets still hold.
_HARMLESS = 1.5
_MOST_BIAS = 2.5  # sds, well below what it takes to be selected
_LEAST_FACTOR = 1.25  # A smaller one would change a z by a tenth at most.
_N_STRONG = 100


def _inflation(scores: Scores, shrunk: Shrunk, links: np.ndarray) -> float:
    """Return the a of z ~ Normal(K beta, a K)."""
    for is_last in (False, True):  # An s that is too high leaves part of each effect behind.
        selection, (_, s, inverse) = Selection(scores, shrunk), shrunk
        account = selection.explain(start := selection.start(scores.z))
        # A step of Fisher scoring for the covariance of what is left, written as c K + d I.
        solved, trace = account.score[selection.size :], float(inverse.trace())
        information = [[solved.size, trace], [trace, float(np.vdot(inverse, inverse))]]
        c, d = np.linalg.lstsq(information, [account.left, solved @ solved], rcond=1e-9)[0]
        if (variance := c + d) < _HARMLESS or is_last:
            break
        shrunk = shrink(shrunk.correlation, np.clip((c * s + d) / variance, s / 10, 0.99))
    # Many small effects raise the variance too, so it is held to what the errors of R can give.
    # Most pairs are unrelated, so the median square is about that of the errors, or else above it.
    error = np.median(links[links > 0] ** 2) / _MEDIAN_CHI_SQUARE if links.any() else 0.0
    return float(np.clip(variance / _HARMLESS, 1.0, 1.0 + (start.left - account.left) * error))


def _against_bias(closest: np.ndarray, shrinkage: float, z: np.ndarray) -> float:
    """Return the least discount at which shrinking makes no strong z's neighbour look an effect.

    K predicts 1 - s of what R does for the neighbour. s may fall by the factor of the discount,
    and no further, or a model of all features would gain from fitting the errors of R.
    """
    factors = np.geomspace(1.0, shrinkage / ROUNDING[0], 200)[:, None]
    s = shrinkage / factors
    bias = s * closest * np.abs(z) / np.sqrt(factors * (1.0 - ((1.0 - s) * closest) ** 2))
    return float(factors[np.count_nonzero(bias[:-1].max(axis=1) > _MOST_BIAS), 0])


def discount(scores: Scores, shrunk: Shrunk) -> tuple[float, float]:
    """Return the s to fit with, and the factor by which to divide the observations."""
    strong = np.argsort(-np.abs(scores.z))[:_N_STRONG]
    links = np.abs(shrunk.correlation[strong])
    links[np.arange(strong.size), strong] = 0.0
    factor = _inflation(scores, shrunk, links)
    z = scores.z / np.sqrt(factor)
    s = min(likeliest(shrunk, z).shrinkage, shrunk.shrinkage)
    further = _against_bias(links.max(axis=1), s, z[strong])
    if factor * further < _LEAST_FACTOR:
        return shrunk.shrinkage, 1.0
    return usable(shrunk.correlation, s / further), factor * further
