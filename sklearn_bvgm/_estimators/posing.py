"""From terms to a problem: the design, its prior, and the pairs that may join it."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._input.features import Features
from .._input.table import level_counts
from .._input.target import Target
from .._outcomes.interface import NamedPredictor, Outcome
from .._problem import Problem
from .._sampling.core.structures import Settings
from .._terms.allowed_pairs import AllowedPairs
from .._terms.design import Design, make_design
from .._terms.prior import Slab, make_prior
from .._terms.term import Term


def pose(
    design: Design, outcome: Outcome, slab: Slab, features: Features, settings: Settings
) -> Problem:
    """Put the prior on a design. The problem has no rows and no seeds yet."""
    prior = make_prior(design, features, settings, slab)
    return Problem(outcome, outcome.adapt(design), prior, settings, features, np.empty(0))


def pose_terms(
    model: Any,
    X: Any,
    predictor: NamedPredictor,
    target: Target,
    terms: list[Term],
    features: Features,
    settings: Settings,
) -> Problem:
    """Return the problem of one predictor, with these terms and the pairs that the model allows."""
    allowed, asked = (features.inclusion > 0) & (target.scale > 0), model._interactions()
    asked = asked if predictor.has_pairs else np.arange(0)
    design = make_design(X, target, terms, features.groups, allowed, keep_rows=asked.size > 0)
    problem = pose(design, predictor.outcome, predictor.slab, features, settings)
    if asked.size:
        pairs = AllowedPairs(design, X, level_counts(model), asked, settings.block_family)
        if pairs.n_pairs:
            problem.pairs, problem.prior = pairs, pairs.counted_in(problem.prior)
    return replace(problem, X=X, response=predictor.response, predictor=predictor)


def with_more_terms(model: Any, problem: Problem, terms: list[Term]) -> Problem:
    """Return a problem of rows with some more terms."""
    assert problem.predictor is not None
    design, common = problem.design, (problem.features, problem.settings)
    new = pose_terms(
        model, problem.X, problem.predictor, design.target, design.terms + terms, *common
    )
    return replace(problem, design=new.design, prior=new.prior, pairs=new.pairs)
