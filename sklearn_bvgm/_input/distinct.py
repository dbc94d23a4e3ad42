"""Finding the distinct cells of a column, so that all further work is done once for each.

Both functions return the distinct cells in order of appearance, and each row's position among
them. So ["a", "b", "a"] gives ["a", "b"] and [0, 1, 0].
"""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pyarrow

_PANDAS_TEXT = ("str", "string", "string[pyarrow]", "large_string[pyarrow]")


def factorize_cells(cells: list[Any]) -> tuple[list[Any], np.ndarray]:
    """Factorise Python objects. If one cannot be hashed, every row counts as distinct."""
    first_row_of: dict[Any, int] = {}
    try:
        # With ``map``, the loop over the rows runs in C.
        found = map(first_row_of.setdefault, cells, range(len(cells)))
        first_rows = np.fromiter(found, np.intp, len(cells))
    except (TypeError, ValueError):
        return cells, np.arange(len(cells))
    return list(first_row_of), _positions(first_rows)


def factorize_series(series: nw.Series) -> tuple[list[Any], np.ndarray] | None:
    """Factorise text or categories in their own library, which makes no Python object for a row.

    Return None for a series of another type, or one that holds Python objects already.
    """
    if len(series) == 0 or series.dtype not in (nw.String, nw.Categorical, nw.Enum):
        return None
    codes = _library_codes(series)
    if codes is None:
        return None
    rows = np.arange(codes.size)
    first_row_of_code = np.full(codes.max() + 1, codes.size)
    np.minimum.at(first_row_of_code, codes, rows)
    first_rows = first_row_of_code[codes]
    return series[np.flatnonzero(first_rows == rows)].to_list(), _positions(first_rows)


def _positions(first_rows: np.ndarray) -> np.ndarray:
    """Number the cells in order of appearance, given the first row that holds each row's cell."""
    is_first = first_rows == np.arange(first_rows.size)
    return (np.cumsum(is_first, dtype=np.intp) - 1)[first_rows]


def _library_codes(series: nw.Series) -> np.ndarray | None:
    """Return small integers from 0 that are equal where the cells are, gaps included, or None."""
    native, library = series.to_native(), series.implementation
    if library.is_pandas():
        # pandas compares Python strings only as far as their first null character, so those are
        # left to ``factorize_cells``.
        is_in_arrow = getattr(native.dtype, "storage", "").startswith("pyarrow")
        if native.dtype.name == "category" or (is_in_arrow and native.dtype.name in _PANDAS_TEXT):
            return native.factorize()[0] + 1  # A gap has the code -1.
    elif library.is_polars():
        text = series.cast(nw.String).to_native()
        distinct = text.drop_nulls().unique()
        if len(distinct):
            codes = text.replace_strict(distinct, np.arange(1, len(distinct) + 1), default=0)
            return codes.to_numpy()
    elif library.is_pyarrow():
        pa = get_pyarrow()
        cell_type = native.type.value_type if pa.types.is_dictionary(native.type) else native.type
        if cell_type in (pa.string(), pa.large_string()):
            text = native.cast(cell_type)
            return pa.compute.index_in(text, text.unique()).to_numpy()
    return None
