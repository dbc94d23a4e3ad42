import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_bvgm import SufficientStatistics

from ..small_problem import quick
from .cases import assert_describes

from_data = SufficientStatistics.from_data
rng = np.random.default_rng(0)
X = rng.integers(1, 9, (300, 4)) * (rng.random((300, 4)) < [0.1, 0.4, 0.7, 1.0]).astype(float)
y = X[:, 0] + rng.standard_normal(300)
WEIGHTS = rng.integers(0, 4, 300).astype(float)
FRAME = pd.DataFrame(X, columns=list("abcd"))
FORMS = {
    "array": np.array,
    "fortran": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "integers": lambda X: X.astype(int),
    "list": np.ndarray.tolist,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "polars": pl.DataFrame,
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
}


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_same_sums(form, weights):
    assert_describes(from_data(FORMS[form](X), y, weights), X, y, weights)


def test_many_batches_and_no_change_to_the_input():
    tall = np.random.default_rng(0).standard_normal((3000, 101))
    tall.flags.writeable = False
    assert_describes(from_data(tall[:, 1:], tall[:, 0]), tall[:, 1:], tall[:, 0])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("length", [1, 7, 300])
def test_a_mean_of_1e9_costs_no_digits(length, form):
    far, target = X + np.outer(1e9 + 0.01 * y**2, [0, 0, 0, 1]), y - 1e9
    parts = [slice(k, k + length) for k in range(0, 300, length)]
    pooled = sum(from_data(form(far[rows]), target[rows]) for rows in parts)
    assert_describes(pooled, far, target)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_squares_neither_overflow_nor_vanish(unit):
    pooled = from_data(unit * X[:99], y[:99]) + from_data(unit * X[99:], y[99:])
    assert_allclose(pooled.feature_std, unit * X.std(axis=0))
    assert_allclose(pooled.correlation, np.corrcoef(X.T), atol=1e-12)


def test_a_column_may_be_constant_within_each_site():
    site = np.column_stack([X, np.arange(300) < 100])
    first, second = from_data(site[:100], y[:100]), from_data(site[100:], y[100:])
    assert not first.correlation[-1].any()
    assert_describes(first + second, site, y)


def test_parts_are_matched_by_name():
    first, second = from_data(FRAME[:100], y[:100]), from_data(FRAME[100:][list("cadb")], y[100:])
    assert (first + second).feature_names.tolist() == list("abcd")
    assert_describes(first + second, X, y)
    with pytest.raises(ValueError, match=r"first statistics: 'd'.*second: 'e'"):
        first + from_data(FRAME.rename(columns={"d": "e"}), y)
    with pytest.raises(ValueError, match="4 and of 3 features"):
        first + from_data(X[:, :3], y)
    with pytest.warns(UserWarning, match="by position"):
        assert (from_data(X, y) + first).feature_names.tolist() == list("abcd")


def test_what_cannot_be_added_is_refused():
    with pytest.raises(ValueError, match="meta-analysis"):
        from_data(X, y) + SufficientStatistics.from_z_scores(np.ones(4), np.eye(4), 100)
    with pytest.raises(TypeError):
        from_data(X, y) + 1
    with pytest.raises(TypeError, match="from_data"):
        SufficientStatistics(X, y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FRAME.assign(b=np.nan), y), "Column 'b' of X contains NaN"),
        ((FRAME.assign(c="text"), y), "Column 'c' of X holds text"),
        ((X, np.where(y > 3, np.nan, y)), "y contains NaN"),
        ((X, X), "Several targets"),
        ((X, None), "SufficientStatistics requires y"),
        ((X, y[1:]), "inconsistent"),
        ((X, y, -WEIGHTS), "negative"),
        ((sparse.csr_array((300, 10**6)), y), "GB of memory"),
    ],
)
def test_bad_rows_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_data(*arguments)


def test_a_pickle_names_only_the_public_class():
    statistics = from_data(FRAME, y)
    stored = pickle.dumps(statistics)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if "bvgm" in word} == {"sklearn_bvgm._sufficient_statistics"}
    for restored in (pickle.loads(stored), copy.deepcopy(statistics)):
        assert_describes(restored + restored, X, y, np.full(300, 2.0))
        assert_array_equal(restored.feature_names, FRAME.columns)
    with pytest.raises(ValueError, match="newer"):
        statistics.__setstate__(statistics.__getstate__() | {"format": 99})


def test_the_arrays_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        from_data(X, y).correlation[0, 1] = 0.0


def test_sampling_weights_count_for_the_effective_size():
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(50, 3)), rng.normal(size=50), np.geomspace(1e3, 1e5, 50)
    scaled = weights * weights.sum() / np.sum(weights**2)
    whole, first, rest = (
        SufficientStatistics.from_data(X[rows], y[rows], weights[rows], weighting="sampling")
        for rows in np.s_[:, :20, 20:]
    )
    for statistics in (whole, first + rest, pickle.loads(pickle.dumps(whole))):
        assert_describes(statistics, X, y, scaled)
    repeats = SufficientStatistics.from_data(X, y, scaled)
    assert_allclose(whole.check_consistency().z, repeats.check_consistency().z)
    fits = [quick().fit_statistics(statistics) for statistics in (whole, repeats)]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-6)
    with pytest.raises(ValueError, match="same weighting"):
        whole + repeats
    with pytest.raises(ValueError, match="one of 'repeats', 'sampling'"):
        SufficientStatistics.from_data(X, y, weighting="survey")
