"""Compilation and its cache, on a tiny kernel. Importing it afresh stands for a new process."""

import errno
import importlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.compiler import CompileResult

from sklearn_bvgm import precompile
from sklearn_bvgm._sampling.core import cache, jit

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
def sources(tmp_path, monkeypatch):
    sources = tmp_path / "package" / cache._COMPILED_FOLDERS[-1]
    sources.mkdir(parents=True)
    (sources / "tiny_helper.py").write_text(HELPER.format(2))
    (sources / "tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(sources)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    monkeypatch.setattr(cache, "_version", cache._version.__wrapped__)
    yield sources
    forget()
    monkeypatch.undo()
    numba.config.reload_config()


def forget():
    for name in ("tiny_kernel", "tiny_helper"):
        sys.modules.pop(name, None)


def start():
    forget()
    return importlib.import_module("tiny_kernel").scale


def answers():
    """Return two results of a new process, and how many of their signatures it loaded."""
    kernel = start()
    return kernel(21), kernel(0.25), kernel.compiled.stats.cache_hits.total()


def stored():
    return [path for path in cache.folder().iterdir() if not path.suffix]


def test_a_change_to_a_helpers_file_is_seen(sources):
    assert (answers(), answers()) == ((42, 0.5, 0), (42, 0.5, 2))
    (sources / "tiny_helper.py").write_text(HELPER.format(3))
    assert answers() == (63, 0.75, 0)


def test_all_compiled_code_is_in_the_folders_that_key_the_cache():
    for path in cache._PACKAGE.rglob("*.py"):
        if re.search(r"^(from|import) (numba|\S*\.jit)\b", path.read_text("utf-8"), re.MULTILINE):
            assert path.relative_to(cache._PACKAGE).as_posix().startswith(cache._COMPILED_FOLDERS)


def test_the_cache_is_the_users_and_not_the_packages(sources, tmp_path, monkeypatch):
    assert cache.folder().is_relative_to(tmp_path / "cache")
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    numba.config.reload_config()
    monkeypatch.setenv(cache._USER_CACHE[0], str(tmp_path / "user"))
    start()(21)
    assert stored()[0].is_relative_to(tmp_path / "user" / "sklearn_bvgm")
    assert {path.suffix for path in sources.iterdir()} == {".py"}


def test_the_versions_used_longest_ago_are_deleted(sources, monkeypatch):
    def use(factor):
        (sources / "tiny_helper.py").write_text(HELPER.format(factor))
        assert start()(1) == factor
        for version in cache.folder().parent.iterdir():  # An hour passes.
            os.utime(version, (0, version.stat().st_mtime - 3600))
        return cache.folder()

    monkeypatch.setattr(cache, "_N_VERSIONS", 2)
    (foreign := cache.folder().parent / "notes").mkdir(parents=True)
    first, _, _, third = use(1), use(2), use(1), use(3)
    assert set(foreign.parent.iterdir()) == {first, third, foreign}


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-40], lambda b: b[:-9] + bytes(9)])
def test_a_damaged_file_is_replaced(sources, damage):
    answers()
    path = stored()[0]
    path.write_bytes(damage(path.read_bytes()))
    assert (answers(), answers()) == ((42, 0.5, 1), (42, 0.5, 2))


def test_code_filed_under_another_signature_is_not_run(sources):
    answers()
    one, other = stored()
    one.write_bytes(other.read_bytes())
    assert answers() == (42, 0.5, 1)


