"""Swaps with a chain under a normal approximation, against exact answers."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import expit

from sklearn_bvgm import BVGMClassifier
from sklearn_bvgm._estimators.solving import solve
from sklearn_bvgm._sampling import companion
from sklearn_bvgm._sampling.adaptation import schedule
from sklearn_bvgm._sampling.adaptation.curvature import WorkingModel, metric_at, with_products
from sklearn_bvgm._sampling.adaptation.starts import start_chain
from sklearn_bvgm._sampling.chain import History
from sklearn_bvgm._sampling.core.structures import ACCEPTED, INTERCEPT
from sklearn_bvgm._sampling.workers import Progress

from ..exact import mismatches, plan_for, with_toll
from ..kinds import assert_same_probabilities
from ..outcomes.test_posteriors import WEIGHTS, X, case
from .moves.test_hierarchy import few_levels_are_many, logit_levels_case  # noqa: F401

pytestmark = pytest.mark.slow


def count_mismatches(plan, exact, slack=0.002, n_sweeps=900):
    """Run swaps under a working model whose weights, slopes and intercept are all a little off."""
    data = plan.data
    weights = np.resize([0.7, 1.3, 1.0, 1.1, 0.9], data.y.size)
    weights *= data.total / (weights @ data.roots**2)
    working = WorkingModel(weights, 5.5, 2.0 * weights * data.likelihood.signs, intercept=0.2)
    working = with_products(data, working, np.full(data.xty.size, -1))
    plan = plan._replace(working=working, metric=metric_at(data, working, True))
    means, accepted = [], []
    for seed in range(16):
        chain = start_chain(data, plan.prior, np.random.default_rng(seed))
        exchange = companion.make_exchange(plan, [chain.state])
        for length in (n_sweeps // 10, n_sweeps):
            chain.history = History.empty(data, length, thin=1)
            companion.advance_with_companion(chain, exchange, length, Progress())
        history, draws = chain.history, chain.history.draws()
        stored = np.bincount(draws.columns, draws.coefs, minlength=exact.coef.size)
        sums = [*history.proba_sum.sum(axis=0), *history.coef_sum, *stored]
        means.append([*np.divide(sums, n_sweeps), history.trace.values[:, INTERCEPT].mean()])
        accepted.append(history.trace.values[:, ACCEPTED].mean())
    assert np.mean(accepted) > 0.3
    return mismatches(means, [*exact.proba, *exact.coef, *exact.coef, exact.sigma], slack)


def binary_case():
    model, y, _, exact = case("binary")
    return with_toll(plan_for(model, X, y, "add_drop_swap", {"sample_weight": WEIGHTS}), 0.0), exact


def test_swaps_keep_the_posterior():
    assert count_mismatches(*binary_case()) == 0


def test_swaps_that_are_never_refused_fail(monkeypatch):
    monkeypatch.setattr(companion, "_error", lambda exchange, state: 0.0)
    assert count_mismatches(*binary_case(), n_sweeps=300) > 0


@pytest.mark.usefixtures("few_levels_are_many")
def test_swaps_keep_the_posterior_of_many_levels():
    assert count_mismatches(*logit_levels_case(), slack=0.02) == 0


@pytest.mark.parametrize(("fit_intercept", "convert"), [(True, csr_array), (False, np.asarray)])
def test_a_tall_fit_swaps_and_gives_the_same_answer(fit_intercept, convert, monkeypatch):
    rng = np.random.default_rng(0)
    rows = convert(rng.standard_normal((3000, 5)))
    y = rng.random(3000) < expit(rows @ [1.0, 0.12, 0.08, 0.0, 0.0] - fit_intercept)
    model = BVGMClassifier(fit_intercept=fit_intercept, random_state=0)
    without = BVGMClassifier(**model.get_params()).fit(rows, y)
    monkeypatch.setattr(schedule, "DEAR_NEWTON_SWEEP", 0.0)
    assert solve(model._problems(rows, y))[0].run.exchange is not None
    assert_same_probabilities(model.fit(rows, y), without)
    assert model.coef_ == pytest.approx(without.coef_, abs=0.01)  # a quarter of a standard error
    in_two = BVGMClassifier(**model.get_params() | {"n_jobs": 2}).fit(rows, y)
    assert np.array_equal(in_two.coef_, model.coef_)


def test_a_companion_whose_swaps_are_refused_is_given_up(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((500, 3))
    y = rng.random(500) < expit(rows[:, 0])
    monkeypatch.setattr(schedule, "DEAR_NEWTON_SWEEP", 0.0)
    monkeypatch.setattr(schedule, "LEAST_SWAPPED", 1.1)
    run = solve(BVGMClassifier(random_state=0)._problems(rows, y))[0].run
    assert (run.may_exchange, run.exchange) == (False, None)
