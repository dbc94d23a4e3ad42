"""Moves for the terms of many levels, each in one pass over the rows.

No row has two levels of a term, so given all else their coefficients are independent.
"""

import math

import numpy as np

from ..core.factor import SWEEP, Factor
from ..core.indicators import flip, prior_log_odds, propose_scales, scale_weight
from ..core.jit import helper
from ..core.predictor import (
    ETA,
    FITTED,
    GRADIENT,
    SPARE,
    TRIAL_FITTED,
    TRIAL_GRADIENT,
    TRIAL_LEVEL,
    Predictor,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    sum_by_level,
)
from ..core.slabs import log_scale_density
from ..core.structures import VARIANCE, Data, ManyLevels, Metric, Prior, Record, State, Tuning
from ..core.sweep_end import store
from ..core.variates import accepts, normal, uniform

_BEFORE, _AFTER, _PRECISION = range(3)  # the rows of ``Predictor.levels``


@helper
def _set_precisions(
    data: Data, metric: Metric, state: State, work: Predictor, k: int, log_scale: float
) -> None:
    """Note each level's posterior precision under the metric."""
    own = math.exp(-2.0 * log_scale)
    for level in range(data.levels.start[k], data.levels.start[k + 1]):
        work.levels[_PRECISION, level] = own + metric.level_mass[level] / state.values[VARIANCE]


@helper
def _fit_by_level(data: Data, state: State, work: Predictor, k: int, row: int) -> None:
    """Evaluate the trial, and sum its log likelihood by level."""
    evaluate_trial(data, state, work)
    for i in range(data.y.size):
        work.rows[SPARE, i] = data.roots[i] * data.roots[i]
    sum_by_level(data.levels, k, work.rows[ETA], work.rows[SPARE], work.levels[row])


@helper
def _update_coefs(
    data: Data, state: State, factor: Factor, work: Predictor, k: int, stream: np.ndarray
) -> None:
    """Move each level on its own, by a part of a Newton step and the noise that suits it.

    Then the intercept trades a constant with all of them, which the likelihood cannot see.
    """
    levels, tail = data.levels, data.y.size + 1
    first, last = levels.start[k], levels.start[k + 1]
    old, new = work.rows[FITTED, tail:], work.rows[TRIAL_FITTED, tail:]
    slopes, new_slopes = work.rows[GRADIENT, tail:], work.rows[TRIAL_GRADIENT, tail:]
    scale = math.exp(state.log_scale[levels.terms[k], 0])
    part = 1.0 if uniform(stream) < 0.7 else uniform(stream) ** 3
    begin_trial(state, factor, work)
    _fit_by_level(data, state, work, k, _BEFORE)
    for level in range(first, last):
        step = part / work.levels[_PRECISION, level]
        new[level] += step * slopes[level] + math.sqrt(step * (2.0 - part)) * normal(stream)
    _fit_by_level(data, state, work, k, _AFTER)
    total = 0.0
    for level in range(first, last):
        step, change = part / work.levels[_PRECISION, level], new[level] - old[level]
        there, back = change - step * slopes[level], change + step * new_slopes[level]
        gain = work.levels[_AFTER, level] - work.levels[_BEFORE, level]
        gain -= 0.5 * change * (new[level] + old[level]) / (scale * scale)
        if not accepts(gain + 0.5 * (there * there - back * back) / (step * (2.0 - part)), stream):
            new[level] = old[level]
        total += new[level]
    if data.likelihood.intercept:
        traded = (total + scale * math.sqrt(last - first) * normal(stream)) / (last - first)
        work.totals[TRIAL_LEVEL] += levels.unit * traded
        for level in range(first, last):
            new[level] -= traded
    evaluate_trial(data, state, work)
    adopt_trial(state, factor, work)


