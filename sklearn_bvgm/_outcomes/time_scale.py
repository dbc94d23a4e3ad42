"""The times at which the baseline hazard jumps, grouped into pieces.

A Cox model gives each event time a jump of its own. Here at most 32 *pieces* of consecutive event
times share one parameter each, and a piece divides its hazard among its times as the Kaplan-Meier
estimate of all rows does. So only the order of the times matters, and never their unit.

A *position* says how far the baseline has come: 2.25 is a quarter of the way through the hazard of
the third piece. The cumulative hazard is linear in the position within each piece.
"""

from typing import NamedTuple

import numpy as np

from .._input.rows import LEAST_EVENTS
from .._input.survival import FollowUp

MOST_PIECES = 32
_LEAST_SHARE = 1e-9  # of a piece. A smaller jump would be lost in the rounding of its position.
# The columns of a survival model's ``Response.y``: the positions at which a row entered and up to
# which it survived, and the share of its piece of the jump at which it failed, or 0.
ENTRY, SURVIVED, JUMP = range(3)


class RiskTable(NamedTuple):
    """The weight of the events, and of the rows at risk, at each distinct event time."""

    times: np.ndarray
    events: np.ndarray
    at_risk: np.ndarray

    @classmethod
    def of(cls, follow_up: FollowUp, weights: np.ndarray | None) -> "RiskTable":
        """Count the rows. One that is censored at an event time is still at risk at that time."""
        event, time, entry, _ = follow_up
        weights = np.ones(time.size) if weights is None else weights
        counted = event & (weights > 0)
        times, index = np.unique(time[counted], return_inverse=True)

        def weight_from(moments: np.ndarray) -> np.ndarray:
            """Return the weight of the rows whose moment is each event time or later."""
            by_count = np.bincount(
                np.searchsorted(times, moments, "right"), weights, times.size + 1
            )
            return np.cumsum(by_count[::-1])[::-1][1:]

        events = np.bincount(index, weights[counted], times.size)
        return cls(times, events, np.maximum(weight_from(time) - weight_from(entry), events))

    def kaplan_meier(self) -> np.ndarray:
        """Return the estimate of the probability of surviving each time."""
        return np.cumprod(1.0 - self.events / self.at_risk)

    @property
    def is_informative(self) -> bool:
        """Whether there are both events, and rows that outlive them."""
        return min(self.events.sum(), np.sum(self.at_risk - self.events)) >= LEAST_EVENTS


class TimeScale(NamedTuple):
    """The map from times to positions. An estimator keeps the fields as a dict."""

    times: np.ndarray  # (n_times,) the distinct event times
    positions: np.ndarray  # (n_times + 1,) 0, and then the position after each time's jump
    last_time: float  # of an event or of censoring
    in_days: bool  # whether the times were given as durations

    @classmethod
    def of(cls, follow_up: FollowUp, weights: np.ndarray | None) -> "TimeScale":
        """Lay the pieces out over the event times."""
        table = RiskTable.of(follow_up, weights)
        pieces = _pieces(table)
        # The actuarial estimate is close to -log(1 - events / at_risk), and is always finite.
        jumps = table.events / (table.at_risk - table.events / 2)
        jumps = np.maximum(jumps, _LEAST_SHARE * np.bincount(pieces, jumps)[pieces])
        positions = np.cumsum(jumps / np.bincount(pieces, jumps)[pieces])
        ends_a_piece = np.diff(pieces, append=-1) != 0
        positions[ends_a_piece] = pieces[ends_a_piece] + 1.0  # This removes the rounding.
        counted = follow_up.time if weights is None else follow_up.time[weights > 0]
        return cls(table.times, np.append(0.0, positions), float(counted.max()), follow_up.in_days)

    def position_at(self, times: np.ndarray) -> np.ndarray:
        """Return the position after all jumps up to each time, that time's own included."""
        return self.positions[np.searchsorted(self.times, times, "right")]

    def time_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the time whose jump holds each position, or infinity beyond the last."""
        return np.append(self.times, np.inf)[np.searchsorted(self.positions[1:], positions)]

    def place(self, follow_up: FollowUp) -> np.ndarray:
        """Return the columns ``ENTRY``, ``SURVIVED`` and ``JUMP`` of some rows.

        A new row may fail at a time that has no jump. It then fails at the next one or, if there is
        none, counts as having survived them all.
        """
        event, time, entry, _ = follow_up
        next_jump = np.searchsorted(self.times, time)
        survived = np.where(event, self.positions[next_jump], self.position_at(time))
        shares = np.append(np.diff(self.positions), 0.0)[next_jump]
        return np.column_stack([self.position_at(entry), survived, event * shares])


def _pieces(table: RiskTable) -> np.ndarray:
    """Return the piece of each event time.

    The pieces end at the quantiles ``(1 - cos(pi k / 32)) / 2`` of the events, so they are smallest
    at both ends. The first events decide the band of an early survival probability, and among the
    last the rows at risk change fastest.
    """
    if not table.is_informative:
        return np.zeros(table.times.size, dtype=np.intp)
    if table.times.size <= MOST_PIECES:
        return np.arange(table.times.size)
    quantiles = (np.cumsum(table.events) - table.events / 2) / table.events.sum()
    ends = (1.0 - np.cos(np.pi * np.arange(1, MOST_PIECES) / MOST_PIECES)) / 2
    # The offset keeps rounding from deciding on a quantile that is exactly a half.
    return np.unique(np.searchsorted(ends, quantiles + 1e-9), return_inverse=True)[1]


def split_positions(positions: np.ndarray, n_pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the piece of each position, and the share of that piece that lies before it."""
    pieces = np.minimum(positions.astype(np.intp), n_pieces - 1)
    return pieces, positions - pieces


def hazard_up_to(positions: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """Interpolate the ``cumulative`` hazard at the ends of the pieces, which may have draws.

    The result has the shape (n_positions,) or (n_positions, n_draws).
    """
    pieces, shares = split_positions(positions, len(cumulative) - 1)
    return cumulative[pieces] + (shares * np.diff(cumulative, axis=0)[pieces].T).T
