"""Survival curves, ``S(t) = exp(-H(t) exp(risk score))``, from the joint draws of a model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._outcomes.survival import relative_risk
from .._outcomes.time_scale import hazard_up_to
from .draws import Draws


class SurvivalCurve:
    """One row's curve, as a function of time. It has the shape that scikit-survival's scorers call.

    Attributes
    ----------
    x, y : ndarray of shape (n_times,)
        The times at which it steps down, and its values from each on. It starts at 1.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x = x
        self.y = y

    def __call__(self, times: Any) -> Any:
        return np.append(1.0, self.y)[np.searchsorted(self.x, times, "right")]


def _by_position(draws: Draws, X: Any, positions: np.ndarray) -> Iterator[tuple[slice, int, Any]]:
    """Yield some rows, the number of a position, and the draws of their survival up to there."""
    hazards = hazard_up_to(positions, draws.parameters["cumulative_hazard"])
    for rows, chunk in draws.chunks(X):
        risks = relative_risk(draws.predictors(chunk)[0])
        for k, hazard in enumerate(hazards):
            yield rows, k, np.exp(-hazard * risks)


def mean_curves(draws: Draws, X: Any, positions: np.ndarray) -> np.ndarray:
    """Return each row's posterior mean curve, of shape (n_rows, n_positions)."""
    curves = np.empty((X.shape[0], positions.size))
    for rows, k, survival in _by_position(draws, X, positions):
        curves[rows, k] = survival.mean(axis=1)
    return curves


def curve_bands(draws: Draws, X: Any, positions: np.ndarray, coverage: float) -> np.ndarray:
    """Return each row's pointwise central band, of shape (n_rows, n_positions, 2)."""
    bands, tails = (
        np.empty((X.shape[0], positions.size, 2)),
        [0.5 - coverage / 2, 0.5 + coverage / 2],
    )
    for rows, k, survival in _by_position(draws, X, positions):
        bands[rows, k] = np.quantile(survival, tails, axis=1).T
    return bands


def average_curve(draws: Draws, X: Any, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return draws of the weighted mean of some rows' curves, of shape (n_positions, n_draws)."""
    sums = np.zeros((positions.size, draws.n_draws))
    for rows, k, survival in _by_position(draws, X, positions):
        sums[k] += weights[rows] @ survival
    return sums / weights.sum()
