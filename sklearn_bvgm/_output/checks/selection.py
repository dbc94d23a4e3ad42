"""Whether a column's selection rests on an assumption that the rows contradict.

`sensitivity` gives each selected term's squared z under the model, and again with one assumption
dropped at a time. This module compares the two, for the terms that are not forced in and whose z
exceeds 2.

- Influence. A term is reported if, without the one or two rows that support it most, its squared z
  is below both 4 and a tenth of what it was.
- Curves, interactions and uneven noise. A significant departure is always noted. A term is named if
  allowing for the departure leaves its squared z short of what a probability of 0.9 needs, and has
  either halved that statistic or divided the term's odds by 9.

A term is named only for the first departure that explains it. A column that is not selected is
named if it has a significant curve.
"""

import math

import numpy as np

from ..._findings import NONE, Finding
from .advice import advise
from .arrays import centred_columns
from .evidence import SURE_MARGIN, Evidence
from .refit import APPROXIMATION_SHARE, Refit, unit
from .sensitivity import Sensitivity

_PILOT_ROWS = 2000  # In this many rows, most selected columns already have support enough.
_MOST_TERMS = 100  # to bound the cost
_MOST_ENTRIES = 5_000_000  # rows times terms, to bound the memory
_WEAK_Z2 = 4.0  # A z below 2 counts as no evidence.
# A feature pays for its line, for its curve and for the curve's several coefficients. So it is sure
# to enter only with this multiple of the squared z that a line needs.
_SURE_CURVE = 2.5
_VERY_UNEVEN = 2.0  # a term's sandwich variance over that of the model


def question_selection(fit: Evidence) -> list[Finding]:
    """Find the columns whose probability rests on an assumption that the rows contradict."""
    analysis = _analyse(fit)
    z2 = analysis.z2
    # These terms can still be named. One with a weak z has no evidence to lose, as happens where
    # copies of a column share it.
    is_free = np.isfinite(fit.problem.prior.log_odds[analysis.terms])
    in_question = is_free & (z2 > _WEAK_Z2)
    # A term whose squared z falls below this is no longer sure, and has lost most of its odds.
    needed_z2 = np.minimum(fit.sure_threshold, z2 - np.minimum(z2 / 2, SURE_MARGIN))
    findings = []

    if "influence" in fit.problem.outcome.remedies:
        rests_on_rows, rows = _influential_rows(analysis, in_question)
        if rests_on_rows.any():
            features = fit.features_of(analysis.terms[rests_on_rows])
            findings.append(_influence_finding(fit, rows, features))
        in_question &= ~rests_on_rows

    # A term with a significant curve or interaction of its own has shown that it matters.
    in_question &= ~analysis.has_curve
    if analysis.curved_features.size:
        is_proxy = in_question & _loses_evidence(analysis, analysis.with_curves, needed_z2)
        proxies = fit.features_of(analysis.terms[is_proxy])
        findings.append(_curve_finding(analysis, proxies))
        in_question &= ~is_proxy

    if analysis.interacting_terms.size:
        interacts = np.isin(analysis.terms, analysis.interacting_terms)
        is_proxy = in_question & ~interacts
        is_proxy &= _loses_evidence(analysis, analysis.with_interactions, needed_z2)
        # Very uneven noise can feign an interaction too.
        in_question &= ~interacts | (analysis.variance_ratios[: z2.size] > _VERY_UNEVEN)
        proxies = fit.features_of(analysis.terms[is_proxy])
        findings.append(_interaction_finding(fit, analysis.interacting_terms, proxies))
        in_question &= ~is_proxy

    if analysis.understates_variance:
        is_overstated = in_question & _fails_under_sandwich(analysis, needed_z2)
        features = fit.features_of(analysis.terms[is_overstated])
        findings.append(_variance_finding(analysis, features))
    return findings


