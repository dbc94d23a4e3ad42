"""What the estimators of a continuous y share."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._input.problem import Problem
from .._input.validation import check_coverage, check_option
from .._outcomes.interface import Outcome
from .._outcomes.normal import Normal
from .._outcomes.student import Student, outlier_scores
from .._output.posterior import Posterior
from .base import BaseBVGM


class Regression(RegressorMixin, BaseBVGM):
    """Fits and predicts a y that is the linear predictor plus noise."""

    noise: str

    def _outcome(self) -> Outcome:
        check_option("noise", self.noise, ("normal", "student"))
        return Student() if self.noise == "student" else Normal()

    def _keep_target(self, posterior: Posterior, problem: Problem) -> None:
        if self.noise == "student":
            target, X = problem.design.target, problem.X
            y = target.offset + target.scale * getattr(target.likelihood, "y", target.values)
            self.outlier_score_ = np.full(problem.n_given, np.nan)
            for rows, law in self._laws(X, self._predictor(X)):
                self.outlier_score_[problem.rows[rows]] = outlier_scores(law, y[rows])

    def _fitted_outcome(self) -> Outcome:
        return Student() if self._posterior().outcome == "student" else Normal()

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least two rows of finite numbers. The linear model also takes a sparse matrix.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts. The sum of the weights is the number of observations.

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
        rows = self._check_features(X)
        mean = self._predictor(rows)
        if not return_std:
            return mean
        return mean, self._over_laws(rows, mean, self._fitted_outcome().std)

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
        coverage, rows = check_coverage(coverage), self._check_features(X)
        ends = partial(self._fitted_outcome().interval, coverage=coverage)
        return self._over_laws(rows, self._predictor(rows), ends)
