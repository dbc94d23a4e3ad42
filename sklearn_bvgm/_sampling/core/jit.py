"""The ways in which the sampler's functions are compiled."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from traceback import walk_tb
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import caching, event
from numba.extending import overload

from .lowering.deferred import DeferringCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is switched off: it would otherwise cost two
# atomic operations for each array in each call.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: Any = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": DeferringCompiler}
_PACKAGE = Path(__file__).parents[2]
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
    digest = hashlib.sha256()
    for folder in _COMPILED_FOLDERS:
        for path in sorted((_PACKAGE / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Notice(event.Listener):
    """Tells a user at a terminal, once, why a fit is slow. Loading from the cache is no event."""

    def __init__(self) -> None:
        self.functions: set[Callable[..., Any]] = set()
        self._given = False

    def on_start(self, compilation: Any) -> None:
        if self._given or compilation.data["dispatcher"].py_func not in self.functions:
            return
        self._given = True
        with suppress(AttributeError, OSError, ValueError):  # stderr may be anything, or closed.
            if sys.stderr.isatty():
                sys.stderr.write("sklearn_bvgm is compiling its sampler. Later fits reuse it.\n")

    def on_end(self, compilation: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def _arose_in_cache(error: Exception) -> bool:
    """Tell a fault of the cache, which may be of any type, from one such as a signal's timeout."""
    frames = walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == caching.__name__ for frame, _ in frames)


class Kernel:
    """A function that Python calls: compiled on first use, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        # numba looks for changes in a function's own file only, but names its cache after it.
        function.__qualname__ += f"_{_digest_of_sources()}"
        self._function = function
        _notice.functions.add(function)
        try:
            self.compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            self._do_without_cache()

    def __call__(self, *args: Any) -> Any:
        # Code that could not be saved is compiled all the same, and serves the next attempt.
        for remedy in (self._delete_cache, None, self._do_without_cache):
            try:
                return self.compiled(*args)
            except Exception as error:
                if not _arose_in_cache(error):
                    raise
            if remedy is not None:
                remedy()
        return self.compiled(*args)

    def _delete_cache(self) -> None:
        """Make way for sound files, so that only this process pays for the damage."""
        if folder := self.compiled.stats.cache_path:
            with suppress(OSError):
                for path in Path(folder).glob(f"*.{self._function.__qualname__}-*.nb[ic]"):
                    path.unlink()

    def _do_without_cache(self) -> None:
        self.compiled = njit(nogil=True, **_OPTIONS)(self._function)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    return cast(_Function, Kernel(function))


# Widens an unsigned index, so that helpers are compiled for one kind of integer only.
signed = cast(Callable[[Any], int], np.int64)
