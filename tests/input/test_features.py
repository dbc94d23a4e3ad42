"""The arguments that refer to columns, by position and by label."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, ShrinkageSearchCV
from sklearn_bvgm._input.features import feature_names, read_features
from sklearn_bvgm._input.table import check_features

from ..small_problem import easy_data, quick

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::sklearn_bvgm.exceptions.ModelWarning",
)

NAMES = ["age", "site_a", "bmi", "site_b"]


def read(columns=NAMES, **params):
    model = clone(BVGMRegressor(**params))
    X = np.eye(4) if columns is None else pd.DataFrame(np.eye(4), columns=columns)
    check_features(model, X, reset=True)
    return read_features(model)


@pytest.mark.parametrize(
    "groups",
    [
        list("usvs"),
        pd.Series(list("usvs")),
        pd.Series({"site_b": 7, "site_a": 7, "bmi": 1, "age": 2}),
        {"site_a": "s", "site_b": "s"},
        {"site_a": "s", "site_b": "s", "site_rare": "s"},
        {1: "s", "site_b": "s"},
        {"site_a": "s", "site_b": "s"}.get,
        lambda name: name.split("_")[0],
    ],
)
def test_forms_of_groups(groups):
    found = read(groups=groups).groups
    assert found.tolist() == [0, 1, 2, 1]
    assert found.dtype == np.int64  # Pairs of groups are numbered by products.


@pytest.mark.parametrize(
    ("columns", "groups", "message"),
    [
        (NAMES, pd.Series(list("usvs"), [0, 2, 5, 7]), "read by position"),
        (None, pd.Series(list("usvs"), NAMES), "read by position.*set_output"),
        (NAMES, pd.Series(list("usvs"))[::-1], "read as the positions"),
        (NAMES, {"site_a": 1, "site_b": 1, "bmii": 1}, "'bmii'.*Is it 'bmi'"),
        (NAMES, {"site_a": 1, "site_b": 1, "zone": 2}, "'zone'.*No column of its group"),
    ],
)
def test_groups_that_may_be_meant_otherwise(columns, groups, message):
    with pytest.warns(UserWarning, match=message):
        assert read(columns, groups=groups).groups.tolist() == [0, 1, 2, 1]


@pytest.mark.parametrize(
    ("columns", "params", "message"),
    [
        (None, {"groups": str.lower}, "set_output"),
        (None, {"groups": {"age": 1}}, "set_output"),
        (None, {"prior_inclusion": {"age": 1}}, "set_output"),
        (None, {"graph": [("age", "bmi")]}, "set_output"),
        (NAMES, {"prior_inclusion": {"Age": 1}}, "Is it 'age'"),
        (NAMES, {"groups": {"zone": 1}}, "unknown column, 'zone'"),
        (NAMES, {"groups": {"site": ["site_a", "site_b"]}}, "Invert"),
        (NAMES, {"groups": str.split}, "one label"),
        (NAMES, {"groups": pd.Series([1, 1, 2])}, "each of the 4 columns"),
        (NAMES, {"groups": pd.Series([1, 1, 2, np.nan], NAMES)}, "missing label"),
        (NAMES, {"groups": np.ma.masked_equal([1, 1, 2, 3], 3)}, "missing label"),
        (NAMES, {"prior_inclusion": np.ma.masked_equal([1, 1, 0, 1], 0)}, "got nan"),
        (NAMES, {"prior_inclusion": pd.Series([0, 1], ["age", "age"])}, "'age' two values"),
        ([900, 902, 904, 906], {"prior_inclusion": {901: 1}}, "unknown column, 901"),
    ],
)
def test_bad_arguments(columns, params, message):
    with pytest.raises(ValueError, match=message):
        read(columns, **params)


def test_automatic_prior_inclusion_starts_from_even_odds():
    assert read(prior_inclusion="auto").inclusion.tolist() == [0.5] * 4


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ([900, 902, 904, 906], [900, 906]),
        ([900, 902, 904, 906], [0, 3]),
        ([0.5, 1.5, 2.5, 3.5], [0.5, 3.5]),
        ([1, 2, 3, 4], [1, 4]),
        ([1, 2, 3, 4], [0, 3]),
        ([3, 2, 1, 0], ["3", "x3"]),
        (range(4), [0, 3]),
        (pd.MultiIndex.from_product([["a", "b"], [1, 2]]), [("a", 1), ("b", 2)]),
    ],
)
def test_keys_for_labels_that_are_not_strings(columns, keys):
    assert read(columns, prior_inclusion=dict.fromkeys(keys, 1)).inclusion[[0, 3]].all()
    assert read(columns, prior_inclusion=dict.fromkeys(keys, 1)).inclusion.sum() == 3
    assert read(columns, groups=dict.fromkeys(keys, "g")).groups.tolist() == [0, 1, 2, 0]
    assert read(columns, graph=[tuple(keys)]).graph[0, 3] == 1


def test_a_key_that_could_be_either_is_a_position_with_a_warning():
    with pytest.warns(UserWarning, match="label or its position.*labelled 2"):
        assert read([1, 2, 3, 4], prior_inclusion={1: 0}).inclusion[1] == 0


def test_all_the_nodes_of_a_graph_settle_how_its_edges_are_read():
    graph = nx.Graph([(1, 2)])
    graph.add_node(4)
    assert read([1, 2, 3, 4], graph=graph).graph[0, 1] == 1


def test_results_show_labels_as_they_are():
    X, y = easy_data()
    frame = pd.DataFrame(X, columns=900 + 2 * np.arange(6))
    model = pickle.loads(pickle.dumps(quick(BayesianSparseAdditiveRegressor).fit(frame, y)))
    assert sorted(model.summary().index[:2]) == [900, 904]
    for key in (904, "904", 2, "x2"):
        assert model.component_curve(key).grid[0] == X[:, 2].min()
    search = ShrinkageSearchCV(quick(prior_inclusion={900: 0}), bs=[10], cv=2).fit(frame, y)
    assert search.selection_proba_[0] == 0
    for unlabelled in (X, pd.DataFrame(X)):
        assert feature_names(model.fit(unlabelled, y))[0] == "x0"


def test_one_hot_groups_survive_a_fold_without_the_rare_level():
    frame = pd.DataFrame({"site": ["rare", *"abc" * 20], "shift": ["d", *"dn" * 30]})
    y = 3 * (frame.site == "a") + 0.3 * np.random.default_rng(0).standard_normal(61)
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    model = make_pipeline(encoder, quick(groups=lambda name: name.split("_")[0]))
    folds = cross_validate(
        model.set_output(transform="pandas"), frame, y, cv=2, return_estimator=True
    )
    assert [np.bincount(fit[-1].groups_).tolist() for fit in folds["estimator"]] == [[3, 2], [4, 2]]
    assert folds["test_score"].min() > 0.8
