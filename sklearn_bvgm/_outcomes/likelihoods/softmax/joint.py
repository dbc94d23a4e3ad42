"""The softmax as a client of the driver over predictors. Its shared layer is the union."""

from collections.abc import Sequence

import numpy as np

from ...._sampling.adaptation.curvature import WorkingModel
from ...._sampling.adaptation.penalty import target_of, with_main
from ...._sampling.adaptation.starts import start_chain
from ...._sampling.chain import Chain, Point
from ...._sampling.core.columns import columns_of, fitted_values, predictor_of, products_with
from ...._sampling.core.jit import bound
from ...._sampling.core.slabs import FLAT
from ...._sampling.core.structures import (
    FIT,
    INTERCEPT,
    MAIN,
    VARIANCE,
    Data,
    Model,
    Prior,
    Record,
    Settings,
)
from ...._sampling.predictors.joint import Joint, Rounds
from ...._sampling.predictors.one_predictor import PredictorChain
from ...._sampling.run import Run
from ...._sampling.states import recount
from ...._sampling.sweeps import Plan, has_surrogate, make_chain_arrays, read_only_plan
from .offsets import NO_CLASS, exponentiate, make_classes, with_offsets, write_offsets
from .shifts import shift_terms
from .union import begin_turn, end_union_sweep, stack_states


class _Class(PredictorChain):
    """A class's chain, with the arrays of its prior and its likelihood that each turn rewrites."""

    def __init__(self, chain: Chain, plan: Plan, stream: np.ndarray, eta: np.ndarray) -> None:
        data, prior, metric = plan.data, plan.prior, plan.metric
        assert metric is not None
        self.log_odds, self.edge_weights = np.array(prior.log_odds), np.array(prior.weights)
        self.offsets, self.origin = np.zeros(data.y.size), 0.0
        self._first_xty, self._xty = metric.xty, np.array(metric.xty)
        self._row_weights = metric.weights * data.roots
        self._shares = self._row_weights * data.roots / data.total
        prior = prior._replace(
            log_odds=self.log_odds,
            weights=self.edge_weights,
            learns_share=False,
            toll=with_main(prior.toll, 0.0),
        )
        data, metric = with_offsets(data, self.offsets), metric._replace(xty=self._xty)
        super().__init__(chain, plan._replace(data=data, prior=prior, metric=metric), stream, eta)

    def adopt_offsets(self) -> None:
        """Prepare for a sweep under new offsets. Afterwards, take ``origin`` from the intercept.

        A move may rescale the intercept, so its origin must not depend on where it stands. The best
        one centres the offsets of the rows that are in doubt.
        """
        data = self.plan.data
        self.origin = self._shares.dot(self.offsets) if data.draws_intercept else 0.0
        self.offsets -= self.origin
        self.chain.state.values[INTERCEPT] += self.origin
        if has_surrogate(self.plan):  # Its response is that of the log odds, less the offsets.
            taken = products_with(data, self._row_weights * self.offsets)
            np.subtract(self._first_xty, taken, out=self._xty)


