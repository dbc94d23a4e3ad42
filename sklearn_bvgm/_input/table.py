"""From whatever is passed as X to one matrix of floats.

Numbers stay numbers, times become days, and a categorical column becomes the positions of its
levels. NaN stands for a gap in numbers or times, and for a level that fit did not see.

Fit stores ``categories_`` on the estimator, and the dict ``_columns_``. Its entries refer to
columns by position:

- "kinds": for each column that is not numbers, "levels", "constant" or a kind of time;
- "levels": the levels of each categorical column;
- "gaps": the columns of numbers or times that had gaps;
- "zones": the time zone of each column of dates, or None. Formats 1 to 3 lack this;
- "spreads": if there are kinds, the interquartile range of each column, for plots.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, validate_data

from . import cells, frames
from .cells import TIMES, Column
from .features import given_labels, named_categorical
from .frames import column_of, is_pandas, labels_of
from .gaps import find_gaps, warn_of_new_gaps
from .layout import refuse_misread_file, warn_of_totals
from .levels import encode_levels, judge_column
from .messages import column_name, name_others, show_some, warn
from .text import read_as
from .zones import Zone, warn_if_zone_changed, zone_of

_MOST_WARNINGS = 5  # for one table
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
        unfitted = set(vars(reader))
        data = read_table(reader, X, reset=True, accept_sparse=get_tags(reader).input_tags.sparse)
        learned = {name: value for name, value in vars(reader).items() if name not in unfitted}
        return cls(data, learned)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.data.shape

    def __getitem__(self, rows: np.ndarray) -> "ReadTable":
        return replace(self, data=self.data[rows])


def read_table(estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False) -> Any:
    """Return X as floats of shape (n_rows, n_features), which may be X's own memory.

    With ``reset``, as in fit, learn what each column is and store that on the estimator. Without
    it, read each column as fit did.
    """
    if isinstance(X, ReadTable):
        if reset:
            vars(estimator).update(X.learned)
        return X.data
    if not reset and not hasattr(estimator, "_columns_"):  # from statistics, or an old pickle
        return check_features(estimator, X, reset=False, accept_sparse=accept_sparse)
    X = open_table(estimator, X, reset, accept_sparse, 2 if reset else 1)
    labels = labels_of(X)
    if reset:
        columns = _learn_kinds(estimator, X, labels)
    else:
        kinds = _column_info(estimator)["kinds"]
        levels_and_times = [j for j in kinds if not is_plain_number(estimator, j)]
        columns = _read_columns(X, levels_and_times, exact=_column_info(estimator)["levels"])
    encoded = {j: _encode(estimator, j, column) for j, column in columns.items()}
    for j, zone in () if reset else _column_info(estimator).get("zones", {}).items():
        if not np.isnan(encoded[j]).all():
            warn_if_zone_changed(columns[j].name, zone, zone_of(column_of(X, j)))
    data = _assemble(X, encoded, accept_sparse)

    info = _column_info(estimator)
    if sparse.issparse(data):
        find_gaps(labels, data, f"A sparse X must have none: pass a dense one. {_FILL}")
    elif reset:
        data = _learn_values(info, labels, data)
    else:
        data = _zeroed(data, [j for j, kind in info["kinds"].items() if kind == "constant"])
        # In a categorical column, NaN is a new level and not a gap.
        warn_of_new_gaps(labels, data, expected=[*info["gaps"], *info["levels"]])
    return data


def check_features(
    estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False, least_rows: int = 2
) -> Any:
    """Return X as finite floats, for callers that cannot use levels or gaps.

    A table of nothing but times is read as counts of their unit, with a warning.
    """
    X = open_table(estimator, X, reset, accept_sparse, least_rows if reset else 1)
    labels = labels_of(X)
    columns = _read_columns(X)
    times = [column for column in columns.values() if column.kind in TIMES]
    if 0 < len(times) < X.shape[1]:
        raise ValueError(f"{times[0].name} holds {times[0].kind}. {_ENCODE}")
    numbers = {j: cells.plain_numbers(column, _ENCODE) for j, column in columns.items()}
    data = _assemble(X, numbers, accept_sparse)
    find_gaps(labels, data, f"{_NEED} {_FILL}")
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
    X = _as_table(X, accept_sparse)
    labels = labels_of(X)
    if labels and isinstance(labels[0], str):
        frames.refuse_repeats(labels, "The names of X's columns")
    if len(X.shape) != 2 or X.shape[0] < least_rows or X.shape[1] == 0:
        # Let scikit-learn refuse the shape, in the words that its checks expect.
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


def _as_table(X: Any, accept_sparse: bool) -> Any:
    """Return X as a frame, an array or a sparse matrix, or refuse what is not a table.

    The result is safe to convert: no later step changes the user's object.
    """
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
    if type(X).__name__ == "RecordBatch":  # scikit-learn reads the names only of a Table.
        return nw.from_arrow(X, backend="pyarrow").to_native()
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
    """Refuse or warn of labels that differ from fit's. scikit-learn does so only for strings."""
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


