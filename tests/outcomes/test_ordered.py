"""Ordered classes: against exact answers, against maximum likelihood, and on awkward input."""

import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import optimize
from scipy.special import expit
from sklearn.base import clone
from sklearn.metrics import log_loss

import sklearn_bvgm as bv
from sklearn_bvgm._outcomes.likelihoods.cumulative_logit import MEAN_WIDTH
from sklearn_bvgm.plot import ResidualDisplay

from ..exact import by_grid, is_exact, mismatches, plan_for, with_toll
from .test_posteriors import IN_ERRORS, NOISE, ROOT, WEIGHTS, X, Z

GRADES = ["poor", "fair", "good", "excellent"]


@cache
def exact_case(n_grades):
    """Return y and its posterior, whose ``sigma`` is the mean of the last cutpoint."""
    y = (X[:, 0] + 2 * NOISE).argsort().argsort() * n_grades // 12
    shares = np.bincount(y, WEIGHTS) / WEIGHTS.sum()
    pinned = np.abs(np.cumsum(shares)[:-1] - 0.5).round(9).argmin()
    widths = np.geomspace(0.12, 14, 11)
    cutpoints, noise = [], []
    for own in map(np.array, product(widths, repeat=n_grades - 2)):
        ends = np.append(0, np.cumsum(own))
        cutpoints.append(np.concatenate([[-np.inf], ends - ends[pinned], [np.inf]]))
        free = cutpoints[-1][1 if pinned == n_grades - 2 else -2]
        noise.append((free, len(noise), np.sum(np.log(own) - own / MEAN_WIDTH)))

    def log_likelihood(predictor, _, k):
        proba = expit(cutpoints[k][y + 1] - predictor) - expit(cutpoints[k][y] - predictor)
        return np.log(proba + 1e-300) @ WEIGHTS

    b = min(IN_ERRORS / np.sqrt((1 - np.sum(shares**3)) / 3), 2 * ROOT)
    levels = np.arange(-4.8, 5, 0.6)
    exact = by_grid(Z, log_likelihood, b, cap=6 * ROOT, levels=levels, noise=noise)
    return y, exact, 0 if pinned == n_grades - 2 else n_grades - 2


@pytest.mark.parametrize("move", ["add_drop_swap", "single_site"])
@pytest.mark.parametrize("n_grades", [3, pytest.param(4, marks=pytest.mark.slow)])
def test_moves_match_quadrature(n_grades, move):
    y, exact, cutpoint = exact_case(n_grades)
    assert 0.1 < exact.proba.min() < 0.9
    plan = plan_for(bv.BVGMClassifier(ordered=True), X, y, move, {"sample_weight": WEIGHTS})
    assert is_exact(with_toll(plan, 0.0), exact, watched=2 + cutpoint, slack=0.005)


def test_whole_fits_match_quadrature():
    y, exact, cutpoint = exact_case(3)
    found = []
    for seed in range(16):
        model = bv.BVGMClassifier(ordered=True, n_chains=1, n_draws=2000, random_state=seed)
        model.fit(X, y, sample_weight=WEIGHTS)
        found.append([*model.selection_proba_, model.cutpoints_[cutpoint]])
    assert mismatches(found, [*exact.proba, exact.sigma], 0.005) == 0


