"""The warning for rows to predict that are unlike those of the fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._input.features import feature_names
from ..._input.messages import show_some, warn
from ..._input.table import decode_column, levels_of
from ...exceptions import ExtrapolationWarning
from .learn import Support, gap_mask

_MOST_NAMED = 3  # causes, in one warning
_FEW_ROWS = 5000  # Up to this many, it is quicker to copy the columns than to go through them.
_LONG_ROW, _BLOCK_ROWS = 1024, 32  # entries in a row, and such rows in a block
# A column is lost if it is unknown in all of at least so many rows, and that is this unlikely.
_LEAST_ROWS, _UNLIKELY = 5, 1e-4


class _Cause(NamedTuple):
    features: list[int]
    sentence: str


def warn_of_far_rows(model: Any, X: Any) -> None:
    """Warn once if some predictions for the rows X rest on what the fit hardly saw."""
    if not hasattr(model, "_support_"):  # It had no rows, or was stored in formats 1 to 3.
        return
    support = Support(**model._support_)
    causes = list(_far_numbers(model, support, X))
    if not sparse.issparse(X):
        named = {j for cause in causes for j in cause.features}
        causes += _far_from_copies(model, support, X, named)
        causes += [*_new_combinations(model, support, X), *_lost_columns(model, support, X)]
    if not causes:
        return
    message = " ".join(cause.sentence for cause in causes[:_MOST_NAMED])
    if others := sorted({j for cause in causes[_MOST_NAMED:] for j in cause.features}):
        message += f" Also unusual: {show_some(feature_names(model)[others])}."
    warn(
        f"Some predictions rest on values that the fit hardly saw. {message} Check for errors "
        "there. If the values are right, fit on rows like these, or take the predictions as "
        "guesses.",
        ExtrapolationWarning,
    )


def _in_rows(rows: np.ndarray) -> str:
    return f"in {'row' if rows.size == 1 else 'rows'} {show_some(rows)}"


def _suspects(support: Support, X: Any) -> np.ndarray:
    """Return the places in ``support.numbers`` of the columns that may pass their limits."""
    if sparse.issparse(X):  # One pass over all entries clears most columns.
        least, largest = X.data.min(initial=0.0), X.data.max(initial=0.0)
    else:
        least, largest = _extremes(X, support.numbers)
    return np.flatnonzero((least < support.limits[:, 0]) | (largest > support.limits[:, 1]))


def _extremes(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the least and the largest known value of some columns, as two rows.

    numpy reduces a few long rows much more quickly than many short ones. So the rows of a tall
    array are laid side by side first, in blocks that stay in the processor's cache.
    """
    n_rows, width = X.shape
    side_by_side = _LONG_ROW // width
    if X.flags.c_contiguous and side_by_side > 1 and n_rows > 2 * _BLOCK_ROWS * side_by_side:
        n_blocks = n_rows // (_BLOCK_ROWS * side_by_side)
        n_whole = n_blocks * _BLOCK_ROWS * side_by_side
        ends = np.full((2, side_by_side * width), np.nan, dtype=X.dtype)
        for block in X[:n_whole].reshape(n_blocks, _BLOCK_ROWS, -1):
            np.fmin(ends[0], np.fmin.reduce(block), out=ends[0])
            np.fmax(ends[1], np.fmax.reduce(block), out=ends[1])
        X = np.vstack([ends.reshape(-1, width), X[n_whole:]])
    if len(X) <= _FEW_ROWS:
        values = np.asfortranarray(X[:, columns])
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    ends = np.array([[np.fmin.reduce(X[:, j]), np.fmax.reduce(X[:, j])] for j in columns])
    return ends.reshape(-1, 2).T


def _far_numbers(model: Any, support: Support, X: Any) -> Iterator[_Cause]:
    places = _suspects(support, X)
    if places.size == 0:
        return
    columns = X[:, support.numbers[places]]
    columns = sparse.csc_array(columns) if sparse.issparse(X) else columns
    for k, place in enumerate(places.tolist()):
        x = columns[:, [k]].toarray()[:, 0] if sparse.issparse(X) else columns[:, k]
        j, (low, high) = int(support.numbers[place]), support.limits[place]
        if (rows := np.flatnonzero((x < low) | (x > high))).size:
            (value,) = decode_column(model, j, x[rows[:1]])
            shown = f"{value:.6g}" if isinstance(value, float) else str(value)
            shown = shown.removesuffix(".000").removesuffix("T00:00:00")  # of a date
            sentence = f"lies far outside its training range {_in_rows(rows)}, as with {shown}."
            yield _Cause([j], f"Column {feature_names(model)[j]!r} {sentence}")


def _far_from_copies(model: Any, support: Support, X: Any, named: set[int]) -> Iterator[_Cause]:
    for (j, k), (slope, low, high) in zip(
        support.copies.tolist(), support.copy_limits, strict=True
    ):
        distances = X[:, j] - slope * X[:, k]
        rows = np.flatnonzero((distances < low) | (distances > high))
        if rows.size and not {j, k} & named:
            first, second = feature_names(model)[[j, k]]
            sentence = f"went together in fit, but lie far apart {_in_rows(rows)}."
            yield _Cause([j, k], f"Columns {first!r} and {second!r} {sentence}")


def _new_combinations(model: Any, support: Support, X: Any) -> Iterator[_Cause]:
    for j, k, seen in support.combinations:
        # A new level is NaN here, and has its own wide interval.
        known = np.flatnonzero(~np.isnan(X[:, j] + X[:, k]))
        rows = known[~seen[X[known, j].astype(np.intp), X[known, k].astype(np.intp)]]
        if rows.size:
            first, second = feature_names(model)[[j, k]]
            sentence = f"interact, and come {_in_rows(rows)} in a combination that fit never saw."
            yield _Cause([j, k], f"Columns {first!r} and {second!r} {sentence}")


def _lost_columns(model: Any, support: Support, X: Any) -> Iterator[_Cause]:
    if len(X) < _LEAST_ROWS:
        return
    is_unlikely = len(X) * np.log(support.gap_shares) < np.log(_UNLIKELY)
    # Without NaN in the first row, only a category's level for gaps could be in all of them.
    may_be_lost = np.isnan(X[0, support.selected])
    if model.categories_:
        may_be_lost |= X[0, support.selected] == X[-1, support.selected]
    for j in support.selected[is_unlikely & may_be_lost].tolist():
        levels = levels_of(model, j)
        if gap_mask(X[:_LEAST_ROWS, j], levels).all() and gap_mask(X[:, j], levels).all():
            sentence = "is missing in every row."
            if levels is not None:
                sentence = (
                    "is missing, or has a level that fit did not see, in every row. That is as it "
                    "should be only if these are new groups, such as new subjects."
                )
            yield _Cause([j], f"Column {feature_names(model)[j]!r} {sentence}")
