"""Data for the tests of summary statistics, and the comparison with the rows."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.signal import lfilter


def autoregressive(n_rows, n_features, seed=0, rho=0.95):
    """Return a frame of normal columns, where columns i and j have the correlation rho^|i - j|."""
    noise = np.random.default_rng(seed).standard_normal((n_rows, n_features + 100))
    values = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 100:]
    return pd.DataFrame(values, columns=[f"v{j}" for j in range(n_features)])


def z_scores(X, y):
    """Return the t statistic of the simple regression of y on each column."""
    r = np.corrcoef(X.T, y)[-1, :-1]
    return pd.Series(r * np.sqrt((len(X) - 2) / (1 - r**2)), index=X.columns)


def study(n_rows=1000, n_features=60, effects=None, seed=0, rho=0.95):
    """Return X, y and the z-scores of a linear model with the given effects and unit noise."""
    X = autoregressive(n_rows, n_features, seed, rho)
    effects = effects or {"v10": 0.35, "v45": -0.3}
    y = X[list(effects)] @ list(effects.values())
    y += np.random.default_rng([seed, 1]).standard_normal(n_rows)
    return X, y, z_scores(X, y)


def assert_describes(statistics, X, y, weights=None, tolerance=1e-12):
    """Check that the statistics have the weighted moments of X and y."""
    table = np.column_stack([X, y]).astype(np.float64)
    mean = np.average(table, axis=0, weights=weights)
    # Subtracting the first row is exact for close values, so a large mean costs no digits.
    covariance = np.cov((table - table[0]).T, aweights=weights, ddof=0)
    std = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(std, std)
    assert_allclose(statistics.n_samples, len(table) if weights is None else weights.sum())
    assert_allclose([*statistics.feature_mean, statistics.y_mean], mean, 1e-13, tolerance)
    assert_allclose([*statistics.feature_std, statistics.y_variance**0.5], std, tolerance)
    assert_allclose(statistics.correlation, correlation[:-1, :-1], 0, tolerance)
    assert_allclose(statistics.y_correlation, correlation[-1, :-1], 0, tolerance)
