import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import toeplitz

from sklearn_bvgm import ModelWarning, SufficientStatistics

from .cases import assert_describes, autoregressive, study

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
from_z_scores = SufficientStatistics.from_z_scores
X, y, z = study()
R = X.corr()
SHUFFLED = np.random.default_rng(0).permutation(X.columns)


def changed(table, index, value):
    table = table.copy()
    table.loc[index] = value
    return table


def test_z_scores_with_units_say_all_that_the_rows_do():
    units = {"feature_mean": X.mean()[SHUFFLED], "feature_std": dict(X.std(ddof=0))}
    statistics = from_z_scores(z, R, 1000, y_variance=np.var(y), y_mean=y.mean(), **units)
    assert_describes(statistics, X, y)
    assert statistics.has_units
    assert not statistics.in_sample


@pytest.mark.parametrize(
    ("scores", "matrix"),
    [
        (z, R.loc[SHUFFLED, SHUFFLED]),
        (z, R.loc[SHUFFLED]),
        (z.to_frame(), R.to_numpy()),
        (dict(z), pl.from_pandas(R.loc[SHUFFLED, SHUFFLED])),
        (z.to_numpy(), R.loc[SHUFFLED]),
        (z.reset_index(drop=True), R.reset_index(drop=True)),
        (z, R.where(np.tri(60, dtype=bool))),
        (z, np.triu(R)),
        (z, R.loc[SHUFFLED, SHUFFLED].where(np.tri(60, dtype=bool).T)),
        (z, sparse.csr_array(R.to_numpy())),
        (z.astype("Float64"), R.astype("Float64")),
    ],
)
def test_labels_are_matched(scores, matrix):
    statistics = from_z_scores(scores, matrix, 1000)
    assert_array_equal(statistics.feature_names, X.columns)
    assert_allclose(statistics.correlation, R, atol=1e-15)
    assert_allclose(statistics.y_correlation, X.corrwith(y))


def test_integer_labels_are_matched_as_labels():
    scores, matrix = z.reset_index(drop=True), pd.DataFrame(R.to_numpy())
    sizes, order = pd.Series(1000.0 + np.arange(60)), scores.sort_values().index
    wanted = from_z_scores(scores, matrix, sizes)
    statistics = from_z_scores(scores[order], matrix, sizes)
    assert_array_equal(statistics.feature_names, order)
    assert_allclose(statistics.correlation, matrix.loc[order, order])
    assert_allclose(statistics.y_correlation, wanted.y_correlation[order])
    assert_allclose(from_z_scores(scores, matrix.loc[order, order], 1000).correlation, R)
    # Labels that a plain frame cannot have leave it to go by position.
    assert_allclose(from_z_scores(scores.set_axis(order + 900), matrix, 1000).correlation, R)


def test_the_input_is_copied():
    matrix = np.eye(300)
    matrix[0, 299], matrix[299, 0] = 0.501, 0.499
    statistics = from_z_scores([0] * 300, matrix, 10)
    assert statistics.correlation[299, 0] == statistics.correlation[0, 299] == 0.5
    assert matrix[0, 299] == 0.501


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"z": z.rename({"v3": "w"})}, "Only in z: 'w'. Only in correlation: 'v3'"),
        ({"z": z.drop("v7")}, "Only in correlation: 'v7'"),
        ({"z": z.rename({"v3": "v4"})}, "'v4' repeat"),
        ({"z": changed(z, "v5", np.nan)}, "z is NaN or infinite for feature 'v5'"),
        ({"z": np.ma.masked_equal(z.to_numpy(), z["v6"])}, "feature 'v6'"),
        ({"z": z.to_numpy()[1:]}, "each of the 60 features"),
        ({"z": ["a"] * 60}, "real numbers"),
        ({"z": 1j * z}, "real numbers"),
        ({"correlation": X.assign(v8=1.0).corr()}, "NaN or infinity for feature 'v8'"),
        ({"correlation": (2 * X).cov()}, "ones on its diagonal"),
        ({"correlation": changed(R, ("v1", "v2"), 0.5)}, "symmetric.*for features 'v1'.*'v2'"),
        ({"correlation": changed(R, ("v1", "v2"), 1.5)}, "between -1 and 1"),
        ({"correlation": R.reset_index()}, "Make it the index"),
        ({"n_samples": 2}, "n_samples"),
        ({"n_samples": np.full(59, 1000)}, "each of the 60 features"),
        ({"n_samples": np.arange(60)}, "n_samples must be at least 3"),
        ({"in_sample": "no"}, "True or False"),
        ({"y_variance": 0}, "y_variance"),
        ({"feature_std": -1}, "feature_std must be positive"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        from_z_scores(**{"z": z, "correlation": R, "n_samples": 1000} | given)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.95])
def test_squared_correlations_get_a_warning(rho):
    matrix = autoregressive(200, 60, rho=rho).corr()
    for squares in (matrix**2, (matrix**2).round(3)):
        with pytest.warns(ModelWarning, match="squared"):
            from_z_scores(z, squares, 1000)


def test_truly_positive_correlations_get_no_warning():
    factor = pd.DataFrame(X.to_numpy() + y.to_numpy()[:, None]).corr()
    for matrix in (np.eye(60), toeplitz(0.5 ** np.arange(60)), factor):
        assert from_z_scores(z, matrix, 1000).correlation.min() >= 0
