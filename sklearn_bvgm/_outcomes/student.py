"""Student's t noise, with a half-Cauchy scale and learned degrees of freedom."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._input.target import Target
from .._input.validation import varies
from .._sampling.core.structures import Trace
from .distributions import Distribution, NormalLaw, StudentLaw
from .interface import Law, Outcome, Parameters, Response
from .likelihoods.student import DF, SIGMA, StudentNoise, row_weights
from .normal import constant_target

_MAD_OF_NORMAL = 0.6744897501960817
_FARTHEST = 1e100  # Any value further out is as much an outlier, and its square could overflow.


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the median of the values, each repeated by its weight."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    middle = np.searchsorted(below, 0.5 * below[-1] * (1.0 + np.array([-1e-12, 1e-12])))
    return float(np.sum(0.5 * values[order[middle]]))


class Student(Outcome):
    """Noise with outliers."""

    name = "student"
    most_interval_draws = 256
    remedies = Outcome.remedies | {
        "tied_target": "Student noise then takes the other rows for outliers, and misses their "
        "effects. For an amount that is often 0, use noise='gamma'. Else fit a classifier to "
        "whether y has that value and a regressor to the other rows, or use noise='normal'.",
        "biased_mean": "For the mean, use noise='normal' with spread=True.",
    }

    def target(self, response: Response, centre: bool) -> Target:
        """Scale y by its median and its median deviation, so that no outlier widens the slab."""
        y, weights, _ = response
        if not varies(y.min(), y.max(), y.dtype, centre):
            return constant_target(y.size, float(y[0]) if centre else 0.0, centre, weights)
        y, repeats = y.astype(np.float64), np.ones(y.size) if weights is None else weights
        offset = _median(y, repeats) if centre else 0.0
        y -= offset
        scale = _median(np.abs(y), repeats) or _median(np.abs(y[y != 0]), repeats[y != 0])
        scale /= _MAD_OF_NORMAL
        with np.errstate(over="ignore"):
            y = np.clip(y / scale, -_FARTHEST, _FARTHEST)
        working = np.clip(y, -3.0, 3.0)
        working -= np.average(working, weights=repeats) if centre else 0.0
        noise = StudentNoise(y, repeats, float(repeats.sum()))
        return Target(working, offset, scale, centre, weights, noise)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        sigma = target.scale * trace.parameters[..., SIGMA]
        df = trace.parameters[..., DF] if target.scale else np.zeros(sigma.shape)
        return {"sigma": sigma, "df": df}

    def attributes(self, posterior: Any) -> dict[str, float]:
        df = float(np.median(posterior.parameters["df"])) or math.inf
        return {"sigma_": float(posterior.parameters["sigma"].mean()), "noise_df_": df}

    def row_attributes(self, laws: Iterator[tuple[slice, Law]], y: np.ndarray) -> dict[str, Any]:
        """Return 1 over each row's posterior mean weight."""
        scores = np.ones(y.size)
        for rows, law in laws:
            if (sigma := law.parameters["sigma"]).any():
                standardised = (y[rows, None] - law.predictors) / sigma
                with np.errstate(over="ignore", divide="ignore"):
                    scores[rows] /= row_weights(standardised, law.parameters["df"]).mean(axis=1)
        return {"outlier_score_": scores}

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        df = np.maximum(parameters["df"], 1.0)  # A constant y has 0, and no noise.
        return predictors[0] + parameters["sigma"] * rng.standard_t(df, predictors[0].shape)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        if not np.any(parameters["sigma"]):
            return NormalLaw(predictor, 0.0)
        return StudentLaw(predictor, parameters["sigma"], parameters["df"])

    def std(self, law: Law) -> np.ndarray:
        """Return half the width of the 68% interval, since the sd itself may be infinite."""
        return np.diff(self.interval(law, 2.0 * ndtr(1.0) - 1.0)).ravel() / 2

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        return np.abs(forecasts - y)  # Squares would leave the choice to the outliers.

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        standardised = np.clip((y - predictor) / parameters["sigma"], -_FARTHEST, _FARTHEST)
        roots = np.sqrt(row_weights(standardised, parameters["df"]))
        return standardised * roots, roots / parameters["sigma"]
