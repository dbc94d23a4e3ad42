"""The table of slopes, levels and gap flags."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._terms.levels import Gap, Levels
from .._terms.lines import Lines
from .posterior import Posterior


def list_effects(
    posterior: Posterior, levels: dict[int, np.ndarray], coverage: float
) -> dict[str, np.ndarray]:
    """Return the table's columns, with the features by position and in order."""
    blocks = list(_blocks(posterior, levels, np.array([1 - coverage, 1 + coverage]) / 2))
    names = ("feature", "kind", "level", "n_rows", "mean", "lower", "upper")
    blocks.append((np.arange(0), "", None, 0, 0.0, 0.0, 0.0))
    table = {
        name: np.concatenate([np.broadcast_to(block[k], block[0].shape) for block in blocks])
        for k, name in enumerate(names)
    }
    if ratio := posterior.outcome.ratio_name:
        with np.errstate(over="ignore"):
            for suffix, name in (("", "mean"), ("_lower", "lower"), ("_upper", "upper")):
                table[ratio + suffix] = np.exp(table[name])
    order = np.argsort(table["feature"], kind="stable")
    return {name: values[order] for name, values in table.items()}


def _blocks(
    posterior: Posterior, levels: dict[int, np.ndarray], ends: np.ndarray
) -> Iterator[tuple[Any, ...]]:
    n_known = np.full(posterior.term_of_feature.size, posterior.n_rows)
    for term in posterior.terms:
        if isinstance(term, Gap):
            n_known[term.features] -= term.count
    for term, start in zip(posterior.terms, posterior.starts, strict=False):
        own, j = start + np.arange(term.width), int(term.features[0])
        if isinstance(term, Lines | Gap):
            own = own[~np.isin(term.features, list(levels))]
            features, is_gap = posterior.feature_of_effect[own], isinstance(term, Gap)
            counts = posterior.n_rows - n_known[features] if is_gap else n_known[features]
            values = posterior.mean[own], *posterior.coef_quantiles(ends, own)
            yield features, "gap" if is_gap else "slope", None, counts, *values
        elif type(term) is Levels:
            mean = term.by_level(posterior.mean[None, own], posterior.offset[own])[0]
            draws = term.by_level(posterior.draws_of(own), posterior.offset[own])
            values = mean, *np.quantile(draws, ends, axis=0)
            yield np.full(mean.size, j), "level", levels[j].astype(object), term.counts, *values
