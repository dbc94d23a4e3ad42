"""The curves of the additive model."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._estimators.curves import AdditiveModel, ComponentCurve
from .._input.adjacency import FeatureIndex
from .._input.features import feature_names
from .._input.validation import check_features
from ._drawing import COLORS, panels, short_names
from ._models import as_the_model_sees, fitted_model, most_probable, of_class

_MOST_PANELS = 9
_MOST_RUG_MARKS = 500


class ComponentDisplay:
    """One panel for each feature, with its curve, a pointwise band and a rug.

    The panels have one vertical scale, so that the effects can be compared.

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

    effect_on = "y"  # for a Display that was stored without it

    def __init__(
        self,
        *,
        curves: Sequence[ComponentCurve],
        selection_proba: np.ndarray,
        feature_names: np.ndarray,
        rugs: Sequence[np.ndarray] | None = None,
        effect_on: str = "y",
    ) -> None:
        self.curves = curves
        self.selection_proba = selection_proba
        self.feature_names = feature_names
        self.rugs = rugs
        self.effect_on = effect_on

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
        if X is None:
            rugs = [model.knots_[j].copy() for j in shown]
        else:
            rows = check_features(model, as_the_model_sees(estimator, X)[1], reset=False)
            ranks = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_RUG_MARKS)).round()
            rugs = [np.sort(rows[:, j])[ranks.astype(int)] for j in shown]
        curves = [
            model.component_curve(name, coverage=coverage, conditional=conditional)
            for name in feature_names(model)[shown]
        ]
        return cls(
            curves=curves,
            selection_proba=proba[shown],
            feature_names=names[shown],
            rugs=rugs,
            effect_on="the log odds" if is_classifier(model) else "y",
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : array-like of matplotlib Axes, optional
            One for each curve. By default a new figure is made.

        Returns
        -------
        self : ComponentDisplay
            With ``ax_`` and ``figure_`` set.
        """
        axes = panels(ax, len(self.curves), (3.4, 2.7))
        values = np.concatenate([[0.0], *(np.ravel(curve[1:]) for curve in self.curves)])
        span = np.ptp(values) or 1.0
        for k, name in enumerate(short_names(self.feature_names)):
            panel, curve = axes[k], self.curves[k]
            panel.plot(curve.grid, curve.mean, color=COLORS[0], label="Mean")
            panel.fill_between(
                curve.grid, curve.lower, curve.upper, color=COLORS[0], alpha=0.25, lw=0
            )
            panel.axhline(0, color="0.75", lw=0.8, zorder=0)
            if self.rugs is not None:
                bottom = panel.get_xaxis_transform()
                panel.vlines(self.rugs[k], 0, 0.04, transform=bottom, color="k", lw=0.5, alpha=0.6)
            panel.set_ylim(values.min() - 0.1 * span, values.max() + 0.05 * span)
            panel.set_title(f"{name}\nprobability {self.selection_proba[k]:.2f}", fontsize="medium")
            if (place := panel.get_subplotspec()) is None or place.is_first_col():
                panel.set_ylabel(f"Effect on {self.effect_on}")
        self.ax_, self.figure_ = axes, axes[0].figure
        return self
