"""Reading the arguments that refer to columns, such as ``groups`` and ``graph``."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import sparse

from .adjacency import NAMES_HINT, FeatureIndex, as_adjacency
from .frames import informative_labels, is_missing, labels_of, row_labels
from .messages import show, show_some, warn
from .validation import is_auto

_MOST_COMPARED = 20  # unknown names checked for misspelling; each is compared with every column


@dataclass
class Features:
    """The arguments that describe the columns, as arrays."""

    groups: np.ndarray  # (n_features,) numbered from 0
    inclusion: np.ndarray  # (n_features,) the prior inclusion probabilities
    graph: sparse.csr_array | None
    treatments: np.ndarray = field(default_factory=lambda: np.arange(0))  # their positions


def given_labels(estimator: Any) -> Any:
    """Return the column labels that X had in fit, or None for an array."""
    return getattr(estimator, "feature_names_in_", getattr(estimator, "_column_labels_", None))


def _usable_labels(estimator: Any) -> Any:
    """Return the labels of X's columns, or None if there were none, or only default or repeated."""
    if hasattr(estimator, "feature_names_in_"):
        return estimator.feature_names_in_
    labels = getattr(estimator, "_column_labels_", [])
    are_distinct = len(set(labels)) == len(set(map(str, labels))) == estimator.n_features_in_
    return informative_labels(labels) if are_distinct else None


def column_labels(estimator: Any) -> Any:
    """Return the labels of a fitted estimator's features as X had them, or else x0, x1, ..."""
    labels = _usable_labels(estimator)
    return [f"x{j}" for j in range(estimator.n_features_in_)] if labels is None else labels


def feature_names(estimator: Any) -> np.ndarray:
    """Return the strings under which a fitted estimator shows its features."""
    return np.array([str(label) for label in column_labels(estimator)], dtype=object)


def feature_index(estimator: Any, argument: str) -> FeatureIndex:
    """Return an index of a fitted estimator's features, by the labels that it shows."""
    labels = column_labels(estimator)
    return FeatureIndex(len(labels), labels, argument, or_position=True)


def _input_index(estimator: Any, argument: str) -> FeatureIndex:
    """Return an index for reading an argument of fit. It makes up no names for an array."""
    labels = _usable_labels(estimator)
    return FeatureIndex(estimator.n_features_in_, labels, argument, or_position=True)


def read_features(estimator: Any) -> Features:
    """Read the arguments of an estimator that has just seen the columns of X."""
    groups = _read_groups(estimator)
    inclusion = _read_prior_inclusion(estimator, groups)
    treatments = _read_treatments(estimator, groups, inclusion)
    inclusion[treatments] = 1.0
    if estimator.graph is None:
        return Features(groups, inclusion, None, treatments)
    graph = as_adjacency(estimator.graph, groups.size, _usable_labels(estimator))
    return Features(groups, inclusion, graph, treatments)


def _read_treatments(estimator: Any, groups: np.ndarray, inclusion: np.ndarray) -> np.ndarray:
    """Return the positions of the treatments, in the order of the columns."""
    given = estimator.treatment
    index = _input_index(estimator, "treatment")
    if given is None:
        return np.arange(0)
    is_list = np.iterable(given) and not isinstance(given, str) and not index.is_name(given)
    named = list(given) if is_list else [given]
    if isinstance(given, bool | np.bool_ | Mapping) or len(named) > groups.size:
        raise ValueError(
            "treatment must be the name or position of a column of X, or a list of those. If you "
            "passed a column's values, add them to X and pass its name."
        )
    treatments = np.unique(index.columns(named))
    for j in treatments.tolist():
        if inclusion[j] == 0:
            raise ValueError(
                f"Column {index.describe(j)} is a treatment, but prior_inclusion forces it out."
            )
        if not np.isin(np.flatnonzero(groups == groups[j]), treatments).all():
            raise ValueError(
                f"Column {index.describe(j)} is a treatment, so it can share a group only with "
                "other treatments. Leave it out of groups."
            )
    return treatments