def _read_columns(
    X: Any, also: Collection[int] = (), exact: Collection[int] = ()
) -> dict[int, Column]:
    """Read the columns whose type is not numeric, and those in ``also``, and key them by position.

    The columns in ``exact`` keep their integers, as in ``read_column``.
    """
    if sparse.issparse(X):
        if also:
            raise ValueError(
                f"X is sparse, so it must be numbers with no gaps, but column {min(also)} is to "
                "hold levels or times. Pass a dense X, or encode the column with OneHotEncoder and "
                "leave it out of categorical_features."
            )
        return {}
    labels = labels_of(X)
    columns = {}
    for j in sorted({*frames.non_numeric_columns(X), *also}):
        columns[j] = cells.read_column(column_of(X, j), column_name(labels, j), exact=j in exact)
        # scikit-learn's checks ask for a TypeError from an array of arbitrary objects.
        cells.refuse_unreadable(columns[j], ValueError if labels else TypeError)
    return columns


def _learn_kinds(estimator: Any, X: Any, labels: list[Any] | None) -> dict[int, Column]:
    """Return the columns that are not plain numbers, and note on the estimator what each is."""
    named = named_categorical(estimator)
    columns = _read_columns(X, named, exact=named)
    if labels:
        refuse_misread_file(labels, columns)
    kinds, levels, notes = {}, {}, {}
    for j, column in columns.items():
        kind, column_levels, note = judge_column(column, is_named=j in named)
        if kind != "numbers":
            kinds[j] = kind
        if kind == "levels":
            levels[j] = column_levels
        if note:
            notes[j] = note
    _warn_of_columns(labels, notes)
    zones = {j: zone_of(column_of(X, j)) for j, kind in kinds.items() if kind == "dates"}
    estimator._columns_ = {"kinds": kinds, "levels": levels, "gaps": [], "zones": zones}
    estimator.categories_ = {labels[j] if labels else j: levels[j] for j in levels}
    return columns


def _learn_values(info: dict[str, Any], labels: Any, data: np.ndarray) -> np.ndarray:
    """Note the gaps and the spreads, and return the data with its empty columns made constant."""
    gaps = find_gaps(labels, data).tolist()
    empty = [j for j in gaps if np.isnan(data[:, j]).all()]
    if len(empty) == data.shape[1]:
        raise ValueError("Every cell of X is NaN or another missing value.")
    data = _zeroed(data, empty)
    info["kinds"] |= dict.fromkeys(empty, "constant")
    info["zones"] = {j: zone for j, zone in info["zones"].items() if j not in empty}
    info["gaps"] = sorted({*gaps} - {*empty})
    if info["kinds"]:
        step = 1 + len(data) // 2000  # A sample of the rows is enough for a plot.
        known = (column[~np.isnan(column)][::step] for column in data.T)
        info["spreads"] = [np.ptp(np.quantile(x, [0.25, 0.75])) for x in known]
    if labels:
        warn_of_totals(labels, data, info["kinds"], info["levels"])
    return data


def _encode(estimator: Any, j: int, column: Column) -> Any:
    """Return the floats of a column that is to be read as fit's column j was."""
    kind = _kind(estimator, j)
    if kind == "constant":
        return np.zeros(len(column.values if column.rows is None else column.rows))
    if kind == "levels":
        return encode_levels(column, _column_info(estimator)["levels"][j])
    if kind == column.kind or (kind, column.kind) == ("times of day", "durations"):
        return cells.floats_of(column)
    return read_as(column, kind)


