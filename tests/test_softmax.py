"""What the classifiers answer for several classes."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BVGMClassifier, ModelWarning

SHORT = {"n_draws": 32, "n_burnin": 40, "n_chains": 2, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def graded(n_rows, n_classes=4):
    """Classes that lie in order along the first column, which no class against the rest fits."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 3))
    steps = np.linspace(-1, 1, n_classes)
    scores = np.outer(X[:, 0], 3 * steps) - steps**2
    return X, np.argmax(scores + rng.gumbel(size=scores.shape), axis=1), softmax(scores, axis=1)


def test_with_many_rows_it_is_multinomial_regression():
    X, y, _ = graded(2000)
    model = BVGMClassifier(random_state=0).fit(X[:, :1], y)
    plain = LogisticRegression(C=1e9, tol=1e-9).fit(X[:, :1], y)
    rows = np.linspace(-2, 2, 9)[:, None]
    proba, ends = model.predict_proba(rows), model.predict_proba_interval(rows)
    sd = (ends[..., 1] - ends[..., 0]) / 3.92
    assert model.converged_
    assert (np.abs(proba - plain.predict_proba(rows)) < 0.5 * sd).all()
    assert ((ends[..., 0] < proba) & (proba < ends[..., 1])).all()
    at_means = softmax(rows @ model.coef_.T + model.intercept_, axis=1)
    assert (np.abs(proba - at_means) < 0.5 * sd).all()


@pytest.mark.parametrize("kind", [BVGMClassifier, BayesianSparseAdditiveClassifier])
def test_no_result_depends_on_the_labels(kind):
    X, y, _ = graded(120)
    names = np.array(["c", "a", "d", "b"])
    one, other, order = kind(**SHORT).fit(X, y), kind(**SHORT).fit(X, names[y]), names.argsort()
    np.testing.assert_array_equal(one.selection_proba_, other.selection_proba_)
    np.testing.assert_array_equal(one.class_selection_proba_[order], other.class_selection_proba_)
    np.testing.assert_array_equal(one.intercept_[order], other.intercept_)
    for method in ("predict_proba", "predict_proba_interval", "decision_function"):
        np.testing.assert_allclose(getattr(one, method)(X)[:, order], getattr(other, method)(X))


def test_each_part_predicts_its_class_of_the_softmax():
    X, y, _ = graded(120)
    model = BVGMClassifier(**SHORT).fit(X, y)
    proba, ends = model.predict_proba(X), model.predict_proba_interval(X)
    for k, part in enumerate(model.estimators_):
        part = pickle.loads(pickle.dumps(part))
        np.testing.assert_allclose(part.predict_proba(X)[:, 1], proba[:, k])
        np.testing.assert_allclose(part.predict_proba_interval(X), ends[:, k])
    assert model.summary().index.names == ["class", "feature"]
    assert len(model.summary()) == model.coef_.size == 12


def test_credible_sets_count_any_class():
    X, y, _ = graded(300, 3)
    model = BVGMClassifier(random_state=0).fit(X, y)
    assert model.class_selection_proba_[:, 0].max() < 0.99 < model.selection_proba_[0]
    assert [found.features.tolist() for found in model.credible_sets(0.99)] == [[0]]


def test_a_class_with_no_weight_changes_nothing():
    X, y, _ = graded(120)
    weighted = BVGMClassifier(random_state=0).fit(X, y, sample_weight=1.0 * (y > 0))
    without = BVGMClassifier(random_state=0).fit(X[y > 0], y[y > 0])
    sd = np.diff(without.predict_proba_interval(X))[..., 0] / 3.92
    error = sd * np.sqrt(2 / without.effective_size_["fit"])
    gap = np.abs(weighted.predict_proba(X)[:, 1:] - without.predict_proba(X))
    assert (gap.mean(axis=0) < 5 * error.mean(axis=0)).all()
    assert not weighted.class_selection_proba_[0].any()


def test_chains_in_threads_give_the_same_draws():
    X, y, _ = graded(120)
    one, other = (BVGMClassifier(**SHORT, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.predict_proba(X), other.predict_proba(X))


@pytest.mark.filterwarnings("ignore:Weights count repeats")
def test_a_class_of_far_less_than_one_row_keeps_its_share():
    X, y, _ = graded(120)
    weights = np.where(y == 0, 1e-4, 1.0)
    model = BVGMClassifier(**SHORT).fit(X, y, sample_weight=weights)
    share = weights[y == 0].sum() / weights.sum()
    np.testing.assert_allclose(model.predict_proba(X)[:, 0], share, rtol=1e-3)
    assert model.selection_proba_[0] > 0.9


def test_a_pair_and_a_curve_of_one_class_are_found_among_many():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 16))
    scores = np.column_stack([3 * X[:, 0] * X[:, 1], 2 * X[:, 2] ** 2 - 2, np.zeros(400)])
    y = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
    model = BayesianSparseAdditiveClassifier(interactions=True, **SHORT | {"n_burnin": 100})
    model.fit(X, y)
    assert np.argwhere(np.triu(model.interaction_proba_) > 0.9).tolist() == [[0, 1]]
    assert np.flatnonzero(model.curve_proba_ > 0.9).tolist() == [2]
    assert model.estimators_[0].interaction_proba_[0, 1] > 0.9


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_the_recorded_deviance_is_that_of_the_stored_draws(container):
    X, y, _ = graded(120, 3)
    X = np.column_stack([X, np.random.default_rng(1).standard_normal((120, 40))])
    # At so small a b the models are crowded, and outgrow their work spaces.
    model = BVGMClassifier(b=0.5, **SHORT).fit(container(X * (X > -1)), y)
    draws = [part._posterior() for part in model.estimators_]
    eta = np.array([own.intercept + (X * (X > -1) - own.offset) @ own.matrix().T for own in draws])
    deviance = -2 * np.log(softmax(eta, axis=0))[y, np.arange(120)].sum(axis=0)
    np.testing.assert_allclose(model._union_["trace"][..., 2].ravel(), deviance)


def test_one_warning_names_the_columns_that_any_class_puts_in_doubt():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 4))
    scores = np.column_stack([2 * X[:, :2] ** 2 - 2, np.zeros(900)])
    y = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
    with pytest.warns(ModelWarning) as caught:
        model = BVGMClassifier(n_draws=200, n_chains=2, random_state=0).fit(X, y)
    (text,) = [str(each.message) for each in caught if "misses a curve" in str(each.message)]
    later = [each for part in model.estimators_[1:] for each in part.findings_ if each["warned"]]
    doubted = {j for each in later if each["kind"] == "curve" for j in each["features"]}
    assert 1 in doubted
    assert all(f"'x{j}'" in text.partition("where it puts")[2] for j in doubted)
