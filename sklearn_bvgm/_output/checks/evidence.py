"""What the checks read from a finished fit, and the thresholds that they share.

A *feature* is a column of the user's X. A *term* is what the sampler includes or excludes as a
whole: a slope, a spline, or all the levels of a factor. A term's *part* is what it adds to the
linear predictor at the posterior mean.

The checks measure the evidence for a term by a squared z statistic. That is about twice a log
likelihood ratio, so adding 2 log(k) to it multiplies the term's posterior odds by k.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._findings import listed, listed_names
from ..._input.features import feature_names, given_labels
from ..._input.table import level_counts
from ..._problem import Problem
from ..components import shares_of
from ..posterior import Posterior

# The significance level of each test, taken over all the columns that it tries.
FALSE_ALARM_RATE = 0.001
# The rise in a squared z that takes a probability from 0.5 to 0.9, which is called *sure*.
SURE_MARGIN = 2 * math.log(9.0)
# The factor by which the width of an interval may be wrong before a check reports it.
WIDTH_TOLERANCE = 1.25
_RUN_ROWS = 50
_MOST_SCREENED = 200_000  # rows times columns, to bound the cost


class Fitted(NamedTuple):
    """The arguments from which an outcome computes residuals."""

    y: np.ndarray  # (n_rows,)
    predictor: np.ndarray  # (n_rows,) the posterior mean of the linear predictor, with any offsets
    parameters: dict[str, Any]  # typical values of the outcome's parameters, such as sigma


class Working(NamedTuple):
    """The working residuals, as in iteratively reweighted least squares."""

    residuals: np.ndarray  # (n_rows,) standardised to a variance of 1 under the model
    # (n_rows,) The square root of each row's Fisher information, which is 1 / sigma under normal
    # noise. Multiplying by it takes a value from the predictor's scale to that of the residuals.
    root_information: np.ndarray


@dataclass
class Evidence:
    """A finished fit. Rows are numbered as in ``problem.X``, and y is in the user's units."""

    problem: Problem
    posterior: Posterior
    model: Any  # the estimator, with its ``selection_proba_``

    @cached_property
    def weights(self) -> np.ndarray:
        """How often each row counts."""
        weights = self.problem.response.weights
        return np.ones(self.problem.rows.size) if weights is None else weights

    @cached_property
    def fitted(self) -> Fitted:
        """The observed y, with the linear predictor and the parameters that were fitted to it."""
        y, _, offsets = self.problem.response
        predictor = self.posterior.predictor(self.problem.X)
        parameters = self.posterior.typical_parameters
        if offsets is not None:
            predictor += self.problem.outcome.known_term(offsets, parameters)
        if np.ndim(self.problem.scales):  # With a spread, each row has a sigma of its own.
            parameters["sigma"] = parameters["sigma"] * self.problem.scales
        return Fitted(y.astype(np.float64), predictor, parameters)

    @cached_property
    def working(self) -> Working:
        """The standardised working residuals, and the root of each row's information."""
        return Working(*self.problem.outcome.working_residuals(*self.fitted))

    @cached_property
    def noise_variance(self) -> float:
        """The variance of a typical row's residual, on the sampler's scale.

        For classes and counts it is 1 over the mean information of a row.
        """
        if not self.problem.outcome.has_identity_link:
            information = self.working.root_information**2
            return 1.0 / float(np.average(information, weights=self.weights))
        sigma = np.median(self.posterior.parameters["sigma"])
        return float(sigma / self.problem.design.target.scale) ** 2

    @cached_property
    def term_proba(self) -> np.ndarray:
        """The inclusion probability of each feature's main term, and 0 for any other term."""
        terms = self.problem.design.term_of_feature
        has_term = terms >= 0
        proba = np.zeros(self.problem.prior.log_odds.size)
        proba[terms[has_term]] = self.model.selection_proba_[has_term]
        return proba

    @cached_property
    def n_levels(self) -> np.ndarray:
        """The number of levels of each column of X, or 0 for a number."""
        return level_counts(self.model)

    @property
    def is_categorical(self) -> np.ndarray:
        """Whether each column of X holds the codes of a factor's levels."""
        return self.n_levels > 0

    @cached_property
    def predictor_unit(self) -> float:
        """A change of the linear predictor that is worth about one sd of the noise."""
        return 1.0 / self.working.root_information.max()

    def on_predictor_scale(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the working residuals of some rows in ``predictor_unit``, and their weights."""
        roots = np.maximum(self.working.root_information[rows] * self.predictor_unit, 1e-8)
        return self.working.residuals[rows] / roots, self.weights[rows] * roots**2

    def own_effect(self, X: Any, feature: int) -> np.ndarray:
        """Return what a feature adds to the rows X without its pairs, in ``predictor_unit``."""
        coef = self.posterior.mean * shares_of(self.posterior, [feature], own=1.0, pairs=0.0)
        return self.posterior.fit_of(X, coef) / self.predictor_unit

    def some_rows(self, most: int, in_runs: bool = False) -> np.ndarray:
        """Return all rows, or a fixed random sample. Runs keep the rows of a subject together."""
        n_rows, length = self.weights.size, _RUN_ROWS if in_runs else 1
        if n_rows <= most:
            return np.arange(n_rows)
        runs = np.random.default_rng(0).choice(n_rows // length, most // length, replace=False)
        return (np.sort(runs)[:, None] * length + np.arange(length)).ravel()

    @cached_property
    def sure_threshold(self) -> float:
        """About the squared z at which one more column would reach a probability of 0.9.

        By the BIC approximation, a column breaks even at ``log(n) + 2 log(prior odds against it)``.
        Those odds are taken from the size of the fitted model.
        """
        model_size = self.term_proba.sum()
        odds_against = max(self.problem.prior.n_free / (model_size + 1) - 1, 1)
        return SURE_MARGIN + math.log(self.problem.design.data.total * odds_against**2)

    def likeliest_numeric_features(self, n_rows: int) -> np.ndarray:
        """Return the numeric features, the most probable first, as many as ``n_rows`` afford."""
        usable = np.flatnonzero((self.problem.design.term_of_feature >= 0) & ~self.is_categorical)
        order = np.argsort(-self.model.selection_proba_[usable], kind="stable")
        n_affordable = max(_MOST_SCREENED // n_rows, 1)
        return usable[order[:n_affordable]]

    def parts(self, X: Any, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what some terms add to the linear predictor of the rows X, at the posterior mean.

        Returns
        -------
        parts : ndarray of shape (n_parts, n_rows)
            One part for each of ``terms``, and then one for each interaction between them that has
            a probability above 1/2.
        membership : ndarray of bool, shape (n_terms, n_parts)
            Which parts involve each term. ``membership @ values`` sums values over those parts.
        """
        posterior = self.posterior
        part_of_effect, terms_of_part = self._assign_effects_to_parts(terms)
        n_parts = len(terms_of_part)
        effects = np.flatnonzero((part_of_effect >= 0) & (posterior.mean != 0))
        # Each part is evaluated as if it were one draw, which holds only that part's effects.
        coefs = sparse.csc_array(
            (posterior.mean[effects], (part_of_effect[effects], effects)),
            shape=(n_parts, part_of_effect.size),
        )
        parts = np.zeros((n_parts, X.shape[0]))
        for part in posterior.parts(coefs, effects):
            parts += part.at(X).T
        return parts, np.reshape(terms_of_part, (n_parts, terms.size)).T

    def _assign_effects_to_parts(self, terms: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return each effect's part, or -1, and for each part a mask of the terms it involves."""
        posterior = self.posterior
        # The extra last entry serves the features without a term, whose term is given as -1.
        part_of_term = np.full(self.term_proba.size + 1, -1)
        part_of_term[terms] = np.arange(terms.size)
        part_of_feature = part_of_term[posterior.term_of_feature]
        part_of_effect = part_of_feature[posterior.feature_of_effect]
        terms_of_part = list(np.eye(terms.size, dtype=bool))
        for k in np.flatnonzero(np.asarray(posterior.child_proba) > 0.5):
            parents = part_of_feature[posterior.terms[k].features]
            is_interaction = parents.size > 1
            if is_interaction and parents.min() >= 0:
                part_of_effect[posterior.starts[k] : posterior.starts[k + 1]] = len(terms_of_part)
                terms_of_part.append(np.isin(np.arange(terms.size), parents))
        return part_of_effect, terms_of_part

    def features_of(self, terms: np.ndarray) -> np.ndarray:
        """Return the features that belong to some terms."""
        return np.flatnonzero(np.isin(self.problem.design.term_of_feature, terms))

    def names(self, features: Any) -> str:
        """List the names of some features for a message."""
        return listed_names(feature_names(self.model)[features])

    def labels(self, features: Any) -> list[Any]:
        """Return what stands for some features in an argument: their names, or their positions."""
        labels = given_labels(self.model)
        is_named = labels is not None and all(isinstance(label, str) for label in labels)
        return [str(labels[j]) if is_named else int(j) for j in features]

    @property
    def additive_model(self) -> str:
        """The name of the additive estimator for this kind of y."""
        return self.problem.outcome.additive_model

    def name_rows(self, rows: np.ndarray) -> str:
        """List some rows for a message, by their positions in the user's X."""
        noun = "row" if rows.size == 1 else "rows"
        return f"{noun} {listed(self.problem.rows[rows], 5)}"
