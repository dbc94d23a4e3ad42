"""Forward selection under z ~ Normal(K beta, K), which gives a quick account of z."""

from typing import NamedTuple

import numpy as np

from .shrinkage import ROUNDING, Scores, Shrunk, towards_identity

_MOST_EFFECTS, N_TRIED = 100, 8  # These bound the work on a trait with very many effects.


class Account(NamedTuple):
    """Some steps, and what they leave of z.

    Candidate j is an effect of feature j, and candidate n_features + j an error in its z.
    """

    steps: tuple[int, ...]
    left: float  # chi-square
    score: np.ndarray  # (n_candidates,)
    variance: np.ndarray  # (n_candidates,) of the score
    taken: np.ndarray  # (n_steps, n_candidates) the steps' Cholesky factor


class Selection:
    """The products of the candidates with each other, computed as they are needed."""

    def __init__(self, scores: Scores, shrunk: Shrunk) -> None:
        self.shrunk, self.size = shrunk, scores.z.size
        self.price = 2.0 * np.log(self.size) + 6.0  # about the chi-square that a fit selects
        self._weighted, of_effects = None, np.ones(self.size)
        if not scores.is_even:
            matrix = towards_identity(scores.correlation, shrunk.shrinkage)
            self._means = np.sqrt(scores.shares)[:, None] * matrix
            covariance = towards_identity(shrunk.correlation, shrunk.shrinkage)
            self._weighted = np.linalg.solve(covariance, self._means)
            of_effects = np.sum(self._means * self._weighted, axis=0)
        self._variance = np.append(of_effects, shrunk.inverse.diagonal())

    def _products(self, k: int) -> np.ndarray:
        j, (correlation, s, inverse) = k % self.size, self.shrunk
        weighted, own = self._weighted, np.arange(self.size) == j
        if j != k:
            return np.append(own if weighted is None else weighted[j], inverse[j])
        if weighted is None:
            return np.append((1.0 - s) * correlation[j] + s * own, own)
        return np.append(weighted[:, j] @ self._means, weighted[:, j])

    def start(self, z: np.ndarray) -> Account:
        """Return the account with no steps."""
        solved = self.shrunk.solve(z)
        score = np.append(z if self._weighted is None else z @ self._weighted, solved)
        return Account((), float(z @ solved), score, self._variance, np.empty((0, score.size)))

    def step(self, account: Account, k: int) -> Account:
        """Take one candidate."""
        steps, left, score, variance, taken = account
        std = np.sqrt(variance[k])
        column, gain = (self._products(k) - taken[:, k] @ taken) / std, score[k] / std
        score, variance = score - column * gain, (variance - column**2).clip(ROUNDING[0])
        return Account((*steps, k), left - gain**2, score, variance, np.vstack([taken, column]))

    def cost(self, account: Account) -> float:
        """Return -2 log likelihood, with K scaled up if that helps, and a price for each step.

        Most of the price is for the choice of a feature, so a second step there is cheap. A cause
        that was typed in fewer rows takes two: its effect, and the error in its z.
        """
        n_again = len(account.steps) - len({k % self.size for k in account.steps})
        prices = self.price * len(account.steps) - 2.0 * np.log(self.size) * n_again
        scale = max(account.left / self.size, 1.0)
        return account.left / scale + self.size * np.log(scale) + prices

    def explain(self, account: Account) -> Account:
        """Finish from several starts: two close effects of opposite signs show only together."""
        oddness = account.score[self.size :] ** 2 / account.variance[self.size :]
        starts = [
            self.step(account, j) for j in np.argsort(-oddness)[:N_TRIED] if oddness[j] > self.price
        ]
        return min(map(self.finish, [account, *starts]), key=self.cost)

    def finish(self, account: Account) -> Account:
        """Take effects for as long as they stand out from what is left."""
        for _ in range(min(_MOST_EFFECTS, (self.size + 1) // 2)):
            gains = account.score[: self.size] ** 2 / account.variance[: self.size]
            noise = max((account.left - gains.max()) / self.size, 1.0) if account.steps else 1.0
            if gains.max() < self.price * noise:
                break
            account = self.step(account, int(gains.argmax()))
        return account
