"""One period of each cycle of an additive model."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Bunch

from .._estimators.curves import AdditiveModel
from .._input.adjacency import FeatureIndex
from .._input.features import feature_names
from .._output.cycles import FEATURE, PERIOD, PROBA
from ._drawing import COLORS, Display, panels, short_names
from ._models import fitted_model, of_class, of_part

_MOST_PANELS = 9
_STARTS_OF_QUARTERS = {0: "Jan", 90: "Apr", 181: "Jul", 273: "Oct"}  # in days


@dataclass(kw_only=True, eq=False, repr=False)
class CycleDisplay(Display):
    """One panel for each cycle, with its effect over one period and a pointwise band.

    The panels have one vertical scale, so that the cycles can be compared.

    Parameters
    ----------
    curves : sequence of Bunch
        The cycles, as ``cycle_curve`` gives them.
    proba, feature_names : ndarray of shape (n_cycles,)
        The cycles' probabilities and the names of their features, for the titles.
    effect_on : str, default="y"
        What the cycles add to, for the axis label.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, shape (n_cycles,)
        The panels.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BayesianSparseAdditiveRegressor
    >>> from sklearn_bvgm.plot import CycleDisplay
    >>> rng = np.random.default_rng(0)
    >>> hours = rng.uniform(0, 240, (300, 1))
    >>> y = np.sin(2 * np.pi * hours[:, 0] / 24) + rng.standard_normal(300)
    >>> model = BayesianSparseAdditiveRegressor(periods={0: 24}, random_state=0).fit(hours, y)
    >>> CycleDisplay.from_estimator(model).proba.round(1).tolist()
    [1.0]
    """

    curves: Sequence[Bunch]
    proba: np.ndarray
    feature_names: np.ndarray
    effect_on: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        features: Sequence[str | int] | None = None,
        coverage: float = 0.95,
        target: Any = None,
        ax: Any = None,
        part: str | None = None,
    ) -> Self:
        """Draw the cycles of a fitted additive model.

        Parameters
        ----------
        estimator : fitted estimator
            An additive model, bare or inside pipelines, searches and other wrappers.
        features : sequence of str or int, optional
            Draw all cycles of these columns. By default the cycles with a probability above 1/2 are
            drawn: at most nine, and at least one.
        coverage : float, default=0.95
            The posterior probability of the bands.
        target : class label, optional
            With more than two classes, the one whose model to draw.
        ax : array-like of matplotlib Axes, optional
            One for each cycle. By default a new figure is made.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to draw.

        Returns
        -------
        display : CycleDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator, AdditiveModel)
        model = of_part(of_class(model, target), part)
        cycles = model._cycles()
        if features is None:
            n_panels = int(np.clip(np.sum(cycles[:, PROBA] > 0.5), 1, _MOST_PANELS))
            cycles = cycles[np.sort(np.argsort(-cycles[:, PROBA], kind="stable")[:n_panels])]
        elif not np.iterable(features) or isinstance(features, str):
            raise ValueError(f"features must be a list of names or indices; got {features!r}.")
        else:
            wanted = FeatureIndex(names.size, names, "features").columns(features)
            cycles = cycles[np.isin(cycles[:, FEATURE], wanted)]
        if len(cycles) == 0:
            raise ValueError("There is no cycle to draw. Give a column a period in periods.")
        shown, own_names = cycles[:, FEATURE].astype(np.intp), feature_names(model)
        curves = [
            model.cycle_curve(own_names[j], period, coverage=coverage)
            for j, period in zip(shown, cycles[:, PERIOD].tolist(), strict=True)
        ]
        effect_on = "the log odds" if is_classifier(model) else model._posterior().outcome.link_name
        return cls(
            curves=curves, proba=cycles[:, PROBA], feature_names=names[shown], effect_on=effect_on
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, len(self.curves), (3.4, 2.7))
        ends = np.concatenate([[0.0], *(c[key] for c in self.curves for key in ("lower", "upper"))])
        room = 0.05 * (np.ptp(ends) or 1.0)
        names = short_names(self.feature_names)
        for panel, curve, name, proba in zip(axes, self.curves, names, self.proba, strict=True):
            panel.plot(curve.grid, curve.mean, color=COLORS[0])
            panel.fill_between(
                curve.grid, curve.lower, curve.upper, color=COLORS[0], alpha=0.25, lw=0
            )
            panel.axhline(0, color="0.75", lw=0.8, zorder=0)
            _tick_period(panel, curve.name)
            panel.set(xlim=curve.grid[[0, -1]], ylim=(ends.min() - room, ends.max() + room))
            panel.set_title(f"{name}, period: {curve.name}\nprobability {proba:.2f}", size="medium")
            place_in_grid = panel.get_subplotspec()
            if place_in_grid is None or place_in_grid.is_first_col():
                panel.set_ylabel(f"Effect on {self.effect_on}")
        return axes


def _tick_period(ax: Any, name: str) -> None:
    """Name the hours of a day, the days of a week or the quarters of a year."""
    if name == "day":
        ax.set_xticks(np.arange(5) / 4, [f"{hour}:00" for hour in range(0, 25, 6)])
    elif name == "week":
        ax.set_xticks(np.arange(7), list(calendar.day_abbr), fontsize="small")
    elif name == "year":
        ax.set_xticks(list(_STARTS_OF_QUARTERS), list(_STARTS_OF_QUARTERS.values()))
    elif name.endswith("days"):
        ax.set_xlabel("Days into the period")
