"""CPU time of default fits against peers in one run, the sampler's efficiency, and start-up."""

import tempfile
import time
from argparse import Namespace

import numpy as np
import rivals
from common import cpu_seconds, in_new_process, report, run, warm
from scipy.ndimage import gaussian_filter1d
from scipy.stats import zscore
from sklearn.linear_model import LassoCV
from sklearn.utils import Bunch

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, selection_path
from sklearn_bvgm.datasets import make_additive, make_linear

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


def spectra(seed: int) -> Bunch:
    """Return 200 smooth spectra at 500 wavelengths, four of which move y."""
    rng = np.random.default_rng(seed)
    X = zscore(gaussian_filter1d(rng.standard_normal((200, 500)), 10))
    X += 0.05 * rng.standard_normal(X.shape)
    return Bunch(X=X, y=rng.normal(X[:, [50, 180, 300, 420]] @ [1, -1, 0.8, 0.6], 0.5))


def lasso(args: Namespace) -> None:
    """A default fit against LassoCV(), means over data seeds 0 to 9"""
    warm(BVGMRegressor())
    for design in ["case1-large"] if args.quick else ["IA", "IB", "ar09", "spectra"]:
        times = []
        for seed in range(1 if args.quick else 10):
            data = spectra(seed) if design == "spectra" else make_linear(design, random_state=seed)
            models = (BVGMRegressor(random_state=seed), LassoCV())
            times.append([cpu_seconds(model.fit, data.X, data.y) for model in models])
        ours, theirs = np.mean(times, axis=0)
        report(design, ours, "LassoCV", theirs)


def bayesian_peers(args: Namespace) -> None:
    """A default fit against other samplers on IB, data seed 0"""
    warm(BVGMRegressor())
    data = make_linear("case1-large" if args.quick else "IB", random_state=0)
    ours = cpu_seconds(BVGMRegressor(random_state=0).fit, data.X, data.y)
    report("IB", ours, "millipede", rivals.millipede_seconds(data.X, data.y))
    report("IB", ours, "BayesBoom", rivals.bayesboom_seconds(data))


def additive(args: Namespace) -> None:
    """A default additive fit at p = 80 against mgcv at p = 10; n = 100, seeds 0 to 9"""
    warm(BayesianSparseAdditiveRegressor(), n_features=4)
    for t in [0] if args.quick else [0, 1]:
        ours, theirs = [], []
        for seed in range(1 if args.quick else 10):
            data = make_additive(100, 5 if args.quick else 80, t=t, random_state=seed)
            model = BayesianSparseAdditiveRegressor(random_state=seed)
            ours.append(cpu_seconds(model.fit, data.X, data.y))
            small = make_additive(100, 4 if args.quick else 10, t=t, random_state=seed)
            theirs.append(rivals.mgcv_seconds(small))
        report(f"t = {t}", np.mean(ours), "mgcv", None if None in theirs else np.mean(theirs))


def efficiency(args: Namespace) -> None:
    """Variance of the probabilities over 10 sampler seeds (summed) times CPU time, at one b"""
    for design in ["case1-large"] if args.quick else ["IB", "ar09"]:
        data = make_linear(design, random_state=0)
        b, price = BVGMRegressor(random_state=0).fit(data.X, data.y).b_, {}
        for sampler in ("collapsed", "metropolis"):
            probas, times = [], []
            for seed in range(2 if args.quick else 10):
                model = BVGMRegressor(b, sampler=sampler, n_draws=50 if args.quick else 2000)
                times.append(cpu_seconds(model.set_params(random_state=seed).fit, data.X, data.y))
                probas.append(model.selection_proba_)
            price[sampler] = np.var(probas, axis=0, ddof=1).sum() * np.mean(times)
        print(
            f"  {design}: metropolis / collapsed = {price['metropolis'] / price['collapsed']:.0f}"
        )


def parallel_path(args: Namespace) -> None:
    """Wall time of a default path on the chain design, with warm workers"""
    data = make_linear("chain", random_state=0)
    model = BVGMRegressor(n_draws=10 if args.quick else "auto", random_state=0)
    seconds, paths = [], []
    for n_jobs in (1, 2):
        selection_path(model, data.X[:, :30], data.y, bs=[0.1, 0.2, 1e3, 1e3], n_jobs=n_jobs)
        start = time.perf_counter()
        paths.append(selection_path(model, data.X, data.y, n_jobs=n_jobs).selection_proba)
        seconds.append(time.perf_counter() - start)
    print(f"  one job {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {np.divide(*seconds):.2f} times")
    print(f"  identical numbers: {np.array_equal(*paths)}")


def wall_seconds(code: str, repeats: int, **environment: str) -> float:
    """Return the shortest wall time of some code in a new process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        in_new_process(code, **environment)
        times.append(time.perf_counter() - start)
    return min(times)


def first_fit(args: Namespace) -> None:
    """Import and a small fit, in wall seconds"""
    repeats = 1 if args.quick else 5
    print(f"  with the compile cache: {wall_seconds(_SMALL_FIT, repeats):.2f}")
    if not args.quick:
        for module in ("sklearn", "sklearn.linear_model"):
            print(f"  only importing {module}: {wall_seconds(f'import {module}', repeats):.2f}")
        with tempfile.TemporaryDirectory() as empty:
            print(
                f"  with an empty cache: {wall_seconds(_SMALL_FIT, 1, NUMBA_CACHE_DIR=empty):.1f}"
            )


def memory_cap(args: Namespace) -> None:
    """A fit that needs 2.2 GB under an address space of 2 GB (Linux only)"""
    print(f"  {in_new_process(_CAPPED_FIT)}")


if __name__ == "__main__":
    run(
        __doc__, [lasso, bayesian_peers, additive, efficiency, parallel_path, first_fit, memory_cap]
    )
