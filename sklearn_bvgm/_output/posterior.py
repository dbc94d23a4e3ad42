"""The draws of a fit in the user's units, and what follows from them.

A fitted estimator keeps ``Posterior``'s fields in a dict of plain arrays and numbers. That dict
is part of every pickle, so a change to it needs a new ``FORMAT`` and a migration in ``load``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._outcomes.interface import Law
from .small_effects import Given, SmallEffects

FORMAT = 2

_CHUNK_ENTRIES = 2**20
_MAX_INTERVAL_DRAWS = 1024


@dataclass
class Posterior:
    """Stored draws, chain after chain. An *effect* is a column of X or of its spline basis."""

    # The coefficients of the draws, as compressed sparse rows.
    ends: np.ndarray  # (n_stored + 1,)
    effects: np.ndarray  # (n_entries,)
    coefs: np.ndarray  # (n_entries,)
    log_tau: np.ndarray  # (n_entries,)
    level: np.ndarray  # (n_stored,) the mean of y where every effect is at its offset
    trace: np.ndarray  # (n_chains, n_draws, 3) the outcome's ``traces``
    thin: int
    mean: np.ndarray  # (n_effects,) over all sweeps, stored or not
    offset: np.ndarray  # (n_effects,)
    unit: np.ndarray  # (n_effects,) a scaled coefficient of 1, or 0 for an unused effect
    component: np.ndarray  # (n_effects,)
    feature_of_effect: np.ndarray  # (n_effects,)
    node_of_feature: np.ndarray  # (n_features,)
    level_variance: float  # that of the level, over sigma^2
    prior: str
    candidates: np.ndarray  # the nodes that can join a credible set
    correlation: np.ndarray  # (n_candidates, n_candidates) absolute values
    # Format 1 lacks the rest.
    outcome: str
    mean_level: float  # over all sweeps, stored or not
    shape: np.ndarray  # (n_stored,) the outcome's second parameter, or zeros
    background: dict[str, Any] | None = None  # the fields of ``SmallEffects``
    background_share: float = 0.0

    def dump(self) -> dict[str, Any]:
        """Return the state to keep on an estimator."""
        return {"format": FORMAT, **vars(self)}

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Posterior":
        """Wrap the state that ``dump`` gave."""
        if state["format"] > FORMAT:
            raise ValueError("This model was fitted by a newer sklearn-bvgm. Upgrade to use it.")
        if state["format"] == 1:
            level = state["level"]
            added = {"outcome": "normal", "mean_level": level.mean(), "shape": np.zeros(level.size)}
            state = state | added
        return cls(**{name: value for name, value in state.items() if name != "format"})

    def matrix(self, values: np.ndarray | None = None) -> sparse.csr_array:
        """Return the coefficients, or other values of the entries, as (n_stored, n_effects)."""
        values = self.coefs if values is None else values
        shape = (self.ends.size - 1, self.mean.size)
        # Copies, since scipy sorts indices in place and a loaded model may be read-only.
        return sparse.csr_array((values, self.effects, self.ends), shape=shape, copy=True)

    @property
    def stored_trace(self) -> np.ndarray:
        """The trace at the stored draws, of shape (n_stored, 3)."""
        return self.trace[:, :: self.thin].reshape(-1, 3)

    def inclusion(self, *, by_node: bool = False) -> sparse.csr_array:
        """Return the indicators, of shape (n_stored, n_features) or (n_stored, n_nodes)."""
        owners = self.feature_of_effect[self.effects]
        width = self.node_of_feature.size
        if by_node:
            owners, width = self.node_of_feature[owners], self.node_of_feature.max() + 1
        held = sparse.csr_array(
            (np.ones(owners.size, dtype=bool), owners, self.ends.copy()),
            shape=(self.ends.size - 1, width),
        )
        held.sum_duplicates()
        return held

    @property
    def subset(self) -> slice:
        """An even subset of the stored draws, for what costs rows times draws."""
        return slice(None, None, -(-(self.ends.size - 1) // _MAX_INTERVAL_DRAWS))

    def _small_effects(self, kept: slice) -> tuple[SmallEffects, Given]:
        small = SmallEffects(**(self.background or {}))
        return small, small.given(self.matrix(), self.stored_trace[:, 0], kept)

    def add_background(self, small: SmallEffects, yty: float) -> None:
        """Let ``mean`` and all predictions include these effects."""
        self.background = vars(small)
        given = self._small_effects(self.subset)[1]
        # The two parts offset each other, so their means must come from the same draws.
        self.mean = self.matrix()[self.subset].mean(axis=0) + small.mean(given)
        self.background_share = min(small.squares(given) / yty, 1.0)

    def whole_coefs(self, draws: range) -> Iterator[np.ndarray]:
        """Yield chunks of some draws as dense rows, background included. They repeat."""
        rng = np.random.default_rng(0)
        for chunk in chunks(len(draws), self.mean.size // 4):
            part = draws[chunk]
            kept = slice(part.start, part.stop, part.step)
            small, given = self._small_effects(kept)
            yield self.matrix()[kept].toarray() + small.draw(given, rng)

    def mean_given_inclusion(self) -> np.ndarray:
        """Return each effect's mean over the draws that hold it, or NaN if none does."""
        counts = np.bincount(self.effects, minlength=self.mean.size)
        sums = np.bincount(self.effects, self.coefs, minlength=self.mean.size)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def coef_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return quantiles of each coefficient, zeros included: (len(levels), n_effects)."""
        if self.background is not None:
            draws = np.vstack(list(self.whole_coefs(range(self.level.size)[self.subset])))
            return np.quantile(draws, levels, axis=0, overwrite_input=True)
        draws = self.matrix().tocsc()
        # Both ends lie among the zeros if fewer draws hold the effect than fall in either tail.
        tail = np.minimum(levels, 1.0 - levels).min() * (draws.shape[0] - 1)
        used = np.flatnonzero(np.diff(draws.indptr) > max(tail - 1.0, 0.0))
        quantiles = np.zeros((len(levels), self.mean.size))
        for chunk in chunks(used.size, draws.shape[0]):
            quantiles[:, used[chunk]] = np.quantile(draws[:, used[chunk]].toarray(), levels, axis=0)
        return quantiles

    def laws(
        self, expand: Callable[[slice, np.ndarray], Any], centre: np.ndarray
    ) -> Iterator[tuple[slice, Law]]:
        """Yield chunks of rows with their predictive law, around these linear predictors.

        ``expand(rows, effects)`` gives the rows' uncentred columns.
        """
        kept, used = self.subset, np.unique(self.effects)
        if self.background is not None:
            used, (small, given) = np.arange(self.mean.size), self._small_effects(kept)
        draws = self.matrix()[kept][:, used]
        if draws.nnz > 0.05 * draws.shape[0] * draws.shape[1]:
            draws = draws.toarray()
        scale = self.stored_trace[kept, 0] * np.sqrt(1.0 + self.level_variance)
        for rows in chunks(centre.size, max(draws.shape)):
            columns = expand(rows, used)
            if sparse.issparse(columns):
                columns = columns.toarray()
            columns = columns - self.offset[used]
            fits, noise = np.ascontiguousarray((draws @ columns.T).T), scale
            if self.background is not None:
                means, sds = small.fits(columns, given)
                fits, noise = fits + means, np.hypot(scale, sds)
            if self.level_variance == 0.0:  # Otherwise the level's doubt is in the scale.
                fits += self.level[kept] - self.mean_level
            fits -= fits.mean(axis=1, keepdims=True)
            yield rows, Law(centre[rows], fits, noise, self.shape[kept])


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split ``length`` rows of ``width`` entries into pieces of bounded size."""
    if length:
        yield from gen_batches(length, max(1, _CHUNK_ENTRIES // max(width, 1)))
