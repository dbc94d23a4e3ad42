"""The size of each feature's effect, by which the selector orders equally probable features."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._input.table import only_numbers
from .._input.weights import check_weights
from .._output.components import split_fit


def effect_sd(model: Any, X: Any, sample_weight: Any) -> np.ndarray:
    """Return the sd, over the rows of X, of what each feature adds to the linear predictor.

    The effects are posterior means, so for a slope this is ``|coef| * sd(x)``. An interaction is
    shared equally between its features. With more than two classes, or a hurdle, the largest sd is
    taken. X and the weights are validated on the way.
    """
    weights = check_weights(sample_weight, X)
    if hasattr(model, "hurdle_proba_"):
        parts = (model._part(name) for name in ("positive", "hurdle"))
        return np.max([effect_sd(part, X, sample_weight) for part in parts], axis=0)
    rows = model._read_table(X)
    has_only_slopes = hasattr(model, "coef_") and only_numbers(model) and not np.isnan(rows.sum())
    if has_only_slopes:
        largest_slopes = np.abs(np.atleast_2d(model.coef_)).max(axis=0)
        return largest_slopes * _column_sd(rows, weights)
    sds = []
    for class_model in getattr(model, "estimators_", [model]):
        posterior = class_model._posterior()
        components = np.zeros(rows.shape, order="F")
        for _, features, values in split_fit(posterior, rows, posterior.mean):
            components[:, features] += values[:, None] / features.size
        sds.append(_column_sd(components, weights))
    return np.max(sds, axis=0)


def _column_sd(columns: Any, weights: np.ndarray | None) -> np.ndarray:
    """Return the weighted standard deviation of each column of a dense or sparse matrix."""
    if sparse.issparse(columns):
        _, variances = mean_variance_axis(columns, axis=0, weights=weights)
        return np.sqrt(variances)
    deviations = columns - np.average(columns, axis=0, weights=weights)
    squares = np.square(deviations, out=deviations)  # in place, since X may be large
    return np.sqrt(np.average(squares, axis=0, weights=weights))
