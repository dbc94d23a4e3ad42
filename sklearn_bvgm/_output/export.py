"""Handing the draws to ArviZ."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.memory import check_memory
from .._input.validation import import_extra
from .._terms.curves import Curve, WholeSpline
from .._terms.gaps import Gap
from .._terms.kinds import MAIN, PAIR
from .._terms.levels import Levels
from .._terms.lines import Lines
from .posterior import Posterior

_DIMENSIONS = {
    "gamma": "feature",
    "coef": "feature",
    "slope": "feature",
    "level_effect": "level",
    "gap_effect": "gap",
    "curve": "knot",
    "term_in": "term",
    "pair_coef": "pair_function",
}


def to_inference_data(
    posterior: Posterior,
    names: np.ndarray,
    levels: dict[int, np.ndarray],
    features: np.ndarray,
    is_linear: bool,
) -> Any:
    """Return the stored draws of some features, shaped (chain, draw, ...)."""
    arviz = import_extra("arviz", "arviz", "to_arviz()")
    effects = np.flatnonzero(np.isin(posterior.feature_of_effect, features))
    check_memory(
        "to_arviz()", {"Pass fewer features": 17.0 * posterior.intercept.size * effects.size}
    )
    coefs, shifts = _dense_draws(posterior, effects)

    draws = dict(zip(posterior.outcome.traces, posterior.stored_trace.T.copy(), strict=True))
    draws["intercept"] = posterior.intercept - is_linear * shifts
    vectors = {name: v.T for name, v in posterior.parameters.items() if v.ndim == 2}
    draws |= vectors
    draws["gamma"] = posterior.inclusion()[:, features].toarray().view(np.int8)
    if isinstance(posterior.terms[0], Lines):
        own = posterior.effect_of_coef[features]
        slopes = np.where(own < 0, np.nan, coefs[:, np.searchsorted(effects, own)])
        draws["coef" if is_linear else "slope"] = slopes

    coords, blocks = defaultdict(list, feature=names[features].tolist()), defaultdict(list)
    for variable, labels, values in _terms(posterior, names, levels, features, effects, coefs):
        coords[_DIMENSIONS[variable]] += labels
        blocks[variable].append(values)
    draws |= {variable: np.hstack(values) for variable, values in blocks.items()}

    n_chains = posterior.trace.shape[0]
    draws = {name: v.reshape(n_chains, -1, *v.shape[1:]) for name, v in draws.items()}
    dims = {name: [_DIMENSIONS[name]] for name in draws if name in _DIMENSIONS}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, coords=dict(coords), dims=dims)
    return arviz.from_dict({"posterior": draws}, coords=dict(coords), dims=dims)


def _dense_draws(posterior: Posterior, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all stored draws of some coefficients, and what a linear model's centring took."""
    if not posterior.is_dense:
        return posterior.draws_of(effects), posterior.matrix() @ posterior.intercept_shift
    chunks = posterior.whole_coefs(range(posterior.intercept.size))
    pieces = [(chunk[:, effects], chunk @ posterior.intercept_shift) for chunk in chunks]
    coefs, shifts = zip(*pieces, strict=True)
    return np.vstack(coefs), np.hstack(shifts)


def _terms(
    posterior: Posterior,
    names: np.ndarray,
    levels: dict[int, np.ndarray],
    features: np.ndarray,
    effects: np.ndarray,
    coefs: np.ndarray,
) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Yield a variable, some labels and their draws. ``coefs`` has the draws of ``effects``."""
    stored = posterior.matrix().tocsc()
    for k, (term, start) in enumerate(zip(posterior.terms, posterior.starts, strict=False)):
        if isinstance(term, Lines) or not (term.width and np.isin(term.features, features).all()):
            continue
        if term.kind == PAIR and not posterior.child_proba[k]:
            continue
        j, offset = int(term.features[0]), posterior.offset[start : start + term.width]
        own = coefs[:, np.searchsorted(effects, start) + np.arange(term.width)]
        if term.kind != MAIN:
            yield "term_in", [term.label(names)], (stored[:, [start]].toarray() != 0).view(np.int8)
        if term.kind == PAIR:
            yield "pair_coef", [f"{term.label(names)} {i}" for i in range(term.width)], own
        elif isinstance(term, Levels):
            labels = [f"{names[j]}: {level}" for level in levels[j]]
            yield "level_effect", labels, term.by_level(own, offset)
        elif isinstance(term, Gap):
            yield "gap_effect", [names[j]], own
        elif isinstance(term, Curve | WholeSpline):  # Its values at the knots fix a natural spline.
            rows = np.broadcast_to(term.knots[:, None], (term.knots.size, j + 1))
            values = term.values(rows, own, offset).T
            if isinstance(term, Curve):  # Add the line.
                slope = coefs[:, np.searchsorted(effects, j)]
                values = values + np.outer(slope, term.knots - posterior.offset[j])
            yield "curve", [f"{names[j]}: {knot:.12g}" for knot in term.knots], values
