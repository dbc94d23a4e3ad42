"""New coefficients and scales for the active terms, under any likelihood.

Coefficients. The target is their joint posterior with the intercept, given the scales. The move is
Hamiltonian Monte Carlo (Neal 2011), with the factor's matrix A as the mass matrix. A leapfrog path
is accepted with probability ``min(1, exp(-change in energy))``.

Scales. Each log scale takes Metropolis steps of a normal random walk. The first two hold its
coefficients fixed, so their ratio is that of the prior densities of the scale and the coefficients.
A third sometimes multiplies the coefficients by the same factor as the scale. Their prior density
and the Jacobian then cancel, which leaves the scale's prior ratio times the likelihood ratio. This
interweaves the centred and the non-centred parametrisation (Yu and Meng 2011). Where there is a
``surrogate``, those steps are taken under it, in a random order, and one pass over the rows accepts
or refuses them all.
"""

import math

import numpy as np

from ..core.columns import add_multiple, dot
from ..core.factor import N_ACTIVE, N_COLUMNS, PRODUCT, RIDGE, WORK, combine_rows, dot_rows
from ..core.jit import helper, inlined, signed
from ..core.predictor import (
    CHANGE,
    GRADIENT,
    INTERCEPT_MASS,
    MOMENTUM,
    SLOPE,
    TRIAL_COEF,
    TRIAL_GRADIENT,
    TRIAL_INTERCEPT,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    fill_slopes,
    shift_trial,
    trial_penalty,
)
from ..core.slabs import log_scale_density
from ..core.structures import APPROXIMATE, SURROGATE, VARIANCE, ChainArrays, Model
from ..core.variates import accepts, normal, uniform
from .surrogate import begin_surrogate_steps, end_surrogate_steps

_MOST_LEAPS = 4
# How strongly small angles are favoured, by the metric's use: approximate, surrogate or exact.
_CAUTION = (2.0, 0.5, 0.0)
# The chance of the non-centred step, for a block and for a few columns under an approximate metric.
_BLOCK_CHANCE, _NARROW_CHANCE = 0.5, 0.25
_NON_CENTRED_STEP = 0.7


@helper
def _kick(model: Model, chain: ChainArrays, gradient: np.ndarray, time: float) -> None:
    """Push the momentum along the whitened gradient. Its last entry is the intercept's."""
    factor, work = chain.factor, chain.predictor
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, chain.state.values[VARIANCE]
    fill_slopes(model, chain, gradient, signed(0), k)
    for i in range(k):
        slope = variance * work.columns[SLOPE, i]
        vectors[WORK, i] = slope - vectors[RIDGE, i] * work.columns[TRIAL_COEF, i]
    combine_rows(factor.root, vectors[WORK], vectors[PRODUCT], k)
    add_multiple(work.columns[MOMENTUM], time, vectors[PRODUCT], k)
    if model.data.draws_intercept:
        slope = variance * gradient[model.data.y.size]
        work.columns[MOMENTUM, k] += time * slope / math.sqrt(work.totals[INTERCEPT_MASS])


@inlined
def _drift(model: Model, chain: ChainArrays, time: float) -> None:
    """Move the trial's coefficients and intercept along the momentum."""
    work, k = chain.predictor, chain.factor.counts[N_COLUMNS]
    momentum, change = work.columns[MOMENTUM], work.columns[CHANGE]
    dot_rows(chain.factor.root, momentum, change, k)
    for i in range(k):
        change[i] *= time
    shift_trial(model, chain)
    if model.data.draws_intercept:
        speed = momentum[k] / math.sqrt(work.totals[INTERCEPT_MASS])
        work.totals[TRIAL_INTERCEPT] += time * speed


@helper
def update_coefs(model: Model, chain: ChainArrays) -> None:
    """Move the active coefficients and the intercept by Hamiltonian Monte Carlo.

    The leapfrog is scaled so that, for a likelihood with the metric's curvature, each leap is an
    exact rotation by ``angle``, and a quarter turn an independent draw. The angle is random, since
    small ones get through where the metric is far off.
    """
    work, stream = chain.predictor, chain.stream
    k, variance = chain.factor.counts[N_COLUMNS], chain.state.values[VARIANCE]
    momentum, chance = work.columns[MOMENTUM], uniform(stream)
    angle = 0.5 * math.pi * math.exp(-_CAUTION[model.metric.use] * chance * chance)
    for i in range(k + 1):
        momentum[i] = math.sqrt(variance) * normal(stream)
    first_squares = dot(momentum, momentum, k + 1)

    begin_trial(chain)
    gradient, half_kick, gain = work.rows[GRADIENT], math.tan(0.5 * angle), 0.0
    for leap in range(min(int(0.5 * math.pi / angle + 0.5), _MOST_LEAPS)):
        _kick(model, chain, gradient, 2.0 * half_kick if leap else half_kick)
        _drift(model, chain, math.sin(angle))
        gain = evaluate_trial(model.data, chain)
        gradient = work.rows[TRIAL_GRADIENT]
    _kick(model, chain, gradient, half_kick)

    fall = first_squares - dot(momentum, momentum, k + 1) - trial_penalty(chain)
    if accepts(gain + 0.5 * fall / variance, stream):
        adopt_trial(chain)


