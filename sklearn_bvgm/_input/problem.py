"""A validated, scaled problem: what a fit and a path both start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sampling.core.structures import Prior, Settings
from .design import Design
from .features import Features


@dataclass
class Problem:
    """The design, the prior and the sampler's settings."""

    X: Any  # as validated, less the rows of weight 0; None for a fit to statistics
    rows: np.ndarray  # (n_rows,) the position of each of those rows in the user's X
    design: Design
    prior: Prior
    settings: Settings
    features: Features
    seeds: np.ndarray  # (n_chains, 4)
    n_given: int = 0  # the number of rows in the user's X

    @property
    def free(self) -> np.ndarray:
        """A mask of the features whose inclusion the data decide."""
        return (self.design.node_of_feature >= 0) & (self.features.inclusion < 1)

    @property
    def is_empty(self) -> bool:
        """Whether nothing can enter the model, so that there is nothing to sample."""
        return self.prior.log_odds.size == 0

    def by_feature(self, by_node: np.ndarray, forced: float = 0.0) -> np.ndarray:
        """Spread values over the features: ``forced`` if forced in, 0 if out or constant."""
        values = np.append(by_node, 0.0)[self.design.node_of_feature]
        return np.where(self.features.inclusion == 1, forced, values)
