"""Types, gaps and labels in pandas, polars and pyarrow tables. No test here needs a sampler."""

import datetime
import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._input.rows import check_row_values, check_target
from sklearn_bvgm._input.table import check_features, read_table
from sklearn_bvgm._input.weights import read_weights

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(12)
GAP = ROWS == 3
DAYS = pd.date_range("2020", periods=12)
FRAME = pd.DataFrame({"a": np.sqrt(ROWS), "b": ROWS % 5})
LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas on arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "pyarrow": pa.table,
    "polars": lambda frame: pl.from_arrow(pa.table(frame)),
}
ROW_READERS = {
    "y": lambda values, X=FRAME: check_target(BVGMRegressor(), values, X),
    "labels": lambda values, X=FRAME: check_target(BVGMRegressor(), values, X, labels=True),
    "sample_weight": lambda values, X=FRAME: read_weights(values, X, "repeats"),
    "exposure": lambda values, X=FRAME: check_row_values("exposure", values, X),
}


def read(X, estimator=None, accept_sparse=True):
    reset = not hasattr(estimator, "n_features_in_")
    return check_features(estimator or BVGMRegressor(), X, reset=reset, accept_sparse=accept_sparse)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DAYS, "dates.*seconds or days"),
        (DAYS.tz_localize("UTC"), "dates"),
        (list(DAYS.date), "dates"),
        (DAYS - DAYS[0], "durations.*seconds"),
        ([datetime.time(hour) for hour in ROWS], "times of day"),
        (pd.Categorical(list("123") * 4), "categories.*OneHotEncoder"),
        (["02134", "10001", "94110"] * 4, "text.*OneHotEncoder"),
        (["1.5"] * 11 + ["n/a"], "text, such as 'n/a'"),
        ([[1, 2]] * 12, "nested values"),
        ([{"k": 1}] * 12, "(nested values|objects)"),
    ],
)
def test_a_column_of_something_else_is_named_in_an_error_or_a_warning(library, column, message):
    with pytest.raises((ValueError, UserWarning), match=f"Column 'odd' of X holds {message}"):
        read(LIBRARIES[library](FRAME.assign(odd=column)))


@pytest.mark.parametrize(
    ("column", "kind"),
    [(DAYS.to_period("M"), "dates"), (pd.cut(ROWS, 3), "categories"), (list("uv") * 6, "text")],
)
def test_what_cannot_be_read_is_an_error_that_names_the_column(column, kind):
    with pytest.raises(ValueError, match=f"'c' of X holds {kind}.*needs numbers with no gaps"):
        read(FRAME.assign(c=column))


def test_codes_are_still_read_and_two_of_them_are_a_dummy():
    codes = [10, 20, 35] * 4
    with pytest.warns(UserWarning, match="'c' of X holds categories") as caught:
        assert_array_equal(read(FRAME.assign(c=pd.Categorical(codes)))[:, 2], codes)
    assert [warning.filename for warning in caught] == [__file__]
    assert read(FRAME.assign(c=pd.Categorical(ROWS % 2))).shape == (12, 3)


def test_times_warn_after_the_fit_too():
    model = BVGMRegressor()
    read(np.ones((12, 1)), model)
    with pytest.warns(UserWarning, match="dates"):
        read(DAYS.to_numpy()[:, None], model)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "column", [DAYS, DAYS - DAYS[0], pd.array(ROWS), pd.array(ROWS > 5), pd.Categorical(ROWS)]
)
def test_gaps_in_any_type_of_column(library, column):
    # Old pandas cannot convert arrow's times to numbers at all, which is then the first fault.
    or_times = "|holds (dates|durations)" * (library == "pandas on arrow")
    with pytest.raises(ValueError, match=rf"'odd' of X (contains NaN.*row 3{or_times})"):
        read(LIBRARIES[library](pd.DataFrame({"odd": pd.Series(column).mask(GAP)})))


MASKED = np.ma.array(FRAME.to_numpy(), mask=np.c_[0 * GAP, GAP])


@pytest.mark.parametrize(
    "X",
    [
        MASKED,
        list(MASKED),
        np.c_[DAYS, DAYS.where(~GAP)],
        MASKED.tolist(),
        sparse.csr_array(MASKED.filled(np.nan)),
        pd.DataFrame(MASKED).astype(pd.SparseDtype(float)),
    ],
)
def test_gaps_in_arrays(X):
    with pytest.raises(ValueError, match=r"Column 1 of X contains NaN.*row 3"):
        read(X)


