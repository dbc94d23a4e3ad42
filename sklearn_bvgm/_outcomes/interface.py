"""What the rest of the package may ask of an outcome. It never asks which one it has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._input.rows import check_target
from .._input.target import Target
from .._input.weights import read_weights
from .._sampling.core.likelihood import Form
from .._sampling.core.structures import Trace
from .._sampling.predictors.joint import Joint
from .._terms.design import Design
from .._terms.prior import Slab
from .distributions import Distribution
from .small_effects import SmallEffects

# The draws of an outcome's own parameters, or one typical value of each, by name and in y's units.
# A parameter may be a vector. Draws always lie along the last axis.
Parameters = dict[str, Any]
# Beyond this, a predictor on the logit or log scale says nothing more, and would overflow.
LARGEST_PREDICTOR = 30.0
_WIDEST = 1.2  # A gamma law that matched a wider log-normal factor would have its mass at 0.
NORMAL_SLAB = Slab(widest=0.4, tapered=False, toll=0.1)  # for a y that is scaled to an sd of 1
SPREAD, HURDLE = "spread", "hurdle"  # the names of the predictors that users know as parts


class Response(NamedTuple):
    """What comes with the rows of X, once it has been checked."""

    y: np.ndarray  # with a first axis for the rows, and else of any shape or type
    weights: np.ndarray | None
    offsets: np.ndarray | None = None  # known terms of the linear predictor

    def take(self, rows: np.ndarray) -> "Response":
        """Return that of some rows."""
        return Response(self.y[rows], *(v if v is None else v[rows] for v in self[1:]))


class NamedPredictor(NamedTuple):
    """One of an outcome's linear predictors, which gets terms and a prior of its own."""

    name: Any
    outcome: "Outcome"  # the law of its response, given the other predictors
    response: Response
    slab: Slab
    turn: int = 0  # The predictors are updated in the order of these numbers.
    rows: np.ndarray | None = None  # those that its response holds, if not all
    is_independent: bool = False  # whether its posterior is, so that it is sampled by itself
    has_pairs: bool = True  # whether it gets those that the model allows


class Law(NamedTuple):
    """The posterior predictive law of some rows: an equal mixture over draws, in y's units."""

    centre: np.ndarray  # (n_rows,) the posterior mean of the linear predictor
    deviations: np.ndarray  # (n_rows, n_draws) how far each draw lies from it
    parameters: Parameters  # each (n_draws,) or (n_rows, n_draws)

    @property
    def predictors(self) -> np.ndarray:
        """The linear predictor under each draw, of shape (n_rows, n_draws)."""
        return self.centre[:, None] + self.deviations

    def thinned(self, most: int) -> "Law":
        """Return the mixture over an even subset of the draws, around the same centre."""
        kept = slice(None, None, math.ceil(self.deviations.shape[1] / most))
        deviations = self.deviations[:, kept] - self.deviations[:, kept].mean(axis=1)[:, None]
        return Law(self.centre, deviations, {k: v[..., kept] for k, v in self.parameters.items()})


def with_lognormal_factor(variation: Any, sd: np.ndarray) -> np.ndarray:
    """Return a coefficient of variation, once y is multiplied by a factor whose log has this sd."""
    return np.sqrt(variation**2 + (1.0 + variation**2) * np.expm1(np.minimum(sd, _WIDEST) ** 2))


