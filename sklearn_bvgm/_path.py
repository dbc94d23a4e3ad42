"""Selection probabilities over a grid of b: the paper's profile curves."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from ._estimators.base import BaseBVGM
from ._gap import largest_gap
from ._input.inclusion import warn_if_ordered
from ._input.problem import Problem
from ._output.collect import run_without_nodes
from ._sampling.replicas import run_ladder
from ._sampling.run import FIRST_DRAWS, Run, Verdict, judge, prepare, sample
from ._sampling.adaptation.shrinkage import at_b, automatic_b
from ._sampling.core.structures import Data, Prior, Settings
from ._sampling.workers import Workers, one_blas_thread
from ._input.validation import check_b, is_auto

_SMALLEST_B = 0.003
_POINTS_PER_DECADE = 2
_EXCHANGE_DRAWS = 4 * FIRST_DRAWS


@dataclass(frozen=True, eq=False)
class SelectionPath:
    """The result of `selection_path`.

    Attributes
    ----------
    bs : ndarray of shape (n_bs,)
        The grid, in the order in which it was given.
    selection_proba, selection_proba_se : ndarray of shape (n_bs, n_features)
        The probabilities at each b, and their Monte Carlo errors.
    gaps, thresholds : ndarray of shape (n_bs,)
        The largest gap among the free features at each b, and its middle.
    converged : ndarray of shape (n_bs,)
        False where a fit would have raised a ConvergenceWarning.
    swap_rates : ndarray of shape (n_bs - 1,) or None
        With exchange, the share of accepted swaps between neighbours in ``np.sort(bs)``.
    free_mask : ndarray of shape (n_features,)
        False for constant features and for those forced in or out.
    feature_names : ndarray of shape (n_features,)
        The column names, or x0, x1, ...
    """

    bs: np.ndarray
    selection_proba: np.ndarray
    selection_proba_se: np.ndarray
    gaps: np.ndarray
    thresholds: np.ndarray
    converged: np.ndarray
    swap_rates: np.ndarray | None
    free_mask: np.ndarray
    feature_names: np.ndarray


def check_regressor(estimator: Any) -> None:
    """Refuse anything but one of the two regressors."""
    if not isinstance(estimator, BaseBVGM):
        raise ValueError(
            "estimator must be a BVGMRegressor or a BayesianSparseAdditiveRegressor; got "
            f"{type(estimator).__name__}. Put any preprocessing before this step, not inside it."
        )


def check_grid(bs: Any) -> np.ndarray:
    """Return the user's grid of b as a new array."""
    if np.ndim(bs) != 1 or len(bs) == 0:
        raise ValueError(f"bs must be None or a non-empty list of positive numbers; got {bs!r}.")
    return np.array([check_b(b, "in bs a positive number") for b in bs])


def _grid(problem: Problem) -> np.ndarray:
    """Span the paper's three regions, up to twice the automatic b of an empty model."""
    forced = np.isinf(problem.prior.log_odds).astype(float)
    largest = max(2.0 * automatic_b(problem.design.data, problem.prior, forced, 1.0), 100.0)
    n_steps = math.ceil(_POINTS_PER_DECADE * math.log10(largest / _SMALLEST_B))
    return np.geomspace(_SMALLEST_B, largest, n_steps + 1)


def default_grid(estimator: BaseBVGM, X: Any, y: Any) -> np.ndarray:
    """Return the grid that `selection_path` would use. This also checks all the input."""
    with one_blas_thread():
        return _grid(clone(estimator)._problem(X, y))


