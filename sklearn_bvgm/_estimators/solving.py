"""From problems to finished runs. The problems of several classes are solved as one softmax."""

from dataclasses import replace

import numpy as np

from .._problem import Problem
from .._sampling.burn_in import burn_in
from .._sampling.classes.run import JointRun, burn_in_classes
from .._sampling.core.structures import State
from .._sampling.run import Run, sample
from .._sampling.verdict import Verdict
from .._sampling.workers import Workers, one_blas_thread

Solution = tuple[Problem, Run, Verdict]
Starts = list[list[State] | None]  # for each problem, a state for each chain


def members(problems: list[Problem]) -> list[int]:
    """Return the problems that have anything to sample, or else the first.

    Classes are ordered by their first rows, so that not even the draws depend on their labels.
    """
    found = [k for k, problem in enumerate(problems) if not problem.is_empty]
    if len(found) > 1:
        found.sort(key=lambda k: problems[k].design.data.likelihood.signs.argmax())
    return found or [0]


def prepare(problems: list[Problem], workers: Workers, starts: Starts | None = None) -> Run:
    """Burn in one problem, or several classes together."""
    first, starts = problems[0], starts or [None] * len(problems)
    common = (first.prior, first.settings, first.seeds, workers)
    if len(problems) == 1:
        return burn_in(first.design.data, *common, starts[0], first.pairs)
    datas, pairs = [p.design.data for p in problems], [p.pairs for p in problems]
    return burn_in_classes(datas, *common, starts, pairs)


def solve(
    problems: list[Problem], n_jobs: int | None = 1, verbose: int = 0, starts: Starts | None = None
) -> list[Solution]:
    """Return a solution for each problem. Several classes get one more: that of their union.

    ``starts`` are the last states of a similar fit.
    """
    chosen = members(problems)
    own = [problems[k] for k in chosen]
    with one_blas_thread(), Workers(n_jobs, bool(verbose)) as workers:
        run = prepare(own, workers, starts and [starts[k] for k in chosen])
        verdict = sample(run, own[0].settings.n_draws, workers)
        whole = as_sampled(own[0], run), run, verdict
        if len(problems) == 1:
            return [whole]
        found = dict(zip(chosen, _of_classes(own, whole), strict=True))
    return [found.get(k) or solve([problem])[0] for k, problem in enumerate(problems)] + [whole]


def as_sampled(problem: Problem, run: Run) -> Problem:
    """Return the problem with the pairs that a run has built."""
    if run.guests is None or run.guests.design is None:
        return problem
    return replace(problem, design=run.guests.design, prior=run.plan.prior)


def _of_classes(problems: list[Problem], whole: Solution) -> list[Solution]:
    """Return each class as a logit against the rest, with those at their mean predictors."""
    _, run, union = whole
    if not isinstance(run, JointRun):
        return [whole]
    run.centre_flat_terms()
    solutions = []
    for problem, own, offsets in zip(problems, run.classes, run.mean_offsets(), strict=True):
        problem, verdict = as_sampled(problem, own), own.verdict()
        response = problem.response and problem.response._replace(offsets=offsets)
        # The two estimates have errors of their own, which must not put a part above the whole.
        shared = verdict.proba[: union.proba.size]
        np.minimum(shared, union.proba, out=shared)
        solutions.append((replace(problem, response=response), own, verdict))
    return solutions