def _analyse(fit: Evidence) -> Sensitivity:
    """Analyse the selected terms in a subset of the rows, and in all rows if some term is weak.

    More rows only add evidence, so a term that stays sure in the subset needs no second analysis.
    """
    n_rows = fit.weights.size
    n_terms = min(np.count_nonzero(fit.term_proba > 0.5), _MOST_TERMS, n_rows // 3)
    terms = np.argsort(-fit.term_proba, kind="stable")[:n_terms]
    step = math.ceil(n_rows / _PILOT_ROWS)
    pilot = Sensitivity(fit, terms, step)

    by_sandwich = np.where(pilot.has_curve, np.inf, pilot.z2_by_sandwich)
    margins = np.minimum(pilot.z2_without_rows[:, 1], by_sandwich) - fit.sure_threshold
    n_weak = np.count_nonzero(margins < 0)
    if step == 1 or n_weak == 0:
        return pilot
    # A departure may involve the strong terms too, so they are then analysed again with the weak.
    n_wanted = terms.size if pilot.found_departure else n_weak
    n_affordable = _MOST_ENTRIES // n_rows + 1
    weakest = terms[margins.argsort()[: min(n_wanted, n_affordable)]]
    return Sensitivity(fit, weakest, 1, pilot)


def _influential_rows(
    analysis: Sensitivity, in_question: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the terms that have no support without one or two rows, and those rows."""
    # Any weak term falls under a z of 2 without its best rows, but it keeps a tenth of its z^2.
    no_support = np.minimum(_WEAK_Z2, 0.1 * analysis.z2)
    rests_on_one, rests_on_two = no_support > analysis.z2_without_rows.T
    rests_on_rows = in_question & (rests_on_one | rests_on_two)
    # These are masks of the parts whose first row is to blame, and whose second is too.
    blames_first = analysis.membership[rests_on_rows].any(axis=0)
    blames_second = analysis.membership[rests_on_rows & ~rests_on_one].any(axis=0)
    rows = np.union1d(analysis.best_rows[blames_first, 0], analysis.best_rows[blames_second, 1])
    return rests_on_rows, rows


def _loses_evidence(analysis: Sensitivity, refit: Refit, needed_z2: np.ndarray) -> np.ndarray:
    """Return a mask of the terms whose squared z is too small in a refit with more regressors."""
    # The evidence is measured against the noise that the refit leaves, because what the model
    # misses, such as one wild x, inflates the model's own estimate of the noise.
    noise_ratio = np.sum(refit.residuals**2) / np.sum(analysis.as_fitted.residuals**2)
    least = np.maximum(needed_z2 * noise_ratio, APPROXIMATION_SHARE * analysis.z2)
    return analysis.membership @ refit.z**2 < least


def _fails_under_sandwich(analysis: Sensitivity, needed_z2: np.ndarray) -> np.ndarray:
    """Return a mask of the terms whose squared z is too small under the sandwich variance."""
    # A sandwich that is far above the model's variance rests on a few rows, and is often too small
    # itself. So a term must keep a third of its squared z, or twice what is sure.
    needed_z2 = np.maximum(needed_z2, np.minimum(analysis.z2 / 3, 2 * analysis.fit.sure_threshold))
    # The many columns of a fitted interaction absorb the noisiest rows, which then show less in the
    # sandwich. So a term with one must keep half of its squared z, or three times what is sure.
    has_interaction = analysis.membership.sum(axis=1) > 1
    stricter = np.minimum(analysis.z2 / 2, 3 * analysis.fit.sure_threshold)
    least = np.where(has_interaction, np.maximum(needed_z2, stricter), needed_z2)
    return analysis.z2_by_sandwich < least


def _lost_evidence_sentence(fit: Evidence, features: np.ndarray) -> str:
    """Return the sentence that names the features in doubt, or nothing if there are none."""
    if features.size == 0:
        return ""
    return f" Allowing for that takes much of the evidence for {fit.names(features)}."


def _curve_finding(analysis: Sensitivity, proxies: np.ndarray) -> Finding:
    """Report missed curves. Warn if they make ``proxies`` look sure, or hide a feature."""
    fit, curved = analysis.fit, analysis.curved_features
    cause = f"The model misses a curve in the effect of {fit.names(curved)}."
    cause += _lost_evidence_sentence(fit, proxies)
    is_hidden = fit.model.selection_proba_[curved] < 0.5
    is_strong, hidden = analysis.curve_z2 > _SURE_CURVE * fit.sure_threshold, curved[is_hidden]
    if (strong := curved[is_hidden & is_strong]).size:
        cause += f" With it, {fit.names(strong)} would be selected."
    if (weak := curved[is_hidden & ~is_strong]).size:
        cause += f" That may hide {fit.names(weak)}, though the evidence is modest."

    # One wild value of x also looks like a curve, since it flattens the line through the others.
    deviations = centred_columns(fit.problem.X[:, curved], fit.weights) * np.sqrt(fit.weights)
    shares_of_variance = unit(deviations) ** 2  # (n_curves, n_rows)
    has_wild_row = shares_of_variance.max(axis=1) > 0.5
    rows = NONE
    if has_wild_row.any():
        rows = np.unique(shares_of_variance[has_wild_row].argmax(axis=1))
        cause += f" Most of the variance of {fit.names(curved[has_wild_row])} comes from"
        cause += f" {fit.name_rows(rows)}: check for errors there."
    features = np.union1d(proxies, hidden)
    return advise(fit, "curve", cause, rows, features, warned=features.size > 0)


def _interaction_finding(fit: Evidence, pairs: np.ndarray, proxies: np.ndarray) -> Finding:
    """Report missed interactions of ``pairs`` of terms. Warn if they make ``proxies`` look sure."""
    cause = f"The model misses an interaction of {fit.names(fit.features_of(pairs[0]))}"
    if len(pairs) > 1:
        cause += f", and of {len(pairs) - 1} more pair(s)"
    cause += "." + _lost_evidence_sentence(fit, proxies)
    return advise(fit, "interaction", cause, NONE, proxies, warned=proxies.size > 0)


def _influence_finding(fit: Evidence, rows: np.ndarray, features: np.ndarray) -> Finding:
    """Warn of features that have no support without some rows."""
    each = " each" if features.size > 1 else ""
    cause = (
        f"The selection of {fit.names(features)} rests on one or two rows{each}: without "
        f"{fit.name_rows(rows)}, the data give no support. An odd y in a row where a feature is "
        "rare or extreme has the same effect."
    )
    return advise(fit, "influence", cause, rows, features)


def _variance_finding(analysis: Sensitivity, features: np.ndarray) -> Finding:
    """Report understated variances. Warn if features rest on them, or a width should double."""
    if analysis.overcounts:
        kind = "overcounting"
        cause = "Weights or copies of rows count for more than they are worth"
    else:
        kind = "uneven_noise"
        cause = "The noise is larger in the rows that tell most"
    widening = analysis.variance_ratios.max() ** 0.5
    cause += f", so the intervals of effects should be up to {widening:.1f} times as wide."
    cause += _lost_evidence_sentence(analysis.fit, features)
    warned = features.size > 0 or widening > 2
    return advise(analysis.fit, kind, cause, NONE, features, warned=warned)
