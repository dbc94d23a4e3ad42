"""What a random intercept for each subject leaves out.

A *subject column* is a selected category of ten or more levels. It is tested with each of the most
probable numbers that varies within its levels.

- Slopes that differ. The residuals' slopes on the number's effect are compared between the levels
  by an F test. The rows of a level must also agree on theirs, which uneven noise would not make
  them do. It is reported if the levels' own slopes give the mean slope an interval that is over 1.5
  times as wide as the model's. That is only a note if they hold under 5% of the residual variance.
- Within and between. Random effects are taken to be unrelated to the columns. If they are not, the
  slope within subjects differs from the fitted one (Hausman 1978). It is reported if the difference
  is significant, and is over half of the fitted slope. The two effects may cancel, so numbers that
  are not selected are tested too.
"""

import numpy as np
from scipy.special import ndtri

from ..._findings import Finding
from ..._terms.kinds import PAIR
from .arrays import centred_columns
from .evidence import FALSE_ALARM_RATE, Evidence
from .one_way import FTest, Groups

_LEAST_SUBJECTS, _MOST_SUBJECT_COLUMNS, _MOST_NUMBERS, _MOST_ROWS = 10, 3, 10, 20_000
_LEAST_WITHIN = 0.02  # of the variance of a number's effect
_LEAST_WIDENING, _LARGE_SHARE = 1.5, 0.05
_LEAST_CHANGE = 0.5


def question_subjects(fit: Evidence) -> list[Finding]:
    """Return at most one finding of each of the two kinds."""
    proba, n_levels = fit.model.selection_proba_, fit.n_levels
    selected = np.flatnonzero((proba > 0.5) & (fit.problem.design.term_of_feature >= 0))
    selected = selected[np.argsort(-proba[selected], kind="stable")]
    subjects = selected[n_levels[selected] >= _LEAST_SUBJECTS]
    subjects = subjects[np.argsort(-n_levels[subjects], kind="stable")[:_MOST_SUBJECT_COLUMNS]]
    rows = fit.some_rows(_MOST_ROWS)
    numbers = fit.likeliest_numeric_features(rows.size)[:_MOST_NUMBERS]
    if subjects.size == 0 or numbers.size == 0:
        return []

    X, (residuals, weights) = fit.problem.X[rows], fit.on_predictor_scale(rows)
    effects = centred_columns(X[:, numbers], weights)  # These stand where there is no effect.
    for k in np.flatnonzero(proba[numbers] > 0.5):
        effects[k] = fit.own_effect(X, numbers[k])
    level = FALSE_ALARM_RATE / (subjects.size * numbers.size)
    paired = {
        frozenset(term.features.tolist())
        for term, proba in zip(fit.posterior.terms, fit.posterior.child_proba, strict=True)
        if term.kind == PAIR and proba > 0.5
    }
    slopes, shifts = [], []
    for subject in subjects.tolist():
        groups = Groups.of(X[:, subject], weights)
        varies = np.array([groups.share_within(effect) > _LEAST_WITHIN for effect in effects])
        own, within = numbers[varies], np.array([groups.within(e) for e in effects[varies]])
        if own.size == 0 or rows.size < groups.count + 2 * own.size + _LEAST_SUBJECTS:
            continue
        left = groups.within(residuals)
        # Where levels have slopes of their own, fewer observations bear on the mean slope.
        widths, shares = np.transpose([_compare_slopes(groups, x, left, level) for x in within])
        is_selected = proba[own] > 0.5
        is_missed = is_selected & [frozenset((subject, j)) not in paired for j in own.tolist()]
        if (missed := (widths > _LEAST_WIDENING) & is_missed).any():
            slopes.append((shares[missed].max(), widths[missed].max(), subject, own[missed]))
        changes, errors = _changes_within(groups, within, left)
        least = np.maximum(_LEAST_CHANGE * is_selected, -ndtri(level / 2) * widths * errors)
        if (differs := np.abs(changes) > least).any():
            shifts.append((subject, own[differs]))
    findings = [_slopes_finding(fit, *max(slopes, key=lambda each: each[0]))] if slopes else []
    return findings + [_within_finding(fit, *shift) for shift in shifts[:1]]


def _compare_slopes(
    groups: Groups, x: np.ndarray, residuals: np.ndarray, level: float
) -> tuple[float, float]:
    """Return how far different slopes widen the mean slope's interval, and their share of variance.

    These are 1 and 0 unless the slopes differ significantly. ``x`` and ``residuals`` are centred
    within the groups.
    """
    squares, products = groups.sums(x**2), groups.sums(x * residuals)
    products -= squares * products.sum() / squares.sum()
    has_slope = squares > 1e-6 * squares.mean()
    explained = np.sum(products[has_slope] ** 2 / squares[has_slope])
    left_dof = residuals.size - groups.count - has_slope.sum()
    test = FTest(
        explained, has_slope.sum() - 1, groups.weights @ residuals**2 - explained, left_dof
    )
    if test.p_value > level or groups.agreement(groups.weights * x * residuals) < -ndtri(level):
        return 1.0, 0.0
    # This is the variance that is robust to clusters, over that which is robust to uneven noise.
    ratio = products @ products / np.sum((groups.weights * x * residuals) ** 2)
    share = explained * (1.0 - 1.0 / test.ratio) / (explained + test.left)
    return float(np.sqrt(max(ratio, 1.0))), share


def _changes_within(
    groups: Groups, effects: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares by which effects differ within groups, and their standard errors.

    The effects and the residuals are centred within the groups.
    """
    roots = np.sqrt(groups.weights)
    to_changes = np.linalg.pinv((effects * roots).T, 1e-6)
    changes = to_changes @ (residuals * roots)
    left = (residuals - changes @ effects) * roots
    dof = residuals.size - groups.count - len(effects)
    return changes, np.sqrt(to_changes**2 @ left**2 * residuals.size / dof)


def _slopes_finding(
    fit: Evidence, share: float, widening: float, subject: int, numbers: np.ndarray
) -> Finding:
    pair = tuple(fit.labels([numbers[0], subject]))
    return Finding(
        "random_slopes",
        f"The slope of {fit.names(numbers)} differs between the levels of {fit.names([subject])}. "
        f"The model gives them all one slope, whose interval should be {widening:.1f} times as "
        f"wide if the levels are a sample, such as one of subjects. Use {fit.additive_model} with "
        f"interactions=[{pair!r}], or with interactions=True.",
        features=numbers,
        warned=bool(share > _LARGE_SHARE),
    )


def _within_finding(fit: Evidence, subject: int, numbers: np.ndarray) -> Finding:
    name = fit.names([subject])
    return Finding(
        "within_and_between",
        f"The effect of {fit.names(numbers)} within the levels of {name} differs from that between "
        "them, and the model reports a blend of the two. Add each such column's mean within the "
        f"levels of {name} as a further column. The column itself then has the effect within "
        "the levels.",
        features=numbers,
    )
