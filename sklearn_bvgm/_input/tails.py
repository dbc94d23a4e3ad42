"""Where a column's usual values end, and how far beyond that a new value can be expected.

Let x1 >= x2 >= ... be its largest values. The distance x1 - x10 measures how long the tail is, and
a new value seldom exceeds x1 by five times that: hardly ever under an exponential tail, and in a
few samples in a hundred under a log-normal one. That multiple is the *margin*. Up to four values
that lie beyond the margin of the others, and half their range away, are strays such as typos.
"""

from typing import NamedTuple

import numpy as np

_TAIL_ROWS, _MARGIN_IN_TAILS = 10, 5.0
_MOST_STRAYS, _STRAY_IN_RANGES = 4, 0.5
N_EXTREMES = _TAIL_ROWS + _MOST_STRAYS  # the values that are read at each end


class UsualRange(NamedTuple):
    """Each field has an entry for the lower end and one for the upper."""

    ends: np.ndarray  # the least and the largest value that are no strays
    margins: np.ndarray

    @property
    def tail_lengths(self) -> np.ndarray:
        """The distances over which the ten outermost values lie."""
        return self.margins / _MARGIN_IN_TAILS

    def widened(self, least_share: float) -> np.ndarray:
        """Return the ends moved out by the margins, and by at least this share of the range."""
        return self.ends + [-1, 1] * np.maximum(self.margins, least_share * np.ptp(self.ends))


def usual_range(lowest: np.ndarray, highest: np.ndarray) -> UsualRange:
    """Take the ``N_EXTREMES`` values at each end of a column, with the most extreme first."""
    low, low_margin = _upper_end(-lowest, -highest[_MOST_STRAYS])
    high, high_margin = _upper_end(highest, lowest[_MOST_STRAYS])
    return UsualRange(np.array([-low, high]), np.array([low_margin, high_margin]))


def _upper_end(highest: np.ndarray, other_end: float) -> tuple[float, float]:
    margins = _MARGIN_IN_TAILS * (highest[: _MOST_STRAYS + 1] - highest[_TAIL_ROWS - 1 :])
    for k in range(_MOST_STRAYS, 0, -1):
        span, step = highest[k] - other_end, highest[k - 1] - highest[k]
        if span > 0 and step > max(margins[k], _STRAY_IN_RANGES * span):
            return highest[k], margins[k]
    return highest[0], margins[0]


def range_of_counted(values: np.ndarray, counts: np.ndarray) -> UsualRange:
    """Return the usual range of rising distinct values, each of which counts so many times."""
    counts, ranks = counts / min(counts.mean(), 1.0), np.arange(N_EXTREMES) + 0.5

    def first(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        places = np.searchsorted(np.cumsum(counts), ranks).clip(max=values.size - 1)
        return values[np.append(0, places[1:])]

    return usual_range(first(values, counts), first(values[::-1], counts[::-1]))
