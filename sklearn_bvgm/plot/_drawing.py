"""What the Displays share: ``plot``, and its axes, colours and labels."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._input.validation import import_extra

# Grey is left out, since it stands for the features that are not selected.
COLORS = tuple(
    f"tab:{name}"
    for name in ("blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan")
)
FAINT = "0.6"
MISSING = "(missing)"  # the label of a missing value
_LONGEST_NAME = 28
_HEAD_LETTERS = 11  # what a shortened name keeps of its beginning
_WIDTH_IN_LETTERS = 36  # about how much upright text fits under a panel
_FONT_SIZES = (7.0, 9.0)  # the least and the largest, in points, for labels in the margin
_LINE_SPACING = 1.25
_POINTS_PER_INCH = 72


class Display(ABC):
    """The base of the Displays. Each is a dataclass of the numbers that it draws.

    A dataclass keeps its defaults on the class. So a Display that was pickled before some field was
    added can still be drawn, with that field's default.
    """

    def plot(self, ax: Any = None) -> Self:
        """Draw the numbers that the Display holds.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of them, optional
            One for each panel, as in ``from_estimator``. By default a new figure is made.

        Returns
        -------
        self : Display
            With ``ax_`` and ``figure_`` set.
        """
        self.ax_ = self._draw(ax)
        self.figure_ = np.ravel(self.ax_)[0].figure
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> Any:
        """Draw on the user's axes, or on new ones, and return them."""


def require_matplotlib() -> Any:
    """Return pyplot, or raise an ImportError that says what to install."""
    return import_extra("matplotlib.pyplot", "plot", "Plotting")


def panels(ax: Any, count: int, size: tuple[float, float]) -> np.ndarray:
    """Return ``count`` axes: the user's, or those of a new figure with ``size`` inches each."""
    pyplot = require_matplotlib()
    if ax is None:
        n_rows = math.ceil(count / 3)
        n_columns = math.ceil(count / n_rows)
        figure = pyplot.figure(
            figsize=(size[0] * n_columns, size[1] * n_rows), layout="constrained"
        )
        ax = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)]
    axes = np.array(ax, dtype=object).ravel()
    if axes.size != count or not all(isinstance(one, pyplot.Axes) for one in axes):
        if count > 1:
            raise ValueError(
                f"ax must be None or hold {count} matplotlib Axes, one for each panel."
            )
        raise ValueError("ax must be None or one matplotlib Axes.")
    return axes


def short_names(names: Iterable[Any]) -> list[str]:
    """Return names as labels. A long one loses its middle, unless two would then read alike."""
    full = [str(name) for name in names]
    shortened = [_shortened(name) for name in full]
    counts = Counter(shortened)
    labels = [
        short if counts[short] == 1 else name for short, name in zip(shortened, full, strict=True)
    ]
    # Matplotlib would read the text between two dollar signs as a formula.
    return [label.replace("$", r"\$") for label in labels]


def _shortened(name: str) -> str:
    """Replace the middle of a long name by an ellipsis."""
    if len(name) <= _LONGEST_NAME:
        return name
    n_tail = _LONGEST_NAME - _HEAD_LETTERS - 1
    return f"{name[:_HEAD_LETTERS]}…{name[-n_tail:]}"


def level_names(levels: Iterable[Any]) -> list[str]:
    """Return the labels of a factor's levels, among which None stands for a missing value."""
    return short_names(MISSING if level is None else level for level in levels)


def has_levels(grid: Any) -> bool:
    """Tell whether a grid holds levels (objects, strings or booleans), not numbers or times."""
    return np.asarray(grid).dtype.kind in "OUb"


def as_levels(values: np.ndarray) -> np.ndarray:
    """Return numbers as an array of objects, so that they are drawn as levels."""
    return np.array([int(x) if x == int(x) else float(x) for x in values], dtype=object)


def strongest(sizes: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the ``count`` largest sizes, in ascending order of position."""
    return np.sort(np.argsort(-sizes, kind="stable")[:count])


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most ``most`` of the values, evenly spaced from the first to the last."""
    positions = np.linspace(0, len(values) - 1, min(len(values), most))
    return values[positions.round().astype(np.intp)]


def axis_coordinates(axis: Any, values: Any) -> np.ndarray:
    """Return numbers, dates or durations as coordinates, and give the axis ticks of their kind."""
    from matplotlib import dates, ticker

    values = np.asarray(values)
    if values.dtype.kind == "M":  # dates
        locator = dates.AutoDateLocator(minticks=3, maxticks=6)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(values)
    if values.dtype.kind == "m":  # durations
        days = values / np.timedelta64(1, "D")
        # The first call for an axis is with the sorted grid. Later ones, for rows, keep its ticks.
        if not isinstance(axis.get_major_locator(), ticker.FixedLocator):
            _tick_durations(axis, days)
        return days
    return values


def _tick_durations(axis: Any, days: np.ndarray) -> None:
    """Put ticks at round numbers of the unit that suits some sorted durations, given in days."""
    from matplotlib import ticker

    _, per_day = time_unit(np.abs(days).max())
    round_values = ticker.MaxNLocator(5).tick_values(per_day * days[0], per_day * days[-1])
    ticks = [value / per_day for value in round_values]
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FixedFormatter([duration(tick) for tick in ticks]))


