"""What an outcome with several predictors tells the driver.

Each predictor has its own design, prior and chain, and a likelihood of one predictor: that of y
given the others. An outcome says how those likelihoods depend on the other predictors, in
subclasses of the two classes here. As they stand, they describe independent predictors.

Lists of chains and of plans have an entry for each predictor, and last one for any *shared layer*:
a further state, with indicators of its own, through which the predictors' priors are tied.
"""

from collections.abc import Sequence

import numpy as np

from ..adaptation.curvature import WorkingModel, fit_working_model
from ..chain import Chain, Point
from ..core.structures import Data, Prior, Record, Settings
from ..run import Run
from ..sweeps import Plan
from .one_predictor import PredictorChain


class Rounds:
    """One chain of all predictors while it runs. In a *round*, each of them has one sweep."""

    def __init__(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> None:
        self.predictors = [
            PredictorChain(chain, plan, stream, np.empty(plan.data.y.size))
            for chain, plan in zip(chains, plans, strict=True)
        ]

    def open(self, records: list[Record]) -> None:
        """Prepare for a block of rounds. The predictors have been opened."""

    def before_sweep(self, k: int) -> None:
        """Rewrite the likelihood and the prior of predictor k, given the others."""

    def after_sweep(self, k: int) -> None:
        """Take note of what predictor k has become."""

    def end_round(self, sweep: int) -> None:
        """Make any moves of several predictors at once."""

    def close(self) -> None:
        """End a block of rounds."""


class Joint:
    """The ties between the predictors. It travels to other processes, so it holds little."""

    has_shared_layer = False

    def rounds(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> Rounds:
        """Return one chain, ready to run."""
        return Rounds(chains, plans, stream)

    def given_the_others(self, datas: Sequence[Data], points: Sequence[Point]) -> list[Data]:
        """Return each predictor's data, with the others held at one point each."""
        return list(datas)

    def first_data(self, datas: Sequence[Data], earlier: Sequence[Run]) -> Data:
        """Return the data on which the next predictor finds its terms, alone, after the earlier."""
        return datas[len(earlier)]

    def working_model(self, points: list[tuple[Data, Point]]) -> WorkingModel:
        """Return a predictor's working model, from some points and the data that each saw."""
        return fit_working_model(points, with_response=True)

    def shared_layer(self, data: Data, prior: Prior, settings: Settings, runs: list[Run]) -> Run:
        """Start the shared layer from where the predictors stand, given the first one's problem."""
        raise NotImplementedError

    def finish(self, runs: list[Run]) -> None:
        """Tidy the predictors' histories after the last sweep."""
