"""Credible sets of pairs, and the sizes of effects."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_bvgm import BayesianSparseAdditiveClassifier, BayesianSparseAdditiveRegressor
from sklearn_bvgm._output.components import split_fit, terms_ever_in
from sklearn_bvgm._output.effect_sizes import (
    WeightedRows,
    effect_sizes,
    representative_rows,
)
from sklearn_bvgm._output.pair_sets import (
    PairedFeatures,
    find_pair_sets,
    pairs_held,
    uncancelled_shares,
)
from sklearn_bvgm._terms.kinds import PAIR

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# With the copies forced in, the chains only have to pass the pair between them.
ARGUMENTS = {
    "interactions": [("depth", "x"), ("depth", "y"), ("depth", "other")],
    "prior_inclusion": [0.5, 1.0, 1.0, 0.5],
    "random_state": 0,
}


def stones(n_rows, seed=0):
    depth, x, other, error = np.random.default_rng(seed).standard_normal((4, n_rows))
    return pd.DataFrame({"depth": depth, "x": x, "y": x + 1e-3 * error, "other": other})


X = stones(200)
y = X.depth * (0.6 * X.x + X.other) + np.random.default_rng(1).standard_normal(200) / 2


@pytest.fixture(scope="module")
def model():
    return BayesianSparseAdditiveRegressor(**ARGUMENTS).fit(X, y)


def test_near_copies_share_a_set_and_a_sure_pair_is_alone(model):
    table = model.interaction_summary(0.99).set_index("second")
    assert list(table) == ["first", "proba", "size", "credible_set", "set_proba", "proba_se"]
    assert table.credible_set.to_dict() == {"other": 0, "x": 1, "y": 1}
    assert (table.set_proba >= 0.99).all()
    assert table.proba[["x", "y"]].max() < 0.95


def test_a_set_is_no_larger_than_its_coverage_needs(model):
    table = model.interaction_summary(0.3)
    assert table.credible_set[table.credible_set >= 0].is_unique
    with pytest.raises(ValueError, match="coverage"):
        model.interaction_summary(1.5)


def test_pairs_that_are_not_alike_share_no_set(model):
    unrelated = PairedFeatures(np.arange(4), np.eye(4))
    ends = np.array([[0, 3], [0, 1], [0, 2]])
    numbers, proba = find_pair_sets(pairs_held([model._posterior()], ends), ends, unrelated, 0.99)
    assert_array_equal(numbers, [0, -1, -1])
    assert_array_equal(np.isnan(proba), [False, True, True])


def test_pairs_are_alike_in_either_order_and_through_both_columns():
    correlation = np.eye(4)
    correlation[[0, 3, 1, 2], [3, 0, 2, 1]] = 0.9, 0.9, 0.6, 0.6
    ends = np.array([[0, 1], [1, 3], [2, 3], [0, 7]])  # Nothing is known of feature 7.
    alike = PairedFeatures(np.arange(4), correlation).alike(ends)
    assert_array_equal(alike, [[1, 1, 1, 0], [1, 1, 1, 0], [1, 1, 1, 0], [0, 0, 0, 1]])
    correlation[[0, 3], [3, 0]] = 0.8  # 0.8 * 0.6 is below one half.
    assert not PairedFeatures(np.arange(4), correlation).alike(ends)[0, 2]


def test_the_sizes_of_copies_add_up_to_that_of_their_sum(model):
    sizes = model.interaction_summary().set_index("second")["size"]
    terms = model.predict_terms(X)
    assert sizes["other"] == pytest.approx(terms["depth:other"].std(ddof=0))
    joint = (terms["depth:x"] + terms["depth:y"]).std(ddof=0)
    assert sizes["x"] + sizes["y"] == pytest.approx(joint, rel=0.05)


def test_a_size_does_not_count_what_copies_cancel(model):
    posterior, rows = model._posterior(), WeightedRows(X.to_numpy(), None)
    terms = np.array(
        [k for k in terms_ever_in(posterior, PAIR) if 3 not in posterior.terms[k].features]
    )
    with_x, with_y = (slice(*posterior.starts[k : k + 2]) for k in terms)
    # Give one pair 20 times its effect, and let the other undo 19 of those.
    effect = posterior.terms[terms[0]].expand(rows.X) @ posterior.mean[with_x]
    basis = posterior.terms[terms[1]].expand(rows.X) - posterior.offset[with_y]
    mean = np.zeros_like(posterior.mean)
    mean[with_x] = 20 * posterior.mean[with_x]
    mean[with_y] = -19 * np.linalg.lstsq(basis, effect, rcond=None)[0]
    cancelling = replace(posterior, mean=mean)
    net = sum(values for *_, values in split_fit(cancelling, rows.X, mean)).std()
    gross = effect_sizes(cancelling, rows)[1][terms]
    sizes = gross * uncancelled_shares(cancelling, rows, terms, np.ones((2, 2), dtype=bool))
    assert gross.min() > 10 * net
    assert np.linalg.norm(sizes) == pytest.approx(net)


def test_several_classes_count_a_pair_that_any_holds():
    scores = np.outer(4 * X.depth * X.x, [-1, 0, 1])
    labels = np.argmax(scores + np.random.default_rng(2).gumbel(size=scores.shape), axis=1)
    model = BayesianSparseAdditiveClassifier(**ARGUMENTS, n_draws=128, n_burnin=50).fit(X, labels)
    table = model.interaction_summary(0.999).set_index("second")
    found = table.query("credible_set == 0")
    assert found.index.size and set(found.index) <= {"x", "y"}
    assert (found.set_proba == 1).all()
    own = pd.concat(part.interaction_summary() for part in model.estimators_)
    assert table["size"].to_dict() == own.groupby("second")["size"].max().to_dict()


def test_a_class_without_weight_has_no_say_in_the_sets(model):
    """It holds no term, and has fewer draws than the other classes."""
    posterior, paired = model._posterior(), PairedFeatures(**model._paired_)
    empty = replace(
        posterior, ends=np.zeros(3, dtype=int), effects=np.empty(0, dtype=int), coefs=np.empty(0)
    )
    ends = np.array([[0, 3], [0, 1], [0, 2]])
    for posteriors, numbers in (([empty, posterior], [0, 1, 1]), ([empty], [-1, -1, -1])):
        held = pairs_held(posteriors, ends)
        assert_array_equal(find_pair_sets(held, ends, paired, 0.99)[0], numbers)


def test_a_model_that_kept_no_correlations_of_its_own_finds_the_same_sets():
    free = ARGUMENTS | {"prior_inclusion": 0.99, "n_draws": 256}
    model = BayesianSparseAdditiveRegressor(**free).fit(X, y)
    older = copy.copy(model)
    del older._paired_
    assert older.interaction_summary(0.99).equals(model.interaction_summary(0.99))
    paired = PairedFeatures.of_older_model([model._posterior()])
    assert_allclose(paired.correlation, X.corr().abs(), atol=1e-6)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_sample_of_a_tall_table_gives_the_sizes_of_all_rows(model, is_weighted):
    """One column is 0 but for three rows, and another follows a cycle of the rows."""
    tall = stones(40_000, seed=3).to_numpy(copy=True)
    tall[3:, 3] = X.other.mean()
    tall[:3, 3] = 1e3
    tall[::4, 0] *= 0.1
    weights = np.random.default_rng(4).exponential(size=len(tall)) if is_weighted else None
    posterior = model._posterior()
    sample = representative_rows(posterior, tall, weights)
    assert len(sample.X) < 11_000
    assert np.count_nonzero(sample.X[:, 3] == 1e3) == 3
    exact = effect_sizes(posterior, WeightedRows(tall, weights))
    for found, wanted in zip(effect_sizes(posterior, sample), exact, strict=True):
        # With a kurtosis of 15, the sd of 5,000 rows errs by 2.6%.
        assert_allclose(found, wanted, rtol=0.1)
    assert len(representative_rows(posterior, tall[:20_000], None).X) == 20_000


@pytest.mark.slow
def test_the_errors_of_pairs_match_their_spread_over_seeds():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((200, 4))
    y = X.sum(axis=1) + 0.2 * X[:, 0] * (X[:, 1] + X[:, 2]) + rng.standard_normal(200)
    model = BayesianSparseAdditiveRegressor(interactions=True, n_draws=200)
    tables = pd.concat(
        model.set_params(random_state=seed).fit(X, y).interaction_summary() for seed in range(20)
    )
    by_pair = tables.groupby(["first", "second"])
    ratios = (by_pair.proba.std() / by_pair.proba_se.mean())[
        by_pair.proba.mean().between(0.03, 0.97)
    ]
    assert ratios.size >= 2
    assert ratios.between(0.4, 1.65).all()  # Each sd errs by 16%.
