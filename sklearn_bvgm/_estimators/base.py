"""A fit from top to bottom.

    X --read once--> features --> terms --+
                                          +--> problem --> run --> posterior --> attributes, checks
    y -----------------> outcome ---------+

An estimator says only which terms and which outcome it has.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._input.comparisons import find_quartiles
from .._input.features import Features, feature_names, read_features
from .._input.lazy import materialise
from .._input.memory import check_memory
from .._input.table import level_counts, read_table
from .._input.tables import warn
from .._input.target import Target
from .._outcomes.interface import Outcome
from .._output.checks.dispatch import examine
from .._output.checks.evidence import Evidence
from .._output.collect import describe_run, make_posterior
from .._output.convergence import describe_doubt
from .._output.formats import upgrade
from .._output.moments import collect_moments
from .._output.posterior import Posterior
from .._output.problem import Problem
from .._sampling.core.structures import Settings
from .._sampling.run import Run, memory_needs
from .._sampling.verdict import Verdict
from .._sampling.workers import one_blas_thread
from .._terms.candidates import Candidates, has_many_cells
from .._terms.design import Design, make_design
from .._terms.levels import MOST_DENSE_LEVELS, levels_and_gaps
from .._terms.prior import Slab, make_prior, ordering_warnings
from .._terms.term import Term
from ..exceptions import ModelWarning
from .arguments import check_many_levels, draw_seeds, read_settings
from .inference import Inference
from .naming import PublicMethodNames
from .solving import Solution, solve
from .treatment import Study, adjust_for_confounders


@dataclass(repr=False, eq=False)
class BaseBVGM(PublicMethodNames, Inference):
    """Each public estimator adds any arguments of its own, and fills in the first four methods.

    A dataclass keeps its defaults on the class, so a stored model has the arguments added since.
    """

    b: float | str = "auto"
    _: KW_ONLY
    prior: str = "auto"
    prior_inclusion: Any = 0.5
    treatment: Any = None
    groups: Any = None
    graph: Any = None
    coupling: float | str = "auto"
    categorical_features: Any = "auto"
    weighting: str = "repeats"
    n_draws: int | str = "auto"
    n_burnin: int = 200
    n_chains: int = 4
    fit_intercept: bool = True
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0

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
        for name in [name for name in vars(self) if name.endswith("_") and name[-2:] != "__"]:
            delattr(self, name)

    def _read_table(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        return read_table(self, X, reset=reset, accept_sparse=get_tags(self).input_tags.sparse)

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
        responses, error = outcome.split(self, response), outcome.null_standard_error(response)
        n_levels, asked = level_counts(self), self._interactions()
        if n_levels.max() > MOST_DENSE_LEVELS or has_many_cells(table, n_levels, asked):
            check_many_levels(self, n_levels, features.groups, settings)
            outcome = outcome.for_many_levels()
        n_columns, needs = self._size(table, features.groups, outcome.by_rows)
        needs |= outcome.memory_needs(kept.size, n_columns)
        needs |= memory_needs(settings, int(self.n_chains) * n_runs, table.shape[1], n_columns)
        check_memory("This fit", {advice: len(responses) * need for advice, need in needs.items()})

        problems, seeds = [], draw_seeds(self.random_state, self.n_chains)
        adjustment = None
        for response in responses:
            target = outcome.target(response, bool(self.fit_intercept))
            allowed = (features.inclusion > 0) & (target.scale > 0)
            terms = self._terms(table, target)
            terms += levels_and_gaps(table, n_levels, self._columns_["gaps"], target.centred)
            if features.treatments.size:
                given = Study(self, table, kept, response.weights, features, terms, seeds)
                adjustment = adjustment or adjust_for_confounders(given)
                terms += adjustment.terms
            design = make_design(table, target, terms, features.groups, allowed, asked.size > 0)
            problem = self._pose(design, outcome, features, settings, error)
            if asked.size and (pairs := Candidates(design, table, n_levels, asked)).n_pairs:
                problem.pairs, problem.prior = pairs, pairs.counted_in(problem.prior)
            if adjustment:
                problem.findings, problem.treatment_proba = adjustment.findings, adjustment.proba
            problems.append(
                replace(
                    problem, X=table, rows=kept, response=response, n_given=n_given, seeds=seeds
                )
            )
        return problems

    def _pose(
        self,
        design: Design,
        outcome: Outcome,
        features: Features,
        settings: Settings,
        standard_error: float = math.inf,
    ) -> Problem:
        """Put the prior on a design. The problem has no rows yet."""
        slab = Slab(outcome.slab_unit, outcome.tapered, standard_error)
        prior = make_prior(design, features, settings, slab, outcome.toll)
        return Problem(outcome, outcome.adapt(design), prior, settings, features, np.empty(0))

    def _finish(self, problems: list[Problem]) -> Self:
        """Sample, keep the results and warn."""
        solutions = solve(problems, self.n_jobs, self.verbose)
        owed = self._keep(solutions, check=True)
        self._keep_moments([problem for problem, _, _ in solutions])
        if (X := problems[0].X) is not None:
            self._quartiles_ = find_quartiles(
                X, problems[0].response.weights, self.selection_proba_
            )
            for part in getattr(self, "estimators_", ()):
                part._quartiles_ = self._quartiles_
        for warning in owed:
            warn(str(warning), type(warning))
        return self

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
        self.__dict__.update(
            self._describe_effects(posterior, problem), _posterior_=posterior.dump()
        )
        findings = list(problem.findings)
        # Statistics that disagree with each other would mislead the other checks.
        if check and not (findings and problem.X is None):
            findings += examine(Evidence(problem, posterior, self))
        self.findings_ = [finding._asdict() for finding in findings]

        owed: list[Warning] = [ModelWarning(each.message) for each in findings if each.warned]
        return owed + self._doubts(problem, run, verdict)

    def _doubts(self, problem: Problem, run: Run, verdict: Verdict) -> list[Warning]:
        owed = [] if problem.settings.coupling is None else ordering_warnings(run.plan.prior)
        if not self.converged_:
            owed.append(
                describe_doubt(problem, verdict, feature_names(self).tolist(), self.n_draws_)
            )
        return owed

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        upgrade(self)
