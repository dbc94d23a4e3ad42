"""From terms to the scaled columns that the sampler sees, and the way back to the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .._sampling.core.columns import gram
from .._sampling.core.structures import MAIN, Data, ManyLevels
from .levels import Levels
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
    effect_of_column: np.ndarray  # (n_coefs,)
    offset: np.ndarray  # (n_effects,) what centring removed
    unit: np.ndarray  # (n_effects,) a coefficient of 1 on the sampler's scale, or 0 if unused
    # The positions in ``terms`` of the children, which are the sampler's last terms.
    children: list[int] = field(default_factory=list, kw_only=True)

    def extended(self, X: Any, pairs: list[Term]) -> "Design":
        """Return the design with some more terms. It keeps its rows, for the screen of pairs."""
        groups = self.term_of_feature
        return make_design(X, self.target, self.terms + pairs, groups, groups >= 0, True, self)

    def block_of(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return what ``scaled_block`` gave for a term whose effects can enter."""
        first = np.argmax(self.effect_of_column == effects[0])
        block = self.data.dense[first : first + effects.size]
        return block, self.offset[effects], self.target.scale / self.unit[effects[0]]

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        """Return the correlation matrix of some features."""
        column_of_effect = np.full(self.unit.size, -1)
        column_of_effect[self.effect_of_column] = np.arange(self.effect_of_column.size)
        if isinstance(self.terms[0], Lines) and (column_of_effect[features] >= 0).all():
            return gram(self.data, column_of_effect[features])
        if levels := [t.features[0] for t in self.terms if type(t) is Levels and t.n_levels > 2]:
            # The codes of levels mean nothing, so such a feature is alike only to its like.
            is_coded = np.isin(features, levels)
            correlation, plain = np.eye(features.size), np.flatnonzero(~is_coded)
            if plain.size:
                correlation[np.ix_(plain, plain)] = self._correlate_numbers(X, features[plain])
            for k in np.flatnonzero(is_coded).tolist():
                correlation[k] = correlation[:, k] = np.maximum(
                    correlation[:, k], _explained_by_levels(X, features, k, is_coded)
                )
            return correlation
        return self._correlate_numbers(X, features)

    def _correlate_numbers(self, X: Any, features: np.ndarray) -> np.ndarray:
        scaled = Scaled.of(X, features, replace(self.target, centred=True))
        columns = np.vstack([chunk for _, chunk in scaled.dense_rows(X, self.target)])
        columns /= np.linalg.norm(columns, axis=0)
        correlation, varied = np.eye(features.size), np.isin(features, scaled.features)
        correlation[np.ix_(varied, varied)] = columns.T @ columns
        return correlation


def _explained_by_levels(X: Any, features: np.ndarray, k: int, is_coded: np.ndarray) -> np.ndarray:
    """Return the correlation of each feature with its means at the levels of the k-th.

    It is adjusted for the number of levels. Scrambled codes stand in for another category.
    """
    values, codes = X[:, features], X[:, features[k]].astype(np.intp)
    values[:, is_coded] = np.sin(1e3 * (values[:, is_coded] + 1.0) ** 2)
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    values /= np.abs(values).max(axis=0).clip(min=1e-300)
    rows = sparse.csr_array((np.ones(codes.size), (codes, np.arange(codes.size))))
    within = values - (rows @ values / rows.sum(axis=1).clip(min=1)[:, None])[codes]
    left = within.var(axis=0) / values.var(axis=0).clip(min=1e-300)
    return np.sqrt((1.0 - left * codes.size / max(codes.size - rows.shape[0], 1)).clip(0.0, 1.0))


def scaled_block(term: Term, X: Any, target: Target) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a term's columns as rows, what centred them, and the joint norm that they had."""
    block = term.expand(X)
    offset = mean_of_known(block, target.weights) if target.centred else term.origin()
    block = np.nan_to_num(block - offset, copy=False).T * target.roots
    size = np.abs(block).max(initial=0.0)
    norm = size * np.linalg.norm(block / size) if size else 0.0
    norm = np.sqrt(target.total) if norm and term.is_scaled else norm
    return block / (norm or 1.0), offset, norm


