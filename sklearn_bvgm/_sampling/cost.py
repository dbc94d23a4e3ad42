"""Rough costs of the moves, in nanoseconds of a present-day core.

They size the blocks of sweeps and the budgets of a run. They are computed from shapes alone, so
the same seed gives the same run however busy the machine is.
"""

import numpy as np

from .core.columns import is_all_cached, is_coded
from .core.structures import Data
from .sweeps import Plan, has_surrogate

BLOCK_COST = 1e8  # about 0.1 s, after which Python gets to look for Ctrl-C
CALL_COST = 3e5  # of preparing a block of sweeps in Python


def column_cost(data: Data) -> float:
    """Return the cost of one product of a column with a residual."""
    if data.is_sparse:
        return 20.0 + 1.5 * data.values.size / data.means.size
    return 20.0 if data.by_gram else 20.0 + 0.2 * data.y.size


def joint_cost(data: Data, n_included: float) -> float:
    """Return the cost of one joint draw of ``n_included`` columns."""
    n_rows = n_included if data.by_gram else data.y.size
    order = min(n_included, n_rows)
    factoring = order**3 * (0.4 if n_included > n_rows else 0.02)
    return 1.5e5 + n_included * n_rows * (2.0 + 0.03 * order) + factoring


def step_cost(plan: Plan, n_included: float) -> float:
    """Return the cost of one add-drop-swap step while ``n_included`` columns are in."""
    data, n_terms = plan.data, max(plan.prior.log_odds.size, 1)
    width = data.xty.size / n_terms
    k = n_included + width
    gram = 2.0 if is_all_cached(data) else 0.5 * column_cost(data)
    cost = 200.0 + 2.0 * plan.prior.weights.size / n_terms
    if has_surrogate(plan):
        gram = 4.0
    elif plan.metric is not None:  # About one step in four tries a change.
        gram = 2.0 if plan.metric.gram.size else column_cost(data)
        cost += width * column_cost(data) + 0.25 * trial_cost(data, k)
    return cost + width * k * (12.0 + 0.25 * k + gram)


def trial_cost(data: Data, n_columns: float) -> float:
    """Return the cost of the likelihood and its gradient after so many coefficients moved."""
    n_passes = 6.0 + (0 if data.levels is None else 2.0 * data.levels.terms.size)
    n_read = n_columns
    if is_coded(data):  # A block costs about as much as three dense columns.
        n_read *= (len(data.dense) + 3.0 * data.coded.width.size) / data.xty.size
    return 300.0 + n_passes * data.y.size + 2.0 * n_read * column_cost(data) + n_columns**2


def level_costs(plan: Plan, n_included: float) -> np.ndarray:
    """Return the cost of a visit to each term of many levels."""
    data, n_levels = plan.data, np.diff(plan.data.levels.start)
    if plan.metric is None:
        return n_levels * (50.0 + 0.25 * (n_included + data.xty.size))
    return 50.0 * n_levels + 4.0 * trial_cost(data, 0.0)


def sweep_cost(plan: Plan, n_included: float) -> float:
    """Return the cost of one sweep while ``n_included`` columns are in."""
    cost, levels = _cost_of_columns(plan, n_included), plan.data.levels
    if levels is None:
        return cost
    return cost + level_costs(plan, n_included) @ plan.tuning.chance[levels.terms]


def swap_sweep_cost(plan: Plan, n_included: float) -> float:
    """Return the cost of a sweep of add-drop-swap steps, apart from any terms of many levels."""
    data, n_terms = plan.data, max(plan.data.start.size - 1, 1)
    steps = plan.tuning.cumulative_rate[-1] * step_cost(plan, n_included)
    k = n_included + max(data.xty.size, 1) / n_terms
    steps += 0.0 if plan.metric is None else 6.0 * trial_cost(data, k)
    return 1e3 + n_terms + steps + k * (300.0 + k * (5.0 + 0.05 * k))


def block_sweep_cost(plan: Plan, n_included: float) -> float:
    """Return the cost of a sweep of ``block_gibbs``, apart from any terms of many levels."""
    widths, chance = np.diff(plan.data.start), plan.tuning.chance
    n_listed = 1.3 * (chance @ widths)
    leaves = chance @ (5e3 + widths**2 * (30.0 + 0.7 * widths))
    n_factored = 1.0 + 3.0 * plan.tuning.family_chance.sum()
    factoring = n_factored * n_included**2 * (1.0 + 0.01 * n_included)
    return leaves + n_listed**2 * (3.0 + 0.025 * n_included) + factoring


def _cost_of_columns(plan: Plan, n_included: float) -> float:
    data = plan.data
    n_terms, n_columns = max(data.start.size - 1, 1), max(data.xty.size, 1)
    width = n_columns / n_terms
    edges = plan.prior.weights.size / n_terms
    if plan.move == "add_drop_swap":
        blocks = plan.block_share and plan.block_share * block_sweep_cost(plan, n_included)
        return blocks + (1.0 - plan.block_share) * swap_sweep_cost(plan, n_included)
    if plan.metric is not None:
        visit = 300.0 + width * (2.0 + width / 2) * column_cost(data)
        return n_terms * visit + 4.0 * (1.0 + n_included / width) * trial_cost(data, width)
    n_evaluated = n_included if plan.tuning.screen < 0.0 and width == 1 else n_columns
    cost = n_columns * column_cost(data) + (n_evaluated + n_included) * (100.0 + 10.0 * width)
    # With no rows, a change of a coefficient reaches the products with all columns.
    update = 0.4 * n_columns if data.by_gram else column_cost(data)
    cost += n_included * (update + edges / width)
    if plan.move == "cluster":
        cost = 4.0 * cost + 2.0 * plan.prior.weights.size * width**2
    if plan.joint_every:
        cost += joint_cost(data, n_included) / plan.joint_every
    return 1e3 + cost
