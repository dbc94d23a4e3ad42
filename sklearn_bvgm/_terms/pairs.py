"""The interaction of two features.

The basis of a pair is the tensor product of its features' ``sides``, less the part of the products
that the sides explain additively, which belongs to the main effects.

A category of five or more levels is a sample of some population, such as one of subjects. With a
number it gets random slopes, which are not made to average 0. Where a pair's basis would be too
wide, it is only a set of random effects: one for each cell of two categories, or those slopes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.levels import MOST_LEVELS
from .._sampling.core.coded import N_SECOND, CodedBlock, Margin
from .coding import Coder, tabulated, with_known
from .kinds import PAIR
from .levels import MOST_DENSE_LEVELS, Cells, RandomSlopes, weights_of_new_level
from .sides import NEGLIGIBLE, Side, count_functions, expand_side, value_sd
from .term import Term

LEAST_RANDOM_LEVELS = 5  # Fewer levels say next to nothing of the population's variance.
_SIZE = 0.4  # the prior size of a pair, relative to that of a main term
_PRODUCTS_OF_LEVELS = 40  # the width beyond which a category by a number gets no more functions
_BEYOND_CHANCE = 2.0  # Two numbers' main effects are taken out from this multiple of chance on.
_MOST_UNPOOLED_ROWS = 5000
_LEAST_WITHIN = 0.01  # the share of a number's variance that random slopes need within the levels
_MOST_CELLS = 0.9  # for each observation
_N_GUESSES = 32  # how many known levels are drawn to stand in for a new one


def most_columns(n_first: int, n_second: int, first_levels: int, second_levels: int) -> int:
    """Return the most columns of a pair, given the functions and the levels of its two sides."""
    if max(first_levels, second_levels) > MOST_DENSE_LEVELS:
        return max(first_levels, 1) * max(second_levels, 1)
    if bool(first_levels) != bool(second_levels):
        return min(n_first * n_second, max(_PRODUCTS_OF_LEVELS, first_levels, second_levels))
    return min(n_first * n_second, MOST_DENSE_LEVELS)


def _margin(coder: Coder, j: int, side: Side) -> Margin | None:
    """Return the side of feature j as a margin, which all of its pairs share."""
    if (coding := coder.of_feature(j)) is None:
        return None
    if j not in coder.margins:
        basis = with_known(expand_side(side, coding.values[:, 0]), N_SECOND)
        coder.margins[j] = Margin(coding.codes, basis)
    return coder.margins[j]


@dataclass
class Pair(Term):
    """Products of the functions of two sides, less what the sides explain additively."""

    name = "pair"
    kind = PAIR
    # If the features are nearly copies, little is left of their products. Scaling that up to a
    # standard size would send the surface far off wherever the two differ.
    is_scaled = True

    sides: list[Side]
    factors: np.ndarray  # (2, n_products) the function of each side in each product
    mix: np.ndarray  # from the products and then the sides' functions to the effects

    @property
    def width(self) -> int:
        return self.mix.shape[1]

    def expand(self, X: Any) -> np.ndarray:
        first = expand_side(self.sides[0], X[:, self.features[0]])
        second = expand_side(self.sides[1], X[:, self.features[1]])
        return _products_and_sides(first, second, self.factors) @ self.mix

    def coded(self, coder: Coder) -> CodedBlock | None:
        """Tabulate the cells if they are few. Otherwise each side is a margin, a category first."""
        is_category = ["n_levels" in side for side in self.sides]
        most_cells = np.inf if all(is_category) else len(coder.X) / self.width
        cells = coder.of_features(self.features, most_cells)
        if cells is not None or all(is_category):
            return tabulated(self, cells)
        first, second = (
            _margin(coder, *each) for each in zip(self.features.tolist(), self.sides, strict=True)
        )
        if first is None or second is None:
            return None
        # The last function of a margin is 1, so a side's own functions are products too.
        n_first, n_second = (count_functions(side) for side in self.sides)
        of_products, of_first, of_second = np.split(self.mix.T, [-n_first - n_second, -n_second], 1)
        mix = np.zeros((self.width, first.basis.shape[1], second.basis.shape[1]))
        mix[:, self.factors[0], self.factors[1]] = of_products
        mix[:, :n_first, -1], mix[:, -1, :n_second] = of_first, of_second
        if is_category[1]:
            return CodedBlock(second, first, mix.swapaxes(1, 2))
        return CodedBlock(first, second, mix)

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        """Return the pair's part of the predictor, of shape (n_rows, n_draws).

        A level that fit did not see gets no effect on average, but the uncertainty of being any of
        the known levels. So each draw puts a random known level in its place, and the row is then
        centred over the draws.
        """
        values = super().values(X, coefs, offset)
        n_levels = [side.get("n_levels", 0) for side in self.sides]
        is_new_level = np.isnan(X[:, self.features]) & (np.array(n_levels) > 0)
        rows = np.flatnonzero(is_new_level.any(axis=1))
        if rows.size == 0:
            return values
        filled = X[rows]
        given = X[np.ix_(rows, self.features)]
        guesses = np.floor(np.random.default_rng(0).random((_N_GUESSES, 2)) * n_levels)
        for k, guess in enumerate(guesses[: len(coefs)]):
            draws = slice(k, None, _N_GUESSES)
            filled[:, self.features] = np.where(is_new_level[rows], guess, given)
            values[rows, draws] = super().values(filled, coefs[draws], offset)
        values[rows] -= values[rows].mean(axis=1, keepdims=True)
        return values


@dataclass
class CurvesByLevel(Pair):
    """The pair of a number and a category of 5 to 100 levels.

    Its first effects are random slopes, as in ``RandomSlopes``, each around its level's mean of the
    number. Any others let the levels differ in their bends, and have a prior scale of their own.
    """

    name = "curves_by_level"

    n_slopes: int
    size: float  # the multiple of the number's first function that a coefficient of 1 adds

    @property
    def _category(self) -> int:
        """Which of the two features has the levels."""
        return int("n_levels" in self.sides[1])

    @property
    def number_sd(self) -> float:
        """The sd of the number."""
        return value_sd(self.sides[1 - self._category])

    @property
    def factor(self) -> float:
        """The slope that a coefficient of 1 stands for."""
        return self.size / self.number_sd

    @property
    def components(self) -> np.ndarray:
        return (np.arange(self.width) >= self.n_slopes).astype(np.int64)

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        """Draw a new level's curve from the normal law with the known ones' covariance."""
        values, category = Term.values(self, X, coefs, offset), self._category
        rows = np.flatnonzero(np.isnan(X[:, self.features[category]]))
        if rows.size == 0:
            return values
        n_first, n_second = map(count_functions, self.sides)
        of_products, *of_sides = np.split(coefs @ self.mix.T, [-n_first - n_second, -n_second], 1)
        weights = weights_of_new_level(int(self.features[category]), *of_sides[category].shape)
        functions = expand_side(self.sides[1 - category], X[rows, self.features[1 - category]])
        levels, own_functions = self.factors[category], self.factors[1 - category]
        new = functions[:, own_functions] @ (of_products * weights[:, levels]).T
        new = np.nan_to_num(new + np.sum(of_sides[category] * weights, axis=1))
        values[rows] = new - new.mean(axis=1, keepdims=True)
        return values


def make_pair(X: Any, features: np.ndarray, sides: list[Side], weights: np.ndarray) -> Term | None:
    """Return the term of two features, or None if their products add nothing to their sides."""
    X, n_levels = X[:, features], [side.get("n_levels", 0) for side in sides]
    if max(n_levels) > MOST_DENSE_LEVELS and not all(n_levels):
        return _random_slopes(X, features, n_levels, weights)
    is_complete = ~np.isnan(X[:, ["gap_share" not in side for side in sides]]).any(axis=1)
    if np.count_nonzero(is_complete) < 3:
        return None
    X, weights = X[is_complete], weights[is_complete]
    if all(n_levels) and np.prod(n_levels) > MOST_DENSE_LEVELS:
        cells, counts = np.unique(X @ [n_levels[1], 1.0], return_counts=True)
        if cells.size > MOST_DENSE_LEVELS:
            # If one category lies within the other, the cells are its levels. And cells of one row
            # each cannot be told from the noise.
            is_useful = max(n_levels) < cells.size <= min(MOST_LEVELS, _MOST_CELLS * weights.sum())
            return Cells(features, counts, cells=cells, stride=n_levels[1]) if is_useful else None

    X, weights = _pool_rows(X, sides, weights)
    total = weights.sum()
    shares = weights / total
    first = expand_side(sides[0], X[:, 0])
    second = expand_side(sides[1], X[:, 1])
    mean_squares = (first.T**2 * shares) @ second**2  # of each product of two functions
    factors = _choose_products(mean_squares, n_levels)
    n_products = factors.shape[1]
    columns = _products_and_sides(first, second, factors)
    means = shares @ columns
    columns -= means
    covariance = (columns.T * shares) @ columns
    slopes, is_chance = _regress_products_on_sides(columns, covariance, n_products, shares, total)
    # Taking out what two unrelated numbers explain by chance would give each a false curve.
    if is_chance and not any(n_levels):
        slopes[:] = 0.0
    elif any(n_levels) and not all(n_levels):
        _keep_lines_straight(slopes, factors, covariance, n_levels, first.shape[1])

    product_variance = np.trace(covariance[:n_products, :n_products])
    if product_variance == 0:
        return None
    size = _SIZE / product_variance**0.5
    is_slope, to_slopes = _slopes_by_level(factors, n_levels, means, covariance)

    # The other effects are the principal components of the residuals, without the negligible ones.
    to_residuals = np.vstack([np.eye(n_products), -slopes])[:, ~is_slope]
    variances, axes = np.linalg.eigh(to_residuals.T @ covariance @ to_residuals)
    kept = variances > NEGLIGIBLE**2 * product_variance / n_products
    mix = np.hstack([to_slopes, to_residuals @ axes[:, kept]]) * size
    if is_slope.any():
        return CurvesByLevel(features, sides, factors, mix, int(is_slope.sum()), float(size))
    return Pair(features, sides, factors, mix) if kept.any() else None


def _keep_lines_straight(
    slopes: np.ndarray,
    factors: np.ndarray,
    covariance: np.ndarray,
    n_levels: list[int],
    n_first: int,
) -> None:
    """Regress the products of levels with a number's value only on the levels and that value.

    If the number's bends were taken out too, a straight line in each level would need a curve.
    """
    category, n_products = int(n_levels[1] > 0), factors.shape[1]
    kept = np.r_[0, n_first : len(slopes)] if category else np.arange(n_first + 1)
    is_line, rows = factors[1 - category] == 0, n_products + kept
    slopes[:, is_line] = 0.0
    cross_covariance = covariance[rows, :n_products][:, is_line]
    slopes[np.ix_(kept, is_line)] = _inverse(covariance[np.ix_(rows, rows)]) @ cross_covariance


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """Centred dummies are collinear, so the inverse needs a slight ridge."""
    return np.linalg.inv(covariance + np.diag(1e-3 * np.diag(covariance) + 1e-12))


def _slopes_by_level(
    factors: np.ndarray, n_levels: list[int], means: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the products that are to be random slopes, and the matrix that centres them.

    ``means`` and ``covariance`` are those of ``_products_and_sides``. There are no random slopes if
    the levels are few, or if the number hardly varies within them.
    """
    category, n_products = int(n_levels[1] > 0), factors.shape[1]
    is_slope = (factors[1 - category] == 0) & (min(n_levels) == 0 < max(n_levels))
    products, each = np.flatnonzero(is_slope), np.arange(np.count_nonzero(is_slope))
    dummies = factors[category, products] + (means.size - n_levels[1] if category else n_products)
    centring = np.zeros((means.size, products.size))
    centring[products, each], centring[dummies, each] = 1.0, -means[products] / means[dummies]
    within = np.sum(centring * (covariance @ centring))  # The number has a variance of 1.
    if products.size < LEAST_RANDOM_LEVELS or within <= _LEAST_WITHIN:
        return np.zeros(n_products, dtype=bool), centring[:, :0]
    return is_slope, centring


