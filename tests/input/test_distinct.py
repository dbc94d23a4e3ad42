"""Factorising a column in its own library gives what a loop over its cells gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sklearn_bvgm._input.cells import read_column
from sklearn_bvgm._input.distinct import factorize_cells


def in_two_chunks(cells):
    return pa.chunked_array([cells[:2], cells[2:]], pa.string())


TEXT = {
    "objects": lambda cells: pd.Series(cells, dtype=object),
    "python strings": lambda cells: pd.Series(cells, dtype="string[python]"),
    "arrow strings": lambda cells: pd.Series(cells, dtype="string[pyarrow]"),
    "pandas on arrow": lambda cells: pd.Series(cells, dtype=pd.ArrowDtype(pa.string())),
    "pandas on views": lambda cells: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(cells, pa.string_view()))
    ),
    "polars": lambda cells: pl.Series(cells, dtype=pl.String),
    "pyarrow": in_two_chunks,
}
CATEGORIES = {
    "pandas": lambda cells: pd.Series(cells, dtype="string[pyarrow]").astype("category"),
    "polars": lambda cells: pl.Series(cells, dtype=pl.Categorical),
    "polars enum": lambda cells: pl.Series(cells, dtype=pl.Enum(["unused", "", "a", "b", "é"])),
    "pyarrow": lambda cells: in_two_chunks(cells).dictionary_encode(),
}


def assert_in_order_of_appearance(column, cells):
    distinct = list(dict.fromkeys(cells))
    assert column.values == distinct
    assert_array_equal(column.rows, [distinct.index(cell) for cell in cells])


@pytest.mark.parametrize("library", TEXT)
def test_text(library):
    cells = ["b", "a\0x", None, "b", "", "a\0y", None, "é", "a\0x"]
    column = read_column(TEXT[library](cells), "It")
    assert column.kind == "text"
    assert_in_order_of_appearance(column, cells)


@pytest.mark.parametrize("library", TEXT)
def test_text_of_nothing_but_gaps(library):
    column = read_column(TEXT[library]([None] * 3), "It")
    assert column.kind == "numbers"
    assert column.gaps().tolist() == [True] * 3


@pytest.mark.parametrize("library", CATEGORIES)
def test_categories(library):
    cells = ["b", "a", None, "b", "", None, "é", "a"]
    column = read_column(CATEGORIES[library](cells), "It")
    assert column.kind == "categories"
    assert_in_order_of_appearance(column, cells)


def test_cells_that_cannot_be_hashed_are_all_distinct():
    distinct, rows = factorize_cells(["a", "a", [1]])
    assert distinct == ["a", "a", [1]]
    assert_array_equal(rows, np.arange(3))
