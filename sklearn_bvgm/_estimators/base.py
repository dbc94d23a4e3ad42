"""What all estimators share, whatever their design and their outcome."""

import inspect
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._input.design import Design
from .._input.features import Features, column_labels, feature_index, feature_names, read_features
from .._input.memory import check_memory
from .._input.node_prior import make_prior, ordering_warnings, with_automatic_slab
from .._input.problem import Problem
from .._input.rows import check_target, check_weights
from .._input.target import Target
from .._input.validation import (
    check_count,
    check_coverage,
    check_features,
    check_number,
    import_extra,
    is_auto,
)
from .._joint_summaries import CredibleSet, TopModel
from .._outcomes.interface import Law, Outcome
from .._output.collect import cluster_frequencies, describe_prior, make_posterior
from .._output.convergence import describe_doubt
from .._output.export import to_inference_data
from .._output.findings import Finding
from .._output.posterior import Posterior
from .._output.sets import find_credible_sets, find_top_models
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import Settings, State
from .._sampling.run import Run, Verdict, memory_needs, prepare, sample
from .._sampling.workers import Workers, one_blas_thread
from ..exceptions import ModelWarning
from .arguments import draw_seeds, read_settings
from .naming import PublicMethodNames

Solution = tuple[Problem, Run, Verdict]


