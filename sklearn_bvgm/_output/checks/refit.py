"""A least-squares approximation to the fit, in which an assumption can be dropped at little cost.

This is one step of iteratively reweighted least squares from the posterior mean. Each row is
multiplied by the square root of its weight and of its Fisher information, so the model expects
noise of variance 1, whatever the outcome. Each selected term is one regressor: its fitted part of
the linear predictor, whether that is a line, a spline or the levels of a factor.

`Refit` gives the z statistic of each part, tests further regressors by forward selection, and
computes case-deletion diagnostics. Throughout, a set of k vectors is an array of shape (k, n_rows).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

# A unit vector counts as lying in a span if its squared distance from it is below this.
_TINY = 1e-9
_MOST_TRIED = 10  # blocks, to bound the cost
# A low-degree polynomial only approximates a curve. This is the share of the evidence for the curve
# that it may leave to correlated columns. Without that allowance, in tall or precise data, a proxy
# for the curve would stay sure, or would seem to have a curve of its own.
APPROXIMATION_SHARE = 0.05


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors, along the last axis, to a norm of 1. A vector of zeros stays as it is."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-300)[..., None]


def _whitening(vectors: np.ndarray) -> np.ndarray:
    """Return the matrix W for which ``W @ vectors`` is orthonormal.

    If the vectors are linearly dependent, the surplus rows of ``W @ vectors`` are about 0.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(vectors @ vectors.T)
    return (eigenvectors / np.sqrt(np.maximum(eigenvalues, _TINY))).T


