"""When a fit doubts its own chains."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear


@pytest.fixture(scope="module")
def data():
    return make_linear("case1-large", n_samples=100, n_test=4000, random_state=0)


@pytest.mark.slow
def test_a_stuck_sampler_warns_and_names_the_features():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 1))
    X = pd.DataFrame(x + 0.01 * rng.standard_normal((300, 6))).add_prefix("twin")
    model = BVGMRegressor(1e5, prior="cauchy", sampler="metropolis", n_draws=200, random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"twin\d.*in doubt.*n_draws.*'collapsed'"):
        model.fit(X, 5 * x[:, 0] + rng.standard_normal(300))
    assert not model.converged_
    assert model.selection_proba_range_.max() > 0.2


def test_a_default_fit_of_easy_data_is_silent(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert BVGMRegressor(random_state=1).fit(data.X, data.y).converged_


def test_a_huge_b_does_not_keep_the_model_of_burn_in_unchallenged():
    data = make_linear("IA", random_state=0)
    model = BVGMRegressor(1e7, prior="cauchy", n_draws=100, random_state=0).fit(data.X, data.y)
    assert not model.converged_ or model.selection_proba_.sum() < 5


def test_signals_that_only_hold_each_other_in_are_not_trusted_at_a_huge_b():
    """Each of the 32 pays about log(b) = 18, and all together gain about 100 log(33) = 350."""
    data = make_linear("IA", random_state=0)
    with pytest.warns(ConvergenceWarning, match="differ by up to 1.00"):
        BVGMRegressor(1e8, n_draws=64, random_state=0).fit(data.X, data.y)
