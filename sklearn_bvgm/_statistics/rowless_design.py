"""The design of a linear model, from moments in place of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
    """A design whose Gram matrix may be shrunk."""

    correlation: np.ndarray  # of all features as it was given, for the purity of credible sets
    findings: list[Finding]

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        return self.correlation[np.ix_(features, features)]


def varying(moments: Moments, centred: bool = True) -> np.ndarray:
    """Return a mask of the columns, y included, that hold more than rounding error."""
    low, high = moments.origin - moments.std, moments.origin + moments.std
    coarse, fine = (varies(low, high, np.dtype(kind), centred) for kind in ("f4", "f8"))
    return np.where(moments.single, coarse, fine)


def among(moments: Moments, shares: np.ndarray | None, features: np.ndarray) -> Scores:
    """Return the scores of some features. ``shares`` are those of the rows behind each."""
    shares = np.ones(features.size) if shares is None else shares[features]
    z = np.sqrt(moments.total * shares) * moments.correlation[-1, features]
    is_all = np.array_equal(features, np.arange(moments.std.size - 1))
    correlation = moments.correlation[np.s_[:-1, :-1] if is_all else np.ix_(features, features)]
    return Scores(z, correlation, moments.total, shares)


def rowless_design(
    moments: Moments,
    source: str,
    shares: np.ndarray | None,
    centred: bool,
    features: Features,
    names: Sequence[Any],
) -> RowlessDesign:
    """Return the design of the features that can enter. ``source`` is that of the statistics."""
    varied = varying(moments, centred)
    live = np.flatnonzero((features.inclusion > 0) & varied[:-1] & varied[-1])
    live = live[np.argsort(features.groups[live], kind="stable")]
    scores = among(moments, shares, live)
    trusted, shrinkage, factor, fixed, findings = live >= 0, 0.0, 1.0, False, []
    if source != "rows" and live.size:
        found = screen(scores, source, features.inclusion[live] < 1)
        scores, trusted, shrinkage = found.scores, found.trusted, found.shrunk.shrinkage
        if fixed := not found.same_rows:
            shrinkage, factor = discount(scores.take(trusted), found.shrunk)
        else:
            scores = scores._replace(z=scores.z * np.sqrt(1.0 - shrinkage))
        findings = _describe(found, live, names, source, factor)
        kept = ~found.flipped()
        live, scores, trusted = live[kept], scores.take(kept), trusted[kept]
    gram, xty, norms = _products(scores, trusted, shrinkage)
    total, xty = scores.total / factor, xty / np.sqrt(factor)
    _, terms, widths = np.unique(features.groups[live], return_inverse=True, return_counts=True)
    term_of_feature = np.full(len(names), -1)
    term_of_feature[live] = terms
    mean, scale = moments.origin + moments.shift, float(moments.std[-1] * varied[-1])
    target = Target(np.empty(0), float(mean[-1]), scale, centred, None, NormalNoise(fixed))
    data = data_from_products(gram, xty, total, target, widths)
    offset, unit = np.zeros((2, len(names)))
    offset[live], unit[live] = mean[live], scale / (np.sqrt(total) * norms * moments.std[live])
    lines = Lines(np.arange(len(names)))
    return RowlessDesign(
        data, target, [lines], term_of_feature, live, offset, unit, moments.correlation, findings
    )


def _products(
    scores: Scores, trusted: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X'X, X'y and the norms that X was divided by, for the likelihood of the trusted z.

    A feature seen in a share f of the rows has sqrt(f) of the mean K beta. One whose z is not
    trusted can still be the cause of its neighbours' z.
    """
    scores = scores._replace(correlation=towards_identity(scores.correlation, shrinkage))
    if trusted.all() and scores.is_even:
        return scores.correlation, scores.z, np.ones(trusted.size)
    means = np.column_stack([np.sqrt(scores.shares)[:, None] * scores.correlation, scores.z])
    lower = np.linalg.cholesky(scores.take(trusted).overlap())
    white = solve_triangular(lower, means[trusted], lower=True)
    X, y = white[:, :-1], white[:, -1]
    norms = np.linalg.norm(X, axis=0).clip(1e-6)
    X = X / norms
    return X.T @ X, y @ X, norms


def _describe(
    found: Screening, live: np.ndarray, names: Sequence[Any], source: str, factor: float
) -> list[Finding]:
    """Return what the screening of the ``live`` features found, and the discount if any."""
    findings = []
    if (suspects := np.sort(live[~found.trusted])).size:
        flipped = np.sort(live[found.flipped()])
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
    if found.implied:
        messages["sample_size"] = (
            "The strongest z-scores are out of proportion to the rest, which would make false "
            f"sets, so all were read as Wald statistics of {found.implied:.2g} rows. Check "
            "n_samples. If z comes from a score test, pass z * sqrt((n - 2) / (n - z**2))."
        )
    if source == "in_sample" and not found.same_rows:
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
