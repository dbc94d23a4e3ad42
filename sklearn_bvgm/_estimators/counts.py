"""What the estimators of counts share."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from .._input.messages import is_called_from, warn
from .._input.validation import check_coverage
from .._outcomes.counts import Counts, log_exposure
from .._outcomes.hurdle_counts import HurdleCounts
from .parts import WithParts

_SCORED_WITHOUT_EXPOSURE = (
    "This model was fitted with an exposure but is scored without it, so rates are set against "
    "counts. Pass exposure to score(). In cross-validation, call "
    "sklearn.set_config(enable_metadata_routing=True) and leave scoring=None: a named scorer "
    "cannot pass it on."
)


class CountRegression(RegressorMixin, WithParts):
    """Fits and predicts counts, each with its exposure."""

    # A count means nothing without its exposure, so routing needs no request for it.
    __metadata_request__fit = {"exposure": True}  # noqa: RUF012
    __metadata_request__predict = __metadata_request__score = __metadata_request__fit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _outcome(self) -> Counts:
        if not isinstance(self.hurdle, bool | np.bool_):
            raise ValueError(f"hurdle must be True or False; got {self.hurdle!r}.")
        return HurdleCounts() if self.hurdle else Counts()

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
            1 by default, which gives rates. With a hurdle the mean is not proportional to it, so
            pass the exposure that the prediction is for.
        return_std : bool, default=False
            Whether to return the sd of a new count too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The posterior mean.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        rows, posterior = self._rows_to_predict(X), self._posterior()
        # A named scorer calls this just as a user who asks for rates does. No tag or routing makes
        # it pass the exposure on, so only the caller tells the two apart.
        if exposure is None and self._had_exposure() and is_called_from("sklearn.metrics"):
            warn(_SCORED_WITHOUT_EXPOSURE)
        offsets = log_exposure(exposure, X)
        if self._part_names():  # With a hurdle, the mean is not proportional to the exposure.
            mean = self._summarise_law(rows, posterior.outcome.mean, offsets)
            if not return_std:
                return mean
            return mean, self._summarise_law(rows, posterior.outcome.std, offsets)
        factor = np.exp(offsets)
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
        coverage, rows = check_coverage(coverage), self._rows_to_predict(X)
        ends = partial(self._posterior().outcome.interval, coverage=coverage)
        return self._summarise_law(rows, ends, log_exposure(exposure, X))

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
        if exposure is None and self._had_exposure() and not is_called_from("sklearn.metrics"):
            warn(_SCORED_WITHOUT_EXPOSURE)
        return float(r2_score(y, self.predict(X, exposure), sample_weight=sample_weight))

    def _had_exposure(self) -> bool:
        return getattr(self, "_had_exposure_", False)
