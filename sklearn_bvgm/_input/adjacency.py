"""Turn every accepted form of the `graph` argument into one sparse adjacency matrix."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .frames import labels_of, real_numbers, refuse_repeats
from .messages import show, show_some, warn

_FORMS = (
    "graph must be a square matrix (dense or sparse), a networkx graph, or an edge list of "
    "(feature, feature) or (feature, feature, weight)"
)
NAMES_HINT = (
    'X had no column names. Pass a DataFrame, or in a pipeline call set_output(transform="pandas")'
)


class FeatureIndex:
    """Finds the column of a feature that is given by name or by index.

    If all names are strings, a string is a name and a number is an index. Names that are numbers,
    such as wavelengths, make a number ambiguous. By default it is then read as a name. With
    ``or_position``, the first call of ``columns`` that has such keys decides for all later ones:
    they are indices if they all can be, and otherwise names.

    ``argument`` is the name of the user's argument, for messages.
    """

    def __init__(
        self,
        n_features: int,
        names: Iterable[Any] | None = None,
        argument: str = "graph",
        *,
        or_position: bool = False,
    ) -> None:
        self.n_features = n_features
        self.names = [] if names is None else list(names)
        self._argument = argument
        self._columns = {name: j for j, name in enumerate(self.names)}
        refuse_repeats(self.names, "Feature names")
        self._takes_indices = all(isinstance(name, str) for name in self.names)
        self._is_undecided = or_position and not self._takes_indices
        if self._is_undecided:  # The user can avoid the ambiguity: "x3" is a position, "3" a label.
            self._columns |= {f"x{j}": j for j in range(n_features)}
            self._columns |= {str(name): j for j, name in enumerate(self.names)}

    def _is_index(self, feature: Any) -> bool:
        # Whole floats pass because an array of weighted edges holds its indices as floats.
        is_number = type(feature) is int or (
            isinstance(feature, Real) and not isinstance(feature, bool)
        )
        return is_number and 0 <= feature < self.n_features and feature == int(feature)

    def is_name(self, feature: Any) -> bool:
        """Whether a column has this name."""
        return isinstance(feature, Hashable) and feature in self._columns

    def knows(self, feature: Any) -> bool:
        """Whether a feature is a name or could be an index."""
        return self.is_name(feature) or self._is_index(feature)

    def column(self, feature: Any) -> int:
        """The column of one feature."""
        if isinstance(feature, str) or not self._takes_indices:
            if self.is_name(feature):
                return self._columns[feature]
            raise ValueError(
                f"{self._argument} names an unknown column, {show(feature)}. {self._hint(feature)}"
            )
        if self._is_index(feature):
            return int(feature)
        raise ValueError(
            f"{self._argument} names an unknown column, {show(feature)}: a column index must be a "
            f"whole number from 0 to {self.n_features - 1}."
        )

    def _hint(self, feature: Any) -> str:
        """Return advice for a feature that is not known."""
        if all(name == f"x{j}" for j, name in enumerate(self.names)):
            return f"The features have no names, so use column indices. {NAMES_HINT}."
        names = [name for name in self.names if isinstance(name, str)]
        close = get_close_matches(str(feature), names, n=1)
        guess = f"Is it {close[0]!r}? " if close else ""
        return f"{guess}The columns are {show_some(self.names)}."

    def columns(self, features: Iterable[Any]) -> np.ndarray:
        """The columns of several features."""
        features = list(features)
        if self._is_undecided:
            keys = [key for key in features if not isinstance(key, str)]
            if keys:
                self._choose_positions_or_labels(keys)
        return np.fromiter(map(self.column, features), dtype=np.int64)

    def _choose_positions_or_labels(self, keys: list[Any]) -> None:
        """Read keys as positions if they all can be. Warn if as labels they mean other columns."""
        self._is_undecided = False
        self._takes_indices = all(map(self._is_index, keys))
        if not (self._takes_indices and all(map(self.is_name, keys))):
            return
        ambiguous = [key for key in keys if self._columns[key] != key]
        if ambiguous:
            label = self.names[self._columns[ambiguous[0]]]
            position = int(ambiguous[0])
            warn(
                f"In {self._argument}, {position} could be a column's label or its position. It is "
                f"read as a position: the column labelled {self.describe(position)}. Write "
                f"'{label}' for the label or 'x{position}' for the position, or name the columns "
                "with X.columns = X.columns.astype(str)."
            )

    def describe(self, column: int) -> str:
        """How to refer to a column in a message."""
        return show(self.names[column] if self.names else column)


def as_adjacency(
    graph: Any, n_features: int, feature_names: Iterable[Any] | None
) -> sparse.csr_array:
    """Return `graph` as a new symmetric float64 matrix with no diagonal and no stored zeros.

    A list of tuples is always an edge list. Any other square table of numbers is a matrix, so
    two pairs or three triples of indices must be written as tuples. The exception is a square
    DataFrame whose column labels are neither its row labels nor the feature names, such as
    "source" and "target": that is an edge list.

    Self-loops are dropped, and a repeated edge keeps its first weight.
    """
    index = FeatureIndex(n_features, feature_names, or_position=True)
    if sparse.issparse(graph):
        return _from_matrix(graph, index)
    if hasattr(graph, "nodes") and hasattr(graph, "is_directed"):  # a networkx graph
        index.columns(graph.nodes)  # a misspelt node is an error even if it has no edges
        edges = graph.edges(data="weight", default=1.0)
        if graph.is_directed():
            return _from_matrix(_first_weights(_read_edges(edges, index)), index)
        return edge_list_adjacency(edges, index)
    if _is_edge_view(graph) or type(graph).__name__.endswith("EdgeDataView"):
        return edge_list_adjacency(graph, index)
    labels = labels_of(graph)
    if labels is not None:
        return _from_frame(graph, labels, index)
    if np.ma.is_masked(graph):
        raise ValueError("graph has masked entries. If they mean no edge, pass graph.filled(0).")
    if hasattr(graph, "__array__"):
        return _from_table(np.asarray(graph), index)
    # An iterator is refused because a second fit would find it empty.
    if isinstance(graph, str | Mapping) or not isinstance(graph, Collection):
        raise ValueError(f"{_FORMS}; got {type(graph).__name__}.")
    rows = list(graph)
    if all(isinstance(row, tuple) for row in rows):
        return edge_list_adjacency(rows, index)
    table = np.array(rows, dtype=object)
    return _from_table(table, index) if table.ndim == 2 else edge_list_adjacency(rows, index)


def edge_list_adjacency(edges: Iterable[Any], index: FeatureIndex) -> sparse.csr_array:
    """The adjacency matrix of undirected pairs or weighted triples."""
    if _is_edge_view(edges):
        edges = edges.data("weight", default=1.0)  # type: ignore[attr-defined]
    elif getattr(edges, "keys", None) is True:  # a view that lists a multigraph's keys
        edges = [(*edge[:2], *edge[3:]) for edge in edges]
    listed = _read_edges(edges, index)
    # In the upper triangle, (i, j) and (j, i) are repeats of one edge.
    listed.row, listed.col = np.minimum(listed.row, listed.col), np.maximum(listed.row, listed.col)
    upper = _first_weights(listed)
    if listed.nnz and not upper.data.any():
        warn(
            "Every edge of the graph has weight 0, so it has no effect. The third entry of an edge "
            "is its weight; a list of a MultiGraph's edges has keys there, so pass the graph."
        )
    return canonical(upper + upper.T)


def canonical(matrix: Any) -> sparse.csr_array:
    """A float64 copy with sorted int32 indices, no diagonal and no stored zeros."""
    entries = sparse.coo_array(matrix)
    keep = (entries.row != entries.col) & (entries.data != 0)
    position = (entries.row[keep].astype(np.int32), entries.col[keep].astype(np.int32))
    result = sparse.csr_array((entries.data[keep].astype(np.float64), position), entries.shape)
    result.eliminate_zeros()
    return result


def _is_edge_view(edges: Any) -> bool:
    """Whether this is networkx's ``G.edges``, whose items lack the weights that it can give."""
    return isinstance(edges, Mapping) and type(edges).__name__.endswith("EdgeView")


