"""Fitted survival curves with their bands, over the Kaplan-Meier estimates of the same rows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.survival import SurvivalModel
from .._input.comparisons import split_rows
from .._input.features import FeatureIndex
from .._input.lazy import materialise
from .._input.survival import FollowUp, read_follow_up
from .._input.validation import check_coverage
from .._input.weights import check_weights
from .._outcomes.time_scale import RiskTable, TimeScale
from .._output.draws import Draws
from .._output.survival_curves import average_curve
from ._drawing import (
    COLORS,
    Display,
    legend_of_names,
    level_names,
    panels,
    short_names,
    thinned,
)
from ._models import as_the_model_sees, fitted_model

# A curve costs the product of these three.
_MOST_TIMES, _MOST_ROWS, _MOST_DRAWS = 200, 2000, 512


@dataclass(kw_only=True, eq=False, repr=False)
class SurvivalDisplay(Display):
    """Survival curves with pointwise bands, for chosen rows or for the levels of a column.

    A level's curve is the mean of the curves of its rows, each with its own other columns. So it
    estimates what that level's Kaplan-Meier curve does, and a dashed line that leaves its band
    hints at a misfit. For the effect of the column with the others held fixed, use ``contrast``.
    Rows that entered late are survivors, whose mean curve may lie above Kaplan-Meier's.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
        Where the curves step, from 0 to the end of the follow-up.
    survival, lower, upper : ndarray of shape (n_curves, n_times)
        The posterior means, and the ends of the bands.
    labels : list of str
        The name of each curve.
    kaplan_meier : list of ndarray of shape (2, n_steps)
        The times and values of one estimate for each curve, of one for all rows, or of none.
    title : str, optional
        The title of the legend.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_bvgm import BVGMSurvival
    >>> from sklearn_bvgm.plot import SurvivalDisplay
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"arm": ["drug", "placebo"] * 100, "age": rng.normal(60, 8, 200)})
    >>> time = rng.exponential(np.where(X.arm == "drug", 2.0, 1.0))
    >>> y = pd.DataFrame({"event": time < 3, "time": np.minimum(time, 3)})
    >>> model = BVGMSurvival(random_state=0).fit(X, y)
    >>> SurvivalDisplay.from_estimator(model, X, y, by="arm").labels
    ['drug', 'placebo']
    """

    times: np.ndarray
    survival: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    labels: list[str]
    kaplan_meier: list[np.ndarray]
    title: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        by: str | int | None = None,
        rows: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        coverage: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw the curves of some rows, from training or held out.

        With neither ``by`` nor ``rows``, there is one curve: the mean of all rows.

        Parameters
        ----------
        estimator : fitted estimator
            A survival model, bare or inside any pipelines, searches and selectors.
        X : array-like of shape (n_samples, n_features)
            The rows as ``estimator`` takes them. They pass through the steps before the model.
        y : record array or DataFrame, optional
            Their events and times. Without it there is no Kaplan-Meier estimate.
        by : str or int, optional
            A column of the model, each of whose levels gets a curve. A number of over ten values is
            split into quarters. At most nine curves can be drawn.
        rows : array-like of int, optional
            In place of ``by``, the positions in X of rows that get a curve each.
        sample_weight, entry : array-like of shape (n_samples,), optional
            As in ``fit``.
        coverage : float, default=0.95
            The posterior probability of the bands at each time.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : SurvivalDisplay
            The numbers and the axes.
        """
        coverage, (_, names) = check_coverage(coverage), fitted_model(estimator, SurvivalModel)
        X, y, given = materialise(X, y, sample_weight=sample_weight, entry=entry)
        follow_up = None if y is None else read_follow_up(X, y, given["entry"])
        weights = check_weights(given["sample_weight"], X)
        model, X, _ = as_the_model_sees(estimator, X)
        table = model._read_table(X)
        weights = np.ones(table.shape[0]) if weights is None else weights

        title = None
        if by is not None and rows is not None:
            raise ValueError("Give either by or rows, not both.")
        if by is not None:
            (j,) = FeatureIndex(names.size, names, "by").columns([by])
            members, labels = _levels(model, table, int(j), weights)
            (title,) = short_names(names[[j]])
        elif rows is not None:
            members, labels = _single_rows(rows, weights.size)
        else:
            members, labels = [weights], ["All rows"]

        scale, draws = model._time_scale(), model._draws(_MOST_DRAWS)
        times = _grid(scale)
        curves = np.array([_curve(draws, table, scale.position_at(times), own) for own in members])
        lower, upper = np.quantile(curves, [0.5 - coverage / 2, 0.5 + coverage / 2], axis=2)
        compared = members if by is not None else [weights]
        return cls(
            times=times,
            survival=curves.mean(axis=2),
            lower=lower,
            upper=upper,
            labels=labels,
            kaplan_meier=[_kaplan_meier(follow_up, own) for own in compared] if follow_up else [],
            title=title,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        (ax,) = panels(ax, 1, (6.8, 4.0))
        handles, names = [], list(self.labels)
        curves = zip(self.survival, self.lower, self.upper, COLORS, strict=False)
        for survival, lower, upper, color in curves:
            ax.fill_between(self.times, lower, upper, step="post", color=color, alpha=0.2, lw=0)
            handles += ax.step(self.times, survival, where="post", color=color, zorder=3)
        dashed = {"where": "post", "ls": "--", "lw": 1.0}
        colors = COLORS if len(self.kaplan_meier) > 1 else ["black"]
        for (times, estimate), color in zip(self.kaplan_meier, colors, strict=False):
            ax.step(times, estimate, color=color, **dashed)
        if self.kaplan_meier:
            handles += ax.step([], [], color="black", **dashed)
            is_pooled = len(self.kaplan_meier) < len(self.labels)
            names.append("Kaplan-Meier,\nall rows" if is_pooled else "Kaplan-Meier")
        ax.set(xlabel="Time", ylabel="Probability of no event yet", ylim=(-0.02, 1.02))
        ax.set_xlim(left=0)
        placement = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        legend_of_names(ax, handles, names, title=self.title, frameon=False, **placement)
        return ax


def _levels(model: Any, table: Any, j: int, weights: np.ndarray) -> tuple[list[Any], list[str]]:
    """Return the weights of the rows in each level of column j, and the levels' names."""
    groups, labels = split_rows(model, table, j)
    present = np.flatnonzero(np.bincount(groups, weights))
    if present.size > len(COLORS):
        raise ValueError(
            f"by gives {present.size} curves, and at most {len(COLORS)} can be told apart. Pass "
            "only the rows of some levels."
        )
    shown = [f"{label:g}" if isinstance(label, float) else label for label in labels]
    return [weights * (groups == k) for k in present], level_names(shown[k] for k in present)


def _single_rows(rows: Any, n_rows: int) -> tuple[list[Any], list[str]]:
    """Return weights that pick out each of some rows, and the rows' names."""
    positions = np.atleast_1d(rows)
    is_list = positions.ndim == 1 and positions.dtype.kind in "iu"
    if not (
        is_list and 0 < positions.size <= len(COLORS) and np.isin(positions, range(n_rows)).all()
    ):
        raise ValueError(
            f"rows must list 1 to {len(COLORS)} positions, from 0 to {n_rows - 1}; got {rows!r}."
        )
    return [1.0 * (np.arange(n_rows) == i) for i in positions], [f"Row {i}" for i in positions]


def _grid(scale: TimeScale) -> np.ndarray:
    """Return 0, the event times and the last time. Of many event times, some are left out.

    Those that stay are spread both by count and by time, so that no step is high or long.
    """
    times = scale.times
    if times.size > _MOST_TIMES:
        by_time = np.searchsorted(times, np.linspace(0.0, times[-1], _MOST_TIMES // 2))
        times = np.union1d(thinned(times, _MOST_TIMES // 2), times[by_time])
    return np.unique([0.0, *times, scale.last_time])


def _curve(draws: Draws, table: Any, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return draws of the weighted mean curve. Of very many rows, a sample stands for all.

    It is a systematic sample in the order of the risk scores, and so has next to no error.
    """
    rows = np.flatnonzero(weights)
    weights = weights[rows]
    if rows.size > _MOST_ROWS:
        order = np.argsort(draws.posteriors[0].predictor(table)[rows])
        shares = np.cumsum(weights[order]) / weights.sum()
        rows = rows[order[np.searchsorted(shares, (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)]]
        weights = np.ones(_MOST_ROWS)
    return average_curve(draws, table[rows], positions, weights)


def _kaplan_meier(follow_up: FollowUp, weights: np.ndarray) -> np.ndarray:
    """Return the times and the values of the estimate, from 0 to the rows' last time."""
    table = RiskTable.of(follow_up, weights)
    estimate = np.append(1.0, table.kaplan_meier())
    last_time = follow_up.time[weights > 0].max()
    return np.array([[0.0, *table.times, last_time], [*estimate, estimate[-1]]])