def time_unit(days: float) -> tuple[str, int]:
    """Return the largest unit of which a duration is at least one, and how many make a day."""
    for name, per_day in (("d", 1), ("h", 24), ("min", 1440)):
        if abs(days) * per_day >= 1:
            return name, per_day
    return "s", 86_400


def duration(days: float) -> str:
    """Return a duration as text, such as "6 h" for a quarter of a day."""
    name, per_day = time_unit(days)
    return f"{days * per_day:g} {name}" if days else "0"


def slant_if_crowded(ax: Any) -> None:
    """Turn the names along the bottom, if they would run into each other."""
    labels = ax.get_xticklabels()
    longest = max(len(label.get_text()) for label in labels)
    if len(labels) * (longest + 1) > _WIDTH_IN_LETTERS:
        angle = 45 if len(labels) <= 12 else 90
        for label in labels:
            label.set(rotation=angle, ha="right", va="center", rotation_mode="anchor")


def legend_of_names(ax: Any, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    """Add a legend that shows every name, even one that starts with an underscore.

    Matplotlib leaves such labels out, and older versions do so even if they are passed explicitly.
    So the legend is made with placeholders, which are then replaced.
    """
    legend = ax.legend(handles, ["placeholder"] * len(handles), **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def legend_below(ax: Any, handles: Sequence[Any], title: str | None = None) -> None:
    """Put a legend under the x label, where it can hide no data."""
    from matplotlib.transforms import offset_copy

    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points"),
        ncols=2,
        title=title,
        title_fontsize="small",
        fontsize="small",
        frameon=False,
    )


def label_in_margin(
    ax: Any, names: Sequence[Any], points: np.ndarray, styles: Sequence[dict[str, Any]]
) -> None:
    """Name points in the right margin, the first ones if there is not room for all.

    ``points`` has shape (len(names), 2), and ``styles`` holds the properties of the lines that
    lead from the names to the points. Call this last, because it measures the finished axes.
    """
    if len(names) == 0:
        return
    figure = ax.figure.figure  # the whole figure, even if the axes are in a subfigure
    layout_engine = figure.get_layout_engine()
    if layout_engine:
        layout_engine.execute(figure)
    height_in_points = ax.bbox.height * _POINTS_PER_INCH / figure.dpi
    font_size = float(np.clip(height_in_points / (_LINE_SPACING * len(names)), *_FONT_SIZES))
    # From here on, lengths and positions are fractions of the axes.
    line_height = _LINE_SPACING * font_size / height_in_points
    margin = 1 + 24 * figure.dpi / _POINTS_PER_INCH / ax.bbox.width  # 24 points beyond the edge

    n_lines = max(int(1 / line_height + 1e-9), 1)
    n_named = len(names)
    lowest = 0.5 * line_height
    if n_named > n_lines:  # The bottom line then says how many names are left out.
        n_named = n_lines - 1
        note = f"and {len(names) - n_named} more"
        ax.text(margin, lowest, note, transform=ax.transAxes, va="center", fontsize=font_size)
        lowest = 1.5 * line_height
    if n_named == 0:
        return

    point_heights = (ax.transData - ax.transAxes).transform(points[:n_named])[:, 1]
    bottom_up = np.argsort(-point_heights, kind="stable")[::-1]  # Of ties, the first is on top.
    label_heights = _spread_apart(point_heights[bottom_up], line_height, lowest)
    labels = short_names(names[:n_named])
    line_style = {"arrowstyle": "-", "relpos": (0, 0.5), "patchA": None, "lw": 0.6}
    for k, height in zip(bottom_up, label_heights, strict=True):
        ax.annotate(
            labels[k],
            tuple(points[k]),
            xytext=(margin, height),
            textcoords="axes fraction",
            va="center",
            fontsize=font_size,
            color=styles[k]["color"],
            arrowprops=line_style | styles[k],
        )


def _spread_apart(heights: np.ndarray, line_height: float, lowest: float) -> np.ndarray:
    """Move ascending heights as little as possible, so that they are a line apart and in the axes.

    Subtract k lines from the k-th height. The constraint is then only that the results ascend, so
    the least-squares solution is an isotonic regression.
    """
    offsets = line_height * np.arange(heights.size)
    highest = 1 - line_height / 2 - offsets[-1]
    return np.clip(isotonic_regression(heights - offsets), lowest, highest) + offsets
