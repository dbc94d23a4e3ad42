"""How the lessons of one stage of burn-in become the plan for the next."""

import math

import numpy as np

from ..chain import Draws
from ..core.columns import (
    MAX_CROSS_ENTRIES,
    columns_of,
    is_all_cached,
    with_cached_gram,
    with_cross_gram,
)
from ..core.structures import MAIN, Data, Prior, Tuning
from ..cost import block_sweep_cost, joint_cost, level_costs, swap_sweep_cost, sweep_cost
from ..states import free_mains
from ..sweeps import Plan
from . import schedule
from .likeness import find_copies, find_partners


def first_tuning(data: Data, prior: Prior, cluster_strength: float) -> Tuning:
    """Return proposals for the log scales that span the range between the noise and b."""
    rate = np.ones(data.start.size - 1)
    return Tuning(
        centre=np.full((prior.toll.size, 2), 0.5 * prior.log_b),
        spread=np.full((prior.toll.size, 2), max(0.6, 0.2 * abs(prior.log_b))),
        rate=rate,
        log_rate=np.zeros(rate.size),
        cumulative_rate=np.cumsum(rate),
        chance=np.ones(rate.size),
        partners=np.empty((0, 0), dtype=np.int64),
        family_chance=np.empty(0),
        screen=math.inf,
        cluster_strength=cluster_strength,
    )


def fit_scale_proposal(plan: Plan, draws: Draws) -> Plan:
    """Match the proposal for the log scales to those of the included terms."""
    data, centre, spread = plan.data, plan.tuning.centre.copy(), plan.tuning.spread.copy()
    # One entry stands for all the columns of a component.
    leads = np.diff(2 * data.term + data.component, prepend=-1) != 0
    slots = np.where(leads, 2 * plan.prior.kind[data.term] + data.component, -1)[draws.columns]
    for slot in range(centre.size):
        values = draws.log_scales[slots == slot]
        if values.size >= 20:
            centre.flat[slot], spread.flat[slot] = values.mean(), max(0.4, 0.6 * values.std())
    return plan._replace(tuning=plan.tuning._replace(centre=centre, spread=spread))


def _with_screen(plan: Plan) -> Plan:
    """Let single-site sweeps skip unlikely entries, at the price of their probabilities."""
    # sigma is at most about 1, and at such a sigma this is near the horseshoe's odds at z = 0.
    screen = math.log(max(1.0, plan.prior.log_b)) - plan.prior.log_b
    return plan._replace(move="single_site", tuning=plan.tuning._replace(screen=screen))


def with_first_move(plan: Plan) -> Plan:
    """Return the plan with which burn-in begins. A small table needs no second kernel compiled."""
    if plan.prior.kind.size == 0:
        return plan
    if plan.data.xty.size > schedule.SMALL_TABLE:
        return _with_screen(plan)
    tuning = at_rates(
        plan.tuning, 1.0 * (np.isfinite(plan.prior.log_odds) & (np.diff(plan.data.start) > 0))
    )
    return plan._replace(move="add_drop_swap", tuning=tuning)


def at_rates(tuning: Tuning, rate: np.ndarray) -> Tuning:
    """Return the tuning with these visits per sweep."""
    with np.errstate(divide="ignore"):
        return tuning._replace(rate=rate, log_rate=np.log(rate), cumulative_rate=np.cumsum(rate))


def with_rates(plan: Plan, proba: np.ndarray) -> Plan:
    """Visit terms in proportion to the doubt about them, and no free term too seldom."""
    data = plan.data
    floor = float(np.clip(schedule.FLOOR_VISITS / max(proba.size, 1), *schedule.FLOOR_RANGE))
    rate = floor + schedule.RATE_TERMS @ np.array([proba, proba * (1.0 - proba)])
    most = floor * rate.size + schedule.MOST_VISITS
    if rate.sum() > most:
        rate = np.maximum(floor, rate * most / rate.sum())
    widths = np.diff(data.start)
    rate[np.isinf(plan.prior.log_odds) | (widths == 0)] = 0.0
    tuning = at_rates(plan.tuning, rate)._replace(screen=math.inf)
    tuning = tuning._replace(chance=_chances(plan, proba))
    room = schedule.SPARE_COLUMNS + 2.0 * (proba @ widths + widths.max())
    return plan._replace(move="add_drop_swap", tuning=tuning, joint_every=0, max_columns=room)


def suits_blocks(plan: Plan, proba: np.ndarray) -> bool:
    """Tell whether the model is normal, large, and made of wide terms, as ``block_gibbs`` likes."""
    widths = np.diff(plan.data.start)
    least = max(schedule.BLOCK_COLUMNS, schedule.BLOCK_WIDTH * (proba @ (widths > 0)))
    # With more columns in than rows, a sweep's cost would grow with their cube for no gain.
    is_large = least <= proba @ widths <= plan.data.dof
    return bool(plan.metric is None and is_all_cached(plan.data) and is_large)


def with_likeness(plan: Plan, proba: np.ndarray, is_settled: np.ndarray) -> Plan:
    """Add the moves among terms that are alike: ``substitution``, and ``block_gibbs`` if it suits.

    ``is_settled`` masks the terms that are no temporary candidates.
    """
    tuning = plan.tuning._replace(partners=np.empty((0, 0), dtype=np.int64))
    plan = plan._replace(tuning=tuning, block_share=0.0, trades=find_copies(plan, proba))
    if plan.move != "add_drop_swap" or not suits_blocks(plan, proba):
        return plan
    partners, family_chance = find_partners(plan, proba, is_settled), _family_chances(plan, proba)
    plan = plan._replace(tuning=tuning._replace(partners=partners, family_chance=family_chance))
    n_included = float(proba @ np.diff(plan.data.start))
    swaps = schedule.SWAP_TIME / swap_sweep_cost(plan, n_included)
    blocks = (1.0 - schedule.SWAP_TIME) / block_sweep_cost(plan, n_included)
    return plan._replace(block_share=blocks / (blocks + swaps))


