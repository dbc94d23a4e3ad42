"""What the kept sweeps say of the terms, and whether they can be trusted."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._diagnostics import effective_size, r_hat
from .chain import ROUND, Chain
from .core.likelihood import THE_INTERCEPT
from .core.structures import FIT, INTERCEPT, MAIN, SIZE, State, Trace
from .sweeps import Plan

# Beyond these, a run is in doubt.
MAX_R_HAT, MIN_EFFECTIVE_SIZE, MAX_ERROR, MAX_DISAGREEMENT = 1.05, 100, 0.03, 0.2
_CHILD_ALLOWANCE = 3.0  # multiplies the last two for child terms, which are many and dear


class FullerFit(NamedTuple):
    """A fit with many terms that the search came across, to hold against the final one."""

    b: float  # the paper's b that is about as lenient as the search was
    log_sigma_limit: float  # A final fit above this has lost signal that the search saw.


@dataclass
class BurnInNotes:
    """What burn-in saw that the kept sweeps cannot show."""

    fuller_fit: FullerFit | None = None
    # The states at which the search gave up on a chain, and restarted it from the best, by chain.
    abandoned: dict[int, State] = field(default_factory=dict)
    has_lost_mode: bool = False  # whether one of those led to another mode that is about as good
    # Each term's probability at the last evaluation of all terms, if there was one.
    proba: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass
class Verdict:
    """The inclusion probabilities of the terms, and how far the run can be trusted."""

    proba: np.ndarray  # (n_terms,)
    error: np.ndarray  # (n_terms,) Monte Carlo standard errors
    batch_error: float  # the largest of them by batch means alone, which is far less noisy
    disagreement: np.ndarray  # (n_terms,) range over the chains
    r_hat: np.ndarray  # (3,) the worst of the watched parameters, the model's size, and the fit
    effective_size: np.ndarray  # (3,)
    fuller_b: float | None  # where the search saw a much closer fit than the chains ended with
    allowance: np.ndarray | float = 1.0  # (n_terms,) multiplies the limits of the errors
    n_restarted: int = 0  # chains that burn-in restarted from another
    has_lost_mode: bool = False  # whether that gave up a mode which R-hat should have seen
    others: list["Verdict"] = field(default_factory=list)  # those of any further predictors

    @property
    def with_others(self) -> list["Verdict"]:
        """The verdicts on all predictors."""
        return [self, *self.others]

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
        return self.unmixed or self.fuller_b is not None or self.has_lost_mode


def _ratio_error(sums: np.ndarray, visits: np.ndarray, proba: np.ndarray) -> np.ndarray:
    """Return the standard error of a ratio of totals, from its independent parts on axis 0."""
    n_parts = len(sums)
    squares = ((sums - proba * visits) ** 2).sum(axis=0) * n_parts / max(n_parts - 1, 1)
    return np.sqrt(squares) / np.maximum(visits.sum(axis=0), 1.0)


def _watched(trace: Trace, parameter: int) -> np.ndarray:
    if parameter == THE_INTERCEPT:
        return trace.values[:, INTERCEPT]
    return trace.parameters[:, parameter]


def _diagnose_traces(plan: Plan, traces: list[Trace]) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Verdict.r_hat`` and ``Verdict.effective_size``."""
    watched = plan.data.likelihood.traits.watched
    groups = [
        [np.array([_watched(trace, parameter) for trace in traces]) for parameter in watched],
        [np.array([trace.values[:, SIZE] for trace in traces])],
        [np.array([trace.values[:, FIT] for trace in traces])],
    ]
    r_hats = [np.max([r_hat(draws) for draws in group]) for group in groups]
    sizes = [np.min([effective_size(draws) for draws in group]) for group in groups]
    return np.array(r_hats), np.array(sizes)


def _has_lost_signal(plan: Plan, traces: list[Trace], fuller_fit: FullerFit) -> bool:
    sigma = plan.data.likelihood.traits.noise_scale
    log_sigma = np.mean([np.log(trace.parameters[:, sigma]) for trace in traces])
    return bool(log_sigma > fuller_fit.log_sigma_limit)


