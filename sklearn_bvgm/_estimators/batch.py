"""The one way in for running several fits together: the same rows at several values of b."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._input.features import feature_names
from .._input.validation import is_auto
from .._outcomes.interface import SPREAD
from .._problem import Problem
from .._sampling.adaptation.penalty import at_b, equivalent_b, least_searched_b, share_for_size
from .._sampling.burn_in import burn_in_briefly
from .._sampling.paper.replicas import sample_with_exchange
from .._sampling.run import BaseRun, sample
from .._sampling.verdict import Verdict
from .._sampling.workers import Workers, map_tasks, one_blas_thread
from .._terms.prior import ordering_warnings
from .base import BaseBVGM
from .parts import in_either
from .solving import Solution, Starts, as_sampled, members, prepare, solve

_SMALLEST_B = 0.003
_POINTS_PER_DECADE = 2
# The sweeps of a sketch. Those of a small model visit only some terms, and cost far less.
_SKETCH_BURN_IN, _SKETCH_DRAWS, _SKETCH_SMALL_MODEL_DRAWS = 24, 32, 128
# Models can be small down to about this factor below the least b at which burn-in searches.
_SKETCH_REACH = 4.0
_TAKEN_BY = {"exposure": "the models of counts", "entry": "the survival models"}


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


def counted_weights(estimator: BaseBVGM, X: Any, y: Any, **rows: Any) -> np.ndarray | None:
    """Return how often a fit would count each row, its class's weight included."""
    return estimator._outcome().read(clone(estimator), X, y, **rows).weights


def check_row_arguments(estimator: BaseBVGM, rows: dict[str, Any]) -> None:
    """Refuse an argument such as an exposure, if the model has no use for it."""
    unused = sorted(rows.keys() - set(estimator._outcome().row_arguments))
    if unused:
        others = _TAKEN_BY.get(unused[0], "other models")
        raise ValueError(f"{type(estimator).__name__} takes no {unused[0]}: only {others} do.")


