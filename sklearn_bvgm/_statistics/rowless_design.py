"""The design of a linear model, from moments in place of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.features import Features
from .._input.tables import show_some
from .._input.target import Target
from .._input.validation import varies
from .._outcomes.likelihoods.normal import NormalNoise
from .._output.findings import Finding
from .._terms.design import Design, into_terms
from .._terms.lines import Lines
from .._terms.matrix import data_from_products
from .consistency import Screening, screen
from .inflation import discount
from .moments import Moments
from .shrinkage import towards_identity

_NO_ROWS = np.empty(0, dtype=np.intp)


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


def among(moments: Moments, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some features' correlations, perhaps as a view, and their z on the model's scale."""
    z = np.sqrt(moments.total) * moments.correlation[-1, features]
    if np.array_equal(features, np.arange(moments.std.size - 1)):
        return moments.correlation[:-1, :-1], z
    return moments.correlation[np.ix_(features, features)], z


def rowless_design(
    moments: Moments,
    source: str,
    centred: bool,
    features: Features,
    names: Sequence[Any],
) -> RowlessDesign:
    """Return the design of the features that can enter. ``source`` is that of the statistics."""
    varied = varying(moments, centred)
    live = np.flatnonzero((features.inclusion > 0) & varied[:-1] & varied[-1])
    live = live[np.argsort(features.groups[live], kind="stable")]
    correlation, z = among(moments, live)
    total, shrinkage, fixed, findings = moments.total, 0.0, False, []
    if source != "rows" and live.size:
        found = screen(correlation, z, total, source, features.inclusion[live] < 1)
        findings = _describe(found, [names[j] for j in live.tolist()], source)
        live, z = np.delete(live, found.suspects), np.delete(z, found.suspects)
        (correlation, shrinkage, _), fixed = found.shrunk, not found.same_rows
        if fixed:
            shrinkage, factor = discount(found.shrunk, z)
            total, z = total / factor, z / np.sqrt(factor)
            findings += [_describe_discount(factor)] * (factor > 1.0)
        else:
            z = z * np.sqrt(1.0 - shrinkage)
    _, term_of_feature, widths = into_terms(live, features.groups)
    mean, scale = moments.origin + moments.shift, float(moments.std[-1] * varied[-1])
    target = Target(np.empty(0), float(mean[-1]), scale, centred, None, NormalNoise(fixed))
    products = towards_identity(correlation, shrinkage, np.float64)
    data = data_from_products(products, z, total, target, widths)
    offset, unit = np.zeros((2, len(names)))
    offset[live], unit[live] = mean[live], scale / (np.sqrt(total) * moments.std[live])
    lines = Lines(np.arange(len(names)))
    return RowlessDesign(
        data, target, [lines], term_of_feature, live, offset, unit, moments.correlation, findings
    )


def _describe(found: Screening, names: list[Any], source: str) -> list[Finding]:
    findings = []
    if found.suspects.size:
        message = (
            f"The z-scores of {show_some([names[j] for j in found.suspects])} disagree with the "
            "correlation matrix and would make confident false sets, so those features were left "
            "out. "
        )
        if flipped := [names[j] for j in found.suspects if found.flipped[j]]:
            message += (
                f"A changed sign, as of a flipped allele, would explain {show_some(flipped)}. "
            )
        message += (
            "See check_consistency() of the statistics, and correct the input. To keep a feature "
            "as it is, give it a prior_inclusion of 1."
        )
        findings.append(Finding("inconsistent_z", message, _NO_ROWS))
    if source == "in_sample" and not found.same_rows:
        message = (
            "z and correlation cannot come from the same rows, or one is rounded too coarsely, so "
            "sigma was held at the sd of y. Pass in_sample=False, or compute correlation from the "
            "rows behind z."
        )
        findings.append(Finding("not_in_sample", message, _NO_ROWS))
    return findings


def _describe_discount(factor: float) -> Finding:
    message = (
        "The correlation matrix is too inexact for effects this strong, so that its errors could "
        f"look like further effects. The evidence was discounted by a factor of {factor:.1f}, but "
        "weaker credible sets may still be false. Use a matrix from more rows, or from rows more "
        "like those behind z."
    )
    return Finding("inexact_correlation", message, _NO_ROWS)
