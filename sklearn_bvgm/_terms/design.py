"""From terms to the scaled columns that the sampler sees, and the way back to the user's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .._sampling.core.columns import gram
from .._sampling.core.structures import Data
from .lines import Lines, Scaled, mean_of_known
from .matrix import compress, is_compressed, make_data
from .term import Term


@dataclass
class Design:
    """The terms, and the sampler's columns for those of their effects that can enter."""

    data: Data
    target: Target
    terms: list[Term]
    term_of_feature: np.ndarray  # (n_features,) the sampler's term that decides on it, or -1
    effect_of_column: np.ndarray  # (n_columns,)
    offset: np.ndarray  # (n_effects,) what centring removed
    unit: np.ndarray  # (n_effects,) a coefficient of 1 on the sampler's scale, or 0 if unused

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        """Return the correlation matrix of some features."""
        column_of_effect = np.full(self.unit.size, -1)
        column_of_effect[self.effect_of_column] = np.arange(self.effect_of_column.size)
        if isinstance(self.terms[0], Lines) and (column_of_effect[features] >= 0).all():
            return gram(self.data, column_of_effect[features])
        scaled = Scaled.of(X, features, replace(self.target, centred=True))
        columns = np.vstack([chunk for _, chunk in scaled.dense_rows(X, self.target)])
        columns /= np.linalg.norm(columns, axis=0)
        correlation, varied = np.eye(features.size), np.isin(features, scaled.features)
        correlation[np.ix_(varied, varied)] = columns.T @ columns
        return correlation


def scaled_block(term: Term, X: Any, target: Target) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a term's columns as rows, what centred them, and the joint norm that they had."""
    block = term.expand(X)
    offset = mean_of_known(block, target.weights) if target.centred else term.origin()
    block = np.nan_to_num(block - offset, copy=False).T * target.roots
    size = np.abs(block).max(initial=0.0)
    norm = size * np.linalg.norm(block / size) if size else 0.0
    return block / (norm or 1.0), offset, norm


def into_terms(owners: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the order that joins each group's columns, each feature's term, and their widths."""
    order = np.argsort(groups[owners], kind="stable")
    _, terms, widths = np.unique(groups[owners[order]], return_inverse=True, return_counts=True)
    term_of_feature = np.full(groups.size, -1)
    term_of_feature[owners[order]] = terms
    return order, term_of_feature, widths


def make_design(
    X: Any, target: Target, terms: list[Term], groups: np.ndarray, allowed: np.ndarray
) -> Design:
    """Scale each line to unit norm, and each other term to unit norm as a whole.

    ``groups`` numbers each feature's group, and ``allowed`` masks the features that may enter.
    """
    starts = np.cumsum([0] + [term.width for term in terms])
    offset, norms = np.zeros((2, starts[-1]))
    lines, blocks, effects = np.empty(0, dtype=np.intp), [], []
    for term, start in zip(terms, starts, strict=False):
        own = np.arange(start, start + term.width)
        if isinstance(term, Lines):  # It comes first, and has an effect for each feature.
            lines = np.flatnonzero(allowed)
        elif term.width and allowed[term.features].all():
            block, offset[own], norms[own] = scaled_block(term, X, target)
            if norms[start]:
                blocks.append(block)
                effects.append(own)
    scaled = Scaled.of(X, lines[np.argsort(groups[lines], kind="stable")], target)
    if sparse.issparse(X):
        fields, line_norms = scaled.sparse_fields(X, target)
    else:
        fields, line_norms = _dense_fields(X, scaled, blocks, target)
    offset[scaled.features], norms[scaled.features] = scaled.means, line_norms * scaled.size

    used = np.concatenate([scaled.features, *effects])
    owners = np.concatenate([term.owners for term in terms])[used]
    order, term_of_feature, widths = into_terms(owners, groups)
    if (np.diff(order) < 0).any():
        fields["dense"] = fields["dense"][order]
    components = np.concatenate([term.components for term in terms])[used[order]]
    unit = np.divide(target.scale, norms, out=np.zeros(norms.size), where=norms > 0)
    data = make_data(fields, target, widths, components)
    return Design(data, target, terms, term_of_feature, used[order], offset, unit)


def _dense_fields(
    X: np.ndarray, scaled: Scaled, blocks: list[np.ndarray], target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the fields of ``Data`` for the lines and then the blocks, and the lines' norms."""
    n_lines, roots, rows_of_lines = scaled.features.size, target.roots, scaled.dense_rows(X, target)
    n_columns = n_lines + sum(map(len, blocks))
    if is_compressed(X.shape[0], n_columns, target.by_rows):
        parts = (
            (rows, np.hstack([chunk, *(block[:, rows].T for block in blocks)]) if blocks else chunk)
            for rows, chunk in rows_of_lines
        )
        columns, y = compress(parts, target, n_columns)
    else:
        columns, y = np.empty((n_columns, X.shape[0])), roots * target.values
        if blocks:
            np.concatenate(blocks, out=columns[n_lines:])
        batches = []
        for rows, chunk in rows_of_lines:
            columns[:n_lines, rows] = chunk.T
            batches.append(rows)
        left_over = target.centred * (columns[:n_lines] @ roots) / target.total
        for rows in batches:
            columns[:n_lines, rows] -= left_over[:, None] * roots[rows]
    norms = np.sqrt(np.einsum("ij,ij->i", columns[:n_lines], columns[:n_lines]))
    columns[:n_lines] /= norms[:, None]
    return {"dense": columns, "y": y}, norms
