"""Each warning names the columns in doubt, and its advice gives the right answer in silence."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit

from sklearn_bvgm import (
    BayesianSparseAdditiveClassifier,
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
)
from sklearn_bvgm._findings import doubts

from .fits import fitted, found, plain, sure, sure_in_silence


def amount_and_grade(n=1000):
    """Column 0 is a skewed amount, and column 1 a noisy record of its log."""
    X, _, rng = plain(n, 5)
    X[:, 0], X[:, 1] = np.exp(X[:, 0]), X[:, 0] + 0.5 * X[:, 1]
    return X, np.log(X[:, 0]), rng


def named(model, kind):
    """Return the features that a warning of this kind names, in its message and in the summary."""
    (finding,) = (each for each in model.findings_ if each["kind"] == kind)
    assert finding["warned"]
    marks = model.summary().doubt
    names = getattr(model, "feature_names_in_", [f"x{j}" for j in range(model.n_features_in_)])
    for j, name in enumerate(names):
        assert (kind in marks[name]) == (j in finding["features"])
        assert j not in finding["features"] or repr(name) in finding["message"]
    return finding["features"].tolist()


@pytest.mark.parametrize(
    ("kind", "remedy", "params"),
    [
        (BVGMRegressor, BayesianSparseAdditiveRegressor, {}),
        (BVGMRegressor, BayesianSparseAdditiveRegressor, {"noise": "student"}),
        (BVGMClassifier, BayesianSparseAdditiveClassifier, {}),
    ],
)
def test_a_stand_in_for_a_curve(kind, remedy, params):
    X, log, rng = amount_and_grade()
    y = (
        1.5 * log > rng.logistic(size=1000)
        if kind is BVGMClassifier
        else log + rng.normal(size=1000)
    )
    model = fitted(X, y, kind, **params)
    assert 1 in sure(model)
    assert 1 in named(model, "curve")
    assert remedy.__name__ in model.findings_[0]["message"]
    assert sure_in_silence(X, y, remedy, **params) == [0]


def test_a_stand_in_among_counts_and_the_log_of_the_column():
    X, log, rng = amount_and_grade()
    y = rng.poisson(np.exp(0.5 * log))
    assert 1 in named(fitted(X, y, BVGMCountRegressor), "curve")
    assert sure_in_silence(np.c_[log, X[:, 1:]], y, BVGMCountRegressor) == [0]


def test_a_category_can_stand_in_and_gaps_change_nothing():
    X, _, rng = amount_and_grade()
    amount = np.where(rng.random(1000) < 0.01, np.nan, X[:, 0])
    frame = pd.DataFrame({"amount": amount, "band": pd.qcut(X[:, 1], 6, labels=list("cafebd"))})
    assert named(fitted(frame, np.nan_to_num(np.log(amount)) + rng.normal(size=1000)), "curve") == [
        1
    ]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "sd"), [(1000, 1.0), (1000, 0.01), (20_000, 1.0)])
def test_sparse_tall_and_precise_data_are_questioned_too(form, n, sd):
    X, log, rng = amount_and_grade(n)
    assert named(fitted(form(X), log + sd * rng.normal(size=n)), "curve") == [1]


def test_a_weak_column_of_tall_data_is_judged_on_all_rows():
    X, y, _ = plain(40_000, 5)
    note = found(X, y + 0.04 * X[:, 4] + 0.3 * X[:, 0] ** 2)["curve"]
    assert not note["warned"]


def test_a_stand_in_that_hides_most_of_its_curve():
    """Given the grade, the amount's curve would not pass among so many tests."""
    is_named = []
    for seed in range(10):
        X, _, rng = plain(600, 100, seed)
        y = 0.5 * X[:, 0] + rng.normal(size=600)
        X[:, 0], X[:, 1] = np.exp(1.2 * X[:, 0]), X[:, 0] + 0.5 * X[:, 1]
        model = fitted(X, y, prior_inclusion={0: 1})
        if 1 in sure(model):
            is_named.append("curve" in model.summary().doubt["x1"])
    assert len(is_named) > 5
    assert is_named.count(False) <= 1


def test_the_summary_lists_each_kind_that_names_a_column():
    findings = [{"kind": "a", "features": [0, 2]}, {"kind": "b", "features": [2]}, {"kind": "old"}]
    assert doubts(findings, 3) == ["a", "", "a, b"]


def test_true_lines_are_fine_however_alike_the_columns():
    X, _, rng = amount_and_grade()
    model = fitted(X, X[:, 0] + X[:, 1] + rng.normal(size=1000))
    assert (sure(model), model.findings_) == ([0, 1], [])
    assert not model.summary().doubt.any()


def test_a_u_shape_among_many_columns():
    X, y, _ = plain(300, 200)
    y += np.abs(X[:, 150]) * 1.5
    assert named(fitted(X, y), "curve") == [150]
    assert (
        150 not in found(X, y, prior_inclusion={150: 0}).get("curve", {"features": ()})["features"]
    )
    few = np.r_[:5, 150]
    assert sure_in_silence(X[:, few], y, BayesianSparseAdditiveRegressor) == [0, 1, 2, 5]