def refuse(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_full_disk_leaves_no_file(sources, monkeypatch):
    monkeypatch.setattr(Path, "replace", refuse(errno.ENOSPC))
    assert answers() == (42, 0.5, 0)
    assert {path.suffix for path in cache.folder().iterdir()} == {".lock"}


def test_a_cache_that_cannot_be_written_is_still_read(sources, monkeypatch):
    answers()
    for owner, name in ((Path, "mkdir"), (Path, "write_bytes"), (os, "utime")):
        monkeypatch.setattr(owner, name, refuse(errno.EROFS))
    assert answers() == (42, 0.5, 2)


def test_a_file_system_without_locks(sources, monkeypatch):
    monkeypatch.setattr(cache, "_lock", refuse(errno.ENOLCK))
    assert (answers(), answers()) == ((42, 0.5, 0), (42, 0.5, 2))


def test_a_process_that_never_finishes_is_not_waited_for(sources, monkeypatch):
    monkeypatch.setattr(cache, "_lock", refuse(errno.EAGAIN))
    monkeypatch.setattr(cache, "_PATIENCE", 0.01)
    assert start()(21) == 42


def test_where_no_folder_can_be_written(sources, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()  # A file in a folder's place stops even root from writing there.
    assert answers() == (42, 0.5, 0)
    monkeypatch.setattr(precompile, "_fits", lambda: {"tiny": answers})
    with pytest.raises(SystemExit, match="NUMBA_CACHE_DIR"):
        precompile.main()


def test_precompiling_fills_the_cache(sources, monkeypatch, capsys):
    monkeypatch.setattr(precompile, "_fits", lambda: {"tiny": answers})
    precompile.main()
    assert str(cache.folder()) in capsys.readouterr().out
    assert answers() == (42, 0.5, 2)


@pytest.mark.slow
def test_the_fits_that_precompile_runs():
    for fit in precompile._fits().values():
        fit()


RACER = """
import sys
from tiny_kernel import scale
print(flush=True)
sys.stdin.read()
print(scale(21), scale(0.25), scale.compiled.stats.cache_misses.total())
"""


@pytest.mark.slow
def test_processes_that_start_together_share_each_compilation(sources):
    path = os.pathsep.join([str(sources), *sys.path])
    how = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, environment = [sys.executable, "-c", RACER], os.environ | {"PYTHONPATH": path}
    with (
        subprocess.Popen(command, env=environment, **how) as one,
        subprocess.Popen(command, env=environment, **how) as other,
    ):
        one.stdout.readline(), other.stdout.readline()
        one.stdin.close(), other.stdin.close()
        results = [racer.stdout.read().split() for racer in (one, other)]
    assert [result[:2] for result in results] == [["42", "0.5"]] * 2
    assert sum(int(result[2]) for result in results) == 2


def test_the_error_without_a_compiler_names_the_variable(sources, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    numba.config.reload_config()
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        start()(21)


def test_a_numba_without_the_internals_compiles_plainly(sources, monkeypatch):
    for name in ("caching", "cgutils", "compiler", "cpu"):
        monkeypatch.setitem(sys.modules, f"numba.core.{name}", None)
    for name in [name for name in sys.modules if ".numba_internals." in name]:
        monkeypatch.delitem(sys.modules, name)
    plain = importlib.util.module_from_spec(jit.__spec__)
    jit.__spec__.loader.exec_module(plain)
    monkeypatch.undo()
    assert plain._KERNEL_OPTIONS == plain._ARITHMETIC
    by_reference, add = plain.by_reference, plain.helper(lambda pair: pair[0] + pair[1])
    assert plain.kernel(lambda pair: add(by_reference(pair)))((40, 2)) == 42


FIT = """
import sys
for name in sys.argv[1:]:
    sys.modules[f"sklearn_bvgm._sampling.core.numba_internals.{name}"] = None
from sklearn_bvgm import BVGMRegressor
from tests.small_problem import easy_data
print(*BVGMRegressor(n_draws=200, random_state=0).fit(*easy_data()).selection_proba_)
"""


@pytest.mark.slow
def test_a_real_fit_without_the_internals_gives_the_same_answer():
    folder = cache._PACKAGE / "_sampling/core/numba_internals"
    internals = [path.stem for path in folder.glob("[a-z]*.py")]
    printed = [
        subprocess.check_output([sys.executable, "-c", FIT, *names], cwd=cache._PACKAGE.parent)
        for names in ([], internals)
    ]
    usual, plain = ([float(word) for word in line.split()] for line in printed)
    assert plain == pytest.approx(usual, abs=0.01)


def test_code_compiled_under_other_options_is_not_loaded(sources, monkeypatch):
    answers()
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0" if numba.config.BOUNDSCHECK else "1")
    numba.config.reload_config()
    assert (answers(), answers()) == ((42, 0.5, 0), (42, 0.5, 2))


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
def test_a_numba_that_stores_code_otherwise_compiles_each_time(sources, monkeypatch, name):
    monkeypatch.delattr(CompileResult, name)
    assert answers() == answers() == (42, 0.5, 0)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_told_once_and_only_of_our_own_compilations(sources, monkeypatch):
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
def test_nothing_else_is_told(sources, monkeypatch, capsys, stderr):
    monkeypatch.setattr(jit._notice, "_given", False)
    monkeypatch.setattr(sys, "stderr", stderr)
    assert start()(21) == 42
    assert capsys.readouterr().out == ""
    assert not isinstance(stderr, io.StringIO) or stderr.getvalue() == ""
