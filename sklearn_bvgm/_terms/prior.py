"""From the inclusion probabilities, the graph and ``coupling`` to the prior on the terms."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from .._input.features import Features
from .._sampling.adaptation.penalty import at_b
from .._sampling.core.bethe import tabulate
from .._sampling.core.slabs import CAP_RATIO, FLAT
from .._sampling.core.structures import CURVE, MAIN, PAIR, Prior, Settings
from .._sampling.sweeps import graph_of
from .design import Design
from .levels import Levels

# One edge of this weight outweighs odds of 150 to 1 from the data.
_OVERWHELMING_WEIGHT = 5.0
_SLAB_SD = 0.5  # of the log of the main terms' slab. Learning it helps where signals are weak.
_SLAB_IN_ERRORS = 2.5  # See ``Slab.scale``.
# The prior sd of a treatment's standardised effect. Against a standard error of 0.2, which few
# studies exceed, it shrinks by one part in 400. It keeps the effect finite if classes separate.
_FLAT_SCALE = 4.0
# The highest share of main terms, curves and pairs.
# With a higher share, idle columns come in with the many that matter. Curves need theirs, or a
# U shape would pay for its line and its curve where the paper's spline pays once.
_MOST_SHARES = (1 / 3, 0.75, 0.5)
_PAIR_TOLL = 1.0  # in log odds. Without it, tables with no interaction fill up with tiny ones.


class Slab(NamedTuple):
    """What an outcome says of the automatic slab. Scales are for a standardised column."""

    widest: float
    tapered: bool  # whether its tail is thinned, because the likelihood may not stop it
    standard_error: float  # of the slope of a column with no effect; infinite if of no account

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


def make_prior(
    design: Design,
    features: Features,
    settings: Settings,
    slab: Slab,
    toll: float,
) -> Prior:
    """Return the prior of ``b="auto"``, from which a run starts at any b.

    A feature that was forced out still pulls on its neighbours. A constant one does not.
    """
    inclusion, labels, graph = features.inclusion, features.groups, features.graph
    term_of_feature, coupling = design.term_of_feature, settings.coupling
    seen = term_of_feature >= 0
    n_terms = term_of_feature.max() + 1
    log_odds, group_of_term = np.empty(n_terms), np.empty(n_terms, dtype=np.intp)
    log_odds[term_of_feature[seen]] = logit(inclusion[seen])
    group_of_term[term_of_feature[seen]] = labels[seen]
    weights, outside = sparse.csr_array((n_terms, n_terms)), np.zeros(n_terms)
    if graph is not None and coupling != 0 and n_terms:
        edges = _between_groups(graph, labels, seen | (inclusion == 0))
        if coupling is None:
            # No term is then pulled by more than 2, which keeps the prior short of ordering.
            degree = edges.sum(axis=1)
            edges.data *= np.minimum(1.0, 2.0 / np.maximum(degree[edges.row], degree[edges.col]))
        else:
            edges.data *= coupling
        rows = edges.tocsr()[group_of_term]
        weights = rows[:, group_of_term]
        outside = -rows[:, np.unique(labels[inclusion == 0])].sum(axis=1).astype(np.float64)
    free = log_odds[np.isfinite(log_odds)]
    distinct, counts = np.unique(free, return_counts=True)
    families = np.full(n_terms, settings.family)
    for term in design.terms:
        if isinstance(term, Levels) and term.n_levels > 2 and seen[term.features[0]]:
            families[term_of_feature[term.features[0]]] = settings.block_family
    families[term_of_feature[features.treatments[seen[features.treatments]]]] = FLAT
    root = math.sqrt(design.data.total)
    prior = Prior(
        family=settings.family,
        block_family=settings.block_family,
        families=families,
        log_b=0.0,
        log_flat=math.log(_FLAT_SCALE * root),
        log_cap=math.inf,
        log_taper_mass=np.empty(0),
        slab_sd=0.0,
        log_odds=log_odds,
        learns_share=False,
        most_shift=logit(_MOST_SHARES),
        toll=0.0,
        n_free=free.size,
        distinct_odds=distinct,
        odds_counts=counts.astype(np.float64),
        mean_log_odds=float(logit(expit(free).mean())) if free.size else 0.0,
        damping=0.5,
        outside=outside,
        edge_start=weights.indptr.astype(np.int64),
        neighbours=weights.indices.astype(np.uint32),
        weights=weights.data.astype(np.float64),
        graph_table=np.empty((0, 0)),
        has_children=False,
        kind=np.zeros(n_terms, dtype=np.int64),
        parents=np.full((n_terms, 2), -1),
        n_curves=np.zeros(n_terms, dtype=np.int64),
        n_mingling=np.zeros(n_terms, dtype=np.int64),
        partner_start=np.zeros(n_terms + 1, dtype=np.int64),
        partners=np.empty(0, dtype=np.int64),
    )
    if slab.tapered:
        prior = prior._replace(log_cap=math.log(CAP_RATIO * slab.widest * root))
    scale = slab.scale(free.size, design.data.total) if settings.b is None else slab.widest
    prior = at_b(prior, root * scale)
    # A uniform share expects half of all terms to be in. Terms that the data can neither support
    # nor refute, such as near copies, then come in by the dozen. The toll makes the prior of the
    # model's size geometric, with a mean of about ``1 / toll``, if there are more terms than that.
    prior = prior._replace(toll=max(toll - 1.0 / max(free.size, 1), 0.0))
    if settings.b is None:
        prior = _with_learning(prior, learns_coupling=coupling is None and weights.nnz > 0)
    return with_children(prior, design)


def _with_learning(prior: Prior, learns_coupling: bool) -> Prior:
    """Return the prior of ``b="auto"``. The user's odds move the highest share only upwards."""
    free = prior.log_odds[np.isfinite(prior.log_odds)]
    most_shift = logit(_MOST_SHARES)
    most_shift[MAIN] += max(0.0, -float(np.median(free))) if free.size else 0.0
    # Where the likelihood sets no scale, a learned slab lets idle columns in and mixes slowly.
    slab_sd = _SLAB_SD if prior.log_cap == math.inf else 0.0
    prior = prior._replace(slab_sd=slab_sd, most_shift=most_shift)
    if not (learns_coupling and free.size):
        return prior
    # With this offset, a term's pull is twice the weight of its included neighbours.
    outside = graph_of(prior).sum(axis=1)
    return prior._replace(damping=0.5, outside=outside, graph_table=tabulate(prior))


