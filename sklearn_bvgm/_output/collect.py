"""Turning finished chains into a ``Posterior`` in the user's units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit

from .._outcomes.interface import Law
from .._problem import Problem
from .._sampling.adaptation.penalty import equivalent_b
from .._sampling.chain import Draws, join, join_traces
from .._sampling.core.hyperparameters import COUPLINGS
from .._sampling.core.likelihood import is_normal
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import COUPLING, FIT, INTERCEPT, MAIN, SIZE, VARIANCE, Trace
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
        "n_restarted_chains_": verdict.n_restarted,
        "converged_": problem.is_empty or not verdict.in_doubt,
    }
    found |= _describe_prior(problem, run) | outcome.attributes(posterior)
    if problem.settings.sampler == "cluster":
        found |= _describe_clusters(problem, run, proba)
    if problem.X is not None:
        by_row = outcome.row_attributes(_training_laws(problem, posterior), problem.response.y)
        for name, values in by_row.items():
            found[name] = np.full(problem.n_given, np.nan)
            found[name][problem.rows] = values
    return found


def _training_laws(problem: Problem, posterior: Posterior) -> Iterator[tuple[slice, Law]]:
    """Yield the laws of the training rows, with any spread at its posterior mean."""
    for rows, law in posterior.laws(problem.X):
        if np.ndim(problem.scales):
            sigma = law.parameters["sigma"] * problem.scales[rows, None]
            law = law._replace(parameters=law.parameters | {"sigma": sigma})
        yield rows, law


def _describe_prior(problem: Problem, run: Run) -> dict[str, float]:
    """Return the slab's b, the mean share of included free terms, and the paper's equivalent b."""
    data, prior, b = run.plan.data, run.plan.prior, problem.settings.b
    trace = join_traces([chain.history.trace for chain in run.chains])
    shares = trace.share[:, MAIN]
    some_shares = shares[:: 1 + shares.size * prior.distinct_odds.size // 10**6]
    n_expected = expit(some_shares[:, None] + prior.distinct_odds).mean(axis=0) @ prior.odds_counts
    variance = float(np.mean([chain.state.values[VARIANCE] for chain in run.chains]))
    found = {
        "slab_scale_": b or math.exp(prior.log_b + trace.slab[:, MAIN].mean()),
        "inclusion_rate_": n_expected / max(prior.n_free, 1),
        "b_": b or equivalent_b(data, prior, float(shares.mean()), variance),
    }
    if problem.features.graph is not None and b is None and problem.settings.coupling is None:
        # A graph with no edge that counts leaves the coupling at its prior, which is half at 0.
        of_prior = np.outer([0, 1], COUPLINGS[1:])
        couplings = trace.values[:, COUPLING] if prior.learns_coupling else of_prior
        found |= {"coupling_": couplings.mean(), "graph_proba_": np.mean(couplings > 0)}
    return {name: float(value) for name, value in found.items()}


def make_posterior(problem: Problem, run: Run) -> Posterior:
    """Collect the draws."""
    design, outcome, prior = problem.design, problem.outcome, run.plan.prior
    data, target = design.data, design.target
    histories = [chain.history for chain in run.chains]
    draws, thin = join([history.draws() for history in histories]), histories[0].thin
    trace = Trace(*map(np.array, zip(*(history.trace for history in histories), strict=True)))
    stored = Trace(*(values[:, ::thin].reshape(draws.sizes.size, -1) for values in trace))
    n_sweeps = sum(history.done for history in histories)

    def by_effect(by_coef: np.ndarray) -> np.ndarray:
        values = np.zeros(design.offset.size, dtype=by_coef.dtype)
        values[design.effect_of_column] = by_coef
        return values

    parameters = outcome.parameters(trace, target)
    fit = trace.values[..., FIT]
    if is_normal(data.likelihood):  # It is a sum of squares, and otherwise a deviance.
        fit = fit * (target.scale * target.scale)
    watched = np.stack([parameters[outcome.traces[0]], trace.values[..., SIZE], fit], axis=-1)

    # If centring has integrated the intercept out, it is drawn here, given sigma.
    is_integrated_out = target.centred and "sigma" in parameters and not data.draws_intercept
    intercept_variance = 1.0 / data.total if is_integrated_out else 0.0
    intercept_sd = watched[:, ::thin, 0].ravel() * math.sqrt(intercept_variance)
    intercept = target.offset + target.scale * stored.values[:, INTERCEPT]
    intercept += intercept_sd * run.chains[0].rng.standard_normal(intercept.size)

    time_in = np.sum([history.time_in for history in histories], axis=0)
    candidates, correlation = _candidates(problem, time_in[prior.kind == MAIN])
    child_proba = np.zeros(len(design.terms))
    child_proba[design.children] = time_in[prior.kind != MAIN] / n_sweeps
    effects, log_b = design.effect_of_column[draws.columns], prior.log_b + stored.slab
    coef_sum = np.sum([history.coef_sum for history in histories], axis=0)
    posterior = Posterior(
        ends=np.append(0, np.cumsum(draws.sizes)),
        effects=effects.astype(np.int32),
        coefs=draws.coefs * design.unit[effects],
        log_tau=_log_taus(draws, log_b, prior.kind[data.term]),
        intercept=intercept,
        trace=watched,
        thin=thin,
        mean=design.unit * by_effect(coef_sum) / n_sweeps,
        offset=design.offset,
        unit=design.unit,
        component=by_effect(data.component.astype(np.int8)),
        term_of_feature=design.term_of_feature,
        intercept_variance=intercept_variance,
        prior=PRIORS[problem.settings.family],
        block_prior=PRIORS[problem.settings.block_family],
        candidates=candidates,
        correlation=correlation,
        outcome_name=outcome.name,
        mean_intercept=float(target.offset + target.scale * trace.values[..., INTERCEPT].mean()),
        parameters={
            name: values[..., ::thin].reshape(*values.shape[:-2], -1).copy()
            for name, values in parameters.items()
        },
        stored_terms=[term.dump() for term in design.terms],
        child_proba=child_proba,
        log_b=log_b,
        n_rows=problem.rows.size or round(data.total),
    )
    if data.levels is not None and data.crosstabs is None:  # The sampler did not centre these.
        centring = design.offset * by_effect(np.arange(data.term.size) >= data.xty.size)
        posterior.intercept += posterior.matrix() @ centring
        posterior.mean_intercept += float(posterior.mean @ centring)
    if small := outcome.small_effects(design, stored.parameters):
        posterior.add_background(small, data.yty)
    posterior.mean = posterior.folded(posterior.mean[None])[0]
    return posterior


def _log_taus(draws: Draws, log_b: np.ndarray, kind_of_coef: np.ndarray) -> np.ndarray:
    """Return log tau for each stored coefficient. ``log_b`` goes by draw and by kind of term."""
    draw_of_entry = np.repeat(np.arange(draws.sizes.size), draws.sizes)
    own_log_b = log_b[draw_of_entry, kind_of_coef[draws.columns]]
    return (2.0 * (own_log_b - draws.log_scales)).astype(np.float32)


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
    correlation = np.abs(problem.design.correlate(problem.X, features))
    correlation = np.minimum(correlation, 1.0).astype(np.float32)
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
