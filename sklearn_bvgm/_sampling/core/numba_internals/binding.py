"""Calling a kernel many times without numba looking at the types of its arguments each time.

For the hundred arrays in our named tuples that takes 30 microseconds, as long as a small sweep.
"""

from collections.abc import Callable
from typing import Any

from numba import typeof
from numba._dispatcher import compute_fingerprint

_entry_points: dict[tuple[Any, bytes], Callable[..., Any]] = {}


def entry_point(dispatcher: Any, args: tuple) -> Callable[..., Any]:
    """Return the compiled code for these arguments. It may be given only others of their types."""
    key = dispatcher, compute_fingerprint(args)
    if key not in _entry_points:
        _entry_points[key] = dispatcher.compile(tuple(map(typeof, args)))
    return _entry_points[key]
