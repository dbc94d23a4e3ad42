"""What the estimators need to know of an outcome."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._input.design import Design
from .._input.target import Target


class Law(NamedTuple):
    """The posterior predictive law of some rows: an equal mixture over draws, in y's units."""

    centre: np.ndarray  # (n_rows,) the posterior mean of the linear predictor
    deviations: np.ndarray  # (n_rows, n_draws) how far each draw lies from it
    scale: np.ndarray  # (n_draws,) or (n_rows, n_draws) of the noise
    shape: np.ndarray  # (n_draws,) the outcome's own parameter, if it has one

    @property
    def predictors(self) -> np.ndarray:
        """The linear predictor under each draw, of shape (n_rows, n_draws)."""
        return self.centre[:, None] + self.deviations

    def thinned(self, most: int) -> "Law":
        """Return the mixture over an even subset of the draws, around the same centre."""
        kept = slice(None, None, -(-self.shape.size // most))
        deviations = self.deviations[:, kept] - self.deviations[:, kept].mean(axis=1)[:, None]
        return Law(self.centre, deviations, self.scale[..., kept], self.shape[kept])


class Outcome(ABC):
    """The law of y given the linear predictor.

    The sampler's side of it, the noise step included, travels as ``Target.likelihood``.
    """

    name: str
    by_rows: bool  # whether the likelihood needs each row, not only their inner products
    slab_unit: float  # the automatic slab's scale, for a standardised column and the scaled y
    toll = 0.1  # what each included node costs beyond the share, in log odds
    tapered = False  # whether the slab's tail is thinned, because the likelihood may not stop it
    ratio_name: str | None = None  # what the exponential of a coefficient is called
    traces = ("sigma", "model_size", "fit")  # what the convergence diagnostics watch

    @abstractmethod
    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Check and scale y. ``offsets`` are known terms of the linear predictor."""

    def adapt(self, design: Design) -> Design:
        """Return the design in the form that the likelihood needs."""
        return design

    @abstractmethod
    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        """Return the fitted attributes that describe the noise, from its draws."""

    def mean(self, law: Law) -> np.ndarray:
        """Return the mean of a new y in each row."""
        return law.centre

    @abstractmethod
    def std(self, law: Law) -> np.ndarray:
        """Return the sd of a new y in each row."""

    @abstractmethod
    def interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return the ends of central intervals, of shape (n_rows, 2)."""
