"""Handing the draws to ArviZ."""

from typing import Any

import numpy as np

from .._input.memory import check_memory
from .._input.validation import import_extra
from .posterior import Posterior


def to_inference_data(
    posterior: Posterior,
    names: np.ndarray,
    features: np.ndarray,
    with_coef: bool,
) -> Any:
    """Return the stored draws of some features, shaped (chain, draw, ...)."""
    arviz = import_extra("arviz", "arviz", "to_arviz()")
    n_values = posterior.level.size * features.size
    check_memory("to_arviz()", {"Pass fewer features": n_values * (1 + 8 * with_coef)})
    coefs = posterior.matrix()
    draws = dict(zip(posterior.outcome.traces, posterior.stored_trace.T.copy(), strict=True))
    draws["intercept"] = posterior.level - with_coef * (coefs @ posterior.intercept_shift)
    draws["gamma"] = posterior.inclusion()[:, features].toarray().view(np.int8)
    effects = posterior.effect_of_coef[features]
    if with_coef:
        draws["coef"] = coefs[:, effects].toarray()
    if posterior.background is not None:
        parts = posterior.whole_coefs(range(posterior.level.size))
        pieces = [(c @ posterior.intercept_shift, c[:, effects]) for c in parts]
        shifts, chosen = zip(*pieces, strict=True)
        draws["intercept"], draws["coef"] = posterior.level - np.hstack(shifts), np.vstack(chosen)
    if with_coef:
        draws["coef"][:, effects < 0] = np.nan
    n_chains = posterior.trace.shape[0]
    draws = {name: v.reshape(n_chains, -1, *v.shape[1:]) for name, v in draws.items()}
    labels = {
        "coords": {"feature": names[features].tolist()},
        "dims": {name: ["feature"] for name, values in draws.items() if values.ndim == 3},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, **labels)
    return arviz.from_dict({"posterior": draws}, **labels)
