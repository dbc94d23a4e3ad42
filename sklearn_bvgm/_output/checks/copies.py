"""Near copies of a column that enter together, with large coefficients that cancel.

Under a numeric b and a fixed prior inclusion probability, only the width of the slab keeps a
feature out. That penalty depends on the variance that the feature adds to those already in, so a
near copy pays almost nothing, and its probability is too high.

This check reads the posterior draws, and makes no significance test. Let f be a term's fitted
values in one draw, and g the sum of f and the fitted values of its near copies, which are the terms
that correlate with it by 0.95 or more. The term is *cancelled* in that draw if:

- f is large: ``f'f`` exceeds 16 times the noise variance;
- the copies undo it: ``|f'g| < f'f / 4``;
- it is unstable: the posterior mean of f is within two posterior sds of 0. A real effect of the
  difference between two copies would be much the same in every draw.

The check warns if some term is cancelled in a fifth of the draws or more.
"""

import math

import numpy as np
from scipy import sparse

from ..._findings import Finding
from ..._sampling.core.columns import columns_of, gram
from .evidence import Evidence

_NEAR_CORRELATION = 0.95
# For a lone column, this is four standard errors, squared. Under a small b, copies cancel with
# smaller coefficients all the time, and do no harm.
_LARGE_FIT = 16.0
_MOST_UNCANCELLED = 0.25  # Copies that share a real effect keep all of their fit.
_STABLE_SDS = 2.0
_LEAST_FREQUENCY = 0.2
# These bound the cost.
_MOST_COLUMNS = 1000
_MOST_DRAWS = 256


def find_cancelling_copies(fit: Evidence) -> Finding | None:
    """Find large fits that near copies undo, and that come and go or change sign between draws."""
    settings = fit.problem.settings
    if settings.b is None or settings.learn_share:
        return None
    terms, are_near = _terms_with_copies(fit)
    if terms.size < 2:
        return None
    is_cancelled = _cancelled(fit, terms, are_near)
    frequency = is_cancelled.any(axis=1).mean()
    if frequency < _LEAST_FREQUENCY:
        return None
    features = fit.features_of(terms[is_cancelled.any(axis=0)])
    return Finding(
        "cancelling_copies",
        f"In {frequency:.0%} of the draws, features that are near copies of others enter with "
        f"large coefficients that cancel: {fit.names(features)}. A numeric b hardly charges a "
        "copy for entering, so their probabilities are too high. Use b='auto', or keep this b and "
        "set prior_inclusion='auto'.",
        features=features,
    )


def _terms_with_copies(fit: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the likeliest terms that have a near copy, and a square mask of which are near."""
    posterior = fit.posterior
    data = fit.problem.design.data
    are_near = posterior.correlation >= _NEAR_CORRELATION
    # These are positions in ``posterior.candidates``. Every term is near itself.
    kept = np.flatnonzero(are_near.sum(axis=1) > 1)
    kept = kept[np.argsort(-fit.term_proba[posterior.candidates[kept]], kind="stable")]
    widths = np.diff(data.start)[posterior.candidates[kept]]
    kept = np.sort(kept[np.cumsum(widths) <= _MOST_COLUMNS])
    return posterior.candidates[kept], are_near[np.ix_(kept, kept)]


def _cancelled(fit: Evidence, terms: np.ndarray, are_near: np.ndarray) -> np.ndarray:
    """Return whether each term is cancelled in each of some draws, as (n_draws, n_terms)."""
    problem = fit.problem
    posterior = fit.posterior
    data = problem.design.data
    columns = columns_of(data, np.isin(np.arange(data.start.size - 1), terms))
    owner = np.searchsorted(terms, data.term[columns])  # each column's position in ``terms``
    sum_by_term = sparse.csr_array((np.ones(owner.size), (np.arange(owner.size), owner)))

    n_stored = posterior.ends.size - 1
    draws = posterior.matrix()[:: math.ceil(n_stored / _MOST_DRAWS)]
    effects = problem.design.effect_of_column[columns]
    coefs = draws[:, effects].toarray() / posterior.unit[effects]  # on the sampler's scale

    products = gram(data, columns)
    within_terms = products * (owner[:, None] == owner)
    among_copies = products * are_near[np.ix_(owner, owner)]
    squared_fit = (coefs * (coefs @ within_terms)) @ sum_by_term  # f'f
    net_fit = (coefs * (coefs @ among_copies)) @ sum_by_term  # f'g

    mean_coefs = coefs.mean(axis=0)
    squared_mean_fit = (mean_coefs * (mean_coefs @ within_terms)) @ sum_by_term
    variance_of_fit = squared_fit.mean(axis=0) - squared_mean_fit

    is_large = squared_fit > _LARGE_FIT * fit.noise_variance
    is_undone = np.abs(net_fit) < _MOST_UNCANCELLED * squared_fit
    is_stable = squared_mean_fit > _STABLE_SDS**2 * variance_of_fit
    return is_large & is_undone & ~is_stable
