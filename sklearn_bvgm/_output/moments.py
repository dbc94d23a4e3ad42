"""The variances and covariances of a fit's terms, which stand in for its rows afterwards.

``importance`` and the selector's projection both ask how the linear predictor f varies over the
training rows, and how much of that some columns can reproduce. Second moments answer both, so a fit
keeps those. It keeps them for a *basis*: the functions of its most probable terms, each scaled to a
variance of 1. A term of very many levels brings only its posterior mean as a function.

Several classes have a predictor each. Only their differences matter, so their mean is taken out.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._chunks import chunks
from .._problem import Problem
from .._terms.covariance import Covariance
from .._terms.design import Design
from .._terms.kinds import PAIR
from .._terms.lines import Lines
from .._terms.propensity import Propensity
from .._terms.term import Term
from .draws import Draws
from .posterior import Posterior

# A basis of m functions takes 8 m^2 bytes. It passes the first size only for probable terms.
_BASIS_SIZE, _LARGEST_BASIS = 500, 2000
_MOST_DRAWS, _DRAWS_FOR_WEIGHTS = 512, 64
_MOST_WITH_BACKGROUND = 256  # Each of its draws costs several passes over X.
_LEAST_ERROR = 1e-8  # over the variance of f. A noise-free y leaves only rounding to explain.


@dataclass
class FitMoments:
    """An estimator keeps the fields as a dict. The lists have an entry for each predictor."""

    n_rows: float  # the sum of the weights
    features: np.ndarray  # (m, 2) those that each function reads: a pair's two, or one twice
    correlation: np.ndarray  # (m, m) of the functions, the most probable term's first
    # For importance, as the arrays of compressed sparse rows:
    draws: list[tuple]  # (n_draws, m) the coefficients of the functions
    covariances: list[tuple]  # (n_draws, n_features) of each feature's part of f with all of f
    # For projection, under the outcome's working weights:
    working_correlation: np.ndarray  # (m, m)
    mean_covariances: list[np.ndarray]  # (m,) of the functions with the posterior mean of f
    mean_variances: list[float]  # of that mean, over the error that the model expects to make

    def of_predictor(self, k: int) -> "FitMoments":
        """Return the moments of one class. They share their arrays with these."""
        lists = {name: v[k : k + 1] for name, v in vars(self).items() if isinstance(v, list)}
        return replace(self, **lists)  # type: ignore[arg-type]


def side_by_side(first: FitMoments, second: FitMoments) -> FitMoments:
    """Return the moments for projecting two independent fits at once, whose losses then add up."""
    (own,), (other,) = first.mean_covariances, second.mean_covariances
    return FitMoments(
        n_rows=max(first.n_rows, second.n_rows),
        features=np.vstack([first.features, second.features]),
        correlation=block_diag(first.correlation, second.correlation),
        draws=[],
        covariances=[],
        working_correlation=block_diag(first.working_correlation, second.working_correlation),
        mean_covariances=[np.append(own, 0.0 * other), np.append(0.0 * own, other)],
        mean_variances=first.mean_variances + second.mean_variances,
    )


def pack(matrix: Any) -> tuple:
    """Return a matrix as the plain arrays of compressed sparse rows."""
    matrix = sparse.csr_array(matrix)
    return matrix.data, matrix.indices, matrix.indptr, matrix.shape


def unpack(packed: tuple) -> sparse.csr_array:
    """Undo ``pack``."""
    return sparse.csr_array(packed[:3], shape=packed[3], copy=True)


class _Coefs(NamedTuple):
    """One predictor's coefficients on the sampler's scale."""

    draws: Any  # (n_coefs, n_draws) sparse
    mean: np.ndarray  # (n_coefs,)


def collect_moments(
    problems: list[Problem], posteriors: list[Posterior], selection_proba: np.ndarray
) -> FitMoments:
    """Return the moments of one predictor, or of those of several classes."""
    if problems[0].is_empty:
        return _nothing_explained(selection_proba.size)
    design, effects = _common_design(problems, posteriors)
    predictors = [_scaled_coefs(design, *each) for each in zip(posteriors, effects, strict=True)]
    if len(predictors) > 1:
        count = len(predictors)
        common_draws = sum(each.draws for each in predictors) / count
        common_mean = sum(each.mean for each in predictors) / count
        predictors = [_Coefs(p.draws - common_draws, p.mean - common_mean) for p in predictors]

    features = _features_of_coefs(design)
    proba = selection_proba[features[:, 0]]
    for k in design.children:
        proba[np.isin(design.effect_of_column, design.effects_of(k))] = 0.0
    for posterior, own in zip(posteriors, effects, strict=True):
        by_effect = np.bincount(own, posterior.by_effect(posterior.child_proba), design.unit.size)
        proba = np.maximum(proba, by_effect[design.effect_of_column])
    for k, term in enumerate(design.terms):
        if isinstance(term, Propensity):  # The draws have handed it on to the other columns.
            proba[np.isin(design.effect_of_column, design.effects_of(k))] = 0.0
    basis, draws = _choose_basis(design, predictors, proba)

    means = np.column_stack([each.mean for each in predictors])
    is_used = means.any(axis=1) | (np.diff(basis.tocsr().indptr) > 0)
    for each in predictors:
        is_used |= np.diff(each.draws.indptr) > 0
    listed = np.flatnonzero(is_used)
    moments = _second_moments(design, listed, basis, means)
    halves = _halves(features[listed], selection_proba.size)
    covariances = [_with_all_of_f(design, listed, each.draws, halves) for each in predictors]

    size = basis.shape[1]
    correlation, sds = _standardise(moments[:size, :size])
    if problems[0].outcome.has_identity_link:
        # A new row's squared error is the noise plus the posterior variance of f.
        explained, sigma = moments[-1, -1], posteriors[0].typical_parameters["sigma"]
        sigma *= np.sqrt(np.mean(np.square(problems[0].scales)))
        doubt = max(covariances[0].sum() / covariances[0].shape[0] - explained, 0.0)
        error = max((sigma / design.target.scale) ** 2 + doubt, _LEAST_ERROR * explained)
        working, working_correlation = moments / error, correlation
    else:
        weights = _working_weights(problems, posteriors)
        working = _second_moments(design, listed, basis, means, weights)
        working_correlation = _standardise(working[:size, :size])[0]
    working_sds = _safe_roots(np.diag(working)[:size])
    return FitMoments(
        n_rows=design.data.total,
        features=features[basis.indices[basis.indptr[:-1]]],
        correlation=correlation,
        draws=[pack(own.T.multiply(sds)) for own in draws],
        covariances=[pack(own) for own in covariances],
        working_correlation=working_correlation,
        mean_covariances=list(working[size:, :size] / working_sds),
        mean_variances=np.diag(working)[size:].tolist(),
    )


def _second_moments(
    design: Design,
    listed: np.ndarray,
    basis: sparse.csc_array,
    means: np.ndarray,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Return the covariance matrix of the basis functions and then of the posterior means of f.

    ``listed`` holds the coefficients that any of these use. The basis may use far fewer.
    """
    data, centred, by_coef = design.data, design.target.centred, basis.tocsr()
    used = np.flatnonzero(np.diff(by_coef.indptr))
    of_basis = by_coef[used].T @ Covariance(data, used, centred, weights).times(by_coef[used])
    with_means = Covariance(data, listed, centred, weights).times(means[listed])
    between = by_coef[listed].T @ with_means
    return np.block([[of_basis, between], [between.T, means[listed].T @ with_means]])


