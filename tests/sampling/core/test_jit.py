"""The compile cache, on a tiny kernel. Importing it afresh stands for a new process."""

import errno
import importlib
import io
import os
import re
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from sklearn_bvgm._sampling.core import jit

HELPER = """
from sklearn_bvgm._sampling.core.jit import helper
@helper
def factor():
    return {}
"""
KERNEL = """
from sklearn_bvgm._sampling.core.jit import kernel
from tiny_helper import factor
@kernel
def scale(x):
    return factor() * x
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / jit._COMPILED_FOLDERS[-1]
    folder.mkdir(parents=True)
    (folder / "tiny_helper.py").write_text(HELPER.format(2))
    (folder / "tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setattr(jit, "_digest_of_sources", jit._digest_of_sources.__wrapped__)
    yield folder
    forget()


def forget():
    for name in ("tiny_kernel", "tiny_helper"):
        sys.modules.pop(name, None)


def start():
    forget()
    return importlib.import_module("tiny_kernel").scale


def n_loaded(kernel):
    return kernel.compiled.stats.cache_hits.total()


def test_a_change_to_a_helpers_file_is_seen(folder):
    assert start()(21) == 42
    assert ((again := start())(21), n_loaded(again)) == (42, 1)
    (folder / "tiny_helper.py").write_text(HELPER.format(3))
    assert start()(21) == 63


def test_all_compiled_code_is_in_the_folders_that_key_the_cache():
    compiling = {
        path.parent.relative_to(jit._PACKAGE).as_posix()
        for path in jit._PACKAGE.rglob("*.py")
        if re.search(r"^(from|import) (numba|\S*\.jit)\b", path.read_text("utf-8"), re.MULTILINE)
    }
    assert {name.removesuffix("/lowering") for name in compiling} == set(jit._COMPILED_FOLDERS)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.1.nbc", "*.2.nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-40], lambda b: bytes(len(b))])
def test_a_damaged_cache_is_mended(folder, pattern, damage):
    def answers():
        kernel = start()
        return kernel(21), kernel(0.25), n_loaded(kernel)

    assert answers() == (42, 0.5, 0)
    (path,) = folder.glob(f"__pycache__/{pattern}")
    path.write_bytes(damage(path.read_bytes()))
    assert answers()[:2] == answers()[:2] == (42, 0.5)
    assert answers() == (42, 0.5, 2)


def refuse(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_full_disk_costs_one_compilation(folder, monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse(errno.ENOSPC))
    kernel = start()
    first = kernel.compiled
    assert (kernel(21), kernel(0.25), kernel(1)) == (42, 0.5, 2)
    assert kernel.compiled is first
    assert first.stats.cache_misses.total() == 2


def test_a_damaged_cache_that_cannot_be_deleted(folder, monkeypatch):
    start()(21)
    (index,) = folder.glob("__pycache__/*.nbi")
    index.write_bytes(b"")
    monkeypatch.setattr(Path, "unlink", refuse(errno.EROFS))
    assert start()(21) == 42


def test_kernels_run_where_no_folder_can_be_written(folder, monkeypatch):
    # A file in a folder's place stops even root from writing there.
    (blocked := folder / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    kernel = start()
    assert (kernel(21), kernel.compiled.stats.cache_path) == (42, None)


def test_a_timeout_from_a_signal_is_not_taken_for_a_fault_of_the_cache(folder):
    kernel, calls = start(), []

    def timed_out(x):
        calls.append(x)
        raise TimeoutError

    kernel.compiled = timed_out
    with pytest.raises(TimeoutError):
        kernel(21)
    assert calls == [21]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_told_once_and_only_of_our_own_compilations(folder, monkeypatch):
    start()(21)
    monkeypatch.setattr(jit._notice, "_given", False)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    kernel = start()
    assert kernel(21) == numba.njit(lambda: 42)()
    assert terminal.getvalue() == ""
    kernel(0.25), kernel(1j)
    (line,) = terminal.getvalue().splitlines()
    assert "compiling" in line


@pytest.mark.parametrize("stderr", [io.StringIO(), None, object()])
def test_nothing_else_is_told(folder, monkeypatch, capsys, stderr):
    monkeypatch.setattr(jit._notice, "_given", False)
    monkeypatch.setattr(sys, "stderr", stderr)
    assert start()(21) == 42
    assert capsys.readouterr().out == ""
    assert not isinstance(stderr, io.StringIO) or stderr.getvalue() == ""
