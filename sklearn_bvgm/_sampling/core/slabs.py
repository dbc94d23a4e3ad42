"""The prior of tau, outside the sampler."""

import numpy as np
from scipy.special import ndtri


def tau_quantiles(prior: str, levels: np.ndarray) -> np.ndarray:
    """Return the quantiles of tau's prior at levels between 0 and 1."""
    if prior == "horseshoe":
        return np.tan(np.pi / 2 * levels) ** 2
    if prior == "cauchy":
        return ndtri((1.0 + levels) / 2) ** 2
    return -0.5 / np.log(levels)
