"""A treatment's effect is not shrunk, and its confounders are not selected away."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import sklearn_bvgm as bv

from ..kinds import KINDS, LINES, for_kinds, predictor_of

LINEAR = KINDS["linear"]
quiet = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")


def confounded(seed=0, n_rows=300):
    """Return a dose and ten columns, of which three move it much and y little, and y's signal."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((n_rows, 10))
    dose = rng.normal(Z[:, :3].sum(axis=1))
    return np.column_stack([dose, Z]), 0.3 * dose + 0.12 * Z[:, :3].sum(axis=1) + Z[:, 5]


def least_squares(X, y):
    """Return the first coefficient and its standard error."""
    inverse = np.linalg.pinv(Z := np.column_stack([X, np.ones(len(X))]))
    sigma = np.linalg.norm(y - Z @ inverse @ y) / np.sqrt(len(y) - Z.shape[1])
    return inverse[0] @ y, sigma * np.linalg.norm(inverse[0])


@pytest.mark.parametrize(
    "params",
    [{}, {"b": 1e4}, {"b": 10.0, "sampler": "gibbs"}, {"background": True}, {"prior": "laplace"}],
)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_the_effect_is_that_of_least_squares_on_all_columns(params, convert):
    X, signal = confounded()
    y = LINEAR.target(signal)
    model = LINEAR.model(treatment=0, n_draws=512, **params).fit(convert(X), y)
    effect, error = least_squares(X, y)
    ends = model.contrast(0)[["mean", "lower", "upper"]].iloc[0]
    assert_allclose((ends - effect) / error, [0, -1.96, 1.96], atol=0.45)
    assert_allclose(model.predict(X), X @ model.coef_ + model.intercept_)


def test_forcing_the_column_in_is_biased_where_a_treatment_is_not():
    errors = {"treatment": [], "prior_inclusion": []}
    for seed in range(12):
        X, signal = confounded(seed)
        y = LINEAR.target(signal, 100 + seed)
        for name, value in (("treatment", 0), ("prior_inclusion", {0: 1})):
            model = LINEAR.model(**{name: value}).fit(X, y)
            errors[name].append(model.coef_[0] - least_squares(X, y)[0])
    assert abs(np.mean(errors["treatment"])) < 0.01 < 0.04 < np.mean(errors["prior_inclusion"])


def test_a_strict_slab_does_not_shrink_it():
    X, signal = confounded()
    y = LINEAR.target(signal - X[:, 6])
    effect, error = least_squares(X, y)
    model = LINEAR.model(treatment=0, b=1e-3, prior="laplace").fit(X, y)
    assert abs(model.coef_[0] - effect) < 0.3 * error


@quiet
@for_kinds()
def test_every_kind_takes_a_treatment_of_three_levels(kind):
    X, y = kind.table()
    model = pickle.loads(pickle.dumps(kind.model(treatment="town").fit(X, y)))
    assert model.selection_proba_[1] == 1 and not model.free_mask_[1]
    assert model.treatment_proba_.max() < 0.5
    table = model.contrast("town", X, values=["west", "north"])
    assert (table["lower"] * table["upper"] > 0).any()
    effects = model.effects(reference="first").query("feature == 'town'")
    assert (effects["upper"] - effects["lower"]).max() < 8
    assert "town" not in model.variances().index.get_level_values("source")
    assert model.importance()["share"].sum() == pytest.approx(1.0)


@quiet
@for_kinds([name for name in LINES if name != "three-classes"])
def test_setting_the_treatment_leaves_its_propensity_alone(kind):
    X, signal = confounded()
    model = kind.model(treatment=0).fit(X, kind.target(signal))
    rise = predictor_of(model, X + np.eye(11)[0]) - predictor_of(model, X)
    assert_allclose(rise, np.ravel(model.coef_)[0])


def test_a_curved_confounder_is_adjusted_for_by_the_additive_model():
    rng = np.random.default_rng(0)
    Z = rng.uniform(-2, 2, (500, 3))
    X = np.column_stack([rng.normal(3 * Z[:, 0] ** 2), Z])
    y = rng.normal(0.3 * X[:, 0] + 0.2 * Z[:, 0] ** 2)
    model = KINDS["additive"].model(treatment=0).fit(X, y)
    effect, error = least_squares(np.column_stack([X, Z[:, 0] ** 2]), y)
    assert abs(model.contrast(0)["mean"].iloc[0] - effect) < 0.5 * error
    assert_allclose(model.predict_components(X).sum(axis=1), model.predict(X) - model.intercept_)
    curve = model.component_curve(1)
    assert ((curve.lower <= curve.mean + 1e-9) & (curve.mean <= curve.upper + 1e-9)).mean() > 0.9