def _from_frame(frame: Any, labels: list[Any], index: FeatureIndex) -> sparse.csr_array:
    """Read a frame as a matrix whose labels are features if it can be one, or else as edges."""
    values = np.asarray(frame)
    # A polars frame has no row labels.
    row_labels = list(getattr(frame, "index", range(len(values))))
    if len(row_labels) == len(labels) and not _has_names(values):
        rows_match_columns = set(row_labels) == set(labels)
        columns_are_features = set(labels) == set(index.names)
        is_too_wide_for_edges = len(labels) > 3
        if rows_match_columns or columns_are_features or is_too_wide_for_edges:
            has_default_index = not rows_match_columns and row_labels == list(range(len(labels)))
            columns = index.columns(labels)
            rows = columns if has_default_index else index.columns(row_labels)
            _check_shape(values.shape, index)
            if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
                raise ValueError("graph must label each feature once in its rows and columns.")
            return _from_matrix(values[np.ix_(np.argsort(rows), np.argsort(columns))], index)
    if len(labels) not in (2, 3):
        _check_shape(values.shape, index)
    return edge_list_adjacency(values.tolist(), index)


def _from_table(table: np.ndarray, index: FeatureIndex) -> sparse.csr_array:
    """Read an array as an edge list if its two or three columns suit one, or else as a matrix."""
    if table.shape[1:] not in ((2,), (3,)):
        is_edge_list = table.shape == (0,)
    elif len(table) == table.shape[1]:
        is_edge_list = _has_names(table)
    else:  # Self-loops alone, as in np.ones((4, 3)), are a matrix of the wrong shape.
        is_edge_list = len(table) == 0 or bool((table[:, 0] != table[:, 1]).any())
    if is_edge_list:
        return edge_list_adjacency(table.tolist(), index)
    return _from_matrix(table, index)


