"""Choosing b by cross-validation."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.utils import RegressorTags, Tags, check_random_state, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._estimators.base import BaseBVGM
from ._estimators.batch import Batch, check_estimator_kind, check_row_arguments, counted_weights
from ._input.frames import labels_of
from ._input.lazy import materialise
from ._input.messages import quietly
from ._input.table import ReadTable
from ._input.validation import check_option, is_auto
from ._path import check_grid
from ._tools.folds import Rows, split
from ._tools.routing import Tool, given
from ._tools.trials import TrialRunner

# The draws per chain in a trial. n_draws="auto" would spend most of the search on the values of b
# that mix worst.
_TRIAL_DRAWS = 256
# A race gives full fits to about two values of b anyway, so on a smaller grid it would save little.
_FEWEST_TO_RACE = 4
_FITTED = """
    b_ best_estimator_ best_index_ best_params_ best_score_ cv_results_ n_splits_
    selection_proba_ selection_proba_se_ free_mask_ n_features_in_ feature_names_in_
    """


def _estimator_has(name: str) -> Callable[[Any], bool]:
    """Return a test, for ``available_if``, of whether a search's estimator has a method."""
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), name)


class ShrinkageSearchCV(Tool):
    """Choose the shrinkage b by the largest gap or by held-out error, and refit.

    Each b is fitted to every training fold, for its held-out error, and to all rows, for its gap.
    The gap alone would favour a huge b, at which a few features stand far above all others, so
    only those b compete that predict as well as the best.

    The error is the squared error; under Student noise, the absolute error; for a classifier or
    a survival model, the log loss; and for counts, the Poisson deviance. Its mean over a fold
    counts each row as the fit does, by ``sample_weight`` and ``class_weight``.

    Parameters
    ----------
    estimator : estimator
        Any model of this package. It gives every setting but ``b``, and the
        ``random_state``, and is not changed. If its ``n_draws`` is a number, every fit has that
        length. If it is "auto", full fits other than the refit keep 256 draws per chain, and a
        grid of four or more is raced: each b gets short chains, and only those that then lead
        get full fits. The chosen b and the one with the least error always have them.
    bs : array-like of shape (n_bs,), optional
        The grid. By default that of `selection_path`.
    criterion : {"gap", "prediction"}, default="gap"
        "gap" is for selecting features. It takes the largest gap among the b whose error is
        within one standard error of the least, as `largest_gap_refit` defines it.
        Noise opens small gaps too. So a gap under 0.5 yields to the largest b that selects
        nothing, if that b's error exceeds the least by no more than the least's own standard
        error, and unless every free feature has a probability of 0.9 or more.

        "prediction" takes the least error. Unless the truth is sparse, that is often at a b so
        small that the probabilities stay near their prior and select nothing of use.
    cv : int, splitter or iterable, default=5
        As in scikit-learn. An integer gives that many unshuffled folds, stratified for a
        classifier, or fewer if the rows are too few. A split is left out if its test or training
        rows all have weight 0, or if it trains on one class or on no event.
    n_jobs : int, optional
        The number of joblib workers, which share out the folds and the values of b. It does not
        change the results. The refit uses the estimator's own ``n_jobs``.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    b_ : float
        The chosen b.
    best_estimator_ : estimator
        The fit to all rows at that b, with ``summary()``, ``credible_sets()`` and the effects.
        Its ``random_state`` is the integer that all fits used.
    best_index_ : int
        Its place in the grid.
    best_params_ : dict
        ``{"b": b_}``.
    best_score_ : float
        Its ``mean_test_score``, under either criterion.
    cv_results_ : dict
        Columns with one entry for each b, ready for ``pandas.DataFrame``:

        - ``params``, ``param_b``: the grid.
        - ``finished``: False for a b that left the race. Its other columns are then rough, its
          error tends to be too high, and it does not count as converged.
        - ``split<k>_test_score``, ``mean_test_score``, ``std_test_score``, ``rank_test_score``:
          the negative mean error on held-out rows.
        - ``as_good_as_best``: whether that is within one standard error of the best.
        - ``split<k>_test_gap``, ``mean_test_gap``, ``std_test_gap``: the gaps of the fold fits.
        - ``gap``, ``n_selected``: on all rows, the gap and the number of free features with a
          probability above 0.5.
        - ``split<k>_converged``, ``converged``: ``converged_`` of the fold fits and of the fit to
          all rows. These do not warn; only the refit does.
        - ``mean_fit_time``: seconds per fold.
    n_splits_ : int
        The number of folds.
    selection_proba_, selection_proba_se_, free_mask_ : ndarray of shape (n_features,)
        Those of ``best_estimator_``. The first is also ``feature_importances_``.
    classes_ : ndarray of shape (n_classes,)
        Those of a classifier.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, ShrinkageSearchCV
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> search = ShrinkageSearchCV(BVGMRegressor(random_state=0), bs=[0.01, 1, 100])
    >>> search.fit(data.X, data.y).b_
    100.0
    >>> (search.selection_proba_ > 0.9).nonzero()[0].tolist()
    [1, 2, 4, 9]
    """

    _routed = ("fit", "predict", "score")

    def __init__(
        self,
        estimator: BaseBVGM,
        *,
        bs: ArrayLike | None = None,
        criterion: str = "gap",
        cv: Any = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.bs = bs
        self.criterion = criterion
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # An invalid estimator leaves these defaults, and is refused by ``fit``.
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags()
        tags.target_tags.required = True
        if isinstance(self.estimator, BaseBVGM):
            inner = get_tags(self.estimator)
            tags.estimator_type = inner.estimator_type
            tags.regressor_tags = inner.regressor_tags
            tags.classifier_tags = inner.classifier_tags
            tags.target_tags = inner.target_tags
            tags.input_tags = inner.input_tags
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def _parts(self) -> dict[str, tuple[Any, dict[str, str]]]:
        # cv is not passed through check_cv here, because that would use up a generator of splits.
        return {
            "estimator": (self.estimator, {method: method for method in self._routed}),
            "splitter": (self.cv if hasattr(self.cv, "split") else None, {"fit": "split"}),
        }

    def _route(self, method: str, named: dict, others: dict) -> dict[str, dict[str, Any]]:
        check_row_arguments(self.estimator, named)
        if others and not get_config()["enable_metadata_routing"]:
            raise TypeError(
                f"{type(self).__name__}.{method}() got an unexpected keyword argument "
                f"{next(iter(others))!r}. Other metadata need enable_metadata_routing=True."
            )
        return super()._route(method, named, others)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Try every b, choose one and refit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Anything that the estimator takes.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels of the rows, for a splitter such as GroupKFold.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts, in the fits and in the held-out error.
        exposure : array-like of shape (n_samples,), optional
            For counts, in the fits and in the held-out predictions.
        entry : array-like of shape (n_samples,), optional
            For survival times, in the fits and in the held-out error.
        **params : dict
            With metadata routing, whatever else the estimator or the splitter requests.

        Returns
        -------
        self : object
            The fitted search.

        Warns
        -----
        ConvergenceWarning, ModelWarning
            Those of the refit. The other fits are silent.
        """
        self._forget_fit()
        check_estimator_kind(self.estimator)
        check_option("criterion", self.criterion, ("gap", "prediction"))
        bs = None if self.bs is None else check_grid(self.bs)
        named = given(sample_weight=sample_weight, exposure=exposure, entry=entry)
        routed = self._route("fit", named, params)
        split_params = {"groups": groups} | routed.get("splitter", {})
        X, y, metadata = materialise(X, y, groups=split_params["groups"], **routed["estimator"])
        split_params["groups"] = metadata.pop("groups")
        rows, of_y = self._read(X, y, given(**metadata))
        # A splitter may read columns by name, so it gets a table as the user gave it.
        split_params["X"] = X if labels_of(X) else rows.X.data

        # All fits share one seed, so that the refit starts like the trial whose gap was chosen.
        model = clone(self.estimator)
        model.set_params(b="auto", random_state=_draw_seed(model.random_state))
        runner, default_grid = self._prepare_trials(
            clone(model).set_params(**of_y), rows, split_params
        )
        if bs is None:
            bs = default_grid
        if is_auto(model.n_draws) and bs.size >= _FEWEST_TO_RACE:
            table = runner.race(bs, self.criterion)
        else:
            table = runner.run_all(bs)
        best = table.choose(self.criterion, table.on_folds("score"))
        model.set_params(b=float(bs[best])).fit(X, y, **rows.metadata)

        self.cv_results_ = table.tabulate()
        self.n_splits_ = len(runner.folds)
        self.b_ = model.b_
        self.best_index_ = best
        self.best_params_ = {"b": self.b_}
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        self.selection_proba_ = model.selection_proba_
        self.selection_proba_se_ = model.selection_proba_se_
        self.free_mask_ = model.free_mask_
        self.n_features_in_ = model.n_features_in_
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_
        self.best_estimator_ = model
        return self

    def _forget_fit(self) -> None:
        """Delete the fitted attributes, so that a failed fit leaves no stale results."""
        for name in _FITTED.split():
            self.__dict__.pop(name, None)

    def _read(self, X: Any, y: Any, metadata: dict[str, Any]) -> tuple[Rows, dict[str, Any]]:
        """Read the rows once for all trials, with any arguments that describe y.

        Warnings about X and y are left to the refit.
        """
        with quietly():
            table = ReadTable.of(self.estimator, X)
            of_y, plain_y = self.estimator._for_folds(X, y)
        metadata = {
            name: self.estimator._row_values_for_folds(name, values, X, y)
            for name, values in metadata.items()
        }
        return Rows(table, plain_y, metadata), of_y

    def _prepare_trials(
        self, model: BaseBVGM, rows: Rows, split_params: dict
    ) -> tuple[TrialRunner, np.ndarray]:
        """Return the runner of the trials, and the default grid of b."""
        # Building a Batch checks every parameter of the model. These two are set on it only so that
        # the search's own values are checked too.
        model.set_params(n_jobs=self.n_jobs, verbose=self.verbose)
        with quietly():
            default_grid = Batch(model, rows.X, rows.y, **rows.metadata).default_grid()
            weights = counted_weights(model, rows.X, rows.y, **rows.metadata)
        if is_classifier(model):
            model.set_params(class_weight=None)  # ``weights`` include the class weights already.
        rows = Rows(rows.X, rows.y, rows.metadata | given(sample_weight=weights))
        n_draws = _TRIAL_DRAWS if is_auto(model.n_draws) else model.n_draws
        model.set_params(n_draws=n_draws, n_jobs=1, verbose=0)
        folds = split(self.cv, rows=rows, model=model, **split_params)
        return TrialRunner(model, rows, folds, self.n_jobs, self.verbose), default_grid

    def _best(self) -> Any:
        """Return ``best_estimator_``, or raise NotFittedError."""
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
            For counts.
        **params : dict
            With metadata routing, whatever else the estimator requests.

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            The posterior mean, the most probable class, or a risk score.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        best = self._best()
        if np.ndim(return_std):
            raise ValueError("return_std must be True or False. Give an exposure by keyword.")
        if return_std and is_classifier(best):
            raise ValueError("A classifier has no return_std. Use predict_proba_interval.")
        if return_std and not is_regressor(best):
            raise ValueError(f"{type(best).__name__} has no return_std. Use predict_draws.")
        routed = self._route("predict", given(exposure=exposure), params)["estimator"]
        if return_std:
            routed["return_std"] = return_std
        return best.predict(X, **routed)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        entry: ArrayLike | None = None,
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
            For counts.
        entry : array-like of shape (n_samples,), optional
            For survival times.
        **params : dict
            With metadata routing, whatever else the estimator requests.

        Returns
        -------
        score : float
            R squared, a classifier's accuracy, or a survival model's concordance.
        """
        best = self._best()
        named = given(sample_weight=sample_weight, exposure=exposure, entry=entry)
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
            For counts.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and upper ends.
        """
        best = self._best()
        named = given(exposure=exposure)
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

    @available_if(_estimator_has("predict_survival_function"))
    def predict_survival_function(self, X: ArrayLike, times: Any = None) -> np.ndarray:
        """Return the survival curves of ``best_estimator_``."""
        return self._best().predict_survival_function(X, times)

    @available_if(_estimator_has("predict_survival_interval"))
    def predict_survival_interval(
        self, X: ArrayLike, times: Any, coverage: float = 0.95
    ) -> np.ndarray:
        """Return the bands of ``best_estimator_`` around those curves, given the chosen b."""
        return self._best().predict_survival_interval(X, times, coverage)


def _draw_seed(random_state: Any) -> int:
    """Return ``random_state`` as an integer seed. None leaves NumPy's global state untouched."""
    if isinstance(random_state, Integral):
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))
