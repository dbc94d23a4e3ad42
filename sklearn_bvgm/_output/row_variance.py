"""What the predictor of a row cannot know, which a new observation has on top of its noise.

- A gap. The row gets the column's average effect, and so misses what its value would have added.
  That has about the variance V_j of the column's effects over the training rows.
- A value beyond the training range. A curve bends no further there, while the truth may do so.
  A distance d adds the mean squared change of the fitted curve over that distance: its variogram.

The fitted noise is an average over the rows with gaps and those without. So the two are set apart
by moments. Let r be the working residuals, whose variance the model takes as 1, and u the sum of
V_j over a row's gaps on that scale. Then ``E r^2 = a + k u``. The rows without gaps give a, and the
others give k, which is below 1 where other columns or a spread already allow for the gaps.
"""

import numpy as np

from .._problem import Problem
from .._terms.gaps import Gap
from .._terms.kinds import GAP, MAIN
from .._terms.levels import Levels
from .._terms.lines import Lines
from .._terms.term import Term
from .checks.arrays import evenly_spaced
from .checks.evidence import Evidence
from .posterior import Posterior

MOST_ROWS = 1000  # for the variance of a curve or a pair
_RARELY_IN = 0.1  # A child of less probability adds next to nothing to the mean.
_NEGLIGIBLE = 0.05  # of the noise's variance
_PRIOR_ROWS = 10  # what the guesses a = 1 and k = 1 count for


def term_variance(problem: Problem, posterior: Posterior, k: int) -> float:
    """Return the variance over the training rows of the k-th term, on the sampler's scale."""
    rows, target = evenly_spaced(problem.X.shape[0], MOST_ROWS), problem.design.target
    own = slice(*posterior.starts[k : k + 2])
    values = posterior.terms[k].mean_values(
        problem.X[rows], posterior.mean[own], posterior.offset[own]
    )
    return float(np.average((values / target.scale) ** 2, weights=target.roots[rows] ** 2))


def variances_by_feature(problem: Problem, posterior: Posterior, without: int = GAP) -> np.ndarray:
    """Return the variance of each feature's mean effect, with the whole of each of its pairs.

    It is on the sampler's scale. Gap flags do not count, nor do the terms of the kind ``without``.
    """
    variances = np.zeros(posterior.term_of_feature.size)
    for k, term in enumerate(posterior.terms):
        own = slice(*posterior.starts[k : k + 2])
        coef, unit = posterior.mean[own], posterior.unit[own]
        is_rare = term.kind != MAIN and posterior.child_proba[k] < _RARELY_IN
        if isinstance(term, Lines):  # The sampler's columns have a norm of 1.
            scaled = np.divide(coef, unit, out=np.zeros(coef.size), where=unit > 0)
            variances[term.features] += scaled**2 / problem.design.data.total
        elif coef.any() and not (is_rare or isinstance(term, Gap) or term.kind == without):
            variances[term.features] += term_variance(problem, posterior, k)
    return variances


def allow_for_gaps(fit: Evidence) -> None:
    """Set a posterior's ``gap_sd`` and ``complete_noise``."""
    problem, posterior = fit.problem, fit.posterior
    scale = problem.design.target.scale
    if problem.X is None or not (scale and problem.outcome.has_noise_parameter):
        return
    variances = variances_by_feature(problem, posterior)
    variances[_categorical(posterior.terms)] = 0.0  # A new level has draws of its own.
    flagged = np.array([t.features[0] for t in posterior.terms if isinstance(t, Gap)], dtype=int)
    if flagged.size:
        is_gap = np.isnan(problem.X[:, flagged])
        variances[flagged] /= np.average(~is_gap, axis=0, weights=fit.weights).clip(0.01)
        residuals, roots = fit.working
        expected = (is_gap @ variances[flagged]) * (roots * scale) ** 2
        a, k = _moment_estimates(residuals**2, expected, fit.weights)
        variances[flagged] *= k
        posterior.complete_noise = float(np.sqrt(a))
    posterior.gap_sd = scale * np.sqrt(variances)


def _categorical(terms: list[Term]) -> list[int]:
    return [int(term.features[0]) for term in terms if type(term) is Levels]


def _moment_estimates(
    squares: np.ndarray, expected: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Return a and k, given the squared residuals and u."""
    lacks_much = expected > _NEGLIGIBLE
    if not lacks_much.any():
        return 1.0, 1.0
    squares = squares / (np.average(squares, weights=weights) or 1.0)
    complete, others = weights * ~lacks_much, weights * lacks_much
    # The guess a = 1 is given up where the complete rows are many, however small their noise.
    n_complete = complete.sum()
    observed = max(complete @ squares / max(n_complete, 1e-300), 1e-12)
    a = min(observed ** (n_complete / (n_complete + _PRIOR_ROWS)), 1.0)
    prior = _PRIOR_ROWS * np.average(expected, weights=others)
    k = (max(others @ (squares - a), 0.0) + prior) / (others @ expected + prior)
    return float(a), float(k)
