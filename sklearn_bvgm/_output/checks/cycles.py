"""A cycle of a time column that the model lacks: of the day, the week or the year.

A selected column that follows the cycle hides part of it. So the working response is regressed on
the selected terms' parts, and what the first harmonics of the period add to those is tested. Noise
that drifts has power at every low frequency. So the statistic is divided by the median of the same
statistic at neighbouring frequencies, where that is above what independent noise gives.

The finding warns if the time is not selected, if the cycle takes much of the evidence for another
column, or if it holds over a twentieth of the residual variance.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._findings import Finding
from ..._input.periods import calendar_periods, span_of
from ..._input.table import clock_of, time_columns
from ..._terms.cycles import Cycle
from .evidence import FALSE_ALARM_RATE, Evidence
from .refit import Refit, unit

_MOST_ROWS, _MOST_TERMS, _MOST_COLUMNS, _N_HARMONICS = 5000, 30, 5, 2
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])  # in cycles over the whole range
_LEAST_RATIO = 10.0  # over the neighbours' median, which is itself rough
_LARGE_SHARE = 0.05


def find_missed_cycle(fit: Evidence) -> Finding | None:
    """Find the strongest cycle among those that ``periods="auto"`` offers and the model has not."""
    X, offered = fit.problem.X, [t for t in fit.posterior.terms if isinstance(t, Cycle)]
    columns = [j for j in time_columns(fit.model) if fit.problem.design.term_of_feature[j] >= 0]
    columns = [j for j in columns if all(cycle.features[0] != j for cycle in offered)]
    cycles = [
        _first_harmonics(Cycle.of(j, X[:, j], period, True, clock_of(fit.model, j)))
        for j in columns[:_MOST_COLUMNS]
        for period in calendar_periods(X[:, j])
    ]
    if not cycles:
        return None
    rows = fit.some_rows(_MOST_ROWS)
    terms, refit, row_scales = _refit(fit, rows)
    critical = chdtri(2 * _N_HARMONICS, FALSE_ALARM_RATE / len(cycles))
    found = []
    for cycle in cycles:
        gain, extended = _gain(refit, cycle, X[rows], row_scales)
        if gain > critical and gain > _LEAST_RATIO * _typical_gain(
            refit, cycle, X[rows], row_scales
        ):
            found.append((gain, cycle, extended))
    if not found:
        return None

    gain, cycle, extended = max(found, key=lambda each: each[0])
    time = cycle.features
    before, after = (each.z[: terms.size] ** 2 / each.residuals.var() for each in (refit, extended))
    is_proxy = after < np.minimum(fit.sure_threshold, before / 2)
    proxies = fit.features_of(terms[is_proxy])
    proxies = np.setdiff1d(proxies[fit.problem.free[proxies]], time)
    cause = f"The model misses a cycle: the effect of {fit.names(time)} repeats every "
    cause += f"{cycle.period_name}."
    if proxies.size:
        cause += f" Allowing for that takes much of the evidence for {fit.names(proxies)}."
    features = np.union1d(proxies, time[fit.model.selection_proba_[time] < 0.5])
    remedy = f"Use {fit.additive_model} with periods='auto' and b='auto', which are its defaults."
    warned = features.size > 0 or gain > _LARGE_SHARE * rows.size
    return Finding("cycle", f"{cause} {remedy}", features=features, warned=bool(warned))


def _first_harmonics(cycle: Cycle) -> Cycle:
    return replace(cycle, n_harmonics=_N_HARMONICS, has_weekdays=False)


def _refit(fit: Evidence, rows: np.ndarray) -> tuple[np.ndarray, Refit, np.ndarray]:
    """Return the selected terms, the regression on their parts, and each row's factor in it."""
    n_terms = min(np.count_nonzero(fit.term_proba > 0.5), _MOST_TERMS, rows.size // 3)
    terms = np.argsort(-fit.term_proba, kind="stable")[:n_terms]
    parts = fit.parts(fit.problem.X[rows], terms)[0] / fit.predictor_unit
    residuals, weights = fit.on_predictor_scale(rows)
    row_scales = np.sqrt(weights)
    response = (residuals + parts.sum(axis=0)) * row_scales
    return terms, Refit(response, unit(parts * row_scales), unit(row_scales)[None]), row_scales


def _gain(refit: Refit, cycle: Cycle, X: np.ndarray, row_scales: np.ndarray) -> tuple[float, Refit]:
    """Return the likelihood ratio statistic of a cycle, and the regression with it."""
    extended = refit.adjusted_for(np.nan_to_num(cycle.expand(X)).T * row_scales)
    before, after = (np.sum(each.residuals**2) + 1e-300 for each in (refit, extended))
    return (len(X) - len(extended.basis)) * np.log(before / after), extended


def _typical_gain(refit: Refit, cycle: Cycle, X: np.ndarray, row_scales: np.ndarray) -> float:
    """Return the median statistic at the neighbouring frequencies, less its value by chance."""
    span = span_of(X[:, cycle.features[0]])
    repeats = span / cycle.period + _NEIGHBOURS
    others = [replace(cycle, period=span / count) for count in repeats[repeats > 0.5]]
    gains = [_gain(refit, other, X, row_scales)[0] for other in others]
    return float(np.median(gains)) - chdtri(2 * _N_HARMONICS, 0.5)
