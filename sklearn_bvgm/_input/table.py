"""From whatever is passed as X to one matrix of floats.

Numbers stay numbers, times become days, and a categorical column becomes the positions of its
levels. NaN stands for a gap in numbers or times, and for a level that fit did not see.

Fit leaves ``categories_`` on the estimator, and ``_columns_``, which goes by position:

- "kinds": for each column that is not numbers, "levels", "constant" or a kind of time;
- "levels": the levels of each categorical column;
- "gaps": the columns of numbers or times that had gaps;
- "spreads": if there are kinds, the interquartile range of each column, for plots.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, validate_data

from . import cells, frames
from .cells import TIMES, Column
from .features import given_labels, named_categorical
from .frames import column_of, is_pandas, labels_of
from .layout import refuse_misread_file, warn_of_totals
from .levels import encode_levels, judge_column
from .messages import column_name, show_some, warn
from .text import read_as

_FILL = "Fill such gaps, for instance with SimpleImputer, or drop their rows."
_NEED = "This needs numbers with no gaps."
_ENCODE = f"{_NEED} Encode categories with OneHotEncoder, and give times as seconds or days."


@dataclass(frozen=True)
class ReadTable:
    """A table that has been read, which ``read_table`` takes as it is.

    Its rows can be shared out among many fits, which then all agree on what each column is.
    """

    data: Any
    learned: dict[str, Any]  # the attributes that reading it left on an estimator

    @classmethod
    def of(cls, estimator: Any, X: Any) -> "ReadTable":
        """Read X as this estimator's fit would, and leave the estimator as it is."""
        reader = clone(estimator)
        blank = set(vars(reader))
        data = read_table(reader, X, reset=True, accept_sparse=get_tags(reader).input_tags.sparse)
        return cls(data, {name: v for name, v in vars(reader).items() if name not in blank})

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.data.shape

    def __getitem__(self, rows: np.ndarray) -> "ReadTable":
        return replace(self, data=self.data[rows])


def read_table(estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False) -> Any:
    """Return X as floats of shape (n_rows, n_features), which may be X's own memory.

    With ``reset``, learn what each column is. Without, read it as it was read then.
    """
    if isinstance(X, ReadTable):
        vars(estimator).update(X.learned if reset else {})
        return X.data
    if not reset and not hasattr(estimator, "_columns_"):  # from statistics, or an old pickle
        return check_features(estimator, X, reset=False, accept_sparse=accept_sparse)
    X = open_table(estimator, X, reset, accept_sparse, 2 if reset else 1)
    labels = labels_of(X)
    if reset:
        columns = _learn_kinds(estimator, X, labels)
    else:
        special = [j for j in _state(estimator)["kinds"] if not is_plain_number(estimator, j)]
        columns = _columns(X, special, exact=_state(estimator)["levels"])
    encoded = {j: _encode(estimator, j, column) for j, column in columns.items()}
    data, state = _assemble(X, encoded, accept_sparse), _state(estimator)
    if sparse.issparse(data):
        _find_gaps(labels, data, f"A sparse X must have none: pass a dense one. {_FILL}")
    elif reset:
        data = _learn_values(state, labels, data)
    else:
        data = _zeroed(data, [j for j, kind in state["kinds"].items() if kind == "constant"])
        gaps = np.setdiff1d(_find_gaps(labels, data), [*state["gaps"], *state["levels"]])
        if gaps.size:
            warn(
                f"{column_name(labels, gaps[0])} has a gap, first in row "
                f"{_first_row(data, gaps[0], np.isnan)}, but had none in fit, so the model has not "
                "learned what one means. Fill it in, or fit on rows with such gaps."
                + _name_others(labels, gaps[1:], "Also with new gaps")
            )
    return data


