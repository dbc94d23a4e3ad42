"""A run of all classes: its burn-in, and what ``sample`` asks of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..adaptation.curvature import Point, metric_of
from ..adaptation.tuning import fit_scale_proposal
from ..chain import Chain, History, copy_state, join
from ..core.structures import SHIFT, Data, Prior, Settings, State
from ..run import Run, Verdict, judge, prepare
from ..sweeps import reset_pull
from ..workers import Workers
from .rounds import Predictors, advance_classes, predictor, with_offsets

# Burn-in, in shares of n_burnin: each class alone, and then stages of all together.
_ALONE, _TOGETHER = 0.25, (0.1, 0.15, 0.25)


@dataclass
class JointRun(Run):
    """Its own plan and chains are those of the union, which is what the data identify."""

    classes: list[Run] = field(default_factory=list)

    @property
    def layers(self) -> list[Run]:
        """The classes, and last the union."""
        return [*self.classes, self]

    def advance(self, n_sweeps: int, workers: Workers) -> None:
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

    def retune(self, proba: np.ndarray) -> bool:
        return any([run.retune(_shares(run)) for run in self.classes])

    def take_up_swaps(self, proba: np.ndarray) -> bool:
        return any([run.take_up_swaps(_shares(run)) for run in self.classes])

    def fall_back_if_overflowed(self) -> bool:
        return any([run.fall_back_if_overflowed() for run in self.classes])

    def mean_offsets(self) -> list[np.ndarray]:
        """Return each class's offsets, with the others at their mean predictors."""
        points = []
        for run in self.classes:
            trace = np.concatenate([chain.history.trace for chain in run.chains])
            coefs = np.sum([chain.history.coef_sum for chain in run.chains], axis=0) / len(trace)
            points.append((np.flatnonzero(coefs), coefs[coefs != 0.0], trace.mean(axis=0)))
        at = _predictors([run.plan.data for run in self.classes], points)
        return [at.offsets(k) for k in range(len(points))]

    def adapt(self, n_sweeps: int, workers: Workers) -> None:
        """Run a stage of burn-in, and fit each class's proposals to it."""
        for run in self.layers:
            for chain in run.chains:
                chain.history = History.empty(run.plan.data, n_sweeps, max(1, n_sweeps // 16), 1)
        self.advance(n_sweeps, workers)
        self.fall_back_if_overflowed()
        datas = [run.plan.data for run in self.classes]
        points = [
            [point for chain in run.chains for point in chain.history.last_points(4)]
            for run in self.classes
        ]
        curvatures = np.zeros((len(datas), datas[0].y.size))
        for joint in zip(*points, strict=True):
            at = _predictors(datas, joint)
            for k, data in enumerate(datas):
                likelihood = with_offsets(data, at.offsets(k)).likelihood
                curvatures[k] += likelihood.curvature(at.eta[k], joint[k][2]) / len(points[0])
        for run, curvature in zip(self.classes, curvatures, strict=True):
            plan, proba = run.plan, _shares(run)
            plan = fit_scale_proposal(plan, join([chain.history.draws() for chain in run.chains]))
            metric = metric_of(plan.data, curvature, plan.move == "add_drop_swap")
            run.plan = plan._replace(metric=metric)
            run.n_included = float(proba @ np.diff(plan.data.start))
            run.retune(proba)
        self.plan = self.plan._replace(tuning=self.classes[0].plan.tuning)


def _shares(run: Run) -> np.ndarray:
    """Return the share of the time for which each term was in."""
    sums = sum(chain.history.proba_sum.sum(axis=0) for chain in run.chains)
    visits = sum(chain.history.visits.sum(axis=0) for chain in run.chains)
    return np.minimum(sums / np.maximum(visits, 1.0), 1.0)


def _predictors(datas: list[Data], points: Sequence[Point]) -> Predictors:
    pairs = zip(datas, points, strict=True)
    return Predictors(datas, np.array([predictor(data, *point) for data, point in pairs]))


def _union_of(prior: Prior, chains: tuple[Chain, ...]) -> Chain:
    state = copy_state(chains[0].state)
    state.included[:] = np.any([chain.state.included for chain in chains], axis=0)
    state.values[SHIFT] = max(chain.state.values[SHIFT] for chain in chains)
    reset_pull(prior, state)
    return replace(chains[0], state=state, rng=chains[0].rng.spawn(1)[0])


def prepare_classes(
    datas: list[Data],
    prior: Prior,
    settings: Settings,
    seeds: np.ndarray,
    workers: Workers,
    starts: list[list[State] | None],
) -> JointRun:
    """Burn in one chain of all classes for each seed. ``starts`` has an entry for each class."""
    if states := [own[0] for own in starts if own and all(starts)]:
        listed = [np.flatnonzero(s.included[d.term]) for s, d in zip(states, datas, strict=True)]
        at = _predictors(
            datas, [(k, s.coef[k], s.values) for k, s in zip(listed, states, strict=True)]
        )
        datas = [with_offsets(data, at.offsets(k)) for k, data in enumerate(datas)]
    alone = settings._replace(n_burnin=int(_ALONE * settings.n_burnin))
    classes = [
        prepare(data, prior, alone, seeds ^ (k << 16), workers, own)
        for k, (data, own) in enumerate(zip(datas, starts, strict=True))
    ]
    plan = classes[0].plan
    chains = zip(*(run.chains for run in classes), strict=True)
    run = JointRun(plan, [_union_of(plan.prior, own) for own in chains], classes=classes)
    for share in _TOGETHER:
        run.adapt(max(2, int(share * settings.n_burnin)), workers)
    return run
