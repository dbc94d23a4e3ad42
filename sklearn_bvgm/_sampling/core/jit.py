"""The ways in which the sampler's functions are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit
from numba.core import event
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Tuple = TypeVar("_Tuple")


def _shortcut(module: str, name: str, plain: Any) -> Any:
    """Return something of ``numba_internals``, or its stand-in if this numba cannot support it."""
    try:
        return getattr(import_module(f"{__package__}.numba_internals.{module}"), name)
    except (ImportError, AttributeError, TypeError):
        return plain


_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_KERNEL_OPTIONS: Any = _ARITHMETIC | _shortcut("options", "FOR_KERNELS", {})
_HELPER_OPTIONS: Any = (
    _ARITHMETIC
    | {"forceinline": False}  # Left unset, it is inherited from the first caller.
    | _shortcut("options", "FOR_HELPERS", {})
    | _shortcut("deferred", "OPTIONS", {})
)
_keep_on_disk = _shortcut("storage", "keep_on_disk", lambda dispatcher: None)
_entry_point = _shortcut("binding", "entry_point", lambda dispatcher, args: dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function that only other compiled functions may call."""
    return cast(_Function, njit(**_HELPER_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper so short that calling it would cost more than its work."""
    options: dict[str, Any] = _HELPER_OPTIONS | {"forceinline": True}
    return cast(_Function, njit(**options)(function))


def summing(function: _Function) -> _Function:
    """Compile a bare loop whose sum may be reordered, so that it vectorises.

    All other code keeps strict rounding. Otherwise a freshly compiled helper and its copy in the
    cache could round differently, and one seed would give two answers.
    """
    options: dict[str, Any] = _HELPER_OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return cast(_Function, njit(**options)(function))


_bodies: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def hook(required: bool = False) -> Callable[[_Function], _Function]:
    """Declare a helper whose body depends on the class of its first argument, a named tuple.

    The choice is made when a kernel is compiled, so each outcome compiles only its own code. Unless
    a body is ``required``, a class that gives none gets that of the declaration.
    """

    def declare(function: _Function) -> _Function:
        bodies = _bodies[function] = {}

        def choose(first: Any, *_: Any) -> Any:
            kind = getattr(first, "target", first).instance_class  # See ``by_reference``.
            return bodies.get(kind, None if required else function)

        overload(function, jit_options=_HELPER_OPTIONS, strict=False)(choose)
        return function

    return declare


def implements(declared: Callable[..., Any], kind: type) -> Callable[[_Function], _Function]:
    """Make a function the body of a ``hook`` wherever its first argument is this named tuple."""

    def register(function: _Function) -> _Function:
        _bodies[declared][kind] = function
        return function

    return register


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


class Kernel:
    """A function that Python calls: compiled on first use, cached on disk, free of the GIL."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        _notice.functions.add(function)
        self.compiled = njit(nogil=True, **_KERNEL_OPTIONS)(function)
        _keep_on_disk(self.compiled)

    def __call__(self, *args: Any) -> Any:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise RuntimeError(
                "The sampler of sklearn_bvgm runs only when compiled, and NUMBA_DISABLE_JIT "
                "switches the compiler off. Unset that environment variable, or set it to 0."
            )
        return self.compiled(*args)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    return cast(_Function, Kernel(function))


def bound(function: _Function, *args: Any) -> _Function:
    """Return a kernel that is quicker to call, and takes only arguments of the types of these."""
    return cast(_Function, _entry_point(cast(Kernel, function).compiled, args))


# Widens an unsigned index, so that helpers are compiled for one kind of integer only.
signed = cast(Callable[[Any], int], np.int64)

# Lets helpers take a named tuple, and those within it, by address.
# Call it once for each tuple, at the top of a kernel. The address must not leave the kernel.
by_reference = cast(
    Callable[[_Tuple], _Tuple], _shortcut("reference", "take_address", inlined(lambda value: value))
)
