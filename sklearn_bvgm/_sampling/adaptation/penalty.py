"""What a term pays to enter, and the paper's b that charges the same as a share does."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr

from ..core.slabs import CAP_RATIO, PRIORS, log_taper_mass, slab_log_densities
from ..core.structures import MAIN, Data, Prior, Settings
from ..states import free_mains, graph_of
from .schedule import MOST_SEARCHED_SHARE


def with_main(by_kind: np.ndarray, value: float) -> np.ndarray:
    """Return a column of the table of kinds with another entry for the main terms."""
    return np.where(np.arange(by_kind.size) == MAIN, value, by_kind)


def at_b(prior: Prior, b: float) -> Prior:
    """Return the prior with this slab scale and its damping of the graph, which learns neither."""
    log_b, log_mass = math.log(b), np.zeros(len(PRIORS))
    if prior.log_cap < math.inf:
        # A slab wider than the automatic one is not made up for what the taper takes, so that its
        # width still counts against inclusion.
        log_ratio = min(log_b - prior.log_cap, -math.log(CAP_RATIO))
        log_mass[:] = [log_taper_mass(family, log_ratio) for family in range(len(PRIORS))]
    return prior._replace(
        log_b=log_b,
        damping=float(ndtr(log_b)),
        log_taper_mass=log_mass,
        toll=with_main(prior.toll, 0.0),
        slab_sd=np.zeros(prior.slab_sd.size),
        highest_share=with_main(prior.highest_share, math.inf),
    )


def target_of(automatic: Prior, settings: Settings) -> Prior:
    """Return the prior that the user asked for."""
    prior = at_b(automatic, settings.b) if settings.b else automatic
    return prior._replace(learns_share=settings.learn_share or not settings.b)


def share_for_size(prior: Prior, size: float) -> float:
    """Return the delta under which about so many free terms are expected, in the mean field."""
    free = free_mains(prior)
    if not free.any():
        return 0.0
    odds = prior.log_odds - prior.toll[MAIN]
    if not prior.learns_coupling:  # A learned coupling starts at 0.
        mean_spins = np.where(free, 2.0 * size / prior.n_free - 1.0, 1.0)
        odds = odds + prior.damping * (prior.outside + graph_of(prior) @ mean_spins)
    mean = expit(odds[free]).mean()
    return float(logit(size / prior.n_free) - logit(np.clip(mean, 1e-300, 1.0 - 1e-16)))


def search_share(data: Data, prior: Prior) -> float:
    """Return the delta at which burn-in searches."""
    size = data.likelihood.traits.search_density * data.dof
    return share_for_size(prior, min(size, MOST_SEARCHED_SHARE * prior.n_free))


def least_searched_b(data: Data, prior: Prior) -> float:
    """Return the b above which burn-in searches: one that asks about as much of a term."""
    return equivalent_b(data, prior, search_share(data, prior), 1.0) / 4


def equivalent_b(data: Data, prior: Prior, share: float, variance: float) -> float:
    """Return the b that, with no learned share, gives a term the odds that this ``share`` does.

    The term is one of median width that stands alone, with about the evidence that decides.
    """
    free = np.flatnonzero(free_mains(prior) & (np.diff(data.start) > 0))
    share -= prior.toll[MAIN]
    if free.size == 0:
        return math.exp(prior.log_b)
    term = free[np.argsort(np.diff(data.start)[free], kind="stable")[free.size // 2]]
    components = data.component[data.start[term] : data.start[term + 1]]
    products = data.block_gram[data.block_start[term] : data.block_start[term + 1]]
    products = products.reshape(components.size, -1)
    log_scales = np.arange(-25.0, 45.0, 0.25)
    evidence = []
    for c in np.unique(components):
        spectrum = np.linalg.eigvalsh(products[components == c][:, components == c]).clip(0.0)
        z_squared = 1.0 + 2.0 * (2.0 + max(-share, 0.0)) * spectrum / np.trace(products)
        ratio = np.exp(2.0 * log_scales)[:, None] * spectrum / variance
        evidence.append(0.5 * (z_squared * ratio / (1.0 + ratio) - np.log1p(ratio)).sum(axis=1))

    def log_odds(log_b: float) -> float:
        density = slab_log_densities(at_b(prior, math.exp(log_b)), log_scales)
        return float(np.logaddexp.reduce(evidence + density, axis=1).sum())

    wanted = log_odds(prior.log_b) + share
    # No b charges less than nothing, which a share above 1/2 asks for. The slab itself is closest.
    if share >= 0.0 or log_odds(40.0) > wanted:
        return math.exp(prior.log_b if share >= 0.0 else 40.0)
    return math.exp(brentq(lambda log_b: log_odds(log_b) - wanted, prior.log_b, 40.0, xtol=1e-3))
