"""Classes."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import entr, expit, softmax

from .._input.messages import show_some, warn
from .._input.rows import LEAST_EVENTS, check_target
from .._input.target import Target
from .._input.weights import effective_repeats, read_weights
from .._sampling.core.structures import INTERCEPT, Trace
from .._sampling.predictors.joint import Joint
from .._terms.prior import Slab
from .distributions import Distribution, WholeNumbers
from .interface import LARGEST_PREDICTOR, Law, NamedPredictor, Outcome, Parameters, Response
from .likelihoods.logit import SUREST, Bernoulli
from .likelihoods.softmax.joint import SoftmaxJoint
from .normal import constant_target

_MOST_INFLATION = 2.0  # of a noise column's expected chi-square; "balanced" passes it at 1 to 6


def _read_labels(estimator: Any, y: Any, X: Any) -> np.ndarray:
    """Return the labels. A refusal of shares, or of two columns, says how to fit trials."""
    try:
        return check_target(estimator, y, X, labels=True)
    except ValueError as refusal:
        if not any(word in str(refusal) for word in ("continuous", "has 2 columns")):
            raise
        raise ValueError(
            f"{refusal} For successes out of trials, give each row of X twice, with y = 1 and "
            "y = 0, and the numbers of successes and of failures as sample_weight."
        ) from None


def _warn_of_totals(classes: np.ndarray, given: np.ndarray, totals: np.ndarray) -> None:
    """Warn if a class's weight, ``given`` before ``class_weight``, is too small or overstated."""
    classes, given, totals = classes[totals > 0], given[totals > 0], totals[totals > 0]
    if (scant := classes[totals < LEAST_EVENTS]).size:
        warn(
            f"Weights count repeats of a row, and those of class {show_some(scant)} add up to far "
            "less than one row, so no feature is selected for it. Use larger weights."
        )
    # The variance of the score over its curvature, for the class that is weighted most.
    factors = totals / given
    most, shares = factors.argmax(), totals / totals.sum()
    rest = np.average(np.delete(factors, most), weights=np.delete(totals, most))
    inflation = (1.0 - shares[most]) * factors[most] + shares[most] * rest
    if inflation > _MOST_INFLATION:
        warn(
            f"class_weight counts each row of class {show_some(classes[[most]])} "
            f"{factors[most]:.3g} times, which overstates the evidence {inflation:.2g}-fold, so "
            "noise may be selected. Use weighting='sampling', or no class_weight and another "
            "threshold on predict_proba."
        )


