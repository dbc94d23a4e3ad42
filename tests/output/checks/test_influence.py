import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_bvgm import BayesianSparseAdditiveRegressor

from .fits import found, plain


def flagged(rows, n=200):
    """Column 5 is 1 in these rows only, and there y is high."""
    X, y, _ = plain(n)
    X[:, 5] = np.isin(np.arange(n), rows)
    return X, y + 9 * X[:, 5]


@pytest.mark.parametrize("rows", [[11], [11, 40]])
@pytest.mark.parametrize(
    ("form", "n", "params"),
    [
        (np.asarray, 200, {}),
        (sparse.csr_array, 200, {}),
        (lambda X: 1e6 - X, 200, {}),
        (np.asarray, 12_000, {}),
        (np.asarray, 200, {"kind": BayesianSparseAdditiveRegressor}),
    ],
)
def test_a_rare_flag(rows, form, n, params):
    X, y = flagged(rows, n)
    assert found(form(X), y, **params)["influence"]["rows"].tolist() == rows


def test_a_far_row_that_makes_a_slope_is_named_with_its_feature():
    X, y, _ = plain()
    X[30, 9], y[30] = 60, 25
    message = found(pd.DataFrame(X, columns=list("abcdefghij")), y)["influence"]["message"]
    assert "selection of 'j' rests" in message
    assert "without row 30," in message


def test_a_far_row_on_a_real_slope_is_fine():
    X, y, _ = plain()
    X[30, 0], y[30] = X[30, 0] + 60, y[30] + 60
    assert not found(X, y)


def test_more_rows_or_repeats_are_support():
    assert not found(*flagged([11, 40, 90, 140, 170]))
    X, y = flagged([11])
    assert not found(X, y, rows={"sample_weight": 1 + 5 * X[:, 5]})


def test_a_flag_of_tall_data_is_judged_on_all_its_rows():
    assert not found(*flagged([3000, 3001, 6001, 9001, 9002], 12_000))
    assert found(*flagged([3000], 12_000))["influence"]["rows"].tolist() == [3000]


def test_forced_features_and_supported_groups_are_not_blamed():
    X, y = flagged([11])
    assert not found(X, y, prior_inclusion={5: 1})
    assert not found(X, y, groups=[0, 1, 2, 3, 4, 0, 6, 7, 8, 9])
