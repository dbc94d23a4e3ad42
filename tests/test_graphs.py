import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_bvgm.graphs import chain, from_edges, from_feature_sets, grid, ring


def dense(graph):
    """Check the format that every builder promises, and return the weights."""
    assert isinstance(graph, sparse.csr_array)
    assert graph.dtype == np.float64
    assert graph.indices.dtype == graph.indptr.dtype == np.int32
    assert graph.has_canonical_format
    assert graph.data.all()
    return graph.toarray()


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_chain_and_ring(n):
    distance = np.abs(np.subtract.outer(range(n), range(n)))
    assert_array_equal(dense(chain(n)), distance == 1)
    assert_array_equal(dense(ring(n)), np.minimum(distance, n - distance) == 1)


@pytest.mark.parametrize("shape", [4, (1, 1), (3, 4), (2, 1, 3), (2, 3, 4)])
def test_grid_joins_neighbours_in_ravel_order(shape):
    cells = np.argwhere(np.ones(shape))
    assert_array_equal(dense(grid(shape)), np.abs(cells[:, None] - cells).sum(axis=2) == 1)


@pytest.mark.parametrize(
    ("edges", "features"),
    [
        ([(0, 1), (2, 1, 0.5), (2, 2), (1, 0, 9.0), (0, 2, 0.0)], 3),
        ([("a", "b"), ("c", 1, 0.5)], pd.Index(["a", "b", "c"])),
        ([(2, 0), (1, 0, 0.5)], [2, 0, 1]),
        (np.array([[0, 1, 1], [1, 2, 0.5], [0, 1, 1]]), 3),
        (pd.DataFrame({"u": ["a", "b"], "v": ["b", "c"], "w": [1, 0.5]}), ["a", "b", "c"]),
        (nx.Graph([(0, 1), (1, 2, {"weight": 0.5})]).edges(data=True), 3),
    ],
)
def test_from_edges(edges, features):
    assert_array_equal(dense(from_edges(edges, features)), [[0, 1, 0], [1, 0, 0.5], [0, 0.5, 0]])


def test_from_edges_takes_an_iterator_or_nothing():
    assert_array_equal(dense(from_edges(((j, j + 1) for j in range(3)), 4)), dense(chain(4)))
    assert_array_equal(dense(from_edges([], 2)), np.zeros((2, 2)))


@pytest.mark.parametrize(("baseline", "within"), [(0, 1), (0.01, 0.05), (0.3, 0), (0, 0)])
def test_feature_sets_count_a_shared_pair_once(baseline, within):
    sets = {"first": ["a", "b", "c", "a"], "second": {"b", "c", 3}, "empty": []}
    shared = np.zeros((5, 5))
    shared[:3, :3] = shared[1:4, 1:4] = 1
    expected = (baseline + within * shared) * (1 - np.eye(5))
    graph = from_feature_sets(sets, list("abcde"), baseline=baseline, within=within)
    assert_allclose(dense(graph), expected)


def test_feature_sets_stay_sparse():
    assert from_feature_sets([range(3), [7, 999_999]], 1_000_000).nnz == 8
    assert from_feature_sets([], 3).nnz == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: chain(0), "at least 1"),
        (lambda: ring(2.5), "integer"),
        (lambda: grid((2, 0)), "shape"),
        (lambda: grid(()), "shape"),
        (lambda: from_edges(None, 3), "edges must"),
        (lambda: from_edges(["ab"], ["a", "b"]), "Each edge"),
        (lambda: from_edges([], "abc"), "features must"),
        (lambda: from_edges([], ["a", "b", "a"]), "unique; 'a' repeat"),
        (lambda: from_feature_sets([["a", "z"]], ["a", "b"]), "unknown column, 'z'"),
        (lambda: from_feature_sets(["a", "b"], ["a", "b"]), "Each set"),
        (lambda: from_feature_sets([[0, 1]], 2, baseline=-1), "baseline"),
        (lambda: from_feature_sets([[0, 1]], 2, within=np.nan), "within"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