def _class_weights(asked: Any, classes: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return how often a row of each class counts. Classes that a mapping leaves out count once."""
    if isinstance(asked, str) and asked == "balanced":
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    if not hasattr(asked, "items"):
        raise ValueError(
            "class_weight must be None, 'balanced' or a mapping from class to weight; got "
            f"{asked!r}."
        )
    given, labels = dict(asked.items()), classes.tolist()
    # A fold may lack a class, but if the keys and the classes both differ, one is misspelt.
    if set(given) - set(labels) and (unnamed := [k for k in labels if k not in given]):
        raise ValueError(f"The classes, {unnamed}, are not in class_weight.")
    weights = np.array([given.get(label, 1.0) for label in labels], dtype=np.float64)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"class_weight must hold finite numbers of at least 0; got {given}.")
    return weights


def _probability(log_odds: np.ndarray) -> np.ndarray:
    return expit(np.clip(log_odds, -LARGEST_PREDICTOR, LARGEST_PREDICTOR))


@dataclass
class _BernoulliLaw(WholeNumbers):
    log_odds: np.ndarray

    def cdf(self, y: Any) -> np.ndarray:
        return np.where(y == 0, _probability(-self.log_odds), y > 0)

    def sf(self, y: Any) -> np.ndarray:
        return np.where(y == 0, _probability(self.log_odds), y < 0)


class Binary(Outcome):
    """A yes or a no, with the slab on the scale of the log odds.

    It also reads the labels of more classes, each of which is a yes or a no given the others.
    """

    name = "binary"
    ratio_name = "odds_ratio"
    traces = ("level", "model_size", "fit")
    has_identity_link = False
    n_classes = 2  # until ``read`` has counted them
    additive_model = "BayesianSparseAdditiveClassifier"
    # Where classes nearly separate, the few rows at the border rightly hold all the evidence. So
    # their influence is no fault.
    remedies: ClassVar = {
        "uneven_noise": "Transform skewed columns, and check the labels where they are extreme.",
        "overcounting": "For survey or balancing weights, use weighting='sampling', and use such "
        "weights in place of oversampling. For groups of trials, add a categorical column that "
        "names the group.",
    }

    def read(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> Response:
        """Set ``classes_``, and return each row's position among them as its y."""
        y = _read_labels(estimator, y, X)
        weights = read_weights(sample_weight, X, estimator.weighting)
        classes, codes = np.unique(y, return_inverse=True)
        totals = given = np.bincount(codes, weights)
        if estimator.class_weight is not None:
            factors = _class_weights(estimator.class_weight, classes, given)
            weights, totals = factors[codes] * (1 if weights is None else weights), factors * given
        if (present := classes[totals > 0]).size < 2:
            found = f"only one class, {present.tolist()[0]!r}" if present.size else "no class"
            among = "" if present.size == classes.size else " with a weight above 0"
            raise ValueError(f"y has {found}{among}. A classifier needs at least two classes.")
        if weights is not None and estimator.weighting == "sampling":
            weights = effective_repeats(weights)
            totals = given = np.bincount(codes, weights)
        _warn_of_totals(classes, given, totals)
        estimator.classes_, self.n_classes = classes, classes.size
        return Response(codes, weights)

    def slab(self, response: Response) -> Slab:
        """Take the standard error 1 / sqrt(n p (1 - p)), with p (1 - p) averaged over classes."""
        totals = np.bincount(response.y, response.weights)
        totals = totals[totals > 0]
        information = float(np.mean(totals * (1.0 - totals / totals.sum())))
        error = information**-0.5 if information > 0 else math.inf
        # Classes have no scale, so many idle features can pass for the link's own noise while all
        # true effects grow to match. Only the toll stands against that.
        return Slab(widest=2.0, tapered=True, toll=0.4, standard_error=error)

    def predictors(self, response: Response) -> list[NamedPredictor]:
        """Set each class against the rest. Of two, the second says it all.

        Classes take turns by their first rows, so that not even the draws depend on their labels.
        """
        slab, predictors = self.slab(response), []
        for k in [1] if self.n_classes == 2 else range(self.n_classes):
            is_own = response.y == k
            own = response._replace(y=is_own)
            predictors.append(NamedPredictor(k, Binary(), own, slab, int(is_own.argmax())))
        return predictors

    def joint(self) -> Joint:
        return SoftmaxJoint()

    def given_the_others(self, response: Response, likelihood: Any) -> Response:
        return response._replace(offsets=likelihood.offsets)

    def read_known_labels(self, model: Any, X: Any, y: Any) -> np.ndarray:
        """Return labels that must be among a fitted model's classes."""
        labels = check_target(model, y, X, labels=True)
        if unknown := set(labels.tolist()) - set(model.classes_.tolist()):
            raise ValueError(
                f"y holds {unknown.pop()!r}, but the classes are {model.classes_.tolist()}. For "
                "estimators_[k] of several classes, pass y == classes_[k]."
            )
        return labels

    def read_new(self, model: Any, X: Any, y: Any, **rows: Any) -> Response:
        labels = self.read_known_labels(model, X, y)
        return Response(1.0 * (labels == model.classes_[1]), None, model._offsets(X))

    def target(self, response: Response, centre: bool) -> Target:
        y, weights, _ = response
        if not y.any():  # one of several classes, whose rows all have a weight of 0
            return constant_target(y.size, -SUREST, centre, weights)
        repeats = np.ones(y.size) if weights is None else weights
        n_yes, n_no = repeats[y].sum(), repeats[~y].sum()
        intercept = math.log(n_yes) - math.log(n_no) if centre else 0.0
        if centre and min(n_yes, n_no) < LEAST_EVENTS:
            return constant_target(y.size, intercept, centre, weights)
        working = np.where(y, 1.0 / expit(intercept), -1.0 / expit(-intercept))
        labels = Bernoulli(np.where(y, 1.0, -1.0), repeats, np.zeros(y.size), intercept)
        return Target(working, 0.0, 1.0, centre, weights, labels)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        return {"level": target.scale * trace.values[..., INTERCEPT]}

    def inverse_link(self, predictor: np.ndarray, parameters: Parameters) -> np.ndarray:
        return _probability(predictor)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Distribution:
        return _BernoulliLaw(predictor)

    def log_odds(self, law: Law) -> np.ndarray:
        """Return the logit of the mean probability, precise at both ends."""
        odds = np.exp(np.clip(law.predictors, -SUREST, SUREST))
        no = 1.0 / (1.0 + odds)
        return np.log(np.einsum("ij,ij->i", odds, no) / no.sum(axis=1))

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.random(predictors.shape[1:]) < self.mean_draws(predictors, parameters)

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        return np.full(parameters["level"].shape, math.pi / math.sqrt(3.0))

    def proba_interval(self, law: Law, coverage: float) -> np.ndarray:
        """Return intervals for the probability of a yes."""
        ends = np.quantile(law.predictors, [(1 - coverage) / 2, (1 + coverage) / 2], axis=1)
        return expit(np.clip(ends.T, -SUREST, SUREST))

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """Take the probability that was given to each row's own class."""
        return -np.log(np.maximum(forecasts, np.finfo(np.float64).tiny))

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        roots = np.sqrt(_probability(predictor) * _probability(-predictor))
        return (y - _probability(predictor)) / roots, roots

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take both at the predictive probabilities, which allow for doubt about the model.

        For several classes, spread the information evenly over the contrasts between them.
        """
        if len(predictors) == 1:
            odds = np.exp(np.clip(predictors[0], -LARGEST_PREDICTOR, LARGEST_PREDICTOR))
            no = 1.0 / (1.0 + odds)
            proba = np.array([no.mean(axis=1), np.mean(odds * no, axis=1)])
            information = proba.prod(axis=0)
        else:
            proba = softmax(predictors, axis=0).mean(axis=2)
            information = np.sum(proba * (1.0 - proba), axis=0) / (len(proba) - 1)
        return information, 2.0 * entr(proba).sum(axis=0)

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        return np.maximum(roots**-2 - 6.0, 0.0)
