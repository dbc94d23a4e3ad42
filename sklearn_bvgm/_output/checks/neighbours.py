"""Residuals that depend on those of nearby rows: time series, repeated measures and batches.

The residuals alone can look independent, because features that happen to drift as the noise does
enter the model and take the drift out. So two explanations compete by penalised likelihood:
independent noise and dependent noise, each with those of the drifting features that it needs.
"""

import math
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..._chunks import chunks
from ..findings import Finding
from .evidence import Evidence, dense

# The ARMA(1, 1) laws of dependent noise, as (phi, theta). Those with a theta have a weak but long
# memory, as batches do. Independence beats them all if neighbours correlate by well under 0.2.
_LAWS = ((0.4, 0.0), (0.7, 0.0), (0.95, 0.0), (0.9, 0.5), (0.95, 0.75))
_LEAST_LOG_RATIO = math.log(200.0)
_MOST_ROWS = 5000
_MOST_CURVES = 80
_DRIFT = 0.25  # the correlation between neighbours from which a feature can take up dependence
_CLIP = 3.0  # root mean squares, so that outliers neither feign dependence nor hide it
_MOST_PIECES = 10
_PIECE_ROWS = 20
_N_PROBED = 16
_LEAST_RUNS = 10

_Found = tuple[slice, np.ndarray] | None  # the plainest rows, and a mask of the curves in doubt


