"""Normal noise, whose sd has a half-Cauchy prior on the scale of y."""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._input.target import Target
from .._input.validation import varies
from .._sampling.core.jit import implements
from .._sampling.core.likelihood import draw_sigma
from .._sampling.core.structures import SCALE, VARIANCE, State
from .._sampling.core.variates import gamma, uniform
from .interface import Law, Outcome
from .mixtures import central_interval

# scipy.stats.norm checks its arguments at several times the cost of the functions themselves.
_STANDARD = SimpleNamespace(
    cdf=ndtr, ppf=ndtri, pdf=lambda z: np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
)


class NormalNoise(NamedTuple):
    """The likelihood. With ``fixed``, sigma is held at the sd of y."""

    fixed: bool = False

    @property
    def conjugate(self) -> bool:
        return True

    @property
    def has_sigma(self) -> bool:
        return not self.fixed

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[VARIANCE] = 1.0 if self.fixed else rng.uniform(0.3, 1.0)
        values[SCALE] = math.sqrt(values[VARIANCE])


@implements(draw_sigma, NormalNoise)
def _draw_sigma(
    likelihood: NormalNoise, state: State, rss: float, dof: float, stream: np.ndarray
) -> None:
    if not likelihood.fixed:
        # A half-Cauchy sigma is an inverse gamma variance whose own scale is gamma distributed.
        scale = -math.log(uniform(stream)) / (1.0 + 1.0 / state.values[VARIANCE])
        state.values[VARIANCE] = (0.5 * rss + scale) / gamma(0.5 * (dof + 1.0), stream)
        state.values[SCALE] = math.sqrt(state.values[VARIANCE])


def constant_target(
    n_rows: int, predictor: float, centre: bool, weights: np.ndarray | None
) -> Target:
    """Return the target of a y that leaves nothing to explain. The chains draw a dummy sigma."""
    return Target(np.resize([1.0, -1.0], n_rows), predictor, 0.0, centre, weights, NormalNoise())


class Normal(Outcome):
    """The paper's outcome. Its coefficients can be integrated out."""

    name = "normal"
    by_rows = False
    slab_unit = 0.4

    def target(
        self, y: np.ndarray, weights: np.ndarray | None, centre: bool, offsets: np.ndarray | None
    ) -> Target:
        """Centre y if asked, and divide it by its root mean square."""
        if not varies(y.min(), y.max(), y.dtype, centre):
            return constant_target(y.size, float(y[0]) if centre else 0.0, centre, weights)
        y = y.astype(np.float64)
        offset = float(np.average(y, weights=weights)) if centre else 0.0
        y -= offset
        if centre:
            y -= np.average(y, weights=weights)  # what rounding left of a large offset
        size = np.abs(y).max()
        scale = float(size * np.sqrt(np.average((y / size) ** 2, weights=weights)))
        return Target(y / scale, offset, scale, centre, weights, NormalNoise())

    def attributes(self, scale: np.ndarray, shape: np.ndarray) -> dict[str, float]:
        return {"sigma_": float(scale.mean())}

    def std(self, law: Law) -> np.ndarray:
        unit = law.scale.mean() or 1.0
        return unit * np.sqrt(np.mean((law.deviations / unit) ** 2 + (law.scale / unit) ** 2, 1))

    def interval(self, law: Law, coverage: float) -> np.ndarray:
        return central_interval(law, _STANDARD, coverage)
