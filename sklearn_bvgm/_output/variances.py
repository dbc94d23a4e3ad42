"""The sds of the random effects and of the noise."""

import numpy as np

from .._terms.levels import Levels, RandomSlopes
from .._terms.pairs import CurvesByLevel
from .posterior import Posterior


def random_effect_sds(posterior: Posterior, fixed: np.ndarray) -> dict[int, np.ndarray]:
    """Return draws of the sd of each set of more than two levels, by its position among the terms.

    It is the sd of the normal law that the levels' effects come from, and 0 while the term is out.
    That of random slopes is for one unit of the number. ``fixed`` lists the features whose levels
    are not random effects.
    """
    sds, log_taus = {}, posterior.matrix(posterior.log_tau).tocsc()
    for k, (term, start) in enumerate(zip(posterior.terms, posterior.starts, strict=False)):
        is_fixed = term.features.size == 1 and term.features[0] in fixed
        is_random = isinstance(term, Levels) and term.n_levels > 2 and not term.is_contrast
        if is_fixed or not (is_random or isinstance(term, CurvesByLevel)):
            continue
        entries = slice(log_taus.indptr[start], log_taus.indptr[start + 1])
        held, sds[k] = log_taus.indices[entries], np.zeros(posterior.intercept.size)
        if posterior.log_b is None:
            sds[k][held] = _from_the_effects(posterior, k, held)
        else:
            log_b = posterior.log_b[held, term.kind]
            sds[k][held] = posterior.unit[start] * np.exp(log_b - 0.5 * log_taus.data[entries])
        if isinstance(term, RandomSlopes | CurvesByLevel):
            sds[k] *= term.factor
    return sds


def _from_the_effects(posterior: Posterior, k: int, held: np.ndarray) -> np.ndarray:
    """Draw the sd given the effects, under a flat prior on its log, for a model that lacks it."""
    effects = posterior.matrix()[held][:, posterior.starts[k] : posterior.starts[k + 1]].toarray()
    chi_squares = np.random.default_rng(0).chisquare(effects.shape[1], held.size)
    return np.sqrt(np.sum(effects**2, axis=1) / chi_squares)


def variance_table(
    posterior: Posterior, sds: dict[int, np.ndarray], coverage: float
) -> dict[str, np.ndarray]:
    """Return the median and the interval of each sd and then the noise's, and of their shares.

    Random slopes bring their variance times that of the number.
    """
    draws = np.array([*sds.values(), posterior.outcome.noise_sd(posterior.parameters)])
    levels, terms = [0.5, (1 - coverage) / 2, (1 + coverage) / 2], [posterior.terms[k] for k in sds]
    sizes = draws * np.array([getattr(term, "number_sd", 1.0) for term in [*terms, None]])[:, None]
    variances = (sizes / (sizes.max() or 1.0)) ** 2
    shares = variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)
    return {
        name + suffix: values
        for name, own in (("sd", draws), ("share", shares))
        for suffix, values in zip(
            ("", "_lower", "_upper"), np.quantile(own, levels, 1), strict=True
        )
    }
