"""The selector's rules "auto" and "fewest", which search for columns that keep the predictions."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.feature_selection import RFE, SelectFromModel

import sklearn_bvgm as bv
from sklearn_bvgm import SelectFromPosterior

from .kinds import KINDS, for_kinds
from .test_stored import load

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning"),
]
LINEAR, ADDITIVE = KINDS["linear"], KINDS["additive"]


def copies(kind=LINEAR, n_rows=200):
    """Return five near copies of a column that matters, one more that does, and four idle ones."""
    X = np.random.default_rng(0).standard_normal((n_rows, 11))
    X[:, 1:6] = X[:, [0]] + 1e-3 * X[:, 1:6]
    return X[:, 1:], kind.target(3 * X[:, 0] - 2 * X[:, 6])


def kept(model, **rule):
    return SelectFromPosterior(model, prefit=True, **rule).get_support(indices=True).tolist()


@for_kinds()
@pytest.mark.parametrize("rule", ["auto", "fewest"])
def test_one_of_five_copies_is_kept(kind, rule):
    X, y = copies(kind)
    selector = SelectFromPosterior(kind.model(n_draws=400), threshold=rule).fit(X, y)
    assert selector.get_support()[:5].sum() == 1
    assert selector.get_support()[5:].tolist() == [True, False, False, False, False]


@for_kinds()
def test_a_raw_table_keeps_its_columns_and_its_types(kind):
    X, y = kind.table()
    selector = SelectFromPosterior(kind.model(), threshold="fewest").fit(X, y)
    pd.testing.assert_frame_equal(selector.transform(X), X[["area", "town", "roof"]])


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_what_is_lost_is_that_of_least_squares_on_the_predictions(convert):
    X = np.random.default_rng(0).standard_normal((2000, 5))
    X = (X + X[:, [0]]) * (np.abs(X) > 0.9)
    y, weights = LINEAR.target(X @ [1, 3, 0, 2, 0.5]), 1 + np.arange(2000) % 2
    selector = SelectFromPosterior(LINEAR.model()).fit(convert(X), y, weights)
    roots, lost = np.sqrt(weights)[:, None], []
    for count in range(1, 5):
        Z = np.column_stack([np.ones(2000), X[:, selector.ranking_[:count]]])
        squares = np.linalg.lstsq(roots * Z, roots * selector.estimator_.predict(X)[:, None])[1]
        lost.append(squares[0] / weights.sum() / selector.estimator_.sigma_**2)
    assert selector.ranking_[:4].tolist() == [1, 3, 0, 4]
    assert_allclose(selector.lost_[:4], lost, 0.01, 1e-9)  # The error also counts doubt about f.


@pytest.fixture(scope="module")
def tall():
    """Four sure columns, which explain 9, 1, 0.16 and 0.01 times the variance of the noise."""
    X = np.random.default_rng(0).standard_normal((20_000, 6))
    return LINEAR.model().fit(X, LINEAR.target(X @ [0.1, 3, 0, 0.4, 1, 0]))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [0, 1, 3, 4]),
        ({"threshold": "fewest"}, [1, 3, 4]),
        ({"threshold": "fewest", "tolerance": 0.3}, [1, 4]),
        ({"threshold": "fewest", "tolerance": 0.002}, [0, 1, 3, 4]),
        ({"max_features": 2}, [1, 4]),
        ({"threshold": "fewest", "max_features": 1}, [1]),
    ],
)
def test_fewest_drops_what_is_sure_but_negligible(tall, rule, expected):
    assert kept(tall, **rule) == expected


def test_the_rule_can_be_changed_after_the_fit_and_survives_a_pickle(tall):
    selector = SelectFromPosterior(tall, prefit=True).fit(np.zeros((2, 6)))
    selector = pickle.loads(pickle.dumps(selector.set_params(threshold="fewest")))
    assert selector.get_support(indices=True).tolist() == [1, 3, 4]
    assert selector.ranking_[:4].tolist() == [1, 4, 3, 0]
    assert not hasattr(selector.set_params(threshold=0.5), "ranking_")


def test_fewest_says_when_it_keeps_nothing_of_a_sure_effect(tall):
    with pytest.warns(UserWarning, match="Lower the tolerance"):
        assert kept(tall, threshold="fewest", tolerance=20) == []


@pytest.mark.parametrize("rule", ["auto", "fewest"])
def test_forced_columns_and_groups_are_respected(rule):
    X, y = copies()
    model = LINEAR.model(groups=list("abcdeffghi"), prior_inclusion={9: 1, 0: 0, 1: 0, 2: 0, 3: 0})
    assert kept(model.fit(X, y), threshold=rule) == [4, 5, 6, 9]
    assert kept(model, threshold=rule, max_features=3) == [4, 9]


@pytest.mark.parametrize("rule", ["auto", "fewest"])
def test_a_curve_and_a_pair_count_although_they_have_no_slope(rule):
    X = np.random.default_rng(0).standard_normal((500, 6))
    y = ADDITIVE.target(2 * X[:, 1] * X[:, 4] + X[:, 2] ** 2)
    assert kept(ADDITIVE.model(interactions=True).fit(X, y), threshold=rule) == [1, 2, 4]


@pytest.mark.slow
def test_a_column_of_many_levels_is_kept_and_its_shuffled_copy_is_not():
    rng = np.random.default_rng(0)
    site = rng.integers(0, 150, 1500)
    X = pd.DataFrame({"shuffled": rng.permutation(site), "site": site}).astype("category")
    model = LINEAR.model().fit(X, LINEAR.target(rng.standard_normal(150)[site]))
    assert kept(model, threshold="fewest") == [1]


@for_kinds(["linear", "classifier", "counts"])
@pytest.mark.parametrize("shape", [(500, 5), (60, 100)])
def test_nothing_is_kept_from_pure_noise(kind, shape):
    X = np.random.default_rng(0).standard_normal(shape)
    assert kept(kind.model().fit(X, kind.target(np.zeros(len(X))))) == []


@pytest.mark.parametrize("rule", [{"threshold": 0.5}, {"threshold": "gap"}, {"fdr": 0.05}])
def test_an_old_rule_names_the_set_that_it_drops(rule):
    X, y = copies()
    selector = SelectFromPosterior(LINEAR.model(n_draws=400), **rule)
    with pytest.warns(UserWarning, match=r"credible set.*'x\d'.*threshold='auto'"):
        assert selector.fit(X, y).get_support(indices=True).tolist() == [5]
    with warnings.catch_warnings(action="error"):
        assert selector.set_params(threshold="auto", fdr=None).get_support().sum() == 2


def test_an_older_model_falls_back_to_one_half():
    model = load("format3")[1][0][0]
    expected = np.flatnonzero(model.selection_proba_ >= 0.5).tolist()
    assert kept(model) == expected
    with pytest.warns(UserWarning, match="acts as 0.5"):
        assert kept(model, threshold="fewest") == expected


def test_scikit_learns_selectors_are_told_what_to_pass_for_levels():
    X, y = LINEAR.table()
    with pytest.warns(UserWarning, match="importance_getter='selection_proba_'"):
        SelectFromModel(LINEAR.model()).fit(X, y).get_support()
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", bv.ModelWarning)
        model = LINEAR.model(n_draws=400)
        advised = SelectFromModel(model, importance_getter="selection_proba_", threshold=0.5)
        assert_array_equal(advised.fit(X, y).get_support(), [1, 1, 1, 0, 0])
        assert np.isnan(advised.estimator_.coef_[1])
        assert RFE(model, n_features_to_select=2, step=3).fit(*LINEAR.data()).support_[:2].all()
