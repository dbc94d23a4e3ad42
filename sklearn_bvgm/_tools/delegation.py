"""The methods that a search takes over from its best estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._estimators.batch import check_row_arguments
from .routing import given


def _estimator_has(name: str) -> Callable[[Any], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), name)


class BestEstimatorMethods:
    """Predicts and scores with ``best_estimator_``. A method exists only if that has it."""

    estimator: Any
    best_estimator_: Any
    _route: Callable[[str, dict, dict], dict[str, dict[str, Any]]]

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        return self._best().selection_proba_

    @property
    def classes_(self) -> np.ndarray:
        """The class labels of a classifier."""
        return self._best().classes_

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        exposure: ArrayLike | None = None,
        **params: Any,
    ) -> Any:
        """Predict with ``best_estimator_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the sd of a new observation too, which includes the noise. Not for
            a classifier.
        exposure : array-like of shape (n_samples,), optional
            For BVGMCountRegressor.
        **params : dict
            With metadata routing, whatever else the estimator requests.

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            The posterior mean, or the most probable class.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        best = self._best()
        if np.ndim(return_std):
            raise ValueError("return_std must be True or False. Give an exposure by keyword.")
        if return_std and is_classifier(best):
            raise ValueError("A classifier has no return_std. Use predict_proba_interval.")
        routed = self._route("predict", given(exposure=exposure), params)["estimator"]
        return best.predict(X, **routed | given(return_std=return_std or None))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """Return the score of ``best_estimator_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        y : array-like of shape (n_samples,)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        exposure : array-like of shape (n_samples,), optional
            For BVGMCountRegressor.
        **params : dict
            With metadata routing, whatever else the estimator requests.

        Returns
        -------
        score : float
            R squared, or a classifier's accuracy.
        """
        best, named = self._best(), given(sample_weight=sample_weight, exposure=exposure)
        return best.score(X, y, **self._route("score", named, params)["estimator"])

    @available_if(_estimator_has("predict_interval"))
    def predict_interval(
        self, X: ArrayLike, coverage: float = 0.95, *, exposure: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the central intervals of a regressor for new observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior predictive probability of each interval, given the chosen b.
        exposure : array-like of shape (n_samples,), optional
            For BVGMCountRegressor.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and upper ends.
        """
        best, named = self._best(), given(exposure=exposure)
        check_row_arguments(best, named)
        return best.predict_interval(X, coverage, **named)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return a classifier's probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        proba : ndarray of shape (n_samples, n_classes)
            As ``best_estimator_`` gives it.
        """
        return self._best().predict_proba(X)

    @available_if(_estimator_has("predict_log_proba"))
    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the log of ``predict_proba(X)``."""
        return self._best().predict_log_proba(X)

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the logit of ``predict_proba(X)``, as ``best_estimator_`` shapes it."""
        return self._best().decision_function(X)

    @available_if(_estimator_has("predict_proba_interval"))
    def predict_proba_interval(self, X: ArrayLike, coverage: float = 0.95) -> np.ndarray:
        """Return the intervals of ``best_estimator_`` for ``predict_proba(X)``."""
        return self._best().predict_proba_interval(X, coverage)
