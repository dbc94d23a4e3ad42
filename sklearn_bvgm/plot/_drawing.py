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
GAP = "(missing)"
_LONGEST_NAME = 28
_WIDTH_IN_LETTERS = 36
_FONT_SIZES = (7.0, 9.0)
_LINE_SPACING = 1.25


class Display(ABC):
    """Each Display is a dataclass of the numbers that it draws.

    A dataclass keeps its defaults on the class, so a stored Display has the fields added since.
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
    """Return pyplot, or say what to install."""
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
        wanted = f"hold {count} matplotlib Axes, one for each panel"
        raise ValueError(f"ax must be None or {wanted if count > 1 else 'one matplotlib Axes'}.")
    return axes


def short_names(names: Iterable[Any]) -> list[str]:
    """Cut the middle out of long names, unless two would then read alike."""
    full = [str(name) for name in names]
    cut = [
        name if len(name) <= _LONGEST_NAME else f"{name[:11]}…{name[12 - _LONGEST_NAME :]}"
        for name in full
    ]
    counts = Counter(cut)
    kept = [short if counts[short] == 1 else name for short, name in zip(cut, full, strict=True)]
    return [name.replace("$", r"\$") for name in kept]  # Two dollars would start a formula.


def level_names(levels: Iterable[Any]) -> list[str]:
    """Return how levels are shown. None stands for a gap."""
    return short_names(GAP if level is None else level for level in levels)


def has_levels(grid: Any) -> bool:
    """Tell levels from numbers and times."""
    return np.asarray(grid).dtype.kind in "OUb"


def as_levels(values: np.ndarray) -> np.ndarray:
    """Return a few numbers in a form that is drawn as levels."""
    return np.array([int(x) if x == int(x) else float(x) for x in values], dtype=object)


def strongest(sizes: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the largest sizes, in their own order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:count])


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of the values, evenly spread from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(np.intp)]


def along(axis: Any, values: Any) -> np.ndarray:
    """Return numbers or times as floats, and make an axis show them as what they were."""
    from matplotlib import dates, ticker

    values = np.asarray(values)
    if values.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(values)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
        if not isinstance(axis.get_major_locator(), ticker.FixedLocator):  # The grid comes first.
            per_day = time_unit(np.abs(values).max())[1]
            round_values = ticker.MaxNLocator(5).tick_values(*per_day * values[[0, -1]])
            ticks = [value / per_day for value in round_values]
            axis.set_major_locator(ticker.FixedLocator(ticks))
            axis.set_major_formatter(ticker.FixedFormatter([duration(days) for days in ticks]))
    return values


def time_unit(days: float) -> tuple[str, int]:
    """Return the largest unit that a length of time fills, and how many make a day."""
    units = (("d", 1), ("h", 24), ("min", 1440), ("s", 86_400))
    return next((unit for unit in units if abs(days) * unit[1] >= 1), units[-1])


def duration(days: float) -> str:
    """Return a length of time as text."""
    name, per_day = time_unit(days)
    return f"{days * per_day:g} {name}" if days else "0"


def slant_if_crowded(ax: Any) -> None:
    """Turn the names along the bottom, if they would run into each other."""
    labels = ax.get_xticklabels()
    if len(labels) * max(len(label.get_text()) + 1 for label in labels) > _WIDTH_IN_LETTERS:
        angle = 45 if len(labels) <= 12 else 90
        for label in labels:
            label.set(rotation=angle, ha="right", va="center", rotation_mode="anchor")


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
    lead to them. Call this last: it measures the axes.
    """
    if len(names) == 0:
        return
    figure = ax.figure.figure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    height = ax.bbox.height * 72 / figure.dpi
    size = float(np.clip(height / (_LINE_SPACING * len(names)), *_FONT_SIZES))
    step = _LINE_SPACING * size / height
    room = max(int(1 / step + 1e-9), 1)
    count = len(names) if len(names) <= room else room - 1
    left_out = len(names) - count
    margin = 1 + 24 * figure.dpi / 72 / ax.bbox.width
    if left_out:
        note = f"and {left_out} more"
        ax.text(margin, step / 2, note, transform=ax.transAxes, va="center", fontsize=size)
    if count == 0:
        return

    wanted = (ax.transData - ax.transAxes).transform(points[:count])[:, 1]
    order = np.argsort(-wanted, kind="stable")[::-1]
    # Less one step for each label below, heights that keep a step apart only have to increase.
    steps = step * np.arange(count)
    lowest, highest = step * (1.5 if left_out else 0.5), 1 - step / 2 - steps[-1]
    heights = np.clip(isotonic_regression(wanted[order] - steps), lowest, highest) + steps
    texts = short_names(names[:count])
    for k, at in zip(order, heights, strict=True):
        ax.annotate(
            texts[k],
            tuple(points[k]),
            xytext=(margin, at),
            textcoords="axes fraction",
            va="center",
            fontsize=size,
            color=styles[k]["color"],
            arrowprops={"arrowstyle": "-", "relpos": (0, 0.5), "patchA": None, "lw": 0.6}
            | styles[k],
        )
