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
    time_unit,
)
from ._models import fitted_model, most_probable, of_class, two_values

_ZOOM = 3.0
_MOST_LEVELS = 8
_STYLES = {
    "effect": {"marker": "o"},
    "reference": {"marker": "o", "facecolors": "white"},
    "sd": {"marker": "D"},
}


@dataclass(kw_only=True, eq=False, repr=False)
class CoefficientDisplay(Display):
    """A forest plot: the mean and central interval of each effect, with its feature's probability.

    Both count the draws without the feature as zeros, so an uncertain feature's interval reaches
    0, and the mean of an improbable one can lie outside its interval. The units are those of X
    and y as they reach the model. Classes and counts show odds ratios or rate ratios, on a log
    axis. Features with a probability above 1/2 are coloured. The interval of another one runs off
    the edge if it would dwarf theirs.

    A column of two levels has one row. One of up to eight has a row for each level, against a
    reference. More levels, or those of an improbable column, are folded into one row for their sd,
    which is marked by a diamond. A gap flag has a row too. In a table with levels or times, a slope
    is drawn for a round step near its column's interquartile range, such as "area, per 50", so that
    all rows can be compared.

    Parameters
    ----------
    coef : ndarray of shape (n_shown,)
        The means, from the top row down, on the scale of the link.
    interval : ndarray of shape (n_shown, 2)
        The lower and upper ends.
    selection_proba, feature_names : ndarray of shape (n_shown,)
        The probability and the name of each row's feature.
    coverage : float, default=0.95
        The probability of the intervals, for the axis label.
    details : sequence of str, optional
        What follows each row's name: its level, or the step of its slope.
    kinds : sequence of str, optional
        Whether each row is an "effect", a "reference" or an "sd". By default all are effects.
    ratio_name : str, optional
        If given, draw the exponentials on a log axis, under this name.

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
    kinds: Sequence[str] | None = None
    ratio_name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        max_features: int | None = None,
        coverage: float = 0.95,
        reference: Any = "commonest",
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
        reference : {"first", "commonest"}, mapping or None, default="commonest"
            The level that a column's others are set against, as in ``effects()``.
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
        table, labels = model.effects(coverage, reference=reference), column_labels(model)
        positions = {label: j for j, label in enumerate(labels)}
        owners = np.array([positions[label] for label in table["feature"]])
        sds = model.variances(coverage).iloc[:-1]
        rows = [(j, *row) for j in shown for row in _rows(model, j, table[owners == j], sds)]
        features, details, kinds, values = map(list, zip(*rows, strict=True))
        ratio_name = model._posterior().outcome.ratio_name
        return cls(
            coef=np.array(values)[:, 0],
            interval=np.array(values)[:, 1:],
            selection_proba=proba[features],
            feature_names=names[features],
            coverage=coverage,
            details=details,
            kinds=kinds,
            ratio_name=ratio_name and ratio_name.replace("_", " ").capitalize(),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        rows = np.arange(len(self.coef))
        (ax,) = panels(ax, 1, (6.4, max(2.0, 1.0 + 0.22 * rows.size)))
        colors = np.array([COLORS[0] if proba > 0.5 else FAINT for proba in self.selection_proba])
        kinds = np.array(self.kinds or ["effect"] * rows.size)
        ax.axvline(self._shown(0.0), color="black", lw=0.8, zorder=1)
        ax.hlines(rows, *self._shown(np.transpose(self.interval)), colors=colors, lw=2)
        for kind, style in _STYLES.items():
            if (own := kinds == kind).any():
                style = {"facecolors": colors[own], "edgecolors": colors[own]} | style
                ax.scatter(self._shown(self.coef)[own], rows[own], s=24, zorder=3, **style)
        if self.ratio_name:
            ax.set_xscale("log")
        self._zoom(ax)
        if self.ratio_name:
            _tick_ratios(ax)
        what = self.ratio_name or ("Effect" if any(self.details or ()) else "Coefficient")
        ax.set_xlabel(f"{what}, with its {100 * self.coverage:g}% interval")

        labels = zip(short_names(self.feature_names), self.details or [""] * rows.size, strict=True)
        ax.set_yticks(rows, [name + detail for name, detail in labels])
        ax.set_ylim(rows.size - 0.4, -0.6)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        # The default functions cannot be pickled.
        right = ax.secondary_yaxis("right", functions=(np.asarray, np.asarray))
        right.set_yticks(rows, [f"{proba:.2f}" for proba in self.selection_proba])
        right.set_ylabel("Selection probability")
        return ax

    def _shown(self, values: Any) -> np.ndarray:
        """Return where values on the scale of the link lie on the axis."""
        return np.exp(np.clip(values, -200, 200)) if self.ratio_name else np.asarray(values)

    def _zoom(self, ax: Any) -> None:
        """Cut off improbable features' intervals, which duplicated columns can make vast."""
        probable = np.abs(self.interval)[np.asarray(self.selection_proba) > 0.5]
        if probable.any():
            reach = _ZOOM * max(probable.max(), np.abs(self.coef).max())
            ax.set_xlim(np.clip(ax.get_xlim(), *self._shown([-reach, reach])))


