"""How alike two features are, for the purity of a credible set."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .lines import Scaled


def associate(X: Any, features: np.ndarray, is_category: np.ndarray, target: Target) -> np.ndarray:
    """Return a matrix of the association of each two of the features.

    For two numbers it is their correlation, for a category and a number the correlation ratio, and
    for two categories Cramer's V. The last two are 1 if one feature determines the other, and are
    corrected for what so many levels would explain by chance.
    """
    scaled = Scaled.of(X, features[~is_category], replace(target, centred=True))
    numbers = np.vstack([chunk for _, chunk in scaled.dense_rows(X, target)])
    numbers /= np.linalg.norm(numbers, axis=0)
    is_number = np.isin(features, scaled.features)  # A constant one is left out.
    association = np.eye(features.size)
    association[np.ix_(is_number, is_number)] = numbers.T @ numbers
    if not is_category.any():
        return association

    blocks = [_unit_dummies(X[:, j], target.roots) for j in features[is_category]]
    dummies = sparse.vstack(blocks)  # (n_levels of all categories, n_rows)
    dof = np.array([block.shape[0] - 1 for block in blocks])
    ones = [sparse.csr_array(np.ones((1, count + 1))) for count in dof]
    sum_over_levels = sparse.block_diag(ones, format="csr")

    def corrected(squares: np.ndarray, other_dof: np.ndarray) -> np.ndarray:
        """Map sums of squared canonical correlations to 0 at chance and 1 at their maximum."""
        by_chance = dof[:, None] * other_dof / (len(X) - 1)
        most_beyond_chance = np.minimum(dof[:, None], other_dof) - by_chance
        share = (squares - by_chance) / np.maximum(most_beyond_chance, 1e-9)
        return np.sqrt(np.clip(share, 0.0, 1.0))

    with_numbers = corrected(sum_over_levels @ (dummies @ numbers) ** 2, np.ones(1))
    association[np.ix_(is_category, is_number)] = with_numbers
    association[np.ix_(is_number, is_category)] = with_numbers.T
    squares = (sum_over_levels @ (dummies @ dummies.T).power(2) @ sum_over_levels.T).toarray()
    # Any two sets of dummies both span the constant, which adds a canonical correlation of 1.
    association[np.ix_(is_category, is_category)] = corrected(squares - 1.0, dof)
    return association


def _unit_dummies(codes: np.ndarray, roots: np.ndarray) -> sparse.csr_array:
    """Return the dummies of the levels that occur, as rows of unit norm: (n_levels, n_rows).

    ``roots`` are the square roots of the rows' weights.
    """
    levels = np.unique(codes, return_inverse=True)[1]
    values = roots / np.sqrt(np.bincount(levels, roots**2))[levels]
    return sparse.csr_array((values, (levels, np.arange(codes.size))))
