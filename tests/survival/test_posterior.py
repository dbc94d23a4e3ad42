"""The posterior of censored times: against quadrature, a Cox model and the truth."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import logsumexp

import sklearn_bvgm as bv
from sklearn_bvgm._outcomes import time_scale
from sklearn_bvgm._outcomes.interface import Response
from sklearn_bvgm._outcomes.likelihoods.proportional_hazards import LOG_RATIOS, STEP_SD
from sklearn_bvgm._outcomes.survival import Survival
from sklearn_bvgm._sampling.core.likelihood import fill_scores
from sklearn_bvgm._sampling.core.structures import read_only

from ..exact import by_grid, is_exact, mismatches, plan_for, with_toll
from ..outcomes.test_posteriors import IN_ERRORS, ROOT, WEIGHTS, X, Z
from .cases import (
    censored,
    cohort,
    cumulative_hazard,
    cut_at,
    event_times,
    quick,
    records,
    risk_of,
)

# Twelve rows with ties, censoring and late entry. Their five event times make three pieces.
TIME = np.array([1.0, 2, 2, 3, 3, 3, 4, 4, 5, 5, 5, 6])[(-X[:, 0]).argsort().argsort()]
EVENT = np.array([1, 1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 0], bool)[(-X[:, 0]).argsort().argsort()]
ENTRY = np.where(np.arange(12) % 3 == 0, np.maximum(TIME - 2, 0), 0.0)
ROWS = {"sample_weight": WEIGHTS, "entry": ENTRY}


@pytest.fixture
def three_pieces(monkeypatch):
    monkeypatch.setattr(time_scale, "MOST_PIECES", 3)


@cache
def exact_posterior():
    """Sum over grids, with a term for each row and time. ``sigma`` is the last log ratio."""
    times = np.arange(1.0, 6.0)
    at_risk = (ENTRY[:, None] < times) & (TIME[:, None] >= times)
    fails = EVENT[:, None] & (TIME[:, None] == times)
    events = WEIGHTS @ fails
    pooled = events / (WEIGHTS @ at_risk - events / 2)
    pieces = np.digitize((np.cumsum(events) - events / 2) / events.sum(), [0.25, 0.75])
    assert np.bincount(pieces).max() > 1 and np.bincount(pieces).size == 3

    jumps, noise = [], []
    for steps in product(np.arange(-3.8, 5.5, 1.0), repeat=2):
        log_ratios = np.cumsum([0.0, *steps])[pieces]
        log_ratios -= np.average(log_ratios, weights=events)
        jumps.append(pooled * np.exp(log_ratios))
        noise.append((log_ratios[-1], len(noise), -0.5 * np.sum(np.square(steps)) / STEP_SD**2))

    def log_likelihood(predictor, _, k):
        risks = np.exp(np.clip(predictor, -30, 30))
        survived = risks @ (WEIGHTS * ((at_risk & ~fails) @ jumps[k]))
        failed = np.log(-np.expm1(-risks[..., EVENT] * (fails @ jumps[k])[EVENT]))
        return failed @ WEIGHTS[EVENT] - survived

    widest = Survival().slab(Response(np.ones((1, 3)), None)).widest
    b = min(widest * ROOT, IN_ERRORS * ROOT / np.sqrt(events.sum()))
    levels = np.arange(-2.4, 1.7, 0.4)
    return by_grid(Z, log_likelihood, b, cap=3 * widest * ROOT, levels=levels, noise=noise)


def matches(move, rows):
    plan = plan_for(bv.BVGMSurvival(), X, records(EVENT, TIME), move, rows)
    return is_exact(with_toll(plan, 0.0), exact_posterior(), watched=LOG_RATIOS + 2, slack=0.005)


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site"])
def test_moves_match_quadrature(move, three_pieces):
    assert 0.1 < exact_posterior().proba.min() < 0.9
    assert matches(move, ROWS)


@pytest.mark.slow
def test_a_fit_that_ignores_the_entry_fails_the_harness(three_pieces):
    assert not matches("add_drop_swap", {"sample_weight": WEIGHTS})


@pytest.mark.slow
def test_whole_fits_match_quadrature(three_pieces):
    found = []
    for seed in range(16):
        model = bv.BVGMSurvival(n_chains=1, n_draws=2000, random_state=seed)
        model.fit(X, records(EVENT, TIME), **ROWS)
        found.append([*model.selection_proba_, *model.coef_ / model._posterior().unit])
    exact = exact_posterior()
    assert mismatches(found, [*exact.proba, *exact.coef], 0.005) == 0


def test_the_scores_and_the_curvature_are_the_derivatives_of_the_likelihood():
    (problem,) = bv.BVGMSurvival()._problems(X, records(EVENT, TIME), entry=ENTRY)
    likelihood = read_only(problem.design.data.likelihood)
    parameters = np.array(likelihood.start(np.random.default_rng(0)).parameters)

    def by_row(eta):
        values, scores = eta.copy(), np.empty(12)
        fill_scores(likelihood, parameters, values, scores)
        return np.array([values, scores])

    for level in np.linspace(-8, 4, 25):  # Jumps from far below the series' limit to far above it.
        eta = np.full(12, level)
        slopes, bends = (by_row(eta + 1e-5) - by_row(eta - 1e-5)) / 2e-5
        np.testing.assert_allclose(by_row(eta)[1], slopes, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(likelihood.curvature(eta, parameters), -bends, 1e-6, 1e-8)


def cox(table, y, entry):
    """Return a Cox model's estimates and standard errors, with the exact likelihood of any ties.

    That is the sum over all orders of the tied events, written as an integral over u.
    """
    times = np.unique(y["time"][y["event"]])
    fails = y["event"] & (y["time"] == times[:, None])
    survives = 1.0 * ((entry < times[:, None]) & (y["time"] >= times[:, None]) & ~fails)
    u = np.geomspace(0.01, 3 * len(y), 600)[:, None]

    def deviance(coef):
        risks = np.exp(table @ coef)
        others = survives @ risks
        if times.size == y["event"].sum():
            return np.log1p(others / risks[fails.argmax(axis=1)]).sum()
        return -sum(
            logsumexp(np.log(-np.expm1(-u * risks[own] / rest)).sum(1) + (np.log(u) - u)[:, 0])
            for own, rest in zip(fails, others, strict=True)
            if rest
        )

    best, steps = optimize.minimize(deviance, np.zeros(3), tol=1e-3).x, 0.003 * np.eye(3)
    hessian = [
        [
            sum(s * t * deviance(best + s * a + t * b) for s in (-1, 1) for t in (-1, 1))
            for a in steps
        ]
        for b in steps
    ]
    return best, 0.006 * np.sqrt(np.diag(np.linalg.inv(hessian)))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["untied", "late entry", "six times"])
def test_with_all_columns_in_it_agrees_with_a_cox_model(case):
    rng = np.random.default_rng(0)
    table, entry = rng.normal(size=(2000, 3)), np.zeros(2000)
    y = censored(table @ [0.7, -0.4, 0.0], rng)
    if case == "late entry":
        entry = rng.uniform(-1, 1, 2000).clip(0)
        table, y, entry = (each[entry < y["time"]] for each in (table, y, entry))
    if case == "six times":
        y = records(y["event"], np.ceil(2 * y["time"]).clip(1, 6))
    estimate, error = cox(table, y, entry)
    model = bv.BVGMSurvival(prior_inclusion=1, n_draws=4000, random_state=0)
    ours = model.fit(table, y, entry=entry).summary().sort_index()
    for column, z in (
        ("hazard_ratio_lower", -1.96),
        ("hazard_ratio", 0),
        ("hazard_ratio_upper", 1.96),
    ):
        assert np.abs((np.log(ours[column]) - estimate) / error - z).max() < 0.2
    assert model.converged_


def test_only_the_order_of_the_times_matters():
    table, y = cohort(150)
    model = quick().fit(table, y)
    times = np.quantile(y["time"], [0.2, 0.7])
    for change in (lambda t: 1e-8 * t, lambda t: 1e8 * t, lambda t: t + 1e3, np.sqrt):
        other = quick().fit(table, records(y["event"], change(y["time"])))
        np.testing.assert_array_equal(other.coef_, model.coef_)
        np.testing.assert_array_equal(
            other.predict_survival_function(table[:3], change(times)),
            model.predict_survival_function(table[:3], times),
        )


@pytest.mark.slow
def test_cutting_the_follow_up_into_rows_changes_nothing():
    table, y = cohort(200)
    table, differences = table[["age", "arm"]], []
    long_table, long_y, entry = cut_at(table, y, 0.8)
    for seed in range(10):
        fits = [
            quick(prior_inclusion=1, random_state=seed).fit(table, y),
            quick(prior_inclusion=1, random_state=seed + 10).fit(long_table, long_y, entry=entry),
        ]
        one, other = (fit.predict_survival_function(table[:3], [0.5, 2]).ravel() for fit in fits)
        differences.append(one - other)
    assert mismatches(differences, 0.0, 0.0) == 0


@pytest.mark.slow
def test_a_column_that_changes_gets_its_hazard_ratio():
    """Each subject starts a drug at some time, from which on the hazard is e times as high."""
    rng = np.random.default_rng(0)
    start, needed = rng.uniform(0, 2, 800), rng.exponential(size=800)
    time = np.where(needed < start, needed, start + (needed - start) / np.e)
    has_started = time > start
    table = np.r_[np.zeros(800), np.ones(has_started.sum())][:, None]
    y = np.r_[records(~has_started, np.minimum(time, start)), records(time > 0, time)[has_started]]
    model = quick().fit(table, y, entry=np.r_[np.zeros(800), start[has_started]])
    assert model.coef_[0] == pytest.approx(1.0, abs=0.3)  # three standard errors
    assert not model.findings_


@pytest.mark.slow
@pytest.mark.parametrize("visits", [False, True])
def test_the_bands_cover_the_true_curves(visits):
    times, covered = np.array([0.5, 1.0, 2.0] if visits else [0.02, 0.5, 2.0]), []
    for seed in range(40):
        table, y = cohort(300, seed)
        if visits:  # The rows are seen only at multiples of 0.5.
            time = np.ceil(2 * event_times(risk_of(table), np.random.default_rng([seed, 1]))) / 2
            y = records(time <= 3, np.minimum(time, 3))
        model = quick(random_state=seed).fit(table, y)
        true = np.exp(-np.outer(np.exp(risk_of(table[:30])), cumulative_hazard(times)))
        lower, upper = np.moveaxis(model.predict_survival_interval(table[:30], times, 0.9), -1, 0)
        covered.append(np.mean((lower < true) & (true < upper), axis=0))
    assert mismatches(covered, 0.9, 0.0) == 0
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("n_sites", [25, pytest.param(150, marks=pytest.mark.slow)])
def test_a_site_is_a_frailty(n_sites):
    rng = np.random.default_rng(0)
    sites, frailties = rng.integers(n_sites, size=1500), rng.normal(0, 0.6, n_sites)
    table = pd.DataFrame({"site": pd.Categorical(sites), "x": rng.normal(size=1500)})
    model = quick().fit(table, censored(frailties[sites] + 0.5 * table.x, rng))
    found = model.variances(0.999).loc["site"]
    assert found.sd_lower < frailties.std() < found.sd_upper < 1.2
    assert model.coef_[1] == pytest.approx(0.5, abs=0.1)  # three standard errors
