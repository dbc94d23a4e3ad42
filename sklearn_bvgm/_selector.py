"""Keeping the features that the posterior supports."""

import copy
from contextlib import nullcontext
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.sparsefuncs import mean_variance_axis
from sklearn.utils.validation import check_is_fitted

from ._estimators.base import BaseBVGM
from ._estimators.batch import check_estimator_kind, check_row_arguments
from ._gap import largest_gap
from ._input.lazy import materialise
from ._input.table import only_numbers, open_table
from ._input.tables import column_of, quietly, warn
from ._input.validation import check_count, check_number
from ._input.weights import check_weights
from ._output.components import split_fit
from ._tools.routing import Tool, given
from ._tools.wrappers import find_posterior


class SelectFromPosterior(SelectorMixin, Tool):
    """Select features by their posterior probability of being in the model.

    Features that ``prior_inclusion`` forces in are always kept. Those that it forces out, and
    constant ones, never are. The rules below decide on the others, the free features, and keep
    or drop a group of columns as a whole. A rule can be changed after ``fit`` with ``set_params``.
    With more than two classes, a feature counts as in if any class holds it.

    Parameters
    ----------
    estimator : estimator
        Any regressor or classifier of this package, bare or inside searches, a
        TransformedTargetRegressor or a FrozenEstimator. Preprocessing goes before this step.
    threshold : float or "gap", default=0.5
        The least probability of a kept feature. "gap" takes the middle of the largest gap. If
        all free features lie on one side of 0.5 (a lone feature, pure noise, or nothing but
        signal), no gap parts signal from noise, and it takes 0.5.
    fdr : float, optional
        In place of ``threshold``, keep the longest run of the most probable features whose
        Bayesian false discovery rate, the mean of 1 - probability, is at most this. Features of
        equal probability stay together. Many sure features make room for a few improbable ones.
    max_features : int, optional
        Cut the selection down to this many columns, the most probable first. Forced features
        count, and are kept even if they are too many. The cut comes before the first feature or
        group that does not fit. Of equal probabilities, such as several of exactly 1, the effect
        that varies more over the rows given to ``fit`` goes first, and then the earlier column.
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
        The least probability that the rule asks for, before ``max_features``. It is infinite if
        no feature meets ``fdr``.
    n_features_in_ : int
        The number of features that the model saw.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, SelectFromPosterior
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> selector = SelectFromPosterior(BVGMRegressor(random_state=0), fdr=0.05)
    >>> selector.fit_transform(data.X, data.y).shape
    (100, 4)
    >>> selector.get_feature_names_out().tolist()
    ['x1', 'x2', 'x4', 'x9']
    """

    _output: str | None = None  # what set_output was told

    def __init__(
        self,
        estimator: Any,
        *,
        threshold: float | str = 0.5,
        fdr: float | None = None,
        max_features: int | None = None,
        prefit: bool = False,
    ) -> None:
        self.estimator = estimator
        self.threshold = threshold
        self.fdr = fdr
        self.max_features = max_features
        self.prefit = prefit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = not self.prefit
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if isinstance(model := _innermost(self.estimator), BaseBVGM):
            inner = get_tags(model)
            tags.input_tags = inner.input_tags
            tags.target_tags.positive_only = inner.target_tags.positive_only
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return find_posterior(self._source()) is not None

    def _source(self) -> Any:
        return getattr(self, "estimator_", self.estimator if self.prefit else None)

    def _model(self) -> Any:
        check_is_fitted(self)
        check_estimator_kind(_innermost(self._source()))
        return find_posterior(self._source())

    def _check_rule(self) -> None:
        if not (isinstance(self.threshold, str) and self.threshold == "gap"):
            check_number("threshold", self.threshold, 0, 1, "'gap' or a number from 0 to 1")
        if self.fdr is not None:
            check_number("fdr", self.fdr, 0, 1, "None or a number from 0 to 1")
            if self.threshold != 0.5:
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
            For BVGMCountRegressor.
        **fit_params : dict
            Passed to the estimator's ``fit``, such as ``groups`` for a search. With metadata
            routing, whatever else it requests.

        Returns
        -------
        self : object
            The fitted selector.
        """
        # A fit that fails or is interrupted must not leave an older fit looking current.
        for name in ("estimator_", "_effect_sd_"):
            self.__dict__.pop(name, None)
        self._check_rule()
        check_estimator_kind(_innermost(self.estimator))
        if not isinstance(self.prefit, bool | np.bool_):
            raise ValueError(f"prefit must be True or False; got {self.prefit!r}.")
        params = given(sample_weight=sample_weight, exposure=exposure)
        check_row_arguments(_innermost(self.estimator), params)
        X, y, params = materialise(X, y, **params)
        if self.prefit:
            fitted = copy.deepcopy(self.estimator)
        else:
            params = self._route("fit", params, fit_params)["estimator"]
            fitted = clone(self.estimator).fit(X, y, **params)
        if (model := find_posterior(fitted)) is None:
            raise NotFittedError(
                "The estimator holds no fitted model. With prefit=True, fit it first; inside "
                "a search, which clones it, use a FrozenEstimator. A search needs refit."
            )
        # A fit has just said all there is to say of these rows.
        with nullcontext() if self.prefit else quietly():
            self._effect_sd_ = _effect_sd(model, X, params.get("sample_weight"))
        self.estimator_ = fitted
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Keep the selected columns, with their values and gaps as they are.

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
        if not (chosen := self.get_support(indices=True)).size:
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
        twin = super().__sklearn_clone__()
        return twin.set_output(transform=self._output) if self._output else twin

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
        """Their names, if X had string column names."""
        return self._model().feature_names_in_

    @property
    def threshold_(self) -> float:
        """The least probability that the rule asks for."""
        proba = self.selection_proba_[self.free_mask_]
        self._check_rule()
        if self.fdr is not None:
            return _fdr_threshold(proba, self.fdr)
        if not isinstance(self.threshold, str):
            return float(self.threshold)
        return largest_gap(proba).threshold if 0 < np.sum(proba >= 0.5) < proba.size else 0.5

    def _get_support_mask(self) -> np.ndarray:
        proba, free = self.selection_proba_, self.free_mask_
        forced = ~free & (proba == 1)
        chosen = np.flatnonzero(free & (proba >= self.threshold_))
        if self.max_features is not None:
            group = self._model().groups_
            effect = np.bincount(group, getattr(self, "_effect_sd_", np.zeros(proba.size)))[group]
            chosen = chosen[np.lexsort((group[chosen], -effect[chosen], -proba[chosen]))]
            room = max(self.max_features - int(forced.sum()), 0)
            chosen = chosen[~np.isin(group[chosen], group[chosen[room:]])]
        return forced | np.isin(np.arange(proba.size), chosen)


def _innermost(estimator: Any) -> Any:
    """Look through the wrappers that pass the columns on as they are."""
    if isinstance(estimator, TransformedTargetRegressor):
        return _innermost(estimator.regressor)
    is_search = hasattr(estimator, "cv") and not isinstance(estimator, SelectorMixin)
    if (is_search or isinstance(estimator, FrozenEstimator)) and hasattr(estimator, "estimator"):
        return _innermost(estimator.estimator)
    return estimator


def _effect_sd(model: Any, X: Any, sample_weight: Any) -> np.ndarray:
    """Return the sd of each feature's part of the predictor, the largest over any classes.

    This also checks X.
    """
    weights = check_weights(sample_weight, X)
    rows = model._read_table(X)
    if hasattr(model, "coef_") and only_numbers(model) and not np.isnan(rows.sum()):
        return np.abs(np.atleast_2d(model.coef_)).max(axis=0) * _sd(rows, weights)
    sds = []
    for part in getattr(model, "estimators_", [model]):
        posterior, components = part._posterior(), np.zeros(rows.shape, order="F")
        for _, features, values in split_fit(posterior, rows, posterior.mean):
            components[:, features] += values[:, None] / features.size
        sds.append(_sd(components, weights))
    return np.max(sds, axis=0)


def _sd(columns: Any, weights: np.ndarray | None) -> np.ndarray:
    if sparse.issparse(columns):
        return np.sqrt(mean_variance_axis(columns, axis=0, weights=weights)[1])
    deviations = columns - np.average(columns, axis=0, weights=weights)
    return np.sqrt(np.average(np.square(deviations, out=deviations), axis=0, weights=weights))


def _fdr_threshold(proba: np.ndarray, fdr: float) -> float:
    """Return the least probability down to which the mean of 1 - proba is at most ``fdr``."""
    values, counts = (part[::-1] for part in np.unique(proba, return_counts=True))
    rates = np.cumsum((1.0 - values) * counts) / np.cumsum(counts)
    return float(values[rates <= fdr].min(initial=np.inf))
