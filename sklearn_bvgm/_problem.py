"""A validated, scaled problem: what a fit and a path both start from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._findings import Finding
from ._input.features import Features
from ._outcomes.interface import NamedPredictor, Outcome
from ._sampling.core.structures import Prior, Settings
from ._sampling.predictors.joint import Joint
from ._terms.allowed_pairs import AllowedPairs
from ._terms.design import Design


@dataclass
class Problem:
    """The design, the prior and the sampler's settings."""

    outcome: Outcome
    design: Design
    prior: Prior
    settings: Settings
    features: Features
    seeds: np.ndarray  # (n_chains, 4)
    findings: list[Finding] = field(default_factory=list)  # what was wrong with the input
    # A fit to statistics lacks the rest.
    X: Any = None  # as it was read, less the rows of weight 0
    response: Any = None  # the ``Response`` of those rows
    rows: np.ndarray = field(default_factory=lambda: np.arange(0))  # their places in the user's X
    notes: list[Finding] = field(default_factory=list)  # on what was done with the rows
    n_given: int = 0  # the number of rows in the user's X
    pairs: AllowedPairs | None = None
    # Where the outcome has several predictors, each has a problem of its own.
    predictor: NamedPredictor | None = None
    joint: Joint = field(default_factory=Joint)
    scales: Any = 1.0  # after a run: the factor that any spread puts on each row's sigma

    @property
    def free(self) -> np.ndarray:
        """A mask of the features whose inclusion the data decide."""
        return (self.design.term_of_feature >= 0) & (self.features.inclusion < 1)

    @property
    def is_empty(self) -> bool:
        """Whether nothing can enter the model, so that there is nothing to sample."""
        return self.prior.log_odds.size == 0

    @property
    def is_independent(self) -> bool:
        """Whether this is a further predictor that is sampled by itself, as a hurdle is."""
        return self.predictor is not None and self.predictor.is_independent

    def by_feature(self, by_term: np.ndarray, forced: float = 0.0) -> np.ndarray:
        """Spread values over the features: ``forced`` if forced in, 0 if out or constant."""
        values = np.append(by_term, 0.0)[self.design.term_of_feature]
        return np.where(self.features.inclusion == 1, forced, values)
