"""What the classifiers share. More than two classes go one against the rest."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logsumexp, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._input.validation import check_coverage, import_extra
from .._joint_summaries import CredibleSet
from .._outcomes.classes import Binary
from .._outcomes.likelihoods.logit import SUREST
from .._output.posterior import Posterior
from .base import BaseBVGM, Solution

_STACKED = ("coef_", "intercept_")
_AVERAGED = ("slab_scale_", "inclusion_rate_", "b_")


class Classification(ClassifierMixin, BaseBVGM):
    """Fits and predicts class labels."""

    def _outcome(self) -> Binary:
        return Binary()

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least two rows of finite numbers. The linear model also takes a sparse matrix.
        y : array-like of shape (n_samples,)
            Labels of at least two classes.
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

    def _keep(self, solutions: list[Solution], check: bool) -> list[Warning]:
        if len(solutions) == 1:
            owed = super()._keep(solutions, check)
            self.class_selection_proba_ = self.selection_proba_[None]
            self.__dict__.update(
                {n: np.array([getattr(self, n)]) for n in _STACKED if hasattr(self, n)}
            )
            return owed
        parts, owed, labels = [copy.copy(self) for _ in solutions], [], self.classes_.tolist()
        for part, solution, label in zip(parts, solutions, labels, strict=True):
            part.classes_, part.class_weight = np.array([False, True]), None
            said = part._keep([solution], check)
            owed += [type(each)(f"Class {label!r} against the rest: {each}") for each in said]

        def gather(name: str) -> np.ndarray:
            return np.array([getattr(part, name) for part in parts])

        self.class_selection_proba_ = gather("selection_proba_")
        leading = self.class_selection_proba_.argmax(axis=0)[None]
        for name in ("selection_proba_", "selection_proba_se_", "selection_proba_range_"):
            setattr(self, name, np.take_along_axis(gather(name), leading, axis=0)[0])
        self.__dict__.update({n: gather(n)[:, 0] for n in _STACKED if hasattr(parts[0], n)})
        self.__dict__.update({name: float(gather(name).mean()) for name in _AVERAGED})
        for name, worst in (("r_hat_", max), ("effective_size_", min)):
            each = gather(name)
            setattr(self, name, {key: worst(values[key] for values in each) for key in each[0]})
        self.free_mask_, self.groups_ = gather("free_mask_").max(axis=0), parts[0].groups_
        self.n_draws_ = int(gather("n_draws_").min())
        self.converged_ = bool(gather("converged_").all())
        self.findings_ = [finding for part in parts for finding in part.findings_]
        self.estimators_ = parts
        return owed

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimators_") or super().__sklearn_is_fitted__()

    def _posterior(self) -> Posterior:
        if hasattr(self, "estimators_"):
            raise ValueError(
                f"With {self.classes_.size} classes there is one posterior for each, against the "
                "rest. Ask this of estimators_[k], the model of classes_[k]."
            )
        return super()._posterior()

    def _log_odds(self, X: ArrayLike) -> np.ndarray:
        """Return those of each binary model, of shape (n_samples, n_models)."""
        rows, log_odds = self._read_table(X), self._outcome().log_odds
        parts = getattr(self, "estimators_", [self])
        return np.column_stack([p._posterior().summarise(rows, log_odds) for p in parts])

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the logit of ``predict_proba``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, that of ``classes_[1]`` alone.
        """
        log_odds = self._log_odds(X)
        if log_odds.shape[1] == 1:
            return log_odds[:, 0]
        own = log_expit(log_odds)
        rest = [logsumexp(np.delete(own, k, axis=1), axis=1) for k in range(own.shape[1])]
        return own - np.column_stack(rest)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability of each class, averaged over the draws.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        proba : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``. Several classes' own are divided by their sum.
        """
        log_odds = self._log_odds(X)
        if log_odds.shape[1] == 1:
            return expit(log_odds * [-1.0, 1.0])
        return np.minimum(softmax(log_expit(log_odds), axis=1), expit(SUREST))

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the log of ``predict_proba``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        log_proba : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.log(self.predict_proba(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Entries of ``classes_``.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba_interval(self, X: ArrayLike, coverage: float = 0.95) -> np.ndarray:
        """Return central posterior intervals for the probabilities.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior probability of each interval.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2) or (n_samples, n_classes, 2)
            The lower and upper ends. With two classes, for ``classes_[1]`` alone. With more, for
            each against the mean probabilities of the others.
        """
        coverage, rows = check_coverage(coverage), self._read_table(X)
        interval = partial(self._outcome().interval, coverage=coverage)
        parts = getattr(self, "estimators_", [self])
        ends = np.stack([p._posterior().summarise(rows, interval) for p in parts], axis=1)
        if len(parts) == 1:
            return ends[:, 0]
        others = expit(self._log_odds(X)) @ (1.0 - np.eye(len(parts)))
        return ends / (ends + others[..., None])

    def credible_sets(
        self, coverage: float = 0.95, *, min_purity: float = 0.5
    ) -> list[CredibleSet]:
        """Find small sets of correlated features of which at least one is in the model.

        Parameters
        ----------
        coverage : float, default=0.95
            The least probability that a set holds an included feature.
        min_purity : float, default=0.5
            The least absolute correlation between any two features of a set.

        Returns
        -------
        sets : list of CredibleSet
            With more than two classes, the distinct sets of all classes, which may overlap.
        """
        check_is_fitted(self)
        if not hasattr(self, "estimators_"):
            return super().credible_sets(coverage, min_purity=min_purity)
        sets: dict[frozenset[int], CredibleSet] = {}
        for part in self.estimators_:
            for found in part.credible_sets(coverage, min_purity=min_purity):
                sets.setdefault(frozenset(found.features.tolist()), found)
        return list(sets.values())

    def summary(self, coverage: float = 0.95) -> Any:
        """Return a table of the features, the most probable first. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the intervals and of the credible sets.

        Returns
        -------
        table : pandas.DataFrame
            As for a regressor, and with the odds ratios of a linear model. With more than two
            classes, the tables of ``estimators_`` one after another, indexed by class and feature.
        """
        check_is_fitted(self)
        if not hasattr(self, "estimators_"):
            return super().summary(coverage)
        tables = [part.summary(coverage) for part in self.estimators_]
        pandas = import_extra("pandas", "pandas", "summary()")
        return pandas.concat(tables, keys=self.classes_.tolist(), names=["class"])
