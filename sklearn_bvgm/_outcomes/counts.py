"""Counts, with an exposure."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import kl_div, polygamma

from .._input.messages import warn
from .._input.rows import LEAST_EVENTS, check_row_values
from .._input.target import Target
from .._sampling.core.likelihood import LEAST_SIGMA
from .._sampling.core.structures import Trace
from .._terms.prior import Slab
from .distributions import Distribution, NegativeBinomialLaw
from .interface import LARGEST_PREDICTOR, Law, Outcome, Parameters, Response, with_lognormal_factor
from .likelihoods.negative_binomial import EXTRA, LARGEST_LOG_MEAN, NegativeBinomial
from .normal import constant_target

_LARGEST_COUNT = 1e12
_LOG_REACH = math.log(10.0)  # See ``held_rates``.


class Counts(Outcome):
    """Counts. The slab is on the scale of the log mean."""

    name = "counts"
    row_arguments = ("sample_weight", "exposure")
    most_interval_draws = 128
    link_name = "the log rate"
    ratio_name = "rate_ratio"
    traces = ("extra_variation", "model_size", "fit")
    has_identity_link = False
    has_noise_parameter = True
    additive_model = "BayesianSparseAdditiveCountRegressor"
    remedies: ClassVar = {
        "uneven_noise": "Transform skewed columns, and check the counts where they are extreme.",
        "overcounting": "If y holds rates, pass the counts and their exposure. "
        + Outcome.remedies["overcounting"],
        "influence": Outcome.remedies["influence"],
        "outliers": "Check for errors there.",
        "extra_zeros": "Use hurdle=True, which gives the zeros terms of their own.",
        "underdispersion": "Use BVGMRegressor, or a classifier for successes out of trials.",
    }

    def read(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None
    ) -> Response:
        y, weights, _ = super().read(estimator, X, y, sample_weight)
        if y.min() < 0:
            raise ValueError(
                f"y must hold counts, which are not negative; row {y.argmin()} has {y.min():g}. "
                "For other numbers, use BVGMRegressor."
            )
        if y.max() > _LARGEST_COUNT:
            raise ValueError(
                f"y reaches {y.max():g}, and counts over {_LARGEST_COUNT:g} are lost to rounding. "
                "Fit BVGMRegressor to their logarithm."
            )
        if 0 < (total := y.sum() if weights is None else y @ weights) < LEAST_EVENTS:
            warn(
                f"The counts add up to {total:.2g}, far less than one event, so no feature is "
                "selected. If y holds rates, pass the counts and their exposure."
            )
        return Response(y, weights, None if exposure is None else log_exposure(exposure, X))

    def read_offsets(self, model: Any, n_rows: int, X: Any, exposure: Any) -> np.ndarray:
        return np.zeros(n_rows) + log_exposure(exposure, X)

    def slab(self, response: Response) -> Slab:
        """Take the sandwich standard error at one common rate, which allows for any dispersion."""
        y, weights, offsets = response
        repeats = np.ones(y.size) if weights is None else weights
        exposure = np.ones(y.size) if offsets is None else np.exp(offsets - offsets.max())
        events = float(repeats @ y)
        squares = float(repeats @ (y - exposure * events / (repeats @ exposure)) ** 2)
        error = math.sqrt(squares) / events if squares else math.inf
        # The toll is high, as for classes: many idle features can pass for dispersion.
        return Slab(widest=1.0, tapered=True, toll=0.4, standard_error=error)

    def target(self, response: Response, centre: bool) -> Target:
        y, weights, offsets = response
        y, repeats = y.astype(np.float64), np.ones(y.size) if weights is None else weights
        offsets = np.zeros(y.size) if offsets is None else offsets
        if centre and not y.any():
            return constant_target(y.size, -LARGEST_LOG_MEAN, centre, weights)
        if centre and np.ptp(y) == 0 and np.ptp(offsets) == 0:
            return constant_target(y.size, math.log(y[0]) - offsets[0], centre, weights)
        mean = float(np.average(y, weights=repeats))
        exposure = np.average(np.exp(offsets - offsets.max()), weights=repeats)
        intercept = math.log(mean / exposure) - offsets.max() if centre else 0.0
        if centre and repeats @ y < LEAST_EVENTS:
            return constant_target(y.size, intercept, centre, weights)
        working = np.log(y + 0.5) - offsets
        working -= np.average(working, weights=repeats) if centre else 0.0
        distinct, index = np.unique(y[y > 0], return_inverse=True)
        sums = np.bincount(index, repeats[y > 0]).astype(np.float64)
        log_factorials = float(sums @ [math.lgamma(value + 1.0) for value in distinct])
        counts = NegativeBinomial(
            y, repeats, offsets, distinct, sums, log_factorials, mean, float(intercept)
        )
        return Target(working, 0.0, 1.0, centre, weights, counts)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        found = {"extra_variation": target.scale * trace.parameters[..., EXTRA]}
        if target.by_rows:
            counts = target.likelihood
            top = np.max(np.log(counts.y + 0.5) - counts.offsets)
            found["top_log_rate"] = np.full(trace.values.shape[:-1], top)
        return found

    def attributes(self, posterior: Any) -> dict[str, float]:
        extra = float(np.median(posterior.parameters["extra_variation"]))
        return {"dispersion_": extra**-2 if extra else math.inf}

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(np.clip(predictor, -LARGEST_PREDICTOR, LARGEST_PREDICTOR))

    def mean(self, law: Law) -> np.ndarray:
        """Return the mean of a new count in each row."""
        return held_rates(law).mean(axis=1)

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        dispersion = dispersion_of(parameters)
        factors = rng.gamma(dispersion, 1.0 / dispersion, predictors[0].shape)
        return rng.poisson(self.inverse_link(predictors[0], parameters) * factors)

    def widened(self, parameters: Parameters, sd: np.ndarray) -> Parameters:
        extra = with_lognormal_factor(parameters["extra_variation"], sd)
        return parameters | {"extra_variation": extra}

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        return np.sqrt(polygamma(1, dispersion_of(parameters)))

    def std(self, law: Law) -> np.ndarray:
        return np.hypot(np.sqrt(self.mean(law)), self.rate_std(law))

    def rate_std(self, law: Law) -> np.ndarray:
        """Return the sd of a new row's own rate: the part of ``std`` that exposure multiplies."""
        return _spread(held_rates(law), law.parameters)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        mean = np.exp(np.minimum(predictor, LARGEST_LOG_MEAN))
        return NegativeBinomialLaw(mean, dispersion_of(parameters))

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        return 2.0 * kl_div(y, np.maximum(forecasts, np.finfo(np.float64).tiny))

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = self.inverse_link(predictor, parameters)
        roots = np.sqrt(mean / (1.0 + mean / dispersion_of(parameters)))
        return (y / mean - 1.0) * roots, roots

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the rows' own deviances, whose mean is far below 1 where events are rare."""
        mean = self.inverse_link(predictors[0].mean(axis=1), parameters)
        dispersion = min(dispersion_of(parameters), 1e8)
        deviance = 2.0 * (kl_div(y, mean) - kl_div(y + dispersion, mean + dispersion))
        return mean / (1.0 + mean / dispersion), deviance

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        return roots**-2 + 5.0 / dispersion_of(parameters)


