"""Exact posteriors of small models, and the harness that every move has to pass."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logit, logsumexp, ndtr

from sklearn_bvgm._sampling.adaptation.penalty import target_of, with_main
from sklearn_bvgm._sampling.adaptation.starts import start_chain
from sklearn_bvgm._sampling.adaptation.tuning import at_rates, first_tuning
from sklearn_bvgm._sampling.core.columns import products_with
from sklearn_bvgm._sampling.core.likelihood import THE_INTERCEPT, Form
from sklearn_bvgm._sampling.core.structures import APPROXIMATE, EXACT, INTERCEPT, Metric
from sklearn_bvgm._sampling.sweeps import Plan, run_sweeps
from sklearn_bvgm._terms.kinds import KINDS, MAIN

# A comparison fails by chance about once in 100,000 times.
LEVEL = 1e-5
HIGHEST_SHARE = logit(1 / 3)
SLAB_SD = KINDS[MAIN].slab_sd


class Exact(NamedTuple):
    proba: np.ndarray
    coef: np.ndarray  # of the scaled columns
    sigma: float  # or whatever the outcome records first
    log_evidence: float = 0.0


def log_tau_weights(prior, log_tau):
    """The prior mass of each point of an even grid of log tau, from scipy's densities."""
    tau = np.exp(log_tau)
    log_density = {
        "horseshoe": stats.halfcauchy.logpdf(np.sqrt(tau)) - np.log(2 * np.sqrt(tau)),
        "cauchy": stats.gamma.logpdf(tau, 0.5, scale=2.0),
        "laplace": stats.invgamma.logpdf(tau, 1.0, scale=0.5),
    }[prior]
    return log_density + log_tau + np.log(log_tau[1] - log_tau[0])


def slab_shifts(slab_sd):
    """Return Gauss-Hermite points for the log of the slab's learned factor, and their masses."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(9 if slab_sd else 1)
    return slab_sd * nodes, masses / masses.sum()


def log_share_prior(gamma, inclusion=0.5, toll=0.0, most=HIGHEST_SHARE):
    """The log prior of a model under the learned share, with delta integrated up to ``most``."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    delta = logit(expit(most) * (nodes + 1) / 2)
    log_odds = (logit(inclusion) + delta[:, None]) * (2.0 * gamma - 1.0)
    return logsumexp(log_expit(log_odds).sum(axis=1), b=weights / 2) - toll * sum(gamma)


def evidence_of(blocks, y, gamma, prior, components=None):
    """Return a model's log evidence under b="auto", and its mean coefficients and sigma.

    ``blocks`` hold each term's columns as rows. The slabs' shifts and the terms' scales are
    integrated out over a Sobol sequence, and sigma on a grid. ``components`` says for each term
    which of its two scales each column has.
    """
    widths, terms = [len(block) for block in blocks], np.flatnonzero(gamma)
    owners = 2 * np.repeat(terms, np.take(widths, terms))
    if components is not None:
        owners += np.concatenate(components)[np.repeat(gamma, widths)]
    scales, scale_of_column = np.unique(owners, return_inverse=True)
    terms = scales // 2
    levels = stats.qmc.Sobol(3 + terms.size, seed=0).random(2**11)
    shifts = prior.slab_sd * stats.norm.ppf(levels[:, np.arange(prior.slab_sd.size) % 3])
    ratios = np.where(
        prior.families[terms] == 0,
        stats.halfcauchy.ppf(levels[:, 3:]),
        1 / stats.halfnorm.ppf(levels[:, 3:]),
    )
    sd = (ratios * np.exp(prior.log_b + shifts[:, prior.kind[terms]]))[:, scale_of_column]
    used, Z = np.repeat(gamma, widths), np.vstack(blocks)
    Z = Z[used] - Z[used].mean(axis=1, keepdims=True)
    if used.sum() > len(y):  # The smaller side is quicker.
        spectrum, basis = np.linalg.eigh((Z.T * sd[:, None] ** 2) @ Z)
        squares, back = (
            (y @ basis) ** 2 * spectrum,
            sd[..., None] ** 2 * (Z @ basis) * (y @ basis)[:, None],
        )
    else:
        spectrum, basis = np.linalg.eigh(Z @ Z.T * sd[:, None] * sd[..., None])
        along = np.einsum("pij,pi->pj", basis, sd * (Z @ y))
        squares, back = along**2, sd[..., None] * basis * along[:, None]
    sigma = np.geomspace(0.2, 2.5, 24)
    total = np.maximum(spectrum, 0)[:, None] + sigma[:, None] ** 2
    log_joint = (
        -0.5 * np.log(total).sum(axis=2)
        - 0.5 * (y @ y - (squares[:, None] / total).sum(axis=2)) / sigma**2
        + (spectrum.shape[1] - len(y) + 2) * np.log(sigma)
        + stats.halfcauchy.logpdf(sigma)
    )
    share, coef = np.exp(log_joint - logsumexp(log_joint)), np.zeros(used.size)
    coef[used] = np.einsum("pij,pj->i", back, np.einsum("ps,psj->pj", share, 1 / total))
    return logsumexp(log_joint), coef, share.sum(axis=0) @ sigma


