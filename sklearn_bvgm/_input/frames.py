"""The labels, columns and numbers of a table from any library: pandas, polars, pyarrow or NumPy."""

from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .messages import show_some

FLOATS = (np.float64, np.float32)


def labels_of(table: Any) -> list[Any] | None:
    """Return a table's column labels, or None for an array."""
    if hasattr(type(table), "column_names"):
        return list(table.column_names)
    if not hasattr(type(table), "columns") or getattr(table, "ndim", 2) == 1:
        return None
    return table.columns.tolist() if hasattr(table.columns, "tolist") else list(table.columns)


def row_labels(values: Any) -> Any:
    """Return the index of a pandas object, or None."""
    return values.index if is_pandas(values) and hasattr(values.index, "nlevels") else None


def informative_labels(labels: Any) -> list[Any] | None:
    """Return labels as a list, or None if there are none or only pandas' default 0, 1, 2, ..."""
    if labels is None:
        return None
    labels = list(labels)
    return None if labels == list(range(len(labels))) else labels


def refuse_repeats(labels: list[Any], what: str) -> None:
    """Raise unless each label stands for one feature."""
    if len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"{what} must be unique; {show_some(repeated)} repeat.")


def match_labels(
    wanted: list[Any] | None, given: list[Any] | None, owners: tuple[str, str]
) -> np.ndarray | None:
    """Return the position of each wanted label among the given, or None to match by position.

    The labels 0, 1, 2 and so on count as labels only if the other side has them in another order.
    ``owners`` names the two sides in the error, which is raised if their labels differ.
    """
    if wanted is None or given is None or wanted == given:
        return None
    both_are_labelled = informative_labels(wanted) and informative_labels(given)
    if not both_are_labelled and Counter(wanted) != Counter(given):
        return None
    refuse_repeats(wanted, f"The labels of {owners[0]}")
    refuse_repeats(given, f"The labels of {owners[1]}")
    position_in_given = {label: k for k, label in enumerate(given)}
    wanted_set = set(wanted)
    only_wanted = [label for label in wanted if label not in position_in_given]
    only_given = [label for label in given if label not in wanted_set]
    if only_wanted or only_given:
        parts = [
            f"Only in {owner}: {show_some(labels)}."
            for owner, labels in zip(owners, (only_wanted, only_given), strict=True)
            if labels
        ]
        raise ValueError(
            f"The features of {owners[0]} and of {owners[1]} differ. {' '.join(parts)} Keep the "
            "features that both have."
        )
    return np.array([position_in_given[label] for label in wanted])


def is_pandas(values: Any) -> bool:
    """Tell whether something is a frame or series of pandas, or a frame of dask."""
    return hasattr(type(values), "iloc")


def is_missing(value: Any) -> bool:
    """Tell whether one entry is None, NaN, NaT, pandas' NA or masked."""
    if isinstance(value, str):
        return False
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def as_array(values: Any) -> np.ndarray:
    """Convert to an array without losing a mask, or turning numbers beside text into text."""
    if not isinstance(values, list | tuple):
        return values if isinstance(values, np.ndarray) else np.asarray(values)
    if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))):
        return np.ma.array(values)
    array = np.asarray(values)
    return array if array.dtype.kind in "fiub" else np.asarray(values, dtype=object)


def real_numbers(name: str, values: Any, dtype: type = np.float64) -> Any:
    """Return floats with NaN for what is missing, or refuse values that are not real numbers.

    The result may share the user's memory. A sparse matrix is only checked, and returned as it is.
    """
    try:
        if is_pandas(values):
            dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
            kinds = {column_dtype.kind for column_dtype in dtypes}
            # Complex values stay complex, to be refused below. NaT needs masking to become NaN.
            floats = values.to_numpy(complex if "c" in kinds else dtype, na_value=np.nan)
            values = np.where(values.isna(), np.nan, floats) if kinds & {"m", "M"} else floats
        array = values if sparse.issparse(values) else np.ma.array(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"their type is {array.dtype}")
        if sparse.issparse(array):
            return array
        return np.asarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be real numbers: {error}.") from error


def _frame(table: Any) -> Any:
    """Return a narwhals frame, or None for an array.

    pandas never comes here: narwhals refuses labels that repeat, and is slow on its wide frames.
    """
    if type(table).__name__ == "RecordBatch":
        return nw.from_arrow(table, backend="pyarrow")
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def column_of(table: Any, at: int | np.ndarray) -> Any:
    """Return the column at a position, or a table of those at several, in its own library."""
    if is_pandas(table):
        return table.iloc[:, at]
    frame = _frame(table)
    return table[:, at] if frame is None else frame[:, at].to_native()


def non_numeric_columns(table: Any) -> list[int]:
    """Return the positions of the columns whose type is not that of plain numbers."""
    if is_pandas(table):  # A dask frame stays uncomputed.
        plain = [dtype.kind in "fiub" for dtype in table.dtypes]
    elif (frame := _frame(table)) is not None:
        dtypes = frame.schema.dtypes()
        plain = [dtype.is_float() or dtype.is_integer() or dtype == nw.Boolean for dtype in dtypes]
    elif table.dtype.kind in "fiub" and not np.ma.is_masked(table):
        return []
    else:
        return list(range(table.shape[1]))
    return [position for position, is_plain in enumerate(plain) if not is_plain]
