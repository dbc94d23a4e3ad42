import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_bvgm._diagnostics import effective_size, r_hat


def traces():
    noise = np.random.default_rng(0).standard_normal((4, 501))
    slow = lfilter([1], [1, -0.9], noise)
    return {
        "independent": noise,
        "slow": slow,
        "antithetic": lfilter([1], [1, 0.4], noise),
        "discrete": slow.round(),
        "apart": slow + np.arange(4)[:, None],
        "unequal spread": noise * np.array([1, 1, 1, 4])[:, None],
    }


@pytest.mark.parametrize("name", traces())
def test_agrees_with_arviz(name):
    trace = traces()[name]
    assert r_hat(trace) == pytest.approx(float(arviz.rhat(trace)), rel=1e-3)
    assert effective_size(trace) == pytest.approx(float(arviz.ess(trace)), rel=0.01)


def test_frozen_chains():
    assert (r_hat(np.ones((2, 50))), effective_size(np.ones((2, 50)))) == (1.0, 100.0)
    assert r_hat(np.ones((2, 50)) * [[1], [2]]) == np.inf


def test_too_short_to_judge():
    assert np.isnan([r_hat(np.eye(3)), effective_size(np.eye(3))]).all()
