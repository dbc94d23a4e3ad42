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
    low, high = support.limits.T
    places = np.arange(low.size)
    if sparse.issparse(X) or X.flags.c_contiguous:  # One pass over all entries clears most columns.
        entries = X.data if sparse.issparse(X) else X.ravel()
        start = 0.0 if sparse.issparse(X) else np.nan
        least, largest = (each.reduce(entries, initial=start) for each in (np.fmin, np.fmax))
        places = np.flatnonzero((least < low) | (largest > high))
    if places.size == 0 or sparse.issparse(X):
        return places
    if len(X) <= _FEW_ROWS:
        columns = X[:, support.numbers[places]]
        return places[((columns < low[places]) | (columns > high[places])).any(axis=0)]
    columns = [X[:, j] for j in support.numbers[places]]
    least, largest = np.transpose([[np.fmin.reduce(x), np.fmax.reduce(x)] for x in columns])
    return places[(least < low[places]) | (largest > high[places])]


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
        known = np.flatnonzero(
            ~np.isnan(X[:, j] + X[:, k])
        )  # A new level has its own wide interval.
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
