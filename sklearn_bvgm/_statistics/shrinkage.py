"""Making a correlation matrix R agree with z-scores that it was not computed with.

z has the mean R beta, so a part of z outside the range of a singular R would need an infinite
beta. The model therefore uses K = (1 - s) R + s I, under which that part is noise of variance s.
The shrinkage s is estimated by maximum likelihood under z ~ Normal(0, K) (Zou, Carbonetto, Wang
and Stephens 2022). K has a unit diagonal, so the evidence for a single effect does not depend on
s, or on R at all.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

# The values of s that rounding alone can explain. The least allows for z-scores with two
# decimals, and rounded correlations may need the others.
ROUNDING = (1e-4, 1e-3, 1e-2)
_MOST_STEPS = 10
_MAX_DOUBLE = 500  # Larger matrices are inverted in single precision, in half the time.


class Scores(NamedTuple):
    """z-scores and the correlations of their features.

    Each z is held as sqrt(n) r, where r is the feature's correlation with y. On that scale, unlike
    that of Wald statistics, the mean of z is linear in the effects.
    """

    z: np.ndarray  # (n_features,)
    correlation: np.ndarray  # (n_features, n_features) R
    total: float  # the largest sample size n of any feature
    shares: np.ndarray  # (n_features,) each feature's sample size, divided by ``total``

    @property
    def has_one_sample_size(self) -> bool:
        """Whether every z-score comes from the same number of rows."""
        return bool((self.shares == 1.0).all())

    def take(self, mask: np.ndarray) -> "Scores":
        """Return the scores of the features in a mask."""
        if mask.all():
            return self
        correlation = self.correlation[np.ix_(mask, mask)]
        return Scores(self.z[mask], correlation, self.total, self.shares[mask])

    def overlap(self) -> np.ndarray:
        """Return the correlations of the z-scores, allowing for the overlap of their samples.

        Each smaller sample is taken to lie within the larger ones, which gives R_ij sqrt(n_i / n_j)
        for n_i <= n_j.
        """
        if self.has_one_sample_size:
            return self.correlation
        ratios = np.sqrt(self.shares / self.shares[:, None])
        return self.correlation * np.minimum(ratios, ratios.T)

    def wald(self) -> np.ndarray:
        """Return the Wald statistics that the user gave, z sqrt((n - 2) / (n - z^2))."""
        sizes = self.total * self.shares
        return self.z * np.sqrt((sizes - 2.0) / (sizes - self.z**2).clip(1e-12))

    def with_sample_size(self, total: float) -> tuple["Scores", float]:
        """Return the scores that the Wald statistics would give if they came from ``total`` rows.

        The second result is the log Jacobian of the map from the present z to the new one.
        """
        divisor = (1.0 + (1.0 / total - 1.0 / self.total) * self.z**2 / self.shares).clip(1e-12)
        z = self.z / np.sqrt(divisor)
        log_jacobian = -1.5 * float(np.log(divisor).sum())
        # The stated n still sets the size of the effects, unless one would then have r^2 >= 1.
        if np.max(z**2 / self.shares) < self.total:
            total = self.total
        return self._replace(z=z, total=total), log_jacobian


class Shrunk(NamedTuple):
    """The matrix K = (1 - s) R + s I, held as R, s and the inverse of K."""

    correlation: np.ndarray
    shrinkage: float  # s
    inverse: np.ndarray

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Return the inverse of K times a vector or matrix."""
        return (self.inverse @ values.astype(self.inverse.dtype)).astype(np.float64)


def towards_identity(correlation: np.ndarray, shrinkage: float, dtype: type = float) -> np.ndarray:
    """Return K = (1 - s) R + s I as a new array."""
    matrix = np.multiply(correlation, 1.0 - shrinkage, dtype=dtype, order="C")
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _cholesky(correlation: np.ndarray, shrinkage: float) -> np.ndarray | None:
    """Return the lower Cholesky factor of K, or None if K is not positive definite."""
    dtype = np.float64 if len(correlation) <= _MAX_DOUBLE else np.float32
    matrix = towards_identity(correlation, shrinkage, dtype)
    lower, failed = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, overwrite_a=True)
    return None if failed else lower


