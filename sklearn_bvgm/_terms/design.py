"""From terms to the scaled columns that the sampler sees, and the way back to the user's units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .._sampling.core.columns import gram
from .._sampling.core.crosstabs import Known
from .._sampling.core.structures import Data
from .association import associate
from .blocks import Block, make_block
from .coding import Coder
from .kinds import MAIN
from .levels import Levels
from .lines import Lines, Scaled
from .matrix import make_data
from .storage import many_levels, reordered, store_columns
from .term import LevelColumn, Term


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
    # What a design with more terms can take from this one. The blocks go by position in ``terms``.
    coder: Coder | None = field(default=None, kw_only=True)
    blocks: dict[int, Block] = field(default_factory=dict, kw_only=True)

    def extended(self, X: Any, pairs: list[Term], like: "Design | None" = None) -> "Design":
        """Return the design with some more terms. It keeps its rows, for the screen of pairs.

        Columns and products are taken from this design or, if given, from one ``like`` the result.
        """
        groups, terms = self.term_of_feature, self.terms + pairs
        return make_design(X, self.target, terms, groups, groups >= 0, True, like or self)

    def effects_of(self, k: int) -> np.ndarray:
        """Return the positions of the effects of ``terms[k]``."""
        return sum(term.width for term in self.terms[:k]) + np.arange(self.terms[k].width)

    def correlate(self, X: Any, features: np.ndarray) -> np.ndarray:
        """Return how alike each two of some features are, from -1 to 1."""
        column_of_effect = np.full(self.unit.size, -1)
        column_of_effect[self.effect_of_column] = np.arange(self.effect_of_column.size)
        if isinstance(self.terms[0], Lines) and (column_of_effect[features] >= 0).all():
            return gram(self.data, column_of_effect[features])
        levels = [term.features[0] for term in self.terms if type(term) is Levels]
        return associate(X, features, np.isin(features, levels), self.target)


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
    What ``start`` has of the same terms is taken from it.
    """
    coder = (start and start.coder) or Coder(X)
    blocks = _make_blocks(coder, target, terms, groups, allowed, start)
    # Lines come first if at all, and have an effect for each feature.
    lines = np.flatnonzero(allowed & isinstance(terms[0], Lines))
    lines = np.setdiff1d(lines, [term.features[0] for term in terms if type(term) is Levels])
    scaled = Scaled.of(X, lines[np.argsort(groups[lines], kind="stable")], target)

    # A flag can vary where its parent does not, as in the positive rows of a hurdle model.
    has_main = np.zeros(groups.size, dtype=bool)
    has_main[scaled.features] = True
    has_main[[terms[k].features[0] for k in blocks if terms[k].kind == MAIN]] = True
    blocks = {k: block for k, block in blocks.items() if has_main[terms[k].features].all()}

    ends = np.cumsum([term.width for term in terms])
    effects = {k: np.arange(ends[k] - terms[k].width, ends[k]) for k in blocks}
    held = {k: b.values for k, b in blocks.items() if isinstance(b.values, LevelColumn)}
    in_columns = [k for k in blocks if k not in held]
    own_blocks = [blocks[k] for k in in_columns]
    fields, line_norms = store_columns(X, scaled, own_blocks, target, keep_rows or bool(held))

    owners = np.concatenate([term.owners for term in terms])
    switches, (offset, unit) = groups[owners], np.zeros((2, owners.size))
    offset[scaled.features] = scaled.means
    unit[scaled.features] = target.scale / (line_norms * scaled.size)
    for k, block in blocks.items():
        offset[effects[k]], unit[effects[k]] = block.offset, target.scale / block.norm
    for k in (children := [k for k in blocks if terms[k].kind != MAIN]):
        switches[effects[k]] = groups.size + k

    used = np.concatenate([scaled.features, *(effects[k] for k in in_columns)])
    order = np.argsort(switches[used], kind="stable")
    fields = reordered(fields, order)
    used = np.concatenate([used[order], *(effects[k] for k in held)])
    term_of_coef = np.unique(switches[used], return_inverse=True)[1]
    term_of_feature, is_main = np.full(groups.size, -1), switches[used] < groups.size
    term_of_feature[owners[used[is_main]]] = term_of_coef[is_main]
    components = np.concatenate([term.components for term in terms])[used]
    if held:
        widths = [terms[k].width for k in held]
        fields["levels"] = many_levels(list(held.values()), widths, term_of_coef, target)
    known = Known(start.data, _old_coefs(start, terms, used)) if start else None
    data = make_data(fields, target, term_of_coef, components, order.size, known)
    design = Design(data, target, terms, term_of_feature, used, offset, unit, children=children)
    if keep_rows and not sparse.issparse(X):
        design.coder, design.blocks = coder, _without_copies(blocks, effects, design)
    return design


def _make_blocks(
    coder: Coder,
    target: Target,
    terms: list[Term],
    groups: np.ndarray,
    allowed: np.ndarray,
    start: Design | None,
) -> dict[int, Block]:
    """Return the blocks that can enter, by their position among the terms."""
    known = {id(start.terms[k]): block for k, block in start.blocks.items()} if start else {}
    blocks, group_sizes = {}, np.bincount(groups[allowed])
    for k, term in enumerate(terms):
        if isinstance(term, Lines) or not (term.width and allowed[term.features].all()):
            continue
        is_grouped = term.kind == MAIN and group_sizes[groups[term.features[0]]] > 1
        block = known.get(id(term)) or make_block(term, coder, target, is_grouped)
        if block.norm:
            blocks[k] = block
    return blocks


def _old_coefs(start: Design, terms: list[Term], used: np.ndarray) -> np.ndarray:
    """Return where another design has the coefficients of these effects, or -1."""
    firsts = np.cumsum([0] + [term.width for term in start.terms])
    first_effect = {id(term): first for term, first in zip(start.terms, firsts, strict=False)}
    old_effects = [
        first_effect[id(term)] + np.arange(term.width)
        if id(term) in first_effect
        else np.full(term.width, -1)
        for term in terms
    ]
    coef_of_effect = np.full(start.unit.size + 1, -1)
    coef_of_effect[start.effect_of_column] = np.arange(start.effect_of_column.size)
    return coef_of_effect[np.concatenate(old_effects)[used]]


def _without_copies(
    blocks: dict[int, Block], effects: dict[int, np.ndarray], design: Design
) -> dict[int, Block]:
    """Return the blocks with views of the design's dense columns in place of their own."""
    data, kept = design.data, dict(blocks)
    column_of_effect = np.zeros(design.unit.size, dtype=np.intp)
    column_of_effect[design.effect_of_column] = np.arange(design.effect_of_column.size)
    for k, block in blocks.items():
        if isinstance(block.values, np.ndarray):
            first = column_of_effect[effects[k][0]]
            first = data.coded.dense_row[first] if data.coded.block.size else first
            kept[k] = block._replace(values=data.dense[first : first + effects[k].size])
    return kept
