"""The metric of the Newton moves: the likelihood's curvature, averaged over recent draws."""

import numpy as np

from ..core.columns import fitted_values, products_with, weighted_gram
from ..core.structures import LEVEL, Data, Metric
from .schedule import MAX_METRIC_COLUMNS

Point = tuple[np.ndarray, np.ndarray, np.ndarray]  # included columns, coefficients, State.values


def fit_metric(data: Data, points: list[Point], cache: bool = True) -> Metric:
    """Return the metric for a posterior that these points come from."""
    likelihood, curvature = data.likelihood, np.zeros(data.y.size)
    if likelihood.quadratic:  # The kernel has its exact curvature.
        return Metric(np.ones(data.y.size), 1.0, np.zeros(data.xty.size), np.empty((0, 0)))
    for columns, coefs, values in points:
        predictor = values[LEVEL] + fitted_values(data, columns, coefs) / data.roots
        curvature += likelihood.curvature(predictor, values) / len(points)
    return metric_of(data, curvature, cache)


def metric_of(data: Data, curvature: np.ndarray, cache: bool) -> Metric:
    """Return the metric with this curvature in each row."""
    mean = curvature @ data.roots**2 / data.total
    weights, centres = curvature / mean, np.zeros(data.xty.size)
    if data.likelihood.intercept:
        centres = products_with(data, weights * data.roots) / data.total
    products = np.empty((0, 0))
    if cache and data.xty.size <= MAX_METRIC_COLUMNS:
        products = weighted_gram(data, weights) - data.total * np.outer(centres, centres)
    return Metric(weights, 1.0 / mean, centres, products)
