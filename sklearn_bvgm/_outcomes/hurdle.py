"""A hurdle: whether y is above zero has a predictor of its own (Cragg 1971; Mullahy 1986).

    P(y > 0) = expit(h),     y given y > 0 ~ a law that has no zero

The likelihood is the product of a logistic regression on all rows and of the *positive part* on the
rows above zero. The two share no parameter, so their posteriors are independent.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from .._input.target import Target
from .._sampling.core.structures import Trace
from .classes import Binary
from .interface import HURDLE, NamedPredictor, Outcome, Parameters, Response
from .likelihoods.exposed_logit import POWER, ExposedBernoulli
from .likelihoods.logit import SUREST
from .normal import constant_target


def with_hurdle(
    of_positive: Callable[[Response], list[NamedPredictor]], response: Response
) -> list[NamedPredictor]:
    """Return the predictors ``of_positive`` part, on the rows above zero, and then the hurdle."""
    is_above = response.y > 0
    rows = np.flatnonzero(is_above)
    if rows.size < 2:  # A design needs two rows. The positive part is then a constant.
        rows = np.resize(rows if rows.size else 0, 2)
    above = response.take(rows)
    if not is_above.any():
        above = above._replace(y=np.ones(2))
    outcome, labels = AboveZero(), response._replace(y=is_above)
    hurdle = NamedPredictor(HURDLE, outcome, labels, outcome.slab(labels), is_independent=True)
    return [*(own._replace(rows=rows) for own in of_positive(above)), hurdle]


def share_above_zero(parameters: Parameters) -> Any:
    """Return the probability that y is above zero, which is 1 in a model without a hurdle."""
    return parameters.get("above_zero", 1.0)


class AboveZero(Binary):
    """Whether y is above zero. Its odds grow as a learned power of any exposure."""

    name = "above_zero"
    link_name = "the log odds of y > 0"
    additive_model = "the additive model"  # of amounts or of counts, and not the classifier
    remedies: ClassVar = {
        "uneven_noise": "Transform skewed columns, and check the zeros where they are extreme.",
        "overcounting": Outcome.remedies["overcounting"],
    }

    def read_offsets(self, model: Any, n_rows: int, X: Any, exposure: Any) -> np.ndarray:
        return model._outcome().read_offsets(model, n_rows, X, exposure)

    def target(self, response: Response, centre: bool) -> Target:
        y, weights, log_exposures = response
        if y.all():
            return constant_target(y.size, SUREST, centre, weights)
        target = super().target(response, centre)
        if log_exposures is None or not target.scale:
            return target
        signs, repeats, _, intercept = target.likelihood
        middle = float(np.average(log_exposures, weights=repeats)) if centre else 0.0
        if np.ptp(log_exposures) == 0:  # The power cannot be learned, and is taken to be 1.
            labels = target.likelihood._replace(
                offsets=log_exposures, null_intercept=intercept - middle
            )
        else:
            labels = ExposedBernoulli(signs, repeats, log_exposures - middle, middle, intercept)
        return replace(target, likelihood=labels)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        found, labels = super().parameters(trace, target), target.likelihood
        shape = found["level"].shape
        power, centre = np.full(shape, target.scale), 0.0  # Where y is never 0, nothing moves it.
        if isinstance(labels, ExposedBernoulli):
            power, centre = trace.parameters[..., POWER], labels.centre
        return found | {"exposure_power": power, "mean_log_exposure": np.full(shape, centre)}

    def known_term(self, offsets: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["exposure_power"] * (offsets - parameters["mean_log_exposure"])

    def as_parameters(self, predictor: np.ndarray, parameters: Parameters) -> Parameters:
        # The bound stands for a y that is always 0, which is to be predicted exactly.
        return {"above_zero": np.where(predictor <= -SUREST, 0.0, expit(predictor))}
