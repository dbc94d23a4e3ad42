import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMClassifier, BVGMCountRegressor
from sklearn_bvgm._output.checks.neighbours import _best_subset

from .fits import drifting, fitted, found, plain, sure_in_silence


def serial(seed):
    rng = np.random.default_rng(seed)
    X = drifting(rng, 200, 300)
    return X, 0.6 * X[:, :8].sum(axis=1) + drifting(rng, 200)


@pytest.mark.parametrize("seed", range(3))
def test_dependence_is_found_though_false_features_absorb_it(seed):
    assert "dependence" in found(*serial(seed))


@pytest.mark.parametrize(
    "params",
    [{}, {"noise": "student"}, {"background": True}, {"kind": BayesianSparseAdditiveRegressor}],
)
def test_repeated_measures(params):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(30, 3)).repeat(10, axis=0), rng.normal(size=300)]
    y = X[:, 3] + rng.normal(size=30).repeat(10) + 0.5 * rng.normal(size=300)
    finding = found(X, y, **params)["dependence"]
    assert f"rows {finding['rows'][0]} to {finding['rows'][-1]}" in finding["message"]
    assert "categorical column" in finding["message"]
    order = rng.permutation(300)
    assert "dependence" not in found(X[order], y[order], **params)


@pytest.mark.parametrize("with_time", [False, True])
def test_random_walks_and_their_recipe(with_time):
    walks = np.random.default_rng(0).normal(size=(200, 11)).cumsum(axis=0)
    if with_time:  # The rows are then sorted by a feature, and still depend on each other.
        walks[:, -1] = np.arange(200)
    assert list(found(walks[:, 1:], walks[:, 0])) == ["dependence"]
    changes = np.diff(walks, axis=0)
    model = fitted(changes[:, 1:], changes[:, 0])
    assert not model.findings_
    assert model.selection_proba_.max() < 0.5


def test_the_recipe_for_a_series_finds_the_true_features():
    X, y = serial(0)
    model = fitted(np.diff(X, axis=0), np.diff(y))
    assert not model.findings_
    assert np.flatnonzero(model.selection_proba_ > 0.5).tolist() == list(range(8))


@pytest.mark.parametrize(
    ("n_subjects", "n_each", "sd"),
    [(12, 20, 1.0), (40, 8, 2.0), pytest.param(300, 4, 0.8, marks=pytest.mark.slow)],
)
def test_a_subject_column_ends_the_warning_and_the_false_picks(n_subjects, n_each, sd):
    rng, subject = np.random.default_rng(0), np.arange(n_subjects).repeat(n_each)
    X = pd.DataFrame(rng.normal(size=(n_subjects, 6))[subject]).add_prefix("trait")
    X.insert(0, "dose", rng.normal(size=subject.size))
    y = X.dose + sd * rng.normal(size=n_subjects)[subject] + rng.normal(size=subject.size)
    assert "categorical column" in found(X, y)["dependence"]["message"]
    assert sure_in_silence(X.assign(subject=pd.Categorical(subject)), y) == [0, 7]


def test_the_features_that_took_up_the_drift_are_named():
    model = fitted(*serial(1))
    false = np.flatnonzero(model.selection_proba_[8:] > 0.9) + 8
    (named,) = (each["features"] for each in model.findings_ if each["kind"] == "dependence")
    assert false.size > 0
    assert np.isin(false, named).mean() > 0.5 > np.isin(np.arange(8), named).mean()


def test_drifting_features_alone_are_fine():
    rng = np.random.default_rng(0)
    X = drifting(rng, 200, 50)
    assert not found(X, X[:, :4].sum(axis=1) + rng.normal(size=200))


