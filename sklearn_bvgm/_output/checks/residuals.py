"""Tests of whether the residuals follow the outcome's distribution.

They use randomised quantile residuals, which are standard normal if the model is right. Each test
is made at the level 0.001, and the departure must also be large. Only the first found is reported.

- Uneven scale. The intervals fail in some group of rows: see `uneven_scale`.
- Outliers. Rows more than 3.5 robust sds from the median hold a fifth or more of the squared error,
  and Grubbs's test or a test of the kurtosis rejects normality. If those rows are a *long tail*
  (see `skew`), Student noise is no remedy.
- Extra zeros. The share of zeros exceeds what the model expects by 0.05 or more, and a one-sided z
  test rejects.
- Underdispersion. The variance of the residuals is at most 1 / 1.25^2 = 0.64, and a one-sided
  chi-square test rejects.

Such a departure can hide a real effect. So the finding also names the columns that a score test on
the ranks of the residuals would select.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import chdtr, ndtr, ndtri

from ..._findings import NONE, Finding
from .advice import advise
from .arrays import centred_columns
from .evidence import FALSE_ALARM_RATE, SURE_MARGIN, WIDTH_TOLERANCE, Evidence
from .skew import direction_of_long_tail
from .uneven_scale import find_noisy_group

_OUTLIER_SDS = 3.5
_LEAST_OUTLIER_SHARE = 0.2  # of the squared error. Under normal noise, such rows hold 0.007.
_LEAST_EXTRA_ZEROS = 0.05  # as a share of all rows


class _Misfit(NamedTuple):
    """What one of the tests found."""

    cause: str
    rows: np.ndarray = NONE
    intervals_hold: bool = False  # If so, the finding warns only where it hides a column.


def find_misfit(fit: Evidence, rows_depend: bool = False) -> Finding | None:
    """Find the first departure for which the outcome has a remedy, and the columns it hides."""
    outcome = fit.problem.outcome
    tests = {
        "uneven_scale": _uneven_scale,
        "long_tail": _long_tail,
        "outliers": _outliers,
        "extra_zeros": _extra_zeros,
        "underdispersion": _underdispersion,
    }
    if rows_depend:  # Noise that drifts is large in whole stretches of any column that drifts too.
        del tests["uneven_scale"]
    kinds = [kind for kind in tests if kind in outcome.remedies]
    if not kinds:
        return None
    uniforms = np.random.default_rng(0).random(fit.weights.size)
    y, predictor, parameters = fit.fitted
    # A row with a gap has a wider law, in which it is no outlier.
    parameters = fit.posterior.parameters_at(fit.problem.X, parameters, by_draw=False)
    residuals = outcome.quantile_residuals(y, predictor, parameters, uniforms)
    for kind in kinds:
        misfit = tests[kind](fit, residuals)
        if misfit is None:
            continue
        cause = misfit.cause
        hidden = _hidden_features(fit, residuals)
        if hidden.size:
            cause += f" That may hide {fit.names(hidden)}."
        warned = hidden.size > 0 or not misfit.intervals_hold
        return advise(fit, kind, cause, misfit.rows, hidden, warned=warned)
    return None


def _hidden_features(fit: Evidence, residuals: np.ndarray) -> np.ndarray:
    """Return the unselected features that the ranks of the residuals would bring in.

    Each feature gets two squared score statistics: the model's own, and a robust one from the
    normal scores of the residuals. The robust one must be enough for a probability of 0.5, and must
    give nine times the odds that the model's does.
    """
    features = fit.likeliest_numeric_features(residuals.size)
    columns = centred_columns(fit.problem.X[:, features], fit.weights)
    model_scores = columns @ (fit.weights * fit.working.residuals)
    model_z2 = model_scores**2 / (columns**2 @ fit.weights + 1e-300)
    normal_scores = fit.weights * ndtri((stats.rankdata(residuals) - 0.5) / residuals.size)
    rank_z2 = (columns @ normal_scores) ** 2 / (columns**2 @ normal_scores**2 + 1e-300)

    # The posterior mean has absorbed a share of each effect equal to its probability. The residuals
    # hold only the rest, so the thresholds shrink by the square of that.
    exclusion_proba = 1.0 - fit.model.selection_proba_[features]
    would_enter = rank_z2 > (fit.sure_threshold - SURE_MARGIN) * exclusion_proba**2
    gains_much = rank_z2 - model_z2 > SURE_MARGIN * exclusion_proba**2
    return np.sort(features[would_enter & gains_much & (exclusion_proba > 0.5)])


def _uneven_scale(fit: Evidence, residuals: np.ndarray) -> _Misfit | None:
    """Find a group of rows whose noise is larger than the model's."""
    if (group := find_noisy_group(fit, residuals)) is None:
        return None
    return _Misfit(
        f"The noise is uneven: where {group.description}, the 95% prediction intervals hold only "
        f"{group.held:.0%} of the rows."
    )