def held_rates(law: Law) -> np.ndarray:
    """Return each draw's rate, held down where a few draws would rule their average.

    The slab's tail gives an exponential no finite mean, which shows where a doubtful column lies
    far out. So no draw counts for over ten times the median, and none passes the highest rate
    that was seen unless 95% of them come within a factor of ten. Models stored without that rate
    keep the plain average.
    """
    predictors = np.minimum(law.predictors, LARGEST_LOG_MEAN)
    if "top_log_rate" in law.parameters:
        wide = np.ptp(predictors, axis=1) > _LOG_REACH
        low, middle = np.quantile(predictors[wide], [0.05, 0.5], axis=1) + _LOG_REACH
        most = np.clip(law.parameters["top_log_rate"][0], low, middle)
        predictors[wide] = np.minimum(predictors[wide], most[:, None])
    return np.exp(predictors)


def _spread(means: np.ndarray, parameters: Parameters) -> np.ndarray:
    extra = np.mean((means * parameters["extra_variation"]) ** 2, axis=1)
    return np.sqrt(means.var(axis=1) + extra)


def dispersion_of(parameters: Parameters) -> Any:
    """Return the dispersion, which is large where the counts are Poisson."""
    return np.maximum(parameters["extra_variation"], LEAST_SIGMA) ** -2


def log_exposure(exposure: Any, X: Any) -> Any:
    """Return the known term of each row's log mean."""
    if exposure is None:
        return 0.0
    values = check_row_values("exposure", exposure, X)
    if values.min() <= 0:
        raise ValueError(
            f"exposure must be above 0; row {values.argmin()} has {values.min():g}. A row that was "
            "never exposed says nothing, so drop it."
        )
    return np.log(values)
