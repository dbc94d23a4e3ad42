"""The ways in which the sampler's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is switched off: it would otherwise cost two
# atomic operations for each array of each tuple in each call.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def helper(function: _Function) -> _Function:
    """Compile a function that only other compiled functions may call."""
    return cast(_Function, njit(**_HELPER_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper so short that passing it the tuples would cost more than its work."""
    compiled = njit(forceinline=True, **_HELPER_OPTIONS)(function)
    return cast(_Function, compiled)


def summing(function: _Function) -> _Function:
    """Compile a bare loop whose sum may be reordered, so that it vectorises.

    All other code keeps strict rounding. Otherwise a freshly compiled helper and its copy in the
    cache could round differently, and one seed would give two answers.
    """
    options: dict[str, Any] = _HELPER_OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return cast(_Function, njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls: on first use, cached on disk, free of the GIL."""
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        compiled = njit(nogil=True, **_OPTIONS)(function)
    return cast(_Function, compiled)


# Widens an unsigned index, so that helpers are compiled for one kind of integer only.
signed = cast(Callable[[Any], int], np.int64)
