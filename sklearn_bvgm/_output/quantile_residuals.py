"""Residuals under each outcome."""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtri, stdtr

# Beyond this, a predictor on the logit or log scale says nothing more, and would overflow.
_LARGEST_PREDICTOR = 30.0
_LEAST_TAIL = 1e-300
_POISSON = 1e10  # a dispersion that stands for infinity


def working_residuals(
    outcome: str, y: np.ndarray, predictor: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals on the predictor's scale, and their precisions.

    A residual times the root of its precision is Pearson's. For a continuous y the precisions
    leave out the noise's scale, and are 1.
    """
    if outcome not in ("binary", "counts"):
        residuals = y - predictor
        return residuals, np.broadcast_to(1.0, residuals.shape)
    predictor = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    if outcome == "binary":
        variance = expit(predictor) * expit(-predictor)
        return (y - expit(predictor)) / variance, variance
    mean = np.exp(predictor)
    return y / mean - 1.0, mean / (1.0 + mean / dispersion)


def quantile_residuals(
    outcome: str,
    y: np.ndarray,
    predictor: np.ndarray,
    scale: float,
    shape: float,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Return residuals that are standard normal if the model is right (Dunn and Smyth 1996).

    ``uniforms`` spread each class or count over its step of the distribution function.
    """
    if outcome not in ("binary", "counts"):
        z = (y - predictor) / (scale or 1.0)
        if outcome != "student" or scale == 0:
            return z
        return -np.sign(z) * ndtri(np.maximum(stdtr(shape, -np.abs(z)), _LEAST_TAIL))
    predictor = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    if outcome == "binary":
        law = stats.bernoulli(expit(predictor))
    else:
        dispersion = min(shape or _POISSON, _POISSON)
        law, y = stats.nbinom(dispersion, expit(np.log(dispersion) - predictor)), np.rint(y)
    # Each tail from its own side, which keeps the digits of far rows.
    below, above = law.cdf(y - 1) + uniforms * law.pmf(y), law.sf(y) + (1 - uniforms) * law.pmf(y)
    return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), _LEAST_TAIL, 0.5))
