"""What a new process pays: compiling, importing, and being refused under a memory cap."""

import tempfile
import time

from timing import in_new_process, run

_SMALL_FIT = """
import numpy as np
from sklearn_bvgm import BVGMRegressor
table = np.random.default_rng(0).standard_normal((100, 11))
BVGMRegressor().fit(table[:, 1:], table[:, 0] + table[:, 1])
"""
_CAPPED_FIT = """
import resource, time
import numpy as np
from sklearn_bvgm import BayesianSparseAdditiveRegressor
X = np.random.default_rng(0).random((50_000, 500))
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
start = time.perf_counter()
try:
    BayesianSparseAdditiveRegressor().fit(X, X[:, 0])
except MemoryError as error:
    print(f"after {time.perf_counter() - start:.2f} s: {error}")
"""


def wall_seconds(code: str, repeats: int, **environment: str) -> float:
    """Return the shortest wall time of some code in a new process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        in_new_process(code, **environment)
        times.append(time.perf_counter() - start)
    return min(times)


def first_fit(quick: bool) -> None:
    """Import and a small fit, in wall seconds"""
    repeats = 1 if quick else 5
    print(f"  with the compile cache: {wall_seconds(_SMALL_FIT, repeats):.2f}")
    if not quick:
        for module in ("sklearn", "sklearn.linear_model"):
            print(f"  only importing {module}: {wall_seconds(f'import {module}', repeats):.2f}")
        with tempfile.TemporaryDirectory() as empty:
            print(
                f"  with an empty cache: {wall_seconds(_SMALL_FIT, 1, NUMBA_CACHE_DIR=empty):.1f}"
            )


def memory_cap(quick: bool) -> None:
    """A fit that needs 2.2 GB under an address space of 2 GB (Linux only)"""
    print(f"  {in_new_process(_CAPPED_FIT)}")


if __name__ == "__main__":
    run(__doc__, [first_fit, memory_cap])
