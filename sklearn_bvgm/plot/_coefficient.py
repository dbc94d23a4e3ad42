"""The coefficients of the linear model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._estimators.lines import LinearModel
from .._input.features import column_labels
from .._input.table import is_plain_number, only_numbers
from .._input.validation import check_count
from ._drawing import (
    COLORS,
    FAINT,
    GAP,
    Display,
    duration,
    level_names,
    panels,
    short_names,
    strongest,
    time_unit,
)
from ._models import fitted_model, most_probable, of_class

_ZOOM = 3.0
_MOST_LEVELS = 8


@dataclass(kw_only=True, eq=False, repr=False)
class CoefficientDisplay(Display):
    """Posterior means and central intervals of coefficients, with each feature's probability.

    Both count the draws without the feature as zeros, so an uncertain feature's interval reaches
    0, and the mean of an improbable one can lie outside its interval. The units are those of X
    and y as they reach the model, with log odds for classes and the log of the mean for counts.
    Features with a probability above 1/2 are coloured. The interval of another one runs
    off the edge if it would dwarf theirs.

    A categorical feature has a row for each level, as in ``effects()``: at most the eight
    strongest, or one if the feature is improbable. A gap flag has a row too. In a table with levels
    or times, a slope is drawn for a round step near its column's interquartile range, such as
    "area, per 50", so that all rows can be compared.

    Parameters
    ----------
    coef : ndarray of shape (n_shown,)
        The means, from the top row down.
    interval : ndarray of shape (n_shown, 2)
        The lower and upper ends.
    selection_proba, feature_names : ndarray of shape (n_shown,)
        The probability and the name of each row's feature.
    coverage : float, default=0.95
        The probability of the intervals, for the axis label.
    details : sequence of str, optional
        What follows each row's name: its level, or the step of its slope.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import CoefficientDisplay
    >>> data = make_linear("case1-large", random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> sorted(CoefficientDisplay.from_estimator(model, max_features=4).feature_names)
    ['x1', 'x2', 'x4', 'x9']
    """

    coef: np.ndarray
    interval: np.ndarray
    selection_proba: np.ndarray
    feature_names: np.ndarray
    coverage: float = 0.95
    details: Sequence[str] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        max_features: int | None = None,
        coverage: float = 0.95,
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the coefficients of the most probable features. Needs pandas.

        Parameters
        ----------
        estimator : fitted estimator
            A linear model, bare or inside pipelines, searches and other wrappers.
        max_features : int, optional
            How many features to show. By default those above 1/2 and five more, up to 40.
        coverage : float, default=0.95
            The posterior probability of each interval.
        target : class label, optional
            With more than two classes, the one whose model to draw.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : CoefficientDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator, LinearModel)
        model = of_class(model, target)
        proba = model.selection_proba_
        if max_features is None:
            max_features = min(int((proba > 0.5).sum()) + 5, 40)
        shown = most_probable(proba, check_count("max_features", max_features, 1))
        table, labels = model.effects(coverage), column_labels(model)
        positions = {label: j for j, label in enumerate(labels)}
        owners = np.array([positions[label] for label in table["feature"]])
        rows = [(j, *row) for j in shown for row in _rows(model, j, table[owners == j])]
        features, details, values = map(list, zip(*rows, strict=True))
        return cls(
            coef=np.array(values)[:, 0],
            interval=np.array(values)[:, 1:],
            selection_proba=proba[features],
            feature_names=names[features],
            coverage=coverage,
            details=details,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        rows = np.arange(len(self.coef))
        (ax,) = panels(ax, 1, (6.4, max(2.0, 1.0 + 0.2 * rows.size)))
        colors = [COLORS[0] if proba > 0.5 else FAINT for proba in self.selection_proba]
        ax.axvline(0, color="black", lw=0.8, zorder=1)
        ax.hlines(rows, *np.transpose(self.interval), colors=colors, lw=2)
        ax.scatter(self.coef, rows, c=colors, s=24, zorder=3)
        labels = zip(short_names(self.feature_names), self.details or [""] * rows.size, strict=True)
        ax.set_yticks(rows, [name + detail for name, detail in labels])
        self._zoom(ax)
        ax.set_ylim(rows.size - 0.4, -0.6)
        what = "Effect" if any(self.details or ()) else "Coefficient"
        ax.set_xlabel(f"{what}: mean and {100 * self.coverage:g}% interval")
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        right = ax.secondary_yaxis("right", (np.asarray, np.asarray))  # The default cannot pickle.
        right.set_yticks(rows, [f"{proba:.2f}" for proba in self.selection_proba])
        right.set_ylabel("Selection probability")
        return ax

    def _zoom(self, ax: Any) -> None:
        """Cut off improbable features' intervals, which duplicated columns can make vast."""
        probable = np.abs(self.interval)[np.asarray(self.selection_proba) > 0.5]
        if probable.any():
            reach = _ZOOM * max(probable.max(), np.abs(self.coef).max())
            ax.set_xlim(np.clip(ax.get_xlim(), -reach, reach))


def _rows(model: Any, j: int, effects: Any) -> list[tuple[str, np.ndarray]]:
    """Return the detail, and the mean and its ends, of each row that feature j gets."""
    values = effects[["mean", "lower", "upper"]].to_numpy()
    if (effects["kind"] == "level").all():
        kept = strongest(
            np.abs(values[:, 0]), _MOST_LEVELS if model.selection_proba_[j] > 0.5 else 1
        )
        details = [f": {name}" for name in level_names(effects["level"].iloc[kept])]
        if kept.size < len(values):
            details[-1] += f" ({kept.size} of {len(values)})"
        return list(zip(details, values[kept], strict=True))
    step, detail = 1.0, ""
    if not only_numbers(model) and (spread := model._columns_["spreads"][j]) > 0:
        is_number = is_plain_number(model, j)
        scale = 1 if is_number else time_unit(spread)[1]  # A round number of hours is not of days.
        power = 10.0 ** np.floor(np.log10(scale * spread)) / scale
        step = float(power * max(first for first in (0.5, 1, 2, 5) if first * power <= spread))
        detail = f", per {step:g}" if is_number else f", per {duration(step)}"
    return [
        (detail, step * row) if kind == "slope" else (f": {GAP}", row)
        for kind, row in zip(effects["kind"], values, strict=True)
    ]