def check_features(
    estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False, least_rows: int = 2
) -> Any:
    """Return X as finite floats, for what takes only numbers with no gaps."""
    X = open_table(estimator, X, reset, accept_sparse, least_rows if reset else 1)
    labels, columns = labels_of(X), _columns(X)
    times = [column for column in columns.values() if column.kind in TIMES]
    if 0 < len(times) < X.shape[1]:
        raise ValueError(f"{times[0].name} holds {times[0].kind}. {_ENCODE}")
    numbers = {j: cells.plain_numbers(column, _ENCODE) for j, column in columns.items()}
    data = _assemble(X, numbers, accept_sparse)
    _find_gaps(labels, data, f"{_NEED} {_FILL}")
    notes = {}
    for j, column in columns.items():
        # Two categories are one dummy. Times matter after fit too, as their unit can change.
        is_dummy = column.kind == "categories" and len(column.values) <= 2
        if column.kind in TIMES or (reset and column.kind != "numbers" and not is_dummy):
            notes[j] = f"{cells.misreading(column, numbers[j])} {_ENCODE}"
    _warn_of_columns(labels, notes)
    return data


def open_table(estimator: Any, X: Any, reset: bool, accept_sparse: bool, least_rows: int) -> Any:
    """Return X as a frame, a 2-d array or a sparse matrix, and store or compare its labels.

    Column labels that are not strings, which scikit-learn drops, go to ``_column_labels_``.
    """
    X = _prepared(X, accept_sparse)
    labels = labels_of(X)
    if labels and isinstance(labels[0], str):
        frames.refuse_repeats(labels, "The names of X's columns")
    if len(X.shape) != 2 or X.shape[0] < least_rows or X.shape[1] == 0:  # scikit-learn's refusals
        blank = X if isinstance(X, np.ndarray) else np.zeros(X.shape)
        check_array(blank, dtype=None, ensure_all_finite=False, ensure_min_samples=least_rows)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if reset:
        vars(estimator).pop("_column_labels_", None)
        if labels and not hasattr(estimator, "feature_names_in_"):
            estimator._column_labels_ = labels
    elif labels:
        _compare_labels(labels, getattr(estimator, "_column_labels_", labels))
    return X


def _prepared(X: Any, accept_sparse: bool) -> Any:
    """Return X in a form that conversion does not change, or refuse what is no table."""
    if sparse.issparse(X):
        # scipy sorts and merges entries in place, even to take a minimum or to change the dtype.
        if X.format in ("csr", "csc", "bsr") and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return X
    if is_pandas(X) and X.ndim == 2:
        if hasattr(type(X), "compute"):
            X = X.compute()  # dask would do so for each look at a column
        # Only columns that are sparse in zeros make a sparse matrix.
        if X.shape[1] and hasattr(X, "sparse"):
            in_zeros = all(dtype.fill_value == 0 for dtype in X.dtypes)
            return X if accept_sparse and in_zeros else X.sparse.to_dense()
        return X
    if isinstance(X, str | os.PathLike):
        raise ValueError(f"X must be the table itself, not its name or path; got {X!r:.60}.")
    if hasattr(type(X), "collect") and not hasattr(type(X), "__len__"):
        raise ValueError(f"X is a {type(X).__name__}, which holds no rows yet. Call collect().")
    first = X[0] if isinstance(X, list | tuple) and X else X
    if isinstance(first, Mapping) or (isinstance(X, np.ndarray) and X.dtype.names):
        raise ValueError(
            "X must be a table or a 2-d array, but is a mapping or holds records. Convert it, for "
            "instance with pandas.DataFrame(X)."
        )
    return frames.as_array(X) if labels_of(X) is None else X


def _compare_labels(labels: list[Any], fitted: list[Any]) -> None:
    """Do for labels that are not strings what scikit-learn does for names."""
    if list(map(str, labels)) == list(map(str, fitted)) or labels == fitted:
        return
    if set(labels) == set(fitted):
        raise ValueError(
            f"The columns of X must be in the same order as they were in fit: {show_some(fitted)}; "
            f"got {show_some(labels)}."
        )
    if list(range(len(labels))) not in (labels, fitted):
        warn(
            f"The columns of X are labelled {show_some(labels)}, but in fit they were "
            f"{show_some(fitted)}. They are read by position."
        )


