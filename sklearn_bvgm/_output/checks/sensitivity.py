"""A sensitivity analysis: the squared z of each selected term as assumptions are dropped in turn.

It starts from the least-squares approximation in `refit`, and takes four steps.

1. Influence. Each term's squared z is recomputed without the one or two rows that support it most.
2. Curves. Legendre polynomials of up to degree 5 in the ranks of a numeric column are added if they
   are significant at 0.001, with a Bonferroni correction for the number of columns.
3. Interactions. Products of two of the six strongest terms are added in the same way.
4. Uneven noise. Each term's sandwich variance is divided by its variance under the model. The ratio
   is referred to a scaled chi-square with Satterthwaite's degrees of freedom. The sandwich replaces
   the model's variance if some ratio is significant at 0.001, with a Bonferroni correction, and is
   above 1.25^2. Rows with equal X form one cluster in it, so that copies of a row count once.

`selection` decides from these statistics what to report.
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from .arrays import centred_columns, covariate_patterns, dense
from .evidence import FALSE_ALARM_RATE, WIDTH_TOLERANCE, Evidence
from .refit import Refit, unit

_DEGREE = 5  # of the polynomial in a column's rank that stands for a curve
# These bound the cost: the columns tested for a curve on each of two grounds, and the terms among
# which interactions are sought.
_MOST_TESTED = 10
_MOST_PAIRED = 6
# With fewer distinct rows of X than this, lack of fit cannot be told from extra variance, so equal
# rows are not clustered.
_LEAST_PATTERNS = 40


def _ranks(values: np.ndarray) -> np.ndarray:
    """Rank each row of a matrix, on a scale from -1 to 1. Ties get their mean rank.

    The result is ``(2 * rank - 1) / n - 1`` for ranks from 1 to n. All rows are ranked at once, by
    finding the runs of equal values in the flattened, sorted matrix.
    """
    n_vectors, n = values.shape
    order = np.argsort(values, axis=1)
    order += n * np.arange(n_vectors)[:, None]  # positions in the flattened matrix
    starts_a_run = np.diff(values.ravel()[order], prepend=np.nan) != 0
    run_starts = np.flatnonzero(starts_a_run)
    run_lengths = np.diff(run_starts, append=values.size)
    run_ranks = (2 * (run_starts % n) + run_lengths) / n - 1
    ranks = np.empty(values.size)
    ranks[order.ravel()] = np.repeat(run_ranks, run_lengths)
    return ranks.reshape(values.shape)


class Sensitivity:
    """The evidence for some terms under the model's assumptions, and under weaker ones.

    Parameters
    ----------
    fit : Evidence
        The fit.
    terms : ndarray of shape (n_terms,)
        The terms to examine.
    step : int
        Only every ``step``-th row is used.
    pilot : Sensitivity, optional
        An analysis of fewer rows. Only the curves, interactions and copies of rows that it found
        are then looked for.

    Attributes
    ----------
    membership : ndarray of bool, shape (n_terms, n_parts)
        Which parts of the predictor involve each term. A term's squared z is the sum over those.
    as_fitted, with_curves, with_interactions : Refit
        The regression on those parts, then with the significant curves added, and then with the
        significant interactions too.
    z2 : ndarray of shape (n_terms,)
        Each term's squared z under the model's assumptions.
    best_rows : ndarray of shape (n_parts, 2)
        The two rows that support each part most.
    z2_without_rows : ndarray of shape (n_terms, 2)
        Each term's squared z without the first of those rows, and without both.
    curved_features : ndarray of shape (n_curves,)
        The features with a significant curve, whether or not they are selected.
    curve_z2 : ndarray of shape (n_curves,)
        The squared z of each of those curves given the others, as it would be in all rows.
    has_curve : ndarray of bool, shape (n_terms,)
        Whether each term belongs to one of those features.
    interacting_terms : ndarray of shape (n_interactions, 2)
        The pairs of terms with a significant interaction.
    variance_ratios : ndarray of shape (n_parts + 1,)
        The sandwich variance over the model's for each part, and last the ratio that weights and
        copies of rows account for. All are 1 unless one is significant.
    z2_by_sandwich : ndarray of shape (n_terms,)
        Each term's squared z given the curves and the interactions, and allowing for those ratios.
    """

    curved_features: np.ndarray
    interacting_terms: np.ndarray

    def __init__(
        self, fit: Evidence, terms: np.ndarray, step: int, pilot: "Sensitivity | None" = None
    ) -> None:
        self.fit = fit
        self.terms = terms
        X = fit.problem.X[::step]
        n_rows = X.shape[0]
        self._weights = fit.weights[::step]
        self._repeats = self._weights.clip(min=1)  # the observations that each row stands for
        root_information = fit.working.root_information[::step]

        parts, self.membership = fit.parts(X, terms)
        partial_residuals = fit.working.residuals[::step] + root_information * parts.sum(axis=0)
        response = np.sqrt(self._weights) * partial_residuals
        # Only the directions of the regressors matter, so they are freed from the units of y.
        parts = parts * root_information.max()
        # Every regressor is multiplied by these factors, so they are also the intercept's column.
        self._row_scales = unit(np.sqrt(self._weights) * root_information / root_information.max())
        has_intercept = fit.problem.design.target.centred
        intercept = self._row_scales[None] if has_intercept else np.empty((0, n_rows))
        self.as_fitted = Refit(response, unit(parts * self._row_scales), intercept)
        self.z2 = self.membership @ self.as_fitted.z**2

        self.best_rows, z2_of_parts = self.as_fitted.without_best_rows(1.0 / self._repeats)
        self.z2_without_rows = self.membership @ z2_of_parts

        if pilot is None or pilot.overcounts:
            self._first_rows, self._pattern_of_row = covariate_patterns(X)
        else:
            self._first_rows = self._pattern_of_row = np.arange(n_rows)
        self._n_effective = self._effective_rows()

        if pilot is None:
            may_curve = fit.likeliest_numeric_features(n_rows)
            may_interact = np.ones(terms.size, dtype=bool)
        else:
            may_curve = pilot.curved_features
            may_interact = np.isin(terms, pilot.interacting_terms)
        curves = self._add_curves(may_curve, dense(X[:, may_curve]))
        self.with_curves, self.curved_features, z2_in_these_rows = curves
        self.curve_z2 = step * z2_in_these_rows
        self.has_curve = np.isin(terms, fit.problem.design.term_of_feature[self.curved_features])
        self.with_interactions, self.interacting_terms = self._add_interactions(parts, may_interact)

        kurtosis = fit.problem.outcome.excess_kurtosis(root_information, fit.fitted.parameters)
        self.variance_ratios, self.z2_by_sandwich = self._sandwich(kurtosis)

    @property
    def understates_variance(self) -> bool:
        """Whether the sandwich variance of some part is significantly above the model's."""
        return self.variance_ratios.max() > 1

    @property
    def overcounts(self) -> bool:
        """Whether weights or copies of rows are the cause of that."""
        return self.variance_ratios[-1] > 1

    @property
    def found_departure(self) -> bool:
        """Whether a curve, an interaction or a variance ratio is significant."""
        return self.with_interactions is not self.as_fitted or self.understates_variance

    def _effective_rows(self) -> float:
        """Return the number of rows that the residuals are worth for estimating the noise.

        If the weights are precisions, rows of low weight are noisier, and this is about the number
        of rows. If all rows are equally noisy, it is about Kish's ``sum(w)^2 / sum(w^2)``.
        """
        shares_of_rss = unit(self.as_fitted.residuals) ** 2
        mean_share = np.average(shares_of_rss, weights=self._weights)
        return 1 / max(mean_share, 1 / self._weights.size)

    def _add_curves(
        self, features: np.ndarray, columns: np.ndarray
    ) -> tuple[Refit, np.ndarray, np.ndarray]:
        """Return the refit with the significant curves, their features and their squared z.

        ``columns``, of shape (n_rows, n_features), holds the values of the candidate ``features``.
        """
        if features.size == 0:
            return self.as_fitted, features, np.empty(0)
        tested = self._screen_for_curves(columns)
        values = centred_columns(columns[:, tested], self._weights)
        # Each block holds the column itself, and then the polynomials of degree 1 to 5 in its rank.
        blocks = legvander(_ranks(values), _DEGREE).transpose(0, 2, 1).copy()
        blocks[:, 0] = values
        blocks = unit(blocks * self._row_scales)

        # A selected proxy hides most of the curve that it stands in for. So if a selected column's
        # ranks correlate with another selected term, test it at a laxer level, without Bonferroni.
        is_own_term = self.fit.problem.design.term_of_feature[features[tested], None] == self.terms
        main_parts = self.as_fitted.parts[: self.terms.size]
        is_correlated = np.abs(blocks[:, 1] @ main_parts.T) > 0.5
        has_proxy = is_own_term.any(axis=1) & (is_correlated & ~is_own_term).any(axis=1)
        alphas = FALSE_ALARM_RATE * np.where(has_proxy, 5, 1 / features.size)

        refit, added = self.as_fitted.extended(blocks, alphas, self._pool, self._n_effective)
        z2 = np.empty(len(added))
        for k in range(len(added)):
            others = blocks[added[:k] + added[k + 1 :]].reshape(-1, blocks.shape[2])
            without = self.as_fitted.adjusted_for(others) if len(others) else self.as_fitted
            z2[k] = np.sum(without.residuals**2) - np.sum(refit.residuals**2)
        return refit, features[tested[added]], z2

    def _screen_for_curves(self, columns: np.ndarray) -> np.ndarray:
        """Return the positions of the few columns that are worth an exact test for a curve.

        They are the first columns, which are the most probable, and those by which the sorted
        residuals have the largest polynomial trend.
        """
        n_rows, n_columns = columns.shape
        polynomials = unit(legvander(np.linspace(-1, 1, n_rows), _DEGREE).T[1:])
        sorted_residuals = (self._row_scales * self.as_fitted.residuals)[columns.T.argsort(axis=1)]
        trends = np.sum((sorted_residuals @ polynomials.T) ** 2, axis=1)
        largest_trends = np.argsort(trends)[-_MOST_TESTED:]
        most_probable = np.arange(min(self.terms.size, n_columns, _MOST_TESTED))
        return np.union1d(largest_trends, most_probable)

    def _add_interactions(self, parts: np.ndarray, allowed: np.ndarray) -> tuple[Refit, np.ndarray]:
        """Return the refit with the significant products of two parts added, and their terms.

        ``allowed`` is a mask of the terms that may take part.
        """
        by_evidence = np.argsort(-self.z2[allowed])
        strongest = np.flatnonzero(allowed)[by_evidence[:_MOST_PAIRED]]
        pairs = np.transpose(np.triu_indices(strongest.size, 1))
        # A block's first vector is not tested, so it is 0 here. The product of the ranks comes
        # before the plain product, because one far row can dominate the latter.
        values = unit(parts[strongest])
        factors = np.stack([0 * values, _ranks(values), values], axis=1)
        blocks = unit(factors[pairs[:, 0]] * factors[pairs[:, 1]] * self._row_scales)
        alphas = np.full(len(pairs), FALSE_ALARM_RATE) / len(pairs)
        refit, added = self.with_curves.extended(blocks, alphas, self._pool, self._n_effective)
        return refit, self.terms[strongest[pairs[added]]]

    @property
    def _is_clustered(self) -> bool:
        """Whether the sandwich treats rows with equal X as one cluster."""
        return self._first_rows.size >= _LEAST_PATTERNS

    def _pool(self, residuals: np.ndarray) -> np.ndarray:
        """Return the residuals for a cluster-robust sandwich, in which equal rows count as one.

        The first row of a cluster carries the whole cluster's score, and the others get 0. With too
        few clusters, a row of weight w is taken for w independent observations instead.
        """
        if not self._is_clustered:
            return residuals / np.sqrt(self._repeats)
        cluster_scores = np.bincount(self._pattern_of_row, self._row_scales * residuals)
        pooled = np.zeros(residuals.size)
        pooled[self._first_rows] = cluster_scores / self._row_scales[self._first_rows]
        return pooled

    def _sandwich(self, kurtosis: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return ``variance_ratios`` and ``z2_by_sandwich``, given the noise's excess kurtosis.

        A z statistic is ``sum(d_i y_i)`` for a unit vector d, so the model gives it a variance of
        1. Its sandwich variance ``sum(d_i^2 v_i)``, where v_i estimates the variance of row i from
        its residual, is therefore the ratio of the two.
        """
        refit = self.with_interactions
        # The last row is d^2 for the weighted mean of y, which shows what weights and copies do.
        loadings = np.vstack([refit.directions, self._row_scales]) ** 2
        of_parts, of_mean = loadings[:-1], loadings[-1]
        cluster = self._pattern_of_row if self._is_clustered else np.arange(self._weights.size)
        leverage = np.bincount(cluster, 1.0 - refit.one_minus_leverage)[cluster]
        one_minus_leverage = np.maximum(1.0 - leverage, 0.1)
        row_variances = self._pool(refit.residuals) ** 2 / one_minus_leverage  # as in HC2
        ratios = loadings @ row_variances

        # Under the model, a ratio is about a chi-square divided by its degrees of freedom, which
        # are 2 over its variance. Without the kurtosis, classes on skewed columns would raise false
        # alarms.
        variance_of_squares = (
            2 * np.bincount(cluster, of_mean)[cluster] / of_mean + kurtosis / self._repeats
        )
        dof = 2.0 / (loadings**2 @ variance_of_squares + 1e-100)
        is_significant = chdtrc(dof, dof * ratios) * dof.size < FALSE_ALARM_RATE
        if not np.any(is_significant & (ratios > WIDTH_TOLERANCE**2)):
            return np.ones(dof.size), self.membership @ refit.z**2

        # Weights and copies inflate the variance of every part as they do that of the mean. They
        # are blamed only if that ratio is well above what it would be for independent observations,
        # because one wild count inflates both.
        ratio_if_independent = max(of_mean @ (refit.residuals**2 / self._repeats), 1.0)
        overcounts = ratios[-1] > WIDTH_TOLERANCE**2 * ratio_if_independent
        overcounting = ratios[-1] if overcounts else 1.0

        # The reported ratios are those of HC3, corrected for its upward bias.
        hc3_ratios = of_parts @ (row_variances / one_minus_leverage) * one_minus_leverage.mean()
        part_ratios = np.maximum(hc3_ratios, overcounting)
        # A ratio that rests on a few large residuals has fewer degrees of freedom.
        observed_dof = 3 * part_ratios**2 / (of_parts**2 @ row_variances**2 + 1e-100)
        part_dof = np.minimum(dof[:-1], observed_dof)
        # This puts a squared t statistic on the scale of a squared z, as a likelihood ratio.
        z2 = part_dof * np.log1p(refit.z**2 / part_ratios / part_dof)
        return np.append(part_ratios, overcounting), self.membership @ z2
