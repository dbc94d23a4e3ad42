"""Each outcome's moves against its posterior, from scipy's densities summed over grids."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import log_expit, logsumexp

from sklearn_bvgm import BVGMClassifier, BVGMCountRegressor, BVGMRegressor
from sklearn_bvgm._outcomes.classes import Binary

from ..exact import (
    Exact,
    by_grid,
    change_slab,
    is_exact,
    mismatches,
    plan_for,
    under_auto,
    with_toll,
)

RNG = np.random.default_rng(3)
X = RNG.normal(size=(12, 2)) + RNG.normal(size=(12, 1))
X *= np.abs(X) > 0.7
WEIGHTS = np.array([1.0, 2.0, 0.5] * 4)
NOISE, EXPOSURE = RNG.normal(size=12), RNG.uniform(0.5, 2.0, 12)
Z = X - np.average(X, axis=0, weights=WEIGHTS)
Z /= np.sqrt(WEIGHTS @ Z**2)
ROOT = np.sqrt(WEIGHTS.sum())
IN_ERRORS = 2.5 * np.sqrt(np.log(2) * (1 + 2 / ROOT**2))  # the slab of classes and counts


def student():
    y = 0.5 * X[:, 0] + NOISE + 9.0 * (np.arange(12) == 3)
    repeated = y.repeat((2 * WEIGHTS).astype(int))
    scaled = (y - np.median(repeated)) / stats.median_abs_deviation(repeated, scale="normal")
    nodes, masses = np.polynomial.legendre.leggauss(7)
    dfs = np.exp(2.3 * (nodes + 1))
    log_dfs = np.log(masses * dfs) + stats.gamma.logpdf(dfs, 2, scale=10)
    noise = [
        (sigma, df, mass + np.log(sigma) + stats.halfcauchy.logpdf(sigma))
        for sigma, (df, mass) in product(np.geomspace(0.1, 6, 16), zip(dfs, log_dfs, strict=True))
    ]

    def log_likelihood(predictor, sigma, df):
        shape = np.log1p((scaled - predictor) ** 2 / (df * sigma**2)) @ WEIGHTS
        return WEIGHTS.sum() * stats.t.logpdf(0, df, scale=sigma) - (df + 1) / 2 * shape

    exact = by_grid(Z, log_likelihood, 0.4 * ROOT, levels=np.arange(-2.4, 3, 0.25), noise=noise)
    return BVGMRegressor(noise="student"), y, {}, exact


def binary(noise=2.0):
    y = X[:, 0] + noise * NOISE > 0.2
    share = np.average(y, weights=WEIGHTS)
    b, cap = IN_ERRORS / np.sqrt(share * (1 - share)), 3 * 2.0 * ROOT

    def log_likelihood(predictor, *_):
        return log_expit(np.where(y, predictor, -predictor)) @ WEIGHTS

    levels = np.arange(-40, 40, 0.5)
    return BVGMClassifier(), y, {}, by_grid(Z, log_likelihood, b, cap=cap, levels=levels)


def counts():
    y = np.floor(EXPOSURE * np.exp(0.7 + 0.3 * X[:, 0] + 0.7 * NOISE))
    noise = [(root, root**-2, np.log(root) - root) for root in np.geomspace(1e-3, 5, 25)]

    def log_likelihood(predictor, _, r):
        share = r / (r + EXPOSURE * np.exp(np.clip(predictor, -20, 30)))
        at_half = stats.nbinom.logpmf(y, r, 0.5)
        return (at_half + r * np.log(2 * share) + y * np.log(2 - 2 * share + 1e-300)) @ WEIGHTS

    residuals = y - EXPOSURE * (WEIGHTS @ y) / (WEIGHTS @ EXPOSURE)
    b = IN_ERRORS * ROOT * np.sqrt(WEIGHTS @ residuals**2) / (WEIGHTS @ y)
    cap, levels = 3 * ROOT, np.arange(-1.4, 3, 0.15)
    exact = by_grid(Z, log_likelihood, b, cap=cap, levels=levels, noise=noise)
    return BVGMCountRegressor(), y, {"exposure": EXPOSURE}, exact


def background():
    """Whitened by the background's covariance at each h, this is the normal model."""
    y = 0.6 * X[:, 0] + NOISE
    y = np.sqrt(WEIGHTS) * (y - np.average(y, weights=WEIGHTS))
    columns, target = np.sqrt(WEIGHTS)[:, None] * Z, y * ROOT / np.linalg.norm(y)
    points, masses = np.polynomial.laguerre.laggauss(12)
    parts, logs, whole = [], [], []
    for x, mass in zip([0.0, *points[:9]], [1.0, *masses[:9]], strict=True):
        h = np.expm1(x) * WEIGHTS.sum() / 2
        lower = np.linalg.cholesky(np.eye(12) + h * columns @ columns.T)
        white, white_y = np.linalg.solve(lower, columns), np.linalg.solve(lower, target)
        part = under_auto(np.hsplit(white, 2), white_y, 0.4 * ROOT, dof=WEIGHTS.sum() - 1)
        parts.append([*part.proba, *part.coef, part.sigma])
        logs.append(part.log_evidence + np.log(mass) - np.log(np.diag(lower)).sum())
        whole.append(part.coef + h * (white_y - white @ part.coef) @ white)
    share = np.exp(logs - logsumexp(logs))
    mean = share @ parts
    model = BVGMRegressor(background=True)
    return model, 0.6 * X[:, 0] + NOISE, {}, Exact(mean[:2], mean[2:4], mean[4]), share @ whole


OUTCOMES = {
    "student": student,
    "binary": binary,
    "separated": lambda: binary(noise=0.0),
    "counts": counts,
    "background": background,
}
case = cache(lambda name: OUTCOMES[name]())


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_moves_match_quadrature(name, move):
    model, y, rows, exact, *_ = case(name)
    assert 0.1 < exact.proba.min() < 0.9
    for table in (X, sparse.csr_array(X)):
        plan = plan_for(model, table, y, move, rows | {"sample_weight": WEIGHTS})
        assert is_exact(with_toll(plan, 0.0), exact)


@pytest.mark.parametrize("name", ["student", "binary", "counts"])
def test_a_wrong_likelihood_fails_the_harness(name):
    model, y, rows, exact = case(name)
    plan = plan_for(model, X, y, "add_drop_swap", rows | {"sample_weight": WEIGHTS[::-1]})
    assert not is_exact(with_toll(plan, 0.0), exact)


@pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
@pytest.mark.parametrize("name", OUTCOMES)
def test_whole_fits_match_quadrature(name, monkeypatch):
    change_slab(monkeypatch, Binary, toll=0.0)
    model, y, rows, exact, *whole = case(name)
    found = []
    for seed in range(16):
        model.set_params(n_chains=1, n_draws=2000, random_state=seed)
        model.fit(X, y, sample_weight=WEIGHTS, **rows)
        found.append([*model.selection_proba_, *model.coef_.ravel() / model._posterior().unit])
    assert mismatches(found, [*exact.proba, *(whole[0] if whole else exact.coef)], 0.003) == 0