def judge(plan: Plan, chains: list[Chain], notes: BurnInNotes | None = None) -> Verdict:
    """Pool the chains' histories."""
    notes, histories = notes or BurnInNotes(), [chain.history for chain in chains]
    chain_sums = np.array([history.proba_sum.sum(axis=0) for history in histories])
    chain_visits = np.array([history.visits.sum(axis=0) for history in histories])
    n_visits = chain_visits.sum(axis=0)
    proba = chain_sums.sum(axis=0) / np.maximum(n_visits, 1.0)
    np.minimum(proba, 1.0, out=proba)  # Fractions of a sweep can add up to a little more.

    # Batches are too short for a chain that is stuck, and whole chains are too few otherwise.
    by_batches = _ratio_error(
        np.concatenate([history.proba_sum for history in histories]),
        np.concatenate([history.visits for history in histories]),
        proba,
    )
    error = np.maximum(by_batches, _ratio_error(chain_sums, chain_visits, proba))
    error = np.maximum(error, _error_of_candidates(chains, proba))
    _allow_for_unseen_terms(plan, chains, notes, proba, error)

    by_chain = np.where(chain_visits > 0, chain_sums / np.maximum(chain_visits, 1.0), proba)
    allowance = np.where(plan.prior.kind == MAIN, 1.0, _CHILD_ALLOWANCE)
    traces, fuller = [history.trace for history in histories], notes.fuller_fit
    r_hats, sizes = _diagnose_traces(plan, traces)
    return Verdict(
        proba=proba,
        error=error,
        batch_error=float((by_batches / allowance).max(initial=0.0)),
        disagreement=np.ptp(by_chain, axis=0),
        r_hat=r_hats,
        effective_size=sizes,
        fuller_b=fuller.b if fuller and _has_lost_signal(plan, traces, fuller) else None,
        allowance=allowance,
        n_restarted=len(notes.abandoned),
        has_lost_mode=notes.has_lost_mode,
    )


def _error_of_candidates(chains: list[Chain], proba: np.ndarray) -> np.ndarray:
    """Return the errors of the pairs that are only temporary candidates, and 0 for other terms.

    All chains get the same candidates, so their agreement on such a pair shows nothing. Only the
    spread over time does, and in a single round the chance that the pair had of being drawn.
    """
    histories = [chain.history for chain in chains]
    minus_log_chance = np.max([chain.state.candidate_odds for chain in chains], axis=0)
    if histories[0].done <= ROUND:
        return proba * np.sqrt(-np.expm1(-minus_log_chance.clip(0.0)))
    sums = np.sum([history.proba_sum for history in histories], axis=0)
    visits = np.sum([history.visits for history in histories], axis=0)
    return _ratio_error(sums, visits, proba) * (minus_log_chance != 0)


def _allow_for_unseen_terms(
    plan: Plan, chains: list[Chain], notes: BurnInNotes, proba: np.ndarray, error: np.ndarray
) -> None:
    """Mend, in place, the estimates that rest on too little for their spread to show an error.

    In a wide table some unlikely terms get no visit. They keep the probability that burn-in found
    when it evaluated all terms. Visits in one batch or none give only an order of magnitude, so the
    error is then as large as the estimate. A term that was never in could have been for one sweep.
    """
    n_batches = sum(np.count_nonzero(chain.history.visits, axis=0) for chain in chains)
    is_free, unvisited = np.isfinite(plan.prior.log_odds), n_batches == 0
    proba[unvisited] = np.mean([chain.state.included[unvisited] for chain in chains], axis=0)
    n_mains = np.count_nonzero(plan.prior.kind == MAIN)  # Children may have been rebuilt since.
    if notes.proba.size:
        from_burn_in = np.flatnonzero((unvisited & is_free)[:n_mains])
        proba[from_burn_in] = notes.proba[from_burn_in]
    barely_seen = is_free & (n_batches <= 1)
    error[barely_seen] = np.minimum(proba, 1.0 - proba)[barely_seen]
    error[is_free & (proba == 0.0)] = 1.0 / sum(chain.history.done for chain in chains)
