"""What follows from the joint draws of several classes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._outcomes.interface import Law
from .._outcomes.softmax import against_the_rest
from .._terms.cycles import Cycle
from .posterior import Posterior


def held_by_any(posteriors: list[Posterior], kind: int) -> dict[tuple[Any, ...], np.ndarray]:
    """Tell for each child of a kind in which stored draws any class holds it.

    A child goes by its features, and a cycle also by its period. Those that no stored draw holds
    are left out. So is a class without weight, which holds nothing and has another number of draws.
    """
    held: dict[tuple[Any, ...], np.ndarray] = {}
    for posterior in posteriors:
        for term, mask in zip(posterior.terms, posterior.held_terms(), strict=True):
            if term.kind == kind and mask.any():
                key = tuple(term.features.tolist())
                key += (term.period,) if isinstance(term, Cycle) else ()
                held[key] = held.get(key, False) | mask
    return held


def summarise_classes(
    posteriors: list[Posterior], X: Any, summary: Callable[[Law], np.ndarray]
) -> np.ndarray:
    """Return a summary of the law of each class's log odds, of shape (n_classes, n_rows, ...)."""
    # The chunks of rows are the same in all classes, if each is asked for more than it needs.
    n_draws = posteriors[0].intercept[posteriors[0].subset].size
    width = len(posteriors) * max(n_draws, 1000)
    found = []
    for chunk in zip(*(posterior.laws(X, width=width) for posterior in posteriors), strict=True):
        log_odds = against_the_rest(np.array([law.predictors for _, law in chunk]))
        found.append([summary(Law(np.zeros(len(own)), own, {})) for own in log_odds])
    return np.concatenate(found, axis=1)