def _columns(X: Any, also: Collection[int] = (), exact: Collection[int] = ()) -> dict[int, Column]:
    """Read the columns that are not plain numbers, and those in ``also``."""
    if sparse.issparse(X):
        if also:
            raise ValueError(
                f"X is sparse, so it must be numbers with no gaps, but column {min(also)} is to "
                "hold levels or times. Pass a dense X, or encode the column with OneHotEncoder and "
                "leave it out of categorical_features."
            )
        return {}
    labels, columns = labels_of(X), {}
    for j in sorted({*frames.suspect_columns(X), *also}):
        columns[j] = cells.read_column(column_of(X, j), column_name(labels, j), exact=j in exact)
        # scikit-learn's checks ask for a TypeError from an array of arbitrary objects.
        cells.refuse_unreadable(columns[j], ValueError if labels else TypeError)
    return columns


def _learn_kinds(estimator: Any, X: Any, labels: list[Any] | None) -> dict[int, Column]:
    """Return the columns that are not plain numbers, and note on the estimator what each is."""
    named = named_categorical(estimator)
    columns = _columns(X, named, exact=named)
    if labels:
        refuse_misread_file(labels, columns)
    kinds, levels, notes = {}, {}, {}
    for j, column in columns.items():
        kind, found, note = judge_column(column, is_named=j in named)
        if kind != "numbers":
            kinds[j] = kind
        if kind == "levels":
            levels[j] = found
        if note:
            notes[j] = note
    _warn_of_columns(labels, notes)
    estimator._columns_ = {"kinds": kinds, "levels": levels, "gaps": []}
    estimator.categories_ = {labels[j] if labels else j: found for j, found in levels.items()}
    return columns


