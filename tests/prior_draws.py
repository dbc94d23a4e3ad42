"""Simulation-based calibration (Talts and others 2018) with the horseshoe prior."""

import numpy as np
from sklearn.base import clone

from sklearn_bvgm import LSSplineTransformer


def calibration_ranks(model, n_runs, n_rows=30, n_features=5):
    """Return the ranks of true quantities among the posterior draws, scaled to (0, 1).

    They are uniform if the sampler is right. The columns are sigma, the model size, the first
    coefficient, the fit at the first row, and the residual sum of squares.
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
