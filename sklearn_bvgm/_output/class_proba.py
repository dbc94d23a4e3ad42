"""The posterior mean of the probabilities of several classes.

``softmax.summarise_classes`` could give them, from each class's log odds in each draw. But this is
what every prediction needs, so it has a shorter way: one matrix product for each class, and then
one exponential for each class, row and draw.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._chunks import chunks
from .._outcomes.likelihoods.logit import SUREST
from .._terms.levels import Levels
from .posterior import Part, Posterior

_MOST_DUMMIES = 100  # For more levels, looking up each row's effect is quicker than a product.


def mean_class_proba(posteriors: list[Posterior], X: Any) -> np.ndarray:
    """Return the mean over draws of the softmax of the predictors, as (n_classes, n_rows).

    As with two classes, no draw gives a class less than the probability of the log odds -SUREST.
    """
    X = X.tocsr() if sparse.issparse(X) else X
    classes = [_ClassDraws(posterior) for posterior in posteriors]
    n_draws = classes[0].intercepts.size
    proba = np.empty((len(classes), X.shape[0]))
    # The bases are built for many rows at once. Their draws are then taken a few rows at a time.
    for block in chunks(X.shape[0], sum(own.n_dense_effects + 2 for own in classes)):
        rows = X[block]
        products = [own.as_product(rows) for own in classes]
        for few in chunks(rows.shape[0], len(classes) * n_draws):
            predictors = np.empty((len(classes), few.stop - few.start, n_draws))
            for own, product in zip(predictors, products, strict=True):
                np.matmul(product.basis[few], product.coefs, out=own)
                for part in product.other_parts:
                    values = part.at(rows[few])
                    own += values - values.mean(axis=1, keepdims=True)
            proba[:, block][:, few] = _mean_softmax(predictors)
    return proba


def _mean_softmax(predictors: np.ndarray) -> np.ndarray:
    """Take the softmax over the first axis and the mean over the last. This overwrites them."""
    predictors -= predictors.max(axis=0)
    proba = np.exp(predictors, out=predictors)
    proba *= 1.0 / proba.sum(axis=0)
    return np.maximum(proba, expit(-SUREST), out=proba).mean(axis=2)


class _Product(NamedTuple):
    """Draws of a predictor at some rows: ``basis @ coefs``, plus the other parts, centred."""

    basis: np.ndarray  # (n_rows, n_columns)
    coefs: np.ndarray  # (n_columns, n_draws)
    other_parts: list[Part]


class _ClassDraws:
    """The draws of one class's predictor, as ``Posterior.laws`` has them.

    They are the posterior mean over all sweeps, plus each draw's deviation from the draws' mean.
    """

    def __init__(self, posterior: Posterior) -> None:
        draws = posterior.matrix()[posterior.subset]
        self.posterior = posterior
        self.intercepts = posterior.intercept[posterior.subset]
        self.parts = posterior.parts(draws.tocsc(), np.unique(draws.indices))
        self.n_dense_effects = sum(part.term.width for part in self.parts if _is_dense(part))

    def as_product(self, X: Any) -> _Product:
        """Gather into one matrix product all the terms that are a small basis times their draws."""
        bases, coefs, other_parts = [np.ones((X.shape[0], 1))], [self.intercepts[:, None]], []
        for part in self.parts:
            basis = part.term.expand(X) - part.offset if _is_dense(part) else None
            # At a gap or a new level, only the term knows what it adds.
            if basis is None or np.isnan(basis).any():
                other_parts.append(part)
            else:
                bases.append(basis)
                coefs.append(part.coefs)
        draws = np.hstack(coefs).T
        deviations = draws - draws.mean(axis=1, keepdims=True)
        return _Product(
            np.column_stack([*bases, self.posterior.predictor(X)]),
            np.vstack([deviations, np.ones(self.intercepts.size)]),
            other_parts,
        )


def _is_dense(part: Part) -> bool:
    """Tell whether a part is best evaluated by multiplying its basis with its draws."""
    has_many_levels = isinstance(part.term, Levels) and part.term.width > _MOST_DUMMIES
    return isinstance(part.coefs, np.ndarray) and not has_many_levels