def _assemble(X: Any, encoded: dict[int, np.ndarray], accept_sparse: bool) -> Any:
    """Join the encoded columns with the plain ones. With none, floats are not copied."""
    if not encoded:
        formats = ("csc", "csr") if accept_sparse else False
        return check_array(X, formats, dtype=frames.FLOATS, ensure_all_finite=False, input_name="X")
    data = np.empty(X.shape, order="F")
    is_plain = np.ones(X.shape[1], dtype=bool)
    for j, values in encoded.items():
        data[:, j] = values
        is_plain[j] = False
    plain = np.flatnonzero(is_plain)
    if plain.size:
        plain_table = _as_table(column_of(X, plain), accept_sparse=False)
        data[:, plain] = _assemble(plain_table, encoded={}, accept_sparse=False)
    return data


def _zeroed(data: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return the data with some columns set to 0, in a copy since it may be the user's memory."""
    if columns:
        data = data.copy(order="K")
        data[:, columns] = 0
    return data


def _warn_of_columns(labels: Any, notes: dict[int, str]) -> None:
    """Give the warnings of the first few columns. The last of those names the remaining columns."""
    warned = list(notes)[:_MOST_WARNINGS]
    remaining = list(notes)[_MOST_WARNINGS:]
    for j in warned:
        message = notes[j]
        if j == warned[-1]:
            message += name_others(labels, remaining, "Also in doubt")
        warn(message)


def _column_info(estimator: Any) -> dict[str, Any]:
    """Return the estimator's ``_columns_``. One that has none saw only numbers with no gaps."""
    return getattr(estimator, "_columns_", {"kinds": {}, "levels": {}, "gaps": []})


def _kind(estimator: Any, j: int) -> str:
    return _column_info(estimator)["kinds"].get(j, "numbers")


def only_numbers(estimator: Any) -> bool:
    """Tell whether fit saw no levels, times or ignored columns."""
    return not _column_info(estimator)["kinds"]


def is_plain_number(estimator: Any, j: int) -> bool:
    """Tell whether column j is read as it stands."""
    return _kind(estimator, j) in ("numbers", "constant")


def time_columns(estimator: Any) -> list[int]:
    """Return the columns of dates, durations and times of day."""
    return [j for j, kind in _column_info(estimator)["kinds"].items() if kind in TIMES]


def date_columns(estimator: Any) -> list[int]:
    """Return the columns of dates."""
    return [j for j, kind in _column_info(estimator)["kinds"].items() if kind == "dates"]


def clock_of(estimator: Any, j: int) -> Zone:
    """Return the zone that column j had in fit, or 0 if it had none."""
    return _column_info(estimator).get("zones", {}).get(j) or 0.0


def gap_columns(estimator: Any) -> list[int]:
    """Return the columns of numbers or times that had gaps in fit."""
    return _column_info(estimator)["gaps"]


def levels_of(estimator: Any, j: int) -> np.ndarray | None:
    """Return the levels of column j, with None last for a gap, or None if it has no levels."""
    return _column_info(estimator)["levels"].get(j)


def level_counts(estimator: Any) -> np.ndarray:
    """Return each column's number of levels: 0 for numbers, times and ignored columns."""
    counts = np.zeros(estimator.n_features_in_, dtype=np.int64)
    for j, levels in _column_info(estimator)["levels"].items():
        counts[j] = len(levels)
    return counts


def encode_column(estimator: Any, j: int, values: Any) -> np.ndarray:
    """Convert values of column j from the user's form to the floats that ``read_table`` gives."""
    name = column_name(given_labels(estimator), j)
    column = cells.read_column(values, name, exact=_kind(estimator, j) == "levels")
    cells.refuse_unreadable(column)
    return np.array(_encode(estimator, j, column), dtype=float)


def decode_column(estimator: Any, j: int, floats: Any) -> np.ndarray:
    """Undo ``encode_column``: return levels, datetime64 in UTC, timedelta64 or floats."""
    floats = np.asarray(floats, dtype=np.float64)
    levels = levels_of(estimator, j)
    if levels is not None:
        # NaN becomes the code -1, which picks the None at the end.
        codes = np.nan_to_num(floats, nan=-1).round().astype(np.intp)
        return np.append(levels, [None])[codes]  # type: ignore[arg-type]
    kind = _kind(estimator, j)
    if kind == "dates":  # A float of days since 1970 is too coarse for microseconds.
        return (floats * 86_400e3).round().astype("datetime64[ms]")
    if kind in TIMES:
        return (floats * 86_400e6).round().astype("timedelta64[us]")
    return floats
