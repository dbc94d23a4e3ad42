"""The pairs of the additive model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import is_classifier
from sklearn.utils import Bunch

from .._estimators.curves import AdditiveModel
from .._input.adjacency import FeatureIndex
from .._input.features import feature_index, feature_names
from .._input.table import decode_column
from ._drawing import (
    COLORS,
    FAINT,
    Display,
    as_levels,
    axis_coordinates,
    has_levels,
    legend_of_names,
    level_names,
    panels,
    short_names,
    slant_if_crowded,
    strongest,
    thinned,
)
from ._models import as_the_model_sees, fitted_model, of_class, of_part, two_values

_MOST_PANELS = 6
_MOST_POINTS = 1000
_MOST_CURVES = 6
_MOST_CELLS = 15  # along each side
_MOST_NUMBERED_CELLS = 48
_TOO_FAR = 0.1  # A surface is grey this far from the nearest row, as a share of the panel.
_LONGEST_TITLE = 34  # letters on one line
_RUG_HEIGHT = 0.015  # as a share of the panel


@dataclass(kw_only=True, eq=False, repr=False)
class InteractionDisplay(Display):
    """One panel for each pair of features, with what the pair adds to their own effects.

    - Two numbers or times give a surface with the rows on it. It is grey far from any row, and a
      line encloses the parts where the interval leaves out 0.
    - A number and a categorical feature give a curve and a band for each level, as far as that
      level has rows. Of more than six levels, the strongest are coloured.
    - Two categorical features give a grid of cells, of at most the 15 strongest levels of each.
      A cell has a bold number or a dot if its interval leaves out 0. It is grey if it has no rows.

    Parameters
    ----------
    surfaces : sequence of Bunch
        As ``interaction_surface`` gives them.
    interaction_proba : ndarray of shape (n_pairs,)
        The pairs' probabilities, for the titles.
    pairs : sequence of (str, str)
        The names of their features.
    points : sequence of (ndarray, ndarray), optional
        For each pair, the values of its two features in some rows.
    effect_on : str, default="y"
        What the effects add up to, for the labels.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, shape (n_pairs,)
        The panels.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BayesianSparseAdditiveRegressor
    >>> from sklearn_bvgm.datasets import make_sales
    >>> from sklearn_bvgm.plot import InteractionDisplay
    >>> data = make_sales(500, random_state=0)
    >>> model = BayesianSparseAdditiveRegressor(interactions=True, random_state=0)
    >>> InteractionDisplay.from_estimator(model.fit(data.X, data.y), data.X).pairs
    [('area', 'district')]
    """

    surfaces: Sequence[Bunch]
    interaction_proba: np.ndarray
    pairs: Sequence[tuple[str, str]]
    points: Sequence[tuple[np.ndarray, np.ndarray]] | None = None
    effect_on: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        *,
        pairs: Sequence[tuple[str | int, str | int]] | None = None,
        n_points: int = 50,
        coverage: float = 0.95,
        main_effects: bool = False,
        target: Any = None,
        ax: Any = None,
        part: str | None = None,
    ) -> Self:
        """Draw pairs of an additive model that was fitted with ``interactions``. Needs pandas.

        Parameters
        ----------
        estimator : fitted estimator
            An additive model, bare or inside pipelines, searches and other wrappers.
        X : array-like of shape (n_samples, n_features), optional
            Rows as ``estimator`` takes them, to show where there are data. At most 1000 are drawn.
        pairs : sequence of (str or int, str or int), optional
            Column names or indices. By default the pairs with a probability above 1/2, the
            largest first: at most six. If there are none, the most probable one.
        n_points : int, default=50
            The number of steps along a number or a time.
        coverage : float, default=0.95
            The posterior probability of the intervals.
        main_effects : bool, default=False
            If True, add the two features' own effects, to show how they act together.
        target : class label, optional
            With more than two classes, the one whose effects to draw.
        ax : array-like of matplotlib Axes, optional
            One for each pair. By default a new figure is made.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to draw.

        Returns
        -------
        display : InteractionDisplay
            The numbers and the axes.
        """
        whole_model, names = fitted_model(estimator, AdditiveModel)
        model = of_part(of_class(whole_model, target), part)
        if whole_model.interactions is False:
            raise ValueError("This model has no pairs. Fit it with interactions=True.")
        shown = _default_pairs(model) if pairs is None else _read_pairs(pairs, names)
        points = None
        if X is not None:
            _, X, _ = as_the_model_sees(estimator, X)
            rows = whole_model._read_table(X)
            points = [_complete_cases(whole_model, rows, i, j) for i, j in shown]
        options = {"n_points": n_points, "coverage": coverage, "main_effects": main_effects}
        return cls(
            surfaces=[_surface_of(model, i, j, options) for i, j in shown],
            interaction_proba=np.array([model.interaction_proba_[i, j] for i, j in shown]),
            pairs=[(names[i], names[j]) for i, j in shown],
            points=points,
            effect_on="the log odds"
            if is_classifier(model)
            else model._posterior().outcome.link_name,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, len(self.surfaces), (4.6, 3.7))
        effect_label = f"Effect on {self.effect_on}"
        for k, (panel, surface) in enumerate(zip(axes, self.surfaces, strict=True)):
            x_name, y_name = short_names(self.pairs[k])
            panel.set_title(_title(x_name, y_name, self.interaction_proba[k]), fontsize="medium")
            pair = _Pair(
                first=np.asarray(surface.first),
                second=np.asarray(surface.second),
                effects=np.array([surface.mean, surface.lower, surface.upper]),
                points=None if self.points is None else self.points[k],
            )
            # Of a number and a factor, the number goes along the horizontal axis.
            if has_levels(pair.first) and not has_levels(pair.second):
                pair = pair.swapped()
                x_name, y_name = y_name, x_name
            panel.set(xlabel=x_name, ylabel=y_name)
            if has_levels(pair.first):
                _draw_cells(panel, pair, effect_label)
            elif has_levels(pair.second):
                _draw_curves(panel, pair, effect_label)
            else:
                _draw_surface(panel, pair, effect_label)
        return axes


class _Pair(NamedTuple):
    """What one panel shows."""

    first: np.ndarray  # (n_first,) the grid or the levels of the first feature
    second: np.ndarray  # (n_second,)
    effects: np.ndarray  # (3, n_first, n_second) the mean, and the lower and upper ends
    points: tuple[np.ndarray, np.ndarray] | None  # the two features' values in some rows

    def swapped(self) -> "_Pair":
        """Return the pair with its two features exchanged."""
        points = None if self.points is None else (self.points[1], self.points[0])
        return _Pair(self.second, self.first, self.effects.swapaxes(1, 2), points)


def _title(first_name: str, second_name: str, proba: float) -> str:
    """Return a panel's title, with long names on a line each."""
    separator = "\n" if len(first_name + second_name) > _LONGEST_TITLE else " "
    return f"{first_name} \u00d7{separator}{second_name}\nprobability {proba:.2f}"


