"""Posing the normal linear model's problem from statistics in place of rows."""

import copy
from dataclasses import replace
from typing import Any

from .._input.features import column_labels, read_features
from .._input.memory import check_memory
from .._input.validation import check_option
from .._input.weights import warn_if_relative
from .._outcomes.interface import NORMAL_SLAB
from .._problem import Problem
from .._sampling.core.likelihood import Form
from .._sampling.run import memory_needs
from .._statistics.moments import about_zero
from .._statistics.rowless_design import rowless_design
from .._sufficient_statistics import SufficientStatistics
from .arguments import draw_seeds, read_settings
from .posing import pose


def pose_statistics(model: Any, statistics: SufficientStatistics) -> Problem:
    """Check the arguments and the statistics, and note their features on the model."""
    outcome, centred = model._outcome(), bool(model.fit_intercept)
    settings = read_settings(model, outcome)
    _check_statistics(model, statistics)
    statistics = _weighted(statistics, model.weighting)
    model.n_features_in_ = width = statistics.n_features
    if statistics.feature_names is not None:
        if all(isinstance(name, str) for name in statistics.feature_names):
            model.feature_names_in_ = statistics.feature_names.copy()
        else:
            model._column_labels_ = statistics.feature_names.tolist()
    model._has_units_, model.categories_ = statistics.has_units, {}
    features = read_features(model)
    needs = memory_needs(settings, int(model.n_chains), width, width)
    needs |= outcome.memory_needs(width, width)
    needs["Split the features into regions"] = 32.0 * width**2
    check_memory("This fit", needs)
    seeds = draw_seeds(model.random_state, model.n_chains)
    moments = statistics._counted() if centred else about_zero(statistics._counted())
    design = rowless_design(
        moments, statistics._source, statistics._shares, centred, features, column_labels(model)
    )
    problem = pose(design, outcome, NORMAL_SLAB, features, settings)
    return replace(problem, seeds=seeds, findings=design.findings)


def _weighted(statistics: SufficientStatistics, weighting: str) -> SufficientStatistics:
    """Let the model ask for sampling weights too, and warn if repeats look like those."""
    check_option("weighting", weighting, ("repeats", "sampling"))
    if (effective := statistics._moments.effective) > 1:  # It is not known for z-scores.
        if weighting == "sampling":
            statistics = copy.copy(statistics)
            statistics._weighting = weighting
        elif statistics.n_samples % 1:
            warn_if_relative(effective, statistics.n_samples)
    return statistics


def _check_statistics(model: Any, statistics: Any) -> None:
    if not isinstance(statistics, SufficientStatistics):
        raise ValueError(
            f"statistics must be SufficientStatistics; got {type(statistics).__name__}. Make "
            "them with its from_data or from_z_scores."
        )
    if model._outcome().form is Form.GENERAL:
        raise ValueError(
            "Student noise, gamma noise or a spread weighs the rows one by one, so it needs the "
            "rows. Use fit, or noise='normal' with spread=False."
        )
    if model.treatment is not None:
        raise ValueError(
            "A treatment is first regressed on the other columns, which needs the rows. Use fit."
        )
    if statistics.n_samples < 2:
        raise ValueError(
            f"The statistics hold {statistics.n_samples:.3g} sample(s), but at least 2 are "
            "needed. If there were weights, note that they count repeats of a row."
        )
    if not model.fit_intercept and statistics._source != "rows":
        raise ValueError(
            "z-scores come from regressions with an intercept, so they need fit_intercept=True."
        )