def _long_tail(fit: Evidence, residuals: np.ndarray) -> _Misfit | None:
    """Find far rows that are the end of a skewed law, and not strays."""
    far = _outliers(fit, residuals)
    if far is None or not direction_of_long_tail(fit.fitted.y, residuals):
        return None
    return far._replace(cause=f"{far.cause} The noise is skewed, so those are its long tail.")


def _outliers(fit: Evidence, residuals: np.ndarray) -> _Misfit | None:
    """Find rows that are far out by the median absolute deviation, if they inflate the noise."""
    n_rows = residuals.size
    distances = np.abs(residuals - np.median(residuals))
    robust_limit = _OUTLIER_SDS * np.median(distances) / ndtri(0.75)
    # A gross outlier shifts the fit of other rows by about 1 / n of its size for each feature.
    # Rows that are far out only for that reason are not named.
    shift = distances.max() * min(0.1, 10.0 / n_rows)
    rows = np.flatnonzero(distances > max(robust_limit, shift))
    rows = rows[np.argsort(-distances[rows], kind="stable")]

    squared_errors = fit.weights * fit.working.residuals**2
    share = squared_errors[rows].sum() / squared_errors.sum()
    if share < _LEAST_OUTLIER_SHARE:
        return None
    # Weights may count repeats or may be precisions. The tails must be heavy either way.
    if not (_is_heavy(residuals) and _is_heavy(np.sqrt(fit.weights) * residuals)):
        return None

    cause = (
        f"y has outliers or heavy tails: {share:.0%} of the squared error comes from "
        f"{fit.name_rows(rows)}, of {n_rows}."
    )
    # Compare the width of the model's 95% prediction interval with the width that the rows need.
    needed_width = np.ptp(np.quantile(residuals, [0.025, 0.975]))
    width_ratio = 2 * ndtri(0.975) / (needed_width + 1e-100)
    # With over half of the error in far rows, a robust fit would be at least twice as precise.
    intervals_hold = share < 0.5 and 1 / WIDTH_TOLERANCE < width_ratio < WIDTH_TOLERANCE
    return _Misfit(cause, rows, bool(intervals_hold))


def _is_heavy(residuals: np.ndarray) -> bool:
    """Tell whether the tails are significantly heavier than normal.

    Grubbs's test compares the farthest row with the others, and works even for few rows. From 20
    rows on, the kurtosis is tested too.
    """
    n_rows = residuals.size
    farthest = np.abs(residuals - residuals.mean()).argmax()
    others = np.delete(residuals, farthest)
    critical_t = stats.t.isf(FALSE_ALARM_RATE / (2 * n_rows), n_rows - 2)
    limit = critical_t * np.sqrt(n_rows / (n_rows - 1))
    if abs(residuals[farthest] - others.mean()) > limit * others.std(ddof=1):
        return True
    if n_rows < 20:
        return False
    return stats.kurtosistest(residuals, alternative="greater").pvalue < FALSE_ALARM_RATE


def _extra_zeros(fit: Evidence, residuals: np.ndarray) -> _Misfit | None:
    """Compare the weighted share of zeros with the mean of the fitted probabilities of a zero."""
    y, predictor, parameters = fit.fitted
    # With a uniform of 1, the quantile residual of a zero is the normal quantile of P(y = 0).
    of_zeros = fit.problem.outcome.quantile_residuals(0 * y, predictor, parameters, np.ones(y.size))
    zero_proba = ndtr(of_zeros)
    shares = fit.weights / fit.weights.sum()
    observed = shares @ (y == 0)
    expected = shares @ zero_proba
    standard_error = np.sqrt(shares**2 @ (zero_proba * (1 - zero_proba)))
    if observed - expected < max(_LEAST_EXTRA_ZEROS, -ndtri(FALSE_ALARM_RATE) * standard_error):
        return None
    return _Misfit(f"y is 0 in {observed:.0%} of the rows, where the model expects {expected:.0%}.")


def _underdispersion(fit: Evidence, residuals: np.ndarray) -> _Misfit | None:
    """Test whether the variance of the residuals is well below 1."""
    shares = fit.weights / fit.weights.sum()
    sum_of_squared_shares = shares @ shares  # 1 over Kish's effective number of rows
    mean_n_coefs = fit.posterior.coefs.size / fit.posterior.intercept.size
    dof = 1 / sum_of_squared_shares - mean_n_coefs - 1
    variance = shares @ residuals**2 / sum_of_squared_shares / max(dof, 1e-9)
    if variance > WIDTH_TOLERANCE**-2 or chdtr(dof, dof * variance) > FALSE_ALARM_RATE:
        return None
    return _Misfit(f"y has only {variance:.0%} of the least variance that the model allows.")
