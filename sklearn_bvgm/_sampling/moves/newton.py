"""Sweeps for a likelihood that needs each row: Student noise, classes, counts, a background."""

import math

import numpy as np

from ..core.columns import dot
from ..core.factor import LEEWAY, N_COLUMNS, N_MEMBERS, STEP, SWEEP, TARGET, URGE, XTY, Factor
from ..core.jit import by_reference, helper, kernel, signed
from ..core.likelihood import shift_noise, working_variance
from ..core.members import (
    COMPANY_CHANCE,
    absorb,
    admit,
    choose_company,
    choose_leaver,
    conditional_proba,
    dismiss,
    enlist,
    pick_term,
    set_bias,
    weigh_members,
)
from ..core.predictor import (
    GRADIENT,
    LOG_LIKELIHOOD,
    TRIAL_COEF,
    WEIGHTS,
    Predictor,
    adopt_trial,
    begin_trial,
    evaluate_trial,
    fill_products,
    score,
)
from ..core.structures import (
    FIT,
    PARAMETERS,
    VARIANCE,
    Data,
    Metric,
    Prior,
    Record,
    State,
    Tuning,
)
from ..core.sweep_end import end_sweep
from ..core.variates import accepts, normal, uniform
from .hamiltonian import stretch, update_coefs, update_scales
from .many_levels import update_levels
from .newton_step import LEAST_URGE, try_change
from .noise import update_noise
from .prior_flip import flip_from_prior
from .surrogate import set_out, settle


@helper
def _take_in(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    first_member: int,
    end: int,
) -> None:
    """Extend the quadratic around the present state over the members that are newly enlisted."""
    for row in range(factor.counts[N_COLUMNS], end):
        column = signed(factor.columns[row])
        if metric.xty.size:
            factor.vectors[XTY, row] = metric.xty[column]
            continue
        value = score(data, metric, column, work.rows[GRADIENT]) * state.values[VARIANCE]
        for k in range(end):
            value += factor.gram[row, k] * state.coef[factor.columns[k]]
        factor.vectors[XTY, row] = value
    absorb(data, state, factor, end)
    for member in range(first_member, factor.counts[N_MEMBERS]):
        set_bias(data, prior, tuning, state, factor, member)


