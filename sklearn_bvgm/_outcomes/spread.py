"""A spread: the log of the noise's scale has a predictor g of its own.

    scale of row i = sigma * exp(g_i)

This is distributional regression with selection in each predictor (Klein, Carlan, Kneib, Lang and
Wagner 2021). g averages 0 over the training rows, so with no term in it the model is the one of
even noise. The laws with a spread differ from those without in their likelihood and their advice.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._input.target import Target
from .._sampling.core.likelihood import Form
from .._sampling.core.structures import INTERCEPT, Trace
from .._sampling.predictors.joint import Joint
from .._terms.design import Design
from .._terms.prior import Slab
from .distributions import Distribution
from .gamma import Gamma
from .interface import LARGEST_PREDICTOR, SPREAD, NamedPredictor, Outcome, Parameters, Response
from .likelihoods.log_scale import LogScale
from .likelihoods.scaled_noise import NORMAL, STUDENT, ScaledNoise
from .normal import Normal, constant_target
from .spread_joint import SpreadJoint
from .student import Student

FLOOR = 0.1  # about the least scale of a row, over sigma: see ``likelihoods.log_scale``
_NO_OBSERVATIONS = "The spread has no observations of its own. Ask for new draws without part."


class Spread(Outcome):
    """The predictor g. Its "mean" is exp(g), the factor on a row's scale."""

    name = "spread"
    link_name = "the log scale of the noise"
    ratio_name = "scale_ratio"
    traces = ("level", "model_size", "fit")
    has_identity_link = False
    remedies: ClassVar = {}  # The mean's checks see the residuals over their scales.

    def __init__(self, of_mean: Outcome | None = None) -> None:
        self.of_mean = of_mean  # Only ``target`` needs it.

    def slab(self, response: Response) -> Slab:
        """Take the standard error 1 / sqrt(2 n) of a log sd under normal noise."""
        total = response.y.size if response.weights is None else response.weights.sum()
        # The toll is high, as for classes: idle columns can pass for the noise's own tails.
        return Slab(widest=0.5, tapered=True, toll=0.4, standard_error=(2.0 * total) ** -0.5)

    def target(self, response: Response, centre: bool) -> Target:
        """Always centre the columns, since sigma stands in for the intercept."""
        assert self.of_mean is not None
        of_mean = self.of_mean.target(response, centre)
        if not of_mean.scale:
            return constant_target(response.y.size, 0.0, True, response.weights)
        noise, given = of_mean.likelihood, np.array([1.0, 5.0, 0.0])
        spread = LogScale(noise.law, np.ones(noise.y.size), noise.weights, given, FLOOR)
        working = np.log1p(np.abs(of_mean.values))
        working -= np.average(working, weights=response.weights)
        return Target(working, 0.0, 1.0, True, response.weights, spread)

    def adapt(self, design: Design) -> Design:
        return replace(design, data=design.data._replace(draws_intercept=False))

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        return {"level": trace.values[..., INTERCEPT]}

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.clip(predictor, -LARGEST_PREDICTOR, LARGEST_PREDICTOR))

    def as_parameters(self, predictor: np.ndarray, parameters: Parameters) -> Parameters:
        return {"sigma": parameters["sigma"] * self.inverse_link(predictor, parameters)}

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        raise ValueError(_NO_OBSERVATIONS)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        raise ValueError(_NO_OBSERVATIONS)

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        """Return the sd of the log of the size of a normal residual."""
        return np.full(parameters["level"].shape, math.pi / math.sqrt(8.0))

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.full(y.size, 2.0), np.ones(y.size)


def _remedies_with_spread(even: type[Outcome]) -> dict[str, str]:
    """Return a law's remedies, less those that offer a spread or cannot go with one."""
    kept = {k: v for k, v in even.remedies.items() if k not in ("uneven_scale", "diffuse_signal")}
    instead = {
        "uneven_noise": "Let spread have all columns, and transform y or the columns if skewed.",
        "long_tail": "Student noise would miss the mean of such a y. Transform y, as by arcsinh.",
    }
    return {kind: instead.get(kind, remedy) for kind, remedy in kept.items()}


class _WithSpread(Outcome):
    """What the laws with a spread share."""

    form = Form.GENERAL

    def mean_and_spread(self, response: Response) -> list[NamedPredictor]:
        """Return the two predictors."""
        spread = Spread(self)
        return [
            NamedPredictor("mean", self, response, self.slab(response)),
            NamedPredictor(SPREAD, spread, response, spread.slab(response), 1, has_pairs=False),
        ]

    def joint(self) -> Joint:
        return SpreadJoint()

    def row_scales(self, likelihood: Any) -> np.ndarray:
        return np.exp(likelihood.log_scales)


class NormalWithSpread(_WithSpread, Normal):
    """Normal noise whose sd differs between rows."""

    name = "normal_with_spread"
    remedies = _remedies_with_spread(Normal)
    predictors = _WithSpread.mean_and_spread

    def target(self, response: Response, centre: bool) -> Target:
        even = super().target(response, centre)
        noise = ScaledNoise.even(NORMAL, even.values, even.weights)
        return replace(even, likelihood=noise) if even.scale else even


class StudentWithSpread(_WithSpread, Student):
    """Student noise whose scale differs between rows."""

    name = "student_with_spread"
    remedies = _remedies_with_spread(Student)
    predictors = _WithSpread.mean_and_spread

    def target(self, response: Response, centre: bool) -> Target:
        if not (even := super().target(response, centre)).scale:
            return even
        return replace(even, likelihood=ScaledNoise.even(STUDENT, even.likelihood.y, even.weights))


class GammaWithSpread(_WithSpread, Gamma):
    """Amounts whose coefficient of variation differs between rows."""

    name = "gamma_with_spread"
    remedies = _remedies_with_spread(Gamma)
    positive_predictors = _WithSpread.mean_and_spread
