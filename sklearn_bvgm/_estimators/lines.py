"""What the linear estimators share."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Tags

from .._input.design import Design, design_bytes
from .._input.linear_design import linear_design
from .._input.problem import Problem
from .._input.target import Target
from .._output.posterior import Posterior, chunks
from .._sampling.core.columns import gram
from .examined import Examined


class Lines(Examined):
    """Gives each feature one coefficient."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        design = 60 * X.nnz if sparse.issparse(X) else design_bytes(X.shape[0], X.shape[1], by_rows)
        blocks = 40.0 * float(np.sum(np.bincount(groups) ** 2))
        return X.shape[1], {"Use fewer rows or columns of X": design, "Use smaller groups": blocks}

    def _design(self, X: Any, target: Target, groups: np.ndarray, allowed: np.ndarray) -> Design:
        return linear_design(X, target, groups, allowed)

    def _correlate(self, X: Any, design: Design, features: np.ndarray) -> np.ndarray:
        order = np.argsort(design.effect_of_column)
        columns = order[np.searchsorted(design.effect_of_column, features, sorter=order)]
        return gram(design.data, columns)

    def _expand(self, X: Any, rows: slice, effects: np.ndarray) -> Any:
        return X[rows][:, effects]

    def _keep_effects(self, posterior: Posterior, problem: Problem) -> None:
        self.coef_ = posterior.mean
        self.intercept_ = float(posterior.mean_level - posterior.offset @ posterior.mean)

    def _predictor(self, X: Any) -> np.ndarray:
        coef = np.ravel(self.coef_)
        if sparse.issparse(X) or X.dtype == np.float64:
            return X @ coef + self.intercept_
        # In chunks, so that float32 rows are not all widened at once.
        return np.concatenate([X[rows] @ coef for rows in chunks(*X.shape)]) + self.intercept_

    def _effect_columns(self, coverage: float) -> dict[str, np.ndarray]:
        posterior = self._posterior()
        lower, upper = posterior.coef_quantiles(np.array([1 - coverage, 1 + coverage]) / 2)
        return {
            "coef": np.ravel(self.coef_),
            "coef_lower": lower,
            "coef_upper": upper,
            "coef_if_included": posterior.mean_given_inclusion(),
        }
