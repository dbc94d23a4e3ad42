"""The metric of the Newton moves: the likelihood's curvature, averaged over recent draws."""

from typing import NamedTuple

import numpy as np

from ..chain import Point
from ..core.columns import extended_gram, gram, is_coded, predictor_of, products_with
from ..core.crosstabs import cross_tabulate, find_shear, level_columns, level_mass
from ..core.likelihood import Form, fill_scores
from ..core.structures import (
    APPROXIMATE,
    EXACT,
    NO_SHEAR,
    SURROGATE,
    VARIANCE,
    Data,
    Metric,
    State,
    read_only,
)
from .schedule import DEAR_PRODUCTS, MAX_BLOCK_METRIC_COLUMNS, MAX_METRIC_COLUMNS


class WorkingModel(NamedTuple):
    """The weighted normal regression that is closest to the likelihood, over some draws.

    It is that of iteratively reweighted least squares, with each row's information as its weight.
    """

    weights: np.ndarray  # with a mean of 1
    variance: float
    response: np.ndarray  # the working response, less the intercept, times the weights; or empty
    products: np.ndarray = np.empty((0, 0))  # of the columns under the weights, if they are kept
    intercept: float = 0.0  # what the response lacks

    def without_response(self) -> "WorkingModel":
        """Return the weights alone, from which no surrogate is made."""
        return self._replace(response=np.empty(0))


def scores_at(data: Data, point: Point, fit: np.ndarray) -> np.ndarray:
    """Return the derivative of each row's log likelihood. ``fit`` lacks the intercept."""
    scores = np.empty(fit.size)
    fill_scores(
        read_only(data.likelihood), np.array(point.parameters), point.intercept + fit, scores
    )
    return scores


def _has_blocks(data: Data) -> bool:
    return data.xty.size > 2 * data.start.size or data.levels is not None or is_coded(data)


def _most_cached_columns(data: Data) -> float:
    """Return the most columns whose products a metric keeps.

    Each visit to a block would compute its own products, so blocks are worth a larger cache. Coded
    columns cannot do without one.
    """
    if is_coded(data):
        return np.inf
    if not _has_blocks(data):
        return MAX_METRIC_COLUMNS
    return max(MAX_BLOCK_METRIC_COLUMNS, min(data.y.size, 2 * MAX_BLOCK_METRIC_COLUMNS))


def with_products(data: Data, working: WorkingModel, old_columns: np.ndarray) -> WorkingModel:
    """Return the working model with the products of a design that has gained or lost some pairs.

    ``old_columns`` says where the earlier design had each column, or is -1.
    """
    if data.xty.size > _most_cached_columns(data):
        return working._replace(products=np.empty((0, 0)))
    old_columns = old_columns if working.products.size else np.full(old_columns.size, -1)
    products = extended_gram(data, working.products, old_columns, working.weights)
    return working._replace(products=products)


def fit_working_model(
    points: list[tuple[Data, Point]], with_response: bool, earlier: WorkingModel | None = None
) -> WorkingModel:
    """Average the curvature, and the score if asked, over points and the data that each saw.

    If an ``earlier`` model has products that are dear to compute, its weights are kept.
    """
    data = points[0][0]
    if data.likelihood.traits.form is Form.QUADRATIC:  # The kernel has its exact curvature.
        return WorkingModel(np.ones(data.y.size), 1.0, np.empty(0))
    sums = np.zeros((3, data.y.size))
    for data, point in points:
        fit = predictor_of(data, point.listed, point.coefs)
        sums[0] += fit
        sums[1] += data.likelihood.curvature(point.intercept + fit, point.parameters)
        if with_response:
            sums[2] += scores_at(data, point, fit) * point.variance
    fit, curvature, scores = sums / len(points)
    mean = curvature @ data.roots**2 / data.total
    working = WorkingModel(curvature / mean, 1.0 / mean, curvature / mean * fit + scores)
    if earlier and earlier.products.size * data.y.size > DEAR_PRODUCTS:
        working = earlier._replace(variance=1.0 / mean, response=earlier.weights * fit + scores)
    working = working._replace(intercept=float(np.mean([point.intercept for _, point in points])))
    return working if with_response else working.without_response()


def ridges_of(states: list[State]) -> np.ndarray:
    """Return each term's prior precision on the metric's scale, or infinity if it is mostly out."""
    ridges = [
        np.where(s.included, s.values[VARIANCE] * np.exp(-2.0 * s.log_scale[:, 0]), np.inf)
        for s in states
    ]
    return np.median(ridges, axis=0)


def metric_at(
    data: Data,
    working: WorkingModel,
    cache: bool,
    ridges: np.ndarray | None = None,
) -> Metric:
    """Return the metric of a working model, with its Gram matrix if asked to ``cache`` that.

    Terms of many levels need the ``ridges_of`` some states.
    """
    weights, variance, response, products, _ = working
    n_columns, centres, no_gram = data.xty.size, np.zeros(data.xty.size), np.empty((0, 0))
    if data.likelihood.traits.form is Form.QUADRATIC:
        return Metric(EXACT, weights, variance, centres, no_gram)
    if data.draws_intercept:
        centres = products_with(data, weights * data.roots) / data.total
    metric, levels = Metric(APPROXIMATE, weights, variance, centres, no_gram), data.levels
    if levels is not None:
        metric = metric._replace(level_mass=level_mass(data, weights))
    if not (cache or _has_blocks(data)) or n_columns > _most_cached_columns(data):
        return metric

    if products.size == 0:
        products = gram(data, np.arange(n_columns), weights=weights)
    metric = metric._replace(gram=products - data.total * np.outer(centres, centres))
    if response.size and n_columns:
        xty = products_with(data, response * data.roots) - centres * (response @ data.roots**2)
        metric = metric._replace(use=SURROGATE, xty=xty)
    if levels is None or ridges is None or not np.isfinite(ridges[levels.terms]).any():
        return metric
    return _net_of_levels(data, metric, response, ridges)


def _net_of_levels(data: Data, metric: Metric, response: np.ndarray, ridges: np.ndarray) -> Metric:
    """Let the levels take up what they can of each column.

    Where they take up much, they join the shear. The fit of the others is left in the response of
    a surrogate, where it acts as noise.
    """
    tabs = cross_tabulate(data, metric.weights, metric.centres)
    shear = find_shear(data, tabs, metric.gram, ridges)
    if shear.held.size == 0:
        return metric
    if metric.use == SURROGATE:
        by_level = (response * data.roots) @ level_columns(data)
        metric = metric._replace(xty=metric.xty - shear.slopes @ by_level[shear.levels])
    return metric._replace(gram=shear.gram, shear=shear._replace(gram=NO_SHEAR.gram))
