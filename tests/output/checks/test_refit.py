"""The algebra of the refit, against plain least squares."""

import numpy as np
import pytest
from scipy import sparse, stats

from sklearn_bvgm._output.checks.arrays import covariate_patterns
from sklearn_bvgm._output.checks.refit import Refit, unit
from sklearn_bvgm._output.checks.sensitivity import _ranks

from .fits import plain


def z_scores(X, y):
    """Those of the slopes, for noise of variance 1."""
    X = np.c_[X, np.ones(y.size)]
    return (np.linalg.lstsq(X, y, rcond=None)[0] / np.diag(np.linalg.inv(X.T @ X)) ** 0.5)[:-1]


def test_evidence_with_and_without_the_best_rows_is_that_of_the_repeated_rows():
    X, y, rng = plain(30, 3)
    X[:, 1] += X[:, 0]
    repeats = rng.integers(1, 4, 30)
    roots = np.sqrt(repeats)
    refit = Refit(roots * y, unit(roots * X.T), unit(roots)[None])
    assert refit.z == pytest.approx(z_scores(X.repeat(repeats, 0), y.repeat(repeats)))
    rows, left = refit.without_best_rows(1 / repeats)
    for j, omitted in np.ndindex(3, 2):
        counts = repeats - np.bincount(rows[j, : omitted + 1], minlength=30)
        z = z_scores(X.repeat(counts, 0), y.repeat(counts))[j]
        assert left[j, omitted] == pytest.approx(z**2)


def test_blocks_of_noise_are_added_at_about_the_stated_rate_though_the_noise_is_uneven():
    rng, added = np.random.default_rng(0), 0
    for _ in range(400):
        x = rng.normal(size=100)
        refit = Refit(x**2 * rng.normal(size=100), unit(x)[None], unit(np.ones((1, 100))))
        blocks = unit(np.array([[x, x**2]]))
        added += len(refit.extended(blocks, np.array([0.02]), np.positive, 100)[1])
    assert added <= stats.binom.ppf(0.999, 400, 0.04)


def test_ranks_share_ties():
    values = np.random.default_rng(0).integers(0, 5, (3, 20)).astype(float)
    assert _ranks(values) == pytest.approx((stats.rankdata(values, axis=1) - 0.5) / 10 - 1)


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array, sparse.csc_array])
def test_equal_rows_are_found_in_any_units(form):
    rng = np.random.default_rng(0)
    distinct = np.unique(rng.integers(0, 4, (60, 4)), axis=0) * [1e20, 1, 1e-20, -1]
    if form in (np.asarray, np.float32):
        distinct[distinct[:, 1] == 3, 1] = np.nan
    rows = rng.integers(len(distinct), size=200)
    first, cell = covariate_patterns(form(distinct[rows]))
    assert first.size == np.unique(rows).size
    assert (rows[first[cell]] == rows).all()
