"""Ordered classes, which are called grades here. The lowest has the *rank* 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, expit, logit

from .._input.order import read_order
from .._input.rows import LEAST_EVENTS
from .._input.target import Target
from .._sampling.core.structures import Trace
from .._terms.prior import Slab
from .classes import Binary
from .distributions import Distribution, WholeNumbers
from .interface import Law, NamedPredictor, Outcome, Parameters, Response
from .likelihoods.cumulative_logit import (
    CUTPOINTS,
    CumulativeLogit,
    grade_probabilities,
    information,
)
from .likelihoods.logit import SUREST


@dataclass
class _GradeLaw(WholeNumbers):
    predictor: np.ndarray
    cutpoints: np.ndarray  # (n_grades - 1,)

    def _upper_end(self, y: np.ndarray) -> np.ndarray:
        return np.concatenate([[-np.inf], self.cutpoints, [np.inf]])[y.astype(np.intp) + 1]

    def cdf(self, y: Any) -> np.ndarray:
        return expit(self._upper_end(y) - self.predictor)

    def sf(self, y: Any) -> np.ndarray:
        return expit(self.predictor - self._upper_end(y))


def ranks_of(model: Any) -> np.ndarray:
    """Return the rank of each of a fitted model's ``classes_``."""
    return np.argsort(model.order_, kind="stable")


class Ordered(Binary):
    """Cumulative logits. ``ranks`` lists the grades in the order in which results show them."""

    name = "ordered"
    remedies = Binary.remedies | {
        "proportional_odds": "Use ordered=False, which gives each class effects of its own."
    }

    def __init__(self, ranks: Any = slice(None)) -> None:
        self.ranks = ranks

    def read(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> Response:
        """Set ``order_`` too. With more than two grades, each row's y is its rank."""
        response = super().read(estimator, X, y, sample_weight)
        order = read_order(estimator.ordered, y, estimator.classes_)
        estimator.order_ = estimator.classes_[order]
        if order.size == 2:
            return response
        if not estimator.fit_intercept:
            raise ValueError(
                "Ordered classes have a cutpoint between each two grades, and those are their "
                "intercepts. Use fit_intercept=True."
            )
        return response._replace(y=ranks_of(estimator)[response.y])

    def read_new(self, model: Any, X: Any, y: Any, **rows: Any) -> Response:
        labels = self.read_known_labels(model, X, y)
        return Response(ranks_of(model)[np.searchsorted(model.classes_, labels)], None)

    def slab(self, response: Response) -> Slab:
        totals = np.bincount(response.y, response.weights)
        error = float(totals.sum() * information(totals / totals.sum())) ** -0.5
        return super().slab(response)._replace(standard_error=error)

    def predictors(self, response: Response) -> list[NamedPredictor]:
        if self.n_classes == 2:
            return Binary().predictors(response)
        return Outcome.predictors(self, response)

    def joint(self) -> Any:
        return Outcome.joint(self)

    def target(self, response: Response, centre: bool) -> Target:
        """Pin the cutpoint that splits the rows most evenly, which the data know best."""
        ranks, weights, _ = response
        repeats = np.ones(ranks.size) if weights is None else weights
        totals = np.bincount(ranks, repeats, self.n_classes)
        below = np.cumsum(totals)[:-1]
        balance = np.minimum(below, totals.sum() - below)
        if balance.max() < LEAST_EVENTS:
            raise ValueError(
                "Weights count repeats of a row, and those of all grades but one add up to far "
                "less than one row. Use larger weights, or weighting='sampling'."
            )
        smoothed = totals + 0.5 / totals.size  # A grade may have no weight.
        cutpoints, pinned = logit(np.cumsum(smoothed)[:-1] / smoothed.sum()), int(balance.argmax())
        intercept = -float(cutpoints[pinned])
        likelihood = CumulativeLogit(
            ranks.astype(np.uint32), repeats, totals, pinned, cutpoints + intercept, intercept
        )
        residuals, roots = self.working_residuals(ranks, np.zeros(1), {"cutpoints": cutpoints})
        working = residuals / roots
        working -= np.average(working, weights=repeats)
        return Target(working, 0.0, 1.0, True, weights, likelihood)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        cutpoints = np.moveaxis(trace.parameters[..., CUTPOINTS], -1, 0)
        return super().parameters(trace, target) | {"cutpoints": cutpoints}

    def attributes(self, posterior: Any) -> dict[str, Any]:
        return {"cutpoints_": posterior.parameters["cutpoints"].mean(axis=1)}

    def mean_draws(self, predictors: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the probability of each grade."""
        proba = grade_probabilities(predictors[0], parameters["cutpoints"])
        return np.moveaxis(proba[self.ranks], 0, -1)

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Return each new grade's position among those that are shown."""
        latent = predictors[0] + rng.logistic(size=predictors[0].shape)
        ranks = np.sum(latent > parameters["cutpoints"][:, None], axis=0)
        return np.argsort(np.arange(len(parameters["cutpoints"]) + 1)[self.ranks])[ranks]

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the mean rank."""
        return np.sum([expit(predictor - cutpoint) for cutpoint in parameters["cutpoints"]], axis=0)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        return _GradeLaw(predictor, parameters["cutpoints"])

    def log_odds(self, law: Law) -> np.ndarray:
        """Return the logit of each grade's mean probability, of shape (n_rows, n_grades)."""
        proba = self.mean_draws(law.predictors[None], law.parameters).mean(axis=1)
        return np.clip(logit(np.minimum(proba, 1.0)), -SUREST, SUREST)

    def proba_interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return intervals for each grade's probability, of shape (n_rows, n_grades, 2)."""
        proba = self.mean_draws(law.predictors[None], law.parameters)
        ends = np.quantile(proba, [(1 - coverage) / 2, (1 + coverage) / 2], axis=1)
        return np.moveaxis(ends, 0, -1)

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row's score is the probability of a lower grade less that of a higher one."""
        law = self.distribution(predictor, parameters)
        roots = np.sqrt(information(grade_probabilities(predictor, parameters["cutpoints"])))
        return (law.cdf(y - 1) - law.sf(y)) / roots, roots

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        proba = grade_probabilities(predictors[0], parameters["cutpoints"]).mean(axis=2)
        return information(proba), 2.0 * entr(proba).sum(axis=0)

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        return np.maximum(roots**-2 - 3.0, 0.0)  # No score exceeds 1 in size.
