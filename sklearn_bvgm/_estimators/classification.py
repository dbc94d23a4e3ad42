"""What the classifiers share. More than two classes make one softmax, unless they are ordered."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logsumexp, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._findings import Finding, listed_names
from .._input.features import feature_names
from .._input.order import declared_order, is_asked_for
from .._input.rows import check_target
from .._input.validation import check_coverage, import_extra
from .._joint_summaries import CredibleSet
from .._outcomes.classes import Binary
from .._outcomes.interface import Law
from .._outcomes.likelihoods.logit import SUREST
from .._outcomes.ordered import Ordered, ranks_of
from .._outcomes.softmax import OneOfSeveral, Softmax, against_the_rest
from .._output.class_proba import mean_class_proba
from .._output.collect import describe_run, make_posterior
from .._output.cycles import FEATURE, PERIOD, PROBA
from .._output.draws import MOST_DRAWS, Draws
from .._output.moments import collect_moments
from .._output.pair_sets import PairedFeatures
from .._output.posterior import Posterior
from .._output.softmax import held_by_any, summarise_classes
from .._problem import Problem
from .._terms.kinds import CURVE, CYCLE, GAP, PAIR
from ..exceptions import ModelWarning
from .base import BaseBVGM
from .solving import Solution, members

_STACKED = ("coef_", "intercept_")
_AVERAGED = ("slab_scale_", "b_")
_ORDER_UNUSED = (
    "y is an ordered category, but its order was not used. With ordered=True each column has one "
    "odds ratio for all grades, which is easier to report and takes fewer rows to find."
)


def _warnings_by_kind(
    labels: list[Any], findings: list[list[dict[str, Any]]], names: np.ndarray
) -> list[Warning]:
    """Return one warning for each kind of finding, given the findings of each class.

    It quotes the finding of the first class. It names the other classes that have such a finding,
    and the columns that those put in doubt.
    """
    by_kind: dict[str, dict[Any, dict[str, Any]]] = {}
    for label, own in zip(labels, findings, strict=True):
        for finding in own:
            if finding["warned"]:
                by_kind.setdefault(finding["kind"], {}).setdefault(label, finding)
    owed: list[Warning] = []
    for kind, by_class in by_kind.items():
        first, *others = by_class
        text = f"Class {first!r} against the rest: {by_class[first]['message']}"
        if others:
            text += (
                f" The same kind of finding, {kind!r}, holds for "
                f"{'classes' if len(others) > 1 else 'class'} {', '.join(map(repr, others))}"
            )
            doubted = np.unique(np.hstack([by_class[label]["features"] for label in others]))
            if doubted.size:
                text += f", where it puts {listed_names(names[doubted])} in doubt"
            text += ". The details for classes_[k] are in estimators_[k].findings_."
        owed.append(ModelWarning(text))
    return owed


def _proba_in_any(parts: list[Any], kind: int) -> dict[tuple[Any, ...], float]:
    """Return the probability that any class holds each child of a kind."""
    held = held_by_any([part._posterior() for part in parts], kind)
    return {key: float(mask.mean()) for key, mask in held.items()}


class Classification(ClassifierMixin, BaseBVGM):
    """Fits and predicts class labels."""

    def _outcome(self) -> Binary:
        return Ordered() if is_asked_for(self.ordered) else Binary()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # One predictor cannot part classes that lie in no order, as those of scikit-learn's checks.
        tags.classifier_tags.poor_score = getattr(self, "ordered", False) is not False
        return tags

    def _for_folds(self, X: Any, y: Any) -> tuple[dict[str, Any], np.ndarray]:
        order = declared_order(y) if self.ordered is True else None
        return {"ordered": order} if order else {}, check_target(self, y, X, labels=True)

    def _is_graded(self) -> bool:
        """Tell whether the fitted model has cumulative logits."""
        check_is_fitted(self)
        return hasattr(self, "cutpoints_")

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least two rows of numbers, text, categories or times, which may have gaps. The linear
            model also takes a sparse matrix, which may have none.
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
        self._fit(X, y, sample_weight=sample_weight)
        if hasattr(self, "estimators_") and declared_order(y):
            self.findings_.append(Finding("ordered_target", _ORDER_UNUSED, warned=False)._asdict())
        return self

    def _keep(self, solutions: list[Solution], check: bool) -> list[Warning]:
        if len(solutions) > 1:
            return self._keep_classes(solutions, check)
        owed = super()._keep(solutions, check)
        self.class_selection_proba_ = self.selection_proba_[None]
        for name in _STACKED:
            if hasattr(self, name):
                setattr(self, name, np.array([getattr(self, name)]))
        return owed

    def _keep_classes(self, solutions: list[Solution], check: bool) -> list[Warning]:
        """Keep each class as a model of its own against the rest, and their union on this one."""
        *solutions, (problem, run, verdict) = solutions
        parts = [copy.copy(self) for _ in solutions]
        for part, solution in zip(parts, solutions, strict=True):
            part.classes_, part.class_weight = np.array([False, True]), None
            part._keep([solution], check)
        # Each class of the softmax needs the draws of all. They are shared, also in a pickle.
        joined = [parts[k] for k in members([solution.problem for solution in solutions])]
        draws = [part._posterior_ for part in joined]
        for place, part in enumerate(joined if len(joined) > 1 else []):
            part._softmax_, part._place_ = draws, place

        union = make_posterior(problem, run)
        self.__dict__.update(describe_run(problem, run, verdict, union), _union_=union.dump())
        self.__dict__.pop("magnetization_")
        for name in ("class_selection_proba_", *_STACKED):
            if hasattr(parts[0], name):
                setattr(self, name, np.concatenate([getattr(part, name) for part in parts]))
        for name in _AVERAGED:
            setattr(self, name, float(np.mean([getattr(part, name) for part in joined])))
        self._keep_gaps(joined)
        if hasattr(parts[0], "interaction_proba_"):
            self._keep_children(joined, solutions[0].problem)
        self.findings_ = [finding for part in parts for finding in part.findings_]
        self.estimators_ = parts
        by_class = [part.findings_ for part in parts]
        owed = _warnings_by_kind(self.classes_.tolist(), by_class, feature_names(self))
        return owed + self._doubts(Solution(problem, run, verdict))

    def _keep_moments(self, problems: list[Problem]) -> None:
        if len(problems) == 1:
            return super()._keep_moments(problems)
        chosen = members(problems[:-1])  # The last is the union of the classes.
        posteriors = [self.estimators_[k]._posterior() for k in chosen]
        moments = collect_moments([problems[k] for k in chosen], posteriors, self.selection_proba_)
        self._moments_ = vars(moments)
        for k, part in enumerate(self.estimators_):
            if k in chosen:
                part._moments_ = vars(moments.of_predictor(chosen.index(k)))
            else:
                part._keep_moments([problems[k]])

    def _keep_gaps(self, parts: list[Any]) -> None:
        """Set the probabilities that the values, and the gaps, of a column matter in any class."""
        self.gap_proba_ = np.max([part.gap_proba_ for part in parts], axis=0)
        for (j,), proba in _proba_in_any(parts, GAP).items():
            self.gap_proba_[j] = min(proba, self.selection_proba_[j])
        # The values matter if the column is in without a flag, and if they do so in some class.
        in_one_class = np.max([part.value_proba_ for part in parts], axis=0)
        self.value_proba_ = np.maximum(self.selection_proba_ - self.gap_proba_, in_one_class)

    def _keep_children(self: Any, parts: list[Any], problem: Problem) -> None:
        """Set the probabilities that any class holds each curve, cycle and pair.

        Sizes are the largest in any class. ``problem`` may be that of any class.
        """
        proba = _proba_in_any(parts, CURVE) | _proba_in_any(parts, PAIR)
        self._cycles_ = np.max([part._cycles_ for part in parts], axis=0)
        of_cycles = _proba_in_any(parts, CYCLE)
        for cycle in self._cycles_:
            cycle[PROBA] = of_cycles.get((cycle[FEATURE], cycle[PERIOD]), 0.0)
        if hasattr(parts[0], "curve_proba_"):
            curves = [proba.get((j,), 0.0) for j in range(self.n_features_in_)]
            self.curve_proba_ = np.minimum(curves, self.selection_proba_)
        sizes: dict[tuple[int, ...], float] = {}
        for a, b, _, size in np.vstack([part._pairs_ for part in parts]):
            sizes[int(a), int(b)] = max(size, sizes.get((int(a), int(b)), 0.0))
        pairs = [[*ends, proba.get(ends, 0.0), size] for ends, size in sizes.items()]
        self.__dict__.update(self._describe_pairs(np.reshape(pairs, (-1, 4))))
        self._paired_ = vars(PairedFeatures.of(problem, self._pairs_[:, :2].astype(np.intp)))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimators_") or super().__sklearn_is_fitted__()

    def _posterior(self) -> Posterior:
        if hasattr(self, "estimators_"):
            raise ValueError(
                f"With {self.classes_.size} classes each has its own terms and coefficients. "
                "Ask this of estimators_[k], the model of classes_[k]."
            )
        return super()._posterior()

    def _summarise(self, X: ArrayLike, summary: Callable[[Law], np.ndarray]) -> np.ndarray:
        """Summarise the law of each class, or of the second of two: (n_samples, n_classes, ...).

        A class stands alone if it has no weight, or was stored before there was a softmax.
        """
        rows, parts = self._rows_to_predict(X), getattr(self, "estimators_", [self])
        if self._is_graded():
            return self._posterior().summarise(rows, summary, width=self.classes_.size * 1024)
        if draws := next((part._softmax_ for part in parts if hasattr(part, "_place_")), None):
            joint = summarise_classes([Posterior.load(state) for state in draws], rows, summary)
        found = [
            joint[p._place_] if hasattr(p, "_place_") else p._posterior().summarise(rows, summary)
            for p in parts
        ]
        return np.stack(found, axis=1)

    def _fitted_outcome(self) -> Binary:
        return Ordered(ranks_of(self)) if self._is_graded() else Binary()

    def _log_odds(self, X: ArrayLike) -> np.ndarray:
        """Return the logit of the mean probability of each class, or of the second of two."""
        check_is_fitted(self)
        parts = getattr(self, "estimators_", [])
        states = next((part._softmax_ for part in parts if hasattr(part, "_place_")), None)
        if states is None:
            return self._summarise(X, self._fitted_outcome().log_odds)
        rows = self._rows_to_predict(X)
        proba = mean_class_proba([Posterior.load(state) for state in states], rows)
        joint = against_the_rest(np.log(proba))
        found = [
            joint[part._place_]
            if hasattr(part, "_place_")
            else part._posterior().summarise(rows, Binary().log_odds)
            for part in parts
        ]
        return np.column_stack(found)

    def _offsets(self, X: ArrayLike) -> np.ndarray | None:
        """Return what the other classes, at their mean predictors, add to this one's log odds."""
        if not hasattr(self, "_place_"):
            return None
        rows = self._read_table(X)
        predictors = np.array([Posterior.load(state).predictor(rows) for state in self._softmax_])
        return (against_the_rest(predictors) - predictors)[self._place_]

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
            In the order of ``classes_``.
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
            The lower and upper ends. With two classes, for ``classes_[1]`` alone.
        """
        interval = partial(self._fitted_outcome().proba_interval, coverage=check_coverage(coverage))
        ends = self._summarise(X, interval)
        if ends.shape[1] == 1:
            return ends[:, 0]
        if self._is_graded() or any(hasattr(part, "_place_") for part in self.estimators_):
            return ends
        others = expit(self._log_odds(X)) @ (1.0 - np.eye(ends.shape[1]))
        return ends / (ends + others[..., None])

    def credible_sets(
        self, coverage: float = 0.95, *, min_purity: float = 0.5, part: str | None = None
    ) -> list[CredibleSet]:
        """Find small sets of correlated features of which at least one is in the model.

        Parameters
        ----------
        coverage : float, default=0.95
            The least probability that a set holds an included feature.
        min_purity : float, default=0.5
            The least absolute correlation between any two features of a set.
        part : None
            A classifier has no parts. Ask ``estimators_`` for the sets of one class.

        Returns
        -------
        sets : list of CredibleSet
            With more than two classes, a feature counts as included if any class holds it.
        """
        if part is not None:
            return self._part(part).credible_sets(coverage, min_purity=min_purity)
        check_is_fitted(self)
        if not hasattr(self, "estimators_"):
            return super().credible_sets(coverage, min_purity=min_purity)
        parts, sets = self.estimators_, dict[frozenset[int], CredibleSet]()
        if hasattr(self, "_union_"):  # A model from before the softmax has only its classes' sets.
            parts = [copy.copy(parts[0])]
            parts[0]._selection_ = self._union_
        for part in parts:
            for found in part.credible_sets(coverage, min_purity=min_purity):
                sets.setdefault(frozenset(found.features.tolist()), found)
        return list(sets.values())

    def _stacked(self, table_of: Callable[[Any], Any]) -> Any:
        check_is_fitted(self)
        if not hasattr(self, "estimators_"):
            return table_of(self)
        tables = [table_of(part) for part in self.estimators_]
        pandas = import_extra("pandas", "pandas", "This table")
        return pandas.concat(tables, keys=self.classes_.tolist(), names=["class"])

    def _draws(self, most: int = MOST_DRAWS) -> Draws:
        check_is_fitted(self)
        parts = getattr(self, "estimators_", [self])
        if states := next((part._softmax_ for part in parts if hasattr(part, "_place_")), None):
            places = [getattr(part, "_place_", -1) for part in parts]
            outcome = OneOfSeveral(places[0]) if len(parts) == 1 else Softmax(places)
            return Draws([Posterior.load(state) for state in states], most, outcome)
        if len(parts) > 1:
            raise ValueError(
                "This model has no joint draws of its classes: an older release fitted each class "
                "against the rest, or no column could enter. Ask estimators_[k], or fit it again."
            )
        return Draws([self._posterior()], most, self._fitted_outcome())

    def _shown_classes(self) -> list[Any]:
        return self.classes_.tolist() if self.classes_.size > 2 else []

    def _observations(self, simulated: np.ndarray) -> np.ndarray:
        return self.classes_[simulated.astype(np.intp)]
