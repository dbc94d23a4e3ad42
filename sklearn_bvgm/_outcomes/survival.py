"""Censored times, under proportional hazards. The linear predictor is the *risk score*."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import kl_div, ndtri

from .._chunks import chunks
from .._input.messages import warn
from .._input.survival import read_follow_up
from .._input.target import Target
from .._input.weights import read_weights
from .._sampling.core.structures import INTERCEPT, Trace
from .._terms.prior import Slab
from .distributions import Continuous
from .interface import Outcome, Parameters, Response
from .likelihoods.proportional_hazards import (
    LARGEST_LOG_RISK,
    ProportionalHazards,
    cumulative_hazards,
    event_scores,
    observed_information,
)
from .normal import constant_target
from .time_scale import (
    ENTRY,
    JUMP,
    SURVIVED,
    RiskTable,
    TimeScale,
    hazard_up_to,
    split_positions,
)


@dataclass
class _ExponentialLaw(Continuous):
    rate: np.ndarray

    def cdf(self, y: Any) -> np.ndarray:
        return -np.expm1(-self.rate * y)

    def sf(self, y: Any) -> np.ndarray:
        return np.exp(-self.rate * y)

    def pdf(self, y: Any) -> np.ndarray:
        return self.rate * self.sf(y)

    def quantile(self, tail: float, upper: bool) -> np.ndarray:
        return -(math.log(tail) if upper else math.log1p(-tail)) / self.rate


def relative_risk(predictor: np.ndarray) -> np.ndarray:
    """Return the factor by which a risk score multiplies the baseline hazard."""
    return np.exp(np.clip(predictor, -LARGEST_LOG_RISK, LARGEST_LOG_RISK))


def baseline_hazards(y: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return the baseline hazard that each row survived, and the jump at which it failed or 0.

    Each has the shape (n_rows,), or (n_rows, n_draws) if the parameters are draws.
    """
    cumulative = parameters["cumulative_hazard"]
    survived = hazard_up_to(y[:, SURVIVED], cumulative) - hazard_up_to(y[:, ENTRY], cumulative)
    pieces, _ = split_positions(y[:, SURVIVED], len(cumulative) - 1)
    return survived, (y[:, JUMP] * np.diff(cumulative, axis=0)[pieces].T).T


def shares_survived(y: np.ndarray, n_pieces: int) -> np.ndarray:
    """Return the share of each piece's hazard that each row survived: (n_rows, n_pieces)."""
    starts = np.arange(n_pieces)
    return np.clip(y[:, [SURVIVED]] - starts, 0, 1) - np.clip(y[:, [ENTRY]] - starts, 0, 1)


