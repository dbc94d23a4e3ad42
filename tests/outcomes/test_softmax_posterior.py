"""Fits of several classes against their posterior, from draws of the prior weighted by the rows."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_softmax, ndtr, softmax

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BVGMClassifier, selection_path
from sklearn_bvgm._outcomes.classes import Binary
from sklearn_bvgm._outcomes.likelihoods.softmax import joint
from sklearn_bvgm._sampling.adaptation.penalty import at_b
from sklearn_bvgm._sampling.chain import Point
from sklearn_bvgm._sampling.core.columns import predictor_of
from sklearn_bvgm._sampling.predictors import one_predictor
from sklearn_bvgm._terms.kinds import CURVE, KINDS, MAIN
from sklearn_bvgm.graphs import chain

from ..exact import change_slab, mismatches

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]

# Each of twelve points comes with every label, and most often with one. So no draw fits far better
# than the others, and their weights are even.
X = np.random.default_rng(5).normal(size=(12, 3))
X[:, 0].sort()
CODES = np.column_stack([X[:, 1], np.arange(12) // 4])

LINES, CURVES = BVGMClassifier(prior="cauchy"), BayesianSparseAdditiveClassifier(prior="cauchy")
ISING = {"b": 2.0, "graph": chain(3), "coupling": 1.0, "prior_inclusion": [0.3, 0.5, 0.2]}
# The estimator, its arguments, the table and the number of classes.
CASES = {
    "lines": (LINES, {}, X[:, :2], 4),
    "graph": (LINES, ISING, X, 3),
    "forced": (LINES, {"fit_intercept": False, "prior_inclusion": [0.5, 1.0]}, X[:, :2], 3),
    "children": (CURVES, {"n_knots": 3, "interactions": True}, X[:, :2], 3),
    "many levels": (LINES, {"categorical_features": [1]}, CODES, 3),
}


def case(name, **more):
    model, params, table, n_classes = CASES[name]
    y = np.repeat(np.arange(n_classes), 12)
    weights = 0.2 + 0.9 * (y == np.tile(np.arange(12) * n_classes // 12, n_classes))
    model = type(model)(**model.get_params() | params | more)
    return model, np.tile(table, (n_classes, 1)), y, weights


@pytest.fixture(autouse=True)
def narrow_slab(monkeypatch):
    """More terms are then in doubt, and more draws of the prior count."""
    change_slab(monkeypatch, Binary, widest=0.7)


def capped_logistic(most, shape, rng):
    return stats.logistic.ppf(expit(most) * rng.random(shape))


def draw_indicators(model, prior, n_classes, n_draws, rng):
    """Return them, of shape (n_draws, n_classes, n_terms), and each draw's log weight."""
    odds = prior.log_odds[prior.kind == MAIN]
    delta = capped_logistic(prior.highest_share[MAIN], (n_draws, 1), rng) * (model.b == "auto")
    union = rng.random((n_draws, odds.size)) < expit(odds + delta)
    log_weights = -prior.toll[MAIN] * union.sum(axis=1)
    if model.graph is not None:  # a chain
        alike = np.sum(union[:, 1:] == union[:, :-1], axis=1)
        log_weights += ndtr(np.log(model.b)) * model.coupling * alike
    sizes = np.arange(1, n_classes + 1)
    size = rng.choice(sizes, (n_draws, 1, odds.size), p=(1 / sizes) / np.sum(1 / sizes))
    size[..., np.isinf(odds)] = n_classes
    held = np.ones((n_draws, n_classes, prior.kind.size + 1), dtype=bool)
    turns = rng.random((n_draws, n_classes, odds.size)).argsort(axis=1)
    held[..., : odds.size] = union[:, None] & (turns < size)
    deltas = capped_logistic(prior.highest_share, (n_draws, n_classes, len(KINDS)), rng)
    for term in range(odds.size, prior.kind.size):
        share = expit((deltas - prior.toll)[..., prior.kind[term]])
        held[..., term] = held[..., prior.parents[term]].all(axis=2)
        held[..., term] &= rng.random(share.shape) < share
    return held[..., :-1], log_weights


