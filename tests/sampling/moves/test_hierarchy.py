"""Curves, pairs, many levels, the learned slab and the learned coupling, against exact answers."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit, logsumexp

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMClassifier, BVGMRegressor
from sklearn_bvgm._estimators import base
from sklearn_bvgm._outcomes.likelihoods.normal import NormalRows
from sklearn_bvgm._sampling import sweeps
from sklearn_bvgm._sampling.adaptation import candidates
from sklearn_bvgm._sampling.adaptation.curvature import WorkingModel, metric_at
from sklearn_bvgm._sampling.adaptation.tuning import at_rates, first_tuning
from sklearn_bvgm._sampling.core import crosstabs
from sklearn_bvgm._sampling.core.coded import NO_MARGIN
from sklearn_bvgm._sampling.core.columns import take_columns
from sklearn_bvgm._sampling.core.factor import make_factor
from sklearn_bvgm._sampling.core.hyperparameters import COUPLINGS
from sklearn_bvgm._sampling.states import graph_of
from sklearn_bvgm._sampling.sweeps import Plan
from sklearn_bvgm._terms import allowed_pairs, coding, levels, pairs

from ...exact import (
    Exact,
    evidence_of,
    is_exact,
    log_share_prior,
    mismatches,
    plan_for,
    with_blocks,
)

pytestmark = pytest.mark.slow

N_ROWS = 24


def three_columns():
    rng = np.random.default_rng(3)
    X = rng.integers(-1, 2, size=(N_ROWS, 3)).astype(float)  # Few values keep the pairs narrow.
    X[:, 2] += X[:, 0]
    return X, 1.2 * X[:, 0] * X[:, 1] + 0.25 * X[:, 2] ** 2 + 0.45 * rng.standard_normal(N_ROWS)


def columns_of_terms(data):
    """Each term's dense columns, with those of many levels written out."""
    blocks = np.split(take_columns(data, np.arange(data.xty.size)), data.start[1:-1])
    for k, term in enumerate([] if data.levels is None else data.levels.terms):
        own = np.arange(*data.levels.start[k : k + 2])
        blocks[term] = data.levels.values[k] * (data.levels.codes[k] == own[:, None])
    return blocks


def enumerate_models(data, prior, parents, log_prior=None):
    """Sum over the models in which no child lacks a parent. ``parents`` are the children's."""
    blocks, kind = columns_of_terms(data), prior.kind
    n_mains = kind.size - len(parents)
    components = [data.component[data.term == term] for term in range(kind.size)]
    models, logs, coefs, sigmas = [], [], [], []
    for gamma in map(np.array, product([False, True], repeat=kind.size)):
        allowed = np.array([True] * n_mains + [gamma[list(own)].all() for own in parents])
        if (gamma & ~allowed).any():
            continue
        evidence, coef, sigma = evidence_of(blocks, data.y, gamma, prior, components)
        evidence += (log_prior or log_share_prior)(gamma[:n_mains])
        for child, toll in enumerate([0, 1, 0, 1], start=1):  # curves, pairs, gaps and cycles
            evidence += log_share_prior(
                gamma[allowed & (kind == child)], toll=toll, most=prior.highest_share[child]
            )
        for values, value in zip(
            (models, logs, coefs, sigmas), (gamma, evidence, coef, sigma), strict=True
        ):
            values.append(value)
    share = np.exp(np.array(logs) - logsumexp(logs))
    # The sampler lists the coefficients of many levels last.
    is_held = np.repeat(np.diff(data.start) == 0, [len(block) for block in blocks])
    coef = (share @ coefs)[np.argsort(is_held, kind="stable")]
    return Exact(share @ models, coef, share @ sigmas)


def with_all_pairs(model, X, y):
    (problem,) = model._problems(X, y)
    design, prior, _ = problem.pairs.build(np.arange(problem.pairs.n_pairs), problem.prior)
    parents = [set(design.term_of_feature[design.terms[k].features]) for k in design.children]
    return design.data, prior._replace(learns_share=True), parents


def plan_of(data, prior, move):
    rate = np.linspace(0.5, 1.5, prior.kind.size) * (np.diff(data.start) > 0)
    return Plan(data, prior, at_rates(first_tuning(data, prior, 1.0), rate), move)


