"""Censored times under proportional hazards, with exact ties (Prentice and Gloeckler 1978).

The baseline's cumulative hazard jumps at each time at which some row has its event. A row with the
predictor eta survives a jump of the size h with the probability ``exp(-h exp(eta))``. Let H be the
sum of the jumps that a row has survived, and h the one at which it failed. Its log likelihood is

    -H exp(eta) + event * log(1 - exp(-h exp(eta))).

Where no times are tied the jumps are small, and this is a Poisson row with the offset log(H).

The jumps are grouped into *pieces*, and each has a fixed share of its piece's hazard (see
``time_scale``). That hazard is the one of all rows pooled, times ``exp(log_ratio)``. The log ratios
follow a normal random walk from piece to piece. Their mean over the events is 0, since the
intercept takes that part.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._sampling.core.columns import dot
from ..._sampling.core.jit import helper, implements, inlined, signed
from ..._sampling.core.likelihood import (
    THE_INTERCEPT,
    Start,
    Traits,
    log_likelihood,
    step_parameters,
    update_parameters,
)
from ..._sampling.core.predictor import ETA, FITTED, fill_predictor, refresh
from ..._sampling.core.structures import INTERCEPT, ChainArrays, Model
from ..._sampling.core.variates import uniform
from ..._sampling.moves.parameters import rescale_predictor
from .elementary import exp
from .logit import SEARCH_DENSITY

# With K pieces, the parameters are the sum of the events' log ratios, the K log ratios, and the
# cumulative hazard at the K + 1 ends of the pieces. The first and the last follow from the ratios.
NORMALISER, LOG_RATIOS = 0, 1
# The sd of a step of the random walk. It is wide, so that the baseline is all but free, as in a Cox
# model. It keeps the posterior proper where all rows that are still at risk fail together.
STEP_SD = 2.0
LARGEST_LOG_RISK = 300.0
_SMALL_JUMP = 0.25  # Below this, the two series here are correct to rounding.


class ProportionalHazards(NamedTuple):
    """The likelihood. A moment is given by its piece, and by the share of that piece before it."""

    entry_pieces: np.ndarray  # (n_rows,) when each row came to be at risk
    entry_shares: np.ndarray
    last_pieces: np.ndarray  # (n_rows,) the last moment that it is known to have survived
    last_shares: np.ndarray
    jump_shares: np.ndarray  # (n_rows,) of the next jump, at which it failed; 0 if it is censored
    weights: np.ndarray  # (n_rows,)
    event_rows: np.ndarray  # (n_events,) sorted by piece
    event_starts: np.ndarray  # (n_pieces + 1,) where each piece's rows start among those
    totals: np.ndarray  # (n_pieces,) the weight of each piece's events
    pooled_hazards: np.ndarray  # (n_pieces,)

    @property
    def traits(self) -> Traits:
        """Watch the cumulative hazard at the quartiles of the pieces."""
        n_pieces = self.totals.size
        ends = {math.ceil(share * n_pieces) for share in (0.25, 0.5, 0.75)} if n_pieces > 1 else ()
        watched = [LOG_RATIOS + n_pieces + end for end in sorted(ends)]
        return Traits(watched=(THE_INTERCEPT, *watched), search_density=SEARCH_DENSITY)

    def start(self, rng: np.random.Generator) -> Start:
        log_ratios = rng.normal(0.0, 0.2, self.totals.size)
        log_ratios -= np.average(log_ratios, weights=self.totals)
        cumulative = np.cumsum(self.pooled_hazards * np.exp(log_ratios))
        return Start([0.0, *log_ratios, 0.0, *cumulative])

    def curvature(self, predictor: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        cumulative = cumulative_hazards(parameters)
        hazards, risks = np.diff(cumulative), np.exp(np.minimum(predictor, LARGEST_LOG_RISK))
        survived = cumulative[self.last_pieces] + self.last_shares * hazards[self.last_pieces]
        survived -= cumulative[self.entry_pieces] + self.entry_shares * hazards[self.entry_pieces]
        jumps = self.jump_shares * hazards[self.last_pieces]
        return observed_information(survived * risks, jumps * risks)


def cumulative_hazards(parameters: np.ndarray) -> np.ndarray:
    """Return the cumulative hazard at the ends of the pieces, from the last axis of parameters."""
    return parameters[..., parameters.shape[-1] // 2 :]


def event_scores(jumps: np.ndarray) -> np.ndarray:
    """Return ``z / (exp(z) - 1)``: the derivative of ``log(1 - exp(-z))`` in log(z)."""
    jumps = np.clip(jumps, 1e-300, 700.0)
    return jumps / np.expm1(jumps)


def observed_information(survived: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return minus the second derivative of a row's log likelihood, given its own two hazards."""
    scores = event_scores(jumps)
    return np.maximum(survived + scores * (np.minimum(jumps, 700.0) + scores - 1.0), 1e-12)


