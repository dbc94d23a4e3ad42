"""What the verdict knows beyond the spread of the kept sweeps."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._sampling import burn_in
from sklearn_bvgm._sampling.core.structures import VARIANCE
from sklearn_bvgm._sampling.states import copy_state
from sklearn_bvgm.datasets import make_linear

from ..small_problem import easy_data


def test_restarts_are_recorded():
    data = make_linear("IIA", random_state=0)
    fits = [BVGMRegressor(n_draws=8, random_state=seed).fit(data.X, data.y) for seed in range(6)]
    assert max(fit.n_restarted_chains_ for fit in fits) > 0
    assert BVGMRegressor(random_state=0).fit(*easy_data()).n_restarted_chains_ == 0


def test_a_good_mode_that_burn_in_gave_up_is_reported(monkeypatch):
    """After the search, all chains are emptied. They then agree, without IA's signals."""
    look = burn_in.look_for_lost_modes

    def after_losing_them(run, n_sweeps, workers):
        run.notes.abandoned = {0: copy_state(run.chains[0].state)}
        for chain in run.chains:
            chain.state.included[:], chain.state.share[0] = False, -7.0
            chain.state.values[VARIANCE] = 1.0
        burn_in._stage(run, workers, 8)
        look(run, n_sweeps, workers)

    monkeypatch.setattr(burn_in, "look_for_lost_modes", after_losing_them)
    data = make_linear("IA", random_state=1)
    with pytest.warns(ConvergenceWarning, match="restarted 1 chain"):
        model = BVGMRegressor(n_draws=64, random_state=0).fit(data.X, data.y)
    assert not model.converged_


def test_no_free_feature_has_a_probability_of_0_with_an_error_of_0():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4000))
    model = BVGMRegressor(n_draws=16, random_state=0).fit(X, 3 * X[:, 0] + rng.normal(size=60))
    assert (model.selection_proba_se_[1:] > 0).all()
    assert np.mean(model.selection_proba_ > 0) > 0.99
