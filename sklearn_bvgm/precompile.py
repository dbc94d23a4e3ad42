"""Compile every kind of fit ahead of its first use, as for a container image or CI.

Run `python -m sklearn_bvgm.precompile`. The code goes to the user's cache folder, or under
`NUMBA_CACHE_DIR` if that is set. Later processes need only be able to read it. It serves one kind
of processor: for an image that runs on others, set `NUMBA_CPU_NAME=generic` in it beforehand.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from . import (
    BayesianSparseAdditiveClassifier,
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
    BVGMSurvival,
    SufficientStatistics,
    graphs,
    selection_path,
)
from ._sampling.core import cache


def _fits() -> dict[str, Callable[[], Any]]:
    """Return a tiny fit of each kind. A new outcome or sampler needs a line here."""
    rng = np.random.default_rng(0)
    X, wide = rng.standard_normal((60, 4)), rng.standard_normal((60, 80))
    y = X[:, 0] + rng.standard_normal(60)
    grades = np.digitize(y, [-0.5, 0.5])
    times = np.rec.fromarrays([y < 1.0, np.exp(y)], dtype=[("event", bool), ("time", float)])
    copies = np.column_stack([X, X + 0.01 * wide[:, :4], wide])
    codes = np.column_stack([np.arange(360) % 120, np.tile(X, (6, 1))])
    tall = rng.standard_normal((1000, 8)).round(1)
    short: dict[str, Any] = {"n_draws": 16, "n_burnin": 40, "n_chains": 1, "random_state": 0}

    def linear(**params: Any) -> BVGMRegressor:
        return BVGMRegressor(**short, **params)

    def additive(**params: Any) -> BayesianSparseAdditiveRegressor:
        return BayesianSparseAdditiveRegressor(**short, interactions=[(0, 1)], **params)

    def with_many_levels(model: Any, target: np.ndarray) -> Callable[[], Any]:
        model.set_params(**short, categorical_features=[0])
        return lambda: model.fit(codes, np.tile(target, 6))

    return {
        "normal noise": lambda: linear().fit(X, y),
        "Student noise": lambda: linear(noise="student").fit(X, y),
        "a spread, and gamma noise": lambda: linear(spread=True).fit(X, y),
        "background": lambda: linear(background=True).fit(X, y),
        "statistics": lambda: linear().fit_statistics(SufficientStatistics.from_data(X, y)),
        "two classes": lambda: BVGMClassifier(**short).fit(X, y > 0),
        "several classes": lambda: BVGMClassifier(**short).fit(X, grades),
        "ordered classes": lambda: BVGMClassifier(**short, ordered=True).fit(X, grades),
        "counts": lambda: BVGMCountRegressor(**short).fit(X, np.round(np.exp(y))),
        "a hurdle with exposure": lambda: BVGMCountRegressor(**short, hurdle=True).fit(
            X, np.round(np.exp(y)), exposure=np.exp(X[:, 1])
        ),
        "survival": lambda: BVGMSurvival(**short).fit(X, times),
        "curves": lambda: BayesianSparseAdditiveRegressor(**short).fit(X, y),
        "curves for classes": lambda: BayesianSparseAdditiveClassifier(**short).fit(X, y > 0),
        "pairs": lambda: BayesianSparseAdditiveRegressor(**short, interactions=True).fit(X, y),
        "many levels": with_many_levels(linear(), y),
        "many levels, Student noise": with_many_levels(linear(noise="student"), y),
        "many levels, gamma noise": with_many_levels(linear(noise="gamma"), np.exp(y)),
        "many levels, a spread": with_many_levels(linear(noise="gamma", spread=True), np.exp(y)),
        "many levels, two classes": with_many_levels(BVGMClassifier(), y > 0),
        "many levels, several classes": with_many_levels(BVGMClassifier(), grades),
        "many levels, ordered classes": with_many_levels(BVGMClassifier(ordered=True), grades),
        "many levels, counts": with_many_levels(BVGMCountRegressor(), np.round(np.exp(y))),
        "many levels, survival": with_many_levels(BVGMSurvival(), times),
        "tall tables": lambda: additive().fit(tall, np.sin(3 * tall).sum(axis=1)),
        "tall tables with many levels": lambda: additive(categorical_features=[8]).fit(
            np.column_stack([tall, np.arange(1000) % 120]), np.sin(3 * tall).sum(axis=1)
        ),
        "a graph": lambda: linear(graph=graphs.chain(4)).fit(X, y),
        "crowded models": lambda: linear(b=0.1).fit(copies, y),
        "the paper's samplers": lambda: linear(b=10, sampler="gibbs").fit(X, y),
        "the cluster sampler": lambda: linear(b=10, sampler="cluster").fit(X, y),
        "paths": lambda: selection_path(linear(), X, y, bs=[10, 100], exchange=True),
    }


def main() -> None:
    """Run a tiny fit of each kind, and say where the compiled code is kept."""
    for name, fit in _fits().items():
        print(f"Compiling: {name}", flush=True)
        with warnings.catch_warnings(action="ignore"):  # The chains are far too short.
            fit()
    if not any(not path.suffix for path in cache.folder().glob("*")):
        sys.exit(
            f"Nothing could be stored in {cache.folder()}. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
    print(f"The compiled code is in {cache.folder()}")


if __name__ == "__main__":
    main()
