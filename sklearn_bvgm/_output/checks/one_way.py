"""The analysis of variance by groups of rows, which the checks of subjects and codes share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc


class FTest(NamedTuple):
    """A sum of squares that some regressors explain, and the one that they leave."""

    explained: float
    dof: float
    left: float
    left_dof: float

    @property
    def ratio(self) -> float:
        """The F statistic, or 0 if there is none."""
        if min(self.dof, self.left_dof) < 1 or self.left <= 0:
            return 0.0
        return self.explained / self.dof / (self.left / self.left_dof)

    @property
    def p_value(self) -> float:
        """The probability of a larger F under independent, even noise."""
        return float(fdtrc(self.dof, self.left_dof, self.ratio)) if self.ratio else 1.0


@dataclass
class Groups:
    """Groups of weighted rows."""

    codes: np.ndarray  # (n_rows,) from 0, with no number left out
    weights: np.ndarray  # (n_rows,)

    @classmethod
    def of(cls, labels: np.ndarray, weights: np.ndarray) -> "Groups":
        """Group the rows that have the same label."""
        return cls(np.unique(labels, return_inverse=True)[1], weights)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weight of each group."""
        return np.bincount(self.codes, self.weights) + 1e-300

    @property
    def count(self) -> int:
        """The number of groups."""
        return self.totals.size

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of some values in each group."""
        return np.bincount(self.codes, self.weights * values)

    def within(self, values: np.ndarray) -> np.ndarray:
        """Return the values less the means of their groups."""
        return values - (self.sums(values) / self.totals)[self.codes]

    def share_within(self, values: np.ndarray) -> float:
        """Return the share of the values' variance that lies within the groups."""
        deviations = values - np.average(values, weights=self.weights)
        return float(
            self.weights @ self.within(values) ** 2 / (self.weights @ deviations**2 + 1e-300)
        )

    def test(self, values: np.ndarray, n_fitted: int = 1) -> FTest:
        """Test for different means, if so many differences between them have been taken out."""
        deviations = values - np.average(values, weights=self.weights)
        left = self.weights @ self.within(values) ** 2
        explained = self.weights @ deviations**2 - left
        return FTest(explained, self.count - n_fitted, left, self.codes.size - self.count)

    def agreement(self, scores: np.ndarray) -> float:
        """Return a z statistic for the rows of a group having scores of the same sign.

        With sums over all pairs of different rows of one group, it is
        ``sum(s_i s_j) / sqrt(sum(s_i^2 s_j^2))``. Unlike F, it is standard normal under independent
        noise of any variances.
        """

        def sum_over_pairs(values: np.ndarray) -> float:
            return 0.5 * (np.sum(np.bincount(self.codes, values) ** 2) - values @ values)

        scores = scores / (np.abs(scores).max() + 1e-300)
        return sum_over_pairs(scores) / np.sqrt(max(sum_over_pairs(scores**2), 1e-300))
