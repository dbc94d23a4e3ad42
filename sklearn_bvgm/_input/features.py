"""The arguments that speak of columns: ``groups``, ``prior_inclusion`` and ``graph``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .adjacency import FeatureIndex, as_adjacency
from .validation import is_auto


@dataclass
class Features:
    """What the user said of each column."""

    groups: np.ndarray  # (n_features,) numbered from 0
    inclusion: np.ndarray  # (n_features,) the prior inclusion probabilities
    graph: sparse.csr_array | None


def feature_names(estimator: Any) -> np.ndarray:
    """Return the names under which a fitted estimator shows its features."""
    if hasattr(estimator, "feature_names_in_"):
        return estimator.feature_names_in_
    return np.array([f"x{j}" for j in range(estimator.n_features_in_)], dtype=object)


def read_features(estimator: Any) -> Features:
    """Read the arguments of an estimator that has just seen the columns of X."""
    n_features, names = estimator.n_features_in_, getattr(estimator, "feature_names_in_", None)
    groups = read_groups(getattr(estimator, "groups", None), n_features)
    inclusion = read_prior_inclusion(estimator.prior_inclusion, groups, names)
    graph = None if estimator.graph is None else as_adjacency(estimator.graph, n_features, names)
    return Features(groups, inclusion, graph)


def read_groups(groups: Any, n_features: int) -> np.ndarray:
    """Return each feature's group as a number, in order of first appearance."""
    if groups is None:
        return np.arange(n_features)
    labels = np.asarray(groups, dtype=object)
    if labels.shape != (n_features,):
        raise ValueError(
            f"groups must hold one label for each of the {n_features} columns; got shape "
            f"{labels.shape}."
        )
    if any(
        str(label) in ("None", "nan", "<NA>") and not isinstance(label, str) for label in labels
    ):
        raise ValueError("groups has a missing label. Give a lone column a label of its own.")
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def read_prior_inclusion(value: Any, labels: np.ndarray, names: np.ndarray | None) -> np.ndarray:
    """Return each feature's prior inclusion probability. A group's columns share one."""
    n_features = labels.size
    if is_auto(value):
        return np.full(n_features, 0.5)
    columns = np.arange(n_features)
    if hasattr(value, "to_dict") and hasattr(value, "index"):  # a pandas Series
        value = value.to_dict()
    if isinstance(value, Mapping):
        columns = FeatureIndex(n_features, names, "prior_inclusion").columns(value)
        value = list(value.values())
    allowed = (
        "prior_inclusion must be 'auto', a probability from 0 to 1, one for each of the "
        f"{n_features} features, or a mapping from column name or index to a probability"
    )
    try:
        given = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{allowed}; got {value!r}.") from error
    if given.shape not in ((), columns.shape):
        raise ValueError(f"{allowed}; got shape {given.shape}.")
    if not (valid := (given >= 0) & (given <= 1)).all():
        raise ValueError(f"{allowed}; got {given[~valid][0]}.")
    by_group = np.full(labels.max() + 1, 0.5)
    by_group[labels[columns]] = given
    if (clash := by_group[labels[columns]] != given).any():
        column = FeatureIndex(n_features, names).describe(int(columns[clash.argmax()]))
        raise ValueError(f"prior_inclusion differs within the group of column {column}.")
    return by_group[labels]