class Survival(Outcome):
    """Times to an event. A row's y has the three columns of ``TimeScale.place``.

    The mean of a censored time is unknown. So what stands for the mean of y is the risk score or,
    given a ``position``, the probability of surviving up to there.
    """

    name = "survival"
    row_arguments = ("sample_weight", "entry")
    link_name = "the log hazard"
    ratio_name = "hazard_ratio"
    traces = ("level", "model_size", "fit")
    has_identity_link = False
    _is_informative = True  # until ``read`` has seen whether any rows can be compared
    additive_model = "BayesianSparseAdditiveSurvival"
    remedies: ClassVar = {
        "uneven_noise": "Transform skewed columns, and check the times where they are extreme.",
        "overcounting": Outcome.remedies["overcounting"],
        "influence": Outcome.remedies["influence"],
        "proportional_hazards": "Cut each row's follow-up into periods, with a row and an entry "
        "for each, and give such a column a separate copy for each period.",
    }

    def __init__(self, position: float | None = None) -> None:
        self.position = position

    def read(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, entry: Any = None
    ) -> Response:
        """Set ``event_times_`` and the time scale too."""
        if not estimator.fit_intercept:
            raise ValueError(
                "The baseline hazard of a survival model is its intercept. Use fit_intercept=True."
            )
        follow_up = read_follow_up(X, y, entry)
        weights = read_weights(sample_weight, X, estimator.weighting)
        table = RiskTable.of(follow_up, weights)
        if table.times.size == 0:
            among = " with a weight above 0" if follow_up.event.any() else ""
            raise ValueError(
                f"y has no events{among}: every row is censored, so there is no hazard to explain. "
                "True must stand for an event that was seen."
            )
        if not table.is_informative:
            warn(
                "The events, or the rows that outlive an event, count for far less than one row. "
                "So no rows can be compared, and no feature is selected. Check the times, and use "
                "weighting='sampling' for relative weights."
            )
        scale = TimeScale.of(follow_up, weights)
        estimator.event_times_, estimator._time_scale_ = scale.times, scale._asdict()
        self._is_informative = table.is_informative
        return Response(scale.place(follow_up), weights)

    def read_new(self, model: Any, X: Any, y: Any, **rows: Any) -> Response:
        follow_up = read_follow_up(X, y, rows.get("entry"))
        return Response(TimeScale(**model._time_scale_).place(follow_up), None)

    def slab(self, response: Response) -> Slab:
        """A standardised column's log hazard ratio has the standard error 1 / sqrt(events).

        The slab is narrower than that of counts, and the toll lower, since risk is often shared
        among many modest effects. At a toll of 0.4, a table of gene expressions loses concordance.
        """
        is_event = response.y[:, JUMP] > 0
        events = is_event.sum() if response.weights is None else response.weights @ is_event
        return Slab(widest=0.5, tapered=True, toll=0.2, standard_error=float(events) ** -0.5)

    def target(self, response: Response, centre: bool) -> Target:
        y, weights, _ = response
        repeats = np.ones(len(y)) if weights is None else weights
        likelihood = _likelihood(y, repeats)
        if not self._is_informative:
            return constant_target(len(y), _lone_log_hazard(y, repeats), True, weights)
        pooled = {"cumulative_hazard": np.append(0.0, np.cumsum(likelihood.pooled_hazards))}
        residuals, roots = self.working_residuals(y, np.zeros(len(y)), pooled)
        working = residuals * roots / np.average(roots**2, weights=repeats)
        working -= np.average(working, weights=repeats)
        return Target(working, 0.0, 1.0, True, weights, likelihood)

    def parameters(self, trace: Trace, target: Target) -> Parameters:
        level = target.offset + target.scale * trace.values[..., INTERCEPT]
        if target.by_rows:
            cumulative = np.moveaxis(cumulative_hazards(trace.parameters), -1, 0)
        else:  # Nothing was sampled, and the intercept holds the hazard of the only piece.
            cumulative = np.multiply.outer([0.0, 1.0], np.ones(level.shape))
        return {"level": level, "cumulative_hazard": cumulative}

    def mean_draws(self, predictors: np.ndarray, parameters: Parameters) -> np.ndarray:
        if self.position is None:
            return predictors[0]
        hazard = hazard_up_to(np.array([self.position]), parameters["cumulative_hazard"])
        return self.distribution(predictors[0], parameters).sf(hazard)

    def new_draws(
        self, predictors: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the positions at which new rows fail, or infinity if they survive all pieces."""
        hazards = rng.standard_exponential(predictors[0].shape) / relative_risk(predictors[0])
        ends = parameters["cumulative_hazard"].T
        positions = [
            np.interp(own, cumulative, np.arange(cumulative.size), right=np.inf)
            for own, cumulative in zip(hazards.T, ends, strict=True)
        ]
        return np.transpose(positions)

    def distribution(self, predictor: np.ndarray, parameters: Parameters) -> Continuous:
        """Return the law of the baseline hazard that a row meets before it fails."""
        return _ExponentialLaw(relative_risk(predictor))

    def noise_sd(self, parameters: Parameters) -> np.ndarray:
        """The log of that hazard is minus the risk score, plus noise of the Gumbel law."""
        return np.full(parameters["level"].shape, math.pi / math.sqrt(6.0))

    def row_probabilities(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """Return the likelihood of each row under each draw."""
        survived, jumps = baseline_hazards(y, parameters)
        law = self.distribution(predictors, parameters)
        return law.sf(survived) * np.where(y[:, [JUMP]] > 0, law.cdf(jumps), 1.0)

    def loss(self, y: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
        """Return the log loss, given the mean of the ``row_probabilities``."""
        return -np.log(np.clip(forecasts, np.finfo(np.float64).tiny, 1.0))

    def working_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row's score is its martingale residual: its events less the hazard that it met.

        The Fisher information would need the law of the censoring. Both the hazard and the number
        of events estimate it without bias, under any such law. Alone, the first is about 0 for an
        early event and the second is 0 for a censored row, so they are mixed. Giving the second
        half the share of the rows that have an event keeps the residuals' variance near 1, however
        rare events are. At a jump of z, an event counts as ``z^2 exp(-z) / (1 - exp(-z))^2``.
        """
        survived, jumps = relative_risk(predictor) * np.array(baseline_hazards(y, parameters))
        scores = event_scores(jumps) * (y[:, JUMP] > 0)
        events = scores * (scores + np.minimum(jumps, 700.0))
        mix = np.mean(y[:, JUMP] > 0) / 2
        roots = np.sqrt((1.0 - mix) * observed_information(survived, jumps) + mix * events)
        return (scores - survived) / roots, roots

    def working_loss(
        self, y: np.ndarray, predictors: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the rows' own deviances, as Poisson counts of 0 or 1."""
        risks = relative_risk(predictors[0].mean(axis=1))
        survived, jumps = risks * np.array(baseline_hazards(y, parameters))
        met = np.maximum(survived + 1.0 - event_scores(jumps), 1e-12)  # on average, up to the event
        return observed_information(survived, jumps), 2.0 * kl_div(y[:, JUMP] > 0, met)

    def excess_kurtosis(self, roots: np.ndarray, parameters: Parameters) -> Any:
        return roots**-2 + 5.0  # that of a rare event, or the exponential law's 6

    def quantile_residuals(
        self, y: np.ndarray, predictor: np.ndarray, parameters: Parameters, uniforms: np.ndarray
    ) -> np.ndarray:
        """Return high residuals for long times. A censored time is drawn from beyond its end."""
        survived, jumps = baseline_hazards(y, parameters)
        law = self.distribution(predictor, parameters)
        step = np.where(y[:, JUMP] > 0, law.cdf(jumps), 1.0) * law.sf(survived)
        below, above = law.cdf(survived) + uniforms * step, law.sf(survived) - uniforms * step
        return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5))


