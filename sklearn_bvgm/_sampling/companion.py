"""Replica exchange with a chain under a normal approximation, for tables of very many rows.

Each Newton sweep reads all rows several times. The moves for normal noise read none. So each chain
gets a *companion*, which runs those moves under the working model: the weighted normal regression
that was closest to the likelihood during burn-in.

Target. The product of the true posterior, for the chain, and of the posterior under the working
model, for its companion. They have the same prior.

Proposal. The companion runs a few sweeps, and the two then offer to swap their states.

Acceptance. The priors cancel. Let E be the true log likelihood less that of the working model. The
log ratio is E at the companion's state less E at the chain's (Geyer 1991), which takes one pass
over the rows. With many rows for each coefficient E is nearly constant, and most swaps are made.

Now and then the chain runs a Newton sweep instead, which reaches any tail that the working model
lacks.
"""

import math
from typing import NamedTuple

import numpy as np

from .adaptation.curvature import ridges_of
from .adaptation.tuning import with_likeness
from .chain import Chain, Point, advance, make_writable, next_block
from .core.columns import predictor_of, products_with
from .core.crosstabs import cross_tabulate, level_columns, with_shear
from .core.likelihood import fill_scores
from .core.structures import ACCEPTED, FIT, INTERCEPT, VARIANCE, Data, Record, State, Trace
from .cost import CALL_COST, sweep_cost, trial_cost
from .states import copy_state
from .sweeps import (
    Block,
    Plan,
    close_record,
    count_time_in,
    open_record,
    read_only_plan,
    run_sweeps,
    trade_copies,
)
from .workers import Progress

_CYCLE = 16  # One sweep in so many is a Newton sweep.
_MOST_SWEEPS = 8  # of the companion, between two swaps


class Exchange(NamedTuple):
    """The plans of a chain and of its companion."""

    plan: Plan
    normal: Plan
    n_sweeps: int  # of the companion between two swaps, so that they cost about as much as a pass
    cost: float  # of one sweep of the chain, all told
    # The working model's log likelihood is ``eta @ (linear - quadratic * eta)``.
    linear: np.ndarray  # (n_rows,)
    quadratic: np.ndarray  # (n_rows,)
    # Under it, ``intercept + centres @ coefs`` is independent of all else, and has this mean.
    centres: np.ndarray  # (n_coefs,)
    centred_intercept: float


def make_exchange(plan: Plan, states: list[State]) -> Exchange:
    """Return the exchange for a plan whose working model has a response and its products."""
    data, working = plan.data, plan.working
    repeats, response = data.roots**2, working.response + working.intercept * working.weights
    mean = data.draws_intercept * float(response @ repeats) / data.total
    normal_data, centres = _as_normal(plan, response - mean * working.weights)
    normal_data = with_shear(normal_data, ridges_of(states))
    normal = plan._replace(data=normal_data, metric=None, working=None, is_read_only=False)
    proba = np.mean([state.included for state in states], axis=0)
    normal = with_likeness(normal, proba, np.ones(proba.size, dtype=bool))

    n_included = float(proba @ np.diff(data.start))
    of_pass, of_sweep = trial_cost(data, n_included), sweep_cost(normal, n_included)
    n_sweeps = int(np.clip(round(of_pass / of_sweep), 1, _MOST_SWEEPS))
    cost = CALL_COST + of_pass + n_sweeps * of_sweep + sweep_cost(plan, n_included) / _CYCLE
    linear = repeats * response / working.variance
    quadratic = 0.5 * repeats * working.weights / working.variance
    return Exchange(plan, normal, n_sweeps, cost, linear, quadratic, centres, mean)


def _as_normal(plan: Plan, response: np.ndarray) -> tuple[Data, np.ndarray]:
    """Return the working model's inner products as data, and the centres of all coefficients.

    ``response`` is the working response times the weights, and has been centred under them.
    """
    assert plan.metric is not None
    data, weights, centres = plan.data, plan.working.weights, plan.metric.centres
    products = plan.working.products - data.total * np.outer(centres, centres)
    blocks = [products[a:b, a:b].ravel() for a, b in zip(data.start, data.start[1:], strict=False)]
    normal = data._replace(
        likelihood=data.likelihood.traits.stand_in,
        draws_intercept=False,
        by_gram=True,
        xty=products_with(data, response * data.roots),
        block_gram=np.concatenate(blocks),
        cached_index=np.arange(centres.size),
        cached_gram=products,
    )
    if data.levels is None:
        return normal, centres
    dummies = level_columns(data)
    sums = data.draws_intercept * (weights * data.roots) @ dummies
    tabs = cross_tabulate(data, weights, centres)._replace(
        with_y=(response * data.roots) @ dummies, centring=sums / math.sqrt(data.total)
    )
    return normal._replace(crosstabs=tabs), np.append(centres, sums / data.total)


