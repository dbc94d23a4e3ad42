"""The limits of the rows that a fit can speak for.

A number is too far out if both of these hold:

- It lies beyond the column's usual range by more than new values do by chance (see ``tails``), and
  by more than a tenth of that range.
- That matters. At the column's average rate, which is the sd of its effect over its own sd, the
  distance is worth more than half an sd of the noise.

Two numbers that correlate by over 0.9 were seen only near their regression line, so the same rule
is applied to the distance from that line. Two categories whose pair has over half the sd of the
noise must come in a combination that was seen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._input.tails import N_EXTREMES, usual_range
from ..._problem import Problem
from ..._terms.kinds import CYCLE
from ..._terms.pairs import Pair
from ..checks.arrays import evenly_spaced
from ..posterior import Posterior
from ..row_variance import MOST_ROWS, term_variance, variances_by_feature

_LEAST_SHARE, _LEAST_STEPS = 0.1, 2.0  # of the range; between whole numbers or other tied values
_HARMLESS = 0.5  # in sds of the noise
_LEAST_NOISE = 0.01  # over the variance of the effects, or without noise everything would matter
_NEAR_COPY = 0.9
_MOST_NUMBERS = 500  # the strongest columns, which get limits
_MOST_COMPARED = 20  # the strongest columns, among which near copies are sought
_MOST_SORTED = 20_000  # values of a column


@dataclass
class Support:
    """An estimator keeps the fields as a dict."""

    numbers: np.ndarray  # (m,) the features that have limits
    limits: np.ndarray  # (m, 2)
    copies: np.ndarray  # (c, 2) near copies j and k
    copy_limits: np.ndarray  # (c, 3) a slope, and the limits of x_j - slope * x_k
    combinations: list[tuple[int, int, np.ndarray]]  # two categories, and a mask of the cells seen
    selected: np.ndarray  # (s,) the features of probability over 1/2
    gap_shares: np.ndarray  # (s,) an estimate of how often each is missing, which is never 0


def learn_support(
    problems: list[Problem],
    posteriors: list[Posterior],
    X: Any,
    levels: dict[int, np.ndarray],
    proba: np.ndarray,
) -> Support:
    """Return the support of the training rows X, given each predictor's problem and posterior."""
    sizes = np.zeros(proba.size)  # the sd of each feature's effect, over that of the noise
    combinations: dict[tuple[int, int], np.ndarray] = {}
    for problem, posterior in zip(problems, posteriors, strict=False):
        if not problem.design.target.scale:
            continue
        variances = variances_by_feature(problem, posterior, without=CYCLE)
        noise = posterior.outcome.noise_sd(posterior.parameters) / problem.design.target.scale
        noise_variance = np.median(noise) ** 2 + _LEAST_NOISE * variances.sum() + 1e-300
        sizes = np.maximum(sizes, np.sqrt(variances / noise_variance))
        combinations |= _combinations(problem, posterior, noise_variance, levels)

    sizes[list(levels)] = 0.0
    strongest = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_NUMBERS)]
    columns = _Columns(X, strongest)
    limits = [columns.limits(k, _HARMLESS / sizes[j]) for k, j in enumerate(strongest)]
    compared = strongest[proba[strongest] > 0.5][: _MOST_COMPARED * (not sparse.issparse(X))]
    copies, copy_limits = _near_copies(X, compared, sizes)

    selected = np.flatnonzero(proba > 0.5)[: _MOST_NUMBERS * (not sparse.issparse(X))]
    n_gaps = np.array([np.count_nonzero(gap_mask(X[:, j], levels.get(j))) for j in selected])
    return Support(
        numbers=strongest,
        limits=np.reshape(limits, (-1, 2)),
        copies=copies,
        copy_limits=copy_limits,
        combinations=[(*two, seen) for two, seen in combinations.items()],
        selected=selected,
        gap_shares=(n_gaps + 1.0) / (X.shape[0] + 2.0),
    )


