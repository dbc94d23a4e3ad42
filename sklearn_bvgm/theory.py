"""Exact results for an orthogonal design with known noise (the paper's section 5).

With orthogonal columns of unit norm, each feature is a problem of its own::

    a | gamma, beta ~ N(gamma * beta, 1)
    beta | tau      ~ N(0, b**2 / tau)

Here ``a = x @ y / sigma`` is the feature's z-score. `beta` and `b` are also in units of the noise
standard deviation sigma. The regressors measure their `b` in standard deviations of y, so theirs
corresponds to ``b * y.std() / sigma`` here.

The priors on tau are:

- ``"horseshoe"``: sqrt(tau) is half-Cauchy(0, 1).
- ``"cauchy"``: tau is gamma with shape 1/2 and rate 1/2.
- ``"laplace"``: tau is inverse gamma with shape 1 and scale 1/2.

All functions broadcast their first two arguments, and are tested for ``abs(a)`` up to 100 and `b`
from 1e-4 to 1e6.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ._input.validation import check_option
from ._sampling.core.slabs import PRIORS

__all__ = ["beta_density", "kappa_density", "orthogonal_log_odds", "orthogonal_posterior_mean"]

_Floats = NDArray[np.float64]

# The integrands over log(tau) / 2 are analytic within pi / 4 of the real line, so the error of the
# trapezoid rule is about exp(-pi^2 / (2 * step)), which this step takes down to rounding.
_STEP = 0.125
# Values integrated at once, which bounds the memory.
_BATCH = 256


def orthogonal_log_odds(a: ArrayLike, b: ArrayLike, prior: str = "horseshoe") -> _Floats:
    """Log posterior odds that a feature is in the model, at even prior odds (Theorem 2).

    This is the log Bayes factor. For a prior inclusion probability p, add ``logit(p)``.

    Parameters
    ----------
    a : float or array-like
        The feature's z-score.
    b : float or array-like
        The positive scale of the prior, in noise standard deviations.
    prior : {"horseshoe", "cauchy", "laplace"}, default="horseshoe"
        The prior on the coefficient.

    Returns
    -------
    log_odds : float or ndarray
        `scipy.special.expit` turns it into the selection probability.

    Examples
    --------
    >>> from scipy.special import expit
    >>> from sklearn_bvgm.theory import orthogonal_log_odds
    >>> expit(orthogonal_log_odds([0, 2, 4], b=10)).round(3)
    array([0.161, 0.47 , 0.995])
    """
    a, b = _check_arguments("a", a, b, prior)
    if prior == "cauchy":
        log_odds = a**2 / 2 + np.log(np.sqrt(2 * np.pi) * special.voigt_profile(a, 1.0, b))
    elif prior == "laplace":
        log_odds = np.logaddexp(*_laplace_halves(a, b)) + np.log(np.sqrt(np.pi / 8) / b)
    else:
        log_odds, _ = _integrate_over_tau(a, b, prior)
    return log_odds[()]


def orthogonal_posterior_mean(a: ArrayLike, b: ArrayLike, prior: str = "horseshoe") -> _Floats:
    """Posterior mean of a coefficient, given that its feature is in the model (Theorem 3).

    It equals ``(1 - E[kappa]) * a``, and also the derivative of the log odds with respect to `a`.

    Parameters
    ----------
    a : float or array-like
        The feature's z-score.
    b : float or array-like
        The positive scale of the prior, in noise standard deviations.
    prior : {"horseshoe", "cauchy", "laplace"}, default="horseshoe"
        The prior on the coefficient.

    Returns
    -------
    mean : float or ndarray
        In noise standard deviations. Multiply by the selection probability for the
        model-averaged mean.

    Examples
    --------
    The horseshoe leaves a strong signal nearly alone, while the Laplace prior takes 1 / b off it.

    >>> from sklearn_bvgm.theory import orthogonal_posterior_mean
    >>> orthogonal_posterior_mean([1, 20], b=1).round(2)
    array([ 0.38, 19.9 ])
    >>> orthogonal_posterior_mean([1, 20], b=1, prior="laplace").round(2)
    array([ 0.5, 19. ])
    """
    a, b = _check_arguments("a", a, b, prior)
    mean = np.empty(a.shape)
    # A signal that overcomes the Laplace prior makes the integrand too narrow for the fixed step.
    # The closed form serves there, but loses its digits to cancellation for weaker signals.
    use_closed_form = (np.abs(a) > np.maximum(1.0, 0.5 / b)) & (prior == "laplace")
    positive, negative = _laplace_halves(a[use_closed_form], b[use_closed_form])
    mean_sign = np.tanh((positive - negative) / 2)  # P(beta > 0) - P(beta < 0)
    mean[use_closed_form] = a[use_closed_form] - mean_sign / b[use_closed_form]
    _, mean[~use_closed_form] = _integrate_over_tau(a[~use_closed_form], b[~use_closed_form], prior)
    return mean[()]


def beta_density(
    beta: ArrayLike, b: ArrayLike, prior: str = "horseshoe", *, log: bool = False
) -> _Floats:
    """Prior density of a coefficient, with tau integrated out (Table 1).

    Parameters
    ----------
    beta : float or array-like
        The coefficient.
    b : float or array-like
        The positive scale of the prior, in the units of `beta`.
    prior : {"horseshoe", "cauchy", "laplace"}, default="horseshoe"
        The prior on the coefficient.
    log : bool, default=False
        Return the logarithm, which does not underflow in the tails.

    Returns
    -------
    density : float or ndarray
        It integrates to 1. The horseshoe's is infinite at 0.

    Examples
    --------
    >>> from sklearn_bvgm.theory import beta_density
    >>> beta_density([0, 1, 10], b=1).round(4)
    array([   inf, 0.1172, 0.0025])
    """
    beta, b = _check_arguments("beta", beta, b, prior)
    size = np.abs(beta) / b
    if prior == "cauchy":
        log_density = -np.log(np.pi) - 2 * np.log(np.hypot(1.0, size))
    elif prior == "laplace":
        log_density = -np.log(2.0) - size
    else:
        log_density = _log_horseshoe(size)
    log_density = log_density - np.log(b)
    return (log_density if log else np.exp(log_density))[()]


def kappa_density(
    kappa: ArrayLike, b: ArrayLike, prior: str = "horseshoe", *, log: bool = False
) -> _Floats:
    """Prior density of the shrinkage coefficient ``kappa = tau / (tau + b**2)`` (Table 1).

    Given kappa, the posterior mean of the coefficient is ``(1 - kappa) * a``: 0 leaves the signal
    alone and 1 removes it.

    Parameters
    ----------
    kappa : float or array-like
        The shrinkage coefficient.
    b : float or array-like
        The positive scale of the prior, in noise standard deviations.
    prior : {"horseshoe", "cauchy", "laplace"}, default="horseshoe"
        The prior on the coefficient.
    log : bool, default=False
        Return the logarithm, which does not underflow.

    Returns
    -------
    density : float or ndarray
        It integrates to 1 over [0, 1] and is 0 outside. At 0 and 1 it takes its limit, which may
        be infinite.

    Examples
    --------
    The shape that gives the horseshoe its name:

    >>> from sklearn_bvgm.theory import kappa_density
    >>> kappa_density([0.01, 0.5, 0.99], b=1).round(2)
    array([3.2 , 0.64, 3.2 ])
    """
    kappa, b = _check_arguments("kappa", kappa, b, prior)
    rest = 1 - kappa
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if prior == "cauchy":
            log_density = np.log(b) - 0.5 * np.log(2 * np.pi * kappa) - 1.5 * np.log(rest)
            log_density = np.where(rest == 0, -np.inf, log_density - b**2 * kappa / (2 * rest))
        elif prior == "laplace":
            log_density = -np.log(2 * b**2) - 2 * np.log(kappa)
            log_density = np.where(kappa == 0, -np.inf, log_density - rest / (2 * b**2 * kappa))
        else:
            log_density = np.log(b / np.pi / (rest + b**2 * kappa)) - 0.5 * np.log(kappa * rest)
    log_density = np.where((kappa < 0) | (kappa > 1), -np.inf, log_density)
    return (log_density if log else np.exp(log_density))[()]


def _integrate_over_tau(a: _Floats, b: _Floats, prior: str) -> tuple[_Floats, _Floats]:
    """Return the log odds and the posterior mean, by the trapezoid rule in s = -log(tau) / 2.

    The odds are the prior mean of sqrt(kappa) exp(a^2 (1 - kappa) / 2), by Theorem 2. The
    posterior mean is that of (1 - kappa) a. Given tau, the coefficient has the prior variance
    b^2 / tau = (b exp(s))^2, and kappa = 1 / (1 + that variance).
    """
    log_odds = np.empty(a.shape)
    mean = np.empty(a.shape)
    for start in range(0, a.size, _BATCH):
        batch = slice(start, start + _BATCH)
        z = a.flat[batch][:, None]
        log_b = np.log(b.flat[batch])[:, None]
        # The mass lies between the prior's scale, s = 0, and the data's, b exp(s) = max(|a|, 1).
        # Outside, the integrand falls at least as fast as exp(s) below and exp(-2 s) above.
        low = np.minimum(0.0, -log_b) - 36
        high = np.maximum(0.0, np.log(np.maximum(np.abs(z), 1.0)) - log_b) + 18
        s = low + _STEP * np.arange(np.max(high - low) / _STEP)
        log_variance = 2 * (log_b + s)
        log_kappa = special.log_expit(-log_variance)
        log_weight = _log_prior(s, prior) + (log_kappa - z**2 * np.exp(log_kappa)) / 2
        log_odds.flat[batch] = z[:, 0] ** 2 / 2 + special.logsumexp(log_weight, axis=1, b=_STEP)
        weight = special.softmax(log_weight, axis=1)
        mean.flat[batch] = (z * weight * special.expit(log_variance)).sum(axis=1)
    return log_odds, mean


def _log_prior(s: _Floats, prior: str) -> _Floats:
    """Return the log prior density of s = -log(tau) / 2."""
    with np.errstate(over="ignore"):
        if prior == "cauchy":
            return 0.5 * np.log(2 / np.pi) - s - np.exp(-2 * s) / 2
        if prior == "laplace":
            return 2 * s - np.exp(2 * s) / 2
    return np.log(2 / np.pi) - np.logaddexp(s, -s)


def _laplace_halves(a: _Floats, b: _Floats) -> tuple[_Floats, _Floats]:
    """Return the logs of the parts of the Laplace prior's odds from beta > 0 and from beta < 0.

    The parts are erfcx((1 / b - a) / sqrt(2)) and erfcx((1 / b + a) / sqrt(2)), without the factor
    sqrt(pi / 8) / b that both have (section 5.3).
    """
    return _log_erfcx((1 / b - a) / np.sqrt(2)), _log_erfcx((1 / b + a) / np.sqrt(2))


def _log_erfcx(z: _Floats) -> _Floats:
    """Return log(exp(z^2) erfc(z)), even below z = -26, where scipy's erfcx overflows."""
    # One of these is 0, and erfc(0) = erfcx(0) = 1, so each sign of z gets its own stable form.
    below, above = np.minimum(z, 0.0), np.maximum(z, 0.0)
    return below**2 + np.log(special.erfc(below) * special.erfcx(above))


