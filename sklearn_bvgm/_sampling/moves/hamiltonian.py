"""New coefficients and scales for the members of a factor, under any likelihood."""

import math

import numpy as np

from ..core.columns import add_multiple, dot
from ..core.factor import N_COLUMNS, N_MEMBERS, PRODUCT, RIDGE, WORK, Factor, combine_rows, dot_rows
from ..core.jit import helper, signed
from ..core.predictor import (
    CHANGE,
    GRADIENT,
    LEVEL_MASS,
    MOMENTUM,
    TRIAL_COEF,
    TRIAL_FITTED,
    TRIAL_GRADIENT,
    TRIAL_LEVEL,
    Predictor,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    score,
    shift_trial,
    trial_penalty,
)
from ..core.slabs import log_scale_density
from ..core.structures import VARIANCE, Data, Metric, Prior, State
from ..core.variates import accepts, normal, uniform

_MOST_LEAPS = 4
_SOMETIMES = 0.25


@helper
def _kick(
    data: Data,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    gradient: np.ndarray,
    time: float,
) -> None:
    """Push the momentum along the whitened gradient. Its last entry is the intercept's."""
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, state.values[VARIANCE]
    for i in range(k):
        slope = variance * score(data, metric, signed(factor.columns[i]), gradient)
        vectors[WORK, i] = slope - vectors[RIDGE, i] * work.columns[TRIAL_COEF, i]
    combine_rows(factor.root, vectors[WORK], vectors[PRODUCT], k)
    add_multiple(work.columns[MOMENTUM], time, vectors[PRODUCT], k)
    if data.likelihood.intercept:
        slope = variance * gradient[data.y.size]
        work.columns[MOMENTUM, k] += time * slope / math.sqrt(work.totals[LEVEL_MASS])


@helper
def update_coefs(
    data: Data, metric: Metric, state: State, factor: Factor, work: Predictor, stream: np.ndarray
) -> None:
    """Move the members' coefficients and the intercept by Hamiltonian Monte Carlo.

    The leapfrog is scaled so that, for a likelihood with the metric's curvature, each leap is an
    exact rotation by ``angle``, and a quarter turn an independent draw. The angle is random, since
    small ones get through where the metric is far off. One that serves as a surrogate is close.
    """
    k, variance = factor.counts[N_COLUMNS], state.values[VARIANCE]
    momentum, change = work.columns[MOMENTUM], work.columns[CHANGE]
    caution = 0.0 if data.likelihood.quadratic else 0.5 if metric.xty.size else 2.0
    level = uniform(stream)
    angle = 0.5 * math.pi * math.exp(-caution * level * level)
    for i in range(k + 1):
        momentum[i] = math.sqrt(variance) * normal(stream)
    energy, gain = dot(momentum, momentum, k + 1), 0.0
    begin_trial(state, factor, work)
    gradient, time = work.rows[GRADIENT], math.tan(0.5 * angle)
    for leap in range(min(int(0.5 * math.pi / angle + 0.5), _MOST_LEAPS)):
        _kick(data, metric, state, factor, work, gradient, 2.0 * time if leap else time)
        dot_rows(factor.root, momentum, change, k)
        for i in range(k):
            change[i] *= math.sin(angle)
        shift_trial(data, metric, state, factor, work)
        if data.likelihood.intercept:
            speed = momentum[k] / math.sqrt(work.totals[LEVEL_MASS])
            work.totals[TRIAL_LEVEL] += math.sin(angle) * speed
        gain, gradient = evaluate_trial(data, state, work), work.rows[TRIAL_GRADIENT]
    _kick(data, metric, state, factor, work, gradient, time)
    energy -= dot(momentum, momentum, k + 1)
    energy -= trial_penalty(state, factor, work, factor.vectors[RIDGE])
    if accepts(gain + 0.5 * energy / variance, stream):
        adopt_trial(state, factor, work)


@helper
def update_scales(
    data: Data,
    prior: Prior,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    stream: np.ndarray,
) -> None:
    """Move each scale given its coefficients, and also together with them.

    Many coefficients that the data say little about would otherwise pin their scale. A lone one
    needs this only where the metric misjudges it, as when its few rows are all of one class.
    """
    is_normal = data.likelihood.quadratic or metric.xty.size > 0
    for member in range(factor.counts[N_MEMBERS]):
        term = signed(factor.members[member])
        for c in range(data.n_components[term]):
            size, squares = 0, 0.0
            for column in range(data.start[term], data.start[term + 1]):
                if data.component[column] == c:
                    size += 1
                    squares += state.coef[column] * state.coef[column]
            often = 0.5 if size > 2 else 0.0 if is_normal else _SOMETIMES
            together = uniform(stream) < often
            for attempt in range(3 if together else 2):
                old = state.log_scale[term, c]
                step = normal(stream) * (0.7 if attempt == 2 else 1.7 / math.sqrt(size))
                gain = log_scale_density(prior, state, term, old + step)
                gain -= log_scale_density(prior, state, term, old)
                if attempt < 2:
                    gain -= size * step
                    gain -= 0.5 * squares * math.exp(-2.0 * old) * (math.exp(-2.0 * step) - 1.0)
                else:
                    begin_trial(state, factor, work)
                    for i in range(factor.counts[N_COLUMNS]):
                        column = signed(factor.columns[i])
                        own = data.term[column] == term and data.component[column] == c
                        work.columns[CHANGE, i] = own * (math.exp(step) - 1.0) * state.coef[column]
                    shift_trial(data, metric, state, factor, work)
                    gain += evaluate_trial(data, state, work)
                if accepts(gain, stream):
                    state.log_scale[term, c] = old + step
                    if attempt == 2:
                        adopt_trial(state, factor, work)


@helper
def stretch(
    data: Data, prior: Prior, state: State, factor: Factor, work: Predictor, stream: np.ndarray
) -> None:
    """Multiply the predictor and all scales by one factor. Every included term must be a member.

    Where classes nearly separate, the data leave that direction almost free.
    """
    step = 0.4 * normal(stream)
    gain, ratio = step * data.likelihood.intercept, math.exp(step)
    for member in range(factor.counts[N_MEMBERS]):
        term = signed(factor.members[member])
        for c in range(data.n_components[term]):
            old = state.log_scale[term, c]
            gain += log_scale_density(prior, state, term, old + step)
            gain -= log_scale_density(prior, state, term, old)
    begin_trial(state, factor, work)
    work.totals[TRIAL_LEVEL] *= ratio
    for i in range(work.rows.shape[1]):
        work.rows[TRIAL_FITTED, i] *= ratio
    for i in range(factor.counts[N_COLUMNS]):
        work.columns[TRIAL_COEF, i] *= ratio
    if accepts(gain + evaluate_trial(data, state, work), stream):
        adopt_trial(state, factor, work)
        for member in range(factor.counts[N_MEMBERS]):
            for c in range(2):
                state.log_scale[factor.members[member], c] += step
