"""What the estimators of censored times share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input.lazy import materialise
from .._input.memory import check_memory
from .._input.messages import warn
from .._input.survival import read_follow_up, read_row_times, read_times
from .._input.validation import check_count, check_coverage
from .._input.weights import check_weights
from .._outcomes.survival import Survival
from .._outcomes.time_scale import TimeScale
from .._output.concordance import concordance
from .._output.draws import MOST_DRAWS, Draws
from .._output.survival_curves import SurvivalCurve, curve_bands, mean_curves
from .base import BaseBVGM

_CURVE_DRAWS = 1024  # A curve costs rows times draws times its own length.


class SurvivalModel(BaseBVGM):
    """Fits censored times, and predicts risk scores and survival curves."""

    event_times_: np.ndarray
    _time_scale_: dict[str, Any]
    _mean_name = "Risk score"

    # A late entry that is left out biases the fit, so routing needs no request for it.
    __metadata_request__fit = {"entry": True}  # noqa: RUF012
    __metadata_request__score = __metadata_request__fit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _outcome(self) -> Survival:
        return Survival()

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
    ) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame, array-like or sparse matrix of shape (n_samples, n_features)
            At least two rows. Unless it is sparse, it may hold text, categories, times and gaps.
        y : record array or DataFrame of shape (n_samples,) or (n_samples, 2)
            Two columns, of any names and in either order. The boolean one says whether the event
            was seen. The other has the time of the event or of censoring, as numbers of at least 0
            or as durations, which count in days. A row that is censored at a time has survived it.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts or, with ``weighting="sampling"``, its relative weight.
        entry : array-like of shape (n_samples,), optional
            The time after which each row was at risk, from the same origin as y. 0 by default. A
            subject whose columns change gets a row for each stretch in which they do not.

        Returns
        -------
        self : object
            The fitted estimator.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or hold too few independent draws.
        ModelWarning
            If the data break an assumption of the model, such as proportional hazards.
        """
        return self._fit(X, y, sample_weight=sample_weight, entry=entry)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return risk scores. A higher one means an earlier event.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        risk : ndarray of shape (n_samples,)
            The posterior mean of the linear predictor. The difference between two rows is the log
            of their hazard ratio.
        """
        rows = self._rows_to_predict(X)
        return self._posterior().predictor(rows)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance index, C.

        Each row with an event is paired with each row that was then at risk and outlived it. C is
        the share of those pairs in which the first has the higher risk score. Ties count as a half.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        y, sample_weight, entry
            As in ``fit``.

        Returns
        -------
        score : float
            1 at best, and 0.5 for a guess.
        """
        X, y, rows = materialise(X, y, sample_weight=sample_weight, entry=entry)
        risk, weights = self.predict(X), check_weights(rows["sample_weight"], X)
        return concordance(read_follow_up(X, y, rows["entry"]), risk, weights)

    def predict_survival_function(self, X: ArrayLike, times: Any = None) -> np.ndarray:
        """Return the probability that each row survives beyond each time, averaged over the draws.

        Like Kaplan-Meier's, a curve steps down at the ``event_times_`` and is flat between them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        times : float or array-like of shape (n_times,), optional
            In the unit of y. Beyond the last time of the training rows the curves are unknown:
            they stay flat, with a warning.

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times)
            Without ``times`` it has the shape (n_samples,), as in scikit-survival. It then holds a
            function of time for each row, whose steps are its attributes ``x`` and ``y``.
        """
        rows = self._rows_to_predict(X)
        positions = self._positions("times", self.event_times_ if times is None else times)
        needs = {"Pass fewer times, or fewer rows": 8.0 * rows.shape[0] * positions.size}
        check_memory("predict_survival_function()", needs)
        curves = mean_curves(self._draws(_CURVE_DRAWS), rows, positions)
        if times is not None:
            return curves
        return np.array([SurvivalCurve(self.event_times_, curve) for curve in curves], dtype=object)

    def predict_survival_interval(
        self, X: ArrayLike, times: Any, coverage: float = 0.95
    ) -> np.ndarray:
        """Return pointwise central bands around ``predict_survival_function(X, times)``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows to predict.
        times : float or array-like of shape (n_times,)
            In the unit of y.
        coverage : float, default=0.95
            The posterior probability of each interval.

        Returns
        -------
        bands : ndarray of shape (n_samples, n_times, 2)
            The lower and upper ends.
        """
        coverage, rows = check_coverage(coverage), self._rows_to_predict(X)
        positions = self._positions("times", times)
        needs = {"Pass fewer times, or fewer rows": 16.0 * rows.shape[0] * positions.size}
        check_memory("predict_survival_interval()", needs)
        return curve_bands(self._draws(_CURVE_DRAWS), rows, positions, coverage)

    def predict_draws(  # type: ignore[override]
        self,
        X: ArrayLike,
        kind: str = "mean",
        *,
        time: Any = None,
        max_draws: int = MOST_DRAWS,
        random_state: Any = None,
    ) -> np.ndarray:
        """Return posterior draws for each row, from which any quantity gets its interval.

        Column d is the same draw of the model in every call, so sums, differences and ratios of
        the results of several calls are posterior draws too.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.
        kind : {"mean", "link", "new"}, default="mean"
            "link" is the risk score. "mean" is the probability of surviving beyond ``time``, or the
            risk score if no time is given. "new" is the time of a new row's event: one of the
            ``event_times_``, or infinity if the row outlives them all.
        time : float, optional
            Only for "mean".
        max_draws : int, default=4096
            The stored draws are thinned evenly to at most this many. Calls match only if they have
            the same value.
        random_state : int, RandomState or Generator, optional
            For the noise of "new".

        Returns
        -------
        draws : ndarray of shape (n_samples, n_draws)
            The draws.
        """
        if time is not None and kind != "mean":
            raise ValueError(f"Only kind='mean' takes a time; got kind={kind!r}.")
        draws = self._draws_at(time, check_count("max_draws", max_draws, 1))
        return self._predict_draws(draws, X, kind, None, random_state)

    def contrast(  # type: ignore[override]
        self,
        feature: str | int,
        X: ArrayLike | None = None,
        values: Any = None,
        by: str | int | None = None,
        coverage: float = 0.95,
        *,
        time: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> Any:
        """Return how survival, or the hazard, changes when one column does. Needs pandas.

        In each draw, the column is set to each value in every row of X. The probability of
        surviving beyond ``time`` is then averaged over the rows. With no time, the risk score is.

        Parameters
        ----------
        feature : str or int
            The name or position of the column.
        X : array-like of shape (n_samples, n_features), optional
            The rows to average over, usually those of the fit. They are needed with a ``time``, for
            a column that has pairs, and for ``by``.
        values, by, coverage, sample_weight
            As in `BVGMRegressor.contrast`.
        time : float, optional
            In the unit of y.

        Returns
        -------
        table : pandas.DataFrame
            A row for each comparison, and for each group of ``by``. It has the ``value`` and the
            ``reference``, then the posterior ``mean`` of the difference, its ``lower`` and
            ``upper`` end, and ``proba_positive``, the probability that it is above 0.

            With a time, that is a difference in survival. ``adjusted_mean`` and ``reference_mean``
            are the two probabilities and ``ratio`` is their ratio, each with its ends. With no
            time, it is a log hazard ratio, and ``hazard_ratio`` and its ends are the exponentials.
        """
        arguments = feature, X, values, by, coverage, sample_weight, None
        table = self._contrast(self._draws_at(time), *arguments, on_link=time is None)
        if time is None:
            for name, suffix in (("mean", ""), ("lower", "_lower"), ("upper", "_upper")):
                table[f"hazard_ratio{suffix}"] = np.exp(table[name])
        return table

    def _time_scale(self) -> TimeScale:
        check_is_fitted(self)
        return TimeScale(**self._time_scale_)

    def _positions(self, name: str, times: Any) -> np.ndarray:
        """Check the times at which a result is wanted, and return their positions."""
        scale = self._time_scale()
        times = read_times(name, times, scale.in_days)
        if times.max() > scale.last_time:
            warn(
                f"No training row was followed beyond {scale.last_time:g}, so survival at "
                f"{times.max():g} is unknown, and is given as that at {scale.last_time:g}, which "
                "is too high. Ask for earlier times."
            )
        return scale.position_at(times)

    def _draws_at(self, time: Any, most: int = MOST_DRAWS) -> Draws:
        """Return draws whose "mean" is the survival beyond a time, or else the risk score."""
        if time is None:
            return self._draws(most)
        if np.ndim(time):
            raise ValueError(f"time must be a single time; got {time!r}.")
        return Draws([self._posterior()], most, Survival(self._positions("time", time)[0]))

    def _observations(self, simulated: np.ndarray) -> np.ndarray:
        return self._time_scale().time_at(simulated)

    # For the search.

    def _for_folds(self, X: Any, y: Any) -> tuple[dict[str, Any], np.ndarray]:
        return {}, read_follow_up(X, y).records()

    def _row_values_for_folds(self, name: str, values: Any, X: Any, y: Any) -> np.ndarray:
        return read_row_times(name, values, X, name == "entry" and read_follow_up(X, y).in_days)

    def _can_train_on(self, y: np.ndarray) -> bool:
        return bool(y["event"].any())

    def _forecast(self, X: Any, y: np.ndarray, **rows: Any) -> np.ndarray:
        """Return the posterior predictive probability of what was seen of each row."""
        table, draws, outcome = self._read_table(X), self._draws(_CURVE_DRAWS), self._outcome()
        placed, proba = outcome.read_new(self, X, y, **rows).y, np.empty(y.size)
        for at, chunk in draws.chunks(table):
            by_draw = outcome.row_probabilities(
                placed[at], draws.predictors(chunk)[0], draws.parameters
            )
            proba[at] = by_draw.mean(axis=1)
        return proba
