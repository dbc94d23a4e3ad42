"""The coefficients of the linear model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._estimators.lines import LinearModel
from .._input.features import column_labels
from .._input.table import is_plain_number, only_numbers
from .._input.validation import check_count
from ._drawing import (
    COLORS,
    FAINT,
    MISSING,
    Display,
    duration,
    level_names,
    panels,
    short_names,
    time_unit,
)
from ._models import fitted_model, most_probable, of_class, of_part, two_values

_MOST_REACH = 3.0  # how far the axis may extend, as a multiple of what it must show
_MOST_LEVELS = 8  # A factor with more gets one row, for the sd of its levels.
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
    which is marked by a diamond. The effect of a missing value has a row too. In a table with
    levels or times, a slope is drawn for a round step near its column's interquartile range, such
    as "area, per 50", so that all rows can be compared.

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
        part: str | None = None,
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
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to draw.

        Returns
        -------
        display : CoefficientDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator, LinearModel)
        model = of_part(of_class(model, target), part)
        proba = model.selection_proba_
        if max_features is None:
            max_features = min(int((proba > 0.5).sum()) + 5, 40)
        shown = most_probable(proba, check_count("max_features", max_features, 1))
        rows = _rows(model, shown, coverage, reference)
        features = [row.feature for row in rows]
        values = np.array([row.values for row in rows])
        ratio_name = model._posterior().outcome.ratio_name
        if ratio_name:
            ratio_name = ratio_name.replace("_", " ").capitalize()
        return cls(
            coef=values[:, 0],
            interval=values[:, 1:],
            selection_proba=proba[features],
            feature_names=names[features],
            coverage=coverage,
            details=[row.detail for row in rows],
            kinds=[row.kind for row in rows],
            ratio_name=ratio_name,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        rows = np.arange(len(self.coef))
        (ax,) = panels(ax, 1, (6.4, max(2.0, 1.0 + 0.22 * rows.size)))
        self._draw_effects(ax, rows)
        self._set_effect_axis(ax)
        self._label_rows(ax, rows)
        return ax

    def _on_axis(self, values: Any) -> np.ndarray:
        """Return where values on the scale of the link lie on the axis."""
        return np.exp(np.clip(values, -200, 200)) if self.ratio_name else np.asarray(values)

    def _draw_effects(self, ax: Any, rows: np.ndarray) -> None:
        """Draw the line of no effect, and each row's interval and mean."""
        colors = np.array([COLORS[0] if proba > 0.5 else FAINT for proba in self.selection_proba])
        kinds = np.array(self.kinds or ["effect"] * rows.size)
        means = self._on_axis(self.coef)
        ax.axvline(self._on_axis(0.0), color="black", lw=0.8, zorder=1)
        ax.hlines(rows, *self._on_axis(np.transpose(self.interval)), colors=colors, lw=2)
        for kind, marker_style in _STYLES.items():
            of_kind = kinds == kind
            if of_kind.any():
                style = {"facecolors": colors[of_kind], "edgecolors": colors[of_kind]}
                ax.scatter(means[of_kind], rows[of_kind], s=24, zorder=3, **(style | marker_style))

    def _set_effect_axis(self, ax: Any) -> None:
        """Set the scale, limits, ticks and label of the horizontal axis."""
        if self.ratio_name:
            ax.set_xscale("log")
        # Cut off the intervals of improbable features, which duplicated columns can make vast.
        probable_ends = np.abs(self.interval)[np.asarray(self.selection_proba) > 0.5]
        if probable_ends.any():
            reach = _MOST_REACH * max(probable_ends.max(), np.abs(self.coef).max())
            ax.set_xlim(np.clip(ax.get_xlim(), *self._on_axis([-reach, reach])))
        if self.ratio_name:
            _tick_ratios(ax)
            quantity = self.ratio_name
        elif any(self.details or ()):
            quantity = "Effect"
        else:
            quantity = "Coefficient"
        ax.set_xlabel(f"{quantity}, with its {100 * self.coverage:g}% interval")

    def _label_rows(self, ax: Any, rows: np.ndarray) -> None:
        """Write each row's name on the left, and its feature's probability on the right."""
        names = short_names(self.feature_names)
        details = self.details or [""] * rows.size
        ax.set_yticks(rows, [name + detail for name, detail in zip(names, details, strict=True)])
        ax.set_ylim(rows.size - 0.4, -0.6)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        # np.asarray serves as the identity, because the default functions cannot be pickled.
        right = ax.secondary_yaxis("right", functions=(np.asarray, np.asarray))
        right.set_yticks(rows, [f"{proba:.2f}" for proba in self.selection_proba])
        right.set_ylabel("Selection probability")


