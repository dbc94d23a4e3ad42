"""Outliers and heavy tails."""

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ..findings import Finding
from .evidence import Evidence

_FALSE_ALARMS = 0.001
_FAR = 3.5  # robust sds
_LEAST_SHARE = 0.2  # of the squared residuals. Under normal noise, far rows hold 0.007.
_SAMPLE = 2000  # rows, enough for a median


def find_outliers(fit: Evidence) -> Finding | None:
    """Find rows too far from the fit for normal noise, if they inflate the noise much."""
    residuals, weights = fit.working[0], fit.problem.design.target.weights
    rows, squares = _far_rows(residuals), fit.weights * residuals**2
    share = squares[rows].sum() / squares.sum()
    if share < _LEAST_SHARE or not _is_beyond_chance(residuals):
        return None
    # Weights may count repeats or stand for precision. The tails must be heavy either way.
    if weights is not None and not _is_beyond_chance(np.sqrt(weights) * residuals):
        return None
    instead = " in place of the background" if fit.posterior.outcome_name == "background" else ""
    return Finding(
        "outliers",
        f"y has outliers or heavy tails: {share:.0%} of the squared error comes from "
        f"{fit.name_rows(rows)}, of {residuals.size}. Under normal noise that can hide real "
        "features and promote false ones. Check for errors there, or use "
        f"noise='student'{instead}.",
        fit.problem.rows[rows],
    )


def _far_rows(residuals: np.ndarray) -> np.ndarray:
    """Return the rows that lie far out by the median absolute deviation, the farthest first."""
    sample = slice(None, None, 1 + residuals.size // _SAMPLE)
    sizes = np.abs(residuals - np.median(residuals[sample]))
    # A gross outlier pulls the fit by about 1 / n of its size for each feature. Spare those rows.
    pulled = sizes.max() * min(0.1, 10.0 / sizes.size)
    rows = np.flatnonzero(sizes > max(_FAR * np.median(sizes[sample]) / ndtri(0.75), pulled))
    return rows[np.argsort(-sizes[rows], kind="stable")]


def _is_beyond_chance(residuals: np.ndarray) -> bool:
    """Test the worst row against the others (Grubbs), and then the kurtosis."""
    n_rows, worst = residuals.size, np.abs(residuals - residuals.mean()).argmax()
    others = np.delete(residuals, worst)
    limit = stats.t.isf(_FALSE_ALARMS / (2 * n_rows), n_rows - 2) * np.sqrt(n_rows / (n_rows - 1))
    if abs(residuals[worst] - others.mean()) > limit * others.std(ddof=1):
        return True
    return n_rows >= 20 and stats.kurtosistest(residuals, alternative="greater")[1] < _FALSE_ALARMS
