"""Which checks apply to which fit.

A check is made only for outcomes that have a remedy for what it finds. One fault often causes
others, so some findings suppress later checks. If y suits another estimator, its residuals are not
tested against the present one. If the rows look dependent, the selection is not questioned. If
they are copies, groups and dependence are not sought. If a column holds y, nothing else is said.
"""

import numpy as np

from ..._findings import NONE, Finding
from .copies import find_cancelling_copies
from .cycles import find_missed_cycle
from .diffuse import find_diffuse_signal
from .evidence import Evidence
from .hidden_groups import find_codes, find_combinations
from .neighbours import find_dependence
from .proportional_hazards import find_changing_hazard_ratios
from .proportional_odds import find_uneven_odds
from .random_slopes import find_false_slopes
from .residuals import find_misfit
from .selection import question_selection
from .skew import find_skew
from .subjects import question_subjects
from .table_faults import find_copied_rows, find_leak
from .target_kind import find_interpolation, find_other_kind

_LEAST_ROWS = 12
# These two are noise variances, as shares of the variance of y. Below the first, the residuals hold
# only Monte Carlo error and rounding. Below the second, the fit may be interpolating the rows: the
# variance then heads for 0, but a short chain may have come no further than this.
_NO_NOISE = 1e-10
_LITTLE_NOISE = 1e-4
_MAKE_NEIGHBOURS_ALIKE = ("group_codes", "nested_groups", "cycle", "random_slopes")
_CAUSED_BY_COPIES = ("overcounting", "uneven_noise")
# The checks of assumptions that only some outcomes make, by the kind of their finding.
_OWN_CHECKS = {
    "proportional_odds": find_uneven_odds,
    "proportional_hazards": find_changing_hazard_ratios,
}


def examine(fit: Evidence) -> list[Finding]:
    """Run the checks that apply to a fit, and return their findings."""
    problem = fit.problem
    outcome = problem.outcome
    has_rows = problem.X is not None  # A fit to summary statistics has none.
    n_rows = problem.rows.size if has_rows else np.inf
    if problem.is_empty or min(n_rows, problem.design.data.total) < _LEAST_ROWS:
        return []

    if has_rows and (leak := find_leak(fit)):
        return [leak]

    findings = [find_cancelling_copies(fit)]
    is_noisy = fit.noise_variance > _NO_NOISE
    other_kind = copied = None
    of_structure: list[Finding] = []
    rows_depend = False
    if has_rows:
        # This check is made even without noise, because the scale of Student noise also vanishes
        # if most of y is one value.
        if outcome.has_identity_link:
            other_kind = find_other_kind(fit)
        if is_noisy:
            if other_kind is None and "skewed_target" in outcome.remedies:
                other_kind = _with_columns_in_doubt(fit, find_skew(fit))
            if (copied := find_copied_rows(fit)) is None:
                of_structure, rows_depend = _examine_structure(fit)
        findings += [other_kind, *of_structure]
        if outcome.has_identity_link and fit.noise_variance < _LITTLE_NOISE:
            findings.append(find_interpolation(fit))

    if is_noisy and other_kind is None:
        if has_rows:
            findings.append(find_misfit(fit, rows_depend))
        # Among dependent rows, any column that drifts would seem to have a curved effect.
        if has_rows and not rows_depend:
            of_selection = _with_copies(fit, question_selection(fit), copied)
            findings += of_selection
            # Where rows count for too much, any departure would seem significant.
            if not any(finding.kind == "overcounting" for finding in of_selection):
                findings += [_OWN_CHECKS[k](fit) for k in _OWN_CHECKS if k in outcome.remedies]
        if _can_test_diffuse_signal(fit):
            findings.append(find_diffuse_signal(fit, rows_depend))
    else:
        findings.append(copied)
    if is_noisy and has_rows and "uneven_noise" in outcome.remedies:
        findings.append(find_false_slopes(fit))
    return [finding for finding in findings if finding is not None]


def _examine_structure(fit: Evidence) -> tuple[list[Finding], bool]:
    """Return the findings on groups, cycles and dependence, and whether neighbours are alike.

    A group or a cycle that the model lacks makes neighbours alike too. It is then named instead.
    """
    causes = [find_codes(fit), find_combinations(fit), find_missed_cycle(fit)]
    findings = [finding for finding in causes if finding is not None] + question_subjects(fit)
    if (dependence := find_dependence(fit)) is None:
        return findings, False
    for k, finding in enumerate(findings):
        if finding.kind in _MAKE_NEIGHBOURS_ALIKE and (
            finding.warned or finding.kind == "group_codes"
        ):
            features = np.union1d(finding.features, dependence.features)
            findings[k] = finding._replace(features=features, warned=True)
            return findings, True
    return [*findings, dependence], True


def _with_copies(
    fit: Evidence, of_selection: list[Finding], copied: Finding | None
) -> list[Finding]:
    """Let a finding of copied rows name all columns in doubt, since it may cause the others."""
    if copied is None:
        return of_selection
    others = [finding for finding in of_selection if finding.kind not in _CAUSED_BY_COPIES]
    return [_with_doubts(fit, copied, of_selection), *others]


def _with_columns_in_doubt(fit: Evidence, skew: Finding | None) -> Finding | None:
    """Let a finding of skew name the columns that rest on the wrong law. Its own remedy stands."""
    return None if skew is None else _with_doubts(fit, skew, question_selection(fit))


def _with_doubts(fit: Evidence, cause: Finding, of_selection: list[Finding]) -> Finding:
    """Return a finding that also names the columns that some others put in doubt."""
    doubted = np.unique(np.hstack([NONE, *(each.features for each in of_selection)]))
    if doubted.size == 0:
        return cause
    message = f"{cause.message} Until then, the selection of {fit.names(doubted)} is in doubt."
    return cause._replace(message=message, features=doubted)


def _can_test_diffuse_signal(fit: Evidence) -> bool:
    """Tell whether the estimator offers the remedy, a background, and the test is valid."""
    problem = fit.problem
    has_remedy = "diffuse_signal" in problem.outcome.remedies and hasattr(fit.model, "background")
    # The test needs X'X and X'y from the same rows. Where sigma is fixed, they are not.
    return has_remedy and problem.design.target.likelihood.traits.noise_scale is not None