def _project_out(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the residuals of vectors after their regression on an orthonormal basis."""
    return vectors - (vectors @ basis.T) @ basis


def _basis_extension(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the orthonormal vectors that extend a basis so that it spans some unit vectors."""
    residuals = _project_out(vectors, basis)
    extension = _whitening(residuals) @ residuals
    squared_norms = np.einsum("ki,ki->k", extension, extension)
    return extension[squared_norms > 0.999]


class Refit:
    """The least-squares regression of a response on some parts, adjusted for other regressors.

    Parameters
    ----------
    response : ndarray of shape (n_rows,)
        The working response, whose noise has a variance of 1 under the model.
    parts : ndarray of shape (n_parts, n_rows)
        The regressors whose evidence is wanted, each of norm 1.
    nuisance : ndarray of shape (n_nuisance, n_rows)
        An orthonormal basis of the other regressors, such as the intercept.

    Attributes
    ----------
    basis : ndarray of shape (n_nuisance + n_parts, n_rows)
        An orthonormal basis of all the regressors.
    directions : ndarray of shape (n_parts, n_rows)
        For each part, the unit vector along what the other regressors cannot explain of it.
    z : ndarray of shape (n_parts,)
        The z statistic of each part's coefficient, which is ``directions @ response``.
    residuals, one_minus_leverage : ndarray of shape (n_rows,)
        The residuals, and 1 minus the diagonal of the hat matrix.
    """

    def __init__(self, response: np.ndarray, parts: np.ndarray, nuisance: np.ndarray) -> None:
        self.response = response
        self.parts = parts
        self.nuisance = nuisance
        adjusted_parts = _project_out(parts, nuisance)
        whitening = _whitening(adjusted_parts)
        basis_of_parts = whitening @ adjusted_parts
        self.basis = np.vstack([nuisance, basis_of_parts])
        self.directions = unit(whitening.T) @ basis_of_parts
        self.z = self.directions @ response
        self.residuals = _project_out(response, self.basis)
        leverage = np.einsum("ki,ki->i", self.basis, self.basis)
        self.one_minus_leverage = np.maximum(1.0 - leverage, _TINY)

    def adjusted_for(self, vectors: np.ndarray) -> "Refit":
        """Return the regression with some more regressors among the nuisance."""
        extension = _basis_extension(unit(vectors), self.nuisance)
        return Refit(self.response, self.parts, np.vstack([self.nuisance, extension]))

    def extended(
        self, blocks: np.ndarray, alphas: np.ndarray, pool: Callable, n_effective: float
    ) -> tuple["Refit", list]:
        """Add significant blocks of regressors to the nuisance, by forward selection.

        The first vector of a block, such as a column's linear effect, is adjusted for but not
        tested. The next d vectors are tested together against a chi-square with d degrees of
        freedom, for every d. The block that exceeds its critical value by most is tried first. It
        must do so both by its likelihood ratio and by a Wald statistic with a sandwich variance.

        Parameters
        ----------
        blocks : ndarray of shape (n_blocks, width, n_rows)
            The candidates, as vectors of norm 1 or 0.
        alphas : ndarray of shape (n_blocks,)
            The significance level of each block's tests.
        pool : callable
            Turns residuals into those that the sandwich uses, for example by summing clusters.
        n_effective : float
            The number of rows that the residuals are worth for estimating the noise.

        Returns
        -------
        refit : Refit
            The regression with the added blocks. It is this very object if none was added.
        added : list of int
            The positions of those blocks, in their order of entry.
        """
        n_blocks, width, _ = blocks.shape
        critical = chdtri(np.arange(1, width), alphas[:, None])  # (n_blocks, width - 1)
        # If the basis came from copies of a column, it is orthonormal only to within the rounding
        # error divided by _TINY. The ridge keeps the Cholesky factorisation from failing then.
        grams = blocks @ blocks.swapaxes(1, 2) + 1e-6 * np.eye(width)
        tried = np.zeros(n_blocks, dtype=bool)
        refit = self
        added = []
        for _ in range(min(_MOST_TRIED, n_blocks)):
            dof = n_effective - len(refit.basis) - width
            if dof <= n_effective / 2:
                break
            excess = refit._likelihood_ratios(blocks, grams, dof) - critical
            excess[tried] = -1.0
            best, test = np.unravel_index(excess.argmax(), excess.shape)
            if excess[best, test] < 0:
                break
            tried[best] = True
            n_tested = test + 1
            scores, wald = refit._sandwich_test(blocks[best, : 1 + n_tested], pool)
            # Classes that separate leave tiny residuals, which have a shape but carry no evidence.
            # So the score statistic, for noise of variance 1, must reach half the critical value.
            if min(wald, 2.0 * scores @ scores) > critical[best, test]:
                refit = refit.adjusted_for(blocks[best])
                added.append(best)
                # Ask more of similar blocks, which could pick up what this one approximates badly.
                similarity = (blocks[:, 1:2] @ blocks[best, 1]) ** 2
                noise_variance = np.mean(refit.residuals**2)
                critical += APPROXIMATION_SHARE * similarity * (scores @ scores) / noise_variance
        return refit, added

    def _likelihood_ratios(self, blocks: np.ndarray, grams: np.ndarray, dof: float) -> np.ndarray:
        """Return ``-dof * log(1 - R^2)`` for the first 1, 2, ... tested vectors of each block.

        R^2 is the share of the residual sum of squares that they explain. ``grams`` holds each
        block's Gram matrix, and the result has shape (n_blocks, width - 1).
        """
        n_blocks, width, n_rows = blocks.shape
        in_basis = (blocks.reshape(-1, n_rows) @ self.basis.T).reshape(n_blocks, width, -1)
        # Solving by this factor orthonormalises a block's vectors in turn, beyond the basis.
        factors = np.linalg.cholesky(grams - (1 - _TINY) * in_basis @ in_basis.swapaxes(1, 2))
        with_residuals = blocks @ unit(self.residuals)
        correlations = np.linalg.solve(factors, with_residuals[..., None])[:, 1:, 0]
        unexplained = np.maximum(1.0 - np.cumsum(correlations**2, axis=1), _TINY)
        return -dof * np.log(unexplained)

    def _sandwich_test(self, vectors: np.ndarray, pool: Callable) -> tuple[np.ndarray, float]:
        """Return the scores of some new regressors, and their joint Wald statistic.

        Its variance is an HC3 sandwich, which divides each residual by 1 minus its leverage. The
        mean of those divisors then corrects for the upward bias of HC3.
        """
        extension = _basis_extension(vectors, self.basis)
        scores = extension @ self.residuals
        residuals = self.residuals - scores @ extension
        one_minus_leverage = self.one_minus_leverage - np.sum(extension**2, axis=0)
        scores_by_row = extension * pool(residuals / np.maximum(one_minus_leverage, 0.01))
        wald = np.sum((_whitening(scores_by_row) @ scores) ** 2) * one_minus_leverage.mean()
        return scores, wald

    def without_best_rows(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the two rows that support each part most, and the part's evidence without them.

        A row of weight w stands for w observations, and only one of those is deleted. ``share``, of
        shape (n_rows,), is that fraction of each row. Such a row can thus be chosen twice.

        Returns
        -------
        rows : ndarray of shape (n_parts, 2)
            The row that supports each part most, and the next.
        z2 : ndarray of shape (n_parts, 2)
            The part's squared z without the first of these rows, and without both.
        """
        z = self.z[:, None]
        each_part = np.arange(self.z.size)
        # Each observation's contribution to the squared z, from the residuals without the part.
        support = share * z * self.directions * (self.residuals + z * self.directions)
        first = support.argmax(axis=1)
        is_used_up = share[first] >= 1
        support[each_part[is_used_up], first[is_used_up]] = 0.0
        rows = np.column_stack([first, support.argmax(axis=1)])
        without_one = self._z2_after_deletion(rows[:, :1], share)
        without_both = self._z2_after_deletion(rows, share)
        return rows, np.column_stack([without_one, without_both])

    def _z2_after_deletion(self, deleted: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return each part's squared z without its own ``deleted`` rows, of shape (n_parts, k).

        Let H be the hat matrix, e the residuals and d the part's direction, all at those k rows.
        Deleting them moves the estimate to ``z - d'(I - H)^-1 e``, and its variance from 1 to
        ``1 + d'(I - H)^-1 d``.
        """
        n_parts, n_deleted = deleted.shape
        roots = np.sqrt(share[deleted])
        basis = (self.basis[:, deleted] * roots).transpose(1, 2, 0)  # (n_parts, k, n_basis)
        directions = self.directions[np.arange(n_parts)[:, None], deleted] * roots
        one_minus_hat = (1 + 10 * _TINY) * np.eye(n_deleted) - basis @ basis.swapaxes(1, 2)
        solved = np.linalg.solve(one_minus_hat, directions[..., None])[..., 0]
        estimate = self.z - np.sum(solved * self.residuals[deleted] * roots, axis=1)
        variance = 1 + np.abs(np.sum(solved * directions, axis=1))
        return estimate**2 / variance