def _surface_of(model: Any, i: int, j: int, options: dict[str, Any]) -> Bunch:
    """Return the surface of features i and j. A number with two values gets them as its levels."""
    names = feature_names(model)
    surface = model.interaction_surface(names[i], names[j], **options)
    for axis, side, feature in ((0, "first", i), (1, "second", j)):
        values = two_values(model, feature)
        if values is not None:
            surface[side] = as_levels(values)
            for key in ("mean", "lower", "upper"):
                surface[key] = surface[key].take([0, -1], axis)  # the two ends of the grid
    return surface


def _default_pairs(model: Any) -> np.ndarray:
    """Return the largest probable pairs, or else the most probable one, as (n_pairs, 2) indices."""
    table = model.interaction_summary()
    if table.empty:
        raise ValueError("No draw holds a pair, so the model is additive. Use ComponentDisplay.")
    chosen = table[table.proba > 0.5].nlargest(_MOST_PANELS, "size")
    if chosen.empty:
        chosen = table.nlargest(1, "proba")
    index = feature_index(model, "pairs")
    firsts = index.columns([str(name) for name in chosen["first"]])
    seconds = index.columns([str(name) for name in chosen["second"]])
    return np.column_stack([firsts, seconds])


def _read_pairs(pairs: Any, names: np.ndarray) -> np.ndarray:
    """Return the user's pairs of names or indices as an array of indices, of shape (n_pairs, 2)."""
    if np.array(pairs, dtype=object).shape[1:] != (2,):
        raise ValueError(f"pairs must be a list of pairs of names or indices; got {pairs!r}.")
    index = FeatureIndex(names.size, names, "pairs")
    return np.array([index.columns(pair) for pair in pairs])


