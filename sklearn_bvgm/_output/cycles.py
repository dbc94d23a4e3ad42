"""The probability, the size and the shape of each cycle."""

import numpy as np

from .._terms.cycles import Cycle
from .effect_sizes import WeightedRows
from .posterior import Posterior

FEATURE, PERIOD, PROBA, SIZE = range(4)  # the columns of what ``describe_cycles`` returns


def cycles_of(posterior: Posterior) -> dict[int, Cycle]:
    """Return the cycles by their positions among the terms."""
    return {k: term for k, term in enumerate(posterior.terms) if isinstance(term, Cycle)}


def describe_cycles(posterior: Posterior, rows: WeightedRows) -> np.ndarray:
    """Return a row for each cycle that was offered, in the order of the terms."""
    table = []
    for k, cycle in cycles_of(posterior).items():
        own = slice(*posterior.starts[k : k + 2])
        values = cycle.mean_values(rows.X, posterior.mean[own], posterior.offset[own])
        table.append([cycle.features[0], cycle.period, posterior.child_proba[k], rows.sd(values)])
    return np.reshape(table, (-1, 4))


def one_period(posterior: Posterior, k: int, phases: np.ndarray, coverage: float) -> np.ndarray:
    """Return the mean and the two ends of the band of the k-th term, as (3, len(phases))."""
    effects = np.arange(*posterior.starts[k : k + 2])
    basis = (
        cycles_of(posterior)[k].at_phases(phases.clip(max=1.0 - 1e-7)) - posterior.offset[effects]
    )
    tails = np.array([1 - coverage, 1 + coverage]) / 2
    ends = np.quantile(posterior.draws_of(effects) @ basis.T, tails, axis=0)
    return np.vstack([basis @ posterior.mean[effects], ends])
