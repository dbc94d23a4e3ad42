"""The draws of a fit in the user's units, and what follows from them.

A fitted estimator keeps ``Posterior``'s fields in a dict of plain arrays and numbers. That dict
is part of every pickle, so a change to it needs a new ``FORMAT`` and a migration in ``load``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri
from sklearn.utils import gen_batches

FORMAT = 1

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
    trace: np.ndarray  # (n_chains, n_draws, 3) sigma, model size and residual sum of squares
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

    def dump(self) -> dict[str, Any]:
        """Return the state to keep on an estimator."""
        return {"format": FORMAT, **vars(self)}

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Posterior":
        """Wrap the state that ``dump`` gave."""
        if state["format"] > FORMAT:
            raise ValueError("This model was fitted by a newer sklearn-bvgm. Upgrade to use it.")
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

    def mean_given_inclusion(self) -> np.ndarray:
        """Return each effect's mean over the draws that hold it, or NaN if none does."""
        counts = np.bincount(self.effects, minlength=self.mean.size)
        sums = np.bincount(self.effects, self.coefs, minlength=self.mean.size)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def coef_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return quantiles of each coefficient, zeros included: (len(levels), n_effects)."""
        draws = self.matrix().tocsc()
        used = np.unique(self.effects)
        quantiles = np.zeros((len(levels), self.mean.size))
        for chunk in chunks(used.size, draws.shape[0]):
            quantiles[:, used[chunk]] = np.quantile(draws[:, used[chunk]].toarray(), levels, axis=0)
        return quantiles

    def _deviations(
        self, expand: Callable[[slice, np.ndarray], Any], n_rows: int, kept: slice
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield chunks of rows, and how far each kept draw's fit lies from the draws' mean."""
        used = np.unique(self.effects)
        draws = self.matrix()[kept][:, used]
        if draws.nnz > 0.05 * draws.shape[0] * draws.shape[1]:
            draws = draws.toarray()
        for rows in chunks(n_rows, max(draws.shape)):
            columns = expand(rows, used)
            if sparse.issparse(columns):
                columns = columns.toarray()
            fits = np.ascontiguousarray((draws @ (columns - self.offset[used]).T).T)
            yield rows, fits - fits.mean(axis=1, keepdims=True)

    def _noise_sd(self) -> np.ndarray:
        """Return each stored draw's sd of a new observation, the level's doubt included."""
        return self.stored_trace[:, 0] * np.sqrt(1.0 + self.level_variance)

    def predictive_std(self, expand: Callable[[slice, np.ndarray], Any], n_rows: int) -> np.ndarray:
        """Return the sd of new observations. ``expand(rows, effects)`` gives their columns."""
        noise, std = self._noise_sd(), np.zeros(n_rows)
        if (unit := noise.mean()) > 0:
            for rows, deviations in self._deviations(expand, n_rows, self._even_subset()):
                variance = np.mean((deviations / unit) ** 2, axis=1) + np.mean((noise / unit) ** 2)
                std[rows] = unit * np.sqrt(variance)
        return std

    def predictive_offsets(
        self, expand: Callable[[slice, np.ndarray], Any], n_rows: int, coverage: float
    ) -> np.ndarray:
        """Return the ends of central predictive intervals, less the mean: (n_rows, 2)."""
        kept = self._even_subset()
        noise, offsets = self._noise_sd()[kept], np.zeros((n_rows, 2))
        if (unit := noise.mean()) > 0:
            for rows, deviations in self._deviations(expand, n_rows, kept):
                for end, sign in enumerate((1.0, -1.0)):
                    centres = deviations * (sign / unit)
                    quantile = _mixture_quantile(centres, noise / unit, (1.0 - coverage) / 2)
                    offsets[rows, end] = sign * unit * quantile
        return offsets

    def _even_subset(self) -> slice:
        """Choose the draws for predictions, whose cost is rows times draws."""
        return slice(None, None, -(-(self.ends.size - 1) // _MAX_INTERVAL_DRAWS))


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split ``length`` rows of ``width`` entries into pieces of bounded size."""
    if length:
        yield from gen_batches(length, max(1, _CHUNK_ENTRIES // max(width, 1)))


def _mixture_quantile(centres: np.ndarray, sds: np.ndarray, level: float) -> np.ndarray:
    """Return a quantile of each row's equal mixture of normals, by safeguarded Newton steps."""
    each = centres + ndtri(level) * sds
    low, high = each.min(axis=1), each.max(axis=1)
    spread = np.sqrt(np.mean(centres**2, axis=1) + np.mean(sds**2))
    quantile = np.clip(ndtri(level) * spread, low, high)
    rows = np.arange(len(centres))
    for _ in range(100):
        z = (quantile[rows, None] - centres[rows]) / sds
        excess = ndtr(z).mean(axis=1) - level
        density = np.exp(-0.5 * z**2) @ (1.0 / sds) / (sds.size * np.sqrt(2 * np.pi))
        low[rows] = np.where(excess < 0, quantile[rows], low[rows])
        high[rows] = np.where(excess < 0, high[rows], quantile[rows])
        newton = quantile[rows] - excess / np.maximum(density, 1e-200)
        inside = (newton >= low[rows]) & (newton <= high[rows])
        quantile[rows] = np.where(inside, newton, 0.5 * (low[rows] + high[rows]))
        # A Newton step squares the relative error, so this leaves about a millionth.
        rows = rows[~inside | (np.abs(excess) > 1e-3 * level)]
        if rows.size == 0:
            break
    return quantile
