"""The paper's spline basis as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._input.features import by_column
from ._input.frames import labels_of
from ._input.messages import show
from ._input.table import check_features
from ._input.validation import check_option
from ._input.weights import check_weights
from ._terms.knots import KNOT_METHODS, place_knots, read_n_knots
from ._terms.spline_basis import EXTRAPOLATIONS, Spline, keep_splines, spline_of

_DEFAULT_KNOTS = 7


class LSSplineTransformer(TransformerMixin, BaseEstimator):
    """Expand each feature in the Lancaster-Salkauskas natural cubic spline basis.

    A feature with K knots becomes K - 1 columns which, with an intercept, span the natural cubic
    splines on those knots. The coefficients of the columns describe the shape of the curve. If
    d_2, ..., d_K are the slopes of its chords between neighbouring knots, they are::

        d_2,  d_4 - d_3,  ...,  d_K - d_(K-1),  d_K

    so the first and last are the end slopes, and the others are changes of slope. Shrinking them
    smooths the curve. This is the final form of the basis in the paper's appendix A.6.

    Parameters
    ----------
    n_knots : int, array-like of shape (n_features,) or mapping, default=7
        The largest number of knots, for all features or for each. 2 gives a straight line. A
        mapping or Series goes from column name or index, and leaves the others at 7. Not used
        when `knots` is an array.
    knots : {"quantile", "uniform"} or array-like, default="quantile"
        Evenly spaced quantiles, or evenly spaced values, from each feature's minimum to its
        maximum. Tied knots merge, and if that costs a third of them, the quantiles are taken
        again with less weight on the common values. A feature gets fewer knots if it has few
        distinct values, or if its columns would be ill conditioned. A constant feature gets no
        columns.

        An array gives the knots themselves, in increasing order: of shape (n_knots,) for all
        features, or (n_knots, n_features). Equal knots merge, so repeat one to give a feature
        fewer. The rest are used as they are, whatever the data. A DataFrame, such as
        ``X.quantile([0, 0.5, 1])``, goes by its column labels.
    extrapolation : {"linear", "constant", "error"}, default="linear"
        Beyond the outer knots, continue along the tangent, hold the last value, or raise a
        ValueError.

    Attributes
    ----------
    knots_ : list of ndarray
        The knots of each feature.
    groups_ : ndarray of shape (n_features_out_,)
        The index of the input feature behind each output column.
    n_features_out_ : int
        Number of output columns.
    n_features_in_ : int
        Number of features seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during `fit`, if they were all strings.

    Notes
    -----
    The output is in the units of the input, and is neither centred nor scaled.

    Values far from the rest of a feature, such as a -9999 for "missing", get knots of their own,
    to which the curve runs in straight lines. The spline then covers the other values, and each
    far knot has a column that rises, over its gap, by the width of that spline.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import LSSplineTransformer
    >>> X = np.column_stack([np.arange(10), np.arange(10) % 2])
    >>> spline = LSSplineTransformer(n_knots=4).fit(X)
    >>> spline.knots_
    [array([0., 3., 6., 9.]), array([0., 1.])]
    >>> spline.transform(X).shape
    (10, 4)
    >>> spline.groups_.tolist()
    [0, 0, 0, 1]
    """

    def __init__(
        self,
        n_knots: int | Sequence[int] | NDArray[np.integer] | Mapping[Any, int] = _DEFAULT_KNOTS,
        *,
        knots: str | ArrayLike = "quantile",
        extrapolation: str = "linear",
    ) -> None:
        self.n_knots = n_knots
        self.knots = knots
        self.extrapolation = extrapolation

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Place the knots.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least two rows of finite numbers.
        y : None
            Not used.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.

        Returns
        -------
        self : LSSplineTransformer
            The fitted transformer.
        """
        check_option("extrapolation", self.extrapolation, EXTRAPOLATIONS)
        data = check_features(self, X, reset=True)
        weights = check_weights(sample_weight, X)
        if weights is not None and not weights.all():
            data, weights = data[weights > 0], weights[weights > 0]
        if isinstance(self.knots, str):
            check_option("knots", self.knots, KNOT_METHODS)
            columns = zip(data.T, read_n_knots(self, _DEFAULT_KNOTS), strict=True)
            splines = [place_knots(x, count, self.knots, weights) for x, count in columns]
        else:
            splines = [Spline(knots) for knots in _given_knots(self)]
        keep_splines(self, splines)
        widths = [len(knots) - 1 for knots in self.knots_]
        self.groups_ = np.repeat(np.arange(data.shape[1]), widths)
        self.n_features_out_ = len(self.groups_)
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Evaluate the basis.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The values to expand.

        Returns
        -------
        Z : ndarray of shape (n_samples, n_features_out_)
            The columns of the first feature, then those of the second, and so on.
        """
        check_is_fitted(self, "knots_")
        data = check_features(self, X, reset=False)
        basis = np.empty((len(data), self.n_features_out_))
        start = 0
        for j in range(data.shape[1]):
            try:
                block = spline_of(self, j).basis(data[:, j], self.extrapolation)
            except ValueError as error:
                labels = labels_of(X)
                label = labels[j] if labels else j
                raise ValueError(f"Cannot expand column {show(label)}. {error}") from error
            basis[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return basis

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Name the output columns ``<feature>_ls_0``, ``<feature>_ls_1`` and so on.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the input features. The default is `feature_names_in_`, or else x0, x1, ...

        Returns
        -------
        names : ndarray of shape (n_features_out_,)
            One string per output column.
        """
        check_is_fitted(self, "knots_")
        # This mixin is scikit-learn's public way to check the input names and fill them in.
        features = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        names = [
            f"{feature}_ls_{k}"
            for feature, knots in zip(features, self.knots_, strict=True)
            for k in range(len(knots) - 1)
        ]
        return np.array(names, dtype=object)


def _given_knots(transformer: Any) -> list[NDArray[np.float64]]:
    """Check the user's knots, and return the distinct ones of each feature."""
    knots, n_features = transformer.knots, transformer.n_features_in_
    allowed = (
        "knots must be 'quantile', 'uniform', or an array of numbers of shape (n_knots,) or "
        f"(n_knots, {n_features})"
    )
    try:
        table = np.asarray(np.ma.asarray(knots, dtype=np.float64).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{allowed}; got {knots!r}.") from error
    if table.ndim == 1:
        table = np.broadcast_to(table[:, None], (len(table), n_features))
    if table.ndim != 2 or table.shape[1] != n_features:
        raise ValueError(f"{allowed}; got shape {table.shape}.")
    position_in_frame = by_column(transformer, "knots", knots, frame=True)
    if position_in_frame is not None:
        if len(position_in_frame) < n_features:
            raise ValueError("knots must have one column for each feature.")
        table = table[:, [position_in_frame[j] for j in range(n_features)]]
    if not np.isfinite(table).all() or (np.diff(table, axis=0) < 0).any():
        raise ValueError("The knots of each feature must be finite and in increasing order.")
    distinct = [np.unique(column) for column in table.T]
    if min(map(len, distinct)) < 2:
        raise ValueError("Each feature needs at least two distinct knots.")
    return distinct
