"""What Python does to a chain's ``State`` between blocks of sweeps."""

import numpy as np
from scipy import sparse

from .core.structures import MAIN, N_VALUES, Prior, State


def empty_state(prior: Prior, n_coefs: int, parameters: np.ndarray) -> State:
    """Return a state with no term in. Once it has been filled in, call ``recount``."""
    n_terms, n_kinds = prior.kind.size, prior.toll.size
    return State(
        included=np.zeros(n_terms, dtype=bool),
        coef=np.zeros(n_coefs),
        log_scale=np.full((n_terms, 2), prior.log_b),
        values=np.zeros(N_VALUES),
        share=np.zeros(n_kinds),
        slab=np.zeros(n_kinds),
        parameters=np.array(parameters, dtype=np.float64),
        candidate_odds=np.zeros(n_terms),
        field=np.zeros(n_terms),
        n_children=np.zeros(n_terms, dtype=np.int64),
        n_pairable=np.zeros(n_kinds, dtype=np.int64),
    )


def copy_state(state: State) -> State:
    """Return a state with arrays of its own."""
    return State(*(np.array(values) for values in state))


def recount(prior: Prior, state: State) -> None:
    """Bring in the parents of the included terms, and compute what ``flip`` keeps current."""
    parents = prior.parents[state.included].ravel()
    state.n_children[:] = np.bincount(parents[parents >= 0], minlength=state.included.size)
    state.included[state.n_children > 0] = True
    state.n_pairable[:] = prior.n_pairable[state.included].sum(axis=0)
    state.field[:] = prior.outside
    if prior.weights.size:
        state.field[:] += graph_of(prior) @ (2.0 * state.included - 1.0)


def free_mains(prior: Prior) -> np.ndarray:
    """Return a mask of the main terms that are not forced in."""
    return np.isfinite(prior.log_odds) & (prior.kind == MAIN)


def graph_of(prior: Prior) -> sparse.csr_array:
    """Return the undamped weights between the terms."""
    shape = (prior.log_odds.size,) * 2
    return sparse.csr_array((prior.weights, prior.neighbours, prior.edge_start), shape=shape)
