"""What only the joint draws can tell: credible sets, and the most frequent models."""

from collections import Counter
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from .._joint_summaries import CredibleSet, TopModel
from .posterior import Posterior


def find_credible_sets(
    posterior: Posterior, coverage: float, min_purity: float
) -> list[CredibleSet]:
    """Return the credible sets of features."""
    if posterior.candidates.size == 0:
        return []
    table = posterior.inclusion(by_term=True)[:, posterior.candidates].toarray()
    sets = []
    for members, probability in grow_sets(table, posterior.correlation >= min_purity, coverage):
        terms = posterior.candidates[members]
        features = [np.flatnonzero(posterior.term_of_feature == term) for term in terms]
        purity = float(posterior.correlation[np.ix_(members, members)].min())
        sets.append(CredibleSet(np.concatenate(features), probability, purity))
    return sets


def grow_sets(
    table: np.ndarray, alike: np.ndarray, coverage: float
) -> list[tuple[list[int], float]]:
    """Grow disjoint sets greedily, each from the most probable term that is left.

    ``table`` says which draws hold which terms, as (n_draws, n_terms), and ``alike`` which two
    terms may share a set. Return each set's terms, the most probable first, with the share of the
    draws that hold at least one of them.
    """
    counts, n_draws = table.sum(axis=0), len(table)
    # A term's draws as the bits of one integer, so that unions and counts take microseconds.
    held = [int.from_bytes(bits.tobytes()) for bits in np.packbits(table, axis=0).T]
    needed = np.searchsorted(np.arange(n_draws + 1) / n_draws, coverage)
    # A candidate may have been in only during sweeps that were not stored.
    unused = counts > 0
    sets = []
    for seed in np.argsort(-counts, kind="stable").tolist():
        if unused[seed] and (members := _grow(held, counts, alike, unused, seed, int(needed))):
            unused[members] = False
            probability = _union(held, members).bit_count() / n_draws
            sets.append((sorted(members, key=lambda k: -counts[k]), probability))
    return sets


def _union(held: list[int], members: list[int]) -> int:
    return reduce(or_, (held[k] for k in members), 0)


def _grow(
    held: list[int],
    counts: np.ndarray,
    alike: np.ndarray,
    unused: np.ndarray,
    seed: int,
    needed: int,
) -> list[int]:
    """Return a minimal set around the seed that is in so many draws, or an empty list."""
    members, covered, eligible = [seed], held[seed], unused & alike[seed]
    while (short := needed - covered.bit_count()) > 0:
        options, missed = np.flatnonzero(eligible), ~covered
        if counts[options].sum() < short:
            return []
        new = [held[k] & missed for k in options.tolist()]
        if reduce(or_, new).bit_count() < short:
            return []
        # A stand-in is in only when the others are out. A separate effect is in regardless.
        gain = np.array([bits.bit_count() for bits in new])
        best = int(options[np.argmax(gain**2 / counts[options])])
        members.append(best)
        covered |= held[best]
        eligible = eligible & alike[best]
    for member in members[::-1]:
        rest = [k for k in members if k != member]
        if _union(held, rest).bit_count() >= needed:
            members = rest
    return members


def find_top_models(posterior: Posterior, n_models: int) -> list[TopModel]:
    """Count the distinct models among the stored draws."""
    held = posterior.inclusion()
    counts = Counter(tuple(held.indices[a:b].tolist()) for a, b in pairwise(held.indptr))
    return [
        TopModel(np.array(features, dtype=np.intp), count / held.shape[0])
        for features, count in counts.most_common(n_models)
    ]
