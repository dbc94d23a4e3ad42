"""The mean of y when one column is set to each of some values, and the differences between those.

For a value v and a draw d, the *adjusted mean* is the average over the rows i of

    E[y | the column is v, the other columns are as in row i, draw d].

This is standardisation, or the g-formula. The difference of two is an average marginal effect.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .draws import Draws


def adjusted_means(
    draws: Draws, X: Any, j: int, values: np.ndarray, shares: sparse.csc_array, offsets: np.ndarray
) -> np.ndarray:
    """Return them, of shape (n_groups, n_values, n_classes or 1, n_draws).

    ``shares`` has a row for each group of rows, with the weights that average over it. ``offsets``
    are added to each row's predictor.
    """
    own, means = draws.parts_reading(j), [0.0] * values.size
    for rows, chunk in draws.chunks(X, X.shape[1]):
        chunk = chunk.toarray() if sparse.issparse(chunk) else chunk
        chunk = np.array(chunk, dtype=np.float64)
        others = draws.predictors(chunk, offsets[rows]) - draws.sum_of(own, chunk)
        for k, value in enumerate(values):
            chunk[:, j] = value
            by_row = draws.of_kind("mean", others + draws.sum_of(own, chunk))
            means[k] += shares[:, rows] @ by_row.reshape(len(chunk), -1)
    return np.reshape(means, (values.size, shares.shape[0], draws.n_draws, -1)).transpose(
        1, 0, 3, 2
    )


def compare(means: np.ndarray, coverage: float, has_levels: bool) -> dict[str, np.ndarray]:
    """Return a table that sets each value against the first, in the order of the axes of ``means``.

    ``has_levels`` says whether the means themselves count, and not only their differences.
    """
    tails = [(1 - coverage) / 2, (1 + coverage) / 2]

    def columns(names: tuple[str, str, str], draws: np.ndarray) -> dict[str, np.ndarray]:
        summaries = draws.mean(axis=-1), *np.quantile(draws, tails, axis=-1)
        return {name: values.ravel() for name, values in zip(names, summaries, strict=True)}

    def with_ends(name: str) -> tuple[str, str, str]:
        return name, f"{name}_lower", f"{name}_upper"

    compared = means[:, 1:]
    reference = np.broadcast_to(means[:, :1], compared.shape)
    table = columns(("mean", "lower", "upper"), compared - reference)
    table["proba_positive"] = np.mean(compared > reference, axis=-1).ravel()
    if not has_levels:
        return table
    is_positive = np.all((compared > 0) & (reference > 0), axis=-1, keepdims=True)
    if is_positive.any():
        ratios = np.divide(
            compared, reference, out=np.full(compared.shape, np.nan), where=is_positive
        )
        table |= {k: np.exp(v) for k, v in columns(with_ends("ratio"), np.log(ratios)).items()}
    table |= columns(with_ends("adjusted_mean"), compared)
    return table | columns(with_ends("reference_mean"), reference)
