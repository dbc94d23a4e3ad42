import numpy as np
from scipy import stats

from sklearn_bvgm._sampling.core.slabs import tau_quantiles


def test_tau_quantiles():
    levels = np.array([0.01, 0.5, 0.9])
    np.testing.assert_allclose(
        tau_quantiles("horseshoe", levels), stats.halfcauchy.ppf(levels) ** 2
    )
    np.testing.assert_allclose(tau_quantiles("cauchy", levels), stats.chi2.ppf(levels, 1))
    np.testing.assert_allclose(tau_quantiles("laplace", levels), stats.invgamma.ppf(levels, 1) / 2)
