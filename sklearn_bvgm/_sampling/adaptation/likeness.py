"""Which terms are alike, so that the moves can let them stand in for each other."""

import numpy as np

from ..core.columns import gram
from ..moves.substitution import images
from ..states import free_mains
from ..sweeps import Plan
from . import schedule


def find_partners(plan: Plan, proba: np.ndarray, is_settled: np.ndarray) -> np.ndarray:
    """Return ``Tuning.partners``, among the terms that ``is_settled`` masks.

    A term's partners are the most similar ones of its kind, by Escoufier's RV coefficient, which is
    the squared correlation for two lone columns. A parent that may be out is a partner too.
    """
    data, prior, n_slots = plan.data, plan.prior, schedule.N_PARTNERS
    terms = np.flatnonzero(np.diff(data.start) > 0)
    starts = data.start[terms]
    squares = np.array(
        [
            np.add.reduceat(np.sum(data.cached_gram[first:end] ** 2, axis=0), starts)
            for first, end in zip(starts, data.start[terms + 1], strict=True)
        ]
    )
    norms = np.sqrt(np.diag(squares))
    likeness = squares / np.outer(norms, norms) * (prior.kind[terms] == prior.kind[terms, None])
    np.fill_diagonal(likeness, 0.0)
    likeness[:, ~is_settled[terms]] = 0.0

    partners = np.full((proba.size, n_slots), -1)
    for term, row in zip(terms[is_settled[terms]], likeness[is_settled[terms]], strict=True):
        best = np.argsort(-row, kind="stable")[: n_slots // 2]
        found = terms[best[row[best] > schedule.LEAST_LIKENESS]].tolist()
        found += [k for k in prior.parents[term] if k in terms and proba[k] < schedule.SURE_PARENT]
        if found:
            partners[term] = np.resize(found, n_slots)
    return partners


def find_copies(plan: Plan, proba: np.ndarray) -> list[np.ndarray]:
    """Return the ``images`` of the trades between near copies that the prior treats alike."""
    data, prior = plan.data, plan.prior
    has_products = plan.metric is None or plan.metric.gram.size > 0
    if not (prior.has_children and has_products) or prior.weights.size or prior.partners.size:
        return []
    mains = np.flatnonzero(free_mains(prior) & (np.diff(data.start) > 0))
    # No one correlation sums up a main term of many columns.
    mains = mains[(np.diff(data.start)[mains] <= 2) & (prior.outside[mains] == 0)]
    likely = mains[proba[mains] > schedule.LIKELY_COPY]
    if plan.metric is None:
        products, squares = (
            gram(data, data.start[likely], data.start[mains]),
            np.ones(data.xty.size),
        )
    else:
        products = plan.metric.gram[np.ix_(data.start[likely], data.start[mains])]
        squares = np.diag(plan.metric.gram)
    likeness = products**2 / np.outer(squares[data.start[likely]], squares[data.start[mains]])

    found: dict[tuple[int, int], float] = {}
    for row, column in np.argwhere(likeness > schedule.NEAR_COPY**2):
        first, second = sorted([int(likely[row]), int(mains[column])])
        fields = (prior.log_odds, prior.families, prior.n_pairable, data.n_components)
        if first < second and all(np.all(own[first] == own[second]) for own in fields):
            found[first, second] = likeness[row, column]
    closest = sorted(found, key=found.__getitem__, reverse=True)[: schedule.MOST_TRADES]
    return [images(prior, *two) for two in closest]