def by_quadrature(
    blocks, components, y, b, prior, *, weights=None, dof=None, log_prior=None, slab_sd=0.0
):
    """Enumerate gamma, and integrate over sigma and every tau on grids.

    ``blocks`` are the scaled columns of each term, ``components`` say which tau each column
    has, and y is scaled. ``log_prior(gamma)`` is added to the graph's term.
    """
    dof = len(y) - 1 if dof is None else dof
    log_tau = np.arange(-13.0, 23.0, 1.3 if sum(max(c) + 1 for c in components) > 2 else 0.5)
    shifts, shift_mass = slab_shifts(slab_sd)
    log_mass = np.column_stack([log_tau_weights(prior, log_tau + 2 * shift) for shift in shifts])
    log_tau, log_mass = (values[log_mass.max(axis=1) > -40] for values in (log_tau, log_mass))
    sigma = np.geomspace(0.15, 3.0, 30)
    Z = np.hstack(blocks)
    term = np.repeat(np.arange(len(blocks)), [len(c) for c in components])
    logs, coefs, sigmas = [], [], []
    models = np.array(list(product([False, True], repeat=len(blocks))))
    for gamma in models:
        used = gamma[term]
        labels, owner = np.unique((2 * term + np.hstack(components))[used], return_inverse=True)
        points = np.array(list(product(range(log_tau.size), repeat=labels.size)), dtype=int)
        log_joint_mass = logsumexp(log_mass[points].sum(axis=1), b=shift_mass, axis=1)
        points, log_joint_mass = points[log_joint_mass > -25], log_joint_mass[log_joint_mass > -25]
        sd = b * np.exp(-0.5 * log_tau[points[:, owner]])
        spectrum, basis = np.linalg.eigh(Z[:, used].T @ Z[:, used] * sd[:, None] * sd[..., None])
        along = np.einsum("pij,pi->pj", basis, sd * (y @ Z[:, used]))
        total = np.maximum(spectrum, 0)[:, None] + sigma[:, None] ** 2
        log_joint = (
            log_joint_mass[:, None]
            - 0.5 * np.log(total).sum(axis=2)
            - 0.5 * (y @ y - (along[:, None] ** 2 / total).sum(axis=2)) / sigma**2
            + (used.sum() - dof + 1) * np.log(sigma)
            + stats.halfcauchy.logpdf(sigma)
        )
        share = np.exp(log_joint - logsumexp(log_joint))
        shrunk = along * np.einsum("ps,psj->pj", share, 1 / total)
        coef = np.zeros(term.size)
        coef[used] = (sd * np.einsum("pij,pj->pi", basis, shrunk)).sum(axis=0)
        alike = 0 if weights is None else np.triu(weights * (gamma == gamma[:, None])).sum()
        logs.append(logsumexp(log_joint) + ndtr(np.log(b)) * alike)
        logs[-1] += log_prior(gamma) if log_prior else 0.0
        coefs.append(coef)
        sigmas.append(share.sum(axis=0) @ sigma)
    share = np.exp(np.array(logs) - logsumexp(logs))
    return Exact(share @ models, share @ coefs, share @ sigmas, logsumexp(logs))


def under_auto(blocks, y, b, log_prior=log_share_prior, **options):
    """Return ``by_quadrature`` for lines under the prior of b="auto"."""
    options |= {"log_prior": log_prior, "slab_sd": SLAB_SD}
    return by_quadrature(blocks, [[0]] * len(blocks), y, b, "cauchy", **options)


def by_grid(Z, log_likelihood, b, *, cap=np.inf, levels=(0.0,), noise=((0.0, 0.0, 0.0),)):
    """Sum over grids of two coefficients, the intercept and the noise, under the learned share.

    The slab is Cauchy, either tapered beyond ``cap`` or with a learned factor. ``noise`` holds
    the scale, the shape and the log prior mass of each point, and ``log_likelihood(predictor,
    scale, shape)`` sums over rows.
    The result's ``sigma`` is the mean scale or, with no noise, the mean intercept.
    """
    log_tau = np.arange(-25.0, 30.0, 0.25)
    sds = b * np.exp(-0.5 * log_tau)
    mass = np.exp(log_tau_weights("cauchy", log_tau)) * (1 + (sds / cap) ** 2) ** -1.5
    shifts, shift_mass = slab_shifts(SLAB_SD if cap == np.inf else 0.0)
    sds = sds * np.exp(shifts)[:, None]
    log_sizes = np.arange(np.log(b) - 4.2, np.log(b) + 5.0, 0.35)
    sizes = np.exp(log_sizes)
    each = 0.35 * sizes * (stats.norm.pdf(sizes[:, None, None], scale=sds) @ mass).T / mass.sum()
    near_zero = (1 - 2 * stats.norm.sf(sizes[0] * np.exp(-0.175), scale=sds)) @ mass / mass.sum()
    values = np.concatenate([[0.0, 0.0], sizes, -sizes])  # The first stands for exclusion.
    masses = np.column_stack([np.ones(shifts.size), near_zero, each, each])
    index = np.array(list(product(range(values.size), repeat=2)))
    coefs, gamma = values[index], index > 0
    by_size = np.array([log_share_prior(np.arange(2) < k) for k in range(3)])
    log_prior = np.log(shift_mass @ masses[:, index].prod(axis=2)) + by_size[gamma.sum(axis=1)]
    predictor = (coefs @ Z.T)[:, None] + np.asarray(levels)[:, None]
    logs = np.array([log_likelihood(predictor, *point[:2]) + point[2] for point in noise])
    logs += log_prior[:, None]
    share = np.exp(logs - logsumexp(logs))
    first = share.sum(axis=(1, 2)) @ np.array(noise)[:, 0] or share.sum(axis=(0, 1)) @ levels
    return Exact(share.sum(axis=(0, 2)) @ gamma, share.sum(axis=(0, 2)) @ coefs, first)


