"""The trace and the autocorrelation of the magnetisation (paper, section 8.3)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..ising import CorrelationTimes, autocorrelation, correlation_times
from ._drawing import COLORS, Display, panels
from ._models import fitted_model, of_class


@dataclass(kw_only=True, eq=False, repr=False)
class MagnetizationDisplay(Display):
    """The magnetisation of each chain, and its autocorrelation with the two correlation times.

    Parameters
    ----------
    magnetization : ndarray of shape (n_chains, n_draws)
        The share of the nodes that were in at each sweep.
    autocorrelation : ndarray of shape (n_lags,)
        From lag 0 on, as `sklearn_bvgm.ising.autocorrelation` gives it.
    times : CorrelationTimes
        The summed and the exponential time.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, shape (2,)
        The trace and the autocorrelation.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import MagnetizationDisplay
    >>> data = make_linear("case1-large", random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> MagnetizationDisplay.from_estimator(model, max_lag=20).autocorrelation.shape
    (21,)
    """

    magnetization: np.ndarray
    autocorrelation: np.ndarray
    times: CorrelationTimes

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_lag: int = 100, target: Any = None, ax: Any = None
    ) -> Self:
        """Draw the ``magnetization_`` of a fitted model.

        Parameters
        ----------
        estimator : fitted estimator
            A regressor or classifier, bare or inside pipelines, searches and other wrappers.
        max_lag : int, default=100
            The last lag that is drawn and summed.
        target : class label, optional
            With more than two classes, the one whose model to draw.
        ax : array-like of two matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : MagnetizationDisplay
            The numbers and the axes.
        """
        model, _ = fitted_model(estimator)
        trace = of_class(model, target).magnetization_.copy()
        return cls(
            magnetization=trace,
            autocorrelation=autocorrelation(trace, max_lag),
            times=correlation_times(trace, max_lag),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, 2, (5.0, 3.4))
        chains = np.atleast_2d(self.magnetization)
        self._draw_traces(axes[0], chains)
        self._draw_autocorrelation(axes[1], chains)
        return axes

    def _draw_traces(self, ax: Any, chains: np.ndarray) -> None:
        for k, chain in enumerate(chains):
            ax.plot(chain, color=COLORS[k % len(COLORS)], lw=0.6, alpha=0.7, label=f"Chain {k}")
        ax.set(xlabel="Sweep after burn-in", ylabel="Magnetisation (share of nodes in)")
        noun = "chains" if len(chains) > 1 else "chain"
        ax.set_title(f"{len(chains)} {noun}", fontsize="medium")

    def _draw_autocorrelation(self, ax: Any, chains: np.ndarray) -> None:
        summed, exponential = self.times
        lags = np.arange(len(self.autocorrelation))
        ax.plot(lags, self.autocorrelation, ".-", color=COLORS[0], lw=1, ms=3, label="Measured")
        if 0 < exponential < np.inf:
            fine_lags = np.linspace(0, lags[-1], 400)
            label = f"exp(-lag / {exponential:.3g})"
            ax.plot(fine_lags, np.exp(-fine_lags / exponential), "k--", lw=1, label=label)
            ax.legend(frameon=False)
        ax.axhline(0, color="0.75", lw=0.8, zorder=0)
        ax.set(xlabel="Lag in sweeps", ylabel="Autocorrelation")
        if np.ptp(chains, axis=1).any():
            title = f"Summed time {summed:.3g}, exponential time {exponential:.3g}"
        else:
            title = "The magnetisation never changed"
        ax.set_title(title, fontsize="medium")