@cache
def family_case(interactions, groups=None):
    model = BayesianSparseAdditiveRegressor(
        n_knots=[2, 2, 4], interactions=interactions, groups=groups
    )
    data, prior, parents = with_all_pairs(model, *three_columns())
    return data, prior, enumerate_models(data, prior, parents)


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site", "gibbs", "cluster"])
def test_curves_and_pairs(move):
    data, prior, exact = family_case(True)
    assert prior.kind.tolist() == [0, 0, 0, 1, 2, 2, 2]
    assert np.sort(exact.proba)[1] > 0.02
    assert is_exact(plan_of(data, prior, move), exact, n_sweeps=3000 if "_" in move else 8000)


@pytest.mark.parametrize("interactions", [True, ((0, 1), (0, 2))])
@pytest.mark.parametrize("groups", [None, (0, 1, 0)])
def test_listed_pairs_and_pairs_within_a_group(interactions, groups):
    data, prior, exact = family_case(interactions, groups)
    assert is_exact(plan_of(data, prior, "add_drop_swap"), exact)


def test_forgetting_the_pairs_that_a_column_allows_fails_the_harness():
    data, prior, exact = family_case(True)
    wrong = prior._replace(n_pairable=0 * prior.n_pairable)
    assert not is_exact(plan_of(data, wrong, "add_drop_swap"), exact)


@pytest.mark.parametrize("groups", [None, (0, 1, 0)])
def test_blocked_sweeps(groups):
    data, prior, exact = family_case(True, groups)
    assert is_exact(with_blocks(plan_of(data, prior, "add_drop_swap")), exact, n_sweeps=2000)


def test_families_alone_keep_the_posterior_of_the_indicators():
    """With no leaves, terms move only as whole families, but for rare add-drop-swap sweeps."""
    data, prior, exact = family_case(True)
    plan = with_blocks(plan_of(data, prior, "add_drop_swap"), share=0.9)
    tuning = plan.tuning._replace(chance=0 * plan.tuning.chance, family_chance=np.ones(3))
    assert is_exact(plan._replace(tuning=tuning), exact, n_sweeps=2000)


def by_rows(data, prior, move, surrogate=False):
    """Return the plan for the Newton moves, with a metric that is a little off."""
    data = data._replace(
        likelihood=NormalRows(data.y, data.roots**2, data.total),
        draws_intercept=True,
        by_gram=False,
        crosstabs=None,
    )
    weights = np.resize([0.7, 1.3], data.y.size)
    response = 0.9 * weights * data.y if surrogate else np.empty(0)
    metric = metric_at(
        data, WorkingModel(weights, 1.2, response), True, np.full(prior.kind.size, 0.2)
    )
    return plan_of(data, prior, move)._replace(metric=metric)


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site"])
def test_newton_moves_on_curves_and_pairs(move):
    data, prior, exact = family_case(True)
    assert is_exact(by_rows(data, prior, move), exact)


def test_steps_under_a_surrogate(monkeypatch):
    """The factor has little room, so that sweeps must also be resumed halfway."""
    data, prior, exact = family_case(True)
    plan = by_rows(data, prior, "add_drop_swap", surrogate=True)
    assert sweeps.has_surrogate(plan)
    monkeypatch.setattr(sweeps, "roomy_factor", lambda k, width, p: make_factor(k + width, p))
    assert is_exact(plan, exact)


@pytest.mark.parametrize("surrogate", [False, True])
def test_newton_moves_on_coded_columns_are_exact(surrogate, monkeypatch):
    exact = family_case(True)[2]
    monkeypatch.setattr(coding, "LEAST_ROWS", 0)
    monkeypatch.setattr(coding, "_ROWS_PER_CODE", 1)
    monkeypatch.setattr("sklearn_bvgm._terms.blocks._LEAST_CODED_WIDTH", 2)
    monkeypatch.setattr("sklearn_bvgm._terms.storage.may_be_coded", lambda *shape: True)
    model = BayesianSparseAdditiveRegressor(n_knots=[2, 2, 4], interactions=True)
    data, prior, _ = with_all_pairs(model, *three_columns())
    assert np.any(data.coded.margins[:, 1] != NO_MARGIN)
    assert is_exact(by_rows(data, prior, "add_drop_swap", surrogate), exact)


