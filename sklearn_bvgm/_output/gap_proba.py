"""Whether a column's values matter, and whether its being missing does.

A gap flag has an indicator of its own, which gives the second probability. But it is a child of its
column's line, so the line is in wherever the flag is, even if its slope is 0. In the draws that
hold the flag and no curve, cycle or pair of the column, the values are therefore taken to matter
with the probability 1 / (1 + B). Here B is the Bayes factor for a slope of 0: its posterior density
at 0 over its prior density there (the Savage-Dickey ratio; Dickey 1971). The posterior is taken as
normal, and the prior as a Cauchy law with the slab's scale, which is close for any of the slabs.
"""

import numpy as np
from scipy import stats

from .._terms.gaps import Gap, OptionalGap
from .._terms.kinds import GAP, MAIN
from .._terms.lines import Lines
from .posterior import Posterior

_LEAST_DRAWS = 5  # to estimate the slope's posterior


def split_selection(posterior: Posterior, proba: np.ndarray) -> dict[str, np.ndarray]:
    """Return ``value_proba_`` and ``gap_proba_``, given ``selection_proba_``."""
    of_values, of_gaps = proba.copy(), np.zeros(proba.size)
    flags = [k for k, term in enumerate(posterior.terms) if isinstance(term, Gap)]
    if flags:
        draws, is_held = posterior.matrix().tocsc(), posterior.held_terms()
        shapes: dict[int, list[int]] = {}
        for k, term in enumerate(posterior.terms):
            for j in term.features.tolist() if term.kind not in (MAIN, GAP) else ():
                shapes.setdefault(j, []).append(k)
    for k in flags:
        j = int(posterior.terms[k].features[0])
        if not isinstance(posterior.terms[k], OptionalGap):  # The values are all the same.
            of_values[j], of_gaps[j] = 0.0, proba[j]
            continue
        of_gaps[j] = min(posterior.child_proba[k], proba[j])
        only_flag = is_held[k] & ~is_held[shapes.get(j, [])].any(axis=0)
        if np.count_nonzero(only_flag) >= _LEAST_DRAWS and posterior.log_b is not None:
            effects = _main_effects(posterior, j)
            coefs = draws[:, effects].toarray()[only_flag] / posterior.unit[effects]
            slab = np.exp(posterior.log_b[only_flag, MAIN].mean())
            share = only_flag.sum() / is_held[k].sum()
            of_values[j] -= of_gaps[j] * share * _probability_of_zero(coefs, slab)
    return {"value_proba_": of_values, "gap_proba_": of_gaps}


def _main_effects(posterior: Posterior, j: int) -> np.ndarray:
    """Return the position of a number's slope or, at a numeric b, of its whole spline's effects."""
    if isinstance(posterior.terms[0], Lines):
        return np.array([j])
    return np.arange(*posterior.starts[j : j + 2])


def _probability_of_zero(coefs: np.ndarray, slab: float) -> float:
    """Return B / (1 + B) from draws of shape (n_draws, n_coefs), on the sampler's scale."""
    covariance = np.atleast_2d(np.cov(coefs.T)) + 1e-300 * np.eye(coefs.shape[1])
    zero = np.zeros(coefs.shape[1])
    at_zero = stats.multivariate_normal.logpdf(zero, coefs.mean(axis=0), covariance, True)
    under_prior = stats.multivariate_t.logpdf(zero, zero, slab**2, df=1)
    return float(stats.logistic.cdf(at_zero - under_prior))
