"""CPU time of default fits against peers in the same run, and the efficiency of the sampler."""

import time

import numpy as np
import rivals
from sklearn.linear_model import LassoCV
from timing import cpu_seconds, report, run

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, selection_path
from sklearn_bvgm.datasets import make_additive, make_linear


def lasso(quick: bool) -> None:
    """A default fit against LassoCV(), means over data seeds 0 to 9"""
    for design in ["case1-large"] if quick else ["IA", "IB", "ar09"]:
        times = []
        for seed in range(1 if quick else 10):
            data = make_linear(design, random_state=seed)
            models = (BVGMRegressor(random_state=seed), LassoCV())
            times.append([cpu_seconds(model.fit, data.X, data.y) for model in models])
        ours, theirs = np.mean(times, axis=0)
        report(design, ours, "LassoCV", theirs)


def bayesian_peers(quick: bool) -> None:
    """A default fit against other samplers on IB, data seed 0"""
    data = make_linear("case1-large" if quick else "IB", random_state=0)
    ours = cpu_seconds(BVGMRegressor(random_state=0).fit, data.X, data.y)
    report("IB", ours, "millipede", rivals.millipede_seconds(data))
    report("IB", ours, "BayesBoom", rivals.bayesboom_seconds(data))


def additive(quick: bool) -> None:
    """A default additive fit at p = 80 against mgcv at p = 10; n = 100, seeds 0 to 9"""
    for t in [0] if quick else [0, 1]:
        ours, theirs = [], []
        for seed in range(1 if quick else 10):
            data = make_additive(100, 5 if quick else 80, t=t, random_state=seed)
            model = BayesianSparseAdditiveRegressor(random_state=seed)
            ours.append(cpu_seconds(model.fit, data.X, data.y))
            small = make_additive(100, 4 if quick else 10, t=t, random_state=seed)
            theirs.append(rivals.mgcv_seconds(small))
        report(f"t = {t}", np.mean(ours), "mgcv", None if None in theirs else np.mean(theirs))


def efficiency(quick: bool) -> None:
    """Variance of the probabilities over 10 sampler seeds (summed) times CPU time, at one b"""
    for design in ["case1-large"] if quick else ["IB", "ar09"]:
        data = make_linear(design, random_state=0)
        b, price = BVGMRegressor(random_state=0).fit(data.X, data.y).b_, {}
        for sampler in ("collapsed", "metropolis"):
            probas, times = [], []
            for seed in range(2 if quick else 10):
                model = BVGMRegressor(b, sampler=sampler, n_draws=50 if quick else 2000)
                times.append(cpu_seconds(model.set_params(random_state=seed).fit, data.X, data.y))
                probas.append(model.selection_proba_)
            price[sampler] = np.var(probas, axis=0, ddof=1).sum() * np.mean(times)
        print(
            f"  {design}: metropolis / collapsed = {price['metropolis'] / price['collapsed']:.0f}"
        )


def parallel_path(quick: bool) -> None:
    """Wall time of a default path on the chain design, with warm workers"""
    data = make_linear("chain", random_state=0)
    model = BVGMRegressor(n_draws=10 if quick else "auto", random_state=0)
    seconds, paths = [], []
    for n_jobs in (1, 2):
        selection_path(model, data.X[:, :30], data.y, bs=[0.1, 0.2, 1e3, 1e3], n_jobs=n_jobs)
        start = time.perf_counter()
        paths.append(selection_path(model, data.X, data.y, n_jobs=n_jobs).selection_proba)
        seconds.append(time.perf_counter() - start)
    print(f"  one job {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {np.divide(*seconds):.2f} times")
    print(f"  identical numbers: {np.array_equal(*paths)}")


if __name__ == "__main__":
    run(__doc__, [lasso, bayesian_peers, additive, efficiency, parallel_path])
