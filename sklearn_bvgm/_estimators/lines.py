"""What the linear estimators share."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Tags

from .._input.messages import is_called_from, warn
from .._input.table import level_counts
from .._input.target import Target
from .._output.posterior import Posterior
from .._problem import Problem
from .._terms.footprint import design_bytes
from .._terms.levels import dense_widths
from .._terms.lines import Lines
from .._terms.term import Term
from .base import BaseBVGM


class LinearModel(BaseBVGM):
    """Gives each feature a slope."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def coef_(self) -> np.ndarray:
        """The posterior mean slopes. A column of more than two levels has none, and gets NaN."""
        if (coef := vars(self).get("coef_")) is None:
            raise AttributeError(f"{type(self).__name__} has no coef_ until it is fitted.")
        # scikit-learn's selectors rank by coef_ whenever there is one, and no tag tells them not
        # to. One NaN makes SelectFromModel keep everything, so only here can its user be told.
        if np.isnan(coef).any() and is_called_from("sklearn.feature_selection._base"):
            warn(
                "scikit-learn's selectors rank by coef_, which is NaN for a column of more than "
                "two levels, so their choice is wrong. Pass importance_getter='selection_proba_' "
                "(and threshold=0.5 to SelectFromModel), or use SelectFromPosterior."
            )
        return coef

    @coef_.setter
    def coef_(self, coef: np.ndarray) -> None:
        self.__dict__["coef_"] = coef

    @coef_.deleter
    def coef_(self) -> None:
        del self.__dict__["coef_"]

    def _size(self, X: Any, groups: np.ndarray, by_rows: bool) -> tuple[int, dict[str, float]]:
        widths = dense_widths(level_counts(self))
        n_columns = int(widths.sum())
        design = 60 * X.nnz if sparse.issparse(X) else design_bytes(X.shape, n_columns, by_rows)
        blocks = 40.0 * float(np.sum(np.bincount(groups, widths) ** 2))
        return n_columns, {"Use fewer rows or columns of X": design, "Use smaller groups": blocks}

    def _terms(self, X: Any, target: Target) -> list[Term]:
        return [Lines(np.arange(X.shape[1]))]

    def _describe_effects(self, posterior: Posterior, problem: Problem) -> dict[str, Any]:
        intercept = float(posterior.mean_intercept - posterior.intercept_shift @ posterior.mean)
        coef = np.append(posterior.mean, np.nan)[posterior.effect_of_coef]
        return {"coef_": coef, "intercept_": intercept}

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        effects, levels = posterior.effect_of_coef, np.array([1 - coverage, 1 + coverage]) / 2
        lower, upper = np.where(effects < 0, np.nan, posterior.coef_quantiles(levels, effects))
        columns = {
            "coef": np.ravel(self.coef_),
            "coef_lower": lower,
            "coef_upper": upper,
            "coef_if_included": np.append(posterior.mean_given_inclusion(), np.nan)[effects],
        }
        if name := posterior.outcome.ratio_name:
            with np.errstate(over="ignore"):
                columns |= {key.replace("coef", name): np.exp(v) for key, v in columns.items()}
        return columns
