"""Normal noise, whose sd has a half-Cauchy prior on the scale of y."""

from typing import Any

import numpy as np

from .._input.target import Target
from .._input.validation import varies
from .._sampling.core.likelihood import Form
from .._sampling.core.structures import Trace
from .distributions import Distribution, NormalLaw
from .interface import Law, Outcome, Parameters, Response
from .likelihoods.normal import SIGMA, NormalNoise


def constant_target(
    n_rows: int, predictor: float, centre: bool, weights: np.ndarray | None
) -> Target:
    """Return the target of a y that leaves nothing to explain. The chains draw a dummy sigma."""
    return Target(np.resize([1.0, -1.0], n_rows), predictor, 0.0, centre, weights, NormalNoise())


class Normal(Outcome):
    """The paper's outcome. Its coefficients can be integrated out."""

    name = "normal"
    form = Form.NORMAL
    remedies = Outcome.remedies | {
        "outliers": "Check for errors there, or use noise='student'.",
        "long_tail": "Student noise would miss the mean of such a y. Use spread=True, or else "
        "transform y, as by arcsinh.",
        "influence": f"{Outcome.remedies['influence']} Or use noise='student'.",
        "diffuse_signal": "Use background=True.",
    }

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

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        return {"sigma": target.scale * trace.parameters[..., SIGMA]}

    def attributes(self, posterior: Any) -> dict[str, float]:
        return {"sigma_": float(posterior.parameters["sigma"].mean())}

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(predictors[0], parameters["sigma"])

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        return NormalLaw(predictor, parameters["sigma"])

    def std(self, law: Law) -> np.ndarray:
        sigma = law.parameters["sigma"]
        unit = sigma.mean() or 1.0  # Squares in y's own units could overflow.
        return unit * np.sqrt(np.mean((law.deviations / unit) ** 2 + (sigma / unit) ** 2, axis=1))
