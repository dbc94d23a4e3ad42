"""What the checks look at."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._findings import NONE, Finding
from ..._input.features import feature_names
from ..._input.table import level_counts
from ..._problem import Problem
from ..posterior import Posterior

FALSE_ALARMS = 0.001  # of each test, over all the columns that it tries
SURE = 2 * math.log(9.0)  # what a squared z needs to take a probability from 0.5 to 0.9
WIDER = 1.25  # a factor by which intervals may be off without a word
_MOST_SCREENED = 200_000  # rows times columns, to bound the cost


@dataclass
class Evidence:
    """A finished fit. Rows are numbered as in ``problem.X``, and y is in the user's units."""

    problem: Problem
    posterior: Posterior
    model: Any  # the estimator, with its ``selection_proba_``

    @cached_property
    def weights(self) -> np.ndarray:
        """How often each row counts."""
        weights = self.problem.response.weights
        return np.ones(self.problem.rows.size) if weights is None else weights

    @cached_property
    def fitted(self) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """What an outcome's residuals need: y, the mean predictor and typical parameters."""
        y, _, offsets = self.problem.response
        predictor = self.posterior.predictor(self.problem.X) + (0 if offsets is None else offsets)
        return y.astype(np.float64), predictor, self.posterior.typical_parameters

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """The standardised residuals, and the factors that took them from the predictor's scale."""
        return self.problem.outcome.working_residuals(*self.fitted)

    @cached_property
    def noise_variance(self) -> float:
        """The variance of a typical row's residual, on the sampler's scale."""
        if not self.problem.outcome.continuous:
            return 1.0 / float(np.average(self.working[1] ** 2, weights=self.weights))
        sigma = np.median(self.posterior.parameters["sigma"])
        return float(sigma / self.problem.design.target.scale) ** 2

    @cached_property
    def term_proba(self) -> np.ndarray:
        """The probability of each of the sampler's terms that decides on a feature."""
        terms = self.problem.design.term_of_feature
        proba = np.zeros(self.problem.prior.log_odds.size)
        proba[terms[terms >= 0]] = self.model.selection_proba_[terms >= 0]
        return proba

    @cached_property
    def is_categorical(self) -> np.ndarray:
        """Whether each column of X holds the positions of levels."""
        return level_counts(self.model) > 0

    @cached_property
    def bar(self) -> float:
        """About the squared z at which one more column is sure."""
        size, n_free = self.term_proba.sum(), self.problem.prior.n_free
        odds_against = max(n_free / (size + 1) - 1, 1)
        return SURE + math.log(self.problem.design.data.total * odds_against**2)

    def likeliest_numbers(self, n_rows: int) -> np.ndarray:
        """Return as many numeric features as can be screened in some rows, the likeliest first."""
        usable = np.flatnonzero((self.problem.design.term_of_feature >= 0) & ~self.is_categorical)
        order = np.argsort(-self.model.selection_proba_[usable], kind="stable")
        return usable[order[: max(_MOST_SCREENED // n_rows, 1)]]

    def parts(self, X: Any, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what some terms, and then their sure pairs, add to the predictor of some rows.

        With these parts comes a mask of each term's own, of shape (n_terms, n_parts).
        """
        posterior, place = self.posterior, np.full(self.term_proba.size + 1, -1)
        place[terms] = np.arange(terms.size)
        place, members = place[posterior.term_of_feature], list(np.eye(terms.size, dtype=bool))
        owners = place[posterior.feature_of_effect]
        for k in np.flatnonzero(np.asarray(posterior.child_proba) > 0.5):
            if (parents := place[posterior.terms[k].features]).size > 1 and parents.min() >= 0:
                owners[posterior.starts[k] : posterior.starts[k + 1]] = len(members)
                members.append(np.isin(np.arange(terms.size), parents))
        effects, count = np.flatnonzero((owners >= 0) & (posterior.mean != 0)), len(members)
        entries = posterior.mean[effects], (owners[effects], effects)
        values = np.zeros((count, X.shape[0]))
        for part in posterior.parts(sparse.csc_array(entries, (count, owners.size)), effects):
            values += part.at(X).T
        return values, np.reshape(members, (count, terms.size)).T

    def features_of(self, terms: np.ndarray) -> np.ndarray:
        """Return the features that some terms decide on."""
        return np.flatnonzero(np.isin(self.problem.design.term_of_feature, terms))

    def names(self, features: Any) -> str:
        """List some features for a message."""
        return _listed([repr(name) for name in feature_names(self.model)[features].tolist()], 20)

    def name_rows(self, rows: np.ndarray) -> str:
        """List some rows for a message, by their positions in the user's X."""
        return ("row " if rows.size == 1 else "rows ") + _listed(self.problem.rows[rows], 5)

    def finding(
        self, kind: str, cause: str, rows: Any = NONE, features: Any = NONE, warned: bool = True
    ) -> Finding:
        """Return a finding that ends with the outcome's remedy, unless the model follows that."""
        remedy = self.problem.outcome.remedies[kind]
        if kind == "curve" and hasattr(self.model, "n_knots"):
            remedy = "Raise n_knots, or cut such a column into levels."
        if kind == "interaction" and getattr(self.model, "interactions", False) is True:
            remedy = "Add their product as a column, or transform y."
        return Finding(kind, f"{cause} {remedy}", self.problem.rows[rows], features, bool(warned))


def _listed(items: Any, most: int) -> str:
    shown = [*map(str, items[:most]), f"{len(items) - most} more"][: len(items)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def dense(X: Any) -> np.ndarray:
    """Return a matrix as an array."""
    return X.toarray() if sparse.issparse(X) else X


def evenly(count: int, most: int) -> np.ndarray:
    """Return at most so many evenly spread positions, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def centred(columns: Any, weights: np.ndarray) -> np.ndarray:
    """Return columns as rows, scaled to about 1, less their weighted means and 0 in any gaps."""
    values = np.array(dense(columns).T, dtype=np.float64, order="C")
    known = ~np.isnan(values)
    values[~known] = 0.0
    values /= np.abs(values).max(axis=1, keepdims=True) + 1e-300
    return known * (values - (values @ weights / (known @ weights + 1e-300))[:, None])


def cells_of(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of each set of equal rows, and each row's set, by a random projection."""
    size = np.abs(np.nan_to_num(dense(X[:: -(-X.shape[0] // 16)]))).max(axis=0)
    key = np.random.default_rng(0).uniform(1, 2, size.size) / np.where(size > 0, size, 1.0)
    # Not by BLAS, whose rounding differs from row to row.
    sums = X @ key if sparse.issparse(X) else np.einsum("ij,j->i", X, key)
    if (gaps := np.isnan(sums)).any():
        sums[gaps] = np.einsum("ij,j->i", np.nan_to_num(dense(X[gaps]) * key, nan=np.pi), key != 0)
    return np.unique(sums, return_index=True, return_inverse=True)[1:]
