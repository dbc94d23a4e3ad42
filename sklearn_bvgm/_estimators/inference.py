"""What every fitted estimator can tell of its effects: draws, contrasts and tables."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._input.comparisons import (
    HIGH,
    IS_FLAG,
    LOW,
    dense_columns,
    find_quartiles,
    read_values,
    split_rows,
)
from .._input.features import column_labels, feature_index, feature_names
from .._input.memory import check_memory
from .._input.table import decode_column, level_counts, levels_of
from .._input.validation import check_count, check_coverage, check_option, import_extra
from .._input.weights import check_weights
from .._output.contrasts import adjusted_means, compare
from .._output.draws import MOST_DRAWS, Draws
from .._output.effects import EffectTable, training_counts
from .._output.export import to_inference_data
from .._output.variances import random_effect_sds, variance_table
from .arguments import draw_seeds
from .held_out import HeldOut
from .reports import Reports


class Inference(Reports, HeldOut):
    """Reads only the fitted attributes."""

    _mean_name = "Fitted mean"  # what plots call the outcome's ``inverse_link`` of the predictor

    def _draws(self, most: int = MOST_DRAWS) -> Draws:
        """Return joint draws of all the predictors."""
        return Draws([self._posterior()], most)

    def _draws_of_part(self, name: Any, most: int = MOST_DRAWS) -> Draws:
        """Return the draws of a spread or a hurdle or, if no part is named, all of them."""
        return (self if name is None else self._part(name))._draws(most)

    def _shown_classes(self) -> list[Any]:
        """Return the classes along the last axis of the draws, if there is such an axis."""
        return []

    def _observations(self, simulated: np.ndarray) -> np.ndarray:
        """Return new observations in the form that y had."""
        return simulated

    def _treatments(self) -> np.ndarray:
        return getattr(self, "_treatments_", np.arange(0))

    def _all_levels(self) -> dict[int, np.ndarray]:
        categorical = np.flatnonzero(level_counts(self)).tolist()
        return {j: np.asarray(levels_of(self, j)) for j in categorical}

    def predict_draws(
        self,
        X: ArrayLike,
        kind: str = "mean",
        *,
        exposure: ArrayLike | None = None,
        max_draws: int = MOST_DRAWS,
        random_state: Any = None,
        part: str | None = None,
    ) -> np.ndarray:
        """Return posterior draws for each row, from which any quantity gets its interval.

        Column d is the same draw of the model in every call, so sums, differences and ratios of
        the results of several calls are posterior draws too.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        kind : {"mean", "link", "new"}, default="mean"
            "mean" is the mean of y, which for a classifier is a probability. "link" is the linear
            predictor: the log odds or the log of the mean. "new" is a new observation.
        exposure : array-like of shape (n_samples,), optional
            For counts. 1 by default.
        max_draws : int, default=4096
            The stored draws are thinned evenly to at most this many. Calls match only if they have
            the same value. Beyond its result, the call needs little memory.
        random_state : int, RandomState or Generator, optional
            For the noise of "new".
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle. In place of the mean of y, "hurdle" gives the
            probability that y is above zero, "positive" the mean if it is, and "spread" the factor
            by which the noise's scale differs from ``sigma_``.

        Returns
        -------
        draws : ndarray of shape (n_samples, n_draws) or (n_samples, n_draws, n_classes)
            With two classes, "mean" and "link" are those of ``classes_[1]``. With more, they have
            an entry for each class, and the links of a row add up to 0. Ordered classes have
            one link. "new" holds class labels.
        """
        draws = self._draws_of_part(part, check_count("max_draws", max_draws, 1))
        return self._predict_draws(draws, X, kind, exposure, random_state)

    def _predict_draws(
        self, draws: Draws, X: Any, kind: str, exposure: Any, random_state: Any
    ) -> np.ndarray:
        check_option("kind", kind, ("mean", "link", "new"))
        rows = self._rows_to_predict(X)
        offsets = draws.outcome.read_offsets(self, rows.shape[0], X, exposure)
        rng = np.random.default_rng(draw_seeds(random_state, 1)[0])
        of_one_row = draws.of_kind(kind, draws.intercepts[:, None], rng)
        shape = (rows.shape[0], *of_one_row.shape[1:])
        check_memory("predict_draws()", {"Lower max_draws, or pass fewer rows": 8 * np.prod(shape)})
        found = np.empty(shape)
        for at, chunk in draws.chunks(rows):
            found[at] = draws.of_kind(kind, draws.predictors(chunk, offsets[at]), rng, chunk)
        return self._observations(found) if kind == "new" else found

    def contrast(
        self,
        feature: str | int,
        X: ArrayLike | None = None,
        values: Any = None,
        by: str | int | None = None,
        coverage: float = 0.95,
        *,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        part: str | None = None,
    ) -> Any:
        """Return how the mean of y changes when one column does. Needs pandas.

        In each draw, the column is set to each value in every row of X, and the predicted means
        are averaged over the rows. The differences between those adjusted means are average
        marginal effects. For a classifier they are differences in probability.

        Parameters
        ----------
        feature : str or int
            The name or position of the column.
        X : array-like of shape (n_samples, n_features), optional
            The rows to average over, usually those of the fit. They are needed for classes,
            counts and amounts, for a column that has pairs, for ``by``, and to get ratios and
            adjusted means.
        values : sequence, optional
            The reference, and then the values to set against it. A lone level is the reference for
            all others. By default, levels go against the commonest in training, a column of two
            values goes from one to the other, and any other number from its first quartile to its
            third. For a dose in ``treatment``, that step is cut to one unit around their middle.
        by : str or int, optional
            A column on which to split the rows. A number of over ten values is split into quarters.
        coverage : float, default=0.95
            The posterior probability of the intervals.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the rows in the average.
        exposure : array-like of shape (n_samples,), optional
            For counts. 1 by default, which gives rates.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle. In place of the mean of y, "hurdle" gives the
            probability that y is above zero, "positive" the mean if it is, and "spread" the factor
            by which the noise's scale differs from ``sigma_``.

        Returns
        -------
        table : pandas.DataFrame
            A row for each comparison, and for each group of ``by`` and each of several classes.
            It has the ``value`` and the ``reference``, then the posterior ``mean`` of the
            difference, its ``lower`` and ``upper`` end, and ``proba_positive``, the probability
            that it is above 0. Given X, it also has the ``adjusted_mean``, the ``reference_mean``
            and, if those are positive, their ``ratio``, each with its ends.
        """
        arguments = feature, X, values, by, coverage, sample_weight, exposure
        return self._contrast(self._draws_of_part(part), *arguments)

    def _contrast(
        self,
        draws: Draws,
        feature: str | int,
        X: Any,
        values: Any,
        by: str | int | None,
        coverage: float,
        sample_weight: Any,
        exposure: Any,
        on_link: bool = False,
    ) -> Any:
        """Return the table of ``contrast``.

        ``on_link`` says that the draws' mean is the linear predictor, of which only differences
        have a meaning.
        """
        pandas, coverage = import_extra("pandas", "pandas", "contrast()"), check_coverage(coverage)
        j = self._position(feature, "feature")
        if X is None:
            self._require_no_rows(draws, j, on_link, by, sample_weight, exposure)
        # Where the other columns do not matter, any row will do.
        rows = np.zeros((1, self.n_features_in_)) if X is None else self._read_table(X)
        n_rows, weights = rows.shape[0], check_weights(sample_weight, X)
        compared = self._compared_values(draws, j, None if X is None else rows, values, weights)

        groups, labels = np.zeros(n_rows, dtype=np.intp), [None]
        if by is not None:
            groups, labels = split_rows(self, rows, self._position(by, "by"))
        weights = np.ones(n_rows) if weights is None else weights
        totals = np.bincount(groups, weights)
        shares = sparse.csr_array((weights / totals[groups].clip(1e-300), (groups, range(n_rows))))
        shares, labels = shares[totals > 0], [labels[k] for k in np.flatnonzero(totals)]
        offsets = draws.outcome.read_offsets(self, n_rows, X, exposure)
        means = adjusted_means(draws, rows, j, compared, shares.tocsc(), offsets)

        reference, *others = decode_column(self, j, compared)
        cases = product(labels, others, self._shown_classes() or [None])
        table = pandas.DataFrame(list(cases), columns=["by", "value", "class"], dtype=object)
        table.insert(2, "reference", pandas.Series([reference] * len(table), dtype=object))
        table = table.drop(columns=["by"] * (by is None) + ["class"] * (means.shape[2] == 1))
        has_levels = X is not None and not on_link
        return table.infer_objects().assign(**compare(means, coverage, has_levels))

    def _position(self, feature: Any, argument: str) -> int:
        return int(feature_index(self, argument).columns([feature])[0])

    def _require_no_rows(self, draws: Draws, j: int, on_link: bool, *of_rows: Any) -> None:
        """Raise if a contrast depends on the rows that it is averaged over."""
        if any(values is not None for values in of_rows):
            reason = "by, sample_weight and exposure describe rows"
        elif not (on_link or draws.outcome.has_identity_link):
            reason = "A difference in probabilities, rates or amounts depends on the other columns"
        elif draws.has_pairs(j):
            reason = f"{feature_names(self)[j]!r} has pairs, so its effect depends on other columns"
        else:
            return
        raise ValueError(f"{reason}. Pass X, the rows to average over, such as those of the fit.")

    def _compared_values(
        self, draws: Draws, j: int, rows: Any, values: Any, weights: np.ndarray | None
    ) -> np.ndarray:
        """Return the reference and then the values to compare, as ``read_table`` gives them."""
        given = None if values is None else read_values(self, j, values)
        if (counts := training_counts(draws.posteriors[0]).get(j)) is not None:
            if given is not None and given.size > 1:
                return given
            reference = counts.argmax() if given is None else int(given[0])
            return np.append(reference, np.delete(np.arange(float(counts.size)), reference))
        if given is not None:
            return given
        found = self._quartiles_[j] if hasattr(self, "_quartiles_") else np.full(3, np.nan)
        if rows is not None and found[IS_FLAG] != 1:
            (of_rows,) = find_quartiles(dense_columns(rows, [j]), weights, np.ones(1))
            found = of_rows if np.isnan(found[LOW]) or not of_rows[IS_FLAG] else found
        if not found[LOW] < found[HIGH]:
            raise ValueError(
                f"There are no default values for {feature_names(self)[j]!r}: it is constant, or "
                "this model did not keep its quartiles. Pass values=(reference, value), or rows X "
                "in which it varies."
            )
        if j in self._treatments() and not found[IS_FLAG] and found[HIGH] - found[LOW] > 1:
            return found[[LOW, HIGH]].mean() + np.array([-0.5, 0.5])
        return found[[LOW, HIGH]]

    def effects(
        self,
        coverage: float = 0.95,
        *,
        reference: Any = None,
        given_in: bool = False,
        part: str | None = None,
    ) -> Any:
        """Return a table with a row for each slope, level and gap flag. Needs pandas.

        A gap flag sets a row with a gap against one at the column's mean. The slope of a date or
        duration is for one day. That of an additive model is the straight part of the curve, which
        only ``b="auto"`` sets apart.

        Parameters
        ----------
        coverage : float, default=0.95
            The posterior probability between ``lower`` and ``upper``.
        reference : {"first", "commonest"} or mapping, optional
            The level that a column's others are set against, as in a regression table. A mapping
            goes from column to level. Without one, the levels average 0 over the training rows.
        given_in : bool, default=False
            If True, use only the draws that hold the column, and give NaN if none does. Otherwise
            the draws without it count as zeros.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            It has ``feature``, ``kind`` ("slope", "level" or "gap"), ``level``, ``n_rows``, and the
            ``mean``, ``lower`` and ``upper`` of the effect. For classes, counts and survival times
            it also has their exponentials, as odds, rate or hazard ratios. Several classes have a
            table each, with the class as the first level of the index.
        """
        if part is not None:
            return self._part(part).effects(coverage, reference=reference, given_in=given_in)
        pandas, coverage = import_extra("pandas", "pandas", "effects()"), check_coverage(coverage)
        if not isinstance(given_in, bool | np.bool_):
            raise ValueError(f"given_in must be True or False; got {given_in!r}.")

        def table_of(part: Any) -> Any:
            posterior, labels = part._posterior(), column_labels(self)
            references = self._references(reference, training_counts(posterior))
            table = EffectTable(
                posterior, self._all_levels(), coverage, references, given_in
            ).columns()
            table["level"] = pandas.Series(table["level"], dtype=object)
            return pandas.DataFrame(table | {"feature": [labels[j] for j in table["feature"]]})

        return self._stacked(table_of)

    def _references(self, reference: Any, counts: dict[int, np.ndarray]) -> dict[int, int]:
        """Return the position of the reference level of each column that has one."""
        if reference is None:
            return {}
        if isinstance(reference, str) and reference in ("first", "commonest"):
            return {j: int(own.argmax()) * (reference != "first") for j, own in counts.items()}
        if not isinstance(reference, Mapping):
            raise ValueError(
                "reference must be None, 'first', 'commonest' or a mapping from column to level; "
                f"got {reference!r}."
            )
        found = {}
        for name, level in reference.items():
            if (j := self._position(name, "reference")) not in counts:
                raise ValueError(f"reference names {name!r}, which has no levels.")
            found[j] = int(read_values(self, j, [level])[0])
        return found

    def variances(self, coverage: float = 0.95, *, part: str | None = None) -> Any:
        """Return the sd of each random effect and of the noise. Needs pandas.

        The levels of a column with more than two are drawn from one normal law, whose sd this is.
        So are random slopes, whose sd is for one unit of their number.

        For classes and counts all is on the scale of the link. The noise of classes is then that of
        the logistic law, ``pi / sqrt(3)``, and that of counts is the sd of the log of a row's own
        gamma factor. For Student noise it is the scale. For survival times all is on the scale of
        the log hazard: levels are a frailty, and the noise is the Gumbel law's, ``pi / sqrt(6)``.

        Parameters
        ----------
        coverage : float, default=0.95
            The posterior probability of the intervals.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        table : pandas.DataFrame
            A row for each set of levels, and a last one for "noise". It has the posterior medians
            of the ``sd`` and of its ``share`` of all the variances in the table (the intraclass
            correlation), each with its ``_lower`` and ``_upper`` end. Several classes have a table
            each, with the class as the first level of the index.
        """
        if part is not None:
            return self._part(part).variances(coverage)
        pandas, coverage = import_extra("pandas", "pandas", "variances()"), check_coverage(coverage)

        def table_of(part: Any) -> Any:
            posterior, names = part._posterior(), column_labels(self)
            sds = random_effect_sds(posterior, self._treatments())
            terms = [posterior.terms[k] for k in sds]
            labels = [
                t.label(names) if t.features.size > 1 else names[t.features[0]] for t in terms
            ]
            index = pandas.Index([*labels, "noise"], name="source", tupleize_cols=False)
            return pandas.DataFrame(variance_table(posterior, sds, coverage), index)

        return self._stacked(table_of)

    def to_arviz(self, features: Any = None, *, part: str | None = None) -> Any:
        """Return the stored draws for ArviZ, shaped (chain, draw, ...). Needs ArviZ.

        Parameters
        ----------
        features : sequence of str or int, optional
            The features to export, which are made dense. All by default.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe. By default the mean's
            terms are shown, which with a hurdle are those of the rows above zero.

        Returns
        -------
        draws : arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            Its posterior has the keys of ``r_hat_``, ``intercept``, the indicators ``gamma``, and
            ``coef``, which an additive model calls ``slope``. As far as the model has them, it also
            has ``cutpoints``, ``level_effect`` and ``gap_effect``; ``curve``, a feature's own
            effect at each of its knots; ``term_in``, the indicators of curves and pairs; and
            ``pair_coef``.
        """
        if part is not None:
            return self._part(part).to_arviz(features)
        posterior, names = self._posterior(), feature_names(self)
        index = feature_index(self, "features")
        chosen = np.arange(names.size) if features is None else index.columns(features)
        if chosen.size == 0:
            raise ValueError("features must name at least one column, or be None for all.")
        levels = self._all_levels()
        return to_inference_data(posterior, names, levels, chosen, hasattr(self, "coef_"))
