"""Each z-score against its expected value given the others, under z ~ Normal(0, K)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .shrinkage import ROUNDING, Shrunk, reconcile

_FALSE_ALARM = 0.001  # for all features together, if K were exact
_LEAST_Z = 2.0  # The sign of a smaller z does not matter.
_MOST_ROUNDS, _MOST_PER_ROUND = 4, 100


class Screening(NamedTuple):
    """What the comparison shows, and the matrix of the features that pass it."""

    expected: np.ndarray  # (n_features,)
    std: np.ndarray  # (n_features,)
    suspects: np.ndarray  # positions, in the order in which they were found
    flipped: np.ndarray  # (n_features,) suspects that would agree if their sign were changed
    shrunk: Shrunk
    same_rows: bool  # whether z and the matrix were said to share their rows, and can


def screen(
    correlation: np.ndarray, z: np.ndarray, n_samples: float, source: str, removable: np.ndarray
) -> Screening:
    """Find the suspects among the ``removable`` features. ``source`` is that of the statistics.

    Wrong z-scores inflate s, which hides others, so s is estimated anew once some are out.
    """
    expected, std, kept = np.zeros(z.size), np.ones(z.size), np.arange(z.size)
    suspects: list[int] = []
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        rest = correlation[np.ix_(kept, kept)] if suspects else correlation
        shrunk, same_rows = reconcile(rest, z[kept], n_samples, source != "reference")
        solved, precisions = shrunk.solve(z[kept]), shrunk.precisions()
        expected[kept], std[kept] = z[kept] - solved / precisions, precisions**-0.5
        # If rows that are said to be the same agree to the last digits, any oddity is real.
        if source == "rows" or not rounds_left or (same_rows and shrunk.shrinkage == ROUNDING[0]):
            break
        strict = shrunk.without(solved**2 / precisions > _needed(kept.size) ** 2, z[kept])
        if not (found := list(_suspects(strict, z[kept], removable[kept]))):
            break
        for k, mean, sd in found:
            suspects.append(kept[k])
            expected[kept[k]], std[kept[k]] = mean, sd
        kept = np.delete(kept, [k for k, _, _ in found])
    positions = np.array(suspects, dtype=np.intp)
    flipped = _are_opposed(z, expected) & np.isin(np.arange(z.size), positions)
    return Screening(expected, std, positions, flipped, shrunk, same_rows)


def _needed(n_features: int) -> float:
    """Return the deviation, in sds, that is beyond chance."""
    return float(-ndtri(0.5 * _FALSE_ALARM / n_features))


def _are_opposed(z: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.abs(z + expected) < 0.5 * np.abs(z - expected)


def _suspects(
    shrunk: Shrunk, z: np.ndarray, removable: np.ndarray
) -> Iterator[tuple[int, float, float]]:
    """Yield suspects with their expected values and sds, each given the features still in.

    They go out one at a time, since one wrong z makes its neighbours look wrong too. A real effect
    also departs from what the others predict, by as much as they fail to stand in for it. So a z
    is suspect only if its negative would fit, or if the effect that could explain it is far larger
    than any z.
    """
    needed, largest = _needed(z.size), 2.0 * np.abs(z).max()
    solved, precisions = shrunk.solve(z), shrunk.precisions()
    removable, removed = removable.copy(), np.empty((0, z.size))
    for _ in range(min(_MOST_PER_ROUND, z.size - 1)):
        expected, std = z - solved / precisions, precisions**-0.5
        beyond = np.abs(z - expected) / std - needed
        fits_flipped = _are_opposed(z, expected) & (np.abs(z + expected) < needed * std)
        unreal = (fits_flipped & (np.abs(z) > _LEAST_Z)) | (beyond / std > largest)
        if not (odd := removable & (beyond > 0) & unreal).any():
            return
        worst = int(np.where(odd, beyond, 0.0).argmax())
        yield worst, expected[worst], std[worst]
        # Leaving a feature out changes the inverse of K by one outer product.
        column = shrunk.solve(np.arange(z.size) == worst) - removed[:, worst] @ removed
        removed, removable[worst] = np.vstack([removed, column * std[worst]]), False
        solved = solved - column * solved[worst] / precisions[worst]
        precisions = np.maximum(precisions - removed[-1] ** 2, 1.0)
