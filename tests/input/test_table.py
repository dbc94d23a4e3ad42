"""Raw tables as one matrix of floats. No test here needs a sampler."""

import datetime as dt
import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import BaseEstimator

from sklearn_bvgm._input import levels
from sklearn_bvgm._input.table import decode_column, encode_column, level_counts, read_table
from sklearn_bvgm._input.text import parse

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(24)
GAP = ROWS == 3
AREA = 20.5 + 7 * ROWS
DAYS = pd.date_range("1970-01-11", periods=24, freq="36h")
RAW = pd.DataFrame(
    {
        "area": pd.Series(AREA).mask(GAP),
        "town": ["north", "south", None] * 8,
        "grade": pd.Categorical([30, 4] * 12, [30, 7, 4]),
        "sold": pd.Series(DAYS).mask(GAP),
        "wait": DAYS - DAYS[0],
        "corner": ROWS % 2 == 0,
    }
)
MATRIX = np.c_[RAW.area, ROWS % 3, 1 - ROWS % 2, 10 + 1.5 * ROWS, 1.5 * ROWS, RAW.corner]
MATRIX[3, 3] = np.nan
LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable pandas": lambda frame: frame.convert_dtypes(),
    "pandas on arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "pyarrow": pa.table,
    "polars": lambda frame: pl.from_arrow(pa.table(frame)),
    "objects": lambda frame: frame.to_numpy(dtype=object),
    "lists": lambda frame: frame.to_numpy(dtype=object).tolist(),
}


class Reader(BaseEstimator):
    def __init__(self, categorical_features="auto"):
        self.categorical_features = categorical_features

    def fit(self, X):
        self.matrix_ = read_table(self, X, reset=True, accept_sparse=True)
        return self

    def read(self, X):
        return read_table(self, X, reset=False, accept_sparse=True)


def beside_numbers(column):
    return pd.DataFrame({"x": np.cos(np.arange(len(column))), "c": column})


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_one_matrix(library):
    before, X = RAW.copy(), LIBRARIES[library](RAW)
    reader = pickle.loads(pickle.dumps(Reader([2]).fit(X)))
    assert_array_equal(reader.matrix_, MATRIX)
    assert_array_equal(reader.read(X), MATRIX)
    assert [found.tolist() for found in reader.categories_.values()] == [
        ["north", "south", None],
        [4, 30],
    ]
    assert level_counts(reader).tolist() == [0, 3, 2, 0, 0, 0]
    assert_frame_equal(RAW, before)


@pytest.mark.parametrize("library", ["nullable pandas", "pandas on arrow", "pyarrow", "polars"])
def test_new_rows_may_come_from_another_library_and_alone(library):
    reader = Reader().fit(RAW)
    for row in range(5):
        X = LIBRARIES[library](RAW[row : row + 1].reset_index(drop=True))
        assert_array_equal(reader.read(X), MATRIX[[row]])


def test_plain_numbers_are_not_copied():
    X = MATRIX.copy()
    assert Reader().fit(X).matrix_ is X
    assert sparse.issparse(Reader().fit(sparse.csc_array(np.eye(3))).matrix_)


def test_levels_are_matched_by_value():
    reader = Reader().fit(beside_numbers(pd.Categorical([10, 2, 3] * 8)))
    for new in ([3, 10, 5], [3.0, 10.0, None], ["3", "10.0", "x"], pd.Categorical([3, 10, 11])):
        assert_array_equal(reader.read(beside_numbers(new))[:, 1], [1, 2, np.nan])
    with pytest.raises(ValueError, match=r"'c' of X held levels such as 2.*'low'"):
        reader.read(beside_numbers(["low", "high"]))


def test_large_codes_stay_apart():
    codes = pd.array([2**60, 2**60 + 1, None] * 8, dtype="Int64")
    assert_array_equal(Reader(["c"]).fit(beside_numbers(codes)).matrix_[:, 1], ROWS % 3)


def test_intervals_are_levels_in_order_of_size():
    reader = Reader().fit(beside_numbers(pd.cut(ROWS, [-1, 2, 10, 30])))
    assert reader.categories_["c"].tolist() == ["(-1, 2]", "(2, 10]", "(10, 30]"]


@pytest.mark.parametrize("given", [["c"], [1], [False, True], pd.Series({"c": True, "x": False})])
def test_integer_codes_may_be_declared_categorical(given):
    assert list(Reader(given).fit(beside_numbers(ROWS % 3)).categories_) == ["c"]


