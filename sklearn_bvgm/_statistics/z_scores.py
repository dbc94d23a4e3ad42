"""Reading z-scores and a correlation matrix, as published studies give them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._input import frames
from .._input.frames import match_labels, real_numbers, telling
from .._input.memory import check_memory
from .._input.messages import show_some

_TOLERANCE = 0.011  # what rounding to two decimals can do to a pair of entries
_SIDES = ("correlation's columns", "its rows")
_NEAR_ZERO = 0.01
_MANY_ENTRIES = 20  # Ten estimates near zero are all positive once in a thousand times.


def _as_floats(name: str, values: Any) -> np.ndarray:
    return real_numbers(name, values.toarray() if sparse.issparse(values) else values)


def _labels_of_vector(values: Any) -> list[Any] | None:
    """Return the labels of a Series, a mapping or a frame of one column."""
    labels = values if isinstance(values, Mapping) else frames.row_labels(values)
    return None if labels is None else list(labels)


def read_vector(
    name: str, values: Any, labels: list[Any] | None, length: int, owner: str = "correlation"
) -> np.ndarray:
    """Return a new array of one finite number for each feature, in the order of ``labels``."""
    array = _as_floats(name, list(values.values()) if isinstance(values, Mapping) else values)
    array = array[:, 0] if array.shape[1:] == (1,) else array
    if (order := match_labels(labels, _labels_of_vector(values), (owner, name))) is not None:
        array = array[order]
    if array.shape != (length,):
        raise ValueError(
            f"{name} must hold one number for each of the {length} features of {owner}; got "
            f"shape {array.shape}."
        )
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        remedy = " Drop such features from both z and correlation." * (name == "z")
        raise ValueError(f"{name} is NaN or infinite for {_name(bad, labels)}.{remedy}")
    return array.copy()


def _name(features: np.ndarray, labels: list[Any] | None) -> str:
    named = [labels[j] for j in features] if labels else list(features)
    return f"feature{'s' * (len(named) > 1)} {show_some(named)}"


def read_correlation(correlation: Any, z: Any) -> tuple[np.ndarray, list[Any] | None]:
    """Return a symmetric matrix with a spare last row and column, and its features' labels.

    The features are in the order of z, if both have labels.
    """
    shape = correlation.shape if hasattr(correlation, "shape") else np.shape(correlation)
    if len(shape) != 2 or not 0 < shape[0] == shape[1]:
        hint = " Is one column the labels? Make it the index." * (shape[1:] == (shape[0] + 1,))
        raise ValueError(f"correlation must be a square matrix; got shape {shape}.{hint}")
    check_memory(
        "This correlation matrix", {"Split the features into regions": 8.0 * shape[0] ** 2}
    )
    given = _with_both_triangles(_as_floats("correlation", correlation))
    own, rows = _labels_of_vector(z), telling(frames.row_labels(correlation))
    columns = frames.labels_of(correlation)
    if rows and (columns is None or match_labels(rows, columns, _SIDES) is None):
        columns = rows
    if (order := match_labels(columns, rows, _SIDES)) is not None:
        given = given[order]
    if (order := match_labels(own, columns, ("z", "correlation"))) is not None:
        given = given[np.ix_(order, order)]
    labels = own if order is not None else telling(own) or columns or own
    if labels:
        frames.refuse_repeats(labels, "The labels of the features")
        if len(labels) != shape[0]:
            raise ValueError(f"z has {len(labels)} features, but correlation has {shape[0]}.")
    _check_entries(given, labels)
    return _symmetric(given, labels), labels


def _with_both_triangles(given: np.ndarray) -> np.ndarray:
    """Mirror a matrix that has only zeros or NaN on one side of its diagonal."""
    if all((np.abs(np.diag(given, k)) > 0).any() for k in (-1, 1)):  # which saves three passes
        return given
    filled, below = np.abs(given) > 0, np.tri(len(given), k=-1, dtype=bool)
    has_lower, has_upper = (filled & below).any(), (filled & below.T).any()
    if has_lower == has_upper:
        return given
    return np.where(below if has_upper else below.T, given.T, given)


def _check_entries(given: np.ndarray, labels: list[Any] | None) -> None:
    low, high = given.min(), given.max()
    if not math.isfinite(low) or not math.isfinite(high):
        counts = np.sum(~np.isfinite(given), axis=1)
        worst = np.flatnonzero(counts == counts.max())
        raise ValueError(
            f"correlation holds NaN or infinity for {_name(worst, labels)}, as it does for one "
            "that is constant in the reference rows. Drop such features from it and from z."
        )
    if (odd := np.flatnonzero(np.abs(np.diag(given) - 1.0) > _TOLERANCE)).size:
        raise ValueError(
            f"correlation must have ones on its diagonal, but has {given[odd[0], odd[0]]:.3g} for "
            f"{_name(odd[:1], labels)}. Divide a covariance matrix by the sds, and drop features "
            "that are constant in the reference rows."
        )
    if max(-low, high) > 1.0 + _TOLERANCE:
        pair = np.array(np.unravel_index(np.abs(given).argmax(), given.shape))
        raise ValueError(
            f"correlation must lie between -1 and 1, but is {given[tuple(pair)]:.3g} for "
            f"{_name(pair, labels)}."
        )


def _symmetric(given: np.ndarray, labels: list[Any] | None) -> np.ndarray:
    """Average a matrix with its transpose."""
    joint = np.zeros((len(given) + 1,) * 2)
    gaps = np.subtract(given.T, given, out=joint[:-1, :-1])
    if gaps.max() > _TOLERANCE:
        i, j = pair = np.array(np.unravel_index(gaps.argmax(), gaps.shape))
        raise ValueError(
            f"correlation must be symmetric, but has {given[i, j]:.3g} and {given[j, i]:.3g} for "
            f"{_name(pair, labels)}."
        )
    gaps *= 0.5
    gaps += given
    joint.clip(-1.0, 1.0, out=joint)
    np.fill_diagonal(joint, 1.0)
    return joint


def lacks_signs(correlation: np.ndarray) -> bool:
    """Tell whether a matrix seems to hold squares or absolute values.

    Among estimates near zero, about half should be negative. A matrix from a formula may have
    none that is, but it gives nearly every feature the same closest correlation.
    """
    if correlation.min() < 0:
        return False
    none, near, further = (np.count_nonzero(correlation <= k * _NEAR_ZERO) for k in range(3))
    # Rightly positive estimates thin out towards zero. Those that lost their signs do not.
    if near - none < max(_MANY_ENTRIES, 0.75 * (further - near)):
        return False
    closest = np.max(correlation, axis=1, where=~np.eye(len(correlation), dtype=bool), initial=0.0)
    return np.unique(closest.round(9)).size > 2
