"""The default must charge a near copy as much as any feature, and find what shows only jointly."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_bvgm import BVGMRegressor

from ..kinds import LINES, for_kinds, selected

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")


@for_kinds([name for name in LINES if name != "three-classes"])
def test_a_block_of_copies_finds_nothing_in_noise(kind):
    rng = np.random.default_rng(5)
    X = rng.standard_normal((300, 1)) + 0.02 * rng.standard_normal((300, 120))
    model = kind.model(n_draws=500, n_burnin=200).fit(X, kind.target(np.zeros(300)))
    assert model.selection_proba_.sum() < 9.5  # what the prior expects, under the least toll
    assert model.credible_sets() == []


def test_copies_far_from_the_signal_do_not_enter_in_pairs():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 40)).repeat(8, axis=1) + 0.03 * rng.standard_normal((400, 320))
    y = 0.4 * (X[:, 0] - X[:, 8]) + rng.standard_normal(400)
    model = BVGMRegressor(random_state=0).fit(X, y)
    assert model.selection_proba_[16:].max() < 0.2
    assert sorted({found.features.max() // 8 for found in model.credible_sets()}) == [0, 1]


@pytest.mark.parametrize("inclusion", [0.5, 1.0])
def test_raw_powers_fit_as_well_as_least_squares(inclusion):
    rng = np.random.default_rng(2)
    year = rng.uniform(1950, 2000, 150)
    t = (year - 1975) / 12
    y = t**3 - 2 * t + 0.3 * rng.standard_normal(150)
    X = year[:, None] ** [1, 2, 3]
    model = BVGMRegressor(prior_inclusion=inclusion, random_state=0).fit(X, y)
    assert np.std(y - model.predict(X)) < 1.05 * np.std(y - np.polyval(np.polyfit(t, y, 3), t))


@pytest.mark.parametrize("shape", [(200, 20), (100, 400)])
@pytest.mark.parametrize("noise", ["normal", "student"])
def test_the_spread_of_two_columns_is_found(shape, noise):
    rng = np.random.default_rng(3)
    X, spread = rng.standard_normal(shape), rng.standard_normal(shape[0])
    X[:, 7] = X[:, 2] + 0.002 * spread
    y = 2 * spread + rng.standard_normal(shape[0])
    assert selected(BVGMRegressor(noise=noise, random_state=0).fit(X, y)) == [2, 7]


def test_a_crowded_fit_is_summarised_from_a_bounded_number_of_candidates():
    rng = np.random.default_rng(0)
    X = lfilter([1], [1, -0.9], rng.standard_normal((30, 1500)))
    model = BVGMRegressor(0.1, n_draws=40, n_burnin=24, random_state=0).fit(X, X.sum(axis=1))
    assert model.selection_proba_.sum() > 600
    assert model._posterior().candidates.size <= 600
    assert len(model.summary()) == 1500


def test_a_crowded_model_crosses_between_a_total_and_its_parts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 124))
    X[:, 0] = X[:, 1] + X[:, 2]
    y = 3 * (X[:, 1] - X[:, 2]) + X[:, 4:].sum(axis=1) + rng.standard_normal(3000)
    model = BVGMRegressor(prior_inclusion=np.where(np.arange(124) < 4, 0.2, 1), random_state=0)
    proba, error = model.fit(X, y).selection_proba_, model.selection_proba_se_
    assert model.converged_
    assert abs(proba[1] - proba[2]) < 5 * (error[1] + error[2])
    assert 0.1 < proba[0] < 0.9