def mismatches(replicates, expected, slack):
    """Count the columns of independent replicates whose mean is not the expected value.

    ``slack`` is the error of the expected values themselves.
    """
    replicates = np.asarray(replicates)
    error = replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))
    allowed = stats.t.isf(LEVEL / 2, len(replicates) - 1) * error + slack
    return int(np.sum(~(np.abs(replicates.mean(axis=0) - expected) <= allowed)))


def plan_for(estimator, X, y, move, rows=None, rate=None, **tuning):
    """Return a plan for one move under the estimator's prior, with no burn-in behind it.

    A likelihood that needs a metric gets a poor one, so that its moves are often refused.
    """
    (problem,) = estimator._problems(X, y, **(rows or {}))
    data, settings = problem.design.data, problem.settings
    prior = target_of(problem.prior, settings)
    tuning = first_tuning(data, prior, 1.0)._replace(**tuning)
    plan = Plan(data, prior, tuning if rate is None else at_rates(tuning, rate), move)
    if (form := data.likelihood.traits.form) is Form.NORMAL:
        return plan
    weights = np.random.default_rng(0).uniform(0.5, 1.5, data.y.size)
    weights *= data.total / (weights @ data.roots**2)
    centres = products_with(data, weights * data.roots) / data.total * data.draws_intercept
    variance = {"binary": 6.0, "ordered": 4.0, "counts": 0.5, "student": 1.4}.get(
        estimator._outcome().name, 1.0
    )
    use = EXACT if form is Form.QUADRATIC else APPROXIMATE
    return plan._replace(metric=Metric(use, weights, variance, centres, np.empty((0, 0))))


def with_blocks(plan, share=0.97):
    """Return the plan for mostly blocked sweeps, in which any two terms can be partners."""
    terms = np.flatnonzero(np.diff(plan.data.start))
    tuning = plan.tuning._replace(
        chance=np.linspace(0.4, 1.0, plan.prior.kind.size),
        partners=np.array([np.where(terms == k, -1, terms) for k in range(plan.prior.kind.size)]),
        family_chance=0.7 * (np.diff(plan.data.start) > 0)[plan.prior.kind == 0],
    )
    return plan._replace(tuning=tuning, block_share=share)


def with_toll(plan, toll):
    return plan._replace(prior=plan.prior._replace(toll=with_main(plan.prior.toll, toll)))


def change_slab(monkeypatch, outcome, **fields):
    """Let an outcome's automatic prior have other constants."""
    slab = outcome.slab
    monkeypatch.setattr(outcome, "slab", lambda *args: slab(*args)._replace(**fields))


def is_exact(plan, exact, n_sweeps=3000, n_chains=24, slack=0.002, watched=None):
    """Tell whether a plan's moves have the exact means of gamma, beta and the watched parameter.

    The probabilities that users see come from the conditional probabilities at the visits, so those
    are tested as well as the time in. Only burn-in uses a screen, under which there are none.
    """
    means, watched = [], watched or plan.data.likelihood.traits.watched[0]
    for seed in range(n_chains):
        chain = start_chain(plan.data, plan.prior, np.random.default_rng(seed))
        run_sweeps(plan, chain.state, chain.rng, np.zeros(n_sweeps // 10, dtype=bool))
        record = run_sweeps(plan, chain.state, chain.rng, np.ones(n_sweeps, dtype=bool)).record
        time_in = record.time_in / n_sweeps
        shown = np.where(record.visits > 0, record.proba_sum / record.visits.clip(1), time_in)
        coef = np.bincount(record.columns, record.coefs, minlength=exact.coef.size) / n_sweeps
        trace = record.trace
        first = (
            trace.values[:, INTERCEPT] if watched == THE_INTERCEPT else trace.parameters[:, watched]
        )
        means.append([*time_in, *shown, *coef, first.mean()])
    expected = [*exact.proba, *exact.proba, *exact.coef, exact.sigma]
    return mismatches(means, expected, slack) == 0
