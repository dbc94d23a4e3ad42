"""Short chains and an easy problem, for the tests of the tools built on the regressors."""

import numpy as np
import pytest

from sklearn_bvgm import BVGMRegressor

NAMES = list("abcdef")
SUPPORT = np.array([True, False, True, False, False, False])

short_chains = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(kind=BVGMRegressor, **params):
    return kind(**{"n_draws": 40, "n_burnin": 20, "n_chains": 2, "random_state": 0} | params)


def easy_data(n_samples=60):
    """Two strong features. The noise is orthogonal to X, so no other matters by chance."""
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((n_samples, 6)), rng.standard_normal(n_samples)
    noise -= X @ np.linalg.lstsq(X, noise, rcond=None)[0]
    return X, 3 * X[:, 0] - 2 * X[:, 2] + 0.5 * noise
