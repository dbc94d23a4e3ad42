"""Least squares around the posterior mean, in which an assumption can be dropped at little cost.

Rows are multiplied by the roots of their information, so that the model expects noise of variance
1. Each selected term is one regressor: its fitted part of the predictor, whatever its kind.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

_TINY = 1e-9  # of a unit vector's squared norm: what is left of it in a span that holds it
_MOST_TRIED = 10  # blocks, to bound the cost
# The share of the evidence for a curve that a rough basis may leave to other columns. In tall or
# precise data, a stand-in would otherwise stay sure, or seem to bend too.
LEFT_OVER = 0.05


def _whitening(vectors: np.ndarray) -> np.ndarray:
    """Return the matrix that makes vectors orthonormal, and leaves 0 of dependent ones."""
    values, axes = np.linalg.eigh(vectors @ vectors.T)
    return (axes / np.sqrt(np.maximum(values, _TINY))).T


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors, along the last axis, to a norm of 1 or 0."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-300)[..., None]


def _beyond(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return vectors - (vectors @ basis.T) @ basis


def _news(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what unit vectors add to another."""
    vectors = _whitening(vectors := _beyond(vectors, basis)) @ vectors
    return vectors[np.einsum("ki,ki->k", vectors, vectors) > 0.999]


class Refit:
    """The regression of a response on unit ``parts`` and orthonormal ``others``, held as rows."""

    def __init__(self, response: np.ndarray, parts: np.ndarray, others: np.ndarray) -> None:
        self.response, self.parts, self.others = response, parts, others
        whitening = _whitening(own := _beyond(parts, others))
        own = whitening @ own
        self.basis = np.vstack([others, own])
        self.directions = unit(whitening.T) @ own  # Its product with the response is a part's z.
        self.z = self.directions @ response
        self.residuals = _beyond(response, self.basis)
        self.kept = np.maximum(1.0 - np.einsum("ki,ki->i", self.basis, self.basis), _TINY)

    def extended(
        self, blocks: np.ndarray, levels: np.ndarray, pool: Callable, count: float
    ) -> tuple["Refit", list]:
        """Add, best first, the blocks that are beyond chance as counted and by a sandwich.

        They have shape (n_blocks, width, n_rows), and the first vector of each is not tested. The
        residuals tell as much about the noise as ``count`` rows do.
        """
        (_, width, n_rows), refit, added = blocks.shape, self, []
        least = chdtri(np.arange(1, width), levels[:, None])
        tried = np.zeros(len(blocks), dtype=bool)
        # A basis with copies in it is orthonormal only to rounding over _TINY, which this covers.
        products = blocks @ blocks.swapaxes(1, 2) + 1e-6 * np.eye(width)
        for _ in range(min(_MOST_TRIED, tried.size)):
            if (dof := count - len(refit.basis) - width) <= count / 2:
                break
            shared = (blocks.reshape(-1, n_rows) @ refit.basis.T).reshape(tried.size, width, -1)
            factors = np.linalg.cholesky(products - (1 - _TINY) * shared @ shared.swapaxes(1, 2))
            gains = np.linalg.solve(factors, (blocks @ unit(refit.residuals))[..., None])[:, 1:, 0]
            left = np.maximum(1.0 - np.cumsum(gains**2, axis=1), _TINY)
            excess = -dof * np.log(left) - least
            excess[tried] = -1.0
            best, last = np.unravel_index(excess.argmax(), excess.shape)
            if excess[best, last] < 0:
                break
            tried[best], new = True, _news(blocks[best, : last + 2], refit.basis)
            scores, kept = new @ refit.residuals, refit.kept - np.sum(new**2, axis=0)
            spread = new * pool((refit.residuals - scores @ new) / np.maximum(kept, 0.01))
            by_sandwich = np.sum((_whitening(spread) @ scores) ** 2) * kept.mean()
            # Classes that separate leave tiny residuals, which have a shape but say nothing.
            if min(by_sandwich, 2.0 * scores @ scores) > least[best, last]:
                others = np.vstack([refit.others, _news(blocks[best], refit.others)])
                refit = Refit(self.response, self.parts, others)
                added.append(best)
                alike = (blocks[:, 1:2] @ blocks[best, 1]) ** 2
                least += LEFT_OVER * alike * (scores @ scores) / np.mean(refit.residuals**2)
        return refit, added

    def without_best_rows(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each part's two strongest rows, and its squared z without the first and both.

        Only a ``share`` of each row is left out, which is one of its repeats.
        """
        z, each, supports = self.z[:, None], np.arange(self.z.size), []
        pulls = share * z * self.directions * (self.residuals + z * self.directions)
        first = pulls.argmax(axis=1)
        pulls[each, first] *= share[first] < 1
        rows = np.column_stack([first, pulls.argmax(axis=1)])
        for out in (rows[:, :1], rows):
            basis = (self.basis[:, out] * (roots := np.sqrt(share[out]))).transpose(1, 2, 0)
            own = self.directions[each[:, None], out] * roots
            kept = (1 + 10 * _TINY) * np.eye(out.shape[1]) - basis @ basis.swapaxes(1, 2)
            solved = np.linalg.solve(kept, own[..., None])[..., 0]
            left = self.z - np.sum(solved * self.residuals[out] * roots, axis=1)
            supports.append(left**2 / (1 + np.abs(np.sum(solved * own, axis=1))))
        return rows, np.column_stack(supports)
