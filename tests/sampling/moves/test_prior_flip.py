"""A column whose likelihood is a wall on one side of 0, and flat on the other."""

import numpy as np
import pytest
from scipy.special import log_expit

from sklearn_bvgm import BVGMClassifier
from sklearn_bvgm._outcomes.classes import Binary
from sklearn_bvgm._sampling import sweeps
from sklearn_bvgm._sampling.core.factor import make_factor

from ...exact import by_grid, change_slab, mismatches

pytestmark = pytest.mark.slow


def test_a_default_run_crosses_between_the_wall_and_the_flat(monkeypatch):
    X, y = np.zeros((400, 2)), np.arange(400) % 2 == 0
    X[[0, 2], 0], X[[1, 3], 1] = [1.0, 0.3], [1.0, 0.3]
    X -= X.mean(axis=0)
    rows, counts = np.arange(6), np.array([1, 1, 1, 1, 198, 198])

    def log_likelihood(predictor, *_):
        return log_expit(np.where(y[rows], predictor, -predictor)) @ counts

    # The wall is far only under a wide slab, which a table of this shape would not get.
    change_slab(monkeypatch, Binary, standard_error=np.inf)
    b, Z = 2.0 * 20.0, X[rows] / np.linalg.norm(X, axis=0)
    model = BVGMClassifier(fit_intercept=False, prior_inclusion=0.5)
    exact = by_grid(Z, log_likelihood, b, cap=3 * b)
    fits = [model.set_params(random_state=s).fit(X, y).selection_proba_.copy() for s in range(16)]
    assert mismatches(fits, exact.proba, 0.003) == 0
    assert model.converged_


@pytest.mark.parametrize("n_classes", [2, 3])
def test_flips_never_overrun_the_factor(monkeypatch, n_classes):
    """The list of columns is cut short, with no room to spare, from a longer one."""
    tails = []

    def cramped(n_included, width, n_columns):
        factor = make_factor(n_columns + width, n_columns)
        tails.append(factor.columns[n_included + width :])
        return factor._replace(columns=factor.columns[: n_included + width])

    monkeypatch.setattr(sweeps, "roomy_factor", cramped)
    X = np.random.default_rng(0).normal(size=(12, 40))
    BVGMClassifier(0.1, n_draws=200, n_chains=2, random_state=0).fit(X, np.arange(12) % n_classes)
    assert len(tails) > 20
    assert not any(tail.any() for tail in tails)