def without_negative_eigenvalues(correlation: np.ndarray) -> np.ndarray:
    """Return a correlation matrix with no negative eigenvalues beyond those of rounding.

    Banding or pairwise deletion can leave larger ones. They are set to 0, and the matrix is scaled
    back to a unit diagonal.
    """
    if _cholesky(correlation, ROUNDING[-1] / 2) is not None:
        return correlation
    spectrum, basis = np.linalg.eigh(correlation)
    root = basis * np.sqrt(spectrum.clip(0.0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def _factorise(correlation: np.ndarray, shrinkage: float) -> tuple[np.ndarray, float]:
    """Return the Cholesky factor of K and its s, which is raised until K is positive definite."""
    while (lower := _cholesky(correlation, shrinkage)) is None:
        shrinkage = min(10.0 * shrinkage, max(ROUNDING[-1], 2.0 * shrinkage))
    return lower, shrinkage


def feasible_shrinkage(correlation: np.ndarray, shrinkage: float) -> float:
    """Return the s that ``shrink`` would use, without the cost of inverting K.

    R must have passed through ``without_negative_eigenvalues``.
    """
    if shrinkage >= ROUNDING[-1]:
        return shrinkage
    _, shrinkage = _factorise(correlation, shrinkage)
    return shrinkage


def shrink(correlation: np.ndarray, shrinkage: float) -> Shrunk:
    """Return K at this s, or at a larger one if K would not be positive definite."""
    lower, shrinkage = _factorise(correlation, shrinkage)
    lower, _ = get_lapack_funcs("potri", (lower,))(lower, lower=True, overwrite_c=True)
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return Shrunk(correlation, shrinkage, inverse)


def fit_shrinkage(shrunk: Shrunk, z: np.ndarray, close_enough: float = 1.04) -> Shrunk:
    """Return K at the s that maximises the likelihood of z ~ Normal(0, K).

    Fisher scoring starts from ``shrunk``, and stops when a step would change s by less than the
    factor ``close_enough``. As dK/ds = (I - K) / (1 - s), with u = inv(K) z and p features::

        2 (1 - s) score         = u'(u - z) - trace(inv(K)) + p
        2 (1 - s)^2 information = trace(inv(K)^2) - 2 trace(inv(K)) + p
    """
    low, high = ROUNDING[0], 0.99  # The maximum lies between these.
    for _ in range(_MOST_STEPS):
        s = shrunk.shrinkage
        solved = shrunk.solve(z)
        trace = float(shrunk.inverse.trace())
        score = solved @ (solved - z) - trace + z.size
        information = float(np.vdot(shrunk.inverse, shrunk.inverse)) - 2.0 * trace + z.size
        if score > 0:
            low = s
        else:
            high = s
        next_s = max(s + (1.0 - s) * score / max(information, 1.0), ROUNDING[0])
        if not low <= next_s <= high:  # The step overshoots, so bisect on the log scale.
            next_s = np.sqrt(low * high)
        if 1 / close_enough < next_s / s < close_enough:
            break
        shrunk = shrink(shrunk.correlation, float(next_s))
        if shrunk.shrinkage > next_s:  # K was not positive definite at next_s.
            low = shrunk.shrinkage
    return shrunk


def reconcile(scores: Scores, in_sample: bool) -> tuple[Shrunk, bool]:
    """Return K, and whether z and R are both said to come from the same rows and can do so.

    If they are, s is only as large as rounding requires. K then goes with z times sqrt(1 - s), as
    if a little noise were added to each column. Otherwise s is estimated from z.
    """
    correlation = scores.overlap()
    z = scores.z
    if in_sample:
        for least_shrinkage in ROUNDING:
            shrunk = shrink(correlation, least_shrinkage)
            s = shrunk.shrinkage
            solved = shrunk.solve(z)
            # The features together must explain less than all of y: z' inv(R) z = n R^2.
            explains_part_of_y = (1.0 - s) * (solved @ z) < scores.total
            # Outside the range of R, z may only have noise of variance s, which inv(K) turns into
            # an sd of 1 / sqrt(s). In a large study, only this test exposes a reference panel.
            excess = np.abs(solved).max() - 2.0 * np.abs(z).max()  # beyond any real effect
            if explains_part_of_y and excess < 5.0 / np.sqrt(s):
                return shrunk, True
    return fit_shrinkage(shrink(correlation, ROUNDING[-1]), z), False
