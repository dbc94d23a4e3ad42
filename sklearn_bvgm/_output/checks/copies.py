"""Near copies that enter together with cancelling coefficients.

Under a numeric b and no learned share, only the slab's width keeps a feature out. A feature pays
for that width by what it adds to those already in, so a near copy pays almost nothing.
"""

import numpy as np
from scipy import sparse

from ..._findings import Finding
from ..._sampling.core.columns import columns_of, gram
from .evidence import Evidence

_NEAR = 0.95  # an absolute correlation
_MOST_COLUMNS, _N_DRAWS = 1000, 256  # to bound the cost
# A fit's squared norm over the noise variance: four standard errors of a lone column. Under a small
# b, copies cancel all the time, and harm nothing.
_LARGE = 16.0
_MOST_LEFT = (
    0.25  # of a term's fit once its copies' are added. Copies that share an effect keep it.
)
_SETTLED = 2.0  # sds from nothing, beyond which the difference of two copies has a real effect
_LEAST_FREQUENCY = 0.2


def find_cancelling_copies(fit: Evidence) -> Finding | None:
    """Find large fits that copies undo, and that come and go or change sign between draws.

    A real effect of the difference between two copies is much the same in every draw.
    """
    problem, posterior, data = fit.problem, fit.posterior, fit.problem.design.data
    if problem.settings.b is None or problem.settings.learn_share:
        return None
    near = posterior.correlation >= _NEAR
    kept = np.flatnonzero(near.sum(axis=1) > 1)
    kept = kept[np.argsort(-fit.term_proba[posterior.candidates[kept]], kind="stable")]
    widths = np.diff(data.start)[posterior.candidates[kept]]
    kept = np.sort(kept[np.cumsum(widths) <= _MOST_COLUMNS])
    if kept.size < 2:
        return None
    terms = posterior.candidates[kept]
    columns = columns_of(data, np.isin(np.arange(data.start.size - 1), terms))
    owner = np.searchsorted(terms, data.term[columns])
    effects = problem.design.effect_of_column[columns]
    draws = posterior.matrix()[:: -(-(posterior.ends.size - 1) // _N_DRAWS)]
    coefs = draws[:, effects].toarray() / posterior.unit[effects]
    products = gram(data, columns)
    within = products * (owner[:, None] == owner)
    among = products * near[np.ix_(kept[owner], kept[owner])]
    by_term = sparse.csr_array((np.ones(owner.size), (np.arange(owner.size), owner)))
    own, net = ((coefs * (coefs @ blocks)) @ by_term for blocks in (within, among))
    large = own > _LARGE * fit.noise_variance
    mean = coefs.mean(axis=0)
    of_mean = (mean * (mean @ within)) @ by_term
    settled = of_mean > _SETTLED**2 * (own.mean(axis=0) - of_mean)
    cancelled = large & ~settled & (np.abs(net) < _MOST_LEFT * own)
    frequency = cancelled.any(axis=1).mean()
    if frequency < _LEAST_FREQUENCY:
        return None
    features = fit.features_of(terms[cancelled.any(axis=0)])
    return Finding(
        "cancelling_copies",
        f"In {frequency:.0%} of the draws, features that are near copies of others enter with "
        f"large coefficients that cancel: {fit.names(features)}. A numeric b hardly charges a "
        "copy for entering, so their probabilities are too high. Use b='auto', or keep this b and "
        "set prior_inclusion='auto'.",
        features=features,
    )
