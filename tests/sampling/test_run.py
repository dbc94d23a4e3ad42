"""Whole fits against exact answers."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from sklearn_bvgm import (
    BVGMRegressor,
    selection_path,
)
from sklearn_bvgm._estimators import solving
from sklearn_bvgm._sampling import burn_in
from sklearn_bvgm.theory import orthogonal_log_odds

from .. import known_posteriors as known
from ..exact import LEVEL, by_quadrature, mismatches


def assert_case_holds(case, **settings):
    params, proba, coef = known.CASES[case]
    fits = [
        BVGMRegressor(n_chains=1, random_state=seed, **params, **settings).fit(known.X, known.y)
        for seed in range(16)
    ]
    assert mismatches([fit.selection_proba_ for fit in fits], proba, 0.001) == 0
    assert mismatches([fit.coef_ for fit in fits], coef, 0.002 * np.abs(coef) + 1e-4) == 0


@pytest.mark.parametrize("sampler", ["collapsed", "metropolis", "gibbs", "cluster"])
@pytest.mark.parametrize("case", range(len(known.CASES)))
def test_known_posteriors(case, sampler):
    assert_case_holds(case, sampler=sampler, n_draws=3000 if sampler == "collapsed" else 6000)


@pytest.mark.parametrize("case", range(len(known.CASES)))
@pytest.mark.slow
def test_known_posteriors_with_the_moves_of_crowded_models(case, monkeypatch):
    monkeypatch.setattr(burn_in, "is_crowded", lambda plan, proba: True)
    assert_case_holds(case, n_draws=2000)


@pytest.mark.parametrize(
    ("cases", "other_bs"),
    [((0, 1), [7.0]), ((3, 2), [5.0, 12.0]), ((4,), [1.0, 3.0]), ((7,), [0.5]), ((8,), [4.0])],
)
@pytest.mark.slow
def test_replica_exchange_keeps_each_posterior(cases, other_bs):
    params = known.CASES[cases[0]][0]
    bs = [known.CASES[case][0]["b"] for case in cases] + other_bs
    paths = [
        selection_path(
            BVGMRegressor(n_chains=1, n_draws=600, n_burnin=60, random_state=seed, **params),
            known.X,
            known.y,
            bs=bs,
            exchange=True,
        )
        for seed in range(16)
    ]
    assert np.mean([path.swap_rates for path in paths], axis=0).min() > 0.05
    for row, case in enumerate(cases):
        found = [path.selection_proba[row] for path in paths]
        assert mismatches(found, known.CASES[case][1], 0.001) == 0


def test_without_an_intercept():
    X, y = known.X[:, [0, 3]], known.y - 17
    columns = [x[:, None] / np.linalg.norm(x) for x in X.T]
    exact = by_quadrature(columns, [[0], [0]], y / np.sqrt(np.mean(y**2)), 20.0, "cauchy", dof=24)
    model = BVGMRegressor(20.0, prior="cauchy", fit_intercept=False, n_chains=1, n_draws=1000)
    found = [model.set_params(random_state=s).fit(X, y).selection_proba_ for s in range(16)]
    assert mismatches(found, exact.proba, 0.001) == 0
    assert model.intercept_ == 0


@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
def test_a_large_orthogonal_design_has_the_odds_of_section_5(prior):
    n_rows, a, b = 20_000, np.array([0.0, 1.0, 2.0, 3.0, 4.0]), 10.0
    raw = np.random.default_rng(0).standard_normal((n_rows, a.size + 1))
    basis = np.linalg.qr(raw - raw.mean(axis=0))[0]
    X, y = basis[:, 1:], basis[:, 1:] @ a + np.sqrt(n_rows) * basis[:, 0]
    model = BVGMRegressor(b / y.std(), prior=prior, n_chains=1, n_draws=1000)
    found = [model.set_params(random_state=s).fit(X, y).selection_proba_ for s in range(16)]
    # sigma is 1 to within 1 / sqrt(n), which moves the probabilities by about a^2 / n.
    assert mismatches(found, expit(orthogonal_log_odds(a, b, prior)), 0.001) == 0


def test_reported_errors_match_the_spread_across_seeds():
    fits = [BVGMRegressor(n_draws=300, random_state=s).fit(known.X, known.y) for s in range(40)]
    spread = np.std([fit.selection_proba_ for fit in fits], axis=0, ddof=1)
    ratio = np.mean([fit.selection_proba_se_ for fit in fits], axis=0) / spread
    assert ((ratio > 0.5) & (ratio < 2)).all()


CALIBRATION = runpy.run_path(Path(__file__).parents[2] / "examples/studies/calibration.py")


@pytest.mark.slow
@pytest.mark.parametrize("name", CALIBRATION["MODELS"])
def test_simulation_based_calibration(name):
    for ranks in CALIBRATION["calibration_ranks"](CALIBRATION["MODELS"][name], n_runs=120).T:
        assert stats.kstest(ranks, "uniform").pvalue > LEVEL


def test_a_model_that_outgrows_its_move_is_sampled_afresh(monkeypatch):
    prepare, runs = solving.burn_in, []

    def cramped(*args):
        runs.append(prepare(*args))
        runs[-1].plan = runs[-1].plan._replace(max_columns=1)
        return runs[-1]

    monkeypatch.setattr(solving, "burn_in", cramped)
    assert_case_holds(0, n_draws=2000)
    assert {run.plan.move for run in runs} == {"single_site"}


def test_a_ladder_that_outgrows_its_move_is_sampled_afresh(monkeypatch):
    prepare, runs = solving.burn_in, []

    def cramped(*args):
        runs.append(prepare(*args))
        runs[-1].plan = runs[-1].plan._replace(max_columns=1)
        return runs[-1]

    monkeypatch.setattr(solving, "burn_in", cramped)
    model = BVGMRegressor(n_draws=200, random_state=0)
    selection_path(model, known.X, known.y, bs=[1.0, 3.0], exchange=True)
    assert {run.plan.move for run in runs} == {"single_site"}
    assert not any(chain.history.overflowed for run in runs for chain in run.chains)
