"""From problems to finished runs. The problems of an outcome's predictors are solved together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._problem import Problem
from .._sampling.burn_in import burn_in
from .._sampling.core.structures import State
from .._sampling.predictors.run import JointRun, PredictorProblem, burn_in_jointly
from .._sampling.run import BaseRun, Run, sample
from .._sampling.verdict import Verdict
from .._sampling.workers import Workers, one_blas_thread

Starts = list[list[State] | None]  # for each problem, a state for each chain


class Solution(NamedTuple):
    """A problem, with the pairs that its run has built, and what came of it."""

    problem: Problem
    run: Run
    verdict: Verdict


def members(problems: list[Problem]) -> list[int]:
    """Return the problems that are sampled together, in the order of their turns.

    A predictor whose response leaves nothing to explain is left out, unless all are like that. So
    is one that is independent of the others, and one without terms if the others do not need it.
    """
    turns = {
        k: problem.predictor.turn if problem.predictor else 0
        for k, problem in enumerate(problems)
        if problem.design.target.scale
        and not problem.is_independent
        and not (problem.is_empty and (k > 0 or problem.joint.has_shared_layer))
    }
    return sorted(turns, key=turns.__getitem__) or [0]


def prepare(problems: list[Problem], workers: Workers, starts: Starts | None = None) -> BaseRun:
    """Burn in one problem, or those of several predictors together."""
    first, starts = problems[0], starts or [None] * len(problems)
    common = (first.settings, first.seeds, workers)
    if len(problems) == 1:
        return burn_in(first.design.data, first.prior, *common, starts[0], first.pairs)
    predictors = [
        PredictorProblem(problem.design.data, problem.prior, own, problem.pairs)
        for problem, own in zip(problems, starts, strict=True)
    ]
    return burn_in_jointly(first.joint, predictors, *common)


def solve(
    problems: list[Problem], n_jobs: int | None = 1, verbose: int = 0, starts: Starts | None = None
) -> list[Solution]:
    """Return a solution for each problem, and last one for any layer that they share.

    ``starts`` are the last states of a similar fit.
    """
    chosen = members(problems)
    own = [problems[k] for k in chosen]
    with one_blas_thread(), Workers(n_jobs, bool(verbose)) as workers:
        run = prepare(own, workers, starts and [starts[k] for k in chosen])
        verdict = sample(run, own[0].settings.n_draws, workers)
        lead = Solution(as_sampled(own[0], run.lead), run.lead, verdict)
        if len(problems) == 1:
            return [lead]
        sampled = _of_predictors(own, run, verdict) if isinstance(run, JointRun) else [lead]
    found = dict(zip(chosen, sampled, strict=True))
    solutions = [
        found.get(k) or solve([problem], n_jobs, verbose, starts and [starts[k]])[0]
        for k, problem in enumerate(problems)
    ]
    return [*solutions, lead] if problems[0].joint.has_shared_layer else solutions


def as_sampled(problem: Problem, run: Run) -> Problem:
    """Return the problem with the pairs that a run has built."""
    if run.pairs is None or run.pairs.design is None:
        return problem
    return replace(problem, design=run.pairs.design, prior=run.plan.prior)


def _of_predictors(problems: list[Problem], run: JointRun, whole: Verdict) -> list[Solution]:
    """Return each predictor's solution, with the others at their posterior means."""
    run.joint.finish(run.predictors)
    solutions = []
    for problem, own, data in zip(problems, run.predictors, run.data_at_the_means(), strict=True):
        problem, verdict = as_sampled(problem, own), own.verdict()
        if problem.response is not None:
            response = problem.outcome.given_the_others(problem.response, data.likelihood)
            scales = problem.outcome.row_scales(data.likelihood)
            problem = replace(problem, response=response, scales=scales)
        if run.shared is not None:
            # The two estimates have errors of their own, which must not put a part above the whole.
            proba = verdict.proba[: whole.proba.size]
            np.minimum(proba, whole.proba, out=proba)
        solutions.append(Solution(problem, own, verdict))
    return solutions
