"""Counts with a hurdle. Above zero they follow the negative binomial law, truncated at zero."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.messages import warn
from .._input.target import Target
from .counts import Counts, dispersion_of, held_rates
from .distributions import Distribution, NegativeBinomialLaw, WholeNumbers
from .hurdle import share_above_zero, with_hurdle
from .interface import LARGEST_PREDICTOR, Law, NamedPredictor, Outcome, Parameters, Response
from .likelihoods.negative_binomial import truncated_information, truncated_moments
from .normal import constant_target


@dataclass
class HurdleCountLaw(WholeNumbers):
    """A count that is 0, or else negative binomial given that it is above 0."""

    rate: np.ndarray  # the mean of the negative binomial law before it is truncated
    dispersion: Any
    above_zero: Any  # the probability of that

    def cdf(self, y: Any) -> np.ndarray:
        return 1.0 - self.sf(y)

    def sf(self, y: Any) -> np.ndarray:
        whole = NegativeBinomialLaw(self.rate, self.dispersion)
        return np.where(y < 0, 1.0, self.above_zero * whole.sf(y) / whole.sf(0.0))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        (mean, variance), share = truncated_moments(self.rate, self.dispersion), self.above_zero
        return share * mean, share * (variance + (1.0 - share) * mean**2)


class HurdleCounts(Counts):
    """The positive part. Its predictor is the log rate of the law before truncation."""

    name = "hurdle_counts"
    has_noise_parameter = False  # Under truncation, the dispersion moves the mean too.
    remedies = {k: v for k, v in Counts.remedies.items() if k != "extra_zeros"}  # noqa: RUF012

    def predictors(self, response: Response) -> list[NamedPredictor]:
        return with_hurdle(super().predictors, response)

    def read(self, estimator: Any, X: Any, y: Any, *args: Any, **rows: Any) -> Response:
        response = super().read(estimator, X, y, *args, **rows)
        y = response.y
        if not (is_fraction := (y > 0) & (y < 1)).any():
            return response
        # Below 1, the truncated likelihood would rise without end as the rate falls.
        warn(
            f"With hurdle=True, a y between 0 and 1 counts as 1, as in row {is_fraction.argmax()}. "
            "If y holds rates, pass the counts and their exposure. For amounts with zeros, use "
            "BVGMRegressor with noise='gamma'."
        )
        return response._replace(y=np.where(is_fraction, 1.0, y))

    def target(self, response: Response, centre: bool) -> Target:
        y, weights, _ = response
        if centre and y.max() == 1:  # The likelihood rises for ever as the rate falls.
            return constant_target(y.size, -LARGEST_PREDICTOR, centre, weights)
        target = super().target(response, centre)
        if not target.scale:
            return target
        return replace(target, likelihood=target.likelihood._replace(is_truncated=True))

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        return self._law(super().inverse_link(predictor, parameters), parameters)

    def _law(self, rates: np.ndarray, parameters: Parameters) -> HurdleCountLaw:
        return HurdleCountLaw(rates, dispersion_of(parameters), share_above_zero(parameters))

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        return self._law(super().inverse_link(predictor, parameters), parameters).moments()[0]

    def _moments(self, law: Law) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of a new count under each draw."""
        offsets = law.parameters["offsets"]  # What is held down is the rate at an exposure of 1.
        rates = held_rates(law._replace(centre=law.centre - offsets[:, 0])) * np.exp(offsets)
        return self._law(np.clip(rates, 1e-100, 1e100), law.parameters).moments()

    def mean(self, law: Law) -> np.ndarray:
        return self._moments(law)[0].mean(axis=1)

    def std(self, law: Law) -> np.ndarray:
        means, variances = self._moments(law)
        return np.sqrt(means.var(axis=1) + variances.mean(axis=1))

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the time of a row's first event given that it has one, and then the later events.

        A row is a Poisson process on (0, 1) whose rate is a gamma variable. With the odds
        ``q = rate / r``, it has no event until t with the probability ``(1 + q t)^-r``. Given a
        first event at t, its rate is gamma with the shape r + 1 and the scale ``q / (1 + q t)``.
        """
        r, shape = dispersion_of(parameters), predictors[0].shape
        odds = super().inverse_link(predictors[0], parameters) / r
        some_event = -np.expm1(-r * np.log1p(odds))
        first = np.expm1(-np.log1p(-some_event * rng.random(shape)) / r) / odds
        own_rates = rng.gamma(r + 1.0, odds / (1.0 + odds * first))
        counts = 1 + rng.poisson(own_rates * np.maximum(1.0 - first, 0.0))
        return counts * (rng.random(shape) < share_above_zero(parameters))

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        rate, r = super().inverse_link(predictor, parameters), dispersion_of(parameters)
        mean, variance = truncated_moments(rate, r)
        return (y - mean) / np.sqrt(variance), np.sqrt(truncated_information(rate, r))

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        return Outcome.working_loss(self, y, predictors, parameters)
