"""Time and memory on large problems. The full run needs about 6 GB."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import rivals
from common import cpu_seconds, in_new_process, report, run, time_and_peak, warm
from sklearn.linear_model import LassoCV

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm.datasets import make_additive, make_linear

_MEASURED_FIT = """
import re, time
import numpy as np
from scipy import sparse
from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear
{make_data}
start = time.process_time()
picked = BVGMRegressor(random_state=0).fit(X, y).selection_proba_ > 0.5
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(f"{{time.process_time() - start:.1f}} s, peak of the process {{peak / 1e6:.0f}} MB,",
      (picked & true).sum(), "of", true.sum(), "found,", (picked & ~true).sum(), "false")
"""
_DASK = """
import re, time
import dask, dask.array as da
from sklearn_bvgm import BVGMRegressor, SufficientStatistics
rng = da.random.default_rng(0)
X = rng.random(({n_rows}, 200), chunks=(50_000, 200))
y = X[:, 7] + rng.standard_normal({n_rows}, chunks=50_000)
start = time.process_time()
with dask.config.set(num_workers=2):
    {task}
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(time.process_time() - start, peak / 1e9)
"""


def scale_design(n_rows: int, n_features: int) -> Any:
    """Return independent normal columns, of which 20 have a coefficient of 0.5."""
    return make_linear("scale", n_samples=n_rows, n_features=n_features, random_state=0)


def wide(args: Namespace) -> None:
    """1000 x 20,000 against abess"""
    warm(BVGMRegressor())
    data, model = scale_design(1000, 50 if args.quick else 20_000), BVGMRegressor(random_state=0)
    ours, peer = cpu_seconds(model.fit, data.X, data.y), rivals.abess_linear(data)
    report("fit", ours, "abess", peer and peer[0])
    if peer:
        print(f"  same features: {np.array_equal(model.selection_proba_ > 0.5, peer[1])}")


def wider(args: Namespace) -> None:
    """From 200 x 600 to 200 x 6000, with ten effects of 1; means over data seeds 0 to 4"""
    warm(BVGMRegressor())
    seconds = np.zeros(2)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 100 if args.quick else 6000))
        y = X[:, :10].sum(axis=1) + rng.standard_normal(200)
        fit = BVGMRegressor(random_state=seed).fit
        seconds += [cpu_seconds(fit, X[:, : X.shape[1] // k], y) / 5 for k in (10, 1)]
    report("wide", seconds[1], "narrow", seconds[0])


def decompose(wide: np.ndarray) -> np.ndarray:
    """Return a matrix in the basis of its left singular vectors, the quickest way."""
    return np.linalg.eigh(wide @ wide.T)[1].T @ wide


def background(args: Namespace) -> None:
    """background=True against a plain fit, and one decomposition on the smaller side"""
    warm(BVGMRegressor(), BVGMRegressor(background=True))
    for shape in [(200, 40)] if args.quick else [(2000, 20_000), (200_000, 200)]:
        data = scale_design(*shape)
        plain, ours = (
            cpu_seconds(BVGMRegressor(background=on, random_state=0).fit, data.X, data.y)
            for on in (False, True)
        )
        side = data.X if shape[0] < shape[1] else data.X.T
        once = cpu_seconds(decompose, side)
        report(f"{shape}, less {once:.2f} s for the decomposition", ours - once, "plain", plain)


def out_of_core(args: Namespace) -> None:
    """A dask array of 20,000,000 x 200 on two threads: a whole fit against X.T @ X (Linux only)"""
    fit = "BVGMRegressor().fit_statistics(SufficientStatistics.from_data(X, y))"
    outputs = [
        in_new_process(_DASK.format(n_rows=10_000 if args.quick else 20_000_000, task=task)).split()
        for task in (fit, "(X.T @ X).compute()")
    ]
    (ours, peak), (theirs, _) = np.array(outputs, dtype=float)
    report(f"fit in {peak:.2f} GB", ours, "X.T @ X", theirs)


def tall(args: Namespace) -> None:
    """1,000,000 x 100 against LassoCV, and the cost of a sweep against the rows"""
    warm(BVGMRegressor())
    n_rows = 5000 if args.quick else 10**6
    data = scale_design(n_rows, 100)
    ours = cpu_seconds(BVGMRegressor(random_state=0).fit, data.X, data.y)
    report("fit", ours, "LassoCV", cpu_seconds(LassoCV().fit, data.X, data.y))
    for rows in (n_rows // 10, n_rows):
        price = sweep_seconds(data.X[:rows], data.y[:rows], 50 if args.quick else 20_000)
        print(f"  {rows} rows: {1e6 * price:.0f} microseconds a sweep")


def sweep_seconds(X: np.ndarray, y: np.ndarray, n_draws: int, **params: Any) -> float:
    """Return the CPU time of one more sweep."""
    short, long = (
        cpu_seconds(BVGMRegressor(n_draws=n, n_chains=1, random_state=0, **params).fit, X, y)
        for n in (n_draws, 3 * n_draws)
    )
    return (long - short) / (2 * n_draws)


def additive(args: Namespace) -> None:
    """Additive, 2000 x 1000, against abess's cross-validated group selection"""
    warm(BVGMRegressor())
    data = make_additive(*((200, 10) if args.quick else (2000, 1000)), n_test=1000, random_state=0)
    model = BayesianSparseAdditiveRegressor(random_state=0)
    ours, peer = cpu_seconds(model.fit, data.X, data.y), rivals.abess_additive(data)
    report("fit", ours, "abess", peer and peer[0])
    for name, prediction in [("ours", model.predict(data.X_test)), ("abess", peer and peer[1])]:
        if prediction is not None:
            print(f"  test error, {name}: {np.mean((prediction - data.mean_test) ** 2):.3f}")


