"""A run of several predictors: its burn-in, and what ``sample`` asks of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..adaptation.candidates import PairSource
from ..adaptation.tuning import with_rates
from ..burn_in import burn_in, least_sweeps
from ..chain import Point, join_traces
from ..core.structures import Data, Prior, Settings, State
from ..run import BaseRun, Run
from ..sweeps import without_surrogate
from ..verdict import Verdict
from ..workers import Workers
from .joint import Joint
from .rounds import advance_jointly

# Burn-in, in shares of n_burnin: each predictor alone, and then stages of all together.
_ALONE, _TOGETHER = 0.25, (0.1, 0.15, 0.25)


class PredictorProblem(NamedTuple):
    """What ``burn_in`` takes for one predictor."""

    data: Data
    prior: Prior
    starts: list[State] | None = None
    pairs: PairSource | None = None


@dataclass
class JointRun(BaseRun):
    """The runs of an outcome's predictors, whose chains move together."""

    joint: Joint
    predictors: list[Run]
    shared: Run | None

    @property
    def layers(self) -> list[Run]:
        return self.predictors if self.shared is None else [*self.predictors, self.shared]

    @property
    def lead(self) -> Run:
        return self.shared or self.predictors[0]

    def move(self, n_sweeps: int, workers: Workers) -> None:
        plans = [run.plan for run in self.layers]
        self.adopt(workers.map(advance_jointly, self.by_chain(), plans, self.joint, n_sweeps))

    def cost(self) -> float:
        return sum(run.cost() for run in self.predictors)

    def thinning(self, n_draws: int) -> int:
        return max(run.thinning(n_draws) for run in self.predictors)

    def verdict(self) -> Verdict:
        """Judge all predictors or, if they share a layer, that and their watched parameters.

        A shared layer is what the data identify. They may leave the predictors' own terms open.
        """
        each = [run.verdict() for run in self.predictors]
        if self.shared is None:
            each[0].others = each[1:]
            return each[0]
        verdict = self.shared.verdict()
        verdict.r_hat[0] = np.max([own.r_hat[0] for own in each])
        verdict.effective_size[0] = np.min([own.effective_size[0] for own in each])
        verdict.n_restarted = max(own.n_restarted for own in each)
        verdict.has_lost_mode = any(own.has_lost_mode for own in each)
        return verdict

    def retune(self, verdict: Verdict) -> bool:
        retuned = [run.retune(run.verdict()) for run in self.predictors]
        return any(retuned)

    def fall_back_if_overflowed(self) -> bool:
        fell_back = [run.fall_back_if_overflowed() for run in self.predictors]
        return any(fell_back)

    def data_at_the_means(self) -> list[Data]:
        """Return each predictor's data, with the others at their posterior means."""
        datas = [run.plan.data for run in self.predictors]
        return self.joint.given_the_others(datas, [mean_point(run) for run in self.predictors])

    def adapt(self, n_sweeps: int, workers: Workers) -> None:
        """Run a stage of burn-in, and fit each predictor's plan to it."""
        self.open_stage(n_sweeps)
        self.advance(n_sweeps, workers)
        self.fall_back_if_overflowed()
        datas = [run.plan.data for run in self.predictors]
        draws = list(zip(*(run.last_points() for run in self.predictors), strict=True))
        given = [self.joint.given_the_others(datas, points) for points in draws]
        for k, run in enumerate(self.predictors):
            own = [(seen[k], points[k]) for seen, points in zip(given, draws, strict=True)]
            run.learn(self.joint.working_model(own))
            if run.plan.move == "add_drop_swap":
                run.plan = with_rates(run.plan, run.time_in().mean(axis=0))


def mean_point(run: Run) -> Point:
    """Return the mean of all the sweeps in a run's histories."""
    trace = join_traces([chain.history.trace for chain in run.chains])
    coefs = np.sum([chain.history.coef_sum for chain in run.chains], axis=0) / len(trace.values)
    listed = np.flatnonzero(coefs)
    return Point(listed, coefs[listed], trace.values.mean(axis=0), trace.parameters.mean(axis=0))


def burn_in_jointly(
    joint: Joint,
    problems: list[PredictorProblem],
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
) -> JointRun:
    """Burn in one chain of all predictors for each seed.

    Each predictor first finds its terms alone: given the others' starts if all have one, and else
    on the data that the outcome names. Then they adapt together.
    """
    datas = [problem.data for problem in problems]
    points = [Point.of(problem.data, problem.starts[0]) for problem in problems if problem.starts]
    given_starts = joint.given_the_others(datas, points) if len(points) == len(datas) else None
    alone = settings._replace(n_burnin=int(_ALONE * settings.n_burnin))
    stages = [max(2, int(part * settings.n_burnin)) for part in _TOGETHER]
    n_sweeps = len(problems) * least_sweeps(alone.n_burnin) + sum(stages)
    workers.progress.expect_burn_in(len(seeds) * n_sweeps)
    runs: list[Run] = []
    for k, (_, prior, starts, pairs) in enumerate(problems):
        data = given_starts[k] if given_starts else joint.first_data(datas, runs)
        runs.append(burn_in(data, prior, alone, seeds ^ (k << 16), workers, starts, pairs))

    for run in runs:  # A surrogate from that stage knows nothing of the other predictors.
        working = run.plan.working.without_response()
        run.plan, run.is_near_normal = without_surrogate(run.plan)._replace(working=working), True
        run.may_exchange, run.exchange = False, None
    shared = None
    if joint.has_shared_layer:
        shared = joint.shared_layer(datas[0], problems[0].prior, settings, runs)
    whole = JointRun(joint, runs, shared)
    workers.progress.expect_burn_in(len(seeds) * sum(stages))
    for n_sweeps in stages:
        whole.adapt(n_sweeps, workers)
    return whole
