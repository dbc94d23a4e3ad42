"""Whether the selection is what the rows give, and not only what the model counts.

Does each selected column keep its evidence once the columns may bend and interact, under a
sandwich variance, and without its two strongest rows? Would a curve make another column sure?
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from ..._findings import NONE, Finding
from .evidence import FALSE_ALARMS, SURE, WIDER, Evidence, cells_of, centred, dense
from .refit import LEFT_OVER, Refit, unit

_FIRST_LOOK = 2000  # rows, in which most selected columns have support enough
_MOST_TERMS, _MOST_TESTED, _MOST_PAIRED = 100, 10, 6  # to bound the cost
_MOST_HELD = 5_000_000  # rows times terms
_DEGREE = 5  # of the polynomial in a column's rank that stands for a curve
_LEAST_CELLS = 40  # Among fewer distinct rows, lack of fit cannot be told from extra spread.


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return mean ranks between -1 and 1 along the last axis."""
    order, n_rows = np.argsort(values, axis=1), values.shape[1]
    order += n_rows * np.arange(len(values))[:, None]
    is_new = np.diff(values.ravel()[order], prepend=np.nan) != 0
    counts = np.diff(starts := np.flatnonzero(is_new), append=values.size)
    ranks = np.empty(values.size)
    ranks[order.ravel()] = np.repeat((2 * (starts % n_rows) + counts) / n_rows - 1, counts)
    return ranks.reshape(values.shape)