def gap_mask(x: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
    """Tell which values of a column are missing or, if it has levels, are new or missing."""
    if levels is not None and levels[-1] is None:
        return ~(x < levels.size - 1)
    return np.isnan(x)


class _Columns:
    """Some columns of a dense or sparse table."""

    def __init__(self, X: Any, features: np.ndarray) -> None:
        self.features, self.n_rows = features, X.shape[0]
        self.X = sparse.csc_array(X[:, features]) if sparse.issparse(X) else X

    def limits(self, k: int, harmless_sds: float) -> np.ndarray:
        """Return those of the k-th column."""
        if not sparse.issparse(self.X):
            return _limits(self.X[:, self.features[k]], harmless_sds)
        held = self.X.data[self.X.indptr[k] : self.X.indptr[k + 1]]
        some = np.append(held, np.zeros(min(self.n_rows - held.size, N_EXTREMES)))
        # The zeros that are left out would lower the sd by about this factor.
        return _limits(some, harmless_sds * np.sqrt(some.size / self.n_rows))


def _limits(x: np.ndarray, harmless_sds: float) -> np.ndarray:
    """Return the limits of some values, which lie at least so many sds beyond their usual range."""
    sample, extremes = _sample_and_extremes(x)
    if extremes.size <= 2 * N_EXTREMES:  # So few values tell nothing of their tails.
        return np.array([-np.inf, np.inf])
    usual = usual_range(extremes[:N_EXTREMES], extremes[::-1][:N_EXTREMES])
    (low, high), span = usual.ends, np.ptp(usual.ends) or 1.0
    inside = extremes[(extremes > low) & (extremes < high)]
    steps = np.array([inside.min(initial=high) - low, high - inside.max(initial=low)])
    sd = span * np.std((sample.clip(low, high) - low) / span)
    with np.errstate(over="ignore"):
        least = np.maximum(_LEAST_STEPS * steps, harmless_sds * sd)
        return usual._replace(margins=np.maximum(usual.margins, least)).widened(_LEAST_SHARE)


def _sample_and_extremes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of the known values, and that sample with all values beyond its own tails.

    Both are sorted. The second begins and ends with the same ``N_EXTREMES`` values as all do.
    """
    x = np.ascontiguousarray(x, dtype=np.float64)
    if (is_gap := np.isnan(x)).any():
        x = x[~is_gap]
    if x.size <= _MOST_SORTED:
        return (sample := np.sort(x)), sample
    sample = np.sort(x[evenly_spaced(x.size, _MOST_SORTED)])
    low, high = sample[[N_EXTREMES - 1, -N_EXTREMES]]
    within = sample[(sample >= low) & (sample <= high)]
    return sample, np.sort(np.append(within, x[(x < low) | (x > high)]))


def _near_copies(X: Any, features: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each of some numbers with its closest copy among the stronger ones, which come first."""
    copies, limits = [], []
    if features.size > 1:
        sample = X[np.ix_(evenly_spaced(len(X), MOST_ROWS), features)].astype(np.float64)
        sample[:, np.isnan(sample).all(axis=0)] = 0.0
        units = np.nanmax(np.abs(sample), axis=0) + 1e-300
        sample = sample / units
        # Strays would hide a correlation.
        sample = sample.clip(*np.nanquantile(sample, [0.005, 0.995], axis=0))
        centred = np.nan_to_num(sample - np.nanmean(sample, axis=0))
        norms = np.linalg.norm(centred, axis=0) + 1e-300
        correlation = (centred / norms).T @ (centred / norms)
    for a in range(1, features.size):
        b = np.abs(correlation[a, :a]).argmax()
        if abs(r := correlation[a, b]) > _NEAR_COPY:
            j, k = features[[a, b]]
            slope = r * (norms[a] / norms[b]) * (units[a] / units[b])
            # The distance from the line has sqrt(1 - r^2) of the weaker column's sd.
            harmless_sds = _HARMLESS / sizes[j] / np.sqrt(max(1.0 - r**2, 1e-12))
            copies.append([j, k])
            limits.append([slope, *_limits(X[:, j] - slope * X[:, k], harmless_sds)])
    return np.array(copies, dtype=np.intp).reshape(-1, 2), np.reshape(limits, (-1, 3))


def _combinations(
    problem: Problem, posterior: Posterior, noise_variance: float, levels: dict[int, np.ndarray]
) -> dict[tuple[int, int], np.ndarray]:
    """Return the cells that were seen of each large pair of categories that lacks some."""
    found = {}
    for k, term in enumerate(posterior.terms):
        is_of_categories = isinstance(term, Pair) and all(j in levels for j in term.features)
        if not is_of_categories or posterior.child_proba[k] <= 0.5:
            continue
        first, second = term.features.tolist()
        seen = np.zeros((levels[first].size, levels[second].size), dtype=bool)
        seen[tuple(problem.X[:, term.features].T.astype(np.intp))] = True
        if not seen.all() and term_variance(problem, posterior, k) > _HARMLESS**2 * noise_variance:
            found[first, second] = seen
    return found