def _with_all_of_f(
    design: Design, listed: np.ndarray, draws: sparse.csr_array, halves: sparse.csr_array
) -> sparse.csr_array:
    """Return for each draw the covariance of each feature's part of f with all of f."""
    covariance, draws = Covariance(design.data, listed, design.target.centred), draws[listed]
    parts = []
    for some in chunks(draws.shape[1], listed.size // 2):
        own = draws[:, some]
        parts.append(own.multiply(covariance.times(own)).T @ halves)
    return sparse.vstack(parts, format="csr")


def _nothing_explained(n_features: int) -> FitMoments:
    none, draws, covariances = np.empty((0, 0)), np.zeros((1, 0)), np.zeros((1, n_features))
    features = np.empty((0, 2), dtype=np.intp)
    return FitMoments(
        1.0, features, none, [pack(draws)], [pack(covariances)], none, [np.empty(0)], [0.0]
    )


def _common_design(
    problems: list[Problem], posteriors: list[Posterior]
) -> tuple[Design, list[np.ndarray]]:
    """Return a design with the terms of all predictors, and where it has each one's effects.

    Classes differ only in the pairs that they have built. Those that were never in are left out,
    and their effects, which are always 0, all go to position 0.
    """
    design = problems[0].design
    places = {tuple(t.features): k for k, t in enumerate(design.terms) if t.kind == PAIR}
    added: list[Term] = []
    positions = []
    for posterior in posteriors:
        own = list(range(len(posterior.terms)))
        for k, term in enumerate(posterior.terms):
            if term.kind == PAIR:
                if (key := tuple(term.features)) not in places and posterior.child_proba[k] > 0:
                    places[key] = len(design.terms) + len(added)
                    added.append(term)
                own[k] = places.get(key, -1)
        positions.append(own)
    if added:
        design = design.extended(problems[0].X, added)
    effects = [
        np.concatenate(
            [
                design.effects_of(place) if place >= 0 else np.zeros(term.width, dtype=np.intp)
                for term, place in zip(posterior.terms, own, strict=True)
            ]
        )
        for posterior, own in zip(posteriors, positions, strict=True)
    ]
    return design, effects


def _scaled_coefs(design: Design, posterior: Posterior, effects: np.ndarray) -> _Coefs:
    """Return some draws and the mean, given the design's position of each of the effects."""
    used = design.effect_of_column
    entries = np.ones(effects.size), (effects, np.arange(effects.size))
    to_columns = sparse.csr_array(entries, (design.unit.size, effects.size))[used]
    to_columns = sparse.diags_array(1.0 / design.unit[used]) @ to_columns
    most = _MOST_DRAWS if posterior.background is None else _MOST_WITH_BACKGROUND
    draws = posterior.coefs_of_draws(posterior.even_subset(most))
    return _Coefs(sparse.csr_array(to_columns @ draws.T), to_columns @ posterior.mean)


def _features_of_coefs(design: Design) -> np.ndarray:
    """Return the two features that each of the sampler's coefficients reads."""
    first = np.concatenate([term.owners for term in design.terms])
    last = [t.owners if isinstance(t, Lines) else [t.features[-1]] * t.width for t in design.terms]
    both = np.column_stack([first, np.concatenate(last)])
    return both[design.effect_of_column].astype(np.intp)


def _halves(features: np.ndarray, n_features: int) -> sparse.csr_array:
    """Return the matrix that gives half of each function to each of the two features it reads."""
    places = np.repeat(np.arange(len(features)), 2), features.ravel()
    return sparse.csr_array((np.full(features.size, 0.5), places), (len(features), n_features))


def _choose_basis(
    design: Design, predictors: list[_Coefs], proba: np.ndarray
) -> tuple[sparse.csc_array, list[sparse.csr_array]]:
    """Return the coefficients of each basis function, and each predictor's draws in that basis.

    ``proba`` holds, for each coefficient, the probability that its term is in.
    """
    data, n_columns = design.data, design.data.xty.size
    functions = [sparse.eye_array(data.term.size, n_columns, format="csc")]
    draws, first_coefs = [[each.draws[:n_columns]] for each in predictors], [np.arange(n_columns)]
    for term in () if data.levels is None else data.levels.terms:
        own = np.flatnonzero(data.term == term)
        covariance = Covariance(data, own, design.target.centred)
        for k, each in enumerate(predictors):
            coefs = np.column_stack([each.mean[own], each.draws[own].toarray()])
            sds = np.sqrt(np.sum(coefs * covariance.times(coefs), axis=0).clip(0.0))
            if sds[0] == 0:
                continue
            # A draw is taken to have the shape of the mean, and keeps its own size.
            entries = coefs[:, 0], (own, np.zeros_like(own))
            functions.append(sparse.csc_array(entries, (data.term.size, 1)))
            first_coefs.append(own[:1])
            for other, blocks in enumerate(draws):
                blocks.append(sparse.csr_array((other == k) * sds[None, 1:] / sds[0]))
    first = np.concatenate(first_coefs)
    order = np.lexsort((data.term[first], -proba[first]))
    ranked, terms = proba[first][order], data.term[first][order]
    size = np.clip(np.sum(ranked >= 0.5), _BASIS_SIZE, _LARGEST_BASIS)
    chosen = order[(ranked > 0) & ~np.isin(terms, terms[size:])]
    basis = sparse.hstack(functions, format="csc")[:, chosen]
    return basis, [sparse.vstack(blocks, format="csr")[chosen] for blocks in draws]


def _working_weights(problems: list[Problem], posteriors: list[Posterior]) -> np.ndarray:
    """Return each row's information, over the mean deviance that the model expects on new rows."""
    problem, draws = problems[0], Draws(posteriors, _DRAWS_FOR_WEIGHTS)
    y, weights, offsets = problem.response
    parameters = posteriors[0].typical_parameters
    information, deviance = np.empty((2, len(y)))
    for rows, X in draws.chunks(problem.X):
        predictors = draws.predictors(X)
        if len(problems) == 1 and offsets is not None:  # Those of a class stand for the others.
            predictors += problem.outcome.known_term(offsets[rows, None], parameters)
        found = problem.outcome.working_loss(y[rows], predictors, parameters)
        information[rows], deviance[rows] = found
    return information / max(np.average(deviance, weights=weights), _LEAST_ERROR)


def _safe_roots(variances: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _standardise(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlations and the sds."""
    sds = _safe_roots(np.diag(covariance))
    return covariance / np.outer(sds, sds), sds
