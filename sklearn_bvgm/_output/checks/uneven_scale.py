"""Whether the prediction intervals fail in some group of rows, because its noise is larger.

The groups are the levels of each categorical column, and the lowest and the highest fifth of each
number and of the prediction. A group is reported if both of these hold:

- The 95% intervals hold less than 85% of its rows.
- More of its rows fall outside the 90% intervals than of the other rows, by Fisher's exact test
  with a Bonferroni correction. Heavy tails that all rows share do not do that.

A missed curve also leaves large residuals at the ends of a column. So the residuals of a fifth are
taken from their own line. Weights may count repeats or be precisions, and both readings must agree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ..._input.table import decode_column
from .arrays import dense, evenly_spaced
from .evidence import FALSE_ALARM_RATE, Evidence

_MOST_ROWS, _LEAST_GROUP, _MOST_TESTED = 10_000, 10, 20
_LEAST_MISSED = 0.15
_OUTSIDE_90, _OUTSIDE_95 = ndtri(0.95), ndtri(0.975)
_FARTHEST = 5.0  # A residual counts as no larger than this, so that no stray row tilts a line.


class NoisyGroup(NamedTuple):
    """The group in which the evidence is strongest."""

    description: str  # such as "'machine' is 'a'"
    held: float  # the share of its rows that the 95% intervals hold


class _Group(NamedTuple):
    feature: int | None  # None stands for the prediction.
    level: int | None  # None stands for a fifth of a number.
    is_high: bool
    rows: np.ndarray
    values: np.ndarray  # of the column in those rows


def find_noisy_group(fit: Evidence, residuals: np.ndarray) -> NoisyGroup | None:
    """Find the group, given residuals that are standard normal if the model is right."""
    rows = evenly_spaced(residuals.size, _MOST_ROWS)
    residuals, weights = residuals[rows], fit.weights[rows]
    readings = [residuals] + [residuals * np.sqrt(weights / weights.mean())] * bool(np.ptp(weights))
    is_missed = np.abs(residuals) > _OUTSIDE_95
    candidates, n_groups = [], 0
    for group in _groups(fit, rows):
        n_groups += 1
        excess = is_missed[group.rows].mean() - _LEAST_MISSED
        if excess > 0:
            candidates.append((excess * np.sqrt(group.rows.size), group))
    candidates.sort(key=lambda each: -each[0])
    for _, group in candidates[:_MOST_TESTED]:
        if all(_is_noisier(own, group, FALSE_ALARM_RATE / n_groups) for own in readings):
            return NoisyGroup(_describe(fit, group), 1.0 - is_missed[group.rows].mean())
    return None


def _groups(fit: Evidence, rows: np.ndarray) -> Iterator[_Group]:
    """Yield the groups that have enough rows, by their positions among the given rows."""
    X = fit.problem.X
    for j in np.flatnonzero(fit.is_categorical).tolist():
        codes = X[rows, j]
        levels, counts = np.unique(codes[codes >= 0], return_counts=True)
        for level in levels[(counts >= _LEAST_GROUP) & (counts <= rows.size - _LEAST_GROUP)]:
            own = np.flatnonzero(codes == level)
            yield _Group(j, int(level), False, own, codes[own])

    features = fit.likeliest_numeric_features(10 * rows.size)
    columns = np.vstack([fit.fitted.predictor[rows], dense(X[:, features][rows]).T])
    for feature, values in zip([None, *features.tolist()], columns, strict=True):
        known = np.sort(values[~np.isnan(values)])
        for is_high, sign in ((False, -1.0), (True, 1.0)) if known.size else ():
            edge = known[-1 - known.size // 5] if is_high else known[known.size // 5]
            own = np.flatnonzero(sign * values > sign * edge)
            if own.size < _LEAST_GROUP:  # The fifth lies within one value, as of a flag.
                own = np.flatnonzero(sign * values >= sign * edge)
            if _LEAST_GROUP <= own.size <= rows.size - _LEAST_GROUP:
                yield _Group(feature, None, is_high, own, values[own])


def _is_noisier(residuals: np.ndarray, group: _Group, level: float) -> bool:
    """Tell whether a group is missed too often, and significantly more often than other rows."""
    residuals = residuals.clip(-_FARTHEST, _FARTHEST)
    ranks = stats.rankdata(group.values)
    line = np.column_stack([np.ones(ranks.size), ranks])
    residuals[group.rows] -= line @ np.linalg.lstsq(line, residuals[group.rows], rcond=None)[0]
    if np.mean(np.abs(residuals[group.rows]) > _OUTSIDE_95) <= _LEAST_MISSED:
        return False
    is_outside = np.abs(residuals) > _OUTSIDE_90
    counts = is_outside.size, is_outside.sum(), group.rows.size
    return bool(stats.hypergeom.sf(is_outside[group.rows].sum() - 1, *counts) < level)


def _describe(fit: Evidence, group: _Group) -> str:
    name = "the prediction" if group.feature is None else fit.names([group.feature])
    if group.feature is None or group.level is None:
        return f"{name} is {'high' if group.is_high else 'low'}"
    (level,) = decode_column(fit.model, group.feature, group.values[:1]).tolist()
    return f"{name} is {level!r}"
