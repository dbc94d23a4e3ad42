"""Bringing a stored model from an older format to the present one."""

import math
from typing import Any

import numpy as np

from .._input.table import gap_columns
from .._terms.curves import WholeSpline
from .._terms.lines import Lines
from .._terms.spline_basis import spline_of
from .._terms.term import Term


def upgrade(model: Any) -> None:
    """Rewrite the attributes of an estimator that has just been unpickled."""
    if hasattr(model, "n_features_in_"):
        vars(model).setdefault("categories_", {})
    if hasattr(model, "selection_proba_") and not hasattr(model, "gap_proba_"):
        # Formats 1 to 3 gave a number's values and its gaps one indicator.
        model.value_proba_, model.gap_proba_ = np.array([[1.0], [0.0]]) * model.selection_proba_
        model.value_proba_[gap_columns(model)] = model.gap_proba_[gap_columns(model)] = np.nan
    for name in ("_posterior_", "_union_"):
        if hasattr(model, name):
            setattr(model, name, _upgraded(model, getattr(model, name)))
    if hasattr(model, "_softmax_"):
        model._softmax_ = [_upgraded(model, state) for state in model._softmax_]


def _upgraded(model: Any, state: dict[str, Any]) -> dict[str, Any]:
    for number, step in enumerate((_from_1, _from_2, _from_3), start=1):
        if state["format"] == number:
            state = step(model, dict(state)) | {"format": number + 1}
    return state


def _from_1(model: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only normal noise, and no share."""
    terms = state["node_of_feature"]
    alone = np.where(terms < 0, terms.size + np.arange(terms.size), terms)
    model.groups_, model.findings_ = np.unique(alone, return_inverse=True)[1], []
    model.slab_scale_, model.inclusion_rate_ = model.b_, math.nan
    level = model.intercept_ + (state["offset"] @ state["mean"] if hasattr(model, "coef_") else 0)
    return state | {"outcome": "normal", "mean_level": level, "shape": None}


def _from_2(model: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had lines or whole splines, and two unnamed parameters."""
    terms: list[Term] = [Lines(np.arange(model.n_features_in_))]
    if hasattr(model, "knots_"):
        terms = [WholeSpline(np.array([j]), *spline_of(model, j)) for j in terms[0].features]
        vars(model).update(model._describe_pairs(np.empty((0, 4))))
    first, name = state["trace"][:, :: state["thin"], 0].ravel(), state.pop("outcome")
    parameters = {{"binary": "level", "counts": "extra_variation"}.get(name, "sigma"): first}
    if name == "student":
        parameters["df"] = state["shape"]
    del state["shape"], state["feature_of_effect"]
    state["term_of_feature"] = state.pop("node_of_feature")
    stored = [term.dump() for term in terms]
    return state | {"outcome_name": name, "parameters": parameters, "stored_terms": stored}


def _from_3(model: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Format 3 called the intercept the level, and did not keep the slab's scale in each draw."""
    renamed = {name.replace("level", "intercept"): values for name, values in state.items()}
    return renamed | {"log_b": None}
