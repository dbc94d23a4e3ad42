"""Running chains side by side: joblib, the progress bar, Ctrl-C and BLAS threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Result = TypeVar("_Result")

_blas_lock = threading.Lock()
_blas_users: list[Any] = []  # The first entry holds the limits to restore.
_blas_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last fit that runs in this process has ended.

    Its threads would fight the chains for cores, and their number changes its rounding.
    """
    with _blas_lock:
        limiter = None if _blas_users else _blas_controller().limit(limits=1, user_api="blas")
        _blas_users.append(limiter)
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_users.pop()
            if limiter is not None:
                limiter.restore_original_limits()


class Progress:
    """Counts sweeps, and stops the threads of a fit that was interrupted.

    A copy sent to another process is silent: joblib stops such workers itself.
    """

    def __init__(self, verbose: bool = False) -> None:
        self._bar = tqdm(unit=" sweeps", desc="burn-in") if verbose else None
        self._lock = threading.Lock()
        self._closed = False

    def __reduce__(self) -> tuple[type, tuple]:
        return Progress, ()

    def advance(self, n_sweeps: int) -> None:
        """Report finished sweeps."""
        if self._closed:
            raise KeyboardInterrupt
        if self._bar is not None:
            with self._lock:
                self._bar.update(n_sweeps)

    def expect(self, n_sweeps: int) -> None:
        """Announce that this many more sweeps will be kept."""
        if self._bar is not None:
            self._bar.total = self._bar.n + n_sweeps
            self._bar.set_description("sampling")

    def close(self) -> None:
        """End the bar, and any thread that still reports to it."""
        self._closed = True
        if self._bar is not None:
            self._bar.close()


class Workers:
    """Maps a function over chains. Threads are preferred, since the kernels release the GIL."""

    def __init__(self, n_jobs: int | None = 1, verbose: bool = False) -> None:
        self._parallel = Parallel(n_jobs=n_jobs, prefer="threads")
        self.progress = Progress(verbose)

    def __enter__(self) -> "Workers":
        self._parallel.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self.progress.close()
        self._parallel.__exit__(*error)

    def map(self, function: Callable[..., _Result], items: Iterable, *args: Any) -> list[_Result]:
        """Return ``function(item, *args, progress)`` for each item."""
        task = delayed(_run_task)
        return self._parallel(task(function, item, *args, self.progress) for item in items)


def _run_task(function: Callable[..., _Result], *args: Any) -> _Result:
    with one_blas_thread():
        return function(*args)


def map_tasks(function: Any, tasks: list[tuple], n_jobs: int | None, label: str | None) -> list:
    """Run tasks through joblib, with a progress bar if they have a label."""
    results = Parallel(n_jobs, return_as="generator", batch_size=1)(
        delayed(function)(*task) for task in tasks
    )
    return list(tqdm(results, total=len(tasks), desc=label, disable=label is None))