def _tick_ratios(ax: Any) -> None:
    """Put a few round numbers on a log axis, which may span far less than a decade."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high < 3 * low:
        locator: Any = ticker.MaxNLocator(6)
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 500 * low else (1,)
        locator = ticker.LogLocator(subs=steps)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


_Row = tuple[str, str, np.ndarray]  # the detail, the kind, and the mean with its ends


def _rows(model: Any, j: int, effects: Any, sds: Any) -> list[_Row]:
    """Return the rows of feature j, from its part of ``effects()`` and from ``variances()``."""
    values = effects[["mean", "lower", "upper"]].to_numpy()
    if not (effects["kind"] == "level").all():
        step, detail = _step_of(model, j)
        return [
            (detail, "effect", step * row) if kind == "slope" else (f": {GAP}", "effect", row)
            for kind, row in zip(effects["kind"], values, strict=True)
        ]
    names, label = level_names(effects["level"]), column_labels(model)[j]
    is_minor = np.maximum(model.selection_proba_, getattr(model, "treatment_proba_", 0))[j] <= 0.5
    if label in sds.index and (len(names) > _MOST_LEVELS or is_minor):
        sd = sds[["sd", "sd_lower", "sd_upper"]].to_numpy()[sds.index.get_loc(label)]
        return [(f": sd of {len(names)} levels", "sd", sd)]
    is_zero = ~values.any(axis=1)
    if len(names) == 2 and is_zero.any():
        reference = int(is_zero.argmax())
        return [
            (f": {names[1 - reference]} vs {names[reference]}", "effect", values[1 - reference])
        ]
    return [
        (f": {name} (reference)", "reference", row) if zero else (f": {name}", "effect", row)
        for name, zero, row in zip(names, is_zero, values, strict=True)
    ]


def _step_of(model: Any, j: int) -> tuple[float, str]:
    """Return the step for which a slope is drawn, and how its label says so."""
    if only_numbers(model):
        return 1.0, ""
    is_number = is_plain_number(model, j)
    if is_number and (values := two_values(model, j)) is not None:
        return float(np.ptp(values)), f": {values[1]:g} vs {values[0]:g}"
    if not (spread := model._columns_["spreads"][j]) > 0:
        return 1.0, ", per 1" if is_number else ""
    scale = 1 if is_number else time_unit(spread)[1]  # A round number of hours is not of days.
    power = 10.0 ** np.floor(np.log10(scale * spread)) / scale
    step = float(power * max(first for first in (0.5, 1, 2, 5) if first * power <= spread))
    return step, f", per {step:g}" if is_number else f", per {duration(step)}"
