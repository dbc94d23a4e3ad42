"""Choosing b by cross-validation."""

import time
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

from ._estimators.base import BaseBVGM
from ._estimators.batch import Batch, check_estimator_kind, map_tasks, one_blas_thread
from ._gap import largest_gap
from ._input.rows import check_target
from ._input.validation import check_count, check_features, check_option, is_auto
from ._path import check_grid
from ._scoring import as_good_as_best, guarded_choice

_CRITERIA = ("gap", "prediction")
# n_draws="auto" would spend most of the search on the values of b that mix worst.
_TRIAL_DRAWS = 256
# Some b opens a small gap even in pure noise. Evidence is a wide gap or, since features that
# all matter leave no gap, a high probability for every one.
_CLEAR_GAP, _CLEAR_PROBA = 0.5, 0.9


class _Trial(NamedTuple):
    """What is kept of one fit."""

    score: Any
    gap: Any
    least_proba: Any
    n_selected: Any
    converged: Any
    seconds: Any


class ShrinkageSearchCV(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Choose the shrinkage b by the largest gap or by held-out error, and refit.

    Each b is fitted to every training fold, for its held-out squared error, and to all rows, for
    its gap. The gap alone would favour a huge b, at which a few features stand far above all
    others, so only those b compete that predict as well as the best.

    Parameters
    ----------
    estimator : BVGMRegressor or BayesianSparseAdditiveRegressor
        Gives every setting but ``b``, and the ``random_state``. It is not changed. If its
        ``n_draws`` is "auto", all fits but the refit keep 256 draws per chain.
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
        As in scikit-learn. An integer gives that many unshuffled folds, or one for each row if
        there are fewer rows.
    n_jobs : int, optional
        The number of joblib workers, which share out all values of b and all folds. It does not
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
        - ``split<k>_test_score``, ``mean_test_score``, ``std_test_score``, ``rank_test_score``:
          the negative mean squared error on held-out rows.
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
        if isinstance(self.estimator, BaseBVGM):
            tags.input_tags.sparse = get_tags(self.estimator).input_tags.sparse
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Try every b, choose one and refit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Anything that the estimator takes.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels of the rows, for a splitter such as GroupKFold.

        Returns
        -------
        self : object
            The fitted search.

        Warns
        -----
        ConvergenceWarning
            If the refit has not converged.
        """
        # A fit that fails or is interrupted must not leave an older fit looking current.
        self.__dict__.pop("best_estimator_", None)
        check_estimator_kind(self.estimator)
        check_option("criterion", self.criterion, _CRITERIA)
        bs = None if self.bs is None else check_grid(self.bs)
        rows = check_features(self, X, reset=True, accept_sparse=get_tags(self).input_tags.sparse)
        target = check_target(self, y, X)
        # A frame stays a frame, since the graph and prior_inclusion may name its columns.
        rows = X if hasattr(self, "feature_names_in_") or hasattr(X, "iloc") else rows
        folds = _split(self.cv, rows, target, groups)

        # With one seed for all, the refit starts as the fit did whose gap was chosen.
        model = clone(self.estimator)
        model.set_params(b="auto", random_state=_draw_seed(model.random_state))
        # This checks the estimator's settings, and n_jobs and verbose with them.
        probe = clone(model).set_params(n_jobs=self.n_jobs, verbose=self.verbose)
        default = Batch(probe, rows, target).default_grid()
        bs = default if bs is None else bs

        on_folds, on_all = self._run_trials(model, bs, rows, target, folds)
        if self.criterion == "gap":
            best = _choose_by_gap(bs, on_folds.score, on_all)
        else:
            best = int(on_folds.score.mean(axis=1).argmax())
        model.set_params(b=float(bs[best])).fit(rows, target)

        self.cv_results_ = _tabulate(bs, on_folds, on_all)
        self.n_splits_ = len(folds)
        self.b_ = model.b_
        self.best_index_ = best
        self.best_params_ = {"b": self.b_}
        self.best_score_ = float(self.cv_results_["mean_test_score"][best])
        self.selection_proba_ = model.selection_proba_
        self.selection_proba_se_ = model.selection_proba_se_
        self.free_mask_ = model.free_mask_
        self.best_estimator_ = model
        return self

    def _run_trials(
        self, model: BaseBVGM, bs: np.ndarray, X: Any, y: np.ndarray, folds: list
    ) -> tuple[_Trial, _Trial]:
        """Return arrays of shape (n_bs, n_folds) for the folds, and (n_bs,) for all rows."""
        n_draws = _TRIAL_DRAWS if is_auto(model.n_draws) else model.n_draws
        model = clone(model).set_params(n_draws=n_draws, n_jobs=1, verbose=0)
        tasks = [(model, float(b), X, y, fold) for b in bs for fold in [*folds, None]]
        trials = map_tasks(_try, tasks, self.n_jobs, "fits" if self.verbose else None)
        tables = [np.reshape(field, (bs.size, -1)) for field in zip(*trials, strict=True)]
        return _Trial(*(t[:, :-1] for t in tables)), _Trial(*(t[:, -1] for t in tables))

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        check_is_fitted(self)
        return self.selection_proba_

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict with ``best_estimator_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the sd of a new observation too, which includes the noise.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The posterior mean.
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        check_is_fitted(self)
        return self.best_estimator_.predict(X, return_std=return_std)

    def predict_interval(self, X: ArrayLike, coverage: float = 0.95) -> np.ndarray:
        """Return the central intervals of ``best_estimator_`` for new observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The posterior predictive probability of each interval, given the chosen b.

        Returns
        -------
        interval : ndarray of shape (n_samples, 2)
            The lower and upper ends.
        """
        check_is_fitted(self)
        return self.best_estimator_.predict_interval(X, coverage)


def _draw_seed(random_state: Any) -> int:
    """Return an integer as it is, or draw one without touching NumPy's global state."""
    if isinstance(random_state, Integral):
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


def _split(cv: Any, X: Any, y: np.ndarray, groups: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the row numbers of each training and test fold."""
    if isinstance(cv, Integral):
        cv = min(check_count("cv", cv, 2), y.size)
    numbers = np.arange(y.size)
    try:
        folds = [(numbers[fit], numbers[test]) for fit, test in check_cv(cv).split(X, y, groups)]
    except IndexError as error:
        raise ValueError(f"cv must index the {y.size} rows of X: {error}.") from error
    if not folds or not all(train.size and test.size for train, test in folds):
        raise ValueError("cv must give at least one split, each with training and test rows.")
    # A fit needs two rows. A lone row, taken twice, gives the model that predicts its y.
    return [(np.resize(train, max(train.size, 2)), test) for train, test in folds]


def _take(X: Any, rows: np.ndarray) -> Any:
    """Return some rows of an array, a sparse matrix or a frame."""
    return X.take(rows) if hasattr(X, "columns") and hasattr(X, "take") else X[rows]


def _try(model: BaseBVGM, b: float, X: Any, y: np.ndarray, fold: tuple | None) -> _Trial:
    """Fit one b to one training fold, or to all rows, without warnings."""
    score, start = np.nan, time.perf_counter()
    model = Batch(model, *((X, y) if fold is None else (_take(X, fold[0]), y[fold[0]]))).fit(b)
    seconds = time.perf_counter() - start
    if fold is not None:
        with one_blas_thread():  # Workers have other thread counts, and so other rounding.
            score = -np.mean((model.predict(_take(X, fold[1])) - y[fold[1]]) ** 2)
    proba = model.selection_proba_[model.free_mask_]
    gap, least = largest_gap(proba).gap, proba.min(initial=1.0)
    return _Trial(score, gap, least, np.sum(proba > 0.5), model.converged_, seconds)


def _choose_by_gap(bs: np.ndarray, scores: np.ndarray, on_all: _Trial) -> int:
    best = guarded_choice(on_all.gap, scores)
    if on_all.gap[best] >= _CLEAR_GAP or on_all.least_proba[best] >= _CLEAR_PROBA:
        return best
    # In noise all b predict so alike that one often beats the rest by a paired standard error.
    empty = as_good_as_best(scores, paired=False) & (on_all.n_selected == 0)
    return int(np.where(empty, bs, 0.0).argmax()) if empty.any() else best


def _tabulate(bs: np.ndarray, on_folds: _Trial, on_all: _Trial) -> dict[str, Any]:
    table: dict[str, Any] = {"params": [{"b": b} for b in bs.tolist()], "param_b": bs}
    for name, values in [("test_score", on_folds.score), ("test_gap", on_folds.gap)]:
        table |= {f"split{k}_{name}": column for k, column in enumerate(values.T)}
        table |= {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}
    table |= {f"split{k}_converged": column for k, column in enumerate(on_folds.converged.T)}
    return table | {
        "rank_test_score": rankdata(-table["mean_test_score"], method="min").astype(np.int32),
        "as_good_as_best": as_good_as_best(on_folds.score),
        "gap": on_all.gap,
        "n_selected": on_all.n_selected,
        "converged": on_all.converged,
        "mean_fit_time": on_folds.seconds.mean(axis=1),
    }
