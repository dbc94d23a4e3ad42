"""The one way in for running several fits together: the same rows at several values of b."""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._input.features import feature_names
from .._input.node_prior import ordering_warnings
from .._input.problem import Problem
from .._input.validation import is_auto
from .._sampling.adaptation.charge import at_b, equivalent_b, shift_for_size
from .._sampling.replicas import sample_with_exchange
from .._sampling.run import Verdict
from .._sampling.workers import map_tasks, one_blas_thread
from .base import BaseBVGM, solve

_SMALLEST_B = 0.003
_POINTS_PER_DECADE = 2


class Profile(NamedTuple):
    """The selection at each b of a grid."""

    proba: np.ndarray  # (n_bs, n_features)
    error: np.ndarray  # (n_bs, n_features)
    converged: np.ndarray  # (n_bs,)
    swap_rates: np.ndarray | None  # (n_bs - 1,) with exchange


def check_estimator_kind(estimator: Any) -> None:
    """Refuse anything but an estimator that samples a posterior."""
    if not isinstance(estimator, BaseBVGM):
        raise ValueError(
            "estimator must be a BVGMRegressor or another regressor or classifier of this "
            "package; got "
            f"{type(estimator).__name__}. Put any preprocessing before this step, not inside it."
        )


class Batch:
    """An estimator's data, checked and scaled once, with the products of its columns cached.

    The estimator is not changed, and its ``b`` is ignored. ``n_alive`` says for how many values
    of b chains will be held at once, and ``rows`` are further arguments of its ``fit``.
    """

    def __init__(self, estimator: BaseBVGM, X: Any, y: Any, n_alive: int = 1, **rows: Any) -> None:
        check_estimator_kind(estimator)
        self._model = clone(estimator).set_params(b="auto")
        with one_blas_thread():
            self._problems = self._model._problems(X, y, n_alive, **rows)
        self.feature_names = feature_names(self._model)
        self.free_mask = np.any([problem.free for problem in self._problems], axis=0)

    def default_grid(self) -> np.ndarray:
        """Span the paper's three regions, up to beyond the ``b_`` of an empty model."""
        problem = self._problems[0]
        shift = shift_for_size(problem.prior, 0.5)
        largest = max(2.0 * equivalent_b(problem.design.data, problem.prior, shift, 1.0), 100.0)
        n_steps = math.ceil(_POINTS_PER_DECADE * math.log10(largest / _SMALLEST_B))
        return np.geomspace(_SMALLEST_B, largest, n_steps + 1)

    def prior_warnings(self, b: float) -> list[Warning]:
        """Return what a fit at this b would say of its prior."""
        if is_auto(self._model.coupling):
            return []
        return ordering_warnings(at_b(self._problems[0].prior, b))

    def fit(self, b: float, n_draws: int | None = None) -> BaseBVGM:
        """Return a new estimator fitted at this b, which has not warned of anything."""
        model = copy.copy(self._model).set_params(b=b, n_draws=n_draws or self._model.n_draws)
        with one_blas_thread():
            solutions = [solve(_at(problem, b, n_draws)) for problem in self._problems]
            model._keep(solutions, examine=False)
        return model

    def profile(self, bs: np.ndarray, exchange: bool, n_jobs: int | None, verbose: int) -> Profile:
        """Sample at each b, keeping only the probabilities. Of several classes, the largest."""
        parts = [_profile(problem, bs, exchange, n_jobs, verbose) for problem in self._problems]
        proba, error = np.array([part[:2] for part in parts]).swapaxes(0, 1)
        rates = np.array([part.swap_rates for part in parts])
        return Profile(
            proba.max(axis=0),
            np.take_along_axis(error, proba.argmax(axis=0)[None], axis=0)[0],
            np.all([part.converged for part in parts], axis=0),
            rates.mean(axis=0) if exchange else None,
        )


def _at(problem: Problem, b: float, n_draws: int | None = None) -> Problem:
    settings = problem.settings._replace(b=b, n_draws=n_draws or problem.settings.n_draws)
    return replace(problem, settings=settings)


def _verdict(problem: Problem) -> Verdict:
    return solve(problem)[2]


def _profile(
    problem: Problem, bs: np.ndarray, exchange: bool, n_jobs: int | None, verbose: int
) -> Profile:
    swap_rates = np.ones(bs.size - 1)
    if exchange and not problem.is_empty:
        shared = (problem.design.data, problem.prior, problem.settings, problem.seeds)
        verdicts, swap_rates = sample_with_exchange(*shared, bs, n_jobs, verbose)
    else:
        tasks = [(_at(replace(problem, X=None), b),) for b in bs]
        verdicts = map_tasks(_verdict, tasks, n_jobs, "values of b" if verbose else None)
    return Profile(
        np.array([problem.by_feature(verdict.proba, forced=1.0) for verdict in verdicts]),
        np.array([problem.by_feature(verdict.error) for verdict in verdicts]),
        np.array([problem.is_empty or not verdict.in_doubt for verdict in verdicts]),
        swap_rates,
    )