class BaseBVGM(PublicMethodNames, BaseEstimator, ABC):
    """Validates, builds a design, runs the chains and keeps the posterior.

    An estimator joins one subclass for its design with one for its kind of target.
    """

    b: float | str
    prior: str
    prior_inclusion: Any
    graph: Any
    coupling: float | str
    sampler = "collapsed"
    cluster_strength = 1.0
    n_draws: int | str
    n_burnin: int
    n_chains: int
    fit_intercept: bool
    n_jobs: int | None
    random_state: Any
    verbose: int

    # The design.

    _slab_factor = 1.0  # multiplies the outcome's automatic slab

    @abstractmethod
    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        """Return the most columns that the design can have, and the memory that it needs."""

    @abstractmethod
    def _design(self, X: Any, target: Target, groups: np.ndarray, allowed: np.ndarray) -> Design:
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
    def _predictor(self, X: Any) -> np.ndarray:
        """Return the posterior mean of the linear predictor for validated rows."""

    @abstractmethod
    def _effect_columns(self, coverage: float) -> dict[str, np.ndarray]:
        """Return the columns of ``summary`` that describe the effects."""

    # The target.

    @abstractmethod
    def _outcome(self) -> Outcome:
        """Check the arguments that choose the outcome, and return it."""

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any = None
    ) -> tuple[list[np.ndarray], np.ndarray | None, np.ndarray | None]:
        """Return a y for each posterior that is needed, the weights and any known offsets."""
        return [check_target(self, y, X)], check_weights(sample_weight, X), None

    def _keep_target(self, posterior: Posterior, problem: Problem) -> None:
        """Set the attributes that only this kind of target has."""

    def _examine(self, problem: Problem) -> list[Finding]:
        """Return the ways in which the data break the assumptions of the model just fitted."""
        return []

    def _add_ratios(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Add the exponentials of the coefficients, where the link gives them a meaning."""
        if (name := self._outcome().ratio_name) is None or "coef" not in columns:
            return columns
        with np.errstate(over="ignore"):
            ratios = {key.replace("coef", name): np.exp(value) for key, value in columns.items()}
        return columns | ratios

    # Fitting.

    def _fit(self, X: Any, y: Any, **rows: Any) -> Self:
        self._forget()
        with one_blas_thread():
            return self._finish(self._problems(X, y, **rows))

    def _forget(self) -> None:
        """Drop an older fit, which must not look current if this one fails or is interrupted."""
        for name in [name for name in vars(self) if name.endswith("_") and name[-2:] != "__"]:
            delattr(self, name)

    def _finish(self, problems: list[Problem]) -> Self:
        """Sample, keep the results and warn."""
        solutions = [solve(problem, self.n_jobs, self.verbose) for problem in problems]
        for warning in self._keep(solutions, examine=True):
            warnings.warn(warning, stacklevel=4)
        return self

    def _check_features(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        return check_features(self, X, reset=reset, accept_sparse=get_tags(self).input_tags.sparse)

    def _read_arguments(self) -> tuple[Settings, Outcome]:
        settings, outcome = read_settings(self), self._outcome()
        if outcome.name != "normal" and settings.sampler != "collapsed":
            raise ValueError(
                f"sampler={settings.sampler!r} is one of the paper's, which need normal noise and "
                "no background. Use sampler='collapsed'."
            )
        return settings, outcome

    def _problems(self, X: Any, y: Any, n_runs: int = 1, **rows: Any) -> list[Problem]:
        """Check the arguments, then the data, then the memory, and only then build the designs."""
        settings, outcome = self._read_arguments()
        table = self._check_features(X, reset=True)
        ys, weights, offsets = self._read_rows(X, y, **rows)
        features = read_features(self)
        n_given = table.shape[0]
        kept = np.arange(n_given) if weights is None else np.flatnonzero(weights)
        if weights is not None and kept.size < weights.size:
            table, ys, weights = table[kept], [y[kept] for y in ys], weights[kept]
            offsets = None if offsets is None else offsets[kept]
        targets = [outcome.target(y, weights, bool(self.fit_intercept), offsets) for y in ys]
        n_columns, needs = self._size(table, features.groups, outcome.by_rows)
        needs |= memory_needs(settings, int(self.n_chains) * n_runs, table.shape[1], n_columns)
        check_memory("This fit", {advice: len(ys) * need for advice, need in needs.items()})

        seeds, problems = draw_seeds(self.random_state, self.n_chains), []
        for target in targets:
            allowed = (features.inclusion > 0) & (target.scale > 0)
            design = self._design(table, target, features.groups, allowed)
            problem = self._pose(table, kept, design, features, settings, seeds)
            problems.append(replace(problem, n_given=n_given))
        return problems

    def _pose(
        self,
        X: Any,
        rows: np.ndarray,
        design: Design,
        features: Features,
        settings: Settings,
        seeds: np.ndarray,
    ) -> Problem:
        """Put the prior on a design's nodes."""
        coupling = None if is_auto(self.coupling) else float(self.coupling)
        family = PRIORS.index(self.prior)
        prior = make_prior(
            family,
            features.inclusion,
            features.groups,
            design.node_of_feature,
            features.graph,
            coupling,
        )
        outcome = self._outcome()
        slab = self._slab_factor * outcome.slab_unit * math.sqrt(design.data.total)
        prior = with_automatic_slab(prior, slab, outcome.tapered, outcome.toll)
        return Problem(X, rows, outcome.adapt(design), prior, settings, features, seeds)

    def _keep(self, solutions: list[Solution], examine: bool) -> list[Warning]:
        """Set the fitted attributes, and return the warnings that the user is owed.

        They are not raised here, since a caller's filter would not be thread-safe.
        """
        ((problem, run, verdict),) = solutions
        design, outcome = problem.design, self._outcome()
        posterior = make_posterior(
            problem, run, outcome.name, partial(self._correlate, problem.X, design)
        )
        self.selection_proba_ = proba = problem.by_feature(verdict.proba, forced=1.0)
        self.selection_proba_se_ = problem.by_feature(verdict.error)
        self.selection_proba_range_ = problem.by_feature(verdict.disagreement)
        self.free_mask_ = problem.free
        self.slab_scale_, self.inclusion_rate_, self.b_ = describe_prior(problem, run)
        self.groups_ = problem.features.groups
        self.__dict__.update(outcome.attributes(posterior.trace[..., 0], posterior.shape))
        self.n_draws_ = posterior.trace.shape[1]
        self.magnetization_ = posterior.trace[..., 1] / max(verdict.proba.size, 1)
        self.r_hat_ = dict(zip(outcome.traces, verdict.r_hat.tolist(), strict=True))
        self.effective_size_ = dict(
            zip(outcome.traces, verdict.effective_size.tolist(), strict=True)
        )
        self.converged_ = problem.is_empty or not verdict.in_doubt
        if self.sampler == "cluster":
            frequencies = cluster_frequencies(problem, run, proba)
            self.cluster_features_, self.cluster_aligned_, self.cluster_anti_aligned_ = frequencies
        self._posterior_ = posterior.dump()
        self._keep_effects(posterior, problem)
        self._keep_target(posterior, problem)
        findings = self._examine(problem) if examine else []
        self.findings_ = [finding._asdict() for finding in findings]

        owed: list[Warning] = [ModelWarning(finding.message) for finding in findings]
        if not is_auto(self.coupling):
            owed += ordering_warnings(run.plan.prior)
        if not self.converged_:
            names = feature_names(self).tolist()
            owed.append(describe_doubt(problem, verdict, names, outcome.traces, self.n_draws_))
        return owed

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a stored model the arguments and attributes that were added since."""
        super().__setstate__(state)
        for name, argument in inspect.signature(type(self)).parameters.items():
            if argument.default is not argument.empty and not hasattr(self, name):
                setattr(self, name, argument.default)
        if state.get("_posterior_", {}).get("format") == 1:
            nodes = state["_posterior_"]["node_of_feature"]
            alone = np.where(nodes < 0, nodes.size + np.arange(nodes.size), nodes)
            self.groups_, self.findings_ = np.unique(alone, return_inverse=True)[1], []
            self.slab_scale_, self.inclusion_rate_ = self.b_, math.nan

    # Reporting.

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior_")

    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return Posterior.load(self._posterior_)

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        check_is_fitted(self)
        return self.selection_proba_

    def _over_laws(
        self, X: Any, centre: np.ndarray, summarise: Callable[[Law], np.ndarray]
    ) -> np.ndarray:
        """Summarise the predictive law of validated rows whose mean predictor is ``centre``."""
        return np.concatenate([summarise(law) for _, law in self._laws(X, centre)])

    def _laws(self, X: Any, centre: np.ndarray) -> Iterator[tuple[slice, Law]]:
        expand = partial(self._expand, X.tocsr() if hasattr(X, "tocsr") else X)
        return self._posterior().laws(expand, centre)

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
            **self._add_ratios(self._effect_columns(coverage)),
            "credible_set": membership,
        }
        labels = column_labels(self)
        table = pandas.DataFrame(
            columns, index=pandas.Index(labels, name="feature", tupleize_cols=False)
        )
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
            Its posterior has the keys of ``r_hat_``, ``intercept``, ``gamma`` and, for a linear
            model, ``coef``.
        """
        posterior, names = self._posterior(), feature_names(self)
        index = feature_index(self, "features")
        chosen = np.arange(names.size) if features is None else index.columns(features)
        return to_inference_data(
            posterior, self._outcome().traces, names, chosen, with_coef=hasattr(self, "coef_")
        )


def solve(
    problem: Problem, n_jobs: int | None = 1, verbose: int = 0, starts: list[State] | None = None
) -> Solution:
    """Run the chains of one problem. ``starts`` are the last states of a similar one."""
    with one_blas_thread(), Workers(n_jobs, bool(verbose)) as workers:
        data, settings = problem.design.data, problem.settings
        run = prepare(data, problem.prior, settings, problem.seeds, workers, starts)
        return problem, run, sample(run, settings.n_draws, workers)