def by_column(
    estimator: Any,
    argument: str,
    value: Any,
    *,
    frame: bool = False,
    or_in_order: bool = True,
    skip_unknown: bool = False,
) -> dict[int, Any] | None:
    """Read a mapping or Series as a dict from the position of a column of X to its entry.

    Return None if ``value`` has no labels, so that the caller reads it in order.

    - ``frame``: ``value`` may be a frame with a column for each feature. The entries are then the
      positions of its own columns.
    - ``or_in_order``: also return None for a Series or frame whose labels are plainly not those of
      X's columns.
    - ``skip_unknown``: ignore the names that X lacks, provided that it has some of the others.
    """
    labels = labels_of(value) if frame else row_labels(value)
    is_mapping = isinstance(value, Mapping)
    if is_mapping:
        keys = list(value)
        entries = list(value.values())
    elif labels is None or (not frame and value.ndim != 1):
        return None
    else:
        keys = list(labels)
        entries = list(range(len(keys))) if frame else value.tolist()

    index = _input_index(estimator, argument)
    if or_in_order and not is_mapping and _is_read_in_order(index, argument, keys):
        return None
    if skip_unknown and index.names and any(map(index.is_name, keys)):
        keys, entries = _without_absent(index, argument, keys, entries)

    entry_of_column: dict[int, Any] = {}
    for column, entry in zip(index.columns(keys).tolist(), entries, strict=True):
        first = entry_of_column.setdefault(column, entry)
        if first is not entry and first != entry:
            raise ValueError(f"{argument} gives column {index.describe(column)} two values.")
    return entry_of_column


def _is_read_in_order(index: FeatureIndex, argument: str, keys: list[Any]) -> bool:
    """Tell whether to ignore the labels of a Series or frame, and warn if that is in doubt."""
    if keys == list(range(len(keys))) and not all(map(index.is_name, keys)):
        return True  # pandas' default labels say nothing.
    if len(keys) != index.n_features or any(map(index.is_name, keys)):
        return False
    # There is a label for each column, but none is a name. They may still be positions.
    if len(set(keys)) < len(keys) or not all(map(index.knows, keys)):
        hint = "" if index.names else f" {NAMES_HINT}."
        warn(
            f"The labels of {argument} ({show_some(keys)}) are not those of X's columns, so "
            f"it is read by position. Pass np.asarray({argument}) if that is meant.{hint}"
        )
        return True
    if keys != sorted(keys):
        warn(
            f"{argument} is labelled {show_some(keys)}. These are read as the positions of X's "
            f"columns. To read it in its own order, pass np.asarray({argument})."
        )
    return False


def _without_absent(
    index: FeatureIndex, argument: str, keys: list[Any], entries: list[Any]
) -> tuple[list[Any], list[Any]]:
    """Drop the keys that X lacks, with their entries, since a fold may lack a rare dummy.

    Warn if such a key resembles a column that has no key, or if its whole group is absent.
    """
    known = [index.knows(key) for key in keys]
    if all(known):
        return keys, entries
    kept = [k for k, is_known in enumerate(known) if is_known]
    named = set(keys)
    present_groups = {str(entries[k]) for k in kept}
    unnamed = [str(name) for name in index.names if name not in named]
    for k in np.flatnonzero(np.logical_not(known))[:_MOST_COMPARED]:
        close = get_close_matches(str(keys[k]), unnamed, n=1, cutoff=0.75)
        if close or str(entries[k]) not in present_groups:
            hint = f"Is it {close[0]!r}?" if close else "No column of its group is in X."
            warn(f"{argument} names an unknown column, {show(keys[k])}, which is ignored. {hint}")
            break
    return [keys[k] for k in kept], [entries[k] for k in kept]


