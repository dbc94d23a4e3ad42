"""Turning finished chains into a ``Posterior`` in the user's units."""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from .._problem import Problem
from .._sampling.adaptation.penalty import equivalent_b
from .._sampling.chain import join
from .._sampling.core.shares import COUPLINGS
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import (
    COUPLING,
    FIT,
    LEVEL,
    MAIN,
    N_KINDS,
    SHIFT,
    SIZE,
    SLAB,
    VARIANCE,
)
from .._sampling.run import Run
from .._sampling.verdict import Verdict
from .posterior import Posterior

_MAX_CANDIDATE_FEATURES = 600
_MAX_CLUSTER_TERMS = 200


def describe_run(problem: Problem, run: Run, verdict: Verdict, posterior: Posterior) -> dict:
    """Return the fitted attributes that do not depend on the kind of terms."""
    outcome, proba = problem.outcome, problem.by_feature(verdict.proba, forced=1.0)
    found: dict[str, Any] = {
        "selection_proba_": proba,
        "selection_proba_se_": problem.by_feature(verdict.error),
        "selection_proba_range_": problem.by_feature(verdict.disagreement),
        "free_mask_": problem.free,
        "groups_": problem.features.groups,
        "n_draws_": posterior.trace.shape[1],
        "magnetization_": posterior.trace[..., 1] / max(np.sum(problem.prior.kind == MAIN), 1),
        "r_hat_": dict(zip(outcome.traces, verdict.r_hat.tolist(), strict=True)),
        "effective_size_": dict(zip(outcome.traces, verdict.effective_size.tolist(), strict=True)),
        "converged_": problem.is_empty or not verdict.in_doubt,
    }
    found |= _describe_prior(problem, run) | outcome.attributes(posterior)
    if problem.settings.sampler == "cluster":
        found |= _describe_clusters(problem, run, proba)
    if problem.X is not None:
        for name, values in outcome.row_attributes(
            posterior.laws(problem.X), problem.response.y
        ).items():
            found[name] = np.full(problem.n_given, np.nan)
            found[name][problem.rows] = values
    return found


