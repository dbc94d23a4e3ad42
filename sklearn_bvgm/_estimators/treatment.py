"""Regressing each treatment on the other columns, before y is fitted."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from .._findings import Finding
from .._input.features import Features, feature_names
from .._input.messages import show_some
from .._input.table import level_counts
from .._input.treatment import treatment_targets
from .._outcomes.background import NormalWithBackground
from .._outcomes.interface import Outcome, Response
from .._outcomes.normal import Normal
from .._output.collect import make_posterior
from .._output.posterior import Posterior
from .._problem import Problem
from .._sampling.core.slabs import CAUCHY, HORSESHOE
from .._sampling.core.structures import Settings
from .._terms.design import make_design
from .._terms.levels import MOST_DENSE_LEVELS
from .._terms.propensity import Propensity
from .._terms.term import Term
from .posing import pose
from .solving import solve

# Only the posterior mean is used, and an error in it costs a little precision, not validity.
_N_CHAINS, _N_BURNIN, _N_DRAWS = 2, 72, 96
_LARGEST_DECOMPOSITION = 3000  # the smaller side of a design that gets a background
_MOST_EXPLAINED = 0.95  # of the variance of a dose
_MOST_SEPARATED = 0.98  # the area under the ROC curve of a level against the others


class Adjustment(NamedTuple):
    """What the regressions of the treatments give to the model of y."""

    terms: list[Term]  # a ``Propensity`` for each treatment that other columns can predict
    proba: np.ndarray  # (n_features,) that a column predicts some treatment
    findings: list[Finding]


def adjust_for_confounders(model: Any, problem: Problem) -> Adjustment:
    """Return the treatments' propensities, as mixes of the terms of the problem of y."""
    X, names = problem.X, feature_names(model)
    targets = {j: treatment_targets(model, X, j, problem.rows) for j in problem.features.treatments}
    adjustment = Adjustment([], np.zeros(names.size), [])
    for j, own in targets.items():
        posteriors, probas = zip(*(_regress(model, problem, values) for values in own), strict=True)
        proba = np.max(probas, axis=0)
        np.maximum(adjustment.proba, proba, out=adjustment.proba)
        mix = np.array([posterior.mean for posterior in posteriors])
        if not mix.any():
            continue
        stored = [term.dump() for term in problem.design.terms]
        term = Propensity(np.array([j]), stored, mix[mix.any(axis=1)], posteriors[0].offset)
        adjustment.terms.append(term)
        fitted = np.array([posterior.predictor(X) for posterior in posteriors])
        if _is_determined(own, fitted, problem.response.weights):
            adjustment.findings.append(_no_overlap(names, j, proba))
    return adjustment


def _regress(model: Any, of_y: Problem, values: np.ndarray) -> tuple[Posterior, np.ndarray]:
    """Return the posterior of one target's regression, and the probabilities of the features.

    A level's dummy is fitted by least squares too: it is the linear projection that makes the
    omitted columns uncorrelated with what is left of the treatment.
    """
    X, groups, terms = of_y.X, of_y.features.groups, of_y.design.terms
    allowed = of_y.features.inclusion > 0
    allowed[of_y.features.treatments] = False
    outcome, forces_all = _choose_outcome(model, X.shape[0], terms)
    features = Features(groups, allowed * (1.0 if forces_all else 0.5), None)
    settings = Settings(
        b=None,
        learn_share=True,
        family=CAUCHY,
        block_family=HORSESHOE,
        coupling=None,
        sampler="collapsed",
        cluster_strength=1.0,
        n_draws=_N_DRAWS,
        n_burnin=_N_BURNIN,
    )
    response = Response(values, of_y.response.weights)
    target = outcome.target(response, bool(model.fit_intercept))
    design = make_design(X, target, terms, groups, allowed)
    seeds = np.random.default_rng(of_y.seeds[0]).integers(2**32, size=(_N_CHAINS, 4))
    problem = pose(design, outcome, outcome.slab(response), features, settings)
    ((problem, run, verdict),) = solve([replace(problem, X=X, seeds=seeds)], model.n_jobs)
    return make_posterior(problem, run), problem.by_feature(verdict.proba)


def _choose_outcome(model: Any, n_rows: int, terms: list[Term]) -> tuple[Outcome, bool]:
    """Return a law that keeps weak confounders, and whether it needs all columns forced in.

    A ridge background keeps them. Where there can be none, many rows allow all columns to be in.
    """
    n_columns, n_levels = sum(term.width for term in terms), level_counts(model)
    if n_many := n_levels[n_levels > MOST_DENSE_LEVELS].sum():
        return Normal(), n_rows > 10 * (n_columns - n_many)
    if min(n_rows, n_columns) > _LARGEST_DECOMPOSITION:
        return Normal(), False
    return NormalWithBackground(), False


def _is_determined(targets: np.ndarray, fitted: np.ndarray, weights: np.ndarray | None) -> bool:
    """Tell whether the other columns leave next to nothing of a dose, or of some level."""
    if len(targets) > 1:  # The first level is what the others leave.
        targets, fitted = (np.vstack([1.0 - each.sum(axis=0), each]) for each in (targets, fitted))
    for values, expected in zip(targets, fitted, strict=True):
        if np.unique(values).size == 2:
            area = roc_auc_score(values == values.max(), expected, sample_weight=weights)
            if area > _MOST_SEPARATED:
                return True
            continue
        deviations = values - np.average(values, weights=weights)
        unit = np.abs(deviations).max()
        left = np.average(((values - expected) / unit) ** 2, weights=weights)
        if left < (1.0 - _MOST_EXPLAINED) * np.average((deviations / unit) ** 2, weights=weights):
            return True
    return False


def _listed(names: np.ndarray, features: np.ndarray) -> str:
    return show_some(names[features].tolist())


def _no_overlap(names: np.ndarray, j: int, proba: np.ndarray) -> Finding:
    causes = np.flatnonzero(proba > 0.5)
    chiefly = f", chiefly {_listed(names, causes)}," if causes.size else ""
    return Finding(
        "no_overlap",
        f"The other columns{chiefly} nearly determine the treatment {names[j]!r}, so its effect "
        "cannot be told apart from theirs: rows that are alike hardly ever differ in it. Whatever "
        "the model reports rests on its form, not on the data. Drop any column that is a copy or a "
        "consequence of the treatment, or keep to the rows in which it could have gone either way.",
        features=np.array([j]),
    )
