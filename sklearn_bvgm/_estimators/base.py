"""A fit from top to bottom.

    X --read once--> features --> terms --+
                                          +--> problem --> run --> posterior --> attributes, checks
    y -----------------> outcome ---------+

An estimator says only which terms and which outcome it has.
"""

import copy
import inspect
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._input.comparisons import find_quartiles
from .._input.features import Features, feature_names, read_features
from .._input.incomplete_rows import find_rows_to_leave_out
from .._input.lazy import materialise
from .._input.memory import check_memory
from .._input.messages import warn
from .._input.rows import check_target
from .._input.table import gap_columns, level_counts, read_table
from .._input.target import Target
from .._input.treatment import treatment_targets
from .._outcomes.interface import NamedPredictor, Outcome
from .._output.checks.dispatch import examine
from .._output.checks.evidence import Evidence
from .._output.collect import describe_run, make_posterior
from .._output.convergence import describe_doubt
from .._output.formats import upgrade
from .._output.gap_proba import split_selection
from .._output.moments import collect_moments
from .._output.posterior import Posterior
from .._output.row_variance import allow_for_gaps
from .._output.support.compare import warn_of_far_rows
from .._output.support.learn import learn_support
from .._problem import Problem
from .._sampling.core.likelihood import Form
from .._sampling.run import memory_needs
from .._sampling.workers import one_blas_thread
from .._terms.allowed_pairs import has_many_cells
from .._terms.footprint import many_levels_bytes
from .._terms.gaps import gap_terms
from .._terms.levels import MOST_DENSE_LEVELS, level_terms
from .._terms.prior import ordering_warnings
from .._terms.term import Term
from ..exceptions import ModelWarning
from .arguments import check_many_levels, draw_seeds, read_settings
from .attributes import FITTED, OF_EFFECTS
from .inference import Inference
from .naming import PublicMethodNames
from .posing import pose_terms, with_more_terms
from .solving import Solution, solve
from .treatment import adjust_for_confounders


def _of_all_rows(problems: list[Problem]) -> Problem:
    """Return the first problem that has all rows. The positive part of a hurdle model has not."""
    return next(p for p in problems if p.predictor is None or p.predictor.rows is None)


