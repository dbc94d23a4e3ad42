"""The part of a column's effect that repeats with a known period.

With u for the phase, from 0 to 1, a cycle is a Fourier series whose higher harmonics are smaller
under the prior:

    sum over k of (a_k cos(2 pi k u) + b_k sin(2 pi k u)) / k^1.5

What a weekday does mostly changes at midnight, which no short series can follow. So where times
are finer than days, the week also has an effect for each of its days.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.periods import CALENDAR, grain_of, name_of_period, span_of
from .._input.zones import Zone, local_days
from .._sampling.core.coded import CodedBlock, Margin
from .coding import LEAST_ROWS, Coder, code_values, with_known
from .kinds import CYCLE
from .term import Term

_MOST_HARMONICS = 12  # enough for an effect of each hour of the day, or each month of the year
_WEEK_HARMONICS = 3
_DECAY = 1.5
_MOST_SLOW_REPEATS = 12  # A rough curve with the default knots can follow about this many waves.
_MONDAY = 4.0  # 5 January 1970, in days. A week starts then, and so does a day.
_DIGITS = 9  # of a phase. Rounding there keeps midnight from falling on the day before.


@dataclass
class Cycle(Term):
    """One cycle of one feature."""

    name = "cycle"
    kind = CYCLE

    period: float  # in the feature's units, or in days
    n_harmonics: int
    has_weekdays: bool
    is_time: bool
    zone: Zone
    n_repeats: float  # how many periods the training rows cover

    @classmethod
    def of(cls, feature: int, x: np.ndarray, period: float, is_time: bool, zone: Zone) -> "Cycle":
        """Return the cycle of the values x, with no more harmonics than their grain can show."""
        grain, is_week = grain_of(x), is_time and period == CALENDAR["week"]
        most = _WEEK_HARMONICS if is_week else _MOST_HARMONICS
        n_harmonics = int(np.clip(period / (2 * grain) + 1e-6, 1, most))
        has_weekdays, n_repeats = is_week and grain < 0.9, span_of(x) / period
        return cls(np.array([feature]), period, n_harmonics, has_weekdays, is_time, zone, n_repeats)

    @property
    def repeats(self) -> bool:
        """Whether the training rows cover more than one period."""
        return self.n_repeats > 1

    @property
    def is_slow(self) -> bool:
        """Whether it repeats so few times that a step or a wandering trend could pass for it."""
        return 1 < self.n_repeats <= _MOST_SLOW_REPEATS

    @property
    def width(self) -> int:
        return 2 * self.n_harmonics + 7 * self.has_weekdays

    @property
    def period_name(self) -> str:
        """What to call the period."""
        return name_of_period(self.period, self.is_time)

    def label(self, names: Any) -> str:
        return f"cycle({names[self.features[0]]}, {self.period_name})"

    def phases(self, x: np.ndarray) -> np.ndarray:
        """Return how far through its period each value lies, from 0 to 1."""
        x = local_days(x.astype(np.float64), self.zone)
        if self.is_time and self.period == CALENDAR["week"]:
            x = x - _MONDAY
        return np.round(x / self.period % 1.0, _DIGITS) % 1.0

    def at_phases(self, phases: np.ndarray) -> np.ndarray:
        """Return the basis, of shape (len(phases), width)."""
        harmonics = np.arange(1, self.n_harmonics + 1)
        angles, sds = 2 * np.pi * phases[:, None] * harmonics, harmonics**-_DECAY
        functions = [np.cos(angles) * sds, np.sin(angles) * sds]
        if self.has_weekdays:
            is_on_day = np.floor(7 * phases[:, None] + 1e-8) == np.arange(7)
            functions.append(np.where(np.isnan(phases)[:, None], np.nan, is_on_day))
        return np.hstack(functions)

    def expand(self, X: Any) -> np.ndarray:
        phases, phase_of_row = np.unique(self.phases(X[:, self.features[0]]), return_inverse=True)
        return self.at_phases(phases)[phase_of_row]

    def coded(self, coder: Coder) -> CodedBlock | None:
        """Code the phases. The feature's own grid would be far too coarse for a short period."""
        if len(coder.X) < LEAST_ROWS:
            return None
        coding = code_values(self.phases(coder.X[:, self.features[0]]), coder.most_codes)
        if coding is None:
            return None
        margin = Margin(coding.codes, with_known(self.at_phases(coding.values[:, 0])))
        return CodedBlock(margin, None, np.eye(self.width, self.width + 1)[..., None])
