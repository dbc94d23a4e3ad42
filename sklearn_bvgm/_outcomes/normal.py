"""Normal noise, whose sd has a half-Cauchy prior on the scale of y."""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._input.target import Target
from .._input.validation import varies
from .interface import Law, Outcome, Parameters, Response
from .likelihoods.normal import SIGMA, NormalNoise, NormalRows
from .mixtures import central_interval

# scipy.stats.norm checks its arguments at several times the cost of the functions themselves.
_STANDARD = SimpleNamespace(
    cdf=ndtr, ppf=ndtri, pdf=lambda z: np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
)


def constant_target(
    n_rows: int, predictor: float, centre: bool, weights: np.ndarray | None
) -> Target:
    """Return the target of a y that leaves nothing to explain. The chains draw a dummy sigma."""
    return Target(np.resize([1.0, -1.0], n_rows), predictor, 0.0, centre, weights, NormalNoise())


class Normal(Outcome):
    """The paper's outcome. Its coefficients can be integrated out."""

    name = "normal"
    by_rows = False
    conjugate = True
    remedies = Outcome.remedies | {
        "outliers": "Check for errors there, or use noise='student'.",
        "uneven_noise": f"{Outcome.remedies['uneven_noise']} Or use noise='student'.",
        "influence": f"{Outcome.remedies['influence']} Or use noise='student'.",
        "diffuse_signal": "Use background=True.",
    }

    def for_many_levels(self) -> Outcome:
        return NormalByRows()

    def target(self, response: Response, centre: bool) -> Target:
        """Centre y if asked, and divide it by its root mean square."""
        y, weights, _ = response
        if not varies(y.min(), y.max(), y.dtype, centre):
            return constant_target(y.size, float(y[0]) if centre else 0.0, centre, weights)
        y = y.astype(np.float64)
        offset = float(np.average(y, weights=weights)) if centre else 0.0
        y -= offset
        if centre:
            y -= np.average(y, weights=weights)  # what rounding left of a large offset
        size = np.abs(y).max()
        scale = float(size * np.sqrt(np.average((y / size) ** 2, weights=weights)))
        return Target(y / scale, offset, scale, centre, weights, NormalNoise())

    def parameters(self, values: np.ndarray, target: Target) -> Parameters:
        return {"sigma": target.scale * values[..., SIGMA]}

    def attributes(self, posterior: Any) -> dict[str, float]:
        return {"sigma_": float(posterior.parameters["sigma"].mean())}

    def simulate(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(predictors, parameters["sigma"])

    def std(self, law: Law) -> np.ndarray:
        unit = (sigma := law.parameters["sigma"]).mean() or 1.0
        return unit * np.sqrt(np.mean((law.deviations / unit) ** 2 + (sigma / unit) ** 2, axis=1))

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        return central_interval(law, _STANDARD, coverage)

    def quantile_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters, uniforms: np.ndarray
    ) -> np.ndarray:
        return (y - predictor) / (parameters["sigma"] or 1.0)


class NormalByRows(Normal):
    """The same law, sampled row by row."""

    by_rows = True
    conjugate = False

    def target(self, response: Response, centre: bool) -> Target:
        target = super().target(response, centre)
        noise = NormalRows(target.values, target.roots**2, target.total, centre)
        return replace(target, likelihood=noise) if target.scale else target
