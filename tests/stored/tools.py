"""Stores what the tools return, using only the public names of the installed release.

Run it with the oldest NumPy and scikit-learn that are allowed: ``python tools.py <file>``.
"""

import gzip
import pickle
import sys

import numpy as np
from sklearn.model_selection import GridSearchCV

import sklearn_bvgm as bv
from sklearn_bvgm import ising


def plain(value):
    """Return a result's fields by name, in types that need nothing of this package."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value._asdict() if hasattr(value, "_asdict") else dict(vars(value))


def make():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 6))
    X[:, 5] = X[:, 0] + 0.01 * X[:, 5]
    y = 3 * X[:, 0] - 2 * X[:, 2] + rng.standard_normal(60)
    short = {"n_draws": 50, "n_chains": 2, "random_state": 0}
    linear = bv.BVGMRegressor(**short)
    scoring = {"gap": bv.largest_gap_scorer, "fit": "r2"}
    grid = GridSearchCV(linear, {"b": [1, 100]}, scoring=scoring, refit=bv.largest_gap_refit, cv=2)
    best = grid.fit(X, y).best_estimator_
    additive = bv.BayesianSparseAdditiveRegressor(n_knots=4, **short).fit(X, y)
    results = {
        "path": bv.selection_path(linear, X, y, bs=[1, 10, 100]),
        "exchange": bv.selection_path(linear, X, y, bs=[10, 20], exchange=True),
        "sets": best.credible_sets(),
        "models": best.top_models(3),
        "gap": bv.largest_gap(best.selection_proba_),
        "curve": additive.component_curve(2, [-1.0, 0.0, 1.0]),
        "view": ising.ising_view(best, X, y, random_state=0),
        "times": ising.correlation_times(best.magnetization_),
    }
    return {
        "data": (X, y),
        "grid": grid,
        "predictions": grid.predict(X),
        "additive": additive,
        "results": results,
        "fields": {name: plain(result) for name, result in results.items()},
    }


if __name__ == "__main__":
    with open(sys.argv[1], "xb") as file:
        file.write(gzip.compress(pickle.dumps(make()), mtime=0))
