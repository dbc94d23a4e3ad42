import numpy as np
import pytest

from sklearn_bvgm import BayesianSparseAdditiveRegressor

from .fits import found, plain


@pytest.mark.parametrize(
    ("values", "params", "remedy"),
    [
        ((0, 1), {}, "BVGMClassifier"),
        ((-1.5, 7), {"noise": "student"}, "BVGMClassifier"),
        ((0, 1), {"kind": BayesianSparseAdditiveRegressor}, "BayesianSparseAdditiveClassifier"),
    ],
)
def test_two_values(values, params, remedy):
    X, y, _ = plain()
    findings = found(X, np.where(y > 2, *values), **params)
    assert list(findings) == ["binary_target"]
    assert remedy in findings["binary_target"]["message"]


def test_two_values_that_a_feature_gives_exactly_are_a_leak():
    X, _, _ = plain()
    X[:, 0] = X[:, 0] > 0
    assert list(found(X, X[:, 0])) == ["leak"]


def test_small_skewed_counts():
    X, _, rng = plain()
    findings = found(X, rng.poisson(np.exp(0.7 * X[:, 0])))
    assert "BVGMCountRegressor" in findings["count_target"]["message"]
    assert "outliers" not in findings


@pytest.mark.parametrize("scale", [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [0, 1, 2, 3, 4]])
def test_skewed_grades(scale):
    X, y, _ = plain(400)
    findings = found(X, np.array(scale)[np.digitize(y, [0, 1.2, 2.2, 3])])
    assert list(findings) == ["graded_target"]
    assert "ordered=True" in findings["graded_target"]["message"]


def test_a_log_link_is_advised_with_the_logarithm_of_a_skewed_column():
    X, _, rng = plain(600, 3)
    counts = rng.poisson(np.exp(0.8 * X[:, 0] + 0.3 * X[:, 1]))
    skewed = np.column_stack([np.exp(X[:, 0]), X[:, 1:]])
    assert "logarithm of 'x0', or" in found(skewed, counts)["count_target"]["message"]
    assert "logarithm" not in found(X, counts)["count_target"]["message"]


def test_other_whole_numbers_are_fine():
    X, y, rng = plain()
    assert not found(X, np.clip(np.rint(3 + y / 2), 1, 5))
    assert not found(X, rng.poisson(200 + 10 * X[:, 0]))
    assert not found(X, np.rint(y))


def test_student_noise_on_a_y_that_is_mostly_one_value():
    X, y, _ = plain()
    findings = found(X, np.maximum(y, 0.5), noise="student")
    assert findings["tied_target"]["message"].startswith("y is 0.5 in ")
    assert "tied_target" not in found(X, np.maximum(y, -1.5), noise="student")
    assert "tied_target" not in found(X, np.maximum(y, 0.5))


def test_whole_numbers_that_are_large_or_only_a_little_skewed_are_no_counts():
    X, _, rng = plain(3000, 3)
    assert "count_target" not in found(X, np.rint(1000 * rng.lognormal(0, 0.4, 3000)))
    assert "count_target" not in found(X, rng.poisson(8, 3000))
    assert "count_target" not in found(X[:20], np.repeat([1, 2, 3, 4, 5], [7, 6, 3, 2, 2]))


def test_repeats_of_rows_that_a_few_features_give_exactly_are_fine():
    X = plain(20, 60)[0][np.arange(60) % 20]
    assert not found(X, X[:, 0] - X[:, 1])