def selection_path(
    estimator: BaseBVGM,
    X: ArrayLike,
    y: ArrayLike,
    *,
    bs: ArrayLike | None = None,
    exchange: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> SelectionPath:
    """Compute the selection probabilities at each b of a grid.

    Parameters
    ----------
    estimator : BVGMRegressor or BayesianSparseAdditiveRegressor
        Gives every setting but ``b``, ``n_jobs`` and ``verbose``. It is not changed.
    X : array-like of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,)
        The target.
    bs : array-like of shape (n_bs,), optional
        The grid. By default two values per decade, from 0.003, where every probability is near
        its prior, to beyond any b that ``b="auto"`` could choose for data of this shape.
    exchange : bool, default=False
        Whether chains at neighbouring b offer to swap states. Each b keeps its exact posterior.
        Jobs then share out the chains, not the grid, and ``n_draws="auto"`` means 1024.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    verbose : int, default=0
        Above 0, show a progress bar.

    Returns
    -------
    path : SelectionPath
        The grid, the probabilities and the gaps.

    Warns
    -----
    ConvergenceWarning
        Once, naming the values of b at which the chains have not converged.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, selection_path
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", random_state=0)
    >>> path = selection_path(BVGMRegressor(random_state=0), data.X, data.y, bs=[100, 1000])
    >>> path.selection_proba.shape
    (2, 100)
    >>> bool(path.gaps[1] > 0.8)
    True
    """
    check_regressor(estimator)
    if not isinstance(exchange, bool | np.bool_):
        raise ValueError(f"exchange must be True or False; got {exchange!r}.")
    grid = None if bs is None else check_grid(bs)
    model = clone(estimator).set_params(b="auto", n_jobs=n_jobs, verbose=verbose)
    with one_blas_thread():
        # With exchange the chains of all b are alive at once. A default grid has under 24.
        problem = model._problem(X, y, (24 if grid is None else grid.size) if exchange else 1)
    grid = _grid(problem) if grid is None else grid
    if not is_auto(model.coupling):
        warn_if_ordered(at_b(problem.prior, grid.max()))

    swap_rates = np.ones(grid.size - 1) if exchange else None
    if problem.is_empty:
        verdicts = [run_without_nodes(problem)[1]] * grid.size
    elif exchange:
        verdicts, swap_rates = _with_exchange(problem, grid, n_jobs, verbose)
    else:
        shared = (problem.design.data, problem.prior)
        tasks = [(*shared, problem.settings._replace(b=b), problem.seeds) for b in grid]
        verdicts = _map(_sample_alone, tasks, n_jobs, "values of b" if verbose else None)

    converged = np.array([problem.is_empty or not verdict.in_doubt for verdict in verdicts])
    if not converged.all():
        listed = ", ".join(f"{b:.3g}" for b in grid[~converged])
        warnings.warn(
            f"The chains have not converged at b = {listed}. Raise the estimator's n_draws, or "
            "disregard these values.",
            ConvergenceWarning,
            stacklevel=2,
        )
    proba = np.array([problem.by_feature(verdict.proba, forced=1.0) for verdict in verdicts])
    gaps, thresholds = np.array([largest_gap(row[problem.free]) for row in proba]).T
    return SelectionPath(
        bs=grid,
        selection_proba=proba,
        selection_proba_se=np.array([problem.by_feature(verdict.error) for verdict in verdicts]),
        gaps=gaps,
        thresholds=thresholds,
        converged=converged,
        swap_rates=swap_rates,
        free_mask=problem.free,
        feature_names=model._names(),
    )


def _map(function: Any, tasks: list[tuple], n_jobs: int | None, label: str | None) -> list:
    """Run tasks through joblib, with a progress bar if they have a label."""
    results = Parallel(n_jobs, return_as="generator", batch_size=1)(
        delayed(function)(*task) for task in tasks
    )
    return list(tqdm(results, total=len(tasks), desc=label, disable=label is None))


def _burn_in(data: Data, prior: Prior, settings: Settings, seeds: np.ndarray) -> Run:
    with one_blas_thread(), Workers() as workers:
        return prepare(data, prior, settings, seeds, workers)


def _sample_alone(data: Data, prior: Prior, settings: Settings, seeds: np.ndarray) -> Verdict:
    with one_blas_thread(), Workers() as workers:
        return sample(prepare(data, prior, settings, seeds, workers), settings.n_draws, workers)


def _climb(ladder: list, plans: list, n_draws: int) -> tuple[list, np.ndarray]:
    with one_blas_thread(), Workers() as workers:
        return run_ladder(ladder, plans, n_draws, workers.progress)


def _with_exchange(
    problem: Problem, grid: np.ndarray, n_jobs: int | None, verbose: int
) -> tuple[list[Verdict], np.ndarray]:
    """Burn in each b alone, then run one ladder over all b for each chain."""
    order = np.argsort(grid, kind="stable")
    # Chains that swap states need streams of their own.
    tasks = [
        (problem.design.data, problem.prior, problem.settings._replace(b=b), problem.seeds ^ rung)
        for rung, b in enumerate(grid[order])
    ]
    runs = _map(_burn_in, tasks, n_jobs, "burn-in" if verbose else None)
    n_draws = problem.settings.n_draws or _EXCHANGE_DRAWS
    n_overflowed = 1
    while n_overflowed:
        for run in runs:
            run.open_histories(n_draws, keep_draws=False)
        plans = [run.plan for run in runs]
        ladders = zip(*(run.chains for run in runs), strict=True)
        climbs = [(list(ladder), plans, n_draws) for ladder in ladders]
        results = _map(_climb, climbs, n_jobs, "chains" if verbose else None)
        for rung, run in enumerate(runs):
            run.chains = [ladder[rung] for ladder, _ in results]
        n_overflowed = sum(run.fall_back_if_overflowed() for run in runs)
    verdicts = [judge(runs[rung]) for rung in np.argsort(order)]
    return verdicts, np.mean([rates for _, rates in results], axis=0)
