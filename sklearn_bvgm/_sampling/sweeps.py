"""A block of sweeps of any sampler: the one place where Python calls the moves."""

import math
from typing import Any, NamedTuple

import numpy as np

from .core.columns import columns_of, is_all_cached
from .core.factor import Factor, make_factor
from .core.predictor import make_predictor
from .core.residual import make_residual
from .core.structures import (
    APPROXIMATE,
    END_STEP,
    END_SWEEP,
    EVALUATE,
    GIBBS,
    MAIN,
    METROPOLIS,
    MODE,
    ONE_AT_A_TIME,
    RANDOM_SCAN,
    STEP,
    SURROGATE,
    SWEEP,
    ChainArrays,
    Data,
    Metric,
    Model,
    Prior,
    Record,
    State,
    Trace,
    Tuning,
    read_only,
)
from .core.variates import make_stream
from .moves.add_drop_swap import add_drop_swap_sweeps
from .moves.all_coefs import draw_jointly
from .moves.block_gibbs import block_gibbs_sweeps, make_tree
from .moves.newton import newton_sweeps
from .moves.normal_levels import with_level_work
from .moves.single_site import single_site_sweeps
from .moves.substitution import substitute
from .paper.cluster import cluster_sweeps, make_cluster
from .paper.flips import paper_sweeps
from .states import copy_state, recount

MODE_OF_MOVE = {
    "add_drop_swap": RANDOM_SCAN,
    "single_site": ONE_AT_A_TIME,
    "gibbs": GIBBS,
    "metropolis": METROPOLIS,
    "cluster": METROPOLIS,
}
_TRADES_TRIED, _DEAR_TRADES = 4, 1000  # With room for more columns than that, only one is tried.
_NO_FACTOR, _NO_RESIDUAL = make_factor(0, 0), np.empty(0)


class Plan(NamedTuple):
    """The posterior, and how to move through it."""

    data: Data
    prior: Prior
    tuning: Tuning
    move: str  # a key of MODE_OF_MOVE
    joint_every: int = 0  # sweeps between joint draws of all coefficients; 0 for none
    max_columns: float = math.inf  # the most that add-drop-swap is given room for
    metric: Metric | None = None  # Given one, the first two moves take their Newton form.
    working: Any = None  # the ``WorkingModel`` that the metric was made from
    block_share: float = 0.0  # of the add-drop-swap sweeps that ``block_gibbs`` replaces
    trades: Any = None  # a list of the ``images`` for ``substitution``
    is_read_only: bool = False

    @property
    def model(self) -> Model:
        """What the kernels take. Under normal noise they read no codes, and compile none."""
        data = self.data._replace(coded=None) if self.metric is None else self.data
        return Model(data, self.prior, self.tuning, self.metric)


class Block(NamedTuple):
    """The record of some sweeps, with the stored draws cut to size."""

    record: Record
    overflowed: bool  # The model outgrew ``max_columns``, and single-site sweeps took over.


def read_only_plan(plan: Plan) -> Plan:
    """Return the plan with all its arrays read-only, to be used here and not changed further."""
    return plan if plan.is_read_only else read_only(plan)._replace(is_read_only=True)


def fallback(plan: Plan) -> Plan:
    """Return the plan for a model that has outgrown add-drop-swap, whose cost is cubic."""
    return without_surrogate(plan)._replace(move="single_site", joint_every=16, block_share=0.0)


def has_surrogate(plan: Plan) -> bool:
    """Tell whether the Newton steps follow a frozen normal likelihood."""
    return plan.metric is not None and plan.metric.use == SURROGATE


def without_surrogate(plan: Plan) -> Plan:
    """Return the plan in which each Newton step reads the rows."""
    if plan.metric is None or plan.metric.use != SURROGATE:
        return plan
    return plan._replace(metric=plan.metric._replace(use=APPROXIMATE))


