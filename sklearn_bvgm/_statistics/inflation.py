"""How much noise the errors of a correlation matrix add to z, once the effects are strong.

A matrix from m other rows is off by about 1 / sqrt(m) in each entry, and the model multiplies it
by the effects. If these have the chi-square Q, what they leave of z has about 1 + Q / m times the
variance that it should, and would be taken for further effects. Counting that many times fewer
observations restores the scale, and leaves the size of each effect as it is.
"""

import numpy as np
from scipy.linalg import eigh

_WINDOW = 1000  # features around the largest z, in which the variance is measured
_MOST_EFFECTS = 100
_LEAST_NEW = 0.1  # the share of a feature's variance that the effects so far must leave
_MEDIAN_CHI_SQUARE = 0.455
_CLEAR = 3.0  # standard errors


def _less_clear_effects(correlation: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, float]:
    """Return what forward selection leaves of z, and the chi-square of what it took."""
    needed, explained = 2.0 * np.log(z.size) + 6.0, 0.0
    variance, taken = np.ones(z.size), np.empty((0, z.size))
    for _ in range(_MOST_EFFECTS):
        squares = np.where(variance > _LEAST_NEW, z**2 / np.maximum(variance, _LEAST_NEW), 0.0)
        if squares[best := squares.argmax()] < needed:
            break
        std = np.sqrt(variance[best])
        column = (correlation[best] - taken[:, best] @ taken) / std
        z, variance = z - column * z[best] / std, variance - column**2
        taken, explained = np.vstack([taken, column]), explained + squares[best]
    return z, explained


def inflation(correlation: np.ndarray, z: np.ndarray) -> float:
    """Return the factor on the variance, or 1 unless it is clearly more.

    It is measured along the matrix's leading directions, which even few rows estimate well. Many
    small effects would raise it too, so it is held to what the matrix's errors can account for.
    """
    left, explained = _less_clear_effects(correlation, z)
    if explained == 0 or z.size < 2:
        return 1.0
    first = np.clip(np.abs(z).argmax() - _WINDOW // 2, 0, max(z.size - _WINDOW, 0))
    near = slice(first, first + _WINDOW)
    block = correlation[near, near]
    # Most pairs are unrelated, so the median square is about that of the errors, or else above it.
    squares = block[np.triu_indices(len(block), 1)] ** 2
    if not squares.any():
        return 1.0
    most = 1.0 + explained * np.median(squares[squares > 0]) / _MEDIAN_CHI_SQUARE
    spectrum, basis = eigh(block, driver="evd", check_finite=False)
    leading = spectrum >= min(1.0, spectrum[-1])
    measured = np.mean((left[near] @ basis[:, leading]) ** 2 / spectrum[leading])
    factor = float(min(measured, most))
    return factor if factor > 1.0 + _CLEAR * np.sqrt(2.0 / leading.sum()) else 1.0