class BaseBVGM(PublicMethodNames, Inference):
    """Each public estimator adds any arguments of its own, and fills in the first four methods."""

    converged_: bool
    findings_: list[dict[str, Any]]

    def __init__(
        self,
        b: float | str = "auto",
        *,
        prior: str = "auto",
        prior_inclusion: Any = 0.5,
        treatment: Any = None,
        groups: Any = None,
        graph: Any = None,
        coupling: float | str = "auto",
        categorical_features: Any = "auto",
        weighting: str = "repeats",
        n_draws: int | str = "auto",
        n_burnin: int = 200,
        n_chains: int = 4,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.b = b
        self.prior = prior
        self.prior_inclusion = prior_inclusion
        self.treatment = treatment
        self.groups = groups
        self.graph = graph
        self.coupling = coupling
        self.categorical_features = categorical_features
        self.weighting = weighting
        self.n_draws = n_draws
        self.n_burnin = n_burnin
        self.n_chains = n_chains
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _outcome(self) -> Outcome:
        """Check the arguments that choose the outcome, and return it."""
        raise NotImplementedError

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        """Return the most columns that the design can have, and the memory that it needs."""
        raise NotImplementedError

    def _terms(self, X: Any, target: Target) -> list[Term]:
        """List the terms of the numbers."""
        raise NotImplementedError

    def _describe_effects(self, posterior: Posterior, problem: Problem) -> dict[str, Any]:
        """Return ``intercept_`` and the attributes that describe the effects."""
        raise NotImplementedError

    def _interactions(self) -> np.ndarray:
        """Return the features that may form pairs, or a row for each pair."""
        return np.arange(0)

    def _features_of(self, predictor: NamedPredictor, features: Features) -> Features:
        """Return the arguments that describe the columns, as they hold for one predictor."""
        return features

    def _for_folds(self, X: Any, y: Any) -> tuple[dict[str, Any], np.ndarray]:
        """Return y as a plain array, and arguments that keep what only its own type could say."""
        return {}, check_target(self, y, X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _fit(self, X: Any, y: Any, **rows: Any) -> Self:
        self._forget()
        X, y, rows = materialise(X, y, **rows)
        with one_blas_thread():
            return self._finish(self._problems(X, y, **rows))

    def _forget(self) -> None:
        """Drop an older fit, which must not look current if this one fails or is interrupted."""
        for name in FITTED & vars(self).keys():
            delattr(self, name)

    def _read_table(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        return read_table(self, X, reset=reset, accept_sparse=get_tags(self).input_tags.sparse)

    def _rows_to_predict(self, X: Any) -> Any:
        """Read a table for a fitted model, and warn if it is unlike that of the fit."""
        rows = self._read_table(X)
        warn_of_far_rows(self, rows)
        return rows

    def _problems(self, X: Any, y: Any, n_runs: int = 1, **rows: Any) -> list[Problem]:
        """Check the arguments, then the data, then the memory, and only then build the design."""
        outcome = self._outcome()
        settings = read_settings(self, outcome)
        table = self._read_table(X, reset=True)
        response, features = outcome.read(self, X, y, **rows), read_features(self)
        n_given = table.shape[0]
        kept = np.arange(n_given) if response.weights is None else np.flatnonzero(response.weights)
        if kept.size < n_given:
            table, response = table[kept], response.take(kept)
        for j in features.treatments:  # This raises if one is unfit to be a treatment.
            treatment_targets(self, table, j, kept)
        if note := find_rows_to_leave_out(self, table, response.y, response.weights, kept):
            complete = np.flatnonzero(~np.isin(kept, note.rows))
            table, response, kept = table[complete], response.take(complete), kept[complete]
        n_levels = level_counts(self)
        has_many_levels = n_levels.max() > MOST_DENSE_LEVELS
        if has_many_levels or has_many_cells(table, n_levels, self._interactions()):
            check_many_levels(self, n_levels, features.groups, settings)
            outcome.check_many_levels()
        predictors = outcome.predictors(response)

        keeps_rows = bool(has_many_levels or outcome.form is Form.GENERAL)
        n_columns, needs = self._size(table, features.groups, keeps_rows)
        needs["Pool rare levels, or use less of X"] = many_levels_bytes(
            kept.size, n_columns, n_levels, self._interactions()
        )
        needs |= outcome.memory_needs(kept.size, n_columns)
        needs |= memory_needs(settings, int(self.n_chains) * n_runs, table.shape[1], n_columns)
        check_memory("This fit", {advice: len(predictors) * need for advice, need in needs.items()})

        problems, seeds = [], draw_seeds(self.random_state, self.n_chains)
        centre = bool(self.fit_intercept)
        targets = [predictor.outcome.target(predictor.response, centre) for predictor in predictors]
        # Terms are made from all rows, even for a predictor of only some: it must predict them all.
        of_all_rows = next(t for p, t in zip(predictors, targets, strict=True) if p.rows is None)
        for predictor, target in zip(predictors, targets, strict=True):
            terms = self._terms(table, replace(of_all_rows, centred=target.centred))
            terms += gap_terms(table, gap_columns(self), target.centred)
            terms += level_terms(table, self._all_levels(), target.centred)
            own_features, own_table, own_rows = self._features_of(predictor, features), table, kept
            if predictor.rows is not None:
                own_table, own_rows = table[predictor.rows], kept[predictor.rows]
            problem = pose_terms(self, own_table, predictor, target, terms, own_features, settings)
            # The draws of independent runs are paired, so they must not share their random numbers.
            own_seeds = ~seeds if predictor.is_independent else seeds
            problems.append(
                replace(
                    problem, rows=own_rows, n_given=n_given, seeds=own_seeds, joint=outcome.joint()
                )
            )
        problems[0].notes = [note] if note else []
        return problems

    def _finish(self, problems: list[Problem]) -> Self:
        """Sample, keep the results and warn."""
        solutions, unfitted = solve(problems, self.n_jobs, self.verbose), copy.copy(self)
        owed = self._keep(solutions, check=True)
        if problems[0].features.treatments.size:
            solutions, more = self._adjust(unfitted, problems, solutions)
            owed += more
        sampled = [problem for problem, _, _ in solutions]
        self._keep_moments(sampled)
        if (whole := _of_all_rows(problems)).X is not None:
            weights = whole.response.weights
            self._quartiles_ = find_quartiles(whole.X, weights, self.selection_proba_)
            parts = getattr(self, "estimators_", ())
            for part in parts:
                part._quartiles_ = self._quartiles_
            posteriors = [part._posterior() for part in parts] or self._posteriors()
            seen = whole.X, self._all_levels(), self.selection_proba_
            self._support_ = vars(learn_support(sampled, posteriors, *seen))
        for warning in owed:
            warn(str(warning), type(warning))
        return self

    def _adjust(
        self, twin: Self, problems: list[Problem], solutions: list[Solution]
    ) -> tuple[list[Solution], list[Warning]]:
        """Fit an unfitted twin with the treatments' propensities in, and take its effects.

        The selection stays that of the first fit. In the second, a propensity can stand in for any
        column that it resembles, which then looks idle however much it matters.
        """
        adjustment = adjust_for_confounders(self, _of_all_rows(problems))
        self.treatment_proba_ = adjustment.proba
        self._treatments_ = problems[0].features.treatments
        self.findings_ = self.findings_ + [finding._asdict() for finding in adjustment.findings]
        owed: list[Warning] = [ModelWarning(finding.message) for finding in adjustment.findings]
        if not adjustment.terms:
            return solutions, owed
        adjusted = [
            with_more_terms(self, problem, adjustment.terms)
            if problem.features.treatments.size  # In a spread, it is a column like any other.
            else problem
            for problem in problems
        ]
        solutions = solve(adjusted, self.n_jobs, self.verbose)
        doubts = twin._keep(solutions, check=False)
        owed += [w for w in doubts if self.converged_ and isinstance(w, ConvergenceWarning)]
        self._take_effects(twin)
        return solutions, owed

    def _take_effects(self, twin: Any) -> None:
        """Keep the draws of the selection apart, and take the effects of another fit."""
        if hasattr(self, "_posterior_"):
            self._selection_ = self._posterior_
        self.converged_ = self.converged_ and twin.converged_
        self.__dict__.update({name: vars(twin)[name] for name in OF_EFFECTS & vars(twin).keys()})
        for part, own in zip(
            getattr(self, "estimators_", ()), getattr(twin, "estimators_", ()), strict=True
        ):
            part.treatment_proba_, part._treatments_ = self.treatment_proba_, self._treatments_
            part._take_effects(own)

    def _keep_moments(self, problems: list[Problem]) -> None:
        """Keep what ``importance`` and the selector need to know of the rows."""
        self._moments_ = vars(collect_moments(problems, [self._posterior()], self.selection_proba_))

    def _keep(self, solutions: list[Solution], check: bool) -> list[Warning]:
        """Set the fitted attributes, and return the warnings that the user is owed.

        They are not raised here, since a caller's filter would not be thread-safe.
        """
        ((problem, run, verdict),) = solutions
        posterior = make_posterior(problem, run)
        self.__dict__.update(describe_run(problem, run, verdict, posterior))
        self.__dict__.update(split_selection(posterior, self.selection_proba_))
        self.__dict__.update(self._describe_effects(posterior, problem))
        evidence = Evidence(problem, posterior, self)
        allow_for_gaps(evidence)
        self._posterior_ = posterior.dump()
        # Statistics that disagree with each other would mislead the other checks.
        findings = (problem.findings or (examine(evidence) if check else [])) + problem.notes
        self.findings_ = [finding._asdict() for finding in findings]

        owed: list[Warning] = [ModelWarning(each.message) for each in findings if each.warned]
        return owed + self._doubts(solutions[0])

    def _doubts(self, solution: Solution) -> list[Warning]:
        """Return the warnings about the graph's prior and about convergence."""
        problem, run, verdict = solution
        owed = [] if problem.settings.coupling is None else ordering_warnings(run.plan.prior)
        if not self.converged_:
            owed.append(
                describe_doubt(problem, verdict, feature_names(self).tolist(), self.n_draws_)
            )
        return owed

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # A stored model gets the defaults of the arguments that were added since.
        own_class = next(c for c in type(self).__mro__ if c.__module__.startswith("sklearn_bvgm."))
        for name, argument in inspect.signature(own_class).parameters.items():
            self.__dict__.setdefault(name, argument.default)
        upgrade(self)
