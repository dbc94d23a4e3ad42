"""Making a correlation matrix agree with z-scores that it was not computed with.

z has the mean R beta, so a part of z outside the range of a singular R asks for an infinite beta.
The model therefore uses K = (1 - s) R + s I, under which that part is noise of variance s. The s
is the likeliest under z ~ Normal(0, K) (Zou, Carbonetto, Wang and Stephens 2022). K has a unit
diagonal, so the evidence for a single effect does not depend on s, or on R at all.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

# The least s allows for z-scores with two decimals. Rounded correlations may need the others.
ROUNDING = (1e-4, 1e-3, 1e-2)
GRID = np.geomspace(ROUNDING[0], 0.99, 200)
# Eigenvalues cost about thirty single-precision Cholesky factors, so larger matrices avoid them.
_MAX_SPECTRUM = 1200
_MAX_STEPS, _CLOSE_ENOUGH = 5, 1.25


class Shrunk(NamedTuple):
    """The matrix K, and a root of its inverse."""

    correlation: np.ndarray  # R, or a valid matrix near it
    shrinkage: float  # s
    root: np.ndarray  # (n_features, n_features) with root.T @ root = inverse of K

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return the inverse of K times a vector."""
        return (self.root @ vector.astype(self.root.dtype) @ self.root).astype(np.float64)

    def without(self, outliers: np.ndarray, z: np.ndarray) -> "Shrunk":
        """Return K at the s of the other features, if a mask of outliers alone has raised it.

        That would hide them. Among very many features, a few cannot move s.
        """
        if z.size > _MAX_SPECTRUM or outliers.all() or not outliers.any():
            return self
        shrinkage = _likeliest(self.correlation[np.ix_(~outliers, ~outliers)], z[~outliers])
        return (shrinkage < 0.5 * self.shrinkage and _shrink(self.correlation, shrinkage)) or self

    def precisions(self) -> np.ndarray:
        """Return the diagonal of the inverse of K."""
        return np.einsum("ij,ij->j", self.root, self.root).astype(np.float64)


def towards_identity(correlation: np.ndarray, shrinkage: float, dtype: type) -> np.ndarray:
    """Return K as a new array."""
    matrix = np.multiply(correlation, 1.0 - shrinkage, dtype=dtype, order="C")
    np.fill_diagonal(matrix, 1.0)
    return matrix


def cholesky(correlation: np.ndarray, shrinkage: float) -> np.ndarray | None:
    """Return the lower factor of K, or None unless K is positive definite."""
    dtype = np.float64 if len(correlation) <= _MAX_SPECTRUM else np.float32
    matrix = towards_identity(correlation, shrinkage, dtype)
    lower, failed = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, overwrite_a=True)
    return None if failed else lower


def _shrink(correlation: np.ndarray, shrinkage: float) -> Shrunk | None:
    if (lower := cholesky(correlation, shrinkage)) is None:
        return None
    root, _ = get_lapack_funcs("trtri", (lower,))(lower, lower=True, overwrite_c=True)
    return Shrunk(correlation, shrinkage, root)


def _made_valid(correlation: np.ndarray) -> np.ndarray:
    """Remove the negative eigenvalues that rounding, banding or pairwise deletion leave."""
    spectrum, basis = np.linalg.eigh(correlation)
    root = basis[:, spectrum > 0] * np.sqrt(spectrum[spectrum > 0])
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def along_grid(correlation: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return z's chi-square under K, and the log determinant of K, for each s of a fine grid."""
    spectrum, basis = np.linalg.eigh(correlation)
    variances = np.outer(1.0 - GRID, spectrum.clip(0.0)) + GRID[:, None]
    return ((z @ basis) ** 2 / variances).sum(axis=1), np.log(variances).sum(axis=1)


def _likeliest(correlation: np.ndarray, z: np.ndarray) -> float:
    return float(GRID[np.add(*along_grid(correlation, z)).argmin()])


def _estimate(correlation: np.ndarray, z: np.ndarray) -> Shrunk | None:
    """Return the likeliest K, or None if the matrix is further from valid than by rounding."""
    least, steps = ROUNDING[0], _MAX_STEPS if z.size > _MAX_SPECTRUM else 0
    shrinkage = _likeliest(correlation[:_MAX_SPECTRUM, :_MAX_SPECTRUM], z[:_MAX_SPECTRUM])
    while True:
        if (shrunk := _shrink(correlation, shrinkage)) is None:
            if shrinkage >= ROUNDING[-1]:
                return None
            least = shrinkage = min(10.0 * shrinkage, ROUNDING[-1])
            continue
        # The score is 0 where this ratio is 1. Where R is singular, one step about gets there.
        solved = shrunk.solve(z)
        ratio = (solved @ solved + z.size) / (shrunk.precisions().sum() + solved @ z)
        better = float(np.clip(shrinkage * ratio, least, GRID[-1]))
        if steps == 0 or 1 / _CLOSE_ENOUGH < better / shrinkage < _CLOSE_ENOUGH:
            return shrunk
        shrinkage, steps = better, steps - 1


def _could_share_rows(shrunk: Shrunk, z: np.ndarray, n_samples: float) -> bool:
    """Tell whether z explains less than all of y, and has no more than s outside R's range."""
    solved, noise = shrunk.solve(z), shrunk.shrinkage**-0.5
    excess = (np.abs(solved) - 2.0 * np.abs(z).max()).clip(0.0)  # beyond any real effect
    explained = (1.0 - shrunk.shrinkage) * (solved @ z)
    return bool(explained < n_samples and excess.max() < 5.0 * noise)


def _search(
    correlation: np.ndarray, z: np.ndarray, n_samples: float, in_sample: bool
) -> tuple[Shrunk, bool] | None:
    for shrinkage in ROUNDING if in_sample else ():
        if (shrunk := _shrink(correlation, shrinkage)) and _could_share_rows(shrunk, z, n_samples):
            return shrunk, True
    return None if (shrunk := _estimate(correlation, z)) is None else (shrunk, False)


def reconcile(
    correlation: np.ndarray, z: np.ndarray, n_samples: float, in_sample: bool
) -> tuple[Shrunk, bool]:
    """Return K, and whether a claim that z and R come from the same rows stands.

    ``z`` is sqrt(n) times the correlations with y. If the claim stands, s is only what rounding
    asks for, and K goes with z times sqrt(1 - s), as if a little noise were added to each column.
    """
    worth_trying = z.size > _MAX_SPECTRUM or cholesky(correlation, 0.1 * ROUNDING[0]) is not None
    if worth_trying and (found := _search(correlation, z, n_samples, in_sample)):
        return found
    found = _search(_made_valid(correlation), z, n_samples, in_sample)
    assert found is not None  # A valid matrix has a factor at any s.
    return found
