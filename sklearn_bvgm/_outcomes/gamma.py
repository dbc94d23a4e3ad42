"""Amounts, whose effects multiply: the gamma law through the log link, with a hurdle for zeros.

Above zero, y has the mean ``exp(eta)`` and the sd ``sigma * exp(eta)``.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, gammaln, polygamma

from .._input.target import Target
from .._input.validation import varies
from .._sampling.core.likelihood import LEAST_SIGMA
from .._sampling.core.structures import Trace
from .._terms.prior import Slab
from .counts import held_rates
from .distributions import Continuous, Distribution
from .hurdle import share_above_zero, with_hurdle
from .interface import (
    NORMAL_SLAB,
    Law,
    NamedPredictor,
    Outcome,
    Parameters,
    Response,
    with_lognormal_factor,
)
from .likelihoods.negative_binomial import LARGEST_LOG_MEAN
from .likelihoods.scaled_noise import GAMMA, ScaledNoise
from .likelihoods.student import SIGMA
from .normal import constant_target

_FOR_A_LONGER_TAIL = (
    "Amounts with a longer tail than the gamma law's still get their mean, but select their "
    "columns by a fit with normal noise to the log of those above zero."
)


@dataclass
class GammaLaw(Continuous):
    """An amount that is 0, or else gamma distributed."""

    mean: np.ndarray  # of the amounts above zero
    shape: Any
    above_zero: Any  # the probability of that

    def _standardised(self, y: Any) -> np.ndarray:
        return self.shape * (np.maximum(y, 0.0) / self.mean)

    def cdf(self, y: Any) -> np.ndarray:
        below = self.above_zero * gammainc(self.shape, self._standardised(y))
        return np.where(y < 0, 0.0, 1.0 - self.above_zero + below)

    def sf(self, y: Any) -> np.ndarray:
        return np.where(y < 0, 1.0, self.above_zero * gammaincc(self.shape, self._standardised(y)))

    def pdf(self, y: Any) -> np.ndarray:
        x = self._standardised(y)
        return self.above_zero * np.exp(self.shape * np.log(x) - x - gammaln(self.shape)) / y

    def value_before(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == 0, -1.0, y)

    def quantile(self, tail: float, upper: bool) -> np.ndarray:
        share = np.maximum(self.above_zero, 1e-300)
        if upper:
            standardised = gammainccinv(self.shape, np.minimum(tail / share, 1.0))
        else:
            standardised = gammaincinv(self.shape, np.maximum(tail - (1.0 - share), 0.0) / share)
        return self.mean * standardised / self.shape

    def mixture_quantile(self, tail: float, upper: bool) -> np.ndarray:
        """Return 0 for the rows in which the zeros reach the level, and search in the others."""
        shares = np.broadcast_to(self.above_zero, self.mean.shape).mean(axis=1)
        rows = np.flatnonzero(shares > (tail if upper else 1.0 - tail))
        found = np.zeros(shares.size)
        found[rows] = Continuous.mixture_quantile(self.take(rows), tail, upper)
        return found


def _shape(parameters: Parameters) -> Any:
    return np.maximum(parameters["sigma"], LEAST_SIGMA) ** -2


def _exp(predictor: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(predictor, -LARGEST_LOG_MEAN, LARGEST_LOG_MEAN))


class Gamma(Outcome):
    """Amounts of 0 or more. "sigma" is the coefficient of variation of those above zero."""

    name = "gamma"
    link_name = "the log mean"
    ratio_name = "mean_ratio"
    has_identity_link = False
    has_noise_parameter = True
    most_interval_draws = 128
    remedies: ClassVar = {
        kind: Outcome.remedies[kind] for kind in ("uneven_scale", "overcounting", "influence")
    } | {
        "outliers": f"Check for errors there. {_FOR_A_LONGER_TAIL}",
        "uneven_noise": f"Use spread=True. {_FOR_A_LONGER_TAIL}",
    }

    def read(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> Response:
        response = super().read(estimator, X, y, sample_weight)
        if (y := response.y).min() < 0:
            raise ValueError(
                f"With noise='gamma', y must hold amounts of 0 or more; row {y.argmin()} has "
                f"{y.min():g}. For other numbers, use noise='normal', perhaps with spread=True."
            )
        return response

    def predictors(self, response: Response) -> list[NamedPredictor]:
        if response.y.all():
            return self.positive_predictors(response)
        return with_hurdle(self.positive_predictors, response)

    def positive_predictors(self, response: Response) -> list[NamedPredictor]:
        """Return the predictors of amounts that are all above zero."""
        return super().predictors(response)

    def slab(self, response: Response) -> Slab:
        """Take that of a normal y, in units of the sd of log y.

        Beyond an sd of 1, that measures how near some amounts are to 0, not how large effects are.
        """
        logs = np.log(response.y.astype(np.float64))
        deviations = logs - np.average(logs, weights=response.weights)
        sd = math.sqrt(np.average(deviations**2, weights=response.weights))
        return NORMAL_SLAB._replace(widest=NORMAL_SLAB.widest * min(sd or 1.0, 1.0))

    def target(self, response: Response, centre: bool) -> Target:
        """Divide y by its mean, if there is an intercept to take that up."""
        y, weights, _ = response
        logs = np.log(y.astype(np.float64))
        if centre and not varies(y.min(), y.max(), y.dtype, centre):
            return constant_target(y.size, float(logs[0]), centre, weights)
        offset = 0.0
        if centre:
            offset = logs.max() + math.log(np.average(np.exp(logs - logs.max()), weights=weights))
        working = logs - (np.average(logs, weights=weights) if centre else 0.0)
        noise = ScaledNoise.even(GAMMA, logs - offset, weights)
        return Target(working, float(offset), 1.0, centre, weights, noise)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        found = {"sigma": target.scale * trace.parameters[..., SIGMA]}
        if target.by_rows:
            top = target.offset + target.likelihood.y.max()
            found["top_log_rate"] = np.full(trace.values.shape[:-1], top)
        return found

    def attributes(self, posterior: Any) -> dict[str, float]:
        return {"sigma_": float(posterior.parameters["sigma"].mean())}

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        return share_above_zero(parameters) * _exp(predictor)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        return GammaLaw(_exp(predictor), _shape(parameters), share_above_zero(parameters))

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        amounts = rng.gamma(_shape(parameters), _exp(predictors[0]) / _shape(parameters))
        return amounts * (rng.random(amounts.shape) < share_above_zero(parameters))

    def mean(self, law: Law) -> np.ndarray:
        return np.mean(share_above_zero(law.parameters) * held_rates(law), axis=1)

    def std(self, law: Law) -> np.ndarray:
        share, means = share_above_zero(law.parameters), held_rates(law)
        variances = share * means**2 * (law.parameters["sigma"] ** 2 + 1.0 - share)
        return np.sqrt(np.var(share * means, axis=1) + variances.mean(axis=1))

    def widened(self, parameters: Parameters, sd: np.ndarray) -> Parameters:
        return parameters | {"sigma": with_lognormal_factor(parameters["sigma"], sd)}

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        return np.sqrt(polygamma(1, _shape(parameters)))

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """Return the Tweedie deviance of power 1.5, which unlike the gamma's is finite at 0."""
        roots = np.sqrt(np.maximum(forecasts, 1e-100))
        return 4.0 * (np.sqrt(y) - roots) ** 2 / roots

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        roots = np.full(y.size, np.sqrt(_shape(parameters)))
        return (y / _exp(predictor) - 1.0) * roots, roots

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        return 6.0 / roots**2
