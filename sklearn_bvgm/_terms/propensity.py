"""The term that protects a treatment's effect from confounding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .term import Term


@dataclass
class Propensity(Term):
    """A treatment's expected value given the other columns, or that of each of its levels.

    Selection drops a confounder that moves the treatment much and y little, and the treatment then
    takes over its effect. With the propensity in the model, what is dropped is nearly uncorrelated
    with the treatment (Hahn, Murray and Carvalho 2020).

    It is listed under the treatment, so that it is always in and is not shrunk. But it reads only
    the other columns: it is a fixed mix of their effects. So results fold it back into those.
    """

    name = "propensity"

    terms: list[dict[str, Any]]  # the model's first terms, as ``dump`` gives them
    mix: np.ndarray  # (width, n_effects of those) the coefficients of the treatment's regression
    offset: np.ndarray  # (n_effects of those,) what centres them

    @property
    def width(self) -> int:
        return len(self.mix)

    def expand(self, X: Any) -> np.ndarray:
        values, end = np.zeros((X.shape[0], self.width)), 0
        for term in map(Term.load, self.terms):
            own = slice(end, end := end + term.width)
            for k in np.flatnonzero(self.mix[:, own].any(axis=1)):
                values[:, k] += term.mean_values(X, self.mix[k, own], self.offset[own])
        return values

    def origin(self) -> np.ndarray:
        return np.zeros(self.width)
