"""The stored draws of a model's linear predictors, evaluated at any rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._terms.levels import Levels
from .posterior import Posterior

MOST_DRAWS = 1024


class Draws:
    """An even subset of the joint draws of one or more predictors.

    Draw d is the same at all rows and in all calls, so differences between rows are draws too.

    Parameters
    ----------
    posteriors : list of Posterior
        One for each predictor, from the same run.
    most : int
        The most draws to keep.
    """

    def __init__(self, posteriors: list[Posterior], most: int = MOST_DRAWS) -> None:
        n_stored = posteriors[0].level.size
        kept = slice(None, None, -(-n_stored // most))
        self.intercepts = np.array([posterior.level[kept] for posterior in posteriors])
        self.parameters = {name: v[kept] for name, v in posteriors[0].parameters.items()}
        self.parts = []
        for posterior in posteriors:
            coefs = posterior.coefs_of_draws(kept)
            is_used = np.diff(coefs.indptr) > 0 if sparse.issparse(coefs) else coefs.any(axis=0)
            self.parts.append(posterior.parts(coefs, np.flatnonzero(is_used)))

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return self.intercepts.shape[1]

    def predictors(self, X: Any) -> np.ndarray:
        """Return the predictors at a few rows, of shape (n_predictors, n_rows, n_draws)."""
        predictors = np.repeat(self.intercepts[:, None], X.shape[0], axis=1)
        for predictor, parts in zip(predictors, self.parts, strict=True):
            for part in parts:
                predictor += part.at(X)
        return predictors

    def chunks(self, X: Any) -> Iterator[tuple[slice, Any]]:
        """Yield the rows in pieces that are small enough for ``predictors``, with their places."""
        X = X.tocsr() if sparse.issparse(X) else X
        terms = [part.term for parts in self.parts for part in parts]
        widths = [term.width for term in terms if not isinstance(term, Levels)]
        for rows in chunks(X.shape[0], max([self.intercepts.size, *widths])):
            yield rows, X[rows]