def test_a_mask_with_other_labels_is_not_read_by_position_in_silence():
    X = beside_numbers(ROWS % 3)
    with pytest.raises(ValueError, match="categorical_features names an unknown column, 'z'"):
        Reader(pd.Series({"c": True, "z": False})).fit(X)
    with pytest.warns(UserWarning, match="read by position"):
        assert list(Reader(pd.Series({"u": False, "v": True})).fit(X).categories_) == ["c"]


@pytest.mark.parametrize("given", ["c", None, [True], ["d"], [2], {"c": True}])
def test_bad_categorical_features(given):
    with pytest.raises(ValueError, match="categorical_features"):
        Reader(given).fit(beside_numbers(ROWS % 3))


@pytest.mark.parametrize("library", ["pandas", "pandas on arrow", "pyarrow", "polars", "objects"])
@pytest.mark.parametrize(
    "column",
    [
        DAYS.as_unit("s"),
        DAYS.as_unit("ns"),
        DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        DAYS.strftime("%Y-%m-%dT%H:%M"),
        [Decimal(str(value)) for value in 10 + 1.5 * ROWS],
    ],
)
def test_units_zones_and_iso_text_give_the_same_days(library, column):
    found = Reader().fit(LIBRARIES[library](beside_numbers(column))).matrix_
    assert_array_equal(found[:, 1], 10 + 1.5 * ROWS)


def test_times_of_day_are_parts_of_a_day():
    assert_allclose(Reader().fit(beside_numbers(list(map(dt.time, ROWS)))).matrix_[:, 1], ROWS / 24)


def test_a_column_keeps_its_kind():
    reader = Reader().fit(RAW)
    with pytest.raises(ValueError, match="'sold' of X held dates in fit, but now holds numbers"):
        reader.read(RAW.assign(sold=ROWS))
    with pytest.raises(ValueError, match=r"'area' of X held numbers.*'big' in row 0"):
        reader.read(RAW.assign(area="big"))
    with pytest.warns(UserWarning, match="'wait' of X has a gap, first in row 3"):
        assert np.isnan(reader.read(RAW.assign(wait=RAW.wait.mask(GAP)))[3, 4])


def test_values_go_to_floats_and_back():
    reader = Reader().fit(RAW)
    for j, values in [(0, [1.5]), (1, ["south", None]), (3, DAYS.to_numpy()), (4, RAW.wait)]:
        assert_array_equal(decode_column(reader, j, encode_column(reader, j, values)), values)


@pytest.mark.parametrize("mark", ["?", "-", "n/a", "#DIV/0!"])
def test_a_missing_value_marker_among_numbers_is_a_gap(mark):
    with pytest.warns(UserWarning, match="'c' of X holds numbers and text.*in row 3"):
        reader = Reader().fit(beside_numbers(np.where(GAP, mark, AREA.astype(str))))
    assert_array_equal(reader.matrix_[:, 1], RAW.area)


@pytest.mark.parametrize(
    "column",
    [
        *([form.format(v) for v in AREA] for form in ("${:,.2f}", "{}%", "{} kg", "({})", "<{}")),
        [f"{v}".replace(".", ",") for v in AREA],
        [f"{1000 * v:,.0f}" for v in AREA],
        [*AREA[:-1].astype(str), "see note"],
        *(DAYS.strftime(form) for form in ("%d/%m/%Y", "%d.%m.%y %H:%M", "%m/%d/%y", "%d-%b-%y")),
    ],
)
def test_text_that_only_a_guess_could_read_is_refused_unless_it_is_named(column):
    with pytest.raises(ValueError, match=r"'c' of X holds .*such as '.*categorical_features"):
        Reader().fit(beside_numbers(column))
    assert level_counts(Reader(["c"]).fit(beside_numbers(column)))[1] == 24


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        *((text, "2021-03-04") for text in ("2021/03/04", "2021.3.4", "04 Mar 2021", "04MAR2021")),
        *((text, "2021-03-04") for text in ("Thursday, March 4th, 2021", "2021-Mar-04")),
        *((text, "2021-09-01") for text in ("2021-09", "2021/09", "Sept. 2021", "2021 Sep")),
        ("2021/03/04 9:30", "2021-03-04 09:30"),
        ("Mar 4, 2021 12:05:07 AM", "2021-03-04 00:05:07"),
        ("4 Mar 2021 1:00 pm +02:00", "2021-03-04 11:00"),
    ],
)
def test_dates_that_have_one_reading(text, moment):
    assert parse(text) == pd.Timestamp(moment)


