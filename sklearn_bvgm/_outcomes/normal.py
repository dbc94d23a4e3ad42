"""Normal noise, whose sd has a half-Cauchy prior on the scale of y."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from .._input.target import Target
from .._input.validation import varies
from .interface import Law, Outcome
from .mixtures import central_interval

# scipy.stats.norm checks its arguments at several times the cost of the functions themselves.
_STANDARD = SimpleNamespace(
    cdf=ndtr, ppf=ndtri, pdf=lambda z: np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
)


class Normal(Outcome):
    """The paper's outcome. Its coefficients can be integrated out."""

    name = "normal"
    by_rows = False

    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Centre y if asked, and divide it by its root mean square."""
        if not varies(y.min(), y.max(), y.dtype, centre):
            return Target(np.zeros(y.size), float(y[0]) if centre else 0.0, 0.0, centre, weights)
        y = y.astype(np.float64)
        offset = float(np.average(y, weights=weights)) if centre else 0.0
        y -= offset
        if centre:
            y -= np.average(y, weights=weights)  # what rounding left of a large offset
        size = np.abs(y).max()
        scale = float(size * np.sqrt(np.average((y / size) ** 2, weights=weights)))
        return Target(y / scale, offset, scale, centre, weights)

    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        return {"sigma_": float(scale.mean())}

    def std(self, law: Law) -> np.ndarray:
        unit = law.scale.mean() or 1.0
        return unit * np.sqrt(np.mean((law.deviations / unit) ** 2 + (law.scale / unit) ** 2, 1))

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        return central_interval(law, _STANDARD, coverage)
