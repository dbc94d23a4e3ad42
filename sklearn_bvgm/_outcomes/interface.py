"""What the rest of the package may ask of an outcome. It never asks which one it has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._input.rows import check_target
from .._input.target import Target
from .._input.weights import read_weights
from .._sampling.core.structures import Data, State
from .._terms.design import Design
from .small_effects import SmallEffects

# The draws of an outcome's own parameters, or one typical value of each, by name and in y's units.
Parameters = dict[str, Any]


class Response(NamedTuple):
    """What comes with the rows of X, once it has been checked."""

    y: np.ndarray
    weights: np.ndarray | None
    offsets: np.ndarray | None = None  # known terms of the linear predictor

    def take(self, rows: np.ndarray) -> "Response":
        """Return that of some rows."""
        return Response(self.y[rows], *(v if v is None else v[rows] for v in self[1:]))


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
        kept = slice(None, None, -(-self.deviations.shape[1] // most))
        deviations = self.deviations[:, kept] - self.deviations[:, kept].mean(axis=1)[:, None]
        return Law(self.centre, deviations, {k: v[..., kept] for k, v in self.parameters.items()})


class Outcome(ABC):
    """The law of y given the linear predictor. The sampler's side is ``Target.likelihood``."""

    by_name: ClassVar[dict[str, type["Outcome"]]] = {}

    name: str  # what a stored model calls it
    traces = ("sigma", "model_size", "fit")  # what the convergence diagnostics watch
    ratio_name: str | None = None  # what the exponential of a coefficient is called
    by_rows = True  # whether the likelihood needs each row, not only their inner products
    conjugate = False  # whether y is the predictor plus normal noise, as the paper's tools need
    takes_exposure = False
    has_identity_link = True
    continuous = True  # whether y is the predictor plus noise of a scale "sigma"
    # What to do about each kind of finding. A kind that is not here is not looked for.
    remedies: ClassVar[dict[str, str]] = {
        "curve": "Use the additive model, BayesianSparseAdditiveRegressor.",
        "interaction": "Use BayesianSparseAdditiveRegressor with interactions=True.",
        "uneven_noise": "Transform y, as by its log, or weight the rows by 1 / variance.",
        "overcounting": "For survey weights, use weighting='sampling'. Drop copies of rows.",
        "influence": "Check for errors there, pool rare features, or transform skewed ones.",
        "binary_target": "Use BVGMClassifier, or BayesianSparseAdditiveClassifier.",
        "count_target": "Use BVGMCountRegressor or, for curves, fit the square root of y.",
    }
    slab_unit = 0.4  # the automatic slab's widest scale, for a standardised column and the scaled y
    toll = 0.1  # what each included feature costs beyond the share, in log odds
    tapered = False  # whether the slab's tail is thinned, because the likelihood may not stop it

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

    def split(self, estimator: Any, response: Response) -> list[Response]:
        """Return a response for each linear predictor that the model has."""
        return [response]

    def null_standard_error(self, response: Response) -> float:
        """Return that of the slope of a standardised column with no effect, to size the slab.

        It is infinite for an outcome whose slab learns its scale instead.
        """
        return math.inf

    def for_many_levels(self) -> "Outcome":
        """Return the same law in a form that reads each row."""
        return self

    def memory_needs(self, n_rows: int, n_columns: int) -> dict[str, float]:
        """Return any bytes that it needs beyond the design, keyed by the advice that saves them."""
        return {}

    @abstractmethod
    def target(self, response: Response, centre: bool) -> Target:
        """Scale y, and make its likelihood."""

    def adapt(self, design: Design) -> Design:
        """Return the design in the form that the likelihood needs."""
        return design

    def mend(self, data: Data, state: State) -> None:
        """Lead a chain in burn-in out of any poor mode that this law is known for."""
        return

    # After it.

    @abstractmethod
    def parameters(self, values: np.ndarray, target: Target) -> Parameters:
        """Name its parameters, given draws of ``State.values`` along the last axis."""

    def small_effects(self, design: Design, values: np.ndarray) -> SmallEffects | None:
        """Return any effects that the likelihood has integrated out."""
        return None

    def attributes(self, posterior: Any) -> dict[str, float]:
        """Return the fitted attributes that describe its parameters."""
        return {}

    def row_attributes(self, laws: Iterator[tuple[slice, Law]], y: np.ndarray) -> dict[str, Any]:
        """Return the fitted attributes that have a value for each training row."""
        return {}

    # Predictions.

    def inverse_link(self, predictor: np.ndarray) -> np.ndarray:
        """Return the mean of y at a known predictor."""
        return predictor

    @abstractmethod
    def simulate(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a new y for each row and draw. The predictors have shape (n_rows, n_draws)."""

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        """Return draws of the size of a row's own noise, on the scale of the predictor."""
        return parameters["sigma"]

    @abstractmethod
    def std(self, law: Law) -> np.ndarray:
        """Return the sd of a new y in each row."""

    @abstractmethod
    def interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return the ends of central intervals, of shape (n_rows, 2)."""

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

    @abstractmethod
    def quantile_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters, uniforms: np.ndarray
    ) -> np.ndarray:
        """Return residuals that are standard normal if the model is right (Dunn and Smyth 1996).

        ``uniforms`` spread each class or count over its step of the distribution function.
        """
