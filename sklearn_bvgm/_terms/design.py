"""From terms to the scaled columns that the sampler sees, and the way back to the user's units."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._input.target import Target
from .._sampling.core.columns import gram
from .._sampling.core.structures import Data, ManyLevels
from .association import associate
from .kinds import MAIN
from .levels import Levels
from .lines import Lines, Scaled, compressed_fields, mean_of_known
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

    def effects_of(self, k: int) -> np.ndarray:
        """Return the positions of the effects of ``terms[k]``."""
        return sum(term.width for term in self.terms[:k]) + np.arange(self.terms[k].width)

    def block_of(self, effects: np.ndarray) -> "Block":
        """Return the block of a dense term that can enter."""
        first = np.argmax(self.effect_of_column == effects[0])
        norm = self.target.scale / self.unit[effects[0]]
        return Block(effects, self.offset[effects], norm, self.data.dense[first:][: effects.size])

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        """Return how alike each two of some features are, from -1 to 1."""
        column_of_effect = np.full(self.unit.size, -1)
        column_of_effect[self.effect_of_column] = np.arange(self.effect_of_column.size)
        if isinstance(self.terms[0], Lines) and (column_of_effect[features] >= 0).all():
            return gram(self.data, column_of_effect[features])
        levels = [term.features[0] for term in self.terms if type(term) is Levels]
        return associate(X, features, np.isin(features, levels), self.target)


class Block(NamedTuple):
    """A term other than the lines, as the sampler is to hold it."""

    effects: np.ndarray
    offset: np.ndarray  # what centres them
    norm: float  # what divides them all, or 0 if they do not vary
    values: np.ndarray  # its columns as rows or, for a term of many levels, each row's level


def _make_block(term: Term, effects: np.ndarray, X: Any, target: Target) -> Block:
    if (codes := term.codes(X)) is not None:
        # The sampler's levels are not centred: the offset only serves to report them so.
        shares = np.bincount(codes, target.roots**2, effects.size) / target.total
        return Block(effects, target.centred * shares, np.sqrt(target.total), codes)
    basis = term.expand(X)
    offset = mean_of_known(basis, target.weights) if target.centred else term.origin()
    columns = np.nan_to_num(basis - offset, copy=False).T * target.roots
    size = np.abs(columns).max(initial=0.0)
    norm = size * np.linalg.norm(columns / size) if size else 0.0
    norm = np.sqrt(target.total) if norm and term.is_scaled else norm
    return Block(effects, offset, norm, columns / (norm or 1.0))


def _make_blocks(
    X: Any, target: Target, terms: list[Term], allowed: np.ndarray, start: Design | None
) -> dict[int, Block]:
    """Return the blocks that can enter, by their position among the terms."""
    blocks, ends = {}, np.cumsum([term.width for term in terms])
    for k, term in enumerate(terms):
        if isinstance(term, Lines) or not (term.width and allowed[term.features].all()):
            continue
        effects = np.arange(ends[k] - term.width, ends[k])
        if start and effects[0] in start.effect_of_column[: start.data.xty.size]:
            blocks[k] = start.block_of(effects)
        elif (block := _make_block(term, effects, X, target)).norm:
            blocks[k] = block
    return blocks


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
    blocks = _make_blocks(X, target, terms, allowed, start)
    dense = [block for block in blocks.values() if block.values.ndim == 2]
    held = [block for block in blocks.values() if block.values.ndim == 1]
    # Lines come first if at all, and have an effect for each feature.
    lines = np.flatnonzero(allowed & isinstance(terms[0], Lines))
    lines = np.setdiff1d(lines, [term.features[0] for term in terms if type(term) is Levels])
    scaled = Scaled.of(X, lines[np.argsort(groups[lines], kind="stable")], target)
    if sparse.issparse(X):
        fields, line_norms = scaled.sparse_fields(X, target, [block.values for block in dense])
    else:
        fields, line_norms = _dense_fields(X, scaled, [b.values for b in dense], target, keep_rows)

    owners = np.concatenate([term.owners for term in terms])
    switches, (offset, unit) = groups[owners], np.zeros((2, owners.size))
    offset[scaled.features] = scaled.means
    unit[scaled.features] = target.scale / (line_norms * scaled.size)
    for block in blocks.values():
        offset[block.effects], unit[block.effects] = block.offset, target.scale / block.norm
    for k in (children := [k for k in blocks if terms[k].kind != MAIN]):
        switches[blocks[k].effects] = groups.size + k

    used = np.concatenate([scaled.features, *(block.effects for block in dense)])
    order = np.argsort(switches[used], kind="stable")
    if (np.diff(order) < 0).any():
        fields = _reordered(fields, order)
    used = np.concatenate([used[order], *(block.effects for block in held)])
    term_of_coef = np.unique(switches[used], return_inverse=True)[1]
    term_of_feature, is_main = np.full(groups.size, -1), switches[used] < groups.size
    term_of_feature[owners[used[is_main]]] = term_of_coef[is_main]
    components = np.concatenate([term.components for term in terms])[used]
    data = make_data(fields, target, term_of_coef, components, order.size)
    data = data._replace(levels=_many_levels(held, data)) if held else data
    return Design(data, target, terms, term_of_feature, used, offset, unit, children=children)


def _reordered(fields: dict[str, np.ndarray], order: np.ndarray) -> dict[str, np.ndarray]:
    """Return the fields of ``Data`` with the columns in another order."""
    if "dense" in fields:
        return fields | {"dense": fields["dense"][order]}
    stored = fields["values"], fields["rows"], fields["pointers"]
    columns = sparse.csr_array(stored, shape=(order.size, fields["y"].size))[order]
    return fields | compressed_fields(columns) | {"means": fields["means"][order]}


def _many_levels(held: list[Block], data: Data) -> ManyLevels:
    first = np.cumsum([0] + [block.effects.size for block in held])
    codes = (np.array([block.values for block in held]) + first[:-1, None]).astype(np.uint32)
    return ManyLevels(data.term[data.xty.size + first[:-1]], first, codes, data.total**-0.5)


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
