import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_bvgm._input.adjacency import as_adjacency
from sklearn_bvgm.graphs import chain

NAMES = np.array(["a", "b", "c", "d"], dtype=object)
WEIGHTS = np.array([[0, 1, 0, 0], [1, 0, 2, 0], [0, 2, 0, 0], [0, 0, 0, 0]])
FRAME = pd.DataFrame(WEIGHTS, index=NAMES, columns=NAMES)
NETWORK = nx.Graph([("c", "b", {"weight": 2}), ("b", "a"), ("a", "a")])
MULTI = nx.MultiGraph([("a", "b"), ("a", "b"), ("b", "c", {"weight": 2})])
FORMS = {
    "array": WEIGHTS,
    "self-loops": WEIGHTS + np.diag([1, -1, np.inf, np.nan]),
    "float16": WEIGHTS.astype(np.float16),
    "nested list": WEIGHTS.tolist(),
    "np.matrix": sparse.csr_matrix(WEIGHTS).todense(),
    "shuffled frame": FRAME.iloc[[2, 0, 3, 1], [1, 2, 3, 0]],
    "frame over indices": pd.DataFrame(WEIGHTS).iloc[::-1],
    "frame without row labels": FRAME.iloc[::-1, ::-1].reset_index(drop=True),
    "nullable frame": FRAME.astype("Int64"),
    "polars matrix": pl.DataFrame(WEIGHTS, schema=list(NAMES), orient="row"),
    "csr_matrix": sparse.csr_matrix(WEIGHTS + np.eye(4)),
    "dok": sparse.dok_array(WEIGHTS),
    "unsorted with stored zero": sparse.csr_array(
        ([0.0, 1, 2, 1, 2], [3, 1, 2, 0, 1], [0, 2, 4, 5, 5]), shape=(4, 4)
    ),
    "networkx": NETWORK,
    "networkx over indices": nx.from_numpy_array(WEIGHTS),
    "directed both ways": NETWORK.to_directed(),
    "multigraph": MULTI,
    "edge view": NETWORK.edges,
    "edge view with data": NETWORK.edges(data=True),
    "multigraph edge view": MULTI.edges,
    "multigraph edges with keys": MULTI.edges(keys=True, data=True),
    "pyarrow edges": pa.table({"u": ["a", "b"], "v": ["b", "c"], "w": [1.0, 2.0]}),
    "tuples": [("a", "b"), ("b", "a", 5), (2, "b", 2), ("d", "d"), ("a", "d", 0)],
    "set": {(0, 1), (1, 2, 2)},
    "ragged lists": [["a", "b"], ["b", "c", 2]],
    "square list of names": [["a", "b", 1], ["b", "c", 2], ["a", "b", 1]],
    "edge array": np.array([[0, 1, 1.0], [1, 2, 2.0]]),
    "string array": np.array([("a", "b", 1), ("b", "c", 2)]),
    "edge frame": pd.DataFrame({"u": [0, 1, 1], "v": [1, 2, 0], "w": [1.0, 2.0, 1.0]}),
    "polars edges": pl.DataFrame({"u": ["a", "b"], "v": ["b", "c"], "w": [1.0, 2.0]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(form):
    adjacency = as_adjacency(FORMS[form], 4, NAMES)
    assert isinstance(adjacency, sparse.csr_array)
    assert adjacency.dtype == np.float64
    assert adjacency.indices.dtype == adjacency.indptr.dtype == np.int32
    assert adjacency.has_canonical_format
    assert adjacency.nnz == 4
    assert_array_equal(adjacency.toarray(), WEIGHTS)


@pytest.mark.parametrize("form", ["self-loops", "csr_matrix", "unsorted with stored zero"])
def test_input_is_neither_changed_nor_shared(form):
    graph = pickle.loads(pickle.dumps(FORMS[form]))
    stored = (graph.data, graph.indices, graph.indptr) if sparse.issparse(graph) else (graph,)
    before = [array.copy() for array in stored]
    as_adjacency(graph, 4, None).data[:] = -1
    for array, original in zip(stored, before, strict=True):
        assert_array_equal(array, original)


@pytest.mark.parametrize("graph", [[], np.empty((0, 2)), np.eye(4), nx.Graph(), [(1, 1)]])
def test_graph_without_edges(graph):
    adjacency = as_adjacency(graph, 4, None)
    assert (adjacency.shape, adjacency.nnz) == ((4, 4), 0)


def test_tuples_are_edges_and_other_square_tables_are_matrices():
    rows = [[0, 1, 2], [1, 0, 2], [2, 2, 0]]
    assert_array_equal(as_adjacency(rows, 3, None).toarray(), rows)
    as_edges = as_adjacency([tuple(row) for row in rows], 3, None)
    assert_array_equal(as_edges.toarray(), [[0, 2, 0], [2, 0, 0], [0, 0, 0]])
    with pytest.raises(ValueError, match="list of tuples"):
        as_adjacency(rows, 4, None)


def test_two_column_frame_is_an_edge_list_even_when_square():
    for labels in (["u", "v"], [0, 1]):
        frame = pd.DataFrame([["a", "b"], ["b", "c"]], columns=labels)
        assert_array_equal(as_adjacency(frame, 4, NAMES).toarray(), WEIGHTS > 0)


def test_rounding_is_not_asymmetry():
    weights = WEIGHTS * (1 + 1e-7 * np.tri(4)) + 1e-17 * np.tri(4)
    adjacency = as_adjacency(weights, 4, None).toarray()
    assert_array_equal(adjacency, adjacency.T)
    assert_allclose(adjacency, WEIGHTS, atol=1e-6)


def test_large_graphs_stay_sparse():
    size = 500_000
    assert as_adjacency(chain(size), size, None).nnz == 2 * (size - 1)
    assert as_adjacency([(size - 2, size - 1)], size, None)[size - 1, size - 2] == 1


def test_a_multigraphs_keys_in_place_of_weights_get_a_warning():
    with pytest.warns(UserWarning, match="weight 0.*MultiGraph"):
        as_adjacency(list(MULTI.edges), 4, NAMES)


@pytest.mark.filterwarnings("ignore:Every edge")
@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(0, 3))))
def test_first_weight_of_each_edge_wins(edges):
    expected = np.zeros((5, 5))
    for i, j, weight in reversed(edges):
        expected[i, j] = expected[j, i] = weight * (i != j)
    assert_array_equal(as_adjacency(edges, 5, None).toarray(), expected)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (np.ones((5, 5)), r"shape \(5, 5\), but 4 features"),
        (np.ones((4, 3)), r"shape \(4, 3\)"),
        (np.ones(4), r"shape \(4,\)"),
        (chain(3), r"shape \(3, 3\)"),
        (FRAME.iloc[:3, :3], r"shape \(3, 3\)"),
        (FRAME.iloc[:3], r"shape \(3, 4\)"),
        (FRAME.iloc[[0, 0, 1, 2]], "each feature once"),
        (np.triu(WEIGHTS), "symmetric.*'b' to 'c' is 2 and the reverse is 0"),
        (sparse.csr_array(1e-20 * np.triu(WEIGHTS)), "symmetric"),
        (nx.DiGraph([("a", "b")]), "symmetric"),
        (-WEIGHTS, "non-negative.*'a' and 'b'"),
        ([("a", "b", -1)], "non-negative"),
        (np.where(WEIGHTS, np.nan, 0), "finite"),
        ([("a", "b", np.inf)], "finite"),
        (1j * WEIGHTS, "real numbers"),
        ([("a", "b", "strong")], "real numbers"),
        ([("a", "z")], "unknown column, 'z'"),
        (FRAME.rename(index={"d": "z"}, columns={"d": "z"}), "unknown column, 'z'"),
        (nx.empty_graph(["z"]), "unknown column, 'z'"),
        ([(0, 4)], "unknown column, 4.*0 to 3"),
        ([(0, -1)], "unknown column, -1"),
        ([(0, 1.5)], "unknown column, 1.5"),
        ([(0, None)], "unknown column, None"),
        ([(0, 1, 0, 0)], "Each edge"),
        ([0, 1], "Each edge"),
        ("ring", "got str"),
        (NETWORK.nodes, "got NodeView"),
        (np.ma.masked_equal(WEIGHTS, 2), "masked"),
        ({"a": ["b"]}, "got dict"),
        (iter([(0, 1)]), "got list_iterator"),
    ],
)
def test_bad_graph(graph, message):
    with pytest.raises(ValueError, match=message):
        as_adjacency(graph, 4, NAMES)


@pytest.mark.parametrize("graph", [[("a", "b")], FRAME, NETWORK])
def test_names_need_named_features(graph):
    with pytest.raises(ValueError, match="no names"):
        as_adjacency(graph, 4, None)


def test_edges_whose_flat_positions_agree_in_32_bits_stay_apart():
    edges = np.array([(0, 100_000, 2), (2**15, 100_000, 3)], dtype=np.int32)
    adjacency = as_adjacency(edges, 2**17, None)
    assert (adjacency[0, 100_000], adjacency[2**15, 100_000]) == (2, 3)
