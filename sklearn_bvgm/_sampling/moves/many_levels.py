"""The terms of many levels under any likelihood. Each move takes a pass over the rows.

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

from ..core.columns import dot
from ..core.indicators import flip, log_scale_weight, prior_log_odds, propose_scales
from ..core.jit import helper
from ..core.predictor import (
    ETA,
    FITTED,
    GRADIENT,
    TRIAL_FITTED,
    TRIAL_GRADIENT,
    TRIAL_INTERCEPT,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    level_scores,
)
from ..core.slabs import log_scale_density
from ..core.structures import VARIANCE, ChainArrays, Data, ManyLevels, Model
from ..core.sweep_end import store_levels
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
    evaluate_trial(data, chain)
    sums, by_row = chain.predictor.levels[row], chain.predictor.rows[ETA]
    codes, roots = data.levels.codes[k], data.roots
    for level in range(data.levels.start[k], data.levels.start[k + 1]):
        sums[level] = 0.0
    for i in range(codes.size):
        sums[codes[i]] += roots[i] * roots[i] * by_row[i]


@helper
def _update_coefs(data: Data, chain: ChainArrays, k: int) -> None:
    """Move each level on its own, by a part of a Newton step and the noise that suits it.

    Then the intercept trades a constant with all of them, which the likelihood cannot see. Levels
    whose rows have values of their own, as random slopes do, allow no such trade.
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

    if data.draws_intercept and levels.is_flat[k]:
        traded = (total + scale * math.sqrt(last - first) * normal(stream)) / (last - first)
        work.totals[TRIAL_INTERCEPT] += levels.values[k, 0] * traded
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
    level_scores(data, k, work.rows[GRADIENT if enters else TRIAL_GRADIENT], slopes)
    _set_precisions(model, chain, k, log_scale)
    log_odds += log_scale_weight(model, state, term)
    for level in range(levels.start[k], levels.start[k + 1]):
        precision = work.levels[_PRECISION, level]
        mean = slopes[level] / precision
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
            if uniform(chain.stream) < model.tuning.chance[term]:
                if state.included[term]:
                    _set_precisions(model, chain, k, state.log_scale[term, 0])
                    _update_coefs(data, chain, k)
                    _update_scale(model, chain, k)
                _try_flip(model, chain, k)
            if state.included[term]:
                store_levels(data, chain, k)
                coefs = state.coef[data.xty.size + levels.start[k] :]
                squares = dot(coefs, coefs, levels.start[k + 1] - levels.start[k])
                exponent -= 0.5 * math.exp(-2.0 * state.log_scale[term, 0]) * squares
    return exponent
