"""One stored draw of a fitted regressor, with a coefficient for every feature."""

from typing import Any

import numpy as np
from scipy import sparse

from .._input.memory import check_memory
from .._input.rows import check_target
from .._input.validation import check_count
from .._input.weights import read_weights
from .._sampling.core.likelihood import Form
from .._sampling.core.slabs import tau_quantiles
from .._terms.kinds import MAIN
from .base import BaseBVGM
from .batch import check_estimator_kind


def fits_of_draw(
    estimator: BaseBVGM, X: Any, y: Any, sample_weight: Any, draw: int, random_state: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each feature's centred fit and the centred y, both over sigma, and the indicators.

    The fits have shape (n_features, n_rows). Excluded features get coefficients from their prior.
    Each row is multiplied by the root of its weight.
    """
    check_estimator_kind(estimator)
    rows, posterior = estimator._read_table(X), estimator._posterior()
    if posterior.outcome.form is not Form.NORMAL:
        raise ValueError(
            "The likelihood is an Ising model only for a regressor with normal noise and no "
            f"background; this model's outcome is {posterior.outcome_name!r}."
        )
    if posterior.has_propensity:
        raise ValueError(
            "A treatment's propensity gives every column an effect, in or out, so the likelihood "
            "is no Ising model. Fit the model with treatment=None."
        )
    target = check_target(estimator, y, rows).astype(np.float64)
    repeats = read_weights(sample_weight, rows, estimator.weighting)
    n_stored, (n_rows, n_features) = posterior.intercept.size, rows.shape
    if check_count("draw", draw, -n_stored) >= n_stored:
        raise ValueError(f"draw must be below the number of stored draws, {n_stored}; got {draw}.")
    needs = 8.0 * (2 * n_features**2 + 3 * n_rows * posterior.mean.size)
    check_memory("ising_view()", {"J has n_features squared entries: fit fewer features": needs})

    rng, owner = np.random.default_rng(random_state), posterior.feature_of_effect
    tau = tau_quantiles(posterior.prior, rng.random((n_features, 2)))
    scale = estimator.slab_scale_ / np.sqrt(
        tau[posterior.term_of_feature[owner], posterior.component]
    )
    coef = posterior.unit * scale * rng.standard_normal(owner.size)
    coef *= posterior.by_effect([term.kind == MAIN for term in posterior.terms])
    held = posterior.matrix()[[draw]]
    coef[held.indices] = held.data
    gamma = np.isin(np.arange(n_features), owner[held.indices])

    used = np.flatnonzero(posterior.unit)
    columns = np.hstack([term.expand(rows) for term in posterior.terms]) - posterior.offset
    columns = np.nan_to_num(columns[:, used])
    weights = sparse.csr_array(
        (coef[used], (owner[used], np.arange(used.size))), shape=(n_features, used.size)
    )
    sigma = posterior.stored_trace[draw, 0] or 1.0  # A constant y has no noise and no fit.
    factor = (1.0 if repeats is None else np.sqrt(repeats)) / sigma
    target -= np.average(target, weights=repeats) if posterior.intercept_variance else 0.0
    return weights @ columns.T * factor, target * factor, gamma
