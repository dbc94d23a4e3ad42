"""The design of a linear model, from moments in place of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._findings import Finding
from .._input.features import Features
from .._input.messages import show_some
from .._input.target import Target
from .._input.validation import varies
from .._outcomes.likelihoods.normal import NormalNoise
from .._terms.design import Design
from .._terms.lines import Lines
from .._terms.matrix import data_from_products
from .consistency import Screening, screen
from .inflation import discount
from .moments import Moments
from .shrinkage import Scores, towards_identity


@dataclass
class RowlessDesign(Design):
    """A design that has a Gram matrix, which may be shrunk, and no rows."""

    correlation: np.ndarray  # of all features as it was given, for the purity of credible sets
    findings: list[Finding]

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        return self.correlation[np.ix_(features, features)]


def varying(moments: Moments, centred: bool = True) -> np.ndarray:
    """Return a mask of the columns, with y last, that hold more than rounding error."""
    low = moments.origin - moments.std
    high = moments.origin + moments.std
    as_float32 = varies(low, high, np.dtype(np.float32), centred)
    as_float64 = varies(low, high, np.dtype(np.float64), centred)
    return np.where(moments.single, as_float32, as_float64)


def scores_of(moments: Moments, shares: np.ndarray | None, features: np.ndarray) -> Scores:
    """Return the z-scores sqrt(n) r and the correlations of the features at some positions.

    ``shares`` has every feature's share of the rows, or is None if each was seen in all rows.
    """
    shares = np.ones(features.size) if shares is None else shares[features]
    z = np.sqrt(moments.total * shares) * moments.correlation[-1, features]
    if np.array_equal(features, np.arange(moments.std.size - 1)):
        correlation = moments.correlation[:-1, :-1]  # a view, which saves a large copy
    else:
        correlation = moments.correlation[np.ix_(features, features)]
    return Scores(z, correlation, moments.total, shares)


class _Evidence(NamedTuple):
    """The z-scores that a fit uses, and how far it relies on them."""

    features: np.ndarray  # (n_used,) the positions of the features that can enter
    scores: Scores
    trusted: np.ndarray  # (n_used,) False for a feature whose own z is left out
    findings: list[Finding]
    shrinkage: float = 0.0  # the s of K = (1 - s) R + s I
    discount: float = 1.0  # the factor by which the number of observations is divided
    is_sigma_fixed: bool = False


def rowless_design(
    moments: Moments,
    source: str,
    shares: np.ndarray | None,
    centred: bool,
    features: Features,
    names: Sequence[Any],
) -> RowlessDesign:
    """Return the design of the features that can enter.

    ``source`` is "rows" for statistics that were summed from data. For z-scores it is "in_sample"
    or "reference", by where their correlation matrix came from, and they are screened for errors.
    ``shares`` is as in ``scores_of``.
    """
    is_varying = varying(moments, centred)
    y_varies = is_varying[-1]
    eligible = np.flatnonzero((features.inclusion > 0) & is_varying[:-1] & y_varies)
    # The sampler needs the columns of a group side by side.
    eligible = eligible[np.argsort(features.groups[eligible], kind="stable")]
    scores = scores_of(moments, shares, eligible)
    if source == "rows" or eligible.size == 0:
        evidence = _Evidence(eligible, scores, np.ones(eligible.size, dtype=bool), [])
    else:
        may_be_wrong = features.inclusion[eligible] < 1
        evidence = _screened_evidence(scores, source, may_be_wrong, eligible, names)
    used = evidence.features

    gram, xty, norms = _products(evidence.scores, evidence.trusted, evidence.shrinkage)
    total = evidence.scores.total / evidence.discount
    xty = xty / np.sqrt(evidence.discount)

    _, terms, widths = np.unique(features.groups[used], return_inverse=True, return_counts=True)
    term_of_feature = np.full(len(names), -1)
    term_of_feature[used] = terms

    mean = moments.origin + moments.shift
    y_scale = float(moments.std[-1]) if y_varies else 0.0
    noise = NormalNoise(evidence.is_sigma_fixed)
    target = Target(np.empty(0), float(mean[-1]), y_scale, centred, None, noise)
    offset = np.zeros(len(names))
    offset[used] = mean[used]
    unit = np.zeros(len(names))
    unit[used] = y_scale / (np.sqrt(total) * norms * moments.std[used])
    return RowlessDesign(
        data=data_from_products(gram, xty, total, target, widths),
        target=target,
        terms=[Lines(np.arange(len(names)))],
        term_of_feature=term_of_feature,
        effect_of_column=used,
        offset=offset,
        unit=unit,
        correlation=moments.correlation,
        findings=evidence.findings,
    )


def _screened_evidence(
    scores: Scores,
    source: str,
    may_be_wrong: np.ndarray,
    features: np.ndarray,
    names: Sequence[Any],
) -> _Evidence:
    """Screen the z-scores of ``features`` for errors, and allow for an inexact matrix.

    A feature whose sign seems flipped is dropped. Any other suspect stays, but without its z.
    """
    screening = screen(scores, source, may_be_wrong)
    scores = screening.scores
    if screening.same_rows:
        shrinkage = screening.shrunk.shrinkage
        factor = 1.0
        scores = scores._replace(z=scores.z * np.sqrt(1.0 - shrinkage))
    else:
        shrinkage, factor = discount(scores.take(screening.trusted), screening.shrunk)
    kept = ~screening.flipped()
    return _Evidence(
        features=features[kept],
        scores=scores.take(kept),
        trusted=screening.trusted[kept],
        findings=_describe(screening, features, names, source, factor),
        shrinkage=shrinkage,
        discount=factor,
        is_sigma_fixed=not screening.same_rows,
    )


def _products(
    scores: Scores, trusted: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X'X and X'y of a regression that has the likelihood of the trusted z-scores.

    The third result holds the norms by which the columns of X were divided.

    With one sample size and no suspects, z ~ Normal(K beta, K), so the products are K and z.
    Otherwise the z of a feature that was seen in a share f of the rows has sqrt(f) times that mean,
    and the regression is whitened by the covariance of the trusted z. A suspect loses its row but
    keeps its column, since it can still be the cause of its neighbours' z.
    """
    scores = scores._replace(correlation=towards_identity(scores.correlation, shrinkage))
    if trusted.all() and scores.has_one_sample_size:
        return scores.correlation, scores.z, np.ones(trusted.size)
    means_and_z = np.column_stack([np.sqrt(scores.shares)[:, None] * scores.correlation, scores.z])
    lower = np.linalg.cholesky(scores.take(trusted).overlap())
    whitened = solve_triangular(lower, means_and_z[trusted], lower=True)
    X, y = whitened[:, :-1], whitened[:, -1]
    norms = np.linalg.norm(X, axis=0).clip(1e-6)
    X = X / norms
    return X.T @ X, y @ X, norms


