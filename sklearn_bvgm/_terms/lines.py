"""The slopes: one term for each feature, all held in one object since there can be millions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._chunks import chunks
from .._input.target import Target
from .._input.validation import varies
from .term import Term


@dataclass
class Lines(Term):
    """Each effect is a feature itself."""

    name = "lines"

    @property
    def width(self) -> int:
        return self.features.size

    @property
    def owners(self) -> np.ndarray:
        return self.features

    def expand(self, X: Any) -> np.ndarray:
        columns = X[:, self.features]
        return columns.toarray() if sparse.issparse(columns) else columns

    def only(self, effects: np.ndarray) -> tuple[Term, np.ndarray]:
        return Lines(self.features[effects]), effects

    def mean_values(self, X: Any, coef: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Multiply X as it is, which neither copies it nor makes it dense."""
        whole = np.bincount(self.features, coef, minlength=X.shape[1])
        values = X @ whole - offset @ coef
        if (gaps := np.isnan(values)).any():
            values[gaps] = super().mean_values(X[gaps], coef, offset)
        return values


class Scaled(NamedTuple):
    """Some features, centred and multiplied by the roots of the weights, as the sampler's rows."""

    features: np.ndarray  # those that vary
    means: np.ndarray  # what centring removes; ``dense_rows`` refines them as it goes
    size: np.ndarray  # a rough size. Dividing by it keeps squares from overflowing or vanishing.

    @classmethod
    def of(cls, X: Any, features: np.ndarray, target: Target) -> "Scaled":
        """Leave out the features that are constant, and keep the order of the others."""
        if features.size == 0:
            return cls(features, np.empty(0), np.empty(0))
        if sparse.issparse(X):
            low, high = X.min(axis=0).toarray().ravel(), X.max(axis=0).toarray().ravel()
        else:
            low, high = np.fmin.reduce(X, axis=0), np.fmax.reduce(X, axis=0)
        features = features[varies(low, high, X.dtype, target.centred)[features]]
        size = np.maximum(np.abs(low), np.abs(high))[features].astype(np.float64)
        scaled = cls(features, np.zeros(features.size), size)
        if target.centred and not sparse.issparse(X):
            scaled._find_means(X, target)
        return scaled

    def _find_means(self, X: np.ndarray, target: Target) -> None:
        self.means[:] = X.mean(axis=0, dtype=np.float64)[self.features]
        for k in np.flatnonzero(np.isnan(self.means)):
            self.means[k] = mean_of_known(X[:, self.features[k]], target.weights)
        if (weights := target.weights) is not None:
            batches = chunks(weights.size, self.features.size)
            self.means[:] += (
                sum(weights[at] @ self._centred(X[at]) for at in batches) / target.total
            )

    def _centred(self, X: np.ndarray) -> np.ndarray:
        is_all = np.array_equal(self.features, np.arange(X.shape[1]))
        centred = (X if is_all else X[:, self.features]) - self.means
        if np.isnan(centred.sum()):
            centred[np.isnan(centred)] = 0.0
        return centred

    def dense_rows(
        self, X: np.ndarray, target: Target, width: int = 0
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows in chunks that leave room for ``width`` numbers in each.

        Rounding may leave them a little off centre.
        """
        left_over, roots = np.zeros(self.features.size), target.roots
        for rows in chunks(X.shape[0], min(max(self.features.size, width), 2**16)):
            chunk = self._centred(X[rows])
            chunk /= self.size
            if target.weights is not None:
                chunk *= roots[rows, None]
            left_over += roots[rows] @ chunk / target.total
            yield rows, chunk
        self.means[:] += target.centred * left_over * self.size

    def sparse_fields(
        self, X: Any, target: Target, blocks: list[np.ndarray]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the fields of ``Data`` for columns of unit norm, and the norms that they had.

        ``blocks`` hold further columns as rows, which are centred and scaled already.
        """
        n_rows, roots, total = X.shape[0], target.roots, target.total
        shares = roots**2 / total
        raw = sparse.csr_array(sparse.csc_array(X)[:, self.features].T, dtype=np.float64)
        raw.sum_duplicates()
        means = raw @ shares if target.centred else np.zeros(self.size.size)
        pending = means.copy()
        # A mostly filled column can have a mean far above its spread, so it is centred outright.
        held = sparse.csr_array((shares[raw.indices], raw.indices, raw.indptr), shape=raw.shape)
        filled = np.flatnonzero((held.sum(axis=1) > 0.5) & target.centred)
        if filled.size:
            where = np.repeat(filled, n_rows), np.tile(np.arange(n_rows), filled.size)
            raw = raw - sparse.csr_array((means[where[0]], where), shape=raw.shape)
            pending[filled] = raw[filled] @ shares
        counts = np.diff(raw.indptr)
        raw.data *= roots[raw.indices] / np.repeat(self.size, counts)
        pending /= self.size
        norms = np.sqrt(raw.power(2).sum(axis=1) - total * pending**2)
        raw.data /= np.repeat(norms, counts)
        columns = sparse.vstack([raw, *map(sparse.csr_array, blocks)], "csr") if blocks else raw
        fields = compressed_fields(columns) | {
            "means": np.append(pending / norms, np.zeros(sum(map(len, blocks)))),
            "y": roots * target.values,
        }
        self.means[:] = means
        return fields, norms


def compressed_fields(columns: sparse.csr_array) -> dict[str, np.ndarray]:
    """Return the fields of ``Data`` that hold a sparse matrix whose rows are the columns."""
    return {
        "values": columns.data,
        "rows": columns.indices.astype(np.uint32),
        "pointers": columns.indptr.astype(np.int64),
    }


def mean_of_known(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the weighted mean along the first axis, over the rows that have no gap."""
    known = ~np.isnan(values.reshape(len(values), -1)[:, 0])
    if known.all():
        return np.average(values, axis=0, weights=weights)
    return np.average(values[known], axis=0, weights=None if weights is None else weights[known])