def run_sweeps(
    plan: Plan,
    state: State,
    rng: np.random.Generator,
    stored: np.ndarray,
    *,
    evaluate: range = range(0),
) -> Block:
    """Run one sweep for each entry of the mask ``stored``, which says whose draw to store.

    Given some terms to ``evaluate``, the add-drop-swap move only finds their probabilities. A
    caller with many short blocks saves time by passing a ``read_only_plan``.
    """
    plan = read_only_plan(plan)
    plan = plan._replace(data=_in_cheaper_form(plan, state))
    if evaluate or plan.move != "add_drop_swap":
        plan = without_surrogate(plan)
    record = open_record(state, stored, with_clusters=plan.move == "cluster")
    chain = make_chain_arrays(plan, state, record, make_stream(rng))
    if evaluate:
        chain.cursor[[MODE, STEP, END_STEP]] = EVALUATE, evaluate.start, evaluate.stop

    if plan.block_share and not evaluate:
        overflowed = not _run_with_blocks(plan, chain, rng)
    else:
        overflowed = plan.move == "add_drop_swap" and not _run_with_factor(plan, chain)
    if overflowed:
        plan, chain = fallback(plan), with_level_work(plan.data, chain)
        chain.cursor[[MODE, STEP]] = ONE_AT_A_TIME, 0
    if plan.move != "add_drop_swap":
        if plan.metric is None:
            _run_with_residual(plan, chain, rng)
        else:
            _run_with_factor(plan, chain)
    if not evaluate:
        count_time_in(plan, record)
    return Block(close_record(record), overflowed)


def open_record(state: State, stored: np.ndarray, with_clusters: bool = False) -> Record:
    """Return room for one sweep for each entry of the mask ``stored``."""
    n_terms, n_coefs, n_stored = state.included.size, state.coef.size, int(stored.sum())
    traced = (getattr(state, name) for name in Trace._fields)
    return Record(
        trace=Trace(*(np.empty((stored.size, values.size)) for values in traced)),
        proba_sum=np.zeros(n_terms),
        visits=np.zeros(n_terms),
        time_in=np.zeros(n_terms),
        coef_sum=np.zeros(n_coefs),
        slot=np.where(stored, np.cumsum(stored) - 1, -1),
        ends=np.zeros(n_stored + 1, dtype=np.int64),
        columns=np.empty(n_stored * n_coefs, dtype=np.int32),
        coefs=np.empty(n_stored * n_coefs),
        log_scales=np.empty(n_stored * n_coefs, dtype=np.float32),
        clusters=np.zeros((n_stored, n_terms if with_clusters else 0), dtype=np.int8),
    )


def count_time_in(plan: Plan, record: Record) -> None:
    """Estimate by their time in the terms whose probability the moves do not find at each visit."""
    counted = (plan.prior.kind != MAIN) | has_surrogate(plan)
    counted |= (np.diff(plan.data.start) == 0) & (plan.metric is not None)
    record.proba_sum[counted] = record.time_in[counted]
    record.visits[counted] = record.slot.size


def close_record(record: Record) -> Record:
    """Cut the stored draws to size."""
    used = record.ends[-1]
    return record._replace(
        columns=record.columns[:used].copy(),
        coefs=record.coefs[:used].copy(),
        log_scales=record.log_scales[:used].copy(),
    )


def make_chain_arrays(plan: Plan, state: State, record: Record, stream: np.ndarray) -> ChainArrays:
    """Return what the kernels need to fill the record, but for a factor or a residual."""
    widths = np.diff(plan.data.start)
    if plan.prior.has_children:  # A child may move with its parents.
        widths = widths + np.append(widths, 0)[plan.prior.parents].sum(axis=1)
    # A Newton step handles the leaver and the newcomer at once.
    width = int(widths.max(initial=1)) * (1 if plan.metric is None else 2)
    cursor = np.zeros(6, dtype=np.int64)
    cursor[END_SWEEP], cursor[MODE] = record.slot.size, MODE_OF_MOVE[plan.move]
    chain = ChainArrays(
        state=state,
        record=record,
        stream=stream,
        cursor=cursor,
        tally=np.zeros((3, state.share.size)),
        scratch=np.zeros((width + 3, width)),
        factor=_NO_FACTOR,
        residual=_NO_RESIDUAL,
        xty=plan.data.xty,
        block_gram=plan.data.block_gram,
        levels=None,
        predictor=None,
        origin=None if plan.metric is None else copy_state(state),
    )
    return with_level_work(plan.data, chain)


