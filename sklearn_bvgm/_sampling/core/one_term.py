"""One term given the coefficients of all others, with its own coefficients integrated out.

Each function expects the term's score in ``scratch[SCORE]``: the products of its columns with
the residual that the other terms leave.
"""

import math

import numpy as np

from .jit import helper
from .slabs import log_scale_density
from .structures import JITTER, PROPOSED, SCORE, SOLVED, VARIANCE, ChainArrays, Data, Model
from .variates import accepts, normal

_BLOCK_STEPS = 3  # for the scale of a block. The second is long, for one that the data hardly hold.


@helper
def whiten(scratch: np.ndarray, width: int) -> tuple[float, float]:
    """Factor the matrix in ``scratch`` as LL' in place, and solve L z = score.

    Returns z'z and log det L, and leaves z in ``scratch[SOLVED]``.
    """
    score, solved = scratch.shape[0] + SCORE, scratch.shape[0] + SOLVED
    squares, log_det, product = 0.0, 0.0, 1.0
    for i in range(width):
        pivot = math.sqrt(max(scratch[i, i], 1e-300))
        inverse = 1.0 / pivot
        scratch[i, i] = pivot
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_det += math.log(product)
            product = 1.0
        z = scratch[score, i]
        for k in range(i):
            z -= scratch[i, k] * scratch[solved, k]
        z *= inverse
        scratch[solved, i] = z
        squares += z * z
        for row in range(i + 1, width):
            factor = scratch[row, i] * inverse
            scratch[row, i] = scratch[i, row] = factor  # The copy is read along a row.
            for k in range(i + 1, row + 1):
                scratch[row, k] -= factor * scratch[i, k]
    return squares, log_det + math.log(product)


@helper
def log_evidence(data: Data, chain: ChainArrays, term: int) -> float:
    """Return the log Bayes factor for including a term at its present scales (paper, e24).

    With the score s, the prior variances D and ``A = X'X + sigma^2 inv(D)``, it is

        s' inv(A) s / (2 sigma^2) - log det(A D / sigma^2) / 2.

    The Cholesky factor of A is left in the scratch array.
    """
    state, scratch = chain.state, chain.scratch
    first, offset = data.start[term], data.block_start[term]
    width = data.start[term + 1] - first
    variance = state.values[VARIANCE]
    ridge = variance * math.exp(-2.0 * state.log_scale[term, 0])
    if width == 1:
        precision = chain.block_gram[offset] + JITTER + ridge
        scratch[0, 0] = math.sqrt(precision)
        solved = scratch[SOLVED, 0] = scratch[SCORE, 0] / scratch[0, 0]
        return 0.5 * (solved * solved / variance + math.log(ridge / precision))
    second_ridge = variance * math.exp(-2.0 * state.log_scale[term, 1])
    log_prior_sd = -0.5 * width * math.log(variance)
    for i in range(width):
        for k in range(i + 1):
            scratch[i, k] = chain.block_gram[offset + i * width + k]
        component = data.component[first + i]
        scratch[i, i] += JITTER + (second_ridge if component else ridge)
        log_prior_sd += state.log_scale[term, component]
    squares, log_det = whiten(scratch, width)
    return 0.5 * squares / variance - log_det - log_prior_sd


@helper
def _draw_coefs(chain: ChainArrays, width: int) -> None:
    """Draw into ``scratch[PROPOSED]`` from the normal law that ``log_evidence`` last factored."""
    scratch, sigma = chain.scratch, math.sqrt(chain.state.values[VARIANCE])
    for i in range(width - 1, -1, -1):
        value = scratch[SOLVED, i] + sigma * normal(chain.stream)
        for k in range(i + 1, width):
            value -= scratch[k, i] * scratch[PROPOSED, k]
        scratch[PROPOSED, i] = value / scratch[i, i]


@helper
def update_term(model: Model, chain: ChainArrays, term: int) -> None:
    """Update a term's scales, and then draw its coefficients into ``scratch[PROPOSED]``.

    Each log scale takes Metropolis steps of a normal random walk. Their target is the scale's prior
    times the term's evidence, in which its coefficients are integrated out.
    """
    data, prior, state = model.data, model.prior, chain.state
    width = data.start[term + 1] - data.start[term]
    n_components = data.n_components[term]
    current = log_evidence(data, chain, term)
    is_factored = True  # whether the scratch array is that of the present scales
    for step in range(n_components * (1 if width <= 2 else _BLOCK_STEPS)):
        c = step % n_components
        # Of a whole spline, the first component has the two end slopes, and the second the rest.
        # For other terms with two scales, these counts only give a rough step size.
        n_coefs = width if n_components == 1 else (width - 2 if c else 2)
        extra_length = 1.0 if step // n_components == 1 else 0.0
        old = state.log_scale[term, c]
        new = old + (0.4 + 2.0 / n_coefs + extra_length) * normal(chain.stream)
        state.log_scale[term, c] = new
        proposed = log_evidence(data, chain, term)
        log_ratio = proposed - current + log_scale_density(prior, state, term, new)
        log_ratio -= log_scale_density(prior, state, term, old)
        is_factored = accepts(log_ratio, chain.stream)
        if is_factored:
            current = proposed
        else:
            state.log_scale[term, c] = old
    if not is_factored:
        log_evidence(data, chain, term)
    _draw_coefs(chain, width)


@helper
def add_own_fit(data: Data, chain: ChainArrays, term: int) -> None:
    """Turn an included term's products with the full residual into its score."""
    first, offset = data.start[term], data.block_start[term]
    width = data.start[term + 1] - first
    scratch, coef = chain.scratch, chain.state.coef
    for i in range(width):
        for k in range(width):
            scratch[SCORE, i] += chain.block_gram[offset + i * width + k] * coef[first + k]