def with_children(prior: Prior, design: Design) -> Prior:
    """Return the prior with a design's children in place of any that it had."""
    n_mains, children = (
        np.count_nonzero(prior.kind == MAIN),
        [design.terms[k] for k in design.children],
    )
    kind = np.array([MAIN] * n_mains + [term.kind for term in children], dtype=np.int64)
    parents = np.full((kind.size, 2), -1)
    for row, term in zip(parents[n_mains:], children, strict=True):
        own = np.unique(design.term_of_feature[term.features])
        row[: own.size] = own

    def padded(values: np.ndarray) -> np.ndarray:
        return np.append(values[:n_mains], np.zeros(len(children), dtype=values.dtype))

    def padded_starts(starts: np.ndarray) -> np.ndarray:
        return np.append(starts[: n_mains + 1], np.full(len(children), starts[n_mains]))

    return prior._replace(
        log_odds=padded(prior.log_odds) - _PAIR_TOLL * (kind == PAIR),
        families=np.where(kind == MAIN, padded(prior.families), prior.block_family),
        outside=padded(prior.outside),
        edge_start=padded_starts(prior.edge_start),
        has_children=prior.has_children or bool(children),
        kind=kind,
        parents=parents,
        n_curves=np.bincount(parents[kind == CURVE, 0], minlength=kind.size),
        n_mingling=padded(prior.n_mingling),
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
