"""The predictive loss that remains as a selector adds its columns one by one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from .._selector import SelectFromPosterior
from ._drawing import COLORS, FAINT, Display, legend_below, panels, short_names
from ._models import fitted_model

_MOST_NAMES = 40


@dataclass(kw_only=True, eq=False, repr=False)
class SelectionLossDisplay(Display):
    """The extra error over that of the full model, as the selector's columns enter one by one.

    The columns run down the page in their order of entry. The axis is logarithmic above the
    tolerance, and linear below it, so that it can show 0.

    Parameters
    ----------
    lost : ndarray of shape (n_ranked,)
        The selector's ``lost_``.
    feature_names : ndarray of shape (n_ranked,)
        The names of the columns in ``ranking_``. More than 40 are numbered instead.
    kept : ndarray of bool, shape (n_ranked,)
        Which of them the selector keeps.
    tolerance : float, default=0.05
        Where to draw the line of the tolerance.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, SelectFromPosterior
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import SelectionLossDisplay
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> selector = SelectFromPosterior(BVGMRegressor(random_state=0)).fit(data.X, data.y)
    >>> int(SelectionLossDisplay.from_estimator(selector).kept.sum())
    4
    """

    lost: np.ndarray
    feature_names: np.ndarray
    kept: np.ndarray
    tolerance: float = 0.05

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the search of a fitted selector.

        Parameters
        ----------
        estimator : fitted estimator
            A `SelectFromPosterior` with ``threshold="auto"`` or ``"fewest"``, bare or in a
            Pipeline, which may be inside a search.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : SelectionLossDisplay
            The numbers and the axes.
        """
        up_to_selector = _up_to_selector(estimator)
        selector = up_to_selector[-1] if isinstance(up_to_selector, Pipeline) else up_to_selector
        _, names = fitted_model(up_to_selector)
        try:
            ranking = selector.ranking_
        except AttributeError as reason:
            raise ValueError(str(reason)) from None
        return cls(
            lost=selector.lost_.copy(),
            feature_names=names[ranking],
            kept=selector.get_support()[ranking],
            tolerance=float(selector.tolerance),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        from matplotlib.ticker import FuncFormatter

        percent = 100 * np.asarray(self.lost)
        kept = np.asarray(self.kept, dtype=bool)
        places = np.arange(1, percent.size + 1)
        is_named = percent.size <= _MOST_NAMES
        (ax,) = panels(ax, 1, (6.4, 1.9 + 0.2 * min(percent.size, _MOST_NAMES)))
        ax.plot(percent, places, color="0.8", lw=1, zorder=1)
        style = {"ls": "", "marker": "o", "ms": 5 if is_named else 2.5}
        handles = [
            *ax.plot(percent[kept], places[kept], color=COLORS[0], label="Kept", **style),
            *ax.plot(percent[~kept], places[~kept], color=FAINT, label="Not kept", **style),
            ax.axvline(100 * self.tolerance, color="black", lw=0.8, ls="--", label="Tolerance"),
        ]
        # The axis is linear up to the tolerance, rounded down to a power of ten (1% if it is 0).
        linear_part = 10.0 ** np.floor(np.log10(100 * self.tolerance or 1.0))
        ax.set_xscale("symlog", linthresh=linear_part, linscale=0.5)
        ax.set_xlim(-0.1 * linear_part, 1.5 * percent.max(initial=10 * linear_part))
        ax.xaxis.set_major_formatter(FuncFormatter(_as_percent))
        ax.set_xlabel("Extra error with the columns down to this one")
        ax.set_ylim(max(percent.size, 1) + 0.6, 0.4)
        if is_named:
            ax.set_yticks(places, short_names(self.feature_names))
            ax.grid(axis="y", color="0.92")
        else:
            ax.set_ylabel("Number of columns")
        ax.set_axisbelow(True)
        legend_below(ax, handles)
        return ax


def _as_percent(value: float, position: int) -> str:
    """Format a tick. This is a named function, so that the figure can be pickled."""
    return f"{value:,g}%"


def _up_to_selector(estimator: Any) -> Any:
    """Return the selector, or the part of a Pipeline that ends in it."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, SelectFromPosterior):
        return estimator
    if isinstance(estimator, Pipeline):
        for end, (_, step) in enumerate(estimator.steps, start=1):
            if isinstance(step, SelectFromPosterior):
                return estimator[:end]
    raise ValueError(
        "estimator must be a fitted SelectFromPosterior, or a Pipeline that holds one; got "
        f"{type(estimator).__name__}."
    )
