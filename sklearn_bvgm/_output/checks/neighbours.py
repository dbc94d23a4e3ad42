"""A test for serial correlation of the noise, as in time series, repeated measures and batches.

The residuals alone can look independent, because features that happen to drift as the noise does
enter the model and absorb the drift. So the parts of the drifting terms are added back to the
residuals, and this sum is regressed on those parts under six laws of the noise: independence, and
five fixed ARMA(1, 1) laws. Each law keeps only the parts that it needs, by stepwise selection.

The statistic is the penalised likelihood ratio of the best ARMA law against independence. The check
warns if it reaches 200, or 8 if that law does without a selected term. Both thresholds are raised
if the large residuals lie together. If the rows are sorted by y, by whether it is 0, or by a
feature, the ratio must reach the threshold again once a trend in that variable is removed.

One case leaves no trace in the residuals: features that are constant within subjects, and are many
enough to fit every subject's mean. `_saturated_subjects` finds that from the fitted parts alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..._chunks import chunks
from ..._findings import Finding
from ..posterior import Posterior
from .arrays import dense, evenly_spaced
from .evidence import Evidence

# The laws of dependent noise, as (phi, theta) in e[t] = phi e[t-1] + u[t] - theta u[t-1]. Those
# with a theta have a weak but long memory, as batches do. Independence beats them all if neighbours
# correlate by well under 0.2.
_ARMA_LAWS = ((0.4, 0.0), (0.7, 0.0), (0.95, 0.0), (0.9, 0.6), (0.95, 0.75))
_LEAST_RATIO = 200.0
# Less is asked of a law that does without a selected feature. Among many features that vary by
# batch, the few that mimic the batches leave little else to see.
_LEAST_RATIO_IF_DROPPING = 8.0
_LEAST_DRIFT = 0.25  # the lag-1 autocorrelation above which a term can absorb dependent noise
_LEAST_RUNS = 10  # Fewer runs are the levels of an ordinary factor, by which the rows are sorted.
# Long data are sampled, and trends are removed, in at most this many pieces of consecutive rows.
_MOST_PIECES = 10
_PIECE_ROWS = 20  # about the shortest piece with a trend of its own, and the rows shown to the user
# These bound the cost.
_MOST_ROWS = 5000
_MOST_TERMS = 80
_N_PROBED_ROWS = 16


class _Drifting(NamedTuple):
    """The plausible terms whose parts of the predictor are alike in neighbouring rows."""

    terms: np.ndarray  # (n_terms,)
    proba: np.ndarray  # (n_terms,) their inclusion probabilities
    widths: np.ndarray  # (n_terms,) their effective numbers of coefficients
    parts: np.ndarray  # (n_rows, n_terms) centred


class _Dependence(NamedTuple):
    """Where dependence shows, and which terms it puts in doubt."""

    stretch: slice  # the examined rows in which it is plainest
    in_doubt: np.ndarray  # (n_terms,) a mask of the drifting terms


class _DependentNoise(NamedTuple):
    """The fit under the best ARMA law."""

    noise: np.ndarray  # (n_rows,) its centred residuals, which are serially correlated
    is_dropped: np.ndarray  # (n_terms,) a mask of the drifting terms that it does without


def find_dependence(fit: Evidence) -> Finding | None:
    """Find correlation between the noise of rows that lie near each other in X."""
    X = fit.problem.X
    y = fit.fitted.y
    if not fit.problem.outcome.has_identity_link and _is_arranged_by(y):
        return None
    rows = np.arange(len(y))
    if len(y) > _MOST_ROWS:
        length = _MOST_ROWS // _MOST_PIECES
        starts = evenly_spaced(len(y) - length + 1, _MOST_PIECES)
        rows = (starts[:, None] + np.arange(length)).ravel()
        X = X[rows]

    drifting, subject_columns = _drifting_terms(fit, X)
    dependence = None if subject_columns.size else _saturated_subjects(drifting)
    if dependence is None:
        dependence = _serial_correlation(fit, X, rows, drifting)
    if dependence is None:
        return None

    shown = fit.problem.rows[rows[dependence.stretch]]
    features = fit.features_of(drifting.terms[dependence.in_doubt & (drifting.proba > 0.5)])
    such_as = f", such as {fit.names(features)}" if features.size else ""
    remedy = (
        "For subjects or batches, add a categorical column that names them, which is fitted as a "
        "random effect. For a time series, fit the changes from row to row."
    )
    if subject_columns.size:
        remedy = (
            f"The effects of {fit.names(subject_columns)} do not account for it. Fit the changes "
            "from row to row within each level or, if there are smaller groups, name those too."
        )
    return Finding(
        "dependence",
        "Neighbouring rows are alike, as in a time series, repeated measures or batches: see rows "
        f"{shown[0]} to {shown[-1]}. The model takes the noise of each row as independent, so "
        f"unrelated features can look sure{such_as}. {remedy}",
        shown,
        features,
    )


def _is_arranged_by(y: np.ndarray) -> bool:
    """Tell whether the rows were put in the order of y, which then allows no test.

    With several classes, the one that this fit models may lie between others, so y can change
    twice. A y of several columns may be sorted by one within groups, or by whether one is 0.
    """
    if y.ndim == 1:
        return bool(np.count_nonzero(np.diff(y)) + 1 <= max(3, np.unique(y).size))
    steps = np.sign(np.diff(y, axis=0))
    mostly_one_way = np.abs(steps.sum(axis=0)) > 0.5 * np.abs(steps).sum(axis=0)
    is_zero = y == 0
    n_changes = np.count_nonzero(np.diff(is_zero, axis=0), axis=0)
    n_by_chance = 2 * is_zero.sum(axis=0) * (1 - is_zero.mean(axis=0))
    return bool(np.any(mostly_one_way | (n_changes < 0.25 * n_by_chance)))


def _drifting_terms(fit: Evidence, X: Any) -> tuple[_Drifting, np.ndarray]:
    """Return the free terms that drift along the rows X, and any columns that name subjects.

    Such a column is a selected factor with one level for each run of rows. It is the remedy for
    dependence, so it stays as it was fitted, and is not counted among the drifting terms.
    """
    proba = np.where(np.isfinite(fit.problem.prior.log_odds), fit.term_proba, 0.0)
    n_terms = min(_MOST_TERMS, X.shape[0] // 3, np.count_nonzero(proba > 0.02))
    terms = np.argsort(-proba, kind="stable")[:n_terms]
    all_parts, _ = fit.parts(X, terms)
    parts = all_parts[:n_terms].T  # without the interactions
    parts = (parts - parts.mean(axis=0)) * fit.working.root_information.max()
    lagged_products = np.sum(parts[1:] * parts[:-1], axis=0)
    drifts = lagged_products > _LEAST_DRIFT * np.sum(parts**2, axis=0)

    is_factor = np.isin(terms, fit.problem.design.term_of_feature[fit.is_categorical])
    names_subjects = np.zeros(n_terms, dtype=bool)
    for k in np.flatnonzero(is_factor & drifts & (proba[terms] > 0.5)):
        n_runs = np.count_nonzero(np.diff(parts[:, k])) + 1
        names_subjects[k] = np.unique(parts[:, k]).size == n_runs

    kept = drifts & ~names_subjects
    terms, subject_columns = terms[kept], fit.features_of(terms[names_subjects])
    widths = _effective_widths(fit.posterior)[terms]
    return _Drifting(terms, proba[terms], widths, parts[:, kept]), subject_columns


def _effective_widths(posterior: Posterior) -> np.ndarray:
    """Return each term's effective number of coefficients, which is at least 1.

    A coefficient counts as ``E[beta]^2 / E[beta^2]`` under the posterior. That is near 1 if it is
    well determined, and near 0 if its mean is small beside its spread.
    """
    used = posterior.unit > 0
    n_stored = posterior.intercept.size
    scaled = posterior.coefs / posterior.unit[posterior.effects]
    mean_squares = np.bincount(posterior.effects, scaled**2, used.size)[used] / n_stored
    squared_means = (posterior.mean[used] / posterior.unit[used]) ** 2
    counts = squared_means / (np.maximum(mean_squares, squared_means) + 1e-300)
    terms = posterior.term_of_feature[posterior.feature_of_effect[used]]
    return np.bincount(terms, counts).clip(min=1)


def _saturated_subjects(drifting: _Drifting) -> _Dependence | None:
    """Find runs of rows, such as subjects, to which the model has nearly given a mean each.

    Features that describe a subject all change at the same rows. With about as many coefficients as
    there are subjects, they fit any subject effects, and leave no dependence to be seen. This is
    reported if the model is expected to hold more than 1.5 such terms, with more than half a
    coefficient for each run. The rows shown are the first run.
    """
    n_rows = len(drifting.parts)
    changes = (drifting.parts[1:] != drifting.parts[:-1]).T  # (n_terms, n_rows - 1)
    n_runs = changes.sum(axis=1) + 1
    for k in np.flatnonzero((n_runs >= _LEAST_RUNS) & (2 * n_runs <= n_rows)):
        has_same_runs = (changes == changes[k]).all(axis=1)
        expected_terms = drifting.proba @ has_same_runs
        expected_coefs = (drifting.proba * drifting.widths) @ has_same_runs
        if expected_terms > 1.5 and expected_coefs > n_runs[k] / 2:
            first_run = slice(changes[k].argmax() + 1)
            return _Dependence(first_run, has_same_runs)
    return None


def _serial_correlation(
    fit: Evidence, X: Any, rows: np.ndarray, drifting: _Drifting
) -> _Dependence | None:
    """Test for serial correlation. The rows shown are where the noise strays most to one side."""
    root_information = fit.working.root_information
    parts = drifting.parts * root_information[rows][:, None] / root_information.max()
    # A row whose weight all but leaves it out of the fit should count as little here.
    row_scales = np.sqrt(np.minimum(fit.weights[rows] / fit.weights.mean(), 1.0))
    series = row_scales[:, None] * np.column_stack([fit.working.residuals[rows], parts])
    dependent = _dependent_noise(fit, series, drifting)
    if dependent is None:
        return None

    # Sorting lines up whatever the model misses, so only what a trend leaves counts as dependence.
    key = _sorting_key(X, fit.fitted.y[rows])
    if key is not None and _dependent_noise(fit, _detrended(series, key), drifting) is None:
        return None

    length = min(_PIECE_ROWS, rows.size // 4)
    moving_sums = np.convolve(dependent.noise, np.ones(length), "valid")
    start = np.abs(moving_sums).argmax()
    return _Dependence(slice(start, start + length), dependent.is_dropped)


def _dependent_noise(
    fit: Evidence, series: np.ndarray, drifting: _Drifting
) -> _DependentNoise | None:
    """Return the fit under the best ARMA law, if that clearly beats independence.

    ``series`` has shape (n_rows, 1 + n_terms). Its first column holds the residuals, and the others
    hold the drifting parts.
    """
    residuals, parts = series[:, 0], series[:, 1:]
    # One mistyped y would hide a series, so continuous residuals are clipped at about three sds.
    # Those of classes and counts are not, because their rare large values balance the small ones.
    if fit.problem.outcome.has_identity_link:
        residuals = residuals - np.median(residuals)
        limit = 2 * np.quantile(np.abs(residuals), 0.9)
        residuals = np.clip(residuals, -limit, limit)
    squares = (residuals - residuals.mean()) ** 2
    if squares.mean() < 1e-20:
        return None

    partial_residuals = residuals + parts.sum(axis=1)
    columns = np.column_stack([np.ones(residuals.size), partial_residuals, parts])
    # A term pays for being chosen as in the extended BIC, and for further coefficients as in AIC.
    penalties = math.log1p(fit.problem.prior.n_free) + drifting.widths - 1.0
    selected = drifting.proba > 0.5
    # The first row only starts each filter, so it is left out under every law.
    independent_score, _ = _best_subset(columns[1:], penalties, selected)
    arma_fits = []
    for phi, theta in _ARMA_LAWS:
        whitened = lfilter([1, -phi], [1, -theta], columns, axis=0)
        arma_fits.append(_best_subset(whitened[1:], penalties, selected))
    arma_score, coefs = max(arma_fits, key=lambda score_and_coefs: score_and_coefs[0])

    is_dropped = coefs == 0
    least_ratio = _LEAST_RATIO_IF_DROPPING if is_dropped[selected].any() else _LEAST_RATIO
    # If the large residuals lie together, an autocorrelation varies more by chance, by this factor.
    variance_inflation = max(np.mean(squares[1:] * squares[:-1]) / squares.mean() ** 2, 1.0)
    if arma_score - independent_score < variance_inflation * math.log(least_ratio):
        return None
    noise = partial_residuals - parts @ coefs
    return _DependentNoise(noise - noise.mean(), is_dropped)


def _best_subset(
    columns: np.ndarray, penalties: np.ndarray, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """Run a stepwise regression that maximises ``-n log(rss) / 2`` minus the penalties paid.

    Parameters
    ----------
    columns : ndarray of shape (n_rows, 2 + n_candidates)
        The intercept, the response and then the candidates.
    penalties : ndarray of shape (n_candidates,)
        What each candidate pays for being included.
    start : ndarray of bool, shape (n_candidates,)
        The candidates that are included at first. A search that did not start from the model's own
        selection could lose the true terms among the many that resemble them.

    Returns
    -------
    score : float
        The penalised log likelihood, up to a constant.
    coefs : ndarray of shape (n_candidates,)
        The coefficients, which are 0 for the candidates that are left out.
    """
    half_n = len(columns) / 2
    swept = columns.T @ columns
    # The ridge keeps the pivots away from 0 where candidates are copies, or are 0 throughout.
    swept += np.diag(1e-12 * swept.diagonal() + 1e-15 * swept[1, 1] + 1e-100)
    included = start.copy()
    _sweep(swept, 0)
    for k in np.flatnonzero(included).tolist():
        _sweep(swept, 2 + k)
    # From here on, swept[1, 1] is the rss, and swept[1, 2:] holds the included coefficients.
    for _ in range(2 * included.size):
        # This is the factor by which adding or dropping each candidate would multiply the rss.
        rss_ratios = 1.0 - swept[1, 2:] ** 2 / swept.diagonal()[2:] / swept[1, 1]
        penalty_saved = np.where(included, penalties, -penalties)
        gains = -half_n * np.log(rss_ratios.clip(min=1e-12)) + penalty_saved
        best = int(gains.argmax())
        if gains[best] <= 0:
            break
        _sweep(swept, 2 + best)
        included[best] = not included[best]
    score = -half_n * math.log(max(swept[1, 1], 1e-300)) - penalties @ included
    return score, swept[1, 2:] * included


def _sweep(products: np.ndarray, k: int) -> None:
    """Apply the sweep operator in place: make column k a regressor, or remove it if it is one."""
    row = products[k].copy()
    pivot = products[k, k]
    products -= np.outer(row, row / pivot)
    products[k] = products[:, k] = row / abs(pivot)
    products[k, k] = -1.0 / pivot


def _sorting_key(X: Any, y: np.ndarray) -> np.ndarray | None:
    """Return what the rows are sorted by, if anything: y, whether y is 0, or a feature."""
    for key in (y, 1.0 * (y == 0)) if y.ndim == 1 else ():
        if _is_sorted(key):
            return key
    return _sorted_feature(X)


def _sorted_feature(X: Any) -> np.ndarray | None:
    """Return the feature by which the rows are sorted, if any. Of several, take the most varied."""
    n_rows = X.shape[0]
    # A few rows rule out nearly every column, so that only the others need be read in full.
    probed = dense(X[evenly_spaced(n_rows, _N_PROBED_ROWS)])
    candidates = np.flatnonzero(_is_sorted(probed))
    key = None
    most_steps = 0
    for at in chunks(candidates.size, n_rows):
        columns = dense(X[:, candidates[at]])
        n_changes = np.count_nonzero(np.diff(columns, axis=0), axis=0)
        n_steps = np.where(_is_sorted(columns), n_changes, 0)
        if n_steps.max() > most_steps:
            key = columns[:, n_steps.argmax()].astype(np.float64)
            most_steps = n_steps.max()
    return key


def _is_sorted(columns: np.ndarray) -> Any:
    """Tell for each column whether it is in ascending or descending order, and is not constant."""
    never_falls = (columns[1:] >= columns[:-1]).all(axis=0)
    never_rises = (columns[1:] <= columns[:-1]).all(axis=0)
    return never_falls != never_rises  # A constant column satisfies both.


def _detrended(series: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Subtract from each column of ``series`` a piecewise quadratic trend in the sorted ``key``.

    The rows are cut into a few pieces, and only where the key changes, so that ties stay together.
    """
    cuts = np.flatnonzero(np.diff(key)) + 1
    if cuts.size >= _MOST_PIECES:
        n_pieces = min(_MOST_PIECES, 1 + key.size // _PIECE_ROWS)
        even_cuts = np.linspace(0, key.size, n_pieces + 1)[1:-1]
        cuts = np.unique(cuts[np.searchsorted(cuts[:-1], even_cuts)])
    pieces = []
    for x, values in zip(np.split(key, cuts), np.split(series, cuts), strict=True):
        powers = np.vander((x - x[0]) / (np.ptp(x) or 1.0), 3)
        trend = powers @ np.linalg.lstsq(powers, values, rcond=None)[0]
        pieces.append(values - trend)
    return np.concatenate(pieces)
