"""The linear model of counts."""

import inspect
import traceback
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from ._estimators.lines import LinearModel
from ._input.messages import warn
from ._input.validation import check_coverage
from ._outcomes.counts import Counts, log_exposure


@dataclass(repr=False, eq=False, kw_only=True)
class BVGMCountRegressor(RegressorMixin, LinearModel):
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
    prior, prior_inclusion, treatment, groups, graph, coupling
        The prior, as in `BVGMRegressor`.
    categorical_features, weighting
        How columns of codes and ``sample_weight`` are read, as in `BVGMRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in.
    coef_ : ndarray of shape (n_features,)
        The posterior mean effects on the log rate. For a column of two levels it is their
        contrast, and for more it is NaN: see ``effects()``.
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

    # A count means nothing without its exposure, so routing needs no request for it.
    __metadata_request__fit = {"exposure": True}  # noqa: RUF012
    __metadata_request__predict = __metadata_request__score = __metadata_request__fit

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
        X : DataFrame, array-like or sparse matrix of shape (n_samples, n_features)
            At least two rows. Unless it is sparse, it may hold text, categories, times and gaps.
        y : array-like of shape (n_samples,)
            Counts of at least 0.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts or, with ``weighting="sampling"``, its relative weight.
        exposure : array-like of shape (n_samples,), optional
            The time, area or population over which each count was taken. 1 by default.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight=sample_weight, exposure=exposure)
        self._had_exposure_ = exposure is not None
        return self

    def predict(
        self, X: ArrayLike, exposure: ArrayLike | None = None, *, return_std: bool = False
    ) -> Any:
        """Predict the mean count, averaged over the draws.

        In a row so far out that the draws differ more than tenfold, the highest are held down,
        since a few of them would rule the average.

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
        rows, posterior = self._read_table(X), self._posterior()
        if exposure is None and getattr(self, "_had_exposure_", False) and _is_being_scored():
            warn(
                "This model was fitted with an exposure but is scored without it, so rates are "
                "set against counts. Pass exposure to score(). In cross-validation, call "
                "sklearn.set_config(enable_metadata_routing=True) and leave scoring=None: a named "
                "scorer cannot pass it on."
            )
        factor = np.exp(log_exposure(exposure, X))
        mean = factor * posterior.summarise(rows, Counts().mean)
        if not return_std:
            return mean
        return mean, np.hypot(np.sqrt(mean), factor * posterior.summarise(rows, Counts().rate_std))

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
        coverage, rows = check_coverage(coverage), self._read_table(X)
        ends = partial(Counts().interval, coverage=coverage)
        return self._posterior().summarise(rows, ends, log_exposure(exposure, X))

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


def _is_being_scored() -> bool:
    """Tell a prediction for a score from one that asks for rates. Only the caller shows which."""
    return any(
        frame.f_code is BVGMCountRegressor.score.__code__
        or frame.f_globals.get("__name__", "").startswith("sklearn.metrics")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
