"""A scikit-learn selector that keeps the features which the posterior supports.

A rule either cuts the selection probabilities at a threshold or, for "auto" and "fewest", follows
the projection predictive search in `_output.projection`.
"""

import copy
from contextlib import nullcontext
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ._estimators.base import BaseBVGM
from ._estimators.batch import check_estimator_kind, check_row_arguments
from ._gap import largest_gap
from ._input.features import column_labels
from ._input.frames import column_of
from ._input.lazy import materialise
from ._input.messages import quietly, show_some, warn
from ._input.table import only_numbers, open_table
from ._input.validation import check_count, check_number
from ._output.projection import ProjectionPath, search
from ._tools.effect_sizes import effect_sd
from ._tools.routing import Tool, given
from ._tools.wrappers import find_posterior

_MOST_NAMED_SETS = 3  # in a warning


class SelectFromPosterior(SelectorMixin, Tool):
    """Keep the features that a posterior supports, and enough others to preserve its predictions.

    Features that ``prior_inclusion`` forces in are always kept, and so are a treatment and the
    features that probably predict it. Those that are forced out, and constant ones, never are. The
    rules below decide on the others, the free features, and keep or drop a group as a whole.
    A rule can be changed after ``fit`` with ``set_params``.
    With more than two classes, a feature counts as in if any class holds it. With a hurdle it
    counts if either part does. A feature that moves only a spread is not kept, since the mean does
    not need it.

    Parameters
    ----------
    estimator : estimator
        Any model of this package, bare or inside searches, a
        TransformedTargetRegressor or a FrozenEstimator. Preprocessing goes before this step.
    threshold : {"auto", "fewest", "gap"} or float, default="auto"
        The rule.

        - "auto" keeps the features of probability 0.5 or more. It then adds the fewest others that
          restore the model's predictions to within ``tolerance``, and one from any credible set
          that has none yet. So near copies, which share their probability, are not all lost.
        - "fewest" makes the same search from no features, among those that "auto" keeps. So
          features that are sure but negligible are dropped too.
        - A number is the least probability of a kept feature.
        - "gap" takes the middle of the largest gap among the probabilities. If all free features
          lie on one side of 0.5, no gap separates signal from noise, and it takes 0.5.

        For a model that release 0.3 or earlier has stored, "auto" and "fewest" act as 0.5.
    tolerance : float, default=0.05
        For "auto" and "fewest": by what fraction the model's expected squared error, or its
        deviance, may grow when it is left with only the kept features.
    fdr : float, optional
        In place of ``threshold``, keep the longest run of the most probable features whose
        Bayesian false discovery rate, the mean of 1 - probability, is at most this. Features of
        equal probability stay together. Many sure features make room for a few improbable ones.
    max_features : int, optional
        Cut the selection down to this many columns. Forced features count, and are kept even if
        they are too many. The cut comes before the first feature or group that does not fit.
        "auto" and "fewest" cut along ``ranking_``. Under the other rules the most probable go
        first, then those whose effect varies more over the rows given to ``fit``.
    prefit : bool, default=False
        Whether ``estimator`` is already fitted. ``fit`` then copies it, and can be left out.
        Cloning forgets that fit, so inside a search use a FrozenEstimator.

    Attributes
    ----------
    estimator_ : estimator
        The fitted estimator.
    selection_proba_, free_mask_ : ndarray of shape (n_features,)
        Those of the model inside it.
    threshold_ : float
        The probability from which the rule keeps a feature, before ``max_features``. It is 0.5 for
        "auto". It is infinite for "fewest", and if no feature meets ``fdr``.
    ranking_ : ndarray of shape (n_ranked,)
        Only for "auto" and "fewest": the positions of the columns in their order of entry. The
        kept ones come first, and are followed by a few that would have come next.
    lost_ : ndarray of shape (n_ranked,)
        The fraction by which the error is still larger once each of those has entered.
    n_features_in_ : int
        The number of features that the model saw.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, SelectFromPosterior
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> selector = SelectFromPosterior(BVGMRegressor(random_state=0))
    >>> selector.fit_transform(data.X, data.y).shape
    (100, 4)
    >>> selector.get_feature_names_out().tolist()
    ['x1', 'x2', 'x4', 'x9']
    """

    _output: str | None = None  # the ``transform`` argument of ``set_output``
    tolerance = 0.05  # for selectors that were stored before it was an argument

    def __init__(
        self,
        estimator: Any,
        *,
        threshold: float | str = "auto",
        tolerance: float = 0.05,
        fdr: float | None = None,
        max_features: int | None = None,
        prefit: bool = False,
    ) -> None:
        self.estimator = estimator
        self.threshold = threshold
        self.tolerance = tolerance
        self.fdr = fdr
        self.max_features = max_features
        self.prefit = prefit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = not self.prefit
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        model = _innermost(self.estimator)
        if isinstance(model, BaseBVGM):
            inner = get_tags(model)
            tags.input_tags = inner.input_tags
            tags.target_tags.positive_only = inner.target_tags.positive_only
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return find_posterior(self._fitted_estimator()) is not None

    def _fitted_estimator(self) -> Any:
        """Return ``estimator_``. Before ``fit``, return a prefit estimator, or else None."""
        return getattr(self, "estimator_", self.estimator if self.prefit else None)

    def _model(self) -> Any:
        """Return the fitted model from inside any wrappers."""
        check_is_fitted(self)
        check_estimator_kind(_innermost(self._fitted_estimator()))
        return find_posterior(self._fitted_estimator())

    def _check_rule(self) -> None:
        if not (isinstance(self.threshold, str) and self.threshold in ("auto", "fewest", "gap")):
            allowed = "'auto', 'fewest', 'gap' or a number from 0 to 1"
            check_number("threshold", self.threshold, 0, 1, allowed)
        check_number("tolerance", self.tolerance, 0, 1e100, "a number of at least 0")
        if self.fdr is not None:
            check_number("fdr", self.fdr, 0, 1, "None or a number from 0 to 1")
            if self.threshold not in ("auto", 0.5):
                raise ValueError("Give either threshold or fdr, not both.")
        if self.max_features is not None:
            check_count("max_features", self.max_features, 0)

    def _parts(self) -> dict[str, tuple[Any, dict[str, str]]]:
        fits = {"fit": "fit", "fit_transform": "fit"}
        return {"estimator": (None if self.prefit else self.estimator, fits)}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Fit a clone of the estimator or, with ``prefit``, copy it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Anything that the estimator takes.
        y : array-like of shape (n_samples,)
            The target. Not needed with ``prefit``.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        exposure : array-like of shape (n_samples,), optional
            For counts.
        entry : array-like of shape (n_samples,), optional
            For survival times.
        **fit_params : dict
            Passed to the estimator's ``fit``, such as ``groups`` for a search. With metadata
            routing, whatever else it requests.

        Returns
        -------
        self : object
            The fitted selector.
        """
        # A fit that fails or is interrupted must not leave an older fit looking current.
        for name in ("estimator_", "_effect_sd_", "_rule_", "_path_"):
            self.__dict__.pop(name, None)
        self._check_rule()
        check_estimator_kind(_innermost(self.estimator))
        if not isinstance(self.prefit, bool | np.bool_):
            raise ValueError(f"prefit must be True or False; got {self.prefit!r}.")
        params = given(sample_weight=sample_weight, exposure=exposure, entry=entry)
        check_row_arguments(_innermost(self.estimator), params)
        X, y, params = materialise(X, y, **params)
        if self.prefit:
            fitted = copy.deepcopy(self.estimator)
        else:
            params = self._route("fit", params, fit_params)["estimator"]
            fitted = clone(self.estimator).fit(X, y, **params)
        model = find_posterior(fitted)
        if model is None:
            raise NotFittedError(
                "The estimator holds no fitted model. With prefit=True, fit it first; inside "
                "a search, which clones it, use a FrozenEstimator. A search needs refit."
            )
        # Unless it was prefit, the model has just given any warnings about these rows.
        with nullcontext() if self.prefit else quietly():
            self._effect_sd_ = effect_sd(model, X, params.get("sample_weight"))
        self.estimator_ = fitted
        path = self._projection_path()
        self._warn_of_dropped_effects(path)
        # The path is cached with its rule, because set_params may change the rule later.
        self._rule_ = self._rule()
        self._path_ = None if path is None else path._asdict()
        return self

    def _rule(self) -> tuple:
        """Return the parameters on which the projection path depends."""
        return self.threshold, self.tolerance, self.fdr

    def _projection_path(self) -> ProjectionPath | None:
        """Return the forward search of "auto" or "fewest", or None if a threshold decides alone."""
        model = self._model()
        self._check_rule()
        if getattr(self, "_rule_", None) == self._rule():
            return None if self._path_ is None else ProjectionPath(**self._path_)
        moments = model._moments_of_mean()  # A model that release 0.3 or earlier stored has none.
        if moments is None or self.fdr is not None or self.threshold not in ("auto", "fewest"):
            return None
        proba, free = _force_confounders_in(model)
        sets = model.credible_sets()
        fewest = self.threshold == "fewest"
        return search(moments, proba, free, model.groups_, sets, float(self.tolerance), fewest)

    def _warn_of_dropped_effects(self, path: ProjectionPath | None) -> None:
        """Warn if the rule drops an effect of which the model is sure, or cannot be applied."""
        model = self._model()
        if path is not None:
            if self.threshold == "fewest" and path.n_kept == 0 and model.credible_sets():
                warn(
                    "Some features surely matter, but all together lower the error by only "
                    f"{path.lost_by_none:.2g} of itself, so threshold='fewest' keeps none. Lower "
                    "the tolerance below that, or use threshold='auto'."
                )
            return
        is_old = model._moments() is None
        if is_old and self.threshold == "fewest":
            warn(
                "The model was stored by a release that did not keep the covariances of its terms, "
                "so threshold='fewest' acts as 0.5. Fit the model again."
            )
        dropped = []
        for found in model.credible_sets():
            spans_groups = np.ptp(model.groups_[found.features]) > 0
            if spans_groups and model.selection_proba_[found.features].max() < self.threshold_:
                dropped.append(show_some([column_labels(model)[j] for j in found.features]))
        if dropped:
            listed = ", ".join(f"({names})" for names in dropped[:_MOST_NAMED_SETS])
            if len(dropped) > _MOST_NAMED_SETS:
                listed += f" and {len(dropped) - _MOST_NAMED_SETS} more sets"
            advice = "Fit the model again, and use" if is_old else "Use"
            warn(
                "This rule drops every feature of a credible set, although one of them is all but "
                f"sure to matter: {listed}. Features that stand in for each other share their "
                f"probability. {advice} threshold='auto' with no fdr, which keeps one of them."
            )

    def transform(self, X: ArrayLike) -> Any:
        """Keep the selected columns, and leave their values, missing or not, as they are.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The columns that the model saw.

        Returns
        -------
        X_selected : array-like of shape (n_samples, n_selected)
            If the model saw categories or times, a frame stays a frame, so that they keep their
            types. Plain numbers come as an array, unless ``set_output`` asks for a frame.
        """
        model = self._model()
        if only_numbers(model) and not np.ma.is_masked(X):
            return super().transform(X)
        chosen = self.get_support(indices=True)
        if chosen.size == 0:
            warn("No features were selected: either the data are too noisy or the rule too strict.")
        kept = column_of(open_table(model, X, False, False, 1), chosen)
        wanted = self._output or get_config()["transform_output"]
        if isinstance(kept, np.ndarray) or wanted not in ("pandas", "polars"):
            return kept
        # scikit-learn would fail on another library's frame, or lose its types.
        return getattr(nw.from_native(kept), f"to_{wanted}")()

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what ``transform`` returns: "default", "pandas" or "polars"."""
        self._output = transform or self._output
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        cloned = super().__sklearn_clone__()
        return cloned.set_output(transform=self._output) if self._output else cloned

    @property
    def selection_proba_(self) -> np.ndarray:
        """The posterior probability that each feature is in."""
        return self._model().selection_proba_

    @property
    def free_mask_(self) -> np.ndarray:
        """False for constant features and for those forced in or out."""
        return self._model().free_mask_

    @property
    def n_features_in_(self) -> int:
        """The number of features that the model saw."""
        return self._model().n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the features, if X had string column names."""
        return self._model().feature_names_in_

    @property
    def threshold_(self) -> float:
        """The probability from which the rule keeps a feature."""
        proba = self.selection_proba_[self.free_mask_]
        self._check_rule()
        if self.fdr is not None:
            return _fdr_threshold(proba, self.fdr)
        if not isinstance(self.threshold, str):
            return float(self.threshold)
        if self.threshold == "gap" and 0 < np.sum(proba >= 0.5) < proba.size:
            return largest_gap(proba).threshold
        if self.threshold == "fewest" and self._model()._moments() is not None:
            return np.inf  # No probability is enough by itself.
        return 0.5

    @property
    def ranking_(self) -> np.ndarray:
        """The positions of the columns in their order of entry."""
        return self._required_path().ranking

    @property
    def lost_(self) -> np.ndarray:
        """The fraction by which the error is still larger after each column of ``ranking_``."""
        return self._required_path().lost

    def _required_path(self) -> ProjectionPath:
        path = self._projection_path()
        if path is None:
            raise AttributeError(
                "Only threshold='auto' and 'fewest' rank the features, with no fdr, and for a "
                "model that was fitted by a release after 0.3."
            )
        return path

    def _get_support_mask(self) -> np.ndarray:
        model = self._model()
        proba, free = _force_confounders_in(model)
        path = self._projection_path()
        # Give the warnings that fit could not, because it was skipped or saw another rule. A fit
        # by an older release did not record its rule, and counts as having seen this one.
        rule_has_changed = getattr(self, "_rule_", self._rule()) != self._rule()
        if rule_has_changed or not hasattr(self, "estimator_"):
            self._warn_of_dropped_effects(path)

        forced = ~free & (proba == 1)
        groups = model.groups_
        if path is None:
            feature_sd = getattr(self, "_effect_sd_", np.zeros(proba.size))
            group_sd = np.bincount(groups, feature_sd)[groups]
            chosen = np.flatnonzero(free & (proba >= self.threshold_))
            # Sort by probability, then by the size of the effect, and keep each group together.
            chosen = chosen[np.lexsort((groups[chosen], -group_sd[chosen], -proba[chosen]))]
        else:
            kept = path.ranking[: path.n_kept]
            chosen = kept[free[kept]]
        if self.max_features is not None:
            room = max(self.max_features - int(forced.sum()), 0)
            groups_cut_off = groups[chosen[room:]]
            chosen = chosen[~np.isin(groups[chosen], groups_cut_off)]
        return forced | np.isin(np.arange(proba.size), chosen)


def _force_confounders_in(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities and the free mask, as if a treatment's predictors were forced in."""
    is_confounder = np.asarray(getattr(model, "treatment_proba_", 0.0)) > 0.5
    proba = np.where(is_confounder, 1.0, model.selection_proba_)
    return proba, model.free_mask_ & ~is_confounder


def _innermost(estimator: Any) -> Any:
    """Return the estimator inside any wrappers that pass the columns on unchanged."""
    if isinstance(estimator, TransformedTargetRegressor):
        return _innermost(estimator.regressor)
    is_search = hasattr(estimator, "cv") and not isinstance(estimator, SelectorMixin)
    if (is_search or isinstance(estimator, FrozenEstimator)) and hasattr(estimator, "estimator"):
        return _innermost(estimator.estimator)
    return estimator


def _fdr_threshold(proba: np.ndarray, fdr: float) -> float:
    """Return the least t for which ``mean(1 - proba[proba >= t]) <= fdr``, or else infinity."""
    values, counts = np.unique(proba, return_counts=True)
    values, counts = values[::-1], counts[::-1]  # the most probable first
    rates = np.cumsum((1.0 - values) * counts) / np.cumsum(counts)
    return float(values[rates <= fdr].min(initial=np.inf))