def test_a_mask_that_hides_nothing_is_fine():
    assert_array_equal(read(np.ma.array(FRAME.to_numpy(), mask=False)), FRAME)
    assert_array_equal(ROW_READERS["y"](np.ma.array(ROWS, mask=False)), ROWS)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pl.DataFrame({"a": ROWS}).lazy(), "collect"),
        (FRAME.to_dict("list"), "DataFrame"),
        (FRAME.to_dict("records"), "DataFrame"),
        (FRAME.to_records(), "DataFrame"),
        (FRAME[[]], "0 feature"),
        ("sales.csv", "not its name or path"),
        (FRAME.assign(c=1j), "'c' of X holds complex numbers"),
        (FRAME[["a", "b", "a"]], "unique; 'a' repeat"),
        (FRAME.assign(c=np.nan_to_num(np.full(12, np.inf))), "'c' of X.*nan_to_num"),
    ],
)
def test_things_that_are_not_yet_tables_of_numbers(X, message):
    with pytest.raises(ValueError, match=message):
        read(X)


@pytest.mark.parametrize("accept_sparse", [False, True])
@pytest.mark.parametrize("fill", [0, 1])
def test_sparse_frames(fill, accept_sparse):
    found = read(FRAME.astype(pd.SparseDtype(float, fill)), accept_sparse=accept_sparse)
    assert sparse.issparse(found) == (accept_sparse and fill == 0)
    assert_array_equal(sparse.csr_array(found).toarray(), FRAME)


@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array, sparse.csr_matrix])
def test_unsorted_and_repeated_sparse_entries_are_left_as_they_are(kind, dtype):
    X = kind((np.array([1, 2, 3, 4], dtype), [1, 0, 1, 1], [0, 3, 4]), shape=(2, 2))
    for part in (X.data, X.indices, X.indptr):
        part.flags.writeable = False
    found = read(X)
    assert found.has_canonical_format
    assert_array_equal(found.toarray(), X.toarray())
    assert X.indices.tolist() == [1, 0, 1, 1]


def test_labels_that_are_not_strings_are_compared_after_the_fit():
    X, model = FRAME.set_axis([900, 902], axis=1), BVGMRegressor()
    read(X, model)
    model = pickle.loads(pickle.dumps(model))
    for same in (X, X.to_numpy(), pd.DataFrame(X.to_numpy())):
        assert_array_equal(read(same, model), X)
    with pytest.raises(ValueError, match="same order"):
        read(X[[902, 900]], model)
    with pytest.warns(UserWarning, match="in fit they were 900, 902"):
        read(X.set_axis([902, 904], axis=1), model)


@pytest.mark.parametrize("reader", ROW_READERS)
@pytest.mark.parametrize(
    "values",
    [
        np.ma.array(ROWS, mask=GAP),
        (DAYS - DAYS[0]).where(~GAP).to_numpy(),
        pd.Series(DAYS).mask(GAP),
        pd.DataFrame({"y": pd.Series(DAYS).mask(GAP)}),
        pd.Series(ROWS, dtype="Int64").mask(GAP),
        pd.Series(list("uv") * 6, dtype="category").mask(GAP),
        pl.Series([None if gap else "u" for gap in GAP]),
        pa.array(ROWS, mask=GAP),
        [np.nan if gap else "u" for gap in GAP],
    ],
)
def test_gaps_in_what_comes_with_each_row(reader, values):
    with pytest.raises(ValueError, match=r"contains NaN.*1 of its 12 rows, first in row 3"):
        ROW_READERS[reader](values)


@pytest.mark.parametrize("reader", ROW_READERS)
def test_a_shuffled_index_warns_and_rows_pair_by_position(reader):
    values = pd.Series(1 + ROWS % 2)
    with pytest.warns(UserWarning, match="index of .* another order"):
        assert_array_equal(ROW_READERS[reader](values[::-1]), values[::-1])
    for X in (FRAME, FRAME.set_axis(ROWS + 5), FRAME.to_numpy(), FRAME.set_axis(DAYS)):
        assert_array_equal(ROW_READERS[reader](values, X), values)


@pytest.mark.parametrize("reader", ["y", "sample_weight", "exposure"])
@pytest.mark.parametrize(
    ("values", "kind"), [(DAYS - DAYS[0], "durations"), (pd.Categorical(ROWS), "categories")]
)
def test_row_values_that_are_not_plain_numbers_warn(reader, values, kind):
    with pytest.warns(UserWarning, match=f"{reader} holds {kind}"):
        ROW_READERS[reader](pd.Series(values))


