"""Fitting a grid of b to every training fold and to all rows, and choosing among its values.

A *trial* is the result of one b on one set of rows. It comes from one of two kinds of fit:

- A *full fit* has the estimator's own chains and burn-in.
- A *pilot fit* is one or two short chains that start from a similar fit. It is cheap but rough.

`TrialRunner.run_all` gives every b its full fits. `TrialRunner.race` saves time by racing: every b
gets pilot fits, and only the values that lead go on to full fits. The chosen b, and the b that
predicts best, always have full fits in the end.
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

# The Monte Carlo error of a short chain multiplies its loss by less than this. A b whose loss is
# further than that from the least cannot win, and is not worth a second chain.
_MOST_LOSS_INFLATION = 4.0
# Some b opens a small gap even in pure noise. So only a gap this wide counts as evidence of signal.
_CLEAR_GAP = 0.5
# Features that all matter leave no gap, so this probability for every one counts as evidence too.
_CLEAR_PROBA = 0.9


class Trial(NamedTuple):
    """The result of one b on one training fold, or on all rows."""

    score: float  # minus the loss on the held-out rows; NaN for the fit to all rows
    optimistic_score: float  # an estimate of the score without Monte Carlo error
    gap: float  # the largest gap among the probabilities of the free features
    least_proba: float  # the least of those probabilities
    n_selected: int  # how many of them are above 0.5
    converged: bool
    seconds: float


_TRIAL_DTYPE = np.dtype(list(Trial.__annotations__.items()))


@dataclass
class TrialTable:
    """The trials of a grid of b."""

    bs: np.ndarray  # (n_bs,)
    trials: np.ndarray  # (n_bs, n_folds + 1) records of `Trial`; the last column is for all rows
    finished: np.ndarray  # (n_bs,) whether a b's trials come from full fits

    def on_folds(self, field: str) -> np.ndarray:
        """Return one field of the trials on the folds, with shape (n_bs, n_folds)."""
        return self.trials[field][:, :-1].copy()

    def on_all_rows(self, field: str) -> np.ndarray:
        """Return one field of the trials on all rows, with shape (n_bs,)."""
        return self.trials[field][:, -1].copy()

    def choose(self, criterion: str, scores: np.ndarray) -> int:
        """Return the position of the chosen b, given scores of shape (n_bs, n_folds).

        The ``criterion`` parameter of `ShrinkageSearchCV` describes the rules.
        """
        if criterion == "prediction":
            return int(scores.mean(axis=1).argmax())
        gaps = self.on_all_rows("gap")
        best = guarded_choice(gaps, scores)
        if gaps[best] >= _CLEAR_GAP or self.on_all_rows("least_proba")[best] >= _CLEAR_PROBA:
            return best
        # The data may be pure noise, so prefer the largest b that selects nothing and predicts well
        # enough. The comparison is unpaired, because in noise all b predict so alike that one often
        # beats the rest by a paired standard error.
        predicts_well = as_good_as_best(scores, paired=False)
        is_good_and_empty = predicts_well & (self.on_all_rows("n_selected") == 0)
        if is_good_and_empty.any():
            return int(np.where(is_good_and_empty, self.bs, 0.0).argmax())
        return best

    def unfinished_leaders(self, criterion: str) -> np.ndarray:
        """Return the positions of the values of b that should get their full fits next.

        Three groups are considered in turn, and the first with an unfinished member is returned.
        If all are finished, the result is empty and the race is over.
        """
        scores = self.on_folds("score")
        gaps = self.on_all_rows("gap")
        # First comes the best predictor among the b with at least half of the widest gap. Its model
        # is small, so it costs least, and overlooking it would harm the gap criterion most.
        has_wide_gap = gaps >= gaps.max() / 2
        groups = [[int(np.where(has_wide_gap, scores.mean(axis=1), -np.inf).argmax())]]
        # Then come the b that would be chosen and the b that would predict best, first by the
        # optimistic scores and then by the scores as they stand.
        for assumed in (self._optimistic_scores(), scores):
            groups.append([self.choose(criterion, assumed), self.choose("prediction", assumed)])
        for group in groups:
            unfinished = np.setdiff1d(group, np.flatnonzero(self.finished))
            if unfinished.size:
                return unfinished
        return np.arange(0)

    def _optimistic_scores(self) -> np.ndarray:
        """Return the scores that full fits might reach, with shape (n_bs, n_folds).

        These estimates are noisy. So once some b has full fits, they are lowered by the standard
        error of the best such b, though never below the scores that were observed.
        """
        scores = self.on_folds("score")
        optimistic = self.on_folds("optimistic_score")
        n_folds = scores.shape[1]
        if not self.finished.any() or n_folds == 1:
            return optimistic
        finished_scores = scores[self.finished]
        best_scores = finished_scores[finished_scores.mean(axis=1).argmax()]
        standard_error = best_scores.std(ddof=1) / math.sqrt(n_folds)
        return np.maximum(scores, optimistic - standard_error)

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
            "gap": self.on_all_rows("gap"),
            "n_selected": self.on_all_rows("n_selected"),
            "converged": self.on_all_rows("converged"),
            "finished": self.finished,
            "mean_fit_time": self.on_folds("seconds").mean(axis=1),
        }


@dataclass
class TrialRunner:
    """Runs the trials of one model on one set of folds, in parallel if asked."""

    model: BaseBVGM
    rows: Rows
    folds: list[Fold]
    n_jobs: int | None
    verbose: int

    def run_all(self, bs: np.ndarray) -> TrialTable:
        """Give every b its full fits."""
        trials = self._run_full_fits(bs, [None] * len(self.folds))
        return TrialTable(bs, trials, finished=np.ones(bs.size, dtype=bool))

    def race(self, bs: np.ndarray, criterion: str) -> TrialTable:
        """Give every b pilot fits, and then the leaders full fits, until no leader lacks them."""
        # Comparing one chain with two shows how far a pilot falls short of a full fit's score.
        two_chains = criterion == "prediction"
        tasks = [(_pilot_trials, fold, bs, two_chains) for fold in [*self.folds, None]]
        pilots, automatic_states = zip(*self._map(tasks, "heats"), strict=True)
        starts_of_folds = list(automatic_states[:-1])
        table = TrialTable(bs, np.column_stack(pilots), finished=np.zeros(bs.size, dtype=bool))
        leaders = table.unfinished_leaders(criterion)
        while leaders.size:
            table.trials[leaders] = self._run_full_fits(bs[leaders], starts_of_folds)
            table.finished[leaders] = True
            leaders = table.unfinished_leaders(criterion)
        return table

    def _run_full_fits(self, bs: np.ndarray, starts_of_folds: list[Starts | None]) -> np.ndarray:
        """Return the trials of full fits, with shape (n_bs, n_folds + 1).

        ``starts_of_folds`` holds each fold's chain states after a burn-in at ``b="auto"``, if any.
        """
        # The fit to all rows is given no states, so that it starts exactly as the refit will.
        row_sets = [*zip(self.folds, starts_of_folds, strict=True), (None, None)]
        # A task scales its rows and computes X'X once for all of its values of b. So the grid is
        # cut only as far as is needed to give each worker about two tasks.
        if self.verbose:
            n_pieces = bs.size  # The progress bar counts tasks, and should count fits.
        else:
            n_tasks_wanted = 2 * effective_n_jobs(self.n_jobs) - 1
            n_pieces = min(bs.size, math.ceil(n_tasks_wanted / len(row_sets)))
        pieces = [np.arange(first, bs.size, n_pieces) for first in range(n_pieces)]
        tasks = [
            (_full_trials, fold, bs[piece], starts) for fold, starts in row_sets for piece in pieces
        ]
        trials = np.concatenate(self._map(tasks, "full fits")).reshape(len(row_sets), bs.size).T
        grid_order = np.argsort(np.concatenate(pieces))
        return trials[grid_order]

    def _map(self, tasks: list[tuple], label: str) -> list:
        """Run tasks of the form ``(function, fold, *arguments)``, and label any progress bar."""
        tasks = [(self.model, self.rows, *task) for task in tasks]
        return map_tasks(_on_fold, tasks, self.n_jobs, label if self.verbose else None)


def _on_fold(model: BaseBVGM, rows: Rows, function: Callable, fold: Fold | None, *args: Any) -> Any:
    """Call ``function(batch, test_rows, *args)`` for one fold, without warnings.

    A fold of None trains on all rows, and has no test rows.
    """
    if fold is None:
        train, test = rows, None
    else:
        train, test = rows.take(fold[0]), rows.take(fold[1])
    # BLAS rounds differently with other thread counts, which would make results depend on n_jobs.
    with quietly(), one_blas_thread():
        batch = Batch(model, train.X, train.y, **train.metadata)
        return function(batch, test, *args)


class _FitSummary(NamedTuple):
    """What is kept of a full fit, or of one chain of a pilot fit."""

    proba: np.ndarray  # (n_free_features,)
    forecasts: np.ndarray  # (n_test_rows,)
    converged: bool
    seconds: float


def _summarise(
    batch: Batch, test: Rows | None, models: Iterable[tuple[int, BaseBVGM]]
) -> list[_FitSummary]:
    """Summarise some fits, and return the summaries in the order of the grid.

    ``models`` yields a position in the grid and the model at that b. It fits each model only when
    asked for it, so the wait for an item is the time of that fit.
    """
    summaries = {}
    start = time.perf_counter()
    for position, model in models:
        seconds = time.perf_counter() - start
        proba = model.selection_proba_[batch.free_mask]
        forecasts = np.empty(0) if test is None else forecast(model, test)
        summaries[position] = _FitSummary(proba, forecasts, model.converged_, seconds)
        start = time.perf_counter()
    return [summaries[position] for position in sorted(summaries)]


def _trial(batch: Batch, test: Rows | None, fits: list[_FitSummary]) -> Trial:
    """Return the trial for the average of one or two fits at the same b."""
    pooled_loss = optimistic_loss = math.nan
    if test is not None:
        pooled_loss = loss(batch.model, test, np.mean([fit.forecasts for fit in fits], axis=0))
        single_loss = float(np.mean([loss(batch.model, test, fit.forecasts) for fit in fits]))
        # Monte Carlo error adds twice as much to the loss of one chain as to that of two, so this
        # extrapolates to infinitely many chains. For a single fit it changes nothing.
        optimistic_loss = max(2.0 * pooled_loss - single_loss, pooled_loss / _MOST_LOSS_INFLATION)
    proba = np.mean([fit.proba for fit in fits], axis=0)
    return Trial(
        score=-pooled_loss,
        optimistic_score=-optimistic_loss,
        gap=largest_gap(proba).gap,
        least_proba=proba.min(initial=1.0),
        n_selected=int(np.sum(proba > 0.5)),
        converged=all(fit.converged for fit in fits),
        seconds=sum(fit.seconds for fit in fits),
    )


def _full_trials(
    batch: Batch, test: Rows | None, bs: np.ndarray, automatic_states: Starts | None
) -> np.ndarray:
    """Return the trial of a full fit at each b, for one set of rows."""
    models = (batch.fit(b, automatic_states) for b in bs.tolist())
    fits = _summarise(batch, test, enumerate(models))
    return np.array([_trial(batch, test, [fit]) for fit in fits], dtype=_TRIAL_DTYPE)


def _pilot_trials(
    batch: Batch, test: Rows | None, bs: np.ndarray, two_chains: bool
) -> tuple[np.ndarray, Starts]:
    """Return the trial of a pilot fit at each b, for one set of rows.

    The chain states at ``b="auto"`` are returned too, so that full fits can start from them.
    """
    automatic_states = batch.automatic_states()
    first_chains = _summarise(batch, test, batch.sketch(bs, automatic_states, 0))
    trials = np.array([_trial(batch, test, [fit]) for fit in first_chains], dtype=_TRIAL_DTYPE)
    if two_chains:
        # Scores are minus losses, so these are the b whose loss is within a factor of the least.
        scores = trials["score"]
        contenders = np.flatnonzero(scores >= _MOST_LOSS_INFLATION * scores.max())
        second_chains = _summarise(batch, test, batch.sketch(bs[contenders], automatic_states, 1))
        for k, second_chain in zip(contenders, second_chains, strict=True):
            trials[k] = _trial(batch, test, [first_chains[k], second_chain])
    trials["converged"] = False  # Chains this short cannot show that they have converged.
    return trials, automatic_states
