"""Weights count repeats, in every kind of model."""

import numpy as np
import pytest
from scipy import sparse

from ..exact import mismatches
from ..kinds import LINES, assert_same_probabilities, for_kinds, mean_of

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")


@for_kinds()
def test_whole_weights_agree_with_repeated_rows(kind):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((50, 3)), rng.integers(0, 4, 50)
    y, differences = kind.target(X[:, 0] + 0.3 * X[:, 1]), []
    for seed in range(10):
        model = kind.model(n_chains=1, n_draws=300, random_state=seed).fit(X, y, weights)
        first = np.append(model.selection_proba_, mean_of(model, X[:4]))
        model.set_params(random_state=seed + 10).fit(X.repeat(weights, axis=0), y.repeat(weights))
        differences.append(first - np.append(model.selection_proba_, mean_of(model, X[:4])))
    assert mismatches(differences, 0.0, 0.002) == 0


@for_kinds(LINES)
def test_sparse_and_dense_columns_agree_under_weights(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 6)) * (rng.random((150, 6)) < 0.3)
    y, weights = kind.target(2 * X[:, 0] + 0.5 * X[:, 1]), rng.uniform(0.2, 2, 150)
    fits = [kind.model(n_draws=1000).fit(form, y, weights) for form in (X, sparse.csr_array(X))]
    assert_same_probabilities(*fits)
