"""Selection probabilities over a grid of b: the paper's profile curves."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ._estimators.base import BaseBVGM
from ._estimators.batch import Batch, check_estimator_kind
from ._gap import largest_gap
from ._input.lazy import materialise
from ._input.validation import check_b
from ._tools.routing import given

# A default grid has fewer values than this.
_DEFAULT_GRID_BOUND = 24


@dataclass(frozen=True, eq=False)
class SelectionPath:
    """The result of `selection_path`.

    Attributes
    ----------
    bs : ndarray of shape (n_bs,)
        The grid, in the order in which it was given.
    selection_proba, selection_proba_se : ndarray of shape (n_bs, n_features)
        The probabilities at each b, and their Monte Carlo errors. With more than two classes,
        a feature counts as in if any class holds it.
    gaps, thresholds : ndarray of shape (n_bs,)
        The largest gap among the free features at each b, and its middle.
    converged : ndarray of shape (n_bs,)
        False where a fit would have raised a ConvergenceWarning.
    swap_rates : ndarray of shape (n_bs - 1,) or None
        With exchange, the share of accepted swaps between neighbours in ``np.sort(bs)``.
    free_mask : ndarray of shape (n_features,)
        False for constant features and for those forced in or out.
    feature_names : ndarray of shape (n_features,)
        The column names, or x0, x1, ...
    """

    bs: np.ndarray
    selection_proba: np.ndarray
    selection_proba_se: np.ndarray
    gaps: np.ndarray
    thresholds: np.ndarray
    converged: np.ndarray
    swap_rates: np.ndarray | None
    free_mask: np.ndarray
    feature_names: np.ndarray


def check_grid(bs: Any) -> np.ndarray:
    """Check the user's grid of b, and return it as a new array."""
    if np.ndim(bs) != 1 or len(bs) == 0:
        raise ValueError(f"bs must be None or a non-empty list of positive numbers; got {bs!r}.")
    return np.array([check_b(b, "in bs a positive number") for b in bs])


def selection_path(
    estimator: BaseBVGM,
    X: ArrayLike,
    y: ArrayLike,
    *,
    bs: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    exchange: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> SelectionPath:
    """Compute the selection probabilities at each b of a grid.

    Parameters
    ----------
    estimator : estimator
        Any model of this package. It gives every setting but ``b``, ``n_jobs``
        and ``verbose``, and is not changed.
    X : array-like of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,)
        The target.
    bs : array-like of shape (n_bs,), optional
        The grid. By default two values per decade, from 0.003, where every probability is near
        its prior, to where noise of this shape leaves the model empty.
    sample_weight : array-like of shape (n_samples,), optional
        How many times each row counts.
    exposure : array-like of shape (n_samples,), optional
        For BVGMCountRegressor, as in its ``fit``.
    entry : array-like of shape (n_samples,), optional
        For BVGMSurvival, as in its ``fit``.
    exchange : bool, default=False
        Whether chains at neighbouring b offer to swap states. Each b keeps its exact posterior.
        Jobs then share out the chains, not the grid, and ``n_draws="auto"`` means 1024.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    verbose : int, default=0
        Above 0, show a progress bar.

    Returns
    -------
    path : SelectionPath
        The grid, the probabilities and the gaps.

    Warns
    -----
    ConvergenceWarning
        Once, naming the values of b at which the chains have not converged.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, selection_path
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", random_state=0)
    >>> path = selection_path(BVGMRegressor(random_state=0), data.X, data.y, bs=[100, 1000])
    >>> path.selection_proba.shape
    (2, 100)
    >>> bool(path.gaps[1] > 0.8)
    True
    """
    check_estimator_kind(estimator)
    if not isinstance(exchange, bool | np.bool_):
        raise ValueError(f"exchange must be True or False; got {exchange!r}.")
    grid = None if bs is None else check_grid(bs)
    model = clone(estimator).set_params(n_jobs=n_jobs, verbose=verbose)
    # Memory must be planned for the values of b whose chains exist at once. With exchange that is
    # all of them, and the size of a default grid is not known until the data have been read.
    n_alive = 1
    if exchange:
        n_alive = _DEFAULT_GRID_BOUND if grid is None else grid.size
    metadata = given(sample_weight=sample_weight, exposure=exposure, entry=entry)
    X, y, metadata = materialise(X, y, **metadata)
    batch = Batch(model, X, y, n_alive, **metadata)
    if grid is None:
        grid = batch.default_grid()
    for warning in batch.prior_warnings(grid.max()):
        warnings.warn(warning, stacklevel=2)

    proba, error, converged, swap_rates = batch.profile(grid, bool(exchange), n_jobs, verbose)
    if not converged.all():
        listed = ", ".join(f"{b:.3g}" for b in grid[~converged])
        warnings.warn(
            f"The chains have not converged at b = {listed}. Raise the estimator's n_draws, or "
            "disregard these values.",
            ConvergenceWarning,
            stacklevel=2,
        )
    gaps, thresholds = np.array([largest_gap(row[batch.free_mask]) for row in proba]).T
    return SelectionPath(
        bs=grid,
        selection_proba=proba,
        selection_proba_se=error,
        gaps=gaps,
        thresholds=thresholds,
        converged=converged,
        swap_rates=swap_rates,
        free_mask=batch.free_mask,
        feature_names=batch.feature_names,
    )
