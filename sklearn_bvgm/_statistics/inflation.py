"""How much noise the errors of a correlation matrix add to z, once the effects are strong.

A matrix from m other rows is off by about 1 / sqrt(m) in each entry, and the model multiplies it
by the effects. If these have the chi-square Q, what they leave of z has about 1 + Q / m times the
variance that it should, and would be taken for further effects. Counting that many times fewer
observations restores the scale, and leaves the size of each effect as it is.
"""

import numpy as np

from .shrinkage import GRID, ROUNDING, Shrunk, along_grid, cholesky

_WINDOW = 1000  # features around the largest z, in which the variance is measured
_MOST_EFFECTS = 100
_MEDIAN_CHI_SQUARE = 0.455
# One s cannot suit all directions, so the variance reads up to this where the sets still hold.
_HARMLESS = 1.5
_MOST_BIAS = 2.5  # sds, well below what it takes to be selected
_LEAST_FACTOR = 1.25  # A smaller one would change a z by a tenth at most.
_FACTORS = np.geomspace(1.0, 1e4, 200)


def _clear_effects(shrunk: Shrunk, z: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the features that forward selection takes under K, and their chi-square."""
    needed, explained = 2.0 * np.log(z.size) + 6.0, 0.0
    chosen: list[int] = []
    remaining = float(shrunk.solve(z) @ z)
    variance, taken = np.ones(z.size), np.empty((0, z.size))
    for _ in range(min(_MOST_EFFECTS, z.size // 2)):
        squares = z**2 / np.maximum(variance, shrunk.shrinkage)
        best, std = squares.argmax(), np.sqrt(variance.clip(shrunk.shrinkage))
        noise = (remaining - explained - squares[best]) / z.size
        if squares[best] < needed * (max(noise, 1.0) if chosen else 1.0):
            break
        column = (1.0 - shrunk.shrinkage) * shrunk.correlation[best]
        column[best] = 1.0
        column = (column - taken[:, best] @ taken) / std[best]
        z, variance = z - column * z[best] / std[best], variance - column**2
        taken, explained = np.vstack([taken, column]), explained + squares[best]
        chosen.append(best)
    return np.array(chosen, dtype=np.intp), explained


def _inflation(shrunk: Shrunk, z: np.ndarray) -> tuple[float, float]:
    """Return the s and the a to use, from the likeliest ones under z ~ Normal(K beta, a K).

    Many small effects would raise a too, so it is held to what R's errors can account for.
    """
    chosen, explained = _clear_effects(shrunk, z)
    first = np.clip(np.abs(z).argmax() - _WINDOW // 2, 0, max(z.size - _WINDOW, 0))
    near = slice(first, first + _WINDOW)
    block, z = shrunk.correlation[near, near], z[near]
    # Most pairs are unrelated, so the median square is about that of the errors, or else above it.
    squares = block[np.triu_indices(z.size, 1)] ** 2
    error = np.median(squares[squares > 0]) / _MEDIAN_CHI_SQUARE if squares.any() else 0.0
    if (most := 1.0 + explained * error) < _LEAST_FACTOR:
        return shrunk.shrinkage, 1.0
    chosen = chosen[(chosen >= first) & (chosen < first + z.size)] - first
    whole, log_det = along_grid(block, z)
    left = whole - (along_grid(block[np.ix_(chosen, chosen)], z[chosen])[0] if chosen.size else 0)
    factors = np.maximum(left / (z.size - chosen.size), 1.0)
    best = np.argmin(log_det + z.size * np.log(factors) + left / factors)
    factor = float(np.clip(factors[best] / _HARMLESS, 1.0, most))
    before, after = (GRID[np.argmin(log_det + whole / a)] for a in (1.0, factor))
    return shrunk.shrinkage * min(after / before, 1.0), factor


def _against_bias(correlation: np.ndarray, shrinkage: float, z: np.ndarray) -> float:
    """Return the least discount at which shrinking makes no strong z's neighbour look an effect.

    K predicts 1 - s of what R does for the neighbour. s may fall by the factor of the discount,
    and no further, or a model of all features would gain from fitting the errors of R.
    """
    if shrinkage <= ROUNDING[0]:
        return 1.0
    strong = np.argsort(-np.abs(z))[:_MOST_EFFECTS]
    links = np.abs(correlation[strong])
    links[np.arange(strong.size), strong] = 0.0
    closest, s = links.max(axis=1), shrinkage / _FACTORS[:, None]
    missed = s * closest * np.abs(z[strong]) / np.sqrt(_FACTORS[:, None])
    bias = missed / np.sqrt(1.0 - ((1.0 - s) * closest) ** 2)
    return float(_FACTORS[np.count_nonzero(bias[:-1].max(axis=1) > _MOST_BIAS)])


def discount(shrunk: Shrunk, z: np.ndarray) -> tuple[float, float]:
    """Return the s to fit with, and the factor by which to divide the observations."""
    shrinkage, factor = _inflation(shrunk, z)
    further = _against_bias(shrunk.correlation, shrinkage, z / np.sqrt(factor))
    lower, factor = max(shrinkage / further, ROUNDING[0]), factor * further
    if factor < _LEAST_FACTOR:
        return shrunk.shrinkage, 1.0
    return shrunk.shrinkage if cholesky(shrunk.correlation, lower) is None else lower, factor