@pytest.mark.parametrize(("z2", "claim"), [(100, "would be selected"), (20, "may hide")])
def test_a_hidden_curve_is_promised_only_if_it_is_strong(z2, claim):
    X, y, _ = plain(500)
    bend = X[:, 5] ** 2 - np.mean(X[:, 5] ** 2)
    bend /= np.linalg.norm(bend)
    y += (z2**0.5 - bend @ (y - X[:, :3].sum(axis=1))) * bend
    assert claim in found(X, y)["curve"]["message"]


@pytest.mark.parametrize("seed", [13, 16, 17])
def test_skewed_idle_columns_under_very_uneven_noise(seed):
    """A few rows make up the sandwich variance here, and it is often too small."""
    rng = np.random.default_rng(seed)
    for _ in range(6):
        size = rng.lognormal(0, 0.7, 800)
        X = np.column_stack([size, size[:, None] ** 2 * rng.standard_normal((800, 20))])
        model = fitted(X, size * (3 + rng.standard_normal(800)))
        doubted = {j for each in model.findings_ if each["warned"] for j in each["features"]}
        assert set(np.flatnonzero(model.selection_proba_ > 0.9)) <= doubted | {0}


def test_a_curve_that_changes_no_selection_is_a_note():
    X, y, _ = plain(500)
    note = found(X, y + 0.4 * X[:, 1] ** 2)["curve"]
    assert (note["warned"], note["features"].size) == (False, 0)
    assert "'x1'" in note["message"]


@pytest.mark.parametrize("noise", ["normal", "student"])
def test_one_wild_x_is_named_with_its_row(noise):
    X, y, _ = plain()
    X[5, 0] = 999
    model = fitted(X, y, noise=noise)
    assert named(model, "curve") == [0]
    assert model.findings_[0]["rows"].tolist() == [5]
    assert sure_in_silence(np.delete(X, 5, 0), np.delete(y, 5), noise=noise) == [0, 1, 2]


def test_a_stand_in_for_an_interaction():
    X, _, rng = plain(600, 5)
    product = X[:, 0] * X[:, 1]
    X[:, 2] = product + 2 * X[:, 2]
    y = X[:, 0] + X[:, 1] + 0.7 * product + rng.normal(size=600)
    model = fitted(X, y, BayesianSparseAdditiveRegressor)
    assert named(model, "interaction") == [2]
    assert any("interactions=True" in each["message"] for each in model.findings_)
    assert sure_in_silence(X, y, BayesianSparseAdditiveRegressor, interactions=True) == [0, 1]


