"""Turning finished chains into a ``Posterior`` in the user's units."""

import math
from collections.abc import Callable

import numpy as np

from .._input.problem import Problem
from .._sampling.adaptation.shrinkage import at_b, decay
from .._sampling.adaptation.tuning import first_tuning
from .._sampling.chain import Chain, Draws, History, join
from .._sampling.core.structures import PRIORS, State
from .._sampling.run import FIRST_DRAWS, Run, Verdict, judge
from .._sampling.sweeps import Plan
from .posterior import Posterior

_MAX_CANDIDATE_FEATURES = 600
_MAX_CLUSTER_NODES = 200


def run_without_nodes(problem: Problem) -> tuple[Run, Verdict]:
    """Draw sigma, the only unknown when nothing can enter the model, independently."""
    data, n_draws = problem.design.data, problem.settings.n_draws or FIRST_DRAWS
    chains = []
    for seed in problem.seeds:
        rng, sigma = np.random.default_rng(seed), np.empty(0)
        while sigma.size < n_draws:
            # From the posterior under the prior 1 / sigma, thinned to the half-Cauchy's.
            offered = np.sqrt(max(data.yty, 1.0) / rng.chisquare(data.dof, n_draws))
            kept = rng.random(n_draws) < 2.0 * offered / (1.0 + offered**2)
            sigma = np.append(sigma, offered[kept])[:n_draws]
        history = History.empty(data, n_draws, thin=1)
        history.traces = [np.column_stack([sigma, np.zeros(n_draws), np.full(n_draws, data.yty)])]
        none = np.empty(0, dtype=np.int32)
        history.stored = [Draws(np.arange(n_draws), np.zeros(n_draws, int), *[none] * 4)]
        state = State(none.astype(bool), none, none, sigma[-1:] ** 2, none)
        chains.append(Chain(state, rng, history))
    prior = at_b(problem.prior, problem.settings.b or math.sqrt(data.dof))
    run = Run(Plan(data, prior, first_tuning(data, prior, 0.0), "none"), chains)
    return run, judge(run)


def make_posterior(
    problem: Problem, run: Run, correlate: Callable[[np.ndarray], np.ndarray]
) -> Posterior:
    """Collect the draws. ``correlate(features)`` gives those features' correlation matrix."""
    design, target = problem.design, problem.design.target
    histories = [chain.history for chain in run.chains]
    draws = join([history.draws() for history in histories])
    effects = design.effect_of_column[draws.columns].astype(np.int32)

    def by_effect(by_column: np.ndarray) -> np.ndarray:
        values = np.zeros(design.offset.size, dtype=by_column.dtype)
        values[design.effect_of_column] = by_column
        return values

    unit = by_effect(target.scale / design.scale)
    trace = np.array([history.trace for history in histories])
    trace *= [target.scale, 1.0, target.scale * target.scale]
    thin, n_sweeps = histories[0].thin, trace.shape[0] * trace.shape[1]
    level_variance = target.centred / target.total
    level_sd = trace[:, ::thin, 0].ravel() * math.sqrt(level_variance)
    counts = np.bincount(draws.columns, minlength=design.scale.size)[design.data.start[:-1]]
    candidates, correlation = _candidates(problem, counts, correlate)
    return Posterior(
        ends=np.append(0, np.cumsum(draws.sizes)),
        effects=effects,
        coefs=draws.coefs * unit[effects],
        log_tau=(2.0 * (run.plan.prior.log_b - draws.log_scales)).astype(np.float32),
        level=target.offset + level_sd * run.chains[0].rng.standard_normal(level_sd.size),
        trace=trace,
        thin=thin,
        mean=unit * by_effect(np.sum([h.coef_sum for h in histories], axis=0)) / n_sweeps,
        offset=design.offset,
        unit=unit,
        component=by_effect(design.data.component.astype(np.int8)),
        feature_of_effect=design.feature_of_effect,
        node_of_feature=design.node_of_feature,
        level_variance=level_variance,
        prior=PRIORS[problem.prior.family],
        candidates=candidates,
        correlation=correlation,
    )


def _candidates(
    problem: Problem, counts: np.ndarray, correlate: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the most often drawn free nodes, and the closest correlation between each two."""
    node_of_feature = problem.design.node_of_feature
    counts = np.where(np.isfinite(problem.prior.log_odds), counts, 0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    sizes = np.bincount(node_of_feature[node_of_feature >= 0], minlength=counts.size)
    nodes = np.sort(order[np.cumsum(sizes[order]) - sizes[order] < _MAX_CANDIDATE_FEATURES])
    if nodes.size == 0:
        return nodes, np.empty((0, 0), dtype=np.float32)
    features = np.flatnonzero(np.isin(node_of_feature, nodes))
    features = features[np.argsort(node_of_feature[features], kind="stable")]
    correlation = np.minimum(np.abs(correlate(features)), 1.0).astype(np.float32)
    if features.size > nodes.size:
        starts = np.cumsum(sizes[nodes]) - sizes[nodes]
        for axis in (0, 1):
            correlation = np.maximum.reduceat(correlation, starts, axis=axis)
    np.fill_diagonal(correlation, 1.0)
    return nodes, correlation


def error_from_b(run: Run, posterior: Posterior, proba: np.ndarray) -> np.ndarray:
    """Return how far each probability would move with the error of an automatic b.

    A probability's slope in log b is its indicator's covariance with the slab's own slope, the sum
    of beta^2 tau / b^2 - 1 over the included columns. For a feature that too few draws hold, or
    lack, it is that of odds that fall as a power of b.
    """
    if run.b_error == 0.0:
        return np.zeros(proba.size)
    precision_root = np.exp(posterior.log_tau / 2 - run.plan.prior.log_b, dtype=np.float64)
    standard = posterior.coefs / posterior.unit[posterior.effects] * precision_root
    held, score = posterior.inclusion(), posterior.matrix(standard**2 - 1.0).sum(axis=1)
    counts = held.sum(axis=0)
    covariance = (score - score.mean()) @ held / score.size
    seen_enough = np.minimum(counts, score.size - counts) >= 30
    rare = proba * (1.0 - proba) * decay(run.plan.data, run.plan.prior)
    return np.abs(np.where(seen_enough, covariance, rare)) * run.b_error


def cluster_frequencies(
    problem: Problem, run: Run, proba: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the likeliest free features, and how often two were aligned and anti-aligned."""
    free = np.flatnonzero(problem.free)
    features = np.sort(free[np.argsort(-proba[free], kind="stable")[:_MAX_CLUSTER_NODES]])
    if features.size == 0:
        return features, np.empty((0, 0)), np.empty((0, 0))
    nodes = problem.design.node_of_feature[features]
    sides = np.concatenate([c.history.draws().clusters[:, nodes] for c in run.chains])
    together = np.abs(sides.T, dtype=float) @ np.abs(sides) / len(sides)
    balance = sides.T.astype(float) @ sides / len(sides)
    aligned = (together + balance) / 2
    np.fill_diagonal(aligned, 1.0)
    return features, aligned, (together - balance) / 2
