"""Finding errors in z-scores, which a fit would mistake for further effects.

A test of fit would not do. Enough effects can mimic any error, and beside a strong signal even a
small error is significant. So the question is whether a *repair* explains z more simply: with a
higher likelihood and fewer effects. There are two repairs: to set one z-score aside, and to read
all of them with another sample size.

K is the shrunk correlation matrix (1 - s) R + s I of ``shrinkage.py``, and explanations are
compared by the forward selection of ``selection.py``.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from .selection import N_TRIED, ForwardFit, ForwardSelection
from .shrinkage import (
    ROUNDING,
    Scores,
    Shrunk,
    fit_shrinkage,
    reconcile,
    shrink,
    without_negative_eigenvalues,
)

_FALSE_ALARM = 0.001  # the chance of one among all features, if K were exact
_MOST_ROUNDS = 4  # Two rounds miss some of the features that were measured in fewer rows.
_MOST_PER_ROUND = 100
_UNDERFLOW = 37.0  # the z of a p-value of 1e-300


class Screening(NamedTuple):
    """The result of ``screen``."""

    scores: Scores  # of all features, read with the implied sample size if there is one
    trusted: np.ndarray  # (n_features,) False for a z-score that is set aside
    shrunk: Shrunk  # K of the trusted features
    same_rows: bool  # whether z and R were said to come from the same rows, and can do so
    implied_size: float | None  # the n that the strong z-scores imply, if not the stated one

    def conditional(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd of each z given the other trusted ones, under Normal(0, K)."""
        z = self.scores.z
        trusted = self.trusted
        shrunk = self.shrunk
        mean = np.empty(z.size)
        variance = np.empty(z.size)

        # For a trusted z, leaving one out needs only the diagonal of the precision matrix.
        solved = shrunk.solve(z[trusted])
        variance[trusted] = 1.0 / shrunk.inverse.diagonal()
        mean[trusted] = z[trusted] - solved * variance[trusted]

        # The others are regressed on all the trusted ones.
        covariance = (1.0 - shrunk.shrinkage) * self.scores.overlap()[np.ix_(~trusted, trusted)]
        mean[~trusted] = covariance @ solved
        variance[~trusted] = 1.0 - np.sum(covariance * shrunk.solve(covariance.T).T, axis=1)
        return mean, np.sqrt(variance.clip(shrunk.shrinkage))

    def flipped(self) -> np.ndarray:
        """Return a mask of the z-scores that are set aside, but would fit with the other sign."""
        expected, _ = self.conditional()
        return ~self.trusted & _fits_better_negated(self.scores.z, expected)


def screen(scores: Scores, source: str, may_be_wrong: np.ndarray) -> Screening:
    """Find the errors among the z-scores in the mask ``may_be_wrong``.

    ``source`` is "rows", "in_sample" or "reference". Statistics that were summed from rows have no
    errors, so they only get their K. Errors inflate s, which hides other errors, so the search
    goes in rounds and s is estimated again after each.
    """
    scores = scores._replace(correlation=without_negative_eigenvalues(scores.correlation))
    trusted = np.ones(scores.z.size, dtype=bool)
    if source != "rows":
        capped = _capped_by_underflow(scores) & may_be_wrong
        if not capped.all():
            trusted = ~capped
    implied_size = None
    for n_rounds_done in range(_MOST_ROUNDS + 1):
        kept = scores.take(trusted)
        shrunk, same_rows = reconcile(kept, in_sample=source != "reference")
        if source == "rows" or n_rounds_done == _MOST_ROUNDS:
            break
        for_search = shrunk if same_rows else _shrink_without_outliers(shrunk, kept.z)
        selection = ForwardSelection(kept, for_search)
        if implied_size is None:
            implied_size = _implied_sample_size(selection, kept)
            if implied_size:
                scores, _ = scores.with_sample_size(implied_size)
                continue
        is_exact = same_rows and shrunk.shrinkage == ROUNDING[0]
        errors = _find_errors(selection, kept.z, may_be_wrong[trusted], is_exact)
        if not errors:
            break
        trusted[np.flatnonzero(trusted)[errors]] = False
    return Screening(scores, trusted, shrunk, same_rows, implied_size)


def _capped_by_underflow(scores: Scores) -> np.ndarray:
    """Return a mask of the z-scores that seem to come from p-values that underflowed.

    The sign of that is a tie of three or more for the largest size, at or beyond ``_UNDERFLOW``.
    Features that are copies of each other tie rightly.
    """
    sizes = np.abs(scores.wald())
    tied = sizes >= max(sizes.max() - 1e-6, _UNDERFLOW)
    if tied.sum() > 2 and np.abs(scores.correlation[np.ix_(tied, tied)]).min() < 0.99:
        return tied
    return np.zeros_like(tied)


def _critical_chi_square(n_features: int) -> float:
    """Return the Bonferroni threshold for the square of a standard normal deviation."""
    return float(ndtri(0.5 * _FALSE_ALARM / n_features) ** 2)


def _shrink_without_outliers(shrunk: Shrunk, z: np.ndarray) -> Shrunk:
    """Return K of all features at the s that is estimated without the outliers, if that is lower.

    A few outliers can raise s so far that they no longer stand out.
    """
    correlation, s, inverse = shrunk
    is_outlier = shrunk.solve(z) ** 2 > _critical_chi_square(z.size) * inverse.diagonal()
    if is_outlier.all() or not is_outlier.any():
        return shrunk
    # The inverse of the others' block of K is a Schur complement within the inverse of K.
    others = np.ix_(~is_outlier, ~is_outlier)
    cross_block = inverse[is_outlier][:, ~is_outlier]
    outlier_block = inverse[is_outlier][:, is_outlier]
    others_inverse = inverse[others] - cross_block.T @ np.linalg.solve(outlier_block, cross_block)
    start = Shrunk(correlation[others], s, others_inverse)
    new_s = fit_shrinkage(start, z[~is_outlier], close_enough=2.0).shrinkage
    return shrink(correlation, new_s) if new_s < s else shrunk


