"""joblib's backends, and the BLAS threads of the process."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_bvgm import ShrinkageSearchCV, selection_path
from sklearn_bvgm._sampling import workers
from sklearn_bvgm._sampling.workers import Workers, map_tasks, one_blas_thread

from ..small_problem import easy_data, quick

X, y = easy_data()


def blas_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Leave BLAS at two threads with no thread in charge, as at the start of a program."""
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(threadpool_limits, 2, "blas").result()
    try:
        if blas_counts() != {2}:
            pytest.skip("this BLAS has no count for the whole process")
        yield
    finally:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(limiter.restore_original_limits).result()


def overlap(read):
    """Return what two threads read as their holds overlap. The first to come leaves first."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        stacks, seen = {first: ExitStack(), second: ExitStack()}, []
        for pool, stack in stacks.items():
            pool.submit(lambda stack=stack: stack.enter_context(one_blas_thread())).result()
        for leaving in (None, first, second):
            if leaving:
                leaving.submit(stacks[leaving].close).result()
            seen.append([pool.submit(read).result() for pool in stacks])
    return seen


def test_overlapping_fits_leave_blas_as_they_found_it(two_blas_threads):
    assert overlap(blas_counts) == [[{1}, {1}], [{1}, {1}], [{2}, {2}]]


def test_a_library_with_a_count_for_each_thread(monkeypatch):
    local = threading.local()

    class Library:
        def get_num_threads(self):
            return getattr(local, "count", 4)

        def set_num_threads(self, count):
            local.count = count

        num_threads = property(get_num_threads)

    library = Library()
    controller = SimpleNamespace(lib_controllers=[library], limit=lambda limits: nullcontext())
    monkeypatch.setattr(workers, "_blas", lambda: controller)
    assert overlap(library.get_num_threads) == [[1, 1], [4, 1], [4, 4]]


def test_another_thread_can_set_a_limit_after_a_fit(two_blas_threads):
    def limited():
        with threadpool_limits(1, "blas"):
            return blas_counts()

    quick().fit(X, y)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_counts() == {2}


def test_the_users_own_limit_returns_after_nested_holds_and_errors(two_blas_threads):
    with threadpool_limits(3, "blas"):
        with pytest.raises(KeyboardInterrupt), one_blas_thread():
            with one_blas_thread():
                pass
            assert blas_counts() == {1}
            raise KeyboardInterrupt
        assert blas_counts() == {3}
    assert blas_counts() == {2}


@pytest.mark.parametrize(
    ("n_jobs", "config"), [(None, {}), (1, {}), (1, {"backend": "threading", "n_jobs": 2})]
)
def test_one_job_is_a_plain_loop(n_jobs, config, monkeypatch):
    monkeypatch.setattr(joblib.Parallel, "__init__", None)
    with joblib.parallel_config(**config), Workers(n_jobs) as pool:
        assert pool.map(lambda item, step, progress: item + step, [1, 2], 10) == [11, 12]
        assert map_tasks(pow, [(2, 3), (3, 2)], n_jobs, None) == [8, 9]


@pytest.mark.parametrize("config", [{"n_jobs": 2}, {"backend": "threading", "n_jobs": 2}])
def test_no_n_jobs_follows_joblibs_configuration(config):
    with joblib.parallel_config(**config), Workers(None) as pool:
        assert threading.get_ident() not in pool.map(lambda *_: threading.get_ident(), [1, 2])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.slow
def test_every_backend_gives_the_same_numbers(backend):
    def numbers(n_jobs):
        shared = {"bs": [10, 100], "n_jobs": n_jobs}
        return [
            quick(n_jobs=n_jobs).fit(X, y).selection_proba_,
            selection_path(quick(), X, y, **shared).selection_proba,
            selection_path(quick(), X, y, exchange=True, **shared).selection_proba,
            ShrinkageSearchCV(quick(), cv=2, **shared).fit(X, y).cv_results_["mean_test_score"],
        ]

    expected = numbers(1)
    with joblib.parallel_config(backend=backend):
        np.testing.assert_equal(numbers(2), expected)