def test_temporary_candidates_leave_the_posterior_as_it_is(monkeypatch):
    """One pair is a permanent candidate, and the other two are candidates by unequal chances."""
    exact, (X, y) = family_case(True)[2], three_columns()
    monkeypatch.setattr(allowed_pairs, "PERMANENT_COLUMNS", 1)
    monkeypatch.setattr(allowed_pairs, "ALL_COLUMNS", 1)
    monkeypatch.setattr(candidates, "_N_TEMPORARY", 0.5)
    monkeypatch.setattr(candidates, "_N_FAVOURED", 1.0)
    monkeypatch.setattr(candidates, "_TEMPORARY_RATE", 2.0)  # or a short run keeps its start
    monkeypatch.setattr("sklearn_bvgm._sampling.run.ROUND", 40)
    found = []
    for seed in range(12):
        model = BayesianSparseAdditiveRegressor(
            n_knots=[2, 2, 4], interactions=True, n_draws=800, n_chains=2, random_state=seed
        )
        (problem,) = model._problems(X, y)
        ((problem, run, verdict),) = base.solve([problem])
        assert run.pairs.has_more
        of_pairs = np.bincount(run.pairs.built, verdict.proba[4:], 3)
        found.append([*verdict.proba[:4], *of_pairs])
    assert mismatches(found, exact.proba, 0.002) == 0


@pytest.fixture
def few_levels_are_many(monkeypatch):
    for module in (levels, base):
        monkeypatch.setattr(module, "MOST_DENSE_LEVELS", 3)


@cache
def levels_case():
    """Two terms of many levels, and a column that the first of them can mostly stand in for."""
    rng = np.random.default_rng(0)
    site, day = np.arange(N_ROWS) % 4, np.sort(rng.integers(5, size=N_ROWS))
    X = np.column_stack([site, site + 0.5 * rng.standard_normal(N_ROWS), day])
    y = 0.4 * site + 0.5 * (day % 2) + rng.standard_normal(N_ROWS)
    (problem,) = BVGMRegressor(categorical_features=[0, 2])._problems(X, y)
    data, prior = problem.design.data, problem.prior._replace(learns_share=True)
    exact = enumerate_models(data, prior, [])
    assert data.levels.terms.tolist() == [0, 2]
    assert 0.05 < exact.proba.min() < exact.proba.max() < 0.9
    return data, prior, exact


@pytest.mark.usefixtures("few_levels_are_many")
@pytest.mark.parametrize("move", ["add_drop_swap", "single_site", "blocks"])
@pytest.mark.parametrize("n_sheared", [0, 1, 2])
def test_many_levels_from_their_cross_tabulations(move, n_sheared, monkeypatch):
    data, prior, exact = levels_case()
    monkeypatch.setattr(crosstabs, "_LEAST_ABSORBED", 0.0)
    ridges = np.where([n_sheared > 0, False, n_sheared > 1], 0.1, np.inf)
    data = crosstabs.with_shear(data, ridges)
    assert data.crosstabs.shear.held.size == n_sheared
    plan = plan_of(data, prior, move)._replace(joint_every=4 * (move == "single_site"))
    if move == "blocks":
        plan = with_blocks(plan._replace(move="add_drop_swap"))
    plan = plan._replace(tuning=plan.tuning._replace(chance=np.array([0.9, 0.8, 0.5])))
    assert is_exact(plan, exact, n_sweeps=2000)


@pytest.mark.usefixtures("few_levels_are_many")
def test_under_normal_noise_no_sweep_reads_a_row():
    data, prior, exact = levels_case()
    nothing = {name: np.nan * getattr(data, name) for name in ("dense", "y", "roots")}
    levels = data.levels._replace(codes=0 * data.levels.codes, values=np.nan * data.levels.values)
    assert is_exact(plan_of(data._replace(levels=levels, **nothing), prior, "add_drop_swap"), exact)


@pytest.mark.usefixtures("few_levels_are_many")
@pytest.mark.parametrize(
    ("move", "surrogate"),
    [("add_drop_swap", False), ("add_drop_swap", True), ("single_site", False)],
)
def test_many_levels_by_rows(move, surrogate):
    data, prior, exact = levels_case()
    plan = by_rows(data, prior, move, surrogate)
    assert plan.metric.shear.held.tolist() == [0]
    assert is_exact(plan._replace(tuning=plan.tuning._replace(chance=np.full(3, 0.8))), exact)


