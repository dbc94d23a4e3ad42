"""Reading z-scores and a correlation matrix, as published studies give them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._input import frames
from .._input.frames import informative_labels, match_labels, real_numbers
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
    order = match_labels(labels, _labels_of_vector(values), (owner, name))
    if order is not None:
        array = array[order]
    if array.shape != (length,):
        raise ValueError(
            f"{name} must hold one number for each of the {length} features of {owner}; got "
            f"shape {array.shape}."
        )
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        remedy = " Drop such features from both z and correlation." if name == "z" else ""
        raise ValueError(f"{name} is NaN or infinite for {_name_features(bad, labels)}.{remedy}")
    return array.copy()


def _name_features(features: np.ndarray, labels: list[Any] | None) -> str:
    """Return a phrase such as "features 'a', 'b'" for a message."""
    named = [labels[j] for j in features] if labels else list(features)
    noun = "features" if len(named) > 1 else "feature"
    return f"{noun} {show_some(named)}"


def read_correlation(correlation: Any, z: Any) -> tuple[np.ndarray, list[Any] | None]:
    """Check a correlation matrix, and return a symmetric copy and its features' labels.

    The copy has the shape (n_features + 1, n_features + 1): the caller fills its last row and
    column with the correlations with y. The features are in the order of z, if both have labels.
    """
    shape = correlation.shape if hasattr(correlation, "shape") else np.shape(correlation)
    if len(shape) != 2 or not 0 < shape[0] == shape[1]:
        has_extra_column = shape[1:] == (shape[0] + 1,)
        hint = " Is one column the labels? Make it the index." if has_extra_column else ""
        raise ValueError(f"correlation must be a square matrix; got shape {shape}.{hint}")
    check_memory(
        "This correlation matrix", {"Split the features into regions": 8.0 * shape[0] ** 2}
    )
    given = _with_both_triangles(_as_floats("correlation", correlation))
    given, labels = _align_by_labels(given, correlation, z)
    if labels:
        frames.refuse_repeats(labels, "The labels of the features")
        if len(labels) != shape[0]:
            raise ValueError(f"z has {len(labels)} features, but correlation has {shape[0]}.")
    _check_entries(given, labels)
    return _symmetric(given, labels), labels


def _align_by_labels(
    matrix: np.ndarray, correlation: Any, z: Any
) -> tuple[np.ndarray, list[Any] | None]:
    """Put the rows of a matrix in the order of its columns, and then both in the order of z.

    ``matrix`` holds the numbers of the user's ``correlation``. Return it with the features' labels.
    """
    z_labels = _labels_of_vector(z)
    rows = informative_labels(frames.row_labels(correlation))
    columns = frames.labels_of(correlation)
    if rows and (columns is None or match_labels(rows, columns, _SIDES) is None):
        columns = rows  # The columns go by position, so the rows' labels serve for both.
    row_order = match_labels(columns, rows, _SIDES)
    if row_order is not None:
        matrix = matrix[row_order]
    order = match_labels(z_labels, columns, ("z", "correlation"))
    if order is not None:
        return matrix[np.ix_(order, order)], z_labels
    return matrix, informative_labels(z_labels) or columns or z_labels


def _with_both_triangles(given: np.ndarray) -> np.ndarray:
    """Mirror a matrix that has only zeros or NaN on one side of its diagonal."""
    # A look at the two diagonals beside the main one usually saves three passes over the matrix.
    if all((np.abs(np.diag(given, k)) > 0).any() for k in (-1, 1)):
        return given
    filled = np.abs(given) > 0
    below = np.tri(len(given), k=-1, dtype=bool)
    has_lower = (filled & below).any()
    has_upper = (filled & below.T).any()
    if has_lower == has_upper:
        return given
    return np.where(below if has_upper else below.T, given.T, given)


def _check_entries(given: np.ndarray, labels: list[Any] | None) -> None:
    """Refuse a matrix that is not finite, lacks a unit diagonal, or goes beyond -1 or 1."""
    low, high = given.min(), given.max()
    if not math.isfinite(low) or not math.isfinite(high):
        counts = np.sum(~np.isfinite(given), axis=1)
        worst = np.flatnonzero(counts == counts.max())
        raise ValueError(
            f"correlation holds NaN or infinity for {_name_features(worst, labels)}, as it does "
            "for one that is constant in the reference rows. Drop such features from it and from z."
        )
    not_one = np.flatnonzero(np.abs(np.diag(given) - 1.0) > _TOLERANCE)
    if not_one.size:
        j = not_one[0]
        raise ValueError(
            f"correlation must have ones on its diagonal, but has {given[j, j]:.3g} for "
            f"{_name_features(not_one[:1], labels)}. Divide a covariance matrix by the sds, and "
            "drop features that are constant in the reference rows."
        )
    if max(-low, high) > 1.0 + _TOLERANCE:
        pair = np.array(np.unravel_index(np.abs(given).argmax(), given.shape))
        raise ValueError(
            f"correlation must lie between -1 and 1, but is {given[tuple(pair)]:.3g} for "
            f"{_name_features(pair, labels)}."
        )


def _symmetric(given: np.ndarray, labels: list[Any] | None) -> np.ndarray:
    """Return the average of a matrix and its transpose, with a spare last row and column.

    The average is formed within the result, as given + (given' - given) / 2, to save memory.
    """
    size = len(given) + 1
    joint = np.zeros((size, size))
    block = joint[:-1, :-1]
    np.subtract(given.T, given, out=block)
    if block.max() > _TOLERANCE:
        pair = np.array(np.unravel_index(block.argmax(), block.shape))
        i, j = pair
        raise ValueError(
            f"correlation must be symmetric, but has {given[i, j]:.3g} and {given[j, i]:.3g} for "
            f"{_name_features(pair, labels)}."
        )
    block *= 0.5
    block += given
    joint.clip(-1.0, 1.0, out=joint)
    np.fill_diagonal(joint, 1.0)
    return joint


def lacks_signs(correlation: np.ndarray) -> bool:
    """Tell whether a matrix seems to hold squares or absolute values of correlations.

    Among estimates near zero, about half should be negative. So it is suspicious if many entries
    are just above zero and none is below.
    """
    if correlation.min() < 0:
        return False
    n_zero = np.count_nonzero(correlation <= 0.0)
    n_in_first_bin = np.count_nonzero(correlation <= _NEAR_ZERO) - n_zero
    n_in_second_bin = np.count_nonzero(correlation <= 2 * _NEAR_ZERO) - n_in_first_bin - n_zero
    # Estimates of truly positive correlations thin out towards zero. Unsigned ones do not.
    if n_in_first_bin < max(_MANY_ENTRIES, 0.75 * n_in_second_bin):
        return False
    # A matrix from a formula, such as 0.9^|i - j|, may rightly have no negative entry. It shows
    # itself by giving nearly every feature the same largest correlation.
    off_diagonal = ~np.eye(len(correlation), dtype=bool)
    largest = np.max(correlation, axis=1, where=off_diagonal, initial=0.0)
    return np.unique(largest.round(9)).size > 2