def weighted_means(model, data, prior, counts, rng, n_draws=10_000):
    """Return the sum of the weights of some draws, and their means of what ``answers`` gives."""
    n_classes = len(counts)
    held, log_weights = draw_indicators(model, prior, n_classes, n_draws, rng)
    slabs = rng.normal(0.0, prior.slab_sd, (n_draws, n_classes, len(KINDS)))
    scales = np.exp(prior.log_b) / np.abs(rng.normal(size=held.shape))
    taper = -1.5 * np.log1p((scales / np.exp(prior.log_cap)) ** 2)
    taper -= prior.log_taper_mass[prior.family]
    log_weights += np.sum(held * taper, axis=(1, 2))
    sds = (held * scales * np.exp(slabs[..., prior.kind]))[..., data.term]
    columns = np.array([predictor_of(data, np.array([k]), np.ones(1)) for k in range(sds.shape[2])])
    eta = rng.normal(scale=sds) @ columns[:, :12]
    if model.fit_intercept:  # Their prior is flat.
        levels = 0.6 * rng.standard_t(5, (n_draws, n_classes))
        levels[:, 0] = 0.0
        log_weights += 3.0 * np.log1p((levels / 0.6) ** 2 / 5).sum(axis=1)
        eta += levels[..., None]
    weights = np.exp(log_weights + np.tensordot(log_softmax(eta, axis=1), counts))
    mains, children = held[..., prior.kind == MAIN], held[..., prior.kind != MAIN]
    found = [mains.any(axis=1), mains, softmax(eta[..., :3], axis=1), children.any(axis=1)]
    values = np.hstack([part.reshape(n_draws, -1) for part in found])
    return weights.sum(), weights @ values / weights.sum()


def answers(model, table):
    found = [model.selection_proba_, model.class_selection_proba_, model.predict_proba(table[:3]).T]
    if hasattr(model, "curve_proba_"):
        found += [model.curve_proba_, model.interaction_proba_[0, 1]]
    return np.hstack([np.ravel(part) for part in found])


@cache
def exact(name, b=None):
    """Return the posterior means, and four times their standard errors."""
    model, table, y, weights = case(name, **({"b": b} if b else {}))
    problem = model._problems(table, y, sample_weight=weights)[0]
    design, prior = problem.design, problem.prior
    if problem.pairs:
        design, prior, _ = problem.pairs.build(np.arange(1), prior)
        assert np.sum(prior.kind == CURVE) == 2
    assert (design.data.levels is not None) == (name == "many levels")
    assert not design.data.component.any()
    assert (prior.families == prior.family).all()
    prior, rng = prior if model.b == "auto" else at_b(prior, model.b), np.random.default_rng(0)
    parts = [
        weighted_means(model, design.data, prior, weights.reshape(-1, 12), rng) for _ in range(24)
    ]
    totals, means = map(np.array, zip(*parts, strict=True))
    mean = np.average(means, axis=0, weights=totals)
    return mean, 4 * np.linalg.norm((means - mean) * totals[:, None], axis=0) / totals.sum() + 1e-9


def count_mismatches(name, n_draws=800):
    found = []
    for seed in range(24):
        model, *data = case(name, n_chains=1, n_draws=n_draws, n_burnin=60, random_state=seed)
        found.append(answers(model.fit(*data), data[0]))
    return mismatches(found, *exact(name))


@pytest.mark.parametrize("name", CASES)
def test_fits_match_the_posterior(name, monkeypatch):
    if name == "many levels":
        monkeypatch.setattr("sklearn_bvgm._terms.levels.MOST_DENSE_LEVELS", 2)
    assert count_mismatches(name) == 0


def test_sweeps_of_one_term_at_a_time_match_too(monkeypatch):
    read_only = one_predictor.read_only_plan
    monkeypatch.setattr(
        one_predictor, "read_only_plan", lambda p: read_only(one_predictor.fallback(p))
    )
    assert count_mismatches("graph") == 0


def test_steps_under_a_surrogate_match_too(monkeypatch):
    monkeypatch.setattr("sklearn_bvgm._sampling.adaptation.schedule.SURROGATE_ROWS", 0.0)
    monkeypatch.setattr("sklearn_bvgm._sampling.adaptation.schedule.LEAST_ACCEPTED", 0.0)
    assert count_mismatches("lines") == 0


def test_classes_with_a_prior_each_fail(monkeypatch):
    def bound(function, *args):
        return (lambda *_: None) if function is joint.begin_turn else function

    monkeypatch.setattr(joint, "bound", bound)
    assert count_mismatches("lines", n_draws=200) > 0


def test_a_path_with_exchange_matches_at_each_b():
    found, bs = [], [8.0, 0.5]
    for seed in range(12):
        model, *data, weights = case("graph", n_chains=1, n_draws=256, random_state=seed)
        path = selection_path(model, *data, bs=bs, exchange=True, sample_weight=weights)
        found.append(path.selection_proba)
    for k, b in enumerate(path.bs):
        assert mismatches(np.array(found)[:, k], *(part[:3] for part in exact("graph", b))) == 0


def test_offsets_are_precise_where_exponentials_are_not():
    model, table, y, _ = case("lines")
    datas = [problem.design.data for problem in model._problems(table, y)]
    levels = (-900.0, -900.0, -2000.0, 800.0)
    points = [Point(np.arange(0), np.zeros(0), np.full(6, a), np.zeros(0)) for a in levels]
    datas = joint.SoftmaxJoint().given_the_others(datas, points)
    np.testing.assert_allclose(datas[3].likelihood.offsets, 900 - np.log(2))
    np.testing.assert_allclose(datas[0].likelihood.offsets, -800)
