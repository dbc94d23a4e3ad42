"""Targets that are constant, exact, pure noise or oddly spelt, for every kind of model."""

import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import largest_gap_scorer

from ..kinds import (
    CONTINUOUS,
    PAPER,
    assert_finite_predictions,
    assert_same_probabilities,
    for_kinds,
    mean_of,
    selected,
)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"
)
CLASSIFIERS = ["classifier", "additive-classifier"]


def assert_selects_nothing(model, X):
    assert not model.selection_proba_.any()
    assert model.credible_sets() == []
    assert model.summary()["selection_proba"].eq(0).all()
    assert largest_gap_scorer(model, X) == 0
    assert_finite_predictions(model, X)


@for_kinds(CONTINUOUS)
def test_constant_y(kind):
    X = kind.data()[0]
    for sampler in ("collapsed",) if kind.params else ("collapsed", "cluster"):
        model = kind.model(sampler=sampler).fit(X, np.full(120, 0.1))
        assert_selects_nothing(model, X)
        assert (model.predict(X) == 0.1).all()
        assert (model.predict_interval(X) == 0.1).all()


@for_kinds(CONTINUOUS)
def test_no_feature_can_enter(kind):
    X, y = kind.data()
    model = kind.model(prior_inclusion=0).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, y.mean(), atol=y.std() / np.sqrt(120))
    np.testing.assert_allclose(std, y.std(), rtol=0.1)
    assert [top.features.size for top in model.top_models()] == [0]


def fit_without_noise(kind, **params):
    X = kind.data()[0]
    y = 3 * X[:, 0] - 2 * X[:, 3] + 1
    model = kind.model(n_burnin=200, **params).fit(X, y)
    assert selected(model) == [0, 3]
    assert model.findings_ == []
    np.testing.assert_allclose(model.predict(X), y, atol=1e-3)
    assert_finite_predictions(model, X)


@for_kinds(CONTINUOUS)
@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
def test_y_without_noise(kind, prior):
    fit_without_noise(kind, prior=prior)


@for_kinds(PAPER)
@pytest.mark.slow
def test_y_without_noise_under_the_papers_sampler(kind):
    fit_without_noise(kind, sampler="gibbs")


@for_kinds()
def test_pure_noise_is_seldom_selected(kind):
    picks = 0
    for seed in range(4):
        X = np.random.default_rng(seed).standard_normal((500, 5))
        picks += len(selected(kind.model(n_draws=60).fit(X, kind.target(np.zeros(500), 9 + seed))))
    assert picks <= 1  # of 20 chances, each taken about once in 100 times


@for_kinds(CONTINUOUS)
def test_the_units_of_y_do_not_matter(kind):
    X, y = kind.data()
    plain = kind.model().fit(X, y)
    mean, std = plain.predict(X, return_std=True)
    for factor, shift in [(1e-8, 0), (1e8, 0), (1, 1e9), (1e150, 0)]:
        model = kind.model().fit(X, y * factor + shift)
        assert_same_probabilities(plain, model)
        new_mean, new_std = model.predict(X, return_std=True)
        np.testing.assert_allclose((new_mean - shift) / factor, mean, atol=0.2)
        np.testing.assert_allclose(new_std / factor, std, rtol=0.1)


@for_kinds(CLASSIFIERS)
def test_any_labels_give_the_same_model(kind):
    X, y = kind.data()
    model = kind.model(n_draws=10, n_burnin=10)
    proba, predicted = model.fit(X, y).predict_proba(X), model.predict(X).astype(np.intp)
    for pair in (["no", "yes"], [-1, 1], [0.0, 1.0], [2, 10**12]):
        for container in (np.asarray, np.ndarray.tolist, pd.Categorical):
            model.fit(X, container(np.array(pair)[y.astype(np.intp)]))
            assert model.classes_.tolist() == pair
            np.testing.assert_array_equal(model.predict_proba(X), proba)
            np.testing.assert_array_equal(model.predict(X), np.array(pair)[predicted])


@for_kinds([*CLASSIFIERS, "three-classes"])
def test_a_class_of_one_row(kind):
    X, y = kind.data()
    model = kind.model().fit(X, np.where((y != y[0]) | (np.arange(120) == 0), y, y[y != y[0]][0]))
    assert_finite_predictions(model, X)
    assert model.predict_proba(X)[:, model.classes_ == y[0]].mean() < 0.05


@for_kinds(CLASSIFIERS)
@pytest.mark.parametrize("prior", ["horseshoe", "cauchy", "laplace"])
def test_classes_that_separate(kind, prior):
    X = kind.data()[0]
    X[:, 0] += np.sign(X[:, 0])
    model = kind.model(prior=prior).fit(X, X[:, 0] > 0)
    assert model.selection_proba_[0] > 0.99
    assert model.score(X, X[:, 0] > 0) == 1
    assert np.abs(model.decision_function(X)).min() < 15
    assert_finite_predictions(model, 1e6 * X)


@for_kinds(["counts"])
@pytest.mark.parametrize("value", [0, 3])
def test_constant_counts(kind, value):
    X = kind.data()[0]
    model = kind.model().fit(X, np.full(120, value))
    assert_selects_nothing(model, X)
    np.testing.assert_allclose(model.predict(X), value, atol=1e-9)


@for_kinds(["counts"])
@pytest.mark.parametrize("size", [0.3, 1e7])
@pytest.mark.parametrize("fraction", [0, 0.5])
def test_small_large_and_fractional_counts(kind, size, fraction):
    X = kind.data(400)[0]
    y = np.random.default_rng(1).poisson(size * np.exp(X[:, 0])) * (1 - fraction)
    model = kind.model(n_burnin=200).fit(X, y)
    assert selected(model) == [0]
    assert model.coef_[0] == pytest.approx(1, abs=4 / np.sqrt(y.sum()))
    assert_finite_predictions(model, X)


@for_kinds([*CLASSIFIERS, "counts"])
def test_far_less_than_one_event_selects_nothing(kind):
    X, y = kind.data()
    weights = np.where(y > 0, 1e-5, 1.0)
    with pytest.warns(UserWarning, match="far less than one"):
        model = kind.model().fit(X, y, weights)
    assert_selects_nothing(model, X)
    np.testing.assert_allclose(mean_of(model, X), np.average(y, weights=weights))
