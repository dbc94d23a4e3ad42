"""What every fitted estimator can tell of its posterior."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._findings import doubts
from .._input.features import column_labels
from .._input.validation import check_count, check_coverage, check_number, import_extra
from .._joint_summaries import CredibleSet, TopModel
from .._output.importance import SURE, importance_table, mean_shares
from .._output.moments import FitMoments
from .._output.posterior import Posterior
from .._output.sets import find_credible_sets, find_top_models
from .._terms.gaps import Gap


class Reports(BaseEstimator):
    """Reads only the fitted attributes."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior_")

    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return Posterior.load(self._posterior_)

    def _posteriors(self) -> list[Posterior]:
        """Return that posterior, and then those of any spread and hurdle."""
        return [self._posterior()]

    def _part(self, name: Any) -> Self:
        """Return a fitted model of one part, such as a spread."""
        raise ValueError(
            f"part is for a regressor with a spread or a hurdle, which {type(self).__name__} is "
            f"not; got {name!r}."
        )

    def _selection(self) -> Posterior:
        """Return the draws that say which features are in. A treatment sets them apart."""
        posterior = self._posterior()
        return Posterior.load(self._selection_) if hasattr(self, "_selection_") else posterior

    def _moments(self) -> FitMoments | None:
        """Return the moments of the fit, which a model stored by release 0.3 or earlier lacks."""
        check_is_fitted(self)
        return FitMoments(**self._moments_) if hasattr(self, "_moments_") else None

    def _moments_of_mean(self) -> FitMoments | None:
        """Return the moments of all that the mean of y depends on, for the selector."""
        return self._moments()

    def _stacked(self, table_of: Callable[[Any], Any]) -> Any:
        """Return a table of this model. One of several classes stacks those of its classes."""
        return table_of(self)

    def _by_feature(self, columns: dict[str, Any], caller: str) -> Any:
        pandas = import_extra("pandas", "pandas", caller)
        index = pandas.Index(column_labels(self), name="feature", tupleize_cols=False)
        return pandas.DataFrame(columns, index=index)

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        """Return the columns of ``summary`` that describe the effects."""
        raise NotImplementedError

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        check_is_fitted(self)
        return self.selection_proba_

    def credible_sets(
        self, coverage: float = 0.95, *, min_purity: float = 0.5, part: str | None = None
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
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        sets : list of CredibleSet
            Ordered by their most probable feature.
        """
        if part is not None:
            return self._part(part).credible_sets(coverage, min_purity=min_purity)
        min_purity = check_number("min_purity", min_purity, 0, 1, "a number from 0 to 1")
        return self._credible_sets(check_coverage(coverage), min_purity)

    def _credible_sets(self, coverage: float, min_purity: float) -> list[CredibleSet]:
        return find_credible_sets(self._selection(), coverage, min_purity)

    def top_models(self, n_models: int = 10, *, part: str | None = None) -> list[TopModel]:
        """Return the most frequent models among the stored draws.

        Parameters
        ----------
        n_models : int, default=10
            The most models to return.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        models : list of TopModel
            The most probable first.
        """
        if part is not None:
            return self._part(part).top_models(n_models)
        return find_top_models(self._selection(), check_count("n_models", n_models, 1))

    def importance(self, coverage: float = 0.95, *, part: str | None = None) -> Any:
        """Return how much of the explained variance each feature accounts for. Needs pandas.

        Let f be the linear predictor, which is on the scale of the link for classes and counts.
        Let f_j be what feature j adds to it: its own terms, and half of each of its pairs. Then::

            share  = Cov(f_j, f) / Var(f)
            unique = Var(f - the best fit to f from the other features) / Var(f)

        The shares add up to 1, less the probability that no feature is in. A share is negative if
        a feature works against others that it is correlated with. ``unique`` is near 0 for a
        feature that others can stand in for. With several classes, the variances are summed over
        the differences between classes.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the intervals. They allow for the doubt about the model and its
            coefficients, and for the training rows being a sample.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature name, in the order of the columns. It has the posterior means
            ``share`` and ``unique``, each followed by its ``_lower`` and ``_upper`` end. In very
            large models ``unique`` is kept for the most probable features only, and NaN for others
            that are often in.
        """
        if part is not None:
            return self._part(part).importance(coverage)
        if (moments := self._moments()) is None:
            raise ValueError(
                "This model was stored by a release that did not keep the covariances of its "
                "terms, which importance() needs. Fit it again."
            )
        return self._by_feature(importance_table(moments, check_coverage(coverage)), "importance()")

    def summary(self, coverage: float = 0.95, *, part: str | None = None) -> Any:
        """Return a table of the features, the most probable first. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the intervals and of the credible sets.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature name. It has ``selection_proba`` and ``selection_proba_se``, then
            any ``hurdle_proba``, ``spread_proba`` and ``treatment_proba``, and ``value_proba`` and
            ``gap_proba`` if some number has gaps. Then come the columns for the effects that the
            class describes, then the ``share`` of
            ``importance()``, which orders the features whose probability is 0.95 or more. Then
            comes ``credible_set``: the position of the feature's set in
            ``credible_sets(coverage)``, or -1. Last comes ``doubt``: the kinds of any ``findings_``
            that put the probability in doubt, or "". Several classes have a table each, with the
            class as the first level of the index.
        """
        if part is not None:
            return self._part(part).summary(coverage)
        return self._stacked(lambda model: model._summary(coverage))

    def _gap_columns(self) -> dict[str, np.ndarray]:
        """Return the columns of ``summary`` that tell values from gaps, if there is a flag."""
        has_flag = any(isinstance(term, Gap) for term in self._posterior().terms)
        if (
            not has_flag or np.isnan(self.gap_proba_).any()
        ):  # Formats 1 to 3 do not tell them apart.
            return {}
        return {"value_proba": self.value_proba_, "gap_proba": self.gap_proba_}

    def _summary(self, coverage: float) -> Any:
        sets, moments = self.credible_sets(coverage), self._moments()
        membership = np.full(self.n_features_in_, -1)
        for number, found in enumerate(sets):
            membership[found.features] = number
        columns = {
            "selection_proba": self.selection_proba_,
            "selection_proba_se": self.selection_proba_se_,
            **{
                name: getattr(self, f"{name}_")
                for name in ("hurdle_proba", "spread_proba", "treatment_proba")
                if hasattr(self, f"{name}_")
            },
            **self._gap_columns(),
            **self._effect_columns(self._posterior(), coverage),
            **({} if moments is None else {"share": mean_shares(moments)}),
            "credible_set": membership,
            "doubt": doubts(self.findings_, self.n_features_in_),
        }
        keys = [-self.selection_proba_]
        if moments is not None:
            keys.append(np.where(self.selection_proba_ >= SURE, -columns["share"], np.inf))
        return self._by_feature(columns, "summary()").iloc[np.lexsort(keys)]
