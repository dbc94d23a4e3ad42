"""What the prior learns: each kind's share, the slab's scale, and the coupling of the graph.

A learned coupling w takes the values in ``COUPLINGS``, and rewards each two included neighbours.
``Prior.graph_table`` holds the log of what that adds to log Z, by w and by delta, which falls from
``Prior.most_shift`` in steps of ``TABLE_STEP``. The chain is exact for any table: an error in it
only changes the prior of delta and w.
"""

import math

import numpy as np

from .indicators import softplus
from .jit import helper
from .slabs import FLAT, log_scale_density
from .structures import COUPLING, MAIN, SHIFT, SLAB, Data, Prior, State
from .variates import accepts, normal, uniform

COUPLING_STEP, N_COUPLINGS = 0.5, 7  # Half of the prior is at 0.
COUPLINGS = COUPLING_STEP * np.arange(N_COUPLINGS)
TABLE_STEP = 0.5
_COUPLING_TRIES = 8


@helper
def _log_density(
    prior: Prior, kind: int, shift: float, coupling: float, n_in: float, rest: float
) -> float:
    """Return that of delta and w.

    ``rest`` is the weight of the included edges or, for children, the number that may be in.
    """
    total = (n_in + 1.0) * shift - 2.0 * softplus(shift)
    if shift > prior.most_shift[kind]:
        return -math.inf
    if kind != MAIN:
        return total - rest * softplus(shift)
    for k in range(prior.distinct_odds.size):
        total -= prior.odds_counts[k] * softplus(prior.distinct_odds[k] + shift)
    if prior.graph_table.size and coupling > 0.0:
        row, last = int(coupling / COUPLING_STEP + 0.5), prior.graph_table.shape[1] - 1
        place = min((prior.most_shift[MAIN] - shift) / TABLE_STEP, 1.0 * last)
        at = min(int(place), last - 1)
        near, far = prior.graph_table[row, at], prior.graph_table[row, at + 1]
        excess = math.exp(near + (place - at) * (far - near))
        total += coupling * rest - excess - math.log(N_COUPLINGS - 1.0)
    return total


@helper
def update_share(
    prior: Prior, state: State, kind: int, n_in: float, rest: float, stream: np.ndarray
) -> None:
    """Update delta, the logistic variable that is added to the log odds of a kind's free terms.

    Delta and the model's size follow each other, so a fresh draw would leave both creeping. A
    reflection about the conditional mode carries on in the direction that the size has taken.
    A learned coupling is tried too, with a delta that makes up for part of its change.
    """
    n_out = (prior.n_free if kind == MAIN else rest) - n_in
    centre = math.log((n_in + 1.0) / (n_out + 1.0)) - prior.mean_log_odds * (kind == MAIN)
    spread = math.sqrt(1.0 / (n_in + 1.0) + 1.0 / (n_out + 1.0))
    shift, coupling = state.values[SHIFT + kind], state.values[COUPLING]
    current = _log_density(prior, kind, shift, coupling, n_in, rest)
    for attempt in range(2 + _COUPLING_TRIES * (kind == MAIN and prior.graph_table.size > 0)):
        step = 0.3 * spread * normal(stream) / uniform(stream)
        new_shift, new_coupling = shift + step if attempt else 2.0 * centre - shift, coupling
        if attempt > 1:
            new_coupling = COUPLING_STEP * int(N_COUPLINGS * uniform(stream))
            new_shift -= (new_coupling - coupling) * uniform(stream) * rest / (n_in + 1.0)
        proposed = _log_density(prior, kind, new_shift, new_coupling, n_in, rest)
        if accepts(proposed - current, stream):
            shift, coupling, current = new_shift, new_coupling, proposed
    state.values[SHIFT + kind], state.values[COUPLING] = shift, coupling


@helper
def update_slab(data: Data, prior: Prior, state: State, n_in: float, stream: np.ndarray) -> None:
    """Update the shift of the main terms' slab by random walk, given the included ones' scales."""
    old, variance = state.values[SLAB], prior.slab_sd * prior.slab_sd
    step = 2.0 * normal(stream) / math.sqrt(1.0 / variance + 2.0 * n_in)
    gain = -step * (old + 0.5 * step) / variance
    for term in range(state.included.size):
        if state.included[term] and prior.kind[term] == MAIN and prior.families[term] != FLAT:
            for c in range(data.n_components[term]):
                gain += log_scale_density(prior, state, term, state.log_scale[term, c] - step)
                gain -= log_scale_density(prior, state, term, state.log_scale[term, c])
    if accepts(gain, stream):
        state.values[SLAB] += step
