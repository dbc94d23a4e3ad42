"""Graphs that tell a regressor which features tend to matter together.

Each function returns a symmetric `scipy.sparse.csr_array` with a zero diagonal, one row and
column per feature, for the ``graph`` argument.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._input.adjacency import FeatureIndex, canonical, edge_list_adjacency
from ._input.frames import labels_of
from ._input.validation import check_count

__all__ = ["chain", "from_edges", "from_feature_sets", "grid", "ring"]


def chain(n: int) -> sparse.csr_array:
    """Join each feature to the next, as for wavelengths or time points.

    Parameters
    ----------
    n : int
        Number of features.

    Returns
    -------
    graph : csr_array of shape (n, n)
        Every edge has weight 1.

    Examples
    --------
    >>> from sklearn_bvgm.graphs import chain
    >>> chain(3).toarray()
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """
    nodes = np.arange(check_count("n", n, 1))
    return _join(nodes[:-1], nodes[1:], n)


def ring(n: int) -> sparse.csr_array:
    """Join each feature to the next, and the last to the first (the paper's section 8.5).

    Parameters
    ----------
    n : int
        Number of features. With fewer than three, a ring is a chain.

    Returns
    -------
    graph : csr_array of shape (n, n)
        Every edge has weight 1.

    Examples
    --------
    >>> from sklearn_bvgm.graphs import ring
    >>> ring(5).toarray()[0]
    array([0., 1., 0., 0., 1.])
    """
    nodes = np.arange(check_count("n", n, 1))
    return _join(nodes, np.roll(nodes, -1), n)


def grid(shape: int | Sequence[int]) -> sparse.csr_array:
    """Join each pixel or voxel to its neighbours along every axis.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the image, in any number of dimensions. Features are in the order of
        ``image.ravel()``. Diagonal neighbours and opposite borders are not joined.

    Returns
    -------
    graph : csr_array of shape (prod(shape), prod(shape))
        Every edge has weight 1.

    Examples
    --------
    >>> from sklearn_bvgm.graphs import grid
    >>> grid((2, 3)).toarray()[1]
    array([1., 0., 1., 0., 1., 0.])
    """
    sides = list(shape) if isinstance(shape, Iterable) else [shape]
    if not sides:
        raise ValueError("shape must have at least one entry.")
    sides = [check_count("Each entry of shape", side, 1) for side in sides]
    nodes = np.arange(math.prod(sides), dtype=np.int64).reshape(sides)
    # With an axis moved to the front, each slice holds the neighbours of the one before it.
    views = [np.moveaxis(nodes, axis, 0) for axis in range(nodes.ndim)]
    first = np.concatenate([view[:-1].ravel() for view in views])
    second = np.concatenate([view[1:].ravel() for view in views])
    return _join(first, second, nodes.size)


def from_edges(edges: Iterable[Any], features: int | Iterable[Any]) -> sparse.csr_array:
    """Build a graph from a list of undirected edges.

    Parameters
    ----------
    edges : iterable, array or DataFrame
        Each item or row is ``(feature, feature)``, of weight 1, or ``(feature, feature, weight)``.
        A feature is a name or a column index. Self-loops are dropped. An edge that is repeated,
        in either direction, keeps its first weight.
    features : int or sequence of str
        The number of features, or their names in the order of the columns of X.

    Returns
    -------
    graph : csr_array of shape (n_features, n_features)
        The weights of the edges.

    Examples
    --------
    >>> from sklearn_bvgm.graphs import from_edges
    >>> from_edges([("age", "bmi"), ("bmi", "bp", 0.5)], ["age", "bmi", "bp"]).toarray()
    array([[0. , 1. , 0. ],
           [1. , 0. , 0.5],
           [0. , 0.5, 0. ]])
    """
    index = _feature_index(features)
    if hasattr(edges, "__array__"):
        edges = np.asarray(edges).tolist()
    _check_iterable("edges", edges, "pairs or weighted triples of features")
    return edge_list_adjacency(edges, index)


def from_feature_sets(
    sets: Iterable[Iterable[Any]] | Mapping[Any, Iterable[Any]],
    features: int | Iterable[Any],
    *,
    baseline: float = 0.0,
    within: float = 1.0,
) -> sparse.csr_array:
    """Join all features that share a set, such as the genes of a pathway.

    Two features that share a set get the weight ``baseline + within``, however many sets they
    share. Every other pair gets ``baseline``. These are w and Delta w in the paper's section 9.2,
    which has ``baseline=0.01, within=0.05``.

    Parameters
    ----------
    sets : iterable or mapping
        The sets, or a mapping from their names to them. Each holds feature names or column
        indices. Sets may overlap, and a feature may be in none.
    features : int or sequence of str
        The number of features, or their names in the order of the columns of X.
    baseline : float, default=0.0
        The weight that every pair gets. Above zero the graph is complete, and its memory grows
        as the square of the number of features.
    within : float, default=1.0
        The weight added for a pair that shares a set.

    Returns
    -------
    graph : csr_array of shape (n_features, n_features)
        The weights of the edges.

    Examples
    --------
    >>> from sklearn_bvgm.graphs import from_feature_sets
    >>> from_feature_sets([["a", "b"]], ["a", "b", "c"], baseline=0.01, within=0.05).toarray()
    array([[0.  , 0.06, 0.01],
           [0.06, 0.  , 0.01],
           [0.01, 0.01, 0.  ]])
    """
    index = _feature_index(features)
    for name, weight in (("baseline", baseline), ("within", within)):
        if not (isinstance(weight, Real) and 0 <= weight < np.inf):
            raise ValueError(f"{name} must be a finite number of at least 0; got {weight!r}.")
    _check_iterable("sets", sets, "sets of features")
    if isinstance(sets, Mapping):
        sets = sets.values()

    # The membership matrix has a row for each set. Row k has ones at the columns that are listed
    # in columns[starts[k] : starts[k + 1]].
    columns: list[int] = []
    starts = [0]
    for members in sets:
        _check_iterable("Each set", members, "feature names or column indices")
        columns += map(index.column, members)
        starts.append(len(columns))

    shape = (len(starts) - 1, index.n_features)
    membership = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
    weights = membership.T @ membership  # It has an entry wherever two features share a set.
    weights.data[:] = within
    return canonical(weights.toarray() + baseline if baseline else weights)


def _join(first: NDArray[Any], second: NDArray[Any], n: int) -> sparse.csr_array:
    """Return the graph on n features with an edge of weight 1 from `first[k]` to `second[k]`."""
    edges = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
    return canonical(edges.maximum(edges.T))


def _feature_index(features: Any) -> FeatureIndex:
    """Read the argument `features`: their number, their names, or a frame that has them."""
    if isinstance(features, Integral):
        return FeatureIndex(check_count("features", features, 1))
    _check_iterable("features", features, "names, or their number")
    names = labels_of(features) or list(features)
    return FeatureIndex(check_count("The number of features", len(names), 1), names)


def _check_iterable(name: str, value: Any, content: str) -> None:
    """Refuse anything but a collection. A string does not count as one."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a collection of {content}; got {value!r}.")
