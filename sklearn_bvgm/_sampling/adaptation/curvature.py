"""The metric of the Newton moves: the likelihood's curvature, averaged over recent draws."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..chain import Point
from ..core.columns import predictor_of, products_with, weighted_gram
from ..core.likelihood import Form, fill_scores
from ..core.structures import (
    APPROXIMATE,
    EXACT,
    SURROGATE,
    VARIANCE,
    Data,
    ManyLevels,
    Metric,
    State,
    read_only,
)
from .schedule import MAX_METRIC_COLUMNS


class WorkingModel(NamedTuple):
    """The weighted normal regression that is closest to the likelihood, over some draws.

    It is that of iteratively reweighted least squares, with each row's information as its weight.
    """

    weights: np.ndarray  # with a mean of 1
    variance: float
    response: np.ndarray  # the working response, less the intercept, times the weights; or empty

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


def fit_working_model(points: list[tuple[Data, Point]], with_response: bool) -> WorkingModel:
    """Average the curvature, and the score if asked, over points and the data that each saw."""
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
    return working if with_response else working.without_response()


def ridges_of(states: list[State]) -> np.ndarray:
    """Return each term's prior precision on the metric's scale, or infinity if it is mostly out."""
    ridges = [
        np.where(s.included, s.values[VARIANCE] * np.exp(-2.0 * s.log_scale[:, 0]), np.inf)
        for s in states
    ]
    return np.median(ridges, axis=0)


def metric_at(
    data: Data, working: WorkingModel, cache: bool, ridges: np.ndarray | None = None
) -> Metric:
    """Return the metric of a working model, with its Gram matrix if asked to ``cache`` that.

    Terms of many levels need the ``ridges_of`` some states.
    """
    weights, variance, response = working
    n_columns, centres, no_gram = data.xty.size, np.zeros(data.xty.size), np.empty((0, 0))
    if data.likelihood.traits.form is Form.QUADRATIC:
        return Metric(EXACT, weights, variance, centres, no_gram)
    if data.draws_intercept:
        centres = products_with(data, weights * data.roots) / data.total
    metric, levels = Metric(APPROXIMATE, weights, variance, centres, no_gram), data.levels
    # Each visit to a block would compute its own products, so blocks are worth a larger cache.
    has_blocks = n_columns > 2 * data.start.size or levels is not None
    cache = (cache or has_blocks) and n_columns <= MAX_METRIC_COLUMNS * (4 if has_blocks else 1)
    if levels is not None:
        mass = np.tile(levels.unit**2 * weights * data.roots**2, levels.terms.size)
        metric = metric._replace(level_mass=np.bincount(levels.codes.flat, mass, levels.start[-1]))
        if cache and n_columns and ridges is not None:
            return _net_of_levels(data, levels, metric, ridges)
    if not cache:
        return metric
    if response.size and n_columns and levels is None:
        xty = products_with(data, response * data.roots) - centres * (response @ data.roots**2)
        metric = metric._replace(use=SURROGATE, xty=xty)
    products = weighted_gram(data, weights) - data.total * np.outer(centres, centres)
    return metric._replace(gram=products)


def _net_of_levels(data: Data, levels: ManyLevels, metric: Metric, ridges: np.ndarray) -> Metric:
    """Let the levels take up what they can of each column, by backfitting.

    A column that is constant within levels could otherwise move only in tiny steps.
    """
    n_rows, roots = data.y.size, np.sqrt(metric.weights)
    rest = (data.dense - np.outer(metric.centres, data.roots)) * roots
    centres, penalty = np.zeros((data.xty.size, levels.start[-1])), np.zeros(levels.start[-1])
    held = np.flatnonzero(np.isfinite(ridges[levels.terms]))
    for k in np.tile(held, min(held.size**2, 4)):
        own = slice(levels.start[k], levels.start[k + 1])
        where = levels.codes[k] - own.start, np.arange(n_rows)
        dummies = sparse.csr_array(
            (levels.unit * data.roots * roots, where), shape=(own.stop - own.start, n_rows)
        )
        penalty[own] = ridges[levels.terms[k]]
        change = rest @ dummies.T - penalty[own] * centres[:, own]
        change /= metric.level_mass[own] + penalty[own]
        centres[:, own] += change
        rest -= change @ dummies
    return metric._replace(
        gram=rest @ rest.T + (centres * penalty) @ centres.T, level_centres=centres
    )