@pytest.mark.parametrize("text", ["2021/02/30", "2021-13", "4 Mars 2021", "1234/5/6", "Room 2021"])
def test_text_that_is_no_date(text):
    assert parse(text) == text


@pytest.mark.parametrize("form", ["%Y/%m/%d", "%d %b %Y", "%B %d, %Y"])
def test_such_dates_are_read_as_dates_are(form):
    days = DAYS.floor("D")
    as_text, as_dates = (Reader().fit(beside_numbers(c)) for c in (days.strftime(form), days))
    assert_array_equal(as_text.matrix_, as_dates.matrix_)


@pytest.mark.parametrize("form", ["{} Q1", "{}-Q4"])
def test_quarters_are_not_taken_for_numbers_with_a_unit(form):
    with pytest.raises(ValueError, match="looks like dates or times"):
        Reader().fit(beside_numbers([form.format(1990 + row) for row in ROWS]))


@pytest.mark.parametrize(
    "names", [["1", "2", "3+"], ["1st", "2nd", "3rd"], ["3G", "4G", "5G"], ["0-9", "10-19", "20+"]]
)
def test_levels_with_digits_are_levels(names):
    assert Reader().fit(beside_numbers(names * 8)).categories_["c"].tolist() == names


def test_many_numbers_with_letters_are_levels():
    seats = [f"{row}{letter}" for row in range(1, 7) for letter in "ABC"]
    assert Reader().fit(beside_numbers(seats * 3)).categories_["c"].tolist() == seats


def test_a_few_digits_as_text_are_levels_that_later_numbers_match():
    reader = Reader().fit(beside_numbers(["02134", "10001", "94110"] * 8))
    assert_array_equal(reader.read(beside_numbers([94110, 2134]))[:, 1], [2, 0])


def test_spellings():
    reader = Reader().fit(beside_numbers(["caf\xe9", " cafe\u0301 ", "inn"] * 8))
    assert reader.categories_["c"].tolist() == ["caf\xe9", "inn"]
    with pytest.warns(UserWarning, match="'Inn' in row 0, which is read as a new level"):
        reader.read(beside_numbers(["Inn"]))
    with pytest.warns(UserWarning, match="both 'Inn' and 'inn'"):
        Reader().fit(beside_numbers(["inn", "Inn", "pub"] * 8))


def test_an_id_and_empty_columns_are_constants():
    X = beside_numbers([f"D{row}" for row in ROWS]).assign(text=None, numbers=np.nan)
    with pytest.warns(UserWarning, match="'c' of X looks like an id"):
        reader = Reader().fit(X)
    assert not reader.matrix_[:, 1:].any()
    assert not reader.read(X.assign(text="new", numbers=2.0))[:, 1:].any()


def test_too_many_levels(monkeypatch):
    monkeypatch.setattr(levels, "MOST_LEVELS", 5)
    with pytest.raises(ValueError, match="'c' of X has 6 levels, and at most 5"):
        Reader(["c"]).fit(beside_numbers(ROWS % 6))


def test_sparse_tables_hold_neither_levels_nor_gaps():
    with pytest.raises(ValueError, match=r"X is sparse.*column 1"):
        Reader([1]).fit(sparse.csr_array(np.eye(3)))
    with pytest.raises(ValueError, match=r"Column 0 of X contains NaN.*dense"):
        Reader().fit(sparse.csr_array(MATRIX))


CSV = RAW[["area", "town"]].to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace(",", ";"), "sep=';'"),
        (RAW.to_csv(sep=";", decimal=",", index=False), "sep=';'"),
        ("sep=,\n" + CSV, "skiprows"),
        ("```csv\n" + CSV, "skiprows"),
        (CSV + "9.5,north.\n", "both 'north' and 'north.'"),
        ("Sales,\n" + CSV, "skiprows"),
        (CSV + CSV, "Row 24 of X repeats the header"),
        (CSV + "2382.5,Total\n", "row of totals"),
        (CSV + f"{RAW.area.sum()},\n", "row of totals"),
    ],
)
def test_files_that_are_more_than_a_header_and_rows(text, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        Reader().fit(pd.read_csv(io.StringIO(text)))


def test_an_integer_beyond_floats_is_refused_by_name():
    X = pd.DataFrame({"a": [1, 2, 3], "huge": [10**400, 1, 2]}, dtype=object)
    with pytest.raises(ValueError, match=r"'huge'.*too large"):
        read_table(BaseEstimator(), X, reset=True)
