"""Finding the errors in z-scores, which a fit would take for further effects.

Enough effects can mimic any error, and a strong signal makes even a small one sure. So the question
is not whether z fits, but whether a repair gives a simpler account of it: likelier, with fewer
effects. A repair sets one z aside, or reads all of them with another sample size.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from .selection import N_TRIED, Account, Selection
from .shrinkage import ROUNDING, Scores, Shrunk, likeliest, made_valid, reconcile, shrink

_FALSE_ALARM = 0.001  # for all features together, if K were exact
_MOST_ROUNDS = 4  # Two miss some of the variants that were typed in fewer rows.
_MOST_PER_ROUND = 100
_UNDERFLOW = 37.0  # the z of a p-value of 1e-300


class Screening(NamedTuple):
    """The z-scores as repaired, and the matrix of those that can be trusted."""

    scores: Scores
    trusted: np.ndarray  # (n_features,) mask
    shrunk: Shrunk
    same_rows: bool  # whether z and the matrix were said to share their rows, and can
    implied: float | None  # the sample size that the strong z-scores imply, if it is another

    def conditional(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd of each z, given the other trusted ones."""
        z, trusted, shrunk = self.scores.z, self.trusted, self.shrunk
        mean, variance = np.empty((2, z.size))
        solved, variance[trusted] = shrunk.solve(z[trusted]), 1.0 / shrunk.inverse.diagonal()
        mean[trusted] = z[trusted] - solved * variance[trusted]
        links = (1.0 - shrunk.shrinkage) * self.scores.overlap()[np.ix_(~trusted, trusted)]
        mean[~trusted] = links @ solved
        variance[~trusted] = 1.0 - np.sum(links * shrunk.solve(links.T).T, axis=1)
        return mean, np.sqrt(variance.clip(shrunk.shrinkage))

    def flipped(self) -> np.ndarray:
        """Return a mask of the suspects that would agree if their sign were changed."""
        return ~self.trusted & _are_opposed(self.scores.z, self.conditional()[0])


def screen(scores: Scores, source: str, doubtful: np.ndarray) -> Screening:
    """Find the errors among the ``doubtful`` z-scores. ``source`` is that of the statistics.

    Errors inflate s, which hides others, so s is learned anew after each repair.
    """
    scores = scores._replace(correlation=made_valid(scores.correlation))
    trusted, implied = ~(_capped(scores) & doubtful & (source != "rows")), None
    trusted |= not trusted.any()
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        rest = scores.take(trusted)
        shrunk, same_rows = reconcile(rest, source != "reference")
        if source == "rows" or not rounds_left:
            break
        selection = Selection(rest, shrunk if same_rows else _without_outliers(shrunk, rest.z))
        if implied is None and (implied := _implied_size(selection, rest)):
            scores = scores.as_if(implied)[0]
            continue
        is_exact = same_rows and shrunk.shrinkage == ROUNDING[0]
        if not (errors := _errors(selection, rest.z, doubtful[trusted], is_exact)):
            break
        trusted[np.flatnonzero(trusted)[errors]] = False
    return Screening(scores, trusted, shrunk, same_rows, implied)


def _capped(scores: Scores) -> np.ndarray:
    """Return a mask of the z-scores that are tied where p-values underflow, and are no copies."""
    sizes = np.abs(scores.wald())
    tied = sizes >= max(sizes.max() - 1e-6, _UNDERFLOW)
    return tied & (tied.sum() > 2 and np.abs(scores.correlation[np.ix_(tied, tied)]).min() < 0.99)


def _beyond_chance(n_features: int) -> float:
    """Return the square of a deviation, in sds, that chance would give no feature."""
    return float(ndtri(0.5 * _FALSE_ALARM / n_features) ** 2)


def _without_outliers(shrunk: Shrunk, z: np.ndarray) -> Shrunk:
    """Return K at a lower s, if a few outliers have raised it so far as to hide behind it."""
    correlation, s, inverse = shrunk
    odd = shrunk.solve(z) ** 2 > _beyond_chance(z.size) * inverse.diagonal()
    if odd.all() or not odd.any():
        return shrunk
    rest, links = np.ix_(~odd, ~odd), inverse[odd][:, ~odd]
    inverse = inverse[rest] - links.T @ np.linalg.solve(inverse[odd][:, odd], links)
    lower = likeliest(Shrunk(correlation[rest], s, inverse), z[~odd], close_enough=2.0).shrinkage
    return shrink(correlation, lower) if lower < s else shrunk