@pytest.mark.parametrize("reader", ROW_READERS)
@pytest.mark.parametrize(("values", "message"), [("b", "not its name"), ({0: 1}, "got a dict")])
def test_row_values_that_are_no_column(reader, values, message):
    with pytest.raises(ValueError, match=message):
        ROW_READERS[reader](values)


def test_a_target_that_was_left_in_the_table():
    with pytest.warns(UserWarning, match="'b' of X is y itself"):
        ROW_READERS["y"](FRAME.b)
    assert_array_equal(ROW_READERS["y"](FRAME.b + 1), FRAME.b + 1)


@pytest.mark.parametrize(("dtype", "values"), [("boolean", [True, False]), ("string", ["u", "v"])])
def test_a_target_that_fills_the_gaps_of_a_column(dtype, values):
    X = FRAME.assign(c=pd.array([*values, None] * 4, dtype=dtype))
    assert ROW_READERS["labels"](X.c.fillna(values[0]), X).tolist() == [*values, values[0]] * 4


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([True, False] * 6, dtype=object),
        pd.Series([1, 5] * 6, dtype="category"),
        pd.Series(["u", "v"] * 6, dtype="string"),
        pl.Series(["u", "v"] * 6, dtype=pl.Categorical),
        pa.array(["u", "v"] * 6).dictionary_encode(),
    ],
)
def test_class_labels_keep_their_type(labels):
    assert repr(ROW_READERS["labels"](labels).tolist()) == repr(np.asarray(labels).tolist())


@pytest.mark.parametrize("labels", [pd.Series(["u", 1] * 6), pd.cut(ROWS, 2)])
def test_class_labels_that_need_converting(labels):
    with pytest.raises(ValueError, match=r"astype\(str\)"):
        ROW_READERS["labels"](labels)


@pytest.mark.parametrize("reader", ROW_READERS)
@pytest.mark.parametrize("assume_finite", [False, True])
def test_infinity_is_refused_whatever_scikit_learn_assumes(reader, assume_finite):
    refusal = pytest.raises(ValueError, match="contains infinity, first in row 3")
    with config_context(assume_finite=assume_finite), refusal:
        ROW_READERS[reader](np.where(GAP, np.inf, 1.0))


@pytest.mark.parametrize("reader", ROW_READERS)
def test_a_dask_frame_is_read_as_the_frame_that_it_holds(reader):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(FRAME.assign(y=1 + ROWS % 2), 2)
    assert_array_equal(read(lazy[["a", "b"]]), FRAME)
    for values in (lazy.y, lazy.y.compute()):
        assert_array_equal(ROW_READERS[reader](values, lazy[["a", "b"]]), 1 + ROWS % 2)


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs NumPy 2")
def test_labels_in_numpys_strings_of_any_length():
    labels = np.array(["u", "vw"] * 6, dtype=np.dtypes.StringDType())
    assert ROW_READERS["labels"](labels).tolist() == ["u", "vw"] * 6


def test_relative_weights_are_told_from_repeats():
    for fine in (1000 * ROWS, 0.5 + ROWS / 3):
        assert_array_equal(read_weights(fine, FRAME, "repeats"), fine)
    with pytest.warns(UserWarning, match=r"12 rows count as 6\.6e\+04"):
        read_weights(1000 * ROWS + 0.5, FRAME, "repeats")
    with pytest.raises(ValueError, match="too many"):
        read_weights(1e300 * ROWS, FRAME, "repeats")


def test_a_record_batch_has_its_names_checked_as_a_table_has():
    estimator = BVGMRegressor()
    read(pa.table(FRAME), estimator)
    if not hasattr(estimator, "feature_names_in_"):
        pytest.skip("this scikit-learn cannot read the column names of this pyarrow")
    assert_array_equal(read(pa.record_batch(FRAME), estimator), FRAME)
    with pytest.raises(ValueError, match="same order"):
        read(pa.record_batch(FRAME[["b", "a"]]), estimator)


def test_uuids_are_ignored_as_ids_in_text_are():
    X = FRAME.assign(key=[uuid.UUID(int=2**127 + 1_000_003**k % 2**120) for k in range(12)])
    with pytest.warns(UserWarning, match="'key' of X looks like an id"):
        assert not read_table(BVGMRegressor(), X, reset=True)[:, 2].any()
