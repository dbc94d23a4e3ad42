"""Each kind of estimator, with a target that the same two columns explain."""

import numpy as np
from scipy.special import expit

from sklearn_bvgm import (
    BayesianSparseAdditiveClassifier,
    BVGMClassifier,
    BVGMCountRegressor,
)

from ..small_problem import easy_data, quick

X, y = easy_data(150)
_rng = np.random.default_rng(0)
WEIGHTS = _rng.integers(0, 3, y.size)
EXPOSURE = np.exp(_rng.uniform(-1, 3, y.size))
COUNTS = _rng.poisson(EXPOSURE * np.exp(y / 4))
TWO = np.where(_rng.random(y.size) < expit(y), "yes", "no")
# The first column tells "high" from the rest, and the third tells the other two apart.
THREE = np.where(X[:, 0] > 0.4, "high", np.where(X[:, 2] > 0, "left", "right"))

KINDS = {
    "normal": (quick(), y, {}),
    "student": (quick(noise="student"), y, {}),
    "background": (quick(background=True, n_draws=500, n_burnin=200), y, {}),
    "binary": (quick(BVGMClassifier), TWO, {}),
    "classes": (quick(BVGMClassifier), THREE, {}),
    "spline-classes": (quick(BayesianSparseAdditiveClassifier, n_knots=3), THREE, {}),
    "counts": (quick(BVGMCountRegressor), COUNTS, {"exposure": EXPOSURE}),
}
