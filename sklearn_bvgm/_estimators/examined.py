"""The checks that follow a fit."""

from .._input.features import feature_names
from .._input.problem import Problem
from .._output.checks.evidence import Evidence
from .._output.checks.examination import examine
from .._output.findings import Finding
from .base import BaseBVGM


class Examined(BaseBVGM):
    """Looks for ways in which the data break the model's assumptions."""

    def _examine(self, problem: Problem) -> list[Finding]:
        return examine(self._evidence(problem))

    def _evidence(self, problem: Problem) -> Evidence:
        return Evidence(
            problem,
            self._posterior(),
            self.selection_proba_,
            feature_names(self).tolist(),
            is_linear=hasattr(self, "coef_"),
            predict=self._predictor,
            expand=self._expand,
        )
