"""The curves of the additive model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._estimators.components import ComponentCurve
from .._estimators.curves import AdditiveModel
from .._input.adjacency import FeatureIndex
from .._input.features import feature_names
from .._input.table import ReadTable, decode_column, gap_columns, levels_of
from ._drawing import (
    COLORS,
    Display,
    as_levels,
    axis_coordinates,
    has_levels,
    level_names,
    panels,
    short_names,
    slant_if_crowded,
    thinned,
)
from ._models import as_the_model_sees, fitted_model, most_probable, of_class, of_part, two_values

_MOST_PANELS = 9
_MOST_RUG_MARKS = 500
_MOST_NAMED_LEVELS = 20


@dataclass(kw_only=True, eq=False, repr=False)
class ComponentDisplay(Display):
    """One panel for each feature, with its curve, a pointwise band and a rug.

    The panels have one vertical scale, so that the effects can be compared. Levels, and the
    values of a column that has only two, are points with intervals. More than 20 are put in order
    of effect, and not named. The effect of a gap, which is a missing value, is a point to the right
    of the curve. Pairs are left to `InteractionDisplay`.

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
        part: str | None = None,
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
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to draw.

        Returns
        -------
        display : ComponentDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator, AdditiveModel)
        model = of_part(of_class(model, target), part)
        proba = model.selection_proba_
        if features is None:
            n_panels = int(np.clip((proba > 0.5).sum(), 1, _MOST_PANELS))
            shown = most_probable(proba, n_panels)
        elif not np.iterable(features) or isinstance(features, str) or len(features) == 0:
            raise ValueError(
                f"features must be a non-empty list of names or indices; got {features!r}."
            )
        else:
            shown = FeatureIndex(names.size, names, "features").columns(features)
        rows = None
        if X is not None:
            _, X, _ = as_the_model_sees(estimator, X)
            rows = model._read_table(X)
        rugs = [_rug(model, j, rows) for j in shown]
        curves = [_curve(model, j, coverage, conditional) for j in shown]
        return cls(
            curves=curves,
            selection_proba=proba[shown],
            feature_names=names[shown],
            rugs=rugs,
            effect_on="the log odds"
            if is_classifier(model)
            else model._posterior().outcome.link_name,
            gaps=_gap_effects(model, shown, coverage, conditional),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, len(self.curves), (3.4, 2.7))
        gaps = np.full((axes.size, 3), np.nan) if self.gaps is None else self.gaps
        limits = _shared_limits(self.curves, gaps)
        for k, name in enumerate(short_names(self.feature_names)):
            panel, curve = axes[k], self.curves[k]
            if has_levels(curve.grid):
                _draw_levels(panel, curve)
            else:
                _draw_curve(panel, curve, None if self.rugs is None else self.rugs[k])
            if np.isfinite(gaps[k]).all():
                _draw_gap(panel, gaps[k])
            panel.axhline(0, color="0.75", lw=0.8, zorder=0)
            panel.set_ylim(*limits)
            panel.set_title(f"{name}\nprobability {self.selection_proba[k]:.2f}", fontsize="medium")
            place_in_grid = panel.get_subplotspec()
            if place_in_grid is None or place_in_grid.is_first_col():
                panel.set_ylabel(f"Effect on {self.effect_on}")
        return axes


def _curve(model: Any, j: int, coverage: float, conditional: bool) -> ComponentCurve:
    """Return the curve of feature j. A number with only two values gets them as its levels."""
    name = feature_names(model)[j]
    values = two_values(model, j)
    curve = model.component_curve(name, values, coverage=coverage, conditional=conditional)
    return curve if values is None else curve._replace(grid=as_levels(values))


def _rug(model: Any, j: int, rows: np.ndarray | None) -> np.ndarray:
    """Return the values of feature j to mark: those in some rows, or else its knots."""
    if levels_of(model, j) is not None:
        return np.empty(0)
    if rows is None:
        values = model.knots_[j]
    else:
        column = rows[:, j]
        values = np.sort(column[~np.isnan(column)])
    return decode_column(model, j, thinned(values, _MOST_RUG_MARKS))