class _SoftmaxRounds(Rounds):
    """After each class's sweep, a round updates the union's prior and shifts all classes."""

    def __init__(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> None:
        self.stack, self.stream = stack_states(chains), stream
        self.union, self.first_plans = chains[-1].state, plans
        self.union_plan = read_only_plan(plans[-1]._replace(metric=None, is_read_only=False))
        self.all = make_classes([plan.data for plan in plans[:-1]])
        self.classes = [
            _Class(chain, plan, stream, eta)
            for chain, plan, eta in zip(chains, plans, self.all.eta, strict=False)
        ]
        self.predictors = list(self.classes)
        self._write_offsets = bound(write_offsets, self.all, 0, self.classes[0].offsets)

    def open(self, records: list[Record]) -> None:
        plan, first, self.record = self.union_plan, self.classes[0], records[-1]
        self.stack.share[:-1, MAIN] = 0.0  # It is in the log odds that each turn writes.
        self._turns = [
            (plan.prior, self.stack, k, own.log_odds, own.edge_weights, self.record.proba_sum)
            for k, own in enumerate(self.classes)
        ]
        arrays = make_chain_arrays(plan, self.union, self.record, self.stream)
        self._ending = (plan.model, arrays, self.stack)
        # Each class's own pairs lie between the columns that all have and the levels.
        coefs = np.arange(plan.data.term.size)
        n_own = [own.chain.state.coef.size - coefs.size for own in self.classes]
        places = coefs + np.outer(n_own, coefs >= plan.data.xty.size)
        self._change, self._of_blocks = np.zeros(first.fitted.size), np.zeros(plan.data.xty.size)
        model = Model(plan.data, first.plan.prior, first.plan.tuning, None)
        self._shifting = (model, self.stack, places, self._change, self._of_blocks, self.stream)
        self._begin_turn = bound(begin_turn, *self._turns[0])
        self._end_union_sweep = bound(end_union_sweep, *self._ending)
        self._shift_terms = bound(shift_terms, *self._shifting)
        for k in range(len(self.classes)):
            self._publish(k)

    def _publish(self, k: int) -> None:
        """Let the other classes see the predictor of class k."""
        self.classes[k].update_eta()
        exponentiate(self.all.eta[k], self.all.exps[k])

    def before_sweep(self, k: int) -> None:
        self._begin_turn(*self._turns[k])
        self._write_offsets(self.all, k, self.classes[k].offsets)
        self.classes[k].adopt_offsets()

    def after_sweep(self, k: int) -> None:
        self.stack.values[k, INTERCEPT] -= self.classes[k].origin
        self._publish(k)

    def end_round(self, sweep: int) -> None:
        self.union.values[FIT] = self._write_offsets(self.all, NO_CLASS, self.classes[0].offsets)
        self._end_union_sweep(*self._ending)
        self._change.fill(0.0)
        self._shift_terms(*self._shifting)
        if self._of_blocks.any():
            data = self.union_plan.data
            self._change[: data.y.size] += fitted_values(
                data, np.arange(data.xty.size), self._of_blocks
            )
            self._of_blocks.fill(0.0)
        intercepts = self.stack.values[:-1, INTERCEPT]
        intercepts -= sum(intercepts.tolist()) / intercepts.size
        for k, own in enumerate(self.classes):
            own.fitted[:] += self._change
            own.record.trace.values[sweep, INTERCEPT] = intercepts[k]
            self._publish(k)

    def close(self) -> None:
        self.record.visits[:] = self.record.slot.size
        for own, plan in zip(self.classes, self.first_plans, strict=False):
            own.record.trace.share[:, MAIN] = self.record.trace.share[:, MAIN]
            # Leave a state from which the class could start another run.
            own.chain.state.share[MAIN] = self.union.share[MAIN]
            recount(plan.prior, own.chain.state)


class SoftmaxJoint(Joint):
    """Ties the classes together through their offsets and their union."""

    has_shared_layer = True

    def rounds(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> Rounds:
        return _SoftmaxRounds(chains, plans, stream)

    def given_the_others(self, datas: Sequence[Data], points: Sequence[Point]) -> list[Data]:
        classes, offsets = make_classes(datas), np.empty((len(datas), datas[0].y.size))
        for eta, data, point in zip(classes.eta, datas, points, strict=True):
            eta[:] = point.intercept + predictor_of(data, point.listed, point.coefs)
        np.exp(np.clip(classes.eta, -700.0, 700.0), out=classes.exps)
        for k, own in enumerate(offsets):
            write_offsets(classes, k, own)
        return [with_offsets(data, own) for data, own in zip(datas, offsets, strict=True)]

    def working_model(self, points: list[tuple[Data, Point]]) -> WorkingModel:
        """Add the offsets to the response, since each turn takes its own from it again."""
        working = super().working_model(points)
        offsets = np.mean([data.likelihood.offsets for data, _ in points], axis=0)
        return working._replace(response=working.response + working.weights * offsets)

    def shared_layer(self, data: Data, prior: Prior, settings: Settings, runs: list[Run]) -> Run:
        """Return the union, whose prior is only that of the main terms."""
        prior = target_of(prior, settings)
        prior = prior._replace(has_children=False, slab_sd=np.zeros(prior.slab_sd.size))
        chains = []
        for own in zip(*(run.chains for run in runs), strict=True):
            chains.append(start_chain(data, prior, own[0].rng.spawn(1)[0]))
            union, states = chains[-1].state, [chain.state for chain in own]
            union.included[:] = np.any([s.included[: prior.kind.size] for s in states], axis=0)
            union.share[MAIN] = np.mean([state.share[MAIN] for state in states])
            union.values[VARIANCE] = np.mean([state.values[VARIANCE] for state in states])
            recount(prior, union)
        return Run(runs[0].plan._replace(data=data, prior=prior), chains)

    def finish(self, runs: list[Run]) -> None:
        """Take the mean over the classes out of the stored coefficients of the treatments.

        The likelihood cannot see that mean, so under a flat prior it is nothing but noise.
        """
        columns = columns_of(runs[0].plan.data, runs[0].plan.prior.families == FLAT)
        for chains in zip(*(run.chains for run in runs), strict=True):
            histories = [chain.history for chain in chains]
            draws = [history.draws() for history in histories]
            places = [np.isin(own.columns, columns) for own in draws]
            common = np.mean([own.coefs[at] for own, at in zip(draws, places, strict=True)], axis=0)
            common_sum = np.mean([history.coef_sum[columns] for history in histories], axis=0)
            for history, own, at in zip(histories, draws, places, strict=True):
                own.coefs[at] -= common
                history.stored, history.coef_sum = [own], history.coef_sum.copy()
                history.coef_sum[columns] -= common_sum