def find_dependence(fit: Evidence) -> Finding | None:
    """Find correlation between the noise of rows that lie near each other in X."""
    X, y, rows = fit.problem.X, fit.fitted[0], np.arange(fit.weights.size)
    if not fit.problem.outcome.continuous and np.count_nonzero(np.diff(y)) <= 2:
        return None  # Sorted by class. Of several classes, this one may lie between others.
    if y.size > _MOST_ROWS:  # Take evenly spread stretches.
        length = _MOST_ROWS // _MOST_PIECES
        starts = np.linspace(0, y.size - length, _MOST_PIECES).astype(np.intp)
        X = X[rows := (starts[:, None] + np.arange(length)).ravel()]
    proba = np.where(np.isfinite(fit.problem.prior.log_odds), fit.term_proba, 0.0)
    count = min(_MOST_CURVES, rows.size // 3, np.count_nonzero(proba > 0.02))
    terms = np.argsort(-proba, kind="stable")[:count]
    curves, _, widths = (values[: terms.size] for values in fit.parts(X, terms))
    curves = (curves - curves.mean(axis=1, keepdims=True)).T * fit.working[1].max()
    drifts = np.sum(curves[1:] * curves[:-1], axis=0) > _DRIFT * np.sum(curves**2, axis=0)
    # A column with a level for each run of rows is the remedy, and stays as it was fitted.
    n_runs = np.count_nonzero(np.diff(curves, axis=0), axis=0) + 1
    is_id = np.isin(terms, fit.problem.design.term_of_feature[fit.is_categorical]) & drifts
    is_id[is_id] = [np.unique(curve).size for curve in curves.T[is_id]] == n_runs[is_id]
    drifts &= ~(is_id := is_id & (proba[terms] > 0.5))
    terms, curves, widths = terms[drifts], curves[:, drifts], widths[drifts]
    found = None if is_id.any() else _run_of_a_subject(proba[terms], widths, curves)
    if not (found := found or _dependent_stretch(fit, X, rows, widths, curves)):
        return None
    shown = fit.problem.rows[rows[found[0]]]
    features = fit.features_of(terms[found[1] & (proba[terms] > 0.5)])
    such = f", such as {fit.names(features)}" * bool(features.size)
    return Finding(
        "dependence",
        "Neighbouring rows are alike, as in a time series, repeated measures or batches: see rows "
        f"{shown[0]} to {shown[-1]}. The model takes the noise of each row as independent, so "
        f"unrelated features can look sure{such}. "
        "For subjects or batches, add a categorical column that names them, which is fitted as a "
        "random effect. For a time series, fit the changes from row to row.",
        shown,
        features,
    )


def _run_of_a_subject(proba: np.ndarray, widths: np.ndarray, curves: np.ndarray) -> _Found:
    """Return the first run of rows, if the model has all but given each run a level of its own.

    Features that describe a subject all change at the same rows. With about as many columns as
    there are subjects, they fit any subject effects, and leave no dependence to be seen.
    """
    changes = (curves[1:] != curves[:-1]).T
    n_runs = changes.sum(axis=1) + 1
    for k in np.flatnonzero((n_runs >= _LEAST_RUNS) & (2 * n_runs <= len(curves))):
        alike = (changes == changes[k]).all(axis=1)
        if proba @ alike > 1.5 and proba * widths @ alike > n_runs[k] / 2:
            return slice(changes[k].argmax() + 1), alike
    return None


def _dependent_stretch(
    fit: Evidence, X: Any, rows: np.ndarray, widths: np.ndarray, curves: np.ndarray
) -> _Found:
    """Return the stretch in which the noise strays most to one side, if it is dependent."""
    residuals, factors, y = (values[rows] for values in (*fit.working, fit.fitted[0]))
    # A row that is all but left out should have as little say here.
    say = np.sqrt(np.minimum(fit.weights[rows] / fit.weights.mean(), 1.0))[:, None]
    series = say * np.column_stack([residuals, curves * factors[:, None] / fit.working[1].max()])
    # As in the extended BIC for the choice of a term, and as in AIC for its further columns.
    charges = math.log(max(fit.problem.prior.n_free, 10)) + widths - 1.0
    clip = fit.problem.outcome.continuous
    if (found := _dependent_noise(series, charges, clip)) is None:
        return None
    # Sorting lines up whatever the model misses, so only what a trend leaves is dependence.
    if _is_sorted(y):  # With the curves, the trend would be fitted to y itself.
        series, charges = series[:, :1], charges[:0]
    key = y if _is_sorted(y) else _sorted_feature(X)
    if key is not None and _dependent_noise(_detrended(series, key), charges, clip) is None:
        return None
    length = min(_PIECE_ROWS, rows.size // 4)
    start = np.abs(np.convolve(found[0], np.ones(length), "valid")).argmax()
    return slice(start, start + length), found[1]


def _dependent_noise(series: np.ndarray, charges: np.ndarray, clip: bool) -> tuple | None:
    """Return the noise and the needless curves, if a dependent law clearly beats independence.

    The first column of ``series`` holds the residuals, and the others the drifting curves. Do
    not ``clip`` classes or counts, whose rare large residuals balance all the small ones.
    """
    residuals, curves = series[:, 0], series[:, 1:]
    if clip:
        residuals = residuals - np.median(residuals)
        for _ in range(2):  # The first limit is inflated by the very outliers that it clips.
            limit = _CLIP * math.sqrt(np.mean(residuals**2))
            residuals = np.clip(residuals, -limit, limit)
    squares = (residuals - residuals.mean()) ** 2
    if squares.mean() < 1e-20:
        return None
    partial = residuals + curves.sum(axis=1)
    columns = np.column_stack([np.ones(partial.size), partial, curves])
    independent = _best_subset(columns[1:], charges)[0]
    # The first row only starts the filter.
    fits = [_best_subset(lfilter([1, -a], [1, -b], columns, axis=0)[1:], charges) for a, b in _LAWS]
    score, coefs = max(fits, key=lambda found: found[0])
    # If the large residuals lie together, fewer pairs of neighbours count than there are rows.
    clustering = max(np.mean(squares[1:] * squares[:-1]) / squares.mean() ** 2, 1.0)
    if score - independent < clustering * _LEAST_LOG_RATIO:
        return None
    noise = partial - curves @ coefs
    return noise - noise.mean(), coefs == 0


def _best_subset(columns: np.ndarray, charges: np.ndarray) -> tuple[float, np.ndarray]:
    """Regress the second column on the first, and on the best of the rest by backward elimination.

    Return the log likelihood less the charges, and the coefficients of the rest.
    """
    level, rest = columns[:, 0], columns[:, 1:]
    rest = rest - np.outer(level, level @ rest / (level @ level))
    products = rest.T @ rest
    gram, scores, size = products[1:, 1:], products[0, 1:], products.shape[0] - 1
    # The ridge lets copies be told apart, and a curve be 0.
    ridge = 1e-8 * np.diag(gram) + 1e-14 * products[0, 0] + 1e-100
    inverse = np.linalg.inv(gram + np.diag(ridge))
    least = 1.0 / (np.diag(gram) + ridge)  # Only rounding takes the inverse's diagonal below this.
    coefs, held = inverse @ scores, np.ones(size, dtype=bool)
    rss = max(products[0, 0] - coefs @ scores, 1e-12 * products[0, 0], 1e-300)
    best = (-math.inf, coefs)
    for left in range(size, -1, -1):
        score = -0.5 * len(columns) * math.log(rss) - charges @ held
        if score > best[0]:
            best = score, coefs * held
        if left:
            variances = np.maximum(inverse.diagonal(), least)
            losses = np.where(held, coefs**2 / variances, np.inf)
            out = np.argmin(0.5 * len(columns) * np.log1p(losses / rss) - charges)
            step = inverse[out] / variances[out]
            rss, coefs, held[out] = rss + losses[out], coefs - step * coefs[out], False
            inverse -= np.outer(inverse[out], step)
    return best


def _sorted_feature(X: Any) -> np.ndarray | None:
    """Return the most varied of the features by which the rows are sorted, if there is one."""
    probed = dense(X[np.linspace(0, X.shape[0] - 1, _N_PROBED).astype(np.intp)])
    candidates = np.flatnonzero(_is_sorted(probed))
    key, most_steps = None, 0
    for at in chunks(candidates.size, X.shape[0]):
        columns = dense(X[:, candidates[at]])
        steps = np.count_nonzero(np.diff(columns, axis=0), axis=0) * _is_sorted(columns)
        if steps.max() > most_steps:
            key, most_steps = columns[:, steps.argmax()].astype(np.float64), steps.max()
    return key


def _is_sorted(columns: np.ndarray) -> Any:
    """Tell for each column whether it only rises or only falls, and is not constant."""
    return (columns[1:] >= columns[:-1]).all(axis=0) ^ (columns[1:] <= columns[:-1]).all(axis=0)


def _detrended(series: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Take out a parabola in the sorted key from each of a few pieces, which keep ties together."""
    steps = np.flatnonzero(np.diff(key)) + 1
    if steps.size >= _MOST_PIECES:
        n_pieces = min(_MOST_PIECES, 1 + key.size // _PIECE_ROWS)
        wanted = np.linspace(0, key.size, n_pieces + 1)[1:-1]
        steps = np.unique(steps[np.searchsorted(steps[:-1], wanted)])
    pieces = []
    for x, values in zip(np.split(key, steps), np.split(series, steps), strict=True):
        powers = np.vander((x - x[0]) / (np.ptp(x) or 1.0), 3)
        pieces.append(values - powers @ np.linalg.lstsq(powers, values, rcond=None)[0])
    return np.concatenate(pieces)
