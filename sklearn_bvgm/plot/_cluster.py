"""How often the cluster sampler binds two features."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._input.validation import check_count
from ._drawing import Display, panels, short_names
from ._models import fitted_model, most_probable

_MOST_TICKS = 30


@dataclass(kw_only=True, eq=False, repr=False)
class ClusterDisplay(Display):
    """Heat maps of how often two features were aligned, and anti-aligned, in a cluster.

    The two maps have one colour scale. The diagonal is grey, and has no part in that scale.

    Parameters
    ----------
    aligned, anti_aligned : ndarray of shape (n_shown, n_shown)
        The share of sweeps in which two features were in the cluster with equal, and with
        opposite, indicators.
    feature_names : ndarray of shape (n_shown,)
        Their names. Of more than 30, only some are written.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, shape (2,)
        The aligned and the anti-aligned map.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import ClusterDisplay
    >>> data = make_linear("case1-large", n_features=12, random_state=0)
    >>> model = BVGMRegressor(b=2, sampler="cluster", random_state=0).fit(data.X, data.y)
    >>> ClusterDisplay.from_estimator(model).aligned.shape
    (12, 12)
    """

    aligned: np.ndarray
    anti_aligned: np.ndarray
    feature_names: np.ndarray

    @classmethod
    def from_estimator(cls, estimator: Any, *, max_features: int = 30, ax: Any = None) -> Self:
        """Draw the maps of a model that was fitted with ``sampler="cluster"``.

        Parameters
        ----------
        estimator : fitted estimator
            A regressor, bare or inside pipelines, searches and other wrappers.
        max_features : int, default=30
            How many of the most probable of ``cluster_features_`` to show, in column order.
        ax : array-like of two matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : ClusterDisplay
            The numbers and the axes.
        """
        model, names = fitted_model(estimator)
        count = check_count("max_features", max_features, 1)
        if not hasattr(model, "cluster_features_"):
            raise ValueError(
                "ClusterDisplay needs a model that was fitted with sampler='cluster', which only "
                "the regressors with normal noise have."
            )
        features = model.cluster_features_
        shown = np.sort(most_probable(model.selection_proba_[features], count))
        return cls(
            aligned=model.cluster_aligned_[np.ix_(shown, shown)],
            anti_aligned=model.cluster_anti_aligned_[np.ix_(shown, shown)],
            feature_names=names[features[shown]],
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, 2, (5.4, 5.0))
        n_features = len(self.feature_names)
        diagonal = np.eye(n_features, dtype=bool)
        maps = {
            "Aligned": np.ma.array(self.aligned, mask=diagonal),
            "Anti-aligned": np.ma.array(self.anti_aligned, mask=diagonal),
        }
        highest = max(shares.filled(0).max(initial=0) for shares in maps.values())
        tick_step = max(math.ceil(n_features / _MOST_TICKS), 1)
        ticks = np.arange(0, n_features, tick_step)
        names = short_names(np.asarray(self.feature_names)[ticks])
        for panel, (title, shares) in zip(axes, maps.items(), strict=True):
            panel.set(title=title, facecolor="0.85")  # This grey shows on the masked diagonal.
            if shares.size:
                panel.imshow(
                    shares, cmap="Blues", vmin=0, vmax=highest or 1, interpolation="nearest"
                )
            panel.set_xticks(ticks, names, rotation=90, fontsize="small")
            panel.set_yticks(ticks, names, fontsize="small")
            if not shares.filled(0).any():
                note = f"No two features were {title.lower()}"
                box = {"color": "white"}
                panel.text(0.5, 0.5, note, ha="center", transform=panel.transAxes, bbox=box)
        if highest > 0:
            right = axes[1]
            colorbar_axes = right.inset_axes((1.04, 0, 0.04, 1))
            right.figure.colorbar(right.images[-1], cax=colorbar_axes, label="Share of sweeps")
        return axes