def _find_errors(
    selection: ForwardSelection, z: np.ndarray, may_be_wrong: np.ndarray, is_exact: bool
) -> list[int]:
    """Return the positions of the z-scores to set aside.

    They are found one at a time, since each error makes its neighbours look like outliers too.
    ``is_exact`` says that z and R agree to the last digits, so an outlier is more likely real.
    """
    fit = selection.empty_fit(z)
    # K misses a strong z by up to s times its size. Beyond the noise, the error would be K's own.
    is_matrix_precise = selection.shrunk.shrinkage * np.abs(z).max() < 1.0
    for _ in range(min(_MOST_PER_ROUND, z.size - 1)):
        feature = None
        if not is_exact:
            feature = _implausible_outlier(fit, z, may_be_wrong)
        if feature is None and is_matrix_precise:
            feature = _error_that_replaces_effects(selection, fit, may_be_wrong)
        if feature is None:
            break
        fit = selection.add(fit, z.size + feature)
    return [candidate - z.size for candidate in fit.selected]


def _implausible_outlier(fit: ForwardFit, z: np.ndarray, may_be_wrong: np.ndarray) -> int | None:
    """Return the most outlying z-score that is unlikely to be an effect, if there is one.

    That is an outlier which would fit with the other sign, or one that only an effect of more than
    twice the largest z could explain.
    """
    score = fit.score[z.size :]
    precision = fit.variance[z.size :]  # of each z, given the others
    expected = z - score / precision
    critical = _critical_chi_square(z.size)
    excess = np.abs(score) - np.sqrt(critical * precision)
    negative_fits = np.square(z + expected) * precision < critical
    sign_matters = np.abs(z) > 2.0
    is_flipped = negative_fits & _fits_better_negated(z, expected) & sign_matters
    needs_huge_effect = excess > 2.0 * np.abs(z).max()
    is_implausible = may_be_wrong & (excess > 0) & (is_flipped | needs_huge_effect)
    if not is_implausible.any():
        return None
    return int(np.argmax(is_implausible * excess / np.sqrt(precision)))


def _error_that_replaces_effects(
    selection: ForwardSelection, fit: ForwardFit, may_be_wrong: np.ndarray
) -> int | None:
    """Return the feature whose error explains z best, if it does clearly better than effects alone.

    The fit with the error must select no more candidates, and cost less by at least one penalty.
    """
    n_features = selection.n_features
    unrepaired = selection.add_effects_with_restarts(fit)

    # An error at a causal feature can cancel against its effect. So outliers are sought both in
    # the given fit and after each of the first effects has been added to it.
    first_effects = unrepaired.selected[len(fit.selected) :][:N_TRIED]
    outliers: set[int] = set()
    for stage in accumulate(first_effects, selection.add, initial=fit):
        gains = may_be_wrong * stage.score[n_features:] ** 2 / stage.variance[n_features:]
        outliers |= {j for j in np.argsort(-gains)[:N_TRIED].tolist() if gains[j] > 1.0}

    best_feature = None
    cost_to_beat = selection.cost(unrepaired) - selection.penalty
    for j in outliers:
        repaired = selection.add_effects(selection.add(fit, n_features + j))
        is_no_larger = len(repaired.selected) <= len(unrepaired.selected)
        if is_no_larger and selection.cost(repaired) < cost_to_beat:
            best_feature = j
            cost_to_beat = selection.cost(repaired)
    return best_feature


def _fits_better_negated(z: Any, expected: Any) -> Any:
    """Tell where -z is less than half as far from its expected value as z is."""
    return np.abs(z + expected) < 0.5 * np.abs(z - expected)


def _implied_sample_size(selection: ForwardSelection, scores: Scores) -> float | None:
    """Return an n under which z has a much simpler explanation than under the stated n, or None.

    Wald statistics become linear in the effects only when converted with their true n, so a wrong
    n distorts the strongest of them. Score statistics are linear already, as if n were infinite.
    """
    largest_square = float(np.max(scores.wald() ** 2))
    if largest_square < selection.penalty:
        return None

    def cost(square_per_row: float) -> float:
        """Return the penalised -2 log likelihood at n = largest_square / square_per_row."""
        converted, log_jacobian = scores.with_sample_size(largest_square / square_per_row)
        fit = selection.add_effects(selection.empty_fit(converted.z))
        # The scale of the covariance is profiled out.
        deviance = scores.z.size * np.log(max(fit.chi_square, ROUNDING[0])) - 2.0 * log_jacobian
        return deviance + selection.penalty * len(fit.selected)

    # At the upper bound, the strongest feature explains a third of the variance of y.
    best = minimize_scalar(cost, bounds=(1e-3, 0.5), options={"xatol": 1e-3})
    implied_size = largest_square / float(best.x)
    gain = cost(largest_square / scores.total) - best.fun
    # A smaller n damps the strong z-scores. An inexact matrix errs most at those, so any damping
    # would gain. A smaller n is therefore believed only if the matrix needs little shrinkage.
    is_credible = implied_size > scores.total or selection.shrunk.shrinkage < 2.0 * ROUNDING[-1]
    if is_credible and gain > 2.0 * selection.penalty:
        return implied_size
    return None