def _describe(
    screening: Screening, features: np.ndarray, names: Sequence[Any], source: str, factor: float
) -> list[Finding]:
    """Return findings that tell the user what the screening changed, and of any discount."""
    findings = []
    suspects = np.sort(features[~screening.trusted])
    if suspects.size:
        flipped = np.sort(features[screening.flipped()])
        message = (
            f"The z-scores of {show_some([names[j] for j in suspects])} disagree with the "
            "correlation matrix and would make confident false sets, so they were not used. "
        )
        if flipped.size:
            message += (
                "A changed sign, as of a flipped allele, would explain "
                f"{show_some([names[j] for j in flipped])}, which cannot be selected. "
            )
        if flipped.size < suspects.size:
            message += (
                "If they come from fewer rows, pass n_samples for each feature. If they come from "
                "p-values that underflow, divide each slope by its standard error instead. "
            )
        message += (
            "See check_consistency() of the statistics. To keep a z as it is, give its feature a "
            "prior_inclusion of 1."
        )
        findings.append(Finding("inconsistent_z", message, features=suspects))
    messages = {}
    if screening.implied_size:
        messages["sample_size"] = (
            "The strongest z-scores are out of proportion to the rest, which would make false "
            f"sets, so all were read as Wald statistics of {screening.implied_size:.2g} rows. "
            "Check n_samples. If z comes from a score test, pass z * sqrt((n - 2) / (n - z**2))."
        )
    if source == "in_sample" and not screening.same_rows:
        messages["not_in_sample"] = (
            "z and correlation cannot come from the same rows, or one is rounded too coarsely, so "
            "sigma was held at the sd of y. Pass in_sample=False, or compute correlation from the "
            "rows behind z."
        )
    if factor > 1.0:
        messages["inexact_correlation"] = (
            "The correlation matrix is too inexact for effects this strong, so that its errors "
            "could look like further effects. The evidence was discounted by a factor of "
            f"{factor:.1f}, but weaker credible sets may still be false. Use a matrix from more "
            "rows, or from rows more like those behind z. If the z-scores come from different "
            "numbers of rows, pass n_samples for each feature."
        )
    return findings + [Finding(kind, message) for kind, message in messages.items()]
