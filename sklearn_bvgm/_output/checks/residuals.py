"""Residuals that do not follow the outcome's law: outliers, extra zeros and too little spread."""

import numpy as np
from scipy import stats
from scipy.special import chdtr, ndtr, ndtri

from ..._findings import NONE, Finding
from .evidence import FALSE_ALARMS, SURE, WIDER, Evidence, centred

_FAR = 3.5  # robust sds
_LEAST_SHARE = 0.2  # of the squared residuals. Under normal noise, far rows hold 0.007.
_LEAST_ZEROS = 0.05  # of all rows


def find_misfit(fit: Evidence) -> Finding | None:
    """Find the first departure for which the outcome has a remedy, and the columns it hides."""
    outcome = fit.problem.outcome
    tests = {"outliers": _outliers, "extra_zeros": _zeros, "underdispersion": _steadiness}
    if kinds := [kind for kind in tests if kind in outcome.remedies]:
        uniforms = np.random.default_rng(0).random(fit.weights.size)
        scores = outcome.quantile_residuals(*fit.fitted, uniforms)
    for kind in kinds:
        if found := tests[kind](fit, scores):
            (cause, rows, intervals_stand), hidden = found, _hidden(fit, scores)
            cause += f" That may hide {fit.names(hidden)}." * bool(hidden.size)
            return fit.finding(kind, cause, rows, hidden, hidden.size > 0 or not intervals_stand)
    return None


def _hidden(fit: Evidence, scores: np.ndarray) -> np.ndarray:
    """Return the columns that are out, and that the ranks of the residuals would bring in."""
    features = fit.likeliest_numbers(scores.size)
    values = centred(fit.problem.X[:, features], fit.weights)
    pulls = fit.weights * ndtri((stats.rankdata(scores) - 0.5) / scores.size)
    out = 1.0 - fit.model.selection_proba_[features]  # the share of an effect that residuals hold
    counted = (values @ (fit.weights * fit.working[0])) ** 2 / (values**2 @ fit.weights + 1e-300)
    ranked = (values @ pulls) ** 2 / (values**2 @ pulls**2 + 1e-300)
    is_in = (ranked > (fit.bar - SURE) * out**2) & (ranked - counted > SURE * out**2)
    return np.sort(features[is_in & (out > 0.5)])


def _outliers(fit: Evidence, scores: np.ndarray) -> tuple | None:
    """Find rows far out by the median absolute deviation, if they inflate the noise much."""
    sizes, squares = np.abs(scores - np.median(scores)), fit.weights * fit.working[0] ** 2
    # A gross outlier pulls the fit by about 1 / n of its size for each feature. Spare those rows.
    pulled = sizes.max() * min(0.1, 10.0 / sizes.size)
    rows = np.flatnonzero(sizes > max(_FAR * np.median(sizes) / ndtri(0.75), pulled))
    rows, share = rows[np.argsort(-sizes[rows], kind="stable")], squares[rows].sum() / squares.sum()
    # Weights may count repeats or stand for precision. The tails must be heavy either way.
    if share < _LEAST_SHARE or not all(map(_is_heavy, (scores, np.sqrt(fit.weights) * scores))):
        return None
    cause = (
        f"y has outliers or heavy tails: {share:.0%} of the squared error comes from "
        f"{fit.name_rows(rows)}, of {scores.size}."
    )
    width = 2 * ndtri(0.975) / (np.ptp(np.quantile(scores, [0.025, 0.975])) + 1e-100)
    # With over half of the error in far rows, a robust fit would be at least twice as precise.
    return cause, rows, bool(share < 0.5 and 1 / WIDER < width < WIDER)


def _is_heavy(residuals: np.ndarray) -> bool:
    """Test the worst row against the others (Grubbs), which serves few rows, then the kurtosis."""
    n_rows, worst = residuals.size, np.abs(residuals - residuals.mean()).argmax()
    others = np.delete(residuals, worst)
    limit = stats.t.isf(FALSE_ALARMS / (2 * n_rows), n_rows - 2) * np.sqrt(n_rows / (n_rows - 1))
    if abs(residuals[worst] - others.mean()) > limit * others.std(ddof=1):
        return True
    return n_rows >= 20 and stats.kurtosistest(residuals, alternative="greater")[1] < FALSE_ALARMS


def _zeros(fit: Evidence, scores: np.ndarray) -> tuple | None:
    (y, predictor, parameters), shares = fit.fitted, fit.weights / fit.weights.sum()
    of_zeros = fit.problem.outcome.quantile_residuals(0 * y, predictor, parameters, np.ones(y.size))
    chances = ndtr(of_zeros)
    seen, expected = shares @ (y == 0), shares @ chances
    error = np.sqrt(shares**2 @ (chances * (1 - chances)))
    if seen - expected < max(_LEAST_ZEROS, -ndtri(FALSE_ALARMS) * error):
        return None
    return f"y is 0 in {seen:.0%} of the rows, where the model expects {expected:.0%}.", NONE, False


def _steadiness(fit: Evidence, scores: np.ndarray) -> tuple | None:
    shares = fit.weights / fit.weights.sum()
    dof = 1 / (shares @ shares) - fit.posterior.coefs.size / fit.posterior.intercept.size - 1
    variance = shares @ scores**2 / (shares @ shares) / max(dof, 1e-9)
    if variance > WIDER**-2 or chdtr(dof, dof * variance) > FALSE_ALARMS:
        return None
    return f"y has only {variance:.0%} of the least variance that the model allows.", NONE, False