def named_categorical(estimator: Any) -> set[int]:
    """Return the positions of the columns that ``categorical_features`` declares categorical."""
    given: Any = getattr(estimator, "categorical_features", "auto")
    n_features = estimator.n_features_in_
    if is_auto(given):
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
        # A mask that is a Series, such as X.dtypes == object, goes by its labels.
        names = row_labels(given)
        labels = given_labels(estimator)
        if names is not None and labels is not None and set(names) == set(labels):
            return {list(labels).index(name) for name in names[np.array(keys)]}
        mask = by_column(estimator, "categorical_features", given) or dict(enumerate(keys))
        return {j for j, is_named in mask.items() if is_named}
    return set(_input_index(estimator, "categorical_features").columns(keys).tolist())


def _read_groups(estimator: Any) -> np.ndarray:
    """Return each feature's group as a number, in order of first appearance."""
    groups = getattr(estimator, "groups", None)
    if groups is None:
        return np.arange(estimator.n_features_in_, dtype=np.int64)
    labels = _group_labels(estimator, groups)
    numbers: dict[Any, int] = {}
    for label in labels:
        if is_missing(label):
            raise ValueError("groups has a missing label. Give a lone column a label of its own.")
        if not isinstance(label, Hashable):
            raise ValueError(f"groups must give each column one label; got {label!r}.")
        numbers.setdefault(label, len(numbers))
    return np.array([numbers[label] for label in labels], dtype=np.int64)


def _group_labels(estimator: Any, groups: Any) -> Any:
    """Return a group label for each column, from a function, a mapping, a Series or an array."""
    n_features = estimator.n_features_in_
    if callable(groups):
        names = given_labels(estimator)
        if names is None:
            raise ValueError(f"groups is a function of the column name, but {NAMES_HINT}.")
        given: dict[int, Any] | None = dict(enumerate(map(groups, names)))
    elif isinstance(groups, Mapping) and not all(isinstance(v, Hashable) for v in groups.values()):
        raise ValueError(
            "groups must map each column name to a label, not each label to its columns. Invert "
            "it: {name: label for label, names in groups.items() for name in names}."
        )
    else:
        given = by_column(estimator, "groups", groups, skip_unknown=True)
    if given is not None:
        # A column with no label is a group of its own, so it gets a label that equals no other.
        return [object() if given.get(j) is None else given[j] for j in range(n_features)]
    labels = groups if np.ma.is_masked(groups) else np.asarray(groups, dtype=object)
    if labels.shape != (n_features,):
        raise ValueError(
            f"groups must hold one label for each of the {n_features} columns, or be a "
            f"mapping or function from column name to label; got shape {labels.shape}."
        )
    return labels


def _read_prior_inclusion(estimator: Any, groups: np.ndarray) -> np.ndarray:
    """Return each feature's prior inclusion probability. A group's columns share one."""
    value = estimator.prior_inclusion
    n_features = groups.size
    if is_auto(value):
        return np.full(n_features, 0.5)
    columns = np.arange(n_features)
    value_of_column = by_column(estimator, "prior_inclusion", value, or_in_order=False)
    if value_of_column is not None:
        columns = np.array(list(value_of_column), dtype=np.int64)
        value = list(value_of_column.values())
    allowed = (
        "prior_inclusion must be 'auto', a probability from 0 to 1, one for each of the "
        f"{n_features} features, or a mapping from column name or index to a probability"
    )
    try:
        given = np.ma.filled(np.ma.asarray(value, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{allowed}; got {value!r}.") from error
    if given.shape not in ((), columns.shape):
        raise ValueError(f"{allowed}; got shape {given.shape}.")
    is_valid = (given >= 0) & (given <= 1)
    if not is_valid.all():
        raise ValueError(f"{allowed}; got {given[~is_valid][0]}.")
    by_group = np.full(groups.max() + 1, 0.5)
    by_group[groups[columns]] = given
    clash = by_group[groups[columns]] != given  # Another column of the group overwrote the value.
    if clash.any():
        column = _input_index(estimator, "prior_inclusion").describe(int(columns[clash.argmax()]))
        raise ValueError(f"prior_inclusion differs within the group of column {column}.")
    return by_group[groups]