@helper
def _update_scale(
    data: Data,
    prior: Prior,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    k: int,
    stream: np.ndarray,
) -> None:
    """Move the scale. Each coefficient follows it as far as the prior, not the data, holds it."""
    first, last, term = data.levels.start[k], data.levels.start[k + 1], data.levels.terms[k]
    old = state.log_scale[term, 0]
    step = 1.5 * normal(stream) * (last - first) ** (-0.5 * math.sqrt(uniform(stream)))
    gain = log_scale_density(prior, state, term, old + step)
    gain -= log_scale_density(prior, state, term, old)
    _set_precisions(data, metric, state, work, k, old + 0.5 * step)
    begin_trial(state, factor, work)
    own = math.exp(-2.0 * old - step)
    for level in range(first, last):
        follows = step * own / work.levels[_PRECISION, level]
        work.rows[TRIAL_FITTED, data.y.size + 1 + level] *= math.exp(follows)
        gain += follows - step
    state.log_scale[term, 0] = old + step
    if accepts(gain + evaluate_trial(data, state, work), stream):
        adopt_trial(state, factor, work)
    else:
        state.log_scale[term, 0] = old


@helper
def _try_flip(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    k: int,
    stream: np.ndarray,
) -> None:
    """Take the term in or out. Its coefficients come from the quadratic around its absence."""
    levels, tail, term = data.levels, data.y.size + 1, data.levels.terms[k]
    enters, odds = not state.included[term], prior_log_odds(prior, state, term)
    if abs(odds) == math.inf:
        return
    begin_trial(state, factor, work)
    flip(prior, state, term)
    gain, coefs = 0.0, work.rows[TRIAL_FITTED if enters else FITTED, tail:]
    if enters:
        propose_scales(data, prior, tuning, state, term, stream)
    else:
        for level in range(levels.start[k], levels.start[k + 1]):
            work.rows[TRIAL_FITTED, tail + level] = 0.0
        gain = evaluate_trial(data, state, work)
    log_scale, slopes = state.log_scale[term, 0], work.levels[_BEFORE]
    sum_by_level(levels, k, work.rows[GRADIENT if enters else TRIAL_GRADIENT], data.roots, slopes)
    _set_precisions(data, metric, state, work, k, log_scale)
    odds += scale_weight(data, prior, tuning, state, term)
    for level in range(levels.start[k], levels.start[k + 1]):
        precision = work.levels[_PRECISION, level]
        mean = levels.unit * slopes[level] / precision
        if enters:
            coefs[level] = mean + normal(stream) / math.sqrt(precision)
        odds += 0.5 * (precision * (coefs[level] - mean) ** 2 - math.log(precision)) - log_scale
    if accepts(evaluate_trial(data, state, work) + odds if enters else gain - odds, stream):
        adopt_trial(state, factor, work)
    else:
        flip(prior, state, term)


@helper
def update_levels(
    levels: ManyLevels | None,
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    record: Record,
    factor: Factor,
    work: Predictor,
    stream: np.ndarray,
) -> float:
    """Update and record each such term. Return what their prior takes from the log likelihood."""
    shrinkage = 0.0
    if levels is not None:
        for k in range(levels.terms.size):
            term = levels.terms[k]
            if state.included[term]:
                _set_precisions(data, metric, state, work, k, state.log_scale[term, 0])
                _update_coefs(data, state, factor, work, k, stream)
                for _ in range(2):
                    _update_scale(data, prior, metric, state, factor, work, k, stream)
            _try_flip(data, prior, tuning, metric, state, factor, work, k, stream)
            if state.included[term]:
                first, last = data.xty.size + levels.start[k], data.xty.size + levels.start[k + 1]
                store(data, state, record, factor.counts[SWEEP], first, last)
                precision = math.exp(-2.0 * state.log_scale[term, 0])
                for at in range(first, last):
                    record.coef_sum[at] += state.coef[at]
                    shrinkage += 0.5 * precision * state.coef[at] * state.coef[at]
    return shrinkage
