"""Pairs, of which there can be too many to build.

Burn-in builds a *core* of the pairs that the residuals favour. Every other pair is a *guest* with
one small chance, drawn anew for each round of sweeps, and so is any that a chain holds. That draw
is a Gibbs step for an auxiliary variable. Given it, only guests may enter, and their odds are
divided by the chance. So the posterior over all pairs is exact, and the core only makes it quick.
"""

import math
from typing import Any, Protocol

import numpy as np

from ..chain import Chain
from ..core.columns import predictor_of
from ..core.structures import PAIR, VARIANCE, Data, Prior, State
from ..sweeps import Plan, recount
from .curvature import metric_at, ridges_of, slopes_at
from .tuning import at_rates, with_busy_pool

ROUND = 256  # sweeps
_N_GUESTS, _GUEST_RATE = 12, 0.1  # for each round, on average; visits to each in a sweep


class PairSource(Protocol):
    """Builds pairs, which it numbers from 0."""

    n_pairs: int

    def rank(
        self, residuals: list[np.ndarray], proba: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return as many pairs as there is room for, the held among them, and the sure ones.

        The residuals have a variance of 1 if nothing is missing, and ``proba`` is that of terms.
        """

    def build(self, pairs: np.ndarray, prior: Prior) -> tuple[Any, Prior, np.ndarray]:
        """Return a design that ends in those of the pairs that can vary, its prior, and those."""


def _residuals(plan: Plan, state: State) -> np.ndarray:
    """Return the standardised slopes of the rows' log likelihoods, without and with the pairs.

    Only the first shows the look-alikes of a pair that is in.
    """
    data, listed = plan.data, np.flatnonzero(state.included[plan.data.term])
    of_pairs = listed[plan.prior.kind[data.term[listed]] == PAIR]
    predictor, precision = (
        predictor_of(data, listed, state.coef[listed]),
        1 / state.values[VARIANCE],
    )
    slopes = (data.y / data.roots - predictor) * precision
    curvature = precision * (1.0 if plan.metric is None else plan.metric.weights)
    if plan.metric is not None:
        slopes = slopes_at(data, state.values, predictor)
    pairs = curvature * predictor_of(data, of_pairs, state.coef[of_pairs])
    return np.array([slopes + pairs, slopes]) / math.sqrt(precision)


def _carry(values: np.ndarray, old_of_new: np.ndarray, fill: float, axis: int = 0) -> np.ndarray:
    carried = np.take(values, old_of_new, axis=axis)
    np.moveaxis(carried, axis, 0)[old_of_new < 0] = fill
    return carried


def _coef_map(old: Data, new: Data, terms: np.ndarray) -> np.ndarray:
    """Return the old position of each new coefficient, or -1, given that of each new term."""
    old_first, new_first = (np.unique(data.term, return_index=True)[1] for data in (old, new))
    shifts = old_first[terms] - new_first
    return np.where(terms[new.term] < 0, -1, np.arange(new.term.size) + shifts[new.term])


def _moved(state: State, prior: Prior, terms: np.ndarray, coefs: np.ndarray) -> State:
    moved = State(
        included=_carry(state.included, terms, False),
        coef=_carry(state.coef, coefs, 0.0),
        log_scale=_carry(state.log_scale, terms, prior.log_b),
        values=state.values.copy(),
        pull=np.zeros(terms.size),
        n_children=np.zeros(terms.size, dtype=np.int64),
        offer=np.zeros(terms.size),
    )
    recount(prior, moved)
    return moved


class Guests:
    """The pairs that a run's design holds at present, after its other terms."""

    def __init__(self, source: PairSource, plan: Plan) -> None:
        self.source, self.bare, self.data = source, plan, plan.data
        self.n_fixed = plan.prior.kind.size
        self.pairs = self.core = np.empty(0, dtype=np.int64)
        self.design: Any = None
        self.ridges = np.empty(0)

    @property
    def has_more(self) -> bool:
        """Whether some pairs lie outside the core."""
        return self.core.size < self.source.n_pairs

    def choose_core(
        self, plan: Plan, chains: list[Chain], proba: np.ndarray
    ) -> tuple[Plan, np.ndarray]:
        """Return the plan with a new core, and the old position of each of its terms."""
        states = [chain.state for chain in chains]
        residuals = np.mean([_residuals(plan, state) for state in states], axis=0)
        held = np.any([state.included for state in states], axis=0) | (proba > 0.05)
        held = self.pairs[held[self.n_fixed :]]
        self.core, sure = self.source.rank(list(residuals[int(held.size == 0) :]), proba, held)
        self.ridges = ridges_of(states)
        plan, terms = self._rebuild(plan, chains, self.core)
        for chain in chains:
            chain.state.included[self.n_fixed :] |= np.isin(self.pairs, sure)
            entered = ~chain.state.included
            recount(plan.prior, chain.state)
            chain.state.coef[entered[plan.data.term]] = 0.0
        return plan, terms

    def invite(self, plan: Plan, chains: list[Chain]) -> Plan:
        """Draw the guests of a round. Pairs of which there are stored draws stay built."""
        if not self.has_more:
            return plan
        n_pairs, rng = self.source.n_pairs, chains[0].rng
        chance = min(1.0, _N_GUESTS / (n_pairs - self.core.size))
        drawn = rng.choice(n_pairs, rng.binomial(n_pairs, chance), replace=False)
        seen = np.any([c.state.included | (c.history.time_in > 0) for c in chains], axis=0)
        kept = np.union1d(self.core, self.pairs[seen[self.n_fixed :]])
        plan = self._rebuild(plan, chains, np.union1d(kept, drawn))[0]
        for chain in chains:
            is_guest = np.isin(self.pairs, drawn) | chain.state.included[self.n_fixed :]
            offer = np.where(is_guest, -math.log(chance), -np.inf)
            chain.state.offer[self.n_fixed :] = np.where(np.isin(self.pairs, self.core), 0.0, offer)
        if plan.move != "add_drop_swap":
            return plan
        rate = plan.tuning.rate.copy()  # A guest's must not depend on what the chains have held.
        rate[self.n_fixed :][~np.isin(self.pairs, self.core)] = _GUEST_RATE
        return with_busy_pool(plan._replace(tuning=at_rates(plan.tuning, rate)))

    def without_pairs(self, state: State) -> State:
        """Return a state of the design that the run began with."""
        terms = np.arange(self.n_fixed)
        return _moved(state, self.bare.prior, terms, _coef_map(self.data, self.bare.data, terms))

    def _rebuild(
        self, plan: Plan, chains: list[Chain], pairs: np.ndarray
    ) -> tuple[Plan, np.ndarray]:
        """Move the plan, the states and the histories to the design with these pairs."""
        old = dict(zip(self.pairs.tolist(), range(self.n_fixed, len(plan.prior.kind)), strict=True))
        self.design, prior, self.pairs = self.source.build(pairs, plan.prior)
        self.data = data = self.design.data._replace(likelihood=plan.data.likelihood)
        terms = np.array([*range(self.n_fixed), *(old.get(k, -1) for k in self.pairs.tolist())])
        coefs = _coef_map(plan.data, data, terms)
        new_of_old = np.zeros(plan.data.term.size, dtype=np.int32)
        new_of_old[coefs[coefs >= 0]] = np.flatnonzero(coefs >= 0)
        for chain in chains:
            chain.state, history = _moved(chain.state, prior, terms, coefs), chain.history
            # All pairs are counted at each sweep, so one that is new has been out as often.
            n_sweeps = np.diff(np.minimum(history.batch_ends, history.done), prepend=0)
            history.visits = _carry(history.visits, terms, 0.0, axis=1)
            history.visits[:, terms < 0] = n_sweeps[:, None]
            history.proba_sum = _carry(history.proba_sum, terms, 0.0, axis=1)
            history.time_in = _carry(history.time_in, terms, 0.0)
            history.coef_sum = _carry(history.coef_sum, coefs, 0.0)
            history.stored = [d._replace(columns=new_of_old[d.columns]) for d in history.stored]
        self.ridges, metric = _carry(self.ridges, terms, np.inf), plan.metric
        if metric is not None:
            metric = metric_at(data, plan.rows, True, self.ridges)
        tuning = at_rates(plan.tuning, _carry(plan.tuning.rate, terms, _GUEST_RATE))
        return plan._replace(data=data, prior=prior, tuning=tuning, metric=metric), terms
