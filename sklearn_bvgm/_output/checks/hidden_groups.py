"""Groups of rows that share an effect, although no column's levels name them.

Any column that is constant within such groups can stand in for them, and so look sure. Both checks
compare the groups' mean residuals by an F test, and ask that the rows of a group agree in sign.

- Codes. A column of whole numbers has at least five values, and two rows for each on average. Its
  groups differ beyond a smooth curve in their order. It is only a note unless a selected column is
  constant within the groups, since the values may be true quantities.
- Combinations. The cells of two categories differ beyond what each does alone, as when every school
  has rooms called 1 to 4. This is reported only if a selected column is constant within the cells,
  and within the levels of neither category.
"""

from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.special import ndtri

from ..._findings import Finding
from ..._input.table import is_plain_number
from .evidence import FALSE_ALARM_RATE, Evidence
from .one_way import Groups

_MOST_ROWS, _MOST_COLUMNS, _MOST_CATEGORIES, _MOST_SUSPECTS = 5000, 50, 8, 30
_LEAST_CODES, _PROBED_ROWS = 5, 20
_LEAST_SHARE = 0.1  # of the residual variance that lies between groups, beyond chance
_MOST_WITHIN = 0.1  # of a column's variance, for it to count as constant within groups
_CODES_PER_DEGREE, _MOST_DEGREE = 4, 8  # of the polynomial that stands for a curve


def find_codes(fit: Evidence) -> Finding | None:
    """Find a column of whole numbers that act as the labels of groups."""
    if sparse.issparse(X := fit.problem.X):
        return None
    probed = np.nan_to_num(X[fit.some_rows(_PROBED_ROWS)])
    may_be_codes = np.all(probed == np.rint(probed), axis=0) & (np.ptp(probed, axis=0) >= 3)
    may_be_codes &= ~fit.is_categorical & (fit.problem.design.term_of_feature >= 0)
    columns = [j for j in np.flatnonzero(may_be_codes).tolist() if is_plain_number(fit.model, j)]
    if not 0 < len(columns) <= _MOST_COLUMNS:  # Among more, they are measurements of one kind.
        return None
    rows = fit.some_rows(_MOST_ROWS, in_runs=True)
    X, (residuals, weights), found = X[rows], fit.on_predictor_scale(rows), []
    for j in columns:
        groups, values = Groups.of(X[:, j], weights), np.nan_to_num(X[:, j])
        if not (
            _LEAST_CODES <= groups.count <= rows.size / 2 and np.all(values == np.rint(values))
        ):
            continue
        degree = min(groups.count // _CODES_PER_DEGREE + 1, _MOST_DEGREE)
        curve = legvander(2.0 * groups.codes / (groups.count - 1) - 1.0, degree)
        roots = np.sqrt(weights)
        left = residuals - curve @ np.linalg.lstsq(curve * roots[:, None], residuals * roots)[0]
        if share := _share_between(groups, left, degree + 1, FALSE_ALARM_RATE / len(columns)):
            found.append((share, j, groups))
    if not found:
        return None
    _, j, groups = max(found, key=lambda each: each[0])
    stand_ins = np.setdiff1d(_constant_within(fit, X, groups), [j])
    message = (
        f"The whole numbers of {fit.names([j])} look like the codes of groups, such as subjects or "
        "sites: rows with the same value are alike, in a way that no line or curve describes."
        f"{_may_stand_in(fit, stand_ins)} If they are codes, pass "
        f"categorical_features={fit.labels([j])!r}, which gives each group a random effect."
    )
    return Finding(
        "group_codes", message, features=np.append(j, stand_ins), warned=stand_ins.size > 0
    )


def find_combinations(fit: Evidence) -> Finding | None:
    """Find two categories whose cells have effects for which some selected column stands in."""
    categories = np.flatnonzero(fit.is_categorical)
    order = np.argsort(-fit.model.selection_proba_[categories], kind="stable")
    pairs = list(combinations(np.sort(categories[order[:_MOST_CATEGORIES]]).tolist(), 2))
    if not pairs:
        return None
    rows = fit.some_rows(_MOST_ROWS, in_runs=True)
    X, (residuals, weights) = fit.problem.X[rows], fit.on_predictor_scale(rows)
    alone = {j: Groups.of(X[:, j], weights) for j in {j for pair in pairs for j in pair}}
    for j, k in pairs:
        first, second = alone[j], alone[k]
        cells, n_fitted = Groups.of(first.codes * second.count + second.codes, weights), first.count
        n_fitted += second.count - 1
        if not n_fitted + _LEAST_CODES <= cells.count <= rows.size / 2:
            continue
        left = second.within(first.within(second.within(first.within(residuals))))
        if not _share_between(cells, left, n_fitted, FALSE_ALARM_RATE / len(pairs)):
            continue
        of_either = np.union1d(_constant_within(fit, X, first), _constant_within(fit, X, second))
        if (stand_ins := np.setdiff1d(_constant_within(fit, X, cells), of_either)).size:
            message = (
                f"Each combination of {fit.names([j, k])} has an effect of its own, as when labels "
                f"restart within each group.{_may_stand_in(fit, stand_ins)} Join the two into one "
                f"further column of text, or use {fit.additive_model} with "
                f"interactions=[{tuple(fit.labels([j, k]))!r}]."
            )
            return Finding("nested_groups", message, features=stand_ins)
    return None


def _share_between(groups: Groups, residuals: np.ndarray, n_fitted: int, level: float) -> float:
    """Return the intraclass correlation of some residuals if it is large and significant, or 0."""
    test = groups.test(residuals, n_fitted)
    if test.p_value > level or groups.agreement(groups.weights * residuals) < -ndtri(level):
        return 0.0
    share = (test.ratio - 1.0) / (test.ratio - 1.0 + residuals.size / groups.count)
    return share if share > _LEAST_SHARE else 0.0


def _constant_within(fit: Evidence, X: np.ndarray, groups: Groups) -> np.ndarray:
    """Return the selected, free features whose effects are all but constant within some groups."""
    proba = fit.model.selection_proba_ * fit.problem.free
    selected = np.argsort(-proba, kind="stable")[: min(np.sum(proba > 0.5), _MOST_SUSPECTS)]
    shares = np.array([groups.share_within(fit.own_effect(X, j)) for j in selected])
    return np.sort(selected[shares < _MOST_WITHIN])


def _may_stand_in(fit: Evidence, features: np.ndarray) -> str:
    return f" So {fit.names(features)} may only stand in for the groups." if features.size else ""
