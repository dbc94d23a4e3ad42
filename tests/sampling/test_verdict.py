"""What the verdict knows beyond the spread of the kept sweeps."""

from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm._sampling import burn_in
from sklearn_bvgm._sampling.core.structures import VARIANCE
from sklearn_bvgm._sampling.states import copy_state
from sklearn_bvgm._sampling.verdict import _error_of_candidates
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


@pytest.mark.parametrize(
    ("n_sweeps", "n_batches_in", "expected"),
    [(1024, 2, np.std([1, 1, 0, 0, 0, 0, 0, 0], ddof=1) / 8**0.5), (256, 8, 0.99**0.5)],
)
def test_chains_that_share_a_candidate_pair_do_not_vouch_for_it(n_sweeps, n_batches_in, expected):
    """Two terms are in for one round in all chains. Only the second is a temporary candidate."""
    visits = np.full((8, 2), n_sweeps / 8)
    sums = visits * (np.arange(8) < n_batches_in)[:, None]
    chain = SimpleNamespace(
        history=SimpleNamespace(done=n_sweeps, visits=visits, proba_sum=sums),
        state=SimpleNamespace(candidate_odds=-np.log([1.0, 0.01])),
    )
    errors = _error_of_candidates([chain] * 4, sums.sum(axis=0) / n_sweeps)
    assert errors.tolist() == pytest.approx([0.0, expected])


def test_no_free_feature_has_a_probability_of_0_with_an_error_of_0():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4000))
    model = BVGMRegressor(n_draws=16, random_state=0).fit(X, 3 * X[:, 0] + rng.normal(size=60))
    assert (model.selection_proba_se_[1:] > 0).all()
    assert np.mean(model.selection_proba_ > 0) > 0.99
