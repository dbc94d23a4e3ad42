"""Keeping a kernel's machine code in the files of ``cache``.

numba's own cache lies beside the sources, looks for changes in the kernel's file only, and cannot
be read where it cannot be written. It also numbers its files through an index, which two processes
can leave pointing at the code of another signature.
"""

import gc
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .. import cache

_OTHER_NUMBA = (AttributeError, TypeError)


class _Storage(NullCache):
    """Stands in for a dispatcher's cache, with one file for each signature and processor."""

    def __init__(self, dispatcher: Any) -> None:
        self._function = dispatcher.py_func
        self._processor = dispatcher.targetctx.codegen().magic_tuple()
        self._compile = dispatcher.compile
        self._identity = cache.identity_of(self._function)

    def _path(self, signature: Any) -> Path:
        return cache.path_of(self._function.__name__, self._identity, signature, self._processor)

    def compile(self, signature: Any) -> Any:
        """Load or compile, while other processes that need the same code wait for it."""
        was_collecting = gc.isenabled()
        gc.disable()  # numba makes millions of lasting objects, which it would search in vain.
        try:
            with cache.turn_to_write(self._path(signature)):
                return self._compile(signature)
        finally:
            if was_collecting:
                gc.enable()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if content := cache.read(self._path(signature)):
            with suppress(*_OTHER_NUMBA):
                stored_signature, code = pickle.loads(content)
                if stored_signature == signature:  # Two types may have the same name.
                    context.refresh()
                    return CompileResult._rebuild(context, *code)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(*_OTHER_NUMBA):
            if not result.library.has_dynamic_globals:  # Addresses mean nothing to another process.
                cache.write(self._path(signature), dumps((signature, result._reduce())))


def keep_on_disk(dispatcher: Any) -> None:
    """Make a dispatcher load what has been compiled before, and save what it compiles."""
    with suppress(OSError, *_OTHER_NUMBA):
        storage = _Storage(dispatcher)
        dispatcher._cache, dispatcher.compile = storage, storage.compile
