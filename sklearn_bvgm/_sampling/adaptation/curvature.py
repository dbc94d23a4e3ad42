"""The metric of the Newton moves: the likelihood's curvature, averaged over recent draws."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.columns import predictor_of, products_with, weighted_gram
from ..core.likelihood import fill_slopes
from ..core.structures import LEVEL, VARIANCE, Data, ManyLevels, Metric, State, read_only
from .schedule import MAX_METRIC_COLUMNS

Point = tuple[np.ndarray, np.ndarray, np.ndarray]  # included columns, coefficients, State.values


class Rows(NamedTuple):
    """The normal likelihood that is closest to the true one, row by row, over some draws."""

    weights: np.ndarray  # with mean 1
    variance: float
    response: np.ndarray  # the working response, less the intercept, times the weights


def slopes_at(data: Data, values: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """Return the derivative of each row's log likelihood. The predictor lacks the intercept."""
    state, slopes = State(*[np.array(values)] * len(State._fields)), np.empty(predictor.size)
    fill_slopes(read_only(data.likelihood), state, values[LEVEL] + predictor, slopes)
    return slopes


def point_of(data: Data, state: State) -> Point:
    """Return a state in the form of a stored draw."""
    listed = np.flatnonzero(state.included[data.term])
    return listed, state.coef[listed], state.values


def fit_rows(points: list[tuple[Data, Point]], with_response: bool) -> Rows:
    """Average the curvature, and the slope if asked, over points and the data that they saw."""
    data = points[0][0]
    if data.likelihood.quadratic:  # The kernel has its exact curvature.
        return Rows(np.ones(data.y.size), 1.0, np.empty(0))
    sums = np.zeros((3, data.y.size))
    for data, (columns, coefs, values) in points:
        sums[0] += (predictor := predictor_of(data, columns, coefs))
        sums[1] += data.likelihood.curvature(values[LEVEL] + predictor, values)
        if with_response:
            sums[2] += slopes_at(data, values, predictor) * values[VARIANCE]
    predictor, curvature, slopes = sums / len(points)
    mean = curvature @ data.roots**2 / data.total
    response = curvature / mean * predictor + slopes
    return Rows(curvature / mean, 1.0 / mean, response[: response.size * with_response])


def ridges_of(states: list[State]) -> np.ndarray:
    """Return each term's prior precision on the metric's scale, or infinity if it is mostly out."""
    ridges = [
        np.where(s.included, s.values[VARIANCE] * np.exp(-2.0 * s.log_scale[:, 0]), np.inf)
        for s in states
    ]
    return np.median(ridges, axis=0)


def metric_at(data: Data, rows: Rows, cache: bool, ridges: np.ndarray | None = None) -> Metric:
    """Return the metric of these rows. Terms of many levels need the ``ridges_of`` some states."""
    weights, variance, response = rows
    if data.likelihood.quadratic:
        return Metric(weights, variance, np.zeros(data.xty.size), np.empty((0, 0)))
    n_columns, centres = data.xty.size, np.zeros(data.xty.size)
    if data.likelihood.intercept:
        centres = products_with(data, weights * data.roots) / data.total
    metric = Metric(weights, variance, centres, np.empty((0, 0)))
    # Each visit to a block would compute its own products, so blocks are worth a larger cache.
    has_blocks = n_columns > 2 * data.start.size or data.levels is not None
    cache = (cache or has_blocks) and n_columns <= MAX_METRIC_COLUMNS * (4 if has_blocks else 1)
    if (levels := data.levels) is not None:
        mass = np.tile(levels.unit**2 * weights * data.roots**2, levels.terms.size)
        metric = metric._replace(level_mass=np.bincount(levels.codes.flat, mass, levels.start[-1]))
        if cache and n_columns and ridges is not None:
            return _net_of_levels(data, levels, metric, ridges)
    if not cache:
        return metric
    if response.size and levels is None:
        xty = products_with(data, response * data.roots) - centres * (response @ data.roots**2)
        metric = metric._replace(xty=xty)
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
