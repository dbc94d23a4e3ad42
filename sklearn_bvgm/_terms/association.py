"""How alike two features are, for the purity of a credible set."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._input.target import Target
from .lines import Scaled


def associate(X: Any, features: np.ndarray, is_category: np.ndarray, target: Target) -> np.ndarray:
    """Return the correlations of numbers, and their like where a feature is a category.

    That is the correlation ratio with a number, and Cramer's V with a category: 1 if either feature
    decides the other. What so many levels would explain by chance is taken out.
    """
    scaled = Scaled.of(X, features[~is_category], replace(target, centred=True))
    numbers = np.vstack([chunk for _, chunk in scaled.dense_rows(X, target)])
    numbers /= np.linalg.norm(numbers, axis=0)
    found, varied = np.eye(features.size), np.isin(features, scaled.features)
    found[np.ix_(varied, varied)] = numbers.T @ numbers
    if not is_category.any():
        return found

    blocks = [_unit_dummies(X[:, j], target.roots) for j in features[is_category]]
    dummies, dof = sparse.vstack(blocks), np.array([block.shape[0] - 1 for block in blocks])
    owners = sparse.block_diag([np.ones((1, count + 1)) for count in dof], format="csr")

    def beyond_chance(squares: np.ndarray, other_dof: np.ndarray) -> np.ndarray:
        chance = dof[:, None] * other_dof / (len(X) - 1)
        room = np.minimum(dof[:, None], other_dof) - chance
        return np.sqrt(np.clip((squares - chance) / np.maximum(room, 1e-9), 0.0, 1.0))

    with_numbers = beyond_chance(owners @ (dummies @ numbers) ** 2, np.ones(1))
    found[np.ix_(is_category, varied)] = with_numbers
    found[np.ix_(varied, is_category)] = with_numbers.T
    overlaps = (owners @ (dummies @ dummies.T).power(2) @ owners.T).toarray()
    # Any two sets of dummies share the constant.
    found[np.ix_(is_category, is_category)] = beyond_chance(overlaps - 1.0, dof)
    return found


def _unit_dummies(codes: np.ndarray, roots: np.ndarray) -> sparse.csr_array:
    """Return a row of unit norm for each level that occurs."""
    levels = np.unique(codes, return_inverse=True)[1]
    values = roots / np.sqrt(np.bincount(levels, roots**2))[levels]
    return sparse.csr_array((values, (levels, np.arange(codes.size))))
