"""What a fitted additive model can tell of its curves and pairs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import Bunch
from sklearn.utils.validation import check_array, check_is_fitted

from .._input.features import column_labels, feature_index, feature_names
from .._input.table import decode_column, encode_column, is_plain_number, level_counts
from .._input.validation import check_count, check_coverage, import_extra
from .._output.components import band, is_smooth, list_taus, shares_of, split_fit
from .._output.pair_sets import (
    PairedFeatures,
    errors_of_pairs,
    find_pair_sets,
    pairs_held,
)
from .._output.posterior import Posterior
from .._terms.kinds import GAP, MAIN
from .._terms.spline_basis import spline_of
from .base import BaseBVGM

_GRID_POINTS = 100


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


class ComponentReports(BaseBVGM):
    """Reads only the fitted attributes."""

    def predict_components(
        self, X: ArrayLike, conditional: bool = False, *, part: str | None = None
    ) -> np.ndarray:
        """Return what each feature adds at the rows of X: its own effect, and half of each pair.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        conditional : bool, default=False
            If True, the mean given that the feature is in, as in the paper. That is 0 for a
            feature that no stored draw holds.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        components : ndarray of shape (n_samples, n_features)
            Unless ``conditional``, each row sums to ``predict(X) - intercept_``.
        """
        if part is not None:
            return self._part(part).predict_components(X, conditional)
        rows, posterior = self._read_table(X), self._posterior()
        components = np.zeros(rows.shape)
        coef, held = posterior.mean, np.ones(self.n_features_in_)
        if conditional:
            coef, held = np.nan_to_num(posterior.mean_given_inclusion()), _held_shares(posterior)
        for _, features, values in split_fit(posterior, rows, coef):
            # A pair's mean is given its first feature, and is put on the footing of each.
            factors = held[features[0]] / held[features] / features.size
            components[:, features] += values[:, None] * factors
        return components

    def predict_terms(self, X: ArrayLike, *, part: str | None = None) -> Any:
        """Return each term's part of the prediction. Needs pandas.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        terms : pandas.DataFrame
            A column for each feature's line or levels, with its gap flag, and then one such as
            "curve(a)", "cycle(a, week)" or "a:b" for each curve, cycle and pair that was ever in.
            Rows sum as those of ``predict_components`` do.
        """
        if part is not None:
            return self._part(part).predict_terms(X)
        pandas = import_extra("pandas", "pandas", "predict_terms()")
        rows, posterior, names = self._read_table(X), self._posterior(), feature_names(self)
        mains, labels, children = np.zeros(rows.shape), list(column_labels(self)), []
        for k, features, values in split_fit(posterior, rows, posterior.mean):
            if (term := posterior.terms[k]).kind in (MAIN, GAP):
                mains[:, features[0]] += values
            else:
                labels.append(term.label(names))
                children.append(values)
        index = X.index if isinstance(X, pandas.DataFrame) else None
        columns = pandas.Index(labels, tupleize_cols=False)
        return pandas.DataFrame(np.column_stack([mains, *children]), index, columns)

    def component_interval(
        self,
        X: ArrayLike,
        coverage: float = 0.95,
        *,
        conditional: bool = False,
        part: str | None = None,
    ) -> np.ndarray:
        """Return pointwise central bands around ``predict_components``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior probability of each interval.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        bands : ndarray of shape (n_samples, n_features, 2)
            The lower and upper ends.
        """
        if part is not None:
            return self._part(part).component_interval(X, coverage, conditional=conditional)
        coverage, rows = check_coverage(coverage), self._read_table(X)
        posterior, bands = self._posterior(), np.zeros((*rows.shape, 2))
        draws = sparse.csc_array(posterior.coefs_of_draws(posterior.reported))
        for j in np.unique(posterior.feature_of_effect[np.diff(draws.indptr) > 0]).tolist():
            shares = shares_of(posterior, [j], own=1.0, pairs=0.5)
            held = _draws_holding(posterior, j) if conditional else None
            bands[:, j] = band(posterior, rows, draws, shares, coverage, held)
        return bands

    def component_curve(
        self,
        feature: str | int,
        grid: ArrayLike | None = None,
        *,
        coverage: float = 0.95,
        conditional: bool = False,
        part: str | None = None,
    ) -> ComponentCurve:
        """Return one feature's curve and band, without its pairs and its repeating cycles.

        Parameters
        ----------
        feature : str or int
            A column name or index.
        grid : array-like of shape (n_points,), optional
            Values of the feature. By default 100 even steps over its training range, less any
            values that lie far from the rest, or else its levels.
        coverage : float, default=0.95
            The posterior probability of each interval.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        curve : ComponentCurve
            The grid, the mean and the band.
        """
        if part is not None:
            return self._part(part).component_curve(
                feature, grid, coverage=coverage, conditional=conditional
            )
        posterior, coverage = self._posterior(), check_coverage(coverage)
        (j,) = feature_index(self, "feature").columns([feature])
        x = self._grid(j, _GRID_POINTS) if grid is None else self._read_grid(j, grid)
        rows = np.broadcast_to(x[:, None], (x.size, self.n_features_in_))
        shares = shares_of(posterior, [j], own=1.0, pairs=0.0) * is_smooth(posterior)
        coef, held = posterior.mean, None
        if conditional:
            coef, held = (
                np.nan_to_num(posterior.mean_given_inclusion()),
                _draws_holding(posterior, j),
            )
        draws = posterior.coefs_of_draws(posterior.reported)
        ends = band(posterior, rows, draws, shares, coverage, held)
        mean = posterior.fit_of(rows, coef * shares)
        return ComponentCurve(decode_column(self, j, x), mean, *ends.T)

    def _grid(self, j: int, n_points: int) -> np.ndarray:
        if n_levels := level_counts(self)[j]:
            return np.arange(float(n_levels))
        spline = spline_of(self, j)
        low, high = spline.knots[[spline.n_below, -1 - spline.n_above]]
        return np.linspace(low, high, n_points)

    def _read_grid(self, j: int, grid: Any) -> np.ndarray:
        if np.ndim(grid) != 1:
            raise ValueError(f"grid must have one dimension; got shape {np.shape(grid)}.")
        if not is_plain_number(self, j):
            return encode_column(self, j, grid)
        return check_array(grid, ensure_2d=False, dtype=np.float64, copy=True, input_name="grid")

    def interaction_summary(self, coverage: float = 0.95, *, part: str | None = None) -> Any:
        """Return a table of the pairs that were ever in, the most probable first. Needs pandas.

        Pairs can stand in for each other, as "depth with x" and "depth with y" do if x and y are
        near copies. They then share their probability, so that none may look important alone, and
        their effects can be large and cancel. The table allows for both.

        Parameters
        ----------
        coverage : float, default=0.95
            The least probability that a credible set holds an included pair.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            It has the ``first`` and ``second`` column of each pair, its ``proba``, and its
            ``size``: the sd of its mean effect over the training rows, less what the pairs that
            can stand in for it cancel. Pairs with the same ``credible_set`` number form a set, and
            ``set_proba`` is the probability that at least one of them is in. A pair in no set has
            -1 and NaN. Last comes ``proba_se``, the Monte Carlo error of ``proba``. With several
            classes, a pair counts as in if any class holds it, and has its largest size in any.
        """
        if part is not None:
            return self._part(part).interaction_summary(coverage)
        pandas = import_extra("pandas", "pandas", "interaction_summary()")
        check_is_fitted(self)
        labels, pairs = column_labels(self), self._pairs_
        ends = pairs[:, :2].astype(np.intp)
        posteriors = [part._selection() for part in getattr(self, "estimators_", [self])]
        if hasattr(self, "_paired_"):
            paired = PairedFeatures(**self._paired_)
        else:
            paired = PairedFeatures.of_older_model(posteriors)
        held = pairs_held(posteriors, ends)
        numbers, set_proba = find_pair_sets(held, ends, paired, check_coverage(coverage))
        return pandas.DataFrame(
            {
                "first": [labels[j] for j in ends[:, 0]],
                "second": [labels[j] for j in ends[:, 1]],
                "proba": pairs[:, 2],
                "size": pairs[:, 3],
                "credible_set": numbers,
                "set_proba": set_proba,
                "proba_se": errors_of_pairs(held),
            }
        )

    def interaction_surface(
        self,
        first: str | int,
        second: str | int,
        *,
        n_points: int = 30,
        coverage: float = 0.95,
        main_effects: bool = False,
        part: str | None = None,
    ) -> Bunch:
        """Return what a pair adds to the effects of its two features, on a grid.

        Parameters
        ----------
        first, second : str or int
            Column names or indices.
        n_points : int, default=30
            The steps over the training range of a number. A category has its levels.
        coverage : float, default=0.95
            The posterior probability of each interval.
        main_effects : bool, default=False
            If True, add the two features' own effects.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        surface : Bunch
            The grids ``first`` and ``second``, and the ``mean``, ``lower`` and ``upper`` at each
            point, of shape (len(first), len(second)).
        """
        if part is not None:
            return self._part(part).interaction_surface(
                first, second, n_points=n_points, coverage=coverage, main_effects=main_effects
            )
        posterior, coverage = self._posterior(), check_coverage(coverage)
        features = [int(feature_index(self, "feature").columns([f])[0]) for f in (first, second)]
        if features[0] == features[1]:
            raise ValueError(f"first and second must be different columns; got {first!r} twice.")
        grids = [self._grid(j, check_count("n_points", n_points, 2)) for j in features]
        shape = tuple(grid.size for grid in grids)
        rows = np.zeros((shape[0] * shape[1], self.n_features_in_), order="F")
        rows[:, features] = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
        shares = shares_of(posterior, features, own=float(main_effects), pairs=1.0)
        shares *= is_smooth(posterior)
        draws = posterior.coefs_of_draws(posterior.reported)
        lower, upper = band(posterior, rows, draws, shares, coverage).T
        return Bunch(
            first=decode_column(self, features[0], grids[0]),
            second=decode_column(self, features[1], grids[1]),
            mean=posterior.fit_of(rows, posterior.mean * shares).reshape(shape),
            lower=lower.reshape(shape),
            upper=upper.reshape(shape),
        )

    def variance_components(
        self, coverage: float = 0.95, *, conditional: bool = False, part: str | None = None
    ) -> Any:
        """Return the posterior of each feature's precisions tau_e and tau_d. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The posterior probability between ``lower`` and ``upper``.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in. Otherwise, as in the paper's
            ozone table, tau follows its prior while the feature is out. Only under the Cauchy
            prior does tau then have a finite mean, so prefer the median.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature and component: "tau_e" for the line, end slopes or levels, and
            "tau_d" for the bends if there are any. Its columns are ``mean``, ``sd``, ``median``,
            ``lower`` and ``upper``.
        """
        if part is not None:
            return self._part(part).variance_components(coverage, conditional=conditional)
        pandas = import_extra("pandas", "pandas", "variance_components()")
        posterior, tail = self._posterior(), (1.0 - check_coverage(coverage)) / 2
        labels, rows = column_labels(self), {}
        for j, name, tau in list_taus(posterior, conditional):
            rows[labels[j], name] = [
                tau.mean(),
                tau.std(),
                *np.quantile(tau, [0.5, tail, 1 - tail]),
            ]
        index = pandas.MultiIndex.from_tuples(list(rows), names=["feature", "component"])
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pandas.DataFrame(list(rows.values()), index=index, columns=columns)

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        bends = {"curve_proba": self.curve_proba_} if hasattr(self, "curve_proba_") else {}
        n_knots = np.array([knots.size for knots in self.knots_]) * (level_counts(self) == 0)
        return bends | {"effect_sd": self._effect_sd_, "n_knots": n_knots}


def _held_shares(posterior: Posterior) -> np.ndarray:
    """Return the share of the stored draws that hold each feature, or 1 if none does."""
    shares = posterior.inclusion()[posterior.reported].mean(axis=0)
    return np.where(shares > 0, shares, 1.0)


def _draws_holding(posterior: Posterior, j: int) -> np.ndarray:
    return np.flatnonzero(posterior.inclusion()[posterior.reported][:, [j]].toarray())