def _has_names(table: np.ndarray) -> bool:
    """Whether a table has the width of an edge list and holds strings."""
    return table.shape[1] in (2, 3) and any(isinstance(entry, str) for entry in table.flat)


def _from_matrix(matrix: Any, index: FeatureIndex) -> sparse.csr_array:
    """Check that a dense or sparse matrix is symmetric with valid weights, and return a copy."""
    _check_shape(matrix.shape, index)
    adjacency = canonical(real_numbers("graph weights", matrix))
    _check_weights(adjacency.tocoo(), index)
    # Computed weights, such as correlations in float32, are symmetric only up to rounding.
    average = adjacency / 2 + adjacency.T / 2
    excess = (abs(adjacency - adjacency.T) - 1e-5 * average).tocoo()
    if excess.nnz and excess.data.max() > 1e-12 * adjacency.data.max():
        worst = excess.data.argmax()
        i, j = excess.row[worst], excess.col[worst]
        raise ValueError(
            f"graph must be symmetric, but the weight from {index.describe(i)} to "
            f"{index.describe(j)} is {adjacency[i, j]:g} and the reverse is {adjacency[j, i]:g}."
        )
    return canonical(average)


def _read_edges(edges: Iterable[Any], index: FeatureIndex) -> sparse.coo_array:
    """The edges that are not self-loops, in their order and with their repeats."""
    ends, listed_weights = [], []
    for edge in edges:
        if not isinstance(edge, tuple | list | np.ndarray) or len(edge) not in (2, 3):
            raise ValueError(
                "Each edge of a graph must be (feature, feature) or (feature, feature, weight); "
                f"got {show(edge)}. A list of tuples is read as edges, never as a matrix."
            )
        ends += [edge[0], edge[1]]
        weight = edge[2] if len(edge) == 3 else 1.0
        # networkx's edges(data=True) gives a dict of attributes.
        listed_weights.append(weight.get("weight", 1.0) if isinstance(weight, dict) else weight)
    first, second = index.columns(ends).reshape(-1, 2).T
    keep = first != second
    weights = real_numbers("graph weights", np.fromiter(listed_weights, dtype=object))
    listed = sparse.coo_array((weights[keep], (first[keep], second[keep])), (index.n_features,) * 2)
    _check_weights(listed, index)
    return listed


def _first_weights(edges: sparse.coo_array) -> sparse.csr_array:
    """A matrix with the first weight given for each position, where scipy would add them up."""
    flat_positions = edges.row.astype(np.int64) * edges.shape[0] + edges.col
    _, first = np.unique(flat_positions, return_index=True)
    return sparse.csr_array((edges.data[first], (edges.row[first], edges.col[first])), edges.shape)


def _check_shape(shape: tuple[int, ...], index: FeatureIndex) -> None:
    size = index.n_features
    if shape != (size, size):
        raise ValueError(
            f"graph has shape {shape}, but {size} features need shape {(size, size)}. "
            "If it is an edge list, pass it as a list of tuples."
        )


def _check_weights(edges: sparse.coo_array, index: FeatureIndex) -> None:
    rows, columns, weights = edges.row, edges.col, edges.data
    for rule, broken in (("finite", ~np.isfinite(weights)), ("non-negative", weights < 0)):
        if broken.any():
            k = broken.argmax()
            raise ValueError(
                f"graph weights must be {rule}, but the edge between {index.describe(rows[k])} "
                f"and {index.describe(columns[k])} has weight {weights[k]:g}."
            )