def roomy_factor(n_included: int, width: int, n_columns: int) -> Factor:
    """Return an empty factor with room for the model to grow, by terms of up to ``width``."""
    return make_factor(n_included + n_included // 2 + 2 * width + 8, n_columns)


def with_factor(plan: Plan, chain: ChainArrays) -> ChainArrays:
    """Give a chain an empty factor, and any work space of the Newton moves."""
    data, size = plan.data, 0
    if plan.move == "add_drop_swap":
        size = columns_of(data, chain.state.included).size
    factor = roomy_factor(size, chain.scratch.shape[1], data.xty.size)
    if plan.metric is None:
        return chain._replace(factor=factor)
    predictor = make_predictor(data, plan.metric, chain.state, factor)
    return chain._replace(factor=factor, predictor=predictor)


def has_outgrown(plan: Plan, state: State) -> bool:
    """Tell whether a state has more columns in than add-drop-swap is given room for."""
    if plan.move != "add_drop_swap":
        return False
    return columns_of(plan.data, state.included).size > plan.max_columns


def _in_cheaper_form(plan: Plan, state: State) -> Data:
    """Keep the residual as products with the columns while few of them change it."""
    data = plan.data
    if plan.metric is not None or not is_all_cached(data) or data.by_gram:
        return data
    return data._replace(by_gram=3 * int(state.included.sum()) < data.y.size)


def _run_with_factor(plan: Plan, chain: ChainArrays) -> bool:
    """Run on with ever larger factors. Returns False if the model grows too large."""
    sweeps = add_drop_swap_sweeps if plan.metric is None else newton_sweeps
    while not has_outgrown(plan, chain.state):
        if sweeps(plan.model, with_factor(plan, chain)):
            return True
    return False


def _run_with_blocks(plan: Plan, chain: ChainArrays, rng: np.random.Generator) -> bool:
    """Choose each sweep's move at random. Returns False if the model grows too large."""
    cursor, n_sweeps, tree = chain.cursor, chain.record.slot.size, make_tree(plan.data)
    listing = _NO_FACTOR._replace(
        counts=np.zeros(2, dtype=np.int64), columns=np.zeros(plan.data.xty.size, dtype=np.uint32)
    )
    while cursor[SWEEP] < n_sweeps:
        cursor[END_SWEEP] = min(cursor[SWEEP] + rng.geometric(1.0 - plan.block_share) - 1, n_sweeps)
        block_gibbs_sweeps(plan.model, chain._replace(factor=listing), tree)
        # The factor's square root bears more rounding, so it also ends a sweep that was given up.
        cursor[END_SWEEP] = min(cursor[SWEEP] + 1, n_sweeps)
        if cursor[SWEEP] < n_sweeps and not _run_with_factor(plan, chain):
            cursor[END_SWEEP] = n_sweeps
            return False
    return True


def trade_copies(plan: Plan, state: State, rng: np.random.Generator) -> None:
    """Try the trades between near copies, or a few of them, in a random order."""
    model = plan.model._replace(data=plan.data)
    is_dear = plan.metric is None and _DEAR_TRADES < plan.max_columns < math.inf
    n_tried = 1 if is_dear else _TRADES_TRIED
    for k in rng.permutation(len(plan.trades))[:n_tried]:
        if substitute(model, state, plan.trades[k], rng):
            recount(plan.prior, state)


def _run_with_residual(plan: Plan, chain: ChainArrays, rng: np.random.Generator) -> None:
    """Run the remaining sweeps in stretches, each after a joint draw of the coefficients."""
    data, state, n_sweeps = plan.data, chain.state, chain.record.slot.size
    while chain.cursor[SWEEP] < n_sweeps:
        columns = columns_of(data, state.included)
        if plan.joint_every:
            scales = np.exp(state.log_scale[data.term[columns], data.component[columns]])
            draw_jointly(data._replace(xty=chain.xty), state, columns, scales, rng)
            chain.cursor[END_SWEEP] = min(chain.cursor[SWEEP] + plan.joint_every, n_sweeps)
        chain = chain._replace(residual=make_residual(data, state, columns))
        if plan.move == "cluster":
            cluster_sweeps(plan.model, chain, make_cluster(data))
        elif plan.move == "single_site":
            single_site_sweeps(plan.model, chain)
        else:
            paper_sweeps(plan.model, chain)
