"""A score test of whether a column's hazard ratio is constant (Grambsch and Therneau 1994).

The model says ``log hazard = log baseline(t) + eta``. The alternative adds ``slope * u * g(t)``,
where u is a standardised column, the part of a selected category or a level of another, and g(t) is
the share of all events that come before t, less a half. It is constant within each piece of the
baseline. The test has one degree of freedom, and adjusts for the baseline, for the selected terms
and for u itself.

The columns that are in the model share one significance level, since their hazard ratios get
reported. The others, whose effects may have cancelled over time, share another.

A significant departure is noted. It warns if the log hazard ratio for one sd changes by more than
0.2 from the first event to the last, and by more than half of its mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._findings import Finding
from ..._input.table import level_counts
from ..._outcomes.likelihoods.proportional_hazards import event_scores, observed_information
from ..._outcomes.survival import baseline_hazards, relative_risk, shares_survived
from ..._outcomes.time_scale import JUMP, SURVIVED, split_positions
from .advice import advise
from .arrays import centred_columns, dense, evenly_spaced
from .candidates import candidate_columns, standardised
from .evidence import FALSE_ALARM_RATE, Evidence

_LEAST_CHANGE, _LEAST_RELATIVE_CHANGE = 0.2, 0.5
# Where fewer events tell of a column, as of a rare flag, its score is far from normal.
_LEAST_EVENTS = 10.0
# These bound the cost: the rows, and the unselected categories and the levels of each.
_MOST_ROWS, _MOST_CATEGORIES, _MOST_LEVELS = 50_000, 10, 5


class _Cells(NamedTuple):
    """The weighted score and information of each row in each piece: (n_rows, n_pieces)."""

    scores: np.ndarray
    information: np.ndarray
    g: np.ndarray  # (n_pieces,)


def find_changing_hazard_ratios(fit: Evidence) -> Finding | None:
    """Find the columns whose hazard ratio rises or falls over time."""
    rows = evenly_spaced(fit.weights.size, _MOST_ROWS)
    weights = fit.weights[rows]
    tested, parts, features = candidate_columns(fit, rows)
    levels, owners = _unselected_levels(fit, rows)
    tested, features = np.vstack([tested, levels]), features + owners
    if not features:
        return None
    statistics, slopes = _score_tests(_cells(fit, rows), tested, standardised(parts, weights))

    is_in = np.array([fit.model.selection_proba_[own].max() > 0.5 for own in features])
    n_tests = np.where(is_in, is_in.sum(), (~is_in).sum())
    is_significant = chdtrc(1, statistics) * n_tests < FALSE_ALARM_RATE
    if not is_significant.any():
        return None
    predictor = fit.fitted.predictor[rows]
    means = (
        tested @ (weights * (predictor - np.average(predictor, weights=weights))) / weights.sum()
    )
    is_large = np.abs(slopes) > np.maximum(_LEAST_CHANGE, _LEAST_RELATIVE_CHANGE * np.abs(means))

    def features_of(mask: np.ndarray) -> np.ndarray:
        return np.unique([j for k in np.flatnonzero(mask) for j in features[k]]).astype(np.intp)

    misleading = features_of(is_significant & is_large)
    named = misleading if misleading.size else features_of(is_significant)
    cause = (
        f"The hazards are not proportional for {fit.names(named)}: the effect changes over time, "
        "so one hazard ratio gives only its average, and the survival curves are off."
    )
    return advise(
        fit, "proportional_hazards", cause, features=misleading, warned=misleading.size > 0
    )


def _unselected_levels(fit: Evidence, rows: np.ndarray) -> tuple[np.ndarray, list[list[int]]]:
    """Return the standardised dummies of small categories that are out, and their features.

    Two arms whose survival curves cross are such a category.
    """
    n_levels, proba = level_counts(fit.model), fit.model.selection_proba_
    is_small = (n_levels >= 2) & (n_levels <= _MOST_LEVELS)
    chosen = np.flatnonzero(is_small & (proba <= 0.5) & (fit.problem.design.term_of_feature >= 0))
    dummies, owners = [], []
    for j in chosen[np.argsort(-proba[chosen], kind="stable")][:_MOST_CATEGORIES].tolist():
        codes = dense(fit.problem.X[:, [j]])[rows, 0]
        for level in range(n_levels[j] if n_levels[j] > 2 else 1):
            dummies.append(codes == level)
            owners.append([j])
    if not dummies:
        return np.empty((0, rows.size)), []
    weights = fit.weights[rows]
    return standardised(centred_columns(np.transpose(dummies), weights), weights), owners


def _cells(fit: Evidence, rows: np.ndarray) -> _Cells:
    """Share out each row's score and information among the pieces in which it was at risk."""
    y, predictor, parameters = fit.fitted
    y, risks, weights = y[rows], relative_risk(predictor[rows]), fit.weights[rows]
    hazards = np.diff(parameters["cumulative_hazard"])
    information = shares_survived(y, hazards.size) * np.outer(risks, hazards)
    scores = -information

    events = np.flatnonzero(y[:, JUMP])
    pieces, _ = split_positions(y[events, SURVIVED], hazards.size)
    jumps = risks[events] * baseline_hazards(y[events], parameters)[1]
    scores[events, pieces] += event_scores(jumps)
    information[events, pieces] += observed_information(np.zeros(events.size), jumps)
    totals = np.bincount(pieces, weights[events], hazards.size)
    g = (np.cumsum(totals) - totals / 2) / max(totals.sum(), 1e-300) - 0.5
    return _Cells(weights[:, None] * scores, weights[:, None] * information, g)


def _score_tests(
    cells: _Cells, tested: np.ndarray, adjusted_for: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each tested column's chi-square, and the one-step estimate of its slope in g.

    Centring the columns within each piece adjusts for the baseline.
    """
    columns, n_tested = np.vstack([tested, adjusted_for]), len(tested)
    totals = cells.information.sum(axis=0).clip(1e-300)
    means = columns @ cells.information / totals  # (n_columns, n_pieces)
    by_piece = columns @ cells.scores - means * cells.scores.sum(axis=0)

    def covariance(factors: np.ndarray) -> np.ndarray:
        """Return the sum over the pieces of a factor times the columns' information there."""
        products = (columns * (cells.information @ factors)) @ columns.T
        return products - (means * totals * factors) @ means.T

    plain, mixed, changing = (covariance(cells.g**power) for power in range(3))
    by_row = tested**2 * cells.information.sum(axis=1)
    n_events = by_row.sum(axis=1) / np.max(tested**2, axis=1).clip(1e-300)
    statistics, slopes = np.zeros((2, n_tested))
    for k in np.flatnonzero(n_events >= _LEAST_EVENTS):
        known = np.r_[k, n_tested : len(columns)]
        coefs = np.linalg.lstsq(plain[np.ix_(known, known)], mixed[known, k], rcond=1e-8)[0]
        score = by_piece[k] @ cells.g - coefs @ by_piece[known].sum(axis=1)
        variance = changing[k, k] - coefs @ mixed[known, k]
        if variance > 1e-3:  # It is 0 for a column that varies within only one piece.
            statistics[k], slopes[k] = score**2 / variance, score / variance
    return statistics, slopes
