"""A forward search for the columns that reproduce a model's own predictions.

This is projection predictive selection (Piironen, Paasiniemi and Vehtari 2020), with one
projection of the posterior mean f of the linear predictor. For a set S of columns,

    lost(S) = min over g of  mean(w (f - g)^2) / error

where g is any sum of the terms that read only columns in S, w holds the outcome's working
weights, and ``error`` is the squared error or deviance that the model expects on new rows. So
``lost`` is the fraction by which that error grows if only S is kept.

Each step takes the column whose gain, times its posterior probability, is largest. By gain alone,
the best of many columns in few rows is often one that fits by chance, and fails on new rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._joint_summaries import CredibleSet
from .moments import FitMoments

_COLLINEAR = 1e-9  # A function adds nothing if those that have entered leave it less variance.
_LEAST_GAIN = 1e-3  # of a step, over the tolerance
_STEPS_BEYOND = 5  # taken after the last kept column, to show what more would bring


class ProjectionPath(NamedTuple):
    """The result of the search."""

    ranking: np.ndarray  # the columns in their order of entry
    lost: np.ndarray  # what is still lost after each. The columns of a group enter at once.
    lost_by_none: float
    n_kept: int


def search(
    moments: FitMoments,
    proba: np.ndarray,
    free: np.ndarray,
    groups: np.ndarray,
    sets: list[CredibleSet],
    tolerance: float,
    fewest: bool,
) -> ProjectionPath:
    """Return the order of entry, and how many columns the rule keeps.

    The forced columns come first, then those of probability 0.5 or more, then others until at most
    ``tolerance`` is lost, and last one from each credible set that has none yet. With ``fewest``,
    those columns enter once more from the start, the most useful first, until the same tolerance.
    """
    forced, candidates = groups[~free & (proba == 1)], groups[free & (proba > 0)]
    projection = _Projection(moments, proba, groups)
    projection.grow(forced)
    projection.grow(groups[free & (proba >= 0.5)])
    least_gain = _LEAST_GAIN * tolerance
    projection.grow(candidates, least_gain, until=lambda: projection.lost <= tolerance)
    # An effect can be sure and yet explain less than the tolerance, if the rows are many.
    for found in sets:
        if not projection.has_entered[members := groups[found.features]].any():
            projection.step(members, least_gain=1.0 / moments.n_rows)
    if fewest:
        chosen, projection = np.array(projection.order, int), _Projection(moments, proba, groups)
        projection.grow(forced)
        projection.grow(chosen, until=lambda: projection.lost <= tolerance)
    can_enter = free | (proba == 1)  # A constant column stays out, even if its group enters.
    n_kept = int(np.sum(projection.has_entered[groups] & can_enter))
    for _ in range(_STEPS_BEYOND):
        projection.step(candidates, least_gain)

    place = np.full(projection.has_entered.size, -1)
    place[projection.order] = np.arange(len(projection.order))
    entered = np.flatnonzero((place[groups] >= 0) & can_enter)
    ranking = entered[np.argsort(place[groups[entered]], kind="stable")]
    lost = np.array(projection.losses)[place[groups[ranking]]]
    return ProjectionPath(ranking, lost, sum(moments.mean_variances), n_kept)


class _Projection:
    """Least squares from second moments, to which groups of columns are added one at a time.

    ``factor`` holds the rows of a Cholesky factor for the functions that have entered. All other
    moments are those of the residuals from them.
    """

    def __init__(self, moments: FitMoments, proba: np.ndarray, groups: np.ndarray) -> None:
        self.correlation, self.n_rows = moments.working_correlation, moments.n_rows
        self.covariances = np.column_stack(moments.mean_covariances)
        self.variances = np.diag(self.correlation).copy()
        self.factor, self.rank = np.empty(self.correlation.shape), 0
        self.lost = sum(moments.mean_variances)
        self.order: list[int] = []
        self.losses: list[float] = []

        n_groups = groups.max() + 1
        self.reads = groups[moments.features]  # (m, 2) the groups that each function needs
        self.has_entered, self.proba = np.zeros(n_groups, dtype=bool), np.zeros(n_groups)
        self.proba[groups] = proba
        self.pairs = np.unique(self.reads[self.reads[:, 0] != self.reads[:, 1]], axis=0)
        # Most groups have one function, and their gains are computed all at once.
        self.n_functions = np.bincount(self.reads.ravel(), minlength=n_groups) / 2
        self.function = np.full(n_groups, -1)
        self.function[self.reads[:, 0]] = np.arange(len(self.reads))
        self.function[self.n_functions != 1] = self.function[self.pairs.ravel()] = -1

    def grow(
        self, pool: np.ndarray, least_gain: float = -np.inf, until: Callable[[], bool] = bool
    ) -> None:
        """Take steps until a condition holds, or no group of the pool has so much to add."""
        while not until() and self.step(pool, least_gain):
            pass

    def step(self, pool: np.ndarray, least_gain: float) -> bool:
        """Let the most useful group of the pool enter, and tell whether there was one."""
        pool = np.unique(pool[~self.has_entered[pool]])
        if pool.size == 0:
            return False
        gains, scores = self._gains(pool)
        # A pair with no main effects shows only when both its features come.
        for pair in self.pairs[np.isin(self.pairs, pool).all(axis=1)]:
            places = np.flatnonzero(np.isin(pool, pair))
            gain, score = self._gain(pair)
            first = places[np.argmax(scores[places])]
            if score / 2 > scores[first]:
                gains[first], scores[first] = gain / 2, score / 2
        useful = np.flatnonzero(gains > least_gain)
        if useful.size == 0:
            return False
        proba = self.proba[pool[useful]]
        best = useful[np.lexsort((-proba, -proba * scores[useful]))[0]]
        self._enter(int(pool[best]))
        return True

    def _gains(self, pool: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``_gain`` for each of some groups."""
        gains, scores = np.zeros((2, pool.size))
        lone = np.flatnonzero(self.function[pool] >= 0)
        lone = lone[self.variances[self.function[pool[lone]]] > _COLLINEAR]
        functions = self.function[pool[lone]]
        gains[lone] = np.sum(self.covariances[functions] ** 2, axis=1) / self.variances[functions]
        scores[lone] = gains[lone] - self._gain_by_chance()
        for k in np.flatnonzero((self.function[pool] < 0) & (self.n_functions[pool] > 0)):
            gains[k], scores[k] = self._gain(pool[[k]])
        return gains, scores

    def _gain(self, entrants: np.ndarray) -> tuple[float, float]:
        """Return what some groups would take off the loss, and how much of it is beyond chance."""
        functions, whitening = self._new_functions(entrants)
        gain = float(np.sum((whitening.T @ self.covariances[functions]) ** 2))
        return gain, gain - whitening.shape[1] * self._gain_by_chance()

    def _gain_by_chance(self) -> float:
        """Return what one unrelated function is expected to take off the loss."""
        return self.lost / max(self.n_rows - self.rank, 1.0)

    def _new_functions(self, entrants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the functions that some groups bring, and what makes their residuals white."""
        is_new = (self.reads[:, :, None] == entrants).any(axis=2)
        is_ready = (is_new | self.has_entered[self.reads]).all(axis=1)
        functions = np.flatnonzero(is_ready & is_new.any(axis=1))
        known = self.factor[: self.rank, functions]
        spectrum, axes = np.linalg.eigh(self.correlation[functions][:, functions] - known.T @ known)
        kept = spectrum > _COLLINEAR
        return functions, axes[:, kept] / np.sqrt(spectrum[kept])

    def _enter(self, group: int) -> None:
        functions, whitening = self._new_functions(np.array([group]))
        known = self.factor[: self.rank]
        rows = whitening.T @ (self.correlation[functions] - known[:, functions].T @ known)
        explained = whitening.T @ self.covariances[functions]
        self.factor[self.rank : self.rank + len(rows)] = rows
        self.rank += len(rows)
        self.covariances -= rows.T @ explained
        self.variances -= np.sum(rows**2, axis=0)
        self.lost = max(self.lost - float(np.sum(explained**2)), 0.0)
        self.has_entered[group] = True
        self.order.append(group)
        self.losses.append(self.lost)
