"""The pairs that may enter at present, where there are too many to build them all.

Burn-in builds the pairs that the residuals favour. These are *permanent* candidates. Each other
pair is a *temporary* candidate with a small chance of its own, drawn anew for each round of sweeps,
and so is any pair that a chain holds. That draw is a Gibbs step for an auxiliary variable. Given
it, only candidates may enter, and the odds of each temporary one are divided by its chance. So the
posterior over all pairs is exact, and the permanent candidates only make it quick.

The chances follow the pairs' rough odds. With one chance for all, a pair of probability 0.01 would
hardly ever be drawn, and would then stay in for the whole round, which may be half of the run.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import softmax

from ..chain import Chain, History, Point
from ..core.columns import is_all_cached, predictor_of
from ..core.crosstabs import with_shear
from ..core.structures import Data, Prior, State
from ..moves.substitution import images
from ..states import recount
from ..sweeps import Plan
from .curvature import metric_at, ridges_of, scores_at, with_products
from .tuning import at_rates, with_cache_of_busy_columns

# The candidates in a round, on average: of all pairs alike, and of the next best by their odds.
_N_TEMPORARY, _N_FAVOURED = 6, 12
_TEMPORARY_RATE = 0.1  # visits to each in a sweep


class Ranking(NamedTuple):
    """What a screen of the residuals says of the pairs."""

    permanent: np.ndarray  # as many as there is room for, and all that the chains hold
    sure: np.ndarray
    next_best: np.ndarray  # some others
    log_odds: np.ndarray  # of those, roughly and up to a constant


class PairSource(Protocol):
    """Builds pairs, which it numbers from 0."""

    n_pairs: int

    def rank(self, residuals: list[np.ndarray], proba: np.ndarray, held: np.ndarray) -> Ranking:
        """Screen the pairs, given those that the chains hold and the probabilities of the terms.

        The residuals have a variance of 1 if nothing is missing.
        """

    def build(
        self, pairs: np.ndarray, prior: Prior, like: Any = None
    ) -> tuple[Any, Prior, np.ndarray]:
        """Return a design that ends in those of the pairs that can vary, its prior, and those.

        ``like`` is a design that it built before, whose columns and products it can take over.
        """


def _residuals(plan: Plan, state: State, first_pair: int) -> np.ndarray:
    """Return the rows' standardised scores, without and with the fit of the included pairs.

    Only the first shows the pairs that could stand in for one that is in.
    """
    data, point = plan.data, Point.of(plan.data, state)
    fit, precision = predictor_of(data, point.listed, point.coefs), 1.0 / point.variance
    if plan.metric is None:
        scores, curvature = (data.y / data.roots - fit) * precision, np.array(precision)
    else:
        scores, curvature = scores_at(data, point, fit), precision * plan.metric.weights
    of_pairs = data.term[point.listed] >= first_pair
    fit_of_pairs = predictor_of(data, point.listed[of_pairs], point.coefs[of_pairs])
    return np.array([scores + curvature * fit_of_pairs, scores]) / math.sqrt(precision)


def _carry(values: np.ndarray, old_places: np.ndarray, fill: float, axis: int = 0) -> np.ndarray:
    """Return the values at some old places along an axis, and ``fill`` where that place is -1."""
    carried = np.take(values, old_places, axis=axis)
    np.moveaxis(carried, axis, 0)[old_places < 0] = fill
    return carried


def _old_coefs(old: Data, new: Data, old_terms: np.ndarray) -> np.ndarray:
    """Return the old position of each new coefficient, or -1, given that of each new term."""
    old_first, new_first = (np.unique(data.term, return_index=True)[1] for data in (old, new))
    shifts = old_first[old_terms] - new_first
    return np.where(old_terms[new.term] < 0, -1, np.arange(new.term.size) + shifts[new.term])


def _carry_state(state: State, prior: Prior, old_terms: np.ndarray, old_coefs: np.ndarray) -> State:
    carried = State(
        included=_carry(state.included, old_terms, False),
        coef=_carry(state.coef, old_coefs, 0.0),
        log_scale=_carry(state.log_scale, old_terms, prior.log_b),
        values=state.values.copy(),
        share=state.share.copy(),
        slab=state.slab.copy(),
        parameters=state.parameters.copy(),
        candidate_odds=np.zeros(old_terms.size),
        field=np.zeros(old_terms.size),
        n_children=np.zeros(old_terms.size, dtype=np.int64),
        n_pairable=state.n_pairable.copy(),
    )
    recount(prior, carried)
    return carried


def _carry_history(history: History, old_terms: np.ndarray, old_coefs: np.ndarray) -> None:
    new_coefs = np.zeros(history.coef_sum.size, dtype=np.int32)
    new_coefs[old_coefs[old_coefs >= 0]] = np.flatnonzero(old_coefs >= 0)
    history.stored = [draws._replace(columns=new_coefs[draws.columns]) for draws in history.stored]
    history.coef_sum = _carry(history.coef_sum, old_coefs, 0.0)
    history.time_in = _carry(history.time_in, old_terms, 0.0)
    history.proba_sum = _carry(history.proba_sum, old_terms, 0.0, axis=1)
    history.visits = _carry(history.visits, old_terms, 0.0, axis=1)
    # All pairs are counted at each sweep, so one that is new has been out as often.
    sweeps_by_batch = np.diff(np.minimum(history.batch_ends, history.done), prepend=0)
    history.visits[:, old_terms < 0] = sweeps_by_batch[:, None]


class CandidatePairs:
    """The pairs that a run's design holds at present, after its other terms."""

    def __init__(self, source: PairSource, plan: Plan) -> None:
        self.source, self.first_plan, self.data = source, plan, plan.data
        self.first_pair = plan.prior.kind.size  # the number of the other terms
        self.built = self.permanent = np.empty(0, dtype=np.int64)
        self.favoured, self.favoured_chance = self.built, np.empty(0)
        self.design: Any = None
        self.ridges = np.empty(0)

    @property
    def has_more(self) -> bool:
        """Whether some pairs are not permanent candidates."""
        return self.permanent.size < self.source.n_pairs

    @property
    def is_settled(self) -> np.ndarray:
        """A mask of the terms that stay built: all but the temporary candidates."""
        return np.append(np.ones(self.first_pair, dtype=bool), np.isin(self.built, self.permanent))

    def choose_permanent(
        self, plan: Plan, chains: list[Chain], proba: np.ndarray
    ) -> tuple[Plan, np.ndarray]:
        """Return the plan with new permanent candidates, and the old position of each term."""
        states = [chain.state for chain in chains]
        without, with_pairs = np.mean([_residuals(plan, s, self.first_pair) for s in states], 0)
        is_held = np.any([state.included for state in states], axis=0) | (proba > 0.05)
        held = self.built[is_held[self.first_pair :]]
        residuals = [without, with_pairs] if held.size else [with_pairs]
        self.permanent, sure, self.favoured, log_odds = self.source.rank(residuals, proba, held)
        shares = softmax(log_odds) if log_odds.size else log_odds
        self.favoured_chance = -np.expm1(-_N_FAVOURED * shares)
        self.ridges = ridges_of(states)
        plan, old_terms = self._rebuild(plan, chains, self.permanent)
        for chain in chains:  # Start with the sure pairs in, and with their parents.
            chain.state.included[self.first_pair :] |= np.isin(self.built, sure)
            was_out = ~chain.state.included
            recount(plan.prior, chain.state)
            chain.state.coef[was_out[plan.data.term]] = 0.0
        return plan, old_terms

    def redraw(self, plan: Plan, chains: list[Chain]) -> Plan:
        """Draw a round's temporary candidates. Pairs of which there are stored draws stay built."""
        if not self.has_more:
            return plan
        n_pairs, rng, pairs = self.source.n_pairs, chains[0].rng, slice(self.first_pair, None)
        chance = min(1.0, _N_TEMPORARY / (n_pairs - self.permanent.size))
        drawn = rng.choice(n_pairs, rng.binomial(n_pairs, chance), replace=False)
        is_drawn = rng.random(self.favoured.size) < self.favoured_chance
        drawn = np.union1d(drawn, self.favoured[is_drawn])
        was_in = np.any([c.state.included | (c.history.time_in > 0) for c in chains], axis=0)
        kept = np.union1d(self.permanent, self.built[was_in[pairs]])
        plan = self._rebuild(plan, chains, np.union1d(kept, drawn))[0]

        is_permanent = np.isin(self.built, self.permanent)
        chances = np.full(self.built.size, chance)
        _, at, among_favoured = np.intersect1d(self.built, self.favoured, return_indices=True)
        chances[at] += (1.0 - chance) * self.favoured_chance[among_favoured]
        for chain in chains:
            is_temporary = np.isin(self.built, drawn) | chain.state.included[pairs]
            odds = np.where(is_temporary, -np.log(chances), -np.inf)
            chain.state.candidate_odds[pairs] = np.where(is_permanent, 0.0, odds)
        if plan.move != "add_drop_swap":
            return plan
        # A temporary candidate's rate must not depend on what the chains have held.
        rate, visited = plan.tuning.rate.copy(), plan.tuning.chance.copy()
        rate[~self.is_settled] = visited[~self.is_settled] = _TEMPORARY_RATE
        tuning = at_rates(plan.tuning, rate * (np.diff(plan.data.start) > 0))._replace(
            chance=visited
        )
        return with_cache_of_busy_columns(plan._replace(tuning=tuning))

    def without_pairs(self, state: State) -> State:
        """Return a state of the design that the run began with."""
        terms, first = np.arange(self.first_pair), self.first_plan
        return _carry_state(state, first.prior, terms, _old_coefs(self.data, first.data, terms))

    def _rebuild(
        self, plan: Plan, chains: list[Chain], pairs: np.ndarray
    ) -> tuple[Plan, np.ndarray]:
        """Move the plan, the states and the histories to the design with these pairs."""
        old_term = {pair: self.first_pair + k for k, pair in enumerate(self.built.tolist())}
        self.design, prior, self.built = self.source.build(pairs, plan.prior, self.design)
        self.data = data = self.design.data._replace(likelihood=plan.data.likelihood)
        of_pairs = [old_term.get(pair, -1) for pair in self.built.tolist()]
        old_terms = np.array([*range(self.first_pair), *of_pairs])
        old_coefs = _old_coefs(plan.data, data, old_terms)
        for chain in chains:
            chain.state = _carry_state(chain.state, prior, old_terms, old_coefs)
            _carry_history(chain.history, old_terms, old_coefs)
        self.ridges, metric = _carry(self.ridges, old_terms, np.inf), plan.metric
        if metric is not None:
            plan = plan._replace(
                working=with_products(data, plan.working, old_coefs[: data.xty.size])
            )
            metric = metric_at(data, plan.working, True, self.ridges)
        data = with_shear(data, self.ridges)
        tuning = at_rates(plan.tuning, _carry(plan.tuning.rate, old_terms, _TEMPORARY_RATE))
        tuning = tuning._replace(chance=_carry(tuning.chance, old_terms, _TEMPORARY_RATE))
        new_terms = np.full(plan.prior.kind.size + 1, -1)  # The last entry keeps -1 as it is.
        new_terms[old_terms[old_terms >= 0]] = np.flatnonzero(old_terms >= 0)
        if tuning.partners.size:
            tuning = tuning._replace(partners=new_terms[_carry(tuning.partners, old_terms, -1)])
        twos = [np.flatnonzero(image != np.arange(image.size))[:2] for image in plan.trades or ()]
        plan = plan._replace(data=data, prior=prior, tuning=tuning, metric=metric)
        block_share = plan.block_share * is_all_cached(data)
        trades = [images(prior, *two) for two in twos if metric is None or metric.gram.size]
        return plan._replace(block_share=block_share, trades=trades), old_terms
