"""Near copies that trade places, against exact answers."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BayesianSparseAdditiveRegressor
from sklearn_bvgm._sampling import sweeps
from sklearn_bvgm._sampling.adaptation.starts import start_chain
from sklearn_bvgm._sampling.core.columns import gram
from sklearn_bvgm._sampling.moves import substitution

from ...exact import mismatches, plan_for
from .test_hierarchy import N_ROWS, by_rows, enumerate_models, family_case, plan_of, with_all_pairs

pytestmark = pytest.mark.slow


@cache
def copies_case():
    """The first two columns are near copies, and only the first has a curve."""
    rng = np.random.default_rng(5)
    x, partner = rng.integers(-1, 2, N_ROWS), rng.integers(0, 2, N_ROWS)
    X = np.column_stack([x, np.where(np.arange(N_ROWS) < 1, 0.5, x), partner]).astype(float)
    y = x * (partner + 0.2) + 0.6 * rng.standard_normal(N_ROWS)
    model = BayesianSparseAdditiveRegressor(n_knots=[3, 2, 2], interactions=True)
    data, prior, parents = with_all_pairs(model, X, y)
    return data, prior, enumerate_models(data, prior, parents)


def count_mismatches(is_normal):
    """Make one trade after each sweep, and look at the state that it leaves."""
    data, prior, exact = copies_case()
    plan = (plan_of if is_normal else by_rows)(data, prior, "add_drop_swap")
    plan = sweeps.read_only_plan(plan._replace(trades=[substitution.images(prior, 0, 1)]))
    means, n_trades = [], 0
    for seed in range(16):
        chain, draws = start_chain(data, prior, np.random.default_rng(seed)), []
        for _ in range(400):
            sweeps.run_sweeps(plan, chain.state, chain.rng, np.zeros(3, dtype=bool))
            before = chain.state.included.copy()
            sweeps.trade_copies(plan, chain.state, chain.rng)
            n_trades += np.any(before != chain.state.included)
            held = chain.state.included
            draws.append([*held, *(chain.state.coef * held[data.term])])
        means.append(np.mean(draws[20:], axis=0))
    assert n_trades > 100
    return mismatches(means, [*exact.proba, *exact.coef], 0.002)


@pytest.mark.parametrize("is_normal", [True, False])
def test_trades_keep_the_posterior(is_normal):
    assert count_mismatches(is_normal) == 0


def test_a_rotation_keeps_the_prior_of_a_term_with_two_scales():
    """A whole spline has one scale for its end slopes, and one for its bends."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 2))
    model = BayesianSparseAdditiveClassifier(b=1.0, n_knots=6)
    plan = plan_for(model, X, X[:, 0] > 0, "add_drop_swap")
    data, state = plan.data, start_chain(plan.data, plan.prior, rng).state
    state.coef[:] = rng.normal(size=state.coef.size)
    traded = type(state)(*map(np.array, state))
    metric = SimpleNamespace(gram=gram(data, np.arange(state.coef.size)))
    terms = np.array([[0], [1]])
    substitution._rotate_coefs(SimpleNamespace(data=data, metric=metric), state, traded, *terms)
    before, after = (
        np.bincount(data.component[data.term == k], each.coef[data.term == k] ** 2)
        for k, each in enumerate([state, traded])
    )
    assert before.size == 2
    np.testing.assert_allclose(after, before)


def test_trades_that_ignore_the_likelihood_fail(monkeypatch):
    monkeypatch.setattr(substitution, "_log_likelihood", lambda data, state: 0.0)
    assert count_mismatches(is_normal=False) > 0


def test_a_pair_of_the_two_copies_is_its_own_image_and_a_lone_curve_has_none():
    prior = family_case(True)[1]
    assert prior.parents[3:].tolist() == [[2, -1], [0, 1], [0, 2], [1, 2]]
    assert substitution.images(prior, 0, 2).tolist() == [2, 1, 0, -1, 6, 5, 4]


@pytest.mark.parametrize(
    "kind", [BayesianSparseAdditiveRegressor, BayesianSparseAdditiveClassifier]
)
def test_copies_with_a_curve_and_two_pairs_get_equal_probabilities(kind):
    rng = np.random.default_rng(0)
    minutes, a, b = rng.standard_normal((3, 1500))
    X = np.column_stack([minutes, np.round(17 * minutes, 2), a, b])
    y = minutes**2 + 1.5 * minutes * (a + b) + rng.logistic(size=1500)
    y = y if kind is BayesianSparseAdditiveRegressor else y > 1
    model = kind(interactions=True, random_state=0).fit(X, y)
    assert model.converged_
    pairs = model.interaction_proba_
    for first, second in (model.selection_proba_[:2], model.curve_proba_[:2], *pairs[2:, :2]):
        assert first + second > 0.95
        assert abs(first - second) < 0.15  # five times the largest error of a converged fit
