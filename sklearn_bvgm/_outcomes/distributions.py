"""Distributions of y, and the intervals and residuals that follow from any of them.

A distribution's fields broadcast against each other. For intervals they have a row for each row of
X and a column for each draw, and the predictive law of a row is the equal mixture along that row.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import betainc, gammaln, ndtr, ndtri, stdtr, stdtrit

_LEAST_TAIL = 1e-300


@dataclass
class Distribution(ABC):
    """The law of y at known predictors and parameters. Each tail is computed from its own side."""

    @abstractmethod
    def cdf(self, y: Any) -> np.ndarray:
        """Return P(Y <= y)."""

    @abstractmethod
    def sf(self, y: Any) -> np.ndarray:
        """Return P(Y > y)."""

    @abstractmethod
    def mixture_quantile(self, tail: float, upper: bool) -> np.ndarray:
        """Return the value of each row's mixture that cuts off a lower or an upper tail."""

    def value_before(self, y: np.ndarray) -> np.ndarray:
        """Return a value at which the cdf is P(Y < y)."""
        return y

    def take(self, rows: np.ndarray) -> Self:
        """Return the mixtures of some rows."""
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if np.ndim(v) == 2})

    def central_interval(self, coverage: float) -> np.ndarray:
        """Return the ends for each row's mixture, of shape (n_rows, 2)."""
        tail = (1.0 - coverage) / 2
        return np.column_stack([self.mixture_quantile(tail, upper) for upper in (False, True)])

    def quantile_residuals(self, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Return residuals that are standard normal if the model is right (Dunn and Smyth 1996).

        ``uniforms`` spread each class or count over its step of the distribution function.
        """
        before = self.value_before(y)
        below = (1.0 - uniforms) * self.cdf(before) + uniforms * self.cdf(y)
        above = (1.0 - uniforms) * self.sf(before) + uniforms * self.sf(y)
        return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), _LEAST_TAIL, 0.5))


@dataclass
class Continuous(Distribution):
    """A law with a density."""

    @abstractmethod
    def pdf(self, y: Any) -> np.ndarray:
        """Return the density."""

    @abstractmethod
    def quantile(self, tail: float, upper: bool) -> np.ndarray:
        """Return the value that cuts off a lower or an upper tail."""

    def mixture_quantile(self, tail: float, upper: bool) -> np.ndarray:
        """Take Newton steps, and bisect instead where one would leave the bracket."""
        each = self.quantile(tail, upper)
        low, high = each.min(axis=1), each.max(axis=1)
        found = np.clip(self._guess(each, tail, upper), low, high)
        rows = np.flatnonzero(low < high)
        for _ in range(100):
            if rows.size == 0:
                break
            some, at = self.take(rows), found[rows]
            beyond = (some.sf(at[:, None]) if upper else some.cdf(at[:, None])).mean(axis=1)
            excess = tail - beyond if upper else beyond - tail  # of the cdf, over its goal
            low[rows] = np.where(excess < 0, at, low[rows])
            high[rows] = np.where(excess < 0, high[rows], at)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                newton = at - excess / some.pdf(at[:, None]).mean(axis=1)
            is_inside = (newton >= low[rows]) & (newton <= high[rows])
            found[rows] = np.where(is_inside, newton, 0.5 * (low[rows] + high[rows]))
            # A Newton step squares the relative error, so this leaves about a millionth.
            is_close = is_inside & (np.abs(excess) <= 1e-3 * tail)
            rows = rows[~is_close & (found[rows] != at)]
        return found

    def _guess(self, each: np.ndarray, tail: float, upper: bool) -> np.ndarray:
        """Add the spread of the draws' medians to that of the noise, as for normal laws."""
        medians = self.quantile(0.5, upper)
        centre = medians.mean(axis=1, keepdims=True)
        spreads = np.hypot(each - medians, ndtri(tail) * (medians - centre))
        unit = spreads.max(axis=1, keepdims=True) + 1e-300
        distance = unit[:, 0] * np.sqrt(np.mean((spreads / unit) ** 2, axis=1))
        return centre[:, 0] + (distance if upper else -distance)


@dataclass
class WholeNumbers(Distribution):
    """A law on 0, 1, 2 and so on."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance. Only intervals need them, and classes have none."""
        raise NotImplementedError

    def value_before(self, y: np.ndarray) -> np.ndarray:
        return y - 1

    def quantile_residuals(self, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return super().quantile_residuals(np.rint(y), uniforms)

    def mixture_quantile(self, tail: float, upper: bool) -> np.ndarray:
        """Return the least whole number whose cdf reaches the level, by bisection."""
        means, variances = self.moments()
        mean, sd = means.mean(axis=1), np.sqrt(means.var(axis=1) + variances.mean(axis=1))
        level = 1.0 - tail if upper else tail
        # Cantelli's inequality brackets the quantile.
        low = np.maximum(np.floor(mean - sd * math.sqrt((1 - level) / level)) - 1.0, -1.0)
        high = np.minimum(np.ceil(mean + sd * math.sqrt(level / (1 - level))), 2.0**52)
        while (rows := np.flatnonzero(high - low > 1.0)).size:
            middle = np.floor((low[rows] + high[rows]) / 2)
            is_enough = self.take(rows).sf(middle[:, None]).mean(axis=1) <= 1.0 - level
            high[rows[is_enough]] = middle[is_enough]
            low[rows[~is_enough]] = middle[~is_enough]
        return high


@dataclass
class NormalLaw(Continuous):
    """The normal law. ``scipy.stats`` would spend most of the time on checking its arguments."""

    location: np.ndarray
    scale: Any

    def cdf(self, y: Any) -> np.ndarray:
        return ndtr((y - self.location) / self.scale)

    def sf(self, y: Any) -> np.ndarray:
        return ndtr((self.location - y) / self.scale)

    def pdf(self, y: Any) -> np.ndarray:
        z = (y - self.location) / self.scale
        return np.exp(-0.5 * z**2) / (math.sqrt(2 * math.pi) * self.scale)

    def quantile(self, tail: float, upper: bool) -> np.ndarray:
        return self.location + (-1.0 if upper else 1.0) * ndtri(tail) * self.scale

    def quantile_residuals(self, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """They are the standardised residuals, which keeps the size of the farthest."""
        return (y - self.location) / np.where(self.scale > 0, self.scale, 1.0)


@dataclass
class StudentLaw(Continuous):
    """Student's t law."""

    location: np.ndarray
    scale: Any
    df: Any

    def cdf(self, y: Any) -> np.ndarray:
        return stdtr(self.df, (y - self.location) / self.scale)

    def sf(self, y: Any) -> np.ndarray:
        return stdtr(self.df, (self.location - y) / self.scale)

    def pdf(self, y: Any) -> np.ndarray:
        df, z = self.df, (y - self.location) / self.scale
        log_height = gammaln((df + 1) / 2) - gammaln(df / 2) - 0.5 * np.log(np.pi * df)
        return np.exp(log_height - (df + 1) / 2 * np.log1p(z**2 / df)) / self.scale

    def quantile(self, tail: float, upper: bool) -> np.ndarray:
        return self.location + (-1.0 if upper else 1.0) * stdtrit(self.df, tail) * self.scale


@dataclass
class NegativeBinomialLaw(WholeNumbers):
    """Counts with the variance ``mean + mean^2 / dispersion``."""

    mean: np.ndarray
    dispersion: Any

    def cdf(self, y: Any) -> np.ndarray:
        r = np.minimum(self.dispersion, 1e10)  # Beyond this the next ratio loses its digits.
        return np.where(y < 0, 0.0, betainc(r, np.maximum(y, 0) + 1.0, r / (r + self.mean)))

    def sf(self, y: Any) -> np.ndarray:
        r = self.dispersion
        return np.where(y < 0, 1.0, betainc(np.maximum(y, 0) + 1.0, r, self.mean / (r + self.mean)))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.mean + self.mean**2 / self.dispersion
