"""The remedy that ends the message of a finding.

Each outcome lists its own remedies. Those that depend on the estimator or on X are chosen here.
"""

from typing import Any

import numpy as np

from ..._findings import NONE, Finding
from .arrays import centred_columns
from .evidence import Evidence

# The kinds of finding whose remedy, a spread or a law for amounts or counts, has a log link.
_MENDED_BY_A_LOG_LINK = (
    *("skewed_target", "count_target", "biased_mean"),
    *("uneven_scale", "uneven_noise", "long_tail"),
)
_LONG_TAIL = 2.0  # the skewness of an exponential law
_MOST_ROWS = 5000  # to bound the cost


def advise(
    fit: Evidence,
    kind: str,
    cause: str,
    rows: Any = NONE,
    features: Any = NONE,
    warned: bool = True,
) -> Finding:
    """Return a finding whose message is the cause, followed by a remedy."""
    message = f"{cause} {_remedy(fit, kind)}"
    return Finding(kind, message, fit.problem.rows[rows], features, bool(warned))


def _remedy(fit: Evidence, kind: str) -> str:
    is_additive = hasattr(fit.model, "n_knots")
    if kind == "curve":
        if is_additive:
            return "Raise n_knots, or cut such a column into levels."
        return f"Use {fit.additive_model}, which fits curves."
    if kind == "interaction":
        if getattr(fit.model, "interactions", False) is True:
            return "Add their product as a column, or transform y."
        return f"Use {fit.additive_model} with interactions=True."

    outcome = fit.problem.outcome
    remedy = outcome.remedies[kind]
    is_plain = outcome.has_identity_link and not (
        is_additive or getattr(fit.model, "spread", False)
    )
    if is_plain and kind in _MENDED_BY_A_LOG_LINK and (skewed := _skewed_numbers(fit)).size:
        remedy += (
            " Effects then act on a log scale, where a line in a skewed column explodes. So "
            f"also take the logarithm of {fit.names(skewed)}, or use {fit.additive_model}."
        )
    return remedy


def _skewed_numbers(fit: Evidence) -> np.ndarray:
    """Return the selected numbers that have a long right tail."""
    rows = fit.some_rows(_MOST_ROWS)
    numbers = fit.likeliest_numeric_features(rows.size)
    numbers = np.sort(numbers[fit.model.selection_proba_[numbers] > 0.5])
    columns = centred_columns(fit.problem.X[rows][:, numbers], fit.weights[rows])
    skewness = np.mean(columns**3, axis=1) / (np.mean(columns**2, axis=1) ** 1.5 + 1e-300)
    is_no_flag = np.array([np.unique(x).size > 3 for x in columns], dtype=bool)
    return numbers[(skewness > _LONG_TAIL) & is_no_flag]
