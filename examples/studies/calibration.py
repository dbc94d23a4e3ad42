"""Simulation-based calibration (Talts and others 2018).

Data are drawn from the prior, on correlated columns. This script reaches into the package for the
prior's columns and constants, and to stop the prior from depending on y. A flat prior cannot be
drawn from, so classes and counts have no intercept. Of several classes, the first is looked at. A
spread is drawn and fitted without its floor, which the tests against exact answers cover.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import sklearn_bvgm as bv
from sklearn_bvgm._outcomes.classes import Binary
from sklearn_bvgm._outcomes.counts import Counts
from sklearn_bvgm._outcomes.gamma import Gamma
from sklearn_bvgm._outcomes.interface import NORMAL_SLAB
from sklearn_bvgm._outcomes.normal import Normal
from sklearn_bvgm._outcomes.student import Student
from sklearn_bvgm._sampling.core.likelihood import is_normal
from sklearn_bvgm._sampling.core.slabs import PRIORS
from sklearn_bvgm._terms.kinds import KINDS, MAIN, PAIR


class Case(NamedTuple):
    """A model, and the table that it is tried on."""

    model: Any
    n_rows: int = 30
    n_features: int = 5
    n_levels: int = 0  # of the last column
    n_classes: int = 2


MODELS = {
    "linear": Case(bv.BVGMRegressor(2.0)),
    "additive": Case(bv.BayesianSparseAdditiveRegressor(2.0, n_knots=5)),
    "learned share": Case(bv.BVGMRegressor()),
    "levels": Case(bv.BVGMRegressor(categorical_features=[1]), n_features=2, n_levels=6),
    "many levels": Case(bv.BVGMRegressor(categorical_features=[1]), 220, 2, n_levels=110),
    "pairs": Case(
        bv.BayesianSparseAdditiveRegressor(
            n_knots=4, interactions=True, prior_inclusion=[1, 1, 0.5]
        ),
        n_features=3,
    ),
    "student": Case(bv.BayesianSparseAdditiveRegressor(n_knots=5, noise="student")),
    "binary": Case(bv.BVGMClassifier(fit_intercept=False)),
    "softmax": Case(bv.BVGMClassifier(fit_intercept=False), n_classes=3),
    "counts": Case(bv.BVGMCountRegressor(fit_intercept=False)),
}
# Those without an intercept have a hurdle.
WITH_PARTS = {
    "spread": bv.BVGMRegressor(spread=True),
    "student spread": bv.BayesianSparseAdditiveRegressor(n_knots=4, noise="student", spread=True),
    "gamma": bv.BVGMRegressor(noise="gamma"),
    "gamma, all parts": bv.BVGMRegressor(noise="gamma", spread=True, fit_intercept=False),
    "hurdle": bv.BVGMCountRegressor(hurdle=True, fit_intercept=False),
}
QUANTITIES = ["noise", "model size", "first coefficient", "first fitted value", "residual squares"]


def unscaled(kind: type) -> Any:
    """Return a patch under which an outcome only centres y."""
    original = kind.target

    def target(*args: Any) -> Any:
        made = original(*args)
        noise = made.likelihood
        noise = noise if is_normal(noise) else noise._replace(y=noise.y * made.scale)
        return replace(made, values=made.values * made.scale, scale=1.0, likelihood=noise)

    return mock.patch.object(kind, "target", target)


def widest_slab(kind: type) -> Any:
    """Return a patch under which an outcome's slab does not follow y."""
    original = kind.slab
    return mock.patch.object(
        kind, "slab", lambda *args: original(*args)._replace(standard_error=np.inf)
    )


@contextmanager
def prior_free_of_y() -> Iterator[None]:
    """Apply all those patches."""
    with (
        unscaled(Normal),
        unscaled(Student),
        widest_slab(Binary),
        widest_slab(Counts),
        mock.patch.object(Gamma, "slab", lambda *args: NORMAL_SLAB),
        mock.patch("sklearn_bvgm._outcomes.spread.FLOOR", 0.0),
    ):
        yield


class Truth(NamedTuple):
    """A draw from the prior."""

    coef: np.ndarray  # of every effect
    predictor: np.ndarray  # of each row
    n_features: int  # that are in
    pairs: np.ndarray  # (n_pairs, 2) the features of those that are in


