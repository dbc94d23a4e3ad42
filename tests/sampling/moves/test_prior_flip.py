"""A column whose likelihood is a wall on one side of 0, and flat on the other."""

import numpy as np
from scipy.special import log_expit

from sklearn_bvgm import BVGMClassifier
from sklearn_bvgm._outcomes.classes import Binary

from ...exact import by_grid, mismatches


def test_a_default_run_crosses_between_the_wall_and_the_flat():
    X, y = np.zeros((400, 2)), np.arange(400) % 2 == 0
    X[[0, 2], 0], X[[1, 3], 1] = [1.0, 0.3], [1.0, 0.3]
    X -= X.mean(axis=0)
    rows, counts = np.arange(6), np.array([1, 1, 1, 1, 198, 198])

    def log_likelihood(predictor, *_):
        return log_expit(np.where(y[rows], predictor, -predictor)) @ counts

    b, Z = Binary.slab_unit * 20.0, X[rows] / np.linalg.norm(X, axis=0)
    model = BVGMClassifier(fit_intercept=False, prior_inclusion=0.5)
    exact = by_grid(Z, log_likelihood, b, cap=3 * b)
    fits = [model.set_params(random_state=s).fit(X, y).selection_proba_.copy() for s in range(16)]
    assert mismatches(fits, exact.proba, 0.003) == 0
    assert model.converged_
