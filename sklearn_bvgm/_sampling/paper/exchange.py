"""The terms of a state's log prior that depend on b, for a swap of states between two values of b.

States hold the slab's scales, not tau, so a swap changes neither likelihood. Only the prior of the
included terms' scales and the damping of the graph enter its ratio. Their normalisers cancel.
"""

from ..core.jit import kernel
from ..core.slabs import log_scale_density
from ..core.structures import Data, Prior, State


@kernel
def log_prior_of_scales(data: Data, prior: Prior, state: State) -> float:
    """Return the log density of the included terms' log scales."""
    total = 0.0
    for term in range(state.included.size):
        if state.included[term]:
            for c in range(data.n_components[term]):
                total += log_scale_density(prior, state, term, state.log_scale[term, c])
    return total


def log_prior_of_graph(prior: Prior, state: State) -> float:
    """Return the exponent of the Ising prior."""
    # Each edge between terms is in two fields, and each edge to a fixed neighbour in one.
    spins = 2.0 * state.included - 1.0
    return 0.25 * prior.damping * float(spins @ (state.field + prior.outside))
