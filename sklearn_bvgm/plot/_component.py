"""The curves of the additive model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._estimators.curves import AdditiveModel, ComponentCurve
from .._input.adjacency import FeatureIndex
from .._input.features import feature_names
from .._input.table import ReadTable, decode_column, gap_columns, levels_of
from ._drawing import (
    COLORS,
    Display,
    along,
    as_levels,
    has_levels,
    level_names,
    panels,
    short_names,
    slant_if_crowded,
    thinned,
)
from ._models import as_the_model_sees, fitted_model, most_probable, of_class, two_values

_MOST_PANELS = 9
_MOST_RUG_MARKS = 500
_MOST_NAMED_LEVELS = 20


@dataclass(kw_only=True, eq=False, repr=False)
class ComponentDisplay(Display):
    """One panel for each feature, with its curve, a pointwise band and a rug.

    The panels have one vertical scale, so that the effects can be compared. Levels, and the
    values of a column that has only two, are points with intervals. More than 20 are put in order
    of effect, and not named. The effect of a gap is a point to the right of the curve.
    Pairs are left to `InteractionDisplay`.

    Parameters
    ----------
    curves : sequence of ComponentCurve
        The curves and their bands.
    selection_proba, feature_names : ndarray of shape (n_curves,)
        The features' probabilities and names, for the titles.
    rugs : sequence of ndarray, optional
        For each curve, the values of the feature to mark along the bottom.
    effect_on : str, default="y"
        What the curves add up to, for the axis label.
    gaps : ndarray of shape (n_curves, 3), optional
        The mean effect of a gap and the ends of its interval, or NaN for a feature without gaps.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, shape (n_curves,)
        The panels.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BayesianSparseAdditiveRegressor
    >>> from sklearn_bvgm.datasets import make_additive
    >>> from sklearn_bvgm.plot import ComponentDisplay
    >>> data = make_additive(200, 10, random_state=0)
    >>> model = BayesianSparseAdditiveRegressor(random_state=0).fit(data.X, data.y)
    >>> sorted(ComponentDisplay.from_estimator(model, data.X).feature_names)
    ['x0', 'x1', 'x2', 'x3']
    """

    curves: Sequence[ComponentCurve]
    selection_proba: np.ndarray
    feature_names: np.ndarray
    rugs: Sequence[np.ndarray] | None = None
    effect_on: str = "y"
    gaps: np.ndarray | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        *,
        features: Sequence[str | int] | None = None,
        coverage: float = 0.95,
        conditional: bool = False,
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw curves of a fitted additive model over their training ranges.

        Parameters
        ----------
        estimator : fitted estimator
            An additive model, bare or inside pipelines, searches and other wrappers.
        X : array-like of shape (n_samples, n_features), optional
            Rows for the rug, as ``estimator`` takes them. It is thinned to 500 marks at even ranks.
            Without X, it marks the knots, which lie at quantiles of the training rows.
        features : sequence of str or int, optional
            Column names or indices. By default those with a probability above 1/2, the most
            probable first: at most nine, and at least one.
        coverage : float, default=0.95
            The posterior probability of the bands.
        conditional : bool, default=False
            If True, use only the draws in which the feature is in.
        target : class label, optional
            With more than two classes, the one whose model to draw.
        ax : array-like of matplotlib Axes, optional
            One for each feature. By default a new figure is made.

        Returns
        -------
        display : ComponentDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator, AdditiveModel)
        model = of_class(model, target)
        proba = model.selection_proba_
        if features is None:
            shown = most_probable(proba, int(np.clip((proba > 0.5).sum(), 1, _MOST_PANELS)))
        elif not np.iterable(features) or isinstance(features, str) or len(features) == 0:
            raise ValueError(
                f"features must be a non-empty list of names or indices; got {features!r}."
            )
        else:
            shown = FeatureIndex(names.size, names, "features").columns(features)
        rows = None if X is None else model._read_table(as_the_model_sees(estimator, X)[1])
        rugs = [_rug(model, j, rows) for j in shown]
        curves = [_curve(model, j, coverage, conditional) for j in shown]
        return cls(
            curves=curves,
            selection_proba=proba[shown],
            feature_names=names[shown],
            rugs=rugs,
            effect_on="the log odds" if is_classifier(model) else "y",
            gaps=_gap_effects(model, shown, coverage, conditional),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, len(self.curves), (3.4, 2.7))
        gaps = np.full((axes.size, 3), np.nan) if self.gaps is None else self.gaps
        values = np.concatenate([[0.0], *(np.ravel(curve[1:]) for curve in self.curves)])
        values = np.append(values, gaps[np.isfinite(gaps)])
        span = np.ptp(values) or 1.0
        for k, name in enumerate(short_names(self.feature_names)):
            panel, curve = axes[k], self.curves[k]
            if has_levels(curve.grid):
                _draw_levels(panel, curve)
            else:
                _draw_curve(panel, curve, None if self.rugs is None else self.rugs[k])
            if np.isfinite(gaps[k]).all():
                _draw_gap(panel, gaps[k])
            panel.axhline(0, color="0.75", lw=0.8, zorder=0)
            panel.set_ylim(values.min() - 0.1 * span, values.max() + 0.05 * span)
            panel.set_title(f"{name}\nprobability {self.selection_proba[k]:.2f}", fontsize="medium")
            if (place := panel.get_subplotspec()) is None or place.is_first_col():
                panel.set_ylabel(f"Effect on {self.effect_on}")
        return axes


def _curve(model: Any, j: int, coverage: float, conditional: bool) -> ComponentCurve:
    """Return a feature's curve. A number with only two values gets them as its levels."""
    name, values = feature_names(model)[j], two_values(model, j)
    curve = model.component_curve(name, values, coverage=coverage, conditional=conditional)
    return curve if values is None else curve._replace(grid=as_levels(values))


