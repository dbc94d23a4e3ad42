"""The ways in which the sampler's functions are compiled."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numba.core.errors import NumbaError
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is switched off: it would otherwise cost two
# atomic operations for each array in each call.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_COMPILED_FOLDERS = ("_sampling/core", "_sampling/moves", "_outcomes")


def helper(function: _Function) -> _Function:
    """Compile a function that only other compiled functions may call."""
    return cast(_Function, njit(**_HELPER_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper so short that calling it would cost more than its work."""
    compiled = njit(forceinline=True, **_HELPER_OPTIONS)(function)
    return cast(_Function, compiled)


def summing(function: _Function) -> _Function:
    """Compile a bare loop whose sum may be reordered, so that it vectorises.

    All other code keeps strict rounding. Otherwise a freshly compiled helper and its copy in the
    cache could round differently, and one seed would give two answers.
    """
    options: dict[str, Any] = _HELPER_OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return cast(_Function, njit(**options)(function))


def implements(hook: Callable[..., Any], kind: type) -> Callable[[_Function], _Function]:
    """Make a function the body of ``hook`` wherever its first argument is this named tuple.

    The choice is made when a kernel is compiled, so each outcome compiles only its own code.
    """

    def register(function: _Function) -> _Function:
        def choose(first: Any, *_: Any) -> Any:
            return function if getattr(first, "instance_class", None) is kind else None

        overload(hook, jit_options=_HELPER_OPTIONS, strict=False)(choose)
        return function

    return register


@cache
def _digest_of_sources() -> str:
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for folder in _COMPILED_FOLDERS:
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Notice(event.Listener):
    """Tells a user at a terminal, once, why the first fit is slow."""

    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given and sys.stderr is not None and sys.stderr.isatty():
            _Notice.given = True
            print("sklearn_bvgm is compiling its sampler. Later fits reuse it.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


class Kernel:
    """A function that Python calls: compiled on first use, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        # numba looks for changes in a function's own file only, but names its cache after it.
        function.__qualname__ += f"_{_digest_of_sources()}"
        self._function, self._called = function, False
        try:
            self.compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            self.compiled = njit(nogil=True, **_OPTIONS)(function)

    def __call__(self, *args: Any) -> Any:
        try:
            if self._called or _Notice.given:
                return self.compiled(*args)
            self._called = True
            with event.install_listener("numba:compile", _Notice()):
                return self.compiled(*args)
        except (NumbaError, MemoryError, SystemError):
            raise
        except Exception:  # Compiled code raises nothing, so the cache is damaged or full.
            return self._without_cache(*args)

    def _without_cache(self, *args: Any) -> Any:
        with suppress(Exception):
            if not self.compiled.signatures:
                self.compiled.recompile()  # This clears the cache's index.
            return self.compiled(*args)  # What could not be saved is compiled all the same.
        self.compiled = njit(nogil=True, **_OPTIONS)(self._function)
        return self.compiled(*args)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    return cast(_Function, Kernel(function))


# Widens an unsigned index, so that helpers are compiled for one kind of integer only.
signed = cast(Callable[[Any], int], np.int64)
