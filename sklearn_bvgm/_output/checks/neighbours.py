"""Residuals that depend on those of nearby rows: time series, repeated measures and batches.

The residuals alone can look independent, because features that happen to drift as the noise does
enter the model and take the drift out. So two explanations compete by penalised likelihood:
independent noise and dependent noise, each with those of the drifting features that it needs.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..._chunks import chunks
from ..._findings import Finding
from ..posterior import Posterior
from .evidence import Evidence, dense, evenly

# The ARMA(1, 1) laws of dependent noise, as (phi, theta). Those with a theta have a weak but long
# memory, as batches do. Independence beats them all if neighbours correlate by well under 0.2.
_LAWS = ((0.4, 0.0), (0.7, 0.0), (0.95, 0.0), (0.9, 0.6), (0.95, 0.75))
# Less is asked of a law that does without a selected feature. Among many features that vary by
# batch, the few that mimic the batches leave little else to see.
_LEAST_RATIO, _LEAST_RATIO_IF_DROPPING = 200.0, 8.0
_MOST_ROWS, _MOST_CURVES, _N_PROBED = 5000, 80, 16  # to bound the cost
_DRIFT = 0.25  # the correlation between neighbours from which a feature can take up dependence
_MOST_PIECES, _PIECE_ROWS = 10, 20
_LEAST_RUNS = 10  # Fewer are the levels of an ordinary factor, by which the rows are sorted.


class _Drifting(NamedTuple):
    """The likely terms whose parts of the predictor are alike in neighbouring rows."""

    terms: np.ndarray
    proba: np.ndarray
    widths: np.ndarray  # the effective number of each one's effects
    curves: np.ndarray  # (n_rows, n_terms)


_Found = tuple[slice, np.ndarray] | None  # the plainest rows, and a mask of the terms in doubt


def find_dependence(fit: Evidence) -> Finding | None:
    """Find correlation between the noise of rows that lie near each other in X."""
    X, y, rows = fit.problem.X, fit.fitted[0], np.arange(fit.weights.size)
    if not fit.problem.outcome.continuous and np.count_nonzero(np.diff(y)) <= 2:
        return None  # Sorted by class. Of several classes, this one may lie between others.
    if y.size > _MOST_ROWS:  # Take evenly spread stretches.
        length = _MOST_ROWS // _MOST_PIECES
        rows = (evenly(y.size - length + 1, _MOST_PIECES)[:, None] + np.arange(length)).ravel()
        X = X[rows]
    drifting, has_subjects = _drifting(fit, X)
    found = None if has_subjects else _run_of_a_subject(drifting)
    if not (found := found or _dependent_stretch(fit, X, rows, drifting)):
        return None
    shown = fit.problem.rows[rows[found[0]]]
    features = fit.features_of(drifting.terms[found[1] & (drifting.proba > 0.5)])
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


def _drifting(fit: Evidence, X: Any) -> tuple[_Drifting, bool]:
    """Return the free terms that drift, and whether a column names the subjects."""
    proba = np.where(np.isfinite(fit.problem.prior.log_odds), fit.term_proba, 0.0)
    count = min(_MOST_CURVES, X.shape[0] // 3, np.count_nonzero(proba > 0.02))
    terms = np.argsort(-proba, kind="stable")[:count]
    curves = fit.parts(X, terms)[0][:count].T
    curves = (curves - curves.mean(axis=0)) * fit.working[1].max()
    drifts = np.sum(curves[1:] * curves[:-1], axis=0) > _DRIFT * np.sum(curves**2, axis=0)
    # A column with a level for each run of rows is the remedy, and stays as it was fitted.
    is_id = np.isin(terms, fit.problem.design.term_of_feature[fit.is_categorical])
    is_id &= drifts & (proba[terms] > 0.5)
    is_id[is_id] = [np.unique(c).size == np.count_nonzero(np.diff(c)) + 1 for c in curves.T[is_id]]
    terms, curves = terms[drifts & ~is_id], curves[:, drifts & ~is_id]
    return _Drifting(terms, proba[terms], _widths(fit.posterior)[terms], curves), bool(is_id.any())


def _widths(posterior: Posterior) -> np.ndarray:
    """Count each term's effects, as far as their means stand out from their spread."""
    used, scaled = posterior.unit > 0, posterior.coefs / posterior.unit[posterior.effects]
    squares = np.bincount(posterior.effects, scaled**2, used.size)[used] / posterior.intercept.size
    of_mean = (posterior.mean[used] / posterior.unit[used]) ** 2
    terms = posterior.term_of_feature[posterior.feature_of_effect[used]]
    return np.bincount(terms, of_mean / (np.maximum(squares, of_mean) + 1e-300)).clip(min=1)