def draw_terms(prior: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw each kind's share and then the indicators, until the tolls let them pass."""
    is_main, is_forced = prior.kind == MAIN, prior.log_odds == np.inf
    tolls = prior.toll[prior.kind] * ~is_forced
    while True:
        shares = rng.uniform(0.0, expit(prior.highest_share))
        included = is_forced | (rng.random(is_main.size) < shares[prior.kind])
        included &= np.append(included, True)[prior.parents].all(axis=1)
        if rng.exponential() > tolls @ included:
            return included


def draw_scale(family: str, cap: float, rng: np.random.Generator) -> float:
    """Draw the sd of a term's coefficients over the slab's, whose tail is tapered past the cap."""
    while True:
        scale = abs((rng.normal() if family == "horseshoe" else 1.0) / rng.normal())
        if rng.random() < (1 + (scale / cap) ** 2) ** -1.5:
            return scale


def draw_truths(model: Any, X: np.ndarray, rng: Any, n_predictors: int = 1) -> list[Truth]:
    """Draw the effects from the model's prior. Several predictors are those of a softmax."""
    with prior_free_of_y():
        (problem,) = clone(model)._problems(X, np.arange(len(X)) % 2)
    return draw_for_problem(problem, model, X, rng, n_predictors)


def draw_for_problem(
    problem: Any, model: Any, X: np.ndarray, rng: Any, n_predictors: int = 1
) -> list[Truth]:
    """Do that for one of the model's problems."""
    design, prior = problem.design, problem.prior
    if problem.pairs is not None:
        design, prior, _ = problem.pairs.build(np.arange(problem.pairs.n_pairs), prior)
    if model.b == "auto":
        included, slabs = draw_terms(prior, rng), np.full(len(KINDS), np.exp(prior.log_b))
        slabs[MAIN] *= rng.lognormal(0.0, prior.slab_sd[MAIN])
    else:
        included, slabs = rng.random(prior.kind.size) < 0.5, np.array([model.b])
    held = included[None]
    if n_predictors > 1:  # A term that is in is held by m classes, with a chance of 1 / m.
        counts = np.arange(1, n_predictors + 1)
        n_holders = rng.choice(counts, included.size, p=1 / counts / np.sum(1 / counts))
        held = included & (rng.random((n_predictors, included.size)).argsort(axis=0) < n_holders)
    return [draw_effects(design, prior, own, slabs, X, rng) for own in held]


def draw_effects(
    design: Any, prior: Any, included: np.ndarray, slabs: np.ndarray, X: np.ndarray, rng: Any
) -> Truth:
    """Draw the scales and the coefficients of the included terms."""
    scales, cap = np.zeros((included.size, 2)), np.exp(prior.log_cap - prior.log_b)
    for term in np.flatnonzero(included):
        family = PRIORS[prior.families[term]]
        scales[term] = [slabs[prior.kind[term]] * draw_scale(family, cap, rng) for _ in range(2)]
    coef = design.unit * rng.standard_normal(design.unit.size)
    coef[design.effect_of_column] *= scales[design.data.term, design.data.component]
    starts = np.cumsum([term.width for term in design.terms])[:-1]
    parts = zip(design.terms, np.split(coef, starts), np.split(design.offset, starts), strict=True)
    predictor = sum(term.mean_values(X, own, offset) for term, own, offset in parts)
    n_features = np.count_nonzero(included[prior.kind == MAIN])
    return Truth(coef, predictor, n_features, prior.parents[included & (prior.kind == PAIR)])


def fit_unscaled(model: Any, X: np.ndarray, y: np.ndarray) -> Any:
    """Fit a model under the very prior that ``draw_truths`` draws from."""
    with prior_free_of_y(), warnings.catch_warnings(action="ignore"):
        return model.fit(X, y)


def draw_target(name: str, truths: list[Truth], rng: Any) -> tuple[np.ndarray, float]:
    """Return y and the scale of its noise."""
    predictors = np.array([truth.predictor for truth in truths])
    if len(truths) > 1:
        return np.argmax(predictors + rng.gumbel(size=predictors.shape), axis=0), 0.0
    (predictor,) = predictors
    if name == "binary":
        return predictor + rng.logistic(size=predictor.size) > 0, 0.0
    if name == "counts":
        root = rng.exponential()
        rate = np.exp(np.minimum(predictor, 30)) * rng.gamma(root**-2, root**2, predictor.size)
        return rng.poisson(rate), root
    sigma, df = abs(rng.standard_cauchy()), 0.0
    while df < 1:
        df = rng.gamma(2, 10) if name == "student" else 1e12
    return predictor + sigma * rng.standard_t(df, predictor.size), sigma


def calibration_ranks(case: Case, n_runs: int) -> np.ndarray:
    """Return the ranks of true quantities among the posterior draws, scaled to (0, 1).

    They are uniform if the sampler is right. The columns are the QUANTITIES.
    """
    model, n_rows, n_features, n_levels, n_classes = case
    ranks, name = [], model._outcome().name
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n_rows, n_features)) + 2 * rng.standard_normal((n_rows, 1))
        if n_levels:  # They go with the other columns.
            X[:, -1] = X[:, -1].argsort().argsort() * n_levels // n_rows
        truths = draw_truths(model, X, rng, n_classes if n_classes > 2 else 1)
        truth, (y, noise) = truths[0], draw_target(name, truths, rng)
        # Leaving out data sets by their y keeps the ranks uniform.
        if np.unique(y).size < n_classes or y.max() > 1e8:
            continue
        fit = fit_unscaled(
            clone(model).set_params(n_chains=1, n_draws=600, random_state=seed), X, y
        )
        posterior = getattr(fit, "estimators_", [fit])[0]._posterior()
        coefs = np.vstack([posterior.matrix().toarray()[::12], truth.coef])
        fits = sum(part.at(X) for part in posterior.parts(coefs, np.arange(truth.coef.size))).T
        trace = np.vstack([posterior.stored_trace[::12, :2], [noise, truth.n_features]])
        squares = np.sum((y - y.mean() - fits) ** 2, axis=1)
        values = np.column_stack([trace, coefs[:, 0], fits[:, 0], squares])
        below, tied = (values < values[-1]).sum(axis=0), (values == values[-1]).sum(axis=0)
        ranks.append((below + tied * rng.random(5)) / len(values))
    return np.array(ranks)


