"""A run of all classes: its burn-in, and what ``sample`` asks of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..adaptation.curvature import fit_rows, point_of
from ..adaptation.guests import PairSource
from ..adaptation.penalty import target_of
from ..adaptation.starts import start_chain
from ..adaptation.tuning import with_rates
from ..burn_in import burn_in
from ..core.columns import columns_of
from ..core.slabs import FLAT
from ..core.structures import SHIFT, VARIANCE, Data, Prior, Settings, State
from ..run import Run
from ..sweeps import recount, without_surrogate
from ..verdict import Verdict, judge
from ..workers import Workers
from .predictors import given_the_others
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

    def move(self, n_sweeps: int, workers: Workers) -> None:
        plans = [run.plan for run in self.layers]
        self.adopt(workers.map(advance_classes, self.by_chain(), plans, n_sweeps))

    def cost(self) -> float:
        return sum(run.cost() for run in self.classes)

    def thinning(self, n_draws: int) -> int:
        return max(run.thinning(n_draws) for run in self.classes)

    def verdict(self) -> Verdict:
        """Judge the union, and the worst of the classes' intercepts."""
        verdict, each = judge(self.plan, self.chains), [run.verdict() for run in self.classes]
        verdict.r_hat[0] = np.max([own.r_hat[0] for own in each])
        verdict.effective_size[0] = np.min([own.effective_size[0] for own in each])
        return verdict

    def retune(self, verdict: Verdict) -> bool:
        return sum(run.retune(run.verdict()) for run in self.classes) > 0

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

    def centre_flat_terms(self) -> None:
        """Take the mean over the classes out of the stored coefficients of the treatments.

        The likelihood cannot see that mean, so under a flat prior it is nothing but noise.
        """
        columns = columns_of(self.plan.data, self.plan.prior.families == FLAT)
        for chains in zip(*(run.chains for run in self.classes), strict=True):
            histories = [chain.history for chain in chains]
            draws = [history.draws() for history in histories]
            places = [np.isin(own.columns, columns) for own in draws]
            common = np.mean([own.coefs[at] for own, at in zip(draws, places, strict=True)], axis=0)
            common_sum = np.mean([history.coef_sum[columns] for history in histories], axis=0)
            for history, own, at in zip(histories, draws, places, strict=True):
                own.coefs[at] -= common
                history.stored, history.coef_sum = [own], history.coef_sum.copy()
                history.coef_sum[columns] -= common_sum

    def adapt(self, n_sweeps: int, workers: Workers) -> None:
        """Run a stage of burn-in, and fit each class's plan to it."""
        self.open_stage(n_sweeps)
        self.advance(n_sweeps, workers)
        self.fall_back_if_overflowed()
        datas = [run.plan.data for run in self.classes]
        points = [run.last_points() for run in self.classes]
        given = [given_the_others(datas, joint) for joint in zip(*points, strict=True)]
        for run, own, seen in zip(self.classes, points, zip(*given, strict=True), strict=True):
            rows = fit_rows(list(zip(seen, own, strict=True)), with_response=True)
            # Each turn takes its own offsets from the response again.
            offsets = np.mean([data.likelihood.offsets for data in seen], axis=0)
            run.learn(rows._replace(response=rows.response + rows.weights * offsets))
            if run.plan.move == "add_drop_swap":
                run.plan = with_rates(run.plan, run.time_in().mean(axis=0))


def _join(data: Data, prior: Prior, settings: Settings, classes: list[Run]) -> JointRun:
    """Start the union from where the classes stand. Its prior is only that of the main terms."""
    prior, chains = target_of(prior, settings)._replace(has_children=False, slab_sd=0.0), []
    for own in zip(*(run.chains for run in classes), strict=True):
        chains.append(start_chain(data, prior, own[0].rng.spawn(1)[0]))
        state = chains[-1].state
        state.included[:] = np.any([c.state.included[: prior.kind.size] for c in own], axis=0)
        for value in (SHIFT, VARIANCE):
            state.values[value] = np.mean([chain.state.values[value] for chain in own])
        recount(prior, state)
    return JointRun(classes[0].plan._replace(data=data, prior=prior), chains, classes=classes)


def burn_in_classes(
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
        burn_in(data, prior, alone, seeds ^ (k << 16), workers, starts[k], pairs[k])
        for k, data in enumerate(datas)
    ]
    for own in classes:  # A surrogate from that stage knows nothing of the other classes.
        rows = own.plan.rows._replace(response=np.empty(0))
        own.plan, own.is_near_normal = without_surrogate(own.plan)._replace(rows=rows), True
    run = _join(datas[0], prior, settings, classes)
    for share in _TOGETHER:
        run.adapt(max(2, int(share * settings.n_burnin)), workers)
    return run
