"""Moves for a likelihood's own parameters. Each likelihood calls those that suit it.

``slice_step``. The target is one coordinate of the parameters, given the predictor. It is slice
sampling with shrinkage and no stepping out (Neal 2003), which needs no acceptance test.

``collapsed_step``. The target is one coordinate with all coefficients integrated out, which a
quadratic log likelihood allows. The proposal is a symmetric random walk, so the ratio is that of
the prior times the marginal likelihood.

``rescale_predictor``. The target is the whole posterior, along the direction that multiplies the
predictor and all scales by one factor (a group move, Liu and Sabatti 2000). The coefficients' prior
densities cancel with their Jacobian. That leaves the likelihood ratio, the ratio of the scales'
priors, that of the parameters' prior, and the factor itself as the intercept's Jacobian.
"""

import math

from ..core.columns import dot
from ..core.factor import N_ACTIVE, N_COLUMNS, TARGET, XTY
from ..core.jit import helper, signed
from ..core.likelihood import step_parameters
from ..core.predictor import (
    LOG_LIKELIHOOD,
    TRIAL_COEF,
    TRIAL_FITTED,
    TRIAL_INTERCEPT,
    TRIAL_LOG_LIKELIHOOD,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    refresh,
)
from ..core.quadratic import fill_products, refactor
from ..core.slabs import log_scale_density
from ..core.structures import MODE, ONE_AT_A_TIME, VARIANCE, ChainArrays, Model
from ..core.sweep_end import copy
from ..core.variates import accepts, normal, uniform
from .hamiltonian import update_coefs

_WIDE = 5.0  # a window on a log scale: for a parameter that is vague, or still far from its mode


@helper
def slice_step(
    model: Model, chain: ChainArrays, coordinate: int, narrow: float, wide: float
) -> None:
    """Update one coordinate, in a window that is ``narrow`` or ``wide`` with equal chances.

    The trial must be the present state. After the last such step, call ``refresh``.
    """
    likelihood, parameters = model.data.likelihood, chain.state.parameters
    work, stream = chain.predictor, chain.stream
    copy(parameters, work.saved_parameters, parameters.size)
    height = work.totals[LOG_LIKELIHOOD] + step_parameters(likelihood, parameters, coordinate, 0.0)
    height += math.log(uniform(stream))
    width = narrow if narrow < wide and uniform(stream) < 0.5 else wide
    low = -width * uniform(stream)
    high = low + width
    while high - low > 1e-12:  # Only rounding can shrink the window so far.
        step = low + (high - low) * uniform(stream)
        log_prior = step_parameters(likelihood, parameters, coordinate, step)
        if log_prior > -math.inf:
            evaluate_trial(model.data, chain)
            if log_prior + work.totals[TRIAL_LOG_LIKELIHOOD] > height:
                work.totals[LOG_LIKELIHOOD] = work.totals[TRIAL_LOG_LIKELIHOOD]
                return
        copy(work.saved_parameters, parameters, parameters.size)
        low, high = (step, high) if step < 0.0 else (low, step)


@helper
def slice_noise(model: Model, chain: ChainArrays, n_coordinates: int) -> None:
    """Update a log noise scale, which all rows tell of, and then any vague log shapes."""
    begin_trial(chain)
    narrow = _WIDE / math.sqrt(1.0 + 0.25 * model.data.total)
    for coordinate in range(n_coordinates):
        slice_step(model, chain, coordinate, narrow if coordinate == 0 else _WIDE, _WIDE)
    refresh(model, chain)


@helper
def _log_marginal_likelihood(chain: ChainArrays) -> float:
    """Return a quadratic log likelihood with the coefficients integrated out.

    The factor must be fresh, so that its root is triangular.
    """
    factor, work = chain.factor, chain.predictor
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, chain.state.values[VARIANCE]
    begin_trial(chain)
    coefs, squares = work.columns[TRIAL_COEF], dot(vectors[TARGET], vectors[TARGET], k)
    total = work.totals[LOG_LIKELIHOOD] + 0.5 * k * math.log(variance)
    for i in range(k):
        squares += coefs[i] * (dot(factor.gram[i], coefs, k) - 2.0 * vectors[XTY, i])
        total += math.log(factor.root[i, i])
    return total + 0.5 * squares / variance


@helper
def _follow_parameters(model: Model, chain: ChainArrays) -> None:
    """Make the factor anew, since the rows' curvature has changed with the parameters."""
    refresh(model, chain)
    fill_products(model, chain, signed(0), chain.factor.counts[N_COLUMNS])
    refactor(model, chain)


@helper
def collapsed_step(model: Model, chain: ChainArrays, coordinate: int) -> None:
    """Update one coordinate with the coefficients integrated out, and then draw those anew."""
    likelihood, parameters = model.data.likelihood, chain.state.parameters
    saved, stream = chain.predictor.saved_parameters, chain.stream
    copy(parameters, saved, parameters.size)
    log_ratio = -_log_marginal_likelihood(chain)
    log_ratio -= step_parameters(likelihood, parameters, coordinate, 0.0)
    step = 2.0 * uniform(stream) * normal(stream)
    log_ratio += step_parameters(likelihood, parameters, coordinate, step)
    _follow_parameters(model, chain)
    if not accepts(log_ratio + _log_marginal_likelihood(chain), stream):
        copy(saved, parameters, parameters.size)
        _follow_parameters(model, chain)
    update_coefs(model, chain)


@helper
def rescale_predictor(model: Model, chain: ChainArrays, step_sd: float, coordinate: int) -> None:
    """Multiply the predictor and all scales by exp(step), and move one coordinate by that step.

    Where classes nearly separate, the data leave that direction almost free. The move needs every
    included term in the active set, and is skipped otherwise.
    """
    data, state, factor, work = model.data, chain.state, chain.factor, chain.predictor
    if chain.cursor[MODE] == ONE_AT_A_TIME or model.metric.level_mass.size:
        return
    step = step_sd * normal(chain.stream)
    multiplier = math.exp(step)
    copy(state.parameters, work.saved_parameters, state.parameters.size)
    log_ratio = step if data.draws_intercept else 0.0
    log_ratio -= step_parameters(data.likelihood, state.parameters, coordinate, 0.0)
    log_ratio += step_parameters(data.likelihood, state.parameters, coordinate, step)
    for place in range(factor.counts[N_ACTIVE]):
        term = signed(factor.terms[place])
        for c in range(data.n_components[term]):
            old = state.log_scale[term, c]
            log_ratio += log_scale_density(model.prior, state, term, old + step)
            log_ratio -= log_scale_density(model.prior, state, term, old)

    begin_trial(chain)
    work.totals[TRIAL_INTERCEPT] *= multiplier
    for i in range(work.rows.shape[1]):
        work.rows[TRIAL_FITTED, i] *= multiplier
    for i in range(factor.counts[N_COLUMNS]):
        work.columns[TRIAL_COEF, i] *= multiplier
    if accepts(log_ratio + evaluate_trial(data, chain), chain.stream):
        adopt_trial(chain)
        for place in range(factor.counts[N_ACTIVE]):
            for c in range(2):
                state.log_scale[factor.terms[place], c] += step
    else:
        copy(work.saved_parameters, state.parameters, state.parameters.size)