def memory(args: Namespace) -> None:
    """Peak memory (Linux only): dense 1000 x 100,000 (800 MB); sparse 20,000 x 50,000 at 0.1%"""
    shrink = 100 if args.quick else 1
    dense = (
        f"data = make_linear('scale', n_features={100_000 // shrink}, random_state=0)\n"
        "X, y, true = data.X, data.y, data.support"
    )
    scattered = (
        f"rng, n, p = np.random.default_rng(0), {20_000 // shrink}, {50_000 // shrink}\n"
        "size, true = n * p // 1000, np.arange(p) % 2500 == 0\n"
        "where = rng.integers(n, size=size), rng.integers(p, size=size)\n"
        "X = sparse.csc_array((rng.standard_normal(size), where), shape=(n, p))\n"
        "y = X @ (2.0 * true) + rng.standard_normal(n)"
    )
    for label, code in [("dense", dense), ("sparse", scattered)]:
        print(f"  {label}: {in_new_process(_MEASURED_FIT.format(make_data=code))}", flush=True)


def growth(args: Namespace) -> None:
    """Factors by which time / memory grow from 1000 x 5000, and from 2000 x 50 if additive"""
    warm(BVGMRegressor())
    cases = [
        (BVGMRegressor, scale_design, 1000, 5000),
        (BayesianSparseAdditiveRegressor, partial(make_additive, random_state=0), 2000, 50),
    ]
    for kind, make, n, p in [(BVGMRegressor, scale_design, 100, 20)] if args.quick else cases:
        costs = []
        for shape in [(n, p), (10 * n, p), (n, 10 * p)]:
            data, model = make(*shape), kind(random_state=0)
            calls = {
                "fit": partial(model.fit, data.X, data.y),
                "predict": partial(model.predict, data.X),
                "std": partial(model.predict, data.X, return_std=True),
                "interval": partial(model.predict_interval, data.X),
            }
            costs.append([time_and_peak(call) for call in calls.values()])
        for label, grown in [("rows", costs[1]), ("features", costs[2])]:
            factors = zip(calls, np.divide(grown, costs[0]), strict=True)
            listed = ", ".join(f"{name} {t:.1f} / {m:.1f}" for name, (t, m) in factors)
            print(f"  {kind.__name__}, ten times the {label}: {listed}", flush=True)


def bandwidth(args: Namespace) -> None:
    """Sweeps at 1000 x 20,000 against one BLAS pass over X, which memory bandwidth limits"""
    warm(BVGMRegressor())
    data = scale_design(1000, 50 if args.quick else 20_000)
    columns = np.ascontiguousarray(data.X.T)
    limit = min(cpu_seconds(columns.dot, data.y) for _ in range(10))
    print(f"  one pass: {1e3 * limit:.2f} ms, {columns.nbytes / limit / 1e9:.1f} GB/s")
    for sampler, n_draws in [("collapsed", 2000), ("metropolis", 200)]:
        price = sweep_seconds(data.X, data.y, n_draws, sampler=sampler)
        print(f"  {sampler}: {1e3 * price:.2f} ms a sweep, {price / limit:.2f} passes")


if __name__ == "__main__":
    run(__doc__, [wide, wider, background, out_of_core, tall, additive, memory, growth, bandwidth])