@inlined
def _event_score(z: float) -> float:
    """Return ``z / (exp(z) - 1)``."""
    if z >= _SMALL_JUMP:
        return z / (math.exp(z) - 1.0) if z < 700.0 else 0.0
    s = z * z
    even = 1 / 12 - s * (1 / 720 - s * (1 / 30240 - s * (1 / 1209600 - s / 47900160)))
    return 1.0 - 0.5 * z + s * even


@inlined
def _tie_correction(z: float) -> float:
    """Return ``log(1 - exp(-z)) - log(z)``, by which an event differs from a Poisson count of 1."""
    if z >= _SMALL_JUMP:
        return math.log((1.0 - math.exp(-z)) / z)
    s = z * z
    even = 1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s * (1 / 9676800 - s / 479001600)))
    return s * even - 0.5 * z


@implements(log_likelihood, ProportionalHazards)
def _log_likelihood(
    times: ProportionalHazards, parameters: np.ndarray, eta: np.ndarray, scores: np.ndarray
) -> float:
    n_rows, cumulative = times.weights.size, parameters[LOG_RATIOS + times.totals.size :]
    for i in range(n_rows):  # This loop is kept apart, so that it vectorises.
        scores[i] = exp(eta[i])
    for i in range(n_rows):
        risk, first, last = scores[i], times.entry_pieces[i], times.last_pieces[i]
        first_hazard = cumulative[first + 1] - cumulative[first]
        last_hazard = cumulative[last + 1] - cumulative[last]
        survived = cumulative[last] + times.last_shares[i] * last_hazard
        survived -= cumulative[first] + times.entry_shares[i] * first_hazard
        if times.jump_shares[i] > 0.0:
            jump = times.jump_shares[i] * last_hazard * risk
            eta[i] = min(eta[i], 700.0) + _tie_correction(jump) - survived * risk
            scores[i] = _event_score(jump) - survived * risk
        else:
            eta[i] = scores[i] = -survived * risk
    return parameters[NORMALISER] + dot(eta, times.weights, n_rows)


@implements(step_parameters, ProportionalHazards)
def _step_parameters(
    times: ProportionalHazards, parameters: np.ndarray, coordinate: int, step: float
) -> float:
    """Multiply all log ratios by exp(step). The only coordinate is the log of their length."""
    n_pieces, factor = times.totals.size, math.exp(step)
    log_ratios, cumulative = parameters[LOG_RATIOS:], parameters[LOG_RATIOS + n_pieces :]
    parameters[NORMALISER], squared_steps = 0.0, 0.0
    for k in range(n_pieces):
        log_ratios[k] *= factor
        cumulative[k + 1] = cumulative[k] + times.pooled_hazards[k] * exp(log_ratios[k])
        parameters[NORMALISER] += times.totals[k] * log_ratios[k]
        if k > 0:
            squared_steps += (log_ratios[k] - log_ratios[k - 1]) ** 2
    if n_pieces == 1:
        return 0.0
    # The log ratios have n_pieces - 1 dimensions, so that power of their length is the Jacobian.
    return 0.5 * ((n_pieces - 1) * math.log(squared_steps) - squared_steps / STEP_SD**2)


