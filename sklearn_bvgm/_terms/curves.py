"""The terms that bend."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .spline_basis import Spline
from .term import Term


@dataclass
class WholeSpline(Term):
    """The paper's term: a feature's spline, line included, with a second scale for its bends."""

    name = "spline"

    knots: np.ndarray
    n_below: int
    n_above: int

    @property
    def width(self) -> int:
        return self.knots.size - 1

    @property
    def components(self) -> np.ndarray:
        inner = np.arange(self.width)
        return ((inner > 0) & (inner < self.width - 1)).astype(np.int64)

    def expand(self, X: Any) -> np.ndarray:
        return Spline(self.knots, self.n_below, self.n_above).basis(X[:, self.features[0]])