@pytest.mark.slow
def test_a_site_of_many_levels_is_adjusted_for():
    rng = np.random.default_rng(0)
    site, habits = np.arange(1500) % 150, rng.standard_normal(150)
    X = np.column_stack([rng.normal(2 * habits[site]), site])
    y = rng.normal(0.3 * X[:, 0] + 0.2 * habits[site])
    model = LINEAR.model(treatment=0, categorical_features=[1]).fit(X, y)
    effect, error = least_squares(np.column_stack([X[:, 0], np.eye(150)[site, 1:]]), y)
    assert abs(model.coef_[0] - effect) < 0.5 * error


def test_weights_count_as_repeats_and_two_treatments_adjust_for_each_other():
    X, signal = confounded()
    y, weights = LINEAR.target(signal), 1 + np.arange(300) % 3
    model = LINEAR.model(treatment=[0, 1]).fit(X, y, weights)
    effect, error = least_squares(X.repeat(weights, axis=0), y.repeat(weights))
    assert abs(model.coef_[0] - effect) < 0.4 * error


def test_confounders_are_named_and_kept_by_the_selector():
    X, signal = confounded()
    selector = bv.SelectFromPosterior(LINEAR.model(treatment=0), threshold="fewest")
    assert selector.fit(X, LINEAR.target(signal)).get_support(indices=True).tolist() == [
        0,
        1,
        2,
        3,
        6,
    ]
    assert selector.estimator_.summary().loc["x2", "treatment_proba"] > 0.99


def test_the_search_and_the_path_take_a_treatment():
    X, signal = confounded()
    y, model = LINEAR.target(signal), LINEAR.model(treatment=0)
    search = bv.ShrinkageSearchCV(model, bs=[10, 1000], cv=2).fit(X, y)
    assert search.best_estimator_.coef_[0] == pytest.approx(least_squares(X, y)[0], abs=0.03)
    path = bv.selection_path(model, X, y, bs=[10, 1000], exchange=True)
    assert (path.selection_proba[:, 0] == 1).all()


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: x > 0,
        lambda x: 2 * x + 1,
        lambda x: np.digitize(x, [0, 1]).astype(str).astype(object) + "th",
    ],
)
def test_a_treatment_that_other_columns_determine_warns(rule):
    X = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 3)), columns=list("abc"))
    X["treat"], y = rule(X.a.to_numpy()), LINEAR.target(X.a)
    with pytest.warns(bv.ModelWarning, match="chiefly 'a'.*cannot be told apart"):
        LINEAR.model(treatment="treat").fit(X, y)
    with warnings.catch_warnings(record=True) as caught:
        LINEAR.model(treatment="treat").fit(X.drop(columns="a"), y)
    assert not [w for w in caught if "told apart" in str(w.message)]


def test_strong_confounding_with_overlap_is_quiet():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((400, 5))
    X = np.column_stack([rng.random(400) < expit(2 * Z[:, 0]), Z])
    model = LINEAR.model(treatment=0).fit(X, LINEAR.target(Z[:, 0]))
    assert not any(finding["warned"] for finding in model.findings_)


@pytest.mark.parametrize(
    ("column", "params", "message"),
    [
        (np.ones(60), {}, "is constant"),
        (np.where(np.arange(60) == 7, np.nan, np.arange(60) % 2), {}, "gap in row 7"),
        (["a", "b", None] * 20, {}, "gap in row 2"),
        ([f"arm {k % 30}" for k in range(60)], {}, "at most 20"),
        (np.arange(60), {"prior_inclusion": {"treat": 0}}, "forces it out"),
        (np.arange(60), {"groups": [0, 0]}, "share a group"),
        (np.arange(60), {"treatment": "teat"}, "unknown column"),
        (np.arange(60), {"treatment": np.arange(60) % 2}, "add them to X"),
    ],
)
def test_bad_treatments_are_refused(column, params, message):
    X = pd.DataFrame({"treat": column, "x": np.arange(60) % 7})
    with pytest.raises(ValueError, match=message):
        LINEAR.model(**{"treatment": "treat"} | params).fit(X, np.arange(60.0))


def test_a_lone_treatment_needs_no_adjustment_and_statistics_are_refused():
    X, signal = confounded()
    model = LINEAR.model(treatment=0).fit(X[:, :1], signal)
    assert model.coef_[0] == pytest.approx(least_squares(X[:, :1], signal)[0], abs=0.01)
    with pytest.raises(ValueError, match="needs the rows"):
        model.fit_statistics(bv.SufficientStatistics.from_data(X, signal))


def test_the_propensity_does_not_hide_a_column_that_matters():
    Z = np.random.default_rng(0).standard_normal((500, 3))
    X = np.column_stack([LINEAR.target(0.3 * Z[:, 0]), Z])
    model = LINEAR.model(treatment=0).fit(X, LINEAR.target(0.5 * Z[:, 0], seed=2))
    assert model.selection_proba_[1] > 0.99
    assert [found.features.tolist() for found in model.credible_sets()] == [[1]]
