"""The mean and the spread as clients of the driver over predictors.

Each is updated given the other, by a likelihood whose arrays are rewritten before its turn. The
mean's gets the rows' scales, and the spread's gets their residuals.
"""

from collections.abc import Sequence

import numpy as np

from .._sampling.chain import Chain, Point
from .._sampling.core.columns import predictor_of
from .._sampling.core.structures import Data
from .._sampling.predictors.joint import Joint, Rounds
from .._sampling.predictors.run import mean_point
from .._sampling.run import Run
from .._sampling.sweeps import Plan
from .likelihoods.log_scale import LogScale
from .likelihoods.scaled_noise import GAMMA, ScaledNoise
from .likelihoods.student import SIGMA

_MEAN, _SPREAD = range(2)


def _write_scales(noise: ScaledNoise, log_scales: np.ndarray) -> None:
    """Give the mean's likelihood the predictor of the spread."""
    noise.log_scales[:] = log_scales
    np.exp(-2.0 * log_scales, out=noise.precisions)


def _write_squares(
    spread: LogScale, noise: ScaledNoise, predictor: np.ndarray, parameters: np.ndarray
) -> None:
    """Give the spread's likelihood the residuals from a predictor of the mean."""
    residuals = noise.y - predictor
    squares = 2.0 * (np.expm1(residuals) - residuals) if noise.law == GAMMA else residuals**2
    np.divide(squares, parameters[SIGMA] ** 2, out=spread.squares)
    spread.given[:] = parameters


def _with_own_arrays(datas: Sequence[Data]) -> list[Data]:
    """Return the data with copies of the arrays that are rewritten."""
    noise, spread = (data.likelihood for data in datas)
    noise = noise._replace(
        log_scales=np.array(noise.log_scales), precisions=np.array(noise.precisions)
    )
    spread = spread._replace(squares=np.array(spread.squares), given=np.array(spread.given))
    return [datas[_MEAN]._replace(likelihood=noise), datas[_SPREAD]._replace(likelihood=spread)]


def _predictor_at(data: Data, point: Point) -> np.ndarray:
    return point.intercept + predictor_of(data, point.listed, point.coefs)


class _SpreadRounds(Rounds):
    """One chain of the mean and the spread."""

    def __init__(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> None:
        datas = _with_own_arrays([plan.data for plan in plans])
        self.noise, self.spread = (data.likelihood for data in datas)
        plans = [plan._replace(data=data) for plan, data in zip(plans, datas, strict=True)]
        super().__init__(chains, plans, stream)

    def before_sweep(self, k: int) -> None:
        other = self.predictors[_SPREAD if k == _MEAN else _MEAN]
        other.update_eta()
        if k == _MEAN:
            _write_scales(self.noise, other.eta)
        else:
            _write_squares(self.spread, self.noise, other.eta, other.chain.state.parameters)


class SpreadJoint(Joint):
    """Ties the mean and the spread together through their likelihoods. Their priors are apart."""

    def rounds(self, chains: list[Chain], plans: list[Plan], stream: np.ndarray) -> Rounds:
        return _SpreadRounds(chains, plans, stream)

    def given_the_others(self, datas: Sequence[Data], points: Sequence[Point]) -> list[Data]:
        mean, spread = _with_own_arrays(datas)
        _write_scales(mean.likelihood, _predictor_at(spread, points[_SPREAD]))
        predictor, parameters = _predictor_at(mean, points[_MEAN]), points[_MEAN].parameters
        _write_squares(spread.likelihood, mean.likelihood, predictor, parameters)
        return [mean, spread]

    def first_data(self, datas: Sequence[Data], earlier: Sequence[Run]) -> Data:
        """Let the mean find its terms under even noise, and the spread from those residuals."""
        if not earlier:
            return datas[_MEAN]
        spread, of_mean = _with_own_arrays(datas)[_SPREAD], earlier[_MEAN].plan.data
        point = mean_point(earlier[_MEAN])
        predictor = _predictor_at(of_mean, point)
        _write_squares(spread.likelihood, of_mean.likelihood, predictor, point.parameters)
        return spread
