"""One predictor's chain within a round, in which it gets one Newton sweep at a time."""

import numpy as np

from ..chain import Chain
from ..core.columns import columns_of
from ..core.jit import bound, kernel
from ..core.predictor import FITTED, INVERSE_ROOTS
from ..core.structures import END_SWEEP, INTERCEPT, STEP, SWEEP, ManyLevels, Record
from ..cost import sweep_cost
from ..moves.newton import newton_sweeps
from ..sweeps import (
    Plan,
    fallback,
    has_outgrown,
    make_chain_arrays,
    read_only_plan,
    with_factor,
    without_surrogate,
)


@kernel
def _write_predictor(
    levels: ManyLevels | None, total: float, values: np.ndarray, rows: np.ndarray, eta: np.ndarray
) -> None:
    """Write the linear predictor, given the ``rows`` of the Newton moves' work space."""
    fitted, inverse_roots = rows[FITTED], rows[INVERSE_ROOTS]
    intercept = values[INTERCEPT] - fitted[eta.size] / total
    for i in range(eta.size):
        eta[i] = intercept + fitted[i] * inverse_roots[i]
    if levels is not None:
        for term in range(levels.terms.size):
            for i in range(eta.size):
                eta[i] += levels.values[term, i] * fitted[eta.size + 1 + levels.codes[term, i]]


class PredictorChain:
    """A predictor's chain with its work space, which lasts since it is dearer than a small sweep.

    The kernels see the plan through read-only views. So whoever made its likelihood or its prior
    can rewrite their arrays in place between sweeps, to condition on the other predictors.
    """

    def __init__(self, chain: Chain, plan: Plan, stream: np.ndarray, eta: np.ndarray) -> None:
        self.chain, self.stream, self.eta = chain, stream, eta
        plan = plan if plan.move == "add_drop_swap" else without_surrogate(plan)
        self.plan = read_only_plan(plan._replace(is_read_only=False))

    def cost(self) -> float:
        """Return the cost of one sweep."""
        return sweep_cost(self.plan, columns_of(self.plan.data, self.chain.state.included).size)

    def open(self, record: Record) -> None:
        """Make the work space for a block of sweeps, or anew for a model that has outgrown it."""
        state, history = self.chain.state, self.chain.history
        history.overflowed |= has_outgrown(self.plan, state)
        if history.overflowed:
            self.plan = fallback(self.plan)
        self.record, self._model, data = record, self.plan.model, self.plan.data
        self.arrays = with_factor(
            self.plan, make_chain_arrays(self.plan, state, record, self.stream)
        )
        self._sweep = bound(newton_sweeps, self._model, self.arrays)
        self._fit = (data.levels, data.total, state.values, self.arrays.predictor.rows, self.eta)
        self._write = bound(_write_predictor, *self._fit)

    @property
    def fitted(self) -> np.ndarray:
        """The fit in the work space, which a move outside the kernel must keep current."""
        return self.arrays.predictor.rows[FITTED]

    def update_eta(self) -> None:
        """Bring the linear predictor ``eta`` up to date."""
        self._write(*self._fit)

    def sweep(self, sweep: int) -> None:
        """Run one sweep, and write it into the record."""
        self.arrays.cursor[END_SWEEP] = sweep + 1
        while not self._sweep(self._model, self.arrays):
            step, origin = self.arrays.cursor[STEP], self.arrays.origin
            self.open(self.record)
            for new, old in zip(self.arrays.origin, origin, strict=True):
                new[:] = old
            cursor = self.arrays.cursor
            cursor[SWEEP], cursor[END_SWEEP] = sweep, sweep + 1
            cursor[STEP] = 0 if self.chain.history.overflowed else step
