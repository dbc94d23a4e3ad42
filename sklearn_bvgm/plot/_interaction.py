"""The pairs of the additive model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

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
    along,
    as_levels,
    has_levels,
    level_names,
    panels,
    short_names,
    slant_if_crowded,
    strongest,
    thinned,
)
from ._models import as_the_model_sees, fitted_model, of_class, two_values

_MOST_PANELS = 6
_MOST_POINTS = 1000
_MOST_CURVES = 6
_MOST_CELLS = 15  # along each side
_MOST_NUMBERED = 48
_TOO_FAR = 0.1  # from the nearest row, as a share of the panel
_LONGEST_TITLE = 34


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

        Returns
        -------
        display : InteractionDisplay
            The numbers and the axes.
        """
        whole, names = fitted_model(estimator, AdditiveModel)
        model = of_class(whole, target)
        if whole.interactions is False:
            raise ValueError("This model has no pairs. Fit it with interactions=True.")
        shown = _largest(model) if pairs is None else _named(pairs, names)
        points = None
        options = {"n_points": n_points, "coverage": coverage, "main_effects": main_effects}
        if X is not None:
            rows = whole._read_table(as_the_model_sees(estimator, X)[1])
            points = [_complete(whole, rows, i, j) for i, j in shown]
        return cls(
            surfaces=[_surface_of(model, i, j, options) for i, j in shown],
            interaction_proba=np.array([model.interaction_proba_[i, j] for i, j in shown]),
            pairs=[(names[i], names[j]) for i, j in shown],
            points=points,
            effect_on="the log odds" if is_classifier(model) else "y",
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes, label = panels(ax, len(self.surfaces), (4.6, 3.7)), f"Effect on {self.effect_on}"
        for k, (panel, surface) in enumerate(zip(axes, self.surfaces, strict=True)):
            names = short_names(self.pairs[k])
            space = "\n" if len("".join(names)) > _LONGEST_TITLE else " "
            title = f" \u00d7{space}".join(names) + f"\nprobability {self.interaction_proba[k]:.2f}"
            panel.set_title(title, fontsize="medium")
            grids = [np.asarray(surface.first), np.asarray(surface.second)]
            values = np.array([surface.mean, surface.lower, surface.upper])
            points = None if self.points is None else self.points[k]
            if has_levels(grids[0]) and not has_levels(grids[1]):
                names, grids, values = names[::-1], grids[::-1], values.swapaxes(1, 2)
                points = points and points[::-1]
            draw = (_surface, _curves, _cells)[sum(map(has_levels, grids))]
            panel.set(xlabel=names[0], ylabel=names[1])
            draw(panel, grids, values, points, label)
        return axes


def _surface_of(model: Any, i: int, j: int, options: dict[str, Any]) -> Bunch:
    """Return a pair's surface. A number with only two values gets them as its levels."""
    surface = model.interaction_surface(*feature_names(model)[[i, j]], **options)
    for axis, (side, feature) in enumerate((("first", i), ("second", j))):
        if (values := two_values(model, feature)) is not None:
            surface[side] = as_levels(values)
            for name in ("mean", "lower", "upper"):
                surface[name] = surface[name].take([0, -1], axis)
    return surface


def _largest(model: Any) -> np.ndarray:
    table = model.interaction_summary()
    if table.empty:
        raise ValueError("No draw holds a pair, so the model is additive. Use ComponentDisplay.")
    probable = table[table.proba > 0.5].nlargest(_MOST_PANELS, "size")
    table = table.nlargest(1, "proba") if probable.empty else probable
    labels = [str(name) for name in (*table["first"], *table["second"])]
    return feature_index(model, "pairs").columns(labels).reshape(2, -1).T


def _named(pairs: Any, names: np.ndarray) -> np.ndarray:
    if np.array(pairs, dtype=object).shape[1:] != (2,):
        raise ValueError(f"pairs must be a list of pairs of names or indices; got {pairs!r}.")
    index = FeatureIndex(names.size, names, "pairs")
    return np.array([index.columns(pair) for pair in pairs])


def _complete(model: Any, rows: np.ndarray, i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two columns in the user's values, less the rows that have no place on the axes."""
    both = rows[:, [i, j]]
    both = both[np.isfinite(both).all(axis=1)]
    return decode_column(model, i, both[:, 0]), decode_column(model, j, both[:, 1])


def _codes(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    positions = {level: k for k, level in enumerate(levels)}
    return np.array([positions.get(value, -1) for value in values], dtype=np.intp)


def _colour(ax: Any, artist: Any, label: str) -> float:
    """Colour effects evenly around 0, and grey where there are none. Return the largest size."""
    reach = np.ma.filled(np.abs(artist.get_array()), 0).max() or 1.0
    artist.set(cmap="RdBu_r", clim=(-reach, reach))
    ax.set_facecolor("0.8")
    ax.figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    return reach


def _surface(ax: Any, grids: list, values: np.ndarray, points: Any, label: str) -> None:
    x, y = along(ax.xaxis, grids[0]), along(ax.yaxis, grids[1])
    if points is not None:
        marks = np.column_stack([along(ax.xaxis, points[0]), along(ax.yaxis, points[1])])
        spans = np.array([np.ptp(x) or 1.0, np.ptp(y) or 1.0])
        nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        values = np.where(KDTree(marks / spans).query(nodes / spans)[0] < _TOO_FAR, values, np.nan)
    mean, lower, upper = values.swapaxes(1, 2)
    reach = _colour(ax, ax.pcolormesh(x, y, mean, rasterized=True), label)
    # An end of exactly 0 comes from the draws without the pair.
    for margin in (lower - 1e-9 * reach, -upper - 1e-9 * reach):
        if (margin < 0).any() and (margin > 0).any():
            ax.contour(x, y, margin, [0], colors="0.25", linewidths=0.7)
    if points is not None:
        shown = thinned(marks, _MOST_POINTS)
        ax.plot(*shown.T, "k.", ms=3.5, mew=0, alpha=0.5, scalex=False, scaley=False)


def _curves(ax: Any, grids: list, values: np.ndarray, points: Any, label: str) -> None:
    x, levels = along(ax.xaxis, grids[0]), grids[1]
    seen = np.ones(values.shape[1:], dtype=bool)
    if points is not None:
        marks, codes = along(ax.xaxis, points[0]), _codes(points[1], levels)
        half_step = np.diff(x).max(initial=0) / 2
        for k in range(levels.size):
            own = marks[codes == k]
            low, high = own.min(initial=np.inf), own.max(initial=-np.inf)
            seen[:, k] = (low - half_step <= x) & (x <= high + half_step)
    mean, lower, upper = np.where(seen, values, np.nan)
    coloured = strongest(np.nansum(mean**2, axis=0), _MOST_CURVES)
    if (rest := np.setdiff1d(np.arange(levels.size), coloured)).size:
        ax.plot(x, mean[:, rest], color=FAINT, lw=0.6)[0].set_label(f"{rest.size} more")
    for k, name, color in zip(coloured, level_names(levels[coloured]), COLORS, strict=False):
        ax.plot(x, mean[:, k], color=color, label=name, marker="o" if seen[:, k].sum() < 3 else "")
        ax.fill_between(x, lower[:, k], upper[:, k], color=color, alpha=0.18, lw=0)
        if points is not None:
            own = thinned(marks[codes == k], _MOST_POINTS)
            bottom = 0.01 + 0.015 * np.searchsorted(coloured, k)
            rug = {"color": color, "lw": 0.5, "transform": ax.get_xaxis_transform()}
            ax.vlines(own[(x[0] <= own) & (own <= x[-1])], bottom, bottom + 0.015, **rug)
    ax.axhline(0, color="0.75", lw=0.8, zorder=0)
    ax.margins(y=0.2)
    style = {"fontsize": "small", "title_fontsize": "small", "frameon": False, "handlelength": 1}
    ax.legend(title=ax.get_ylabel(), ncols=1 + (levels.size > 3), **style)
    ax.set_ylabel(label)


def _cells(ax: Any, grids: list, values: np.ndarray, points: Any, label: str) -> None:
    seen = np.full(values.shape[1:], points is None)
    if points is not None:
        codes = np.array([_codes(*side) for side in zip(points, grids, strict=True)])
        seen[tuple(codes[:, (codes >= 0).all(axis=0)])] = True
    sizes = np.where(seen, values[0] ** 2, 0)
    columns, rows = (strongest(sizes.sum(axis=axis), _MOST_CELLS) for axis in (1, 0))
    mean, lower, upper = np.where(seen, values, np.nan)[:, columns][:, :, rows].swapaxes(1, 2)
    reach = _colour(ax, ax.imshow(mean, aspect="auto"), label)
    for axis, grid, kept in zip((ax.xaxis, ax.yaxis), grids, (columns, rows), strict=True):
        axis.set_ticks(range(kept.size), level_names(grid[kept]), fontsize="small")
        if kept.size < grid.size:
            axis.set_label_text(f"{axis.get_label_text()} ({kept.size} of {grid.size} levels)")
    slant_if_crowded(ax)
    decimals = max(0, 1 - int(np.floor(np.log10(reach))))
    for (i, j), value in np.ndenumerate(mean):
        clear, numbered = lower[i, j] > 0 or upper[i, j] < 0, mean.size <= _MOST_NUMBERED
        if np.isfinite(value) and (clear or numbered):
            style = {"color": "white" if abs(value) > 0.6 * reach else "black", "fontsize": "small"}
            text = f"{value:z.{decimals}f}" if numbered else "\u2022"
            ax.text(j, i, text, ha="center", va="center", weight=700 if clear else 400, **style)
