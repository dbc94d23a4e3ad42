"""The stored draws of a model, evaluated at any rows. Draws of predictions and contrasts use it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._outcomes.interface import Outcome
from .._terms.kinds import PAIR
from .._terms.levels import Levels
from .components import shares_of
from .posterior import Part, Posterior

MOST_DRAWS = 4096  # The end of a 95% interval then errs by about 0.04 posterior sds.
_MOST_DENSE_ENTRIES = 2 * 10**7


class Draws:
    """An even subset of the joint draws of a model's predictors and parameters.

    Draw d is the same at all rows and in all calls, so differences between rows are draws too.
    Arrays of predictors have the shape (n_predictors, n_rows, n_draws).

    Parameters
    ----------
    posteriors : list of Posterior
        One for each predictor, from the same run.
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
        kept = posteriors[0].even_subset(most)
        self.posteriors, self.outcome = posteriors, outcome or posteriors[0].outcome
        self.intercepts = np.array([posterior.intercept[kept] for posterior in posteriors])
        self.parameters = {name: v[..., kept] for name, v in posteriors[0].parameters.items()}
        self._coefs = [posterior.coefs_of_draws(kept) for posterior in posteriors]
        self.parts = self.parts_reading(None)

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
        """Return the predictors at a few rows. Any known ``offsets`` belong to the first."""
        predictors = self.intercepts[:, None] + self.sum_of(self.parts, X)
        if offsets is not None:
            predictors[0] += offsets[:, None]
        return predictors

    def of_kind(self, kind: str, predictors: np.ndarray, rng: Any = None) -> np.ndarray:
        """Return draws of the "link", the "mean" or a "new" y, given the predictors."""
        if kind == "link":
            return self.outcome.link_draws(predictors)
        if kind == "mean":
            return self.outcome.mean_draws(predictors, self.parameters)
        return self.outcome.new_draws(predictors, self.parameters, rng)
