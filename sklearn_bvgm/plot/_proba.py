"""The selection probabilities at one b."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._input.validation import check_count
from .._joint_summaries import CredibleSet
from .._output.importance import SURE, mean_shares
from ._drawing import COLORS, Display, label_in_margin, legend_below, panels, short_names
from ._models import fitted_model, most_probable, of_class

_MOST_TICKS = 30
_LEAST_NAMED = 0.1
_MOST_RUNNERS_UP = 5
_OUTSIDE = "0.45"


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

        Returns
        -------
        display : SelectionProbaDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator)
        model = of_class(model, target, required=False)
        return cls(
            selection_proba=model.selection_proba_.copy(),
            selection_proba_se=model.selection_proba_se_.copy(),
            feature_names=names,
            credible_sets=_disjoint(model.credible_sets(coverage)),
            max_labels=max_labels,
            share=None if (moments := model._moments()) is None else mean_shares(moments),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        proba, names = np.asarray(self.selection_proba), np.asarray(self.feature_names)
        named = self._worth_naming(proba)[: check_count("max_labels", self.max_labels, 0)]
        reach = 2 * np.asarray(self.selection_proba_se)
        bars = np.minimum(reach, [proba, 1 - proba])
        few = proba.size <= _MOST_TICKS

        (ax,) = panels(ax, 1, (7.0, 1.8 + 0.2 * proba.size if few else 6.0))
        colors, handles = np.full(proba.size, _OUTSIDE, dtype=object), []
        for label, color, marker, members in self._series(proba.size):
            colors[members] = color
            handles.append(
                ax.errorbar(
                    proba[members],
                    members,
                    xerr=bars[:, members],
                    fmt=marker,
                    color=color,
                    ms=2.5 if color == _OUTSIDE and not few else 5,
                    lw=0.9,
                    zorder=2 if color == _OUTSIDE else 3,
                    label=label,
                )
            )
        pad = max(0.6, 0.02 * proba.size)
        ax.set(xlim=(-0.02, 1.02), ylim=(proba.size - 1 + pad, -pad))
        ax.set_xlabel("Selection probability ± 2 Monte Carlo errors")
        shares = self._shares_of_the_sure()
        legend_below(ax, handles, title="Credible sets")
        if few:
            ax.set_yticks(range(proba.size), short_names(names))
            ax.grid(axis="y", color="0.92")
            _draw_bars(ax, shares)
        else:
            ax.set_ylabel("Column")
            styles = [{"color": color, "alpha": 0.35} for color in colors[named]]
            points = np.column_stack([proba[named], named])
            texts = [
                f"{names[j]}, {_percent(shares[j])}" if j in shares else names[j]
                for j in named.tolist()
            ]
            if shares:
                ax.set_title("After a name: its share of the explained variance", fontsize="medium")
            label_in_margin(ax, texts, points, styles)
        return ax

    def _shares_of_the_sure(self) -> dict[int, float]:
        if self.share is None:
            return {}
        sure = np.flatnonzero(np.asarray(self.selection_proba) >= SURE)
        return {j: self.share[j] for j in sure.tolist()}

    def _worth_naming(self, proba: np.ndarray) -> np.ndarray:
        """Return the features to name, in order of need."""
        order = most_probable(proba, proba.size)
        leaders = [found.features[0] for found in self.credible_sets]
        needed = (proba[order] > 0.5) | np.isin(order, leaders)
        runners_up = order[~needed & (proba[order] >= _LEAST_NAMED)]
        return np.concatenate([order[needed], runners_up[:_MOST_RUNNERS_UP]])

    def _series(self, n_features: int) -> list[tuple[str, str, str, np.ndarray]]:
        """Share the features out among the entries of the legend."""
        series: list[tuple[str, str, str, np.ndarray]] = []
        single, others = [], []
        outside = np.ones(n_features, dtype=bool)
        for number, found in enumerate(self.credible_sets):
            outside[found.features] = False
            if len(found.features) == 1:
                single.append(found.features)
            elif len(series) < len(COLORS) - 1:
                label = f"Set {number}: {len(found.features)} features, purity {found.purity:.2f}"
                series.append((label, COLORS[len(series)], "o", np.asarray(found.features)))
            else:
                others.append(found.features)
        if others:
            series.append((f"Further sets ({len(others)})", COLORS[-1], "s", np.hstack(others)))
        if single:
            label = f"Sets of one feature ({len(single)})"
            series.append((label, "black", "D", np.hstack(single)))
        if outside.any():
            label = f"In no set ({outside.sum()})"
            series.append((label, _OUTSIDE, "o", np.flatnonzero(outside)))
        return series


def _percent(share: float) -> str:
    return f"{share:.0%}" if abs(share) >= 0.095 else f"{share:.1%}"


def _draw_bars(ax: Any, shares: dict[int, float]) -> None:
    from matplotlib.patches import Rectangle

    for row, share in shares.items():
        length = float(np.clip(share, 0.0, 1.0))
        ax.add_patch(Rectangle((0, row - 0.3), length, 0.6, fc=COLORS[0], alpha=0.3, zorder=2))
        ax.text(min(length, 0.75) + 0.015, row, _percent(share), va="center", fontsize="small")
        ax.set_title("Bars: the share of the explained variance", fontsize="medium")


def _disjoint(sets: list[CredibleSet]) -> list[CredibleSet]:
    """Drop the larger of any two sets that overlap, as a stored model's classes can give."""
    taken: set[int] = set()
    kept = []
    for k in np.argsort([len(found.features) for found in sets], kind="stable").tolist():
        if taken.isdisjoint(members := sets[k].features.tolist()):
            taken.update(members)
            kept.append(k)
    return [sets[k] for k in sorted(kept)]
