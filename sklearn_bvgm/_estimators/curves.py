"""The terms that the additive estimators build, and what a fit keeps of them."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .._input.periods import read_periods
from .._input.table import clock_of, date_columns, is_plain_number, level_counts
from .._input.target import Target
from .._input.validation import is_auto
from .._output.components import terms_ever_in
from .._output.cycles import describe_cycles
from .._output.effect_sizes import effect_sizes, representative_rows
from .._output.pair_sets import PairedFeatures, uncancelled_shares
from .._output.posterior import Posterior
from .._problem import Problem
from .._terms.curves import Curve, WholeSpline
from .._terms.cycles import Cycle
from .._terms.footprint import design_bytes, pair_columns, screen_bytes
from .._terms.kinds import CURVE, PAIR
from .._terms.knots import place_knots, read_n_knots
from .._terms.levels import dense_widths
from .._terms.lines import Lines
from .._terms.spline_basis import Spline, keep_splines
from .._terms.term import Term
from .arguments import read_interactions
from .components import ComponentReports
from .cycles import CycleReports

_DEFAULT_KNOTS = 12
_MOST_DENSE_FEATURES = 1000  # for ``interaction_proba_``


class AdditiveModel(ComponentReports, CycleReports):
    """Gives each number a spline, and may let features interact."""

    def _interactions(self) -> np.ndarray:
        return read_interactions(self)

    def _cycle_terms(self, X: Any) -> list[Cycle]:
        return [
            Cycle.of(j, X[:, j], period, not is_plain_number(self, j), clock_of(self, j))
            for j, periods in read_periods(self, X).items()
            for period in periods
        ]

    def _knot_counts(self, cycles: list[Cycle]) -> np.ndarray:
        """Return each feature's knots. A count for all is doubled beside a slow cycle."""
        counts = read_n_knots(self, _DEFAULT_KNOTS)
        if isinstance(self.n_knots, Integral) and counts[0] > 2:
            counts[[cycle.features[0] for cycle in cycles if cycle.is_slow]] = 2 * counts[0]
        return counts

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        n_rows, n_levels, cycles = X.shape[0], level_counts(self), self._cycle_terms(X)
        widths = np.minimum(self._knot_counts(cycles), n_rows) - 1
        widths = np.where(n_levels, dense_widths(n_levels), widths)
        n_columns, blocks = int(widths.sum()), 40.0 * np.sum(np.bincount(groups, widths) ** 2)
        n_columns += sum(cycle.width for cycle in cycles)
        alone = design_bytes(X.shape, n_columns, by_rows)
        needs = {"Lower n_knots, or use less of X": float(alone + blocks)}
        if (asked := self._interactions()).size:
            # The design without pairs is kept, and so is the last one while the next is built.
            n_columns += pair_columns(n_levels, asked)
            pairs = 1.5 * design_bytes(X.shape, n_columns, keeps_rows=True)
            advice = "List fewer columns or pairs in interactions, or use fewer rows"
            needs[advice] = pairs + screen_bytes(n_rows, n_levels, asked)
        return n_columns, needs

    def _terms(self, X: Any, target: Target) -> list[Term]:
        """Give each number the paper's whole spline or, under "auto", a line and a curve.

        A cycle that the rows pass through only once takes the place of its column's curve. Beside
        a slow cycle the curve is rough, or the cycle would take whatever a smooth trend leaves.
        """
        cycles = self._cycle_terms(X)
        dates = date_columns(self)
        has_no_curve = [cycle.features[0] for cycle in cycles if not cycle.repeats]
        rough = [cycle.features[0] for cycle in cycles if cycle.is_slow]
        counts, n_levels, splines = self._knot_counts(cycles), level_counts(self), []
        terms: list[Term] = [Lines(np.arange(X.shape[1]))] if is_auto(self.b) else []
        for j, count in enumerate(counts):
            known = ~np.isnan(X[:, j]) & (n_levels[j] == 0)
            x, weights = X[known, j], target.roots[known] ** 2
            given = None if target.weights is None else target.weights[known]
            spline = place_knots(x, count, weights=given) if x.size else Spline(np.zeros(1))
            if not target.centred and spline.knots.size == 1 and spline.knots[0] != 0:
                # As in the linear model, a constant column then stands in for the intercept.
                spline = Spline(np.sort([0.0, spline.knots[0]]))
            splines.append(spline)
            if not is_auto(self.b):
                terms.append(WholeSpline(np.array([j]), *spline))
            elif spline.knots.size > 2 and j not in has_no_curve:
                x = x.astype(np.float64)
                terms.append(Curve.of(j, spline, x, weights, j in dates, j in rough))
        keep_splines(self, splines)
        return [*terms, *cycles]

    def _describe_effects(self, posterior: Posterior, problem: Problem) -> dict[str, Any]:
        rows = representative_rows(posterior, problem.X, problem.design.target.weights)
        effect_sd, pair_sds = effect_sizes(posterior, rows)
        found = {"intercept_": posterior.mean_intercept, "_effect_sd_": effect_sd}
        found["_cycles_"] = describe_cycles(posterior, rows)
        if problem.settings.b is None:
            proba = np.zeros(self.n_features_in_)
            for k in terms_ever_in(posterior, CURVE):
                proba[posterior.terms[k].features] = posterior.child_proba[k]
            found["curve_proba_"] = np.minimum(proba, self.selection_proba_)

        terms = terms_ever_in(posterior, PAIR)
        terms = terms[np.argsort(-posterior.child_proba[terms], kind="stable")]
        ends = np.array([posterior.terms[k].features for k in terms], dtype=np.intp).reshape(-1, 2)
        paired = PairedFeatures.of(problem, ends)
        sizes = pair_sds[terms] * uncancelled_shares(posterior, rows, terms, paired.alike(ends))
        pairs = np.column_stack([ends, posterior.child_proba[terms], sizes])
        return found | self._describe_pairs(pairs) | {"_paired_": vars(paired)}

    def _describe_pairs(self, pairs: np.ndarray) -> dict[str, Any]:
        """Take a row for each pair: its two features, its probability and its size."""
        ends, n_features = pairs[:, :2].astype(np.intp), self.n_features_in_
        # A column's probability is estimated more closely than its pairs', which cannot exceed it.
        pairs[:, 2] = np.minimum(pairs[:, 2], self.selection_proba_[ends].min(axis=1))
        proba = sparse.csr_array((pairs[:, 2], tuple(ends.T)), shape=(n_features, n_features))
        proba = proba + proba.T
        return {
            "interaction_proba_": proba if n_features > _MOST_DENSE_FEATURES else proba.toarray(),
            "_pairs_": pairs[np.lexsort((-pairs[:, 3], -pairs[:, 2]))],
        }
