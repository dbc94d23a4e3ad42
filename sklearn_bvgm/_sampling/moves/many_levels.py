"""Moves for the terms of many levels, each in one pass over the rows.

No row has two levels of a term, so given all else their coefficients are independent.

Coefficients. Each level takes a Langevin step that is preconditioned by its curvature under the
metric, and is accepted or refused on its own by its Metropolis-Hastings ratio. A whole step is a
Newton step, and under normal noise an exact Gibbs draw.

Scale. A random walk on the log scale, which multiplies each coefficient by a power of the same
factor: a partially non-centred step (Papaspiliopoulos, Roberts and Skold 2007). Its ratio is that
of the posterior densities times the Jacobian.

Indicator. A reversible jump. The entering coefficients are drawn from the quadratic around the
term's absence, so the ratio is the posterior ratio over that normal density.
"""

import math

from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import helper
from ..core.predictor import (
    ETA,
    FITTED,
    GRADIENT,
    SPARE,
    TRIAL_FITTED,
    TRIAL_GRADIENT,
    TRIAL_INTERCEPT,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    sum_by_level,
)
from ..core.slabs import log_scale_density
from ..core.structures import VARIANCE, ChainArrays, Data, ManyLevels, Model
from ..core.sweep_end import store
from ..core.variates import accepts, normal, uniform

_BEFORE, _AFTER, _PRECISION = range(3)  # the rows of ``Predictor.levels``


@helper
def _set_precisions(model: Model, chain: ChainArrays, k: int, log_scale: float) -> None:
    """Note each level's posterior precision under the metric."""
    levels, prior_precision = model.data.levels, math.exp(-2.0 * log_scale)
    for level in range(levels.start[k], levels.start[k + 1]):
        information = model.metric.level_mass[level] / chain.state.values[VARIANCE]
        chain.predictor.levels[_PRECISION, level] = prior_precision + information


@helper
def _log_likelihood_by_level(data: Data, chain: ChainArrays, k: int, row: int) -> None:
    """Evaluate the trial, and sum its log likelihood by level."""
    work = chain.predictor
    evaluate_trial(data, chain)
    for i in range(data.y.size):
        work.rows[SPARE, i] = data.roots[i] * data.roots[i]
    sum_by_level(data.levels, k, work.rows[ETA], work.rows[SPARE], work.levels[row])


@helper
def _update_coefs(data: Data, chain: ChainArrays, k: int) -> None:
    """Move each level on its own, by a part of a Newton step and the noise that suits it.

    Then the intercept trades a constant with all of them, which the likelihood cannot see.
    """
    levels, work, stream = data.levels, chain.predictor, chain.stream
    first, last, tail = levels.start[k], levels.start[k + 1], data.y.size + 1
    old, new = work.rows[FITTED, tail:], work.rows[TRIAL_FITTED, tail:]
    slopes, new_slopes = work.rows[GRADIENT, tail:], work.rows[TRIAL_GRADIENT, tail:]
    scale = math.exp(chain.state.log_scale[levels.terms[k], 0])
    part = 1.0 if uniform(stream) < 0.7 else uniform(stream) ** 3
    begin_trial(chain)
    _log_likelihood_by_level(data, chain, k, _BEFORE)
    for level in range(first, last):
        step = part / work.levels[_PRECISION, level]
        new[level] += step * slopes[level] + math.sqrt(step * (2.0 - part)) * normal(stream)
    _log_likelihood_by_level(data, chain, k, _AFTER)

    total = 0.0
    for level in range(first, last):
        step, change = part / work.levels[_PRECISION, level], new[level] - old[level]
        there, back = change - step * slopes[level], change + step * new_slopes[level]
        log_ratio = work.levels[_AFTER, level] - work.levels[_BEFORE, level]
        log_ratio -= 0.5 * change * (new[level] + old[level]) / (scale * scale)
        log_ratio += 0.5 * (there * there - back * back) / (step * (2.0 - part))
        if not accepts(log_ratio, stream):
            new[level] = old[level]
        total += new[level]

    if data.draws_intercept:
        traded = (total + scale * math.sqrt(last - first) * normal(stream)) / (last - first)
        work.totals[TRIAL_INTERCEPT] += levels.unit * traded
        for level in range(first, last):
            new[level] -= traded
    evaluate_trial(data, chain)
    adopt_trial(chain)