@helper
def _step(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    term: int,
    chance: float,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> float:
    """Visit a term. Return its probability under the quadratic around the state before."""
    if not choose_company(data, prior, state, factor, term, chance, stream):
        return 1.0 * state.included[term]
    counts, entrant, survey = factor.counts, -1, chance < 0.0
    if not state.included[term]:
        first_member, first = counts[N_MEMBERS], counts[N_COLUMNS]
        end = admit(data, prior, tuning, state, factor, term, stream)
        for row in range(first, end):
            state.coef[factor.columns[row]] = 0.0
        fill_products(data, metric, factor, work, first, end)
        _take_in(data, prior, tuning, metric, state, factor, work, first_member, end)
        entrant = counts[N_MEMBERS] - 1
    stay, urges = weigh_members(data, prior, tuning, state, factor, term, scratch)
    proba, leaver = conditional_proba(tuning, factor, term, survey), entrant
    if not survey:
        least = 0.0 if metric.xty.size else LEAST_URGE
        for member in range(counts[N_MEMBERS]):
            factor.vectors[URGE, member] += least * factor.vectors[LEEWAY, member]
        urges += least * stay
        leaver = choose_leaver(factor, stay, urges, stream)
        if leaver != entrant and not try_change(
            data,
            prior,
            tuning,
            metric,
            state,
            factor,
            work,
            leaver,
            entrant,
            stay + urges,
            scratch,
            stream,
        ):
            leaver = entrant
    if leaver >= 0:
        dismiss(data, prior, state, factor, leaver, term if entrant >= 0 else -1)
    return proba


@helper
def _make_factor(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    first: int,
    last: int,
) -> bool:
    """Factor anew. Unless ``first > last``, the members become those included among these terms.

    Returns False if there is no room for them, since other moves have brought more in.
    """
    n_columns, zero = factor.counts[N_COLUMNS], signed(0)
    if first <= last:
        factor.counts[N_MEMBERS], n_columns = 0, zero
        for term in range(first, last):
            if state.included[term] and data.start[term] < data.start[term + 1]:
                if n_columns + data.start[term + 1] - data.start[term] > factor.columns.size:
                    return False
                n_columns = enlist(data, factor, term, n_columns)
        fill_products(data, metric, factor, work, zero, n_columns)
    factor.counts[N_COLUMNS] = 0
    _take_in(data, prior, tuning, metric, state, factor, work, zero, n_columns)
    return True


@helper
def _refresh(data: Data, metric: Metric, state: State, factor: Factor, work: Predictor) -> None:
    """Compute the likelihood and the scale of the metric anew."""
    shift_noise(data.likelihood, state, signed(0), 0.0)
    factor_of_noise = working_variance(data.likelihood, state, work.rows[WEIGHTS])
    state.values[VARIANCE] = metric.variance * factor_of_noise
    begin_trial(state, factor, work)
    evaluate_trial(data, state, work)
    adopt_trial(state, factor, work)


@helper
def _log_marginal(state: State, factor: Factor, work: Predictor) -> float:
    """Return a quadratic log likelihood with the coefficients integrated out, by a fresh root."""
    k, vectors, variance = factor.counts[N_COLUMNS], factor.vectors, state.values[VARIANCE]
    begin_trial(state, factor, work)
    coefs, squares = work.columns[TRIAL_COEF], dot(vectors[TARGET], vectors[TARGET], k)
    total = work.totals[LOG_LIKELIHOOD] + 0.5 * k * math.log(variance)
    for i in range(k):
        squares += coefs[i] * (dot(factor.gram[i], coefs, k) - 2.0 * vectors[XTY, i])
        total += math.log(factor.root[i, i])
    return total + 0.5 * squares / variance


@helper
def _move_shape(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    factor: Factor,
    work: Predictor,
    stream: np.ndarray,
) -> None:
    """Move a quadratic likelihood's second parameter with the coefficients integrated out.

    Given the coefficients, a background could hardly take over from them or give way.
    """
    values, k, zero, one = state.values, factor.counts[N_COLUMNS], signed(0), signed(1)
    before = values[PARAMETERS], values[PARAMETERS + 1]
    gain = -_log_marginal(state, factor, work) - shift_noise(data.likelihood, state, one, 0.0)
    gain += shift_noise(data.likelihood, state, one, 2.0 * uniform(stream) * normal(stream))
    for attempt in range(2):  # The second restores what was there.
        _refresh(data, metric, state, factor, work)
        fill_products(data, metric, factor, work, zero, k)
        factor.counts[N_COLUMNS] = 0
        _take_in(data, prior, tuning, metric, state, factor, work, zero, k)
        if attempt or accepts(gain + _log_marginal(state, factor, work), stream):
            break
        values[PARAMETERS], values[PARAMETERS + 1] = before
    update_coefs(data, metric, state, factor, work, stream)


@kernel
def newton_sweeps(
    data: Data,
    prior: Prior,
    tuning: Tuning,
    metric: Metric,
    state: State,
    origin: State,
    record: Record,
    survey: int,
    alone: bool,
    factor: Factor,
    work: Predictor,
    scratch: np.ndarray,
    stream: np.ndarray,
) -> bool:
    """Fill the record, as ``add_drop_swap_sweeps`` does.

    With ``alone``, each term in turn is the factor's only member, and the other coefficients stay
    as they are. The cost then does not grow with the size of the model.
    """
    data, prior, tuning = by_reference(data), by_reference(prior), by_reference(tuning)
    metric, state, record = by_reference(metric), by_reference(state), by_reference(record)
    origin, factor, work = by_reference(origin), by_reference(factor), by_reference(work)
    counts, n_terms, zero = factor.counts, state.included.size, signed(0)
    n_steps = 1 if alone else survey if survey else math.ceil(tuning.cumulative_rate[-1])
    # Only a quadratic likelihood gives conditional probabilities. Otherwise time in is counted.
    weighs = survey > 0 or data.likelihood.quadratic
    _refresh(data, metric, state, factor, work)
    stale, by_surrogate = True, metric.xty.size > 0
    chance = 0.0 if alone else -1.0 if survey else COMPANY_CHANCE

    while counts[SWEEP] < record.slot.size:
        for turn in range(n_terms + 1 if alone else 1):  # The last moves the intercept only.
            first, last = (
                (turn, min(turn + 1, n_terms)) if alone else (zero, n_terms if stale else -1)
            )
            if not _make_factor(data, prior, tuning, metric, state, factor, work, first, last):
                return False
            stale = data.likelihood.quadratic
            if stale and counts[N_COLUMNS] and not alone:
                _move_shape(data, prior, tuning, metric, state, factor, work, stream)
            if by_surrogate and counts[STEP] == 0:
                set_out(metric, state, origin, factor, work)

            while counts[STEP] < n_steps and turn < n_terms:
                if not alone and counts[N_COLUMNS] + scratch.shape[1] > factor.columns.size:
                    return False
                term = turn if alone else counts[STEP]
                if not (alone or survey):
                    term = pick_term(tuning.cumulative_rate, stream)
                counts[STEP] += 1
                proba = _step(
                    data, prior, tuning, metric, state, factor, work, term, chance, scratch, stream
                )
                if weighs:
                    record.proba_sum[term] += proba
                    record.visits[term] += 1.0
                elif not by_surrogate:
                    for member in range(counts[N_MEMBERS]):
                        record.proba_sum[factor.members[member]] += 1.0 / n_steps
            counts[STEP] = 0
            is_back = n_terms < 0  # False, but not as a constant that numba would compile for
            while by_surrogate and not settle(
                data, prior, metric, state, origin, factor, work, is_back, stream
            ):
                _make_factor(data, prior, tuning, metric, state, factor, work, zero, n_terms)
                is_back = True

            n_columns = counts[N_COLUMNS]
            if n_columns or not alone or turn == n_terms:
                update_coefs(data, metric, state, factor, work, stream)
                update_scales(data, prior, metric, state, factor, work, stream)
                for i in range(n_columns):
                    record.coef_sum[factor.columns[i]] += state.coef[factor.columns[i]]

        shrinkage = update_levels(
            data.levels, data, prior, tuning, metric, state, record, factor, work, stream
        )
        if data.likelihood.n_parameters:
            begin_trial(state, factor, work)
            update_noise(data, state, work, stream)
            _refresh(data, metric, state, factor, work)
        elif not (alone or by_surrogate or metric.level_mass.size):  # Nothing fixes the scale.
            stretch(data, prior, state, factor, work, stream)
        for _ in range(0 if weighs or by_surrogate else n_steps // 2):
            term = pick_term(tuning.cumulative_rate, stream)
            stale |= flip_from_prior(data, prior, tuning, metric, state, factor, work, term, stream)
        state.values[FIT] = -2.0 * (work.totals[LOG_LIKELIHOOD] + shrinkage)
        if not weighs:
            for term in range(n_terms):
                record.visits[term] += 1.0
        end_sweep(data, prior, state, record, counts[SWEEP], stream)
        counts[SWEEP] += 1
    return True
