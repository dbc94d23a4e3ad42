"""What every fitted estimator can tell of its posterior."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._input.features import column_labels, feature_index, feature_names
from .._input.table import levels_of
from .._input.validation import check_count, check_coverage, check_number, import_extra
from .._joint_summaries import CredibleSet, TopModel
from .._output.effects import list_effects
from .._output.export import to_inference_data
from .._output.findings import doubts
from .._output.posterior import Posterior
from .._output.sets import find_credible_sets, find_top_models


class Reports(BaseEstimator):
    """Reads only the fitted attributes."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior_")

    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return Posterior.load(self._posterior_)

    def _effect_columns(self, posterior: Posterior, coverage: float) -> dict[str, np.ndarray]:
        """Return the columns of ``summary`` that describe the effects."""
        raise NotImplementedError

    @property
    def feature_importances_(self) -> np.ndarray:
        """The same as ``selection_proba_``."""
        check_is_fitted(self)
        return self.selection_proba_

    def credible_sets(
        self, coverage: float = 0.95, *, min_purity: float = 0.5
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

        Returns
        -------
        sets : list of CredibleSet
            Ordered by their most probable feature.
        """
        min_purity = check_number("min_purity", min_purity, 0, 1, "a number from 0 to 1")
        return find_credible_sets(self._posterior(), check_coverage(coverage), min_purity)

    def top_models(self, n_models: int = 10) -> list[TopModel]:
        """Return the most frequent models among the stored draws.

        Parameters
        ----------
        n_models : int, default=10
            The most models to return.

        Returns
        -------
        models : list of TopModel
            The most probable first.
        """
        return find_top_models(self._posterior(), check_count("n_models", n_models, 1))

    def summary(self, coverage: float = 0.95) -> Any:
        """Return a table of the features, the most probable first. Needs pandas.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the intervals and of the credible sets.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature name. It has ``selection_proba`` and ``selection_proba_se``, then
            the columns for the effects that the class describes, then ``credible_set``: the
            position of the feature's set in ``credible_sets(coverage)``, or -1. Last comes
            ``doubt``: the kinds of any ``findings_`` that put the probability in doubt, or "".
        """
        pandas = import_extra("pandas", "pandas", "summary()")
        sets = self.credible_sets(coverage)
        membership = np.full(self.n_features_in_, -1)
        for number, found in enumerate(sets):
            membership[found.features] = number
        columns = {
            "selection_proba": self.selection_proba_,
            "selection_proba_se": self.selection_proba_se_,
            **self._effect_columns(self._posterior(), coverage),
            "credible_set": membership,
            "doubt": doubts(self.findings_, self.n_features_in_),
        }
        labels = column_labels(self)
        table = pandas.DataFrame(
            columns, index=pandas.Index(labels, name="feature", tupleize_cols=False)
        )
        return table.sort_values("selection_proba", ascending=False, kind="stable")

    def effects(self, coverage: float = 0.95) -> Any:
        """Return a table with a row for each slope, level and gap flag. Needs pandas.

        The levels of a column average 0 over the training rows. A gap flag sets a row with a gap
        against one at the column's mean. The slope of a date or duration is for one day. That of
        an additive model is the straight part of the curve, which only ``b="auto"`` sets apart.

        Parameters
        ----------
        coverage : float, default=0.95
            The posterior probability between ``lower`` and ``upper``.

        Returns
        -------
        table : pandas.DataFrame
            It has ``feature``, ``kind`` ("slope", "level" or "gap"), ``level``, ``n_rows``, and the
            ``mean``, ``lower`` and ``upper`` of the effect over all models. For classes and counts
            it also has their exponentials, as odds ratios or rate ratios.
        """
        pandas, posterior = import_extra("pandas", "pandas", "effects()"), self._posterior()
        levels = {j: levels_of(self, j) for j in range(self.n_features_in_)}
        known = {j: found for j, found in levels.items() if found is not None}
        table, labels = (
            list_effects(posterior, known, check_coverage(coverage)),
            column_labels(self),
        )
        table["level"] = pandas.Series(table["level"], dtype=object)
        return pandas.DataFrame(table | {"feature": [labels[j] for j in table["feature"]]})

    def to_arviz(self, features: Any = None) -> Any:
        """Return the stored draws for ArviZ, shaped (chain, draw, ...). Needs ArviZ.

        Parameters
        ----------
        features : sequence of str or int, optional
            The features to export, which are made dense. All by default.

        Returns
        -------
        draws : arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            Its posterior has the keys of ``r_hat_``, ``intercept``, ``gamma`` and, for a linear
            model, ``coef``.
        """
        posterior, names = self._posterior(), feature_names(self)
        index = feature_index(self, "features")
        chosen = np.arange(names.size) if features is None else index.columns(features)
        return to_inference_data(posterior, names, chosen, with_coef=hasattr(self, "coef_"))
