"""What the checks look at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._input.problem import Problem
from ..posterior import Posterior, chunks
from ..quantile_residuals import working_residuals

_MOST_LISTED = 5


@dataclass
class Evidence:
    """A finished fit. Rows are numbered as in ``problem.X``, and y is on the sampler's scale."""

    problem: Problem
    posterior: Posterior
    proba: np.ndarray  # (n_features,)
    names: list[Any]  # (n_features,)
    is_linear: bool
    predict: Callable[[Any], np.ndarray]  # the mean linear predictor of validated rows
    expand: Callable[[Any, slice, np.ndarray], Any]  # some rows of some effects' columns

    @cached_property
    def y(self) -> np.ndarray:
        """The target in each row."""
        target = self.problem.design.target
        if self.posterior.outcome == "binary":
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
        predictor = (self.predict(self.problem.X) - target.offset) / target.scale
        return predictor + getattr(target.likelihood, "offsets", 0.0)

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """The residuals on the predictor's scale, and their relative precisions."""
        outcome, shape = self.posterior.outcome, float(np.median(self.posterior.shape))
        residuals, precisions = working_residuals(outcome, self.y, self.predictor, shape)
        if outcome == "student":  # The weight that the fit gave to each row.
            precisions = (shape + 1.0) / (shape + residuals**2 / self.noise_variance)
        return residuals, precisions

    @property
    def is_continuous(self) -> bool:
        """Whether y is modelled as the predictor plus noise."""
        return self.posterior.outcome not in ("binary", "counts")

    @cached_property
    def noise_variance(self) -> float:
        """The variance of a typical row's residual, on the predictor's scale."""
        if not self.is_continuous:
            return 1.0 / float(np.average(self.working[1], weights=self.weights))
        sigma = np.median(self.posterior.trace[..., 0])
        return float(sigma / self.problem.design.target.scale) ** 2

    @cached_property
    def node_proba(self) -> np.ndarray:
        """The probability of each of the sampler's nodes."""
        nodes = self.problem.design.node_of_feature
        proba = np.zeros(self.problem.prior.log_odds.size)
        proba[nodes[nodes >= 0]] = self.proba[nodes >= 0]
        return proba

    def curves(self, X: Any, nodes: np.ndarray) -> Iterator[np.ndarray]:
        """Yield what each of some nodes, in rising order, adds to the predictor of these rows."""
        posterior, design = self.posterior, self.problem.design
        node_of_effect = posterior.node_of_feature[posterior.feature_of_effect]
        widest = np.diff(design.data.start)[nodes].max(initial=1)
        for at in chunks(nodes.size, X.shape[0] * widest):
            effects = np.flatnonzero(np.isin(node_of_effect, nodes[at]))
            where = np.searchsorted(nodes[at], node_of_effect[effects]), np.arange(effects.size)
            coefs = sparse.csr_array((posterior.mean[effects] / design.target.scale, where))
            curves = dense(coefs @ self.expand(X, slice(None), effects).T)
            yield from curves - (coefs @ posterior.offset[effects])[:, None]

    def name_nodes(self, nodes: np.ndarray) -> str:
        """List some nodes for a message, each by its first feature."""
        of_feature = self.problem.design.node_of_feature
        shown = [repr(self.names[np.argmax(of_feature == node)]) for node in nodes[:_MOST_LISTED]]
        return _listed(shown, nodes.size)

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