def _unreal(account: Account, z: np.ndarray, doubtful: np.ndarray) -> int | None:
    """Return the oddest z whose negative would fit, or that only a far larger effect could give."""
    score, precision = account.score[z.size :], account.variance[z.size :]
    beyond = np.abs(score) - np.sqrt(_beyond_chance(z.size) * precision)
    expected = z - score / precision
    fits = np.square(z + expected) * precision < _beyond_chance(z.size)
    is_flipped = fits & _are_opposed(z, expected) & (np.abs(z) > 2.0)  # Else the sign is harmless.
    odd = doubtful & (beyond > 0) & (is_flipped | (beyond > 2.0 * np.abs(z).max()))
    return int(np.argmax(odd * beyond / np.sqrt(precision))) if odd.any() else None


def _mimicked(selection: Selection, base: Account, doubtful: np.ndarray) -> int | None:
    """Return the z whose error best takes the place of effects, if it gains the price of one."""
    size, plain = selection.size, selection.explain(base)
    # An error at a cause cancels against its effect, until the first effects are taken.
    first, tried = plain.steps[len(base.steps) :][:N_TRIED], set[int]()
    for account in accumulate(first, selection.step, initial=base):
        oddness = doubtful * account.score[size:] ** 2 / account.variance[size:]
        tried |= {j for j in np.argsort(-oddness)[:N_TRIED].tolist() if oddness[j] > 1.0}
    best, least = None, selection.cost(plain) - selection.price
    for j in tried:
        repaired = selection.finish(selection.step(base, size + j))
        if len(repaired.steps) <= len(plain.steps) and selection.cost(repaired) < least:
            best, least = j, selection.cost(repaired)
    return best


def _errors(selection: Selection, z: np.ndarray, doubtful: np.ndarray, is_exact: bool) -> list[int]:
    """Return the z-scores to set aside, one at a time, since each makes its neighbours look odd."""
    account = selection.start(z)
    # K misses a strong z by up to s of it. Where that exceeds the noise, K is the one in error.
    is_sharp = selection.shrunk.shrinkage * np.abs(z).max() < 1.0
    for _ in range(min(_MOST_PER_ROUND, z.size - 1)):
        # If rows that are said to be the same agree to the last digits, an oddity is likelier real.
        found = None if is_exact else _unreal(account, z, doubtful)
        if found is None and is_sharp:
            found = _mimicked(selection, account, doubtful)
        if found is None:
            break
        account = selection.step(account, z.size + found)
    return [k - z.size for k in account.steps]


def _are_opposed(z: Any, expected: Any) -> Any:
    return np.abs(z + expected) < 0.5 * np.abs(z - expected)


def _implied_size(selection: Selection, scores: Scores) -> float | None:
    """Return the n that gives z a simpler account than the stated one does, if there is one.

    Wald statistics are linear in each other only on the scale that their own n gives. Those of a
    score test are so as they are, as if n were infinite.
    """
    top = float(np.max(scores.wald() ** 2))

    def cost(bend: float) -> float:
        changed, log_slope = scores.as_if(top / bend)
        steps, left, *_ = selection.finish(selection.start(changed.z))
        misfit = scores.z.size * np.log(max(left, ROUNDING[0])) - 2.0 * log_slope  # at any scale
        return misfit + selection.price * len(steps)

    if top < selection.price:
        return None
    # The largest z^2 over n, up to where that z explains a third of y.
    best = minimize_scalar(cost, bounds=(1e-3, 0.5), options={"xatol": 1e-3})
    implied, gain = top / float(best.x), cost(top / scores.total) - best.fun
    # An inexact matrix errs most at the strong z-scores, so any damping of those would gain.
    is_fair = implied > scores.total or selection.shrunk.shrinkage < 2.0 * ROUNDING[-1]
    return implied if is_fair and gain > 2.0 * selection.price else None
