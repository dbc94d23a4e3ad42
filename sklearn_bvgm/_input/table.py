"""From whatever is passed as X to one matrix of floats.

Numbers stay numbers, times become days, and a categorical column becomes the positions of its
levels. NaN stands for a gap in numbers or times, and for a level that fit did not see.

Fit leaves ``categories_`` on the estimator, and ``_columns_``, which goes by position:

- "kinds": for each column that is not numbers, "levels", "constant" or a kind of time;
- "levels": the levels of each categorical column;
- "gaps": the columns of numbers or times that had gaps;
- "spreads": if there are kinds, the interquartile range of each column, for plots.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

from .adjacency import FeatureIndex
from .cells import (
    TIMES,
    Column,
    floats_of,
    misreading,
    plain_numbers,
    read_column,
    refuse_unreadable,
)
from .layout import refuse_misread_file, warn_of_totals
from .levels import encode_levels, find_levels, is_id, several_spellings
from .matrix import as_floats, find_gaps, open_table, prepared
from .tables import column_of, labels_of, name_others, row_labels, show, suspect_columns, warn
from .text import AS_LEVELS, judge_text, read_as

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


def read_table(
    estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False, least_rows: int = 2
) -> Any:
    """Return X as floats of shape (n_rows, n_features), which may be X's own memory.

    With ``reset``, learn what each column is. Without, read it as it was read then.
    """
    if isinstance(X, ReadTable):
        vars(estimator).update(X.learned if reset else {})
        return X.data
    if not reset and not hasattr(estimator, "_columns_"):  # from statistics, or an old pickle
        return check_features(estimator, X, reset=False, accept_sparse=accept_sparse)
    X = open_table(estimator, X, reset, accept_sparse, least_rows)
    if reset:
        return _learn(estimator, X, accept_sparse)
    state = _state(estimator)
    special = [j for j, kind in state["kinds"].items() if kind != "constant"]
    columns = _columns(X, special, state["levels"])
    encoded = {
        j: _as_kind(column, _kind(estimator, j), levels_of(estimator, j))
        for j, column in columns.items()
    }
    data = _assemble(X, encoded, accept_sparse)
    data = _zeroed(data, [j for j, kind in state["kinds"].items() if kind == "constant"])
    gaps = np.setdiff1d(_gaps(X, data), [*state["gaps"], *state["levels"]])
    if gaps.size:
        warn(
            f"{_name(labels_of(X), gaps[0])} has a gap, first in row "
            f"{np.isnan(data[:, gaps[0]]).argmax()}, but had none in fit, so the model has not "
            "learned what one means. Fill it in, or fit on rows with such gaps."
            + name_others(X, gaps[1:], "Also with new gaps")
        )
    return data


def check_features(
    estimator: Any, X: Any, *, reset: bool, accept_sparse: bool = False, least_rows: int = 2
) -> Any:
    """Return X as finite floats, for what takes only numbers with no gaps."""
    X = open_table(estimator, X, reset, accept_sparse, least_rows)
    columns = _columns(X)
    times = [column for column in columns.values() if column.kind in TIMES]
    if 0 < len(times) < X.shape[1]:
        raise ValueError(f"{times[0].name} holds {times[0].kind}. {_ENCODE}")
    numbers = {j: plain_numbers(column, _ENCODE) for j, column in columns.items()}
    data = _assemble(X, numbers, accept_sparse)
    find_gaps(X, data, f"{_NEED} {_FILL}")
    notes = {}
    for j, column in columns.items():
        # Two categories are one dummy. Times matter after fit too, as their unit can change.
        is_dummy = column.kind == "categories" and len(column.values) <= 2
        if column.kind in TIMES or (reset and column.kind != "numbers" and not is_dummy):
            notes[j] = f"{misreading(column, numbers[j])} {_ENCODE}"
    _warn_of_columns(X, notes)
    return data


def _learn(estimator: Any, X: Any, accept_sparse: bool) -> Any:
    labels = labels_of(X)
    named = _named_categorical(estimator, labels)
    columns = _columns(X, named, named)
    if labels:
        refuse_misread_file(labels, columns)
    kinds, levels, encoded, notes = {}, {}, {}, {}
    for j, column in columns.items():
        kind, note = ("levels", None) if j in named else _judge(column)
        if kind == "levels" and (found := find_levels(column)).tolist() == [None]:
            kind = "constant"
        if kind == "levels":
            levels[j] = found
            note = note or (None if j in named else several_spellings(column, found))
        if kind != "numbers":
            kinds[j] = kind
        if note:
            notes[j] = note
        encoded[j] = _as_kind(column, kind, levels.get(j))
    data = _assemble(X, encoded, accept_sparse)
    gaps = _gaps(X, data).tolist()
    empty = [j for j in gaps if np.isnan(data[:, j]).all()]
    if len(empty) == data.shape[1]:
        raise ValueError("Every cell of X is NaN or another missing value.")
    kinds |= dict.fromkeys(empty, "constant")
    data = _zeroed(data, empty)
    _warn_of_columns(X, notes)
    if labels and not sparse.issparse(data):
        warn_of_totals(X, data, kinds, levels)
    estimator._columns_ = {"kinds": kinds, "levels": levels, "gaps": sorted({*gaps} - {*empty})}
    if kinds:
        known = (column[~np.isnan(column)][:: 1 + len(data) // 2000] for column in data.T)
        estimator._columns_["spreads"] = [np.ptp(np.quantile(x, [0.25, 0.75])) for x in known]
    estimator.categories_ = {labels[j] if labels else j: found for j, found in levels.items()}
    return data


def _judge(column: Column) -> tuple[str, str | None]:
    """Return the kind to read a column as, and a warning if one is due."""
    if column.kind not in ("text", "categories"):
        return column.kind, None
    kind, note = judge_text(column) if column.kind == "text" else ("levels", None)
    if kind == "levels" and is_id(column):
        first = next(k for k, value in enumerate(column.values) if value is not None)
        return "constant", (
            f"{column.name} looks like an id, as its text, such as {column.cite(first)}, is "
            f"different in nearly every row. It is ignored. Drop it, or convert it. {AS_LEVELS}"
        )
    return kind, note


def _named_categorical(estimator: Any, labels: list[Any] | None) -> set[int]:
    """Return the columns that ``categorical_features`` adds."""
    given: Any = getattr(estimator, "categorical_features", "auto")
    n_features = estimator.n_features_in_
    if isinstance(given, str) and given == "auto":
        return set()
    allowed = (
        "categorical_features must be 'auto', a list of column names or positions, or a mask with "
        f"an entry for each of the {n_features} columns"
    )
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__"):
        raise ValueError(f"{allowed}; got {given!r}.")
    keys = list(given)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != n_features:
            raise ValueError(f"{allowed}; got a mask of {len(keys)}.")
        names = row_labels(given)
        if names is None or labels is None or set(names) != set(labels):
            return set(np.flatnonzero(keys).tolist())
        return {labels.index(name) for name in names[np.array(keys)]}
    if labels == list(range(n_features)):
        labels = None
    index = FeatureIndex(n_features, labels, "categorical_features", or_position=True)
    return set(index.columns(keys).tolist())


def _name(labels: Any, j: int) -> str:
    return f"Column {show(j if labels is None else labels[j])} of X"


def _columns(X: Any, also: Iterable[int] = (), exact: Any = ()) -> dict[int, Column]:
    """Read the columns that are not plain numbers, and those in ``also``."""
    labels, positions = labels_of(X), sorted({*suspect_columns(X), *also})
    if sparse.issparse(X) and positions:
        if not also:
            return {}  # scikit-learn refuses its type
        raise ValueError(
            f"X is sparse, so it must be numbers with no gaps, but column {positions[0]} is to "
            "hold levels or times. Pass a dense X, or encode the column with OneHotEncoder and "
            "leave it out of categorical_features."
        )
    columns = {
        j: read_column(column_of(X, j), _name(labels, j), exact=j in exact) for j in positions
    }
    for column in columns.values():
        # scikit-learn's checks ask for a TypeError from an array of arbitrary objects.
        refuse_unreadable(column, ValueError if labels else TypeError)
    return columns


def _as_kind(column: Column, kind: str, levels: Any) -> Any:
    """Return the floats of a column that is to be read as this kind."""
    if kind == "constant":
        return np.zeros(len(column.values if column.rows is None else column.rows))
    if kind == "levels":
        return encode_levels(column, levels)
    if kind == column.kind or (kind, column.kind) == ("times of day", "durations"):
        return floats_of(column)
    return read_as(column, kind)


def _assemble(X: Any, encoded: dict[int, np.ndarray], accept_sparse: bool) -> Any:
    """Join the encoded columns with the plain ones, which are converted all at once."""
    if not encoded:
        return as_floats(X, accept_sparse)
    data, is_plain = np.empty(X.shape, order="F"), np.ones(X.shape[1], dtype=bool)
    for j, values in encoded.items():
        data[:, j], is_plain[j] = values, False
    if (plain := np.flatnonzero(is_plain)).size:
        data[:, plain] = as_floats(prepared(column_of(X, plain), accept_sparse=False))
    return data


def _zeroed(data: Any, columns: list[int]) -> Any:
    if columns and not sparse.issparse(data):
        data = data.copy(order="K")
        data[:, columns] = 0
    return data


def _gaps(X: Any, data: Any) -> np.ndarray:
    refusal = f"A sparse X must have none: pass a dense one. {_FILL}"
    return find_gaps(X, data, refusal if sparse.issparse(data) else None)


def _warn_of_columns(X: Any, notes: dict[int, str]) -> None:
    """Warn of the first few columns, and name the rest."""
    first, rest = list(notes)[:5], list(notes)[5:]
    for j in first:
        warn(notes[j] + name_others(X, rest if j == first[-1] else [], "Also in doubt"))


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
    levels = _state(estimator)["levels"]
    return np.array([len(levels.get(j, ())) for j in range(estimator.n_features_in_)])


def encode_column(estimator: Any, j: int, values: Any) -> np.ndarray:
    """Return values of column j, as the user would write them, as ``read_table`` gives them."""
    labels = getattr(estimator, "feature_names_in_", getattr(estimator, "_column_labels_", None))
    column = read_column(values, _name(labels, j), exact=_kind(estimator, j) == "levels")
    refuse_unreadable(column)
    return np.array(_as_kind(column, _kind(estimator, j), levels_of(estimator, j)), dtype=float)


def decode_column(estimator: Any, j: int, floats: Any) -> np.ndarray:
    """Undo ``encode_column``: return levels, datetime64 in UTC, timedelta64 or floats."""
    floats, kind = np.asarray(floats, dtype=np.float64), _kind(estimator, j)
    if (levels := levels_of(estimator, j)) is not None:
        return np.append(levels, [None])[np.nan_to_num(floats, nan=-1).round().astype(np.intp)]  # type: ignore[arg-type]
    if kind == "dates":  # Days since 1970 do not hold every microsecond.
        return (floats * 86_400e3).round().astype("datetime64[ms]")
    return (floats * 86_400e6).round().astype("timedelta64[us]") if kind in TIMES else floats
