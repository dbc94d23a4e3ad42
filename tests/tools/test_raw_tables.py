"""The path, the search, the selector and the scorer on text, categories, dates and gaps."""

import pickle

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMRegressor,
    LSSplineTransformer,
    SelectFromPosterior,
    ShrinkageSearchCV,
    largest_gap_refit,
    largest_gap_scorer,
    selection_path,
)
from sklearn_bvgm._input import table

from ..frames import needs_polars_names
from ..small_problem import quick

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

_rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "size": np.where(_rng.random(150) < 0.2, np.nan, _rng.normal(size=150)),
        "idle": _rng.normal(size=150),
        "town": ["island", *_rng.choice(["north", "south", None], 149)],
        "roof": pd.Categorical(_rng.choice(["flat", "hip"], 150)),
        "sold": pd.Timestamp("2020") + pd.to_timedelta(_rng.integers(0, 300, 150), unit="D"),
    }
)
_signal = X["size"].fillna(0) + 6 * (X.town == "north") + X.sold.dt.day_of_year / 50
y = _signal.to_numpy() + _rng.normal(0, 0.5, 150)
TRUE = ["size", "town", "sold"]
SUPPORT = X.columns.isin(TRUE)
FORMS = {"pandas": X, "polars": pl.from_pandas(X), "pyarrow": pa.table(X), "objects": X.to_numpy()}
every_form = pytest.mark.parametrize("form", FORMS)


@every_form
def test_the_path_is_the_fit(form):
    path = selection_path(quick(), FORMS[form], y, bs=[100])
    assert_array_equal(path.selection_proba[0], quick(b=100).fit(X, y).selection_proba_)
    assert_array_equal(path.selection_proba[0] > 0.5, SUPPORT)


@every_form
def test_the_search_and_its_pickle(form):
    search = ShrinkageSearchCV(quick(), bs=[30, 100], cv=2).fit(FORMS[form], y)
    search = pickle.loads(pickle.dumps(search))
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)
    assert_allclose(search.predict(FORMS[form]), quick(b=search.b_).fit(X, y).predict(X))
    assert -1 < search.best_score_ < -0.2


def test_a_search_reads_once_for_its_trials_and_once_for_the_refit(monkeypatch):
    reads, open_table = [], table.open_table
    monkeypatch.setattr(table, "open_table", lambda *a: reads.append(a) or open_table(*a))
    ShrinkageSearchCV(quick(prior_inclusion={"roof": 0}), bs=[30, 100], cv=3).fit(X, y)
    assert len(reads) == 2


def test_folds_agree_on_what_a_column_is():
    """Without its first row, this column would be read as numbers."""
    doses = X.assign(idle=["placebo", *["0.5", "1.5"] * 74, "0.5"])
    with pytest.warns(UserWarning, match="'idle' of X.*read here as levels") as caught:
        search = ShrinkageSearchCV(quick(), bs=[100], cv=2).fit(doses, y)
    assert sum("idle" in str(warning.message) for warning in caught) == 1
    assert_array_equal(search.selection_proba_ > 0.5, SUPPORT)


def test_the_scorer_in_a_grid_search():
    scoring = {"gap": largest_gap_scorer, "fit": "r2"}
    search = GridSearchCV(quick(), {"b": [100]}, scoring=scoring, refit=largest_gap_refit, cv=2)
    assert search.fit(X, y).cv_results_["mean_test_gap"][0] > 0.5


@needs_polars_names
@every_form
def test_the_selector_keeps_values_and_types(form):
    given = FORMS[form]
    selector = pickle.loads(pickle.dumps(SelectFromPosterior(quick()).fit(given, y)))
    kept = selector.transform(given)
    assert type(kept) is type(given)
    if form == "objects":
        assert_frame_equal(pd.DataFrame(kept), pd.DataFrame(given[:, SUPPORT]))
    else:
        assert kept.equals(nw.from_native(given)[TRUE].to_native())


@needs_polars_names
@pytest.mark.parametrize("form", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_types_outlive_a_change_of_library(form, output):
    selector = SelectFromPosterior(quick(prior_inclusion={"roof": 1}))
    found = [clone(clone(selector).set_output(transform=output)).fit_transform(FORMS[form], y)]
    with config_context(transform_output=output):
        found.append(selector.fit_transform(FORMS[form], y))
    for kept in map(nw.from_native, found):
        assert kept.implementation.value == output
        assert kept.schema.dtypes() == [nw.Float64, nw.String, nw.Categorical, nw.Datetime]


def test_categories_of_numbers_reach_the_next_step_as_categories():
    codes = X[["idle"]].assign(town=pd.Categorical(X.town.map({"north": 2, "south": 1}).fillna(3)))
    pipeline = make_pipeline(SelectFromPosterior(quick()), quick()).fit(codes, y)
    assert pipeline[-1].categories_["town"].tolist() == [1, 2, 3]


def test_numbers_with_gaps_come_as_an_array_and_a_mask_is_kept():
    numbers = X[["size", "idle"]].to_numpy()
    selector = SelectFromPosterior(quick(prior_inclusion=[1, 0])).fit(numbers, y - 6 * _signal)
    assert_array_equal(selector.transform(numbers), numbers[:, :1])
    assert selector.transform(np.ma.masked_invalid(numbers)).mask.sum() == X["size"].isna().sum()


@pytest.mark.parametrize("kind", [BVGMRegressor, BayesianSparseAdditiveRegressor])
def test_of_sure_columns_the_one_with_the_largest_effect_is_kept(kind):
    selector = SelectFromPosterior(quick(kind), max_features=1).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["town"]
    assert list(selector.set_params(max_features=2).transform(X)) == ["town", "sold"]
    with pytest.warns(UserWarning, match="No features were selected"):
        assert selector.set_params(max_features=0).transform(X).shape == (150, 0)
    with pytest.raises(ValueError, match="same order"):
        selector.set_params(max_features=1).transform(X.iloc[:, ::-1])


def test_the_tools_allow_gaps_as_their_estimator_does():
    search = ShrinkageSearchCV(quick())
    assert get_tags(search).input_tags.allow_nan
    assert get_tags(SelectFromPosterior(search)).input_tags.allow_nan


@pytest.mark.parametrize("name", ["size", "town", "sold"])
def test_the_spline_transformer_asks_for_numbers(name):
    with pytest.raises(ValueError, match=f"'{name}' of X.*needs numbers with no gaps"):
        LSSplineTransformer().fit(X[["idle", name]])


def test_lazy_rows_are_computed_together():
    """Each run of this frame has its rows in another order, as after a shuffle."""
    lazy = pytest.importorskip("dask.dataframe").from_pandas(X.assign(y=y), 1)
    lazy = lazy.map_partitions(lambda part: part.sample(frac=1))
    rows = lazy.drop(columns="y"), lazy.y
    for proba in (
        selection_path(quick(), *rows, bs=[100]).selection_proba[0],
        ShrinkageSearchCV(quick(), bs=[100], cv=2).fit(*rows).selection_proba_,
        SelectFromPosterior(quick()).fit(*rows).selection_proba_,
    ):
        assert_array_equal(proba > 0.5, SUPPORT)
