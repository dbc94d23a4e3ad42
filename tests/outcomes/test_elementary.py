import numpy as np
from numba import njit

from sklearn_bvgm._outcomes.likelihoods.elementary import exp, log1p


def test_both_are_correct_to_rounding():
    both = njit(lambda x, y: (exp(x), log1p(y)))
    rng = np.random.default_rng(0)
    x = np.append(rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-18, 2.84, 3000), 0.0)
    y = np.append(10 ** rng.uniform(-1, 1, 3000) ** rng.choice([1, 3, 300], 3000), 0.0)
    y[:1000] = 10 ** rng.uniform(-300, 300, 1000)
    found = np.array([both(*pair) for pair in zip(x, y, strict=True)])
    np.testing.assert_allclose(found, np.column_stack([np.exp(x), np.log1p(y)]), rtol=1e-15)