@helper
def _update_scale(model: Model, chain: ChainArrays, k: int) -> None:
    """Move the scale. Each coefficient follows it as far as the prior, not the data, holds it."""
    data, state, work, stream = model.data, chain.state, chain.predictor, chain.stream
    first, last, term = data.levels.start[k], data.levels.start[k + 1], data.levels.terms[k]
    old = state.log_scale[term, 0]
    step = 1.5 * normal(stream) * (last - first) ** (-0.5 * math.sqrt(uniform(stream)))
    log_ratio = log_scale_density(model.prior, state, term, old + step)
    log_ratio -= log_scale_density(model.prior, state, term, old)
    _set_precisions(model, chain, k, old + 0.5 * step)  # Halfway, they are the same both ways.
    begin_trial(chain)
    prior_precision = math.exp(-2.0 * old - step)
    for level in range(first, last):
        log_factor = step * prior_precision / work.levels[_PRECISION, level]
        work.rows[TRIAL_FITTED, data.y.size + 1 + level] *= math.exp(log_factor)
        log_ratio += log_factor - step
    state.log_scale[term, 0] = old + step
    if accepts(log_ratio + evaluate_trial(data, chain), stream):
        adopt_trial(chain)
    else:
        state.log_scale[term, 0] = old


@helper
def _try_flip(model: Model, chain: ChainArrays, k: int) -> None:
    """Try to take the term in or out."""
    data, state, work, stream = model.data, chain.state, chain.predictor, chain.stream
    levels, tail, term = data.levels, data.y.size + 1, data.levels.terms[k]
    enters, log_odds = not state.included[term], prior_log_odds(model.prior, state, term)
    if abs(log_odds) == math.inf:
        return
    begin_trial(chain)
    flip(model.prior, state, term)
    gain, coefs = 0.0, work.rows[TRIAL_FITTED if enters else FITTED, tail:]
    if enters:
        propose_scales(model, state, term, stream)
    else:
        for level in range(levels.start[k], levels.start[k + 1]):
            work.rows[TRIAL_FITTED, tail + level] = 0.0
        gain = evaluate_trial(data, chain)

    log_scale, slopes = state.log_scale[term, 0], work.levels[_BEFORE]
    sum_by_level(levels, k, work.rows[GRADIENT if enters else TRIAL_GRADIENT], data.roots, slopes)
    _set_precisions(model, chain, k, log_scale)
    log_odds += log_scale_weight(model, state, term)
    for level in range(levels.start[k], levels.start[k + 1]):
        precision = work.levels[_PRECISION, level]
        mean = levels.unit * slopes[level] / precision
        if enters:
            coefs[level] = mean + normal(stream) / math.sqrt(precision)
        log_odds += 0.5 * (precision * (coefs[level] - mean) ** 2 - math.log(precision)) - log_scale
    if accepts(evaluate_trial(data, chain) + log_odds if enters else gain - log_odds, stream):
        adopt_trial(chain)
    else:
        flip(model.prior, state, term)


@helper
def update_levels(levels: ManyLevels | None, model: Model, chain: ChainArrays) -> float:
    """Update and record each such term. Return the exponent of their coefficients' prior."""
    exponent = 0.0
    if levels is not None:
        data, state = model.data, chain.state
        for k in range(levels.terms.size):
            term = levels.terms[k]
            if state.included[term]:
                _set_precisions(model, chain, k, state.log_scale[term, 0])
                _update_coefs(data, chain, k)
                for _ in range(2):
                    _update_scale(model, chain, k)
            _try_flip(model, chain, k)
            if state.included[term]:
                first, last = data.xty.size + levels.start[k], data.xty.size + levels.start[k + 1]
                store(data, chain, first, last)
                precision = math.exp(-2.0 * state.log_scale[term, 0])
                for at in range(first, last):
                    chain.record.coef_sum[at] += state.coef[at]
                    exponent -= 0.5 * precision * state.coef[at] * state.coef[at]
    return exponent
