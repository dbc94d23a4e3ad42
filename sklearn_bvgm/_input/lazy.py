"""Computing dask collections so that their rows stay paired.

After a shuffle, merge or sort, dask leaves the order within a partition to chance. X and y of one
frame then have the same order only if one run of the shuffle gives both.
"""

import re
from collections.abc import Mapping
from typing import Any

from .messages import warn

_UNORDERED_STEP = re.compile(r"diskshuffle|p2pshuffle|shuffle.p2p|join.?p2p")


def is_dask(values: Any) -> bool:
    """Tell whether something has yet to be computed by dask, without importing dask."""
    if hasattr(type(values), "coords"):  # An xarray has dask's methods even when it is in memory.
        values = getattr(values, "data", None)
    return hasattr(type(values), "__dask_graph__")


def is_dask_frame(values: Any) -> bool:
    """Tell whether something is a dask frame or series."""
    return is_dask(values) and hasattr(type(values), "map_partitions")


def materialise(X: Any, y: Any, **rows: Any) -> tuple[Any, Any, dict[str, Any]]:
    """Return X, y and other values for each row, with those that are lazy computed in one run.

    Anything else is returned as it is. Frames keep their index, for the caller to check.
    """
    given = {"X": X, "y": y} | rows
    lazy = {name: values for name, values in given.items() if is_dask(values)}
    if lazy:
        import dask

        warn_if_shuffled_apart(lazy)
        computed = dask.compute(*lazy.values())
        given.update(zip(lazy, computed, strict=True))
    return given.pop("X"), given.pop("y"), given


def warn_if_shuffled_apart(given: Mapping[str, Any]) -> None:
    """Warn of arrays that were made from a shuffled frame, each with a shuffle of its own."""
    lazy = {name: values for name, values in given.items() if is_dask(values)}
    if len(lazy) < 2 or all(map(is_dask_frame, lazy.values())):
        return
    distinct_shuffles = {_unordered_steps(values) for values in lazy.values()} - {frozenset()}
    if len(distinct_shuffles) > 1:
        warn(
            f"{' and '.join(lazy)} each repeat a shuffle, merge or sort of a dask frame, which may "
            "order the rows differently each time, so they may be paired wrongly. Pass the frame's "
            "columns themselves, not arrays made from them, or persist() the frame first."
        )


def _unordered_steps(values: Any) -> frozenset[str]:
    """Return the names of the steps in a dask graph that leave the order of rows to chance."""
    names = {key[0] for key in values.__dask_graph__() if isinstance(key, tuple)}
    return frozenset(name for name in names if _UNORDERED_STEP.search(str(name)))
