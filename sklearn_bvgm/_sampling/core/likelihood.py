"""What the sampler asks of an outcome.

An outcome describes its likelihood in a named tuple, which travels as ``Data.likelihood``, and
gives the compiled hooks below their bodies with ``implements``. A *conjugate* likelihood is
normal with one variance, so that moves can integrate coefficients out. Any other is reached row
by row, through the Newton moves.
"""

from typing import Any, Protocol

import numpy as np

from .structures import State

LEAST_SIGMA = 1e-7  # of the scaled y. Noise-free data stop here, at the rounding of their squares.


class Likelihood(Protocol):
    """The side that Python sees."""

    @property
    def conjugate(self) -> bool:
        """Whether y is the linear predictor plus normal noise of one variance."""

    @property
    def has_sigma(self) -> bool:
        """Whether ``SCALE`` is a noise scale that is learned, and so measures the fit."""

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        """Put a random starting point for the noise and the intercept into ``State.values``."""


class RowLikelihood(Likelihood, Protocol):
    """One that is not conjugate. Kernels read the three properties, so they are fields."""

    @property
    def n_parameters(self) -> int:
        """The number of coordinates of ``shift_noise``."""

    @property
    def intercept(self) -> bool:
        """Whether the chain draws an intercept, under a flat prior."""

    @property
    def quadratic(self) -> bool:
        """Whether the log likelihood is quadratic, with the curvature known exactly."""

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each row's Fisher information times ``working_variance``. It need not be exact."""


def draw_sigma(likelihood: Any, state: State, rss: float, dof: float, stream: np.ndarray) -> None:
    """For a conjugate likelihood: update ``VARIANCE`` and ``SCALE`` given the residual squares."""
    raise NotImplementedError


def row_terms(likelihood: Any, state: State, terms: np.ndarray, slopes: np.ndarray) -> float:
    """Return the weighted log likelihood, and put each row's own derivative into ``slopes``.

    ``terms`` holds the linear predictor, and may be overwritten.
    """
    raise NotImplementedError


def shift_noise(likelihood: Any, state: State, parameter: int, step: float) -> float:
    """Move ``SCALE`` and ``SHAPE`` along one coordinate, and set ``NORMALISER``.

    Returns the log prior density in those coordinates.
    """
    raise NotImplementedError


def working_variance(likelihood: Any, state: State, weights: np.ndarray) -> float:
    """Return the factor by which ``SCALE`` and ``SHAPE`` divide all rows' curvature.

    A quadratic likelihood also writes its rows' exact curvature, times that, into ``weights``.
    """
    raise NotImplementedError
