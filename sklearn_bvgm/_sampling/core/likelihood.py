"""What the sampler asks of a likelihood. It never asks which one it has.

An outcome describes its likelihood in a named tuple, which travels as ``Data.likelihood``. The
tuple has the methods of ``Likelihood``, which Python calls. Its module gives the compiled hooks
below their bodies, with ``implements``.

A likelihood may have any number of parameters, such as a noise scale or cutpoints. They are the
vector ``State.parameters``, in which it may also cache what follows from them.
"""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from .jit import hook, kernel
from .structures import ChainArrays, Data, Model, State

LEAST_SIGMA = 1e-7  # of the scaled y. Noise-free data stop here, at the rounding of their squares.
THE_INTERCEPT = -1  # in ``Traits.watched``


class Form(Enum):
    """How the log likelihood depends on the linear predictor. This decides on the moves."""

    NORMAL = 0  # normal noise of one variance: coefficients are integrated out, and no row is read
    QUADRATIC = 1  # normal noise whose variance differs between rows
    GENERAL = 2  # anything smooth that is a sum over rows


class Traits(NamedTuple):
    """What a likelihood tells burn-in and the diagnostics."""

    form: Form = Form.GENERAL
    watched: tuple[int, ...] = (0,)  # the parameters on which convergence is judged
    # The parameter that is a learned noise scale, if one is. Signals that have not been found then
    # pass for noise, and burn-in compares fits by that scale.
    noise_scale: int | None = None
    search_density: float = 0.25  # the terms that the prior of burn-in's search expects, per row
    # A way out of a poor mode that this likelihood is known for. Only burn-in may take it.
    escape: Callable[[Data, State], None] | None = None
    # A likelihood of the form NORMAL that leaves its variance as it is, for the ``companion`` of a
    # chain. Swaps with one move no parameters, so only a likelihood that has none should name it.
    stand_in: Any = None


class Start(NamedTuple):
    """A random starting point."""

    parameters: list[float]
    intercept: float = 0.0
    variance: float = 0.0  # sigma^2, for the form NORMAL


class Likelihood(Protocol):
    """The side that Python sees."""

    @property
    def traits(self) -> Traits:
        """What burn-in and the diagnostics need to know."""

    def start(self, rng: np.random.Generator) -> Start:
        """Return a starting point for the parameters and the intercept."""

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """For the form GENERAL: return each row's Fisher information times the ``dispersion``.

        It shapes proposals, and need not be exact.
        """


def is_normal(likelihood: Any) -> bool:
    """Tell whether a likelihood has the form NORMAL."""
    return likelihood.traits.form is Form.NORMAL


# ---- The hook of the form NORMAL.


@hook(required=True)
def draw_variance(
    likelihood: Any, state: State, rss: float, dof: float, stream: np.ndarray
) -> None:
    """Update ``VARIANCE`` and the parameters, given the residual sum of squares."""
    raise NotImplementedError


# ---- The hooks of the other forms. Those that are not required have the bodies that stand here.


@hook(required=True)
def log_likelihood(
    likelihood: Any, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    """Return the weighted log likelihood, and put each row's own derivative into ``scores``.

    ``eta`` holds the linear predictor. It is left with each row's own log likelihood, less terms
    that do not depend on the predictor.
    """
    raise NotImplementedError


@hook()
def step_parameters(likelihood: Any, parameters: np.ndarray, coordinate: int, step: float) -> float:
    """Move the parameters along one coordinate, and bring their cache up to date.

    Returns the log prior density in those coordinates. A step of 0 only renews the cache.
    """
    return 0.0


@hook()
def dispersion(likelihood: Any, parameters: np.ndarray, weights: np.ndarray) -> float:
    """Return the factor by which the parameters divide the curvature of all rows.

    The form QUADRATIC also writes each row's exact curvature, times that, into ``weights``.
    """
    return 1.0


@hook()
def update_parameters(likelihood: Any, model: Model, chain: ChainArrays) -> None:
    """Update the parameters at the end of a sweep, as by the moves of ``moves.parameters``."""


@hook()
def update_collapsed_parameters(likelihood: Any, model: Model, chain: ChainArrays) -> None:
    """For the form QUADRATIC: update parameters while the factor holds all included terms."""


@kernel
def fill_scores(
    likelihood: Any, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    """Let Python call ``log_likelihood``."""
    return log_likelihood(likelihood, parameters, eta, scores)
