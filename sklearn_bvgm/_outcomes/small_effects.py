"""The background's effects, which are normal given a draw of everything else."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._terms.design import Design


class Given(NamedTuple):
    """Their law along the basis, for some draws and on the sampler's scale."""

    means: np.ndarray  # (n_draws, n_directions)
    remaining: np.ndarray  # (n_draws, n_directions) the share of the prior variance that is left
    variance: np.ndarray  # (n_draws,) the prior variance, h sigma^2


@dataclass
class SmallEffects:
    """What a fit keeps of its decomposition. A stored model holds the fields in a dict."""

    basis: np.ndarray  # (n_effects, n_directions) eigenvectors of X'X; 0 for an unused effect
    spectrum: np.ndarray  # (n_directions,)
    target: np.ndarray  # (n_directions,) the scaled y along the images of the basis
    unit: np.ndarray  # (n_effects,) a scaled coefficient of 1
    y_scale: float
    ratios: np.ndarray  # (n_stored,) h

    @classmethod
    def of(cls, design: Design, ratios: np.ndarray) -> "SmallEffects":
        """Take them from a rotated design and the stored draws of h."""
        noise, unit = design.data.likelihood, design.unit
        basis = np.zeros((unit.size, noise.y.size - 1))
        basis[design.effect_of_column] = design.data.dense[:, :-1]
        basis /= np.sqrt(spectrum := noise.spectrum[:-1])
        return cls(basis, spectrum, noise.y[:-1], unit, design.target.scale, ratios)

    def given(self, coefs: Any, sigma: np.ndarray, kept: slice) -> Given:
        """Condition on the ``kept`` ones of the stored coefficients (sparse) and sigmas."""
        scaled = coefs[kept]
        scaled.data = scaled.data / self.unit[scaled.indices]
        h, roots = self.ratios[kept, None], np.sqrt(self.spectrum)
        remaining = 1.0 / (1.0 + h * self.spectrum)
        means = h * remaining * roots * (self.target - (scaled @ self.basis) * roots)
        return Given(means, remaining, h[:, 0] * (sigma[kept] / self.y_scale) ** 2)

    def mean(self, given: Given) -> np.ndarray:
        """Return the mean effects in the user's units."""
        return self.unit * (self.basis @ given.means.mean(axis=0))

    def squares(self, given: Given) -> float:
        """Return the mean sum of squares of their fit to the scaled y."""
        second_moments = given.means**2 + given.variance[:, None] * given.remaining
        return float(second_moments.mean(axis=0) @ self.spectrum)

    def fits(self, centred: np.ndarray, given: Given) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and sd of their fit to some rows, each of shape (n_rows, n_draws)."""
        scaled = centred * (self.unit / self.y_scale)
        along = scaled @ self.basis
        outside = np.maximum(np.sum(scaled**2, axis=1) - np.sum(along**2, axis=1), 0.0)
        variance = (outside[:, None] + along**2 @ given.remaining.T) * given.variance
        return self.y_scale * (along @ given.means.T), self.y_scale * np.sqrt(variance)

    def draw(self, given: Given, rng: np.random.Generator) -> np.ndarray:
        """Return joint draws in the user's units, of shape (n_draws, n_effects)."""
        effects = rng.standard_normal((given.variance.size, self.unit.size))
        effects *= np.sqrt(given.variance)[:, None]
        along = given.means - (effects @ self.basis) * (1.0 - np.sqrt(given.remaining))
        return (effects + along @ self.basis.T) * self.unit
