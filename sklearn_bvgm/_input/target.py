"""The target as the sampler sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Target:
    """What an outcome makes of y. The linear predictor is ``offset + scale * (the sampler's)``."""

    values: np.ndarray  # (n_rows,) on the sampler's scale; a working response if ``by_rows``
    offset: float
    scale: float  # 0 if y leaves nothing to explain
    centred: bool
    weights: np.ndarray | None  # (n_rows,) positive numbers of repeats
    likelihood: Any  # the named tuple through which kernels reach the outcome

    @property
    def by_rows(self) -> bool:
        """Whether the sampler needs each row, not only their inner products."""
        return not self.likelihood.conjugate

    @property
    def total(self) -> float:
        """The number of observations."""
        return float(self.values.size if self.weights is None else self.weights.sum())

    @property
    def roots(self) -> np.ndarray:
        """The square roots of the weights, by which the sampler's rows are multiplied."""
        return np.ones(self.values.size) if self.weights is None else np.sqrt(self.weights)
