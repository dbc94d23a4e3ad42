"""The stored draws of a model, evaluated at any rows. Draws of predictions and contrasts use it."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._outcomes.interface import Law, Outcome, Parameters
from .._terms.kinds import PAIR
from .._terms.levels import Levels
from .components import shares_of
from .posterior import Part, Posterior

MOST_DRAWS = 4096  # The end of a 95% interval then errs by about 0.04 posterior sds.
_MOST_DENSE_ENTRIES = 2 * 10**7


def with_further_predictors(
    parameters: Parameters, posteriors: list[Posterior], predictors: Any
) -> Parameters:
    """Return the first predictor's parameters, with those that the further ones give each row."""
    for posterior, predictor in zip(posteriors, predictors, strict=True):
        parameters = parameters | posterior.outcome.as_parameters(predictor, parameters)
    return parameters


class Draws:
    """An even subset of the joint draws of a model's predictors and parameters.

    Draw d is the same at all rows and in all calls, so differences between rows are draws too.
    Arrays of predictors have the shape (n_predictors, n_rows, n_draws).

    Parameters
    ----------
    posteriors : list of Posterior
        One for each predictor, from the same run or from independent ones. Independent runs may
        differ in length, and the first one's decides. A shorter one is used more than once.
    most : int
        The most draws to keep.
    outcome : Outcome, optional
        The law of y given all the predictors. By default that of the first.
    """

    def __init__(
        self, posteriors: list[Posterior], most: int = MOST_DRAWS, outcome: Outcome | None = None
    ) -> None:
        if posteriors[0].is_dense:
            most = min(most, max(_MOST_DENSE_ENTRIES // posteriors[0].mean.size, 256))
        self.posteriors, self.outcome = posteriors, outcome or posteriors[0].outcome
        n_draws = posteriors[0].intercept[posteriors[0].even_subset(most)].size
        self.intercepts = np.empty((len(posteriors), n_draws))
        self.parameters: Parameters = {}
        self._coefs = []
        for intercepts, posterior in zip(self.intercepts, posteriors, strict=True):
            kept = posterior.even_subset(most)
            coefs, stored = (
                posterior.coefs_of_draws(kept),
                np.arange(posterior.intercept.size)[kept],
            )
            if stored.size != n_draws:
                places = np.arange(n_draws) * stored.size // n_draws
                coefs, stored = coefs[places], stored[places]
            intercepts[:] = posterior.intercept[stored]
            own = {name: draws[..., stored] for name, draws in posterior.parameters.items()}
            self.parameters = own | self.parameters
            self._coefs.append(coefs)
        self.parts = self.parts_reading(None)

    def of_predictors(self, chosen: list[int]) -> "Draws":
        """Return the same draws of only some predictors, under the law of the first of those."""
        some = copy.copy(self)
        some.posteriors = [self.posteriors[k] for k in chosen]
        some.outcome, some.intercepts = some.posteriors[0].outcome, self.intercepts[chosen]
        some._coefs, some.parts = [self._coefs[k] for k in chosen], [self.parts[k] for k in chosen]
        return some

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return self.intercepts.shape[1]

    def parts_reading(self, feature: int | None) -> list[list[Part]]:
        """Return each predictor's terms that some draw holds and that read a feature, or any."""
        parts = []
        for posterior, coefs in zip(self.posteriors, self._coefs, strict=True):
            is_used = np.diff(coefs.indptr) > 0 if sparse.issparse(coefs) else coefs.any(axis=0)
            if feature is not None:
                is_used &= shares_of(posterior, [feature], own=1.0, pairs=1.0) > 0
            parts.append(posterior.parts(coefs, np.flatnonzero(is_used)))
        return parts

    def has_pairs(self, feature: int) -> bool:
        """Tell whether some draw lets a feature's effect depend on another feature."""
        return any(part.term.kind == PAIR for own in self.parts_reading(feature) for part in own)

    def chunks(self, X: Any, width: int = 0) -> Iterator[tuple[slice, Any]]:
        """Yield pieces of X with their places, each small enough for so many numbers in a row."""
        X = X.tocsr() if sparse.issparse(X) else X
        terms = [part.term for parts in self.parts for part in parts]
        widths = [term.width for term in terms if not isinstance(term, Levels)]
        for rows in chunks(X.shape[0], max(self.intercepts.size, width, *widths)):
            yield rows, X[rows]

    def sum_of(self, parts: list[list[Part]], X: Any) -> np.ndarray:
        """Return what some terms add to the predictors at a few rows."""
        sums = np.zeros((len(parts), X.shape[0], self.n_draws))
        for total, own in zip(sums, parts, strict=True):
            for part in own:
                total += part.at(X)
        return sums

    def predictors(self, X: Any, offsets: np.ndarray | None = None) -> np.ndarray:
        """Return the predictors at a few rows. ``offsets`` are any log exposures."""
        predictors = self.intercepts[:, None] + self.sum_of(self.parts, X)
        if offsets is not None:
            for own, posterior in zip(predictors, self.posteriors, strict=True):
                own += posterior.outcome.known_term(offsets[:, None], self.parameters)
        return predictors

    def _parameters_at(self, predictors: np.ndarray) -> Parameters:
        return with_further_predictors(self.parameters, self.posteriors[1:], predictors[1:])

    def laws(self, X: Any, offsets: np.ndarray) -> Iterator[Law]:
        """Yield the predictive law of the rows, chunk by chunk, given all the predictors."""
        centre = self.posteriors[0].predictor(X) + offsets
        for rows, chunk in self.chunks(X):
            predictors = self.predictors(chunk, offsets[rows])
            deviations = predictors[0] - predictors[0].mean(axis=1, keepdims=True)
            parameters = self._parameters_at(predictors) | {"offsets": offsets[rows, None]}
            yield Law(centre[rows], deviations, self.posteriors[0].parameters_at(chunk, parameters))

    def of_kind(self, kind: str, predictors: np.ndarray, rng: Any = None, X: Any = None) -> Any:
        """Return draws of the "link", the "mean" or a "new" y, given the predictors of rows X."""
        if kind == "link":
            return self.outcome.link_draws(predictors)
        if kind == "mean":
            return self.outcome.mean_draws(predictors, self._parameters_at(predictors))
        parameters = self._parameters_at(predictors)
        if X is not None:
            parameters = self.posteriors[0].parameters_at(X, parameters)
        return self.outcome.new_draws(predictors, parameters, rng)
