"""The posterior as an Ising model (paper, section 3), and its mixing times (section 8.3)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._diagnostics import autocovariance
from ._estimators.base import BaseBVGM
from ._estimators.single_draw import fits_of_draw
from ._input.validation import check_count

__all__ = ["CorrelationTimes", "IsingView", "autocorrelation", "correlation_times", "ising_view"]


class IsingView(NamedTuple):
    """The likelihood of the indicators at one draw of the coefficients and the noise.

    Up to a constant, its log is ``sum_{i<j} J[i, j] * (gamma[i] == gamma[j]) + h_star @ gamma``.

    Attributes
    ----------
    J : ndarray of shape (n_features, n_features)
        The interactions ``-R'R / (2 sigma^2)``, where column j of R is feature j's centred fit.
    h_star : ndarray of shape (n_features,)
        The external field ``R'(y - R 1 / 2) / sigma^2``.
    gamma : ndarray of bool, shape (n_features,)
        The indicators of the draw.
    """

    J: np.ndarray
    h_star: np.ndarray
    gamma: np.ndarray


class CorrelationTimes(NamedTuple):
    """Two measures of how many sweeps it takes for the draws of a trace to become uncorrelated.

    Attributes
    ----------
    summed : float
        The sum of the absolute autocorrelations, from lag 0 on.
    exponential : float
        The tau in ``|C(t)| = exp(-t / tau)``, fitted to the lags that stand above the noise.
    """

    summed: float
    exponential: float


def ising_view(
    estimator: BaseBVGM,
    X: ArrayLike,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    draw: int = -1,
    random_state: Any = None,
) -> IsingView:
    """Return J and h* (paper, e11 and e12) for one stored draw of a fitted regressor.

    The prior's terms are not included: a graph adds its W to J, and ``prior_inclusion`` adds its
    log odds to h*.

    Parameters
    ----------
    estimator : BVGMRegressor or BayesianSparseAdditiveRegressor
        A fitted model, with normal noise and no background.
    X, y : array-like
        The data that it was fitted to.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that it was fitted with.
    draw : int, default=-1
        The position among the stored draws, which run chain after chain.
    random_state : int or Generator, optional
        For the coefficients of the excluded features. Their posterior is their prior, so they
        are not stored but drawn here.

    Returns
    -------
    view : IsingView
        J, h* and the draw's indicators. Features that cannot enter have zeros.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.ising import ising_view
    >>> X, y = load_diabetes(return_X_y=True)
    >>> ising_view(BVGMRegressor(random_state=0).fit(X, y), X, y, random_state=0).J.shape
    (10, 10)
    """
    fits, target, gamma = fits_of_draw(estimator, X, y, sample_weight, draw, random_state)
    interactions = -0.5 * fits @ fits.T
    field = fits @ (target - fits.sum(axis=0) / 2)
    return IsingView(interactions, field, gamma)


def autocorrelation(trace: ArrayLike, max_lag: int = 100) -> np.ndarray:
    """Return the autocorrelation C(t) of a trace, such as ``magnetization_`` (paper, e50).

    Parameters
    ----------
    trace : array-like of shape (n_draws,) or (n_chains, n_draws)
        Each chain is centred on its own mean.
    max_lag : int, default=100
        The last lag. It is lowered to ``n_draws - 1`` if need be.

    Returns
    -------
    correlation : ndarray of shape (max_lag + 1,)
        From lag 0 on. A trace that never moves has 1 at every lag.

    Examples
    --------
    >>> from sklearn_bvgm.ising import autocorrelation
    >>> autocorrelation([0, 1, 0, 1], max_lag=1).round(2).tolist()
    [1.0, -0.75]
    """
    values = np.atleast_2d(np.asarray(trace, dtype=np.float64))
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError("trace must be finite, of shape (n_draws,) or (n_chains, n_draws).")
    max_lag = check_count("max_lag", max_lag, 1)
    covariance = autocovariance(values).mean(axis=0)[: max_lag + 1]
    if not np.ptp(values, axis=1).any():
        return np.ones_like(covariance)
    return covariance / covariance[0]


def correlation_times(trace: ArrayLike, max_lag: int = 100) -> CorrelationTimes:
    """Return the paper's two measures of mixing, in sweeps.

    Parameters
    ----------
    trace : array-like of shape (n_draws,) or (n_chains, n_draws)
        Usually ``magnetization_``.
    max_lag : int, default=100
        The last lag. Noise alone adds about ``0.8 * max_lag / sqrt(trace.size)`` to the sum.

    Returns
    -------
    times : CorrelationTimes
        The exponential time is 0 if lag 1 is already noise, and infinite for a frozen trace.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sklearn_bvgm.ising import correlation_times
    >>> noise = np.random.default_rng(0).standard_normal(200_000)
    >>> round(correlation_times(lfilter([1], [1, -np.exp(-1 / 5)], noise)).exponential)
    5
    """
    size = np.abs(autocorrelation(trace, max_lag))
    # The noise level is three standard errors of an autocorrelation, held within 0.05 and 0.5.
    noise_level = min(0.5, max(0.05, 3 / np.sqrt(np.size(trace))))
    is_above_noise = np.append(size > noise_level, False)
    first_noisy_lag = np.argmin(is_above_noise)
    lags = np.arange(1, first_noisy_lag)
    if lags.size == 0:
        return CorrelationTimes(float(size.sum()), 0.0)
    # Fit log |C(t)| = -decay * t by least squares with the weights C(t)^2, since the error of
    # log C(t) is proportional to 1 / C(t). Here ``weights`` includes the regressor t.
    weights = lags * size[lags] ** 2
    decay = -(weights @ np.log(size[lags])) / (weights @ lags)
    return CorrelationTimes(float(size.sum()), float(1 / decay) if decay > 0 else np.inf)