def _rug(model: Any, j: int, rows: np.ndarray | None) -> np.ndarray:
    if levels_of(model, j) is not None:
        return np.empty(0)
    values = model.knots_[j] if rows is None else np.sort(rows[~np.isnan(rows[:, j]), j])
    return decode_column(model, j, thinned(values, _MOST_RUG_MARKS))


def _gap_effects(model: Any, shown: np.ndarray, coverage: float, conditional: bool) -> np.ndarray:
    effects = np.full((shown.size, 3), np.nan)
    if (has_gaps := np.isin(shown, gap_columns(model))).any():
        row = ReadTable(np.full((1, model.n_features_in_), np.nan), {})  # where no pair acts
        mean = model.predict_components(row, conditional)[0]
        ends = model.component_interval(row, coverage, conditional=conditional)[0]
        effects[has_gaps] = np.column_stack([mean, ends])[shown[has_gaps]]
    return effects


def _draw_curve(ax: Any, curve: ComponentCurve, rug: np.ndarray | None) -> None:
    x, bottom = along(ax.xaxis, curve.grid), ax.get_xaxis_transform()
    ax.plot(x, curve.mean, color=COLORS[0], label="Mean")
    ax.fill_between(x, curve.lower, curve.upper, color=COLORS[0], alpha=0.25, lw=0)
    if rug is not None:
        ax.vlines(along(ax.xaxis, rug), 0, 0.04, transform=bottom, color="k", lw=0.5, alpha=0.6)


def _draw_gap(ax: Any, gap: np.ndarray) -> None:
    """Draw it on axes of its own, so that no tick gives it a value."""
    side = ax.inset_axes((1.02, 0, 0.08, 1), sharey=ax)
    side.axhline(0, color="0.75", lw=0.8, zorder=0)
    _draw_points(side, *gap[:, None])
    side.set_xticks([])
    side.set_title("gap", fontsize="small")
    side.tick_params(left=False, labelleft=False)


def _draw_levels(ax: Any, curve: ComponentCurve) -> None:
    count = len(curve.grid)
    if count > _MOST_NAMED_LEVELS:
        _draw_points(ax, *np.array(curve[1:])[:, np.argsort(curve.mean)])
        ax.set(xticks=[], xlabel=f"{count} levels, in order of effect")
    else:
        _draw_points(ax, *curve[1:])
        ax.set_xticks(range(count), level_names(curve.grid), fontsize="small")
        slant_if_crowded(ax)


def _draw_points(ax: Any, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    places, few = np.arange(mean.size), mean.size <= _MOST_NAMED_LEVELS
    ax.vlines(places, lower, upper, color=COLORS[0], alpha=0.5, lw=2.5 if few else 0.8)
    ax.plot(places, mean, "o", color=COLORS[0], ms=4.5 if few else 2, label="Mean")
    ax.set_xlim(-0.6, mean.size - 0.4)
