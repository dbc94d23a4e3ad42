"""Where the knots of a spline go.

The knots of a cubic spline are evenly spaced quantiles or values. If some values lie far from the
*bulk* of the column, such as a -9999 for "missing", the cubic covers only the bulk, and those
values get *far knots* (see ``Spline``).

Every rule reads a column as distinct values with counts, so weights act as repeated rows do.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._input.features import by_column
from .._input.validation import check_option, varies
from .spline_basis import Spline, unit_spline

KNOT_METHODS = ("quantile", "uniform")

# Knots closer than this many standard deviations count as tied.
_TIE = 1e-3
# Even on evenly spread data the condition number grows as the square of the number of knots,
# so the limit is set per squared knot.
_CONDITION_PER_SQUARED_KNOT = 100.0
# Distances from the shortest interval that holds half of a column, in widths of that interval.
# If a tail reaches past _FAR, the bulk ends within _NEAR. For a normal column they are 28 and 7 sd.
_FAR = 20.0
_NEAR = 5.0


class _Column(NamedTuple):
    """A column as its distinct values, and the number of rows that each counts for."""

    values: np.ndarray  # (n_distinct,) increasing
    counts: np.ndarray  # (n_distinct,) positive

    @classmethod
    def of(cls, values: np.ndarray, counts: np.ndarray) -> "_Column":
        """Return a column. Counts that average less than one row are scaled up to average one."""
        return cls(values, counts / min(counts.mean(), 1.0))

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        """Return the values at some whole ranks, which count from 0."""
        positions = np.searchsorted(np.cumsum(self.counts), ranks + 0.5, side="right")
        return self.values[np.minimum(positions, self.values.size - 1)]

    def quantiles(self, count: int) -> np.ndarray:
        """Return evenly spaced quantiles, as ``np.quantile`` gives them for repeated values."""
        ranks, remainder = np.divmod(np.arange(count) * (self.counts.sum() - 1.0), count - 1)
        low = self.order_statistics(ranks)
        high = self.order_statistics(ranks + 1)
        quantiles = low + (high - low) * (remainder / (count - 1))
        quantiles[[0, -1]] = self.values[[0, -1]]
        return quantiles

    def sample(self, size: int) -> np.ndarray:
        """Return at most ``size`` evenly spaced order statistics, with both extremes."""
        total = float(self.counts.sum())
        sample = self.order_statistics(np.linspace(0, total - 1, min(round(total), size)).round())
        sample[[0, -1]] = self.values[[0, -1]]
        return sample

    def capped(self, parts: int) -> "_Column":
        """Lower the largest counts until no value has more than 1 / ``parts`` of the total."""
        if self.values.size <= parts:
            return _Column(self.values, np.ones(self.values.size))
        if self.counts.max() * parts <= self.counts.sum():
            return self
        # If the k largest counts are capped at one part each, the sum of the others makes up the
        # remaining parts - k. The cap is the smallest size of a part that any k gives.
        sum_of_others = np.cumsum(np.sort(self.counts))[::-1][:parts]
        cap = (sum_of_others / np.arange(parts, 0, -1)).min()
        return _Column.of(self.values, np.minimum(self.counts, cap))


def read_n_knots(estimator: Any, default: int) -> np.ndarray:
    """Return one count per feature. Those that a mapping leaves out get ``default``."""
    n_knots, n_features = estimator.n_knots, estimator.n_features_in_
    message = (
        "n_knots must be an integer of at least 2 (a straight line), one such integer per "
        f"feature, or a mapping from column name or index to one; got {n_knots!r}."
    )
    given = by_column(estimator, "n_knots", n_knots)
    if given is not None:
        n_knots = [given.get(column, default) for column in range(n_features)]
    try:
        counts = np.asarray(n_knots)
    except ValueError as error:
        raise ValueError(message) from error
    if counts.dtype.kind not in "iu" or counts.ndim > 1 or (counts < 2).any():
        raise ValueError(message)
    if counts.ndim == 1 and len(counts) != n_features:
        raise ValueError(f"n_knots has {len(counts)} entries, but X has {n_features} features.")
    return np.broadcast_to(counts, n_features).astype(np.int64)


def place_knots(
    x: ArrayLike, n_knots: int, method: str = "quantile", weights: np.ndarray | None = None
) -> Spline:
    """Return a spline with at most `n_knots` increasing knots that run from min(x) to max(x).

    `x` is finite, and `weights` are positive numbers of repeats. Tied knots merge, and the count
    is lowered until the centred basis is well conditioned. Two knots, a straight line, always
    are. A constant column gets a single knot.
    """
    check_option("knots", method, KNOT_METHODS)
    x = np.asarray(x)
    if weights is None:
        values, counts = np.unique(x, return_counts=True)
    else:
        values, position = np.unique(x, return_inverse=True)
        counts = np.bincount(position, weights)
    column = _Column.of(values.astype(np.float64), counts)
    values = column.values
    if not varies(values[0], values[-1], x.dtype):
        return Spline(values[:1].copy())

    cubic = _cubic_knots(column, n_knots, method)
    first, last = _bulk(column, x.dtype)
    span = values[last] - values[first]
    gaps = [values[k + 1] - values[k] for k in (first - 1, last) if 0 <= k < values.size - 1]
    # There is a gap for each tail with far values. Each needs a knot, and the bulk needs two.
    if not gaps or len(gaps) > n_knots - 2:
        return Spline(cubic)
    # A long tail without a wide gap suits a cubic better than ramps, unless it has cost knots.
    has_all_knots = cubic.size == min(n_knots, values.size)
    if has_all_knots and max(gaps) < _NEAR * span:
        return Spline(cubic)
    return _spline_with_far_knots(column, first, last, n_knots, method)


def _spline_with_far_knots(
    column: _Column, first: int, last: int, n_knots: int, method: str
) -> Spline:
    """Return a spline that is cubic over the distinct values at positions ``first`` to ``last``."""
    values = column.values
    span = values[last] - values[first]
    quantiles = column.capped(n_knots - 1).quantiles(n_knots)
    most_per_tail = max(1, (n_knots - 2) // 3)
    above = _far_knots(values[last + 1 :], values[last], span, quantiles, most_per_tail)
    # The lower tail is mirrored into an upper one, and its knots are mirrored back.
    mirrored = -values[:first][::-1]
    below = -_far_knots(mirrored, -values[first], span, -quantiles, most_per_tail)[::-1]
    bulk = _Column.of(values[first : last + 1], column.counts[first : last + 1])
    cubic = _cubic_knots(bulk, n_knots - below.size - above.size, method)
    return Spline(np.concatenate([below, cubic, above]), below.size, above.size)


def _bulk(column: _Column, dtype: np.dtype) -> tuple[int, int]:
    """Return the positions of the first and the last value that are not far from the rest."""
    values = column.values
    # The counts are capped because a code for "missing" may be the commonest value.
    low, high = _shortest_half(column.capped(4))
    width = high - low
    first, last = 0, values.size - 1
    if varies(low, high, dtype):
        # The allowance keeps rounding from deciding for whole numbers right on a fence.
        far = (1 + 1e-6) * _FAR * width
        near = (1 + 1e-6) * _NEAR * width
        if low - values[0] > far:
            first = int(np.searchsorted(values, low - near))
        if values[-1] - high > far:
            last = int(np.searchsorted(values, high + near, side="right")) - 1
    return first, last


def _shortest_half(column: _Column) -> tuple[float, float]:
    """Return the ends of the shortest interval with half of the rows and two or more values."""
    values, counts = column
    cumulative = np.cumsum(counts)
    # The interval that starts at values[k] ends at values[stops[k]].
    stops = np.searchsorted(cumulative, cumulative - counts + cumulative[-1] / 2)
    stops = np.maximum(stops, np.arange(1, values.size + 1))
    stops = stops[stops < values.size]
    start = int(np.argmin(values[stops] - values[: stops.size]))
    return values[start], values[stops[start]]


def _far_knots(
    values: np.ndarray, edge: float, span: float, quantiles: np.ndarray, most_knots: int
) -> np.ndarray:
    """Choose knots among the increasing ``values`` above a bulk of width ``span``.

    The bulk ends at ``edge``. The values are put in bands of distance from it, each five times as
    wide as the one before. The candidates are the largest value in each band, and the values at
    the column's ``quantiles``. If they are too many, they are thinned evenly from the largest down.
    """
    if values.size == 0:
        return values
    band = np.floor(np.log1p((values - edge) / span) / np.log(5.0) + 1e-6)
    last_in_band = np.flatnonzero(np.diff(band, append=np.inf))
    far_quantiles = quantiles[quantiles >= values[0]]
    at_quantiles = np.searchsorted(values, far_quantiles).clip(max=values.size - 1)
    chosen = np.union1d(last_in_band, at_quantiles)
    # Values that all but coincide, such as the codes 998 and 999, share a knot.
    distance = values[chosen] - edge
    chosen = chosen[np.diff(distance, append=np.inf) > _TIE * distance]
    kept = np.linspace(chosen.size - 1, 0, min(most_knots, chosen.size)).round().astype(np.intp)
    return values[chosen[kept[::-1]]]


def _cubic_knots(column: _Column, n_knots: int, method: str) -> np.ndarray:
    """Return the knots of a cubic spline over the whole column."""
    knots = _most_knots(column, n_knots, method)
    wanted = min(n_knots, column.values.size)
    has_lost_a_third = 3 * knots.size <= 2 * wanted
    if method == "quantile" and has_lost_a_third:
        # A few common values, such as 0, have swallowed the quantiles that the others need.
        spread_knots = _most_knots(column.capped(wanted), wanted, method)
        if spread_knots.size > knots.size:
            return spread_knots
    return knots


def _most_knots(column: _Column, n_knots: int, method: str) -> np.ndarray:
    """Return the most knots, up to ``n_knots``, whose basis is well conditioned."""
    low, high = column.values[[0, -1]]
    # Order statistics stand in for the column, so a trial costs the same for any n.
    sample = (column.sample(max(200, 8 * n_knots)) - low) / (high - low)
    n_distinct = 1 + np.count_nonzero(np.diff(sample))
    min_gap = _TIE * sample.std() * (high - low)
    for count in range(min(n_knots, sample.size), 2, -1):
        knots = column.quantiles(count) if method == "quantile" else np.linspace(low, high, count)
        knots = _merge_ties(knots, min_gap)
        if 2 < len(knots) <= n_distinct and _well_conditioned(sample, (knots - low) / (high - low)):
            return knots
    return np.array([low, high])


def _merge_ties(knots: np.ndarray, min_gap: float) -> np.ndarray:
    """Drop inner knots that are within `min_gap` of the previous kept knot or of the last."""
    first, *inner, last = knots.tolist()
    kept = [first]
    for knot in inner:
        if knot - kept[-1] > min_gap and last - knot > min_gap:
            kept.append(knot)
    return np.array([*kept, last])


def _well_conditioned(sample: np.ndarray, knots: np.ndarray) -> bool:
    """Tell whether the centred basis is safely of full rank; both arguments span [0, 1]."""
    block = unit_spline(knots)(sample)
    block -= block.mean(axis=0)
    singular = np.linalg.svd(block, compute_uv=False)
    return bool(singular[0] < _CONDITION_PER_SQUARED_KNOT * len(knots) ** 2 * singular[-1])
