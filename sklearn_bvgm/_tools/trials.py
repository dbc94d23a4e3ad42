"""Trying values of b on every fold and on all rows, and racing them.

A *heat* is a short chain or two that start from a similar fit. A *full* fit has the estimator's
own chains and burn-in. Heats only say which values of b deserve full fits: the value that is
chosen, and the one that predicts best, always have them.
"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from scipy.stats import rankdata

from .._estimators.base import BaseBVGM
from .._estimators.batch import Batch, Starts, map_tasks, one_blas_thread
from .._gap import largest_gap
from .._input.messages import quietly
from .._scoring import as_good_as_best, guarded_choice
from .folds import Fold, Rows, forecast, loss

# Short chains multiply a loss by less than this, so beyond it a second chain would not help.
_HOPELESS = 4.0
# Some b opens a small gap even in pure noise. Evidence is a wide gap or, since features that
# all matter leave no gap, a high probability for every one.
_CLEAR_GAP, _CLEAR_PROBA = 0.5, 0.9


class Trial(NamedTuple):
    """What is known of one b on one fold."""

    score: float  # NaN for the fit to all rows
    hope: float  # the score, with what the shortness of a heat has cost it given back
    gap: float
    least_proba: float
    n_selected: int
    converged: bool
    seconds: float


_FIELDS = np.dtype(list(Trial.__annotations__.items()))


@dataclass
class Table:
    """The trials of a grid."""

    bs: np.ndarray
    trials: np.ndarray  # (n_bs, n_folds + 1) records of `Trial`; those on all rows come last
    finished: np.ndarray  # (n_bs,) whether these are full fits

    def on_folds(self, field: str) -> np.ndarray:
        """Return an array of shape (n_bs, n_folds)."""
        return self.trials[field][:, :-1].copy()

    def on_all(self, field: str) -> np.ndarray:
        """Return an array of shape (n_bs,), for the fits to all rows."""
        return self.trials[field][:, -1].copy()

    def choose(self, criterion: str, scores: np.ndarray) -> int:
        """Return the position of the chosen b, given scores of shape (n_bs, n_folds)."""
        if criterion == "prediction":
            return int(scores.mean(axis=1).argmax())
        gaps = self.on_all("gap")
        best = guarded_choice(gaps, scores)
        if gaps[best] >= _CLEAR_GAP or self.on_all("least_proba")[best] >= _CLEAR_PROBA:
            return best
        # In noise all b predict so alike that one often beats the rest by a paired standard error.
        empty = as_good_as_best(scores, paired=False) & (self.on_all("n_selected") == 0)
        return int(np.where(empty, self.bs, 0.0).argmax()) if empty.any() else best

    def unfinished_leaders(self, criterion: str) -> np.ndarray:
        """Return the positions of the values of b that should get their full fits next."""
        scores, hopes = self.on_folds("score"), self.on_folds("hope")
        if self.finished.any() and scores.shape[1] > 1:
            # Hopes are noisy. To rival a full fit, one must beat what the folds can tell apart.
            best = scores[self.finished][scores[self.finished].mean(axis=1).argmax()]
            hopes = np.maximum(scores, hopes - best.std(ddof=1) / math.sqrt(best.size))
        # Small models go first. They cost least, and the gap loses most by overlooking one.
        gaps = self.on_all("gap")
        selective = np.where(gaps >= gaps.max() / 2, scores.mean(axis=1), -np.inf).argmax()
        tiers = [[int(selective)]]
        tiers += [
            [self.choose(by, guess) for by in (criterion, "prediction")]
            for guess in (hopes, scores)
        ]
        waiting = (np.setdiff1d(tier, np.flatnonzero(self.finished)) for tier in tiers)
        return next((leaders for leaders in waiting if leaders.size), np.arange(0))

    def tabulate(self) -> dict[str, Any]:
        """Return the columns of ``cv_results_``."""
        columns: dict[str, Any] = {
            "params": [{"b": b} for b in self.bs.tolist()],
            "param_b": self.bs,
        }
        for name in ("score", "gap"):
            values = self.on_folds(name)
            columns |= {f"split{k}_test_{name}": column for k, column in enumerate(values.T)}
            columns[f"mean_test_{name}"] = values.mean(axis=1)
            columns[f"std_test_{name}"] = values.std(axis=1)
        for k, column in enumerate(self.on_folds("converged").T):
            columns[f"split{k}_converged"] = column
        return columns | {
            "rank_test_score": rankdata(-columns["mean_test_score"], method="min").astype(np.int32),
            "as_good_as_best": as_good_as_best(self.on_folds("score")),
            "gap": self.on_all("gap"),
            "n_selected": self.on_all("n_selected"),
            "converged": self.on_all("converged"),
            "finished": self.finished,
            "mean_fit_time": self.on_folds("seconds").mean(axis=1),
        }


@dataclass
class Course:
    """What all trials share."""

    model: BaseBVGM
    rows: Rows
    folds: list[Fold]
    n_jobs: int | None
    verbose: int

    def run_all(self, bs: np.ndarray) -> Table:
        """Give every b its full fits."""
        trials = self._full_fits(bs, [None] * len(self.folds))
        return Table(bs, trials, np.ones(bs.size, dtype=bool))

    def race(self, bs: np.ndarray, criterion: str) -> Table:
        """Give full fits to those that lead, until all that lead have had them."""
        # A second chain tells how far a heat falls short of a full fit's score.
        two_chains = criterion == "prediction"
        tasks = [(_heats, fold, bs, two_chains) for fold in [*self.folds, None]]
        heats, automatic = zip(*self._map(tasks, "heats"), strict=True)
        table = Table(bs, np.column_stack(heats), np.zeros(bs.size, dtype=bool))
        while (leaders := table.unfinished_leaders(criterion)).size:
            table.trials[leaders] = self._full_fits(bs[leaders], list(automatic[:-1]))
            table.finished[leaders] = True
        return table

    def _full_fits(self, bs: np.ndarray, automatic: list[Starts | None]) -> np.ndarray:
        # The fit to all rows searches for itself, so that it starts just as the refit will.
        sets = [*zip(self.folds, automatic, strict=True), (None, None)]
        # A task scales its rows and multiplies their columns once for all its values of b, so the
        # grid is cut up only as far as the workers need, or a bar that counts fits.
        n_pieces = min(bs.size, math.ceil((2 * effective_n_jobs(self.n_jobs) - 1) / len(sets)))
        n_pieces = bs.size if self.verbose else n_pieces
        dealt = [np.arange(first, bs.size, n_pieces) for first in range(n_pieces)]
        tasks = [(_full_fits, fold, bs[at], starts) for fold, starts in sets for at in dealt]
        trials = np.concatenate(self._map(tasks, "full fits")).reshape(len(sets), bs.size).T
        return trials[np.argsort(np.concatenate(dealt))]

    def _map(self, tasks: list[tuple], label: str) -> list:
        tasks = [(self.model, self.rows, *task) for task in tasks]
        return map_tasks(_on_fold, tasks, self.n_jobs, label if self.verbose else None)


def _on_fold(model: BaseBVGM, rows: Rows, function: Callable, fold: Fold | None, *args: Any) -> Any:
    """Try some values of b on one training fold, or on all rows, without warnings."""
    train, test = (rows, None) if fold is None else (rows.take(fold[0]), rows.take(fold[1]))
    # Workers have other thread counts, and so other rounding.
    with quietly(), one_blas_thread():
        return function(Batch(model, train.X, train.y, **train.more), test, *args)


class _Fit(NamedTuple):
    """What is kept of a full fit, or of one chain of a heat."""

    proba: np.ndarray
    forecasts: np.ndarray
    converged: bool
    seconds: float


def _keep(batch: Batch, test: Rows | None, models: Iterable[tuple[int, BaseBVGM]]) -> list[_Fit]:
    """Time and reduce models that are fitted as they are asked for, and put them in their order."""
    fits, start = {}, time.perf_counter()
    for k, model in models:
        seconds, proba = time.perf_counter() - start, model.selection_proba_[batch.free_mask]
        forecasts = np.empty(0) if test is None else forecast(model, test)
        fits[k] = _Fit(proba, forecasts, model.converged_, seconds)
        start = time.perf_counter()
    return [fits[k] for k in sorted(fits)]


def _trial(batch: Batch, test: Rows | None, fits: list[_Fit]) -> Trial:
    """Judge the mean of some fits at one b."""
    probas, forecasts, converged, seconds = zip(*fits, strict=True)
    proba, lost, least = np.mean(probas, axis=0), math.nan, math.nan
    if test is not None:
        lost = loss(batch.model, test, np.mean(forecasts, axis=0))
        alone = np.mean([loss(batch.model, test, each) for each in forecasts])
        # Monte Carlo error adds twice as much to the loss of one chain as to that of two.
        least = max(2.0 * lost - float(alone), lost / _HOPELESS)
    selection = largest_gap(proba).gap, proba.min(initial=1.0), int(np.sum(proba > 0.5))
    return Trial(-lost, -least, *selection, all(converged), sum(seconds))


def _full_fits(
    batch: Batch, test: Rows | None, bs: np.ndarray, automatic: Starts | None
) -> np.ndarray:
    fits = _keep(batch, test, enumerate(batch.fit(b, automatic) for b in bs.tolist()))
    return np.array([_trial(batch, test, [fit]) for fit in fits], dtype=_FIELDS)


def _heats(
    batch: Batch, test: Rows | None, bs: np.ndarray, two_chains: bool
) -> tuple[np.ndarray, Starts]:
    automatic = batch.automatic_states()
    first = _keep(batch, test, batch.sketch(bs, automatic, 0))
    trials = np.array([_trial(batch, test, [fit]) for fit in first], dtype=_FIELDS)
    again = np.flatnonzero(two_chains & (trials["score"] >= _HOPELESS * trials["score"].max()))
    second = _keep(batch, test, batch.sketch(bs[again], automatic, 1))
    for k, fit in zip(again, second, strict=True):
        trials[k] = _trial(batch, test, [first[k], fit])
    trials["converged"] = False
    return trials, automatic