def _complete_cases(model: Any, rows: np.ndarray, i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
    """Return features i and j in the user's values, for the rows in which both are known."""
    both = rows[:, [i, j]]
    both = both[np.isfinite(both).all(axis=1)]
    return decode_column(model, i, both[:, 0]), decode_column(model, j, both[:, 1])


def _level_codes(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the position of each value among the levels, or -1 if it is none of them."""
    positions = {level: k for k, level in enumerate(levels)}
    return np.array([positions.get(value, -1) for value in values], dtype=np.intp)


def _add_colour_scale(ax: Any, image: Any, label: str) -> float:
    """Colour an image on a scale centred on 0, add a colour bar, and return the scale's limit."""
    limit = np.ma.filled(np.abs(image.get_array()), 0).max() or 1.0
    image.set(cmap="RdBu_r", clim=(-limit, limit))
    ax.set_facecolor("0.8")  # This grey shows wherever the image is NaN.
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    return limit


def _draw_surface(ax: Any, pair: _Pair, effect_label: str) -> None:
    """Draw a pair of numbers or times as a heat map, with the rows on it."""
    x = axis_coordinates(ax.xaxis, pair.first)
    y = axis_coordinates(ax.yaxis, pair.second)
    effects = pair.effects
    if pair.points is not None:
        x_of_rows = axis_coordinates(ax.xaxis, pair.points[0])
        y_of_rows = axis_coordinates(ax.yaxis, pair.points[1])
        rows = np.column_stack([x_of_rows, y_of_rows])
        spans = np.array([np.ptp(x) or 1.0, np.ptp(y) or 1.0])
        nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        distance_to_a_row, _ = KDTree(rows / spans).query(nodes / spans)
        effects = np.where(distance_to_a_row < _TOO_FAR, effects, np.nan)
    mean, lower, upper = effects.swapaxes(1, 2)  # Matplotlib wants the shape (n_y, n_x).
    limit = _add_colour_scale(ax, ax.pcolormesh(x, y, mean, rasterized=True), effect_label)

    # Outline where the interval lies wholly above 0, and wholly below. The tolerance excludes an
    # end of exactly 0, which comes from the draws without the pair.
    tolerance = 1e-9 * limit
    for clearance in (lower - tolerance, -upper - tolerance):
        if (clearance < 0).any() and (clearance > 0).any():
            ax.contour(x, y, clearance, [0], colors="0.25", linewidths=0.7)
    if pair.points is not None:
        shown = thinned(rows, _MOST_POINTS)
        ax.plot(*shown.T, "k.", ms=3.5, mew=0, alpha=0.5, scalex=False, scaley=False)


def _draw_curves(ax: Any, pair: _Pair, effect_label: str) -> None:
    """Draw a number and a factor as a curve for each level. The factor names the legend."""
    x = axis_coordinates(ax.xaxis, pair.first)
    levels = pair.second
    is_covered = np.ones((x.size, levels.size), dtype=bool)
    if pair.points is not None:
        x_of_rows = axis_coordinates(ax.xaxis, pair.points[0])
        level_of_rows = _level_codes(pair.points[1], levels)
        for k in range(levels.size):
            is_covered[:, k] = _within_range(x, x_of_rows[level_of_rows == k])
    mean, lower, upper = np.where(is_covered, pair.effects, np.nan)

    coloured = strongest(np.nansum(mean**2, axis=0), _MOST_CURVES)
    faint = np.setdiff1d(np.arange(levels.size), coloured)
    if faint.size:
        faint_lines = ax.plot(x, mean[:, faint], color=FAINT, lw=0.6)
        faint_lines[0].set_label(f"{faint.size} more")
    # The legend starts with the faint curves, and with anything labelled on the user's axes.
    handles, labels = ax.get_legend_handles_labels()
    names = level_names(levels[coloured])
    for place, k in enumerate(coloured):
        color = COLORS[place]
        marker = "o" if is_covered[:, k].sum() < 3 else ""  # So short a line would hardly show.
        handles += ax.plot(x, mean[:, k], color=color, label=names[place], marker=marker)
        ax.fill_between(x, lower[:, k], upper[:, k], color=color, alpha=0.18, lw=0)
        if pair.points is not None:
            _draw_rug(ax, x, x_of_rows[level_of_rows == k], place, color)
    ax.axhline(0, color="0.75", lw=0.8, zorder=0)
    ax.margins(y=0.2)
    style = {"fontsize": "small", "title_fontsize": "small", "frameon": False, "handlelength": 1}
    n_columns = 2 if levels.size > 3 else 1
    legend_of_names(ax, handles, labels + names, title=ax.get_ylabel(), ncols=n_columns, **style)
    ax.set_ylabel(effect_label)


def _within_range(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a mask of the grid points within half a step of the range of some values, if any."""
    half_step = np.diff(grid).max(initial=0) / 2
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    return (low - half_step <= grid) & (grid <= high + half_step)


def _draw_rug(ax: Any, grid: np.ndarray, values: np.ndarray, place: int, color: str) -> None:
    """Mark the values that lie within the grid, in the ``place``-th strip from the bottom."""
    marks = thinned(values, _MOST_POINTS)
    marks = marks[(grid[0] <= marks) & (marks <= grid[-1])]
    bottom = 0.01 + _RUG_HEIGHT * place
    top = bottom + _RUG_HEIGHT
    ax.vlines(marks, bottom, top, color=color, lw=0.5, transform=ax.get_xaxis_transform())


def _draw_cells(ax: Any, pair: _Pair, effect_label: str) -> None:
    """Draw a pair of factors as a grid of cells, for the strongest levels of each."""
    shape = (pair.first.size, pair.second.size)
    if pair.points is None:
        has_rows = np.ones(shape, dtype=bool)
    else:
        first_codes = _level_codes(pair.points[0], pair.first)
        second_codes = _level_codes(pair.points[1], pair.second)
        is_known = (first_codes >= 0) & (second_codes >= 0)
        has_rows = np.zeros(shape, dtype=bool)
        has_rows[first_codes[is_known], second_codes[is_known]] = True

    squared_means = np.where(has_rows, pair.effects[0] ** 2, 0)
    kept_first = strongest(squared_means.sum(axis=1), _MOST_CELLS)
    kept_second = strongest(squared_means.sum(axis=0), _MOST_CELLS)
    effects = np.where(has_rows, pair.effects, np.nan)[:, kept_first][:, :, kept_second]
    mean, lower, upper = effects.swapaxes(1, 2)  # Matplotlib wants the shape (n_y, n_x).
    limit = _add_colour_scale(ax, ax.imshow(mean, aspect="auto"), effect_label)
    _tick_levels(ax.xaxis, pair.first, kept_first)
    _tick_levels(ax.yaxis, pair.second, kept_second)
    slant_if_crowded(ax)
    _write_in_cells(ax, mean, (lower > 0) | (upper < 0), limit)


def _tick_levels(axis: Any, levels: np.ndarray, kept: np.ndarray) -> None:
    """Name the kept levels along an axis, and say in its label if some are left out."""
    axis.set_ticks(range(kept.size), level_names(levels[kept]), fontsize="small")
    if kept.size < levels.size:
        axis.set_label_text(f"{axis.get_label_text()} ({kept.size} of {levels.size} levels)")


def _write_in_cells(ax: Any, mean: np.ndarray, excludes_zero: np.ndarray, limit: float) -> None:
    """Write each cell's mean, in bold if its interval excludes 0. Of many cells, only dot those."""
    is_numbered = mean.size <= _MOST_NUMBERED_CELLS
    decimals = max(0, 1 - int(np.floor(np.log10(limit))))  # two significant digits of the largest
    for (i, j), value in np.ndenumerate(mean):
        if np.isfinite(value) and (is_numbered or excludes_zero[i, j]):
            ax.text(
                j,
                i,
                f"{value:z.{decimals}f}" if is_numbered else "\u2022",
                ha="center",
                va="center",
                weight=700 if excludes_zero[i, j] else 400,
                color="white" if abs(value) > 0.6 * limit else "black",
                fontsize="small",
            )