def _gap_effects(model: Any, shown: np.ndarray, coverage: float, conditional: bool) -> np.ndarray:
    """Return the mean, lower and upper effect of a missing value, with shape (n_shown, 3).

    A feature that had no missing values in training gets NaN.
    """
    effects = np.full((shown.size, 3), np.nan)
    has_gaps = np.isin(shown, gap_columns(model))
    if has_gaps.any():
        # No interaction acts in a row that is missing throughout, so it shows the main effects.
        row = ReadTable(np.full((1, model.n_features_in_), np.nan), {})
        mean = model.predict_components(row, conditional)[0]
        ends = model.component_interval(row, coverage, conditional=conditional)[0]
        effects[has_gaps] = np.column_stack([mean, ends])[shown[has_gaps]]
    return effects


def _shared_limits(curves: Sequence[ComponentCurve], gaps: np.ndarray) -> tuple[float, float]:
    """Return vertical limits that hold 0 and every effect, with room below for the rug."""
    of_curves = [np.ravel([curve.mean, curve.lower, curve.upper]) for curve in curves]
    values = np.concatenate([[0.0], *of_curves, gaps[np.isfinite(gaps)]])
    span = np.ptp(values) or 1.0
    return values.min() - 0.1 * span, values.max() + 0.05 * span


def _draw_curve(ax: Any, curve: ComponentCurve, rug: np.ndarray | None) -> None:
    """Draw the effect of a number or a time as a line with a band, and a rug below it."""
    x = axis_coordinates(ax.xaxis, curve.grid)
    ax.plot(x, curve.mean, color=COLORS[0], label="Mean")
    ax.fill_between(x, curve.lower, curve.upper, color=COLORS[0], alpha=0.25, lw=0)
    if rug is not None:
        marks = axis_coordinates(ax.xaxis, rug)
        ax.vlines(marks, 0, 0.04, transform=ax.get_xaxis_transform(), color="k", lw=0.5, alpha=0.6)


def _draw_gap(ax: Any, effect: np.ndarray) -> None:
    """Draw the effect of a missing value on narrow axes of its own, where no tick gives it an x."""
    side = ax.inset_axes((1.02, 0, 0.08, 1), sharey=ax)
    side.axhline(0, color="0.75", lw=0.8, zorder=0)
    mean, lower, upper = effect.reshape(3, 1)
    _draw_points(side, mean, lower, upper)
    side.set_xticks([])
    side.set_title("gap", fontsize="small")
    side.tick_params(left=False, labelleft=False)


def _draw_levels(ax: Any, curve: ComponentCurve) -> None:
    """Draw the effects of a factor's levels: named if they are few, and sorted if they are many."""
    n_levels = len(curve.grid)
    if n_levels > _MOST_NAMED_LEVELS:
        effects = np.array([curve.mean, curve.lower, curve.upper])
        _draw_points(ax, *effects[:, np.argsort(curve.mean)])
        ax.set(xticks=[], xlabel=f"{n_levels} levels, in order of effect")
    else:
        _draw_points(ax, curve.mean, curve.lower, curve.upper)
        ax.set_xticks(range(n_levels), level_names(curve.grid), fontsize="small")
        slant_if_crowded(ax)


def _draw_points(ax: Any, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Draw means with their intervals at x = 0, 1, ..."""
    x = np.arange(mean.size)
    are_few = mean.size <= _MOST_NAMED_LEVELS
    ax.vlines(x, lower, upper, color=COLORS[0], alpha=0.5, lw=2.5 if are_few else 0.8)
    ax.plot(x, mean, "o", color=COLORS[0], ms=4.5 if are_few else 2, label="Mean")
    ax.set_xlim(-0.6, mean.size - 0.4)
