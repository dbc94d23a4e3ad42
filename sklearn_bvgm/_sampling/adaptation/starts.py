"""Where chains start: at random, or at effects that least squares shows only jointly."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..chain import Chain, History
from ..core.columns import gram, is_all_cached
from ..core.structures import COUPLING, INTERCEPT, JITTER, MAIN, VARIANCE, Data, Prior, State
from ..states import empty_state, recount
from .schedule import CLOSE_PAIR, JOINT_INFLATION, MAX_START_COLUMNS


class JointEffects(NamedTuple):
    """Columns that matter together, though each alone is almost a copy of the others."""

    columns: np.ndarray
    coefs: np.ndarray


def start_chain(data: Data, prior: Prior, rng: np.random.Generator) -> Chain:
    """Start from a random model, of random size, with a random noise level."""
    n_terms, n_columns = data.start.size - 1, data.xty.size
    share = rng.uniform(0.0, 0.5) * min(1.0, min(data.dof, 200) / max(n_columns, 1))
    # A term of many levels leaves more easily than it enters.
    included = (rng.random(n_terms) < share) | np.isinf(prior.log_odds) | (np.diff(data.start) == 0)
    start = data.likelihood.start(rng)
    state = empty_state(prior, data.term.size, np.array(start.parameters))
    state.included[:] = included & (prior.kind == MAIN)
    state.values[INTERCEPT], state.values[VARIANCE] = start.intercept, start.variance
    state.values[COUPLING] = 0.0 if prior.learns_coupling else 1.0
    state.share[MAIN + 1 :] = -1.0
    recount(prior, state)
    return Chain(state, rng, History.empty(data, 1, 1))


def admit(data: Data, prior: Prior, state: State, effects: JointEffects) -> None:
    """Put the effects into a state, with scales that leave them unshrunk."""
    terms = data.term[effects.columns]
    state.coef[np.isin(data.term, terms)] = 0.0
    state.coef[effects.columns] = effects.coefs
    state.included[terms], state.log_scale[terms] = True, prior.log_b
    np.maximum.at(state.log_scale, terms, np.log(np.abs(effects.coefs))[:, None])
    recount(prior, state)


def find_joint_effects(data: Data, prior: Prior) -> JointEffects | None:
    """Prune least squares to what is clearly significant, and keep the columns that need others.

    Where least squares on all columns does not exist, it takes pairs of near copies.
    """
    n_columns = data.start[np.count_nonzero(prior.kind == MAIN)]
    room = min(data.dof - 2, MAX_START_COLUMNS)
    columns = np.arange(n_columns) if n_columns <= room else _close_pairs(data, int(room // 4))
    columns = columns[columns < n_columns]
    needed = 4.0 * np.log(n_columns + 1.0) + 4.0  # a t^2 that no pair of noise columns reaches
    while columns.size > 1:
        products = gram(data, columns)
        products.flat[:: columns.size + 1] += 10 * JITTER * np.sqrt(columns.size)
        lower, failed = dpotrf(products, lower=True)
        if failed:
            return None
        root = dtrtri(lower, lower=True)[0]
        whitened = root @ data.xty[columns]
        coefs, variances = whitened @ root, np.einsum("ij,ij->j", root, root)
        inflated = variances * np.diag(products) > JOINT_INFLATION
        if not inflated.any():
            return None
        noise = max(data.yty - whitened @ whitened, JITTER * data.yty) / (data.dof - columns.size)
        t_squared = coefs**2 / (variances * noise)
        n_weak = np.count_nonzero(t_squared < needed)
        if n_weak == 0:
            return JointEffects(columns[inflated], coefs[inflated])
        columns = np.delete(columns, np.argsort(t_squared)[: (n_weak + 1) // 2])
    return None


def _close_pairs(data: Data, most: int) -> np.ndarray:
    """Return the columns of the close pairs whose differences explain most of y."""
    if most < 1 or not is_all_cached(data):
        return np.arange(0)
    first, second = np.divmod(np.flatnonzero(np.abs(data.cached_gram) > CLOSE_PAIR), data.xty.size)
    first, second = first[first < second], second[first < second]
    overlap = data.cached_gram[first, second]
    gain = (data.xty[first] - overlap * data.xty[second]) ** 2 / (1.0 + 1e-10 - overlap**2)
    best = np.argsort(-gain, kind="stable")[:most]
    return np.union1d(first[best], second[best])
