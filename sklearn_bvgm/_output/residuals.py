"""Residuals under each outcome."""

import numpy as np
from scipy.special import expit

# Beyond this, a predictor on the logit or log scale says nothing more, and would overflow.
_LARGEST_PREDICTOR = 30.0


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
