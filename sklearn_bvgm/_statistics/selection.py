"""Greedy forward selection on z-scores, as a quick stand-in for a full fit.

The model is z ~ Normal(K beta + e, K), where K is the shrunk correlation matrix, beta holds the
effects and e holds errors in single z-scores. If the sample size differs by feature, the mean is
M beta + e with M = diag(sqrt(shares)) K, and the covariance C is the shrunk ``Scores.overlap``.
Otherwise M = C = K.

This is generalised least squares on the 2 n_features columns of [M, I], the *candidates*.
Candidate j is an effect of feature j, and candidate n_features + j is an error in its z-score.
The inner product of two columns u and v is u' inv(C) v.
"""

from typing import NamedTuple

import numpy as np

from .shrinkage import ROUNDING, Scores, Shrunk, towards_identity

# These bound the work on a trait with very many effects.
_MOST_EFFECTS = 100
N_TRIED = 8  # how many of the most outlying z-scores a search tries


class ForwardFit(NamedTuple):
    """The least-squares fit of z on the candidates that have been selected so far.

    Adding candidate k would lower ``chi_square`` by ``score[k] ** 2 / variance[k]``.
    """

    selected: tuple[int, ...]  # in the order in which they were added
    chi_square: float  # r' inv(C) r, for the residual r
    score: np.ndarray  # (n_candidates,) each candidate's inner product with r
    variance: np.ndarray  # (n_candidates,) of the score
    cholesky: np.ndarray  # (n_selected, n_candidates) rows of the Gram matrix's Cholesky factor


class ForwardSelection:
    """Builds fits one candidate at a time, computing rows of the Gram matrix as they are needed."""

    def __init__(self, scores: Scores, shrunk: Shrunk) -> None:
        self.shrunk = shrunk
        self.n_features = scores.z.size
        # About the fall in chi-square at which a full fit selects a feature.
        self.penalty = 2.0 * np.log(self.n_features) + 6.0
        self._solved_means = None  # inv(C) M, or None if that is the identity
        effect_variance = np.ones(self.n_features)
        if not scores.has_one_sample_size:
            matrix = towards_identity(scores.correlation, shrunk.shrinkage)
            self._means = np.sqrt(scores.shares)[:, None] * matrix
            covariance = towards_identity(shrunk.correlation, shrunk.shrinkage)
            self._solved_means = np.linalg.solve(covariance, self._means)
            effect_variance = np.sum(self._means * self._solved_means, axis=0)
        self._variance = np.append(effect_variance, shrunk.inverse.diagonal())

    def _gram_row(self, candidate: int) -> np.ndarray:
        """Return a candidate's inner products with all the effects, and then all the errors."""
        correlation, s, inverse = self.shrunk
        solved_means = self._solved_means
        j = candidate % self.n_features
        unit_vector = np.arange(self.n_features) == j
        is_error = candidate >= self.n_features
        if is_error:
            with_effects = unit_vector if solved_means is None else solved_means[j]
            return np.append(with_effects, inverse[j])
        if solved_means is None:
            return np.append((1.0 - s) * correlation[j] + s * unit_vector, unit_vector)
        return np.append(solved_means[:, j] @ self._means, solved_means[:, j])

    def empty_fit(self, z: np.ndarray) -> ForwardFit:
        """Return the fit with no candidate selected."""
        solved = self.shrunk.solve(z)
        effect_score = z if self._solved_means is None else z @ self._solved_means
        score = np.append(effect_score, solved)
        return ForwardFit((), float(z @ solved), score, self._variance, np.empty((0, score.size)))

    def add(self, fit: ForwardFit, candidate: int) -> ForwardFit:
        """Return the fit with one more candidate, by one step of a Cholesky factorisation."""
        std = np.sqrt(fit.variance[candidate])
        row = (self._gram_row(candidate) - fit.cholesky[:, candidate] @ fit.cholesky) / std
        standardised_score = fit.score[candidate] / std
        return ForwardFit(
            selected=(*fit.selected, candidate),
            chi_square=fit.chi_square - standardised_score**2,
            score=fit.score - row * standardised_score,
            variance=(fit.variance - row**2).clip(ROUNDING[0]),
            cholesky=np.vstack([fit.cholesky, row]),
        )

    def cost(self, fit: ForwardFit) -> float:
        """Return -2 log likelihood plus a penalty for each selected candidate. Lower is better.

        The covariance is scaled up if that raises the likelihood. Most of the penalty, 2 log
        n_features, pays for the choice of a feature, so a feature pays that part only once. This
        matters for a causal feature that was measured in fewer rows, which needs both of its
        candidates: the effect, and the error in its z-score.
        """
        n_selected = len(fit.selected)
        n_repeated = n_selected - len({k % self.n_features for k in fit.selected})
        penalties = self.penalty * n_selected - 2.0 * np.log(self.n_features) * n_repeated
        scale = max(fit.chi_square / self.n_features, 1.0)
        return fit.chi_square / scale + self.n_features * np.log(scale) + penalties

    def add_effects(self, fit: ForwardFit) -> ForwardFit:
        """Add the best effect again and again, for as long as it gains more than the penalty.

        Once something is selected, the penalty grows with the residual variance if that exceeds 1.
        """
        n_features = self.n_features
        for _ in range(min(_MOST_EFFECTS, (n_features + 1) // 2)):
            gains = fit.score[:n_features] ** 2 / fit.variance[:n_features]
            residual_variance = 1.0
            if fit.selected:
                residual_variance = max((fit.chi_square - gains.max()) / n_features, 1.0)
            if gains.max() < self.penalty * residual_variance:
                break
            fit = self.add(fit, int(gains.argmax()))
        return fit

    def add_effects_with_restarts(self, fit: ForwardFit) -> ForwardFit:
        """Run ``add_effects`` from several starts, and return the fit of the lowest cost.

        Two correlated effects of opposite signs show only together, so a greedy search misses
        them. Their z-scores do look like outliers given the others, so each further start adds
        the effect of one outlying feature.
        """
        error_gains = fit.score[self.n_features :] ** 2 / fit.variance[self.n_features :]
        outliers = np.argsort(-error_gains)[:N_TRIED]
        starts = [self.add(fit, j) for j in outliers if error_gains[j] > self.penalty]
        return min(map(self.add_effects, [fit, *starts]), key=self.cost)