class _Look:
    """Some terms' evidence in every ``step``-th row, as assumptions are dropped in turn.

    After a ``first`` look at fewer rows, only the departures that it saw are looked for.
    """

    def __init__(self, fit: Evidence, terms: np.ndarray, step: int, first: Any = None) -> None:
        self.fit, self.terms, rows = fit, terms, slice(None, None, step)
        X, self.weights = fit.problem.X[rows], fit.weights[rows]
        parts, self.members = fit.parts(X, terms)
        residuals, roots = (values[rows] for values in fit.working)
        response = np.sqrt(self.weights) * (residuals + roots * parts.sum(axis=0))
        parts, self.roots = parts * roots.max(), unit(np.sqrt(self.weights) * roots / roots.max())
        mean = self.roots[None][: int(fit.problem.design.target.centred)]
        self.plain = Refit(response, unit(parts * self.roots), mean)
        self.counted = self.members @ self.plain.z**2

        self.best_rows, without = self.plain.without_best_rows(1.0 / self.weights.clip(min=1))
        self.without = self.members @ without

        apart = np.arange(X.shape[0])
        self.cells = (apart, apart) if first and first.inflation[-1] == 1 else cells_of(X)
        # Light rows count in full only if their noise is as large as precisions would make it.
        share = np.average(unit(self.plain.residuals) ** 2, weights=self.weights)
        self.count = 1 / max(share, 1 / apart.size)
        features = first.curved if first else fit.likeliest_numbers(apart.size)
        self.bent, self.curved = self._bend(features, dense(X[:, features]))
        self.is_bent = np.isin(terms, fit.problem.design.term_of_feature[self.curved])
        self.paired, self.pairs = self._pair(parts, np.isin(terms, first.pairs if first else terms))

        kurtosis = fit.problem.outcome.excess_kurtosis(roots, fit.fitted[2])
        self.inflation, self.left = self._sandwich(kurtosis)

    def _bend(self, features: np.ndarray, columns: np.ndarray) -> tuple[Refit, np.ndarray]:
        """Return the refit with the curves that it needs, and their features."""
        if features.size == 0:
            return self.plain, features
        # Few are worth an exact test: the selected, and those along which the residuals wander.
        waves = unit(legvander(np.linspace(-1, 1, self.roots.size), _DEGREE).T[1:])
        rough = (self.roots * self.plain.residuals)[columns.T.argsort(axis=1)] @ waves.T
        few = np.argsort(np.sum(rough**2, axis=1))[-_MOST_TESTED:]
        few = np.union1d(few, np.arange(min(self.terms.size, features.size, _MOST_TESTED)))
        values = centred(columns[:, few], self.weights)
        curves = legvander(_ranks(values), _DEGREE).transpose(0, 2, 1).copy()
        curves[:, 0] = values
        curves = unit(curves * self.roots)
        # A stand-in hides most of the curve that it stands in for. So where two selected columns
        # follow the same ranks, ask for less, and make no allowance for the number of tests.
        own = self.fit.problem.design.term_of_feature[features[few], None] == self.terms
        alike = np.abs(curves[:, 1] @ self.plain.parts[: self.terms.size].T) > 0.5
        has_twin = own.any(axis=1) & (alike & ~own).any(axis=1)
        levels = FALSE_ALARMS * np.where(has_twin, 5, 1 / features.size)
        refit, added = self.plain.extended(curves, levels, self._pool, self.count)
        return refit, features[few[added]]

    def _pair(self, parts: np.ndarray, allowed: np.ndarray) -> tuple[Refit, np.ndarray]:
        """Return the refit with the products of two parts that it needs too, and their terms."""
        strongest = np.flatnonzero(allowed)[np.argsort(-self.counted[allowed])[:_MOST_PAIRED]]
        sides, pairs = unit(parts[strongest]), np.transpose(np.triu_indices(strongest.size, 1))
        # A product of ranks comes first, since one far row can rule the plain product.
        sides = np.stack([0 * sides, _ranks(sides), sides], axis=1)
        products = unit(sides[pairs[:, 0]] * sides[pairs[:, 1]] * self.roots)
        levels = np.full(len(pairs), FALSE_ALARMS) / len(pairs)
        refit, added = self.bent.extended(products, levels, self._pool, self.count)
        return refit, self.terms[strongest[pairs[added]]]

    def _pool(self, residuals: np.ndarray) -> np.ndarray:
        """Return residuals for a sandwich variance, in which rows with equal X count as one."""
        (first, cell), pooled = self.cells, np.zeros(residuals.size)
        if first.size < _LEAST_CELLS:
            return residuals / np.sqrt(self.weights.clip(min=1))
        pooled[first] = np.bincount(cell, self.roots * residuals) / self.roots[first]
        return pooled

    def _sandwich(self, kurtosis: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return each part's sandwich variance over the model's, and each term's squared z by it.

        A last ratio is what weights and copies account for. Unless one is beyond chance, all are 1.
        """
        refit, (first, cell), repeats = self.paired, self.cells, self.weights.clip(min=1)
        squares = np.vstack([refit.directions, self.roots]) ** 2
        cell = cell if first.size >= _LEAST_CELLS else np.arange(cell.size)
        kept = np.maximum(1.0 - np.bincount(cell, 1.0 - refit.kept)[cell], 0.1)
        spread = self._pool(refit.residuals) ** 2 / kept
        # Under the model, a ratio is about a chi-square over its degrees of freedom. Classes
        # on skewed columns would draw false alarms without the kurtosis.
        variances = 2 * np.bincount(cell, squares[-1])[cell] / squares[-1] + kurtosis / repeats
        ratios, dof = squares @ spread, 2.0 / (squares**2 @ variances + 1e-100)
        if not np.any((chdtrc(dof, dof * ratios) * dof.size < FALSE_ALARMS) & (ratios > WIDER**2)):
            return np.ones(dof.size), self.members @ refit.z**2
        # What weights and copies do to the mean of y, they do to every column. One wild count
        # does as much to the rows taken apart, and is not theirs to answer for.
        apart = max(squares[-1] @ (refit.residuals**2 / repeats), 1.0)
        shared = ratios[-1] if ratios[-1] > WIDER**2 * apart else 1.0
        ratios = np.maximum(squares[:-1] @ (spread / kept) * kept.mean(), shared)
        dof = np.minimum(dof[:-1], 3 * ratios**2 / (squares[:-1] ** 2 @ spread**2 + 1e-100))
        left = dof * np.log1p(refit.z**2 / ratios / dof)  # a squared t as a likelihood ratio
        return np.append(ratios, shared), self.members @ left


def question_selection(fit: Evidence) -> list[Finding]:
    """Find the columns whose probability rests on an assumption that the rows contradict."""
    n_rows, terms = fit.weights.size, np.argsort(-fit.term_proba, kind="stable")
    terms = terms[: min(np.count_nonzero(fit.term_proba > 0.5), _MOST_TERMS, n_rows // 3)]
    look = _Look(fit, terms, step := -(-n_rows // _FIRST_LOOK))
    margins = np.minimum(look.without[:, 1], np.where(look.is_bent, np.inf, look.left)) - fit.bar
    if step > 1 and (n_weak := np.count_nonzero(margins < 0)):
        is_clean = look.paired is look.plain and look.inflation.max() == 1
        count = n_weak if is_clean else terms.size
        look = _Look(fit, terms[margins.argsort()[: min(count, _MOST_HELD // n_rows + 1)]], 1, look)
    counted, found = look.counted, []
    # Under a z of 2 there is no evidence to lose, as where copies share it.
    standing = np.isfinite(fit.problem.prior.log_odds[look.terms]) & (counted > 4)
    # What falls under this is no longer sure, and has lost most of its odds.
    least = np.minimum(fit.bar, counted - np.minimum(counted / 2, SURE))

    def fallen(is_gone: np.ndarray) -> np.ndarray:
        terms, standing[is_gone] = look.terms[standing & is_gone], False
        return fit.features_of(terms)

    def stand_ins(refit: Refit) -> np.ndarray:
        # Evidence is measured against the noise that is left, which one wild x had inflated.
        noise = np.sum(refit.residuals**2) / np.sum(look.plain.residuals**2)
        return fallen(look.members @ refit.z**2 < np.maximum(least * noise, LEFT_OVER * counted))

    if "influence" in fit.problem.outcome.remedies:
        # Any weak column falls under a z of 2 without its best rows, but keeps a tenth of its own.
        rows, gone = look.best_rows, np.minimum(4.0, 0.1 * counted) > look.without.T
        if (is_gone := gone.any(axis=0) & standing).any():
            firsts, seconds = is_gone @ look.members, (is_gone & ~gone[0]) @ look.members
            rows = np.union1d(rows[firsts, 0], rows[seconds, 1])
            found.append(_of_rows(fit, rows, fallen(is_gone)))
    standing &= ~look.is_bent  # A column whose curve or pair is needed has shown that it matters.
    if look.curved.size:
        found.append(_of_curves(fit, look.curved, stand_ins(look.bent)))
    if look.pairs.size:
        standing &= ~np.isin(look.terms, look.pairs)
        found.append(_of_pairs(fit, look.pairs, stand_ins(look.paired)))
    if look.inflation.max() > 1:
        # A pair's many columns soak up the noisiest rows, which then show less in the sandwich.
        # So a column with pairs must keep half of its evidence, or three times what is sure.
        has_pairs = look.members.sum(axis=1) > 1
        least = np.maximum(least, has_pairs * np.minimum(counted / 2, 3 * fit.bar))
        found.append(_of_spread(look, fallen(look.left < least)))
    return found


def _standing_in(fit: Evidence, features: np.ndarray) -> str:
    text = f" Allowing for that takes much of the evidence for {fit.names(features)}."
    return text * bool(features.size)


def _of_curves(fit: Evidence, curved: np.ndarray, stand_ins: np.ndarray) -> Finding:
    hidden, rows = curved[fit.model.selection_proba_[curved] < 0.5], NONE
    cause = f"The model misses a curve in the effect of {fit.names(curved)}."
    cause += _standing_in(fit, stand_ins)
    if hidden.size:
        cause += f" With it, {fit.names(hidden)} would be selected."
    squares = unit(centred(fit.problem.X[:, curved], fit.weights) * np.sqrt(fit.weights)) ** 2
    if (wild := squares.max(axis=1) > 0.5).any():
        rows = np.unique(squares[wild].argmax(axis=1))
        cause += f" Most of the variance of {fit.names(curved[wild])} comes from"
        cause += f" {fit.name_rows(rows)}: check for errors there."
    features = np.union1d(stand_ins, hidden)
    return fit.finding("curve", cause, rows, features, features.size > 0)


def _of_pairs(fit: Evidence, pairs: np.ndarray, stand_ins: np.ndarray) -> Finding:
    cause = f"The model misses an interaction of {fit.names(fit.features_of(pairs[0]))}"
    cause += f", and of {len(pairs) - 1} more pair(s)" * (len(pairs) > 1)
    cause += "." + _standing_in(fit, stand_ins)
    return fit.finding("interaction", cause, NONE, stand_ins, stand_ins.size > 0)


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