def _describe_prior(problem: Problem, run: Run) -> dict[str, float]:
    """Return the slab's b, the mean share of included free terms, and the paper's like b."""
    data, prior, b = run.plan.data, run.plan.prior, problem.settings.b
    values = np.concatenate([chain.history.trace for chain in run.chains])
    shifts, slab = values[:, SHIFT], b or math.exp(prior.log_b + values[:, SLAB].mean())
    some = shifts[:: 1 + shifts.size * prior.distinct_odds.size // 10**6]
    rate = expit(some[:, None] + prior.distinct_odds).mean(axis=0) @ prior.odds_counts
    variance = float(np.mean([chain.state.values[VARIANCE] for chain in run.chains]))
    like = b or equivalent_b(data, prior, float(shifts.mean()), variance)
    share = float(rate) / max(prior.n_free, 1)
    found: dict[str, Any] = {"slab_scale_": slab, "inclusion_rate_": share, "b_": like}
    if problem.features.graph is not None and b is None and problem.settings.coupling is None:
        # A graph with no edge that counts leaves the coupling at its prior.
        couplings = (
            values[:, COUPLING] if prior.graph_table.size else np.outer([0, 1], COUPLINGS[1:])
        )
        found |= {"coupling_": couplings.mean(), "graph_proba_": np.mean(couplings > 0)}
    return {name: float(value) for name, value in found.items()}


def make_posterior(problem: Problem, run: Run) -> Posterior:
    """Collect the draws."""
    design, target, outcome = problem.design, problem.design.target, problem.outcome
    histories = [chain.history for chain in run.chains]
    draws = join([history.draws() for history in histories])
    effects = design.effect_of_column[draws.columns].astype(np.int32)

    def by_effect(by_column: np.ndarray) -> np.ndarray:
        values = np.zeros(design.offset.size, dtype=by_column.dtype)
        values[design.effect_of_column] = by_column
        return values

    unit = design.unit
    values = np.array([history.trace for history in histories])
    # Unless the likelihood is conjugate, the fit is a deviance and the chains may draw the level.
    fit = values[..., FIT] * (
        target.scale * target.scale if design.data.likelihood.conjugate else 1
    )
    parameters = outcome.parameters(values, target)
    trace = np.stack([parameters[outcome.traces[0]], values[..., SIZE], fit], axis=-1)
    thin, n_sweeps = histories[0].thin, trace.shape[0] * trace.shape[1]
    draws_level = target.by_rows and target.likelihood.intercept
    intercept_variance = target.centred / design.data.total
    intercept_variance *= "sigma" in parameters and not draws_level
    level_sd = trace[:, ::thin, 0].ravel() * math.sqrt(intercept_variance)
    levels = target.offset + target.scale * values[..., LEVEL]
    time_in, kind = np.sum([h.time_in for h in histories], axis=0), run.plan.prior.kind
    candidates, correlation = _candidates(problem, time_in[kind == MAIN])
    child_proba = np.zeros(len(design.terms))
    child_proba[design.children] = time_in[kind != MAIN] / n_sweeps
    stored = values[:, ::thin].reshape(-1, values.shape[2])
    draw_of_entry = np.repeat(np.arange(draws.sizes.size), draws.sizes)
    log_b = run.plan.prior.log_b + np.outer(stored[:, SLAB], np.arange(N_KINDS) == MAIN)
    log_bs = log_b[draw_of_entry, kind[design.data.term[draws.columns]]]
    posterior = Posterior(
        ends=np.append(0, np.cumsum(draws.sizes)),
        effects=effects,
        coefs=draws.coefs * unit[effects],
        log_tau=(2.0 * (log_bs - draws.log_scales)).astype(np.float32),
        intercept=levels[:, ::thin].ravel()
        + level_sd * run.chains[0].rng.standard_normal(level_sd.size),
        trace=trace,
        thin=thin,
        mean=unit * by_effect(np.sum([h.coef_sum for h in histories], axis=0)) / n_sweeps,
        offset=design.offset,
        unit=unit,
        component=by_effect(design.data.component.astype(np.int8)),
        term_of_feature=design.term_of_feature,
        intercept_variance=intercept_variance,
        prior=PRIORS[problem.prior.family],
        block_prior=PRIORS[problem.prior.block_family],
        candidates=candidates,
        correlation=correlation,
        outcome_name=outcome.name,
        mean_intercept=float(levels.mean()) if draws_level else target.offset,
        parameters={name: draws[:, ::thin].ravel() for name, draws in parameters.items()},
        stored_terms=[term.dump() for term in design.terms],
        child_proba=child_proba,
        log_b=log_b,
        n_rows=problem.rows.size or round(design.data.total),
    )
    if design.data.levels is not None:  # The sampler did not centre these.
        centring = design.offset * by_effect(
            np.arange(design.data.term.size) >= design.data.xty.size
        )
        posterior.intercept += posterior.matrix() @ centring
        posterior.mean_intercept += float(posterior.mean @ centring)
    if small := outcome.small_effects(design, stored):
        posterior.add_background(small, design.data.yty)
    posterior.mean = posterior.folded(posterior.mean[None])[0]
    return posterior


def _candidates(problem: Problem, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the most often drawn free terms, and the closest correlation between each two."""
    term_of_feature = problem.design.term_of_feature
    counts = np.where(np.isfinite(problem.prior.log_odds[: counts.size]), counts, 0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    sizes = np.bincount(term_of_feature[term_of_feature >= 0], minlength=counts.size)
    terms = np.sort(order[np.cumsum(sizes[order]) - sizes[order] < _MAX_CANDIDATE_FEATURES])
    if terms.size == 0:
        return terms, np.empty((0, 0), dtype=np.float32)
    features = np.flatnonzero(np.isin(term_of_feature, terms))
    features = features[np.argsort(term_of_feature[features], kind="stable")]
    correlation = np.minimum(np.abs(problem.design.correlate(problem.X, features)), 1.0).astype(
        np.float32
    )
    if features.size > terms.size:
        starts = np.cumsum(sizes[terms]) - sizes[terms]
        for axis in (0, 1):
            correlation = np.maximum.reduceat(correlation, starts, axis=axis)
    np.fill_diagonal(correlation, 1.0)
    return terms, correlation


def _describe_clusters(problem: Problem, run: Run, proba: np.ndarray) -> dict[str, np.ndarray]:
    """Return the likeliest free features, and how often two were aligned and anti-aligned."""
    free = np.flatnonzero(problem.free)
    features = np.sort(free[np.argsort(-proba[free], kind="stable")[:_MAX_CLUSTER_TERMS]])
    terms = problem.design.term_of_feature[features]
    sides = np.concatenate([c.history.draws().clusters[:, terms] for c in run.chains])
    together = np.abs(sides.T, dtype=float) @ np.abs(sides) / len(sides)
    balance = sides.T.astype(float) @ sides / len(sides)
    aligned = (together + balance) / 2
    np.fill_diagonal(aligned, 1.0)
    return {
        "cluster_features_": features,
        "cluster_aligned_": aligned,
        "cluster_anti_aligned_": (together - balance) / 2,
    }
