"""The order of a classifier's grades: from the argument ``ordered``, or from the type of y."""

from collections.abc import Mapping, Set
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from . import frames
from .messages import show_some


def declared_order(y: Any) -> list[Any] | None:
    """Return the categories of a y that is an ordered category, and else None."""
    if len(frames.labels_of(y) or ()) == 1:
        y = frames.column_of(y, 0)
    dtype: Any = getattr(y, "dtype", None)
    if hasattr(dtype, "ordered"):  # pandas
        return list(dtype.categories) if dtype.ordered else None
    if getattr(getattr(y, "type", None), "ordered", False):  # pyarrow
        return (y.combine_chunks() if hasattr(y, "chunks") else y).dictionary.to_pylist()
    series = nw.from_native(y, series_only=True, pass_through=True)
    if isinstance(series, nw.Series) and isinstance(series.dtype, nw.Enum):
        return list(series.dtype.categories)
    return None


def is_asked_for(ordered: Any) -> bool:
    """Check the argument ``ordered``, and tell whether it asks for ordered classes."""
    if isinstance(ordered, bool | np.bool_):
        return bool(ordered)
    if (
        isinstance(ordered, str | Mapping | Set)
        or getattr(ordered, "ndim", 1) != 1
        or not np.iterable(ordered)
    ):
        raise ValueError(
            f"ordered must be True, False or a list of the grades, lowest first; got {ordered!r}."
        )
    frames.refuse_repeats(list(ordered), "The grades in ordered")
    return True


def read_order(ordered: Any, y: Any, classes: np.ndarray) -> np.ndarray:
    """Return the positions in the sorted ``classes`` of the grades, lowest first.

    The order may name grades that y lacks, as in a fold of cross-validation.
    """
    order = declared_order(y) if isinstance(ordered, bool | np.bool_) else list(ordered)
    labels = classes.tolist()
    if order is None:
        if classes.dtype.kind in "OUS" and classes.size > 2:
            raise ValueError(
                f"y holds text with no order of its own: {show_some(labels)}. List the grades from "
                "lowest to highest, as in ordered=['low', 'middle', 'high'], or make y an ordered "
                "category."
            )
        return np.arange(classes.size)
    unplaced = [label for label in labels if label not in order]
    if unplaced:
        raise ValueError(f"y holds {show_some(unplaced)}, which ordered does not list: {order}.")
    return np.argsort([order.index(label) for label in labels])
