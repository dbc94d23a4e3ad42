"""The linear model of counts."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from ._estimators.lines import Lines
from ._input.rows import LEAST_EVENTS, check_row_values, check_target, check_weights
from ._input.tables import warn
from ._input.validation import check_coverage
from ._outcomes.counts import Counts

_LARGEST_COUNT = 1e12


class BVGMCountRegressor(RegressorMixin, Lines):
    """Regression of counts that says how probable it is that each feature matters.

    The model is that of `BVGMRegressor`, with the linear predictor as the log rate::

        mean = exposure * exp(mu + sum_j gamma_j x_j beta_j)
        y ~ negative binomial, with variance mean + mean^2 / dispersion
        1 / sqrt(dispersion) ~ Exponential(1)

    The dispersion is learned, and comes out large for Poisson data. The slab's tail is thinned as
    in `BVGMClassifier`.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the share of included features. A number is the scale of the slab, for
        columns of unit norm.
    prior, prior_inclusion, groups, graph, coupling
        The prior, as in `BVGMRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in.
    coef_ : ndarray of shape (n_features,)
        The posterior mean effects on the log rate.
    intercept_ : float
        The posterior mean intercept.
    dispersion_ : float
        Its posterior median.

    Notes
    -----
    The other attributes of `BVGMRegressor` are here too, but for those of its noise. The
    diagnostics watch "extra_variation" (the inverse root of the dispersion), "model_size" and
    "fit" (the deviance). ``summary()`` adds the exponential of each ``coef`` column as a
    ``rate_ratio``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BVGMCountRegressor
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(200, 20)), rng.uniform(1, 5, 200)
    >>> y = rng.poisson(years * np.exp(0.4 * X[:, 2]))
    >>> model = BVGMCountRegressor(random_state=0).fit(X, y, exposure=years)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [2]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        prior: str = "horseshoe",
        prior_inclusion: Any = 0.5,
        groups: Any = None,
        graph: Any = None,
        coupling: float | str = "auto",
        n_draws: int | str = "auto",
        n_burnin: int = 200,
        n_chains: int = 4,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.b = b
        self.prior = prior
        self.prior_inclusion = prior_inclusion
        self.groups = groups
        self.graph = graph
        self.coupling = coupling
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _outcome(self) -> Counts:
        return Counts()

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            At least two rows of finite numbers.
        y : array-like of shape (n_samples,)
            Counts of at least 0.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts. The sum of the weights is the number of observations.
        exposure : array-like of shape (n_samples,), optional
            The time, area or population over which each count was taken. 1 by default.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight=sample_weight, exposure=exposure)

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None
    ) -> tuple[list[np.ndarray], np.ndarray | None, np.ndarray | None]:
        y = check_target(self, y, X)
        if y.min() < 0:
            raise ValueError(
                f"y must hold counts, which are not negative; row {y.argmin()} has {y.min():g}. "
                "For other numbers, use BVGMRegressor."
            )
        if y.max() > _LARGEST_COUNT:
            raise ValueError(
                f"y reaches {y.max():g}, and counts over {_LARGEST_COUNT:g} are lost to rounding. "
                "Fit BVGMRegressor to their logarithm."
            )
        offsets = None if exposure is None else _log_exposure(exposure, X)
        weights = check_weights(sample_weight, X)
        if 0 < (total := y.sum() if weights is None else y @ weights) < LEAST_EVENTS:
            warn(
                f"The counts add up to {total:.2g}, far less than one event, so no feature is "
                "selected. If y holds rates, pass the counts and their exposure."
            )
        return [y], weights, offsets

    def predict(
        self, X: ArrayLike, exposure: ArrayLike | None = None, *, return_std: bool = False
    ) -> Any:
        """Predict the mean count, averaged over the draws.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        exposure : array-like of shape (n_samples,), optional
            1 by default, which gives rates.
        return_std : bool, default=False
            Whether to return the sd of a new count too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The posterior mean.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        rows = self._check_features(X)
        centre, outcome = self._predictor(rows) + _log_exposure(exposure, X), self._outcome()
        mean = self._over_laws(rows, centre, outcome.mean)
        return (mean, self._over_laws(rows, centre, outcome.std)) if return_std else mean

    def predict_interval(
        self, X: ArrayLike, coverage: float = 0.95, *, exposure: ArrayLike | None = None
    ) -> np.ndarray:
        """Return central intervals for new counts.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The least posterior predictive probability of each interval, ends included.
        exposure : array-like of shape (n_samples,), optional
            1 by default.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and upper ends, which are whole numbers.
        """
        coverage, rows = check_coverage(coverage), self._check_features(X)
        centre = self._predictor(rows) + _log_exposure(exposure, X)
        return self._over_laws(rows, centre, partial(self._outcome().interval, coverage=coverage))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Return the R squared of the predicted counts.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        y : array-like of shape (n_samples,)
            Their counts.
        sample_weight, exposure : array-like of shape (n_samples,), optional
            As in ``fit``.

        Returns
        -------
        score : float
            1 at best.
        """
        return float(r2_score(y, self.predict(X, exposure), sample_weight=sample_weight))


def _log_exposure(exposure: Any, X: Any) -> Any:
    if exposure is None:
        return 0.0
    values = check_row_values("exposure", exposure, X)
    if values.min() <= 0:
        raise ValueError(
            f"exposure must be above 0; row {values.argmin()} has {values.min():g}. A row that was "
            "never exposed says nothing, so drop it."
        )
    return np.log(values)
