"""The ratio for a swap of states between chains at two values of b.

States hold the slab's scales, not tau, so a swap changes neither likelihood. Only the prior of
the included terms' scales and the damping of the graph enter its ratio.
"""

from ..core.jit import kernel
from ..core.slabs import log_scale_density
from ..core.structures import Data, Prior, State


@kernel
def log_prior_in_b(data: Data, prior: Prior, state: State) -> float:
    """Return the terms of a state's log prior that depend on b, less their normaliser."""
    total = 0.0
    for term in range(state.included.size):
        if state.included[term]:
            for c in range(data.n_components[term]):
                total += log_scale_density(prior, state, term, state.log_scale[term, c])
        # Each edge between terms is in two pulls, and each edge to a fixed neighbour in one.
        spin = 1.0 if state.included[term] else -1.0
        total += 0.25 * prior.damping * spin * (state.pull[term] + prior.outside[term])
    return total
