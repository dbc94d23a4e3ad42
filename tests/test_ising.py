from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm.ising import autocorrelation, correlation_times, ising_view

from .known_posteriors import X, y


def test_the_ising_form_is_the_log_likelihood():
    model = BVGMRegressor(2.0, prior_inclusion=1, n_draws=10, random_state=0).fit(X, y)
    view, last = ising_view(model, X, y), model.to_arviz().posterior.isel(chain=-1, draw=-1)
    fits, differences = (X - X.mean(axis=0)) * last["coef"].values, []
    for gamma in map(np.array, product([0, 1], repeat=4)):
        direct = -0.5 * np.sum((y - y.mean() - fits @ gamma) ** 2) / float(last["sigma"]) ** 2
        energy = np.triu(view.J * (gamma == gamma[:, None]), 1).sum() + view.h_star @ gamma
        differences.append(direct - energy)
    assert np.ptp(differences) < 1e-9
    assert view.gamma.all()


@pytest.mark.parametrize("kind", [BVGMRegressor, BayesianSparseAdditiveRegressor])
def test_only_excluded_coefficients_are_drawn_afresh(kind):
    model = kind(1e4, prior_inclusion=[0, 1, 1, 1e-9], n_draws=10, random_state=0).fit(X, y)
    one, other = (ising_view(model, X, y, draw=3, random_state=seed) for seed in (0, 1))
    assert one.gamma.tolist() == [False, True, True, False]
    assert not one.J[0].any()
    np.testing.assert_array_equal(one.J[1:3, 1:3], other.J[1:3, 1:3])
    assert one.J[3, 3] != other.J[3, 3]
    with pytest.raises(ValueError, match="below the number of stored draws, 40"):
        ising_view(model, X, y, draw=40)


def test_weights_count_as_repeats():
    repeats = np.arange(y.size) % 3
    model = BVGMRegressor(n_draws=10, random_state=0).fit(X, y, repeats)
    weighted = ising_view(model, X, y, sample_weight=repeats, random_state=0)
    repeated = ising_view(model, X.repeat(repeats, axis=0), y.repeat(repeats), random_state=0)
    np.testing.assert_allclose(weighted.J, repeated.J)
    np.testing.assert_allclose(weighted.h_star, repeated.h_star)


def test_correlation_times_of_a_known_process():
    noise = np.random.default_rng(0).standard_normal((4, 100_000))
    trace = lfilter([1], [1, -np.exp(-0.1)], noise)
    np.testing.assert_allclose(autocorrelation(trace, 20), np.exp(-0.1 * np.arange(21)), atol=0.02)
    times = correlation_times(trace)
    assert times.exponential == pytest.approx(10, rel=0.06)
    assert times.summed == pytest.approx(1 / (1 - np.exp(-0.1)), rel=0.1)
    assert correlation_times(noise).exponential == 0
    assert correlation_times(np.full(500, 0.1)) == (101, np.inf)
