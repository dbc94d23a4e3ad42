"""The term of two features that interact: products of a few functions of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sampling.core.structures import PAIR
from .curves import ranks
from .levels import MOST_DENSE_LEVELS, Cells, dummies
from .term import Term

_SIZE = 0.4  # of a pair under the prior, over that of a main term
_MOST_SDS = 4.0  # A number is clipped here, so that no pair runs away on a long tail.
_N_BENDS, _N_RANKS = 3, 32
_WAVES = np.arange(1, _N_BENDS + 3)
_NEGLIGIBLE = 0.08  # a function's sd, over that of the largest
_PRODUCTS_OF_LEVELS = 40  # A number brings a level as many functions as fit within this width.
_BEYOND_CHANCE = 2.0
_N_GUESSES = 32  # at what a new level is like

Side = dict[str, Any]  # what one feature brings to all its pairs, as plain arrays


def make_side(x: np.ndarray, weights: np.ndarray, n_levels: int) -> Side:
    """Return a side: a category's levels, or a number's clipped value and its smoothest bends."""
    if n_levels:
        return {"n_levels": n_levels}
    x, weights = x[~np.isnan(x)].astype(np.float64), weights[~np.isnan(x)]
    shares, span = weights / weights.sum(), np.ptp(x) or 1.0
    mean, rank = shares @ x, ranks(x, shares)
    sd = span * (np.sqrt(shares @ ((x - mean) / span) ** 2) or 1.0)
    ends = np.array([max(x.min(), mean - _MOST_SDS * sd), min(x.max(), mean + _MOST_SDS * sd)])
    rising = np.argsort(x, kind="stable")
    marks = rising[np.searchsorted(rank[rising], np.linspace(0, rank.max(), _N_RANKS))]
    marks = marks[np.unique(x[marks], return_index=True)[1]]
    side = {"ends": ends, "marks": x[marks], "ranks": rank[marks], "mean": 0.0}
    raw = _unmixed(side, x)
    side["mean"] = shares @ raw
    covariance = ((raw - side["mean"]).T * shares) @ (raw - side["mean"])
    covariance[0, 0] = covariance[0, 0] or 1.0
    slopes = covariance[0, 1:] / covariance[0, 0]
    variances, axes = np.linalg.eigh(covariance[1:, 1:] - np.outer(slopes, covariance[0, 1:]))
    axes = axes[:, variances > _NEGLIGIBLE**2][:, : -_N_BENDS - 1 : -1]
    line = np.eye(raw.shape[1], 1) / np.sqrt(covariance[0, 0])
    return side | {"mix": np.hstack([line, np.vstack([-slopes @ axes, axes])])}


def _unmixed(side: Side, x: np.ndarray) -> np.ndarray:
    (low, high), rank = side["ends"], np.interp(x, side["marks"], side["ranks"])
    waves = np.sqrt(2.0) * np.cos(np.pi * rank[:, None] * _WAVES) / _WAVES
    return np.column_stack([(np.clip(x, low, high) - low) / (high - low or 1.0), waves])


def expand_side(side: Side, x: np.ndarray) -> np.ndarray:
    """Return a side's functions of some values. Those of a number are centred."""
    if "n_levels" in side:
        return dummies(x, side["n_levels"])
    return (_unmixed(side, x) - side["mean"]) @ side["mix"]


@dataclass
class Pair(Term):
    """The products, less what the two sides could do on their own."""

    name = "pair"
    kind = PAIR
    # Of features that are nearly copies little is left. Blowing that up would send the surface
    # far off wherever the two differ.
    is_scaled = True

    sides: list[Side]
    factors: np.ndarray  # (2, n_products) the function of each side in each product
    mix: np.ndarray  # from the products and then the sides' functions to the effects

    @property
    def width(self) -> int:
        return self.mix.shape[1]

    def expand(self, X: Any) -> np.ndarray:
        one, other = (
            expand_side(s, X[:, j]) for s, j in zip(self.sides, self.features, strict=True)
        )
        products = one[:, self.factors[0]] * other[:, self.factors[1]]
        return np.hstack([products, one, other]) @ self.mix

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        """Give a new level no effect on average, and the doubt of being any of the known ones."""
        values, counts = (
            super().values(X, coefs, offset),
            [s.get("n_levels", 0) for s in self.sides],
        )
        is_new = np.isnan(X[:, self.features]) & (np.array(counts) > 0)
        if (rows := np.flatnonzero(is_new.any(axis=1))).size:
            filled, known = X[rows], X[np.ix_(rows, self.features)]
            guesses = np.random.default_rng(0).random((_N_GUESSES, 2)) * counts // 1
            for k, guess in enumerate(guesses[: len(coefs)]):
                filled[:, self.features] = np.where(is_new[rows], guess, known)
                values[rows, k::_N_GUESSES] = super().values(filled, coefs[k::_N_GUESSES], offset)
            values[rows] -= values[rows].mean(axis=1, keepdims=True)
        return values


def make_pair(X: Any, features: np.ndarray, sides: list[Side], weights: np.ndarray) -> Term | None:
    """Return the term of two features, or None if they leave nothing beyond their own effects."""
    X, is_known = X[:, features], ~np.isnan(X[:, features]).any(axis=1)
    if np.count_nonzero(is_known) < 3:
        return None
    X, shares = X[is_known], weights[is_known] / weights[is_known].sum()
    one, other = (expand_side(side, x) for side, x in zip(sides, X.T, strict=True))
    sizes = (one.T**2 * shares) @ other**2
    n_levels = [side.get("n_levels", 0) for side in sides]
    if all(n_levels) and np.count_nonzero(sizes) > MOST_DENSE_LEVELS:
        cells, counts = np.unique(X @ [n_levels[1], 1.0], return_counts=True)
        return Cells(features, counts, cells=cells, stride=n_levels[1])
    if not any(n_levels):
        sizes[sizes < _NEGLIGIBLE**2 * sizes.max()] = 0.0
    elif not all(n_levels):
        (sizes if n_levels[0] else sizes.T)[:, max(1, _PRODUCTS_OF_LEVELS // max(n_levels)) :] = 0.0
    factors = np.array(np.nonzero(sizes))
    raw = np.hstack([one[:, factors[0]] * other[:, factors[1]], one, other])
    raw -= shares @ raw
    covariance, k = (raw.T * shares) @ raw, factors.shape[1]
    own = covariance[k:, k:]
    inverse = np.linalg.inv(own + np.diag(1e-3 * np.diag(own) + 1e-12))
    slopes, leverage = inverse @ covariance[k:, :k], np.sum(raw[:, k:] @ inverse * raw[:, k:], 1)
    # Taking out what two unrelated numbers explain by chance would give each a false curve.
    chance = (shares * leverage) @ np.sum(raw[:, :k] ** 2, axis=1) / weights[is_known].sum()
    if not any(n_levels) and np.vdot(slopes, covariance[k:, :k]) < _BEYOND_CHANCE * chance:
        slopes[:] = 0.0
    mix = np.vstack([np.eye(k), -slopes])
    variances, axes = np.linalg.eigh(mix.T @ covariance @ mix)
    whole = np.trace(covariance[:k, :k])
    kept = variances > _NEGLIGIBLE**2 * whole / max(k, 1)
    if not kept.any():
        return None
    return Pair(features, sides, factors, mix @ axes[:, kept] * (_SIZE / whole**0.5))
