"""Quantiles that several outcomes need: of mixtures of a symmetric law, and of discrete laws."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from .interface import Law

LEAST_TAIL = 1e-300
# Beyond this, a predictor on the logit or log scale says nothing more, and would overflow.
LARGEST_PREDICTOR = 30.0


def central_interval(law: Law, unit_law: Any, coverage: float) -> np.ndarray:
    """Return the ends, of shape (n_rows, 2). ``unit_law`` has ``pdf``, ``cdf`` and ``ppf``."""
    offsets = np.zeros((law.centre.size, 2))
    if (unit := law.parameters["sigma"].mean()) > 0:
        scales = np.broadcast_to(law.parameters["sigma"] / unit, law.deviations.shape)
        for end, sign in enumerate((1.0, -1.0)):
            quantile = _quantile(law.deviations * (sign / unit), scales, unit_law, coverage)
            offsets[:, end] = sign * unit * quantile
    return law.centre[:, None] + offsets


def _quantile(centres: np.ndarray, scales: np.ndarray, law: Any, coverage: float) -> np.ndarray:
    """Return the lower end for each row, by safeguarded Newton steps."""
    level = (1.0 - coverage) / 2
    each = centres + (standard := law.ppf(level)) * scales
    low, high = each.min(axis=1), each.max(axis=1)
    spread = np.sqrt(np.mean(centres**2 + scales**2, axis=1))
    quantile = np.clip(np.median(standard) * spread, low, high)
    rows = np.arange(len(centres))
    for _ in range(100):
        z = (quantile[rows, None] - centres[rows]) / scales[rows]
        excess = law.cdf(z).mean(axis=1) - level
        density = np.mean(law.pdf(z) / scales[rows], axis=1)
        low[rows] = np.where(excess < 0, quantile[rows], low[rows])
        high[rows] = np.where(excess < 0, high[rows], quantile[rows])
        newton = quantile[rows] - excess / np.maximum(density, 1e-200)
        inside = (newton >= low[rows]) & (newton <= high[rows])
        quantile[rows] = np.where(inside, newton, 0.5 * (low[rows] + high[rows]))
        # A Newton step squares the relative error, so this leaves about a millionth.
        rows = rows[~inside | (np.abs(excess) > 1e-3 * level)]
        if rows.size == 0:
            break
    return quantile


def normal_scores(law: Any, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Return the normal quantile of a random place within y's step of a scipy discrete law."""
    # Each tail from its own side, which keeps the digits of far rows.
    below, above = law.cdf(y - 1) + uniforms * law.pmf(y), law.sf(y) + (1 - uniforms) * law.pmf(y)
    return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), LEAST_TAIL, 0.5))