@pytest.mark.parametrize(("n", "effect"), [(30, 1.0), (200, 1.0), (200, 0.0), (20_000, 1.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_rows_sorted_by_y(n, effect, sign):
    X, _, rng = plain(n)
    y = effect * X[:, 0] + rng.normal(size=n)
    order = np.argsort(sign * y)
    assert not found(X[order], y[order])


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("digits", [0, 8])
def test_rows_sorted_by_a_feature_whose_curve_is_missed(form, digits):
    X, y, _ = plain(500)
    X[:, 4] = X[:, 4].round(digits)
    order = np.argsort(X[:, 4])
    assert "dependence" not in found(form(X[order]), (y + 2 * np.cos(2 * X[:, 4]))[order])


def test_long_series_are_judged_by_stretches():
    X, y, rng = plain(30_000, 3)
    assert "dependence" in found(X, y + drifting(rng, 30_000))


def test_outliers_side_by_side_are_not_dependence():
    X, y, _ = plain()
    y[50:53] += 40
    assert "dependence" not in found(X, y)


@pytest.mark.parametrize("kind", [BVGMClassifier, BVGMCountRegressor])
def test_classes_and_counts(kind):
    X, _, rng = plain(400, 5)
    signal = 0.7 * X[:, 0] + 2 * drifting(rng, 400)
    y = (
        rng.random(400) < expit(signal)
        if kind is BVGMClassifier
        else rng.poisson(np.exp(signal / 2))
    )
    assert found(X, y, kind)["dependence"]["warned"]
    shuffled = rng.permutation(400)
    for order in (shuffled, shuffled[np.argsort(y[shuffled], kind="stable")]):
        assert set(sure_in_silence(X[order], y[order], kind)) <= {0}


def test_several_classes_in_blocks():
    X, _, _ = plain(150, 4)
    y = np.arange(150) // 50
    assert not found(X + y[:, None], y, BVGMClassifier)


@pytest.mark.slow
def test_exposure_is_no_drift():
    X, _, rng = plain(300, 5)
    exposure = np.exp(drifting(rng, 300))
    y = rng.poisson(3 * exposure * np.exp(0.5 * X[:, 0]))
    assert not found(X, y, BVGMCountRegressor, {"exposure": exposure})


@pytest.mark.parametrize("start", [[], [0, 5, 7], range(10)])
def test_the_stepwise_search_agrees_with_least_squares(start):
    X, y, _ = plain()
    score, coefs = _best_subset(
        np.c_[np.ones(200), y, X], np.full(10, 5.0), np.isin(range(10), start)
    )
    expected, (rss,), *_ = np.linalg.lstsq(np.c_[X[:, :3], np.ones(200)], y, rcond=None)
    np.testing.assert_allclose(coefs, np.r_[expected[:3], np.zeros(7)], atol=1e-6)
    assert score == pytest.approx(-100 * np.log(rss) - 15.0)


def test_the_recipe_for_a_short_memory():
    rng = np.random.default_rng(0)
    X = drifting(rng, 400, 20)
    y = X[:, 0] + lfilter([1], [1, -0.5], rng.normal(size=400))
    assert "dependence" in found(X, y)
    model = fitted(X[1:] - 0.5 * X[:-1], y[1:] - 0.5 * y[:-1])
    assert not model.findings_
    assert np.flatnonzero(model.selection_proba_ > 0.9).tolist() == [0]


def test_the_recipe_of_a_previous_y():
    walks = np.random.default_rng(0).normal(size=(200, 11)).cumsum(axis=0)
    X, y = np.c_[walks[:-1, 0], walks[1:, 1:]], walks[1:, 0]
    model = fitted(X, y, BayesianSparseAdditiveRegressor, prior_inclusion={0: 1})
    assert not model.findings_
    assert model.selection_proba_[1:].max() < 0.9


def test_many_drifting_features_feign_no_dependence():
    rng = np.random.default_rng(101)
    X = drifting(rng, 200, 300)
    y = 0.6 * X[:, :8].sum(axis=1) + rng.normal(size=200)
    assert not found(X, y, n_draws="auto", n_chains=4, random_state=101)


@pytest.mark.parametrize("n_copies", [1, 2])
def test_drifting_features_with_hardly_any_noise_are_fine(n_copies):
    rng = np.random.default_rng(0)
    X = drifting(rng, 200, 3)
    y = X.sum(axis=1) + 5e-5 * rng.normal(size=200)
    assert not found(np.tile(X, n_copies), y)


def test_a_typo_does_not_hide_a_series():
    X, _, rng = plain()
    y = X[:, 0] + drifting(rng, 200)
    y[50] += 40
    assert "dependence" in found(X, y)


def test_a_stretch_that_is_weighted_away_is_not_dependence():
    X, y, _ = plain()
    away = np.arange(200) // 50 == 1
    assert not found(X, y + 20 * away, rows={"sample_weight": np.where(away, 1e-8, 1.0)})


def test_a_real_trait_beside_the_subject_column_is_fine():
    rng, subject = np.random.default_rng(0), np.arange(20).repeat(10)
    X = pd.DataFrame({"trait": rng.normal(size=20)[subject], "subject": pd.Categorical(subject)})
    y = 3 * X.trait + rng.normal(size=20)[subject] + rng.normal(size=200)
    assert sure_in_silence(X, y) == [0, 1]


def test_batches_are_found_though_a_false_feature_mimics_them():
    rng, batch = np.random.default_rng(201), np.arange(200) // 20
    X, noise = (
        np.sqrt(0.5) * (rng.standard_normal(shape) + rng.standard_normal(shape)[batch])
        for shape in [(200, 300), 200]
    )
    assert found(X, 0.6 * X[:, :8].sum(axis=1) + noise)["dependence"]["features"].max() >= 8
