"""A fit from top to bottom.

    X --read once--> features --> terms --+
                                          +--> problem --> run --> posterior --> attributes, checks
    y -----------------> outcome ---------+

An estimator says only which terms and which outcome it has.
"""

import copy
import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._input.comparisons import find_quartiles
from .._input.features import Features, feature_names, read_features
from .._input.lazy import materialise
from .._input.memory import check_memory
from .._input.messages import warn
from .._input.table import level_counts, read_table
from .._input.target import Target
from .._input.treatment import treatment_targets
from .._outcomes.interface import Outcome
from .._output.checks.dispatch import examine
from .._output.checks.evidence import Evidence
from .._output.collect import describe_run, make_posterior
from .._output.convergence import describe_doubt
from .._output.formats import upgrade
from .._output.moments import collect_moments
from .._output.posterior import Posterior
from .._problem import Problem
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

_OF_EFFECTS = (
    "_posterior_",
    "_softmax_",
    "coef_",
    "intercept_",
    "_effect_sd_",
    "sigma_",
    "noise_df_",
    "outlier_score_",
    "dispersion_",
    "background_share_",
)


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

        for j in features.treatments:
            treatment_targets(self, table, j, kept)

        problems, seeds = [], draw_seeds(self.random_state, self.n_chains)
        for response in responses:
            target = outcome.target(response, bool(self.fit_intercept))
            terms = self._terms(table, target)
            terms += levels_and_gaps(table, n_levels, self._columns_["gaps"], target.centred)
            problem = self._with_terms(table, target, terms, outcome, features, settings, error)
            problems.append(
                replace(problem, rows=kept, response=response, n_given=n_given, seeds=seeds)
            )
        return problems

    def _with_terms(
        self,
        table: Any,
        target: Target,
        terms: list[Term],
        outcome: Outcome,
        features: Features,
        settings: Settings,
        standard_error: float,
    ) -> Problem:
        """Build the design of some terms and the pairs that they allow, and put the prior on it."""
        allowed, asked = (features.inclusion > 0) & (target.scale > 0), self._interactions()
        design = make_design(table, target, terms, features.groups, allowed, asked.size > 0)
        problem = self._pose(design, outcome, features, settings, standard_error)
        if asked.size and (pairs := Candidates(design, table, level_counts(self), asked)).n_pairs:
            problem.pairs, problem.prior = pairs, pairs.counted_in(problem.prior)
        return replace(problem, X=table, standard_error=standard_error)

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
        solutions, unfitted = solve(problems, self.n_jobs, self.verbose), copy.copy(self)
        owed = self._keep(solutions, check=True)
        if problems[0].features.treatments.size:
            solutions, more = self._adjust(unfitted, problems, solutions)
            owed += more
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

    def _adjust(
        self, twin: Self, problems: list[Problem], solutions: list[Solution]
    ) -> tuple[list[Solution], list[Warning]]:
        """Fit an unfitted twin with the treatments' propensities in, and take its effects.

        The selection stays that of the first fit. In the second, a propensity can stand in for any
        column that it resembles, which then looks idle however much it matters.
        """
        first = problems[0]
        study = Study(
            self,
            first.X,
            first.rows,
            first.response.weights,
            first.features,
            first.design.terms,
            first.seeds,
        )
        adjustment = adjust_for_confounders(study)
        self.treatment_proba_, self._treatments_ = adjustment.proba, first.features.treatments
        self.findings_ = self.findings_ + [finding._asdict() for finding in adjustment.findings]
        owed: list[Warning] = [ModelWarning(finding.message) for finding in adjustment.findings]
        if not adjustment.terms:
            return solutions, owed
        adjusted = []
        for p in problems:
            terms = p.design.terms + adjustment.terms
            new = self._with_terms(
                p.X, p.design.target, terms, p.outcome, p.features, p.settings, p.standard_error
            )
            adjusted.append(replace(p, design=new.design, prior=new.prior, pairs=new.pairs))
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
        self.__dict__.update({name: vars(twin)[name] for name in _OF_EFFECTS if name in vars(twin)})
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
        self.__dict__.update(
            self._describe_effects(posterior, problem), _posterior_=posterior.dump()
        )
        # Statistics that disagree with each other would mislead the other checks.
        findings = problem.findings or (
            examine(Evidence(problem, posterior, self)) if check else []
        )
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