def into_terms(owners: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the order that joins each group's columns, each feature's term, and their widths."""
    order = np.argsort(groups[owners], kind="stable")
    _, terms, widths = np.unique(groups[owners[order]], return_inverse=True, return_counts=True)
    term_of_feature = np.full(groups.size, -1)
    term_of_feature[owners[order]] = terms
    return order, term_of_feature, widths


def make_design(
    X: Any,
    target: Target,
    terms: list[Term],
    groups: np.ndarray,
    allowed: np.ndarray,
    keep_rows: bool = False,
    start: Design | None = None,
) -> Design:
    """Scale each line to unit norm, and each other term to unit norm as a whole.

    ``groups`` numbers each feature's group, and ``allowed`` masks the features that may enter.
    The sampler gets one term for the main terms of each group, and then one for each child.
    The columns of any first terms that ``start`` has are taken from it.
    """
    starts = np.cumsum([0] + [term.width for term in terms])
    offset, norms = np.zeros((2, starts[-1]))
    owners, is_line = np.concatenate([term.owners for term in terms]), allowed.copy()
    switches, blocks, effects, held, codes, children = groups[owners], [], [], [], [], []
    for k, term in enumerate(terms):
        own = np.arange(starts[k], starts[k + 1])
        if isinstance(term, Levels):
            is_line[term.features] = False
        if isinstance(term, Lines) or not (term.width and allowed[term.features].all()):
            continue
        if (rows := term.codes(X)) is not None:
            # The sampler's levels are not centred: ``offset`` only serves to report them so.
            offset[own] = (
                target.centred * np.bincount(rows, target.roots**2, own.size) / target.total
            )
            norms[own] = np.sqrt(target.total)
            held.append(own)
            codes.append(rows)
        else:
            if start is not None and k < len(start.terms) and start.unit[own[0]]:
                block, offset[own], norms[own] = start.block_of(own)
            else:
                block, offset[own], norms[own] = scaled_block(term, X, target)
            blocks += [block] * bool(norms[own[0]])
            effects += [own] * bool(norms[own[0]])
        if term.kind != MAIN and norms[own[0]]:
            switches[own] = groups.size + k
            children.append(k)
    # Lines come first if at all, and have an effect for each feature.
    lines = np.flatnonzero(is_line & isinstance(terms[0], Lines))
    scaled = Scaled.of(X, lines[np.argsort(groups[lines], kind="stable")], target)
    if sparse.issparse(X):
        fields, line_norms = scaled.sparse_fields(X, target)
    else:
        fields, line_norms = _dense_fields(X, scaled, blocks, target, keep_rows)
    offset[scaled.features], norms[scaled.features] = scaled.means, line_norms * scaled.size

    used = np.concatenate([scaled.features, *effects])
    order = np.argsort(switches[used], kind="stable")
    if (np.diff(order) < 0).any():
        fields["dense"] = fields["dense"][order]
    used = np.concatenate([used[order], *held])
    term_of_coef = np.unique(switches[used], return_inverse=True)[1]
    term_of_feature, is_main = np.full(groups.size, -1), switches[used] < groups.size
    term_of_feature[owners[used[is_main]]] = term_of_coef[is_main]
    components = np.concatenate([term.components for term in terms])[used]
    unit = np.divide(target.scale, norms, out=np.zeros(norms.size), where=norms > 0)
    data = make_data(fields, target, term_of_coef, components, order.size)
    if held:
        first = np.cumsum([0] + [own.size for own in held])
        rows = (np.array(codes) + first[:-1, None]).astype(np.uint32)
        levels = ManyLevels(term_of_coef[order.size + first[:-1]], first, rows, target.total**-0.5)
        data = data._replace(levels=levels)
    return Design(data, target, terms, term_of_feature, used, offset, unit, children=children)


def _dense_fields(
    X: np.ndarray, scaled: Scaled, blocks: list[np.ndarray], target: Target, keep_rows: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the fields of ``Data`` for the lines and then the blocks, and the lines' norms."""
    n_lines, roots, rows_of_lines = scaled.features.size, target.roots, scaled.dense_rows(X, target)
    n_columns = n_lines + sum(map(len, blocks))
    if is_compressed(X.shape[0], n_columns, target.by_rows or keep_rows):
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
