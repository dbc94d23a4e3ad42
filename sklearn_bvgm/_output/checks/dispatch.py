"""Which checks apply to which fit."""

import numpy as np

from ..findings import Finding
from .copies import find_cancelling_copies
from .diffuse import find_diffuse_signal
from .evidence import Evidence
from .influence import find_fragile_selection
from .neighbours import find_dependence
from .repeats import find_interpolation
from .tails import find_outliers
from .target_kind import find_other_kind

_LEAST_ROWS = 12
_NO_NOISE = 1e-10  # of y's variance. Below it, residuals hold only Monte Carlo error and rounding.
_LITTLE_NOISE = 1e-4  # A short chain that interpolates may have come no further.


def examine(fit: Evidence) -> list[Finding]:
    """Return what is wrong. If y is of another kind, its tails and spread are not blamed too."""
    problem, outcome = fit.problem, fit.posterior.outcome_name
    n_rows = np.inf if problem.X is None else problem.rows.size
    if problem.is_empty or min(n_rows, problem.design.data.total) < _LEAST_ROWS:
        return []
    found, dependence = [find_cancelling_copies(fit)], None
    is_noisy = fit.noise_variance > _NO_NOISE
    may_be_diffuse = is_noisy and outcome == "normal" and fit.is_linear
    if problem.X is None:
        # With sigma fixed, the columns' products come from other rows than those with y.
        may_be_diffuse = may_be_diffuse and problem.design.target.likelihood.has_sigma
    else:
        # The scale of Student noise also vanishes if most of y is one value.
        kind = find_other_kind(fit) if fit.is_continuous and _misses(fit) else None
        dependence = find_dependence(fit) if is_noisy else None
        found += [kind, dependence]
        if fit.is_continuous and fit.noise_variance < _LITTLE_NOISE:
            found.append(find_interpolation(fit))
        if is_noisy and kind is None and outcome in ("normal", "background"):
            found.append(find_outliers(fit))
        # Where classes nearly separate, the few rows at the border rightly hold all the evidence.
        if is_noisy and outcome != "binary":
            found.append(find_fragile_selection(fit))
        may_be_diffuse = may_be_diffuse and kind is None
    if may_be_diffuse:
        found.append(find_diffuse_signal(fit, rows_depend=dependence is not None))
    return [finding for finding in found if finding is not None]


def _misses(fit: Evidence) -> bool:
    return bool(np.abs(fit.working[0]).max() > 1e-3)
