"""Two correlated terms trade their indicators, scales and coefficients.

This is the swap move of crowded models, where ``add_drop_swap`` would cost too much.
"""

import numpy as np

from ..core.columns import columns_of, gram
from ..core.indicators import flip, prior_log_odds
from ..core.jit import by_reference, helper, kernel
from ..core.residual import shift_residual, sum_of_squares
from ..core.structures import VARIANCE, Data, Prior, State, Tuning
from ..core.variates import accepts, uniform

_MIN_CORRELATION = 0.6
_PARTNERS = 4
_MAX_LEADERS = 128


def find_pairs(data: Data, importance: np.ndarray) -> np.ndarray:
    """Pair the most important terms with their closest look-alikes of the same shape.

    ``importance`` has an entry for each main term. The result has shape (n_pairs, 3).
    """
    widths = np.diff(data.start)[: importance.size]
    pairs = set()
    leaders = np.zeros(data.start.size - 1, dtype=bool)
    # The products of the leaders' columns with all columns are held at once, so bound them.
    budget = max(1, min(_MAX_LEADERS * widths.max(), 10**7 // data.xty.size))
    order = np.argsort(-importance, kind="stable")[:_MAX_LEADERS]
    leaders[order[np.cumsum(widths[order]) <= budget]] = True
    products = gram(data, columns_of(data, leaders), against_all=True)
    row = 0
    for leader in np.flatnonzero(leaders):
        alike = np.flatnonzero(widths == widths[leader])
        within = np.arange(widths[leader])
        overlap = products[row + within, data.start[alike, None] + within].sum(axis=1)
        cosine = overlap / overlap[alike == leader]  # Terms of one width have one norm.
        row += widths[leader]
        closeness = np.where(alike == leader, 0.0, np.abs(cosine))
        close = np.flatnonzero(closeness > _MIN_CORRELATION)
        for k in close[np.argsort(-closeness[close], kind="stable")[:_PARTNERS]]:
            pairs.add((*sorted((leader, alike[k])), np.sign(cosine[k])))
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 3)


@helper
def _trade(data: Data, prior: Prior, state: State, pair: np.ndarray, residual: np.ndarray) -> float:
    """Make the trade, which is its own inverse, and return the gain in log prior."""
    one, other, sign = pair[0], pair[1], pair[2]
    differ = state.included[one] != state.included[other]
    gain = 0.0
    for term in (one, other):
        if state.included[term]:
            shift_residual(data, state, term, 1.0, residual)
        if differ:
            log_odds = prior_log_odds(prior, state, term)
            gain += -log_odds if state.included[term] else log_odds
            flip(prior, state, term)
    for i in range(data.start[one + 1] - data.start[one]):
        a, b = data.start[one] + i, data.start[other] + i
        state.coef[a], state.coef[b] = sign * state.coef[b], sign * state.coef[a]
    for c in range(2):
        held = state.log_scale[one, c]
        state.log_scale[one, c] = state.log_scale[other, c]
        state.log_scale[other, c] = held
    for term in (one, other):
        if state.included[term]:
            shift_residual(data, state, term, -1.0, residual)
    return gain


@kernel
def hand_over(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    state: State,
    residual: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Offer each pair a trade half of the time: equal columns would always accept it."""
    data, prior, state = by_reference(data), by_reference(prior), by_reference(state)
    for k in range(tuning.pairs.shape[0]):
        pair = tuning.pairs[k]
        if (state.included[pair[0]] or state.included[pair[1]]) and uniform(stream) < 0.5:
            before = sum_of_squares(data, residual)
            gain = _trade(data, prior, state, pair, residual)
            gain += 0.5 * (before - sum_of_squares(data, residual)) / state.values[VARIANCE]
            if not accepts(gain, stream):
                _trade(data, prior, state, pair, residual)
