import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from sklearn_bvgm.theory import (
    beta_density,
    kappa_density,
    orthogonal_log_odds,
    orthogonal_posterior_mean,
)

PRIORS = ["laplace", "horseshoe", "cauchy"]
FUNCTIONS = [orthogonal_log_odds, orthogonal_posterior_mean, beta_density, kappa_density]
TAU = {
    "laplace": stats.invgamma(1, scale=0.5),
    "horseshoe": stats.betaprime(0.5, 0.5),  # the square of a half-Cauchy
    "cauchy": stats.gamma(0.5, scale=2),
}


def integrate_over_beta(a, b, prior):
    """Log odds and mean by Gauss-Legendre panels over beta, where the library works over tau."""
    edges = np.r_[np.geomspace(1e-22, 1, 200), np.arange(1.5, 130, 0.5)]
    nodes, weights = special.roots_legendre(20)
    half = np.diff(edges)[:, None] / 2
    beta = edges[:-1, None] + half * (1 + nodes)
    log_mass = np.log(half * weights) + beta_density(beta, b, prior, log=True)
    log_mass += a * beta - beta**2 / 2
    # The mirror image, -beta, has exp(-2 a beta) times the mass.
    log_odds = special.logsumexp(log_mass + np.log1p(np.exp(-2 * a * beta)))
    return log_odds, np.sum(np.exp(log_mass - log_odds) * beta * -np.expm1(-2 * a * beta))


@pytest.mark.parametrize(
    ("a", "b", "odds"),
    [
        (0, 1, [0.6556795424, 0.6366197724, 0.5231565837]),
        (2, 0.5, [1.48996652, 1.391607504, 1.526627288]),
        (4, 10, [251.6915016, 215.3049079, 204.2330521]),
        (2, 100, [0.09076313427, 0.1949266067, 0.05892668506]),
    ],
)
def test_reference_odds(a, b, odds):
    assert_allclose([np.exp(orthogonal_log_odds(a, b, p)) for p in PRIORS], odds, rtol=2e-9)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("b", [1e-4, 0.0049, 0.0051, 0.01, 0.02, 0.4, 1, 300, 1e6])
def test_odds_and_mean_match_quadrature_out_to_the_extremes(prior, b):
    a = np.array([0, 1e-9, 0.99, 1.01, 3, 5.5, 9, 40, 100])
    log_odds, mean = np.transpose([integrate_over_beta(value, b, prior) for value in a])
    for sign in (1, -1):
        assert_allclose(orthogonal_log_odds(sign * a, b, prior), log_odds, rtol=1e-12, atol=1e-11)
        assert_allclose(orthogonal_posterior_mean(sign * a, b, prior), sign * mean, rtol=1e-10)


@pytest.mark.parametrize("prior", PRIORS)
def test_mean_is_the_slope_of_the_log_odds(prior):
    a, b = np.linspace(-30, 30, 14)[:, None], np.geomspace(1e-2, 1e4, 7)
    rise = orthogonal_log_odds(a + 1e-5, b, prior) - orthogonal_log_odds(a - 1e-5, b, prior)
    assert_allclose(orthogonal_posterior_mean(a, b, prior), rise / 2e-5, atol=1e-7)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("b", [1e-4, 1, 1e6])
def test_beta_density_is_the_normal_mixture(prior, b):
    beta = b * np.array([-2, 1e-10, 1e-3, 0.5, 28, 29, 200])
    log_tau = np.arange(-80, 120, 0.02)[:, None]
    log_joint = stats.norm.logpdf(beta, scale=b * np.exp(-log_tau / 2))
    log_joint += TAU[prior].logpdf(np.exp(log_tau)) + log_tau
    expected = special.logsumexp(log_joint, axis=0) + np.log(0.02)
    assert_allclose(beta_density(beta, b, prior, log=True), expected, rtol=0, atol=1e-10)
    assert_allclose(beta_density(beta, b, prior), np.exp(expected), rtol=1e-9)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("b", [1e-4, 0.7, 1e6])
def test_kappa_density_follows_from_tau(prior, b):
    kappa = np.array([1e-14, 0.01, 0.5, 0.9, 1 - 1e-10])
    expected = TAU[prior].logpdf(b**2 * kappa / (1 - kappa)) + 2 * np.log(b / (1 - kappa))
    assert_allclose(kappa_density(kappa, b, prior, log=True), expected, rtol=1e-11)


@pytest.mark.parametrize("prior", PRIORS)
def test_densities_integrate_to_one(prior):
    assert_allclose(integrate.quad(kappa_density, 0, 1, args=(2, prior))[0], 1, rtol=1e-7)
    assert_allclose(integrate.quad(beta_density, 0, np.inf, args=(2, prior))[0], 0.5, rtol=1e-7)


@pytest.mark.filterwarnings("error")
def test_limits():
    kappa = [-0.1, 0, 1, 1.1]
    assert_allclose(kappa_density(kappa, 2, "laplace"), [0, 0, 1 / 8, 0])
    assert_array_equal(kappa_density(kappa, 2, "horseshoe"), [0, np.inf, np.inf, 0])
    assert_array_equal(kappa_density(kappa, 2, "cauchy"), [0, np.inf, 0, 0])
    assert beta_density(0, 1) == np.inf
    for prior in PRIORS:
        assert np.isfinite(beta_density([1e-300, 1e300], 1, prior, log=True)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_broadcasting(function, prior):
    first, b = np.linspace(0.01, 4, 40), np.geomspace(1e-4, 1e6, 15)
    table = function(first[:, None], b, prior)
    assert_allclose(table, [function(value, b, prior) for value in first], rtol=1e-12)
    assert isinstance(function(0.5, 2, prior), float)
    assert function([], 1, prior).shape == (0,)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.5, 1, "normal"), "'horseshoe', 'cauchy', 'laplace'"),
        ((0.5, [1, 0]), "b must be positive"),
        ((0.5, np.nan), "b must be positive"),
        ((0.5, "auto"), "must be numbers"),
        ((np.nan, 1), "must be finite"),
        (([1, 2], [1, 2, 3]), "broadcast"),
    ],
)
def test_bad_arguments(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
