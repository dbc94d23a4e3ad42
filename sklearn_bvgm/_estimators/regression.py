"""What the estimators of a continuous y share."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._input.validation import check_coverage, check_option
from .._outcomes.interface import Outcome
from .._outcomes.normal import Normal
from .._outcomes.student import Student
from .base import BaseBVGM


class Regression(RegressorMixin, BaseBVGM):
    """Fits and predicts a y that is the linear predictor plus noise."""

    def _outcome(self) -> Outcome:
        check_option("noise", self.noise, ("normal", "student"))
        return Student() if self.noise == "student" else Normal()

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            At least two rows of numbers, text, categories or times, which may have gaps. The linear
            model also takes a sparse matrix of finite numbers.
        y : array-like of shape (n_samples,)
            The target, with no gaps.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts or, with ``weighting="sampling"``, its relative weight.

        Returns
        -------
        self : object
            The fitted estimator.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or hold too few independent draws.
        ModelWarning
            If the data break an assumption of the model.
        """
        return self._fit(X, y, sample_weight=sample_weight)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict with the mean over all models. No random numbers are drawn.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the sd of a new observation too, which includes the noise.
            Student noise may have no sd, so it gives half the width of the central 68% interval.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The posterior mean.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        rows, posterior = self._read_table(X), self._posterior()
        mean = posterior.predictor(rows)
        return (mean, posterior.summarise(rows, posterior.outcome.std)) if return_std else mean

    def predict_interval(self, X: ArrayLike, coverage: float = 0.95) -> np.ndarray:
        """Return central intervals for new observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior predictive probability of each interval.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and upper ends.
        """
        coverage, rows = check_coverage(coverage), self._read_table(X)
        posterior = self._posterior()
        return posterior.summarise(rows, partial(posterior.outcome.interval, coverage=coverage))
