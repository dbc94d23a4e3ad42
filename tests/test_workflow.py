"""A table with text columns, through encoding, selection and a final model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor, make_column_selector
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_bvgm import (
    SelectFromPosterior,
    ShrinkageSearchCV,
    largest_gap_refit,
    largest_gap_scorer,
)

from .small_problem import easy_data, quick, short_chains

pytestmark = short_chains
KEPT = ["division_W", "hits", "errors", "years"]


@pytest.fixture(scope="module")
def players():
    """Return a table and salaries. One league is so rare that a training fold lacks it."""
    X, y = easy_data(240)
    table = pd.DataFrame(X, columns=["hits", "walks", "errors", "runs", "years", "assists"])
    table["name"] = [f"player {i}" for i in range(len(X))]
    table["division"] = np.where(np.arange(len(X)) % 2, "W", "E")
    table["league"] = np.where(np.arange(len(X)) < 3, "N", "A")
    return table, np.exp(6 + 0.1 * (y + 2 * (table["division"] == "W")))


def workflow(estimator):
    dummies = OneHotEncoder(categories=[["E", "W"], ["A", "N"]], drop="first", sparse_output=False)
    encode = ColumnTransformer(
        [
            ("text", dummies, ["division", "league"]),
            ("numbers", "passthrough", make_column_selector(dtype_include="number")),
        ],
        verbose_feature_names_out=False,
    )
    steps = [
        ("encode", encode),
        ("select", SelectFromPosterior(estimator)),
        ("final", LinearRegression()),
    ]
    pipeline = Pipeline(steps).set_output(transform="pandas")
    return TransformedTargetRegressor(pipeline, func=np.log, inverse_func=np.exp)


def test_grid_search_over_b(players):
    table, salary = players
    original = table.copy()
    search = GridSearchCV(
        workflow(quick(prior_inclusion={"years": 1})),
        {"regressor__select__estimator__b": [1e-6, 1000]},
        scoring={"gap": largest_gap_scorer, "fit": "neg_mean_squared_error"},
        refit=largest_gap_refit,
        cv=3,
        error_score="raise",
    ).fit(table, salary)
    assert search.best_index_ == 1
    assert search.best_estimator_.regressor_["final"].feature_names_in_.tolist() == KEPT
    assert np.corrcoef(pickle.loads(pickle.dumps(search)).predict(table), salary)[0, 1] > 0.95
    pd.testing.assert_frame_equal(table, original)


def test_the_search_inside_the_selector(players):
    search = ShrinkageSearchCV(quick(prior_inclusion={"years": 1}), bs=[1e-6, 1000], cv=3)
    model = workflow(search).fit(*players)
    assert model.regressor_[:-1].get_feature_names_out().tolist() == KEPT
    assert largest_gap_scorer(model, *players) > 0.8
    assert model.score(*players) > 0.9