class Batch:
    """An estimator's data, checked and scaled once, with the products of its columns cached.

    The estimator is not changed, and its ``b`` is ignored. ``n_alive`` says for how many values
    of b chains will be held at once, and ``rows`` are further arguments of its ``fit``.
    """

    def __init__(self, estimator: BaseBVGM, X: Any, y: Any, n_alive: int = 1, **rows: Any) -> None:
        check_estimator_kind(estimator)
        check_row_arguments(estimator, rows)
        self.model = clone(estimator).set_params(b=1.0)  # any number gives the paper's terms
        with one_blas_thread():
            self._problems = self.model._problems(X, y, n_alive, **rows)
        self.feature_names = feature_names(self.model)
        of_mean = [problem for problem in self._problems if not _is_spread(problem)]
        self.free_mask = np.any([problem.free for problem in of_mean], axis=0)

    def default_grid(self) -> np.ndarray:
        """Span the paper's three regions, up to beyond the ``b_`` of an empty model."""
        problem = self._problems[0]
        share = share_for_size(problem.prior, 0.5)
        largest = max(2.0 * equivalent_b(problem.design.data, problem.prior, share, 1.0), 100.0)
        n_steps = math.ceil(_POINTS_PER_DECADE * math.log10(largest / _SMALLEST_B))
        return np.geomspace(_SMALLEST_B, largest, n_steps + 1)

    def prior_warnings(self, b: float) -> list[Warning]:
        """Return what a fit at this b would say of its prior."""
        if is_auto(self.model.coupling):
            return []
        return ordering_warnings(at_b(self._problems[0].prior, b))

    def automatic_states(self) -> Starts:
        """Burn in at ``b="auto"``, whose search for hidden signals can serve every large b."""
        problems = [_with(p, b=None, sampler="collapsed", n_draws=1) for p in self._problems]
        return self._last_states(solve(problems))

    def _last_states(self, solutions: list[Solution]) -> Starts:
        return [run.last_states() for _, run, _ in solutions[: len(self._problems)]]

    def fit(self, b: float, automatic: Starts | None = None) -> BaseBVGM:
        """Return a new estimator fitted at this b, which has not warned of anything.

        Given the ``automatic_states``, it starts from them where it would otherwise search.
        """
        starts = self._starts(b, automatic or [None] * len(self._problems))
        with one_blas_thread():
            problems = [_with(problem, b=b) for problem in self._problems]
            return self._fitted(solve(problems, starts=starts), b=b)

    def sketch(
        self, bs: np.ndarray, automatic: Starts, chain: int
    ) -> Iterator[tuple[int, BaseBVGM]]:
        """Yield the position of each b, and a rough fit to it from one short chain.

        The chain goes on from the next lower b. Where models turn small it starts from the
        ``automatic_states`` instead, since it would be slow to shed the noise that it has let in.
        """
        below: Starts = [None] * len(self._problems)
        is_collapsed = self._problems[0].settings.sampler == "collapsed"
        sampler = {} if is_collapsed else {"sampler": "collapsed"}
        for k in np.argsort(bs, kind="stable").tolist():
            b = float(bs[k])
            starts = self._starts(_SKETCH_REACH * b, automatic)
            starts = [own or lower for own, lower in zip(starts, below, strict=True)]
            solutions = _sketch([_with(problem, b=b) for problem in self._problems], starts, chain)
            below = self._last_states(solutions)
            yield k, self._fitted(solutions, b=b, **sampler)

    def _starts(self, b: float, automatic: Starts) -> Starts:
        """Keep the states of the problems that would search at this b."""
        return [
            states if states and b > self._least_searched_bs[k] else None
            for k, states in enumerate(automatic)
        ]

    @cached_property
    def _least_searched_bs(self) -> list[float]:
        return [
            0.0
            if problem.settings.learn_share
            else least_searched_b(problem.design.data, problem.prior)
            for problem in self._problems
        ]

    def _fitted(self, solutions: list[Solution], **params: Any) -> BaseBVGM:
        model = copy.copy(self.model)
        vars(model).update(params)
        model._keep(solutions, check=False)
        return model

    def profile(self, bs: np.ndarray, exchange: bool, n_jobs: int | None, verbose: int) -> Profile:
        """Sample at each b, keeping only the probabilities."""
        problems = [replace(problem, X=None, response=None) for problem in self._problems]
        arguments = bs, exchange, n_jobs, verbose
        found = self._profile([problems[k] for k in members(problems)], *arguments)
        if not problems[-1].is_independent:
            return found
        hurdle = self._profile(problems[-1:], *arguments)
        proba, error = in_either(found.proba, found.error, hurdle.proba, hurdle.error)
        rates = [each.swap_rates for each in (found, hurdle) if each.swap_rates is not None]
        swap_rates = np.min(rates, axis=0) if rates else None
        return Profile(proba, error, found.converged & hurdle.converged, swap_rates)

    @staticmethod
    def _profile(
        problems: list[Problem], bs: np.ndarray, exchange: bool, n_jobs: int | None, verbose: int
    ) -> Profile:
        """Do that for problems that are sampled together."""
        if exchange and any(map(_is_spread, problems)):
            raise ValueError(
                "exchange=True cannot swap the states of a spread. Use exchange=False."
            )
        first, swap_rates = problems[0], np.ones(bs.size - 1)
        if exchange and first.pairs:
            raise ValueError(
                "exchange=True swaps states between values of b, and with interactions each builds "
                "pairs of its own. Use exchange=False."
            )
        if exchange and not first.is_empty:
            # Chains that swap states need streams of their own.
            tasks = [
                ([replace(_with(p, b=b), seeds=p.seeds ^ rung) for p in problems],)
                for rung, b in enumerate(np.sort(bs))
            ]
            runs = map_tasks(_burn_in, tasks, n_jobs, "burn-in" if verbose else None)
            verdicts, swap_rates = sample_with_exchange(
                runs, first.settings.n_draws, n_jobs, verbose
            )
            verdicts = [verdicts[rung] for rung in bs.argsort(kind="stable").argsort()]
        else:
            tasks = [([_with(problem, b=b) for problem in problems],) for b in bs]
            verdicts = map_tasks(_verdict, tasks, n_jobs, "values of b" if verbose else None)
        return Profile(
            np.array([first.by_feature(verdict.proba, forced=1.0) for verdict in verdicts]),
            np.array([first.by_feature(verdict.error) for verdict in verdicts]),
            np.array([first.is_empty or _has_converged(verdict) for verdict in verdicts]),
            swap_rates if exchange else None,
        )


def _is_spread(problem: Problem) -> bool:
    return problem.predictor is not None and problem.predictor.name == SPREAD


def _has_converged(verdict: Verdict) -> bool:
    return not any(own.in_doubt for own in verdict.with_others)


def _with(problem: Problem, **settings: Any) -> Problem:
    return replace(problem, settings=problem.settings._replace(**settings))


def _sketch(problems: list[Problem], starts: Starts, chain: int) -> list[Solution]:
    # All samplers have the same posterior, and the paper's are slow to reach it.
    rough = {"sampler": "collapsed", "n_burnin": _SKETCH_BURN_IN, "n_draws": _SKETCH_DRAWS}
    seeds, workers = problems[0].seeds[:1] ^ (chain + 1), Workers()
    problems = [replace(_with(problem, **rough), seeds=seeds) for problem in problems]
    starts = [own and [own[chain % len(own)]] for own in starts]
    problem, *others = problems
    if others or problem.is_empty:
        return solve(problems, starts=starts)
    shared = (problem.design.data, problem.prior, problem.settings)
    run = burn_in_briefly(*shared, seeds, workers, starts[0], problem.pairs)
    n_draws = _SKETCH_SMALL_MODEL_DRAWS if run.plan.move == "add_drop_swap" else _SKETCH_DRAWS
    verdict = sample(run, n_draws, workers)
    return [Solution(as_sampled(problem, run), run, verdict)]


def _burn_in(problems: list[Problem]) -> BaseRun:
    with one_blas_thread(), Workers() as workers:
        return prepare(problems, workers)


def _verdict(problems: list[Problem]) -> Verdict:
    verdicts = [solution.verdict for solution in solve(problems)]
    if problems[0].joint.has_shared_layer:
        return verdicts[-1]
    return replace(verdicts[0], others=verdicts[1:])
