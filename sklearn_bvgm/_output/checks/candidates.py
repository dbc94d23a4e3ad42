"""The columns whose effect is tested for being the same at all cutpoints, or at all times."""

import numpy as np

from .arrays import centred_columns
from .evidence import Evidence

_MOST_SDS = 3.0  # A column is clipped here, so that no single row decides.
_MOST_TESTED = 30  # columns, and terms, to bound the cost


def standardised(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Scale centred columns, of shape (n_columns, n_rows), to an sd of 1, and clip them."""
    sds = np.sqrt(columns**2 @ weights / weights.sum()).clip(1e-300)
    return np.clip(columns / sds[:, None], -_MOST_SDS, _MOST_SDS)


def candidate_columns(
    fit: Evidence, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[list[int]]]:
    """Return the standardised columns to test, the selected parts, and the features of each column.

    A number is tested whether it is selected or not, since opposite effects may have hidden it.
    """
    X, weights = fit.problem.X[rows], fit.weights[rows]
    n_selected = min(np.count_nonzero(fit.term_proba > 0.5), _MOST_TESTED)
    terms = np.argsort(-fit.term_proba, kind="stable")[:n_selected]
    parts = fit.parts(X, terms)[0]
    numbers = fit.likeliest_numeric_features(rows.size)[:_MOST_TESTED]
    is_category = np.isin(terms, fit.problem.design.term_of_feature[fit.is_categorical])

    columns = [centred_columns(X[:, numbers], weights)] if numbers.size else []
    columns += [
        centred_columns(part[:, None], weights) for part in parts[: terms.size][is_category]
    ]
    tested = np.vstack(columns) if columns else np.empty((0, rows.size))
    features = [[j] for j in numbers.tolist()]
    features += [fit.features_of(term).tolist() for term in terms[is_category]]
    return standardised(tested, weights), parts, features
