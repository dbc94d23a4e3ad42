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
_MOST_STEPS = 10
_MAX_DOUBLE = 500  # Larger matrices are inverted in single precision, in half the time.


class Scores(NamedTuple):
    """z-scores on the scale on which they are linear in each other: sqrt(n) times r."""

    z: np.ndarray
    correlation: np.ndarray  # R
    total: float  # the largest n
    shares: np.ndarray  # each feature's n over that

    @property
    def is_even(self) -> bool:
        return bool((self.shares == 1.0).all())

    def take(self, mask: np.ndarray) -> "Scores":
        """Return those of some features."""
        if mask.all():
            return self
        correlation = self.correlation[np.ix_(mask, mask)]
        return Scores(self.z[mask], correlation, self.total, self.shares[mask])

    def overlap(self) -> np.ndarray:
        """Return the correlations of z, if each smaller sample lies within the larger ones."""
        if self.is_even:
            return self.correlation
        ratios = np.sqrt(self.shares / self.shares[:, None])
        return self.correlation * np.minimum(ratios, ratios.T)

    def wald(self) -> np.ndarray:
        """Return the z-scores as they were given."""
        sizes = self.total * self.shares
        return self.z * np.sqrt((sizes - 2.0) / (sizes - self.z**2).clip(1e-12))

    def as_if(self, total: float) -> tuple["Scores", float]:
        """Return the scores that another n would have given, and the log Jacobian of the change."""
        divisor = (1.0 + (1.0 / total - 1.0 / self.total) * self.z**2 / self.shares).clip(1e-12)
        z = self.z / np.sqrt(divisor)
        # The stated n still sets the size of the effects, unless one would explain more than y.
        total = self.total if np.max(z**2 / self.shares) < self.total else total
        return self._replace(z=z, total=total), -1.5 * float(np.log(divisor).sum())


class Shrunk(NamedTuple):
    """The matrix K, by its parts and its inverse."""

    correlation: np.ndarray
    shrinkage: float  # s
    inverse: np.ndarray

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Return the inverse of K times a vector or matrix."""
        return (self.inverse @ values.astype(self.inverse.dtype)).astype(np.float64)


def towards_identity(correlation: np.ndarray, shrinkage: float, dtype: type = float) -> np.ndarray:
    """Return K as a new array."""
    matrix = np.multiply(correlation, 1.0 - shrinkage, dtype=dtype, order="C")
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _cholesky(correlation: np.ndarray, shrinkage: float) -> np.ndarray | None:
    dtype = np.float64 if len(correlation) <= _MAX_DOUBLE else np.float32
    matrix = towards_identity(correlation, shrinkage, dtype)
    lower, failed = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, overwrite_a=True)
    return None if failed else lower


def made_valid(correlation: np.ndarray) -> np.ndarray:
    """Remove negative eigenvalues beyond rounding, as banding or pairwise deletion leave."""
    if _cholesky(correlation, ROUNDING[-1] / 2) is not None:
        return correlation
    spectrum, basis = np.linalg.eigh(correlation)
    root = basis * np.sqrt(spectrum.clip(0.0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def _factorise(correlation: np.ndarray, shrinkage: float) -> tuple[np.ndarray, float]:
    """Return the factor of K and its s, which is larger if the rounding of R asks for that."""
    while (lower := _cholesky(correlation, shrinkage)) is None:
        shrinkage = min(10.0 * shrinkage, max(ROUNDING[-1], 2.0 * shrinkage))
    return lower, shrinkage


def usable(correlation: np.ndarray, shrinkage: float) -> float:
    """Return the s that ``shrink`` would take for a valid matrix, without the cost of inverting."""
    return shrinkage if shrinkage >= ROUNDING[-1] else _factorise(correlation, shrinkage)[1]


def shrink(correlation: np.ndarray, shrinkage: float) -> Shrunk:
    """Return K at this s, or at a larger one if the rounding of R asks for that."""
    lower, shrinkage = _factorise(correlation, shrinkage)
    lower, _ = get_lapack_funcs("potri", (lower,))(lower, lower=True, overwrite_c=True)
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return Shrunk(correlation, shrinkage, inverse)


def likeliest(shrunk: Shrunk, z: np.ndarray, close_enough: float = 1.04) -> Shrunk:
    """Return K at the likeliest s, by Fisher scoring from a given one."""
    low, high = ROUNDING[0], 0.99
    for _ in range(_MOST_STEPS):
        # K changes with s by (I - K) / (1 - s).
        s, solved, trace = shrunk.shrinkage, shrunk.solve(z), float(shrunk.inverse.trace())
        score = solved @ (solved - z) - trace + z.size
        information = float(np.vdot(shrunk.inverse, shrunk.inverse)) - 2.0 * trace + z.size
        low, high = (s, high) if score > 0 else (low, s)
        better = max(s + (1.0 - s) * score / max(information, 1.0), ROUNDING[0])
        if not low <= better <= high:  # The step overshoots, so the range is halved.
            better = np.sqrt(low * high)
        if 1 / close_enough < better / s < close_enough:
            break
        if (shrunk := shrink(shrunk.correlation, float(better))).shrinkage > better:
            low = shrunk.shrinkage
    return shrunk


def reconcile(scores: Scores, in_sample: bool) -> tuple[Shrunk, bool]:
    """Return K, and whether a claim that z and R come from the same rows stands.

    If it does, s is only what rounding asks for, and K goes with z times sqrt(1 - s), as if a
    little noise were added to each column.
    """
    correlation, z = scores.overlap(), scores.z
    for s in ROUNDING if in_sample else ():
        _, s, _ = shrunk = shrink(correlation, s)
        # z must explain less than all of y, and have no more than s outside the range of R. Only
        # the second tells a panel from the rows of a large study.
        solved = shrunk.solve(z)
        excess = np.abs(solved).max() - 2.0 * np.abs(z).max()  # beyond any real effect
        if (1.0 - s) * (solved @ z) < scores.total and excess < 5.0 / np.sqrt(s):
            return shrunk, True
    return likeliest(shrink(correlation, ROUNDING[-1]), z), False