class Outcome(ABC):
    """The law of y given the linear predictors. The sampler's side is ``Target.likelihood``."""

    by_name: ClassVar[dict[str, type["Outcome"]]] = {}

    name: str  # what a stored model calls it
    form = Form.GENERAL  # that of the likelihood which ``target`` and ``adapt`` make
    traces = ("sigma", "model_size", "fit")  # what the convergence diagnostics watch
    link_name = "y"  # what plots call the linear predictor
    ratio_name: str | None = None  # what the exponential of a coefficient is called
    row_arguments: tuple[str, ...] = ("sample_weight",)  # what ``read`` takes besides X and y
    has_identity_link = True  # whether y is the predictor plus noise of a scale "sigma"
    most_interval_draws = 1024  # fewer where the distribution function is slow
    additive_model = "BayesianSparseAdditiveRegressor"  # the estimator that findings advise
    # What to do about each kind of finding that depends on the law of y. Such a kind is looked for
    # only if it is here.
    remedies: ClassVar[dict[str, str]] = {
        "uneven_noise": "Use spread=True, which gives the noise's scale terms of its own.",
        "uneven_scale": "Use spread=True, which gives the noise's scale terms of its own.",
        "overcounting": "For survey weights, use weighting='sampling'. Drop copies of rows.",
        "influence": "Check for errors there, pool rare features, or transform skewed ones.",
        "skewed_target": "Use noise='gamma', under which effects multiply and predict is the mean.",
        "binary_target": "Use BVGMClassifier, or BayesianSparseAdditiveClassifier.",
        "graded_target": "Use BVGMClassifier or BayesianSparseAdditiveClassifier, with "
        "ordered=True.",
        "count_target": "Use BVGMCountRegressor, or BayesianSparseAdditiveCountRegressor.",
    }

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Outcome.by_name[cls.name] = cls

    # Before the fit.

    def read(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> Response:
        """Check what the user gave with the rows of X."""
        y = check_target(estimator, y, X)
        return Response(y, read_weights(sample_weight, X, estimator.weighting))

    def read_new(self, model: Any, X: Any, y: Any, **rows: Any) -> Response:
        """Check what the user gave with rows for a fitted model, to be set against it."""
        return self.read(model, X, y, **rows)

    def read_offsets(self, model: Any, n_rows: int, X: Any, exposure: Any) -> np.ndarray:
        """Return the known term of the predictor of each new row."""
        if exposure is not None:
            raise ValueError(f"Only counts have an exposure; got one for {type(model).__name__}.")
        return np.zeros(n_rows)

    def slab(self, response: Response) -> Slab:
        """Return what the automatic prior needs to know of this law."""
        return NORMAL_SLAB

    def predictors(self, response: Response) -> list[NamedPredictor]:
        """Return its linear predictors."""
        return [NamedPredictor("mean", self, response, self.slab(response))]

    def joint(self) -> Joint:
        """Return what ties its predictors together, if it has several."""
        return Joint()

    def check_many_levels(self) -> None:  # noqa: B027
        """Raise if this law cannot have terms of many levels."""

    def memory_needs(self, n_rows: int, n_columns: int) -> dict[str, float]:
        """Return any bytes that it needs beyond the design, keyed by the advice that saves them."""
        return {}

    @abstractmethod
    def target(self, response: Response, centre: bool) -> Target:
        """Scale y, and make its likelihood."""

    def adapt(self, design: Design) -> Design:
        """Return the design in the form that the likelihood needs."""
        return design

    # After it.

    @abstractmethod
    def parameters(self, trace: Trace, target: Target) -> Parameters:
        """Name its parameters. The trace's arrays have the shape (n_chains, n_draws, ...)."""

    def given_the_others(self, response: Response, likelihood: Any) -> Response:
        """Return the response with what a likelihood knows of the other predictors."""
        return response

    def row_scales(self, likelihood: Any) -> Any:
        """Return what a likelihood knows of the factor that a spread puts on each row's sigma."""
        return 1.0

    def small_effects(self, design: Design, parameters: np.ndarray) -> SmallEffects | None:
        """Return any effects that the likelihood has integrated out, given its stored draws."""
        return None

    def attributes(self, posterior: Any) -> dict[str, Any]:
        """Return the fitted attributes that describe its parameters."""
        return {}

    def row_attributes(self, laws: Iterator[tuple[slice, Law]], y: np.ndarray) -> dict[str, Any]:
        """Return the fitted attributes that have a value for each training row."""
        return {}

    # Draws. ``predictors`` has the shape (n_predictors, n_rows, n_draws). Each result has the shape
    # (n_rows, n_draws), or a last axis for several classes.

    def known_term(self, offsets: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return what the offsets of some rows add to this predictor."""
        return offsets

    def as_parameters(self, predictor: np.ndarray, parameters: Parameters) -> Parameters:
        """For a further predictor: return the parameters that it gives each row of the first."""
        return {}

    def link_draws(self, predictors: np.ndarray) -> np.ndarray:
        """Return the mean of y on the scale of the link."""
        return predictors[0]

    def mean_draws(self, predictors: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the mean of y."""
        return self.inverse_link(self.link_draws(predictors), parameters)

    @abstractmethod
    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw new observations."""

    # Predictions.

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the mean of y at a known predictor."""
        return predictor

    @abstractmethod
    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        """Return the law of y at a known predictor. Intervals and residuals follow from it."""

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return the ends of central intervals for a new y, of shape (n_rows, 2)."""
        law = law.thinned(self.most_interval_draws)
        return self.distribution(law.predictors, law.parameters).central_interval(coverage)

    @property
    def has_noise_parameter(self) -> bool:
        """Whether it has a parameter that widens the law of y and leaves the mean as it is."""
        return self.has_identity_link

    def widened(self, parameters: Parameters, sd: np.ndarray) -> Parameters:
        """Raise that parameter for rows whose predictor has an unknown part of this sd."""
        return parameters | {"sigma": np.hypot(parameters["sigma"], sd)}

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        """Return draws of the size of a row's own noise, on the scale of the predictor."""
        return parameters["sigma"]

    def mean(self, law: Law) -> np.ndarray:
        """Return the mean of a new y in each row, for an estimator that offers it."""
        return law.centre

    def std(self, law: Law) -> np.ndarray:
        """Return the sd of a new y in each row, for an estimator that offers it."""
        raise NotImplementedError

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """Return each held-out row's loss, which is at least 0."""
        return (forecasts - y) ** 2

    # Residuals, at typical values of the parameters.

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return residuals of variance 1, and the root of each row's information.

        The product of the two is the derivative of a row's log likelihood in its predictor.
        """
        return (y - predictor) / parameters["sigma"], np.full(y.size, 1.0 / parameters["sigma"])

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's information, and the deviance that a new row like it would have.

        Moving a row's predictor by d adds about ``information * d^2`` to its deviance.
        ``predictors`` has shape (n_predictors, n_rows, n_draws).
        """
        roots = self.working_residuals(y, predictors[0].mean(axis=1), parameters)[1]
        return roots**2, np.ones(y.size)

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        """Return at least that of the working residuals, given their roots of information."""
        return 0.0

    def quantile_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters, uniforms: np.ndarray
    ) -> np.ndarray:
        """Return residuals that are standard normal if the model is right."""
        return self.distribution(predictor, parameters).quantile_residuals(y, uniforms)
