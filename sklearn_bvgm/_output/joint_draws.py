"""What only the joint draws can tell: credible sets, and the most frequent models."""

from collections import Counter
from itertools import pairwise

import numpy as np

from .._joint_summaries import CredibleSet, TopModel
from .posterior import Posterior


def find_credible_sets(
    posterior: Posterior, coverage: float, min_purity: float
) -> list[CredibleSet]:
    """Grow disjoint sets greedily, each from the most probable node that is left."""
    if posterior.candidates.size == 0:
        return []
    held = posterior.inclusion(by_node=True)[:, posterior.candidates].toarray().T
    proba = held.mean(axis=1)
    unused, alike = np.ones(proba.size, dtype=bool), posterior.correlation >= min_purity
    sets = []
    for seed in np.argsort(-proba, kind="stable"):
        if not unused[seed]:
            continue
        members = _grow(held, proba, alike, unused, seed, coverage)
        if members:
            unused[members] = False
            nodes = posterior.candidates[sorted(members, key=lambda k: -proba[k])]
            features = [np.flatnonzero(posterior.node_of_feature == node) for node in nodes]
            probability = float(held[members].any(axis=0).mean())
            purity = float(posterior.correlation[np.ix_(members, members)].min())
            sets.append(CredibleSet(np.concatenate(features), probability, purity))
    return sets


def _grow(
    held: np.ndarray,
    proba: np.ndarray,
    alike: np.ndarray,
    unused: np.ndarray,
    seed: int,
    coverage: float,
) -> list[int]:
    """Return a minimal set around the seed that reaches the coverage, or an empty list."""
    members, missed, eligible = [seed], ~held[seed], unused & alike[seed]
    while 1.0 - missed.mean() < coverage:
        options = np.flatnonzero(eligible)
        if proba[options].sum() < coverage - (1.0 - missed.mean()):
            return []
        gain = held[options][:, missed].sum(axis=1)
        if gain.max() == 0:
            return []
        # A stand-in is in only when the others are out. A separate effect is in regardless.
        best = int(options[np.argmax(gain**2 / proba[options])])
        members.append(best)
        missed = missed & ~held[best]
        eligible = eligible & alike[best]
    for member in members[::-1]:
        rest = [k for k in members if k != member]
        if held[rest].any(axis=0).mean() >= coverage:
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
