"""The rule behind ``b="auto"``.

With a prior inclusion of 1/2, only the slab's width makes the model sparse: a node that enters
pays a factor that falls as a power of b. The rule sets that factor to the odds that a node is
out, as a prior that had learned the share of included nodes would.
"""

import math

import numpy as np
from scipy.special import ndtr

from ..core.structures import PRIORS, Data, Prior
from ..sweeps import graph_of


def at_b(prior: Prior, b: float) -> Prior:
    """Return the prior with this shrinkage, and the graph's damping that goes with it."""
    log_b = math.log(b)
    return prior._replace(log_b=log_b, damping=float(ndtr(log_b)))


def decay(data: Data, prior: Prior) -> float:
    """Return the power of b by which a typical node's odds fall when b is large.

    Each variance component pays b for every coefficient, until its prior lets it shrink its
    scale instead, which costs b under the horseshoe and b^2 under the Laplace prior.
    """
    free = np.isfinite(prior.log_odds)
    if not free.any():
        return 1.0
    second = np.add.reduceat(data.component, data.start[:-1])
    sizes = np.array([np.diff(data.start) - second, second])[:, free]
    most = {"horseshoe": 1.0, "cauchy": np.inf, "laplace": 2.0}[PRIORS[prior.family]]
    return float(np.minimum(sizes, most).sum(axis=0).mean())


def _odds_of_exclusion(data: Data, prior: Prior, proba: np.ndarray) -> float:
    """Return the odds that a free node is out, less what its prior already charges for entry."""
    free = np.isfinite(prior.log_odds)
    pull = prior.outside + graph_of(prior) @ (2.0 * proba - 1.0)
    prior_odds = np.exp(np.minimum(prior.log_odds + pull, 0.0))
    n_out = float(((1.0 - proba) * prior_odds)[free].sum())
    # Without the cap, a crowded model lowers b, which crowds it further, until it interpolates.
    return (n_out + 1.0) / (min(float(proba[free].sum()), data.dof / 4) + 1.0)


def _b_for(data: Data, prior: Prior, charge: float) -> float:
    """Return the b that charges a node this factor, beyond a slab as wide as y."""
    return math.sqrt(data.yty) * charge ** (1.0 / decay(data, prior))


def automatic_b(data: Data, prior: Prior, proba: np.ndarray, sigma: float) -> float:
    """Return the b that suits these inclusion probabilities, of shape (n_nodes,), and noise."""
    free = np.isfinite(prior.log_odds)
    # Noise that only passes through counts for little. It would lower b and so let in more.
    proba = proba * np.minimum(1.0, proba / 0.2)
    # Single columns are charged from 1.2 times the odds, which suits many weak signals, to 2.7
    # times, which suits a few among many. Blocks pay for their many coefficients already, and
    # are charged more only where the fit is so close that no real curve is at risk.
    column = 1.2 + 1.5 / (1.0 + 25.0 * proba[free].sum() / max(free.sum(), 1))
    block = float(np.clip(0.4 / sigma, 1.0, 1.25)) ** 6
    width = float(np.diff(data.start)[free].mean()) if free.any() else 1.0
    caution = column ** (1.0 / width) * block ** (1.0 - 1.0 / width)
    return _b_for(data, prior, caution * _odds_of_exclusion(data, prior, proba))


def searching_b(data: Data, prior: Prior) -> float:
    """Return a b at which the model holds many nodes but does not interpolate.

    Signals that hide each other, and that no single one could reveal, come in together there.
    """
    free = np.isfinite(prior.log_odds)
    share = min(data.dof / max(free.sum(), 1), 1.0) / 4
    return _b_for(data, prior, _odds_of_exclusion(data, prior, np.where(free, share, 1.0)))
