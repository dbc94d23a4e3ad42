"""Fitting the normal linear model to statistics in place of rows."""

from typing import Any, Self

import numpy as np

from .._input.design import Design
from .._input.features import column_labels, read_features
from .._input.memory import check_memory
from .._input.problem import Problem
from .._output.findings import Finding
from .._sampling.run import memory_needs
from .._sampling.workers import one_blas_thread
from .._statistics.moments import about_zero
from .._statistics.rowless_design import RowlessDesign, rowless_design
from .._sufficient_statistics import SufficientStatistics
from .arguments import draw_seeds
from .lines import Lines


class Rowless(Lines):
    """Adds ``fit_statistics`` to a linear estimator."""

    def fit_statistics(self, statistics: SufficientStatistics) -> Self:
        """Sample the posterior from sums over the rows, or from z-scores.

        For statistics of some rows, the posterior is that of ``fit`` on those rows. The checks that
        read residuals are not made, and ``noise="student"`` is refused, since both need the rows.

        Parameters
        ----------
        statistics : SufficientStatistics
            The data. The estimator keeps no reference to them.

        Returns
        -------
        self : object
            The fitted estimator. It predicts only if the statistics have units.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or hold too few independent draws.
        ModelWarning
            If some z-scores disagree with the correlation matrix, in which case their features
            are left out, or if the matrix is too inexact for the strength of the effects.
        """
        return self._fit_rowless(statistics)

    def _fit_rowless(self, statistics: SufficientStatistics) -> Self:
        self._forget()
        with one_blas_thread():
            return self._finish([self._rowless_problem(statistics)])

    def _rowless_problem(self, statistics: SufficientStatistics) -> Problem:
        (settings, outcome), centred = self._read_arguments(), bool(self.fit_intercept)
        self._check_statistics(statistics)
        self.n_features_in_ = width = statistics.n_features
        if statistics.feature_names is not None:
            if all(isinstance(name, str) for name in statistics.feature_names):
                self.feature_names_in_ = statistics.feature_names.copy()
            else:
                self._column_labels_ = statistics.feature_names.tolist()
        self._has_units_ = statistics.has_units
        features = read_features(self)
        needs = memory_needs(settings, int(self.n_chains), width, width)
        n_matrices = 8 if outcome.name == "background" else 4
        needs["Split the features into regions"] = 8.0 * n_matrices * width**2
        check_memory("This fit", needs)
        seeds = draw_seeds(self.random_state, self.n_chains)
        design = rowless_design(
            statistics._moments if centred else about_zero(statistics._moments),
            statistics._source,
            centred,
            features,
            column_labels(self),
        )
        return self._pose(None, np.empty(0, dtype=np.intp), design, features, settings, seeds)

    def _check_statistics(self, statistics: Any) -> None:
        if not isinstance(statistics, SufficientStatistics):
            raise ValueError(
                f"statistics must be SufficientStatistics; got {type(statistics).__name__}. Make "
                "them with its from_data or from_z_scores."
            )
        if self._outcome().name == "student":
            raise ValueError(
                "noise='student' weighs each row by its residual, so it needs the rows. Use fit, "
                "or noise='normal'."
            )
        if statistics.n_samples < 2:
            raise ValueError(
                f"The statistics hold {statistics.n_samples:.3g} sample(s), but at least 2 are "
                "needed. If there were weights, note that they count repeats of a row."
            )
        if not self.fit_intercept and statistics._source != "rows":
            raise ValueError(
                "z-scores come from regressions with an intercept, so they need fit_intercept=True."
            )

    def _check_features(self, X: Any, *, reset: bool = False) -> Any:
        if not reset and self.__sklearn_is_fitted__() and not getattr(self, "_has_units_", True):
            raise ValueError(
                "This model was fitted to z-scores, which do not tell the units of X, so it cannot "
                "be applied to rows. Pass feature_mean and feature_std to from_z_scores: 0 and 1 "
                "if the rows are standardised."
            )
        return super()._check_features(X, reset=reset)

    def _correlate(self, X: Any, design: Design, features: np.ndarray) -> np.ndarray:
        if isinstance(design, RowlessDesign):
            return design.correlation[np.ix_(features, features)]
        return super()._correlate(X, design, features)

    def _examine(self, problem: Problem) -> list[Finding]:
        # Statistics that disagree with each other would mislead the other checks.
        if isinstance(problem.design, RowlessDesign) and problem.design.findings:
            return problem.design.findings
        return super()._examine(problem)
