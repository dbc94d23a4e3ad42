"""The files that hold compiled kernels: where they lie, who writes them, and when they go.

Each version of the sources has a folder, which all installs of that version share. A file is named
after all that its content depends on, appears whole or not at all, and carries a checksum. So no
race or damage can give wrong code: at worst a kernel is compiled again.
"""

import hashlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[2]
# All compiled code, and every constant and named tuple that it uses, must lie in these.
_COMPILED_FOLDERS = (
    *(f"_sampling/{name}" for name in ("core", "moves", "predictors", "paper")),
    "_outcomes/likelihoods",
)
_CODE_OPTIONS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
    "DEBUGINFO_DEFAULT",
    "EXTEND_VARIABLE_LIFETIMES",
)
_N_VERSIONS = 20  # kept, at a few MB each: enough for a user's environments and checkouts
_PATIENCE = 120.0  # seconds to wait for another process, which may have been suspended
_DIGITS = 16

if sys.platform == "win32":
    import msvcrt

    _USER_CACHE = ("LOCALAPPDATA", "~/AppData/Local")

    def _lock(descriptor: int, on: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if on else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    _USER_CACHE = ("XDG_CACHE_HOME", "~/Library/Caches" if sys.platform == "darwin" else "~/.cache")

    def _lock(descriptor: int, on: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if on else fcntl.LOCK_UN)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


@cache
def _version() -> str:
    """Tell apart the sources and the compilers. Kernels ask for it as they are imported."""
    paths = [path for name in _COMPILED_FOLDERS for path in sorted((_PACKAGE / name).rglob("*.py"))]
    compiler = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return _digest(compiler, [path.read_bytes() for path in paths])


def _options() -> list[str]:
    """Return those of numba's settings that change the code which it makes."""
    return [repr(getattr(numba.config, name, None)) for name in _CODE_OPTIONS]


def folder() -> Path:
    """Return the folder of this version, which need not exist."""
    variable, default = _USER_CACHE
    chosen = numba.config.CACHE_DIR or os.environ.get(variable)  # type: ignore[attr-defined]
    root = os.path.expanduser(chosen or default)
    if root.startswith("~"):  # The user has no home, and nothing can be written under this.
        root = os.devnull
    return Path(root, "sklearn_bvgm", _version())


def identity_of(function: Callable[..., Any]) -> str:
    """Return a digest of a kernel's name and sources. Raise OSError if they cannot be read."""
    source = Path(function.__code__.co_filename).read_bytes()
    return _digest(function.__module__, function.__qualname__, source, _version())


def path_of(name: str, *key: Any) -> Path:
    """Return the path of the file for a key."""
    return folder() / f"{name}-{_digest(_options(), *key)}"


def read(path: Path) -> bytes | None:
    """Return what was written, or None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path.parent)  # marks the version as in use
    checksum = hashlib.sha256(content := stored[32:]).digest()
    return content if stored[:32] == checksum else None


def write(path: Path, content: bytes) -> None:
    """Store the content if the disk allows, and delete the versions that were used longest ago."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        versions = path.parents[1].glob("[0-9a-f]" * _DIGITS)
        for old in sorted(versions, key=os.path.getmtime)[:-_N_VERSIONS]:
            shutil.rmtree(old, ignore_errors=True)


@contextmanager
def turn_to_write(path: Path) -> Iterator[None]:
    """Wait until no other process is making this file. Where nothing can be locked, go ahead."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = stack.enter_context(path.with_suffix(".lock").open("ab")).fileno()
        except OSError:
            descriptor = None
        deadline = time.monotonic() + _PATIENCE
        while descriptor is not None and time.monotonic() < deadline:
            try:
                _lock(descriptor, True)
            except (BlockingIOError, PermissionError):  # as POSIX and Windows say "taken"
                time.sleep(0.05)
                continue
            except OSError:  # This file system has no locks.
                break
            stack.callback(_lock, descriptor, False)  # A forked child would else keep it shut.
            break
        yield
