"""Simulation-based calibration (Talts and others 2018) with the horseshoe prior.

Data are drawn from the prior at a fixed b, on correlated columns. The prior is stated for a scaled
y, so this script reaches into the package to stop it from scaling y again.
"""

import argparse
import warnings
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, LSSplineTransformer
from sklearn_bvgm._input.target import Target

MODELS = {"linear": BVGMRegressor(2.0), "additive": BayesianSparseAdditiveRegressor(2.0, n_knots=5)}
QUANTITIES = ["sigma", "model size", "first coefficient", "first fitted value", "residual squares"]


def centre_only(outcome: Any, y: np.ndarray, weights: None, centre: bool, offsets: None) -> Target:
    """Stand in for the package's scaling of y."""
    return Target(y - y.mean(), y.mean(), 1.0, centre)


@mock.patch("sklearn_bvgm._outcomes.normal.Normal.target", centre_only)
def calibration_ranks(model: Any, n_runs: int, n_rows: int = 30, n_features: int = 5) -> np.ndarray:
    """Return the ranks of true quantities among the posterior draws, scaled to (0, 1).

    They are uniform if the sampler is right. The columns are the QUANTITIES.
    """
    ranks = []
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n_rows, n_features)) + 2 * rng.standard_normal((n_rows, 1))
        spline = LSSplineTransformer(getattr(model, "n_knots", 2)).fit(X)
        Z = spline.transform(X) if hasattr(model, "n_knots") else X
        Z = Z - Z.mean(axis=0)
        gamma, coef = rng.random(n_features) < 0.5, np.zeros(Z.shape[1])
        for j in np.flatnonzero(gamma):
            own = np.flatnonzero(spline.groups_ == j)
            scale = np.full(own.size, model.b / abs(rng.standard_cauchy()))
            scale[1:-1] = model.b / abs(rng.standard_cauchy())
            coef[own] = scale * rng.standard_normal(own.size) / np.linalg.norm(Z[:, own])
        sigma = abs(rng.standard_cauchy())
        y = Z @ coef + sigma * rng.standard_normal(n_rows)

        fit = clone(model).set_params(n_chains=1, n_draws=600, random_state=seed).fit(X, y)
        posterior = fit._posterior()
        coefs = np.vstack([posterior.matrix().toarray()[::12], coef])
        trace = np.vstack([posterior.stored_trace[::12, :2], [sigma, gamma.sum()]])
        squares = np.sum((y - y.mean() - coefs @ Z.T) ** 2, axis=1)
        values = np.column_stack([trace, coefs[:, 0], coefs @ Z[0], squares])
        below, tied = (values < values[-1]).sum(axis=0), (values == values[-1]).sum(axis=0)
        ranks.append((below + tied * rng.random(5)) / len(values))
    return np.array(ranks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 data sets in place of 1000")
    n_runs = 5 if parser.parse_args().quick else 1000
    for name, model in MODELS.items():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            ranks = calibration_ranks(model, n_runs)
        for quantity, column in zip(QUANTITIES, ranks.T, strict=True):
            print(f"{name}, {quantity}: p = {stats.kstest(column, 'uniform').pvalue:.3f}")