def uneven(seed):
    """Idle columns that are large where the noise is."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.7, 600)
    X = np.c_[size, size[:, None] ** 2 * rng.normal(size=(600, 12))]
    return X, size * (3 + rng.normal(size=600)), size


@pytest.mark.parametrize("seed", range(3))
def test_uneven_noise_and_weights_of_precision(seed):
    X, y, size = uneven(seed)
    model = fitted(X, y)
    doubted = np.flatnonzero(model.summary().doubt[[f"x{j}" for j in range(13)]]).tolist()
    # Where no y happens to be negative, the gamma law is offered in place of a spread.
    kinds = {each["kind"] for each in model.findings_ if each["warned"]}
    assert kinds & {"uneven_noise", "skewed_target"}
    assert set(sure(model)) - set(doubted) == {0}
    assert sure_in_silence(X, y, rows={"sample_weight": size**-2 / np.mean(size**-2)}) == [0]


def test_an_idle_column_that_enters_through_a_pair_is_named():
    X, y, _ = plain(300, 5)
    X[9, 0], X[9, 4] = 3.5, 3.5
    y[9] = 30
    model = fitted(X, y, BayesianSparseAdditiveRegressor, interactions=[(0, 4)])
    assert model.interaction_proba_[0, 4] > 0.9
    assert "influence" in model.summary().doubt["x4"]
    assert not model.summary().doubt["x1"]


def test_the_intervals_are_said_to_be_too_narrow_by_the_sandwich_factor():
    X, _, rng = plain(2000, 3)
    X[:, 0] = rng.random(2000) < 0.05
    y = 9 * X[:, 0] + (1 + 2 * X[:, 0]) * rng.normal(size=2000)
    finding = found(X, y)["uneven_noise"]
    groups = [y[X[:, 0] == flag] for flag in (0, 1)]
    pooled = sum(g.var() * g.size for g in groups) / 2000
    factor = np.sqrt(sum(g.var() / g.size for g in groups) / sum(pooled / g.size for g in groups))
    assert f"up to {factor:.1f} times as wide" in finding["message"]
    assert (finding["warned"], finding["features"].size) == (True, 0)


@pytest.mark.parametrize("kind", [BVGMRegressor, BVGMClassifier, BVGMCountRegressor])
def test_survey_weights_and_sampling(kind):
    X, _, rng = plain(500, 20)
    y = {
        BVGMRegressor: X[:, 0] + rng.normal(size=500),
        BVGMClassifier: 1.5 * X[:, 0] > rng.logistic(size=500),
        BVGMCountRegressor: rng.poisson(np.exp(0.5 * X[:, 0])),
    }[kind]
    rows = {"sample_weight": rng.integers(1, 20, 500)}
    model = fitted(X, y, kind, rows)
    assert set(sure(model)) - set(named(model, "overcounting")) == {0} != set(sure(model))
    assert any("weighting='sampling'" in each["message"] for each in model.findings_)
    assert sure_in_silence(X, y, kind, rows, weighting="sampling") == [0]


def test_an_oversampled_class_and_weights_in_its_place():
    X, _, rng = plain(500, 30)
    y = rng.random(500) < expit(1.3 * X[:, 0] - 3)
    rows = rng.permutation(np.r_[:500, rng.choice(np.flatnonzero(y), 500 - 2 * y.sum())])
    assert named(fitted(X[rows], y[rows], BVGMClassifier), "overcounting")
    balanced = {"class_weight": "balanced", "weighting": "sampling"}
    assert sure_in_silence(X, y, BVGMClassifier, **balanced) == [0]


@pytest.mark.slow
def test_rates_with_weights_and_an_exposure_in_their_place():
    X, _, rng = plain(300)
    people = rng.lognormal(7, 1, 300).round()
    y = rng.poisson(people * np.exp(0.3 * X[:, 0] - 3) * rng.gamma(5, 0.2, 300))
    findings = found(X, y / people, BVGMCountRegressor, {"sample_weight": people})
    assert "exposure" in findings["overcounting"]["message"]
    assert sure_in_silence(X, y, BVGMCountRegressor, {"exposure": people}) == [0]


def test_groups_with_extra_spread_and_a_column_that_names_them():
    X, _, rng = plain(80, 8)
    trials = rng.integers(50, 500, 80)
    yes = rng.binomial(trials, expit(0.5 * X[:, 0] - 1 + 0.5 * rng.normal(size=80)))
    frame, y = pd.DataFrame(np.r_[X, X]).add_prefix("x"), np.repeat([1, 0], 80)
    rows = {"sample_weight": np.r_[yes, trials - yes]}
    assert named(fitted(frame, y, BVGMClassifier, rows), "overcounting")
    frame["group"] = pd.Categorical(np.tile(np.arange(80), 2))
    assert sure_in_silence(frame, y, BVGMClassifier, rows) == [0, 8]


@pytest.mark.parametrize("n_columns", [3, 7])
def test_true_repeats_are_fine(n_columns):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (3000, n_columns))
    table = np.c_[X, rng.random(3000) < expit(X[:, 0] - 1)]
    table, times = np.unique(table, axis=0, return_counts=True)
    assert not found(table[:, :-1], table[:, -1], BVGMClassifier, {"sample_weight": times})


@pytest.mark.parametrize(("n_heavy", "light"), [(15, 1e-3), (40, 1e-6)])
def test_rows_of_tiny_weight_feign_no_curve(n_heavy, light):
    rows = {"sample_weight": np.where(np.arange(400) < n_heavy, 1.0, light)}
    for seed in range(8):
        assert not {"curve", "interaction"} & set(found(*plain(400, seed=seed)[:2], rows=rows))


@pytest.mark.parametrize("as_precision", [False, True])
def test_a_real_curve_is_found_under_uneven_weights(as_precision):
    X, _, rng = plain(400)
    weights = rng.lognormal(size=400)
    weights /= weights.mean()
    y = X[:, 0] + 0.4 * X[:, 5] ** 2 + rng.normal(size=400) / weights ** (as_precision / 2)
    params = {"weighting": "repeats" if as_precision else "sampling"}
    assert named(fitted(X, y, rows={"sample_weight": weights}, **params), "curve") == [5]


def test_a_wild_x_that_is_weighted_away_is_not_blamed_for_a_curve():
    X, y, _ = plain(400)
    y += X[:, 5] ** 2
    X[7, 5] = 999
    finding = found(X, y, rows={"sample_weight": np.where(X[:, 5] == 999, 1e-12, 1.0)})["curve"]
    assert (finding["features"].tolist(), finding["rows"].size) == ([5], 0)


def test_a_stand_in_is_named_in_data_both_tall_and_precise():
    X, log, rng = amount_and_grade(5000)
    assert named(fitted(X, log + 0.01 * rng.normal(size=5000)), "curve") == [1]


def test_lack_of_fit_among_few_distinct_rows_is_not_overcounting():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (2000, 2))
    y = X.sum(axis=1) + 0.7 * (X[:, 0] == X[:, 1]) + rng.normal(size=2000)
    assert "overcounting" not in found(X, y)
