"""A run of all classes: its burn-in, and what ``sample`` asks of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..adaptation.curvature import Rows, metric_at, ridges_of, slopes_at
from ..adaptation.guests import PairSource
from ..adaptation.penalty import at_b
from ..adaptation.schedule import LEAST_KEPT, SURROGATE_ROWS
from ..adaptation.starts import start_chain
from ..adaptation.tuning import fit_scale_proposal, with_rates
from ..chain import History, join
from ..core.columns import predictor_of
from ..core.structures import KEPT, LEVEL, SHIFT, VARIANCE, Data, Prior, Settings, State
from ..run import Run, Verdict, judge, prepare
from ..sweeps import has_surrogate, recount, without_surrogate
from ..workers import Workers
from .predictors import given_the_others, point_of
from .rounds import advance_classes

# Burn-in, in shares of n_burnin: each class alone, and then stages of all together.
_ALONE, _TOGETHER = 0.25, (0.1, 0.15, 0.25)


@dataclass
class JointRun(Run):
    """Its own plan and chains are those of the union, which is what the data identify."""

    classes: list[Run] = field(default_factory=list)

    @property
    def layers(self) -> list[Run]:
        return [*self.classes, self]

    def _move(self, n_sweeps: int, workers: Workers) -> None:
        plans = [run.plan for run in self.layers]
        self.adopt(workers.map(advance_classes, self.by_chain(), plans, n_sweeps))

    def cost(self) -> float:
        return sum(run.cost() for run in self.classes)

    def thinning(self, n_draws: int) -> int:
        return max(run.thinning(n_draws) for run in self.classes)

    def verdict(self) -> Verdict:
        """Judge the union, and the worst of the classes' intercepts."""
        verdict, each = judge(self), [judge(run) for run in self.classes]
        verdict.r_hat[0] = np.max([own.r_hat[0] for own in each])
        verdict.effective_size[0] = np.min([own.effective_size[0] for own in each])
        return verdict

    def retune(self, verdict: Verdict) -> bool:
        return sum(run.retune(judge(run)) for run in self.classes) > 0

    def take_up_swaps(self, proba: np.ndarray) -> bool:
        return sum(run.take_up_swaps(_time_in(run)) for run in self.classes) > 0

    def fall_back_if_overflowed(self) -> bool:
        return sum(run.fall_back_if_overflowed() for run in self.classes) > 0

    def mean_offsets(self) -> list[np.ndarray]:
        """Return each class's offsets, with the others at their mean predictors."""
        points = []
        for run in self.classes:
            trace = np.concatenate([chain.history.trace for chain in run.chains])
            coefs = np.sum([chain.history.coef_sum for chain in run.chains], axis=0) / len(trace)
            points.append((np.flatnonzero(coefs), coefs[coefs != 0.0], trace.mean(axis=0)))
        datas = given_the_others([run.plan.data for run in self.classes], points)
        return [data.likelihood.offsets for data in datas]

    def adapt(self, n_sweeps: int, workers: Workers, is_first: bool) -> None:
        """Run a stage of burn-in, and fit each class's proposals to it.

        A class of many rows tries a surrogate after the first, and keeps it while it serves.
        """
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_sweeps, max(1, n_sweeps // 16), 1)
        self.advance(n_sweeps, workers)
        self.fall_back_if_overflowed()
        for run, rows in zip(self.classes, self._fit_rows(), strict=True):
            data, histories = run.plan.data, [chain.history for chain in run.chains]
            run.n_included = float(_time_in(run) @ np.diff(data.start))
            kept = min(history.trace[:, KEPT].mean() for history in histories)
            serves = is_first or (has_surrogate(run.plan) and kept >= LEAST_KEPT)
            if not (serves and data.y.size > SURROGATE_ROWS * (run.n_included + 10.0)):
                rows = rows._replace(response=np.empty(0))
            ridges = ridges_of([chain.state for chain in run.chains])
            metric = metric_at(data, rows, run.plan.move == "add_drop_swap", ridges)
            plan = fit_scale_proposal(run.plan, join([history.draws() for history in histories]))
            run.plan = plan._replace(metric=metric, rows=rows)
            if plan.move == "add_drop_swap":
                run.plan = with_rates(run.plan, _time_in(run))

    def _fit_rows(self) -> Iterator[Rows]:
        """Yield each class's over some recent joint draws. The response includes the offsets."""
        datas = [run.plan.data for run in self.classes]
        points = [[p for c in run.chains for p in c.history.last_points(4)] for run in self.classes]
        sums = np.zeros((len(datas), 3, datas[0].y.size))
        for joint in zip(*points, strict=True):
            given = given_the_others(datas, joint)
            for own, data, (listed, coefs, values) in zip(sums, given, joint, strict=True):
                predictor = predictor_of(data, listed, coefs)
                own[0] += values[LEVEL] + predictor + data.likelihood.offsets
                own[1] += data.likelihood.curvature(values[LEVEL] + predictor, values)
                own[2] += slopes_at(data, values, predictor)
        for log_odds, curvature, slopes in sums / len(points[0]):
            mean = curvature @ datas[0].roots ** 2 / datas[0].total
            yield Rows(curvature / mean, 1.0 / mean, (curvature * log_odds + slopes) / mean)


def _time_in(run: Run) -> np.ndarray:
    """Return the share of the sweeps for which each term was in."""
    return np.mean([chain.history.time_in / chain.history.done for chain in run.chains], axis=0)


def _join(data: Data, prior: Prior, settings: Settings, classes: list[Run]) -> JointRun:
    """Start the union from where the classes stand. Its prior is only that of the main terms."""
    plan, chains = classes[0].plan, []
    prior = (at_b(prior, settings.b) if settings.b else prior)._replace(
        learns_share=plan.prior.learns_share, has_children=False, slab_sd=0.0
    )
    for own in zip(*(run.chains for run in classes), strict=True):
        chains.append(start_chain(data, prior, own[0].rng.spawn(1)[0]))
        state = chains[-1].state
        state.included[:] = np.any([c.state.included[: prior.kind.size] for c in own], axis=0)
        for value in (SHIFT, VARIANCE):
            state.values[value] = np.mean([chain.state.values[value] for chain in own])
        recount(prior, state)
    return JointRun(plan._replace(data=data, prior=prior), chains, classes=classes)


def prepare_classes(
    datas: list[Data],
    prior: Prior,
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
    starts: Sequence[list[State] | None],
    pairs: Sequence[PairSource | None],
) -> JointRun:
    """Burn in one chain of all classes for each seed. The sequences have an entry for each class.

    Each class first finds its terms alone: against the rest or, if there are starts, given those.
    """
    points = [point_of(data, own[0]) for data, own in zip(datas, starts, strict=True) if own]
    if len(points) == len(datas):
        datas = given_the_others(datas, points)
    alone = settings._replace(n_burnin=int(_ALONE * settings.n_burnin))
    classes = [
        prepare(data, prior, alone, seeds ^ (k << 16), workers, starts[k], pairs[k])
        for k, data in enumerate(datas)
    ]
    for own in classes:  # A surrogate from that stage knows nothing of the other classes.
        rows = own.plan.rows._replace(response=np.empty(0))
        own.plan = without_surrogate(own.plan)._replace(rows=rows)
    run = _join(datas[0], prior, settings, classes)
    for stage, share in enumerate(_TOGETHER):
        run.adapt(max(2, int(share * settings.n_burnin)), workers, is_first=stage == 0)
    return run
