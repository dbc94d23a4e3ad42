"""Whether the selection is what the rows give, and not only what the model counts.

Does each selected column keep its evidence once the columns may bend and interact, under a
sandwich variance, and without its two strongest rows? Would a curve make another column sure?
"""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from ..findings import NONE, Finding
from .evidence import FALSE_ALARMS, SURE, WIDER, Evidence, cells_of, dense
from .refit import Refit, unit

_FIRST_LOOK = 4000  # rows, in which most selected columns have support enough
_MOST_TERMS, _MOST_PAIRED, _MOST_ENTRIES = 100, 6, 200_000
_DEGREE = 5  # of the polynomial in a column's rank that stands for a curve
_LEAST_CELLS = 40  # Among fewer distinct rows, lack of fit cannot be told from extra spread.
_ROWS_PER_OMISSION = 20  # Among fewer rows, any selection leans on each.


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return mean ranks between -1 and 1 along the last axis."""
    order, n_rows = np.argsort(values, axis=1), values.shape[1]
    order += n_rows * np.arange(len(values))[:, None]
    is_new = np.diff(values.ravel()[order], prepend=np.nan) != 0
    counts = np.diff(starts := np.flatnonzero(is_new), append=values.size)
    ranks = np.empty(values.size)
    ranks[order.ravel()] = np.repeat((2 * (starts % n_rows) + counts) / n_rows - 1, counts)
    return ranks.reshape(values.shape)


def numeric_columns(fit: Evidence, X: Any, features: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the likeliest features that are numbers, and their centred values as unit rows."""
    if features is None:
        usable = np.flatnonzero((fit.problem.design.term_of_feature >= 0) & ~fit.is_categorical)
        order = np.argsort(-fit.model.selection_proba_[usable], kind="stable")
        features = usable[order[: max(_MOST_ENTRIES // X.shape[0], 1)]]
    values = np.array(dense(X[:, features]).T, dtype=np.float64, order="C")
    gaps = np.isnan(values)
    values[gaps] = 0.0
    values /= np.abs(values).max(axis=1, keepdims=True) + 1e-300
    values -= (values.sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1))[:, None]
    values[gaps] = 0.0
    return features, unit(values)


class _Look:
    """The selected terms' evidence in every ``step``-th row, as assumptions are dropped in turn."""

    def __init__(self, fit: Evidence, step: int, curved: np.ndarray | None = None) -> None:
        self.fit, rows = fit, slice(None, None, step)
        X, self.weights, proba = fit.problem.X[rows], fit.weights[rows], fit.term_proba
        count = min(np.count_nonzero(proba > 0.5), _MOST_TERMS, X.shape[0] // 3)
        self.terms = np.argsort(-proba, kind="stable")[:count]
        parts, widths = fit.parts(X, self.terms)
        self.bars = fit.bar + widths - 1
        self.roots = (factors := np.sqrt(self.weights)) * fit.working[1][rows]
        response = factors * fit.working[0][rows] + self.roots * parts.sum(axis=0)
        parts, self.roots = parts * self.roots.max(), self.roots / self.roots.max()
        self.first, self.cell = cells_of(X)
        self.kurtosis = fit.problem.outcome.excess_kurtosis(fit.working[1][rows], fit.fitted[2])
        level = unit(self.roots)[None][: int(fit.problem.design.target.centred)]
        self.plain = Refit(response, unit(parts * self.roots), level)

        features, values = numeric_columns(fit, X, curved)
        curves = legvander(_ranks(values), _DEGREE).transpose(0, 2, 1).copy()
        curves[:, 0] = values
        self.bent, added = self.plain.extended(unit(curves * self.roots), self.pool)
        self.curved = features[added]

        strongest = np.argsort(-np.abs(self.plain.z), kind="stable")[:_MOST_PAIRED]
        pairs = np.array([*combinations(range(strongest.size), 2)], dtype=np.intp).reshape(-1, 2)
        sides = unit(parts[strongest])
        sides = np.stack([0 * sides, sides, _ranks(sides)], axis=1)
        products = unit(sides[pairs[:, 0]] * sides[pairs[:, 1]] * self.roots)
        self.paired, added = self.bent.extended(products, self.pool)
        self.pairs = self.terms[strongest[pairs[added]]]
        self.inflation, self.left = self.sandwich()
        # A column whose curve or pair was needed has shown that it matters.
        needed = [*fit.problem.design.term_of_feature[self.curved], *self.pairs.flat]
        self.is_open = np.isfinite(fit.problem.prior.log_odds[self.terms])
        self.is_open &= ~np.isin(self.terms, needed)

    def pool(self, residuals: np.ndarray) -> np.ndarray:
        """Return residuals for a sandwich variance, in which rows with equal X count as one."""
        if self.first.size < _LEAST_CELLS:
            return residuals / np.sqrt(np.maximum(self.weights, 1.0))
        pooled = np.zeros(residuals.size)
        pooled[self.first] = np.bincount(self.cell, self.roots * residuals) / self.roots[self.first]
        return pooled

    def sandwich(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each term's sandwich variance over the model's, and the squared z that it leaves.

        A last ratio is what weights and copies account for. Unless one is beyond chance, all are 1.
        """
        refit = self.paired
        squares = np.vstack([refit.directions, unit(self.roots)]) ** 2
        cell = self.cell if self.first.size >= _LEAST_CELLS else np.arange(self.cell.size)
        kept = np.maximum(1.0 - np.bincount(cell, refit.leverage)[cell], 0.1)
        spread = self.pool(refit.residuals) ** 2 / kept
        # Under the model, a ratio is about a chi-square over its degrees of freedom.
        shares = self.roots**2 / np.bincount(cell, self.roots**2)[cell]
        variances = 2.0 / shares + self.kurtosis / np.maximum(self.weights, 1.0)
        ratios, dof = squares @ spread, 2.0 / (squares**2 @ variances + 1e-100)
        if not np.any((chdtrc(dof, dof * ratios) * dof.size < FALSE_ALARMS) & (ratios > WIDER**2)):
            return np.ones(dof.size), refit.z**2
        # What weights and copies do to the mean of y, they do to every column.
        apart = squares[-1] @ (refit.residuals**2 / np.maximum(self.weights, 1.0))
        shared = ratios[-1] if ratios[-1] > WIDER**2 * max(apart, 1.0) else 1.0
        ratios = np.append(np.maximum(squares @ (spread / kept) * kept.mean(), shared)[:-1], shared)
        squares, dof = squares[:-1], dof[:-1]
        dof = np.minimum(dof, 3 * ratios[:-1] ** 2 / (squares**2 @ spread**2 + 1e-100))
        return ratios, dof * np.log1p(refit.z**2 / ratios[:-1] / dof)  # a t as a likelihood ratio


def question_selection(fit: Evidence) -> list[Finding]:
    """Find the columns whose probability rests on an assumption that the rows contradict."""
    look = _Look(fit, step := -(-fit.weights.size // _FIRST_LOOK))
    if step > 1 and (look.is_open & (look.left < look.bars)).any():
        look = _Look(fit, 1, look.curved)
    counted, standing, found = look.plain.z**2, look.is_open, []
    # What falls under this is no longer sure, and has lost most of its odds.
    least = np.minimum(look.bars, counted - np.minimum(counted / 2, SURE))

    def fallen(is_gone: np.ndarray) -> np.ndarray:
        terms, standing[is_gone] = look.terms[standing & is_gone], False
        return fit.features_of(terms)

    def stand_ins(refit: Refit) -> np.ndarray:
        return fallen(refit.z**2 < least * np.sum(refit.residuals**2) / np.sum(look.plain.residuals**2))

    if look.curved.size:
        found.append(_of_curves(fit, look.curved, stand_ins(look.bent)))
    if look.pairs.size:
        found.append(_of_pairs(fit, look.pairs, stand_ins(look.paired)))
    if "influence" in fit.problem.outcome.remedies:
        rows, left = look.plain.without_best_rows(1.0 / np.maximum(look.weights, 1.0))
        # Any column loses some evidence with its best rows. Under a z of 2 it has none.
        gone = (left < np.minimum(4.0, 0.1 * counted)[:, None]) & (standing & (counted > 4))[:, None]
        gone[:, look.weights.size // _ROWS_PER_OMISSION :] = False
        if (is_gone := gone.any(axis=1)).any():
            rows = np.union1d(rows[is_gone, 0], rows[is_gone & ~gone[:, 0], 1])
            found.append(_of_rows(fit, rows, fallen(is_gone)))
    if look.inflation.max() > 1:
        found.append(_of_spread(look, fallen(look.left < least)))
    return found


def _standing_in(fit: Evidence, features: np.ndarray) -> str:
    text = f" Once that is allowed for, the rows do not support {fit.names(features)}."
    return text * bool(features.size)


def _of_curves(fit: Evidence, curved: np.ndarray, stand_ins: np.ndarray) -> Finding:
    hidden, rows = curved[fit.model.selection_proba_[curved] < 0.5], NONE
    cause = f"The model misses a curve in the effect of {fit.names(curved)}."
    cause += _standing_in(fit, stand_ins)
    if hidden.size:
        cause += f" With it, {fit.names(hidden)} would be selected."
    squares = numeric_columns(fit, fit.problem.X, curved)[1] ** 2
    if (wild := squares.max(axis=1) > 0.5).any():
        rows = np.unique(squares[wild].argmax(axis=1))
        cause += f" Most of the variance of {fit.names(curved[wild])} comes from"
        cause += f" {fit.name_rows(rows)}: check for errors there."
    features = np.union1d(stand_ins, hidden)
    remedy = "Raise n_knots, or cut such a column into levels." * hasattr(fit.model, "n_knots")
    return fit.finding("curve", cause, rows, features, remedy=remedy, warned=bool(features.size))


def _of_pairs(fit: Evidence, pairs: np.ndarray, stand_ins: np.ndarray) -> Finding:
    cause = f"The model misses an interaction of {fit.names(fit.features_of(pairs[0]))}"
    cause += f", and of {len(pairs) - 1} more pair(s)" * (len(pairs) > 1)
    cause += "." + _standing_in(fit, stand_ins)
    remedy = "Add their product as a column." * (getattr(fit.model, "interactions", 0) is True)
    return fit.finding(
        "interaction", cause, NONE, stand_ins, remedy=remedy, warned=bool(stand_ins.size)
    )


def _of_rows(fit: Evidence, rows: np.ndarray, features: np.ndarray) -> Finding:
    cause = (
        f"The selection of {fit.names(features)} rests on one or two rows"
        f"{' each' * (features.size > 1)}: without {fit.name_rows(rows)}, the data give no "
        "support. An odd y in a row where a feature is rare or extreme has the same effect."
    )
    return fit.finding("influence", cause, rows, features)


def _of_spread(look: _Look, features: np.ndarray) -> Finding:
    kind, cause = "uneven_noise", "The noise is larger in the rows that tell most"
    if look.inflation[-1] > 1:
        kind, cause = "overcounting", "Weights or copies of rows count for more than they are worth"
    factor = look.inflation.max() ** 0.5
    cause += f", so the intervals of effects should be up to {factor:.1f} times as wide."
    cause += _standing_in(look.fit, features)
    return look.fit.finding(kind, cause, NONE, features, warned=bool(features.size or factor > 2))