def _likelihood(y: np.ndarray, weights: np.ndarray) -> ProportionalHazards:
    """Index the rows by piece, and take the actuarial estimate of each piece's pooled hazard."""
    event_rows = np.flatnonzero(y[:, JUMP])
    n_pieces = int(y[event_rows, SURVIVED].max()) + 1
    entry_pieces, entry_shares = split_positions(y[:, ENTRY], n_pieces)
    last_pieces, last_shares = split_positions(y[:, SURVIVED], n_pieces)
    event_rows = event_rows[np.argsort(last_pieces[event_rows], kind="stable")]
    pieces = last_pieces[event_rows]
    totals = np.bincount(pieces, weights[event_rows])
    exposures = np.bincount(last_pieces, weights * y[:, JUMP] / 2)
    for rows in chunks(len(y), n_pieces):
        exposures += weights[rows] @ shares_survived(y[rows], n_pieces)
    return ProportionalHazards(
        entry_pieces=entry_pieces.astype(np.uint32),
        entry_shares=entry_shares,
        last_pieces=last_pieces.astype(np.uint32),
        last_shares=last_shares,
        jump_shares=y[:, JUMP].copy(),
        weights=weights,
        event_rows=event_rows.astype(np.uint32),
        event_starts=np.searchsorted(pieces, np.arange(n_pieces + 1)),
        totals=totals,
        pooled_hazards=totals / exposures,
    )


def _lone_log_hazard(y: np.ndarray, weights: np.ndarray) -> float:
    """Return the log hazard of a single piece, as if half a row more had survived it."""
    events, survivors = weights @ (y[:, JUMP] > 0), weights @ (y[:, SURVIVED] - y[:, ENTRY])
    return math.log(math.log1p(events / (survivors + 0.5)))