def advance_with_companion(
    chain: Chain, exchange: Exchange, n_sweeps: int, progress: Progress
) -> Chain:
    """Run sweeps and add them to the chain's history."""
    make_writable(chain)
    exchange = exchange._replace(
        plan=read_only_plan(exchange.plan), normal=read_only_plan(exchange.normal)
    )
    chain.companion = copy_state(chain.state if chain.companion is None else chain.companion)
    history, goal = chain.history, chain.history.done + n_sweeps
    while history.done < goal:
        if history.overflowed:  # The caller will change the plan, and start over.
            return advance(chain, exchange.plan, goal - history.done, progress)
        if history.done % _CYCLE == 0:
            advance(chain, exchange.plan, 1, progress)
            if exchange.normal.trades:
                trade_copies(exchange.normal, chain.companion, chain.rng)
            continue
        end_of_cycle = history.done + -history.done % _CYCLE
        stored = next_block(history, min(goal, end_of_cycle), 0.25 * exchange.cost)
        history.add(_run_swaps(exchange, chain, stored))
        progress.advance(stored.size)
    return chain


def _run_swaps(exchange: Exchange, chain: Chain, stored: np.ndarray) -> Block:
    """Offer one swap for each entry of the mask ``stored``, which says whose draw to store."""
    data, rng, companion = exchange.plan.data, chain.rng, chain.companion
    assert companion is not None
    record, overflowed = open_record(chain.state, stored), False
    unstored, error = np.zeros(exchange.n_sweeps, dtype=bool), _error(exchange, chain.state)
    for sweep in range(stored.size):
        companion.values[VARIANCE] = exchange.plan.working.variance
        overflowed |= run_sweeps(exchange.normal, companion, rng, unstored).overflowed
        if data.draws_intercept:
            _draw_intercept(exchange, companion, rng)
        other_error = _error(exchange, companion)
        if is_accepted := other_error - error > -rng.standard_exponential():
            chain.state, companion, error = companion, chain.state, other_error
        chain.state.values[ACCEPTED] = is_accepted
        _write(data, record, sweep, chain.state)
    chain.companion = companion
    count_time_in(exchange.plan, record)
    return Block(close_record(record), overflowed)


def _draw_intercept(exchange: Exchange, state: State, rng: np.random.Generator) -> None:
    """Draw the intercept under the working model, whose moves have integrated it out."""
    data = exchange.plan.data
    centred = rng.normal(exchange.centred_intercept, math.sqrt(state.values[VARIANCE] / data.total))
    point = Point.of(data, state)
    state.values[INTERCEPT] = centred - exchange.centres[point.listed] @ point.coefs


def _error(exchange: Exchange, state: State) -> float:
    """Return E at a state, and note the true deviance as its ``FIT``."""
    data = exchange.plan.data
    point = Point.of(data, state)
    eta = predictor_of(data, point.listed, point.coefs)
    eta += point.intercept
    approximate = eta @ exchange.linear - (eta * eta) @ exchange.quadratic
    true = fill_scores(data.likelihood, state.parameters, eta, np.empty(eta.size))
    state.values[FIT] = -2.0 * true
    return true - approximate


def _write(data: Data, record: Record, sweep: int, state: State) -> None:
    """Record a state as the end of a sweep."""
    point = Point.of(data, state)
    record.time_in[:] += state.included
    record.coef_sum[point.listed] += point.coefs
    for name in Trace._fields:
        getattr(record.trace, name)[sweep] = getattr(state, name)
    if (slot := record.slot[sweep]) >= 0:
        record.ends[slot + 1] = record.ends[slot] + point.listed.size
        entries = slice(record.ends[slot], record.ends[slot + 1])
        record.columns[entries], record.coefs[entries] = point.listed, point.coefs
        scales = state.log_scale[data.term[point.listed], data.component[point.listed]]
        record.log_scales[entries] = scales