def draw_with_parts(model: Any, X: np.ndarray, rng: Any) -> tuple[np.ndarray, float, list[Truth]]:
    """Return y, the scale of its noise, and a truth for each predictor in the model's order.

    The columns of a positive part are scaled on its own rows, so the zeros are drawn before it.
    """

    def problems_of(is_above: np.ndarray) -> list[Any]:
        with prior_free_of_y():
            return clone(model)._problems(X, is_above * (2.0 + np.arange(len(X))))

    is_above, hurdle = np.ones(len(X), dtype=bool), []
    if not model.fit_intercept:
        hurdle = draw_for_problem(problems_of(np.arange(len(X)) % 2)[-1], model, X, rng)
        is_above = hurdle[0].predictor + rng.logistic(size=len(X)) > 0
    problems = [problem for problem in problems_of(is_above) if not problem.is_independent]
    truths = [draw_for_problem(problem, model, X, rng)[0] for problem in problems]
    predictor, sigma = truths[0].predictor, abs(rng.standard_cauchy())
    scales = sigma * np.exp(truths[1].predictor if len(truths) > 1 else 0.0)
    if not hasattr(model, "noise"):
        sigma = rng.exponential()
        law = stats.nbinom(sigma**-2, 1 / (1 + sigma**2 * np.exp(predictor.clip(-20, 20))))
        y = law.isf(law.sf(0) * rng.random(len(X)))
    elif model.noise == "gamma":
        y = np.exp(predictor.clip(-300, 300)) * rng.gamma(scales**-2, scales**2, len(X))
        y[y < 1e-300] = np.nan  # It has been lost to rounding.
    else:
        df = 0.0
        while df < 1:
            df = rng.gamma(2, 10) if model.noise == "student" else 1e12
        y = predictor + scales * rng.standard_t(df, len(X))
    return np.where(is_above, y, 0.0), sigma, truths + hurdle


def ranks_with_parts(model: Any, n_runs: int) -> np.ndarray:
    """Return the ranks of the noise, and then of each predictor's size and first fitted value."""
    ranks = []
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((40, 3)) + rng.standard_normal((40, 1))
        y, noise, truths = draw_with_parts(model, X, rng)
        has_all_parts = np.count_nonzero(y) > 3 and (model.fit_intercept or 0 in y)
        if not (has_all_parts and np.abs(y).max() < 1e8):
            continue
        short = clone(model).set_params(n_chains=1, n_draws=600, random_state=seed)
        posteriors = fit_unscaled(short, X, y)._posteriors()
        values = [np.append(posteriors[0].stored_trace[::12, 0], noise)]
        for posterior, truth in zip(posteriors, truths, strict=True):
            coefs = np.vstack([posterior.matrix().toarray()[::12], truth.coef])
            parts = posterior.parts(coefs, np.arange(truth.coef.size))
            values.append(np.append(posterior.stored_trace[::12, 1], truth.n_features))
            values.append(sum(part.at(X[:1]) for part in parts)[0])
        draws = np.column_stack(values)
        below, tied = (draws < draws[-1]).sum(axis=0), (draws == draws[-1]).sum(axis=0)
        ranks.append((below + tied * rng.random(len(values))) / len(draws))
    return np.array(ranks)


def parts(args: Namespace) -> None:
    """The same for models with parts: the noise, then each part's size and first fitted value"""
    for name, model in WITH_PARTS.items():
        ranks = ranks_with_parts(model, 5 if args.quick else args.seeds or 1000)
        levels = stats.kstest(ranks, "uniform", axis=0).pvalue
        print(f"{name:18}", *(f"{p:.3f}" for p in levels), sep="  ", flush=True)


def uniform_ranks(args: Namespace) -> None:
    """Kolmogorov-Smirnov p-values of the ranks of the truth, over 1000 data sets"""
    print(f"{'':14}", *QUANTITIES, sep="  ")
    for name in args.models:
        ranks = calibration_ranks(MODELS[name], 5 if args.quick else args.seeds or 1000)
        levels = stats.kstest(ranks, "uniform", axis=0).pvalue
        cells = [f"{p:{len(title)}.3f}" for p, title in zip(levels, QUANTITIES, strict=True)]
        print(f"{name:14}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    from common import SEEDS, run, some_of  # Only here: the tests load this file by its path.

    run(__doc__, [uniform_ranks, parts], models=some_of(MODELS), seeds=SEEDS)