def test_a_pair_of_many_cells(monkeypatch):
    for module in (levels, pairs):
        monkeypatch.setattr(module, "MOST_DENSE_LEVELS", 5)
    X = pd.DataFrame(product("abc", "xyz")).sample(27, replace=True, random_state=0)
    y = 4.0 * ((X[0] == "a") ^ (X[1] == "x")) + np.random.default_rng(1).standard_normal(27)
    data, prior, parents = with_all_pairs(BayesianSparseAdditiveRegressor(interactions=True), X, y)
    exact = enumerate_models(data, prior, parents)
    assert data.levels.terms.tolist() == [2]
    assert exact.proba[2] > 0.03
    assert is_exact(plan_of(data, prior, "add_drop_swap"), exact)


@pytest.mark.parametrize("is_normal", [True, False])
def test_random_slopes(is_normal, monkeypatch):
    for module in (levels, pairs):
        monkeypatch.setattr(module, "MOST_DENSE_LEVELS", 3)
    rng, site = np.random.default_rng(2), np.arange(N_ROWS) % 4
    x = rng.integers(0, 3, N_ROWS) + 0.5 * site
    y = (x - 2) * np.array([1.5, 0.0, -1.0, 1.0])[site] + 0.45 * rng.standard_normal(N_ROWS)
    model = BayesianSparseAdditiveRegressor(n_knots=2, interactions=True, categorical_features=[1])
    data, prior, parents = with_all_pairs(model, np.column_stack([x, site]), y)
    exact = enumerate_models(data, prior, parents)
    assert data.levels.is_flat.tolist() == [True, False]
    assert 0.05 < exact.proba[2] < 0.95
    assert is_exact((plan_of if is_normal else by_rows)(data, prior, "add_drop_swap"), exact)


