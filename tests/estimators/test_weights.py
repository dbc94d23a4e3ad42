"""Weights count repeats, or are sampling weights, in every kind of model."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone

from sklearn_bvgm import BVGMClassifier, BVGMRegressor, SufficientStatistics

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


@for_kinds()
@pytest.mark.filterwarnings("error:sample_weight counts")
def test_sampling_weights_are_repeats_that_add_up_to_the_effective_size(kind):
    X, y = kind.data()
    weights = np.resize([0.0, 1.0, 1.0, 2.0, 4.0, 2.0], 120)
    expected = kind.model().fit(X, y, weights * weights.sum() / (weights @ weights))
    for scale in (2.0**-1000, 2.0**1000):
        model = kind.model(weighting="sampling").fit(X, y, scale * weights)
        np.testing.assert_allclose(mean_of(model, X), mean_of(expected, X), rtol=1e-6)


@for_kinds(["linear", "classifier", "counts"])
def test_an_unknown_weighting_is_refused_even_without_weights(kind):
    with pytest.raises(ValueError, match=r"weighting .*'repeats', 'sampling'"):
        kind.model(weighting="survey").fit(*kind.data())


def test_relative_weights_are_pointed_to_sampling():
    X = np.random.default_rng(0).standard_normal((40, 2))
    for weight in (0.01, 500.5):
        with pytest.warns(UserWarning, match="weighting='sampling'"):
            BVGMRegressor(n_draws=20).fit(X, X[:, 0], np.full(40, weight))


@pytest.mark.filterwarnings("error:sample_weight counts")
def test_survey_weights_in_statistics():
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((200, 10)), rng.uniform(1, 500, 200)
    y = X[:, 0] + rng.standard_normal(200)
    statistics, model = SufficientStatistics.from_data(X, y, weights), BVGMRegressor(random_state=0)
    with pytest.raises(UserWarning, match="weighting='sampling'"):
        model.fit_statistics(statistics)
    model.set_params(weighting="sampling").fit_statistics(statistics)
    assert_same_probabilities(model, clone(model).fit(X, y, weights))
    assert statistics.n_samples == pytest.approx(weights.sum())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_balanced_classes_count_as_sampling_weights():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 50))
    y = rng.random(500) < expit(1.3 * X[:, 0] - 3)
    model = BVGMClassifier(class_weight="balanced", n_draws=200, random_state=0)
    with pytest.raises(UserWarning, match="weighting='sampling'"):
        model.fit(X, y)
    model.set_params(weighting="sampling").fit(X, y)
    assert np.flatnonzero(model.selection_proba_ > 0.9).tolist() == [0]
    proba = model.predict_proba(X)[:, 1]
    assert (proba[y].mean() + proba[~y].mean()) / 2 == pytest.approx(0.5, abs=0.02)


def test_successes_out_of_trials():
    rng = np.random.default_rng(0)
    X, trials = rng.standard_normal((60, 5)), rng.integers(50, 500, 60)
    yes = rng.binomial(trials, expit(0.5 * X[:, 0] - 1))
    model = BVGMClassifier(n_draws=200, random_state=0)
    for y in (yes / trials, np.c_[yes, trials - yes]):
        with pytest.raises(ValueError, match="successes and of failures as sample_weight"):
            model.fit(X, y)
    model.fit(np.r_[X, X], np.repeat([1, 0], 60), np.r_[yes, trials - yes])
    assert not model.findings_
    assert model.coef_[0] == pytest.approx([0.5, 0, 0, 0, 0], abs=4 * (0.18 * trials.sum()) ** -0.5)