def _run_of_a_subject(drifting: _Drifting) -> _Found:
    """Return the first run of rows, if the model has all but given each run a level of its own.

    Features that describe a subject all change at the same rows. With about as many columns as
    there are subjects, they fit any subject effects, and leave no dependence to be seen.
    """
    _, proba, widths, curves = drifting
    changes = (curves[1:] != curves[:-1]).T
    n_runs = changes.sum(axis=1) + 1
    for k in np.flatnonzero((n_runs >= _LEAST_RUNS) & (2 * n_runs <= len(curves))):
        alike = (changes == changes[k]).all(axis=1)
        if proba @ alike > 1.5 and proba * widths @ alike > n_runs[k] / 2:
            return slice(changes[k].argmax() + 1), alike
    return None


def _dependent_stretch(fit: Evidence, X: Any, rows: np.ndarray, drifting: _Drifting) -> _Found:
    """Return the stretch in which the noise strays most to one side, if it is dependent."""
    residuals, factors, y = (values[rows] for values in (*fit.working, fit.fitted[0]))
    curves = drifting.curves * factors[:, None] / fit.working[1].max()
    # A row that is all but left out should have as little say here.
    say = np.sqrt(np.minimum(fit.weights[rows] / fit.weights.mean(), 1.0))
    series = say[:, None] * np.column_stack([residuals, curves])
    if (found := _dependent_noise(fit, series, drifting)) is None:
        return None
    # Sorting lines up whatever the model misses, so only what a trend leaves is dependence.
    key = y if _is_sorted(y) else _sorted_feature(X)
    if key is not None and _dependent_noise(fit, _detrended(series, key), drifting) is None:
        return None
    length = min(_PIECE_ROWS, rows.size // 4)
    start = np.abs(np.convolve(found[0], np.ones(length), "valid")).argmax()
    return slice(start, start + length), found[1]


def _dependent_noise(fit: Evidence, series: np.ndarray, drifting: _Drifting) -> tuple | None:
    """Return the noise and the needless curves, if a dependent law clearly beats independence.

    The first column of ``series`` holds the residuals, and the others the drifting curves.
    """
    residuals, curves, selected = series[:, 0], series[:, 1:], drifting.proba > 0.5
    # One typo would hide a series, so clip at about three sds. But the rare large residuals of
    # classes and counts balance all the small ones.
    if fit.problem.outcome.continuous:
        residuals = residuals - np.median(residuals)
        limit = 2 * np.quantile(np.abs(residuals), 0.9)
        residuals = np.clip(residuals, -limit, limit)
    squares = (residuals - residuals.mean()) ** 2
    if squares.mean() < 1e-20:
        return None
    partial = residuals + curves.sum(axis=1)
    columns = np.column_stack([np.ones(partial.size), partial, curves])
    # As in the extended BIC for the choice of a term, and as in AIC for its further columns.
    charges = math.log1p(fit.problem.prior.n_free) + drifting.widths - 1.0
    whitened = [columns, *(lfilter([1, -a], [1, -b], columns, axis=0) for a, b in _LAWS)]
    # The first row only starts the filter.
    (independent, _), *fits = (_best_subset(each[1:], charges, selected) for each in whitened)
    score, coefs = max(fits, key=lambda found: found[0])
    least = _LEAST_RATIO_IF_DROPPING if (coefs[selected] == 0).any() else _LEAST_RATIO
    # If the large residuals lie together, fewer pairs of neighbours count than there are rows.
    clustering = max(np.mean(squares[1:] * squares[:-1]) / squares.mean() ** 2, 1.0)
    if score - independent < clustering * math.log(least):
        return None
    noise = partial - curves @ coefs
    return noise - noise.mean(), coefs == 0


def _best_subset(
    columns: np.ndarray, charges: np.ndarray, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """Regress the second column on the first, and stepwise on the best of the rest.

    Return the log likelihood less the charges, and the coefficients of the rest. A search that did
    not ``start`` from the model's own choice could lose the true curves among the many like them.
    """
    swept, held, half = columns.T @ columns, start.copy(), len(columns) / 2
    # The ridge lets copies be told apart, and a curve be 0.
    swept += np.diag(1e-12 * swept.diagonal() + 1e-15 * swept[1, 1] + 1e-100)
    for k in (0, *(2 + np.flatnonzero(start))):
        _sweep(swept, k)
    for _ in range(2 * held.size):
        left = 1.0 - swept[1, 2:] ** 2 / swept.diagonal()[2:] / swept[1, 1]
        gains = -half * np.log(left.clip(min=1e-12)) + np.where(held, charges, -charges)
        if gains[best := gains.argmax()] <= 0:
            break
        _sweep(swept, 2 + best)
        held[best] ^= True
    return -half * math.log(max(swept[1, 1], 1e-300)) - charges @ held, swept[1, 2:] * held


def _sweep(products: np.ndarray, k: int) -> None:
    """Bring column k into a regression of all the others, or take it out again, in place."""
    row, pivot = products[k].copy(), products[k, k]
    products -= np.outer(row, row / pivot)
    products[k] = products[:, k] = row / abs(pivot)
    products[k, k] = -1.0 / pivot


def _sorted_feature(X: Any) -> np.ndarray | None:
    """Return the most varied of the features by which the rows are sorted, if there is one."""
    probed = dense(X[evenly(X.shape[0], _N_PROBED)])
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
