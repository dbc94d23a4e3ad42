"""The selection probabilities along features that have an order, such as a genomic region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._input.frames import informative_labels
from .._joint_summaries import CredibleSet
from .._statistics.z_scores import read_vector
from ._drawing import COLORS, FAINT, Display, legend_below, panels, short_names
from ._models import fitted_model, of_class


@dataclass(kw_only=True, eq=False, repr=False)
class RegionDisplay(Display):
    """Selection probability against position, with the credible sets marked.

    A set's members share a colour, and its band shows how far they reach. The legend numbers the
    sets from 0, as ``summary()`` does, and names the most probable feature of each.

    Parameters
    ----------
    selection_proba : ndarray of shape (n_features,)
        The probabilities.
    positions : ndarray of shape (n_features,) or None
        Where each feature lies. None stands for the order of the columns.
    feature_names : ndarray of shape (n_features,)
        The names of the features.
    credible_sets : sequence of CredibleSet, default=()
        The sets to show.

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
    >>> from sklearn_bvgm.plot import RegionDisplay
    >>> data = make_linear("case1-large", random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> len(RegionDisplay.from_estimator(model).credible_sets)
    4
    """

    selection_proba: np.ndarray
    positions: np.ndarray | None
    feature_names: np.ndarray
    credible_sets: Sequence[CredibleSet] = ()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        positions: ArrayLike | None = None,
        coverage: float = 0.95,
        target: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the probabilities of a fitted model.

        Parameters
        ----------
        estimator : fitted estimator
            One of this package, fitted to rows or to statistics, or a wrapper that holds one.
        positions : array-like or mapping of shape (n_features,), optional
            Such as base pairs or wavelengths. A Series or a mapping goes by feature name.
        coverage : float, default=0.95
            The least probability of a credible set.
        target : class label, optional
            With more than two classes, the one whose model to draw. By default, all together.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : RegionDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator)
        model = of_class(model, target, required=False)
        places = None
        if positions is not None:
            labels = informative_labels(getattr(model, "_column_labels_", names))
            places = read_vector("positions", positions, labels, names.size, "the model")
        return cls(
            selection_proba=model.selection_proba_.copy(),
            positions=places,
            feature_names=names,
            credible_sets=model.credible_sets(coverage),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        proba = np.asarray(self.selection_proba)
        places = np.arange(proba.size) if self.positions is None else np.asarray(self.positions)
        (ax,) = panels(ax, 1, (8.0, 4.0))
        in_no_set = np.ones(proba.size, dtype=bool)
        handles = []
        for label, color, sets in self._series():
            for features in sets:
                start, end = places[features].min(), places[features].max()
                ax.axvspan(start, end, color=color, alpha=0.12, lw=1.5)
            members = np.concatenate(sets)
            in_no_set[members] = False
            style = {"color": color, "edgecolors": "white", "linewidths": 0.5, "zorder": 3}
            handles.append(ax.scatter(places[members], proba[members], s=36, label=label, **style))
        if in_no_set.any():
            label = f"In no set ({in_no_set.sum()})"
            points = ax.scatter(places[in_no_set], proba[in_no_set], s=7, c=FAINT, label=label)
            handles.append(points)
        ax.set(ylim=(-0.04, 1.04), ylabel="Selection probability")
        ax.set_xlabel("Column" if self.positions is None else "Position")
        if self.positions is None:
            ax.xaxis.get_major_locator().set_params(integer=True)
        legend_below(ax, handles, title="Credible sets")
        return ax

    def _series(self) -> list[tuple[str, str, list[np.ndarray]]]:
        """Return the legend's entries for the sets: each a label, a colour and the sets it covers.

        Each set has its own entry while the colours last, and the further sets share one.
        """
        names = np.asarray(self.feature_names)
        sets = [np.asarray(credible_set.features) for credible_set in self.credible_sets]
        leaders = short_names(names[features[0]] for features in sets)
        series = []
        for number, (features, color) in enumerate(zip(sets, COLORS, strict=False)):
            label = f"Set {number}: {leaders[number]}"
            if features.size > 1:
                purity = self.credible_sets[number].purity
                label += f" and {features.size - 1} more, purity {purity:.2f}"
            series.append((label, color, [features]))
        further_sets = sets[len(COLORS) :]
        if further_sets:
            series.append((f"Further sets ({len(further_sets)})", "black", further_sets))
        return series
