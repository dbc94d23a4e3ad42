"""Simulation-based calibration (Talts and others 2018) with the horseshoe prior.

Data are drawn from the prior, on correlated columns. The prior is stated for a scaled y, so this
script reaches into the package to stop it from scaling y again. A flat prior cannot be drawn from,
so classes and counts have no intercept.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats
from sklearn.base import clone

import sklearn_bvgm as bv
from sklearn_bvgm._outcomes.normal import Normal
from sklearn_bvgm._outcomes.student import Student

MODELS = {
    "linear": bv.BVGMRegressor(2.0),
    "additive": bv.BayesianSparseAdditiveRegressor(2.0, n_knots=5),
    "learned share": bv.BVGMRegressor(),
    "student": bv.BayesianSparseAdditiveRegressor(n_knots=5, noise="student"),
    "binary": bv.BVGMClassifier(fit_intercept=False),
    "counts": bv.BVGMCountRegressor(fit_intercept=False),
}
QUANTITIES = ["noise", "model size", "first coefficient", "first fitted value", "residual squares"]


def unscaled(kind: type) -> Any:
    """Return a patch under which an outcome only centres y."""
    original = kind.target

    def target(*args: Any) -> Any:
        made = original(*args)
        noise = made.likelihood
        noise = noise if noise.conjugate else noise._replace(y=noise.y * made.scale)
        return replace(made, values=made.values * made.scale, scale=1.0, likelihood=noise)

    return mock.patch.object(kind, "target", target)


def draw_effects(model: Any, Z: np.ndarray, owners: np.ndarray, rng: Any) -> np.ndarray:
    """Draw the coefficients of the centred columns from the model's prior."""
    outcome, n_features = model._outcome(), owners.max() + 1
    b, gamma = model.b, rng.random(n_features) < 0.5
    if b == "auto":
        b = model._slab_factor * outcome.slab_unit * np.sqrt(len(Z))
        odds = np.exp(-max(outcome.toll - 1 / n_features, 0) * np.arange(n_features + 1))
        gamma = rng.permutation(n_features) < rng.choice(n_features + 1, p=odds / odds.sum())

    def draw_scale() -> float:
        while True:
            scale = b * abs(rng.standard_cauchy())
            if not outcome.tapered or rng.random() < (1 + (scale / (3 * b)) ** 2) ** -1.5:
                return scale

    coef = np.zeros(Z.shape[1])
    for j in np.flatnonzero(gamma):
        own = np.flatnonzero(owners == j)
        scale = np.full(own.size, draw_scale())
        scale[1:-1] = draw_scale()
        coef[own] = scale * rng.standard_normal(own.size) / np.linalg.norm(Z[:, own])
    return coef


def draw_target(name: str, predictor: np.ndarray, rng: Any) -> tuple[np.ndarray, float]:
    """Return y and the scale of its noise."""
    if name == "binary":
        return predictor + rng.logistic(size=predictor.size) > 0, 0.0
    if name == "counts":
        root = rng.exponential()
        rate = np.exp(np.minimum(predictor, 30)) * rng.gamma(root**-2, root**2, predictor.size)
        return rng.poisson(rate), root
    sigma, df = abs(rng.standard_cauchy()), 0.0
    while df < 1:
        df = rng.gamma(2, 10) if name == "student" else 1e12
    return predictor + sigma * rng.standard_t(df, predictor.size), sigma


def calibration_ranks(model: Any, n_runs: int, n_rows: int = 30, n_features: int = 5) -> np.ndarray:
    """Return the ranks of true quantities among the posterior draws, scaled to (0, 1).

    They are uniform if the sampler is right. The columns are the QUANTITIES.
    """
    ranks, name = [], model._outcome().name
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n_rows, n_features)) + 2 * rng.standard_normal((n_rows, 1))
        spline = bv.LSSplineTransformer(getattr(model, "n_knots", 2)).fit(X)
        Z = spline.transform(X) if hasattr(model, "n_knots") else X
        Z = Z - Z.mean(axis=0) * model.fit_intercept
        coef = draw_effects(model, Z, spline.groups_, rng)
        y, noise = draw_target(name, Z @ coef, rng)
        if (y == y[0]).all() or y.max() > 1e8:  # Leaving out data sets by y keeps ranks uniform.
            continue
        fit = clone(model).set_params(n_chains=1, n_draws=600, random_state=seed)
        with unscaled(Normal), unscaled(Student), warnings.catch_warnings(action="ignore"):
            posterior = fit.fit(X, y)._posterior()
        coefs = np.vstack([posterior.matrix().toarray()[::12], coef])
        size = np.unique(spline.groups_[coef != 0]).size
        trace = np.vstack([posterior.stored_trace[::12, :2], [noise, size]])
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
        for quantity, column in zip(QUANTITIES, calibration_ranks(model, n_runs).T, strict=True):
            print(f"{name}, {quantity}: p = {stats.kstest(column, 'uniform').pvalue:.3f}")