@helper
def _sum_exposures(times: ProportionalHazards, risks: np.ndarray, sums: np.ndarray) -> None:
    """Put into ``sums`` each piece's sum of ``weight * risk * the share of it that was survived``.

    ``sums`` needs two entries for each piece. The second ones hold the change in the sum of the
    rows that cover a whole piece, from the next piece to this one.
    """
    n_pieces = times.totals.size
    for k in range(2 * n_pieces):
        sums[k] = 0.0
    for i in range(times.weights.size):
        first, last, risk = times.entry_pieces[i], times.last_pieces[i], times.weights[i] * risks[i]
        if first == last:
            sums[last] += risk * (times.last_shares[i] - times.entry_shares[i])
        else:
            sums[last] += risk * times.last_shares[i]
            sums[first] += risk * (1.0 - times.entry_shares[i])
            if last > first + 1:
                sums[n_pieces + last - 1] += risk
                sums[n_pieces + first] -= risk
    covering = 0.0
    for k in range(n_pieces - 1, 0, -1):  # No row covers the first piece without entering in it.
        covering += sums[n_pieces + k]
        sums[k] += max(covering, 0.0)


@helper
def _log_conditional(
    times: ProportionalHazards,
    log_ratios: np.ndarray,
    k: int,
    risks: np.ndarray,
    exposure: float,
) -> float:
    """Return the log density of piece k's log ratio, given the predictor and the other pieces."""
    hazard = times.pooled_hazards[k] * exp(log_ratios[k])
    total = times.totals[k] * log_ratios[k] - hazard * exposure
    for i in times.event_rows[times.event_starts[k] : times.event_starts[k + 1]]:
        total += times.weights[i] * _tie_correction(times.jump_shares[i] * hazard * risks[i])
    for neighbour in (k - 1, k + 1):
        if 0 <= neighbour < times.totals.size:
            total -= 0.5 * ((log_ratios[k] - log_ratios[neighbour]) / STEP_SD) ** 2
    return total


@helper
def _update_log_ratios(times: ProportionalHazards, model: Model, chain: ChainArrays) -> None:
    """Update each log ratio by slice sampling, as in ``slice_step``.

    That move would read all rows for each piece. Here one pass over them serves all pieces.
    """
    state, work, stream = chain.state, chain.predictor, chain.stream
    log_ratios, risks, exposures = (
        state.parameters[LOG_RATIOS:],
        work.rows[ETA],
        work.saved_parameters,
    )
    fill_predictor(model.data, chain, state.values[INTERCEPT], work.rows[FITTED], risks)
    for i in range(times.weights.size):
        risks[i] = exp(risks[i])
    _sum_exposures(times, risks, exposures)

    for k in range(times.totals.size):
        old = log_ratios[k]
        height = _log_conditional(times, log_ratios, k, risks, exposures[k])
        height += math.log(uniform(stream))
        # A log ratio is known about as well as the log of its number of events. The wider window
        # is for a piece in which nearly all rows fail, or that is still far from its mode.
        width = 6.0 / math.sqrt(1.0 + times.totals[k]) if uniform(stream) < 0.75 else 6.0
        low = -width * uniform(stream)
        high = low + width
        while high - low > 1e-12:  # Only rounding can shrink the window so far.
            step = low + (high - low) * uniform(stream)
            log_ratios[k] = old + step
            if _log_conditional(times, log_ratios, k, risks, exposures[k]) > height:
                break
            log_ratios[k] = old
            low, high = (step, high) if step < 0.0 else (low, step)


@implements(update_parameters, ProportionalHazards)
def _update_parameters(times: ProportionalHazards, model: Model, chain: ChainArrays) -> None:
    """Update each log ratio, and then all of them together with the predictor.

    In between, their mean goes to the intercept, which changes neither the likelihood nor a prior.
    The last move is for strong effects: the stronger they are, the faster the rows of high risk are
    lost, and the faster the baseline must rise against the pooled hazard.
    """
    _update_log_ratios(times, model, chain)
    log_ratios, n_events, mean = chain.state.parameters[LOG_RATIOS:], 0.0, 0.0
    for k in range(times.totals.size):
        n_events += times.totals[k]
        mean += times.totals[k] * log_ratios[k]
    mean /= n_events
    for k in range(times.totals.size):
        log_ratios[k] -= mean
    chain.state.values[INTERCEPT] += mean
    refresh(model, chain)
    rescale_predictor(model, chain, 1.5 / math.sqrt(10.0 + n_events), signed(0))
