"""importance() against the same sums taken over the rows, and against known shares."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import toeplitz

import sklearn_bvgm as bv

from ..kinds import for_kinds
from ..test_stored import load

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
SHORT = {"n_draws": 128, "n_chains": 4, "random_state": 0}


def correlated(n_rows, seed=0):
    rng, covariance = np.random.default_rng(seed), toeplitz(0.7 ** np.arange(6))
    X = rng.standard_normal((n_rows, 6)) @ np.linalg.cholesky(covariance).T
    coef = np.array([1.0, 0.0, -0.5, 0.0, 0.0, 0.8])
    return X, X @ coef + rng.standard_normal(n_rows), coef, covariance


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weighted", [False, True])
def test_shares_are_the_mean_of_pratts_measure_over_the_draws(convert, weighted, monkeypatch):
    monkeypatch.setattr("sklearn_bvgm._chunks.CHUNK_ENTRIES", 300)  # The draws go in several parts.
    X, y, _, _ = correlated(200)
    X *= np.abs(X) > 0.8
    weights = 1 + np.arange(200) % 3 if weighted else None
    model = bv.BVGMRegressor(**SHORT).fit(convert(X), y, weights)
    draws = model.to_arviz().posterior["coef"].to_numpy().reshape(-1, 6)
    parts = draws * (draws @ np.cov(X.T, fweights=weights))
    shares = parts / parts.sum(axis=1, keepdims=True)
    assert_allclose(model.importance()["share"], shares.mean(axis=0), atol=1e-9)


def test_intervals_hold_the_values_of_the_population():
    held = []
    for seed in range(20):
        X, y, coef, covariance = correlated(400, seed)
        table = bv.BVGMRegressor(**SHORT).fit(X, y).importance(0.9)[coef != 0]
        true = {
            "share": coef * (covariance @ coef),
            "unique": coef**2 / np.diag(np.linalg.inv(covariance)),
        }
        for name, values in true.items():
            values = values[coef != 0] / (coef @ covariance @ coef)
            held += list((table[f"{name}_lower"] <= values) & (values <= table[f"{name}_upper"]))
    assert np.mean(held) > 0.9 - 3.5 * np.sqrt(0.9 * 0.1 / 60)  # The two measures go together.


def test_copies_split_one_share_and_have_nothing_unique():
    X, y, _, _ = correlated(400)
    alone = bv.BVGMRegressor(**SHORT).fit(X, y).importance()
    table = bv.BVGMRegressor(**SHORT).fit(np.column_stack([X, X[:, 0]]), y).importance()
    assert table["share"].iloc[[0, 6]].sum() == pytest.approx(alone["share"].iloc[0], abs=0.02)
    assert table["unique_upper"].iloc[[0, 6]].max() < 1e-4 < 0.2 < alone["unique"].iloc[0]


@for_kinds()
def test_every_kind_ranks_the_columns_of_a_raw_table(kind):
    X, y = kind.table()
    X = X.drop(columns="sold")
    table = kind.model().fit(X, y).importance()
    assert table.index.tolist() == X.columns.tolist()
    assert table["share"].sum() == pytest.approx(1.0)
    assert table["share"].iloc[:3].min() > 0.05 > 0.02 > abs(table.loc["idle", "share"])
    for name in ("share", "unique"):
        assert (table[f"{name}_lower"] <= table[f"{name}_upper"]).all()


def test_a_pair_is_halved_but_neither_of_its_columns_can_be_spared():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 3))
    y = 2 * X[:, 0] * X[:, 1] + 0.3 * rng.standard_normal(600)
    table = bv.BayesianSparseAdditiveRegressor(interactions=True, **SHORT).fit(X, y).importance()
    assert_allclose(table["share"], [0.5, 0.5, 0], atol=0.03)
    assert_allclose(table["unique"], [1, 1, 0], atol=0.05)


@pytest.mark.slow
def test_a_column_of_many_levels_has_the_share_of_its_variance():
    rng = np.random.default_rng(0)
    site, x, effects = rng.integers(0, 150, 3000), rng.standard_normal(3000), rng.normal(0, 2, 150)
    y = effects[site] + x + 0.5 * rng.standard_normal(3000)
    model = bv.BVGMRegressor(categorical_features=[0], **SHORT).fit(np.column_stack([site, x]), y)
    share = effects[site].var() / (effects[site] + x).var()
    assert_allclose(model.importance()[["share", "unique"]].T, [[share, 1 - share]] * 2, atol=0.02)


def test_statistics_give_the_shares_of_their_rows():
    X, y, _, _ = correlated(2000)
    from_sums = bv.BVGMRegressor(**SHORT).fit_statistics(bv.SufficientStatistics.from_data(X, y))
    from_rows = bv.BVGMRegressor(**SHORT).fit(X, y)
    assert_allclose(from_sums.importance(), from_rows.importance(), atol=0.02)


def test_the_summary_orders_sure_columns_by_their_share():
    X = np.random.default_rng(0).standard_normal((300, 5))
    table = bv.BVGMRegressor(**SHORT).fit(X[:, :4], X @ [1, 3, 0, 2, 1]).summary()
    assert table.index.tolist() == ["x1", "x3", "x0", "x2"]


def test_a_constant_y_gives_no_column_a_share():
    model = bv.BVGMRegressor(**SHORT).fit(correlated(30)[0], np.ones(30))
    assert not model.importance().to_numpy().any()


def test_what_a_fit_keeps_does_not_grow_with_the_rows():
    X, y, _, _ = correlated(20_000)
    assert len(pickle.dumps(bv.BVGMClassifier(**SHORT).fit(X, y > 0)._moments_)) < y.nbytes


def test_an_older_model_says_what_it_lacks():
    model = load("format3")[1][0][0]
    assert "share" not in model.summary()
    with pytest.raises(ValueError, match="Fit it again"):
        model.importance()
