"""The slabs: the priors of the coefficients of an included term.

Each is a scale mixture of normal laws, ``beta ~ Normal(0, b^2 / tau)``. So it is given here as a
law of ``x = -log(tau) / 2``, which is a component's log scale less ``log b``.

    horseshoe   exp(x) is half-Cauchy
    cauchy      tau is chi-square with one degree of freedom
    laplace     1 / tau is exponential with a mean of 2
"""

import math

import numpy as np
from scipy.special import ndtri

from .jit import helper
from .structures import Prior, State
from .variates import normal, uniform

PRIORS = ("horseshoe", "cauchy", "laplace")  # ``Prior.family`` is an index into these
HORSESHOE, CAUCHY, LAPLACE = range(3)
# One more family is for a treatment, which is not to be shrunk: a normal law of the coefficients,
# so wide as to be flat. Its log scale stays close to ``Prior.log_flat``, whatever b is.
FLAT, _FLAT_SD = len(PRIORS), 0.15
CAP_RATIO = 3.0  # A slab's taper begins at this multiple of the outcome's widest automatic b.


@helper
def slab_log_density(family: int, x: float) -> float:
    """Return the log density of x."""
    if family == HORSESHOE:
        return math.log(2 / math.pi / (1.0 + math.exp(-2.0 * abs(x)))) - abs(x)
    if family == CAUCHY:
        return 0.5 * math.log(2 / math.pi) - x - 0.5 * math.exp(-2.0 * x)
    return 2.0 * x - 0.5 * math.exp(2.0 * x)


@helper
def draw_from_slab(family: int, stream: np.ndarray) -> float:
    """Draw x from its prior."""
    if family == HORSESHOE:
        return math.log(math.tan(0.5 * math.pi * uniform(stream)))
    if family == CAUCHY:
        return -math.log(abs(normal(stream)))
    return 0.5 * math.log(-2.0 * math.log(uniform(stream)))


def tau_quantiles(prior: str, levels: np.ndarray) -> np.ndarray:
    """Return the quantiles of tau's prior at levels between 0 and 1."""
    if prior == "horseshoe":
        return np.tan(np.pi / 2 * levels) ** 2
    if prior == "cauchy":
        return ndtri((1.0 + levels) / 2) ** 2
    return -0.5 / np.log(levels)


@helper
def log_taper(prior: Prior, family: int, log_scale: float) -> float:
    """Return the log of the factor that thins the slab's tail beyond ``prior.log_cap``.

    Where classes separate, or a level has only zero counts, the likelihood never stops a
    coefficient from growing, and under a Cauchy tail it has no posterior mean. The taper leaves
    the tail of a t law with 4 degrees of freedom, through which data can still force a large one.
    """
    if prior.log_cap == math.inf:
        return 0.0
    beyond = math.exp(2.0 * (log_scale - prior.log_cap))
    return -1.5 * math.log1p(beyond) - prior.log_taper_mass[family]


@helper
def log_scale_density(prior: Prior, state: State, term: int, log_scale: float) -> float:
    """Return the log prior density of a log scale of this term."""
    if prior.families[term] == FLAT:
        return -0.5 * ((log_scale - prior.log_flat) / _FLAT_SD) ** 2
    family = prior.families[term]
    log_scale -= state.slab[prior.kind[term]]  # A learned slab moves its taper with it.
    return slab_log_density(family, log_scale - prior.log_b) + log_taper(prior, family, log_scale)


def _log_densities(family: int, x: np.ndarray) -> np.ndarray:
    """Return ``slab_log_density`` on an array, without compiling anything."""
    if family == HORSESHOE:
        return math.log(2 / math.pi) - np.logaddexp(x, -x)
    if family == CAUCHY:
        return 0.5 * math.log(2 / math.pi) - x - 0.5 * np.exp(-2.0 * x)
    return 2.0 * x - 0.5 * np.exp(2.0 * x)


def slab_log_densities(prior: Prior, log_scales: np.ndarray) -> np.ndarray:
    """Return ``log_scale_density`` on an array, for a slab that is not shifted."""
    taper = -1.5 * np.logaddexp(0.0, 2.0 * (log_scales - prior.log_cap))
    taper -= prior.log_taper_mass[prior.family]
    return _log_densities(prior.family, log_scales - prior.log_b) + taper


def log_taper_mass(family: int, log_ratio: float) -> float:
    """Return the log of the share of a slab that the taper leaves, given ``log(b / cap)``."""
    x = np.arange(-30.0, 30.0, 0.125)  # The trapezoid rule is exact to rounding for this integrand.
    mass = 0.125 * np.exp(_log_densities(family, x))
    return math.log(mass @ (1.0 + np.exp(2.0 * (x + log_ratio))) ** -1.5)
