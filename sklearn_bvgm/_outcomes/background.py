"""Normal noise plus a small effect of every column, sampled in the eigenbasis of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._sampling.core.likelihood import Form
from .._terms.design import Design
from .._terms.levels import MOST_DENSE_LEVELS
from .interface import Outcome
from .likelihoods.rotated import LOG_RATIO, RotatedNoise
from .normal import Normal
from .rotation import rotate
from .small_effects import SmallEffects


class NormalWithBackground(Normal):
    """The small effects are integrated out, and drawn afresh where an answer needs them."""

    name = "background"
    form = Form.QUADRATIC
    remedies = Outcome.remedies | {
        "outliers": "Check for errors there, or use noise='student' in place of the background."
    }

    def check_many_levels(self) -> None:
        raise ValueError(
            f"background=True takes no column of more than {MOST_DENSE_LEVELS} levels. Use "
            "background=False: such a column is a random effect, which does the same for it."
        )

    def memory_needs(self, n_rows: int, n_columns: int) -> dict[str, float]:
        """Count the decomposition, the rotated columns and the basis that is kept."""
        side = min(n_rows, n_columns)
        return {"Use background=False, or less of X": 8.0 * (2 * side * n_columns + 4 * side**2)}

    def adapt(self, design: Design) -> Design:
        if design.data.xty.size == 0:
            return design
        data, spectrum = rotate(design.data)
        noise = RotatedNoise(
            data.y, spectrum, data.total / data.xty.size, data.dof, data.likelihood.fixed
        )
        return replace(design, data=data._replace(likelihood=noise))

    def small_effects(self, design: Design, parameters: np.ndarray) -> SmallEffects | None:
        if design.data.xty.size == 0:
            return None
        return SmallEffects.of(design, design.data.likelihood.ratios(parameters[..., LOG_RATIO]))

    def attributes(self, posterior: Any) -> dict[str, float]:
        return super().attributes(posterior) | {"background_share_": posterior.background_share}
