"""What the additive estimators share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array

from .._chunks import chunks
from .._input.features import column_labels, feature_index
from .._input.target import Target
from .._input.validation import check_coverage, import_extra
from .._output.posterior import Posterior
from .._output.problem import Problem
from .._sampling.core.slabs import tau_quantiles
from .._terms.curves import WholeSpline
from .._terms.knots import place_knots, read_n_knots
from .._terms.matrix import design_bytes
from .._terms.spline_basis import Spline, keep_splines, spline_of
from .._terms.term import Term
from .base import BaseBVGM

_GRID_POINTS = 100
_DEFAULT_KNOTS = 12


class ComponentCurve(NamedTuple):
    """One feature's curve and its pointwise band.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        Values of the feature.
    mean, lower, upper : ndarray of shape (n_points,)
        The posterior mean of the curve, and the ends of its central intervals.
    """

    grid: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


ComponentCurve.__module__ = "sklearn_bvgm._additive"  # where stored curves look for it


class AdditiveModel(BaseBVGM):
    """Gives each feature a spline."""

    _slab_factor = 1.7  # A curve's columns share one unit of norm, so each needs a wider slab.

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        n_rows = X.shape[0]
        widths = np.minimum(read_n_knots(self, _DEFAULT_KNOTS), n_rows) - 1
        n_columns = int(widths.sum())
        needs = max(8.0 * n_rows * n_columns, design_bytes(n_rows, n_columns, by_rows))
        return n_columns, {"Lower n_knots, or use less of X": needs + 40.0 * (widths @ widths)}

    def _terms(self, X: Any, target: Target) -> list[Term]:
        counts, splines = read_n_knots(self, _DEFAULT_KNOTS), []
        for x, count in zip(X.T, counts, strict=True):
            spline = place_knots(x, count, weights=target.weights)
            if not target.centred and spline.knots.size == 1 and spline.knots[0] != 0:
                # As in the linear model, a constant column then stands in for the intercept.
                spline = Spline(np.sort([0.0, spline.knots[0]]))
            splines.append(spline)
        keep_splines(self, splines)
        return [WholeSpline(np.array([j]), *spline) for j, spline in enumerate(splines)]

    def _describe_effects(self, posterior: Posterior, problem: Problem) -> dict[str, Any]:
        sds, weights = np.zeros(self.n_features_in_), problem.design.target.weights
        for j, curve in _curves(posterior, problem.X, conditional=False):
            deviation = curve - np.average(curve, weights=weights)
            sds[j] = np.sqrt(np.average(deviation**2, weights=weights))
        return {"intercept_": posterior.mean_level, "_effect_sd_": sds}

    def predict_components(self, X: ArrayLike, conditional: bool = False) -> np.ndarray:
        """Return each feature's curve at the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        conditional : bool, default=False
            If True, the mean given that the feature is in, as in the paper. That is 0 for a
            feature that no stored draw holds.

        Returns
        -------
        components : ndarray of shape (n_samples, n_features)
            Unless ``conditional``, each row sums to ``predict(X) - intercept_``.
        """
        rows = self._read_table(X)
        components = np.zeros(rows.shape)
        for j, curve in _curves(self._posterior(), rows, conditional):
            components[:, j] = curve
        return components

    def component_interval(
        self, X: ArrayLike, coverage: float = 0.95, *, conditional: bool = False
    ) -> np.ndarray:
        """Return pointwise central bands for the curves at the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior probability of each interval.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in.

        Returns
        -------
        bands : ndarray of shape (n_samples, n_features, 2)
            The lower and upper ends.
        """
        coverage, rows = check_coverage(coverage), self._read_table(X)
        posterior, bands = self._posterior(), np.zeros((*rows.shape, 2))
        draws = posterior.matrix().tocsc()
        for j in np.unique(posterior.feature_of_effect[posterior.effects]):
            bands[:, j] = _band(posterior, j, rows, draws, coverage, conditional)
        return bands

    def component_curve(
        self,
        feature: str | int,
        grid: ArrayLike | None = None,
        *,
        coverage: float = 0.95,
        conditional: bool = False,
    ) -> ComponentCurve:
        """Return one feature's curve and band, with no need for values of the others.

        Parameters
        ----------
        feature : str or int
            A column name or index.
        grid : array-like of shape (n_points,), optional
            Values of the feature. By default 100 even steps over its training range, less any
            values that lie far from the rest.
        coverage : float, default=0.95
            The posterior probability of each interval.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in.

        Returns
        -------
        curve : ComponentCurve
            The grid, the mean and the band.
        """
        posterior, coverage = self._posterior(), check_coverage(coverage)
        (j,) = feature_index(self, "feature").columns([feature])
        spline = spline_of(self, j)
        if grid is None:
            low, high = spline.knots[[spline.n_below, -1 - spline.n_above]]
            grid = np.linspace(low, high, _GRID_POINTS)
        x = check_array(grid, ensure_2d=False, dtype=np.float64, copy=True, input_name="grid")
        if x.ndim != 1:
            raise ValueError(f"grid must have one dimension; got shape {x.shape}.")
        rows = np.broadcast_to(x[:, None], (x.size, self.n_features_in_))
        mean = posterior.fit_of(
            rows, _mean(posterior, conditional) * (posterior.feature_of_effect == j)
        )
        band = _band(posterior, j, rows, posterior.matrix().tocsc(), coverage, conditional)
        return ComponentCurve(x, mean, band[:, 0], band[:, 1])

    def variance_components(self, coverage: float = 0.95, *, conditional: bool = False) -> Any:
        """Return the posterior of each feature's precisions tau_e and tau_d. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The posterior probability between ``lower`` and ``upper``.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in. Otherwise, as in the paper's
            ozone table, tau follows its prior while the feature is out. Only under the Cauchy
            prior does tau then have a finite mean, so prefer the median.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature and component: "tau_e" for the end slopes, and "tau_d" for the
            changes of slope if there are any. Its columns are ``mean``, ``sd``, ``median``,
            ``lower`` and ``upper``.
        """
        pandas = import_extra("pandas", "pandas", "variance_components()")
        posterior, tail = self._posterior(), (1.0 - check_coverage(coverage)) / 2
        log_taus = posterior.matrix(posterior.log_tau).tocsc()
        rows = {}
        for name, term, start in zip(
            column_labels(self), posterior.terms, posterior.starts, strict=False
        ):
            width = term.width
            for position, label in enumerate(("tau_e", "tau_d")[: (width > 0) + (width > 2)]):
                first, last = log_taus.indptr[start + position :][:2]
                tau = np.exp(log_taus.data[first:last], dtype=np.float64)
                if not conditional:
                    # Even quantiles of the prior stand in for the draws without the feature.
                    levels = np.linspace(0, 1, 2 * (log_taus.shape[0] - tau.size) + 1)[1::2]
                    tau = np.append(tau, tau_quantiles(posterior.prior, levels))
                tau = tau if tau.size else np.full(1, np.nan)
                rows[name, label] = [
                    tau.mean(),
                    tau.std(),
                    *np.quantile(tau, [0.5, tail, 1 - tail]),
                ]
        index = pandas.MultiIndex.from_tuples(list(rows), names=["feature", "component"])
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pandas.DataFrame(list(rows.values()), index=index, columns=columns)

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        return {"effect_sd": self._effect_sd_, "n_knots": np.array([k.size for k in self.knots_])}


def _mean(posterior: Posterior, conditional: bool) -> np.ndarray:
    return np.nan_to_num(posterior.mean_given_inclusion()) if conditional else posterior.mean


def _curves(posterior: Posterior, X: Any, conditional: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the index and the mean curve of each feature that has one."""
    coef = _mean(posterior, conditional)
    for part in posterior.parts(coef[None], np.flatnonzero(coef)):
        yield part.term.features[0], part.at(X)[:, 0]


def _band(
    posterior: Posterior, j: int, X: Any, draws: Any, coverage: float, conditional: bool
) -> np.ndarray:
    """Return feature j's band, of shape (n_rows, 2), given all draws by columns."""
    band, tail = np.zeros((len(X), 2)), (1.0 - coverage) / 2
    effects = np.flatnonzero(posterior.feature_of_effect == j)
    held = np.unique(draws[:, effects].indices)
    # A feature that is in less often than one tail holds has a band of zeros.
    if held.size == 0 or (not conditional and held.size + 1 < tail * draws.shape[0]):
        return band
    parts = posterior.parts(draws, effects)
    for rows in chunks(len(X), draws.shape[0]):
        curves = np.sum([part.at(X[rows]) for part in parts], axis=0)
        curves = curves[:, held] if conditional else curves
        band[rows] = np.quantile(curves, [tail, 1.0 - tail], axis=1).T
    return band
