"""What the two regressors share: all but the design and the reporting of effects."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted

from .._output.convergence import warn_of_doubt
from .._input.design import Design, Target, scale_target
from .._output.export import to_inference_data
from .._input.adjacency import FeatureIndex, as_adjacency
from .._input.inclusion import make_prior, read_prior_inclusion, warn_if_ordered
from .._joint_summaries import CredibleSet, TopModel, find_credible_sets, find_top_models
from .._input.memory import check_memory
from .._output.posterior import Posterior
from .._input.problem import Problem
from .._output.collect import cluster_frequencies, error_from_b, make_posterior, run_without_nodes
from .._sampling.run import TRACES, Run, Verdict, memory_needs, prepare, sample
from .._sampling.core.structures import PRIORS, Settings
from .._sampling.workers import Workers, one_blas_thread
from .._input.validation import (
    check_b,
    check_count,
    check_coverage,
    check_features,
    check_number,
    check_option,
    check_target,
    import_extra,
    is_auto,
)

_SAMPLERS = ("collapsed", "metropolis", "gibbs", "cluster")


class BaseBVGM(RegressorMixin, BaseEstimator, ABC):
    """Validates, builds a design, runs the chains and keeps the posterior."""

    b: float | str
    prior: str
    prior_inclusion: Any
    graph: Any
    coupling: float | str
    sampler: str
    cluster_strength: float
    n_draws: int | str
    n_burnin: int
    n_chains: int
    fit_intercept: bool
    n_jobs: int | None
    random_state: Any
    verbose: int

    @abstractmethod
    def _labels(self, n_features: int) -> np.ndarray:
        """Return each feature's node as a number."""

    @abstractmethod
    def _size(self, X: Any, labels: np.ndarray) -> tuple[int, dict[str, float]]:
        """Return the most columns that the design can have, and the memory that it needs."""

    @abstractmethod
    def _design(self, X: Any, target: Target, labels: np.ndarray, allowed: np.ndarray) -> Design:
        """Return the scaled design of the ``allowed`` features."""

    @abstractmethod
    def _correlate(self, X: Any, design: Design, features: np.ndarray) -> np.ndarray:
        """Return the correlation matrix of some features."""

    @abstractmethod
    def _expand(self, X: Any, rows: slice, effects: np.ndarray) -> Any:
        """Return some rows of some effects' uncentred columns."""

    @abstractmethod
    def _keep_effects(self, posterior: Posterior, problem: Problem) -> None:
        """Set ``intercept_`` and the attributes that describe the effects."""

    @abstractmethod
    def _mean(self, X: Any) -> np.ndarray:
        """Return the prediction for validated rows."""

    @abstractmethod
    def _effect_columns(self, coverage: float) -> dict[str, np.ndarray]:
        """Return the columns of ``summary`` that describe the effects."""

    def _settings(self) -> Settings:
        check_option("prior", self.prior, PRIORS)
        check_option("sampler", self.sampler, _SAMPLERS)
        check_count("n_chains", self.n_chains, 1)
        if not isinstance(self.verbose, bool):
            check_count("verbose", self.verbose, 0)
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(f"fit_intercept must be True or False; got {self.fit_intercept!r}.")
        if self.n_jobs is not None and not (
            isinstance(self.n_jobs, int | np.integer) and self.n_jobs
        ):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {self.n_jobs!r}."
            )
        if not is_auto(self.coupling):
            check_number("coupling", self.coupling, 0, 1e100, "'auto' or a number of at least 0")
        return Settings(
            b=None if is_auto(self.b) else check_b(self.b, "'auto' or a positive number"),
            sampler=self.sampler,
            cluster_strength=check_number(
                "cluster_strength", self.cluster_strength, 0, 1, "a number from 0 to 1"
            ),
            n_draws=None
            if is_auto(self.n_draws)
            else check_count("n_draws", self.n_draws, 1, or_auto=True),
            n_burnin=check_count("n_burnin", self.n_burnin, 0),
        )

    def _check_features(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        return check_features(self, X, reset=reset, accept_sparse=get_tags(self).input_tags.sparse)

    def _problem(self, X: Any, y: Any, n_runs: int = 1) -> Problem:
        """Check the arguments, then the data, then the memory, and only then build the design."""
        settings = self._settings()
        if isinstance(self.random_state, np.random.Generator):
            draw_seeds: Callable[..., np.ndarray] = self.random_state.integers
        elif self.random_state is None:  # scikit-learn would draw from NumPy's global state
            draw_seeds = np.random.default_rng().integers
        else:
            draw_seeds = check_random_state(self.random_state).randint
        X = self._check_features(X, reset=True)
        y = check_target(self, y, X)
        n_features, names = X.shape[1], getattr(self, "feature_names_in_", None)
        labels = self._labels(n_features)
        inclusion = read_prior_inclusion(self.prior_inclusion, labels, names)
        graph = None if self.graph is None else as_adjacency(self.graph, n_features, names)
        n_columns, needs = self._size(X, labels)
        needs |= memory_needs(settings, self.n_chains * n_runs, n_features, n_columns)
        check_memory("This fit", needs)

        target = scale_target(y, bool(self.fit_intercept))
        design = self._design(X, target, labels, (inclusion > 0) & (target.scale > 0))
        coupling = None if is_auto(self.coupling) else float(self.coupling)
        family = PRIORS.index(self.prior)
        prior = make_prior(family, inclusion, labels, design.node_of_feature, graph, coupling)
        seeds = draw_seeds(2**32, size=(self.n_chains, 4), dtype=np.uint32)
        return Problem(X, design, prior, settings, inclusion, seeds)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least two rows of finite numbers. The linear model also takes a sparse matrix.
        y : array-like of shape (n_samples,)
            The target.

        Returns
        -------
        self : object
            The fitted estimator.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or hold too few independent draws.
        """
        problem, run, verdict = self._fit(X, y)
        if not is_auto(self.coupling):
            warn_if_ordered(run.plan.prior)
        if not self.converged_:
            warn_of_doubt(problem, verdict, self._names().tolist(), self.n_draws_)
        return self

    def _fit(self, X: Any, y: Any) -> tuple[Problem, Run, Verdict]:
        """Fit without warning about the chains: a filter around ``fit`` is not thread-safe."""
        # A fit that fails or is interrupted must not leave an older fit looking current.
        for name in [name for name in vars(self) if name.endswith("_") and name[-2:] != "__"]:
            delattr(self, name)
        with one_blas_thread():
            problem = self._problem(X, y)
            if problem.is_empty:
                run, verdict = run_without_nodes(problem)
            else:
                with Workers(self.n_jobs, bool(self.verbose)) as workers:
                    data, settings = problem.design.data, problem.settings
                    run = prepare(data, problem.prior, settings, problem.seeds, workers)
                    verdict = sample(run, settings.n_draws, workers)
            self._keep(problem, run, verdict)
        return problem, run, verdict

    def _keep(self, problem: Problem, run: Run, verdict: Verdict) -> None:
        design = problem.design
        posterior = make_posterior(problem, run, partial(self._correlate, problem.X, design))
        self.selection_proba_ = proba = problem.by_feature(verdict.proba, forced=1.0)
        from_b = error_from_b(run, posterior, proba)
        self.selection_proba_se_ = np.hypot(problem.by_feature(verdict.error), from_b)
        self.selection_proba_range_ = problem.by_feature(verdict.disagreement)
        self.free_mask_ = problem.free
        self.b_ = problem.settings.b or math.exp(run.plan.prior.log_b)
        self.sigma_ = float(posterior.trace[..., 0].mean())
        self.n_draws_ = posterior.trace.shape[1]
        self.magnetization_ = posterior.trace[..., 1] / max(verdict.proba.size, 1)
        self.r_hat_ = dict(zip(TRACES, verdict.r_hat.tolist(), strict=True))
        self.effective_size_ = dict(zip(TRACES, verdict.effective_size.tolist(), strict=True))
        self.converged_ = problem.is_empty or not verdict.in_doubt
        if self.sampler == "cluster":
            frequencies = cluster_frequencies(problem, run, proba)
            self.cluster_features_, self.cluster_aligned_, self.cluster_anti_aligned_ = frequencies
        self._posterior_ = posterior.dump()
        self._keep_effects(posterior, problem)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior_")

    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return Posterior.load(self._posterior_)

    def _names(self) -> np.ndarray:
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_
        return np.array([f"x{j}" for j in range(self.n_features_in_)], dtype=object)

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        check_is_fitted(self)
        return self.selection_proba_

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict with the mean over all models. No random numbers are drawn.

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
        rows = self._check_features(X)
        mean = self._mean(rows)
        if not return_std:
            return mean
        return mean, self._posterior().predictive_std(self._expander(rows), mean.size)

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
        mean = self._mean(rows)
        offsets = self._posterior().predictive_offsets(self._expander(rows), mean.size, coverage)
        return mean[:, None] + offsets

    def _expander(self, X: Any) -> Callable[[slice, np.ndarray], Any]:
        return partial(self._expand, X.tocsr() if hasattr(X, "tocsr") else X)

    def credible_sets(
        self, coverage: float = 0.95, *, min_purity: float = 0.5
    ) -> list[CredibleSet]:
        """Find small sets of correlated features of which at least one is in the model.

        Features that stand in for each other share their probability, so that none may look
        important alone. The sets are disjoint, and forced features are in none.

        Parameters
        ----------
        coverage : float, default=0.95
            The least probability that a set holds an included feature.
        min_purity : float, default=0.5
            The least absolute correlation between any two features of a set.

        Returns
        -------
        sets : list of CredibleSet
            Ordered by their most probable feature.
        """
        min_purity = check_number("min_purity", min_purity, 0, 1, "a number from 0 to 1")
        return find_credible_sets(self._posterior(), check_coverage(coverage), min_purity)

    def top_models(self, n_models: int = 10) -> list[TopModel]:
        """Return the most frequent models among the stored draws.

        Parameters
        ----------
        n_models : int, default=10
            The most models to return.

        Returns
        -------
        models : list of TopModel
            The most probable first.
        """
        return find_top_models(self._posterior(), check_count("n_models", n_models, 1))

    def summary(self, coverage: float = 0.95) -> Any:
        """Return a table of the features, the most probable first. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the intervals and of the credible sets.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature name. It has ``selection_proba`` and ``selection_proba_se``, then
            the columns for the effects that the class describes, then ``credible_set``: the
            position of the feature's set in ``credible_sets(coverage)``, or -1.
        """
        pandas = import_extra("pandas", "pandas", "summary()")
        sets = self.credible_sets(coverage)
        membership = np.full(self.n_features_in_, -1)
        for number, found in enumerate(sets):
            membership[found.features] = number
        columns = {
            "selection_proba": self.selection_proba_,
            "selection_proba_se": self.selection_proba_se_,
            **self._effect_columns(coverage),
            "credible_set": membership,
        }
        table = pandas.DataFrame(columns, index=pandas.Index(self._names(), name="feature"))
        return table.sort_values("selection_proba", ascending=False, kind="stable")

    def to_arviz(self, features: Any = None) -> Any:
        """Return the stored draws for ArviZ, shaped (chain, draw, ...). Needs ArviZ.

        Parameters
        ----------
        features : sequence of str or int, optional
            The features to export, which are made dense. All by default.

        Returns
        -------
        draws : arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            Its posterior has ``sigma``, ``model_size``, ``fit`` (the residual sum of squares),
            ``intercept``, ``gamma`` and, for the linear model, ``coef``.
        """
        posterior, names = self._posterior(), self._names()
        index = FeatureIndex(names.size, names, "features")
        chosen = np.arange(names.size) if features is None else index.columns(features)
        return to_inference_data(posterior, names, chosen, with_coef=hasattr(self, "coef_"))