@inlined
def _scale_trial(model: Model, chain: ChainArrays, term: int, c: int, step: float) -> float:
    """Try a component's coefficients times exp(step), and return the gain in log likelihood."""
    data, factor = model.data, chain.factor
    begin_trial(chain)
    for i in range(factor.counts[N_COLUMNS]):
        column = signed(factor.columns[i])
        is_own = data.term[column] == term and data.component[column] == c
        change = (math.exp(step) - 1.0) * chain.state.coef[column]
        chain.predictor.columns[CHANGE, i] = change if is_own else 0.0
    shift_trial(model, chain)
    return evaluate_trial(data, chain)


@inlined
def _update_scale(model: Model, chain: ChainArrays, term: int, c: int) -> None:
    data, prior, state, stream = model.data, model.prior, chain.state, chain.stream
    n_coefs, squares = 0, 0.0
    for column in range(data.start[term], data.start[term + 1]):
        if data.component[column] == c:
            n_coefs += 1
            squares += state.coef[column] * state.coef[column]
    # Many coefficients that the data say little about would pin their scale. A lone one needs the
    # non-centred step only where the metric misjudges it, as when its few rows are of one class.
    chance = _NARROW_CHANCE if model.metric.use == APPROXIMATE else 0.0
    if n_coefs > 2 and model.metric.use != SURROGATE:
        chance = _BLOCK_CHANCE
    is_interwoven = uniform(stream) < chance
    for attempt in range(3 if is_interwoven else 2):
        is_centred, old = attempt < 2, state.log_scale[term, c]
        step = normal(stream) * (1.7 / math.sqrt(n_coefs) if is_centred else _NON_CENTRED_STEP)
        log_ratio = log_scale_density(prior, state, term, old + step)
        log_ratio -= log_scale_density(prior, state, term, old)
        if is_centred:
            log_ratio -= n_coefs * step
            log_ratio -= 0.5 * squares * math.exp(-2.0 * old) * (math.exp(-2.0 * step) - 1.0)
        else:
            log_ratio += _scale_trial(model, chain, term, c, step)
        if accepts(log_ratio, stream):
            state.log_scale[term, c] = old + step
            if not is_centred:
                adopt_trial(chain)


@inlined
def _stretch_under_surrogate(model: Model, chain: ChainArrays, term: int, c: int) -> None:
    """Take a non-centred step, with the surrogate's log likelihood in place of the true one."""
    data, state, factor = model.data, chain.state, chain.factor
    k, coefs = factor.counts[N_COLUMNS], factor.vectors[WORK]
    own, slope, curvature = factor.vectors[PRODUCT], 0.0, 0.0
    for i in range(k):
        column = factor.columns[i]
        coefs[i] = state.coef[column]
        own[i] = coefs[i] if data.term[column] == term and data.component[column] == c else 0.0
    for i in range(k):
        if own[i] != 0.0:
            slope += own[i] * (model.metric.xty[factor.columns[i]] - dot(factor.gram[i], coefs, k))
            curvature += own[i] * dot(factor.gram[i], own, k)
    old, step = state.log_scale[term, c], _NON_CENTRED_STEP * normal(chain.stream)
    change = math.exp(step) - 1.0
    log_ratio = change * (slope - 0.5 * change * curvature) / state.values[VARIANCE]
    log_ratio += log_scale_density(model.prior, state, term, old + step)
    if accepts(log_ratio - log_scale_density(model.prior, state, term, old), chain.stream):
        state.log_scale[term, c] = old + step
        for i in range(k):
            state.coef[factor.columns[i]] += change * own[i]


@helper
def update_scales(model: Model, chain: ChainArrays) -> None:
    """Update each scale of each active term."""
    for place in range(chain.factor.counts[N_ACTIVE]):
        term = signed(chain.factor.terms[place])
        for c in range(model.data.n_components[term]):
            _update_scale(model, chain, term, c)
    if model.metric.use == SURROGATE:
        n_active = chain.factor.counts[N_ACTIVE]
        begin_surrogate_steps(model, chain)
        for _ in range(n_active):
            term = signed(chain.factor.terms[int(uniform(chain.stream) * n_active)])
            if model.data.start[term + 1] - model.data.start[term] > 2:
                c = int(uniform(chain.stream) * model.data.n_components[term])
                _stretch_under_surrogate(model, chain, term, c)
        end_surrogate_steps(model, chain)