def _tick_ratios(ax: Any) -> None:
    """Put a few round numbers on a log axis, which may span far less than a decade."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high < 3 * low:
        locator: Any = ticker.MaxNLocator(6)
    elif high < 8 * low:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    elif high < 500 * low:
        locator = ticker.LogLocator(subs=(1, 2, 5))
    else:
        locator = ticker.LogLocator(subs=(1,))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


class _Row(NamedTuple):
    """One row of the forest plot."""

    feature: int
    detail: str  # what follows the feature's name
    kind: str  # a key of _STYLES
    values: np.ndarray  # the mean, and the lower and upper ends of the interval


def _rows(model: Any, features: np.ndarray, coverage: float, reference: Any) -> list[_Row]:
    """Return the rows of some features, from the model's ``effects()`` and ``variances()``."""
    effects = model.effects(coverage, reference=reference)
    position_of_label = {label: j for j, label in enumerate(column_labels(model))}
    feature_of_effect = np.array([position_of_label[label] for label in effects["feature"]])
    sds = model.variances(coverage).iloc[:-1]  # The last row is that of the noise.
    rows = []
    for j in features:
        feature_effects = effects[feature_of_effect == j]
        if (feature_effects["kind"] == "level").all():
            rows += _rows_of_factor(model, j, feature_effects, sds)
        else:
            rows += _rows_of_number(model, j, feature_effects)
    return rows


def _rows_of_number(model: Any, j: int, effects: Any) -> list[_Row]:
    """Return the rows of a numeric feature j: its slope, and any effect of a missing value."""
    values = effects[["mean", "lower", "upper"]].to_numpy()
    step, detail = _slope_step(model, j)
    rows = []
    for kind, effect in zip(effects["kind"], values, strict=True):
        if kind == "slope":
            rows.append(_Row(j, detail, "effect", step * effect))
        else:
            rows.append(_Row(j, f": {MISSING}", "effect", effect))
    return rows


def _rows_of_factor(model: Any, j: int, effects: Any, sds: Any) -> list[_Row]:
    """Return the rows of a categorical feature j: one sd, one contrast, or a row for each level."""
    names = level_names(effects["level"])
    label = column_labels(model)[j]
    # A factor that helps to predict a treatment counts as probable too.
    proba = np.maximum(model.selection_proba_, getattr(model, "treatment_proba_", 0))[j]
    if label in sds.index and (len(names) > _MOST_LEVELS or proba <= 0.5):
        sd = sds[["sd", "sd_lower", "sd_upper"]].to_numpy()[sds.index.get_loc(label)]
        return [_Row(j, f": sd of {len(names)} levels", "sd", sd)]

    values = effects[["mean", "lower", "upper"]].to_numpy()
    is_reference = ~values.any(axis=1)  # Its mean and both ends are exactly 0.
    if len(names) == 2 and is_reference.any():
        reference = int(is_reference.argmax())
        other = 1 - reference
        return [_Row(j, f": {names[other]} vs {names[reference]}", "effect", values[other])]
    rows = []
    for k, name in enumerate(names):
        if is_reference[k]:
            rows.append(_Row(j, f": {name} (reference)", "reference", values[k]))
        else:
            rows.append(_Row(j, f": {name}", "effect", values[k]))
    return rows


def _slope_step(model: Any, j: int) -> tuple[float, str]:
    """Return the change in feature j for which its slope is drawn, and the words that say so.

    The change is the largest round number within the feature's spread. For times it is in days.
    """
    if only_numbers(model):
        return 1.0, ""
    is_number = is_plain_number(model, j)  # as opposed to a date or a duration
    values = two_values(model, j) if is_number else None
    if values is not None:
        return float(np.ptp(values)), f": {values[1]:g} vs {values[0]:g}"
    spread = model._columns_["spreads"][j]
    if not spread > 0:
        return 1.0, (", per 1" if is_number else "")
    # A time is rounded in its own unit, since a round number of hours is no round number of days.
    scale = 1 if is_number else time_unit(spread)[1]
    power_of_ten = 10.0 ** np.floor(np.log10(scale * spread)) / scale
    multiple = max(m for m in (0.5, 1, 2, 5) if m * power_of_ten <= spread)
    step = float(power_of_ten * multiple)
    amount = f"{step:g}" if is_number else duration(step)
    return step, f", per {amount}"
