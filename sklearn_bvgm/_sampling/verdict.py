"""What the kept sweeps say of the terms, and whether they can be trusted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._diagnostics import effective_size, r_hat
from .chain import Chain
from .core.structures import FIT, LEVEL, MAIN, PARAMETERS, SIZE, Data
from .sweeps import Plan

# Beyond these, a run is in doubt.
MAX_R_HAT, MIN_EFFECTIVE_SIZE, MAX_ERROR, MAX_DISAGREEMENT = 1.05, 100, 0.03, 0.2
_CHILD_ALLOWANCE = 3.0  # multiplies the last two for curves and pairs, which are many and dear


class Rival(NamedTuple):
    """A fuller fit that the search came across, to hold against the final one."""

    b: float  # the paper's b that is about as lenient as the search was
    log_sigma_limit: float  # A final fit above this has lost signal that the search saw.


@dataclass
class Verdict:
    """The inclusion probabilities of the terms, and how far the run can be trusted."""

    proba: np.ndarray  # (n_terms,)
    error: np.ndarray  # (n_terms,) Monte Carlo standard errors
    roughness: float  # the largest of them by batches alone, which is far less noisy
    disagreement: np.ndarray  # (n_terms,) range over the chains
    r_hat: np.ndarray  # (3,) for the traces
    effective_size: np.ndarray  # (3,)
    rival_b: float | None  # where the search saw a much closer fit than the chains ended with
    allowance: np.ndarray | float = 1.0  # (n_terms,) multiplies the limits of the errors

    @property
    def excess(self) -> np.ndarray:
        """Each term's error over its limit."""
        return self.error / (MAX_ERROR * self.allowance)

    @property
    def doubtful_terms(self) -> np.ndarray:
        """A mask of the terms whose probability is in doubt."""
        return (self.excess > 1.0) | (self.disagreement > MAX_DISAGREEMENT * self.allowance)

    @property
    def doubtful_traces(self) -> np.ndarray:
        """A mask over the traces. A trace too short to judge is in doubt."""
        return ~((self.r_hat <= MAX_R_HAT) & (self.effective_size >= MIN_EFFECTIVE_SIZE))

    @property
    def unmixed(self) -> bool:
        """Whether there is a doubt that more sweeps could remove."""
        return bool(self.doubtful_terms.any() or self.doubtful_traces.any())

    @property
    def in_doubt(self) -> bool:
        """Whether the user should be warned."""
        return self.unmixed or self.rival_b is not None


def _ratio_error(sums: np.ndarray, visits: np.ndarray, proba: np.ndarray) -> np.ndarray:
    """Return the standard error of a ratio of totals, from its independent parts on axis 0."""
    n_parts = len(sums)
    squares = ((sums - proba * visits) ** 2).sum(axis=0) * n_parts / max(n_parts - 1, 1)
    return np.sqrt(squares) / np.maximum(visits.sum(axis=0), 1.0)


def watched(data: Data) -> list[int]:
    """Return the values that the diagnostics watch: the noise or else the intercept, size, fit."""
    return [PARAMETERS if data.likelihood.n_parameters else LEVEL, SIZE, FIT]


def judge(plan: Plan, chains: list[Chain], rival: Rival | None = None) -> Verdict:
    """Pool the chains' histories."""
    histories = [chain.history for chain in chains]
    chain_sums = np.array([history.proba_sum.sum(axis=0) for history in histories])
    chain_visits = np.array([history.visits.sum(axis=0) for history in histories])
    proba = chain_sums.sum(axis=0) / np.maximum(chain_visits.sum(axis=0), 1.0)
    np.minimum(proba, 1.0, out=proba)  # Fractions of a sweep can add up to a little more.
    # A very short run may never visit a term. Forced terms are never visited.
    unvisited = chain_visits.sum(axis=0) == 0
    proba[unvisited] = np.mean([chain.state.included[unvisited] for chain in chains], axis=0)

    # Batches are too short for a chain that is stuck, and whole chains are too few otherwise.
    by_batches = _ratio_error(
        np.concatenate([history.proba_sum for history in histories]),
        np.concatenate([history.visits for history in histories]),
        proba,
    )
    by_chain = np.where(chain_visits > 0, chain_sums / np.maximum(chain_visits, 1.0), proba)
    traces = np.array([history.trace[:, watched(plan.data)] for history in histories])
    traces = traces.transpose(2, 0, 1)
    allowance = np.where(plan.prior.kind == MAIN, 1.0, _CHILD_ALLOWANCE)
    return Verdict(
        proba,
        np.maximum(by_batches, _ratio_error(chain_sums, chain_visits, proba)),
        float((by_batches / allowance).max(initial=0.0)),
        np.ptp(by_chain, axis=0),
        np.array([r_hat(trace) for trace in traces]),
        np.array([effective_size(trace) for trace in traces]),
        rival.b if rival and np.log(traces[0]).mean() > rival.log_sigma_limit else None,
        allowance,
    )
