"""The summary of X and y that is all the normal linear model needs.

Pickles refer to ``SufficientStatistics`` by this module's name, so the class must stay here.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ._input.frames import informative_labels, labels_of, match_labels
from ._input.lazy import is_dask, materialise
from ._input.memory import check_memory
from ._input.messages import warn
from ._input.rows import check_target
from ._input.table import check_features
from ._input.validation import check_number, check_option, import_extra
from ._input.weights import check_weights
from ._statistics.blocks import sum_blocks
from ._statistics.consistency import screen
from ._statistics.moments import Moments, pool, sum_rows
from ._statistics.rowless_design import scores_of, varying
from ._statistics.z_scores import lacks_signs, read_correlation, read_vector
from .exceptions import ModelWarning

_FORMAT = 2  # the version of the pickled state


class SufficientStatistics:
    """The means, sds and correlations of X and y, for ``BVGMRegressor.fit_statistics``.

    Make them with ``from_data`` or ``from_z_scores``. Those from data can be added: ``a + b``, or
    ``sum(parts)``, describes the rows of all, with features matched by name. The object holds
    plain arrays and no rows, and it pickles.

    Attributes
    ----------
    n_samples : float
        The number of rows, or what their weights count for. If it differs by feature, the largest.
    n_features : int
        The number of features.
    feature_names : ndarray of shape (n_features,) or None
        Their labels, if the input had any.
    feature_mean, feature_std : ndarray of shape (n_features,)
        Their means and sds (ddof 0). For z-scores without them, 0 and 1.
    correlation : ndarray of shape (n_features, n_features)
        The correlations of the features. A constant one has none, even with itself.
    y_correlation : ndarray of shape (n_features,)
        Their correlations with y.
    y_mean, y_variance : float
        The mean and the variance (ddof 0) of y.
    in_sample : bool
        Whether ``correlation`` is said to come from the same rows as ``y_correlation``.
    has_units : bool
        Whether the means and sds of the features are known, which predictions need.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, SufficientStatistics
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", random_state=0)
    >>> first = SufficientStatistics.from_data(data.X[:30], data.y[:30])
    >>> rest = SufficientStatistics.from_data(data.X[30:], data.y[30:])
    >>> model = BVGMRegressor(random_state=0).fit_statistics(first + rest)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [1, 2, 4, 9]
    """

    _moments: Moments
    _source: str  # "rows", or for z-scores "in_sample" or "reference"
    _weighting = "repeats"
    _shares: np.ndarray | None = None  # each z-score's sample size, divided by n_samples
    feature_names: np.ndarray | None
    has_units: bool

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Use SufficientStatistics.from_data or SufficientStatistics.from_z_scores.")

    @classmethod
    def _of(cls, moments: Moments, labels: Any, **attributes: Any) -> Self:
        """Make an instance without ``__init__``. ``attributes`` replace the defaults for rows."""
        self = object.__new__(cls)
        self._moments = moments
        labels = informative_labels(labels)
        self.feature_names = np.fromiter(labels, dtype=object) if labels else None
        self._source = "rows"
        self.has_units = True
        vars(self).update(attributes)
        return self

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        weighting: str = "repeats",
    ) -> Self:
        """Compute the statistics of some rows of X and y.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Finite numbers. A dask array or frame is read once, by the current scheduler.
        y : array-like of shape (n_samples,)
            The target. It may be a dask collection if X is.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row.
        weighting : {"repeats", "sampling"}, default="repeats"
            Whether a weight counts repeats of its row, or is a survey or balancing weight. Those
            are scaled to sum to Kish's effective size, ``sum(w)**2 / sum(w**2)``. In parts that
            are to be added, they must be on one scale.

        Returns
        -------
        statistics : SufficientStatistics
            Their size grows with the square of the number of features, and not with the rows.
        """
        check_option("weighting", weighting, ("repeats", "sampling"))
        if is_dask(X):
            _check_width(X.shape[-1])
            moments = sum_blocks(X, y, sample_weight)
            return cls._of(moments, labels_of(X), _weighting=weighting)
        X, y, rows = materialise(X, y, sample_weight=sample_weight)
        table = check_features(BaseEstimator(), X, reset=True, accept_sparse=True, least_rows=1)
        values = check_target(object.__new__(cls), y, X)  # The instance only names the class.
        weights = check_weights(rows["sample_weight"], X)
        _check_width(table.shape[1])
        labels = labels_of(X)
        return cls._of(sum_rows(table, values, weights, labels), labels, _weighting=weighting)

    @classmethod
    def from_z_scores(
        cls,
        z: ArrayLike,
        correlation: ArrayLike,
        n_samples: ArrayLike,
        *,
        in_sample: bool = False,
        y_variance: float = 1.0,
        y_mean: float = 0.0,
        feature_mean: ArrayLike | None = None,
        feature_std: ArrayLike | None = None,
    ) -> Self:
        """Take the results of one simple regression for each feature.

        Parameters
        ----------
        z : array-like or mapping of shape (n_features,)
            Each slope over its standard error.
        correlation : array-like of shape (n_features, n_features)
            The signed correlations of the features (the LD matrix). It may be singular, or have
            one triangle of zeros or NaN. If it and z both have labels, they are matched by those,
            and the order is that of z.
        n_samples : float or array-like of shape (n_features,)
            The number of rows behind z, not behind ``correlation``. Where it differs, the smaller
            samples are taken to lie within the larger, and ``in_sample`` to be False.
        in_sample : bool, default=False
            Whether ``correlation`` comes from the very rows that gave z. If not, a fit holds sigma
            at the sd of y, and shrinks the matrix towards the identity as far as z asks for.
        y_variance : float, default=1.0
            It sets the units of the coefficients, and does not change the selection.
        y_mean : float, default=0.0
            It sets the level of predictions.
        feature_mean, feature_std : float or array-like of shape (n_features,), optional
            Without the sds, a coefficient is the effect of one sd. Predictions need both.

        Returns
        -------
        statistics : SufficientStatistics
            They cannot be added to others.

        Warns
        -----
        ModelWarning
            If ``correlation`` seems to hold squares or absolute values.
        """
        y_variance = check_number("y_variance", y_variance, 1e-300, 1e300, "a positive number")
        y_mean = check_number("y_mean", y_mean, -1e300, 1e300, "a finite number")
        if not isinstance(in_sample, bool | np.bool_):
            raise ValueError(f"in_sample must be True or False; got {in_sample!r}.")
        joint, labels = read_correlation(correlation, z)
        n_features = len(joint) - 1

        def by_feature(name: str, values: Any, default: float) -> np.ndarray:
            if not isinstance(values, Mapping) and np.ndim(values) == 0:
                values = np.full(n_features, default if values is None else values)
            return read_vector(name, values, labels, n_features)

        scores = read_vector("z", z, labels, n_features)
        sizes = by_feature("n_samples", n_samples, math.nan)
        total = float(sizes.max())
        for size in (sizes.min(), total):
            check_number("n_samples", float(size), 3, 1e15, "at least 3")
        # A simple regression's t statistic gives its correlation: r = t / sqrt(t^2 + n - 2).
        joint[-1, :-1] = joint[:-1, -1] = scores / np.hypot(scores, np.sqrt(sizes - 2))
        mean = np.append(by_feature("feature_mean", feature_mean, 0.0), y_mean)
        std = np.append(by_feature("feature_std", feature_std, 1.0), math.sqrt(y_variance))
        if std.min() <= 0:
            raise ValueError(f"feature_std must be positive; got {std.min():g}.")
        if lacks_signs(joint[:-1, :-1]):
            warn(
                "correlation has many entries near zero and none below it, so it seems to hold "
                "squared correlations or absolute values, and the selection would be wrong. Pass "
                "the signed correlations, such as those of plink --r and not --r2.",
                ModelWarning,
            )
        return cls._of(
            Moments(total, mean, np.zeros_like(mean), std, joint, np.zeros(std.size, bool)),
            labels,
            _source="in_sample" if in_sample and sizes.min() == total else "reference",
            _shares=sizes / total,
            has_units=feature_mean is not None and feature_std is not None,
        )

    def __add__(self, other: "SufficientStatistics") -> Self:
        if not isinstance(other, SufficientStatistics):
            return NotImplemented
        if self._source != "rows" or other._source != "rows":
            raise ValueError(
                "Statistics from z-scores cannot be added. Combine the z-scores by a "
                "meta-analysis, and pass the result to from_z_scores."
            )
        if self._weighting != other._weighting:
            raise ValueError("Statistics can be added only if they have the same weighting.")
        ours = informative_labels(self.feature_names)
        theirs = informative_labels(other.feature_names)
        moments = other._moments
        if ours and theirs:
            order = match_labels(ours, theirs, ("the first statistics", "the second"))
            if order is not None:
                moments = moments.take(np.append(order, order.size))  # y stays last.
        elif self.n_features != other.n_features:
            raise ValueError(
                f"Statistics of {self.n_features} and of {other.n_features} features cannot be "
                "added."
            )
        elif ours or theirs:
            warn("Only one of the statistics has feature names, so they add by position.")
        return self._of(pool(self._moments, moments), ours or theirs, _weighting=self._weighting)

    def __radd__(self, other: Any) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def check_consistency(self) -> Any:
        """Compare each z-score with the value that all the others predict. Needs pandas.

        Returns
        -------
        table : pandas.DataFrame
            Indexed by feature name, the suspects first and then by the size of ``deviation``.
            It has ``z``, its ``expected`` value and ``std``, and ``deviation``, which is the
            difference in those sds. A real effect deviates too, so ``suspect`` marks only what an
            error explains better, and ``flipped`` the suspects that a change of sign would.
            A fit does not use the z of a suspect, and nor do the other rows' expected values.
            ``table.attrs["shrinkage"]`` is the s of the matrix (1 - s) R + s I behind the table.

        Notes
        -----
        Each z is first brought to sqrt(n) times its correlation with y, on which scale the
        z-scores are linear in each other. That makes a difference only if z^2 is near n.
        """
        pandas = import_extra("pandas", "pandas", "check_consistency()")
        is_varying = varying(self._moments)
        features = np.flatnonzero(is_varying[:-1] & is_varying[-1])
        if features.size == 0:
            raise ValueError("There are no z-scores to check, since y or all of X is constant.")
        scores = scores_of(self._counted(), self._shares, features)
        screening = screen(scores, self._source, may_be_wrong=np.ones(features.size, dtype=bool))
        z = screening.scores.z
        expected, std = screening.conditional()
        deviation = (z - expected) / std
        columns = {
            "z": z,
            "expected": expected,
            "std": std,
            "deviation": deviation,
            "suspect": ~screening.trusted,
            "flipped": screening.flipped(),
        }
        if self.feature_names is None:
            names = [f"x{j}" for j in features]
        else:
            names = list(self.feature_names[features])
        index = pandas.Index(names, name="feature", tupleize_cols=False)
        suspects_first = np.lexsort((-np.abs(deviation), screening.trusted))
        table = pandas.DataFrame(columns, index=index).iloc[suspects_first]
        table.attrs["shrinkage"] = screening.shrunk.shrinkage
        return table

    def _counted(self) -> Moments:
        """Return the moments with ``n_samples`` as their total, as survey weights require."""
        return self._moments._replace(total=self.n_samples)

    @property
    def n_samples(self) -> float:
        return self._moments.effective if self._weighting == "sampling" else self._moments.total

    @property
    def n_features(self) -> int:
        return self._moments.std.size - 1

    @property
    def in_sample(self) -> bool:
        return self._source != "reference"

    @property
    def feature_mean(self) -> np.ndarray:
        return (self._moments.origin + self._moments.shift)[:-1]

    @property
    def feature_std(self) -> np.ndarray:
        return _read_only(self._moments.std[:-1])

    @property
    def correlation(self) -> np.ndarray:
        return _read_only(self._moments.correlation[:-1, :-1])

    @property
    def y_correlation(self) -> np.ndarray:
        return _read_only(self._moments.correlation[-1, :-1])

    @property
    def y_mean(self) -> float:
        return float(self._moments.origin[-1] + self._moments.shift[-1])

    @property
    def y_variance(self) -> float:
        return float(self._moments.std[-1] ** 2)

    def __repr__(self) -> str:
        return (
            f"<SufficientStatistics: {self.n_samples:.12g} samples, {self.n_features} features, "
            f"in_sample={self.in_sample}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return a state that names no private class, so that pickles survive changes to one."""
        return vars(self) | {"format": _FORMAT, "_moments": self._moments._asdict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                "These statistics come from a newer sklearn-bvgm. Upgrade to use them."
            )
        vars(self).update(state, _moments=Moments(**state["_moments"]))


def _read_only(view: np.ndarray) -> np.ndarray:
    view.flags.writeable = False
    return view


def _check_width(n_features: int) -> None:
    """Refuse so many features that three square matrices of floats would not fit in memory."""
    advice = "They hold a product for each pair of columns: use fewer, or fit to the rows"
    check_memory("Making these statistics", {advice: 24.0 * n_features**2})
