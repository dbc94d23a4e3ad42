"""Which checks apply to which fit. An outcome gets those for which it has a remedy."""

import numpy as np

from ..._findings import Finding
from .copies import find_cancelling_copies
from .diffuse import find_diffuse_signal
from .evidence import Evidence
from .neighbours import find_dependence
from .residuals import find_misfit
from .selection import question_selection
from .target_kind import find_interpolation, find_other_kind

_LEAST_ROWS = 12
_NO_NOISE = 1e-10  # of y's variance. Below it, residuals hold only Monte Carlo error and rounding.
_LITTLE_NOISE = 1e-4  # A short chain that interpolates may have come no further.


def examine(fit: Evidence) -> list[Finding]:
    """Return what is wrong. If y is of another kind, what follows from that is not blamed too."""
    problem, outcome = fit.problem, fit.problem.outcome
    n_rows = np.inf if problem.X is None else problem.rows.size
    if problem.is_empty or min(n_rows, problem.design.data.total) < _LEAST_ROWS:
        return []
    found, kind, dependence = [find_cancelling_copies(fit)], None, None
    is_noisy = fit.noise_variance > _NO_NOISE
    if problem.X is not None:
        # The scale of Student noise also vanishes if most of y is one value.
        kind = find_other_kind(fit) if outcome.continuous else None
        dependence = find_dependence(fit) if is_noisy else None
        found += [kind, dependence]
        if outcome.continuous and fit.noise_variance < _LITTLE_NOISE:
            found.append(find_interpolation(fit))
        if is_noisy and kind is None:
            found.append(find_misfit(fit))
            # Among dependent rows, any column that drifts seems to bend.
            found += question_selection(fit) if dependence is None else []
    may_be_diffuse = "diffuse_signal" in outcome.remedies and hasattr(fit.model, "background")
    # With sigma fixed, the columns' products come from other rows than those with y.
    if may_be_diffuse and is_noisy and kind is None and problem.design.target.likelihood.has_sigma:
        found.append(find_diffuse_signal(fit, rows_depend=dependence is not None))
    return [finding for finding in found if finding is not None]
