"""Updates of what the prior learns: each kind's share and slab, and the coupling of the graph.

Target. The share of a kind is a logistic variable delta, cut off at ``Prior.highest_share``, which
is added to the log odds of the kind's free terms. With k of them in,

    p(delta | indicators) is proportional to logistic(delta) exp(k delta) / Z(delta).

For children, ``Z = (1 + exp(delta))^m``, where m is the number that the main terms allow. For main
terms Z is the like product over their own log odds, times what the graph adds.

A learned coupling w takes the values in ``COUPLINGS``, and rewards each two included neighbours.
``Prior.graph_table`` holds the log of what that adds to log Z, by w and by delta, which falls from
its upper limit in steps of ``TABLE_STEP``. The chain is exact for any table: an error in it only
changes the prior of delta and w.

Proposals and acceptance. All proposals are symmetric, so each is accepted with the ratio of the
target's densities (Metropolis).
"""

import math

from .indicators import softplus
from .jit import helper
from .slabs import FLAT, log_scale_density
from .structures import COUPLING, MAIN, N_ALLOWED, N_FORCED, N_IN, ChainArrays, Model, Prior
from .variates import accepts, normal, uniform

COUPLING_STEP, N_COUPLINGS = 0.5, 7  # Half of the prior is at 0.
COUPLINGS = tuple(COUPLING_STEP * k for k in range(N_COUPLINGS))
TABLE_STEP = 0.5
_COUPLING_TRIES = 8


@helper
def _log_graph_normaliser(prior: Prior, share: float, coupling: float) -> float:
    """Return what a coupling above 0 adds to log Z, by interpolation in the table."""
    row, last = int(coupling / COUPLING_STEP + 0.5), prior.graph_table.shape[1] - 1
    place = min((prior.highest_share[MAIN] - share) / TABLE_STEP, 1.0 * last)
    at = min(int(place), last - 1)
    near, far = prior.graph_table[row, at], prior.graph_table[row, at + 1]
    return math.exp(near + (place - at) * (far - near))


@helper
def _log_density(
    prior: Prior, chain: ChainArrays, kind: int, share: float, coupling: float
) -> float:
    """Return the log conditional density of a kind's share and of the coupling."""
    if share > prior.highest_share[kind]:
        return -math.inf
    n_in = chain.tally[N_IN, kind] - chain.tally[N_FORCED, kind]
    total = (n_in + 1.0) * share - 2.0 * softplus(share)
    if kind != MAIN:
        return total - chain.tally[N_ALLOWED, kind] * softplus(share)
    for k in range(prior.distinct_odds.size):
        total -= prior.odds_counts[k] * softplus(prior.distinct_odds[k] + share)
    if prior.learns_coupling and coupling > 0.0:
        reward = coupling * chain.tally[N_ALLOWED, MAIN]
        total += (
            reward - _log_graph_normaliser(prior, share, coupling) - math.log(N_COUPLINGS - 1.0)
        )
    return total


@helper
def update_share(prior: Prior, chain: ChainArrays, kind: int) -> None:
    """Update a kind's share, and with that of the main terms any learned coupling.

    The share and the model's size follow each other, so a fresh draw would leave both creeping. So
    the first proposal is a reflection about the conditional mode, which carries on in the direction
    that the size has taken (over-relaxation). The second is a heavy-tailed random walk. The others
    try a new coupling, with a share that makes up for part of its change.
    """
    state, stream = chain.state, chain.stream
    n_in = chain.tally[N_IN, kind] - chain.tally[N_FORCED, kind]
    n_out = (prior.n_free if kind == MAIN else chain.tally[N_ALLOWED, kind]) - n_in
    mode = math.log((n_in + 1.0) / (n_out + 1.0))
    n_attempts = 2
    if kind == MAIN:
        mode -= prior.mean_log_odds
        n_attempts += _COUPLING_TRIES if prior.learns_coupling else 0
    spread = math.sqrt(1.0 / (n_in + 1.0) + 1.0 / (n_out + 1.0))

    share, coupling = state.share[kind], state.values[COUPLING]
    current = _log_density(prior, chain, kind, share, coupling)
    for attempt in range(n_attempts):
        step = 0.3 * spread * normal(stream) / uniform(stream)
        new_share = 2.0 * mode - share if attempt == 0 else share + step
        new_coupling = coupling
        if attempt >= 2:
            new_coupling = COUPLING_STEP * int(N_COUPLINGS * uniform(stream))
            edges = chain.tally[N_ALLOWED, MAIN]
            new_share -= (new_coupling - coupling) * uniform(stream) * edges / (n_in + 1.0)
        proposed = _log_density(prior, chain, kind, new_share, new_coupling)
        if accepts(proposed - current, stream):
            share, coupling, current = new_share, new_coupling, proposed
    state.share[kind], state.values[COUPLING] = share, coupling


@helper
def update_slab(model: Model, chain: ChainArrays, kind: int) -> None:
    """Update the log factor on a kind's slab by a random walk, given the included terms' scales."""
    prior, state = model.prior, chain.state
    old, variance = state.slab[kind], prior.slab_sd[kind] * prior.slab_sd[kind]
    step = 2.0 * normal(chain.stream) / math.sqrt(1.0 / variance + 2.0 * chain.tally[N_IN, kind])
    log_ratio = -step * (old + 0.5 * step) / variance
    for term in range(state.included.size):
        if state.included[term] and prior.kind[term] == kind and prior.families[term] != FLAT:
            for c in range(model.data.n_components[term]):
                log_scale = state.log_scale[term, c]
                log_ratio += log_scale_density(prior, state, term, log_scale - step)
                log_ratio -= log_scale_density(prior, state, term, log_scale)
    if accepts(log_ratio, chain.stream):
        state.slab[kind] += step
