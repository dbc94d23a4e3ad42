"""A CSV file, as people and spreadsheets write it, through pandas and a fit."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm.datasets import make_sales

from ..small_problem import quick

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning"),
]

SALES = make_sales(300, random_state=0)
X, y = SALES.X.drop(columns="age"), SALES.y - (SALES.X.age - 50).to_numpy() ** 2 / 50
TEXT = X.to_csv(index=False)


def read(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture(scope="module")
def clean():
    return quick().fit(X, y)


def test_the_clean_table_gives_the_true_columns(clean):
    assert_array_equal(clean.selection_proba_ > 0.5, np.delete(SALES.support, 2))


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace("centre", " centre ", 5),
        TEXT.replace("True", "TRUE").replace("False", "FALSE"),
        X.to_csv(index=False, quoting=1, float_format="%.6e"),
        X.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ"),
    ],
    ids=["plain", "spaces", "capitals", "quotes", "timestamps"],
)
def test_other_ways_to_write_it_give_the_same_fit(clean, text):
    assert_allclose(quick().fit(read(text), y).predict(X), clean.predict(X))


@pytest.mark.parametrize("mark", ["?", "#DIV/0!"])
def test_marks_for_gaps_give_the_same_fit_and_a_warning(clean, mark):
    table = read(X.assign(garden=X.garden.astype(object).fillna(mark)).to_csv(index=False))
    with pytest.warns(UserWarning, match=f"'garden' of X.*{re.escape(mark)}"):
        assert_allclose(quick().fit(table, y).predict(X), clean.predict(X))


def test_new_rows(clean):
    new = X.iloc[[0] * 3].assign(district=["village", "moon", "centre"])
    widths = np.ptp(clean.predict_interval(new), axis=1)
    assert (np.diff(clean.predict(new)) > 0).all()
    assert widths[1] > 1.5 * widths[0]
    with pytest.warns(UserWarning, match="'area' of X has a gap"):
        found = clean.predict(new.assign(area=np.nan))
    assert_allclose(found, clean.predict(new.assign(area=X.area.mean())))


def test_an_id_and_an_empty_column_change_nothing(clean):
    wider = X.assign(deed=[f"D{row}" for row in X.index], notes=None)
    with pytest.warns(UserWarning, match="'deed' of X looks like an id"):
        model = quick().fit(wider, y)
    assert_array_equal(model.selection_proba_[-2:], 0)
    assert_allclose(model.predict(wider), clean.predict(X))


def test_empty_rows_below_the_table_are_found_through_y():
    table = read(X.assign(y=y).to_csv(index=False) + ("," * X.shape[1] + "\n") * 2)
    with pytest.raises(ValueError, match=r"^y contains NaN.*first in row 300"):
        quick().fit(table.drop(columns="y"), table.y)
