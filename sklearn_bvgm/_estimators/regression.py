"""What the estimators of a continuous y share."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._input.features import Features
from .._input.validation import check_coverage, check_option
from .._outcomes.gamma import Gamma
from .._outcomes.interface import SPREAD, NamedPredictor, Outcome
from .._outcomes.normal import Normal
from .._outcomes.spread import GammaWithSpread, NormalWithSpread, StudentWithSpread
from .._outcomes.student import Student
from .arguments import is_spread_asked_for, read_spread_features
from .parts import WithParts

_EVEN: dict[str, type[Outcome]] = {"normal": Normal, "student": Student, "gamma": Gamma}
_WITH_SPREAD: dict[str, type[Outcome]] = {
    "normal": NormalWithSpread,
    "student": StudentWithSpread,
    "gamma": GammaWithSpread,
}


class Regression(RegressorMixin, WithParts):
    """Fits and predicts a y that is the linear predictor plus noise, or an amount."""

    def _outcome(self) -> Outcome:
        check_option("noise", self.noise, tuple(_EVEN))
        return (_WITH_SPREAD if is_spread_asked_for(self.spread) else _EVEN)[self.noise]()

    def _features_of(self, predictor: NamedPredictor, features: Features) -> Features:
        return read_spread_features(self, features) if predictor.name == SPREAD else features

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = isinstance(self.noise, str) and self.noise == "gamma"
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            At least two rows of numbers, text, categories or times, which may have gaps. The linear
            model also takes a sparse matrix of finite numbers.
        y : array-like of shape (n_samples,)
            The target, with no gaps. Under ``noise="gamma"`` it is at least 0.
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

        This is the mean of y under every law. Student noise is symmetric, so for a skewed y it
        gives a value nearer the median, and ``fit`` warns of that.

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
        rows, posterior = self._rows_to_predict(X), self._posterior()
        if (outcome := posterior.outcome).has_identity_link:
            mean = posterior.predictor(rows)
        else:
            mean = self._summarise_law(rows, outcome.mean)
        return (mean, self._summarise_law(rows, outcome.std)) if return_std else mean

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
        coverage, rows = check_coverage(coverage), self._rows_to_predict(X)
        ends = partial(self._posterior().outcome.interval, coverage=coverage)
        return self._summarise_law(rows, ends)