def _thinning(n_included: float) -> float:
    """Return the factor by which a very large model visits its sure terms less often."""
    ratio = schedule.MANY_COLUMNS / max(n_included, schedule.MANY_COLUMNS)
    return max(ratio**2, schedule.LEAST_THINNING)


def _family_chances(plan: Plan, proba: np.ndarray) -> np.ndarray:
    """Return ``Tuning.family_chance``, for the free main terms that can have several children."""
    prior = plan.prior
    is_main = prior.kind == MAIN
    has_pairs = prior.n_pairable.any(axis=1) | (np.diff(prior.partner_start) > 0)
    is_family = (free_mains(prior) & has_pairs & (np.diff(plan.data.start) > 0))[is_main]
    doubt = (proba * (1.0 - proba))[is_main] * is_family
    sure, doubtful = schedule.FAMILY_VISITS
    sure *= _thinning(proba @ np.diff(plan.data.start))
    chance = sure / max(is_family.sum(), 1) + doubt * min(8.0, doubtful / max(doubt.sum(), 1e-9))
    return np.minimum(chance, 1.0) * is_family


def _chances(plan: Plan, proba: np.ndarray) -> np.ndarray:
    """Return ``Tuning.chance``. Every sweep visits a term, unless it is dear and improbable."""
    widths, levels = np.diff(plan.data.start), plan.data.levels
    n_included = proba @ widths
    floor = schedule.IDLE_COLUMNS * n_included / max(widths.sum() - n_included, 1.0)
    chance = np.minimum(2.0 * proba + max(floor, schedule.FLOOR_RANGE[0]), 1.0)
    chance = np.maximum(_thinning(n_included) * chance, 4.0 * proba * (1.0 - proba))
    if levels is not None:
        affordable = schedule.CHEAP_LEVELS / level_costs(plan, n_included)
        own = 2.0 * proba[levels.terms] ** 2 + affordable
        chance[levels.terms] = np.clip(own, schedule.LEAST_LEVEL_RATE, 1.0)
    return chance


def for_evaluation(plan: Plan, proba: np.ndarray) -> Plan:
    """Return the plan for a sweep that finds the probability of every term."""
    tuning = at_rates(plan.tuning, np.maximum(proba, 1e-6))
    return plan._replace(move="add_drop_swap", tuning=tuning, max_columns=math.inf)


def _leading_columns(data: Data, priority: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many columns, of the terms with the highest positive priority."""
    order = np.argsort(-priority, kind="stable")
    chosen = np.zeros(priority.size, dtype=bool)
    chosen[order[np.cumsum(np.diff(data.start)[order]) <= most]] = True
    return columns_of(data, chosen & (priority > 0.0))


def with_cache_of_busy_columns(plan: Plan) -> Plan:
    """Cache the Gram matrix of the most visited columns, unless all are cached already."""
    data, rate = plan.data, plan.tuning.rate
    if is_all_cached(data) or plan.metric is not None:
        return plan
    size = min(schedule.MAX_CACHED, data.xty.size // 10)
    busy = _leading_columns(data, np.where(rate == 0.0, np.inf, rate), size)
    return plan._replace(data=with_cached_gram(data, busy))


def with_cache_of_lasting_columns(plan: Plan, proba: np.ndarray) -> Plan:
    """Cache the products of all columns with those that stay in, which every visit needs."""
    data = plan.data
    if is_all_cached(data) or plan.metric is not None:
        return plan
    most = min(MAX_CROSS_ENTRIES // data.xty.size, data.y.size)
    if (data.cross_index[_leading_columns(data, proba - 0.5, most)] >= 0).all():
        return plan
    return plan._replace(data=with_cross_gram(data, _leading_columns(data, proba - 0.3, most)))


def with_joint_draws(plan: Plan, move: str, n_included: float) -> Plan:
    """Use a move that keeps a residual, and spend up to about half the time on joint draws."""
    tuning = plan.tuning._replace(screen=math.inf)
    plan = plan._replace(move=move, tuning=tuning, joint_every=0, block_share=0.0)
    ratio = joint_cost(plan.data, n_included) / sweep_cost(plan, n_included)
    return plan._replace(joint_every=int(np.clip(ratio, 4, 200)))


def is_crowded(plan: Plan, proba: np.ndarray) -> bool:
    """Tell whether so many columns are in that single-site sweeps serve better."""
    if plan.prior.learns_share and suits_blocks(plan, proba):
        return False
    n_included = float(proba @ np.diff(plan.data.start))
    swaps = sweep_cost(with_rates(plan, proba), n_included)
    is_affordable = plan.prior.learns_share and swaps <= schedule.DEAR_SWAPS
    is_clear = proba @ (1.0 - proba) <= schedule.LITTLE_DOUBT
    if is_clear and (n_included <= schedule.FEW_COLUMNS or is_affordable):
        return False
    # Children pin their parents, which single-site sweeps then seldom replace.
    worth = 6.0 if plan.prior.has_children else 2.0
    return swaps > worth * sweep_cost(with_joint_draws(plan, "single_site", n_included), n_included)