def _learn_values(state: dict[str, Any], labels: Any, data: np.ndarray) -> np.ndarray:
    """Note the gaps and the spreads, and return the data with its empty columns made constant."""
    gaps = _find_gaps(labels, data).tolist()
    empty = [j for j in gaps if np.isnan(data[:, j]).all()]
    if len(empty) == data.shape[1]:
        raise ValueError("Every cell of X is NaN or another missing value.")
    data = _zeroed(data, empty)
    state["kinds"] |= dict.fromkeys(empty, "constant")
    state["gaps"] = sorted({*gaps} - {*empty})
    if state["kinds"]:
        known = (column[~np.isnan(column)][:: 1 + len(data) // 2000] for column in data.T)
        state["spreads"] = [np.ptp(np.quantile(x, [0.25, 0.75])) for x in known]
    if labels:
        warn_of_totals(labels, data, state["kinds"], state["levels"])
    return data


def _encode(estimator: Any, j: int, column: Column) -> Any:
    """Return the floats of a column that is to be read as fit's column j was."""
    kind = _kind(estimator, j)
    if kind == "constant":
        return np.zeros(len(column.values if column.rows is None else column.rows))
    if kind == "levels":
        return encode_levels(column, _state(estimator)["levels"][j])
    if kind == column.kind or (kind, column.kind) == ("times of day", "durations"):
        return cells.floats_of(column)
    return read_as(column, kind)


def _assemble(X: Any, encoded: dict[int, np.ndarray], accept_sparse: bool) -> Any:
    """Join the encoded columns with the plain ones. With none, floats are not copied."""
    if not encoded:
        formats = ("csc", "csr") if accept_sparse else False
        return check_array(X, formats, dtype=frames.FLOATS, ensure_all_finite=False, input_name="X")
    data, is_plain = np.empty(X.shape, order="F"), np.ones(X.shape[1], dtype=bool)
    for j, values in encoded.items():
        data[:, j], is_plain[j] = values, False
    if (plain := np.flatnonzero(is_plain)).size:
        data[:, plain] = _assemble(_prepared(column_of(X, plain), False), {}, False)
    return data


def _zeroed(data: np.ndarray, columns: list[int]) -> np.ndarray:
    if columns:
        data = data.copy(order="K")
        data[:, columns] = 0
    return data


def _find_gaps(labels: Any, data: Any, refusal: str | None = None) -> np.ndarray:
    """Return the columns that hold NaN, and refuse infinity.

    With ``refusal``, which gives the reason and the remedy, refuse NaN too.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite((data.data if sparse.issparse(data) else data).sum()):
            return np.empty(0, dtype=np.intp)
        if sparse.issparse(data):
            sums = np.ravel(data.astype(np.float64).sum(axis=0))
        else:
            sums = data.sum(axis=0, dtype=np.float64, where=~np.isnan(data))
    if (gaps := _columns_with(data, np.isnan)).size and refusal:
        raise ValueError(
            f"{column_name(labels, gaps[0])} contains NaN or another missing value, first in row "
            f"{_first_row(data, gaps[0], np.isnan)}. {refusal}"
            + _name_others(labels, gaps[1:], "Also with gaps")
        )
    if (infinite := _columns_with(data, np.isinf)).size:
        raise ValueError(
            f"{column_name(labels, infinite[0])} contains infinity, first in row "
            f"{_first_row(data, infinite[0], np.isinf)}."
            + _name_others(labels, infinite[1:], "Also infinite")
        )
    if not np.isfinite(sums).all():
        raise ValueError(
            f"{column_name(labels, int(np.isfinite(sums).argmin()))} has values too large to add "
            "up, such as those that np.nan_to_num puts in place of infinity."
        )
    return gaps


def _columns_with(data: Any, test: np.ufunc) -> np.ndarray:
    if sparse.issparse(data):
        return np.unique(data.tocoo().col[test(data.data)])
    return np.flatnonzero(test(data).any(axis=0))


def _first_row(data: Any, j: int, test: np.ufunc) -> int:
    return test(data[:, [j]].toarray() if sparse.issparse(data) else data[:, j]).argmax()


def _name_others(labels: Any, columns: Any, heading: str) -> str:
    """Return a sentence that lists further columns with the same fault, if there are any."""
    others = columns if labels is None else [labels[j] for j in columns]
    return f" {heading}: {show_some(others)}." if len(others) else ""


def _warn_of_columns(labels: Any, notes: dict[int, str]) -> None:
    """Warn of the first few columns, and name the rest."""
    first, rest = list(notes)[:5], list(notes)[5:]
    for j in first:
        warn(notes[j] + _name_others(labels, rest if j == first[-1] else [], "Also in doubt"))


def _state(estimator: Any) -> dict[str, Any]:
    return getattr(estimator, "_columns_", {"kinds": {}, "levels": {}, "gaps": []})


def _kind(estimator: Any, j: int) -> str:
    return _state(estimator)["kinds"].get(j, "numbers")


def only_numbers(estimator: Any) -> bool:
    """Tell whether fit saw no levels, times or ignored columns."""
    return not _state(estimator)["kinds"]


def is_plain_number(estimator: Any, j: int) -> bool:
    """Tell whether column j is read as it stands."""
    return _kind(estimator, j) in ("numbers", "constant")


def gap_columns(estimator: Any) -> list[int]:
    """Return the columns of numbers or times that had gaps in fit."""
    return _state(estimator)["gaps"]


def levels_of(estimator: Any, j: int) -> np.ndarray | None:
    """Return the levels of column j, with None last for a gap, or None if it has no levels."""
    return _state(estimator)["levels"].get(j)


def level_counts(estimator: Any) -> np.ndarray:
    """Return each column's number of levels: 0 for numbers, times and ignored columns."""
    levels, counts = _state(estimator)["levels"], np.zeros(estimator.n_features_in_, dtype=np.int64)
    counts[list(levels)] = [len(own) for own in levels.values()]
    return counts


def encode_column(estimator: Any, j: int, values: Any) -> np.ndarray:
    """Return values of column j, as the user would write them, as ``read_table`` gives them."""
    name = column_name(given_labels(estimator), j)
    column = cells.read_column(values, name, exact=_kind(estimator, j) == "levels")
    cells.refuse_unreadable(column)
    return np.array(_encode(estimator, j, column), dtype=float)


def decode_column(estimator: Any, j: int, floats: Any) -> np.ndarray:
    """Undo ``encode_column``: return levels, datetime64 in UTC, timedelta64 or floats."""
    floats, kind = np.asarray(floats, dtype=np.float64), _kind(estimator, j)
    if (levels := levels_of(estimator, j)) is not None:
        return np.append(levels, [None])[np.nan_to_num(floats, nan=-1).round().astype(np.intp)]  # type: ignore[arg-type]
    if kind == "dates":  # Days since 1970 do not hold every microsecond.
        return (floats * 86_400e3).round().astype("datetime64[ms]")
    return (floats * 86_400e6).round().astype("timedelta64[us]") if kind in TIMES else floats
