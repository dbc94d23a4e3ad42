"""What a term pays to enter, and the paper's b that charges the same as a share does."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr

from ..core.slabs import CAP_RATIO, PRIORS, log_taper_mass, slab_log_densities
from ..core.structures import Data, Prior, Settings
from ..sweeps import free_mains, graph_of
from .schedule import SEARCH_FILL, SEARCH_FILL_OF_CLASSES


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
        toll=0.0,
        slab_sd=0.0,
        most_shift=np.append(math.inf, prior.most_shift[1:]),
    )


def target_of(automatic: Prior, settings: Settings) -> Prior:
    """Return the prior that the user asked for."""
    prior = at_b(automatic, settings.b) if settings.b else automatic
    return prior._replace(learns_share=settings.learn_share or not settings.b)


def shift_for_size(prior: Prior, size: float) -> float:
    """Return the delta under which about so many free terms are expected, in the mean field."""
    free = free_mains(prior)
    if not free.any():
        return 0.0
    pull = prior.outside + graph_of(prior) @ np.where(free, 2.0 * size / prior.n_free - 1.0, 1.0)
    pull *= 0.0 if prior.graph_table.size else prior.damping  # A learned coupling starts at 0.
    mean = expit((prior.log_odds - prior.toll + pull)[free]).mean()
    return float(logit(size / prior.n_free) - logit(np.clip(mean, 1e-300, 1.0 - 1e-16)))


def search_shift(data: Data, prior: Prior) -> float:
    """Return the delta at which burn-in searches."""
    fill = SEARCH_FILL if data.likelihood.n_parameters else SEARCH_FILL_OF_CLASSES
    return shift_for_size(prior, min(fill * data.dof, SEARCH_FILL * prior.n_free))


def least_searched_b(data: Data, prior: Prior) -> float:
    """Return the b above which burn-in searches: one that asks about as much of a term."""
    return equivalent_b(data, prior, search_shift(data, prior), 1.0) / 4


def equivalent_b(data: Data, prior: Prior, shift: float, variance: float) -> float:
    """Return the b that, with no share, gives a term the odds that the prior does at ``shift``.

    The term is one of median width that stands alone, with about the evidence that decides.
    """
    free = np.flatnonzero(free_mains(prior) & (np.diff(data.start) > 0))
    shift -= prior.toll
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
        z_squared = 1.0 + 2.0 * (2.0 + max(-shift, 0.0)) * spectrum / np.trace(products)
        ratio = np.exp(2.0 * log_scales)[:, None] * spectrum / variance
        evidence.append(0.5 * (z_squared * ratio / (1.0 + ratio) - np.log1p(ratio)).sum(axis=1))

    def log_odds(log_b: float) -> float:
        density = slab_log_densities(at_b(prior, math.exp(log_b)), log_scales)
        return float(np.logaddexp.reduce(evidence + density, axis=1).sum())

    wanted = log_odds(prior.log_b) + shift
    # No b charges less than nothing, which a share above 1/2 asks for. The slab itself is closest.
    if shift >= 0.0 or log_odds(40.0) > wanted:
        return math.exp(prior.log_b if shift >= 0.0 else 40.0)
    return math.exp(brentq(lambda log_b: log_odds(log_b) - wanted, prior.log_b, 40.0, xtol=1e-3))
