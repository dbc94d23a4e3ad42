"""Each term but the lines, centred and scaled, in the cheapest form that can hold it."""

from typing import Any, NamedTuple

import numpy as np

from .._input.target import Target
from .._sampling.core.coded import CodedBlock, Margin
from .coding import Coder
from .lines import mean_of_known
from .term import LevelColumn, Term

_LEAST_CODED_WIDTH = 3  # A pass over fewer dense columns is as quick as one over codes.
_FACTORING_PER_ROW = 50.0  # the cube of a width that costs as much as those moves do for one row


class Block(NamedTuple):
    """A term as the sampler is to hold it."""

    offset: np.ndarray  # (width,) what centres its effects
    norm: float  # what divides them all, or 0 if they do not vary
    # Its dense columns as rows, times the roots of the weights; or its codes; or its many levels.
    values: np.ndarray | CodedBlock | LevelColumn

    def columns(self, roots: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Return its dense columns at some rows, of shape (width, len(rows))."""
        if isinstance(self.values, CodedBlock):
            return self.values.expand(rows) * roots[rows]
        assert isinstance(self.values, np.ndarray)
        return self.values[:, rows]


def make_block(term: Term, coder: Coder, target: Target, is_grouped: bool) -> Block:
    """Return a term's block. One that shares its indicator must have columns, however many."""
    levels = None if is_grouped else term.level_column(coder.X)
    # Where the moves of many levels would read the rows, it can be cheaper to factor their columns.
    is_cheap = target.by_rows and term.width**3 < _FACTORING_PER_ROW * len(target.values)
    is_worth_coding = term.width >= _LEAST_CODED_WIDTH and (levels is None or is_cheap)
    if is_worth_coding and (coded := term.coded(coder)) is not None:
        return _coded(term, coded, target)
    return _dense(term, coder.X, target) if levels is None else _many_levels(term, levels, target)


def _many_levels(term: Term, levels: LevelColumn, target: Target) -> Block:
    """The sampler's levels are not centred here: the offset only serves to report them so."""
    means = np.bincount(levels.codes, target.roots**2 * levels.values, term.width) / target.total
    return Block(target.centred * means, np.sqrt(target.total), levels)


def _norm(term: Term, columns: np.ndarray, target: Target) -> float:
    """Return the Frobenius norm without overflow, or the standard one for a term that is scaled."""
    size = np.abs(columns).max(initial=0.0)
    if size and term.is_scaled:
        return np.sqrt(target.total)
    return size * np.linalg.norm(columns / size) if size else 0.0


def _dense(term: Term, X: Any, target: Target) -> Block:
    basis = term.expand(X)
    offset = mean_of_known(basis, target.weights) if target.centred else term.origin()
    columns = np.nan_to_num(basis - offset, copy=False).T * target.roots
    norm = _norm(term, columns, target)
    return Block(offset, norm, columns / (norm or 1.0))


def _coded(term: Term, block: CodedBlock, target: Target) -> Block:
    """The last function of each margin is 1 where the feature is known, and takes the offset."""
    (codes, basis), second, mix = block
    weights = target.roots**2
    if second is None:
        totals = np.bincount(codes, weights, len(basis))
        moments = (totals @ basis)[:, None]
    else:
        by_code = [
            np.bincount(codes, weights * g[second.codes], len(basis)) for g in second.basis.T
        ]
        moments = basis.T @ np.transpose(by_code)
    offset = np.tensordot(mix, moments) / moments[-1, -1] if target.centred else term.origin()
    mix = mix.copy()
    mix[:, -1, -1] -= offset
    if second is not None:  # Only pairs have two margins, and they are scaled already.
        norm = np.sqrt(target.total)
        return Block(offset, norm, block._replace(mix=mix / norm))
    table = basis @ mix[..., 0].T
    norm = _norm(term, table * np.sqrt(totals)[:, None], target)
    identity = np.eye(term.width)[..., None]
    return Block(offset, norm, CodedBlock(Margin(codes, table / (norm or 1.0)), None, identity))
