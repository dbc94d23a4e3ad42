"""Normal noise, whose sd has a half-Cauchy prior."""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.jit import implements
from ..._sampling.core.likelihood import (
    draw_sigma,
)
from ..._sampling.core.structures import PARAMETERS, VARIANCE, State
from ..._sampling.core.variates import gamma, uniform

SIGMA = PARAMETERS


class NormalNoise(NamedTuple):
    """The likelihood. With ``fixed``, sigma is held at the sd of y."""

    fixed: bool = False
    n_parameters: int = 1

    @property
    def conjugate(self) -> bool:
        return True

    @property
    def has_sigma(self) -> bool:
        return not self.fixed

    def start(self, values: np.ndarray, rng: np.random.Generator) -> None:
        values[VARIANCE] = 1.0 if self.fixed else rng.uniform(0.3, 1.0)
        values[SIGMA] = math.sqrt(values[VARIANCE])


@implements(draw_sigma, NormalNoise)
def _draw_sigma(
    likelihood: NormalNoise, state: State, rss: float, dof: float, stream: np.ndarray
) -> None:
    if not likelihood.fixed:
        # A half-Cauchy sigma is an inverse gamma variance whose own scale is gamma distributed.
        scale = -math.log(uniform(stream)) / (1.0 + 1.0 / state.values[VARIANCE])
        state.values[VARIANCE] = (0.5 * rss + scale) / gamma(0.5 * (dof + 1.0), stream)
        state.values[SIGMA] = math.sqrt(state.values[VARIANCE])
