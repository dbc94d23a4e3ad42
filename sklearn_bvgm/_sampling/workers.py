"""Running chains side by side: joblib, the progress bar, Ctrl-C and BLAS threads."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Result = TypeVar("_Result")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """Who needs BLAS held at one thread, and the counts to give back afterwards.

    Some libraries have one count for the process, and others one for each calling thread.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: set[int] = set()
        self._shared: dict[Any, int] = {}
        self._is_shared: dict[Any, bool] = {}

    @contextmanager
    def hold(self) -> Iterator[None]:
        own: dict[Any, int] = {}
        try:
            with self.lock:
                self.holders.add(threading.get_ident())
                counts = {library: library.num_threads or 1 for library in _blas().lib_controllers}
                own = {library: count for library, count in counts.items() if count > 1}
                _set_counts(dict.fromkeys(own, 1))
                for library in list(own):
                    if library.num_threads != 1:  # Another thread's own limit is in force.
                        del own[library]
                    elif self._serves_all_threads(library):
                        self._shared.setdefault(library, own.pop(library))
            yield
        finally:
            with self.lock:
                self.holders.discard(threading.get_ident())
                if not self.holders:
                    own, self._shared = own | self._shared, {}
                _set_counts(own)

    def _serves_all_threads(self, library: Any) -> bool:
        """Tell whether a new thread sees the count of 1 that this thread has just set."""
        if library not in self._is_shared:
            try:
                with ThreadPoolExecutor(1) as pool:
                    self._is_shared[library] = pool.submit(library.get_num_threads).result() == 1
            except RuntimeError:  # No thread can be started here.
                return True
        return self._is_shared[library]


def _set_counts(counts: dict[Any, int]) -> None:
    if counts:
        for library, count in counts.items():
            library.set_num_threads(count)
        # From threadpoolctl 3.8, the thread that sets a count shuts all others out until it
        # leaves a limit's block. The last fit to end may be in another thread than the first.
        with _blas().limit(limits=None):
            pass


_limit, _already_held = _BlasLimit(), nullcontext()
if hasattr(os, "register_at_fork"):  # A child must not inherit a lock that no thread will open.
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


def one_blas_thread() -> AbstractContextManager[None]:
    """Limit BLAS to one thread until the last fit that runs in this process has ended.

    Its threads would fight the chains for cores, and their number changes its rounding.
    """
    return _already_held if threading.get_ident() in _limit.holders else _limit.hold()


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

    def expect_burn_in(self, n_sweeps: int) -> None:
        """Announce that burn-in will take at least this many more sweeps."""
        if self._bar is not None:
            self._bar.total = max(self._bar.total or 0, self._bar.n + n_sweeps)
            self._bar.refresh()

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


def _count_jobs(n_jobs: int | None, *, small_tasks: bool = False) -> int:
    """Return n_jobs, or for None what joblib is configured with.

    At 1, joblib is not to be called at all: its dask backend would still use the cluster. That
    backend also reads None as "all workers", even inside a task, which small tasks do not repay.
    """
    if n_jobs is not None:
        return n_jobs
    backend, configured = get_active_backend()
    if configured is None:
        return 1 if small_tasks else backend.default_n_jobs
    if small_tasks and (distributed := sys.modules.get("distributed")):
        with suppress(ValueError):
            distributed.get_worker()  # raises outside a task
            return 1
    return configured


class Workers:
    """Maps a function over chains. Threads are preferred, since the kernels release the GIL."""

    def __init__(self, n_jobs: int | None = 1, verbose: bool = False) -> None:
        n_jobs = _count_jobs(n_jobs, small_tasks=True)
        self._parallel = None if n_jobs == 1 else joblib.Parallel(n_jobs, prefer="threads")
        self.progress = Progress(verbose)

    def __enter__(self) -> "Workers":
        if self._parallel is not None:
            self._parallel.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self.progress.close()
        if self._parallel is not None:
            self._parallel.__exit__(*error)

    def map(self, function: Callable[..., _Result], items: Iterable, *args: Any) -> list[_Result]:
        """Return ``function(item, *args, progress)`` for each item."""
        if self._parallel is None:
            with one_blas_thread():
                return [function(item, *args, self.progress) for item in items]
        task = joblib.delayed(_run_task)
        return self._parallel(task(function, item, *args, self.progress) for item in items)


def _run_task(function: Callable[..., _Result], *args: Any) -> _Result:
    with one_blas_thread():
        return function(*args)


def map_tasks(function: Any, tasks: list[tuple], n_jobs: int | None, label: str | None) -> list:
    """Return ``function(*task)`` for each task, with a progress bar if they have a label."""
    n_jobs = _count_jobs(n_jobs)
    if n_jobs == 1:
        results = (function(*task) for task in tasks)
    else:
        # The multiprocessing backend can only hand over all results at the end.
        streams = getattr(get_active_backend()[0], "supports_return_generator", False)
        parallel = Parallel(n_jobs, return_as="generator" if streams else "list", batch_size=1)
        results = parallel(delayed(function)(*task) for task in tasks)
    return list(results if label is None else tqdm(results, total=len(tasks), desc=label))
