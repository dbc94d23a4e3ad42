"""What the checks look at."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..posterior import Posterior
from ..problem import Problem

_MOST_LISTED = 5


@dataclass
class Evidence:
    """A finished fit. Rows are numbered as in ``problem.X``, and y is on the sampler's scale."""

    problem: Problem
    posterior: Posterior
    proba: np.ndarray  # (n_features,)
    names: list[Any]  # (n_features,)
    is_linear: bool

    @cached_property
    def y(self) -> np.ndarray:
        """The target in each row."""
        target = self.problem.design.target
        if self.posterior.outcome_name == "binary":
            return (target.likelihood.signs + 1.0) / 2.0
        return target.likelihood.y if target.by_rows else target.values

    @cached_property
    def weights(self) -> np.ndarray:
        """How often each row counts."""
        weights = self.problem.design.target.weights
        return np.ones(self.problem.rows.size) if weights is None else weights

    @cached_property
    def predictor(self) -> np.ndarray:
        """The posterior mean of the linear predictor in each row."""
        target = self.problem.design.target
        predictor = (self.posterior.predictor(self.problem.X) - target.offset) / target.scale
        return predictor + getattr(target.likelihood, "offsets", 0.0)

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """The residuals on the predictor's scale, and their relative precisions."""
        unit, parameters = self.problem.design.target.scale, self.posterior.typical_parameters
        if "sigma" in parameters:
            parameters["sigma"] /= unit
        residuals, precisions = self.problem.outcome.working_residuals(
            self.y, self.predictor, parameters
        )
        return residuals, precisions * parameters.get("sigma", 1.0) ** 2

    @property
    def is_continuous(self) -> bool:
        """Whether y is modelled as the predictor plus noise."""
        return self.posterior.outcome_name not in ("binary", "counts")

    @cached_property
    def noise_variance(self) -> float:
        """The variance of a typical row's residual, on the predictor's scale."""
        if not self.is_continuous:
            return 1.0 / float(np.average(self.working[1], weights=self.weights))
        sigma = np.median(self.posterior.trace[..., 0])
        return float(sigma / self.problem.design.target.scale) ** 2

    @cached_property
    def term_proba(self) -> np.ndarray:
        """The probability of each of the sampler's terms."""
        terms = self.problem.design.term_of_feature
        proba = np.zeros(self.problem.prior.log_odds.size)
        proba[terms[terms >= 0]] = self.proba[terms >= 0]
        return proba

    def curves(self, X: Any, terms: np.ndarray) -> Iterator[np.ndarray]:
        """Yield what each of some terms, in rising order, adds to the predictor of these rows."""
        posterior, design = self.posterior, self.problem.design
        term_of_effect = posterior.term_of_feature[posterior.feature_of_effect]
        for term in terms:
            yield (
                posterior.fit_of(X, posterior.mean * (term_of_effect == term)) / design.target.scale
            )

    def name_terms(self, terms: np.ndarray) -> str:
        """List some terms for a message, each by its first feature."""
        of_feature = self.problem.design.term_of_feature
        shown = [repr(self.names[np.argmax(of_feature == term)]) for term in terms[:_MOST_LISTED]]
        return _listed(shown, terms.size)

    def name_rows(self, rows: np.ndarray) -> str:
        """List some rows for a message, by their positions in the user's X."""
        shown = [str(row) for row in self.problem.rows[rows[:_MOST_LISTED]]]
        return ("row " if rows.size == 1 else "rows ") + _listed(shown, rows.size)


def _listed(shown: list[str], count: int) -> str:
    if count > len(shown):
        shown = [*shown, f"{count - len(shown)} more"]
    return shown[0] if count == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def stretches(n_rows: int, most: int, n_stretches: int = 10) -> np.ndarray:
    """Return all rows or, of more than ``most``, evenly spread stretches of consecutive ones."""
    if n_rows <= most:
        return np.arange(n_rows)
    length = most // n_stretches
    starts = np.linspace(0, n_rows - length, n_stretches).astype(np.intp)
    return (starts[:, None] + np.arange(length)).ravel()


def dense(X: Any) -> np.ndarray:
    """Return a matrix as an array."""
    return X.toarray() if sparse.issparse(X) else X