def _log_horseshoe(size: _Floats) -> _Floats:
    """Return the log horseshoe density at b = 1: exp(z) E1(z) / sqrt(2 pi^3), z = size^2 / 2."""
    # exp(z) E1(z) is Tricomi's U(1, 1, z). Its limits serve where z may underflow or overflow.
    with np.errstate(divide="ignore", invalid="ignore"):
        log_z = 2 * np.log(size) - np.log(2.0)
        between = np.log(special.hyperu(1, 1, np.exp(np.clip(log_z, -40, 40))))
        near_zero = np.log(-np.euler_gamma - log_z)
    log_value = np.select([log_z < -40, log_z > 40], [near_zero, -log_z], between)
    return log_value - 0.5 * np.log(2 * np.pi**3)


def _check_arguments(
    name: str, value: ArrayLike, b: ArrayLike, prior: str
) -> tuple[_Floats, _Floats]:
    """Validate the arguments, and broadcast `value` and `b` to one shape."""
    check_option("prior", prior, PRIORS)
    try:
        values, scales = np.broadcast_arrays(np.asarray(value, float), np.asarray(b, float))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} and b must be numbers, or arrays of them that broadcast together: {error}"
        ) from error
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite.")
    if not (np.isfinite(scales) & (scales > 0)).all():
        raise ValueError("b must be positive and finite.")
    return values, scales