def survey(n_rows=600, seed=0, spread=0.0):
    """Return four columns, of which two matter. ``spread`` makes the third one scale the noise."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=["a", "b", "c", "d"])
    latent = table.a - 0.6 * table.b + rng.logistic(size=n_rows) * np.exp(spread * table.c)
    return table, pd.cut(latent, [-np.inf, -1, 0.2, 2, np.inf], labels=GRADES)


def test_with_all_columns_in_it_agrees_with_maximum_likelihood():
    table, y = survey(3000)
    ranks = y.cat.codes.to_numpy()

    def deviance(theta):
        ends, eta = np.r_[-np.inf, theta[4:], np.inf], table.to_numpy() @ theta[:4]
        return -np.log(np.abs(expit(ends[ranks + 1] - eta) - expit(ends[ranks] - eta))).sum()

    best = optimize.minimize(deviance, [0, 0, 0, 0, -1, 0, 2]).x
    model = bv.BVGMClassifier(ordered=True, prior_inclusion=1, random_state=0).fit(table, y)
    standard_error = 0.04
    np.testing.assert_allclose(model.coef_[0], best[:4], atol=standard_error / 4)
    np.testing.assert_allclose(
        model.cutpoints_ - model.intercept_, best[4:], atol=standard_error / 4
    )
    assert model.converged_


@pytest.fixture(scope="module")
def fitted():
    table, y = survey()
    return bv.BVGMClassifier(ordered=True, random_state=0).fit(table, y), table, y


def test_results_go_by_the_sorted_classes(fitted):
    model, table, y = fitted
    assert model.order_.tolist() == GRADES
    assert model.classes_.tolist() == sorted(GRADES)
    assert (model.selection_proba_ > 0.5).tolist() == [True, True, False, False]
    assert not model.findings_

    proba = model.predict_proba(table)
    np.testing.assert_allclose(proba.mean(axis=0), y.value_counts(True)[model.classes_], atol=0.02)
    assert log_loss(y.astype(str), proba) < 1.25
    np.testing.assert_allclose(model.predict_draws(table[:5]).mean(axis=1), proba[:5], atol=0.01)
    lower, upper = np.moveaxis(model.predict_proba_interval(table), -1, 0)
    assert ((lower < proba) & (proba < upper)).all()
    new = model.predict_draws(table[:1], "new", random_state=0)[0]
    np.testing.assert_allclose(np.mean(new[:, None] == model.classes_, 0), proba[0], atol=0.05)
    assert model.predict_draws(table[:3], "link").ndim == 2

    change = model.contrast("a", table).set_index("class")
    assert change.lower["excellent"] > 0 > change.upper["poor"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(table), proba)
    assert model.to_arviz().posterior["cutpoints"].shape[-1] == 3


def test_the_residuals_are_normal(fitted):
    residuals = ResidualDisplay.from_estimator(*fitted).residuals
    assert abs(residuals.mean()) < 0.1 and abs(residuals.std() - 1) < 0.1


@pytest.mark.parametrize(
    ("convert", "ordered"),
    [
        (lambda y: y.astype(str), GRADES),
        (lambda y: y.astype(str), ["awful", *GRADES]),
        (lambda y: y.array, True),
        (lambda y: pl.Series(y.astype(str).tolist(), dtype=pl.Enum(GRADES)), True),
        (pa.array, True),
        (lambda y: 10 * y.cat.codes, True),
    ],
)
def test_every_way_to_give_the_order_gives_the_same_fit(fitted, convert, ordered):
    model, table, y = fitted
    other = clone(model).set_params(ordered=ordered).fit(table, convert(y))
    np.testing.assert_allclose(other.coef_, model.coef_)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"ordered": True}, "List the grades"),
        ({"ordered": GRADES[:3]}, "'excellent', which ordered does not list"),
        ({"ordered": [*GRADES, "poor"]}, "unique"),
        ({"ordered": "yes"}, "True, False or a list"),
        ({"ordered": GRADES, "fit_intercept": False}, "fit_intercept=True"),
    ],
)
def test_a_missing_or_wrong_order_is_refused(params, message):
    table, y = survey(50)
    with pytest.raises(ValueError, match=message):
        bv.BVGMClassifier(**params).fit(table, y.astype(str))


def test_two_grades_are_two_classes():
    table, y = survey(200)
    y = y.isin(GRADES[2:]).map({True: "high", False: "low"})
    plain = bv.BVGMClassifier(random_state=0).fit(table, y)
    graded = clone(plain).set_params(ordered=["low", "high"]).fit(table, y)
    np.testing.assert_array_equal(graded.predict_proba(table), plain.predict_proba(table))
    assert graded.order_.tolist() == ["low", "high"]


@pytest.mark.parametrize("grade", GRADES[:2])
def test_a_grade_without_weight_gets_next_to_no_probability(grade):
    table, y = survey()
    model = bv.BVGMClassifier(ordered=True, random_state=0)
    model.fit(table, y, sample_weight=1.0 * (y != grade))
    assert model.predict_proba(table)[:, sorted(GRADES).index(grade)].mean() < 0.01


def test_the_search_keeps_the_order_of_a_category():
    table, y = survey(150)
    model = bv.BVGMClassifier(ordered=True, n_draws=50, n_chains=1, random_state=0)
    search = bv.ShrinkageSearchCV(model, bs=[1, 30], cv=2).fit(table, y)
    assert search.best_estimator_.order_.tolist() == GRADES
    assert search.best_estimator_.ordered is True


def test_uneven_odds_are_named_and_a_softmax_then_predicts_better():
    (table, y), (new, new_y) = survey(1500, spread=0.6), survey(5000, 1, spread=0.6)
    with pytest.warns(bv.ModelWarning, match="not proportional for 'c':.*ordered=False"):
        model = bv.BVGMClassifier(ordered=True, random_state=0).fit(table, y)
    assert "proportional_odds" in model.summary().doubt["c"]
    softmax = bv.BVGMClassifier(random_state=0).fit(table, y)
    losses = [log_loss(new_y.astype(str), fit.predict_proba(new)) for fit in (softmax, model)]
    assert losses[0] < losses[1]
    (note,) = [found for found in softmax.findings_ if found["kind"] == "ordered_target"]
    assert "ordered=True" in note["message"] and not note["warned"]


def test_even_odds_raise_no_finding():
    for seed in range(20):
        model = bv.BVGMClassifier(ordered=True, n_draws=64, n_chains=1, random_state=0)
        found = model.fit(*survey(100 + 50 * seed, seed)).findings_
        assert "proportional_odds" not in [each["kind"] for each in found]


def test_curves_and_pairs_of_grades():
    table, _ = survey(800)
    latent = 1.5 * table.a**2 + 1.5 * table.b * table.c
    y = np.digitize(latent + np.random.default_rng(1).logistic(size=800), [0, 1.5, 3])
    model = bv.BayesianSparseAdditiveClassifier(ordered=True, interactions=True, random_state=0)
    model.fit(table, y)
    assert model.curve_proba_[0] > 0.9 and model.interaction_proba_[1, 2] > 0.9
    assert model.selection_proba_[3] < 0.5
