"""The probabilities and the warnings of several classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BVGMClassifier
from sklearn_bvgm.exceptions import ModelWarning

SHORT = {"n_draws": 32, "n_burnin": 40, "n_chains": 2, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def draw_labels(scores, rng):
    return np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_probabilities_are_those_of_each_class_alone_at_gaps_new_levels_and_far_out():
    rng = np.random.default_rng(0)
    (a, b), level = rng.standard_normal((2, 200)), rng.integers(3, size=200)
    y = draw_labels(2 * np.column_stack([a * b, a * (level - 1), b + level - 1]), rng)
    X = pd.DataFrame({"a": a, "b": b, "level": np.array(["u", "v", "w"])[level]})
    model = BayesianSparseAdditiveClassifier(interactions=True, **SHORT).fit(X, y)
    awkward = pd.DataFrame({"a": [np.nan, 1, 0], "b": [1, 0, 1e6], "level": ["u", "new", "w"]})
    for rows in (X, awkward):
        alone = [part.predict_proba(rows)[:, 1] for part in model.estimators_]
        assert_allclose(model.predict_proba(rows), np.transpose(alone), rtol=1e-9)


def test_classes_with_the_same_kind_of_finding_share_one_warning():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 3))
    names = np.array(["one", "two", "three"])
    with pytest.warns(ModelWarning) as caught:
        model = BVGMClassifier(**SHORT).fit(X, names[draw_labels(2 * X**2, rng)])
    messages = [str(each.message) for each in caught if each.category is ModelWarning]
    assert len(messages) == len({each["kind"] for each in model.findings_ if each["warned"]})
    (of_curves,) = [message for message in messages if "misses a curve" in message]
    assert all(repr(name) in of_curves for name in names.tolist())
    assert [each["kind"] for each in model.findings_].count("curve") == 3
