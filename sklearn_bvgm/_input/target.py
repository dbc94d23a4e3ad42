"""The target as the sampler sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sampling.core.likelihood import is_normal


@dataclass
class Target:
    """The target y, as an outcome has prepared it for the sampler.

    The linear predictor in the user's units is ``offset + scale * (the sampler's predictor)``.
    """

    values: np.ndarray  # (n_rows,) on the sampler's scale; a working response if ``by_rows``
    offset: float
    scale: float  # 0 if y leaves nothing to explain
    centred: bool  # whether the model has an intercept, so that the columns are centred
    weights: np.ndarray | None  # (n_rows,) positive numbers of repeats
    likelihood: Any  # the named tuple through which kernels reach the outcome

    @property
    def by_rows(self) -> bool:
        """Whether the sampler needs each row, not only their inner products."""
        return not is_normal(self.likelihood)

    @property
    def total(self) -> float:
        """The number of observations."""
        return float(self.values.size if self.weights is None else self.weights.sum())

    @property
    def roots(self) -> np.ndarray:
        """The square roots of the weights, by which the sampler's rows are multiplied."""
        return np.ones(self.values.size) if self.weights is None else np.sqrt(self.weights)
