"""Least squares around the posterior mean, in which an assumption can be dropped at little cost.

Rows are multiplied by the roots of their precisions, so that the model expects noise of variance
1. Each selected term is one regressor: its fitted part of the predictor, whatever its kind.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from .evidence import FALSE_ALARMS

_TINY = 1e-9  # of a unit vector's squared norm: what is left of it in a span that holds it
_MOST_ADDED = 12


def _whitening(vectors: np.ndarray) -> np.ndarray:
    """Return the matrix that makes vectors orthonormal. Its rows for dependent ones are large."""
    values, axes = np.linalg.eigh(vectors @ vectors.T)
    return (axes / np.sqrt(np.maximum(values, _TINY))).T


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors, along the last axis, to a norm of 1 or 0."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-300)[..., None]


def _beyond(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return vectors - (vectors @ basis.T) @ basis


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
        self.leverage = np.einsum("ki,ki->i", self.basis, self.basis)

    def extended(self, blocks: np.ndarray, pool: Callable) -> tuple["Refit", np.ndarray]:
        """Add one by one the blocks whose score is beyond chance under a sandwich variance.

        They have shape (n_blocks, width, n_rows), and the first vector of each is not tested.
        """
        (n_blocks, width, n_rows), refit, added = blocks.shape, self, []
        least, left = chdtri(width - 1, FALSE_ALARMS / max(n_blocks, 1)), np.arange(n_blocks)
        while left.size and len(added) < _MOST_ADDED and 2 * (len(refit.basis) + width) < n_rows:
            rest = _beyond(blocks.reshape(-1, n_rows), refit.basis).reshape(-1, width, n_rows)
            first, rest = rest[:, :1], rest[:, 1:]
            rest -= rest @ first.swapaxes(1, 2) / (first @ first.swapaxes(1, 2) + _TINY) * first
            scores, spread = rest @ refit.residuals, pool(refit.residuals)
            rest *= spread
            variances = rest @ rest.swapaxes(1, 2) + (_TINY * np.mean(spread**2) + 1e-100) * np.eye(
                width - 1
            )
            sizes = np.sum(scores * np.linalg.solve(variances, scores[..., None])[..., 0], axis=1)
            if sizes[best := sizes.argmax()] * (1 - len(refit.basis) / n_rows) < least:
                break
            new = _beyond(blocks[best], refit.others)
            new = _whitening(new) @ new
            others = np.vstack([refit.others, new[np.einsum("ki,ki->k", new, new) > 0.99]])
            refit, sizes[best] = Refit(self.response, self.parts, others), 0.0
            added.append(left[best])
            blocks, left = blocks[sizes > least], left[sizes > least]
        return refit, np.array(added, dtype=np.intp)

    def without_best_rows(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each part's two strongest rows, and its squared z without the first and both.

        Only a ``share`` of each row is left out, which is one of its repeats.
        """
        pulls = share * self.directions * (self.residuals + self.z[:, None] * self.directions)
        pulls *= np.sign(self.z)[:, None]
        each, first = np.arange(self.z.size), pulls.argmax(axis=1)
        pulls[each, first] *= share[first] < 1
        rows, supports = np.column_stack([first, pulls.argmax(axis=1)]), []
        for out in (rows[:, :1], rows):
            basis = (self.basis[:, out] * (roots := np.sqrt(share[out]))).transpose(1, 2, 0)
            own = self.directions[each[:, None], out] * roots
            kept = (1 + 10 * _TINY) * np.eye(out.shape[1]) - basis @ basis.swapaxes(1, 2)
            solved = np.linalg.solve(kept, own[..., None])[..., 0]
            z = self.z - np.sum(solved * self.residuals[out] * roots, axis=1)
            supports.append(z**2 / (1 + np.abs(np.sum(solved * own, axis=1))))
        return rows, np.column_stack(supports)