def _random_slopes(
    X: np.ndarray, features: np.ndarray, n_levels: list[int], weights: np.ndarray
) -> RandomSlopes | None:
    """Return a slope for each level, or None if the number hardly varies within the levels."""
    category = int(n_levels[1] > 0)
    codes, x = X[:, category].astype(np.intp), X[:, 1 - category].astype(np.float64)
    weights = weights * ~np.isnan(x)
    centre = float(np.nansum(x * weights) / weights.sum())
    span = np.nanmax(x) - np.nanmin(x) or 1.0  # Dividing by it keeps the squares within range.
    x = np.nan_to_num(x - centre) / span
    squares = weights @ x**2
    sums, totals = np.bincount(codes, weights * x), np.bincount(codes, weights)
    between = np.sum(sums**2 / totals.clip(1e-300))
    if squares - between <= _LEAST_WITHIN * squares:
        return None
    counts = np.bincount(codes, minlength=max(n_levels))
    sd = float(span * np.sqrt(squares / weights.sum()))
    return RandomSlopes(features, counts, 0, category, centre, sd, _SIZE, draws_jointly=True)


def _pool_rows(
    X: np.ndarray, sides: list[Side], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the weight of the rows in each cell of a grid, if the rows are many.

    Only the choice of a pair's functions rests on these, so a coarse grid will do.
    """
    if len(X) <= _MOST_UNPOOLED_ROWS:
        return X, weights
    cell = np.zeros(len(X), dtype=np.intp)
    for x, side in zip(X.T, sides, strict=True):
        if "n_levels" not in side:  # Cut each stretch between two marks in two.
            x = np.interp(x, side["marks"], 2.0 * np.arange(side["marks"].size)).round()
            x = np.nan_to_num(x + 1.0)  # Gaps get a cell of their own.
        cell = cell * (int(x.max()) + 1) + x.astype(np.intp)
    totals = np.bincount(cell, weights)
    used = np.flatnonzero(totals)
    means = np.column_stack([np.bincount(cell, weights * x)[used] / totals[used] for x in X.T])
    return np.where(["n_levels" in side for side in sides], means.round(), means), totals[used]


def _products_and_sides(first: np.ndarray, second: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return as columns the products that ``factors`` lists, and then both sides' functions."""
    products = first[:, factors[0]] * second[:, factors[1]]
    return np.hstack([products, first, second])


def _choose_products(mean_squares: np.ndarray, n_levels: list[int]) -> np.ndarray:
    """Return the ``factors`` of the products to keep, of shape (2, n_products).

    Two categories keep the cells that occur, and two numbers the products that are not negligible.
    A category and a number keep as many of the number's leading functions as the width allows.
    """
    is_kept = mean_squares != 0
    if not any(n_levels):
        is_kept[mean_squares < NEGLIGIBLE**2 * mean_squares.max()] = False
    elif not all(n_levels):
        n_functions = max(1, _PRODUCTS_OF_LEVELS // max(n_levels))
        if n_levels[0]:
            is_kept[:, n_functions:] = False
        else:
            is_kept[n_functions:, :] = False
    return np.array(np.nonzero(is_kept))


def _regress_products_on_sides(
    columns: np.ndarray, covariance: np.ndarray, n_products: int, shares: np.ndarray, total: float
) -> tuple[np.ndarray, bool]:
    """Return the slopes of the products on the sides' functions, and whether they look like chance.

    ``columns`` is the centred result of ``_products_and_sides``, and ``total`` is the number of
    observations. The slopes have the shape (n_functions, n_products).
    """
    products = columns[:, :n_products]
    functions = columns[:, n_products:]
    function_covariance = covariance[n_products:, n_products:]
    cross_covariance = covariance[n_products:, :n_products]
    inverse = _inverse(function_covariance)
    slopes = inverse @ cross_covariance

    # If the true slopes are 0, each row is expected to explain its leverage times its square.
    leverage = np.sum(functions @ inverse * functions, axis=1)
    explained_by_chance = (shares * leverage) @ np.sum(products**2, axis=1) / total
    explained = np.vdot(slopes, cross_covariance)
    return slopes, bool(explained < _BEYOND_CHANCE * explained_by_chance)
