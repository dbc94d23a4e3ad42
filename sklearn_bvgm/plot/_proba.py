"""The selection probabilities at one b."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._input.validation import check_count
from .._joint_summaries import CredibleSet
from .._output.importance import SURE, mean_shares
from ._drawing import COLORS, Display, label_in_margin, legend_below, panels, short_names
from ._models import fitted_model, most_probable, of_class, of_part

_MOST_TICKS = 30  # Up to this many features are all named, along the axis.
# Among more features, a few runners-up below 1/2 are named too, if they reach this probability.
_LEAST_NAMED_PROBA = 0.1
_MOST_RUNNERS_UP = 5
_NO_SET_COLOR = "0.45"


class _Series(NamedTuple):
    """The features that share one entry of the legend."""

    label: str
    color: str
    marker: str
    features: np.ndarray


@dataclass(kw_only=True, eq=False, repr=False)
class SelectionProbaDisplay(Display):
    """Each feature's selection probability, coloured by its credible set.

    The features run down the page in the order of the columns. Whiskers reach two Monte Carlo
    standard errors to each side. Features with a probability of 0.95 or more all look alike on that
    scale, so each also shows its share of the explained variance.

    Parameters
    ----------
    selection_proba, selection_proba_se : ndarray of shape (n_features,)
        The probabilities and their Monte Carlo errors.
    feature_names : ndarray of shape (n_features,)
        The names of the features.
    credible_sets : sequence of CredibleSet, default=()
        The sets to show. The legend numbers them from 0, as ``summary()`` does.
    max_labels : int, default=40
        Up to 30 features are all named. Of more, at most this many: those above 1/2, the first
        of each credible set, and the next five that reach 0.1.
    share : ndarray of shape (n_features,), optional
        The ``share`` of ``importance()``.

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
    >>> from sklearn_bvgm.plot import SelectionProbaDisplay
    >>> data = make_linear("case1-large", random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> len(SelectionProbaDisplay.from_estimator(model).credible_sets)
    4
    """

    selection_proba: np.ndarray
    selection_proba_se: np.ndarray
    feature_names: np.ndarray
    credible_sets: Sequence[CredibleSet] = ()
    max_labels: int = 40
    share: np.ndarray | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        coverage: float = 0.95,
        max_labels: int = 40,
        target: Any = None,
        ax: Any = None,
        part: str | None = None,
    ) -> Self:
        """Draw the probabilities of a fitted model.

        Parameters
        ----------
        estimator : fitted estimator
            A regressor or classifier, bare or inside pipelines, searches and other wrappers.
        coverage : float, default=0.95
            The least probability of a credible set.
        max_labels : int, default=40
            The most features to name, if there are more than 30.
        target : class label, optional
            With more than two classes, the one whose model to draw. By default, a feature counts as
            in if any class holds it.
        ax : matplotlib Axes, optional
            By default a new figure is made.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to draw.

        Returns
        -------
        display : SelectionProbaDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator)
        model = of_part(of_class(model, target, required=False), part)
        credible_sets = _disjoint(model.credible_sets(coverage))
        moments = model._moments()
        return cls(
            selection_proba=model.selection_proba_.copy(),
            selection_proba_se=model.selection_proba_se_.copy(),
            feature_names=names,
            credible_sets=credible_sets,
            max_labels=max_labels,
            share=None if moments is None else mean_shares(moments),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        proba = np.asarray(self.selection_proba)
        max_labels = check_count("max_labels", self.max_labels, 0)
        are_few = proba.size <= _MOST_TICKS

        (ax,) = panels(ax, 1, (7.0, 1.8 + 0.2 * proba.size if are_few else 6.0))
        all_series = self._series(proba.size)
        handles = [self._draw_series(ax, series, are_few) for series in all_series]
        pad = max(0.6, 0.02 * proba.size)
        ax.set(xlim=(-0.02, 1.02), ylim=(proba.size - 1 + pad, -pad))
        ax.set_xlabel("Selection probability ± 2 Monte Carlo errors")
        legend_below(ax, handles, title="Credible sets")
        if are_few:
            ax.set_yticks(range(proba.size), short_names(np.asarray(self.feature_names)))
            ax.grid(axis="y", color="0.92")
            _draw_share_bars(ax, self._shares_of_sure_features())
        else:
            ax.set_ylabel("Column")
            self._name_in_margin(ax, self._worth_naming(proba)[:max_labels], all_series)
        return ax

    def _draw_series(self, ax: Any, series: _Series, are_few: bool) -> Any:
        """Draw the points and whiskers of one series, and return its handle for the legend."""
        proba = np.asarray(self.selection_proba)[series.features]
        two_errors = 2 * np.asarray(self.selection_proba_se)[series.features]
        is_in_no_set = series.color == _NO_SET_COLOR
        return ax.errorbar(
            proba,
            series.features,
            xerr=np.minimum(two_errors, [proba, 1 - proba]),  # The whiskers stop at 0 and 1.
            fmt=series.marker,
            color=series.color,
            ms=2.5 if is_in_no_set and not are_few else 5,
            lw=0.9,
            zorder=2 if is_in_no_set else 3,
            label=series.label,
        )

    def _name_in_margin(self, ax: Any, features: np.ndarray, all_series: list[_Series]) -> None:
        """Name some features in the colours of their series, the sure ones with their shares."""
        proba = np.asarray(self.selection_proba)
        names = np.asarray(self.feature_names)
        colors = np.full(proba.size, _NO_SET_COLOR, dtype=object)
        for series in all_series:
            colors[series.features] = series.color
        shares = self._shares_of_sure_features()
        labels = [
            f"{names[j]}, {_percent(shares[j])}" if j in shares else names[j]
            for j in features.tolist()
        ]
        if shares:
            ax.set_title("After a name: its share of the explained variance", fontsize="medium")
        points = np.column_stack([proba[features], features])
        styles = [{"color": color, "alpha": 0.35} for color in colors[features]]
        label_in_margin(ax, labels, points, styles)

    def _shares_of_sure_features(self) -> dict[int, float]:
        """Return the share of the explained variance of each sure feature, by its position."""
        if self.share is None:
            return {}
        sure = np.flatnonzero(np.asarray(self.selection_proba) >= SURE)
        return {j: self.share[j] for j in sure.tolist()}

    def _worth_naming(self, proba: np.ndarray) -> np.ndarray:
        """Return the features above 1/2 or first in a credible set, and then a few runners-up."""
        order = most_probable(proba, proba.size)
        leaders = [credible_set.features[0] for credible_set in self.credible_sets]
        is_needed = (proba[order] > 0.5) | np.isin(order, leaders)
        runners_up = order[~is_needed & (proba[order] >= _LEAST_NAMED_PROBA)]
        return np.concatenate([order[is_needed], runners_up[:_MOST_RUNNERS_UP]])

    def _series(self, n_features: int) -> list[_Series]:
        """Divide the features among the entries of the legend.

        A set of several features has its own entry while the colours last. The further sets share
        one, as do the sets of one feature, and the features in no set.
        """
        series: list[_Series] = []
        singletons = []
        further_sets = []
        in_no_set = np.ones(n_features, dtype=bool)
        for number, credible_set in enumerate(self.credible_sets):
            features = np.asarray(credible_set.features)
            in_no_set[features] = False
            if features.size == 1:
                singletons.append(features)
            elif len(series) < len(COLORS) - 1:
                label = f"Set {number}: {features.size} features, purity {credible_set.purity:.2f}"
                series.append(_Series(label, COLORS[len(series)], "o", features))
            else:
                further_sets.append(features)
        if further_sets:
            label = f"Further sets ({len(further_sets)})"
            series.append(_Series(label, COLORS[-1], "s", np.hstack(further_sets)))
        if singletons:
            label = f"Sets of one feature ({len(singletons)})"
            series.append(_Series(label, "black", "D", np.hstack(singletons)))
        if in_no_set.any():
            label = f"In no set ({in_no_set.sum()})"
            series.append(_Series(label, _NO_SET_COLOR, "o", np.flatnonzero(in_no_set)))
        return series


def _percent(share: float) -> str:
    """Format a share as a percentage, with one decimal if it would round to under 10%."""
    return f"{share:.0%}" if abs(share) >= 0.095 else f"{share:.1%}"


def _draw_share_bars(ax: Any, shares: dict[int, float]) -> None:
    """Draw a bar in the row of each feature that has a share of the explained variance."""
    from matplotlib.patches import Rectangle

    for row, share in shares.items():
        length = float(np.clip(share, 0.0, 1.0))
        ax.add_patch(Rectangle((0, row - 0.3), length, 0.6, fc=COLORS[0], alpha=0.3, zorder=2))
        ax.text(min(length, 0.75) + 0.015, row, _percent(share), va="center", fontsize="small")
    if shares:
        ax.set_title("Bars: the share of the explained variance", fontsize="medium")


def _disjoint(sets: list[CredibleSet]) -> list[CredibleSet]:
    """Drop the larger of any two sets that overlap, since a point can have only one colour.

    Overlaps can come from a stored model of several classes.
    """
    smallest_first = np.argsort([len(one.features) for one in sets], kind="stable")
    taken: set[int] = set()
    kept = []
    for k in smallest_first.tolist():
        features = sets[k].features.tolist()
        if taken.isdisjoint(features):
            taken.update(features)
            kept.append(k)
    return [sets[k] for k in sorted(kept)]