@cache
def slopes_and_bends_case():
    """The pair has two scales: one for its random slopes, and one for its bends."""
    rng, site = np.random.default_rng(4), np.arange(30) % 5
    x = (np.arange(30) // 5) % 3 + 0.0
    y = (x - 1) * np.array([1.0, 0.0, -1.0, 0.5, 0.0])[site] + 0.5 * rng.standard_normal(30)
    model = BayesianSparseAdditiveRegressor(n_knots=2, interactions=True, categorical_features=[1])
    data, prior, parents = with_all_pairs(model, np.column_stack([x, site]), y)
    assert data.n_components.tolist() == [1, 1, 2]
    return data, prior, enumerate_models(data, prior, parents)


@cache
def gap_and_cycles_case():
    rng = np.random.default_rng(1)
    X = np.column_stack([rng.standard_normal(N_ROWS), np.arange(N_ROWS)])
    X[:6, 0] = np.nan
    y = np.nan_to_num(0.5 * X[:, 0], nan=1.0) + 0.7 * np.sin(np.pi * X[:, 1] / 2)
    model = BayesianSparseAdditiveRegressor(n_knots=2, periods={1: [3, 4]}, interactions=True)
    data, prior, parents = with_all_pairs(model, X, y + 0.6 * rng.standard_normal(N_ROWS))
    assert prior.kind.tolist() == [0, 0, 4, 4, 3, 2]
    return data, prior, enumerate_models(data, prior, parents)


@pytest.mark.parametrize("case", [slopes_and_bends_case, gap_and_cycles_case])
@pytest.mark.parametrize("move", ["add_drop_swap", "single_site", "blocks", "newton"])
def test_random_slopes_with_bends_and_gaps_and_cycles(case, move):
    data, prior, exact = case()
    assert 0.05 < np.sort(exact.proba)[-2] < 0.97
    make = by_rows if move == "newton" else plan_of
    plan = make(data, prior, move if "_" in move else "add_drop_swap")
    assert is_exact(with_blocks(plan) if move == "blocks" else plan, exact, n_sweeps=3000)


def logit_levels_case():
    """Return a plan and the exact answer, which weighs a million draws from the prior."""
    site = np.arange(20) % 4
    y = np.isin(np.arange(20), [0, 4, 8, 12, 16, 1, 5, 9, 2, 7])
    plan = plan_for(BVGMClassifier(categorical_features=[0]), site[:, None], y, "add_drop_swap")
    prior, rng, size = plan.prior, np.random.default_rng(0), 10**6
    ratio = np.abs(rng.standard_cauchy(size))
    taper = (1 + (ratio * np.exp(prior.log_b - prior.log_cap)) ** 2) ** -1.5
    scale = ratio * np.exp(prior.log_b + prior.slab_sd[0] * rng.standard_normal(size))
    gamma = np.arange(size) % 2
    coefs = (gamma * scale)[:, None] * rng.standard_normal((size, 4))
    level = 3 * rng.standard_t(3, size)
    eta, yes = level[:, None] + coefs / np.sqrt(20), np.bincount(site, y)
    logs = log_expit(eta) @ yes + log_expit(-eta) @ (5 - yes) - stats.t.logpdf(level / 3, 3)
    logs += np.array([log_share_prior(np.array([k])) for k in (0, 1)])[gamma]
    share = np.exp(logs - logs.max()) * np.where(gamma, taper / taper.mean(), 1)
    share /= share.sum()
    return plan, Exact(np.array([share @ gamma]), share @ coefs, share @ level)


@pytest.mark.usefixtures("few_levels_are_many")
def test_many_levels_under_the_logit():
    plan, exact = logit_levels_case()
    metric = metric_at(plan.data, WorkingModel(np.ones(20), 6.0, np.empty(0)), True)
    assert is_exact(plan._replace(metric=metric), exact, slack=0.02)


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site", "cluster"])
def test_the_learned_coupling(move):
    """On a path, the table of Z is exact but for its interpolation."""
    rng = np.random.default_rng(2)
    X = rng.standard_normal((N_ROWS, 4))
    y = X @ [0.8, 0.6, 0.3, 0.0] + rng.standard_normal(N_ROWS)
    plan = plan_for(BVGMRegressor(graph=[(0, 1), (1, 2), (2, 3)]), X, y, move)
    Z = stats.zscore(X).T / np.sqrt(N_ROWS)  # The plan's own rows are compressed.
    data = plan.data._replace(dense=Z, y=stats.zscore(y))
    prior, graph = plan.prior, graph_of(plan.prior).toarray()
    models, delta = np.array(list(product([0, 1], repeat=4))), np.linspace(-20, -np.log(2), 2000)
    edges = np.einsum("mi,ij,mj->m", models, graph, models) / 2
    energy = np.multiply.outer(delta, models.sum(axis=1))[:, None] + np.outer(COUPLINGS, edges)
    table = np.exp(energy - logsumexp(energy, axis=2, keepdims=True))
    table = np.trapezoid(table * stats.logistic.pdf(delta)[:, None, None], axis=0)
    table[1:] /= len(COUPLINGS) - 1
    exact = enumerate_models(
        data, prior, [], lambda gamma: np.log(table[:, gamma @ [8, 4, 2, 1]].sum())
    )
    assert is_exact(plan, exact, slack=0.004)

    blocks = columns_of_terms(data)
    joint = table * np.exp([evidence_of(blocks, data.y, m > 0, prior)[0] for m in models])
    means = np.array([joint[1:].sum(), COUPLINGS @ joint.sum(axis=1)]) / joint.sum()
    fits = [
        BVGMRegressor(graph=graph, n_draws=1000, random_state=seed).fit(X, y) for seed in range(12)
    ]
    assert mismatches([[fit.graph_proba_, fit.coupling_] for fit in fits], means, 0.005) == 0


@pytest.mark.parametrize("plan", [plan_of, by_rows])
def test_near_copies_trade_places_with_their_curves(plan):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 1)) + 0.1 * rng.normal(size=(N_ROWS, 2))
    y = X[:, 0] ** 2 + 0.5 * rng.standard_normal(N_ROWS)
    data, prior, parents = with_all_pairs(
        BayesianSparseAdditiveRegressor(n_knots=4, interactions=True), X, y
    )
    exact = enumerate_models(data, prior, parents)
    assert exact.proba[2:4].min() > 0.1
    assert is_exact(plan(data, prior, "add_drop_swap"), exact)
