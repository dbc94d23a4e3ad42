"""What the sampler asks of an outcome.

An outcome describes its likelihood in a named tuple, which travels as ``Data.likelihood``, and
gives the compiled hooks below their bodies with ``implements``. A *conjugate* likelihood is
normal with one variance, so that moves can integrate coefficients out. Any other is reached row
by row, through the Newton moves.
"""

from typing import Any, Protocol

import numpy as np

from .jit import kernel
from .structures import State

LEAST_SIGMA = 1e-7  # of the scaled y. Noise-free data stop here, at the rounding of their squares.


class Likelihood(Protocol):
    """The side that Python sees."""

    @property
    def conjugate(self) -> bool:
        """Whether y is the linear predictor plus normal noise of one variance."""

    @property
    def has_sigma(self) -> bool:
        """Whether its first parameter is a noise scale that is learned, and so measures the fit."""

    @property
    def n_parameters(self) -> int:
        """How many it has. One more of its ``State.values`` is free for what it caches."""

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        """Put a random starting point for the noise and the intercept into ``State.values``."""


class RowLikelihood(Likelihood, Protocol):
    """One that is not conjugate. Kernels read its properties, so they are fields."""

    @property
    def intercept(self) -> bool:
        """Whether the chain draws an intercept, under a flat prior."""

    @property
    def quadratic(self) -> bool:
        """Whether the log likelihood is quadratic, with the curvature known exactly."""

    def curvature(self, predictor: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each row's Fisher information times ``working_variance``. It need not be exact."""


def draw_sigma(likelihood: Any, state: State, rss: float, dof: float, stream: np.ndarray) -> None:
    """For a conjugate likelihood: update ``VARIANCE`` and sigma given the residual squares."""
    raise NotImplementedError


def log_likelihood(likelihood: Any, state: State, eta: np.ndarray, slopes: np.ndarray) -> float:
    """Return the weighted log likelihood, and put each row's own derivative into ``slopes``.

    ``eta`` holds the linear predictor. It is left with each row's own log likelihood, less terms
    that do not depend on the predictor.
    """
    raise NotImplementedError


def shift_noise(likelihood: Any, state: State, parameter: int, step: float) -> float:
    """Move the likelihood's parameters along one coordinate, and bring its cache up to date.

    Returns the log prior density in those coordinates.
    """
    raise NotImplementedError


def working_variance(likelihood: Any, state: State, weights: np.ndarray) -> float:
    """Return the factor by which the parameters divide all rows' curvature.

    A quadratic likelihood also writes its rows' exact curvature, times that, into ``weights``.
    """
    raise NotImplementedError


@kernel
def fill_slopes(likelihood: Any, state: State, eta: np.ndarray, slopes: np.ndarray) -> None:
    """Let Python call ``log_likelihood``."""
    log_likelihood(likelihood, state, eta, slopes)
