"""Fits with a spread, gamma noise or a hurdle against their exact posteriors.

Those come from draws of the prior, weighted by scipy's densities of a few rows.
"""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit

import sklearn_bvgm as bv
from sklearn_bvgm._outcomes import spread_joint
from sklearn_bvgm._outcomes.spread import FLOOR
from sklearn_bvgm._sampling.core.columns import predictor_of
from sklearn_bvgm._terms.kinds import KINDS, MAIN

from ..exact import LEVEL, mismatches

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]

CALIBRATION = runpy.run_path(Path(__file__).parents[2] / "examples/studies/calibration.py")

RNG = np.random.default_rng(4)
X = np.sort(RNG.normal(size=12))[:, None] + RNG.normal(size=(12, 2)) * [0.0, 1.0]
CODES = np.column_stack([X[:, 1], np.arange(12) // 4])
NOISE = np.resize([0.6, -1.0, 1.2, -0.7], 12) * np.exp(0.7 * X[:, 0])
NUMBERS, AMOUNTS = 0.5 * X[:, 0] + NOISE, np.exp(0.3 * X[:, 0] + 0.3 * NOISE)
COUNTS = np.array([0, 0, 1, 0, 2, 1, 0, 3, 1, 6, 2, 4])
WEIGHTS, EXPOSURE = np.array([0.8, 2.0, 1.1] * 4), RNG.uniform(0.3, 3.0, 12)

LINES, CURVES = bv.BVGMRegressor, bv.BayesianSparseAdditiveRegressor
PAIRS = {"spread": True, "n_knots": 3, "interactions": True}
CASES = {
    "normal": (LINES, {"spread": True}, X, NUMBERS),
    "student": (LINES, {"spread": True, "noise": "student"}, X, NUMBERS),
    "gamma": (LINES, {"noise": "gamma"}, X, AMOUNTS),
    "gamma, all parts": (LINES, {"noise": "gamma", "spread": True}, X, AMOUNTS * (COUNTS != 1)),
    "counts": (bv.BVGMCountRegressor, {"hurdle": True}, X, COUNTS),
    "pairs": (CURVES, PAIRS, X, NUMBERS),
    "many levels": (
        CURVES,
        {"spread": True, "n_knots": 3, "categorical_features": [1]},
        CODES,
        NUMBERS,
    ),
}


def case(name, **more):
    kind, params, table, y = CASES[name]
    rows = {"sample_weight": WEIGHTS} | ({"exposure": EXPOSURE} if name == "counts" else {})
    return kind(prior="cauchy", **params | more), table, y, rows


def draw_predictor(problem, n_draws, rng):
    """Return draws of the main indicators, of the predictor, and their log weights."""
    data, prior = problem.design.data, problem.prior
    if problem.pairs:
        design, prior, _ = problem.pairs.build(np.arange(1), prior)
        data = design.data
    shares = rng.uniform(0.0, expit(prior.highest_share), (n_draws, len(KINDS)))
    held = np.ones((n_draws, prior.kind.size + 1), dtype=bool)
    held[:, :-1] = rng.random((n_draws, prior.kind.size)) < shares[:, prior.kind]
    held = held[:, :-1] & held[:, prior.parents].all(axis=2)
    scales = np.exp(prior.log_b) / np.abs(rng.normal(size=held.shape))
    log_weights = -(held @ prior.toll[prior.kind])
    if np.isfinite(prior.log_cap):
        taper = -1.5 * np.log1p((scales / np.exp(prior.log_cap)) ** 2)
        log_weights += np.sum(held * (taper - prior.log_taper_mass[prior.family]), axis=1)
    slabs = rng.lognormal(0.0, prior.slab_sd, (n_draws, len(KINDS)))
    sds = (held * scales * slabs[:, prior.kind])[:, data.term]
    columns = [predictor_of(data, np.array([k]), np.ones(1)) for k in range(data.term.size)]
    predictor = rng.normal(scale=sds) @ columns
    if data.draws_intercept:  # Its prior is flat.
        intercepts = stats.t(3, scale=0.6)
        drawn = intercepts.rvs((n_draws, 1), random_state=rng)
        predictor, log_weights = predictor + drawn, log_weights - intercepts.logpdf(drawn[:, 0])
    return held[:, prior.kind == MAIN], predictor.clip(-30, 30), log_weights


def draw_first_parts(name, problems, n_draws, rng):
    """Return the log weights and the values of the mean's quantities, and of any spread's."""
    (y, weights, offsets), target = problems[0].response, problems[0].design.target
    held, eta, logs = draw_predictor(problems[0], n_draws, rng)
    link = target.offset + target.scale * eta
    values = [held, link[:, -1]]
    if name == "counts":
        root = rng.exponential(size=(n_draws, 1)).clip(1e-4)
        r, rates = root**-2, np.exp(link + offsets)
        law = stats.nbinom(r, np.minimum(r / (r + rates), 1 - 1e-15))
        return logs + (law.logpmf(y) - np.log(-np.expm1(law.logpmf(0)))) @ weights, [*values, root]

    scales = sigma = target.scale * np.abs(rng.standard_cauchy((n_draws, 1)))
    values.append(np.log(sigma))
    if CASES[name][1].get("spread"):
        held, log_scales, own_logs = draw_predictor(problems[1], n_draws, rng)
        logs += own_logs - 0.5 * FLOOR**2 * np.exp(-2.0 * log_scales) @ weights
        scales, values = sigma * np.exp(log_scales), [*values, held, log_scales[:, -1]]
    if "gamma" in name:
        scales = scales.clip(1e-5)
        law = stats.gamma(scales**-2, scale=np.exp(link) * scales**2)
    elif "student" in name:
        df = rng.gamma(2.0, 10.0, (n_draws, 1))
        law, logs = stats.t(df, link, scales), np.where(df[:, 0] < 1, -np.inf, logs)
    else:
        law = stats.norm(link, scales)
    return logs + law.logpdf(y) @ weights, values


def draw_hurdle(name, problems, n_draws, rng):
    y, weights, offsets = problems[-1].response
    held, log_odds, logs = draw_predictor(problems[-1], n_draws, rng)
    if offsets is not None:
        centred = offsets - np.average(offsets, weights=weights)
        log_odds = log_odds + rng.normal(1.0, 1.0, (n_draws, 1)) * centred
    logs += log_expit(np.where(y, log_odds, -log_odds)) @ weights
    return logs, [held, expit(log_odds[:, 0])]


@cache
def exact(name):
    """Return the posterior means of what ``answers`` gives, and four times their errors."""
    model, table, y, rows = case(name)
    problems, rng, found = model._problems(table, y, **rows), np.random.default_rng(0), []
    assert (problems[0].design.data.levels is not None) == (name == "many levels")
    for draw in [draw_first_parts] + [draw_hurdle] * (0 in y):
        totals, means = [], []
        for _ in range(24):
            logs, values = draw(name, problems, 20_000, rng)
            totals.append(np.exp(logs).sum())
            means.append(np.exp(logs) @ np.column_stack(values) / totals[-1])
        mean, shares = np.average(means, axis=0, weights=totals), np.c_[totals] / np.sum(totals)
        found.append([mean, 4 * np.linalg.norm((means - mean) * shares, axis=0)])
    return np.hstack(found)


def answers(model, table, y, rows):
    last = np.flatnonzero(y)[-1]
    positive = model._part("positive") if 0 in y else model
    parameters = model._posterior().parameters
    found = [positive.selection_proba_, model.predict_draws(table, "link")[last].mean()]
    found.append(
        np.mean(
            np.log(parameters["sigma"]) if "sigma" in parameters else parameters["extra_variation"]
        )
    )
    if hasattr(model, "spread_proba_"):
        found += [
            model.spread_proba_,
            model.predict_draws(table, "link", part="spread")[last].mean(),
        ]
    if 0 in y:
        above = model.predict_draws(table, part="hurdle", exposure=rows.get("exposure"))
        found += [model.hurdle_proba_, above[0].mean()]
    return np.hstack(found)


def count_mismatches(name, n_draws=1000):
    found = []
    for seed in range(16):
        model, table, y, rows = case(
            name, n_chains=1, n_draws=n_draws, n_burnin=60, random_state=seed
        )
        found.append(answers(model.fit(table, y, **rows), table, y, rows))
    return mismatches(found, *exact(name))


@pytest.mark.parametrize("name", CASES)
def test_fits_match_the_posterior(name, monkeypatch):
    if name == "many levels":
        monkeypatch.setattr("sklearn_bvgm._terms.levels.MOST_DENSE_LEVELS", 2)
    assert count_mismatches(name) == 0


def test_steps_under_a_surrogate_match_too(monkeypatch):
    monkeypatch.setattr("sklearn_bvgm._sampling.adaptation.schedule.SURROGATE_ROWS", 0.0)
    monkeypatch.setattr("sklearn_bvgm._sampling.adaptation.schedule.LEAST_ACCEPTED", 0.0)
    assert count_mismatches("normal") == 0


def test_a_mean_that_ignores_the_spread_fails(monkeypatch):
    monkeypatch.setattr(spread_joint, "_write_scales", lambda noise, log_scales: None)
    assert count_mismatches("normal") > 0


@pytest.mark.parametrize("name", CALIBRATION["WITH_PARTS"])
def test_simulation_based_calibration(name):
    ranks = CALIBRATION["ranks_with_parts"](CALIBRATION["WITH_PARTS"][name], n_runs=60)
    assert len(ranks) > 45
    assert stats.kstest(ranks, "uniform", axis=0).pvalue.min() > LEVEL
