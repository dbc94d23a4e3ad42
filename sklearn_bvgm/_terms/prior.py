"""From the inclusion probabilities, the graph and ``coupling`` to the prior on the terms."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from .._input.features import Features
from .._sampling.adaptation.penalty import at_b, with_main
from .._sampling.core.bethe import tabulate
from .._sampling.core.slabs import CAP_RATIO, FLAT
from .._sampling.core.structures import Prior, Settings
from .._sampling.states import graph_of
from .design import Design
from .kinds import KINDS, MAIN
from .levels import Levels

# One edge of this weight outweighs odds of 150 to 1 from the data.
_OVERWHELMING_WEIGHT = 5.0
_SLAB_IN_ERRORS = 2.5  # See ``Slab.scale``.
# The prior sd of a treatment's standardised effect. Against a standard error of 0.2, which few
# studies exceed, it shrinks by one part in 400. It keeps the effect finite if classes separate.
_FLAT_SCALE = 4.0


class Slab(NamedTuple):
    """What an outcome says of the automatic slab. Scales are for a standardised column."""

    widest: float
    tapered: bool  # whether its tail is thinned, because the likelihood may not stop it
    toll: float  # what each included feature costs beyond the share, in log odds
    standard_error: float = math.inf  # of the slope of a column with no effect, if it is to count

    def scale(self, n_free: int, n_rows: float) -> float:
        """Return the scale for a choice among so many terms.

        A slab that is far wider than the real effects hides them (Lindley's paradox). The effects
        that a table can decide on lie near ``sqrt(2 ln p)`` standard errors, so the slab follows
        that size. With more terms than rows only a few large effects can be found, so it widens by
        ``sqrt(1 + p / n)``. With nothing to choose it stays wide, and shrinks next to nothing.
        """
        if n_free == 0:
            return self.widest
        in_errors = _SLAB_IN_ERRORS * math.sqrt(math.log(max(n_free, 2)) * (1.0 + n_free / n_rows))
        return min(self.widest, in_errors * self.standard_error)


def _between_groups(graph: sparse.csr_array, labels: np.ndarray, present: np.ndarray) -> Any:
    """Return the graph over groups, in which the heaviest edge between two groups counts."""
    edges = graph.tocoo()
    first, second = labels[edges.row], labels[edges.col]
    kept = (first != second) & present[edges.row] & present[edges.col]
    first, second, weights = first[kept], second[kept], edges.data[kept]
    n_groups = labels.max() + 1
    if n_groups < labels.size:
        pairs, pair_of_edge = np.unique(first * n_groups + second, return_inverse=True)
        heaviest = np.zeros(pairs.size)
        np.maximum.at(heaviest, pair_of_edge, weights)
        first, second, weights = pairs // n_groups, pairs % n_groups, heaviest
    return sparse.coo_array((weights, (first, second)), shape=(n_groups, n_groups))


def _graph_between_terms(
    design: Design, features: Features, coupling: float | None
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the weights between the main terms, and the field of the features that are forced out.

    A feature that was forced out still counts against its neighbours. A constant one does not.
    """
    labels, has_term = features.groups, design.term_of_feature >= 0
    n_terms, is_out = design.term_of_feature.max() + 1, features.inclusion == 0
    if features.graph is None or coupling == 0 or n_terms == 0:
        return sparse.csr_array((n_terms, n_terms)), np.zeros(n_terms)
    edges = _between_groups(features.graph, labels, has_term | is_out)
    if coupling is None:
        # No term then has a field of more than 2, which keeps the prior short of ordering.
        degree = edges.sum(axis=1)
        edges.data *= np.minimum(1.0, 2.0 / np.maximum(degree[edges.row], degree[edges.col]))
    else:
        edges.data *= coupling
    group_of_term = np.empty(n_terms, dtype=np.intp)
    group_of_term[design.term_of_feature[has_term]] = labels[has_term]
    rows = edges.tocsr()[group_of_term]
    outside = -rows[:, np.unique(labels[is_out])].sum(axis=1).astype(np.float64)
    return rows[:, group_of_term], outside


def _families(design: Design, features: Features, settings: Settings) -> np.ndarray:
    """Return the family of each main term's slab."""
    term_of_feature = design.term_of_feature
    families = np.full(term_of_feature.max() + 1, settings.family)
    for term in design.terms:
        if (
            isinstance(term, Levels)
            and term.n_levels > 2
            and not term.is_contrast
            and term_of_feature[term.features[0]] >= 0
        ):
            families[term_of_feature[term.features[0]]] = settings.block_family
    treatments = term_of_feature[features.treatments]
    families[treatments[treatments >= 0]] = FLAT
    return families


def make_prior(design: Design, features: Features, settings: Settings, slab: Slab) -> Prior:
    """Return the prior of ``b="auto"``, from which a run starts at any b."""
    has_term, n_terms = design.term_of_feature >= 0, design.term_of_feature.max() + 1
    log_odds = np.empty(n_terms)
    log_odds[design.term_of_feature[has_term]] = logit(features.inclusion[has_term])
    free = log_odds[np.isfinite(log_odds)]
    distinct, counts = np.unique(free, return_counts=True)
    weights, outside = _graph_between_terms(design, features, settings.coupling)
    root = math.sqrt(design.data.total)  # A standardised column has this norm.
    prior = Prior(
        family=settings.family,
        families=_families(design, features, settings),
        log_b=0.0,
        log_flat=math.log(_FLAT_SCALE * root),
        log_cap=math.log(CAP_RATIO * slab.widest * root) if slab.tapered else math.inf,
        log_taper_mass=np.empty(0),
        slab_sd=np.zeros(len(KINDS)),
        highest_share=logit([kind.highest_share for kind in KINDS]),
        toll=np.array([kind.toll for kind in KINDS]),
        log_odds=log_odds,
        learns_share=False,
        n_free=free.size,
        distinct_odds=distinct,
        odds_counts=counts.astype(np.float64),
        mean_log_odds=float(logit(expit(free).mean())) if free.size else 0.0,
        damping=0.5,
        outside=outside,
        edge_start=weights.indptr.astype(np.int64),
        neighbours=weights.indices.astype(np.uint32),
        weights=weights.data.astype(np.float64),
        learns_coupling=False,
        graph_table=np.empty((0, 0)),
        has_children=False,
        kind=np.full(n_terms, MAIN, dtype=np.int64),
        parents=np.full((n_terms, 2), -1),
        n_own_children=np.zeros((n_terms, len(KINDS)), dtype=np.int64),
        n_pairable=np.zeros((n_terms, len(KINDS)), dtype=np.int64),
        partner_start=np.zeros(n_terms + 1, dtype=np.int64),
        partners=np.empty(0, dtype=np.int64),
        partner_kind=np.empty(0, dtype=np.int64),
    )
    scale = slab.scale(free.size, design.data.total) if settings.b is None else slab.widest
    prior = at_b(prior, root * scale)
    # A uniform share expects half of all terms to be in. Terms that the data can neither support
    # nor refute, such as near copies, then come in by the dozen. The toll makes the prior of the
    # model's size geometric, with a mean of about ``1 / toll``, if there are more terms than that.
    toll = max(slab.toll - 1.0 / max(free.size, 1), 0.0)
    prior = prior._replace(toll=with_main(prior.toll, toll))
    if settings.b is None:
        prior = _with_learning(prior, learns_coupling=settings.coupling is None and weights.nnz > 0)
    return with_children(prior, design, settings.block_family)


def _with_learning(prior: Prior, learns_coupling: bool) -> Prior:
    """Return the prior of ``b="auto"``. The user's odds can only raise the highest share."""
    free = prior.log_odds[np.isfinite(prior.log_odds)]
    highest_share = logit([kind.highest_share for kind in KINDS])
    highest_share[MAIN] += max(0.0, -float(np.median(free))) if free.size else 0.0
    prior = prior._replace(highest_share=highest_share)
    # Where the likelihood sets no scale, a learned slab lets idle columns in and mixes slowly.
    if prior.log_cap == math.inf:
        prior = prior._replace(slab_sd=np.array([kind.slab_sd for kind in KINDS]))
    if not (learns_coupling and free.size):
        return prior
    # With this offset, a term's field is twice the weight of its included neighbours.
    outside = graph_of(prior).sum(axis=1)
    return prior._replace(
        damping=0.5, outside=outside, learns_coupling=True, graph_table=tabulate(prior)
    )


def with_children(prior: Prior, design: Design, family: int) -> Prior:
    """Return the prior with a design's children, of this family of slab, in place of any others.

    The children of one parent are all built, so they are counted here. Pairs may not be, so
    ``AllowedPairs`` counts those.
    """
    n_mains = np.count_nonzero(prior.kind == MAIN)
    children = [design.terms[k] for k in design.children]
    kind = np.array([MAIN] * n_mains + [term.kind for term in children], dtype=np.int64)
    parents = np.full((kind.size, 2), -1)
    n_own_children = np.zeros((kind.size, len(KINDS)), dtype=np.int64)
    for row, term in zip(parents[n_mains:], children, strict=True):
        own = np.unique(design.term_of_feature[term.features])
        row[: own.size] = own
        if KINDS[term.kind].n_parents == 1:
            n_own_children[own[0], term.kind] += 1

    def padded(values: np.ndarray) -> np.ndarray:
        zeros = np.zeros((len(children), *values.shape[1:]), dtype=values.dtype)
        return np.concatenate([values[:n_mains], zeros])

    def padded_starts(starts: np.ndarray) -> np.ndarray:
        return np.append(starts[: n_mains + 1], np.full(len(children), starts[n_mains]))

    return prior._replace(
        log_odds=padded(prior.log_odds),
        families=np.where(kind == MAIN, padded(prior.families), family),
        outside=padded(prior.outside),
        edge_start=padded_starts(prior.edge_start),
        has_children=prior.has_children or bool(children),
        kind=kind,
        parents=parents,
        n_own_children=n_own_children,
        n_pairable=padded(prior.n_pairable),
        partner_start=padded_starts(prior.partner_start),
    )


def ordering_warnings(prior: Prior) -> list[Warning]:
    """Return a warning if the graph prior is past its phase transition (paper, 5.4 and 9.2).

    An edge passes on tanh(W / 2) of a term's bias. Order spreads when that bias grows from one
    ring of neighbours to the next, not counting the edge that it came by (Bethe's criterion).
    """
    if prior.weights.size == 0:
        return []
    weights = prior.damping * prior.weights
    passed = graph_of(prior._replace(weights=np.tanh(weights / 2)))
    direction = np.ones(passed.shape[0])
    for _ in range(50):
        direction += 10.0 * (passed @ direction)  # The shift stops bipartite graphs oscillating.
        direction /= np.linalg.norm(direction)
    radius = direction @ (passed @ direction)
    way_back = direction @ (passed.power(2) @ direction) / max(radius, 1e-300)
    if radius - way_back <= 1.0 and weights.max() <= _OVERWHELMING_WEIGHT:
        return []
    message = (
        "The coupling is so strong that the graph prior is past its phase transition: connected "
        "features go in or out together, largely whatever the data say. Lower coupling, or use "
        "coupling='auto'."
    )
    return [UserWarning(message)]
