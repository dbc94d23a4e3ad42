"""Residuals against the fit, in the order of the rows, and against the normal law."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._estimators.arguments import draw_seeds
from .._estimators.batch import check_row_arguments
from .._input.lazy import materialise
from .._output.draws import with_further_predictors
from .._tools.routing import given
from ._drawing import COLORS, FAINT, Display, panels
from ._models import as_the_model_sees

_FALSE_MARKS = 0.05  # the chance that some row is marked though the model is right
_MOST_LABELS = 3
_N_BINS = 25
_MOST_VECTOR_POINTS = 5000  # More points are rasterised, to keep a saved figure small.


@dataclass(kw_only=True, eq=False, repr=False)
class ResidualDisplay(Display):
    """Three views of residuals that are independent and standard normal if the model is right.

    Against the fitted mean, a bend shows a missed curve and a funnel uneven noise. In the order of
    the rows, waves or steps show a time series or batches. Against normal quantiles, ends that
    leave the line show heavy tails. In the first two, a line joins the means of groups of rows.
    Rows beyond what chance allows are red, and the farthest are numbered.

    Under normal noise a residual is ``y - predict(X)`` over the row's sd. Otherwise it is the
    normal quantile of y's place in its fitted distribution, drawn at random within the step that a
    class or a count makes. A censored time is drawn from the part of its distribution beyond it.

    Parameters
    ----------
    fitted : ndarray of shape (n_samples,)
        The mean of y at the posterior mean of the effects. For classes, that is a probability.
        For survival times it is the risk score.
    residuals : ndarray of shape (n_samples,)
        In the order of the rows.
    fitted_name : str, default="Fitted mean"
        The label of the first panel's axis.

    Attributes
    ----------
    axes_, ax_ : ndarray of matplotlib Axes
        The three panels.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import ResidualDisplay
    >>> data = make_linear("case1-large", n_test=50, random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> data.y_test[7] += 20
    >>> int(ResidualDisplay.from_estimator(model, data.X_test, data.y_test).residuals.argmax())
    7
    """

    fitted: np.ndarray
    residuals: np.ndarray
    fitted_name: str = "Fitted mean"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Draw the residuals of some rows, from training or held out.

        Parameters
        ----------
        estimator : fitted estimator
            A regressor, a survival model or a classifier of two classes, bare or inside any
            pipelines, searches, selectors, ``TransformedTargetRegressor`` and ``FrozenEstimator``.
        X : array-like of shape (n_samples, n_features)
            The rows as ``estimator`` takes them. They pass through the steps before the model.
        y : array-like of shape (n_samples,)
            Their targets. If a wrapper transforms y, the plot is on the transformed scale.
        exposure : array-like of shape (n_samples,), optional
            Only for counts.
        entry : array-like of shape (n_samples,), optional
            Only for survival times.
        random_state : int, Generator, RandomState or None, default=0
            Seeds the residuals of classes, counts and survival times.
        ax : array-like of three matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : ResidualDisplay
            The numbers and the axes.
        """
        rng = np.random.default_rng(draw_seeds(random_state, 1)[0])
        X, y, metadata = materialise(X, y, **given(exposure=exposure, entry=entry))
        model, X, y = as_the_model_sees(estimator, X, y)
        check_row_arguments(model, metadata)
        posteriors, rows = model._posteriors(), model._read_table(X)
        outcome = posteriors[0].outcome
        y, _, offsets = outcome.read_new(model, X, y, **metadata)
        offsets = np.zeros(len(y)) if offsets is None else offsets
        predictor, *further = (
            own.predictor(rows) + own.outcome.known_term(offsets, own.typical_parameters)
            for own in posteriors
        )
        typical = posteriors[0].typical_parameters
        parameters = with_further_predictors(typical, posteriors[1:], further)
        residuals = outcome.quantile_residuals(y, predictor, parameters, rng.random(len(y)))
        fitted = outcome.inverse_link(predictor, parameters)
        return cls(fitted=fitted, residuals=residuals, fitted_name=model._mean_name).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, 3, (3.4, 3.0))
        by_fit, by_row, by_quantile = axes
        residuals = np.asarray(self.residuals)
        n_rows = residuals.size
        # This is a two-sided test of each row, with a Bonferroni correction.
        is_far = np.abs(residuals) > -ndtri(_FALSE_MARKS / (2 * n_rows))

        fitted = np.asarray(self.fitted)
        _draw_points(by_fit, fitted, residuals, is_far, self.fitted_name)
        _draw_binned_means(by_fit, fitted, residuals)
        by_fit.set_ylabel("Standardised residual")

        rows = np.arange(n_rows)
        _draw_points(by_row, rows, residuals, is_far, "Row")
        _draw_binned_means(by_row, rows, residuals)
        farthest = np.argsort(-np.abs(residuals))[: min(is_far.sum(), _MOST_LABELS)]
        placement = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        for row in farthest:
            by_row.annotate(str(row), (row, residuals[row]), fontsize="small", **placement)

        ranks = np.argsort(np.argsort(residuals))
        quantiles = ndtri((ranks + 0.5) / n_rows)
        _draw_points(by_quantile, quantiles, residuals, is_far, "Normal quantile")
        by_quantile.axline((0, 0), slope=1, color="black", lw=0.8)

        for panel in axes:
            panel.margins(0.08)
        self.axes_ = axes
        return axes


def _draw_points(
    ax: Any, x: np.ndarray, residuals: np.ndarray, is_far: np.ndarray, x_label: str
) -> None:
    """Draw the residuals against x, with the far ones in red."""
    are_many = residuals.size > _MOST_VECTOR_POINTS
    size = 2 if are_many else 4
    ax.plot(x[~is_far], residuals[~is_far], ".", color=FAINT, ms=size, rasterized=are_many)
    ax.plot(x[is_far], residuals[is_far], ".", color=COLORS[3], ms=6)
    ax.set_xlabel(x_label)


def _draw_binned_means(ax: Any, x: np.ndarray, residuals: np.ndarray) -> None:
    """Draw the zero line, and join the mean residuals in bins of ten or more rows along x."""
    ax.axhline(0, color="black", lw=0.8)
    n_bins = np.clip(residuals.size // 10, 1, _N_BINS)
    bins = np.array_split(np.argsort(x), n_bins)
    mean_x = [x[rows].mean() for rows in bins]
    mean_residuals = [residuals[rows].mean() for rows in bins]
    ax.plot(mean_x, mean_residuals, color=COLORS[0])
