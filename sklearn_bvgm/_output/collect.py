"""Turning finished chains into a ``Posterior`` in the user's units."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from .._input.problem import Problem
from .._outcomes.background import RotatedNoise
from .._sampling.adaptation.charge import equivalent_b
from .._sampling.chain import join
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import LEVEL, SHAPE, SHIFT, VARIANCE
from .._sampling.run import Run
from .posterior import Posterior
from .small_effects import SmallEffects

_MAX_CANDIDATE_FEATURES = 600
_MAX_CLUSTER_NODES = 200


def describe_prior(problem: Problem, run: Run) -> tuple[float, float, float]:
    """Return the slab's b, the mean share of included free nodes, and the paper's like b."""
    data, prior, b = run.plan.data, run.plan.prior, problem.settings.b
    shifts = np.concatenate([chain.history.trace[:, SHIFT] for chain in run.chains])
    some = shifts[:: 1 + shifts.size * prior.distinct_odds.size // 10**6]
    rate = expit(some[:, None] + prior.distinct_odds).mean(axis=0) @ prior.odds_counts
    variance = float(np.mean([chain.state.values[VARIANCE] for chain in run.chains]))
    like = b or equivalent_b(data, prior, float(shifts.mean()), variance)
    return b or math.exp(prior.log_b), float(rate) / max(prior.n_free, 1), like


def make_posterior(
    problem: Problem, run: Run, outcome: str, correlate: Callable[[np.ndarray], np.ndarray]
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
    values = np.array([history.trace for history in histories])
    # Unless the likelihood is conjugate, the fit is a deviance and the chains may draw the level.
    trace = values[..., :3] * [
        target.scale,
        1.0,
        target.scale * target.scale if design.data.likelihood.conjugate else 1.0,
    ]
    thin, n_sweeps = histories[0].thin, trace.shape[0] * trace.shape[1]
    draws_level = target.by_rows and target.likelihood.intercept
    level_variance = 0.0 if draws_level else target.centred / design.data.total
    level_sd = trace[:, ::thin, 0].ravel() * math.sqrt(level_variance)
    levels = target.offset + target.scale * values[..., LEVEL]
    counts = np.bincount(draws.columns, minlength=design.scale.size)[design.data.start[:-1]]
    candidates, correlation = _candidates(problem, counts, correlate)
    posterior = Posterior(
        ends=np.append(0, np.cumsum(draws.sizes)),
        effects=effects,
        coefs=draws.coefs * unit[effects],
        log_tau=(2.0 * (run.plan.prior.log_b - draws.log_scales)).astype(np.float32),
        level=levels[:, ::thin].ravel()
        + level_sd * run.chains[0].rng.standard_normal(level_sd.size),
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
        outcome=outcome,
        mean_level=float(levels.mean()) if draws_level else target.offset,
        shape=values[:, ::thin, SHAPE].ravel(),
    )
    if isinstance(design.data.likelihood, RotatedNoise):
        posterior.add_background(SmallEffects.of(design, unit, posterior.shape), design.data.yty)
    return posterior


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
